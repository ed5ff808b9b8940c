"""The rows of corporate actions and decisions, and what each action does to a share."""

import datetime as dt
import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_days, as_rows, as_tuples, to_numpy
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.rulebooks.actions import Actions

EXITS = ("merger", "acquisition", "delisting", "bankruptcy", "nationalization", "suspension")
# In the order in which they apply to one security on one day.
ADJUSTMENTS = ("dividend", "special_dividend", "spin_off", "buyback", "rights", "bonus", "split")
SPLITS = ("bonus", "split")
OFFERS = ("buyback", "rights")
_PLACE = {kind: place for place, kind in enumerate(EXITS + ADJUSTMENTS)}


class Action(NamedTuple):
    """A row of `corporate_actions`. Here and everywhere, a security goes by its key."""

    date: dt.date
    type: str
    key: int
    ratio: float  # NaN where blank
    amount: float | None
    currency: str | None
    other: int | None  # -1 for an id that `securities` lacks
    event_id: str = ""
    returns_capital: bool = False
    tax: float | None = None  # its own rate
    confirmed: tuple[dt.date, float] | None = None  # when, and at what, if `amount` is an estimate

    def __str__(self) -> str:
        return f"{self.type} of {self.date}"

    def price_after(self, price: float, amount: float) -> float:
        """Work out the theoretical price. `amount` is in the currency of `price`."""
        match self.type:
            case "dividend" | "special_dividend":
                return price - amount
            case "spin_off":
                return price - self.ratio * amount
            case "buyback":
                return min(price, (price - self.ratio * amount) / (1 - self.ratio))
            case "rights":
                return min(price, (price + self.ratio * amount) / (1 + self.ratio))
            case "bonus" | "split":
                return price / self.new_per_old
        raise ValueError(f"The proof knows no theoretical price for a {self.type}.")

    @property
    def new_per_old(self) -> float:
        """What becomes of one share, for a holder who takes up any offer."""
        if self.type == "split":
            return self.ratio
        return 1 - self.ratio if self.type == "buyback" else 1 + self.ratio

    def treatment(self, rules: Actions) -> str:
        """Look up what the rulebook does about a merger, or an action that is no exit."""
        chosen = getattr(rules, self.type)
        if chosen not in ("add_child", "add_unpriced_child"):
            return chosen
        is_added = self.other is not None and (chosen == "add_child" or self.amount is None)
        return "add_child" if is_added else "keep_weight"

    def share_factor(self, treatment: str, price: float, new_price: float) -> float:
        """Work out what a treatment multiplies index shares by."""
        if treatment in ("keep_shares", "across_index"):
            return 1.0
        if self.type in SPLITS or (treatment == "take_up" and new_price != price):
            return self.new_per_old
        return price / new_price

    def sets_the_close(self, rules: Actions) -> bool:
        """Whether an exit's amount is the price in its ex-date's close."""
        in_shares = self.type == "merger" and self.other is not None and not math.isnan(self.ratio)
        return self.amount is not None and not (in_shares and rules.merger_amount == "cash_part")


class Decision(NamedTuple):
    """A row of `decisions`."""

    date: dt.date
    action: str
    key: int
    other: int | None
    weight: float | None


def new_per_old(actions: Iterable[Action]) -> float:
    """Work out what becomes of one share through the splits among some actions."""
    return math.prod(action.new_per_old for action in actions if action.type in SPLITS)


def rows_for(index_id: str, rows: pa.Table) -> pa.Table:
    """Take an index's rows of a table. An id in other capitals can mean no other index."""
    if not len(rows):
        return rows
    return rows.filter(pc.equal(pc.utf8_lower(rows["index_id"]), index_id.lower()))


class ActionRows:
    """The corporate actions of known securities. The indices of one market share them."""

    def __init__(self, market: MarketData) -> None:
        self._key_of = market.securities.key_of
        self._rows = market.table("corporate_actions").sort_by("ex_date")
        self._keys = market.security_keys(self._rows)
        self._dates = to_numpy(self._rows["ex_date"])
        more = {"event_id", "type_detail", "withholding_rate", "estimate"}
        self._has_more_terms = not more.isdisjoint(market.columns["corporate_actions"])
        self._of_security: dict[int, list[Action]] = {}
        self._by_row: dict[int, Action] = {}  # those that have been asked for

    @classmethod
    def of(cls, market: MarketData) -> "ActionRows":
        """Give a market's actions, which are read once."""
        return market.once(__name__, lambda: cls(market))

    def between(self, after: dt.date, until: dt.date, is_wanted: np.ndarray) -> list[Action]:
        """List the actions of some days, for the securities that are marked by key."""
        first, end = self._dates.searchsorted(as_days([after, until]), "right")
        return self._read(is_wanted[self._keys[first:end]], first)

    def of_security(self, key: int, after: dt.date, until: dt.date) -> list[Action]:
        """List a security's actions of some days."""
        if key not in self._of_security:
            self._of_security[key] = self._read(self._keys == key)
        return [action for action in self._of_security[key] if after < action.date <= until]

    @cached_property
    def rare(self) -> list[Action]:
        """All actions but the ordinary dividends, which are the bulk."""
        return self._read(to_numpy(pc.not_equal(self._rows["type"], "dividend")))

    @cached_property
    def exits(self) -> list[Action]:
        """The actions that take a security out."""
        return [action for action in self.rare if action.type in EXITS]

    @cached_property
    def spin_offs(self) -> list[Action]:
        """The spin-offs that name a known child."""
        return [a for a in self.rare if a.type == "spin_off" and a.other not in (None, -1)]

    @cached_property
    def estimated(self) -> list[Action]:
        """The dividends that go ex on an estimate, and are confirmed later."""
        has_day = to_numpy(self._rows["confirmed_on"].is_valid())
        return [action for action in self._read(has_day) if action.confirmed]

    def _read(self, is_wanted: np.ndarray, first: int = 0) -> list[Action]:
        """Read the rows that are marked, from the `first` on."""
        places = first + np.flatnonzero(is_wanted)
        rows = places[self._keys[places] >= 0].tolist()
        if unread := [row for row in rows if row not in self._by_row]:
            self._by_row.update(zip(unread, self._actions_in(np.array(unread)), strict=True))
        actions = map(self._by_row.__getitem__, rows)
        return sorted(actions, key=lambda each: (each.date, _PLACE[each.type], each.event_id))

    def _actions_in(self, places: np.ndarray) -> list[Action]:
        columns = ["type", "ratio", "amount", "currency", "other_security_id"]
        terms = as_tuples(self._rows.select(columns).take(places), *columns)
        actions = [
            Action(day, kind, key, ratio or math.nan, amount, currency, self._other(other))
            for day, key, (kind, ratio, amount, currency, other) in zip(
                self._dates[places].tolist(), self._keys[places].tolist(), terms, strict=True
            )
        ]
        if self._has_more_terms:
            return list(map(_with_more_terms, actions, as_rows(self._rows.take(places))))
        return actions

    def _other(self, security_id: str | None) -> int | None:
        return self._key_of.get(security_id, -1) if security_id else None


def _with_more_terms(action: Action, row: dict[str, Any]) -> Action:
    returns_capital = row.get("type_detail") == "return_of_capital"
    action = action._replace(
        event_id=row["event_id"] or "", returns_capital=returns_capital, tax=row["withholding_rate"]
    )
    if row["estimate"] is None or (row["confirmed_on"] or dt.date.max) <= action.date:
        return action
    confirmed = row["confirmed_on"] and (row["confirmed_on"], row["amount"])
    return action._replace(amount=row["estimate"], confirmed=confirmed)
