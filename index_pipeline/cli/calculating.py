"""run, check and demo."""

import datetime as dt
import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import say, say_findings, show
from index_pipeline.findings import FINDING_COLUMNS, as_row
from index_pipeline.text_tables import counted

if TYPE_CHECKING:
    from index_pipeline.pipeline.running import Report

_ALL = "every index that the data suit"


@main.command()
@options.data
@options.store
@options.indices(_ALL)
@click.option(
    "--start",
    type=options.Day(),
    help="The first day, on which every variant has its base value. By default the base date, "
    "or the first review that the data cover.",
)
@click.option("--end", type=options.Day(), help="The last day. By default the last with prices.")
@options.output_format
def run(
    data: Path,
    store: Path,
    indices: tuple[str, ...],
    start: dt.date | None,
    end: dt.date | None,
    output_format: str,
) -> None:
    """Load, check, review and calculate, and publish to the store.

    On a store with history it goes on from the last stored day. Published days never change here:
    if their inputs have, it says which are affected, and `restate` corrects them.
    """
    from index_pipeline.pipeline import running
    from index_pipeline.store.store import Store

    began = time.monotonic()
    report = running.run(data, Store(store), indices, start, end, say)
    _summarise(report, store, output_format, began)


def _summarise(report: "Report", store: Path, output_format: str, began: float) -> None:
    from index_pipeline.pipeline.assessing import ACCEPTABLE
    from index_pipeline.pipeline.running import summary
    from index_pipeline.store.store import Store

    # Why an index is skipped is told when others begin, and not again every evening.
    if any(outcome.notes or outcome.errors for outcome in report.outcomes if not outcome.skipped):
        for note in (note for outcome in report.outcomes for note in outcome.notes):
            say(note)
    say_findings([finding for finding in report.findings if finding.severity == "warning"])
    say_findings(report.errors, most=50)
    show(summary(report, Store(store)), output_format)
    if names := [error.name for error in report.errors if error.code in ACCEPTABLE]:
        say(
            "\nIf the data are right, accept the finding and run again:\n"
            f"  index-pipeline accept --store {store} {names[0]} --reason ..."
        )
    if stopped := [outcome.index_id for outcome in report.outcomes if outcome.errors]:
        raise click.ClickException(f"{', '.join(stopped)} stopped, for the errors above.")
    say(f"\nDone in {time.monotonic() - began:.1f} s. The store is {store}.")


@main.command()
@options.data
@options.indices(_ALL)
@click.option("--start", type=options.Day(), help="The first day of the trial calculation.")
@click.option("--store", type=options.FOLDER, help="Leave out what was accepted in this store.")
@click.option("--all", "show_all", is_flag=True, help="List every finding, not 10 of each kind.")
@options.output_format
def check(
    data: Path,
    indices: tuple[str, ...],
    start: dt.date | None,
    store: Path | None,
    show_all: bool,
    output_format: str,
) -> None:
    """List every fault in the data. Writes nothing.

    The indices are calculated on trial, since some faults matter only in a member.
    """
    from index_pipeline.findings import describe
    from index_pipeline.pipeline import running
    from index_pipeline.store.store import Store

    report = running.check(data, indices, start, Store(store).latest() if store else None, say)
    findings, errors = report.findings, report.errors
    for note in (note for outcome in report.outcomes if outcome.skipped for note in outcome.notes):
        say(note)
    if output_format != "table":
        show([as_row(finding) for finding in findings], output_format, FINDING_COLUMNS)
    elif findings:
        warnings = [finding for finding in findings if finding.severity == "warning"]
        parts = (
            describe(warnings, None if show_all else 10),
            describe(errors, None if show_all else 200),
        )
        click.echo("\n" + "\n".join(filter(None, parts)) + "\n")
    tried = ", ".join(outcome.index_id for outcome in report.outcomes if not outcome.skipped)
    counts = (
        f"{counted(len(errors), 'error')} and {counted(len(findings) - len(errors), 'warning')}. "
    )
    counts += f"Tried: {tried}." if tried else "No index was tried, so no member was checked."
    if errors:
        raise click.ClickException(counts)
    say(counts)


@main.command()
@click.option(
    "--store", type=options.FOLDER, default="demo-store", show_default=True, help="Where to write."
)
@options.output_format
def demo(store: Path, output_format: str) -> None:
    """Calculate all five indices on a fictional market, and write the report.

    The market's files go into the store's folder `demo-data`, and the report into `report`.
    """
    from index_pipeline.demo import write_market
    from index_pipeline.pipeline import running
    from index_pipeline.publish.report import write_report
    from index_pipeline.store.store import Store

    began, data, target = time.monotonic(), store / "demo-data", Store(store)
    if target.head() and not data.is_dir():
        raise click.ClickException(f"{store} is a store of other data. Choose another --store.")
    say("Generating a fictional market")
    write_market(data)
    report = running.run(data, target, progress=say)
    say("Writing the report")
    page = write_report(target, store / "report", fictional=True)
    _summarise(report, store, output_format, began)
    say("The market is fictional, and these are not the providers' official levels.")
    say(f"Lineage: index-pipeline ui --data {data} --store {store}")
    (click.echo if output_format == "table" else say)(f"Report:  {page}")
