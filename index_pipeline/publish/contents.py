"""The rows of each daily file."""

import datetime as dt
import math
from bisect import bisect_right
from collections import defaultdict
from functools import cached_property

import numpy as np

from index_pipeline.arrays import as_rows
from index_pipeline.calculation.treatments import treatment_of
from index_pipeline.market.actions import Action
from index_pipeline.publish.history import Constituents, History, Position, Row
from index_pipeline.publish.measures import one_way
from index_pipeline.tables import EXITS

_NOTICE = dt.timedelta(days=30)
_IDENTITY = ("name", "ticker", "isin", "currency")


class Contents:
    def __init__(self, history: History) -> None:
        self._history, self._published = history, history.published
        self._identities: dict[tuple[str, dt.date | None], Row] = {}

    def on(self, day: dt.date) -> dict[str, list[Row]]:
        history, variants = self._history, self._history.variants(day)
        closing = {variant: history.closing(day, variant) for variant in variants}
        opening = {variant: history.opening(day, variant) for variant in variants}
        currency = self._published.rulebook.rules.currency
        files = {
            "levels": [
                history.levels[day, variant] | {"currency": currency} for variant in variants
            ],
            "closing_constituents": self._constituents(closing),
            "opening_constituents": self._constituents(opening),
            **self._coming_reviews(day, closing[variants[0]]),
        }
        if day == self._published.last_day:
            notes = {finding.security_id: finding.message for finding in history.provisional}
            for row in files["opening_constituents"]:
                row["note"] = notes.get(row["security_id"])
        concerned = {row["security_id"] for row in files["pro_forma"]}
        concerned |= {*closing[variants[0]].positions, *opening[variants[0]].positions}
        files["corporate_actions"] = self._coming_actions(day, concerned)
        common = {"index_id": self._published.id, "date": day}
        return {name: [common | row for row in rows] for name, rows in files.items()}

    def _identity(self, name: str, day: dt.date) -> Row:
        key = name, day if self._history.market.securities.have_changes else None
        if key not in self._identities:
            texts = {column: self._history.text(column, name, day) for column in _IDENTITY}
            self._identities[key] = {"security_id": name, **texts}
        return self._identities[key]

    def _positions(self, basket: Constituents) -> list[Row]:
        return [
            self._identity(name, basket.day)
            | {"index_shares": p.shares, "price": p.price, "fx": p.fx, "dividend_cash": p.cash}
            | {"weight": p.value / basket.value, "date": basket.day, "divisor": basket.divisor}
            for name, p in basket.positions.items()
        ]

    def _constituents(self, baskets: dict[str, Constituents]) -> list[Row]:
        return [
            row | {"variant": variant}
            for variant, basket in baskets.items()
            for row in self._positions(basket)
        ]

    @cached_property
    def _reviews(self) -> list[Row]:
        """Scheduled reviews that are fixed, with their weights and the changes of their shares."""
        published = self._published
        reviews = [r for r in as_rows(published.table("reviews")) if r["kind"] == "scheduled"]
        for review in reviews:
            review["until"] = review["effective_date"]
        # One that waits for a closed exchange is past its scheduled day.
        reviews += [
            vars(r.dates) | {"until": dt.date.max} for r in published.state.pending if r.fixed
        ]
        days = self._history.days
        return [
            review
            | {"weights": as_rows(published.of_review("weights", review["review"]))}
            | {"changes": as_rows(published.of_review("frozen_changes", review["review"]))}
            for review in reviews
            if review["fixing_date"] <= days[-1] and review["until"] >= days[0]
        ]

    def _coming_reviews(self, day: dt.date, current: Constituents) -> dict[str, list[Row]]:
        files: dict[str, list[Row]] = {"pro_forma": [], "review_announcement": []}
        for review in self._reviews:
            if not review["fixing_date"] <= day <= review["until"]:
                continue
            shares = {row["security_id"]: row["frozen_shares"] for row in review["weights"]}
            shares |= {
                r["security_id"]: r["frozen_shares"] for r in review["changes"] if r["date"] <= day
            }
            names = [name for name, held in shares.items() if held]
            quotes = self._history.quotes
            prices, fx = quotes.on(day, np.array([quotes.securities.codes[name] for name in names]))
            positions = {
                name: Position(shares[name], price, rate)
                for name, price, rate in zip(names, prices.tolist(), fx.tolist(), strict=True)
            }
            coming = Constituents(day, positions, math.nan)
            dates = {key: review[key] for key in ("review", "fixing_date", "effective_date")}
            targets = {row["security_id"]: row["weight"] for row in review["weights"]}
            files["pro_forma"] += [
                row | dates | {"target_weight": targets[row["security_id"]]}
                for row in self._positions(coming)
            ]
            files["review_announcement"] += [
                self._identity(row["security_id"], day) | dates | row
                for row in changes_between(_weights(current), _weights(coming))
            ]
        return files

    @cached_property
    def _actions(self) -> dict[str, list[Action]]:
        days, actions = self._history.days, defaultdict(list)
        for action in self._history.market.actions(days[0], days[-1] + _NOTICE):
            actions[action.security_id].append(action)
        return actions

    def _coming_actions(self, day: dt.date, names: set[str]) -> list[Row]:
        coming = []
        for name in names:
            own = self._actions.get(name, [])
            low, high = (bisect_right(own, d, key=lambda a: a.date) for d in (day, day + _NOTICE))
            coming += own[low:high]
        return [
            self._identity(action.security_id, day)
            | {
                "ex_date": action.date,
                "type": action.type,
                "ratio": None if math.isnan(action.ratio) else action.ratio,
                "amount": action.amount,
                "amount_currency": action.currency
                or self._identity(action.security_id, day)["currency"],
                "other_security_id": action.other_security_id,
                "treatment": self._treatment(action),
            }
            for action in sorted(coming, key=Action.order)
        ]

    def _treatment(self, action: Action) -> str:
        rules = self._published.rulebook.on(action.date).actions
        if action.type not in EXITS:
            return treatment_of(action, rules)
        if action.amount is not None:
            return "leaves_at_amount"
        return rules.merger if action.type == "merger" else "leaves"


def _weights(basket: Constituents) -> dict[str, float]:
    return {name: position.value / basket.value for name, position in basket.positions.items()}


def changes_between(current: dict[str, float], new: dict[str, float]) -> list[Row]:
    """Additions, deletions and those retained, from two sets of weights."""
    names = sorted(current.keys() | new.keys())
    old_weights, new_weights = (
        np.array([w.get(name, 0.0) for name in names]) for w in (current, new)
    )
    turnover = one_way(old_weights, new_weights)
    rows = [
        {
            "security_id": name,
            "change": "addition"
            if name not in current
            else "retained"
            if name in new
            else "deletion",
            "current_weight": current.get(name, 0.0),
            "new_weight": new.get(name, 0.0),
            "turnover": turnover,
        }
        for name in names
    ]
    return sorted(rows, key=lambda row: str(row["change"]))
