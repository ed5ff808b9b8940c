"""Converts the cells of a standard column to its type."""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import day_number
from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.common.reference.action_types import AMBIGUOUS_NAMES, TYPE_DETAILS, ActionType
from index_pipeline.common.reference.exchanges import exchange_code
from index_pipeline.common.reference.iso_codes import country_code, currency_code
from index_pipeline.common.reference.terms import ActionStatus, SecurityType, SessionStatus
from index_pipeline.common.schema.table import Column
from index_pipeline.ingest.fault_log import FileFault, RowFault, mask, shown
from index_pipeline.ingest.layout.headers import normalise_header, snake_case
from index_pipeline.ingest.parsing.cells import (
    NANS,
    NULL_MARKERS,
    as_float,
    as_text,
    as_written,
    by_value,
    cast_if_all_can,
    is_text,
    without_lost_ids,
    without_null_markers,
)
from index_pipeline.ingest.parsing.conventions import FileConventions
from index_pipeline.ingest.parsing.dates import FIRST_DAY, LAST_DAY, PartOrder, possible_days
from index_pipeline.ingest.parsing.flags import FLAG_REMEDY, parse_flags
from index_pipeline.ingest.parsing.numbers import Units, parse_numbers
from index_pipeline.ingest.settings import SETTINGS_FILE, ReadOptions

T = TypeVar("T")

# Other words for the choices of a column.
_OTHER_NAMES: dict[str, tuple[str, ...]] = {
    **{action_type: action_type.definition.other_names for action_type in ActionType},
    SecurityType.COMMON: ("common_stock", "common_share", "common_shares"),
    SecurityType.ORDINARY: ("ordinary_share", "ordinary_shares"),
    SecurityType.PREFERRED: (
        "preferred_stock",
        "preferred_share",
        "preference",
        "preference_share",
    ),
    SecurityType.ADR: ("american_depositary_receipt",),
    SecurityType.GDR: ("global_depositary_receipt",),
    SecurityType.CEF: ("closed_end_fund",),
    SessionStatus.EARLY_CLOSE: ("half_day",),
    ActionStatus.EXPECTED: (
        *("announced", "pending", "proposed", "estimated", "preliminary", "unconfirmed"),
        *("tentative", "indicative", "new", "inserted", "insert"),
    ),
    ActionStatus.CONFIRMED: (
        *("active", "live", "approved", "declared", "final", "effective", "complete"),
        *("completed", "paid"),
    ),
    ActionStatus.UPDATED: ("update", "revised", "amended", "modified", "changed", "corrected"),
    ActionStatus.CANCELLED: (
        *("canceled", "cancel", "cancellation", "withdrawn", "deleted", "delete", "rescinded"),
        *("revoked", "void", "voided", "terminated", "lapsed", "aborted", "called_off"),
    ),
}
# By column. Any other column with choices reports a wrong one as a bad value.
_UNKNOWN_CHOICE_CODES = {
    "security_type": FileCode.UNKNOWN_SECURITY_TYPE,
    "type": FileCode.UNKNOWN_TYPE,
    "action": FileCode.UNKNOWN_ACTION,
    "status": FileCode.UNKNOWN_STATUS,
}


@dataclass(frozen=True)
class _AllowedValues:
    """The closed list that a text column takes its values from."""

    noun: str  # what a message calls one value
    look_up: Callable[[str], str | None]  # the standard spelling of a cell; None if it is unknown
    code_if_unknown: FileCode
    advice: str


# By the first word of a column's name, so that country_listing holds countries.
_CODE_LISTS = {
    "currency": _AllowedValues(
        "currency", currency_code, FileCode.UNKNOWN_CURRENCY, "Use an ISO 4217 code (GBX for pence)"
    ),
    "exchange": _AllowedValues(
        "exchange",
        exchange_code,
        FileCode.UNKNOWN_EXCHANGE,
        "Use the exchange's MIC, such as XNYS or XLON",
    ),
    "country": _AllowedValues(
        "country",
        country_code,
        FileCode.UNKNOWN_COUNTRY,
        "Use an ISO alpha-2 code, such as US or GB",
    ),
}
# These may be written like 13.25M.
_COUNTS = ("volume", "shares_outstanding", "public_cloud_revenue_usd", "index_shares")
_PRICES = ("close", "amount", "estimate", "usd_per_unit")
_FIRST, _LAST = day_number(FIRST_DAY), day_number(LAST_DAY)


