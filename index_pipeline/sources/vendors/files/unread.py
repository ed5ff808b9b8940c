"""What a file has beside its known columns: some is known by its cells, and the rest is named."""

import re
from collections.abc import Callable, Collection, Iterable

from index_pipeline.common.formatting import some_of
from index_pipeline.common.reference.exchanges import EXCHANGES, exchange_code
from index_pipeline.common.reference.iso_codes import country_code, currency_code, major_unit
from index_pipeline.ingest.fault_log import shown
from index_pipeline.sources.vendors.files.grid import Download
from index_pipeline.sources.vendors.remarks import Remarks
from index_pipeline.sources.vendors.symbols import ISIN

_NUMBER = re.compile(r"\d[\d.,/%-]*")
# Codes such as ALL and TOP are words too, and no known exchange quotes in them.
_QUOTED_IN = {major_unit(exchange.currency) for exchange in EXCHANGES.values()}
_CURRENCY_TITLE = re.compile(
    r"(?i:currency(?: conversion| in)?|crncy|ccy|währung|devise|converted (?:to|into)|\bin|\()"
    r"\W*((?i:U\.?S\.? dollar|euro)|US?\$|[A-Z]{2}[A-Za-z]\b(?! [a-z]))"
)
_OF_OTHER_AMOUNTS = re.compile(
    r"report|fund\b|dividend|\bcap\b|capitali|turnover|volume|\bbase\b|financial|revenue|earning",
    re.IGNORECASE,
)
_KNOWN_BY_CELLS: dict[str, Callable[[str], object]] = {
    "isin": ISIN.fullmatch,
    "currency": lambda cell: major_unit(cell.upper()) in _QUOTED_IN,
    "country": country_code,
    "exchange": exchange_code,
}
# Such a column is not of the row's security as it is today, or --map has named it.
_OF_THE_INDEX = re.compile(r"index|fund|base|parent|next|prev|mapped to|div|report", re.IGNORECASE)
_SAMPLE_ROWS = 200
_MOST_COLUMNS_NAMED = 60


def name_unused(
    download: Download,
    header: int,
    rows: Collection[int],
    used: Collection[int],
    remarks: Remarks,
    unwanted: Collection[str] = (),
) -> None:
    """Name the columns and titles that are not read, and count the other rows.

    `unwanted` are the kinds of row that the reader has left out on purpose.
    """
    columns = [
        name or f"column {column + 1}"
        for column, name in enumerate(download.grid[header])
        if column not in used and any(download.cell(row, column) for row in rows)
    ]
    if columns:
        listed = some_of(dict.fromkeys(columns), _MOST_COLUMNS_NAMED)
        remarks.note(f"these columns are passed over: {listed}. --map can name one.")
    if titles := [shown(title) for title in download.titles(header)]:
        remarks.note(
            f"the lines above the header are read only for a symbol, a currency and a day: "
            f"{some_of(titles)}."
        )
    kept = set(rows)
    others = [row for row in download.filled_rows(header + 1) if row not in kept]
    # Further rows of labels may stand between the header and the first number.
    first = min(rows, default=0)
    others = [r for r in others if r > first or any(map(_NUMBER.fullmatch, download.grid[r]))]
    if others := [row + 1 for row in others if download.grid[row] != download.grid[header]]:
        what = f"are of {some_of(unwanted)}" if unwanted else "are notes or totals"
        remarks.note(
            f"{len(others):,} row(s) {what}, or have no value, and are left out: "
            f"row {some_of(others)}."
        )


def currency_in_titles(titles: Iterable[str]) -> str | None:
    """Find the closes' currency in a title such as `Converted to USD` or `Prices in GBp`."""
    for title in titles:
        for found in _CURRENCY_TITLE.finditer(title):
            # Only the few words before it say whose currency it is. A name may come earlier.
            subject = re.split(r"[.,;|] ", title[: found.start()])[-1].split()[-3:]
            code = "USD" if found[1].endswith("$") else currency_code(found[1])
            if major_unit(code) in _QUOTED_IN and not _OF_OTHER_AMOUNTS.search(" ".join(subject)):
                return code
    return None


def known_by_cells(download: Download, header: int, free: Iterable[int]) -> dict[str, int]:
    """Find exchanges, ISINs, currencies and countries under headers that are not known."""
    sample = range(header + 1, min(header + _SAMPLE_ROWS, len(download.grid)))
    rows = [row for row in sample if any(download.grid[row][1:])]
    found: dict[str, int] = {}
    for column in free:
        cells = list(filter(None, download.texts(column, rows)))
        if len(cells) <= len(rows) / 2 or _OF_THE_INDEX.search(download.cell(header, column)):
            continue
        for meaning, is_one in _KNOWN_BY_CELLS.items():
            if sum(map(bool, map(is_one, cells))) > 0.8 * len(cells):
                found.setdefault(meaning, column)
                break
    return found
