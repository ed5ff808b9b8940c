"""Turns the cells of a price history into typed rows, by the conventions of its layout."""

import datetime as dt
import itertools
import re
from collections.abc import Sequence
from zoneinfo import ZoneInfo

from index_pipeline.common.arrow import Row
from index_pipeline.common.reference.exchanges import Exchange, calendar_type
from index_pipeline.common.schema.table import Column, Table
from index_pipeline.ingest.settings import DateOrder
from index_pipeline.sources.vendors.files.grid import Download, number_in
from index_pipeline.sources.vendors.files.known_layouts import VendorLayout
from index_pipeline.sources.vendors.files.price_fields import PriceField
from index_pipeline.sources.vendors.files.price_rows import PriceSeries, is_blank

_IN_UTC = re.compile(r"[\d-]{10}[ T][\d:.]+(Z|\+00:?00)")
_NANOSECONDS = 10**9

# These only serve to find actions and units. Where one has no number, that day cannot be checked.
_EVIDENCE = (
    PriceField.ADJUSTED_CLOSE,
    PriceField.SPLIT_ADJUSTED_CLOSE,
    PriceField.CUMULATIVE_SPLIT,
    PriceField.TOTAL_RETURN,
    PriceField.RETURN_FACTOR,
    PriceField.HIGH,
    PriceField.LOW,
    PriceField.PREVIOUS_CLOSE,
    PriceField.CHANGE,
    PriceField.PRICE_RETURN,
    PriceField.TRADED_VALUE,
    PriceField.EXIT_RETURN,
    PriceField.EXIT_PRICE,
)
PAYMENTS = (
    PriceField.DIVIDEND,
    PriceField.SPECIAL_DIVIDEND,
    PriceField.OTHER_PAYMENT,
    PriceField.TOTAL_DIVIDEND,
)
_COUNTS = {PriceField.VOLUME, PriceField.SHARES}
_QUOTES = Table(
    "quotes",
    "A vendor's daily history.",
    ("date",),
    (
        Column("date", "date", "The trading day.", required=True),
        Column("close", "number", "The close.", bound="positive"),
        Column("volume", "number", "Shares traded.", bound="non_negative"),
        *(Column(name.value, "number", "Per share.", bound="non_negative") for name in PAYMENTS),
        Column("split", "number", "New shares per old; 0 or 1 for none.", bound="non_negative"),
        Column(PriceField.EXTRA_SHARES.value, "number", "New shares per old, less one."),
        Column(PriceField.SHARES.value, "number", "Shares outstanding."),
        Column(PriceField.DIVIDEND_CURRENCY.value, "text", "The dividend's currency."),
        Column(PriceField.DISTRIBUTION_CODE.value, "text", "What kind of payment it is."),
        Column(PriceField.EXIT_MARK.value, "text", "Whether the listing ends."),
        *(Column(name.value, "number", "Shows the vendor's adjustments.") for name in _EVIDENCE),
    ),
)

Cells = dict[str, list[str]]  # by PriceField


def typed_rows(
    download: Download,
    header: int,
    layout: VendorLayout,
    all_series: Sequence[PriceSeries],
    exchanges: Sequence[Exchange | None],
) -> list[list[Row]]:
    """Parse each series: first its rows of prices, then its rows of actions.

    All are parsed together, so that the whole file decides the date order and the decimal mark.
    """
    parts = [_cells(layout, *each) for each in zip(all_series, exchanges, strict=True)]
    counts = [len(part[PriceField.DATE]) for part in parts]
    columns: Cells = {str(name): [] for part in parts for name in part}
    for part, count in zip(parts, counts, strict=True):
        for name, column in columns.items():
            column += part.get(name, [""] * count)
    places = [row for series in all_series for row in (*series.rows, *series.action_rows)]
    order: DateOrder | None = None
    if layout.month_first and _can_be_month_first(columns[PriceField.DATE]):
        order = "month_first"
    first = all_series[0].columns
    units = {name: download.cell(header, first[name]) for name in first.keys() & _COUNTS}
    typed = iter(download.typed(_QUOTES, columns, places, order, units) if places else [])
    return [list(itertools.islice(typed, count)) for count in counts]