@dataclass(frozen=True)
class ColumnParser:
    """Reads the columns of one file, under its settings and the conventions that it shows.

    Each method gives the values, which are null where a cell is blank or cannot be read, and the
    fault of the cells that cannot be read, if there are any.
    """

    options: ReadOptions
    conventions: FileConventions

    def convert(
        self, column: Column, cells: pa.Array, power: int = 0
    ) -> tuple[pa.Array, RowFault | None]:
        """Read a standard column as its kind. `power` is the header's unit, as a power of ten."""
        cells = self.replaced(column.name, cells)
        if column.kind == "date":
            return self.dates(column.name, cells)
        if column.kind == "flag":
            return _flags(column.name, cells)
        if column.kind == "text":
            return _text(column, cells)
        values, fault = self.numbers(
            column.name, cells, _units(column.name), power, column.required
        )
        if column.kind == "integer":
            values = values.cast(pa.int64(), safe=False)
        return values, fault

    def replaced(self, name: str, cells: pa.Array) -> pa.Array:
        """Apply a column's `replace` setting, if it has one."""
        replacements = _setting_for(name, self.options.replace)
        if not replacements:
            return cells
        text = as_text(cells)
        swapped = pc.is_in(as_written(text), pa.array(list(replacements)))
        others = by_value(
            as_written(text), lambda cell: replacements.get(cell) or None, pa.string()
        )
        return pc.if_else(swapped, others, text)

    def scale_of(self, name: str) -> float | None:
        """The factor that the settings give for a column, if any."""
        return _setting_for(name, self.options.scale)

    def numbers(
        self, name: str, cells: pa.Array, units: Units, power: int = 0, required: bool = False
    ) -> tuple[pa.Array, RowFault | None]:
        """Read a column as numbers, and apply its `scale` setting or else the header's unit."""
        scale = self.scale_of(name)
        power = 0 if scale else power
        fault = None
        if is_numeric(cells):
            values = as_float(cells)
            if not required and (is_nan := pc.is_nan(values)).true_count:
                values = pc.if_else(is_nan, None, values)
            values = _scaled(values, 10.0**power)
        else:
            text = without_null_markers(as_text(cells), nan=not required)
            mark, mixed = self.conventions.decimal_mark(name, text)
            # With a scale, 80% would be divided twice.
            values = parse_numbers(
                text, mark, mixed=mixed, units=Units.NONE if scale else units, power=power
            )
            words = f"a number with a decimal {'point' if mark == '.' else 'comma'}"
            remedy = "Write a plain number such as 1234.5, with one decimal mark in the column."
            if name == "ratio":
                remedy = "Write new shares per old share: 2 for a 2-for-1 split, 0.1 for 1-for-10."
            fault = _unread(name, text, values, FileCode.BAD_NUMBER, words, remedy)
        # Under a header in percent, a spreadsheet shows 80% and stores 0.8.
        if power == -2 and 0 < (pc.max(values).as_py() or 0) <= 0.01:
            message = "the header says percent, but no value is above 1: 0.8 could be 80% or 0.8%"
            remedy = (
                f"Set the column's `scale` in {SETTINGS_FILE}: 1 for fractions, 0.01 for percent."
            )
            raise FileFault(FileCode.AMBIGUOUS_UNIT, message, remedy, column=name)
        return _scaled(values, scale or 1), fault

    def dates(self, name: str, cells: pa.Array) -> tuple[pa.Array, RowFault | None]:
        """Read a column as dates. A timestamp gives its day."""
        zone = self.options.timezone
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
            values = cast_if_all_can(cells, pa.date32())
        if values is None:
            order = self.conventions.date_order(name, cells)

            def day(text: str) -> object:
                found = possible_days(text, zone, order is PartOrder.YEAR_FIRST)
                return found.get(PartOrder.ANY) or found.get(order)

            values = by_value(cells, day, pa.date32())
        values = _without_far_dates(values)
        return values, _unread(
            name, cells, values, FileCode.BAD_DATE, "a date", "Write it as YYYY-MM-DD."
        )


def _setting_for(name: str, by_column: Mapping[str, T]) -> T | None:
    """A column's entry in a setting, where `ESG Score` stands for esg_score as a header does."""
    return next((entry for key, entry in by_column.items() if snake_case(key) == name), None)


def _without_far_dates(dates: pa.Array) -> pa.Array:
    """Null for a date outside FIRST_DAY to LAST_DAY. Python's dates cannot hold all of those."""
    days = dates.view(pa.int32())
    extremes = [day.as_py() for day in pc.min_max(days).values() if day.is_valid]
    if all(_FIRST <= day <= _LAST for day in extremes):
        return dates
    return pc.if_else(pc.or_(pc.less(days, _FIRST), pc.greater(days, _LAST)), None, dates)


