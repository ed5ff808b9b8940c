"""`index-pipeline restate`."""

import datetime as dt
from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_findings, echo_stderr, show
from index_pipeline.common.findings.finding import Severity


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
    from index_pipeline.publish.restatements import LEVEL_COLUMNS, finish_restatements
    from index_pipeline.store.store import Store

    target = Store(store)
    done, errors = restate_indices(
        data, target, reason, indices, redo_reviews, dry_run, echo_stderr, since, start
    )
    restated = finish_restatements(done, data, target, dry_run, echo_stderr)
    errors += [each for each in restated.findings if each.severity == Severity.ERROR]
    show(restated.levels, output_format, LEVEL_COLUMNS)
    echo_findings([each for each in restated.findings if each not in errors])
    if errors:
        echo_findings(errors, most=50)
        raise click.ClickException("Not every index could be restated, for the errors above.")
