"""reconcile and simulate."""

import datetime as dt
from pathlib import Path
from typing import Any, Literal

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import say, show, show_json


@main.command()
@options.store
@options.index
@click.option("--levels", type=options.FILE, help="Official levels or a fund's prices, by date.")
@click.option("--weights", type=options.FILE, help="Published weights, such as a fund's holdings.")
@click.option("--date", type=options.Day(), help="The close for --weights. By default the last.")
@options.variant
@click.option("--days", type=click.IntRange(1), default=10, help="The most days to look into.")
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
    their suspects; csv has the gap of every day, and json has both.
    """
    from index_pipeline.publish import official, reconciliation
    from index_pipeline.store.published import Published
    from index_pipeline.store.store import Store

    if (levels is None) == (weights is None):
        raise click.UsageError("Give either --levels or --weights.")
    published = Published.latest(Store(store), index)
    variant = published.variant(variant)
    if weights:
        theirs, dated = official.read_weights(
            weights, date or published.last_day, variant, date_order
        )
        day = date or dated or published.last_day
        rows = reconciliation.reconcile_weights(published, theirs, day, variant)
        show(rows, output_format)
        apart = sum(abs(row["difference_bp"]) for row in rows) / 2
        source = f"the file's weights of {dated}" if dated else "the file"
        say(f"\n{index} ({variant}) on {day} and {source} are {apart:,.1f} bp apart, one way.")
    elif levels:
        series = official.read_levels(levels, variant, date_order)
        result = reconciliation.reconcile_levels(published, series, variant, days)
        if output_format == "json":
            show_json(result)
        elif output_format == "csv":
            show(result["series"], "csv")
        else:
            _tell_gap(result, levels.name)


def _tell_gap(result: dict[str, Any], file: str) -> None:
    click.echo(
        "{index_id} ({variant}) against {file}, on {days:,} days from {first_day} to {last_day}.\n"
        "Both are rebased on the first day, when ours was {first_day_ratio:.6g} times the file's.\n"
        "\nGap on the last day  {last_gap_bp:+.2f} bp"
        "\nWidest gap           {widest_gap_bp:+.2f} bp on {widest_gap_date}".format(
            file=file, **result
        )
    )
    if result["tracking_error"] is not None:
        click.echo(
            "Tracking error       {tracking_error:.4%} a year "
            "({daily_deviation_bp:.2f} bp a day)".format(**result)
        )
    apart = f"returns differ by more than {result['threshold_bp']:.2f} bp"
    click.echo(
        f"\nDays on which the {apart}:" if result["gap_opened"] else f"\nOn no day do the {apart}."
    )
    for day in result["gap_opened"]:
        course = "the gap stays" if day["lasts"] else "it does not last"
        click.echo(f"\n  {day['date']}  {day['difference_bp']:+.2f} bp; {course}")
        suspects = day["suspects"]
        for suspect in suspects[:12] or ["No event and no single member explains it."]:
            click.echo(f"    {suspect}")
        if len(suspects) > 12:
            click.echo(f"    ... and {len(suspects) - 12} more")


@main.command()
@options.data
@click.option("--index", required=True, metavar="ID_OR_FILE", help="The original.")
@click.option(
    "--set",
    "changed",
    multiple=True,
    metavar="KEY=VALUE",
    help="A changed setting; may be repeated.",
)
@click.option(
    "--vary",
    "varied",
    multiple=True,
    metavar="KEY=A,B,...",
    help="A variation for each value; repeated, for each combination. Use ; if values have commas.",
)
@click.option(
    "--against", multiple=True, metavar="ID_OR_FILE", help="Another rulebook; may be repeated."
)
@click.option("--next-review", is_flag=True, help="Preview the next review on the last day's data.")
@click.option("--start", type=options.Day(), help="The first day.")
@click.option("--end", type=options.Day(), help="The last day.")
@click.option(
    "--store",
    type=options.FOLDER,
    help="A store that lends its parsed files, its acceptances and, for a preview, its members.",
)
@options.variant
@options.output_format
def simulate(
    data: Path,
    index: str,
    changed: tuple[str, ...],
    varied: tuple[str, ...],
    against: tuple[str, ...],
    next_review: bool,
    start: dt.date | None,
    end: dt.date | None,
    store: Path | None,
    variant: str | None,
    output_format: str,
) -> None:
    """Compare variations of a rulebook on the same data. Publishes nothing.

    \b
    simulate --data DIR --index ise_cloud --set weighting.cap=3%
    simulate --data DIR --index ise_cloud --vary picks.saas_only.fill_to=60,70,100
    simulate --data DIR --index ise_cloud --next-review
    """
    from index_pipeline.pipeline.choosing import choose, rulebooks_of
    from index_pipeline.publish import simulating
    from index_pipeline.rulebooks.loading import load
    from index_pipeline.store.published import Published
    from index_pipeline.store.store import Store

    lender = Store(store) if store else None
    head = lender.latest() if lender else None
    [original] = rulebooks_of(choose(data, head, [index]))
    variations = simulating.variations_of(original, changed, varied)
    variations |= {other: load(other, data) for other in against}
    if next_review and len(variations) > 1:
        raise click.UsageError("--next-review takes one rulebook, with or without --set.")
    with simulating.simulation(data, lender, [original, *variations.values()], say) as simulation:
        if next_review:
            rulebook = next(iter(variations.values()), original)
            published = None if start or end else Published.find(head, original.id)
            dates, rows = simulation.next_review(rulebook, published, start, end)
            show(rows, output_format)
            say(
                f"\nA preview of the review of {dates.review} (selection {dates.selection_date}, "
                f"fixing {dates.fixing_date}, effective {dates.effective_date}), with the last "
                "day's data for what is still to come."
            )
            return
        rows = simulation.compare(original, variations, start, end, variant)
    _tell_comparison(rows, output_format)
    for row in (row for row in rows if row.get("warnings")):
        say(f"{row['variation']}: warning {', '.join(row['warnings'])}")
    if failed := [row for row in rows if "error" in row]:
        raise click.ClickException(
            "\n".join(f"{row['variation']}: {row['error']}" for row in failed)
        )


def _tell_comparison(rows: list[dict[str, Any]], output_format: str) -> None:
    if output_format == "json":
        show_json(rows)
        return
    changes = ("added", "dropped")
    if output_format == "csv":
        lists = (*changes, "warnings")
        show([row | {key: " ".join(row.get(key, ())) for key in lists} for row in rows], "csv")
        return
    click.echo(f"From {rows[0]['first_day']} to {rows[0]['last_day']}\n")
    returns = ["total_return", "annual_return", "volatility", "max_drawdown", "tracking_error"]
    show(rows, "table", ["variation", *returns, "yearly_turnover"])
    click.echo("\nOn the last day; overlap is the average share of members in common\n")
    concentration = ["members", "top_weight", "top_10_weight", "effective_members", "overlap"]
    show(rows, "table", ["variation", *concentration])
    for row in rows[1:]:
        for key in changes:
            if names := row.get(key):
                more = f" and {len(names) - 12} more" if len(names) > 12 else ""
                click.echo(f"{row['variation']}: {key} {', '.join(names[:12])}{more}")
