"""Applies a rulebook's steps to one day's candidates: the universe, the screens, then the picks."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.formatting import percent
from index_pipeline.common.schema.table import Kind
from index_pipeline.engine.review.candidates import Candidates, RuleResult, with_blanks
from index_pipeline.engine.review.entrants import company_numbers, entrants_among
from index_pipeline.engine.review.screening import (
    CommitteeOverrides,
    Screening,
    StepOutcome,
    StepResult,
)
from index_pipeline.engine.selection.spread import Spread
from index_pipeline.rulebooks.steps import Pick


@dataclass(frozen=True)
class Selection:
    """The result of a selection. Each array has one entry for each of the candidates."""

    candidates: Candidates
    steps: list[str]  # their names, in order
    step_results: list[StepResult]
    picked: np.ndarray
    decided_by: np.ndarray  # the number of the step that settled it
    ranks: np.ndarray  # within its pick; 0 if it was not ranked
    reserve: list[int]  # the rows of the reserve, best first
    reserve_pick: np.ndarray  # the number of the pick whose reserve it is in, or -1
    eligible_counts: dict[str, int]  # by pick, how many qualified
    warnings: list[Finding]


def select(
    candidates: Candidates, overrides: CommitteeOverrides, columns_used: dict[str, Kind]
) -> Selection:
    """Decide who is in, and keep a record of every step. `candidates` is left as it was."""
    screening = Screening(candidates, overrides, columns_used)
    screening.run()
    picker = _Picker(screening)
    for number, (name, pick) in enumerate(candidates.rules.picks.items()):
        picker.apply(name, pick, number)
    screening.require_known_values()
    return picker.result()


@dataclass(frozen=True)
class _Queue:
    """A pick's eligible securities, best first. A company's listings share one rank."""

    rows: np.ndarray
    ranks: np.ndarray  # of each of `rows`, from 1
    leaders: np.ndarray  # for each rank, the row that stands for it in a quota
    is_incumbent: np.ndarray  # for each rank
    has_a_place: np.ndarray  # for each rank: an earlier pick took another listing of the company
    values: pa.Array | None  # for every candidate, what it was ranked by first


class _Picker:
    """The working state of the picks, which go on from a screening."""

    def __init__(self, screening: Screening) -> None:
        self._screening = screening
        self._candidates = screening.candidates
        self._ranks = np.zeros(len(self._candidates), int)
        self._reserve: list[int] = []
        self._reserve_pick = np.full(len(self._candidates), -1)
        self._eligible_counts: dict[str, int] = {}
        self._warnings: list[Finding] = []

    def result(self) -> Selection:
        candidates = self._candidates
        picked = candidates.pick >= 0 if candidates.rules.picks else candidates.still_in
        return Selection(
            candidates,
            self._screening.steps,
            self._screening.step_results,
            picked,
            self._screening.decided_by,
            self._ranks,
            self._reserve,
            self._reserve_pick,
            self._eligible_counts,
            self._warnings + self._warnings_of_spread(),
        )

    def _warnings_of_spread(self) -> list[Finding]:
        """Judge by all the picks, since a later one may meet an earlier one's limit, or undo it."""
        return [
            warning
            for name, pick in self._candidates.rules.picks.items()
            if pick.until
            for warning in Spread(self._candidates, pick.until, pick.level).warnings(name)
        ]

    def apply(self, name: str, pick: Pick, number: int) -> None:
        screening, candidates = self._screening, self._candidates
        screening.steps.append(name)
        eligible = candidates.still_in & (candidates.pick < 0) & (self._reserve_pick < 0)
        if pick.where:
            eligible = screening.in_class(pick.where, eligible)
        screening.decided_by[eligible] = len(screening.steps) - 1
        if pick.require:
            eligible = screening.passing(pick.require, eligible)
        if pick.level:
            queue = _queue_of_companies(candidates, np.flatnonzero(eligible), pick, pick.level)
        else:
            queue = _queue_of_listings(candidates, np.flatnonzero(eligible), pick)
        self._eligible_counts[name] = len(queue.leaders)
        skip = candidates.rules.reviews.skip
        if skip and skip.where and skip.while_pick == name:
            counted = queue.ranks[candidates.meets(skip.where)[queue.rows]]
            self._eligible_counts[name] = len(np.unique(counted))
        places = pick.count or (0 if pick.until else len(queue.leaders))
        if pick.fill_to:
            places = max(0, pick.fill_to - _places_taken(candidates, pick.level))

        rows = queue.rows
        outcomes = _fill_places(candidates, pick, queue, places)[queue.ranks - 1]
        taken = (outcomes == StepOutcome.TAKEN) | (outcomes == StepOutcome.KEPT_BY_THE_BUFFER)
        candidates.pick[rows[taken]] = number
        if pick.reserve:
            waiting = outcomes == StepOutcome.NO_PLACE_LEFT
            outcomes[waiting] = StepOutcome.IN_RESERVE
            self._reserve += rows[waiting].tolist()
            self._reserve_pick[rows[waiting]] = number

        if pick.by:
            self._ranks[rows] = queue.ranks
            self._warnings += _warnings_of_blank_ranks(candidates, name, pick, queue, taken)
        words = _pick_in_words(pick, places)
        rule = RuleResult(words, queue.values, None, candidates.pick == number)
        screening.record(rule, rows, outcomes, queue.ranks if pick.by else None)


