"""Variations of a rulebook on the same data, and a preview of the next review. Nothing is kept."""

import datetime as dt
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.analysis.constituents import WeightChange, changes_between
from index_pipeline.analysis.performance import annualised_deviation, performance
from index_pipeline.analysis.settings import with_settings
from index_pipeline.analysis.turnover import trades_in
from index_pipeline.common.arrow import day_numbers, to_numpy
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.progress import Progress, silent
from index_pipeline.engine.current_weights import weights_at
from index_pipeline.engine.other_index import market_beside
from index_pipeline.engine.passes import preview_next_review
from index_pipeline.engine.review.schedule import ReviewDates
from index_pipeline.engine.start import Start, starts_from_holdings
from index_pipeline.engine.state import state_from_json
from index_pipeline.pipeline.calculate_index import Attempt
from index_pipeline.pipeline.data_findings import findings_to_report
from index_pipeline.pipeline.family import with_parents
from index_pipeline.pipeline.other_indices import known_to
from index_pipeline.pipeline.quality.unknown_values import unknown_values
from index_pipeline.pipeline.requested_indices import (
    RequestedIndex,
    requested_indices,
    rulebooks_of,
)
from index_pipeline.pipeline.trial import Trial, trial_on
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex

# A second process must first read the prices and build the marts. In that time the first gets
# through about this many variations.
_HEAD_START = 7


@dataclass(frozen=True)
class VariationResult:
    """One variation beside the original. docs/comparing.md defines the figures."""

    variation: str
    first_day: dt.date
    last_day: dt.date
    total_return: float | None
    annual_return: float | None
    volatility: float | None
    max_drawdown: float | None
    tracking_error: float | None
    # These are about members, which a derived index does not have.
    yearly_turnover: float | None = None
    members: int | None = None
    top_weight: float | None = None
    top_10_weight: float | None = None
    effective_members: float | None = None
    overlap: float | None = None
    added: list[str] = field(default_factory=list)
    dropped: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class FailedVariation:
    """A variation that could not be calculated, and why."""

    variation: str
    error: str


