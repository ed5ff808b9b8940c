"""Finds the positions in a file of holdings or weights, and reads them as it writes them."""

import datetime as dt
import re
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from index_pipeline.common.schema.table import Column, Table
from index_pipeline.ingest.fault_log import FaultLog
from index_pipeline.ingest.layout.headers import KnownHeaders, normalise_header
from index_pipeline.ingest.settings import ReadOptions
from index_pipeline.sources.vendors.files.dated_columns import DatedTable, read_values
from index_pipeline.sources.vendors.files.grid import (
    Download,
    find_columns,
    number_in,
    split_mapped,
)
from index_pipeline.sources.vendors.files.price_rows import is_blank

# Normalised headers, the preferred first. Each of these kinds of id goes before those below it.
_IDS = {
    "security_id": "securityid",
    "ticker": "ticker issuerticker holdingticker symbol emittententicker tickerdellemittente "
    "tickersymbol *constituentcode stockcode securitycode "
    "localcode concode " + normalise_header("コード"),
    "bloomberg": "bloombergticker bbgticker bloombergcode bloomberg",
    "ric": "ric riccode reuterscode",
    "isin": "isin isincode",
    "sedol": "sedol",
    "cusip": "cusip",
    "id": "id",
}
# A file may name its index in several ways, of which its name is the likeliest to change.
INDEX_COLUMNS = {
    "index_id": "indexid *indexcode indexsymbol indexticker index benchmark",
    "index_name": "indexname*",
}
HEADERS = {
    **_IDS,
    **INDEX_COLUMNS,
    "index_shares": "indexshares indexsharecount sharesinindex sharesheld quantity shares "
    "numberofshares sharespar sharesparvalue nominale nominal",
    "weight": "weight weightpct indexweight indexweightpct weighting weights percentoffund "
    "pctoffunds pctofnetassets pctweight gewichtungpct ponderationpct ponderazionepct pesopct "
    "wegingpct 权重* *ウエイト",
    "market_value": "marketvalue",
    "price": "price close closeprice closingprice localprice lastprice kurs",
    "date": "date asofdate asof holdingsdate tradedate closeday closedate closingdate businessdate "
    "valuationdate effectivedate datum 日期* 日付",
    "variant": "variant",
    "name": "name securityname holdingname holdings company companyname instrumentname "
    "*constituentname* nom nome nombre naam 銘柄名",
    "asset_class": "assetclass anlageklasse classedactif clasedeactivo beleggingscategorie",
    "sector": "sector sektor secteur settore sectorclassification",
    "country": "location locationofrisk standort lieu tradecountryname country",
    "exchange": "mic exchangemic exchange exchangecode exchcode primaryexchange listingexchange "
    "borse bourse mercato bolsa beurs *exchangeeng",
    # iShares' `Currency` is the fund's, if it has a `Market Currency`.
    "currency": "marketcurrency marktwahrung devisedemarche valutadimercato divisademercado "
    "localcurrency tradingcurrency currency currencycode ccy",
}
# Beside one of these, plain `shares` are the company's, and not those that the index holds.
_FACTORS = re.compile(r"iwf|awf|fif|.*float.*|.*(cap|capping|weight|adjustment|inclusion)factor")
_LETTER = re.compile(r"[^\W\d]")
_BY_SHARES = ("index_shares", "price")
_TOTALS = ("sum", "total")
AMOUNTS = ("index_shares", "weight")
SIZES = (*AMOUNTS, "market_value")
LARGEST_GAP = 0.05  # of the weights' sum from the whole

_POSITIONS = Table(
    "positions",
    "The rows of a holdings file.",
    ("date",),
    (
        Column("date", "date", "The day, if the file has one."),
        Column("security_id", "text", "The security, as the file names it."),
        Column("index_shares", "number", "The shares held."),
        Column("weight", "number", "In percent or as a fraction."),
        Column("price", "number", "By which the shares are held against the weight."),
    ),
)
_OWN_TABLE = KnownHeaders(
    Table(
        "weights", "", ("date",), tuple(c for c in _POSITIONS.columns if c.name not in _BY_SHARES)
    ),
    ReadOptions(),
    {"weight": ("weight_pct", "weighting", "index_weight", "pct_of_net_assets", "percent")},
)


class PositionTable(NamedTuple):
    """Where in a grid the header is, and which column holds what."""

    header: int
    columns: dict[str, int]  # `security_id` is the one of its ids that positions go by

    @property
    def id_kind(self) -> str:
        """What kind of id that is, such as a ticker."""
        place = self.columns["security_id"]
        kinds = [kind for kind in _IDS if self.columns.get(kind) == place]
        return kinds[-1]


@dataclass
class Position:
    """What a row, or a cell of a table by date, says of one holding."""

    row: int
    date: dt.date | None
    name: str  # empty if it has none
    index_shares: float | None
    weight: float | None
    is_percent: bool = False  # the weight is written with the sign
    may_be_total: bool = False  # it is called SUM or TOTAL
    price: float | None = None
    is_share: bool = True  # until an import finds that it is cash or the like


def find_positions(download: Download, amounts: tuple[str, ...] = AMOUNTS) -> PositionTable | None:
    """Find a list of ids with shares or weights, under the headers of funds and providers."""
    for header, cells in download.head():
        if sum(map(bool, map(_LETTER.search, cells))) < 2:
            continue  # a row of numbers, at which it is slow to look for every header
        columns = columns_in(cells)
        if "security_id" in columns and not columns.keys().isdisjoint(amounts):
            return PositionTable(header, columns)
    return None


