"""`index-pipeline demo`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr, show_run_summary
from index_pipeline.cli.terminal import quoted_for_shell

if TYPE_CHECKING:
    from index_pipeline.pipeline.run import RunReport
    from index_pipeline.store.store import Store


@main.command()
@click.option(
    "--store", type=options.FOLDER, default="demo-store", show_default=True, help="Where to write."
)
@options.output_format
def demo(store: Path, output_format: str) -> None:
    """Calculate all five indices on a fictional market, and write the report.

    The market's files go into the store's folder `demo-data`, and the report into `report`.
    """
    from index_pipeline.common.second_process import second_process
    from index_pipeline.store.store import Store

    began, data, target = time.monotonic(), store / "demo-data", Store(store)
    is_new = not target.head()
    if not is_new and not data.is_dir():
        raise click.ClickException(f"{store} is a store of other data. Choose another --store.")
    with second_process("index_pipeline.pipeline.run", is_new) as other:
        from index_pipeline.pipeline.run import run_indices
        from index_pipeline.sources.demo import write_market

        echo_stderr("Generating a fictional market")
        write_market(data)
        report = run_indices(data, target, progress=echo_stderr, second_process=other)
    _accept_what_is_expected(report, target)
    echo_stderr("Writing the report")
    from index_pipeline.publish.report import write_report

    # A first run has proved the whole history, so the report need not.
    verdicts = {each.index_id: each.verdict for each in report.outcomes} if is_new else None
    page = write_report(target, store / "report", fictional=True, verdicts=verdicts)
    show_run_summary(report, store, output_format, began)
    echo_stderr("The market is fictional, and these are not the providers' official levels.")
    places = f"--data {quoted_for_shell(str(data))} --store {quoted_for_shell(str(store))}"
    echo_stderr(f"Lineage: index-pipeline ui {places}")
    (click.echo if output_format == "table" else echo_stderr)(f"Report:  {page}")


def _accept_what_is_expected(report: "RunReport", store: "Store") -> None:
    """In real data each large fall and each halt is worth a look. Here no row can be missing."""
    from index_pipeline.common.findings.codes.members import MemberCode
    from index_pipeline.pipeline.accept import accept_findings
    from index_pipeline.store import warehouse

    expected = (MemberCode.UNUSUAL_MOVE, MemberCode.STALE_PRICE)
    known = {each.name for each in report.findings if each.code in expected}
    if known and not report.errors:
        accept_findings(store, sorted(known), "The fictional market lacks no row")
        for outcome in report.outcomes:
            outcome.findings = [each for each in outcome.findings if each.name not in known]
    warehouse.refresh(store)
