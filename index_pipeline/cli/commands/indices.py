"""`index-pipeline indices`."""

from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import show, show_json


@main.group(invoke_without_command=True)
@options.optional_data
@options.output_format
@click.pass_context
def indices(context: click.Context, data: Path | None, output_format: str) -> None:
    """List the rulebooks, or show one in plain words."""
    if context.invoked_subcommand:
        return
    from index_pipeline.rulebooks.loader import available, load

    rulebooks = [load(index_id, data) for index_id in available(data)]
    rows = [
        {
            "index_id": book.id,
            "name": book.latest_rules.name,
            "currency": book.latest_rules.currency,
            "calendar": book.latest_rules.calendar,
            "variants": " ".join(book.variants),
            "base_date": book.base_date,
        }
        for book in rulebooks
    ]
    show(rows, output_format)


@indices.command("show")
@click.argument("index", metavar="ID_OR_FILE")
@options.optional_data
@click.option("--yaml", "as_yaml", is_flag=True, help="Print it as one self-contained YAML file.")
@click.pass_context
def show_index(context: click.Context, index: str, data: Path | None, as_yaml: bool) -> None:
    """Print a rulebook in plain words, with the input columns that it needs."""
    import yaml

    from index_pipeline.rulebooks.describe import in_plain_words
    from index_pipeline.rulebooks.loader import load

    rulebook = load(index, data or (context.parent.params["data"] if context.parent else None))
    if as_yaml:
        click.echo(yaml.safe_dump(rulebook.document, sort_keys=False, default_flow_style=None))
    else:
        click.echo(in_plain_words(rulebook))


@indices.command()
def schema() -> None:
    """Print the JSON Schema of rulebooks, for editors."""
    from index_pipeline.rulebooks.json_schema import json_schema

    show_json(json_schema())
