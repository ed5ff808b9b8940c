"""Loads the data folder for some of a store's indices, without hiding a fault from the others."""

from collections.abc import Collection, Sequence

from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.common.progress import Progress
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.pipeline.data_findings import split_blocking_findings
from index_pipeline.pipeline.family import with_parents
from index_pipeline.pipeline.load_inputs import Inputs, staged
from index_pipeline.pipeline.open_findings import open_findings
from index_pipeline.pipeline.refused_load import note_refusal, refused_load
from index_pipeline.pipeline.requested_indices import (
    RequestedIndex,
    calendars_of,
    requested_indices,
    rulebooks_of,
)
from index_pipeline.pipeline.run import load
from index_pipeline.pipeline.run_index import run_index
from index_pipeline.store import warehouse
from index_pipeline.store.manifests import INPUTS, Commit


def load_for(
    deployment: Deployment, in_run: Sequence[RequestedIndex], progress: Progress
) -> tuple[Inputs, list[Finding]]:
    """Commit the data folder, and give its new warnings.

    A faulty row refuses the load only if it stops every index of the run. Otherwise it is stored
    as a fault, and holds just the indices that can use it.
    """
    data, store = deployment.data, deployment.store
    was_refused = refused_load(store)
    try:
        inputs, warnings = load(data, store, in_run, progress)
    except DataError:
        spared = _spared(deployment, in_run)
        if not spared:
            raise
        inputs, warnings = load(data, store, spared, progress)
    if was_refused or _any_error(inputs.new_findings):
        _hold_those_concerned(deployment, inputs)
    return inputs, warnings


def load_tables(
    deployment: Deployment, index_ids: Collection[str], progress: Progress
) -> tuple[bool, list[Finding]]:
    """Load for these indices or, with none, for all. Gives whether that worked, and the faults."""
    everyone = requested_indices(deployment.data, deployment.store.head())
    in_run = [requested for requested in everyone if requested.id in index_ids]
    try:
        _, warnings = load_for(deployment, in_run or everyone, progress)
    except DataError as error:
        return False, error.findings
    warehouse.refresh(deployment.store)
    return True, data_findings(deployment, warnings)


def data_findings(deployment: Deployment, new: Sequence[Finding] = ()) -> list[Finding]:
    """List the errors that refused the last load or hold a published index, and open warnings."""
    head, refused = deployment.store.head(), refused_load(deployment.store)
    errors = list(refused.errors) if refused else []
    if head and deployment.data_folder:
        inputs = Inputs.of(head.section(INPUTS))
        if _any_error(inputs.findings) and (published := _published(deployment, head)):
            errors += _errors_for(inputs, published, head)
    warnings = [*(open_findings(head, None) if head else ()), *new]
    return list({finding.name: finding for finding in [*warnings, *errors]}.values())


def _spared(deployment: Deployment, in_run: Sequence[RequestedIndex]) -> list[RequestedIndex]:
    """The indices of securities that no fault of the data folder concerns."""
    baskets = {book.id for book in rulebooks_of(in_run) if not book.is_derived}
    candidates = [each for each in in_run if each.id in baskets and not each.optional]
    if len(candidates) < 2:
        return []
    with staged(deployment.data, deployment.store, calendars_of(in_run)) as (inputs, _):
        head = deployment.store.head()
        findings = [*inputs.findings, *inputs.new_findings]
        return [
            each
            for each in candidates
            if not split_blocking_findings(inputs, findings, [each], head)[0]
        ]


def _hold_those_concerned(deployment: Deployment, inputs: Inputs) -> None:
    """Put a stored fault on the record of each published index that can use its row."""
    store, head = deployment.store, deployment.store.latest()
    if not _any_error(inputs.findings):
        return
    held: dict[Finding, None] = {}
    for requested in _published(deployment, head):
        if errors := _errors_for(inputs, [requested], head):
            run_index(store, inputs, requested, None, None)  # which these errors stop
            held |= dict.fromkeys(errors)
    if held:
        note_refusal(store, list(held))  # for `status`, also where no new day is there to stop


def _published(deployment: Deployment, head: Commit) -> list[RequestedIndex]:
    loadable = with_parents(deployment.data, head, requested_indices(deployment.data, head))
    ids = {book.id for book in rulebooks_of(loadable) if not book.is_derived} & set(head.indices)
    return [each for each in loadable if each.id in ids]


def _errors_for(inputs: Inputs, indices: list[RequestedIndex], head: Commit) -> list[Finding]:
    return split_blocking_findings(inputs, inputs.findings, indices, head)[0]


def _any_error(findings: Sequence[Finding]) -> bool:
    return any(finding.severity == Severity.ERROR for finding in findings)
