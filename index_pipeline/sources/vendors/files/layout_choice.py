"""Decides whose layout a price history has, and names the columns that it leaves in doubt."""

import re

import numpy as np

from index_pipeline.ingest.formats.sheet import TYPED_NUMBER_SUFFIX
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.ingest.parsing.cells import NANS
from index_pipeline.sources.vendors.files.grid import Download
from index_pipeline.sources.vendors.files.known_layouts import (
    UNKNOWN_LAYOUT,
    Clue,
    VendorLayout,
    is_among,
    layouts,
)
from index_pipeline.sources.vendors.files.price_fields import VAGUE_CLOSES, PriceField, parse_header
from index_pipeline.sources.vendors.files.price_layouts import PriceGrid
from index_pipeline.sources.vendors.files.price_rows import PriceSeries, is_blank
from index_pipeline.sources.vendors.refusal import Refusal, either
from index_pipeline.sources.vendors.symbols import BLOOMBERG_TICKER, is_stooq_name

_SAMPLE_ROWS = 200
_LIKE_AN_ACTION = re.compile(
    r"div|dvd|split|distribut|capitalgain|bonus|rights|spinoff|factor|action|event|cash|ratio$"
)
_LIKE_A_STATISTIC = re.compile(r"yield|yld|transaction|(pe|pb|sharpe|turnover)ratio")
_NO_ACTION = re.compile(r"[01]?([.,]0*)?|false|no", re.IGNORECASE)


def choose_layout(download: Download, prices: PriceGrid) -> VendorLayout:
    """Find the declared layout that a file has, or else the unknown one."""
    if prices.layout:
        return prices.layout
    names = {header.name for header in prices.fields}
    clues = {None, *_clues(download, prices)}
    for layout in layouts():
        is_spelled = set(layout.spelled_exactly) <= set(download.grid[prices.header])
        if not layout.fields and layout.clue in clues and is_spelled and layout.fits(names):
            return layout
    return UNKNOWN_LAYOUT


def refuse_rival_closes(download: Download, prices: PriceGrid, series: PriceSeries) -> None:
    """Ask which column is the close, where two such as `Last` and `Price` could be and differ."""
    close = series.columns.get(PriceField.CLOSE)
    if close is None or download.options.column or not prices.fields:
        return
    if prices.fields[close].name not in VAGUE_CLOSES:
        return
    for column, header in series.unused_columns.items():
        name = parse_header(header).name
        is_rival = name in VAGUE_CLOSES or bool(re.search(r"^clos|settle|official", name))
        if is_rival and download.texts(column, series.rows) != download.texts(close, series.rows):
            rivals = (download.cell(prices.header, close), header)
            raise Refusal(
                f"has '{rivals[0]}' and '{header}', and either could be the close. Pass --column "
                "with the header of the official one.",
                either("--column", rivals),
            )


def unused_action_columns(series: PriceSeries, layout: VendorLayout) -> list[str]:
    """List the headers of the columns that are not imported, although they seem to hold actions."""
    headers = []
    for column, header in series.unused_columns.items():
        if not _seems_an_action(normalise_header(header), layout):
            continue
        cells = series.download.texts(column, series.rows)
        unpriced = series.download.texts(column, series.unpriced_rows)
        values = {cell for cell in cells + unpriced if not is_blank(cell) and cell not in NANS}
        # All zeros, or all ones, is how a column says that nothing happened.
        is_constant = len(values) <= 1 and len(set(cells)) == 1
        if not all(_means_nothing(value, is_constant) for value in values):
            headers.append(header)
    return headers


def is_single_precision(text: str) -> bool:
    """Tell whether a number had 32 bits, as Yahoo's have: 113.14 is then 113.13999938964844."""
    text = text.removesuffix(TYPED_NUMBER_SUFFIX)
    is_long = bool(re.fullmatch(r"\d{1,9}\.\d{11,}", text))
    return is_long and float(np.float32(text)) == float(text)


def _means_nothing(value: str, is_constant: bool) -> bool:
    return bool(_NO_ACTION.fullmatch(value)) and (is_constant or not value.startswith("1"))


def _seems_an_action(name: str, layout: VendorLayout) -> bool:
    if is_among(name, layout.warns_of):
        return True
    if layout.fields and layout.expects(name):
        return False  # it repeats what another of the layout's columns says
    return bool(_LIKE_AN_ACTION.search(name)) and not _LIKE_A_STATISTIC.search(name)


def _clues(download: Download, prices: PriceGrid) -> set[Clue]:
    series = prices.series[0]
    closes = download.texts(series.columns.get(PriceField.CLOSE, 0), series.rows[:_SAMPLE_ROWS])
    shown = {
        Clue.BLOOMBERG_TICKER: all(
            BLOOMBERG_TICKER.fullmatch(each.symbol or "") for each in prices.series
        ),
        Clue.DOLLAR_SIGNS: bool(closes) and closes[0].startswith("$"),
        Clue.STOOQ_NAME: is_stooq_name(download.path.name),
        Clue.SYMBOL_ROW: prices.has_symbol_row and _has_pandas_labels(download),
        Clue.SINGLE_PRECISION: any(map(is_single_precision, closes)),
    }
    return {clue for clue, is_shown in shown.items() if is_shown}


def _has_pandas_labels(download: Download) -> bool:
    """pandas names the two rows of headers in the first column, and then the dates in a third."""
    labels = [normalise_header(download.cell(row, 0)) for row in range(3)]
    names_both_rows = set(labels[:2]) <= {"", "price", "ticker", "attributes", "symbols"}
    return names_both_rows and labels[2] in ("date", "datetime")