def is_numeric(cells: pa.Array) -> bool:
    """Whether the file stores the column as numbers, as Parquet can, and not as text."""
    kind = cells.type
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def _units(name: str) -> Units:
    if name in _COUNTS:
        return Units.MAGNITUDES
    return Units.NONE if name in _PRICES else Units.PERCENT


def _scaled(values: pa.Array, factor: float) -> pa.Array:
    if factor == 1:
        return values
    # 7 / 100 is 0.07 exactly as written, and 7 × 0.01 is not.
    return pc.multiply(values, float(factor)) if factor > 1 else pc.divide(values, 1 / factor)


def _flags(name: str, cells: pa.Array) -> tuple[pa.Array, RowFault | None]:
    text = without_null_markers(as_text(cells), nan=True)
    values = parse_flags(text)
    fault = _unread(name, text, values, FileCode.BAD_FLAG, "a flag", FLAG_REMEDY)
    return values.fill_null(False), fault


def _allowed_values(column: Column) -> _AllowedValues | None:
    """None for a column of free text."""
    if not column.choices:
        return _CODE_LISTS.get(column.name.partition("_")[0])
    choice_by_spelling = {
        normalise_header(name): choice for name, choice in _choice_by_name(column).items()
    }
    return _AllowedValues(
        noun=column.name.replace("_", " "),
        look_up=lambda cell: choice_by_spelling.get(normalise_header(cell)),
        code_if_unknown=_UNKNOWN_CHOICE_CODES.get(column.name, FileCode.BAD_VALUE),
        advice=f"Use one of {', '.join(column.choices)}",
    )


def _text(column: Column, cells: pa.Array) -> tuple[pa.Array, RowFault | None]:
    text = as_written(cells if is_text(cells) else as_text(cells))
    allowed = _allowed_values(column)
    if allowed is None:
        if column.required:
            return without_lost_ids(text, of_securities=column.name == "security_id"), None
        if column.name not in ("event_id", "index_id"):
            return text, None
        # A blank has a meaning of its own here, so a lost id must not pass for one.
        ids = without_lost_ids(text, of_securities=False)
        return ids, _unread(column.name, text, ids, FileCode.BAD_VALUE, "an id", "Correct it.")

    def unless_blank(cell: str) -> str | None:
        if allowed.noun == "country" and cell.upper() == "NA":
            return cell  # Namibia
        return None if cell in NULL_MARKERS or cell in NANS else cell

    text = by_value(text, unless_blank, pa.string())
    values = by_value(text, allowed.look_up, pa.string())
    if values.null_count == text.null_count:
        return values, None

    def message(place: int) -> str:
        cell = text[place].as_py()
        problem = f"{shown(cell)} is not a known {allowed.noun}"
        hint = _hint(cell, column)
        return f"{problem}.{hint}" if hint else problem

    unknown = mask(pc.and_(text.is_valid(), values.is_null()))
    remedy = f"{allowed.advice}, or map the value under `replace` in {SETTINGS_FILE}."
    return values, RowFault(unknown, allowed.code_if_unknown, column.name, message, remedy)


def type_details(cells: pa.Array) -> pa.Array:
    """Give what each action's type says beyond the type itself, such as `final`; else null."""
    details = {normalise_header(name): detail for name, detail in TYPE_DETAILS.items()}
    text = as_written(cells if is_text(cells) else as_text(cells))
    return by_value(text, lambda cell: details.get(normalise_header(cell)), pa.string())


def _hint(cell: str, column: Column) -> str:
    """What to write in place of an unknown choice, to end a message with. May be empty."""
    if ActionType.SPLIT in column.choices:
        for name, advice in AMBIGUOUS_NAMES.items():
            if normalise_header(name) == normalise_header(cell):
                return f" {advice}"
    choice_by_name = _choice_by_name(column)
    close = difflib.get_close_matches(snake_case(cell), choice_by_name, n=1)
    return f" Did you mean '{choice_by_name[close[0]]}'?" if close else ""


def _choice_by_name(column: Column) -> dict[str, str]:
    return {
        name: choice
        for choice in column.choices
        for name in (choice, *_OTHER_NAMES.get(choice, ()))
    }


def _unread(
    name: str, cells: pa.Array, values: pa.Array, code: FileCode, words: str, remedy: str
) -> RowFault | None:
    if values.null_count == cells.null_count:
        return None
    text = as_written(cells.cast(pa.string()))
    unread = mask(pc.and_(cells.is_valid(), values.is_null()))
    return RowFault(
        unread, code, name, lambda at: f"{shown(text[at].as_py())} is not {words}", remedy
    )