class Simulation:
    """Tries a rulebook and its variations with every check that `run` makes, and stores nothing.

    With a store, its parsed files are reused and its accepted findings count as accepted.
    """

    def __init__(
        self, data: Path, store: Store | None, index: str, progress: Progress = silent
    ) -> None:
        self._data, self._store, self._progress = data, store, progress
        self._head = store.latest() if store else None
        [requested] = requested_indices(data, self._head, [index])
        [self._original] = rulebooks_of([requested])
        self._file = requested.file  # parents are also looked for beside it
        self.variations: dict[str, Rulebook] = {}  # by label
        # By label, the days and published levels of each that `compare` has calculated.
        self._levels: dict[str, pa.Table] = {}

    def vary(self, changed: Sequence[str], axes: Iterable[Sequence[str]]) -> None:
        """Add a variation for each choice of one setting per axis, all with those in `changed`."""
        for chosen in itertools.product(*axes):
            if settings := [*changed, *chosen]:
                self.variations[", ".join(settings)] = with_settings(self._original, settings)

    def compare(
        self,
        start: dt.date | None,
        end: dt.date | None,
        variant: str | None,
        second_process: Executor | None = None,
    ) -> list[VariationResult | FailedVariation]:
        """Calculate the original and each variation over the same days. The original is first."""
        original = self._original
        asked, variant = Start.asked(start), variant or original.variants[0]
        with self._trial() as (trial, [own, *others]):
            base = _calculated(trial, own, asked, end)
            first, last = base.outcome.span
            # Each begins as the original does, and every variant on its first day.
            took_over = starts_from_holdings(original, trial.inputs.market, asked)
            same_start = Start(first, chosen=True, may_take_over=took_over)
            base_date = variant in original.bases and original.bases[variant].base_date
            if first and base_date and not start and base_date > first:
                base = _calculated(trial, own, same_start, last)
            baseline = _Profile(base, variant)
            del base  # its tables are large
            tries = partial(_tried, trial, baseline, same_start, last, variant)
            labelled = dict(zip(self.variations, others, strict=True))
            # The levels of parents stay in this process.
            can_share = second_process and not any(each.parents for each in (own, *others))
            share = (
                dict([*labelled.items()][(len(others) + _HEAD_START) // 2 :]) if can_share else {}
            )
            theirs = second_process.submit(tries, share) if second_process and share else None
            if theirs:
                self._progress(f"Trying {len(share)} variations in a second process")
            ours = {label: each for label, each in labelled.items() if label not in share}
            found = tries(ours, self._progress) + (theirs.result() if theirs else [])
        found.insert(0, (baseline.beside(baseline, "original"), baseline.published))
        self._levels = {row.variation: levels for row, levels in found if levels is not None}
        return [row for row, _ in found]

    def levels(self) -> pa.Table:
        """Give the levels behind the last comparison: variation, date and level."""
        return pa.concat_tables(
            rows.add_column(0, "variation", pa.repeat(label, len(rows)))
            for label, rows in self._levels.items()
        )

    def next_review(
        self, start: dt.date | None, end: dt.date | None
    ) -> tuple[ReviewDates, list[WeightChange], list[str]]:
        """Preview the next review of the one variation, or else of the original, with warnings.

        The last day's data stand in for the steps still to come. Without `start` and `end`, a
        stored index gives the members.
        """
        stored_index = None if start or end else StoredIndex.find(self._head, self._original.id)
        rulebook = next(iter(self.variations.values()), self._original)
        with self._trial() as (trial, [*_, own]):
            if rulebook.is_derived:
                raise PipelineError(
                    f"{rulebook.id} is calculated from levels, and has no members to review."
                )
            latest = stored_index or _calculated(trial, own, Start.asked(start), end).calculation
            assert latest
            state = state_from_json(latest.stored_state())
            known = known_to(own, self._head if stored_index else None, Start.asked(start))
            market = market_beside(known, rulebook, trial.inputs.market)
            dates, new_weights = preview_next_review(rulebook, market, state)
            warnings = [each.message for each in unknown_values(rulebook, market)]
        return dates, changes_between(weights_at(state.levels, state.day), new_weights), warnings

    @contextmanager
    def _trial(self) -> Iterator[tuple[Trial, list[RequestedIndex]]]:
        """Load and check the data, and calculate any parents. Gives the original first."""
        data, head = self._data, self._head
        families = [
            with_parents(data, head, [RequestedIndex(rulebook.id, rulebook, self._file)])
            for rulebook in (self._original, *self.variations.values())
        ]
        parents = {each.id: each for family in families for each in family[:-1]}
        requested = [family[-1] for family in families]
        everyone = [*parents.values(), *requested]
        with trial_on(data, everyone, head, self._progress, self._store, proves=False) as trial:
            findings = [*trial.inputs.findings, *trial.inputs.new_findings]
            errors, _ = findings_to_report(trial.inputs, findings, everyone, head)
            if errors:
                raise DataError(dict.fromkeys(errors))
            for parent in parents.values():
                trial.run_parent(parent, start=None)
            yield trial, requested


def _tried(
    trial: Trial,
    baseline: "_Profile",
    start: Start,
    end: dt.date | None,
    variant: str,
    variations: Mapping[str, RequestedIndex],
    progress: Progress = silent,
) -> list[tuple[VariationResult | FailedVariation, pa.Table | None]]:
    """Give each variation's row of the comparison, and its levels."""
    found: list[tuple[VariationResult | FailedVariation, pa.Table | None]] = []
    for number, (label, index) in enumerate(variations.items(), 1):
        if number % 10 == 1:
            progress(f"Variation {number} of {len(variations)}")
        try:
            profile = _Profile(_calculated(trial, index, start, end), variant)
            found.append((profile.beside(baseline, label), profile.published))
            del profile  # or its holdings would stay beside the next calculation
        except PipelineError as error:
            found.append((FailedVariation(label, _cause_of(error)), None))
    return found


def _calculated(trial: Trial, index: RequestedIndex, start: Start, end: dt.date | None) -> Attempt:
    attempt = trial.run(index, start, end)
    if attempt.outcome.errors or not attempt.calculation:
        raise DataError(attempt.outcome.errors)
    return attempt


def _unmatched(findings: list[Finding]) -> list[Finding]:
    """A misspelt value is the likeliest fault of a variation, so each is told in full."""
    return [each for each in findings if each.code == MemberCode.UNMATCHED_VALUE]


def _cause_of(error: PipelineError) -> str:
    findings = error.findings if isinstance(error, DataError) else []
    told = dict.fromkeys(findings[:2] + _unmatched(findings))
    return "; ".join(f"{replace(each, index_id=None)} ({each.code})" for each in told) or str(error)


class _Profile:
    """What a comparison needs of one trial."""

    def __init__(self, attempt: Attempt, variant: str) -> None:
        assert attempt.calculation
        rulebook, tables = attempt.calculation.rulebook, attempt.outcome.tables
        if variant not in rulebook.variants:
            raise PipelineError(f"{rulebook.id} has no {variant} variant.")
        levels = tables["levels"]
        levels = levels.filter(pc.equal(levels["variant"].cast("string"), variant))
        self._days, self._levels = to_numpy(levels["date"]), to_numpy(levels["unrounded_level"])
        self.published = levels.select(["date", "level"])
        findings = attempt.outcome.findings
        counts = Counter(warning.code for warning in findings)
        self._warnings = [f"{code} ({count})" for code, count in sorted(counts.items())]
        self._warnings += [each.message for each in _unmatched(findings)]
        self._state = attempt.calculation.stored_state()
        self._place = rulebook.variants.index(variant)
        self._holdings, self._turnover = None, 0.0
        if "holdings" in tables:
            self._holdings = tables["holdings"].select(["date", "security_id"])
            self._turnover = sum(each.turnover or 0.0 for each in trades_in(tables))

    def beside(self, original: "_Profile", label: str) -> VariationResult:
        days, own, other = np.intersect1d(self._days, original._days, return_indices=True)
        ours, theirs = self._levels[own], original._levels[other]
        result = VariationResult(
            variation=label,
            first_day=self._days[0].item(),
            last_day=self._days[-1].item(),
            **vars(performance(self._days, self._levels)),
            tracking_error=annualised_deviation(
                days, ours[1:] / ours[:-1] - theirs[1:] / theirs[:-1]
            ),
            warnings=self._warnings,
        )
        if self._holdings is None or original._holdings is None:
            return result
        years = max(int((self._days[-1] - self._days[0]).astype(int)), 1) / 365.25
        pairs = zip(self._members_on(days[::-21]), original._members_on(days[::-21]), strict=True)
        overlaps = [
            len(np.intersect1d(a, b, assume_unique=True)) / max(len(a), len(b)) for a, b in pairs
        ]
        state, members = self._state, set(original._state["members"])
        values = np.array(state["shares"][self._place]) * state["prices"] * state["fx"]
        weights = np.sort(values / values.sum())[::-1]
        return replace(
            result,
            yearly_turnover=self._turnover / years,
            members=len(weights),
            top_weight=float(weights[0]),
            top_10_weight=float(weights[:10].sum()),
            effective_members=float(1 / (weights**2).sum()),
            overlap=float(np.mean(overlaps)),
            added=sorted(set(state["members"]) - members),
            dropped=sorted(members - set(state["members"])),
        )

    def _members_on(self, days: np.ndarray) -> list[np.ndarray]:
        holdings = self._holdings
        assert holdings is not None
        dates = day_numbers(holdings["date"])
        keys = holdings["security_id"].chunk(0).indices.to_numpy()
        starts, ends = (
            dates.searchsorted(days.astype(np.int32), side) for side in ("left", "right")
        )
        return [keys[start:end] for start, end in zip(starts, ends, strict=True)]
