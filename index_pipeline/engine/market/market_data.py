"""One version of the input tables, read lazily and shared by every index calculated on it."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cached_property, partial
from typing import TypeVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import (
    as_rows,
    as_tuples,
    concat,
    positions_in,
    read_parquet,
    rows_with,
    to_numpy,
)
from index_pipeline.common.reference.action_types import EXITS, ActionType
from index_pipeline.common.reference.terms import DecisionType
from index_pipeline.common.schema.inputs import (
    CALENDARS,
    COMBINED_TABLES,
    INPUT_TABLES,
    PROVENANCE,
    without_foreign_columns,
)
from index_pipeline.engine.market.action_table import ActionTable
from index_pipeline.engine.market.calendars import Calendars, Exceptions
from index_pipeline.engine.market.close_matrix import CloseMatrix, DatedFile
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.decisions import Committee, Decision
from index_pipeline.engine.market.other_indices import NO_INDICES, OtherIndices
from index_pipeline.engine.market.overrides import Override, overrides_by_day
from index_pipeline.engine.market.security_master import SecurityMaster
from index_pipeline.engine.market.vendor_columns import combine_vendor_columns
from index_pipeline.ingest.parsing.declared_kinds import typed
from index_pipeline.ingest.ranking import FileRanking

_Answer = TypeVar("_Answer")


class MarketData:
    """Answers questions about one version of the input tables, whatever the index.

    `files` are each table's stored files, and `columns` the columns that the user supplied. A table
    is read when it is first needed.
    """

    def __init__(
        self,
        files: Mapping[str, Sequence[DatedFile]],
        columns: Mapping[str, Sequence[str]],
        sources: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self.ranking = FileRanking(sources or {})
        self.columns: Mapping[str, Sequence[str]] = defaultdict(list, columns)  # as supplied
        self.files: Mapping[str, Sequence[DatedFile]] = defaultdict(list, files)
        self._tables: dict[str, pa.Table] = {}
        self._distinct: dict[tuple[str, str], list[str]] = {}
        self._committees: dict[str, Committee] = {}
        self._closes: CloseMatrix | None = None
        self.shared: dict[str, object] = {}  # what one calculation built and the next may use
        # By day and security id. Only the market that `of_index` gives has any.
        self.overrides: dict[tuple[dt.date, str], Override] = {}
        self._with_overrides: dict[str, MarketData] = {}
        # In a look ahead, the last real close: later prices are carried, and nothing is selected.
        self.known_until = dt.date.max
        self.other_indices: OtherIndices = NO_INDICES  # for `member_of`
        self._closes_ahead: Sequence[tuple[dt.date, int, float]] = ()

    def of_index(self, index_id: str) -> "MarketData":
        """Give the market as one index sees it, with the overrides in place of the closes."""
        if not self.files.get("overrides") or self.overrides or self.known_until < dt.date.max:
            return self
        owner = index_id if index_id in self.distinct("overrides", "index_id") else ""
        if owner not in self._with_overrides:
            market = self
            if overrides := overrides_by_day(self, owner):
                market = copy(self)  # it shares the tables that have been read
                market.overrides, market._closes, market.shared = overrides, None, {}
            self._with_overrides[owner] = market
        return self._with_overrides[owner]

    def beside(self, other_indices: OtherIndices) -> "MarketData":
        """Give the market as an index sees it that reads the members of other indices."""
        market = copy(self)  # it shares the tables that have been read
        market.other_indices, market.shared, market._with_overrides = other_indices, {}, {}
        return market

    def carried(self, day: dt.date, closes: Sequence[tuple[dt.date, int, float]]) -> "MarketData":
        """Give the market without its prices and rates after a day, but for these `closes`."""
        market = copy(self)
        market.known_until, market._closes_ahead, market.shared = day, closes, {}
        market._closes = self._closes and self._closes.carried(day, closes)
        market._tables = self._tables | {
            name: self.table(name).filter(pc.less_equal(self.table(name)["date"], day))
            for name in ("fx", "series")
            if any(file.last > day for file in self.files[name])
        }
        return market

    def once(self, question: str, answer: Callable[[], _Answer]) -> _Answer:
        """Work out an answer that other indices will want too, or give it again."""
        if question not in self.shared:
            self.shared[question] = answer()
        return cast(_Answer, self.shared[question])

    def table(self, name: str) -> pa.Table:
        """Read a whole input table, with every standard column. Not for the huge `prices`."""
        if name not in self._tables:
            declared = INPUT_TABLES[name]
            own_columns = [
                (column, pa.null())
                for column in self.columns[name]
                if column not in declared.by_name
            ]
            empty = pa.schema([*declared.arrow, *own_columns, *PROVENANCE]).empty_table()
            parts = (read_parquet(file.path) for file in self.files[name])
            rows = concat([empty, *(without_foreign_columns(part, declared) for part in parts)])
            if name in COMBINED_TABLES:
                rows = combine_vendor_columns(rows, partial(self.ranking.precedence, name))
            self._tables[name] = rows
        return self._tables[name]

    def distinct(self, table: str, column: str) -> list[str]:
        """List a text column's values, each once. Many indices ask, and the answer is kept."""
        if (table, column) not in self._distinct:
            self._distinct[table, column] = pc.unique(self.table(table)[column]).to_pylist()
        return self._distinct[table, column]

    def layouts(self, table: str) -> list[str]:
        """List the distinct sets of columns that the files of a combined table have."""
        if (table, "") not in self._distinct:
            parts = (read_parquet(file.path, ["source_columns"]) for file in self.files[table])
            found = {layout for part in parts for layout in pc.unique(part[0]).to_pylist()}
            self._distinct[table, ""] = sorted(found)
        return self._distinct[table, ""]

    def table_having(self, column: str) -> str | None:
        """Find the table in which the user supplied a column, if there is one."""
        tables = ("classifications", "fundamentals", "securities", "prices")
        return next((table for table in tables if column in self.columns[table]), None)

    def span(self, name: str) -> tuple[dt.date, dt.date] | None:
        """Give the first and last day of a table's rows, or None if it has none."""
        files = self.files[name]
        if not files:
            return None
        return min(file.first for file in files), max(file.last for file in files)

    @cached_property
    def last_priced(self) -> dt.date | None:
        """The last day on which a known security has a close."""
        for file in reversed(self.files["prices"]):
            rows = read_parquet(file.path, ["date", "security_id"], encoded=["security_id"])
            known = np.flatnonzero(self.security_keys(rows) >= 0)
            if len(known):
                return rows["date"][int(known[-1])].as_py()
        return None

    @cached_property
    def securities(self) -> SecurityMaster:
        """The securities, with their keys."""
        return SecurityMaster(self.table("securities"))

    def closes(self, first: dt.date) -> CloseMatrix:
        """Give a matrix of closes that reaches back to `first` at least."""
        if self._closes is None or first < self._closes.first:
            self._closes = None  # free the old matrix before the new one is filled
            key_of, overrides = self.securities.key_of, sorted(self.overrides.items())
            closes = [(day, key_of[name], each.close) for (day, name), each in overrides]
            self._closes = CloseMatrix(self.files["prices"], self.securities.ids, first, closes)
            if self.known_until < dt.date.max:
                self._closes = self._closes.carried(self.known_until, self._closes_ahead)
        return self._closes

    @cached_property
    def calendars(self) -> Calendars:
        """The exchange calendars that the store keeps, with the user's corrections."""
        builtin: dict[str, Exceptions] = defaultdict(list)
        for file in self.files[CALENDARS.name]:
            rows = read_parquet(file.path)
            for calendar, day, status in as_tuples(rows, "calendar", "date", "status"):
                builtin[calendar].append((day, status))
        return Calendars(as_tuples(self.table("holidays"), "exchange", "date", "status"), builtin)

    def actions(self, first: dt.date, last: dt.date, *types: str) -> list[CorporateAction]:
        """List the actions that go ex from `first` to `last`, in the order in which they apply.

        `types` limits them to some ActionTypes. Actions on unknown securities are left out here;
        the input checks report them.
        """
        return self._action_table.between(first, last, types)

    @cached_property
    def _action_table(self) -> ActionTable:
        name = "corporate_actions"
        return ActionTable(self.table(name), self.columns[name], self.securities)

    def estimated_dividends(self, day: dt.date) -> list[CorporateAction]:
        """List the dividends that have gone ex on an estimate by a day, and are confirmed later."""
        if "confirmed_on" not in self.columns["corporate_actions"]:
            return []
        rows = self.table("corporate_actions").filter(pc.field("confirmed_on") > day)
        first = pc.min(rows["ex_date"]).as_py() or dt.date.max
        dividends = self.actions(first, day, ActionType.DIVIDEND)
        return [each for each in dividends if each.confirmation and each.confirmation[0] > day]

    @cached_property
    def exits(self) -> list[CorporateAction]:
        """Every action that takes a security out, in order of date."""
        return self.actions(dt.date.min, dt.date.max, *EXITS)

    def committee(self, index_id: str) -> Committee:
        """Gather one index's committee decisions about known securities."""
        if index_id not in self._committees:
            self._committees[index_id] = self._read_committee(index_id)
        return self._committees[index_id]

    def _read_committee(self, index_id: str) -> Committee:
        rows = rows_with(self.table("decisions"), "index_id", index_id)
        key_of = self.securities.key_of
        return Committee(
            Decision(
                date=row["date"],
                security_key=key_of[row["security_id"]],
                action=DecisionType(row["action"]),
                other_key=key_of.get(row["other_security_id"]),
                security_id=row["security_id"],
                other_security_id=row["other_security_id"],
                reason=row["reason"],
                file=row["source_file"],
                row=row["source_row"],
                weight=row["weight"] if row["action"] == DecisionType.ADD else None,
            )
            for row in as_rows(rows)
            if row["security_id"] in key_of
        )

    def series(self, name: str) -> dict[dt.date, float]:
        """Read one named series of rates or levels, by day and in order."""
        rows = rows_with(self.table("series"), "name", name).sort_by("date")
        return dict(as_tuples(rows, "date", "value"))

    def withholding(self, country: str, day: dt.date) -> float | None:
        """Look up a country's tax rate on a day in the `withholding` table."""
        rates = self._withholding.get(country, [])
        return next((rate for since, rate in reversed(rates) if since <= day), None)

    @cached_property
    def _withholding(self) -> dict[str, list[tuple[dt.date, float]]]:
        rates = defaultdict(list)
        for country, day, rate in as_tuples(self.table("withholding"), "country", "date", "rate"):
            rates[country].append((day or dt.date.min, rate))
        return {country: sorted(dated) for country, dated in rates.items()}

    def flag_changes(self, column: str) -> list[tuple[dt.date, int, bool]]:
        """List each change of a flag, as its day, the security's key and the new value.

        A flag is off before a security's first row.
        """
        table = self.table_having(column) or "classifications"
        rows = self.table(table).sort_by(
            [("security_id", "ascending"), ("date", "ascending", "at_start")]
        )
        flags = to_numpy(typed(rows, column, "flag"))
        keys = self.security_keys(rows)
        days = to_numpy(rows["date"].fill_null(dt.date.min))
        follows_own_row = np.diff(keys, prepend=-2) == 0  # no key is -2, not even an unknown one
        flags_before = np.where(follows_own_row, np.roll(flags, 1), False)
        changed = (flags != flags_before) & (keys >= 0)
        return sorted(
            zip(
                days[changed].tolist(), keys[changed].tolist(), flags[changed].tolist(), strict=True
            )
        )

    def security_keys(self, rows: pa.Table) -> np.ndarray:
        """Give each row's security key, -1 for an id that `securities` lacks."""
        return positions_in(rows["security_id"], self.securities.ids)
