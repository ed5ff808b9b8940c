"""Options that several commands share."""

import datetime as dt
from pathlib import Path
from typing import Any

import click

from index_pipeline.common.dates import FIRST_YEAR, LAST_YEAR
from index_pipeline.common.reference.terms import Variant


class Day(click.ParamType):
    """An option's value that is an ISO date."""

    name = "date"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> dt.date:
        """Parse the date, or fail with a usage message."""
        try:
            day = value if isinstance(value, dt.date) else dt.date.fromisoformat(value)
        except ValueError:
            self.fail(f"'{value}' is not a date like 2024-03-15.", param, ctx)
        if not FIRST_YEAR <= day.year <= LAST_YEAR:
            self.fail(f"{day} is outside the years {FIRST_YEAR} to {LAST_YEAR}.", param, ctx)
        return day


class Fraction(click.ParamType):
    """An option's value that is written like 0.6% or 0.006."""

    name = "fraction"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        """Parse the number, or fail with a usage message."""
        from index_pipeline.rulebooks.vocabulary import parse_number

        try:
            return parse_number(str(value))
        except ValueError:
            self.fail(f"'{value}' is not a number like 0.6% or 0.006.", param, ctx)


FOLDER = click.Path(file_okay=False, path_type=Path)
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)

data = click.option(
    "--data",
    type=FOLDER,
    required=True,
    envvar="INDEX_PIPELINE_DATA",
    show_envvar=True,
    help="The data folder.",
)
data_to_fill = click.option(
    "--data",
    type=FOLDER,
    required=True,
    metavar="DIR",
    envvar="INDEX_PIPELINE_DATA",
    help="The data folder. It is created if it does not exist.",
)
optional_data = click.option(
    "--data", type=FOLDER, help="A data folder, for its rulebooks and holidays."
)
store = click.option(
    "--store",
    type=FOLDER,
    required=True,
    envvar="INDEX_PIPELINE_STORE",
    show_envvar=True,
    help="The store's folder.",
)
index = click.option("--index", required=True, metavar="ID", help="The index.")
stored_indices = click.option(
    "--index", "indices", multiple=True, metavar="ID", help="By default every index."
)
date = click.option("--date", type=Day(), required=True, help="The calculation day.")
first_close = click.option(
    "--from", "start", type=Day(), help="The close that the period runs from. By default the first."
)
last_close = click.option(
    "--to", "end", type=Day(), help="The close that it ends with. By default the last."
)
against = click.option(
    "--against",
    metavar="NAME",
    help="A benchmark: a name in the table `series`, or an index's variant like woods.gross.",
)
variant = click.option(
    "--variant",
    type=click.Choice([variant.value for variant in Variant]),
    help="The return variant. By default the first of these that the index has.",
)
output_format = click.option(
    "--format",
    "output_format",
    type=click.Choice(["table", "csv", "json"]),
    default="table",
    help="How to print the result. csv and json have full precision.",
)


def indices(default: str = "every index that the data suit") -> Any:
    """Make the repeatable --index option. `default` says what happens without it."""
    return click.option(
        "--index",
        "indices",
        multiple=True,
        metavar="ID_OR_FILE",
        help=f"An index id or a rulebook file; may be repeated. By default {default}.",
    )


reason = click.option("--reason", required=True, help="Why. It is recorded with user and time.")
