"""Variations of a rulebook on the same data, and a preview of the next review. Nothing is kept."""

import datetime as dt
import itertools
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc

from index_pipeline.analysis.constituents import WeightChange, changes_between
from index_pipeline.analysis.performance import annualised_deviation, performance, rebalances
from index_pipeline.calculation.ledger import ClosingBlock
from index_pipeline.common.arrow import to_numpy
from index_pipeline.common.errors import DataError, PipelineError, RulebookError
from index_pipeline.common.progress import Progress, silent
from index_pipeline.common.yaml_loader import parse_yaml
from index_pipeline.engine.passes import Calculation
from index_pipeline.engine.review_preview import preview_next_review
from index_pipeline.engine.start import Start, calculate_from_start
from index_pipeline.engine.state import IndexState
from index_pipeline.findings.finding import Severity
from index_pipeline.pipeline.commit_results import accepted_names
from index_pipeline.pipeline.data_findings import findings_to_report
from index_pipeline.pipeline.load_inputs import Inputs, staged
from index_pipeline.pipeline.publication_checks import assess
from index_pipeline.pipeline.requested_indices import RequestedIndex, calendars_of, missing_columns
from index_pipeline.quality.members import MemberChecks
from index_pipeline.review.schedule import ReviewDates
from index_pipeline.rulebooks.loader import from_document, laid_over
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex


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
    yearly_turnover: float
    members: int
    top_weight: float
    top_10_weight: float
    effective_members: float
    overlap: float
    added: list[str]
    dropped: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class FailedVariation:
    """A variation that could not be calculated, and why."""

    variation: str
    error: str


def with_settings(rulebook: Rulebook, settings: Sequence[str]) -> Rulebook:
    """Change a rulebook by settings like 'weighting.cap=5%', which override its amendments too."""
    document = rulebook.document
    for setting in settings:
        path, equals, text = setting.partition("=")
        if not equals or not path.strip():
            raise RulebookError(f"'{setting}' is not like weighting.cap=5%.")
        changes: Any = parse_yaml(text, setting, RulebookError)
        for key in reversed(path.strip().split(".")):
            changes = {key: changes}
        document = laid_over(document, changes, setting)
        amendments = document.get("amendments") or []
        # Of two amendments from one day, the later in the list has the last word.
        again = [{"from": item["from"]} | changes for item in amendments if item.keys() & changes]
        document |= {"amendments": amendments + again} if again else {}
    return from_document(rulebook.id, document, f"{rulebook.id} with {', '.join(settings)}")


def variations_of(
    rulebook: Rulebook, changed: Sequence[str], varied: Sequence[str]
) -> dict[str, Rulebook]:
    """Make a rulebook for each combination of `varied`, all with the settings in `changed`."""
    axes = []
    for axis in varied:
        path, _, values = axis.partition("=")
        axes.append(
            [f"{path}={value.strip()}" for value in values.split(";" if ";" in values else ",")]
        )
    combinations = [[*changed, *values] for values in itertools.product(*axes)]
    return {", ".join(each): with_settings(rulebook, each) for each in combinations if each}


class Simulation:
    """Calculates rulebooks on loaded inputs, and stores nothing."""

    def __init__(self, inputs: Inputs, accepted: set[str], progress: Progress) -> None:
        self._inputs, self._market, self._accepted = inputs, inputs.market, accepted
        self._progress = progress

    def calculate(
        self, rulebook: Rulebook, start: dt.date | None, end: dt.date | None
    ) -> Calculation:
        """Calculate an index, with every check that `run` makes."""
        result = assess(
            rulebook,
            self._inputs,
            lambda last: calculate_from_start(
                rulebook, self._market, Start(start, bool(start)), last
            ),
            end or self._market.last_priced or dt.date.today(),
            self._accepted,
        )
        if result.stopped_by or not result.calculation:
            raise DataError(result.stopped_by)
        return result.calculation

    def compare(
        self,
        original: Rulebook,
        variations: dict[str, Rulebook],
        start: dt.date | None,
        end: dt.date | None,
        variant: str | None,
    ) -> list[VariationResult | FailedVariation]:
        """Calculate the original and each variation over the same days. The original is first."""
        base = self.calculate(original, start, end)
        first, last = base.first_day, base.state.day
        variant = variant or original.variants[0]
        if (
            not start
            and variant in original.variants
            and (base.state.levels.base_dates[variant] or last) > (first or last)
        ):
            base = self.calculate(original, first, last)  # so that the variant covers every day
        baseline = _profile_of(base, variant)
        rows: list[VariationResult | FailedVariation] = [baseline.beside(baseline, "original")]
        for number, (label, rulebook) in enumerate(variations.items(), 1):
            if number % 10 == 1:
                self._progress(f"Variation {number} of {len(variations)}")
            try:
                calculation = calculate_from_start(
                    rulebook, self._market, Start(first, chosen=True), last
                )
                found = MemberChecks(calculation, None).of_members(self._inputs.findings)
                if errors := [
                    f
                    for f in found
                    if f.severity == Severity.ERROR and f.name not in self._accepted
                ]:
                    raise DataError(errors)
                rows.append(_profile_of(calculation, variant).beside(baseline, label))
            except PipelineError as error:
                why = "; ".join(map(str, getattr(error, "findings", [error])[:2]))
                rows.append(FailedVariation(label, why))
        return rows

    def next_review(
        self,
        rulebook: Rulebook,
        stored_index: StoredIndex | None,
        start: dt.date | None,
        end: dt.date | None,
    ) -> tuple[ReviewDates, list[WeightChange]]:
        """Preview the next review, with the last day's data for the steps still to come."""
        state = stored_index.state if stored_index else self.calculate(rulebook, start, end).state
        dates, new_weights = preview_next_review(rulebook, self._market, state)
        old_weights = dict(zip(state.members, _weights(state, 0).tolist(), strict=True))
        return dates, changes_between(old_weights, new_weights)


