"""The published closes that a question about a period covers."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from index_pipeline.common.arrow import rows_with, to_numpy
from index_pipeline.common.errors import PipelineError
from index_pipeline.store.stored_index import StoredIndex


@dataclass(frozen=True)
class Closes:
    """Consecutive closes of one variant; at least one."""

    variant: str
    days: np.ndarray
    levels: np.ndarray  # as published
    unrounded: np.ndarray
    divisors: np.ndarray

    @property
    def first(self) -> dt.date:
        """The close from which the period runs."""
        return self.days[0].item()

    @property
    def last(self) -> dt.date:
        """The close with which it ends."""
        return self.days[-1].item()


def closes_between(
    stored_index: StoredIndex, variant: str | None, start: dt.date | None, end: dt.date | None
) -> Closes:
    """Read from the last close on or before `start` to the last on or before `end`.

    Without them, that is the whole history. A period that is not all published is refused, since
    its figures would pass for those of the whole of it.
    """
    variant = stored_index.variant(variant)
    rows = rows_with(stored_index.table("levels"), "variant", variant)
    if not len(rows):
        raise PipelineError(f"The {variant} variant of {stored_index.id} has not begun.")
    if start and end and start > end:
        raise PipelineError(f"The start, {start}, is after the end, {end}.")
    days = to_numpy(rows["date"])
    first, last = days[0].item(), days[-1].item()
    for day in filter(None, (start, end)):
        if day < first or (day > last and day >= _next_day(stored_index, last)):
            raise PipelineError(
                f"{stored_index.id} ({variant}) is published from {first} to {last}, not for {day}."
            )
    low, high = (
        days.searchsorted(np.datetime64(day), "right") for day in (start or first, end or last)
    )
    columns = ("date", "level", "unrounded_level", "divisor")
    return Closes(variant, *(to_numpy(rows[name])[low - 1 : high] for name in columns))


def _next_day(stored_index: StoredIndex, day: dt.date) -> dt.date:
    return stored_index.latest_calendars[stored_index.rulebook_document["calendar"]].after(day)
