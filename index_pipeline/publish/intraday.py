"""Indicative levels through the day, from the opening constituents and ticks."""

import datetime as dt
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import BinaryIO
from zoneinfo import ZoneInfo

import numpy as np

from index_pipeline.analysis.constituents import ConstituentHistory, Row
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.rounding import rounded
from index_pipeline.market.fx import FxRates
from index_pipeline.publish.ticks import BadTick, Tick, lines_of, parse_tick
from index_pipeline.reference.action_types import EXITS, SPLITS
from index_pipeline.reference.iso_codes import MINOR_UNITS
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex

# No price or rate moves so far within a day, but a tick in pounds for pence does.
_WILDEST_MOVE = 20
_OVERTIME = 60  # seconds


def day_of(stored_index: StoredIndex, time: dt.datetime) -> dt.date:
    """The calculation day that a tick belongs to, in the index's time zone.

    After the hours it is the next: Tokyo opens while New York still has the day before.
    """
    rules = stored_index.rulebook.latest_rules
    zone = ZoneInfo((rules.intraday and rules.intraday.timezone) or rules.timezone)
    day = time.astimezone(zone).date()
    end = dt.datetime.combine(day, rules.intraday.end if rules.intraday else dt.time.max, zone)
    if time.timestamp() > end.timestamp() + _OVERTIME:
        day += ONE_DAY
    return stored_index.market.calendars[rules.calendar].on_or_after(day)


class LiveIndex:
    """One index on one day. The level stamped with a second has the ticks up to that second."""

    def __init__(self, stored_index: StoredIndex, day: dt.date) -> None:
        self.id, self._rules = stored_index.id, stored_index.rulebook.rules_on(day)
        history = ConstituentHistory(stored_index, day, day)
        before = history.before(day)
        if not before or history.after(before) != day:
            raise PipelineError(
                f"{self.id} cannot open on {day}: that needs a calculation day whose previous "
                f"close is published, and the last is {stored_index.last_day}."
            )
        if not (hours := self._rules.intraday):
            raise PipelineError(f"The rulebook of {self.id} gives no intraday hours on {day}.")
        self._zone = ZoneInfo(hours.timezone or self._rules.timezone)
        self._start, self._end = (
            int(dt.datetime.combine(day, clock, self._zone).timestamp())
            for clock in (hours.start, hours.end)
        )
        self._accepted = [
            dt.datetime.combine(edge, dt.time(), self._zone) for edge in (before, day + ONE_DAY)
        ]
        self._variants = history.variants(before)
        baskets = [history.opening(before, variant) for variant in self._variants]
        self.provisional = history.provisional
        security_ids = list(baskets[0].positions)
        self._places = {security_id: place for place, security_id in enumerate(security_ids)}
        self._shares = np.array(
            [[b.positions[security_id].shares for security_id in security_ids] for b in baskets]
        )
        self._cash = np.array([sum(p.cash for p in b.positions.values()) for b in baskets])
        self._divisors = np.array([basket.divisor for basket in baskets])
        self._prices = np.array(
            [baskets[0].positions[security_id].price for security_id in security_ids]
        )
        self._known = history.market.securities.key_of
        self._fixed: set[str] = set()
        self._carry_prices(history, before, day)

        self._currencies = [
            history.text("currency", security_id, day) or "" for security_id in security_ids
        ]
        majors = sorted({MINOR_UNITS.get(c, c) for c in (*self._currencies, self._rules.currency)})
        in_usd = FxRates(history.market.table("fx"), majors, "USD").as_of(
            np.array([before], "M8[D]")
        )
        self._usd = dict(zip(majors, in_usd[0].tolist(), strict=True))
        self._fx: np.ndarray | None = None
        self._next: int | None = None  # the first second that is not yet written

    def _carry_prices(self, history: ConstituentHistory, before: dt.date, day: dt.date) -> None:
        """Until it trades, a member has the price that the close would give a halted one."""
        quotes, adjusted = history.quotes, self._rules.prices.adjust_halted_for
        closing = history.closing(before, self._variants[0]).positions
        entered = {
            row["security_id"]: row["new_price"]
            for row in history.overnight("share_changes", before, self._variants[0])
            if not row["old_shares"]
        }
        for security_id, place in self._places.items():
            self._prices[place] = (
                entered[security_id] if security_id in entered else closing[security_id].price
            )
        for action in history.market.actions(before + ONE_DAY, day):
            if (place := self._places.get(action.security_id, -1)) < 0:
                continue
            if action.type in EXITS and action.amount is not None:
                self._prices[place] = quotes.amount(action)
                self._fixed.add(action.security_id)
            elif action.type in (SPLITS if action.security_id in self._fixed else adjusted):
                with suppress(DataError):  # a spin-off whose child has not closed yet
                    self._prices[place] = quotes.theoretical_price(action, self._prices[place])

    def check(self, tick: Tick) -> None:
        """Raise BadTick if this index cannot use the tick."""
        if not self._accepted[0] <= tick.time < self._accepted[1]:
            raise BadTick(f"its time is outside the day being calculated for {self.id}")
        if self._next and self._next > self._start and tick.time.timestamp() <= self._next - 1:
            raise BadTick("it comes after the level of its second was written")
        if tick.security_id is not None and tick.security_id not in self._known:
            raise BadTick(f"{tick.security_id!r} is not in the securities table")
        place = self._places.get(tick.security_id or "")
        last = self._usd.get(tick.currency or "") if place is None else self._prices[place]
        if last and not 1 / _WILDEST_MOVE < tick.value / last < _WILDEST_MOVE:
            raise BadTick(f"{tick.value:g} is too far from the last value, {last:g}")

    def take(self, tick: Tick) -> list[Row]:
        """Apply a tick, and return the levels of the seconds before it."""
        second = math.ceil(tick.time.timestamp())
        if second > self._end + _OVERTIME:
            return []  # it may be stamped wrongly, and must not end the day
        levels = list(self._levels_through(second - 1))
        self._next = max(second, self._next or second)
        if tick.security_id in self._places and tick.security_id not in self._fixed:
            self._prices[self._places[tick.security_id]] = tick.value
        elif tick.currency in self._usd:
            self._usd[tick.currency], self._fx = tick.value, None
        return levels

    def finish(self) -> list[Row]:
        """Return the last second's levels, once the ticks have ended."""
        return list(self._levels_through(self._next or 0))

    def _levels_through(self, last: int) -> Iterator[Row]:
        seconds = range(max(self._next or last + 1, self._start), min(last, self._end) + 1)
        levels = self._levels() if seconds else []
        for second in seconds:
            time = dt.datetime.fromtimestamp(second, self._zone).isoformat()
            for variant, level in zip(self._variants, levels, strict=True):
                yield {"time": time, "index_id": self.id, "variant": variant, "level": level}

    def _levels(self) -> list[float]:
        settings = self._rules.prices
        if self._fx is None:
            majors = np.array([self._usd[MINOR_UNITS.get(c, c)] for c in self._currencies])
            rates = rounded(majors / self._usd[self._rules.currency], settings.fx_decimals)
            self._fx = rates / [100 if c in MINOR_UNITS else 1 for c in self._currencies]
        values = rounded(self._prices, settings.price_decimals) * self._fx
        levels = ((self._shares * values).sum(axis=1) + self._cash) / self._divisors
        return rounded(levels, settings.level_decimals).tolist()


