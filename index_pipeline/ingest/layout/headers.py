"""Finds a file's header row, and decides which of our columns each header names."""

import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.common.reference.iso_codes import CURRENCIES
from index_pipeline.common.schema.table import Table
from index_pipeline.ingest import limits
from index_pipeline.ingest.fault_log import FaultLog, FileFault, shown
from index_pipeline.ingest.formats.sheet import TYPED_NUMBER_SUFFIX, Sheet
from index_pipeline.ingest.parsing.dates import is_date
from index_pipeline.ingest.settings import SETTINGS_FILE, ReadOptions

# Other names for our columns, the preferred first; `table.column` where it holds for one table.
_USUAL_NAMES = {
    "security_id": "sec_id id instrument_id ticker symbol ticker_symbol stock_symbol ric code "
    "identifier instrument security stock isin sedol cusip figi permno",
    "date": "trade_date trading_date price_date as_of_date as_of effective_date valid_from dates "
    "observation_date datetime timestamp day datum fecha data time",
    "securities.date": "effective_date valid_from",  # a download's as-of date is not a start
    "withholding.date": "effective_date valid_from",
    "close": "px_last close_price closing_price close_last last_price last price closing px_close "
    "unadjusted_close schlusskurs schluss kurs cloture cierre chiusura slotkoers",
    "volume": "px_volume vol shares_traded traded_volume total_volume volumen",
    "name": "security_name company_name company",
    "issuer_id": "company_id issuer",
    "security_type": "type instrument_type share_type",
    "exchange": "mic exchange_mic exchange_code primary_exchange listing_exchange",
    "currency": "ccy crncy currency_code",
    "securities.currency": "ccy crncy currency_code quote_currency trading_currency price_currency",
    "corporate_actions.currency": "amount_currency dividend_currency declared_currency "
    "payment_currency cash_currency div_currency dvd_crncy ccy crncy currency_code",
    "country_listing": "listing_country country_of_listing",
    "country_incorporation": "incorporation_country country_of_incorporation incorporation",
    "country_domicile": "domicile_country country_of_domicile domicile",
    "listing_date": "ipo_date first_trade_date list_date",
    "ticker": "symbol",
    "shares_outstanding": "outstanding_shares shares_out eqy_shares shares",
    "free_float": "free_float_factor float_factor iwf eqy_free_float",
    "ex_date": "ex_dividend_date ex_div_date effective_date date",
    "type": "action_type event_type action event",
    "amount": "cash_amount gross_amount",
    "country": "country_code country_of_incorporation country_incorporation",
    "rate": "withholding_rate withholding_tax_rate withholding_tax tax_rate withholding wht",
    "index_id": "index",
    "action": "decision",
    "shares_per_receipt": "shares_per_adr shares_per_ads",
    "until": "end_date valid_until valid_to",
    "series.name": "series series_id series_name",
}
# A unit at the end of a header, as a power of ten.
_UNITS = {
    **dict.fromkeys(("pct", "percent", "percentage"), -2),
    **dict.fromkeys(("k", "000", "000s", "thousands"), 3),
    **dict.fromkeys(("m", "mm", "mn", "mio", "million", "millions"), 6),
    **dict.fromkeys(("bn", "billions"), 9),
}
# Ranks of a header. The usual names follow the standard one, in their order.
_MAPPED_IN_SETTINGS = -1
_STANDARD_NAME = 0
_WITH_UNIT = 100  # added to the rank of the name before the unit
# No rulebook can read a column of one's own there, so `event_status` may well be meant as `status`.
_TABLES_OF_EVENTS = ("corporate_actions", "decisions", "overrides")
_MAP_IT = f"Rename the column, or map it under `columns` in {SETTINGS_FILE}."


@dataclass(frozen=True)
class ColumnSource:
    """Where in the file a column is, and in which unit."""

    place: int
    power: int = 0  # of ten: the unit that the header states


class HeaderMeaning(NamedTuple):
    """A column that a header can name."""

    column: str
    rank: int  # of several headers for one column, that with the lowest rank is taken
    power: int  # of ten: the unit that the header states


class _Claim(NamedTuple):
    """A header that could name a certain column. The best sorts first."""

    rank: int
    place: int
    power: int


class _RowScore(NamedTuple):
    """How much a row looks like the header. The best sorts last."""

    known_columns: int
    filled_cells: int


class _HeaderRow(NamedTuple):
    """The row of a sheet that looks most like the header."""

    sheet: Sheet
    place: int
    score: _RowScore


def snake_case(header: str) -> str:
    """The name under which a column is kept: `ESG Score (%)` is esg_score_pct."""
    text = unicodedata.normalize("NFKC", header).replace("%", " pct ")
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", text)
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


