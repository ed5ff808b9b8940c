"""`index-pipeline explain`."""

import datetime as dt
from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import show, show_json


@main.command()
@options.store
@options.index
@options.date
@click.option("--security", metavar="ID", help="A security's id, ticker or ISIN.")
@options.variant
@options.output_format
def explain(
    store: Path,
    index: str,
    date: dt.date,
    security: str | None,
    variant: str | None,
    output_format: str,
) -> None:
    """Say why a security is in or out, or why the level and the divisor moved.

    json has the whole explanation; csv has its main table, the rules or the contributions.
    """
    from index_pipeline.analysis import explain_text
    from index_pipeline.analysis.explain import explain_day, explain_security
    from index_pipeline.store.store import Store
    from index_pipeline.store.stored_index import StoredIndex

    published = StoredIndex.latest(Store(store), index)
    if security is None:
        story = explain_day(published, date, variant)
        rows = story["contributions"]
    else:
        story = explain_security(published, date, security, variant)
        rows = [{"review": r["review"]} | rule for r in story["reviews"] for rule in r["rules"]]
    if output_format == "json":
        show_json(story)
    elif output_format == "csv":
        show(rows, "csv", () if rows else ["security_id"])
    else:
        click.echo(
            (explain_text.about_day if security is None else explain_text.about_security)(story)
        )
