"""Who is in: the universe, then the screens, then the picks. Every step keeps a record."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from index_pipeline.common.arrow import to_numpy
from index_pipeline.review import python_steps
from index_pipeline.review.candidates import Candidates, RuleResult
from index_pipeline.rulebooks.conditions import Condition
from index_pipeline.rulebooks.model import input_columns_behind
from index_pipeline.rulebooks.steps import Pick, Screen
from index_pipeline.schema.table import Kind

OUTCOMES = (
    "passed",
    "failed",
    "waived",  # by a committee `include`
    "not in this class",
    "taken",
    "kept by the buffer",
    "in reserve",
    "no place left",
    "over a quota",
)
PASSED, FAILED, WAIVED, OTHER_CLASS, TAKEN, BUFFERED, RESERVED, NO_PLACE, OVER_QUOTA = range(9)


@dataclass(frozen=True)
class StepResult:
    """What a step saw and decided for the candidates in `rows`. The arrays go with `rows`."""

    step: str
    reading: RuleResult
    rows: np.ndarray
    outcomes: np.ndarray
    ranks: np.ndarray | None = None


@dataclass(frozen=True)
class Rulings:
    """The committee's decisions that stand on the selection day."""

    included: set[int] = field(default_factory=set)
    excluded: set[int] = field(default_factory=set)
    removed: set[int] = field(default_factory=set)


