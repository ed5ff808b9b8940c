"""Small markets from a seed, with events crowded on a few securities and around review days."""

import datetime as dt
import random
from collections import defaultdict
from dataclasses import dataclass, field

from index_pipeline.common.reference.action_types import ADJUSTMENTS, EXITS
from index_pipeline.common.reference.terms import DecisionType
from index_pipeline.engine.market.calendars import Calendars
from tests.laws.market import DATED_BY, INDEX, Market
from tests.laws.random_children import add_unpriced_child
from tests.laws.random_columns import add_columns
from tests.laws.random_currencies import add_changes_of_currency
from tests.laws.random_feeds import add_feeds
from tests.laws.random_hedges import add_hedge
from tests.laws.random_issuers import add_issuer_rules, issuer_of
from tests.laws.random_reviews import add_reviews
from tests.laws.random_rules import EFFECTIVE_SESSION, random_derived, random_rules

DAY = dt.timedelta(days=1)
# To get four reviews into a few dozen days, most markets close after a month's first sessions.
_SESSIONS_A_MONTH = 7
_LISTINGS = [("XNYS", "USD", "US")] * 4 + [("XLON", "GBX", "GB"), ("XLON", "EUR", "DE")]
_MOST_EXITS = 3


def random_market(seed, still=False):
    """With `still`, only actions move prices, and each by just what it is worth."""
    rng = random.Random(seed)
    has_one_currency = seed % 20 == 8
    market = add_columns(_Builder(rng, still, has_one_currency).build(), seed, still)
    market = add_hedge(add_feeds(market, rng, still), rng)
    market = add_reviews(add_unpriced_child(market, seed), seed, still)
    if has_one_currency and market.rulebooks.keys().isdisjoint({"derived", "hedged"}):
        _in_euros_without_rates(market)
    return add_changes_of_currency(market, seed)


def _in_euros_without_rates(market):
    """Dollars would not show a rate that is asked for in vain, since theirs is always known."""
    tables = market.tables
    tables["fx"] = []
    for each in (*tables["securities"], *tables["corporate_actions"], *market.rulebooks.values()):
        each["currency"] = each["currency"] and "EUR"


def dates(first, last):
    return [first + DAY * n for n in range((last - first).days + 1)]


@dataclass
class _Stock:
    id: str
    exchange: str
    currency: str
    price: float
    shares: float
    first_close: dt.date
    free_float: float = 1.0
    columns: dict = field(default_factory=dict)  # of classifications
    halted: set = field(default_factory=set)
    exited_on: dt.date | None = None