def _warnings_of_blank_ranks(
    candidates: Candidates, name: str, pick: Pick, queue: _Queue, taken: np.ndarray
) -> list[Finding]:
    """Warn where only their ids decide which of those with nothing to rank by get the places."""
    columns = [key.column for key in pick.by or ()]
    if not any(np.isnan(candidates.numbers(columns[0])[queue.rows[-1:]])):  # blanks come last
        return []
    has_value = np.any([~np.isnan(candidates.numbers(c)[queue.rows]) for c in columns], axis=0)
    is_blank = ~np.isin(queue.ranks, queue.ranks[has_value])
    if taken[is_blank].all():
        return []
    by_id = candidates.column("security_id").take(queue.rows[is_blank & taken])
    return [
        CalculationCode.PICKED_ON_A_BLANK.finding(
            f"the pick {name} takes it only by the order of ids, as {is_blank.sum()} securities "
            f"have no {' or '.join(columns)} to be ranked by",
            f"Fill in the values, or require `{columns[0]} is not blank`.",
            security_id=security_id,
            date=candidates.dates.selection_date,
            column=columns[0],
        )
        for security_id in by_id.to_pylist()
    ]


def _queue_of_listings(candidates: Candidates, eligible: np.ndarray, pick: Pick) -> _Queue:
    rows = candidates.ranked(eligible, pick.by)
    nobody = np.zeros(len(rows), bool)
    return _Queue(
        rows,
        ranks=np.arange(1, len(rows) + 1),
        leaders=rows,
        is_incumbent=_incumbents(candidates, pick)[rows] if pick.buffer else nobody,
        has_a_place=nobody,
        values=candidates.column(pick.by[0].column) if pick.by else None,
    )


def _queue_of_companies(
    candidates: Candidates, eligible: np.ndarray, pick: Pick, level: str
) -> _Queue:
    entrants = entrants_among(candidates, eligible, level)
    order = entrants.ranked(pick.by)
    leaders = entrants.first_rows[order]
    ranks = order.argsort()[entrants.entrant_of] + 1
    best_first = ranks.argsort(kind="stable")
    values = np.full(len(candidates), np.nan)
    if pick.by:
        values[eligible] = entrants.values(pick.by[0].column)[entrants.entrant_of]
    company = company_numbers(candidates, level)
    return _Queue(
        eligible[best_first],
        ranks[best_first],
        leaders,
        is_incumbent=np.isin(company[leaders], company[_incumbents(candidates, pick)]),
        has_a_place=np.isin(company[leaders], company[candidates.pick >= 0]),
        values=with_blanks(values),
    )


