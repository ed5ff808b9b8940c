"""`restate` for Python: the changed levels as a DataFrame."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from index_pipeline.findings.finding import Finding
from index_pipeline.notebook.tables import frame_of_rows
from index_pipeline.pipeline.restate import Restatement
from index_pipeline.pipeline.restatement_notices import difference_bp
from index_pipeline.pipeline.run import run_indices
from index_pipeline.publish.daily_files import reissue
from index_pipeline.store.store import Store

_COLUMNS = ("date", "index_id", "variant", "old_level", "new_level", "difference_bp")


@dataclass(frozen=True)
class Restated:
    """The levels that restatements changed, and what was found on the way."""

    levels: pd.DataFrame
    findings: list[Finding]


def finish_restatements(
    done: list[Restatement], data: Path, store: Store, dry_run: bool
) -> Restated:
    """Issue the daily files again, and publish the new days that waited for a restatement."""
    rows, findings, waiting = [], [], []
    for restatement in done:
        index_id, last_day = restatement.requested.id, restatement.stored_index.last_day
        rows += [row | {"index_id": index_id} for row in restatement.changed.to_pylist()]
        findings += restatement.notices
        if restatement.notice_file:
            # Even with no day changed, the last day's files look ahead to holdings that may have.
            reissue(store, index_id, min(restatement.days, default=last_day))
        if (restatement.scope.seam or dt.date.min) > last_day:
            waiting.append(index_id)
    if waiting and not dry_run:
        report = run_indices(data, store, waiting)
        findings += report.findings
        for outcome in report.outcomes:
            new_rows = outcome.tables["levels"].to_pylist() if outcome.tables else []
            rows += [
                row | {"index_id": outcome.index_id, "old_level": None, "new_level": row["level"]}
                for row in new_rows
            ]
    for row in rows:
        row["difference_bp"] = difference_bp(row["old_level"], row["new_level"])
    levels = frame_of_rows(rows, _COLUMNS).astype(dict.fromkeys(_COLUMNS[3:], float))
    return Restated(levels, list(dict.fromkeys(findings)))
