"""Applies a rulebook's steps to one day's candidates: the universe, the screens, then the picks."""

from collections import Counter
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from index_pipeline.common.arrow import to_numpy
from index_pipeline.review import python_steps
from index_pipeline.review.candidates import Candidates, RuleResult
from index_pipeline.rulebooks.conditions import Condition
from index_pipeline.rulebooks.model import input_columns_behind
from index_pipeline.rulebooks.steps import Pick, Screen
from index_pipeline.schema.table import Kind


class StepOutcome(IntEnum):
    """What a step decided for a security. These are numbers so that arrays can hold them."""

    PASSED = 0
    FAILED = 1
    WAIVED = 2  # by a committee `include`
    NOT_IN_THIS_CLASS = 3
    TAKEN = 4
    KEPT_BY_THE_BUFFER = 5
    IN_RESERVE = 6
    NO_PLACE_LEFT = 7
    OVER_A_QUOTA = 8

    @property
    def words(self) -> str:
        """The outcome as the `screens` table spells it."""
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class StepResult:
    """What one rule of a step saw and decided. `outcomes` and `ranks` go with `rows`."""

    name: str
    rule_result: RuleResult
    rows: np.ndarray
    outcomes: np.ndarray
    ranks: np.ndarray | None = None

    @property
    def failed_rows(self) -> np.ndarray:
        """The candidates that failed the step and did not meet this rule of it."""
        failed_step = self.outcomes == StepOutcome.FAILED
        return self.rows[failed_step & ~self.rule_result.met[self.rows]]


@dataclass(frozen=True)
class CommitteeOverrides:
    """The keys of the securities that are under a committee decision on the selection day."""

    included: set[int] = field(default_factory=set)
    excluded: set[int] = field(default_factory=set)
    removed: set[int] = field(default_factory=set)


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


def select(
    candidates: Candidates, overrides: CommitteeOverrides, columns_used: dict[str, Kind]
) -> Selection:
    """Decide who is in, and keep a record of every step. `candidates` is left as it was."""
    rules = candidates.rules
    selector = _Selector(candidates.copy(), overrides)
    selector.limit_to_universe("shares_outstanding" in input_columns_behind(columns_used))
    for name, screen in rules.screens.items():
        selector.apply_screen(name, screen)
    for number, (name, pick) in enumerate(rules.picks.items()):
        selector.apply_pick(name, pick, number)
    return selector.result()


