"""`run` and `check`: load the data folder, then take each index as far as it goes."""

import datetime as dt
import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from index_pipeline.errors import DataError, PipelineError, unforeseen
from index_pipeline.findings import Finding
from index_pipeline.pipeline.advancing import Outcome, Step, advance
from index_pipeline.pipeline.choosing import (
    Choice,
    calendars_of,
    choose,
    missing_columns,
    rulebooks_of,
    sort_out,
)
from index_pipeline.pipeline.loading import Inputs, Progress, silent, staged
from index_pipeline.pipeline.recording import accepted_names
from index_pipeline.quality.inputs import spoils_a_file
from index_pipeline.quality.moves import MEMBERS_ONLY
from index_pipeline.rulebooks.loading import available
from index_pipeline.rulebooks.model import VARIANTS
from index_pipeline.store import warehouse
from index_pipeline.store.manifests import Commit
from index_pipeline.store.published import Published
from index_pipeline.store.store import Store


@dataclass
class Report:
    data_findings: list[Finding] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)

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
    choices: Sequence[Choice],
    progress: Progress = silent,
    start: dt.date | None = None,
    end: dt.date | None = None,
) -> tuple[Inputs, list[Finding]]:
    """Commits the data folder, and gives its new warnings. On a fault the store stays as it was."""
    with staged(data, store, calendars_of(choices), progress) as (inputs, commit):
        head = store.head()
        errors, warnings = triage(inputs, inputs.new_findings, choices, head)
        if errors:
            # An index sees faults that the tables alone do not show, and one run should tell all.
            tried = () if any(map(spoils_a_file, errors)) else choices
            steps = [Step(inputs, choice, head, start, end) for choice in tried]
            raise DataError(Report(errors, [step.outcome for step in steps]).errors)
        commit()
    return inputs, warnings


def triage(
    inputs: Inputs, findings: list[Finding], choices: Sequence[Choice], head: Commit | None
) -> tuple[list[Finding], list[Finding]]:
    errors, warnings = sort_out(inputs, findings, choices, head)
    if any(map(spoils_a_file, errors)):
        warnings = [warning for warning in warnings if not warning.security_id]
    known = {*available(), *(each.id for each in choices), *(head.indices if head else ())}
    accepted = accepted_names(head)
    warnings += _stray_decisions(inputs, known) if inputs.files_read else []
    return errors, [w for w in warnings if w.code not in MEMBERS_ONLY and w.name not in accepted]


def _stray_decisions(inputs: Inputs, known: set[str]) -> list[Finding]:
    read = {file["name"] for file in inputs.files_read if file["table"] == "decisions"}
    return [
        Finding(
            "unknown_index",
            "warning",
            f"no index of this run is '{row['index_id']}'",
            "Correct index_id, unless the decision is for an index that is run apart.",
            row["security_id"],
            row["date"],
            row["source_file"],
            row["source_row"],
            "index_id",
        )
        for row in (inputs.market.table("decisions").to_pylist() if read else ())
        if row["index_id"] not in known and row["source_file"] in read
    ]


def run(
    data: Path,
    store: Store,
    indices: Sequence[str | Path] = (),
    start: dt.date | None = None,
    end: dt.date | None = None,
    progress: Progress = silent,
) -> Report:
    """One index's failure does not stop the others; the report has the errors."""
    if start and end and start > end:
        raise PipelineError(f"The start, {start}, is after the end, {end}.")
    choices = choose(data, store.head(), indices)
    inputs, warnings = load(data, store, choices, progress, start, end)
    report = Report(warnings)
    for choice in choices:
        progress(f"Calculating {choice.id}")
        try:
            report.outcomes.append(advance(store, inputs, choice, start, end))
        except (PipelineError, OSError):
            raise  # the store or the disk, which the other indices share
        except Exception as error:
            if os.environ.get("INDEX_PIPELINE_DEBUG"):
                raise
            fault = Finding("internal_error", "error", unforeseen(error), index_id=choice.id)
            report.outcomes.append(Outcome(choice.id, findings=[fault]))
    warehouse.refresh(store)
    if all(outcome.skipped for outcome in report.outcomes):
        notes = "\n".join(note for outcome in report.outcomes for note in outcome.notes)
        raise PipelineError(f"The data suit none of the indices. Name one with --index.\n{notes}")
    return report


def check(
    data: Path,
    indices: Sequence[str | Path] = (),
    start: dt.date | None = None,
    head: Commit | None = None,
    progress: Progress = silent,
) -> Report:
    """Every fault in the data, from a trial run in a temporary store. `head` lends acceptances."""
    choices = choose(data, head, indices)
    with (
        tempfile.TemporaryDirectory(prefix="index-pipeline-") as folder,
        staged(data, Store(folder), calendars_of(choices), progress) as (inputs, _),
    ):
        errors, warnings = triage(inputs, inputs.new_findings, choices, head)
        report = Report(errors + warnings)
        if any(map(spoils_a_file, errors)):
            return report
        for choice in choices:
            progress(f"Trying {choice.id}")
            report.outcomes.append(Step(inputs, choice, head, start, None, fresh=True).outcome)
        if not any(not missing_columns(book, inputs.market) for book in rulebooks_of(choices)):
            for table in ("securities", "prices"):
                if not inputs.market.files[table]:
                    message, remedy = "the table has no rows", "See docs/data.md for what it needs."
                    report.data_findings.append(
                        Finding("no_rows", "error", message, remedy, file=table)
                    )
    return report


def summary(report: Report, store: Store) -> list[dict[str, Any]]:
    """A row for each index of a run, with its latest levels."""
    head, rows = store.head(), []
    for outcome in (outcome for outcome in report.outcomes if not outcome.skipped):
        published, added = Published.find(head, outcome.index_id), outcome.tables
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
