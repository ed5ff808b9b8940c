"""The columns `earlier` and `times`: today's formulas, on the data and members of earlier days."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import to_numpy
from index_pipeline.common.findings.finding import Finding
from index_pipeline.engine.market.sql.universe import UniverseDay
from index_pipeline.engine.review.candidates import positions_of
from index_pipeline.engine.review.index_past import IndexPast, PastClose
from index_pipeline.engine.review.schedule import ReviewDates
from index_pipeline.engine.review.screening import Screening
from index_pipeline.rulebooks.past_columns import PastColumn
from index_pipeline.rulebooks.vocabulary import is_converted


class Seen(NamedTuple):
    """A column's values on one day, or who met a condition, for all that were listed."""

    keys: np.ndarray
    values: pa.Array
    faults: dict[int, list[Finding]]  # by security key, why a value is unknown

    def of(self, keys: np.ndarray) -> pa.Array:
        """Give some securities' values. One that was not listed has a blank, and no flag."""
        values = self.values.take(positions_of(keys, self.keys))
        return values.fill_null(False) if pa.types.is_boolean(values.type) else values


def day_of(dates: ReviewDates) -> UniverseDay:
    """Name the data of an earlier selection day or month end."""
    return UniverseDay(dates.review, dates.selection_date, dates.selection_date)


def seen_in(screening: Screening, each: PastColumn) -> Seen:
    """Run the screens that a column needs, and read it."""
    screening.run()
    candidates, column = screening.candidates, each.column
    if column.earlier:
        values = candidates.column(column.earlier)
    else:
        values = pa.array(candidates.meets(column.times))
    faults = candidates.faults
    assert faults is not None
    if any(map(is_converted, each.names_read)):  # without a rate it would be blank, unnoticed
        for key in candidates.unrated_keys():
            faults.setdefault(key, [candidates.source.no_rate(key)])
    if any(other.is_across_securities for other in each.rules.columns.values()):
        screening.require_known_values()  # one that is unknown moves the others' ranks
    return Seen(candidates.keys, values, faults)


def value_from_the_past(
    each: PastColumn,
    keys: np.ndarray,
    days: list[ReviewDates],
    past: IndexPast,
    screening_of: Callable[[PastClose | None], Screening],
) -> tuple[pa.Array, dict[int, list[Finding]]]:
    """Work out a column for some securities, from the `days` that it reads. Gives their faults too.

    `screening_of` sets up its screens for an earlier close, or with None for the selection day.
    """

    def seen_on(dates: ReviewDates) -> Seen:
        name = id(each.column), tuple(each.rules.screens), dates  # later reviews ask again
        if name not in past.values:
            close = past.close_of(dates) if each.reads_members else PastClose(dates, [])
            past.values[name] = seen_in(screening_of(close), each)
        seen = past.values[name]
        assert isinstance(seen, Seen)
        return seen

    read = list(map(seen_on, days))
    if each.column.times:
        read.append(seen_in(screening_of(None), each))
        values = pa.array(np.sum([to_numpy(seen.of(keys)) for seen in read], axis=0, dtype=float))
    elif read:
        values = read[0].of(keys)
    else:  # there was no such review, so today's values only lend their type
        today = seen_in(screening_of(None), each)
        values = Seen(today.keys[:0], today.values[:0], {}).of(keys)
    wanted = set(keys.tolist())
    return values, {key: why for seen in read for key, why in seen.faults.items() if key in wanted}
