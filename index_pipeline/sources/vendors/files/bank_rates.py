"""Reads the downloads of FRED and of the Bank of Canada, whose headers are ids of series."""

import datetime as dt
import re
from collections import defaultdict

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.formatting import some_of
from index_pipeline.common.reference.iso_codes import CURRENCIES
from index_pipeline.sources.vendors.files.dated_columns import (
    DatedTable,
    DatedValue,
    find_dated_table,
    read_values,
)
from index_pipeline.sources.vendors.files.grid import Download
from index_pipeline.sources.vendors.files.series_files import (
    FRED_INTEREST,
    SeriesFile,
    from_percent,
)
from index_pipeline.sources.vendors.refusal import Refusal

# DEXUSEU is US dollars per euro, and DEXJPUS yen per US dollar.
_FRED_RATE = re.compile(r"DEX([A-Z]{2})([A-Z]{2})")
_FRED_CURRENCIES = {
    "AL": "AUD", "BZ": "BRL", "CA": "CAD", "CH": "CNY", "DN": "DKK", "EU": "EUR", "HK": "HKD",
    "IN": "INR", "JP": "JPY", "KO": "KRW", "MA": "MYR", "MX": "MXN", "NO": "NOK", "NZ": "NZD",
    "SD": "SEK", "SF": "ZAR", "SI": "SGD", "SL": "LKR", "SZ": "CHF", "TA": "TWD", "TH": "THB",
    "UK": "GBP", "US": "USD",
}  # fmt: skip
_FRED_LEVELS = ("SP500", "DJIA", "NASDAQ100", "NASDAQCOM", "NIKKEI225")
# FXEURCAD is Canadian dollars per euro.
_CANADIAN_RATE = re.compile(r"FX([A-Z]{3})([A-Z]{3})")
_ENOUGH_DIGITS = 4


def read_bank_rates(download: Download) -> SeriesFile | None:
    """Read a file of FRED or of the Bank of Canada; None if it is neither."""
    table = find_dated_table(download)
    if table is None:
        return None
    ids = list(table.headers.values())
    if any(map(_canadian_pair, ids)):
        _refuse_unknown("the Bank of Canada", [name for name in ids if not _canadian_pair(name)])
        return _bank_of_canada(download, table)
    date_header = download.cell(table.header, table.date_column)
    has_only_ids = all(re.fullmatch(r"[A-Z0-9_]+", name) for name in ids)
    is_named_for_id = date_header == "DATE" and download.path.stem in (*ids, "fredgraph")
    names_fred = has_only_ids and (date_header == "observation_date" or is_named_for_id)
    # SOFR and DFF could be tickers too, so under another header they do not count.
    has_known_id = any(map(_fred_pair, ids)) or (date_header == "DATE" and any(map(_is_known, ids)))
    if names_fred or has_known_id:
        _refuse_unknown("FRED", [name for name in ids if not _is_known(name)])
        return _fred(download, table)
    return None


def _refuse_unknown(source: str, unknown_ids: list[str]) -> None:
    if unknown_ids:
        raise Refusal(
            f"is a download from {source}, and it is not known what {some_of(unknown_ids)} holds. "
            "For a level or an interest rate, pass --as series, with --percent if it is in "
            "percent. For a share's closes, pass --as prices.",
            [("--as", "series"), ("--as", "series", "--percent"), ("--as", "prices")],
        )


def _is_known(fred_id: str) -> bool:
    return bool(_fred_pair(fred_id) or FRED_INTEREST.fullmatch(fred_id)) or fred_id in _FRED_LEVELS


def _fred_pair(fred_id: str) -> tuple[str, str] | None:
    """Give the currency of which one unit is priced, and the one that it is priced in."""
    match = _FRED_RATE.fullmatch(fred_id)
    if not match or "US" not in match.groups() or not set(match.groups()) <= set(_FRED_CURRENCIES):
        return None
    return _FRED_CURRENCIES[match[2]], _FRED_CURRENCIES[match[1]]


def _canadian_pair(series_id: str) -> tuple[str, str] | None:
    match = _CANADIAN_RATE.fullmatch(series_id)
    if not match or "CAD" not in match.groups() or not set(match.groups()) <= CURRENCIES:
        return None
    return match[1], match[2]


def _fred(download: Download, table: DatedTable) -> SeriesFile:
    found = SeriesFile("FRED")
    for cell in read_values(download, table, table.headers):
        name = table.headers[cell.column]
        pair = _fred_pair(name)
        if pair:
            currency, dollars = _priced_in("USD", pair, cell)
            found.rates[currency][cell.date] = dollars
        else:
            value = cell.value if name in _FRED_LEVELS else from_percent(cell.value)
            found.values[name][cell.date] = value
    if found.rates:
        found.remarks.note(
            "FRED's rates are those of noon in New York, not of an exchange's close."
        )
    if found.values.keys() - _FRED_LEVELS:
        found.remarks.note("interest rates are turned from percent into fractions a year.")
    return found


def _bank_of_canada(download: Download, table: DatedTable) -> SeriesFile:
    in_canadian: dict[dt.date, dict[str, float]] = defaultdict(dict)
    most_digits: dict[str, int] = defaultdict(int)
    for cell in read_values(download, table, table.headers):
        pair = _canadian_pair(table.headers[cell.column])
        if pair:
            currency, price = _priced_in("CAD", pair, cell)
            in_canadian[cell.date][currency] = price
            digits = len(re.sub(r"\D", "", download.cell(cell.row, cell.column)).lstrip("0"))
            most_digits[currency] = max(most_digits[currency], digits)
    found = SeriesFile("the Bank of Canada")
    for day, prices in in_canadian.items():
        for currency, price in (prices | {"CAD": 1.0}).items():
            if "USD" in prices and currency != "USD":
                found.rates[currency][day] = price / prices["USD"]
    if not found.rates:
        raise PipelineError("has no rate of the US dollar. Download it together with FXUSDCAD.")
    found.remarks.note("the Bank of Canada's rates are a day's average, not those of a close.")
    left_out = [day for day, prices in in_canadian.items() if "USD" not in prices]
    if left_out:
        found.remarks.warn(
            f"days without a USD rate are left out: {some_of(left_out)}.", stays=False
        )
    coarse = [currency for currency, digits in most_digits.items() if digits < _ENOUGH_DIGITS]
    if coarse:
        found.remarks.warn(
            f"the rates of {some_of(coarse)} have at most three digits, so rounding alone can move "
            "them by 0.1% or more. Take them from another source if an index holds them.",
            stays=False,
        )
    return found


def _priced_in(pivot: str, pair: tuple[str, str], cell: DatedValue) -> tuple[str, float]:
    """Give the pair's other currency, and the price of one unit of it in the `pivot` currency."""
    if cell.value <= 0:
        raise PipelineError(f"row {cell.row + 1} has the exchange rate {cell.value:g}.")
    base, quote = pair
    return (base, cell.value) if quote == pivot else (quote, 1 / cell.value)
