"""Reads the ECB's files of reference rates, which are units of a currency for one euro."""

import re
from typing import NamedTuple

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.reference.iso_codes import CURRENCIES
from index_pipeline.common.schema.table import Column, Table
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.sources.vendors.ecb import EuroRate
from index_pipeline.sources.vendors.files.grid import Download

_RATES = Table(
    "rates",
    "The ECB's reference rates.",
    ("date", "currency"),
    (
        Column("date", "date", "The day of the fixing.", required=True),
        Column("currency", "text", "ISO 4217.", required=True),
        Column("per_euro", "number", "Units for one euro.", bound="positive"),
    ),
)
_SERIES_KEY = re.compile(r"EXR\.D\.([A-Z]{3})\.EUR\.SP00\.A")  # in the data portal's headers


class _RateText(NamedTuple):
    """One rate as the file writes it, with its row in the grid."""

    row: int
    date: str
    currency: str
    per_euro: str


def read_rates(download: Download) -> list[EuroRate] | None:
    """Read the rates of a file in one of the ECB's layouts; None if it is in none of them."""
    texts = _one_rate_per_row(download) or _one_column_per_currency(download)
    if not texts:
        return None
    columns = {
        "date": [text.date for text in texts],
        "currency": [text.currency for text in texts],
        "per_euro": [text.per_euro for text in texts],
    }
    rows = download.typed(_RATES, columns, [text.row for text in texts])
    return [
        EuroRate(row["date"], row["currency"], row["per_euro"]) for row in rows if row["per_euro"]
    ]


def _one_rate_per_row(download: Download) -> list[_RateText]:
    """Read the SDMX layout of the ECB's data service."""
    names = {normalise_header(cell): place for place, cell in enumerate(download.grid[0])}
    if not {"currency", "currencydenom", "timeperiod", "obsvalue"} <= set(names):
        return []
    texts = []
    for row in range(1, len(download.grid)):
        if not any(download.grid[row]):
            continue
        value = {name: download.cell(row, place) for name, place in names.items()}
        series = (value.get("freq", "D"), value["currencydenom"], value.get("exrtype", "SP00"))
        if series != ("D", "EUR", "SP00"):
            raise PipelineError(f"row {row + 1} is not a daily spot rate against the euro.")
        texts.append(_RateText(row, value["timeperiod"], value["currency"], value["obsvalue"]))
    return texts


def _one_column_per_currency(download: Download) -> list[_RateText]:
    currencies = _currencies_by_column(download)
    if not currencies:
        return []
    texts = []
    for row in range(1, len(download.grid)):
        if not any(download.grid[row][1:]):
            continue
        if len(download.grid[row]) <= max(currencies):
            raise PipelineError(
                f"row {row + 1} has fewer cells than the header. Is the file cut off?"
            )
        for column, currency in currencies.items():
            texts.append(
                _RateText(row, download.cell(row, 0), currency, download.cell(row, column))
            )
    return texts


def _currencies_by_column(download: Download) -> dict[int, str]:
    first, *headers = download.grid[0] or [""]
    named = {column: header for column, header in enumerate(headers, 1) if header}
    series_keys = {column: _SERIES_KEY.search(header) for column, header in named.items()}
    if any(series_keys.values()):
        return {column: key[1] for column, key in series_keys.items() if key}
    if normalise_header(first) != "date" or not set(named.values()) <= CURRENCIES:
        return {}
    # Only the file's name, or the ECB's own order, says that the rates are for one euro.
    is_named_for_ecb = re.search("ecb|eurofx", download.path.name, re.IGNORECASE)
    if "EUR" not in named.values() and (is_named_for_ecb or headers[:2] == ["USD", "JPY"]):
        return named
    if len(named) > 1:
        raise PipelineError(
            "has a column per currency, but is not the ECB's, so the rates could be quoted "
            "either way round. Write them into fx.csv as date, currency, usd_per_unit."
        )
    return {}
