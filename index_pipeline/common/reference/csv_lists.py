"""Reads the lists that ship beside this module as CSV files."""

import csv
from pathlib import Path


def read_list(file_name: str) -> list[dict[str, str]]:
    """The rows of one list, each by column name."""
    with Path(__file__).with_name(file_name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def split_names(cell: str) -> tuple[str, ...]:
    """The names in a cell that holds any number of them, with | between."""
    return tuple(cell.split("|")) if cell else ()
