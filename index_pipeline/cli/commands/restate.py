"""`index-pipeline restate`."""

from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_findings, echo_stderr, show
from index_pipeline.common.formatting import counted


@main.command()
@options.data
@options.store
@options.reason
@options.indices("every index in the store")
@click.option("--dry-run", is_flag=True, help="Show what would change, and write nothing.")
@click.option("--redo-reviews", is_flag=True, help="Also redo reviews that have taken effect.")
@options.output_format
def restate(
    data: Path,
    store: Path,
    reason: str,
    indices: tuple[str, ...],
    dry_run: bool,
    redo_reviews: bool,
    output_format: str,
) -> None:
    """Recalculate published days after a correction.

    Reviews that have taken effect are kept as they were, since funds traded on them. The old levels
    stay readable with `levels --as-of`.
    """
    from index_pipeline.pipeline.restate import restate_indices
    from index_pipeline.publish.daily_files import reissue
    from index_pipeline.store.store import Store

    target = Store(store)
    done, errors = restate_indices(
        data, target, reason, indices, redo_reviews, dry_run, echo_stderr
    )
    rows = [row | {"index_id": r.requested.id} for r in done for row in r.changed.to_pylist()]
    for row in rows:
        old, new = row["old_level"], row["new_level"]
        row["difference_bp"] = (new / old - 1) * 1e4 if old and new else None
    columns = ["date", "index_id", "variant", "old_level", "new_level", "difference_bp"]
    show(rows, output_format, columns)
    for restatement in done:
        index_id, days = restatement.requested.id, restatement.days
        what = f"{counted(len(days), 'day')} from {days[0]}" if days else "no day"
        echo_stderr(f"{index_id}: {what} {'would change' if dry_run else 'changed'}.")
        if days and not dry_run and (count := reissue(target, index_id, days[0])):
            echo_stderr(f"{index_id}: the files of {counted(count, 'day')} were issued again.")
    echo_findings([notice for restatement in done for notice in restatement.notices])
    if errors:
        echo_findings(errors, most=50)
        raise click.ClickException("Not every index could be restated, for the errors above.")
