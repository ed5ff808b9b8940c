"""The first half of a selection: the universe, the screens, and the columns across securities."""

import datetime as dt
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from index_pipeline.common.arrow import are_blank, to_numpy
from index_pipeline.common.reference.terms import DecisionType
from index_pipeline.common.schema.table import Kind
from index_pipeline.engine.market.decisions import Committee
from index_pipeline.engine.review import python_steps
from index_pipeline.engine.review.candidates import Candidates, RuleResult, with_blanks
from index_pipeline.engine.review.statistics import statistic
from index_pipeline.engine.review.unknown_values import UnknownValues
from index_pipeline.rulebooks.conditions import Condition
from index_pipeline.rulebooks.describe_columns import column_in_words
from index_pipeline.rulebooks.model import input_columns_behind
from index_pipeline.rulebooks.steps import Screen

# The step under which the values of columns are recorded.
_COLUMNS = "columns"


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
    WORKED_OUT = 9  # a column's value, which decides nothing by itself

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


def overrides_on(day: dt.date, committee: Committee) -> CommitteeOverrides:
    """Gather the decisions that hold for a selection on a day."""
    return CommitteeOverrides(
        included=committee.under(day, DecisionType.INCLUDE),
        excluded=committee.under(day, DecisionType.EXCLUDE),
        removed=committee.removed(day),
    )


