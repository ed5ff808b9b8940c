"""One index through one day: its opening constituents, valued at the latest ticks."""

import datetime as dt
import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from index_pipeline.analysis.constituents import ConstituentHistory, Constituents
from index_pipeline.analysis.explain import confirmation_points
from index_pipeline.common.arrow import as_days
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import EXITS, SPLITS, Treatment
from index_pipeline.common.reference.iso_codes import MINOR_UNITS, units_per_major
from index_pipeline.common.rounding import rounded
from index_pipeline.engine.market.corporate_actions import CorporateAction, governing_exits
from index_pipeline.engine.market.fx import FxRates
from index_pipeline.engine.market.missing import keys_of, other_key_of
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.market.treatments import leaves_at_price, treatment_of
from index_pipeline.engine.state import state_from_json
from index_pipeline.pipeline.kinds.basket import Basket
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.publish.security_details import days_priced
from index_pipeline.publish.ticks import BadTick, Tick
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.store.manifests import INPUTS
from index_pipeline.store.stored_index import StoredIndex

# No price or rate moves so far within a day, but a tick in pounds for pence does.
_WILDEST_MOVE = 20
_OVERTIME = 60  # seconds


class IndicativeLevel(NamedTuple):
    """One variant's level at one second."""

    time: dt.datetime
    index_id: str
    variant: str
    level: float


@dataclass
class LiveBasket:
    """The opening constituents of every variant, with the latest prices and FX rates."""

    rules: Rules
    variants: list[str]
    places: dict[str, int]  # each member's position in the arrays
    shares: np.ndarray  # by variant and member
    cash: dict[str, np.ndarray]  # by currency and variant: dividends to the index as a whole
    divisors: np.ndarray
    points: np.ndarray  # by variant: what the confirmations of estimated dividends add today
    prices: np.ndarray
    currencies: list[str]  # of `prices`: until a member ticks, that of its last close
    tick_currencies: list[str]  # today's
    usd_per_unit: dict[str, float]  # empty if all members are in the index's currency
    held_at_price: set[str]  # members that leave at a price today, whatever they trade at
    _fx: np.ndarray | None = None  # worked out again after a tick of a rate

    def last_value(self, tick: Tick) -> float | None:
        """Give the price or rate that a tick would replace, in the tick's unit, if it is used."""
        if tick.security_id in self.places:
            place = self.places[tick.security_id]
            old, new = self.currencies[place], self.tick_currencies[place]
            conversion = 1.0 if old == new else np.divide(*self._rates([old, new]))
            return float(self.prices[place] * conversion)
        return self.usd_per_unit.get(tick.currency or "")

    def update(self, tick: Tick) -> None:
        """Take a tick's price or rate."""
        if tick.security_id in self.places and tick.security_id not in self.held_at_price:
            place = self.places[tick.security_id]
            self.prices[place] = tick.value
            if self.currencies[place] != self.tick_currencies[place]:
                self.currencies[place], self._fx = self.tick_currencies[place], None
        elif tick.currency in self.usd_per_unit:
            self.usd_per_unit[tick.currency] = tick.value
            self._fx = None

    def levels(self) -> list[float]:
        """Work out each variant's level."""
        settings = self.rules.prices
        if self._fx is None:
            self._fx = self._rates(self.currencies)
        values = rounded(self.prices, settings.price_decimals) * self._fx
        rates = self._rates(list(self.cash))
        cash = sum(amounts * rate for amounts, rate in zip(self.cash.values(), rates, strict=True))
        levels = ((self.shares * values).sum(axis=1) + cash) / self.divisors + self.points
        return rounded(levels, settings.level_decimals).tolist()

    def _rates(self, currencies: list[str]) -> np.ndarray:
        """The index currency per unit of each."""
        rates = np.ones(len(currencies))
        if self.usd_per_unit:
            usd = np.array([self.usd_per_unit[_major(code)] for code in currencies])
            crossed = usd / self.usd_per_unit[self.rules.currency]
            rates = rounded(crossed, self.rules.prices.fx_decimals)
        return rates / [units_per_major(code) for code in currencies]


