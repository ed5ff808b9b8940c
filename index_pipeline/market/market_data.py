"""One version of the input tables, read lazily and shared by every index calculated on it."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_tuples, concat, positions_in, read_parquet, to_numpy
from index_pipeline.ingest.parsing.declared_kinds import typed
from index_pipeline.market.calendars import Calendars, Exceptions
from index_pipeline.market.close_matrix import NEVER, CloseMatrix, DatedFile
from index_pipeline.market.corporate_actions import CorporateAction
from index_pipeline.market.decisions import Committee, Decision
from index_pipeline.market.security_master import SecurityMaster
from index_pipeline.reference.action_types import EXITS, ActionType
from index_pipeline.reference.terms import DecisionType
from index_pipeline.schema.inputs import COMBINED_TABLES, INPUT_TABLES, PROVENANCE


class MarketData:
    def __init__(
        self, files: Mapping[str, Sequence[DatedFile]], columns: Mapping[str, Sequence[str]]
    ) -> None:
        self.columns: Mapping[str, Sequence[str]] = defaultdict(list, columns)  # as supplied
        self.files: Mapping[str, Sequence[DatedFile]] = defaultdict(list, files)
        self._tables: dict[str, pa.Table] = {}
        self._closes: CloseMatrix | None = None
        self.shared: dict[str, object] = {}  # what one calculation built and the next may use

    def table(self, name: str) -> pa.Table:
        """A whole input table, with every declared column. Not for prices, which can be huge."""
        if name not in self._tables:
            spec = INPUT_TABLES[name]
            own = [
                (column, pa.null()) for column in self.columns[name] if column not in spec.by_name
            ]
            empty = pa.schema([*spec.arrow, *own, *PROVENANCE]).empty_table()
            rows = concat([empty, *(read_parquet(f.path) for f in self.files[name])])
            self._tables[name] = _combined(rows) if name in COMBINED_TABLES else rows
        return self._tables[name]

    def table_having(self, column: str) -> str | None:
        """Where a column of the user's own is."""
        names = ("classifications", "fundamentals", "securities", "prices")
        return next((name for name in names if column in self.columns[name]), None)

    def span(self, name: str) -> tuple[dt.date, dt.date] | None:
        files = self.files[name]
        return (min(f.first for f in files), max(f.last for f in files)) if files else None

    @cached_property
    def last_priced(self) -> dt.date | None:
        """The last day on which a known security has a close."""
        for file in reversed(self.files["prices"]):
            rows = read_parquet(file.path, ["date", "security_id"], encoded=["security_id"])
            if len(known := np.flatnonzero(self.security_keys(rows) >= 0)):
                return rows["date"][int(known[-1])].as_py()
        return None

    @cached_property
    def securities(self) -> SecurityMaster:
        return SecurityMaster(self.table("securities"))

    def closes(self, first: dt.date) -> CloseMatrix:
        if self._closes is None or first < self._closes.first:
            self._closes = None  # free the old matrix before the new one is filled
            self._closes = CloseMatrix(self.files["prices"], self.securities.ids, first)
        return self._closes

    @cached_property
    def calendars(self) -> Calendars:
        builtin: dict[str, Exceptions] = defaultdict(list)
        for file in self.files["calendars"]:
            rows = read_parquet(file.path)
            for name, day, status in as_tuples(rows, "calendar", "date", "status"):
                builtin[name].append((day, status))
        return Calendars(as_tuples(self.table("holidays"), "exchange", "date", "status"), builtin)

    def actions(self, first: dt.date, last: dt.date, *types: str) -> list[CorporateAction]:
        """Actions on known securities, of any type unless given, in the order they apply."""
        rows = self.table("corporate_actions")
        wanted = (pc.field("ex_date") >= first) & (pc.field("ex_date") <= last)
        rows = rows.filter(wanted & pc.field("type").isin(types) if types else wanted)
        codes = self.securities.key_of
        columns = ("ex_date", "security_id", "type", "ratio", "amount", "other_security_id")
        found = [
            CorporateAction(
                day,
                codes[name],
                ActionType(kind),
                ratio or math.nan,
                amount,
                codes.get(other),
                currency,
                name,
                other,
                file,
                row,
            )
            for day, name, kind, ratio, amount, other, currency, file, row in as_tuples(
                rows, *columns, "currency", "source_file", "source_row"
            )
            if name in codes
        ]
        return sorted(found, key=CorporateAction.order)

    @cached_property
    def exits(self) -> list[CorporateAction]:
        return self.actions(dt.date.min, dt.date.max, *EXITS)

    def committee(self, index_id: str) -> Committee:
        rows = self.table("decisions").filter(pc.field("index_id") == index_id)
        codes = self.securities.key_of
        columns = ("date", "security_id", "action", "other_security_id", "reason")
        return Committee(
            Decision(
                day,
                codes[name],
                DecisionType(action),
                codes.get(other),
                name,
                other,
                reason,
                file,
                row,
            )
            for day, name, action, other, reason, file, row in as_tuples(
                rows, *columns, "source_file", "source_row"
            )
            if name in codes
        )

    def withholding(self, country: str, day: dt.date) -> float | None:
        rates = self._withholding.get(country, [])
        return next((rate for since, rate in reversed(rates) if since <= day), None)

    @cached_property
    def _withholding(self) -> dict[str, list[tuple[dt.date, float]]]:
        rates = defaultdict(list)
        for country, day, rate in as_tuples(self.table("withholding"), "country", "date", "rate"):
            rates[country].append((day or dt.date.min, rate))
        return {country: sorted(dated) for country, dated in rates.items()}

    def flag_changes(self, column: str) -> list[tuple[dt.date, int, bool]]:
        """Each time that a security's flag turns: the day, its code, and the new value."""
        name = self.table_having(column) or "classifications"
        rows = self.table(name).sort_by(
            [("security_id", "ascending"), ("date", "ascending", "at_start")]
        )
        flags, codes = to_numpy(typed(rows, column, "flag")), self.security_keys(rows)
        before = np.where(np.diff(codes, prepend=-2) == 0, np.roll(flags, 1), False)
        days = to_numpy(rows["date"].fill_null(dt.date.min))
        turns = (flags != before) & (codes >= 0)
        return sorted(
            zip(*(values[turns].tolist() for values in (days, codes, flags)), strict=True)
        )

    def security_keys(self, rows: pa.Table) -> np.ndarray:
        """Each row's security, -1 for one that `securities` lacks."""
        return positions_in(rows["security_id"], self.securities.ids)


