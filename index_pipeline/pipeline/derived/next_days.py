"""Works out and checks a derived index's next days, without writing anything."""

import datetime as dt
from collections.abc import Collection
from dataclasses import dataclass, field

from index_pipeline.common.errors import PipelineError, RulebookError
from index_pipeline.derived.levels import derive_from_start, derive_next_days
from index_pipeline.derived.records import DerivedCalculation
from index_pipeline.derived.sources import Sources
from index_pipeline.derived.start import explain_start, first_day_of
from index_pipeline.derived.state import DerivedState
from index_pipeline.findings.finding import Finding, Severity
from index_pipeline.pipeline.continuity import publishes_alike
from index_pipeline.pipeline.correction_impact import Corrections
from index_pipeline.pipeline.derived.corrections import compare_with_restatement
from index_pipeline.pipeline.derived.parents import ParentIndices
from index_pipeline.pipeline.derived.readiness import checked_warnings, last_ready_day
from index_pipeline.store.stored_index import StoredIndex

# The state holds values for just these parents, and variances for just these decay factors.
_KEYS_BEHIND_THE_STATE = ("of", "of_currency", "exposure")


@dataclass
class NextDays:
    """The days of a derived index that are fit to publish, and what was found on the way."""

    calculation: DerivedCalculation | None = None
    warnings: list[Finding] = field(default_factory=list)
    stopped_by: list[Finding] = field(default_factory=list)  # why later days are not ready
    notes: list[str] = field(default_factory=list)
    changed_inputs: list[str] = field(default_factory=list)  # for days already published
    corrections: Corrections = field(default_factory=Corrections)


def first_days(
    sources: Sources,
    parents: ParentIndices,
    start: dt.date | None,
    end: dt.date | None,
    accepted: Collection[str],
) -> NextDays:
    """Calculate a new index. Raises DataError with what stops all of its days."""
    last_day, stopped_by = last_ready_day(sources, parents, end, accepted)
    first_day = first_day_of(sources, start)
    if first_day > last_day:
        if stopped_by:
            return NextDays(stopped_by=stopped_by)
        raise PipelineError(f"it begins on {first_day}, and this run ends on {last_day}.")
    calculation = derive_from_start(sources, first_day, last_day)
    warnings = checked_warnings(calculation, accepted)
    return NextDays(calculation, warnings, stopped_by, [explain_start(sources, first_day, start)])


def later_days(
    stored_index: StoredIndex,
    sources: Sources,
    parents: ParentIndices,
    start: dt.date | None,
    end: dt.date | None,
    corrections: Corrections,
    accepted: Collection[str],
) -> NextDays:
    """Go on from an index's last close. `corrections` are the notices that the store has."""
    _check_continuity(stored_index, sources, start)
    last_day, stopped_by = last_ready_day(sources, parents, end, accepted)
    result = NextDays(stopped_by=stopped_by)
    if sources.calendar.after(stored_index.last_day) <= last_day:
        state = DerivedState.from_json(stored_index.metadata.state)
        result.calculation = derive_next_days(sources, state, last_day)
        result.warnings = checked_warnings(result.calculation, accepted)
    result.changed_inputs, result.corrections = compare_with_restatement(
        stored_index, sources, result.calculation, corrections, accepted
    )
    due = result.corrections.restatement_due
    if result.calculation and due and due.severity == Severity.ERROR:
        result.calculation, result.stopped_by = None, [due, *stopped_by]
    return result


def _check_continuity(stored_index: StoredIndex, sources: Sources, start: dt.date | None) -> None:
    if start and sources.calendar.on_or_after(start) != stored_index.first_day:
        raise PipelineError(
            f"the store has it from {stored_index.first_day}, so it cannot start on {start}. "
            "Leave out --start to go on, or move the start with `restate --start`."
        )
    old, new = stored_index.rulebook.latest_rules, sources.rulebook.latest_rules
    changed = [f"`{k}`" for k in _KEYS_BEHIND_THE_STATE if getattr(old, k) != getattr(new, k)]
    if not publishes_alike(stored_index, sources.rulebook):
        changed.append("its currency or its variant")
    if changed:
        raise RulebookError(
            f"{' and '.join(changed)} changed, so it cannot go on from what is published. Run "
            "`index-pipeline restate`, or undo the change."
        )