@dataclass
class LiveIndex:
    """Writes an index's levels. The level stamped with a second has the ticks up to that second."""

    id: str
    basket: LiveBasket
    zone: ZoneInfo
    first_second: int
    last_second: int
    ticks_from: dt.datetime
    ticks_until: dt.datetime
    known_securities: Collection[str]
    unvalued_actions: list[Finding]
    _next_second: int | None = None  # the first that is not yet written

    def check_stamp_and_security(self, tick: Tick) -> None:
        """Raise BadTick for a tick of another day, or of a security that the data do not have."""
        if not self.ticks_from <= tick.time < self.ticks_until:
            raise BadTick(f"its time is outside the day being calculated for {self.id}")
        if tick.security_id is not None and tick.security_id not in self.known_securities:
            raise BadTick(f"{tick.security_id!r} is not in the securities table")

    def check_value(self, tick: Tick) -> None:
        """Raise BadTick for a price or rate that must be in the wrong unit."""
        last = self.basket.last_value(tick)
        if last and not 1 / _WILDEST_MOVE < tick.value / last < _WILDEST_MOVE:
            raise BadTick(f"{tick.value:g} is too far from the last value, {last:g}")

    def is_after_hours(self, time: dt.datetime) -> bool:
        """Tell whether a moment is too late to have anything to do with the day's levels."""
        return time.timestamp() > self.last_second + _OVERTIME

    def has_written(self, time: dt.datetime) -> bool:
        """Tell whether a level that should have had a tick of this moment has gone out."""
        if self._next_second is None or self._next_second <= self.first_second:
            return False
        return time.timestamp() <= min(self._next_second - 1, self.last_second)

    def take(self, tick: Tick, time: dt.datetime) -> list[IndicativeLevel]:
        """Apply a tick at a moment, and return the levels of the seconds before it."""
        if self.is_after_hours(time):
            return []
        second = math.ceil(time.timestamp())
        levels = list(self._levels_through(second - 1))
        self._next_second = max(second, self._next_second or second)
        self.basket.update(tick)
        return levels

    def finish(self) -> list[IndicativeLevel]:
        """Return the last second's levels, once the ticks have ended."""
        return list(self._levels_through(self._next_second or 0))

    def _levels_through(self, last: int) -> Iterator[IndicativeLevel]:
        if self._next_second is None:
            return
        seconds = range(max(self._next_second, self.first_second), min(last, self.last_second) + 1)
        levels = self.basket.levels() if seconds else []
        for second in seconds:
            time = dt.datetime.fromtimestamp(second, self.zone)
            for variant, level in zip(self.basket.variants, levels, strict=True):
                yield IndicativeLevel(time, self.id, variant, level)


def day_of_tick(stored_index: StoredIndex, time: dt.datetime) -> dt.date:
    """Find the calculation day that a tick belongs to, in the index's time zone.

    After the hours it is the next: Tokyo opens while New York still has the day before.
    """
    rulebook = stored_index.rulebook
    day = time.astimezone(_zone(rulebook.rules_on(time.date()))).date()
    rules = rulebook.rules_on(day)
    end = rules.intraday.end if rules.intraday else dt.time.max
    if time.timestamp() > dt.datetime.combine(day, end, _zone(rules)).timestamp() + _OVERTIME:
        day += ONE_DAY
    return stored_index.latest_calendars[rules.calendar].on_or_after(day)


def open_index(stored_index: StoredIndex, day: dt.date) -> LiveIndex:
    """Prepare an index for a day's ticks, from the published close before it."""
    index_id, rules = stored_index.id, stored_index.rulebook.rules_on(day)
    if rules.end_date and day > rules.end_date:
        raise PipelineError(f"{index_id} cannot open on {day}: it ended on {rules.end_date}.")
    history = ConstituentHistory(stored_index, day, day)
    before = history.before(day)
    if not before or history.after(before) != day:
        raise PipelineError(
            f"{index_id} cannot open on {day}: that needs a calculation day whose previous "
            f"close is published, and the last is {stored_index.last_day}."
        )
    if not rules.intraday:
        raise PipelineError(f"The rulebook of {index_id} gives no intraday hours on {day}.")
    zone, basket = _zone(rules), _opening_basket(history, rules, before, day)
    unknown = [f"rate for {code}" for code, rate in basket.usd_per_unit.items() if math.isnan(rate)]
    unknown += [f"price for {e}" for e, at in basket.places.items() if np.isnan(basket.prices[at])]
    if unknown:
        raise PipelineError(f"{index_id} cannot open on {day}: no {', no '.join(unknown)}.")
    return LiveIndex(
        id=index_id,
        basket=basket,
        zone=zone,
        first_second=int(dt.datetime.combine(day, rules.intraday.start, zone).timestamp()),
        last_second=int(dt.datetime.combine(day, rules.intraday.end, zone).timestamp()),
        ticks_from=dt.datetime.combine(before, dt.time(), zone),
        ticks_until=dt.datetime.combine(day + ONE_DAY, dt.time(), zone),
        known_securities=history.market.securities.key_of,
        unvalued_actions=history.unvalued_actions(before),
    )


def _opening_basket(
    history: ConstituentHistory, rules: Rules, before: dt.date, day: dt.date
) -> LiveBasket:
    variants = history.variants(before)
    openings = [history.opening(before, variant) for variant in variants]
    members = list(openings[0].positions)
    prices, held_at_price = _prices_before_trading(history, rules, members, before, day)
    # An exit's amount takes the place of the day's own price.
    valued_on = as_days([day if member in held_at_price else before for member in members])
    priced_on = days_priced(history.market, keys_of(members, history.quotes), valued_on).tolist()
    currencies, tick_currencies = (
        [history.text("currency", *each) or "" for each in zip(members, days, strict=True)]
        for days in (priced_on, [day] * len(members))
    )
    majors = sorted(set(map(_major, [*currencies, *tick_currencies, rules.currency])))
    majors = majors if len(majors) > 1 else []  # one currency needs no `fx` table
    in_usd = FxRates(history.market.table("fx"), majors, "USD").as_of(np.array([before], "M8[D]"))
    return LiveBasket(
        rules=rules,
        variants=variants,
        places={member: place for place, member in enumerate(members)},
        shares=np.array([[each.positions[name].shares for name in members] for each in openings]),
        cash=_cash(history, rules, openings, dict(zip(members, currencies, strict=True))),
        divisors=np.array([each.divisor for each in openings]),
        points=np.array(_confirmed_points(history, day, variants)),
        prices=np.array([prices[member] for member in members], float),
        currencies=currencies,
        tick_currencies=tick_currencies,
        usd_per_unit=dict(zip(majors, in_usd[0].tolist(), strict=True)),
        held_at_price=held_at_price,
    )


