"""What the input rows say about a day, as one index's rules read them."""

import datetime as dt
import math
from functools import cached_property

import numpy as np

from index_pipeline.common.arrow import as_days, as_tuples, rows_with
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.rounding import rounded
from index_pipeline.engine.market.close_matrix import NEVER
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.proof.events import EXITS, Action, ActionRows, Decision, rows_for
from index_pipeline.proof.rates import Rates
from index_pipeline.rulebooks.model import Rulebook


class Facts:
    """Gives prices, rates, amounts, and who is gone. A figure that the data lack is NaN."""

    def __init__(self, rulebook: Rulebook, market: MarketData) -> None:
        rules = rulebook.latest_rules
        self.rulebook, self.market, self.securities = rulebook, market, market.securities
        self.calendar = market.calendars[rules.calendar]
        self.actions = ActionRows.of(market)
        self.settings = rules.prices
        self._rates = Rates(market, rules.currency, rules.prices.fx_decimals)

    def quotes(self, days: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the price and the FX rate of each pair of a day and a security."""
        if not len(keys):
            return np.zeros(0), np.zeros(0)
        closes = self.market.closes(days.min().item())
        prices, closed_on = closes.as_of(days, keys), closes.dates(days, keys)
        for row in np.flatnonzero((closed_on < days) & (closed_on > NEVER)).tolist():
            for action in self._moving_halted_prices.get(keys[row], ()):
                if closed_on[row] < action.date <= days[row]:
                    prices[row] = action.price_after(prices[row], self.amount(action))
        # A close is in the currency of its own day, however long it is carried.
        currencies, currency_of_row = self.securities.labels("currency")
        quoted_in = currency_of_row[self.securities.rows(keys, closed_on)]
        fx = np.empty(len(keys))
        for place in np.flatnonzero(np.bincount(quoted_in)):
            is_own = quoted_in == place
            fx[is_own] = self._rates.of(currencies[place], days[is_own])
        return rounded(prices, self.settings.price_decimals), fx

    def quotes_on(self, day: dt.date, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give one day's prices and FX rates."""
        return self.quotes(np.full(len(keys), np.datetime64(day)), keys)

    def quote(self, day: dt.date, key: int) -> tuple[float, float]:
        """Give one security's price and FX rate."""
        [price], [fx] = self.quotes_on(day, np.array([key]))
        return price, fx

    def dividend_rate(self, key: int, day: dt.date) -> float:
        """Give an ex-date's rate for an amount, which is in the currency of the close before."""
        currency = self.text("currency", key, self.last_close(key, self.calendar.before(day)))
        return self._rates.of(currency, as_days([day])).item()

    @cached_property
    def _moving_halted_prices(self) -> dict[int, list[Action]]:
        found: dict[int, list[Action]] = {}
        actions = self.actions.rare
        if "dividend" in self.settings.adjust_halted_for:
            everyone = np.ones(len(self.securities), bool)
            actions = self.actions.between(dt.date.min, dt.date.max, everyone)
        for action in actions:
            if action.type in self.settings.adjust_halted_for:
                found.setdefault(action.key, []).append(action)
        return found

    def last_close(self, key: int, day: dt.date) -> dt.date:
        """Find the day of a security's last close up to a day; the year 1 if it has none."""
        return self.market.closes(day).dates(as_days([day]), np.array([key])).item()

    def is_unpriced(self, key: int, day: dt.date) -> bool:
        """Whether a security has had no close by a day, or is not listed yet."""
        [row] = self.securities.rows(np.array([key]), np.datetime64(day))
        listed_on = self.securities.table["listing_date"][row].as_py() or day
        return listed_on > day or self.last_close(key, day) == dt.date.min

    def text(self, column: str, key: int, day: dt.date) -> str:
        """Look up a column of `securities`."""
        return self.securities.text(column, key, np.datetime64(day))

    def amount(self, action: Action) -> float:
        """Give an action's amount in the currency of the price that it is set against."""
        amount, currency = action.amount, action.currency
        if amount is None and action.type == "spin_off" and action.other not in (None, -1):
            amount, currency = self._childs_close(action)
        if amount is None:
            return math.nan
        if not currency and not self.securities.have_changes:
            return amount
        eve = self.calendar.before(action.date)
        priced_on = self.calendar.on_or_after(action.date) if action.type in EXITS else eve
        currency = currency or self.text("currency", action.key, action.date)
        quoted_in = self.text("currency", action.key, self.last_close(action.key, priced_on))
        if currency == quoted_in:
            return amount
        day = as_days([action.date if self.settings.amount_fx == "ex_date" else eve])
        return (amount * self._rates.of(currency, day) / self._rates.of(quoted_in, day)).item()

    def _childs_close(self, spin_off: Action) -> tuple[float, str]:
        assert spin_off.other is not None
        child, day = spin_off.other, spin_off.date
        if self.last_close(child, day) != day:
            day = self.calendar.on_or_after(day)
        close = self.market.closes(day).as_of(as_days([day]), np.array([child]))
        return rounded(close, self.settings.price_decimals).item(), self.text(
            "currency", child, day
        )

    def tax(self, action: Action, day: dt.date) -> float:
        """Look up the part of an action's cash that the net variant does not get."""
        rules = self.rulebook.rules_on(day)
        if action.type not in ("dividend", "special_dividend"):
            return 0.0
        if action.tax is not None:
            return action.tax
        is_taxed = rules.actions.tax_return_of_capital or not action.returns_capital
        if action.type != "dividend" and not (is_taxed and rules.actions.tax_special_dividends):
            return 0.0
        if self.rulebook.reads_as_standard("withholding_rate"):
            rate = self.securities.withholding_rate(action.key, np.datetime64(action.date))
            if rate is not None:
                return rate
        country = self.text("country_incorporation", action.key, action.date)
        default = rules.withholding.get(country, math.nan)
        defaults = (
            [(dt.date.min, default)]
            if isinstance(default, float)
            else sorted((each.since, each.rate) for each in default)
        )
        for dated in (self._taxes.get(country, []), defaults):
            if rates := [rate for since, rate in dated if since <= action.date]:
                return rates[-1]
        return math.nan

    @cached_property
    def _taxes(self) -> dict[str, list[tuple[dt.date, float]]]:
        taxes: dict[str, list[tuple[dt.date, float]]] = {}
        rows = self.market.table("withholding")
        for country, since, rate in as_tuples(rows, "country", "date", "rate"):
            taxes.setdefault(country, []).append((since or dt.date.min, rate))
        return {country: sorted(rates) for country, rates in taxes.items()}

    @cached_property
    def decisions(self) -> list[Decision]:
        """This index's decisions about known securities, in order of date."""
        rows, key_of = rows_for(self.rulebook.id, self.market.table("decisions")), self.key_of
        if not len(rows):
            return []
        columns = "date", "action", "security_id", "other_security_id", "weight"
        decisions = [
            Decision(day, action, key_of[security_id], key_of.get(other), weight)
            for day, action, security_id, other, weight in as_tuples(rows, *columns)
            if security_id in key_of
        ]
        return sorted(decisions, key=lambda decision: decision.date)

    @property
    def key_of(self) -> dict[str, int]:
        """Each security's key, by its id."""
        return self.securities.key_of

    def decided(self, after: dt.date, until: dt.date, *actions: str) -> list[Decision]:
        """List some kinds of decision that are dated on some days."""
        return [d for d in self.decisions if after < d.date <= until and d.action in actions]

    def under(self, day: dt.date, *actions: str) -> set[int]:
        """Find the securities for which one of these decisions is in force."""
        keys: set[int] = set()
        for decision in self.decided(dt.date.min, day, *actions, "readmit"):
            (keys.discard if decision.action == "readmit" else keys.add)(decision.key)
        return keys

    def exited(self, day: dt.date) -> set[int]:
        """Find the securities that have left the market. A suspension ends with the next close."""
        return {
            action.key
            for action in self.actions.exits
            if action.date <= day
            if action.type != "suspension" or self.last_close(action.key, day) <= action.date
        }

    def flagged(self, flags: list[str], day: dt.date) -> set[int]:
        """Find the securities that carry one of these flags."""
        found: set[int] = set()
        for flag in flags:
            latest = {key: value for date, key, value in self.flag_changes(flag) if date <= day}
            own = {key for key, value in latest.items() if value}
            found |= own
            if own and flag in self.rulebook.latest_rules.issuer_flags:
                found |= self._of_same_issuers(own - self.exited(day), day)
        return found

    def _of_same_issuers(self, keys: set[int], day: dt.date) -> set[int]:
        everyone = np.arange(len(self.securities))
        issuers, places = self.securities.labels_on("issuer_id", everyone, np.datetime64(day))
        named = [places[key] for key in keys if issuers[places[key]]]
        return set(everyone[np.isin(places, named)].tolist())

    def due_to_leave(self, day: dt.date) -> set[int]:
        """Find those that a flag of `remove_flagged` takes out of the index before a day's open."""
        between = self.rulebook.rules_on(day).between_reviews
        known_on = day - ONE_DAY if between.flagged_leave == "after_close" else day
        return self.flagged(between.remove_flagged, known_on)

    def flagged_and_staying(self, day: dt.date) -> set[int]:
        """Find those that are gone only by a flag which lets a member make this day's close."""
        out = self.due_to_leave(day) | self.exited(day) | self.under(day, "remove", "replace")
        return self.gone(day) - out

    def flag_changes(self, flag: str) -> list[tuple[dt.date, int, bool]]:
        """List each change of a flag, as its day, the security and the new value."""
        return self.market.once(f"{__name__} {flag}", lambda: self.market.flag_changes(flag))

    def gone(self, day: dt.date) -> set[int]:
        """Find the securities that an exit, the committee or a flag has put out."""
        flags = self.rulebook.rules_on(day).between_reviews.remove_flagged
        return self.exited(day) | self.under(day, "remove", "replace") | self.flagged(flags, day)

    def days_after(self, after: dt.date, until: dt.date) -> list[dt.date]:
        """List the calculation days after one day, and up to another."""
        return self.calendar.between(after + ONE_DAY, until).tolist()

    def official_level(self, variant: str, day: dt.date) -> float | None:
        """Look up a level of this index in `series`."""
        rows = rows_with(self.market.table("series"), "name", f"{self.rulebook.id}.{variant}")
        return dict(as_tuples(rows, "date", "value")).get(day)
