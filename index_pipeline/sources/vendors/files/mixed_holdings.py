"""Keeps the holdings of several days or indices from being added up as one set."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import groupby

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.formatting import some_of
from index_pipeline.sources.vendors.files.grid import Download
from index_pipeline.sources.vendors.files.holdings_dates import days_in_titles
from index_pipeline.sources.vendors.files.position_tables import (
    INDEX_COLUMNS,
    Position,
    PositionTable,
    whole_of,
)
from index_pipeline.sources.vendors.files.price_layouts import is_day
from index_pipeline.sources.vendors.refusal import Flags, Refusal
from index_pipeline.sources.vendors.remarks import Remarks

_OWNER = re.compile(r"(index|fund|etf|portfolio|basket)[ _]?(name|code|id|ticker)?", re.IGNORECASE)
# What one index's members are often sorted by.
_TRAIT = re.compile(
    "sector|industry|gics|icb|country|region|class|type|factor|float", re.IGNORECASE
)
_MOST_PROPOSED = 3  # of a column's indices, so that passing it over is shown too


def refuse_mixed(
    download: Download, table: PositionTable, positions: list[Position], remarks: Remarks
) -> None:
    """Look for a sign of several sets in a day's rows, unless their weights show them to be one."""
    shares = [each for each in positions if each.is_share]
    rows = [each.row for each in shares]
    counts = Counter((each.date, each.name) for each in shares)
    totals: Counter[object] = Counter()
    for each in positions:
        totals.update({each.date: each.weight or 0.0})
    # A hundred sets in fractions add up to a whole too, but then most rows are repeats.
    if all(map(whole_of, totals.values())) and len(counts) > len(shares) / 2:
        return
    above = days_in_titles(download, range(table.header))
    between = days_in_titles(download, sorted(set(range(rows[0], rows[-1])) - set(rows)))
    if "date" not in table.columns and (others := [day for day in between if day not in above]):
        raise PipelineError(
            f"has a further list, of {others[0]}. Give each day a file of its own, or give the "
            "file a column of dates."
        )
    headers = download.grid[table.header]
    again = [row for row in range(rows[0], rows[-1]) if download.grid[row] == headers]
    # A column of dates or of indices has told the lists apart.
    if again and not {"date", *INDEX_COLUMNS} & table.columns.keys():
        remarks.warn(
            f"the header comes again in row {again[0] + 1}, and all rows are taken for one list. "
            "If there are several, give each a file of its own and import it with --replace."
        )
    has_own_day = "date" in table.columns or bool(above)
    for column, header in enumerate(headers):
        if column not in table.columns.values():
            labels = _filled_down(download.texts(column, rows))
            _judge_column(header, labels, shares, has_own_day, remarks)
    if repeated := sorted({name for (_, name), count in counts.items() if count > 1}):
        remarks.warn(
            f"{len(repeated):,} member(s) have several rows of one day, which are added up as "
            f"lots: {some_of(repeated)}. If they are repeats, or of other days or indices, correct "
            "the file and import it again with --replace."
        )


def _judge_column(
    header: str, labels: list[str], shares: list[Position], has_own_day: bool, remarks: Remarks
) -> None:
    """Refuse a column that is not read, if it may say to which day or index each row belongs."""

    def parts(keys: Sequence[object]) -> bool:
        return len(set(zip(keys, labels, strict=True))) > len(set(keys))

    if not parts([each.date for each in shares]):
        return
    values = sorted(set(labels) - {""})
    are_days = all(is_day(value, serial=False) for value in values)
    parts_a_member = parts([(each.date, each.name) for each in shares])
    # Numbers differ from row to row, and so do the funds of a fund of funds.
    are_few = len(values) <= (len(labels) + 1) / 2
    problem = f"has {some_of(values)} in '{header}', and may list several days or indices"
    if are_days and has_own_day and not parts_a_member:
        remarks.warn(  # they may be the days on which the members joined, or last traded
            f"the file {problem}. All are taken for one day's holdings. Import it again with "
            f"--map '{header}=date', or else with --map '{header}='."
        )
    elif are_days or (are_few and (parts_a_member or _OWNER.fullmatch(header))):
        ways: list[Flags] = [("--map", f"{header}=date")]
        if not all(map(is_day, values)):
            ways = [("--map", f"{header}=index_id", "--index", v) for v in values[:_MOST_PROPOSED]]
        if not (are_days and parts_a_member):  # that is too seldom right to propose
            ways.append(("--map", f"{header}="))
        message = f"{problem}. Name that column with --map, or pass it over to add up all rows."
        raise Refusal(message, ways)
    elif are_few and _are_in_blocks(labels, shares) and not _TRAIT.search(header):
        remarks.warn(
            f"the file {problem}. All are taken for one index's holdings. Import it again with "
            f"--map '{header}=index_id' --replace, or else with --map '{header}='."
        )


def _are_in_blocks(labels: list[str], shares: list[Position]) -> bool:
    """Tell whether a day's rows of each label stand together, as lists that were joined do."""
    keys = [(each.date, label) for each, label in zip(shares, labels, strict=True)]
    # A column of notes is blank at first, and seems to have blocks once it is filled down.
    return all(labels) and len(list(groupby(keys))) == len(set(keys))


def _filled_down(cells: list[str]) -> list[str]:
    """A label may stand in the first row of its set alone."""
    labels = cells[:1]
    for cell in cells[1:]:
        labels.append(cell or labels[-1])
    return labels
