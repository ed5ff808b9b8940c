"""Finds a file's header row, and decides which of our columns each header names."""

import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from index_pipeline.findings.codes.files import FileCode
from index_pipeline.ingest import limits
from index_pipeline.ingest.fault_log import FaultLog, FileFault, shown
from index_pipeline.ingest.formats.sheet import EXACT, Sheet
from index_pipeline.ingest.parsing.dates import is_date
from index_pipeline.ingest.settings import SETTINGS_FILE, ReadOptions
from index_pipeline.reference.iso_codes import CURRENCIES
from index_pipeline.schema.table import Table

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
}
# A unit at the end of a header, as a power of ten.
_UNITS = {
    **dict.fromkeys(("pct", "percent", "percentage"), -2),
    **dict.fromkeys(("k", "000", "000s", "thousands"), 3),
    **dict.fromkeys(("m", "mm", "mn", "mio", "million", "millions"), 6),
    **dict.fromkeys(("bn", "billions"), 9),
}
_MAP_IT = f"Rename the column, or map it under `columns` in {SETTINGS_FILE}."


@dataclass(frozen=True)
class Source:
    """Where in the file one of our columns is."""

    place: int
    power: int = 0  # of ten: the unit that the header states


def snake_case(header: str) -> str:
    """The name under which a column is kept: `ESG Score (%)` is esg_score_pct."""
    text = unicodedata.normalize("NFKC", header).replace("%", " pct ")
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", text)
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


@lru_cache(maxsize=50_000)
def normalise_header(header: str) -> str:
    """A header without case, spacing, punctuation or accents."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFD", snake_case(header[:200])))


class Vocabulary:
    """The headers that name a table's columns."""

    def __init__(
        self, table: Table, reading: ReadOptions, aliases: Mapping[str, Sequence[str]] | None = None
    ) -> None:
        self.table = table
        self._mapped = {normalise_header(header): name for header, name in reading.columns.items()}
        self._names: dict[str, list[tuple[str, int]]] = {}  # gist: columns, each with a rank
        for column in table.by_name:
            usual = _USUAL_NAMES.get(f"{table.name}.{column}", _USUAL_NAMES.get(column, ""))
            for rank, name in enumerate((column, *(aliases or {}).get(column, ()), *usual.split())):
                self._names.setdefault(normalise_header(name), []).append((column, rank))

    def meanings(self, header: str) -> list[tuple[str, int, int]]:
        """The columns that a header can name, each with its rank and its power of ten."""
        key = normalise_header(header)
        if key in self._mapped:
            name = self._mapped[key]
            return [(snake_case(name), -1, 0)] if name else []
        if key in self._names:
            return [(column, rank, 0) for column, rank in self._names[key]]
        base, _, unit = snake_case(header[:200]).rpartition("_")
        return [
            (column, rank + 100, _UNITS.get(unit, 0))
            for column, rank in self._names.get(normalise_header(base.removesuffix("_in")), [])
            if (unit in _UNITS and self.table.by_name[column].kind == "number")
            or (unit.upper() in CURRENCIES and column == "close")
        ]

    def is_mapped(self, header: str) -> bool:
        return normalise_header(header) in self._mapped

    def is_dropped(self, header: str) -> bool:
        return self.is_mapped(header) and not self._mapped[normalise_header(header)]

    def sources(self, headers: Sequence[str], log: FaultLog) -> dict[str, Source]:
        """Each column of the file under our name for it, declared or not."""
        claims: dict[str, list[tuple[int, int, int]]] = {}
        for place, header in enumerate(headers):
            for column, rank, power in self.meanings(header):
                claims.setdefault(column, []).append((rank, place, power))
        found = {}
        for column, rivals in claims.items():
            (rank, place, power), *others = sorted(rivals)
            # Of `Price` and `Last`, either could be the close; `id` could be a row's number.
            beside_symbol = any(
                normalise_header(headers[at]) in ("symbol", "ticker") for _, at, _ in others
            )
            is_id = (
                rank > 0
                and normalise_header(headers[place]) == "id"
                and self.table.name != "securities"
            )
            doubtful = (column == "close" and 0 < rank != 100) or (is_id and beside_symbol)
            if others and (others[0][0] == rank or doubtful):
                raise _twice(column, headers[place], headers[others[0][1]])
            found[column] = Source(place, power)
        taken = {source.place for source in found.values()}
        for place, header in enumerate(headers):
            name = snake_case(header)
            if place in taken or not name or self.is_dropped(header):
                continue
            if name == "source_row" or (
                name in found and self.is_mapped(headers[found[name].place])
            ):
                name += "_in_file"
            if name in found:
                raise _twice(name, headers[found[name].place], header)
            found[name] = Source(place)
        self._warn_of_misspellings(found, log)
        return found

    def _warn_of_misspellings(self, found: Mapping[str, Source], log: FaultLog) -> None:
        absent = [column for column in self.table.by_name if column not in found]
        for name in found:
            if name not in self.table.by_name and absent:
                for close in difflib.get_close_matches(name, absent, n=1, cutoff=0.85):
                    message = f"is kept as a column of your own. Did you mean '{close}'?"
                    log.warn(FileCode.MISSPELLED_COLUMN, message, _MAP_IT, name)


