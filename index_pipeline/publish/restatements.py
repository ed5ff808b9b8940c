"""What follows a restatement: telling of it, issuing files again, and the days that waited."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.formatting import counted
from index_pipeline.common.progress import Progress, silent
from index_pipeline.pipeline.restate import Restatement
from index_pipeline.pipeline.restatement_notices import difference_bp
from index_pipeline.pipeline.run import run_indices
from index_pipeline.publish.daily_files import reissue
from index_pipeline.store.store import Store

LEVEL_COLUMNS = ("date", "index_id", "variant", "old_level", "new_level", "difference_bp")


@dataclass
class Restated:
    """The levels that restatements changed or let out, and what was found on the way."""

    levels: list[dict[str, Any]] = field(default_factory=list)  # with LEVEL_COLUMNS
    findings: list[Finding] = field(default_factory=list)


def finish_restatements(
    done: Sequence[Restatement], data: Path, store: Store, dry_run: bool, tell: Progress = silent
) -> Restated:
    """Announce each restatement, and publish the new days that waited for one."""
    rows, findings, waiting = [], [], []
    for restatement in done:
        index_id = restatement.requested.id
        announce(restatement, store, dry_run, tell)
        rows += [row | {"index_id": index_id} for row in restatement.changed.to_pylist()]
        findings += restatement.notices
        if (restatement.scope.seam or dt.date.min) > restatement.stored_index.last_day:
            waiting.append(index_id)
    if waiting and not dry_run:
        report = run_indices(data, store, waiting)
        findings += report.findings
        rows += [
            {
                "date": row["date"],
                "variant": row["variant"],
                "old_level": None,
                "new_level": row["level"],
                "index_id": outcome.index_id,
            }
            for outcome in report.outcomes
            if outcome.tables
            for row in outcome.tables["levels"].to_pylist()
        ]
    for row in rows:
        row["difference_bp"] = difference_bp(row["old_level"], row["new_level"])
    return Restated(rows, list(dict.fromkeys(findings)))


def announce(restatement: Restatement, store: Store, dry_run: bool, tell: Progress) -> None:
    """Say what changed for one index, and issue its daily files again."""
    index_id, before = restatement.requested.id, restatement.stored_index
    for sentence in _in_words(restatement, dry_run):
        tell(f"{index_id}: {sentence}.")
    if restatement.notice_file:
        tell(f"{index_id}: the notice is {restatement.notice_file}")
        # Even with no day changed, the last day's files look ahead to holdings that may have.
        count = reissue(store, index_id, min(restatement.days, default=before.last_day))
        if count:
            tell(f"{index_id}: the files of {counted(count, 'day')} were issued again.")


def _in_words(restatement: Restatement, dry_run: bool) -> list[str]:
    before, changed = restatement.stored_index, "would change" if dry_run else "changed"
    days = [day for day in restatement.days if day <= before.last_day]
    what = f"{counted(len(days), 'day')} from {days[0]}" if days else "no published day"
    sentences = [f"{what} {changed}"]
    if not days and _changes_next_holdings(restatement):
        sentences.append(f"the holdings after {before.last_day} {changed}")
    first_day = restatement.calculation.first_day
    if first_day != before.first_day:
        moves = "would move" if dry_run else "moved"
        sentences.append(f"its start {moves} from {before.first_day} to {first_day}")
    sentences += [
        f"at the open of {restatement.scope.seam} the {step.variant} level "
        f"{'would step' if dry_run else 'steps'} by {step.size_bp:+,.2f} bp, from the "
        f"published {step.published_level:,.4f} to {step.corrected_level:,.4f}"
        for step in restatement.steps
        if round(step.size_bp, 2)
    ]
    if restatement.scope.seam and restatement.kind.rulebook.is_derived:
        sentences.append(
            "it follows its parents' published levels, so a parent's step counts as that day's "
            "return; only a restatement without --from takes that out"
        )
    return sentences


def _changes_next_holdings(restatement: Restatement) -> bool:
    """A review at the last close, or one that is pending, shows in no published day yet."""
    states = restatement.stored_index.stored_state(), restatement.calculation.stored_state()
    return restatement.kind.drift(*states).misplaces_weight
