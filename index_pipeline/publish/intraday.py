"""Indicative levels through the day, from the opening constituents and a stream of ticks."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import BinaryIO

from index_pipeline.common.errors import PipelineError
from index_pipeline.publish.live_index import IndicativeLevel, LiveIndex, day_of_tick, open_index
from index_pipeline.publish.tick_order import timed
from index_pipeline.publish.ticks import BadTick, Tick, lines_of, parse_tick
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex

# A calculation day for each index. They differ where the calendars or the time zones do.
Days = tuple[dt.date, ...]


def indicative_levels(
    store: Store,
    indices: Sequence[str],
    day: dt.date | None,
    stream: BinaryIO,
    report: Callable[[str], None],
) -> Iterator[list[IndicativeLevel]]:
    """Give levels as soon as later ticks, or the end of the stream, show that their second is over.

    Without `indices`, all that have intraday hours are calculated. `report` is told of each tick
    that is skipped or comes at the wrong time.
    """
    feed = _Feed(_stored_indices(store, indices), all_must_open=bool(indices), report=report)
    ticks = feed.read(stream)
    if day:
        feed.open((day,) * len(feed.stored_indices))
    else:
        ticks = chain(feed.open_on_day_of(ticks), ticks)

    written = 0
    for tick, time in timed(feed.of_the_day(ticks)):
        if levels := feed.take(tick, time):
            written += len(levels)
            yield levels
    if levels := _by_time(level for index in feed.live for level in index.finish()):
        yield levels
    elif feed.used and not written:
        report("No level was written: no tick came within or around the rulebook's hours.")
    if feed.skipped and not feed.used:
        raise PipelineError(f"None of the {feed.skipped} ticks could be used.")
    report(f"{feed.used} ticks were used, and {feed.skipped} skipped.")


def _stored_indices(store: Store, indices: Sequence[str]) -> list[StoredIndex]:
    if indices:
        named = [StoredIndex.latest(store, index_id) for index_id in indices]
        for stored_index in named:
            stored_index.require_securities()
        return named
    every = [StoredIndex.latest(store, index_id) for index_id in store.latest().indices]
    with_hours = [
        stored_index
        for stored_index in every
        if any(version.rules.intraday for version in stored_index.rulebook.versions)
    ]
    if not with_hours:
        raise PipelineError("No index of this store has intraday hours in its rulebook.")
    return with_hours


@dataclass
class _Feed:
    """Hands one stream's ticks to its indices, and accounts for every line."""

    stored_indices: list[StoredIndex]
    all_must_open: bool
    report: Callable[[str], None]
    live: list[LiveIndex] = field(default_factory=list)
    used: int = 0
    skipped: int = 0
    _last_ticked: dict[tuple[str | None, str | None], dt.datetime] = field(default_factory=dict)
    _cannot_open: dict[Days, str] = field(default_factory=dict)  # with the reason

    def read(self, stream: BinaryIO) -> Iterator[Tick]:
        """Parse the stream's lines, and skip those that are no ticks."""
        for number, line in enumerate(lines_of(stream), 1):
            if not line.strip():
                continue
            try:
                yield parse_tick(line, number)
            except BadTick as fault:
                self._skip(number, str(fault))

    def open(self, days: Days) -> None:
        """Open each index on its day. One that cannot is left out, unless it was asked for."""
        opened, failures = [], []
        for stored_index, day in zip(self.stored_indices, days, strict=True):
            try:
                opened.append(open_index(stored_index, day))
            except PipelineError as error:
                failures.append(str(error))
        if failures and (self.all_must_open or not opened):
            raise PipelineError("\n".join(failures))
        self.live = opened
        for failure in failures:
            self.report(failure)
        for index in opened:
            for finding in index.unvalued_actions:
                self.report(
                    f"The intraday level of {index.id} leaves out an action that cannot be valued "
                    f"until today's close: {finding}"
                )

    def open_on_day_of(self, ticks: Iterator[Tick]) -> list[Tick]:
        """Open on the first day that two ticks agree on. Returns the ticks that were read ahead."""
        votes: Counter[Days] = Counter()
        read_ahead: list[tuple[Days, Tick]] = []
        for tick in ticks:
            days = tuple(day_of_tick(each, tick.time) for each in self.stored_indices)
            votes[days] += 1
            read_ahead.append((days, tick))
            if votes[days] > 1 and self._try_to_open(days):
                return [tick for _, tick in read_ahead]
            read_ahead = self._without_closed_days(read_ahead)
        # The stream ended first. A lone tick counts only if no other day had more.
        if max(votes.values(), default=0) == 1:
            for days in sorted(votes, reverse=True):
                if self._try_to_open(days):
                    return [tick for _, tick in read_ahead]
        for _, tick in self._without_closed_days(read_ahead):
            self._skip(tick.line, "it is the only tick of its day")
        return []

    def _try_to_open(self, days: Days) -> bool:
        if days not in self._cannot_open:
            try:
                self.open(days)
            except PipelineError as error:
                self._cannot_open[days] = str(error)
        return days not in self._cannot_open

    def _without_closed_days(self, ticks: list[tuple[Days, Tick]]) -> list[tuple[Days, Tick]]:
        for days, tick in ticks:
            if days in self._cannot_open:
                self._skip(tick.line, self._cannot_open[days])
        return [(days, tick) for days, tick in ticks if days not in self._cannot_open]

    def of_the_day(self, ticks: Iterable[Tick]) -> Iterator[Tick]:
        """Skip the ticks of other days, and those of unknown securities."""
        for tick in ticks:
            try:
                for index in self.live:
                    index.check_stamp_and_security(tick)
            except BadTick as fault:
                self._skip(tick.line, str(fault))
            else:
                yield tick

    def take(self, tick: Tick, time: dt.datetime) -> list[IndicativeLevel]:
        """Apply a tick at a moment, and return the levels that it shows to be complete."""
        try:
            self._check(tick, time)
        except BadTick as fault:
            self._skip(tick.line, str(fault))
            return []
        if time != tick.time:
            self.report(
                f"Line {tick.line} is stamped {tick.time.isoformat()}, later than the ticks that "
                f"follow it. It counts from {time.isoformat()}."
            )
        elif any(index.has_written(time) for index in self.live):
            self.report(
                f"Line {tick.line} comes after the level of its second was written. It counts "
                "from the next level."
            )
        self.used += 1
        if not self._is_after_hours(time):
            self._last_ticked[tick.security_id, tick.currency] = time
        return _by_time(level for index in self.live for level in index.take(tick, time))

    def _check(self, tick: Tick, time: dt.datetime) -> None:
        if time < self._last_ticked.get((tick.security_id, tick.currency), time):
            raise BadTick(f"{tick.security_id or tick.currency!r} has a newer tick")
        if time != tick.time and self._is_after_hours(tick.time):
            raise BadTick("it is stamped after the hours, and later than the ticks that follow it")
        for index in self.live:
            index.check_value(tick)

    def _is_after_hours(self, time: dt.datetime) -> bool:
        return all(index.is_after_hours(time) for index in self.live)

    def _skip(self, line: int, reason: str) -> None:
        self.report(f"Line {line} is skipped: {reason.removesuffix('.')}.")
        self.skipped += 1


def _by_time(levels: Iterable[IndicativeLevel]) -> list[IndicativeLevel]:
    return sorted(levels, key=lambda level: level.time)