def find_header(
    sheets: Sequence[Sheet], vocabulary: Vocabulary, reading: ReadOptions
) -> tuple[Sheet, int]:
    """The sheet that holds the table, and the header's place among its first rows."""
    best = [(*_best_row(sheet, vocabulary, reading), sheet) for sheet in sheets if sheet.head]
    if not best:
        raise FileFault(
            FileCode.UNREADABLE_FILE, "holds no table", "Give it a header row, or remove it."
        )
    best.sort(key=lambda candidate: candidate[0], reverse=True)
    (most, _), place, sheet = best[0]
    if sheet.name and most:
        rivals = [(s, row) for (score, _), row, s in best if score >= min(most, 2)]
        named = [
            rival
            for rival in rivals
            if normalise_header(rival[0].name) == normalise_header(vocabulary.table.name)
        ]
        if len(named or rivals) > 1:
            names = ", ".join(shown(rival.name) for rival, _ in rivals)
            remedy = f"Set `sheet` in {SETTINGS_FILE}, or save each sheet as a file of its own."
            raise FileFault(
                FileCode.SEVERAL_SHEETS, f"the sheets {names} could each be the table", remedy
            )
        sheet, place = (named or rivals)[0]
    limits.enforce(len(sheet.head[place]), limits.MAX_COLUMNS, "columns")
    if not reading.header_row:
        _refuse_data_above(sheet, place)
    return sheet, place


def missing_columns(missing: Sequence[str], headers: Sequence[str], row: int | None) -> FileFault:
    named = [header for header in headers if header]
    seen = ", ".join(shown(header) for header in named[:12]) + (", ..." if len(named) > 12 else "")
    message = f"has no column {' or '.join(missing)}; its header reads {seen}"
    remedy = f"{_MAP_IT} Load a vendor's download with `index-pipeline import`."
    if "close" in missing and any(normalise_header(header).startswith("adj") for header in named):
        message = "has only an adjusted close, which would count splits and dividends twice"
        remedy = "Get closes as traded. If these are, rename the column to close."
    if "usd_per_unit" in missing:
        remedy = f"A rate can be quoted either way round; it must be USD for one unit. {remedy}"
    return FileFault(FileCode.MISSING_COLUMN, message, remedy, row, missing[0])


def _best_row(
    sheet: Sheet, vocabulary: Vocabulary, reading: ReadOptions
) -> tuple[tuple[int, int], int]:
    """The first row that names the most of our columns; among equals, the widest."""
    places: Sequence[int] = range(len(sheet.head))
    if reading.header_row and sheet.has_titles:
        if reading.header_row > len(sheet.head):
            return (0, 0), 0
        places = [reading.header_row - 1]
    best = (0, 0), places[0]
    for place in places:
        cells = sheet.head[place]
        limits.enforce(len(cells), 10 * limits.MAX_COLUMNS, "columns")
        filled = [cell for cell in cells if cell]
        words = [cell for cell in filled if not cell[0].isdigit() or vocabulary.is_mapped(cell)]
        known = len({m[0][0] for cell in words if (m := vocabulary.meanings(cell))})
        below = sheet.head[place + 1][:1] if place + 1 < len(sheet.head) else []
        if filled and not cells[0] and below and is_date(below[0]):
            known = max(known, 1)  # pandas leaves the header of its dates blank
        if (known, len(filled)) > best[0] and (known or best[0][1] < 2):
            best = (known, len(filled)), place
        if known >= 3 and known == len(filled):
            break
    return best


def _refuse_data_above(sheet: Sheet, header: int) -> None:
    """Titles are skipped, so they must not be rows of the table."""
    for place, cells in enumerate(sheet.head[:header]):
        filled = [cell.removesuffix(EXACT) for cell in cells if cell]
        has_number = any(re.fullmatch(r"[\d.,]+", cell) and not is_date(cell) for cell in filled)
        if len(filled) >= 3 and has_number and any(map(is_date, filled)):
            message = f"looks like data, but stands above the header in row {header + 1}"
            remedy = f"Keep one header at the top, or set `header_row` in {SETTINGS_FILE}."
            raise FileFault(FileCode.UNCLEAR_HEADER, message, remedy, place + 1)


def _twice(column: str, one: str, other: str) -> FileFault:
    message = f"the headers {shown(one)} and {shown(other)} could both be {column}"
    return FileFault(FileCode.DUPLICATE_COLUMN, message, f"Remove one. {_MAP_IT}", column=column)