class _Selector:
    """The working state of one selection."""

    def __init__(self, candidates: Candidates, overrides: CommitteeOverrides) -> None:
        self._candidates = candidates
        self._overrides = overrides
        self._included = candidates.among(overrides.included)
        self._in_universe = candidates.still_in.copy()
        self._steps: list[str] = []
        self._step_results: list[StepResult] = []
        self._decided_by = np.full(len(candidates), -1)
        self._ranks = np.zeros(len(candidates), int)
        self._reserve: list[int] = []
        self._reserve_pick = np.full(len(candidates), -1)
        self._eligible_counts: dict[str, int] = {}

    def result(self) -> Selection:
        candidates = self._candidates
        picked = candidates.pick >= 0 if candidates.rules.picks else candidates.still_in
        return Selection(
            candidates,
            self._steps,
            self._step_results,
            picked,
            self._decided_by,
            self._ranks,
            self._reserve,
            self._reserve_pick,
            self._eligible_counts,
        )

    def limit_to_universe(self, needs_share_count: bool) -> None:
        self._steps.append("universe")
        candidates = self._candidates
        failures = {"has a price": to_numpy(candidates.column("local_price").is_null())}
        if needs_share_count:
            share_counts = candidates.column("shares_outstanding")
            failures["has a share count"] = to_numpy(share_counts.is_null())
        failures["has no exit action"] = to_numpy(candidates.column("exited"))
        failures["is not removed by the committee"] = candidates.among(self._overrides.removed)
        failures["is not excluded by the committee"] = candidates.among(self._overrides.excluded)
        for rule, failed in failures.items():
            rows = np.flatnonzero(failed)
            if len(rows):
                outcomes = np.full(len(rows), StepOutcome.FAILED)
                self._record(RuleResult(rule, None, None, ~failed), rows, outcomes)
                self._put_out(failed)
        self._in_universe = candidates.still_in.copy()

    def apply_screen(self, name: str, screen: Screen) -> None:
        self._steps.append(name)
        candidates = self._candidates
        # Thresholds are read for those already out too, so that the record shows every failure.
        scope = self._in_universe if screen.require else candidates.still_in
        if screen.where:
            scope = self._in_class(screen.where, scope)
        if screen.one_per:
            passed = self._best_of_each_group(screen, scope)
        elif screen.python:
            passed = self._passing_python(screen, scope)
        elif screen.incumbents:
            incumbent = candidates.among(candidates.incumbents)
            passed = self._passing(screen.require, scope & ~incumbent)
            passed |= self._passing(screen.incumbents, scope & incumbent)
        else:
            passed = self._passing(screen.require, scope)
        self._put_out(scope & ~passed)

    def apply_pick(self, name: str, pick: Pick, number: int) -> None:
        self._steps.append(name)
        candidates = self._candidates
        eligible = candidates.still_in & (candidates.pick < 0) & (self._reserve_pick < 0)
        if pick.where:
            eligible = self._in_class(pick.where, eligible)
        self._decided_by[eligible] = len(self._steps) - 1
        if pick.require:
            eligible = self._passing(pick.require, eligible)
        rows = candidates.ranked(np.flatnonzero(eligible), pick.by)
        self._eligible_counts[name] = len(rows)
        places = pick.count or len(rows)
        if pick.fill_to:
            places = max(0, pick.fill_to - int(np.count_nonzero(candidates.pick >= 0)))

        outcomes = _fill_places(candidates, pick, rows, places)
        taken = (outcomes == StepOutcome.TAKEN) | (outcomes == StepOutcome.KEPT_BY_THE_BUFFER)
        candidates.pick[rows[taken]] = number
        if pick.reserve:
            waiting = outcomes == StepOutcome.NO_PLACE_LEFT
            outcomes[waiting] = StepOutcome.IN_RESERVE
            self._reserve += rows[waiting].tolist()
            self._reserve_pick[rows[waiting]] = number

        ranks, values = None, None
        if pick.by:
            ranks = np.arange(1, len(rows) + 1)
            self._ranks[rows] = ranks
            values = candidates.column(pick.by[0].column)
        rule = RuleResult(_pick_in_words(pick, places), values, None, candidates.pick == number)
        self._record(rule, rows, outcomes, ranks)

    def _record(
        self,
        rule: RuleResult,
        rows: np.ndarray,
        outcomes: np.ndarray,
        ranks: np.ndarray | None = None,
    ) -> None:
        if len(rows):
            self._step_results.append(StepResult(self._steps[-1], rule, rows, outcomes, ranks))

    def _put_out(self, failed: np.ndarray) -> None:
        self._decided_by[failed & self._candidates.still_in] = len(self._steps) - 1
        self._candidates.still_in &= ~failed

    def _in_class(self, condition: Condition, scope: np.ndarray) -> np.ndarray:
        """Who in `scope` is of a step's class. A committee `include` does not change that."""
        rules: list[RuleResult] = []
        met = self._candidates.meets(condition, rules)
        rows = np.flatnonzero(scope)
        outcomes = np.where(met[rows], StepOutcome.PASSED, StepOutcome.NOT_IN_THIS_CLASS)
        for rule in rules:
            self._record(rule, rows, outcomes)
        return scope & met

    def _passing(self, condition: Condition | None, scope: np.ndarray) -> np.ndarray:
        rules: list[RuleResult] = []
        met = self._candidates.meets(condition, rules)
        return self._record_threshold(rules, met, scope)

    def _passing_python(self, screen: Screen, scope: np.ndarray) -> np.ndarray:
        rows = np.flatnonzero(scope)
        met = np.zeros(len(self._candidates), bool)
        met[rows] = python_steps.flags_from(screen, self._candidates, rows)
        rule = RuleResult(f"python: {screen.python}", None, None, met)
        return self._record_threshold([rule], met, scope)

    def _record_threshold(
        self, rules: list[RuleResult], met: np.ndarray, scope: np.ndarray
    ) -> np.ndarray:
        """Who in `scope` passes: those that meet it, and those that the committee includes."""
        rows = np.flatnonzero(scope)
        otherwise = np.where(self._included[rows], StepOutcome.WAIVED, StepOutcome.FAILED)
        outcomes = np.where(met[rows], StepOutcome.PASSED, otherwise)
        for rule in rules:
            self._record(rule, rows, outcomes)
        return scope & (met | self._included)

    def _best_of_each_group(self, screen: Screen, scope: np.ndarray) -> np.ndarray:
        groups, _ = self._candidates.groups(screen.one_per or "")
        rows = self._candidates.ranked(np.flatnonzero(scope), screen.by)
        rows = rows[groups[rows].argsort(kind="stable")]
        first_of_group = groups[rows].searchsorted(groups[rows])
        ranks = np.arange(1, len(rows) + 1) - first_of_group
        ranks[groups[rows] < 0] = 1  # a blank is in a group of its own
        best = np.zeros(len(scope), bool)
        best[rows] = ranks == 1
        words = f"one per {screen.one_per}, by {', then '.join(map(str, screen.by))}"
        rule = RuleResult(words, self._candidates.column(screen.by[-1].column), None, best)
        outcomes = np.where(ranks == 1, StepOutcome.PASSED, StepOutcome.FAILED)
        self._record(rule, rows, outcomes, ranks)
        return best


