"""The findings of a store that nobody has accepted yet."""

import datetime as dt
from dataclasses import replace

from index_pipeline.findings.finding import Finding, Severity
from index_pipeline.pipeline.commit_results import accepted_names, notices_of
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.quality.price_moves import MEMBERS_ONLY
from index_pipeline.schema.audit import findings_in
from index_pipeline.store.manifests import INPUTS, Commit, notices_section
from index_pipeline.store.stored_index import StoredIndex


def index_ids(commit: Commit) -> list[str]:
    """List the indices that have published days, or whose first run was stopped."""
    prefix = notices_section("")
    stopped = [n.removeprefix(prefix) for n in commit.manifest["sections"] if n.startswith(prefix)]
    return list(dict.fromkeys(commit.indices + stopped))


def open_findings(commit: Commit, index_id: str | None) -> list[Finding]:
    """An index's findings that nobody has accepted, or with None the data's. Newest first."""
    if index_id:
        stored_index = StoredIndex.find(commit, index_id)
        warnings = findings_in(stored_index.table("findings")) if stored_index else []
        notices = notices_of(commit, index_id)
    else:
        # An error that got into the store stopped no index; if it does now, that index says so.
        stored = Inputs.of(commit.section(INPUTS)).findings
        warnings = [
            replace(f, severity=Severity.WARNING) for f in stored if f.code not in MEMBERS_ONLY
        ]
        notices = []
    warnings.sort(key=lambda finding: finding.date or dt.date.max, reverse=True)
    accepted = accepted_names(commit)
    return [finding for finding in notices + warnings if finding.name not in accepted]