def _combined(rows: pa.Table) -> pa.Table:
    """One row per security and day, from vendors whose files have different columns.

    A column takes its value from the latest row of a file that has that column, so that one
    vendor's update does not blank another's columns.
    """
    layouts = pc.unique(rows["source_columns"])
    if len(layouts) < 2:
        return rows
    rows = rows.sort_by(
        [
            ("security_id", "ascending"),
            ("date", "ascending", "at_start"),
            ("source_file", "ascending"),
        ]
    )
    codes = positions_in(rows["security_id"], pc.unique(rows["security_id"]))
    days = to_numpy(rows["date"].fill_null(NEVER.item()))
    is_last = np.append((np.diff(codes) != 0) | (days[1:] != days[:-1]), True)
    layout, places = positions_in(rows["source_columns"], layouts), np.arange(len(rows))
    names = [set(columns.split(",")) for columns in layouts.to_pylist()]
    combined = {}
    for column in rows.column_names:
        has = np.array([column in given for given in names])
        if column == "date" or has.all() or not has.any():
            combined[column] = rows[column].filter(is_last)
        else:
            source = np.maximum.accumulate(np.where(has[layout], places, -1))[is_last]
            blank = (source < 0) | (codes[source] != codes[is_last])
            combined[column] = rows[column].take(pa.array(source, mask=blank))
            if column == "shares_outstanding":  # splits apply from the count's own date
                combined["shares_known_on"] = rows["date"].take(pa.array(source, mask=blank))
    return pa.table(combined)
