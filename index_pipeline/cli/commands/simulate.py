"""`index-pipeline simulate`."""

import datetime as dt
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr, show, show_json
from index_pipeline.common.formatting import some_of

# With fewer, a second process saves less time than it takes to start.
_MANY_VARIATIONS = 20


@main.command()
@options.data
@click.option("--index", required=True, metavar="ID_OR_FILE", help="The rulebook to vary.")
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
@click.option("--levels", is_flag=True, help="Print each variation's levels, and not its figures.")
@click.option("--start", type=options.Day(), help="The first day.")
@click.option("--end", type=options.Day(), help="The last day.")
@click.option(
    "--store",
    type=options.FOLDER,
    help="A store whose parsed files are reused and whose accepted findings count here too. "
    "--next-review starts from its members.",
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
    levels: bool,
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
    simulate --data DIR --index FILE --vary weighting.stages.0.cap.to=8%,9% --levels
    simulate --data DIR --index ise_cloud --next-review
    """
    from index_pipeline.analysis.simulate import FailedVariation, Simulation
    from index_pipeline.common.second_process import second_process
    from index_pipeline.rulebooks.loader import load
    from index_pipeline.store.store import Store

    if levels and next_review:
        raise click.UsageError("Give either --levels or --next-review.")
    simulation = Simulation(data, Store(store) if store else None, index, echo_stderr)
    simulation.vary(changed, map(_settings_in, varied))
    simulation.variations |= {other: load(other, data) for other in against}
    if next_review:
        if len(simulation.variations) > 1:
            raise click.UsageError("--next-review takes one rulebook, with or without --set.")
        dates, changes, warnings = simulation.next_review(start, end)
        show([asdict(change) for change in changes], output_format)
        echo_stderr(
            f"\nA preview of the review of {dates.review} (selection {dates.selection_date}, "
            f"fixing {dates.fixing_date}, effective {dates.effective_date}), with the last "
            "day's data for what is still to come."
        )
        for warning in warnings:
            echo_stderr(f"warning: {warning}")
        return
    is_long = len(simulation.variations) >= _MANY_VARIATIONS
    with second_process("index_pipeline.analysis.simulate", is_long) as other:
        results = simulation.compare(start, end, variant, other)
    if levels:
        show(simulation.levels(), output_format)
    else:
        _tell_comparison([asdict(result) for result in results], output_format)
    failures = []
    for result in results:
        if isinstance(result, FailedVariation):
            failures.append(f"{result.variation}: {result.error}")
        elif result.warnings:
            echo_stderr(f"{result.variation}: warning {', '.join(result.warnings)}")
    if failures:
        raise click.ClickException("\n".join(failures))


def _settings_in(axis: str) -> list[str]:
    path, _, values = axis.partition("=")
    return [f"{path}={value.strip()}" for value in values.split(";" if ";" in values else ",")]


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
    if rows[0]["members"] is None:  # a derived index
        show(rows, "table", ["variation", *returns])
        return
    show(rows, "table", ["variation", *returns, "yearly_turnover"])
    click.echo("\nOn the last day; overlap is the average share of members in common\n")
    concentration = ["members", "top_weight", "top_10_weight", "effective_members", "overlap"]
    show(rows, "table", ["variation", *concentration])
    for row in rows[1:]:
        for key in changes:
            if names := row.get(key):
                click.echo(f"{row['variation']}: {key} {some_of(names, 12)}")
