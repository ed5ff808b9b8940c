"""Reads the ECB's files of reference rates, which are units of a currency for one euro."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.reference.iso_codes import CURRENCIES
from index_pipeline.common.schema.table import Column, Table
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.sources.vendors.data_folder.writer import ByName
from index_pipeline.sources.vendors.files.grid import Download
from index_pipeline.sources.vendors.remarks import Remarks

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
_RateText = tuple[int, str, str, str]  # a row of the grid, and its cells for the columns of _RATES


@dataclass(frozen=True)
class EcbRates:
    """Some of the ECB's reference rates."""

    per_euro: ByName
    remarks: Remarks = field(default_factory=Remarks)

    def in_dollars(self, stored: Mapping[dt.date, float]) -> ByName:
        """Cross each rate with the dollar's rate of its day, which itself becomes the rate of EUR.

        On a day without a dollar rate, the `stored` dollars per euro are used. If there are none
        either, that day's rates are left out.
        """
        own = self.per_euro.get("USD", {})
        dollars = {**stored, **own}
        crossed = {"EUR": own} | {
            code: {day: dollars[day] / rate for day, rate in rates.items() if day in dollars}
            for code, rates in self.per_euro.items()
            if code != "USD"
        }
        return {code: rates for code, rates in crossed.items() if rates}


def read_rates(download: Download) -> EcbRates | None:
    """Read the rates of a file in one of the ECB's layouts; None if it is in none of them."""
    rates = _one_rate_per_row(download) or _one_column_per_currency(download)
    if not rates:
        return None
    rows, *texts = zip(*rates, strict=True)
    per_euro: ByName = {}
    for rate in download.typed(_RATES, dict(zip(_RATES.by_name, texts, strict=True)), rows):
        if rate["per_euro"]:
            per_euro.setdefault(rate["currency"], {})[rate["date"]] = rate["per_euro"]
    return EcbRates(per_euro) if per_euro else None


def _one_rate_per_row(download: Download) -> list[_RateText]:
    """Read the SDMX layout of the ECB's data service."""
    names = {normalise_header(cell): place for place, cell in enumerate(download.grid[0])}
    if not {"currency", "currencydenom", "timeperiod", "obsvalue"} <= set(names):
        return []
    texts = []
    for row in download.filled_rows(1):
        value = {name: download.cell(row, place) for name, place in names.items()}
        series = (value.get("freq", "D"), value["currencydenom"], value.get("exrtype", "SP00"))
        if series != ("D", "EUR", "SP00"):
            raise PipelineError(f"row {row + 1} is not a daily spot rate against the euro.")
        texts.append((row, value["timeperiod"], value["currency"], value["obsvalue"]))
    return texts


def _one_column_per_currency(download: Download) -> list[_RateText]:
    currencies = _currencies_by_column(download)
    rows = [row for row in download.filled_rows(1) if currencies and any(download.grid[row][1:])]
    download.refuse_ragged(0, rows, max(currencies, default=0))
    return [
        (row, download.cell(row, 0), currency, download.cell(row, column))
        for row in rows
        for column, currency in currencies.items()
    ]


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
