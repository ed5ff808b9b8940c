"""`check`: finds every fault in a data folder by a trial run that keeps nothing."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path

from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.progress import Progress, silent
from index_pipeline.pipeline.data_findings import findings_to_report
from index_pipeline.pipeline.family import with_parents
from index_pipeline.pipeline.quality.input_tables import is_file_level_error
from index_pipeline.pipeline.requested_indices import (
    columns_needed_later,
    missing_columns,
    requested_indices,
    rulebooks_of,
)
from index_pipeline.pipeline.run import RunReport
from index_pipeline.pipeline.trial import trial_on
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.manifests import Commit


def check_data(
    data: Path,
    indices: Sequence[str | Path] = (),
    start: dt.date | None = None,
    head: Commit | None = None,
    progress: Progress = silent,
) -> RunReport:
    """Find every fault in the data, by a trial run in a temporary store.

    Findings that were accepted in the commit `head` count as accepted here.
    """
    all_requested = with_parents(data, head, requested_indices(data, head, indices))
    with trial_on(data, all_requested, head, progress) as trial:
        inputs = trial.inputs
        errors, warnings = findings_to_report(inputs, inputs.new_findings, all_requested, head)
        report = RunReport(errors + warnings)
        if any(map(is_file_level_error, errors)):
            return report
        for requested in all_requested:
            progress(f"Trying {requested.id}")
            outcome = trial.run_parent(requested, requested.own_start(start)).outcome
            if isinstance(requested.rulebook, Rulebook) and not outcome.skipped:
                outcome.findings += columns_needed_later(requested.rulebook, inputs.market)
            report.outcomes.append(outcome)
        if all(missing_columns(book, inputs.market) for book in rulebooks_of(all_requested)):
            for table in ("securities", "prices"):
                if not inputs.market.files[table]:
                    message, remedy = "the table has no rows", "See docs/data.md for what it needs."
                    report.data_findings.append(
                        MarketCode.NO_ROWS.finding(message, remedy, file=table)
                    )
    return report
