"""The SQL marts as a draft, validated before a review reads them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from index_pipeline.common.errors import DataError
from index_pipeline.engine.market.sql.universe import Universe, UniverseDay
from index_pipeline.engine.passes import Passes, Plan
from index_pipeline.engine.selection.selection_pass import SelectionResult
from index_pipeline.engine.selection.timetable import timetable_after, universe_days
from index_pipeline.pipeline.drafts.folder import Contents
from index_pipeline.pipeline.drafts.universe_schema import faults_in_own_columns, universe_faults


class StoredUniverse(Universe):
    """A universe that can be written to a draft and filled from one.

    A day that no timetable foresees, such as that of a top-up, is measured when it is asked for.
    """

    def prepare(self, wanted: Iterable[UniverseDay]) -> None:
        """Run the marts for the days that are new. Raises DataError if their rows are unsound."""
        days = [day for day in dict.fromkeys(wanted) if day not in self._marts]
        if not days:
            return
        super().prepare(days)
        # Day by day the key is unique. Two days may share a review and date, and differ in prices.
        distinct = {(day.review, day.date): day for day in days}.values()
        rows = pa.concat_tables(self._marts[day]["universe"] for day in distinct)
        if faults := universe_faults(rows, self._rulebook.columns):
            for day in days:
                del self._marts[day]
            raise DataError(faults)

    def contents(self, days: list[UniverseDay]) -> Contents:
        """Measure these days, and give each mart as one table."""
        self.prepare(days)
        parts = {name: [self._marts[day][name] for day in days] for name in self._marts[days[0]]}
        return Contents(
            tables={name: pa.concat_tables(tables) for name, tables in parts.items()},
            values={name: [len(rows) for rows in tables] for name, tables in parts.items()},
        )

    def fill(self, days: list[UniverseDay], contents: Contents) -> None:
        """Take the marts of these days from what `contents` gave."""
        for name, counts in contents.values.items():
            rows = contents.tables[name]
            starts = np.cumsum([0, *counts[:-1]]).tolist()
            keys = self.quotes.market.security_keys(rows) if name == "universe" else None
            for day, start, count in zip(days, starts, counts, strict=True):
                self._marts.setdefault(day, {})[name] = rows.slice(start, count)
                if keys is not None:
                    self._keys[day] = keys[start : start + count].astype(int)


class CheckedPasses(Passes):
    """Validates the universe of the scheduled reviews as a draft would, and stores nothing."""

    def select(self, plan: Plan, *how: Any) -> SelectionResult:
        """Run the selection pass. Raises DataError if its universe is unsound."""
        days = planned_days(plan)
        plan.universe.prepare(days)
        for day in days:
            rows = plan.universe.marts(day)["universe"]
            if faults := faults_in_own_columns(rows, plan.rulebook.columns):
                raise DataError(faults)
        return super().select(plan, *how)


def planned_days(plan: Plan) -> list[UniverseDay]:
    """List the selection and fixing days of the reviews that are scheduled in a plan's period."""
    period, calendars = plan.period, plan.universe.quotes.market.calendars
    timetable = timetable_after(
        period.last_close,
        period.last_day,
        plan.state.selection,
        plan.rulebook,
        calendars,
        plan.kept,
    )
    days = dict.fromkeys(universe_days(timetable, plan.kept.keys()))
    return [day for day in days if period.last_close < day.date <= period.last_day]
