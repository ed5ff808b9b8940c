"""`index-pipeline restate`."""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_findings, echo_stderr, show
from index_pipeline.common.formatting import counted

if TYPE_CHECKING:
    from index_pipeline.pipeline.restate import Restatement
    from index_pipeline.pipeline.run import RunReport
    from index_pipeline.store.store import Store

_COLUMNS = ["date", "index_id", "variant", "old_level", "new_level", "difference_bp"]


@main.command()
@options.data
@options.store
@options.reason
@options.indices("every index in the store")
@click.option("--dry-run", is_flag=True, help="Show what would change, and write nothing.")
@click.option("--redo-reviews", is_flag=True, help="Also redo reviews that have taken effect.")
@click.option(
    "--from",
    "since",
    type=options.Day(),
    help="Correct the levels from this day on, and leave the days before. With the first "
    "unpublished day, the new days are published.",
)
@click.option(
    "--start",
    type=options.Day(),
    help="Move the index's first day to this one, and redo its reviews.",
)
@options.output_format
def restate(
    data: Path,
    store: Path,
    reason: str,
    indices: tuple[str, ...],
    dry_run: bool,
    redo_reviews: bool,
    since: dt.date | None,
    start: dt.date | None,
    output_format: str,
) -> None:
    """Recalculate published days after a correction.

    Reviews that have taken effect are kept as they were, since funds traded on them. The old levels
    stay readable with `levels --as-of`, and a notice file lists the changes.
    """
    from index_pipeline.pipeline.restate import restate_indices
    from index_pipeline.pipeline.restatement_notices import difference_bp
    from index_pipeline.pipeline.run import run_indices
    from index_pipeline.store.store import Store

    target = Store(store)
    done, errors = restate_indices(
        data, target, reason, indices, redo_reviews, dry_run, echo_stderr, since, start
    )
    rows = [row | {"index_id": r.requested.id} for r in done for row in r.changed.to_pylist()]
    findings = [notice for restatement in done for notice in restatement.notices]
    for restatement in done:
        _tell(restatement, target, dry_run)
    waiting = [each.requested.id for each in done if _begins_with_new_days(each)]
    if waiting and not dry_run:
        report = run_indices(data, target, waiting)
        rows += _new_levels(report)
        errors += report.errors
        findings += [each for each in report.findings if each not in report.errors]
    for row in rows:
        row["difference_bp"] = difference_bp(row["old_level"], row["new_level"])
    show(rows, output_format, _COLUMNS)
    echo_findings(list(dict.fromkeys(findings)))
    if errors:
        echo_findings(errors, most=50)
        raise click.ClickException("Not every index could be restated, for the errors above.")


def _begins_with_new_days(restatement: "Restatement") -> bool:
    seam = restatement.scope.seam
    return seam is not None and seam > restatement.stored_index.last_day


def _new_levels(report: "RunReport") -> list[dict[str, Any]]:
    return [
        {
            "date": row["date"],
            "index_id": outcome.index_id,
            "variant": row["variant"],
            "old_level": None,
            "new_level": row["level"],
        }
        for outcome in report.outcomes
        if outcome.tables
        for row in outcome.tables["levels"].to_pylist()
    ]


def _tell(restatement: "Restatement", store: "Store", dry_run: bool) -> None:
    """Say what changed for one index, and renew its daily files."""
    from index_pipeline.publish.daily_files import reissue

    index_id, before = restatement.requested.id, restatement.stored_index
    days = [day for day in restatement.days if day <= before.last_day]
    what = f"{counted(len(days), 'day')} from {days[0]}" if days else "no published day"
    echo_stderr(f"{index_id}: {what} {'would change' if dry_run else 'changed'}.")
    first_day = restatement.calculation.first_day
    if first_day != before.first_day:
        moves = "would move" if dry_run else "moved"
        echo_stderr(f"{index_id}: its start {moves} from {before.first_day} to {first_day}.")
    for step in restatement.steps:
        if round(step.size_bp, 2):
            echo_stderr(
                f"{index_id}: at the open of {restatement.scope.seam} the {step.variant} level "
                f"{'would step' if dry_run else 'steps'} by {step.size_bp:+,.2f} bp, from the "
                f"published {step.published_level:,.4f} to {step.corrected_level:,.4f}."
            )
    if restatement.notice_file:
        echo_stderr(f"{index_id}: the notice is {restatement.notice_file}")
        # Even with no day changed, the last day's files look ahead to holdings that may have.
        count = reissue(store, index_id, min(restatement.days, default=before.last_day))
        if count:
            echo_stderr(f"{index_id}: the files of {counted(count, 'day')} were issued again.")
