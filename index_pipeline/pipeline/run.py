"""`run` and `check`: load the data folder, then take each index as far as it goes."""

import datetime as dt
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from index_pipeline.common.errors import DataError, PipelineError, internal_error_message
from index_pipeline.common.progress import Progress, silent
from index_pipeline.findings.finding import Finding
from index_pipeline.pipeline.data_findings import findings_to_report
from index_pipeline.pipeline.load_inputs import Inputs, staged
from index_pipeline.pipeline.requested_indices import (
    RequestedIndex,
    calendars_of,
    requested_indices,
)
from index_pipeline.pipeline.run_index import IndexOutcome, Step, run_index
from index_pipeline.quality.input_tables import is_file_level_error
from index_pipeline.rulebooks.variants import VARIANTS
from index_pipeline.store import warehouse
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex


@dataclass
class RunReport:
    data_findings: list[Finding] = field(default_factory=list)
    outcomes: list[IndexOutcome] = field(default_factory=list)

    @property
    def findings(self) -> list[Finding]:
        """Each once: a fault that several indices meet is one fault, at its worst severity."""
        merged: dict[Finding, Finding] = {}
        for finding in [*self.data_findings, *(f for o in self.outcomes for f in o.findings)]:
            shared = (
                finding.security_id
                or finding.row
                or finding.code in ("stale_rate", "calendar_ended")
            )
            key = replace(
                finding, severity="warning", index_id=None if shared else finding.index_id
            )
            if earlier := merged.get(key):
                finding = replace(key, severity=min(earlier.severity, finding.severity))
            merged[key] = finding
        return list(merged.values())

    @property
    def errors(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.severity == "error"]


def load(
    data: Path,
    store: Store,
    choices: Sequence[RequestedIndex],
    progress: Progress = silent,
    start: dt.date | None = None,
    end: dt.date | None = None,
) -> tuple[Inputs, list[Finding]]:
    """Commits the data folder, and gives its new warnings. On a fault the store stays as it was."""
    with staged(data, store, calendars_of(choices), progress) as (inputs, commit):
        head = store.head()
        errors, warnings = findings_to_report(inputs, inputs.new_findings, choices, head)
        if errors:
            # An index sees faults that the tables alone do not show, and one run should tell all.
            tried = () if any(map(is_file_level_error, errors)) else choices
            steps = [Step(inputs, choice, head, start, end) for choice in tried]
            raise DataError(RunReport(errors, [step.outcome for step in steps]).errors)
        commit()
    return inputs, warnings


def run_indices(
    data: Path,
    store: Store,
    indices: Sequence[str | Path] = (),
    start: dt.date | None = None,
    end: dt.date | None = None,
    progress: Progress = silent,
) -> RunReport:
    """One index's failure does not stop the others; the report has the errors."""
    if start and end and start > end:
        raise PipelineError(f"The start, {start}, is after the end, {end}.")
    choices = requested_indices(data, store.head(), indices)
    inputs, warnings = load(data, store, choices, progress, start, end)
    report = RunReport(warnings)
    for choice in choices:
        progress(f"Calculating {choice.id}")
        try:
            report.outcomes.append(run_index(store, inputs, choice, start, end))
        except (PipelineError, OSError):
            raise  # the store or the disk, which the other indices share
        except Exception as error:
            if os.environ.get("INDEX_PIPELINE_DEBUG"):
                raise
            fault = Finding(
                "internal_error", "error", internal_error_message(error), index_id=choice.id
            )
            report.outcomes.append(IndexOutcome(choice.id, findings=[fault]))
    warehouse.refresh(store)
    if all(outcome.skipped for outcome in report.outcomes):
        notes = "\n".join(note for outcome in report.outcomes for note in outcome.notes)
        raise PipelineError(f"The data suit none of the indices. Name one with --index.\n{notes}")
    return report


def summary(report: RunReport, store: Store) -> list[dict[str, Any]]:
    """A row for each index of a run, with its latest levels."""
    head, rows = store.head(), []
    for outcome in (outcome for outcome in report.outcomes if not outcome.skipped):
        published, added = StoredIndex.find(head, outcome.index_id), outcome.tables
        last = published and published.table("levels", published.last_day, published.last_day)
        rows.append(
            {
                "index_id": outcome.index_id,
                "first_day": published and published.first_day,
                "last_day": published and published.last_day,
                "new_days": len(added["levels"]["date"].unique()) if added else 0,
                "new_reviews": len(added.get("reviews", ())),
                **dict.fromkeys(VARIANTS),
                **{row["variant"]: row["level"] for row in (last.to_pylist() if last else ())},
            }
        )
    return rows
