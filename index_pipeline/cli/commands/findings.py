"""`index-pipeline findings`."""

from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import show
from index_pipeline.common.findings.display import outside_line, split_by_reach
from index_pipeline.common.findings.finding import FINDING_COLUMNS, as_row, by_impact

_TABLE_COLUMNS = ("severity", "index_id", "impact_bp", "name", "message")


@main.command()
@options.store
@click.option("--index", metavar="ID", help="List only this index's findings.")
@click.option("--all", "show_all", is_flag=True, help="Also list those that touch no index.")
@options.output_format
def findings(store: Path, index: str | None, show_all: bool, output_format: str) -> None:
    """List the errors and warnings that nobody has accepted, the largest impact first.

    The table only counts those that touch no index. csv and json have every row.
    """
    from index_pipeline.pipeline.open_findings import index_ids, open_findings
    from index_pipeline.pipeline.refused_load import refused_load
    from index_pipeline.store.store import Store
    from index_pipeline.store.stored_index import StoredIndex

    target = Store(store)
    refusal = None if index else refused_load(target)
    head = target.head() if refusal else target.latest()
    found = list(refusal.errors) if refusal else []
    if head:
        if index and index not in index_ids(head):
            StoredIndex.latest(target, index)  # raises, with a suggestion
        for owner in [index] if index else [*index_ids(head), None]:
            found += open_findings(head, owner)
    found = by_impact(found)
    if output_format != "table":
        show([as_row(finding) for finding in found], output_format, FINDING_COLUMNS)
        return
    shown, outside = (found, []) if show_all else split_by_reach(found)
    show([as_row(finding) for finding in shown], output_format, _TABLE_COLUMNS)
    if outside:
        click.echo(f"\n{outside_line(outside, 'findings --all')}")
