"""Runs one index as `run` does, in a store that lasts only for the call."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

from index_pipeline.api.notebook.store_image import StoreImage, image_of
from index_pipeline.api.notebook.workspace import Workspace
from index_pipeline.common.errors import DataError, PipelineError, RulebookError
from index_pipeline.common.findings.codes.runs import RunCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.pipeline.accept import accept_findings, can_be_accepted
from index_pipeline.pipeline.data_findings import findings_to_report
from index_pipeline.pipeline.family import with_parents
from index_pipeline.pipeline.load_inputs import FileRecord, Inputs
from index_pipeline.pipeline.requested_indices import RequestedIndex, requested_indices
from index_pipeline.pipeline.run import RunReport, load, run_indices
from index_pipeline.store.manifests import INPUTS
from index_pipeline.store.store import Store


@dataclass(frozen=True)
class LoadedData:
    """Data that have been read and checked: a store with no index, and what its load found."""

    image: StoreImage
    findings: list[Finding]
    files_read: list[FileRecord]


@dataclass(frozen=True)
class TrialRun:
    """An index that has been calculated to its last day."""

    index_id: str
    store: Store  # goes with the workspace
    loaded: LoadedData
    warnings: list[Finding]
    notes: list[str]


# The latest data by their fingerprint, and no others: it is the rules that change between calls.
_latest: dict[str, LoadedData] = {}


def trial_run(
    space: Workspace,
    index: str,
    start: dt.date | None,
    end: dt.date | None,
    accepted_patterns: Sequence[str],
) -> TrialRun:
    """Calculate an index with every check of `run`. Raises DataError if anything stops it."""
    store = Store(space.root / "store")
    all_requested = with_parents(space.data, None, requested_indices(space.data, None, [index]))
    loaded, data_warnings = _load(space, store, all_requested, start, end)
    whole = RunReport(data_warnings)
    accepted: list[Finding] = []
    while True:
        report = run_indices(space.data, store, [index], start, end)
        whole.outcomes += report.outcomes
        newly_accepted = [
            error
            for error in report.errors
            if can_be_accepted(error)
            and error not in accepted
            and _is_named(space.reworded_finding(error), accepted_patterns)
        ]
        if not newly_accepted:
            break
        accept_findings(store, [error.name for error in newly_accepted], "Given to backtest")
        accepted += newly_accepted
    if report.errors:
        raise _stop(report.errors, space)

    warnings = [finding for finding in whole.findings if finding.severity == Severity.WARNING]
    warnings += [replace(error, severity=Severity.WARNING) for error in accepted]
    return TrialRun(
        index_id=Path(index).stem,
        store=store,
        loaded=loaded,
        warnings=[space.reworded_finding(warning) for warning in warnings],
        notes=[note for outcome in whole.outcomes for note in outcome.notes],
    )


def _load(
    space: Workspace,
    store: Store,
    all_requested: Sequence[RequestedIndex],
    start: dt.date | None,
    end: dt.date | None,
) -> tuple[LoadedData, list[Finding]]:
    """Put the data into the empty store, and give their warnings for these indices."""
    loaded = _latest.get(space.fingerprint)
    if loaded:
        loaded.image.write(store.root)
        head = store.latest()
        # Which faults matter depends on the rules, so they are sorted anew, as on a first load.
        stored = Inputs.of(head.section(INPUTS))
        inputs = replace(stored, files_read=loaded.files_read, data_folder=space.data)
        errors, warnings = findings_to_report(inputs, loaded.findings, all_requested, head)
        if errors:
            raise DataError(errors)
        return loaded, warnings
    _latest.clear()
    inputs, warnings = load(space.data, store, all_requested, start=start, end=end)
    loaded = LoadedData(image_of(store), inputs.new_findings, inputs.files_read)
    _latest[space.fingerprint] = loaded
    return loaded, warnings


def _is_named(finding: Finding, patterns: Sequence[str]) -> bool:
    return any(finding.name == each or fnmatchcase(finding.name, each) for each in patterns)


def _stop(errors: list[Finding], space: Workspace) -> PipelineError:
    if all(error.code == RunCode.BAD_RULEBOOK for error in errors):
        return RulebookError("\n".join(error.message for error in errors))
    stop = DataError(errors)
    names = [space.reworded_finding(error).name for error in errors if can_be_accepted(error)]
    if names:
        stop.add_note(f"If the data are right, call again with accept={names[:10]}.")
    return stop
