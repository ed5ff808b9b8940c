"""`index-pipeline indices`."""

import datetime as dt
from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import show, show_json


@main.group(invoke_without_command=True)
@options.optional_data
@options.output_format
@click.pass_context
def indices(context: click.Context, data: Path | None, output_format: str) -> None:
    """List the indices: those built in, and those in the data folder's rulebooks/."""
    if context.invoked_subcommand:
        return
    from index_pipeline.rulebooks.loader import available, load

    rulebooks = [load(index_id, data).until(dt.date.today()) for index_id in available(data)]
    rows = [
        {
            "index_id": rulebook.id,
            "name": rulebook.latest_rules.name,
            "currency": rulebook.latest_rules.currency,
            "calendar": rulebook.latest_rules.calendar,
            "variants": " ".join(rulebook.variants),
            "base_date": rulebook.base_date,
        }
        for rulebook in rulebooks
    ]
    show(rows, output_format)


@indices.command("show")
@click.argument("index", metavar="ID_OR_FILE")
@options.optional_data
@click.option(
    "--yaml",
    "as_yaml",
    is_flag=True,
    help="Print it as one YAML file, merged with the rulebooks that it extends.",
)
@click.option(
    "--date",
    "day",
    type=options.Day(),
    help="The day whose rules are put in words, if there are amendments. By default today.",
)
@click.pass_context
def show_index(
    context: click.Context, index: str, data: Path | None, as_yaml: bool, day: dt.date | None
) -> None:
    """Print a rulebook in plain words, with the input columns that it needs."""
    import yaml

    from index_pipeline.rulebooks.describe import in_plain_words
    from index_pipeline.rulebooks.documents import STEP_RECORDS
    from index_pipeline.rulebooks.loader import load

    if not data and context.parent:  # --data may also stand before `show`
        data = context.parent.params["data"]
    rulebook = load(index, data)
    if as_yaml:
        written = {key: value for key, value in rulebook.document.items() if key != STEP_RECORDS}
        click.echo(yaml.safe_dump(written, sort_keys=False, default_flow_style=None))
    else:
        click.echo(in_plain_words(rulebook.until(day or dt.date.today())))


@indices.command()
def schema() -> None:
    """Print the JSON Schema of rulebooks, with which a text editor can complete and check keys."""
    from index_pipeline.rulebooks.json_schema import json_schema

    show_json(json_schema())