def _pick_in_words(pick: Pick, places: int) -> str:
    words = f"ranked by {', then '.join(map(str, pick.by))}" if pick.by else "all that qualify"
    if pick.count or pick.fill_to:
        words += f", for {places} places"
    if pick.buffer:
        words += f"; all enter to rank {pick.buffer.enter}, incumbents stay to {pick.buffer.stay}"
    return words


def _fill_places(candidates: Candidates, pick: Pick, rows: np.ndarray, places: int) -> np.ndarray:
    """The outcome for each of `rows`, which are in rank order."""
    positions = np.arange(len(rows))
    queue = positions
    protected = np.zeros(len(rows), bool)
    if pick.buffer:
        incumbent = candidates.among(candidates.incumbents)[rows]
        protected = incumbent & (positions < pick.buffer.stay)
        # Places go to four classes in turn, each by rank. Later lines overrule earlier ones.
        turn = np.full(len(rows), 3)  # everybody else
        if pick.buffer.vacancies == "newcomers_first":
            turn[incumbent] = 4
        turn[protected] = 2
        turn[positions < pick.buffer.enter] = 1
        queue = turn.argsort(kind="stable")
    outcomes = np.full(len(rows), StepOutcome.NO_PLACE_LEFT)
    if pick.at_most:
        queue, skipped = _within_quotas(candidates, pick, rows, queue, places)
        outcomes[skipped] = StepOutcome.OVER_A_QUOTA
    taken = queue[:places]
    by_buffer = protected[taken] & (taken >= places)
    outcomes[taken] = np.where(by_buffer, StepOutcome.KEPT_BY_THE_BUFFER, StepOutcome.TAKEN)
    return outcomes


def _within_quotas(
    candidates: Candidates, pick: Pick, rows: np.ndarray, queue: np.ndarray, places: int
) -> tuple[np.ndarray, list[int]]:
    """Go down the queue until the places are full. Returns those taken, and those skipped."""
    # For each quota, the group that each row counts in, or -1 for none.
    groups_by_quota = [
        candidates.groups(quota.per)[0][rows]
        if quota.per
        else np.where(candidates.meets(quota.where)[rows], 0, -1)
        for quota in pick.at_most
    ]
    counts: Counter[tuple[int, int]] = Counter()
    taken: list[int] = []
    skipped: list[int] = []
    for position in queue.tolist():
        if len(taken) == places:
            break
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
    return np.array(taken, int), skipped