def _cash(
    history: ConstituentHistory,
    rules: Rules,
    openings: list[Constituents],
    currencies: dict[str, str],
) -> dict[str, np.ndarray]:
    """Dividends that are converted at the ex-date's rate move with that rate until the close."""
    if rules.actions.dividend_fx != "ex_date":
        return {rules.currency: np.array([each.cash for each in openings])}
    quotes, day = history.quotes, openings[0].day
    cash = {rules.currency: np.zeros(len(openings))}
    for member, currency in currencies.items():
        if (paid := np.array([each.positions[member].cash for each in openings])).any():
            key = quotes.securities.key_of[member]
            rate = quotes.rate_of_price(key, quotes.calendar.before(day), day)
            cash[currency] = cash.get(currency, 0.0) + paid / rate
    return cash


def _confirmed_points(
    history: ConstituentHistory, day: dt.date, variants: list[str]
) -> list[float]:
    """Find what each variant's close will gain from dividends that went ex on an estimate."""
    stored_index = history.stored_index
    if day <= stored_index.last_day:
        return [confirmation_points(history, day, variant) for variant in variants]
    # As the evening's run will, take in a confirmation that was loaded after the last close.
    basket = Basket(stored_index.rulebook, Inputs.of(stored_index.commit.section(INPUTS)), {})
    state = stored_index.metadata.state
    if basket.changed_inputs(stored_index):
        state = dict(basket.state_after_corrections(stored_index, state))
    # After a weekend, a dividend may go ex and be confirmed on one calculation day.
    owed = state_from_json(state).levels.entitlements + history.next_entitlements()
    due = [each for each in owed if each.confirmed_on <= day]
    places = map(stored_index.variants.index, variants)
    return [sum(each.points[place] for each in due) for place in places]


def _prices_before_trading(
    history: ConstituentHistory, rules: Rules, members: list[str], before: dt.date, day: dt.date
) -> tuple[dict[str, float], set[str]]:
    """Price each member as the close would a halted one, and name those that leave at a price."""
    quotes, variant = history.quotes, history.variants(before)[0]
    closing = history.closing(before, variant).positions
    prices = {security_id: position.price for security_id, position in closing.items()}
    for row in history.overnight("share_changes", before, variant):
        if not row["old_shares"]:
            prices[row["security_id"]] = row["new_price"]
    prices = {member: prices[member] for member in members}

    actions = [a for a in history.market.actions(before + ONE_DAY, day) if a.security_id in prices]
    exits = governing_exits([action for action in actions if action.type in EXITS])
    held_at_price: set[str] = set()
    for action in exits:
        if leaves_at_price(action, rules.actions):
            prices[action.security_id] = quotes.amount(action)
            held_at_price.add(action.security_id)
    for action in actions:
        if action.type in EXITS:
            continue
        member, child = action.security_id, action.other_security_id
        child_value = 0.0
        if child in prices and treatment_of(action, rules.actions) is Treatment.ADD_CHILD:
            prices[child], child_value = _price_child(action, prices[child], quotes, before)
        if member in held_at_price and action.type not in SPLITS:
            continue
        adjusted = None
        if member in held_at_price or action.type in rules.prices.adjust_halted_for:
            with suppress(DataError):  # a spin-off whose child has not closed yet
                adjusted = quotes.theoretical_price(action, prices[member])
        # What a child counts for must not be in its parent's price as well.
        prices[member] = adjusted or prices[member] - child_value
    return prices, held_at_price


def _price_child(
    spin_off: CorporateAction, price: float, quotes: Quotes, before: dt.date
) -> tuple[float, float]:
    """Give a child's price until it trades, and its worth per parent share in the parent's quote.

    `price` is zero for a new member. It then takes its last close, or else the action's amount.
    """
    keys = np.array([spin_off.security_key, other_key_of(spin_off)])
    (_, last_close), (parent_fx, child_fx) = quotes.prices_on(before, keys)
    if not price and not math.isnan(last_close):
        price = last_close
    elif not price:
        with suppress(DataError):
            price = quotes.amount(spin_off) * parent_fx / child_fx
    return price, spin_off.ratio * price * child_fx / parent_fx


def _zone(rules: Rules) -> ZoneInfo:
    if rules.intraday and rules.intraday.timezone:
        return ZoneInfo(rules.intraday.timezone)
    return ZoneInfo(rules.timezone)


def _major(currency: str) -> str:
    return MINOR_UNITS.get(currency, currency)
