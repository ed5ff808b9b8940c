"""`index-pipeline reconcile`."""

import datetime as dt
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr, show, show_json

if TYPE_CHECKING:
    from index_pipeline.analysis.reconcile import LevelReconciliation


@main.command()
@options.store
@options.index
@click.option("--levels", type=options.FILE, help="Official levels or a fund's prices, by date.")
@click.option("--weights", type=options.FILE, help="Published weights, such as a fund's holdings.")
@click.option("--date", type=options.Day(), help="The close for --weights. By default the last.")
@options.variant
@click.option(
    "--days", type=click.IntRange(1), default=10, help="How many days to list with possible causes."
)
@click.option(
    "--date-order",
    type=click.Choice(["day_first", "month_first"]),
    help="For a file whose dates can be read both ways.",
)
@options.output_format
def reconcile(
    store: Path,
    index: str,
    levels: Path | None,
    weights: Path | None,
    date: dt.date | None,
    variant: str | None,
    days: int,
    date_order: Literal["day_first", "month_first"] | None,
    output_format: str,
) -> None:
    """Compare an index with official levels, a fund's prices or published weights.

    For levels it shows the gap, the tracking error and the days on which the gap opened, with
    possible causes. csv has the gap of every day, and json has both.
    """
    from index_pipeline.analysis import official_files
    from index_pipeline.analysis.reconcile import reconcile_levels, reconcile_weights
    from index_pipeline.store.store import Store
    from index_pipeline.store.stored_index import StoredIndex

    if (levels is None) == (weights is None):
        raise click.UsageError("Give either --levels or --weights.")
    stored_index = StoredIndex.latest(Store(store), index)
    variant = stored_index.variant(variant)
    if weights:
        theirs, dated = official_files.read_weights(
            weights, date or stored_index.last_day, variant, date_order
        )
        day = date or dated or stored_index.last_day
        rows = reconcile_weights(stored_index, theirs, day, variant)
        show([asdict(row) for row in rows], output_format)
        apart = sum(abs(row.difference_bp) for row in rows) / 2
        source = f"the file's weights of {dated}" if dated else "the file"
        echo_stderr(
            f"\n{index} ({variant}) on {day} and {source} are {apart:,.1f} bp apart, one way."
        )
    elif levels:
        series = official_files.read_levels(levels, variant, date_order)
        result = reconcile_levels(stored_index, series, variant, days)
        if output_format == "json":
            show_json(asdict(result))
        elif output_format == "csv":
            show([asdict(row) for row in result.series], "csv")
        else:
            _tell_gap(result, levels.name)


def _tell_gap(result: "LevelReconciliation", file: str) -> None:
    click.echo(
        "{index_id} ({variant}) against {file}, on {days:,} days from {first_day} to {last_day}.\n"
        "Both are rebased on the first day, when ours was {first_day_ratio:.6g} times the file's.\n"
        "\nGap on the last day  {last_gap_bp:+.2f} bp"
        "\nWidest gap           {widest_gap_bp:+.2f} bp on {widest_gap_date}".format(
            file=file, **vars(result)
        )
    )
    if result.tracking_error is not None:
        click.echo(
            "Tracking error       {tracking_error:.4%} a year "
            "({daily_deviation_bp:.2f} bp a day)".format(**vars(result))
        )
    apart = f"returns differ by more than {result.threshold_bp:.2f} bp"
    click.echo(
        f"\nDays on which the {apart}:" if result.gap_opened else f"\nOn no day do the {apart}."
    )
    for day in result.gap_opened:
        course = "the gap stays" if day.lasts else "it does not last"
        click.echo(f"\n  {day.date}  {day.difference_bp:+.2f} bp; {course}")
        suspects = day.suspects
        for suspect in suspects[:12] or ["No event and no single member explains it."]:
            click.echo(f"    {suspect}")
        if len(suspects) > 12:
            click.echo(f"    ... and {len(suspects) - 12} more")