class _Builder:
    def __init__(self, rng, still, has_one_currency):
        self.rng, self.still, self.has_one_currency = rng, still, has_one_currency
        self.tables = {name: [] for name in ("securities", "holidays", "withholding", *DATED_BY)}
        self.stocks: dict[str, _Stock] = {}
        self.usd = {"USD": 1.0, "EUR": 1.1, "GBP": 1.25}
        self.reported, self.classified = set(), set()  # those that get a new row today

    def build(self):
        rng = self.rng
        calendar = self._make_calendars()
        self.rules = random_rules(rng, calendar, self.days, self.still)
        if self.has_one_currency:
            self.rules["currency"] = "USD"
        add_issuer_rules(self.rules)
        for number in range(12):
            self._list(f"S{number:02}", self.first, in_list=number < 9)
        best = sorted(
            self.stocks.values(), key=lambda s: (-s.columns["in_list"], -s.columns["score"])
        )
        self.crowded = [stock.id for stock in (*rng.sample(best[:5], 3), rng.choice(best[5:]))]
        events = self._plan_events()
        start = self._plan_holdings(events)
        for day in dates(self.first, self.days[-1]):
            self._live_through(day, events[day])
        self.tables["withholding"] = [
            {"country": "US", "date": None, "rate": 0.15},
            {"country": "US", "date": rng.choice(self.days), "rate": 0.25},
        ]
        rulebooks = {INDEX: self.rules}
        if rng.random() < 0.25:
            rulebooks["derived"] = random_derived(
                rng, INDEX, "weekdays" if rng.random() < 0.3 else calendar
            )
            self._make_series()
        return Market(self.tables, rulebooks, self.days, start)

    def _make_calendars(self):
        is_short = self.rng.random() < 0.8
        self.first = dt.date(2024, 1, 2) if is_short else dt.date(2024, 1, 30)
        last = dt.date(2024, 4, 9) if is_short else dt.date(2024, 3, 12)
        builtin = Calendars()["XNYS"].between(self.first, last).tolist()
        self.months = defaultdict(list)
        for day in (
            builtin if is_short else filter(lambda d: d.weekday() < 5, dates(self.first, last))
        ):
            self.months[day.month].append(day)
        if is_short:
            self.months = {month: days[:_SESSIONS_A_MONTH] for month, days in self.months.items()}
        self.days = [day for days in self.months.values() for day in days]
        self.sessions = {}
        for exchange in ("XNYS", "XLON"):
            own = Calendars()[exchange].between(self.first, last).tolist()
            closed = set(own) - set(self.days)
            if exchange == "XLON":
                closed.add(self._busy_day())
            self.sessions[exchange] = set(own) - closed
            rows = [
                {"exchange": exchange, "date": day, "status": "closed"} for day in sorted(closed)
            ]
            self.tables["holidays"] += rows
        return "XNYS" if is_short else "weekdays"

    def _busy_day(self):
        """A day from a review's selection to just after it takes effect; now and then, any."""
        if self.rng.random() < 0.15:
            return self.rng.choice(self.days[1:])
        month = self.rng.choice(
            [days for days in self.months.values() if len(days) > EFFECTIVE_SESSION]
        )
        return month[
            min(
                EFFECTIVE_SESSION - 1 + self.rng.choice([-3, -2, -1, 0, 0, 1, 1, 1, 2]),
                len(month) - 1,
            )
        ]

    def _list(self, name, first_close, in_list, like=None):
        rng = self.rng
        exchange, currency, country = rng.choice(_LISTINGS)
        currency = "USD" if self.has_one_currency else currency
        if like:
            exchange, currency = like.exchange, like.currency
        price = round(rng.uniform(20, 200), 2) * (100 if currency == "GBX" else 1)
        stock = self.stocks[name] = _Stock(
            name, exchange, currency, price, rng.randint(40, 200) * 1e5, first_close
        )
        stock.free_float = round(rng.uniform(0.5, 1), 3)
        stock.columns = {
            "in_list": in_list,
            "score": rng.uniform(10, 100),
            "factor": rng.uniform(0.5, 2),
            "sector": "banks" if len(self.stocks) % 4 == 1 else "mines",
            "bankrupt": False,
            "pending_deal": False,
        }
        self.tables["securities"].append(
            {
                "security_id": name,
                "issuer_id": issuer_of(name, self.rules),
                "security_type": "common",
                "exchange": exchange,
                "currency": currency,
                "country_incorporation": country,
                "listing_date": dt.date(2000, 1, 3) if first_close == self.first else first_close,
            }
        )
        self.reported.add(name)
        self.classified.add(name)
        return stock

    def _plan_events(self):
        rng, events = self.rng, defaultdict(list)
        kinds = [*map(str, ADJUSTMENTS), "spin_off", "dividend"] * 2 + ["merger", *map(str, EXITS)]
        kinds += [*map(str, DecisionType), "replace", "replace", "halt", "halt"]
        kinds += ["in_list"] * 8 + ["swap"] * 3 + ["count"] * 4 + ["float", "factor", "factor"]
        kinds += ["score", "score", "bankrupt", "pending_deal"]
        day, name = self._busy_day(), self.crowded[0]
        for _ in range(rng.randint(15, 40)):
            if rng.random() < 0.6:  # else on the day of the event before, and often on its security
                day = self._busy_day()
                while day.weekday() == 0 and rng.random() < 0.3:
                    day -= DAY * rng.choice([1, 2])
            if rng.random() < 0.7:
                name = rng.choice(self.crowded if rng.random() < 0.6 else list(self.stocks))
            if (kind := rng.choice(kinds), name) not in events[day]:
                events[day].append((kind, name))
        return events

    def _plan_holdings(self, events):
        """Plan given holdings, or a takeover. Returns the start to ask for, if any."""
        rng = self.rng
        if self.rules.get("holdings") == "given":
            for day in {
                self.days[1],
                *(self._busy_day() + DAY * rng.choice([0, 0, 1]) for _ in range(3)),
            }:
                events[day].append(("holdings", None))
            return None
        if rng.random() < 0.75:
            return None
        start = rng.choice(self.days[8:13])
        if rng.random() < 0.6:
            events[start].append(("holdings", None))
        return start

    def _calculation_day(self, day):
        return min(each for each in self.days if each >= day)

    def _trades(self, stock, day):
        is_listed = stock.first_close <= day and not stock.exited_on
        return is_listed and day in self.sessions[stock.exchange] and day not in stock.halted

    def _others(self, stock, day):
        """Those that have traded before the day's open, and are still there."""
        return [
            other
            for other in self.stocks.values()
            if other is not stock and not other.exited_on and other.first_close + DAY * 4 < day
        ]

    def _live_through(self, day, events):
        rng = self.rng
        events = [(kind, self.stocks.get(name)) for kind, name in events]
        self.named = set()
        for kind, stock in events:
            if kind == "halt" and day > self.first:
                stock.halted.update(dates(day, day + DAY * rng.randint(0, 3)))
        self.before = {stock.id: stock.price for stock in self.stocks.values()}
        self.new_per_old = defaultdict(lambda: 1.0)
        # A listed child's close comes after its own actions, so those that spin one off go last.
        parents = {stock.id for kind, stock in events if kind == "spin_off"}
        due = [
            (kind, stock) for kind, stock in events if kind in ADJUSTMENTS and not stock.exited_on
        ]
        for kind, stock in sorted(due, key=lambda e: (e[1].id in parents, ADJUSTMENTS.index(e[0]))):
            self._adjust(kind, stock, day, parents)
        for kind, stock in events:
            if kind in EXITS and not stock.exited_on:
                self._exit(kind, stock, day)
        for kind, stock in events:
            if kind in list(DecisionType):
                self._decide(kind, stock, day)
            elif stock:
                self._change(kind, stock, day)
        self._close(day)
        if ("holdings", None) in events:
            self._give_holdings(day)

    def _action(self, stock, day, kind, ratio=None, amount=None, other=None, currency=None):
        row = {
            "ex_date": day,
            "security_id": stock.id,
            "type": kind,
            "ratio": ratio,
            "amount": amount,
        }
        self.tables["corporate_actions"].append(
            row | {"other_security_id": other, "currency": currency}
        )

    def _rate(self, currency):
        return self.usd["GBP"] / 100 if currency == "GBX" else self.usd[currency]

    def _adjust(self, kind, stock, day, parents):
        rng, price = self.rng, stock.price
        has_close = day in self.days and self._trades(stock, day)
        if kind in ("dividend", "buyback") and self.still and not has_close:
            return  # a carried close is not adjusted for these, so the level would move
        if kind in ("dividend", "special_dividend"):
            amount = price * rng.uniform(*((0.005, 0.02) if kind == "dividend" else (0.05, 0.12)))
            currency = rng.choice([None, None, "USD"])
            written = amount * self._rate(stock.currency) if currency else amount
            self._action(stock, day, kind, amount=written, currency=currency)
            stock.price -= amount
        elif kind == "spin_off":
            for _ in range(rng.choice([1, 1, 1, 2])):
                self._spin_off(stock, day, parents)
        elif kind in ("buyback", "rights"):
            ratio, sign = (0.1, -1) if kind == "buyback" else (0.25, 1)
            amount = price * (1 - sign * rng.choice([0.3, 0.2, -0.1]))
            self._action(stock, day, kind, ratio, amount)
            stock.price = min(price, (price + sign * ratio * amount) / (1 + sign * ratio))
            if stock.price < price and rng.random() < 0.5:
                stock.shares *= 1 + sign * ratio
                self.reported.add(stock.id)
        else:
            ratio = rng.choice([2, 3, 0.5] if kind == "split" else [0.1, 0.25])
            self._action(stock, day, kind, ratio)
            factor = ratio if kind == "split" else 1 + ratio
            stock.price, stock.shares = price / factor, stock.shares * factor
            self.new_per_old[stock.id] *= factor
            if self.rules.get("weighting", {}).get("by") == "adjusted":
                stock.columns["factor"] *= factor
                self.classified.add(stock.id)

    def _spin_off(self, stock, day, parents):
        rng, applies_on = self.rng, self._calculation_day(day)
        value = stock.price * rng.uniform(0.05, 0.15)
        listed = [
            s
            for s in self._others(stock, day)
            if s.id not in parents | self.named and self._trades(s, day)
        ]
        if listed and day in self.days and rng.random() < 0.25:
            child = rng.choice(listed)
            each = child.price * self._rate(child.currency) / self._rate(stock.currency)
            self._action(stock, day, "spin_off", value / each, rng.choice([None, each]), child.id)
            self.named.add(child.id)
        else:
            later = [d for d in sorted(self.sessions[stock.exchange]) if d >= applies_on] or [
                day + DAY * 9
            ]
            first_close = later[min(rng.choice([0, 0, 0, 1]), len(later) - 1)]
            child = self._list(
                f"S{len(self.stocks)}",
                first_close,
                first_close == day and rng.random() < 0.15,
                like=stock,
            )
            ratio = rng.choice([0.5, 1])
            child.price = value / ratio
            is_priced = first_close == applies_on or (not self.still and rng.random() < 0.1)
            self._action(
                stock,
                day,
                "spin_off",
                ratio,
                rng.choice([child.price, None if is_priced else child.price]),
                child.id,
            )
        stock.price -= value

    def _exit(self, kind, stock, day):
        rng, others = self.rng, self._others(stock, day)
        if (
            sum(bool(each.exited_on) for each in self.stocks.values()) >= _MOST_EXITS
            or stock.id in self.named
        ):
            return
        # An amount is per old share, and stands in for the close after the day's other actions.
        worth = stock.price * self.new_per_old[stock.id]
        if kind == "merger" and others:
            acquirer, price = rng.choice(others), self.before[stock.id]
            cash = rng.choice([None, None, price * 0.3])
            is_whole_value = "whole_value" in repr(self.rules)
            if is_whole_value and self.still:
                cash = None  # the row could not state it, so the shares must be worth it all
            acquirers_price = (
                self.before[acquirer.id]
                * self._rate(acquirer.currency)
                / self._rate(stock.currency)
            )
            ratio = (price - (cash or 0)) / acquirers_price
            if (
                rng.random() < 0.2
                and self._trades(stock, day)
                and price == stock.price
                and not stock.halted
            ):
                acquirer = self._list(f"S{len(self.stocks)}", day, rng.random() < 0.5, like=stock)
                acquirer.price = acquirers_price
            elif rng.random() < 0.5:
                acquirer.shares += stock.shares * ratio
                self.reported.add(acquirer.id)
            if cash and is_whole_value:
                cash = worth
            self._action(stock, day, kind, ratio, cash, acquirer.id)
            if rng.random() < 0.3:
                self._action(stock, day, "delisting")
        elif kind != "merger":
            gain = 1 if self.still else 0 if kind == "bankruptcy" else rng.choice([1.1, 0.9])
            self._action(stock, day, kind, amount=rng.choice([None, worth * gain]))
        if kind == "suspension":
            stock.halted.update(dates(day, self._calculation_day(day) + DAY * rng.choice([1, 30])))
        else:
            stock.exited_on = day
        if rng.random() < 0.6:  # lists drop a company on its exit, and often name its successor
            self._change(
                rng.choice(["in_list", "swap"]) if stock.columns["in_list"] else "score", stock, day
            )

    def _decide(self, kind, stock, day):
        rng, applies_on = self.rng, self._calculation_day(day)
        exited = [each for each in self.stocks.values() if each.exited_on]
        if kind == "replace" and exited and rng.random() < 0.5:
            stock = rng.choice(exited)
        # Two decisions on one security before one open would contradict each other.
        same_open = [
            row
            for row in self.tables["decisions"]
            if self._calculation_day(row["date"]) == applies_on
        ]
        taken = {
            row[column] for row in same_open for column in ("security_id", "other_security_id")
        }
        others = [each.id for each in self._others(stock, day) if each.id not in taken]
        if stock.id in taken or not others or (kind == "add" and stock.exited_on):
            return
        row = {"date": day, "index_id": INDEX, "security_id": stock.id, "action": kind}
        row["other_security_id"] = rng.choice(others) if kind == "replace" else None
        row["weight"] = rng.choice([0.1, 0.2]) if kind == "add" else None
        self.tables["decisions"].append(row | {"reason": "drawn at random"})

    def _change(self, kind, stock, day):
        rng = self.rng
        if kind in ("in_list", "swap", "bankrupt", "pending_deal"):
            flag = "in_list" if kind == "swap" else kind
            others = [
                each
                for each in self._others(stock, day)
                if each.columns[flag] != stock.columns[flag]
            ]
            for each in [stock, *([rng.choice(others)] if kind == "swap" and others else [])]:
                each.columns[flag] = not each.columns[flag]
                self.classified.add(each.id)
        elif kind in ("score", "factor"):
            stock.columns[kind] *= rng.uniform(0.5, 1.5)
            self.classified.add(stock.id)
        elif kind in ("count", "float"):
            stock.shares *= rng.choice([1.02, 1.15, 0.9]) if kind == "count" else 1
            stock.free_float *= rng.choice([0.98, 0.8]) if kind == "float" else 1
            self.reported.add(stock.id)

    def _close(self, day):
        rng, tables = self.rng, self.tables
        for stock in self.stocks.values():
            row = {"date": day, "security_id": stock.id}
            if stock.id in self.reported:
                tables["fundamentals"].append(
                    row | {"shares_outstanding": stock.shares, "free_float": stock.free_float}
                )
            if stock.id in self.classified:
                tables["classifications"].append(row | stock.columns)
            if self._trades(stock, day):
                stock.price *= 1 if self.still else 1 + rng.gauss(0, 0.01)
                tables["prices"].append(
                    row | {"close": stock.price, "volume": rng.randint(9, 11) * 1e5}
                )
        self.reported.clear()
        self.classified.clear()
        for currency in ("EUR", "GBP") if day in self.days else ():
            self.usd[currency] *= 1 if self.still else 1 + rng.gauss(0, 0.003)
            tables["fx"].append(
                {"date": day, "currency": currency, "usd_per_unit": self.usd[currency]}
            )

    def _give_holdings(self, day):
        rng = self.rng
        listed = [
            s
            for s in self.stocks.values()
            if not s.exited_on and s.first_close < day and day not in s.halted
        ]
        chosen = rng.sample(listed, 5)
        parts, as_weights = [rng.uniform(1, 3) for _ in chosen], rng.random() < 0.4
        for stock, part in zip(chosen, parts, strict=True):
            shares = part * 1e4 / (stock.price * self._rate(stock.currency))
            amounts = {
                "index_shares": None if as_weights else shares,
                "weight": part / sum(parts) if as_weights else None,
            }
            self.tables["constituents"].append(
                {"date": day, "index_id": INDEX, "security_id": stock.id} | amounts
            )

    def _make_series(self):
        level = 500.0
        for day in dates(self.first - DAY * 100, self.days[-1]):
            if day.weekday() < 5:
                level *= 1 + self.rng.gauss(0, 0.01)
                rate = self.rng.uniform(0.03, 0.05)
                for name, value in (("outside", level), ("cash_rate", rate)):
                    self.tables["series"].append({"date": day, "name": name, "value": value})
