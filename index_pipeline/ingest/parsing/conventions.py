"""Decides a file's decimal mark and date order from whole columns, or refuses to."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import pyarrow as pa

from index_pipeline.findings.codes.files import FileCode
from index_pipeline.ingest.fault_log import FileFault, shown
from index_pipeline.ingest.layout.records import Records
from index_pipeline.ingest.parsing.cells import as_text, is_text
from index_pipeline.ingest.parsing.dates import ANY_ORDER, possible_orders, readings
from index_pipeline.ingest.parsing.numbers import Evidence, evidence_of
from index_pipeline.ingest.settings import SETTINGS_FILE, ReadOptions
from index_pipeline.schema.table import Table

_MAX_DISTINCT_DATES = 200_000


class Conventions:
    """The rest of the file is consulted only where the values at hand leave a doubt."""

    def __init__(
        self,
        table: Table,
        reading: ReadOptions,
        usual_mark: str | None,
        whole_file: Callable[[], Iterable[Records]],
    ) -> None:
        self._table = table
        self._reading = reading
        self._usual_mark = usual_mark
        self._whole_file = whole_file
        self._evidence: dict[str, Evidence] = {}
        self._orders: dict[str, str] = {}

    def texts(self, column: str) -> Iterator[pa.Array]:
        for records in self._whole_file():
            yield as_text(records.columns[column])

    def decimal_mark(self, column: str, text: pa.Array) -> tuple[str, bool]:
        """The mark, and whether some of the column's values have the other one."""
        if self._reading.decimal_mark:
            return self._reading.decimal_mark, False
        evidence = self._evidence.get(column) or evidence_of(text)
        if not evidence.mark and evidence.doubtful:
            evidence = self._whole_column(column, evidence)
        if evidence.mark:
            self._evidence[column] = evidence
        return evidence.mark or ".", evidence.is_mixed

    def date_order(self, column: str, text: pa.Array) -> str:
        if self._reading.date_order:
            return self._reading.date_order
        if column not in self._orders:
            if possible_orders(text.unique().drop_null().to_pylist()) is None:
                return ANY_ORDER
            self._orders[column] = self._decide_order(column)
        return self._orders[column]

    def _whole_column(self, column: str, seen: Evidence) -> Evidence:
        own = self._surveys.get(column) or sum(map(evidence_of, self.texts(column)), seen)
        if own.mark:
            return own
        others = sum(self._surveys.values(), Evidence())
        if others.mark and not others.is_mixed:
            return others
        value = own.doubtful or ""
        is_fraction = getattr(self._table.by_name.get(column), "bound", None) == "fraction"
        if "," not in value and (self._usual_mark == "." or is_fraction):
            return Evidence(points=1)
        message = (
            f"{shown(value)} could be {value.replace(',', '.')} or {value[:-4]}{value[-3:]}, "
            "and no other value shows the decimal mark"
        )
        remedy = f'Set `decimal_mark: "."` or `decimal_mark: ","` in {SETTINGS_FILE}.'
        raise FileFault(
            FileCode.AMBIGUOUS_DECIMAL_MARK, message, remedy, self._row(column, value), column
        )

    @cached_property
    def _surveys(self) -> dict[str, Evidence]:
        surveys: dict[str, Evidence] = {}
        for records in self._whole_file():
            for name, values in records.columns.items():
                if self._kind(name) == "number" and is_text(values):
                    surveys[name] = surveys.get(name, Evidence()) + evidence_of(as_text(values))
        return surveys

    def _decide_order(self, column: str) -> str:
        own = self._distinct([column])
        orders = possible_orders(own) or set()
        if len(orders) > 1:
            first = next(iter(self._whole_file())).columns
            others = self._distinct([name for name in first if self._kind(name) == "date"])
            orders = possible_orders(own | others) or orders
        if len(orders) == 1:
            return orders.pop()
        remedy = f"Set `date_order` to day_first, month_first or year_first in {SETTINGS_FILE}"
        if not orders:
            only = {next(iter(found)): text for text in own if len(found := readings(text)) == 1}
            only.pop(ANY_ORDER, None)
            message = "mixes orders of day and month: " + " and ".join(map(shown, only.values()))
            row = self._row(column, list(only.values())[-1]) if only else None
            remedy = "Write all dates as YYYY-MM-DD. A spreadsheet may have converted some of them."
            raise FileFault(FileCode.MIXED_DATE_ORDER, message, remedy, row, column)
        for text in own:
            days = sorted({day for order, day in readings(text).items() if order in orders})
            if len(days) > 1:
                message = (
                    f"{shown(text)} could be {' or '.join(f'{d.day} {d:%B %Y}' for d in days)}, "
                    "and no other date shows the order"
                )
                remedy += ", or write dates as YYYY-MM-DD."
                raise FileFault(
                    FileCode.AMBIGUOUS_DATES, message, remedy, self._row(column, text), column
                )
        return min(orders)  # such as 01/01/2020 alone: every order gives the same days

    def _distinct(self, columns: list[str]) -> dict[str, None]:
        found: dict[str, None] = {}
        for records in self._whole_file():
            for column in columns:
                if is_text(records.columns[column]) and len(found) < _MAX_DISTINCT_DATES:
                    values = as_text(records.columns[column]).unique().drop_null()
                    found |= dict.fromkeys(values.to_pylist())
        return found

    def _row(self, column: str, value: str) -> int | None:
        for records in self._whole_file():
            if (place := as_text(records.columns[column]).index(value).as_py()) >= 0:
                return int(records.rows[place])
        return None

    def _kind(self, column: str) -> str | None:
        return self._table.by_name[column].kind if column in self._table.by_name else None