@lru_cache(maxsize=50_000)
def normalise_header(header: str) -> str:
    """A header as it is compared: without case, spacing, punctuation or accents."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFD", snake_case(header[:200])))


def split_unit(header: str) -> tuple[str, int]:
    """A header without the unit at its end, and that unit as a power of ten: 3 for `(000s)`."""
    base, _, unit = snake_case(header[:200]).rpartition("_")
    return (base.removesuffix("_in"), _UNITS[unit]) if base and unit in _UNITS else (header, 0)


class KnownHeaders:
    """Knows which headers name a table's columns: standard, usual and mapped in the settings."""

    def __init__(
        self, table: Table, options: ReadOptions, aliases: Mapping[str, Sequence[str]] | None = None
    ) -> None:
        self.table = table
        self._mapped = {normalise_header(header): name for header, name in options.columns.items()}
        self._names: dict[str, list[tuple[str, int]]] = {}  # by header: (column, rank)
        for column in table.by_name:
            usual = _USUAL_NAMES.get(f"{table.name}.{column}", _USUAL_NAMES.get(column, ""))
            names = (column, *(aliases or {}).get(column, ()), *usual.split())
            for rank, name in enumerate(names, _STANDARD_NAME):
                self._names.setdefault(normalise_header(name), []).append((column, rank))

    def meanings(self, header: str) -> list[HeaderMeaning]:
        """The columns that a header can name, if any."""
        key = normalise_header(header)
        if key in self._mapped:
            name = self._mapped[key]
            return [HeaderMeaning(snake_case(name), _MAPPED_IN_SETTINGS, 0)] if name else []
        if key in self._names:
            return [HeaderMeaning(column, rank, 0) for column, rank in self._names[key]]
        base, _, unit = snake_case(header[:200]).rpartition("_")
        return [
            HeaderMeaning(column, rank + _WITH_UNIT, _UNITS.get(unit, 0))
            for column, rank in self._names.get(normalise_header(base.removesuffix("_in")), [])
            if (unit in _UNITS and self.table.by_name[column].kind == "number")
            or (unit.upper() in CURRENCIES and column == "close")
        ]

    def is_mapped(self, header: str) -> bool:
        """Whether the header is listed under `columns` in the settings."""
        return normalise_header(header) in self._mapped

    def is_dropped(self, header: str) -> bool:
        """Whether the settings say to leave the header's column out."""
        return self.is_mapped(header) and not self._mapped[normalise_header(header)]

    def sources(self, headers: Sequence[str], log: FaultLog) -> dict[str, ColumnSource]:
        """Find each column of the file, standard or the user's own, by its stored name."""
        found = self._named_sources(headers)
        taken = {source.place for source in found.values()}
        for place, header in enumerate(headers):
            name = snake_case(header)
            if place in taken or not name or self.is_dropped(header):
                continue
            given_to_another = name in found and self.is_mapped(headers[found[name].place])
            if name == "source_row" or given_to_another:
                name += "_in_file"
            if name in found:
                raise _duplicate_column(name, headers[found[name].place], header)
            found[name] = ColumnSource(place)
        self._warn_of_misspellings(found, log)
        return found

    def _named_sources(self, headers: Sequence[str]) -> dict[str, ColumnSource]:
        """The columns that a standard name, a usual name or the settings give."""
        claims: dict[str, list[_Claim]] = {}
        for place, header in enumerate(headers):
            for column, rank, power in self.meanings(header):
                claims.setdefault(column, []).append(_Claim(rank, place, power))
        found = {}
        for column, rivals in claims.items():
            best, *others = sorted(rivals)
            if others and self._is_in_doubt(column, best, others, headers):
                raise _duplicate_column(column, headers[best.place], headers[others[0].place])
            found[column] = ColumnSource(best.place, best.power)
        return found

    def _is_in_doubt(
        self, column: str, best: _Claim, others: Sequence[_Claim], headers: Sequence[str]
    ) -> bool:
        """Whether it would be a guess to prefer the best header for a column to the others."""
        if others[0].rank == best.rank:
            return True
        if best.rank <= _STANDARD_NAME:
            return False
        if column == "close" and best.rank != _STANDARD_NAME + _WITH_UNIT:
            return True  # of `Price` and `Last`, either could be the close
        # Beside a symbol, `id` could be a row's number.
        other_headers = {normalise_header(headers[other.place]) for other in others}
        return (
            self.table.name != "securities"
            and normalise_header(headers[best.place]) == "id"
            and not other_headers.isdisjoint(("symbol", "ticker"))
        )

    def _warn_of_misspellings(self, found: Mapping[str, ColumnSource], log: FaultLog) -> None:
        absent = [column for column in self.table.by_name if column not in found]
        for name in found:
            if name not in self.table.by_name and absent:
                likely = difflib.get_close_matches(name, absent, n=1, cutoff=0.85)
                if self.table.name in _TABLES_OF_EVENTS:
                    likely += [each for each in absent if name.endswith(f"_{each}")]
                for close in likely[:1]:
                    message = f"is kept as a column of your own. Did you mean '{close}'?"
                    log.warn(FileCode.MISSPELLED_COLUMN, message, _MAP_IT, name)


