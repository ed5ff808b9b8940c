"""Finds the moment at which a file's holdings are in force, from all that it says of that."""

import re
from collections.abc import Iterable

from index_pipeline.common.reference.terms import Moment
from index_pipeline.ingest.parsing.dates import is_date, possible_days
from index_pipeline.sources.vendors.files.grid import Download
from index_pipeline.sources.vendors.files.position_tables import PositionTable
from index_pipeline.sources.vendors.files.price_layouts import is_day
from index_pipeline.sources.vendors.refusal import Refusal, either
from index_pipeline.sources.vendors.remarks import Remarks

_AS_OF = re.compile(r"(?:as of|as at|position per|stand|^date)[: ]*(.*)", re.IGNORECASE)
_DATE_IN_NAME = re.compile(r"(?<!\d)(?:19|20)\d\d-?[01]\d-?[0-3]\d(?!\d)")
_LIKE_OPENING = re.compile(r"(?<![a-z])(open|opening|sod|adj|pro.?forma)(?![a-z])")
_FILE_NAME = "the file's name"


def day_of_file(
    download: Download, table: PositionTable, rows: list[int], remarks: Remarks
) -> str | None:
    """Find the holdings' day, as text; None if each row has its own.

    `--date` goes first, then a column of dates, a title, a date under any other header, and the
    file's name.
    """
    header, columns = table
    stated: dict[str, str] = {}  # by where it stands, the best first
    if "date" in columns:
        own_days = set(download.texts(columns["date"], rows)) - {""}
        if len(own_days) != 1 or download.options.date:
            return None
        stated[f"the column '{download.cell(header, columns['date'])}'"] = own_days.pop()
    if titled := days_in_titles(download, range(header)):
        stated["the title"] = titled[0]
    is_plain = bool(stated)
    for column, name in enumerate(() if is_plain else download.grid[header]):
        days = set(download.texts(column, rows))
        if column not in columns.values() and len(days) == 1 and is_day(min(days), serial=False):
            stated[f"the column '{name}'"] = min(days)
    if download.options.date:
        return str(download.options.date)
    if len(in_name := _DATE_IN_NAME.findall(download.path.name)) == 1:
        stated[_FILE_NAME] = in_name[0]
    if not stated:
        message = "does not say of which day its holdings are. Pass --date YYYY-MM-DD."
        raise Refusal(message, [("--date", "YYYY-MM-DD")])
    (source, day), *others = stated.items()
    meant = set(possible_days(day).values())
    differing = {s: d for s, d in others if meant.isdisjoint(possible_days(d).values())}
    words = f"the holdings' day is taken from {source}, {day}"
    words += "".join(f", though {other} has {text}" for other, text in differing.items())
    words += ". If it is another, pass --date."
    # A file is often named for the day on which it is sent.
    if is_plain and differing.keys() <= {_FILE_NAME}:
        if differing:
            remarks.note(words)
    elif differing or (source != _FILE_NAME and not others):
        remarks.warn(words)
    else:
        remarks.note(words)
    return None if "date" in columns else day


def days_in_titles(download: Download, rows: Iterable[int]) -> list[str]:
    """List the days that some rows state in words such as `As of`."""
    days = []
    for row in rows:
        filled = [cell for cell in download.grid[row] if cell]
        for cell, following in zip(filled, [*filled[1:], ""], strict=False):
            if (as_of := _AS_OF.search(cell)) and is_date(as_of[1] or following):
                days.append(as_of[1] or following)
    return days


def moment_of(download: Download, header: int, columns: dict[str, int], remarks: Remarks) -> Moment:
    """Tell whether the holdings are those of their day's open, and ask if they may be."""
    if download.options.holdings_at:
        return download.options.holdings_at
    date_header = download.cell(header, columns["date"]) if "date" in columns else ""
    is_titled_so = re.search(r"opening|pro.?forma", " ".join(download.titles(header)), re.I)
    is_named_so = _LIKE_OPENING.search(download.path.name.lower())
    if "effective" in date_header.lower() or is_named_so or is_titled_so:
        raise Refusal(
            "may be an opening file, whose holdings take effect a day before a closing file's. "
            "Pass --holdings-at open or --holdings-at close.",
            either("--holdings-at", ("open", "close")),
        )
    remarks.note(
        "the holdings are taken to be in force after the close of their day. On the day of a "
        "rebalance, a provider's closing file still has the old ones: import its opening file for "
        "the next day instead, with --holdings-at open."
    )
    return Moment.CLOSE