def find_weights(download: Download) -> PositionTable | None:
    """Find the weights of a file that is said to have some, so that a vague header will do.

    Any name that the data folder knows for a column counts, and goes first.
    """
    for header, cells in download.head():
        columns = columns_in(cells)
        columns.pop("index_shares", None)
        named = {meaning.column for cell in cells for meaning in _OWN_TABLE.meanings(cell)}
        if {"security_id", "weight"} <= named | columns.keys():
            sources = _OWN_TABLE.sources(cells, FaultLog(download.path.name))
            places = {name: sources[name].place for name in named}
            if places.get("security_id") not in (None, *map(columns.get, _IDS)):
                columns["ticker"] = places["security_id"]
            return PositionTable(header, columns | places)
    return None


def columns_in(cells: list[str]) -> dict[str, int]:
    """Find the columns of a list of holdings in a row, as PositionTable has them."""
    names = [normalise_header(cell) for cell in cells]
    columns = find_columns(cells, HEADERS)
    ids = [columns[kind] for kind in _IDS if kind in columns]
    mapped = [c for c in ids if split_mapped(cells[c])[1] not in (None, "isin")]
    if ids:
        columns["security_id"] = (mapped or ids)[0]
    has_plain_shares = "index_shares" in columns and "index" not in names[columns["index_shares"]]
    chosen = {split_mapped(cell)[1] for cell in cells} & set(AMOUNTS)
    if chosen == {"weight"} or (has_plain_shares and any(map(_FACTORS.fullmatch, names))):
        columns.pop("index_shares", None)
    return columns


def position_rows(download: Download, table: PositionTable) -> list[int]:
    """List the rows below the header, without notes, totals and repeats of the header."""
    header, columns = table
    rows = []
    for row in range(header + 1, len(download.grid)):
        cells, name = download.grid[row], download.cell(row, columns["security_id"])
        has_amount = any(download.cell(row, columns[each]) for each in columns.keys() & AMOUNTS)
        is_filled = len([cell for cell in cells if cell]) > 1 or bool(
            re.fullmatch(r"\S{1,12}", name)
        )
        if "name" in columns:  # a fund's legal text may run into any column
            amounts = (download.cell(row, columns[c]) for c in columns.keys() & SIZES)
            has_amount = any(len(each) <= 40 and re.search(r"\d", each) for each in amounts)
            is_filled = bool(name and download.cell(row, columns["name"]))
        if (has_amount or is_filled) and cells != download.grid[header]:
            rows.append(row)
    return [row for row in rows if not _is_total(download, table, row, is_last=row == rows[-1])]


def _is_total(download: Download, table: PositionTable, row: int, is_last: bool) -> bool:
    """SUM and TOTAL are tickers too, and Total is a company. Their amounts tell, once parsed."""
    if not _is_called_total(download, table, row):
        return False
    name = download.cell(row, table.columns["security_id"])
    if not name.isupper() or is_blank(name):
        return True
    if "date" in table.columns:
        return not re.search(r"\d", download.cell(row, table.columns["date"]))
    return is_last and name.lower() in _TOTALS


def _is_called_total(download: Download, table: PositionTable, row: int) -> bool:
    labels = (download.cell(row, column) for column in (0, table.columns["security_id"]))
    return any(normalise_header(label) in _TOTALS for label in labels)


def read_positions(
    download: Download, table: PositionTable, rows: list[int], day: str | None = None
) -> list[Position]:
    """Parse some rows of a list. `day` dates them, where the list has no column of dates."""
    texts = {
        name: download.texts(column, rows)
        for name, column in table.columns.items()
        if name in _POSITIONS.by_name
    }
    for name in texts.keys() & AMOUNTS:
        texts[name] = [text.removesuffix("%") for text in texts[name]]
    prices = texts.pop("price", None)
    if prices and texts.keys() >= set(AMOUNTS):
        texts["price"] = list(map(number_in, prices))
    if day:
        texts["date"] = [day] * len(rows)
    weights, shares = table.columns.get("weight"), table.columns.get("index_shares")
    counts = {} if shares is None else {"index_shares": download.cell(table.header, shares)}
    typed = download.typed(_POSITIONS, texts, rows, counts=counts)
    return [
        Position(
            row,
            each.get("date"),
            each["security_id"] or "",
            each.get("index_shares"),
            each.get("weight"),
            is_percent=weights is not None and download.cell(row, weights).endswith("%"),
            may_be_total=_is_called_total(download, table, row),
            price=each.get("price"),
        )
        for row, each in zip(rows, typed, strict=True)
    ]


def read_weights_by_column(download: Download, table: DatedTable) -> list[Position]:
    """Parse a table with a day in each row, and a security in each column."""
    names = table.headers
    totals = {column for column, name in names.items() if name.lower() in _TOTALS}
    # In capitals, and not at the end, it may be a ticker.
    columns = [c for c in names if c not in totals or (names[c].isupper() and c != max(names))]
    return without_totals(
        [
            Position(
                c.row, c.date, names[c.column], None, c.value, c.is_percent, c.column in totals
            )
            for c in read_values(download, table, columns)
        ]
    )


def whole_of(total: float) -> float | None:
    """Tell by their sum whether weights are fractions or in percent; None if they are neither."""
    return next((whole for whole in (1.0, 100.0) if abs(total / whole - 1) <= LARGEST_GAP), None)


def without_totals(positions: list[Position]) -> list[Position]:
    """Leave out each SUM or TOTAL, unless it is too small to be that of its day."""
    shares: dict[dt.date | None, float] = defaultdict(float)
    weights: dict[dt.date | None, float] = defaultdict(float)
    for each in positions:
        if not each.may_be_total:
            shares[each.date] += each.index_shares or 0.0
            weights[each.date] += each.weight or 0.0
    return [
        each
        for each in positions
        if not each.may_be_total
        or 0 < (each.index_shares or 0) < shares[each.date] / 2
        or 0 < (each.weight or 0) < weights[each.date] / 2
    ]