def find_header(
    sheets: Sequence[Sheet], known_headers: KnownHeaders, options: ReadOptions
) -> tuple[Sheet, int]:
    """Find the sheet that holds the table, and the header's place among its first rows."""
    candidates = [_best_row(sheet, known_headers, options) for sheet in sheets if sheet.head]
    if not candidates:
        remedy = "Give it a header row, or remove it."
        raise FileFault(FileCode.UNREADABLE_FILE, "holds no table", remedy)
    candidates.sort(key=lambda candidate: candidate.score, reverse=True)
    best = candidates[0]
    if best.sheet.name and best.score.known_columns:
        best = _choose_worksheet(candidates, known_headers.table)
    sheet, place, _ = best
    limits.enforce(len(sheet.head[place]), limits.MAX_COLUMNS, "columns")
    if not options.header_row:
        _refuse_data_above(sheet, place)
    return sheet, place


def _choose_worksheet(candidates: Sequence[_HeaderRow], table: Table) -> _HeaderRow:
    """The one worksheet that could hold the table, or else the one that is named after it."""
    enough_columns = min(candidates[0].score.known_columns, 2)
    rivals = [each for each in candidates if each.score.known_columns >= enough_columns]
    table_name = normalise_header(table.name)
    named = [each for each in rivals if normalise_header(each.sheet.name) == table_name]
    chosen = named or rivals
    if len(chosen) > 1:
        names = ", ".join(shown(rival.sheet.name) for rival in rivals)
        message = f"the sheets {names} could each be the table"
        remedy = f"Set `sheet` in {SETTINGS_FILE}, or save each sheet as a file of its own."
        raise FileFault(FileCode.SEVERAL_SHEETS, message, remedy)
    return chosen[0]


def missing_columns(missing: Sequence[str], headers: Sequence[str], row: int | None) -> FileFault:
    """The fault of a file that lacks required columns, with the likeliest remedy."""
    named = [header for header in headers if header]
    seen = ", ".join(shown(header) for header in named[:12]) + (", ..." if len(named) > 12 else "")
    message = f"has no column {' or '.join(missing)}; its header reads {seen}"
    remedy = f"{_MAP_IT} Load a vendor's download with `index-pipeline import`."
    if "close" in missing and any(normalise_header(header).startswith("adj") for header in named):
        message = "has only an adjusted close, which would count splits and dividends twice"
        remedy = "Get unadjusted closes. If these are not adjusted, rename the column to close."
    if "usd_per_unit" in missing:
        remedy = f"Check that the rates are US dollars for one unit of the currency. {remedy}"
    return FileFault(FileCode.MISSING_COLUMN, message, remedy, row, missing[0])


def _best_row(sheet: Sheet, known_headers: KnownHeaders, options: ReadOptions) -> _HeaderRow:
    """The first row that names the most of our columns; among equals, the widest."""
    places: Sequence[int] = range(len(sheet.head))
    if options.header_row and sheet.has_titles:
        if options.header_row > len(sheet.head):
            return _HeaderRow(sheet, 0, _RowScore(0, 0))
        places = [options.header_row - 1]
    best = _HeaderRow(sheet, places[0], _RowScore(0, 0))
    for place in places:
        cells = sheet.head[place]
        limits.enforce(len(cells), 10 * limits.MAX_COLUMNS, "columns")
        filled = [cell for cell in cells if cell]
        words = [cell for cell in filled if not cell[0].isdigit() or known_headers.is_mapped(cell)]
        known = len(
            {meanings[0].column for meanings in map(known_headers.meanings, words) if meanings}
        )
        below = sheet.head[place + 1][:1] if place + 1 < len(sheet.head) else []
        if filled and not cells[0] and below and is_date(below[0]):
            known = max(known, 1)  # pandas leaves the header of its dates blank
        score = _RowScore(known, len(filled))
        # Without a known column, the first row of several cells is taken, not the widest.
        if score > best.score and (known or best.score.filled_cells < 2):
            best = _HeaderRow(sheet, place, score)
        if known >= 3 and known == len(filled):
            break
    return best


def _refuse_data_above(sheet: Sheet, header: int) -> None:
    """Titles are skipped, so they must not be rows of the table."""
    for place, cells in enumerate(sheet.head[:header]):
        filled = [cell.removesuffix(TYPED_NUMBER_SUFFIX) for cell in cells if cell]
        has_number = any(re.fullmatch(r"[\d.,]+", cell) and not is_date(cell) for cell in filled)
        if len(filled) >= 3 and has_number and any(map(is_date, filled)):
            message = f"looks like data, but stands above the header in row {header + 1}"
            remedy = f"Keep one header at the top, or set `header_row` in {SETTINGS_FILE}."
            raise FileFault(FileCode.UNCLEAR_HEADER, message, remedy, place + 1)


def _duplicate_column(column: str, one: str, other: str) -> FileFault:
    message = f"the headers {shown(one)} and {shown(other)} could both be {column}"
    return FileFault(FileCode.DUPLICATE_COLUMN, message, f"Remove one. {_MAP_IT}", column=column)