def _incumbents(candidates: Candidates, pick: Pick) -> np.ndarray:
    """Mark those that the pick's buffer takes for incumbents."""
    is_member = candidates.among(candidates.incumbents)
    if not pick.buffer or not pick.buffer.incumbents_by:
        return is_member
    company = company_numbers(candidates, pick.buffer.incumbents_by)
    return np.isin(company, company[is_member])


def _places_taken(candidates: Candidates, level: str | None) -> int:
    taken = np.flatnonzero(candidates.pick >= 0)
    return len(entrants_among(candidates, taken, level))


def _pick_in_words(pick: Pick, places: int) -> str:
    words = f"ranked by {', then '.join(map(str, pick.by))}" if pick.by else "all that qualify"
    if pick.level:
        words += f", each {pick.level} as one"
    if pick.count or pick.fill_to:
        words += f", for {places} places"
    if pick.buffer:
        words += f"; all enter to rank {pick.buffer.enter}, incumbents stay to {pick.buffer.stay}"
    if pick.until:
        limit = percent(pick.until.share_at_most)
        words += f"; on until no {pick.until.per} has over {limit} of the members"
    return words


def _fill_places(candidates: Candidates, pick: Pick, queue: _Queue, places: int) -> np.ndarray:
    """The outcome for each rank of the queue."""
    count = len(queue.leaders)
    positions = np.arange(count)
    in_turn = positions
    protected = np.zeros(count, bool)
    if pick.buffer:
        protected = queue.is_incumbent & (positions < pick.buffer.stay)
        # Places go to four classes in turn, each by rank. Later lines overrule earlier ones.
        turn = np.full(count, 3)  # everybody else
        if pick.buffer.vacancies == "newcomers_first":
            turn[queue.is_incumbent] = 4
        turn[protected] = 2
        turn[positions < pick.buffer.enter] = 1
        in_turn = turn.argsort(kind="stable")
    in_turn = in_turn[~queue.has_a_place[in_turn]]
    outcomes = np.where(queue.has_a_place, StepOutcome.TAKEN, StepOutcome.NO_PLACE_LEFT)
    if pick.at_most or pick.until:
        in_turn, skipped = _within_quotas(candidates, pick, queue.leaders, in_turn, places)
        places = max(places, len(in_turn))
        outcomes[skipped] = StepOutcome.OVER_A_QUOTA
    taken = in_turn[:places]
    by_buffer = protected[taken] & (taken >= places)
    outcomes[taken] = np.where(by_buffer, StepOutcome.KEPT_BY_THE_BUFFER, StepOutcome.TAKEN)
    return outcomes


def _within_quotas(
    candidates: Candidates, pick: Pick, rows: np.ndarray, in_turn: np.ndarray, places: int
) -> tuple[np.ndarray, list[int]]:
    """Go down the queue until the places are full, and then as far as `until` asks.

    Returns those taken, and those skipped.
    """
    # For each quota, the group that each row counts in, or -1 for none.
    groups_by_quota = [
        candidates.groups(quota.per)[0][rows]
        if quota.per
        else np.where(candidates.meets(quota.where)[rows], 0, -1)
        for quota in pick.at_most
    ]
    counts: Counter[tuple[int, int]] = Counter()
    spread = Spread(candidates, pick.until, pick.level) if pick.until else None
    taken: list[int] = []
    skipped: list[int] = []
    for position in in_turn.tolist():
        if len(taken) >= places:
            if not spread or not spread.crowded:
                break
            if spread.is_full(rows[position]):
                skipped.append(position)
                continue
        counts_in = [
            (quota, groups[position])
            for quota, groups in enumerate(groups_by_quota)
            if groups[position] >= 0
        ]
        if any(counts[quota, group] >= pick.at_most[quota].count for quota, group in counts_in):
            skipped.append(position)
        else:
            taken.append(position)
            counts.update(counts_in)
            if spread:
                spread.add(rows[position])
    return np.array(taken, int), skipped