class Selection:
    def __init__(self, candidates: Candidates, rulings: Rulings, used: dict[str, Kind]) -> None:
        self.candidates = candidates
        self.records: list[StepResult] = []
        self.steps = ["universe", *candidates.rules.screens, *candidates.rules.picks]
        self.decided_by = np.full(len(candidates), -1)  # the step that settled each candidate
        self.ranks = np.zeros(len(candidates), int)
        self.reserve: list[int] = []  # rows, best first
        self.reserve_pick = np.full(len(candidates), -1)
        self.found: dict[str, int] = {}  # how many were eligible for each pick
        self._included = candidates.among(rulings.included)
        self._step = 0

        self._keep_universe(rulings, "shares_outstanding" in input_columns_behind(used))
        self._universe = candidates.still_in.copy()
        for screen in candidates.rules.screens.values():
            self._step += 1
            self._screen(screen)
        for number, pick in enumerate(candidates.rules.picks.values()):
            self._step += 1
            self._take(pick, number)
        self.picked = candidates.pick >= 0 if candidates.rules.picks else candidates.still_in

    def _record(
        self,
        reading: RuleResult,
        rows: np.ndarray,
        outcomes: np.ndarray,
        ranks: np.ndarray | None = None,
    ) -> None:
        if len(rows):
            self.records.append(StepResult(self.steps[self._step], reading, rows, outcomes, ranks))

    def _put_out(self, failed: np.ndarray) -> None:
        self.decided_by[failed & self.candidates.still_in] = self._step
        self.candidates.still_in &= ~failed

    def _keep_universe(self, rulings: Rulings, needs_shares: bool) -> None:
        candidates = self.candidates
        faults = {
            "has a price": to_numpy(candidates.column("local_price").is_null()),
            "has a share count": to_numpy(candidates.column("shares_outstanding").is_null())
            & needs_shares,
            "has no exit action": to_numpy(candidates.column("exited")),
            "is not removed by the committee": candidates.among(rulings.removed),
            "is not excluded by the committee": candidates.among(rulings.excluded),
        }
        for rule, failed in faults.items():
            if len(rows := np.flatnonzero(failed)):
                self._record(
                    RuleResult(rule, None, None, ~failed), rows, np.full(len(rows), FAILED)
                )
                self._put_out(failed)

    def _test(
        self, condition: Condition | None, scope: np.ndarray, is_class: bool = False
    ) -> np.ndarray:
        """Who in `scope` passes. A committee `include` passes a threshold, but not a class."""
        readings: list[RuleResult] = []
        met = self.candidates.meets(condition, readings)
        waived = self._included & (not is_class)
        rows = np.flatnonzero(scope)
        otherwise = np.where(waived[rows], WAIVED, OTHER_CLASS if is_class else FAILED)
        outcomes = np.where(met[rows], PASSED, otherwise)
        for reading in readings:
            self._record(reading, rows, outcomes)
        return scope & (met | waived)

    def _screen(self, screen: Screen) -> None:
        candidates = self.candidates
        # Thresholds are read for those already out too, so that the record shows every failure.
        scope = self._universe if screen.require else candidates.still_in
        scope = self._test(screen.where, scope, is_class=True) if screen.where else scope
        if screen.one_per:
            passed = self._best_per(screen, scope)
        elif screen.python:
            rows, met = np.flatnonzero(scope), np.zeros(len(candidates), bool)
            met[rows] = python_steps.call(screen, candidates, rows, "b")
            passed = met | self._included
            outcomes = np.where(met, PASSED, np.where(passed, WAIVED, FAILED))[rows]
            self._record(RuleResult(f"python: {screen.python}", None, None, met), rows, outcomes)
        elif screen.incumbents:
            incumbent = candidates.among(candidates.incumbents)
            passed = self._test(screen.require, scope & ~incumbent)
            passed |= self._test(screen.incumbents, scope & incumbent)
        else:
            passed = self._test(screen.require, scope)
        self._put_out(scope & ~passed)

    def _best_per(self, screen: Screen, scope: np.ndarray) -> np.ndarray:
        groups = self.candidates.groups(screen.one_per or "")[0]
        rows = self.candidates.ranked(np.flatnonzero(scope), screen.by)
        rows = rows[groups[rows].argsort(kind="stable")]
        ranks = np.arange(1, len(rows) + 1) - groups[rows].searchsorted(groups[rows])
        ranks[groups[rows] < 0] = 1  # a blank is like no other
        best = np.zeros(len(scope), bool)
        best[rows] = ranks == 1
        rule = f"one per {screen.one_per}, by {', then '.join(map(str, screen.by))}"
        reading = RuleResult(rule, self.candidates.column(screen.by[-1].column), None, best)
        self._record(reading, rows, np.where(ranks == 1, PASSED, FAILED), ranks)
        return best

    def _take(self, pick: Pick, number: int) -> None:
        candidates = self.candidates
        eligible = candidates.still_in & (candidates.pick < 0) & (self.reserve_pick < 0)
        if pick.where:
            eligible = self._test(pick.where, eligible, is_class=True)
        self.decided_by[eligible] = self._step
        if pick.require:
            eligible = self._test(pick.require, eligible)
        rows = candidates.ranked(np.flatnonzero(eligible), pick.by)
        self.found[self.steps[self._step]] = len(rows)
        places = pick.count or len(rows)
        if pick.fill_to:
            places = max(0, pick.fill_to - int((candidates.pick >= 0).sum()))

        outcomes = self._fill(pick, rows, places)
        taken = (outcomes == TAKEN) | (outcomes == BUFFERED)
        candidates.pick[rows[taken]] = number
        if pick.reserve:
            waiting = outcomes == NO_PLACE
            outcomes[waiting] = RESERVED
            self.reserve += rows[waiting].tolist()
            self.reserve_pick[rows[waiting]] = number
        ranks = np.arange(1, len(rows) + 1)
        rule, values = "all that qualify", None
        if pick.by:
            self.ranks[rows] = ranks
            rule = f"ranked by {', then '.join(map(str, pick.by))}"
            values = candidates.column(pick.by[0].column)
        if pick.count or pick.fill_to:
            rule += f", for {places} places"
        if pick.buffer:
            rule += (
                f"; all enter to rank {pick.buffer.enter}, incumbents stay to {pick.buffer.stay}"
            )
        reading = RuleResult(rule, values, None, candidates.pick == number)
        self._record(reading, rows, outcomes, ranks if pick.by else None)

    def _fill(self, pick: Pick, rows: np.ndarray, places: int) -> np.ndarray:
        """The outcome for each of `rows`, which are in rank order."""
        queue = ranks = np.arange(len(rows))
        protected = np.zeros(len(rows), bool)
        if buffer := pick.buffer:
            incumbent = self.candidates.among(self.candidates.incumbents)[rows]
            protected = incumbent & (ranks < buffer.stay)
            last = incumbent & (buffer.vacancies == "newcomers_first")
            turn = np.select([ranks < buffer.enter, protected, last], [0, 1, 3], 2)
            queue = turn.argsort(kind="stable")
        outcomes = np.full(len(rows), NO_PLACE)
        if pick.at_most:
            queue, skipped = self._within_quotas(pick, rows, queue, places)
            outcomes[skipped] = OVER_QUOTA
        queue = queue[:places]
        outcomes[queue] = np.where(protected[queue] & (queue >= places), BUFFERED, TAKEN)
        return outcomes

    def _within_quotas(
        self, pick: Pick, rows: np.ndarray, queue: np.ndarray, places: int
    ) -> tuple[np.ndarray, list[int]]:
        kinds = [
            self.candidates.groups(quota.per)[0][rows]
            if quota.per
            else np.where(self.candidates.meets(quota.where)[rows], 0, -1)
            for quota in pick.at_most
        ]
        counts: Counter[tuple[int, int]] = Counter()
        kept: list[int] = []
        skipped: list[int] = []
        for at in queue.tolist():
            if len(kept) == places:
                break
            own = [(quota, kind[at]) for quota, kind in enumerate(kinds) if kind[at] >= 0]
            if any(counts[key] >= pick.at_most[key[0]].count for key in own):
                skipped.append(at)
            else:
                kept.append(at)
                counts.update(own)
        return np.array(kept, int), skipped