def indicative_levels(
    store: Store,
    indices: Sequence[str],
    day: dt.date | None,
    stream: BinaryIO,
    report: Callable[[str], None],
) -> Iterator[list[Row]]:
    """Levels, as soon as a later tick or the end of the stream shows that their second is over."""
    chosen = [StoredIndex.latest(store, index) for index in indices or store.latest().indices]
    chosen = [
        stored_index
        for stored_index in chosen
        if indices or stored_index.rulebook.latest_rules.intraday
    ]
    if not chosen:
        raise PipelineError("No index of this store has intraday hours in its rulebook.")

    def opened(days: list[dt.date]) -> list[LiveIndex]:
        found, failures = [], []
        for stored_index, own in zip(chosen, days, strict=True):
            try:
                found.append(LiveIndex(stored_index, own))
            except PipelineError as error:
                failures.append(str(error))
        if failures and (indices or not found):
            raise PipelineError("\n".join(failures))
        notes = [
            f"The intraday level of {live.id} leaves out an action that cannot be valued "
            f"until today's close: {finding}"
            for live in found
            for finding in live.provisional
        ]
        for note in failures + notes:
            report(note)
        return found

    live = opened([day] * len(chosen)) if day else []
    taken = skipped = written = 0
    for number, line in enumerate(lines_of(stream), 1):
        if not line.strip():
            continue
        try:
            tick = parse_tick(line)
            try:
                live = live or opened([day_of(stored_index, tick.time) for stored_index in chosen])
            except PipelineError as error:
                raise BadTick(str(error)) from None
            for index in live:
                index.check(tick)
        except BadTick as fault:
            report(f"Line {number} is skipped: {str(fault).removesuffix('.')}.")
            skipped += 1
            continue
        taken += 1
        if levels := _by_time(row for index in live for row in index.take(tick)):
            written += len(levels)
            yield levels
    if levels := _by_time(row for index in live for row in index.finish()):
        yield levels
    elif taken and not written:
        report("No level was written: no tick came within or around the rulebook's hours.")
    if skipped and not taken:
        raise PipelineError(f"None of the {skipped} ticks could be used.")
    report(f"{taken} ticks were used, and {skipped} skipped.")


def _by_time(levels: Iterable[Row]) -> list[Row]:
    return sorted(levels, key=lambda row: dt.datetime.fromisoformat(row["time"]))