def _cells(layout: VendorLayout, series: PriceSeries, exchange: Exchange | None) -> Cells:
    cells = {
        name: series.download.texts(column, series.rows)
        for name, column in series.columns.items()
        if name in _QUOTES.by_name
    }
    if series.action_rows:
        cells.setdefault(PriceField.DIVIDEND, [""] * len(series.rows))
        cells.setdefault(PriceField.SPLIT, [""] * len(series.rows))
    for row, (meaning, text) in series.action_rows.items():
        filled: dict[str, str] = {PriceField.DATE: series.cell(row, PriceField.DATE), meaning: text}
        for name, column in cells.items():
            column.append(filled.get(name, ""))

    for name in cells.keys() - {PriceField.DATE}:
        cells[name] = ["" if is_blank(cell) else cell for cell in cells[name]]
    for name in cells.keys() & set(_EVIDENCE):
        cells[name] = [number_in(cell) for cell in cells[name]]
    if PriceField.SPLIT in cells:
        cells[PriceField.SPLIT] = [_ratio(cell) for cell in cells[PriceField.SPLIT]]
    if layout.negative_is_midpoint:
        _read_signs_as_marks(cells)
    if layout.nanoseconds_in:
        zone = ZoneInfo(layout.nanoseconds_in)
        cells[PriceField.DATE] = [_day_at(cell, zone) for cell in cells[PriceField.DATE]]
    cells[PriceField.DATE] = _local_days(cells[PriceField.DATE], exchange)
    return cells


def _read_signs_as_marks(cells: Cells) -> None:
    """CRSP has a negative price for a midpoint, a zero for none, and -99 for no other number."""
    for name in cells.keys() & {PriceField.CLOSE, PriceField.EXIT_PRICE}:
        prices = [cell.removeprefix("-") for cell in cells[name]]
        cells[name] = ["" if re.fullmatch(r"[0.]+", cell) else cell for cell in prices]
    for name in cells.keys() & {PriceField.VOLUME, *PAYMENTS}:
        cells[name] = ["" if cell.startswith("-") else cell for cell in cells[name]]
    for name in cells.keys() & set(_EVIDENCE):
        cells[name] = ["" if re.match(r"-\d\d", cell) else cell for cell in cells[name]]


def _ratio(cell: str) -> str:
    """Yahoo writes a split as new:old, and EODHD as new/old."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?[:/] ?(\d*[1-9]\d*(?:\.\d+)?)", cell)
    return f"{float(match[1]) / float(match[2]):.15e}" if match else cell


def _day_at(nanoseconds: str, zone: ZoneInfo) -> str:
    if not re.fullmatch(r"\d{18,19}", nanoseconds):
        return nanoseconds  # the reader names the row
    return str(dt.datetime.fromtimestamp(int(nanoseconds) // _NANOSECONDS, zone).date())


def _local_days(dates: list[str], exchange: Exchange | None) -> list[str]:
    """yfinance stamps a day with its local midnight, which in UTC is the day before in the east."""
    if not exchange or not dates or not all(_IN_UTC.fullmatch(date) for date in dates):
        return dates
    zone = calendar_type(exchange.calendar).tz
    try:
        local = [dt.datetime.fromisoformat(date).astimezone(zone) for date in dates]
    except (ValueError, OverflowError):
        return dates  # the reader names the row
    if any(moment.time() != dt.time() for moment in local):
        return dates
    return [str(midnight) for midnight in local]


def _can_be_month_first(dates: list[str]) -> bool:
    """Nasdaq.com writes the month first, unless a spreadsheet has saved the file since."""
    return all(re.fullmatch(r"(0\d|1[0-2])/\d\d/\d{4}", date) for date in dates)
