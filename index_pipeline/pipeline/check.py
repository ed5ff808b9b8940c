"""`check`: finds every fault in a data folder by a trial run that keeps nothing."""

import datetime as dt
import tempfile
from collections.abc import Sequence
from pathlib import Path

from index_pipeline.common.progress import Progress, silent
from index_pipeline.engine.start import starts_from_holdings
from index_pipeline.findings.codes.market import MarketCode
from index_pipeline.market.market_data import MarketData
from index_pipeline.pipeline.calculate_index import IndexOutcome, calculate_index
from index_pipeline.pipeline.data_findings import findings_to_report
from index_pipeline.pipeline.derived.family import with_parents
from index_pipeline.pipeline.derived.parents import ParentIndex
from index_pipeline.pipeline.load_inputs import staged
from index_pipeline.pipeline.recalculation import start_of
from index_pipeline.pipeline.requested_indices import (
    RequestedIndex,
    calendars_of,
    columns_needed_later,
    missing_columns,
    requested_indices,
    rulebooks_of,
)
from index_pipeline.pipeline.run import RunReport
from index_pipeline.quality.input_tables import is_file_level_error
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.manifests import Commit
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex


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
    with (
        tempfile.TemporaryDirectory(prefix="index-pipeline-", ignore_cleanup_errors=True) as folder,
        staged(data, Store(folder), calendars_of(all_requested), progress) as (inputs, _),
    ):
        errors, warnings = findings_to_report(inputs, inputs.new_findings, all_requested, head)
        report = RunReport(errors + warnings)
        if any(map(is_file_level_error, errors)):
            return report
        tried: dict[str, ParentIndex] = {}
        for requested in all_requested:
            progress(f"Trying {requested.id}")
            first_day = requested.own_start(start) or _takeover_day(requested, head, inputs.market)
            parents = {index_id: tried[index_id] for index_id in requested.parents}
            outcome = calculate_index(
                inputs, requested, head, first_day, None, from_scratch=True, parents=parents
            ).outcome
            if isinstance(requested.rulebook, Rulebook) and not outcome.skipped:
                outcome.findings += columns_needed_later(requested.rulebook, inputs.market)
            report.outcomes.append(outcome)
            tried[requested.id] = _as_parent(requested, outcome)
        if all(missing_columns(book, inputs.market) for book in rulebooks_of(all_requested)):
            for table in ("securities", "prices"):
                if not inputs.market.files[table]:
                    message, remedy = "the table has no rows", "See docs/data.md for what it needs."
                    report.data_findings.append(
                        MarketCode.NO_ROWS.finding(message, remedy, file=table)
                    )
    return report


def _takeover_day(
    requested: RequestedIndex, head: Commit | None, market: MarketData
) -> dt.date | None:
    """Give the day on which a stored index was taken over, since no other start could work."""
    stored_index = StoredIndex.find(head, requested.id)
    if not stored_index or not isinstance(requested.rulebook, Rulebook):
        return None
    start = start_of(stored_index)
    return start.day if starts_from_holdings(requested.rulebook, market, start) else None


def _as_parent(requested: RequestedIndex, outcome: IndexOutcome) -> ParentIndex:
    document = requested.rulebook.document if isinstance(requested.rulebook, Rulebook) else {}
    return ParentIndex(document, outcome.tables.get("levels"), outcome.errors)
