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
    from index_pipeline.analysis.explain import as_document, explain_day, explain_security
    from index_pipeline.store.store import Store
    from index_pipeline.store.stored_index import StoredIndex

    stored_index = StoredIndex.latest(Store(store), index)
    if security is None:
        day = explain_day(stored_index, date, variant)
        document = as_document(day)
        rows = [vars(contribution) for contribution in day.contributions]
        text = explain_text.about_day(day)
    else:
        explanation = explain_security(stored_index, date, security, variant)
        document = as_document(explanation)
        rows = [
            {"review": review.review} | rule
            for review in explanation.reviews
            for rule in review.rules
        ]
        text = explain_text.about_security(explanation)
    if output_format == "json":
        show_json(document)
    elif output_format == "csv":
        show(rows, "csv", () if rows else ["security_id"])
    else:
        click.echo(text)