class Screening:
    """Runs a rulebook's screens on a copy of the candidates, and records each step."""

    def __init__(
        self,
        candidates: Candidates,
        overrides: CommitteeOverrides,
        columns_used: dict[str, Kind],
        picks: np.ndarray | None = None,
    ) -> None:
        """`picks` are given when the screens are run again, to weight them by a statistic."""
        self._is_pick = (
            np.zeros(len(candidates), bool) if picks is None else candidates.among(picks)
        )
        self._only_picks_count = picks is not None and candidates.rules.reviews.members == "keep"
        self.candidates = candidates.copy()
        self.candidates.faults = {}
        self.steps: list[str] = []
        self.step_results: list[StepResult] = []
        self.decided_by = np.full(len(candidates), -1)  # the number of the step that settled each
        self._overrides = overrides
        self._included = candidates.among(overrides.included)
        self._needs_share_count = "shares_outstanding" in input_columns_behind(columns_used)
        self._plan = candidates.rules.column_plan
        # For each column that is set at the selection, the number of screens that must have run.
        self._known_after = {
            name: self._plan.known_after(name)
            for name, column in candidates.rules.columns.items()
            if column.is_set_at_selection
        }
        self._in_universe = candidates.still_in.copy()
        self._in_after: list[np.ndarray] = []  # who is still in, by the number of screens run

    def run(self) -> None:
        """Put out those that fail, and work out each column as soon as it can be known."""
        self._limit_to_universe()
        self._work_out_columns()
        for name, screen in self.candidates.rules.screens.items():
            self._apply_screen(name, screen)
            self._work_out_columns()

    def require_known_values(self) -> None:
        """Raise DataError for a value that a fault left unknown, unless it could not matter."""
        if self.candidates.faults or self._known_after:
            failed = [(step.name, step.failed_rows) for step in self.step_results]
            UnknownValues(self.candidates, self._in_universe, failed).refuse_any_that_matter()

    def _reads_a_statistic(self, screen: Screen) -> bool:
        if not self._known_after:
            return False
        columns = self.candidates.rules.columns
        names = self._plan.set_at_selection(screen.columns_read)
        return any(columns[name].is_across_securities for name in names)

    def _work_out_columns(self) -> None:
        candidates = self.candidates
        screens_run = len(self._in_after)
        self._in_after.append(candidates.still_in.copy())
        for name, known_after in self._known_after.items():
            if known_after != screens_run:
                continue
            column = candidates.rules.columns[name]
            scope = self._in_after[self._plan.screens_to_pass(name)] | self._is_pick
            if self._only_picks_count and not column.among:  # no screen runs in such a review
                scope = self._is_pick
            scope = scope & candidates.meets(column.among)
            if column.python:
                candidates.set_column(name, python_steps.column_from(column, candidates, scope))
            elif column.is_across_securities:
                candidates.set_column(name, with_blanks(statistic(column, candidates, scope)))
            values = candidates.column(name)
            rows = np.flatnonzero(scope & to_numpy(values.is_valid()))
            if len(rows):
                words = f"{name} = {column_in_words(name, candidates.rules)}"
                rule = RuleResult(words, values, None, scope)
                outcomes = np.full(len(rows), StepOutcome.WORKED_OUT)
                self.step_results.append(StepResult(_COLUMNS, rule, rows, outcomes))
            elif column.window and scope.any() and not candidates.faults:
                # A ranking of nothing but blanks would go by security id.
                raise candidates.source.price_history().too_short(name, column.window)

    def _limit_to_universe(self) -> None:
        self.steps.append("universe")
        candidates = self.candidates
        failures = {"has a price": are_blank(candidates.column("local_price"))}
        if self._needs_share_count:
            failures["has a share count"] = are_blank(candidates.column("shares_outstanding"))
        failures["has no exit action"] = to_numpy(candidates.column("exited"))
        failures["is not removed by the committee"] = candidates.among(self._overrides.removed)
        failures["is not excluded by the committee"] = candidates.among(self._overrides.excluded)
        for rule, failed in failures.items():
            if failed.any():
                rows = np.flatnonzero(failed)
                outcomes = np.full(len(rows), StepOutcome.FAILED)
                self.record(RuleResult(rule, None, None, ~failed), rows, outcomes)
                self._put_out(failed)
        self._in_universe = candidates.still_in.copy()

    def _apply_screen(self, name: str, screen: Screen) -> None:
        self.steps.append(name)
        candidates = self.candidates
        # Thresholds are read for those already out too, so that the record shows every failure.
        # But a statistic is blank for them, which is no failure of its own.
        reads_everyone = screen.require and not self._reads_a_statistic(screen)
        scope = self._in_universe if reads_everyone else candidates.still_in
        if screen.where:
            scope = self.in_class(screen.where, scope)
        if screen.one_per:
            passed = self._best_of_each_group(screen, scope)
        elif screen.python:
            passed = self._passing_python(screen, scope)
        elif screen.incumbents:
            incumbent = candidates.among(candidates.incumbents)
            passed = self.passing(screen.require, scope & ~incumbent)
            passed |= self.passing(screen.incumbents, scope & incumbent)
        else:
            passed = self.passing(screen.require, scope)
        self._put_out(scope & ~passed)

    def record(
        self,
        rule: RuleResult,
        rows: np.ndarray,
        outcomes: np.ndarray,
        ranks: np.ndarray | None = None,
    ) -> None:
        """Note what one rule of the current step decided for `rows`."""
        if len(rows):
            self.step_results.append(StepResult(self.steps[-1], rule, rows, outcomes, ranks))

    def _put_out(self, failed: np.ndarray) -> None:
        self.decided_by[failed & self.candidates.still_in] = len(self.steps) - 1
        self.candidates.still_in &= ~failed

    def in_class(self, condition: Condition, scope: np.ndarray) -> np.ndarray:
        """Who in `scope` is of a step's class. A committee `include` does not change that."""
        rules: list[RuleResult] = []
        met = self.candidates.meets(condition, rules)
        rows = np.flatnonzero(scope)
        outcomes = np.where(met[rows], StepOutcome.PASSED, StepOutcome.NOT_IN_THIS_CLASS)
        for rule in rules:
            self.record(rule, rows, outcomes)
        return scope & met

    def passing(self, condition: Condition | None, scope: np.ndarray) -> np.ndarray:
        """Who in `scope` meets a threshold, or is let past it by the committee."""
        rules: list[RuleResult] = []
        met = self.candidates.meets(condition, rules)
        return self._record_threshold(rules, met, scope)

    def _passing_python(self, screen: Screen, scope: np.ndarray) -> np.ndarray:
        rows = np.flatnonzero(scope)
        met = np.zeros(len(self.candidates), bool)
        met[rows] = python_steps.flags_from(screen, self.candidates, rows)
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
            self.record(rule, rows, outcomes)
        return scope & (met | self._included)

    def _best_of_each_group(self, screen: Screen, scope: np.ndarray) -> np.ndarray:
        groups, _ = self.candidates.groups(screen.one_per or "")
        rows = self.candidates.ranked(np.flatnonzero(scope), screen.by)
        rows = rows[groups[rows].argsort(kind="stable")]
        first_of_group = groups[rows].searchsorted(groups[rows])
        ranks = np.arange(1, len(rows) + 1) - first_of_group
        ranks[groups[rows] < 0] = 1  # a blank is in a group of its own
        best = np.zeros(len(scope), bool)
        best[rows] = ranks == 1
        words = f"one per {screen.one_per}, by {', then '.join(map(str, screen.by))}"
        rule = RuleResult(words, self.candidates.column(screen.by[-1].column), None, best)
        outcomes = np.where(ranks == 1, StepOutcome.PASSED, StepOutcome.FAILED)
        self.record(rule, rows, outcomes, ranks)
        return best