def _weights(state: IndexState, variant_position: int) -> np.ndarray:
    held = state.levels
    values = np.array(held.shares[variant_position]) * held.prices * held.fx
    return values / values.sum()


@dataclass(frozen=True)
class _Profile:
    """What a comparison needs of one calculation."""

    days: np.ndarray
    levels: np.ndarray
    turnover: float  # of all its rebalances
    last_weights: np.ndarray  # the largest first
    last_members: set[str]
    warnings: Counter[str]  # by code
    closing_blocks: list[ClosingBlock]

    def members_on(self, days: np.ndarray) -> list[np.ndarray]:
        ends = np.array([block.days[-1] for block in self.closing_blocks])
        return [self.closing_blocks[at].keys for at in ends[:-1].searchsorted(days)]

    def beside(self, original: "_Profile", label: str) -> VariationResult:
        days, own, other = np.intersect1d(self.days, original.days, return_indices=True)
        ours, theirs = self.levels[own], original.levels[other]
        years = max(int((self.days[-1] - self.days[0]).astype(int)), 1) / 365.25
        monthly = days[::-21]
        overlaps = [
            len(np.intersect1d(a, b, assume_unique=True)) / max(len(a), len(b))
            for a, b in zip(self.members_on(monthly), original.members_on(monthly), strict=True)
        ]
        return VariationResult(
            variation=label,
            first_day=self.days[0].item(),
            last_day=self.days[-1].item(),
            **vars(performance(self.days, self.levels)),
            tracking_error=annualised_deviation(
                days, ours[1:] / ours[:-1] - theirs[1:] / theirs[:-1]
            ),
            yearly_turnover=self.turnover / years,
            members=len(self.last_members),
            top_weight=float(self.last_weights[0]),
            top_10_weight=float(self.last_weights[:10].sum()),
            effective_members=float(1 / (self.last_weights**2).sum()),
            overlap=float(np.mean(overlaps)),
            added=sorted(self.last_members - original.last_members),
            dropped=sorted(original.last_members - self.last_members),
            warnings=[f"{code} ({count})" for code, count in sorted(self.warnings.items())],
        )


def _profile_of(calculation: Calculation, variant: str) -> _Profile:
    levels, variants = calculation.ledger.levels(), calculation.rulebook.variants
    if levels is None or variant not in variants:
        raise PipelineError(f"{calculation.rulebook.id} has no {variant} variant.")
    levels = levels.filter(pc.equal(levels["variant"].cast("string"), variant))
    changes = calculation.ledger.share_changes()
    rebalanced = rebalances(changes).values() if changes else ()
    return _Profile(
        days=to_numpy(levels["date"]),
        levels=to_numpy(levels["unrounded_level"]),
        turnover=sum(rebalance.turnover or 0.0 for rebalance in rebalanced),
        last_weights=np.sort(_weights(calculation.state, variants.index(variant)))[::-1],
        last_members=set(calculation.state.members),
        warnings=Counter(warning.code for warning in calculation.warnings),
        closing_blocks=calculation.ledger.closing_blocks,
    )


@contextmanager
def simulation(
    data: Path, store: Store | None, rulebooks: Sequence[Rulebook], progress: Progress = silent
) -> Iterator[Simulation]:
    """Load and check the data for a simulation.

    With a store, its parsed files are reused and its accepted findings count as accepted.
    """
    for rulebook in rulebooks:
        if rulebook.is_derived:
            raise PipelineError(
                f"{rulebook.id} is calculated from levels, and `simulate` compares members and "
                "weights. Write each variation as a rulebook that extends it, `run` them into "
                "another store, and compare them with `report`."
            )
    choices = [RequestedIndex(rulebook.id, rulebook) for rulebook in rulebooks]
    head = store.latest() if store else None
    with (
        tempfile.TemporaryDirectory(prefix="index-pipeline-", ignore_cleanup_errors=True) as folder,
        staged(data, store or Store(folder), calendars_of(choices), progress) as (inputs, _),
    ):
        errors, _warnings = findings_to_report(
            inputs, [*inputs.findings, *inputs.new_findings], choices, head
        )
        errors = errors or [f for book in rulebooks for f in missing_columns(book, inputs.market)]
        if errors:
            raise DataError(dict.fromkeys(errors))
        yield Simulation(inputs, accepted_names(head), progress)
