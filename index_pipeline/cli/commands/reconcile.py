"""`index-pipeline reconcile`."""

import datetime as dt
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr, show, show_json
from index_pipeline.common.formatting import counted

if TYPE_CHECKING:
    from index_pipeline.analysis.reconcile import LevelReconciliation
    from index_pipeline.analysis.reconcile_weights import WeightReconciliation
    from index_pipeline.analysis.tracking_difference import TrackingDifference


@main.command()
@options.store
@options.index
@click.option("--levels", type=options.FILE, help="Official levels or a fund's prices, by date.")
@click.option("--column", metavar="HEADER", help="The column of --levels that has the levels.")
@click.option("--weights", type=options.FILE, help="Published weights, such as a fund's holdings.")
@click.option("--date", type=options.Day(), help="The close for --weights. By default the last.")
@click.option(
    "--lag",
    type=click.IntRange(0, 250),
    help="How many calculation days the dates of --weights are late. By default it is found.",
)
@click.option("--fee", type=options.Fraction(), help="A fund's stated fee a year, such as 0.6%.")
@click.option(
    "--tax",
    type=options.Fraction(),
    help="The part of its dividends that a fund loses. By default that of the net variant.",
)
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
    column: str | None,
    weights: Path | None,
    date: dt.date | None,
    lag: int | None,
    fee: float | None,
    tax: float | None,
    variant: str | None,
    days: int,
    date_order: Literal["day_first", "month_first"] | None,
    output_format: str,
) -> None:
    """Compare an index with official levels, a fund's prices or published weights.

    For levels it shows the gap, the tracking error and the days on which the gap opened, with
    possible causes. csv has the gap of every day, and json has both.

    With neither file, the official levels are those named ID.VARIANT in the table `series`.

    A fund's prices as --levels, with any of --fee, --tax and --weights, split its tracking
    difference into fee, tax, differences of weight and the rest.
    """
    from index_pipeline.analysis import official_files
    from index_pipeline.analysis.reconcile import reconcile_levels, required_series
    from index_pipeline.analysis.reconcile_weights import reconcile_weights
    from index_pipeline.analysis.tracking_difference import (
        Fund,
        tracking_difference,
        variant_for_a_fund,
    )
    from index_pipeline.store.store import Store
    from index_pipeline.store.stored_index import StoredIndex

    if not levels and (fee is not None or tax is not None):
        raise click.UsageError("--fee and --tax go with a fund's prices as --levels.")
    if date and (levels or not weights):
        raise click.UsageError("--date goes with --weights alone.")
    if column and not levels:
        raise click.UsageError("--column goes with --levels.")
    if lag is not None and not weights:
        raise click.UsageError("--lag goes with --weights.")
    stored_index = StoredIndex.latest(Store(store), index)

    if weights and not levels:
        variant = stored_index.variant(variant)
        file = official_files.read_weights(weights, variant, date_order)
        compared = reconcile_weights(stored_index, file, date, variant, lag)
        show([asdict(row) for row in compared.differences], output_format)
        for note in compared.notes:
            echo_stderr(note)
        _tell_distance(compared, f"{index} ({variant})", is_lag_given=lag is not None)
        return

    is_fund = weights or fee is not None or tax is not None
    if levels:
        variant = variant or (variant_for_a_fund(stored_index) if is_fund else None)
        variant, source = stored_index.variant(variant), levels.name
        official = official_files.read_levels(levels, variant, date_order, column)
    else:
        variant, official = required_series(stored_index, variant, "--levels or --weights")
        source = f"the series {index}.{variant}"
    result = reconcile_levels(stored_index, official, variant, days)
    split = None
    if is_fund:
        held = official_files.read_weights(weights, variant, date_order) if weights else None
        split = tracking_difference(stored_index, official, variant, Fund(fee, tax, held, lag))
    if output_format == "json":
        show_json(asdict(result) | ({"tracking_difference": asdict(split)} if split else {}))
    elif output_format == "csv":
        show([asdict(row) for row in result.series], "csv")
        if split:
            echo_stderr(_split_in_words(split))
    else:
        _tell_gap(result, source)
        if split:
            click.echo(_split_in_words(split))


def _split_in_words(split: "TrackingDifference") -> str:
    parts = {
        "Stated fee": split.fee_bp,
        "Tax on dividends": split.tax_bp,
        "Differences of weight": split.weights_bp,
        "The rest": split.rest_bp,
        "Tracking difference": split.difference_bp,
    }
    lines = [
        f"\nThe fund returned {split.fund_return:+.4%}, and the index {split.index_return:+.4%}.\n"
    ]
    for name, bp in parts.items():
        lines.append(f"  {name:<22}{'not known' if bp is None else f'{bp + 0.0:+,.2f} bp':>14}")
    return "\n".join([*lines, "", *split.notes])


def _tell_distance(result: "WeightReconciliation", index: str, is_lag_given: bool) -> None:
    source = f"the file's weights of {result.official_date}" if result.official_date else "the file"
    echo_stderr(
        f"\n{index} on {result.close} and {source} are {result.distance_bp:,.1f} bp apart, one way."
    )
    if result.lag and not is_lag_given:
        echo_stderr(
            f"The file fits best with its dates taken as {counted(result.lag, 'calculation day')} "
            "late. To compare the same days, give --lag 0."
        )


def _tell_gap(result: "LevelReconciliation", file: str) -> None:
    click.echo(
        "{index_id} ({variant}) against {file}, on {days:,} days from {first_day} to {last_day}.\n"
        "Both are rebased on the first day, when ours was {first_day_ratio:.6g} times theirs.\n"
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
