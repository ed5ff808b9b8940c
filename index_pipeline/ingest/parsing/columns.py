"""Converts the cells of a declared column to its type."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.errors import did_you_mean
from index_pipeline.ingest.fault_log import FileFault, RowFault, mask, shown
from index_pipeline.ingest.layout.headers import normalise_header, snake_case
from index_pipeline.ingest.parsing.cells import (
    NANS,
    NULL_MARKERS,
    as_float,
    as_text,
    as_written,
    by_value,
    is_text,
    without_null_markers,
)
from index_pipeline.ingest.parsing.conventions import Conventions
from index_pipeline.ingest.parsing.dates import ANY_ORDER, FIRST_DAY, LAST_DAY, readings
from index_pipeline.ingest.parsing.numbers import parse_numbers
from index_pipeline.ingest.settings import SETTINGS_FILE, ReadOptions
from index_pipeline.reference.exchanges import exchange_code
from index_pipeline.reference.iso_codes import country_code, currency_code
from index_pipeline.schema.table import Column

_FLAGS = {
    **dict.fromkeys(("1", "1.0", "1,0", "1.00", "true", "t", "yes", "y", "x"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "0.00", "false", "f", "no", "n"), False),
    **dict.fromkeys(("wahr", "vrai", "verdadero", "vero", "waar", "ja", "oui"), True),
    **dict.fromkeys(("falsch", "faux", "falso", "onwaar", "nein", "non", "nee"), False),
}
# Other words for the choices of a column. "Reverse split" is left out: its ratio is often inverted.
_USUAL_CHOICES = {
    "dividend": "cash_dividend regular_dividend ordinary_dividend div",
    "special_dividend": "special_cash_dividend special_cash extraordinary_dividend",
    "bonus": "stock_dividend bonus_issue",
    "split": "stock_split share_split",
    "rights": "rights_issue rights_offering",
    "buyback": "tender tender_offer",
    "spin_off": "demerger",
    "nationalization": "nationalisation",
    "delisting": "delisted",
    "common": "common_stock common_share common_shares",
    "ordinary": "ordinary_share ordinary_shares",
    "preferred": "preferred_stock preferred_share preference preference_share",
    "adr": "american_depositary_receipt",
    "gdr": "global_depositary_receipt",
    "cef": "closed_end_fund",
    "early_close": "half_day",
}
_REPLACE = f"or map the value under `replace` in {SETTINGS_FILE}."
_CODES: dict[str, tuple[Callable[[str], str | None], str]] = {
    "currency": (currency_code, f"Use an ISO 4217 code (GBX for pence), {_REPLACE}"),
    "exchange": (exchange_code, f"Use the exchange's MIC, such as XNYS or XLON, {_REPLACE}"),
    "country": (country_code, f"Use an ISO alpha-2 code, such as US or GB, {_REPLACE}"),
}
_COUNTS = ("volume", "shares_outstanding", "public_cloud_revenue_usd")  # may be written 13.25M
_PRICES = ("close", "amount", "usd_per_unit")


@dataclass(frozen=True)
class Converter:
    reading: ReadOptions
    conventions: Conventions

    def convert(
        self, column: Column, cells: pa.Array, power: int = 0
    ) -> tuple[pa.Array, RowFault | None]:
        """The values, null where a cell is blank or cannot be read, and the fault of the latter."""
        if replacements := self.reading.replace.get(column.name):
            text = as_written(as_text(cells))
            cells = by_value(text, lambda cell: replacements.get(cell, cell) or None, pa.string())
        if column.kind == "date":
            return self.dates(column.name, cells)
        if column.kind == "flag":
            return _flags(column.name, cells)
        if column.kind == "text":
            return _text(column, cells)
        values, fault = self.numbers(
            column.name, cells, _units(column.name), power, column.required
        )
        return values.cast(pa.int64(), safe=False) if column.kind == "integer" else values, fault

    def numbers(
        self, name: str, cells: pa.Array, units: str, power: int = 0, required: bool = False
    ) -> tuple[pa.Array, RowFault | None]:
        scale = self.reading.scale.get(name)
        power = 0 if scale else power
        fault = None
        if is_numeric(cells):
            values = as_float(cells)
            if not required and (nan := pc.is_nan(values)).true_count:
                values = pc.if_else(nan, None, values)
            values = _scaled(values, 10.0**power)
        else:
            text = without_null_markers(as_text(cells), nan=not required)
            mark, mixed = self.conventions.decimal_mark(name, text)
            # With a scale, 80% would be divided twice.
            values = parse_numbers(
                text, mark, mixed=mixed, units="" if scale else units, power=power
            )
            words = f"a number with a decimal {'point' if mark == '.' else 'comma'}"
            remedy = "Write a plain number such as 1234.5, with one decimal mark in the column."
            if name == "ratio":
                remedy = "Write new shares per old share: 2 for a 2-for-1 split, 0.1 for 1-for-10."
            fault = _unread(name, text, values, "bad_number", words, remedy)
        # Under a header in percent, a spreadsheet shows 80% and stores 0.8.
        if power == -2 and 0 < (pc.max(values).as_py() or 0) <= 0.01:
            message = "the header says percent, but no value is above 1: 0.8 could be 80% or 0.8%"
            remedy = (
                f"Set the column's `scale` in {SETTINGS_FILE}: 1 for fractions, 0.01 for percent."
            )
            raise FileFault("ambiguous_unit", message, remedy, column=name)
        return _scaled(values, scale or 1), fault

    def dates(self, name: str, cells: pa.Array) -> tuple[pa.Array, RowFault | None]:
        zone = self.reading.timezone
        if pa.types.is_timestamp(cells.type):
            if cells.type.tz:
                cells = pc.local_timestamp(
                    cells.cast(pa.timestamp(cells.type.unit, zone or cells.type.tz))
                )
            cells = pc.floor_temporal(cells, unit="day")
        if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
            values = cells.cast(pa.date32(), safe=False)
            cells = values
        else:
            cells = without_null_markers(as_written(as_text(cells)), nan=True)
            values = _iso_dates(cells)
        if values is None:
            order = self.conventions.date_order(name, cells)

            def day(text: str) -> object:
                found = readings(text, zone)
                return found.get(ANY_ORDER) or found.get(order)

            values = by_value(cells, day, pa.date32())
        extremes = pc.min_max(values.view(pa.int32())).values()
        if any(day.is_valid and not _FIRST <= day.as_py() <= _LAST for day in extremes):
            days = values.view(pa.int32())
            values = pc.if_else(
                pc.or_(pc.less(days, _FIRST), pc.greater(days, _LAST)), None, values
            )
        return values, _unread(name, cells, values, "bad_date", "a date", "Write it as YYYY-MM-DD.")


_FIRST, _LAST = (int(np.datetime64(day).astype(int)) for day in (FIRST_DAY, LAST_DAY))


def is_numeric(cells: pa.Array) -> bool:
    kind = cells.type
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def _units(name: str) -> str:
    return "M" if name in _COUNTS else "" if name in _PRICES else "%"


def _scaled(values: pa.Array, factor: float) -> pa.Array:
    if factor == 1:
        return values
    # 7 / 100 is 0.07 exactly as written, and 7 × 0.01 is not.
    return pc.multiply(values, float(factor)) if factor > 1 else pc.divide(values, 1 / factor)


def _iso_dates(text: pa.Array) -> pa.Array | None:
    try:
        text[:50].cast(pa.date32())  # a failing cast is slow, so fail early
        return text.cast(pa.date32())
    except pa.ArrowInvalid:
        return None


def _flags(name: str, cells: pa.Array) -> tuple[pa.Array, RowFault | None]:
    text = without_null_markers(as_text(cells), nan=True)
    values = by_value(text, lambda cell: _FLAGS.get(cell.lower()), pa.bool_())
    remedy = "Write 1 or 0, true or false, yes or no."
    return values.fill_null(False), _unread(name, text, values, "bad_flag", "a flag", remedy)


def _text(column: Column, cells: pa.Array) -> tuple[pa.Array, RowFault | None]:
    text = as_written(cells if is_text(cells) else as_text(cells))
    kind = column.name.partition("_")[0]
    if not column.choices and kind not in _CODES:
        return text, None
    code: Callable[[str], str | None]
    if column.choices:
        words = {
            normalise_header(word): choice
            for choice in column.choices
            for word in (choice, *_USUAL_CHOICES.get(choice, "").split())
        }
        code, kind = lambda cell: words.get(normalise_header(cell)), column.name
        remedy = f"Use one of {', '.join(column.choices)}, {_REPLACE}"
    else:
        code, remedy = _CODES[kind]

    def is_blank(cell: str) -> bool:  # NA is Namibia, and N/A is not
        return (cell in NULL_MARKERS or cell in NANS) and (kind, cell.upper()) != ("country", "NA")

    text = by_value(text, lambda cell: None if is_blank(cell) else cell, pa.string())
    values = by_value(text, code, pa.string())
    if values.null_count == text.null_count:
        return values, None

    def message(place: int) -> str:
        cell = text[place].as_py()
        hint = did_you_mean(snake_case(cell), column.choices)
        return f"{shown(cell)} is not a known {kind.replace('_', ' ')}{hint and '.'}{hint}"

    unknown = mask(pc.and_(text.is_valid(), values.is_null()))
    return values, RowFault(unknown, f"unknown_{kind}", column.name, message, remedy)


def _unread(
    name: str, cells: pa.Array, values: pa.Array, code: str, words: str, remedy: str
) -> RowFault | None:
    if values.null_count == cells.null_count:
        return None
    text = as_written(cells.cast(pa.string()))
    unread = mask(pc.and_(cells.is_valid(), values.is_null()))
    return RowFault(
        unread, code, name, lambda at: f"{shown(text[at].as_py())} is not {words}", remedy
    )
