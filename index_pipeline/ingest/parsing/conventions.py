"""Decides a file's decimal mark and date order from whole columns, or refuses to."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import pyarrow as pa

from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.common.schema.table import Table
from index_pipeline.ingest.fault_log import FileFault, shown
from index_pipeline.ingest.layout.records import Records
from index_pipeline.ingest.parsing.cells import as_text, is_text
from index_pipeline.ingest.parsing.dates import PartOrder, possible_days, possible_orders
from index_pipeline.ingest.parsing.numbers import DecimalMarkVotes, count_votes
from index_pipeline.ingest.settings import SETTINGS_FILE, ReadOptions

_MAX_DISTINCT_DATES = 200_000


class FileConventions:
    """Decides the decimal mark and the date order of each column of one file.

    The rest of the file is looked at only where the values at hand leave a doubt. If it leaves one
    too, FileFault is raised.
    """

    def __init__(
        self,
        table: Table,
        options: ReadOptions,
        usual_mark: str | None,
        whole_file: Callable[[], Iterable[Records]],
    ) -> None:
        self._table = table
        self._options = options
        self._usual_mark = usual_mark
        self._whole_file = whole_file
        self._decided_votes: dict[str, DecimalMarkVotes] = {}
        self._orders: dict[str, PartOrder] = {}

    def texts(self, column: str) -> Iterator[pa.Array]:
        """A column of the whole file as text, a part at a time."""
        for records in self._whole_file():
            yield as_text(records.columns[column])

    def decimal_mark(self, column: str, text: pa.Array) -> tuple[str, bool]:
        """The column's decimal mark, and whether some of its values have the other one."""
        if self._options.decimal_mark:
            return self._options.decimal_mark, False
        votes = self._decided_votes.get(column) or count_votes(text)
        if not votes.mark and votes.doubtful:
            votes = self._votes_of_whole_file(column, votes)
        if votes.mark:
            self._decided_votes[column] = votes
        return votes.mark or ".", votes.is_mixed

    def date_order(self, column: str, text: pa.Array) -> PartOrder:
        """The order in which the column's dates give day, month and year."""
        if self._options.date_order:
            return PartOrder(self._options.date_order)
        if column not in self._orders:
            if possible_orders(text.unique().drop_null().to_pylist()) is None:
                return PartOrder.ANY
            self._orders[column] = self._decide_order(column)
        return self._orders[column]

    def _votes_of_whole_file(self, column: str, seen: DecimalMarkVotes) -> DecimalMarkVotes:
        own = self._votes_by_column.get(column) or sum(map(count_votes, self.texts(column)), seen)
        if own.mark:
            return own
        others = sum(self._votes_by_column.values(), DecimalMarkVotes())
        if others.mark and not others.is_mixed:
            return others
        value = own.doubtful or ""
        declared = self._table.by_name.get(column)
        is_fraction = declared is not None and declared.bound == "fraction"
        if "," not in value and (self._usual_mark == "." or is_fraction):
            return DecimalMarkVotes(points=1)
        message = (
            f"{shown(value)} could be {value.replace(',', '.')} or {value[:-4]}{value[-3:]}, "
            "and no other value shows the decimal mark"
        )
        remedy = f'Set `decimal_mark: "."` or `decimal_mark: ","` in {SETTINGS_FILE}.'
        raise FileFault(
            FileCode.AMBIGUOUS_DECIMAL_MARK, message, remedy, self._row(column, value), column
        )

    @cached_property
    def _votes_by_column(self) -> dict[str, DecimalMarkVotes]:
        surveys: dict[str, DecimalMarkVotes] = {}
        for records in self._whole_file():
            for name, values in records.columns.items():
                if self._kind(name) == "number" and is_text(values):
                    surveys[name] = surveys.get(name, DecimalMarkVotes()) + count_votes(
                        as_text(values)
                    )
        return surveys

    def _decide_order(self, column: str) -> PartOrder:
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
            # For each order, a date that can be read in no other.
            examples = {
                next(iter(possible_days(text))): text
                for text in own
                if len(possible_days(text)) == 1
            }
            examples.pop(PartOrder.ANY, None)
            message = "mixes orders of day and month: " + " and ".join(
                map(shown, examples.values())
            )
            row = self._row(column, list(examples.values())[-1]) if examples else None
            remedy = "Write all dates as YYYY-MM-DD. A spreadsheet may have converted some of them."
            raise FileFault(FileCode.MIXED_DATE_ORDER, message, remedy, row, column)
        for text in own:
            days = sorted({day for order, day in possible_days(text).items() if order in orders})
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
            place = as_text(records.columns[column]).index(value).as_py()
            if place >= 0:
                return int(records.rows[place])
        return None

    def _kind(self, column: str) -> str | None:
        return self._table.by_name[column].kind if column in self._table.by_name else None
