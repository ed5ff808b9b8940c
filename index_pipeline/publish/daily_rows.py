"""The rows of each daily file."""

import datetime as dt
import math
from collections import defaultdict
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from index_pipeline.analysis.constituents import (
    ConstituentHistory,
    Constituents,
    Position,
    Row,
    changes_between,
)
from index_pipeline.analysis.reviews import DatedReview, reviews_of
from index_pipeline.common.arrow import ArrowColumn, as_rows
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.reference.action_types import EXITS, ActionType
from index_pipeline.common.reference.terms import DecisionType, ReviewKind
from index_pipeline.common.schema.daily_files import DAILY_FILES
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.decisions import Decision
from index_pipeline.engine.market.missing import keys_of
from index_pipeline.engine.market.treatments import leaves_at_price, treatment_of
from index_pipeline.rulebooks.rules import Rules

_NOTICE = dt.timedelta(days=30)
_IDENTITY = ("name", "ticker", "isin", "currency")

# Some rows of a file, by column: a list, or one value for them all.
Block = dict[str, Any]


class DayTables(NamedTuple):
    """One day's files, by name."""

    tables: dict[str, pa.Table]
    withheld: dict[str, str]  # those that cannot be built yet, each with the fault in the way


class _FixedReview(NamedTuple):
    """A review with its rows of `weights` and of `frozen_changes`."""

    dates: DatedReview
    weights: list[Row]
    changes: list[Row]

    def frozen_shares(self, day: dt.date) -> dict[str, float]:
        """Give the shares as they stand at a day's close, without the picks that have left."""
        rows = self.weights + [change for change in self.changes if change["date"] <= day]
        latest = {row["security_id"]: row["frozen_shares"] for row in rows}
        return {security_id: shares for security_id, shares in latest.items() if shares}


class DailyFileBuilder:
    """Builds the tables of the daily files for the days of a history."""

    def __init__(self, history: ConstituentHistory) -> None:
        self._history, self._stored_index = history, history.stored_index

    def on(self, day: dt.date) -> DayTables:
        """Build one day's tables. A fault in what is to come costs only the files it is in."""
        history, variants = self._history, self._history.variants(day)
        rules = self._stored_index.rulebook.rules_on(day)
        closing = {variant: history.closing(day, variant) for variant in variants}
        blocks: dict[str, list[Block]] = {
            "levels": _columns([level_row(rules, history.levels[day, each]) for each in variants]),
            "closing_constituents": [
                _positions(basket) | {"variant": variant} for variant, basket in closing.items()
            ],
        }
        withheld = {}
        try:
            blocks["opening_constituents"] = self._opening(day)
        except PipelineError as error:
            withheld["opening_constituents"] = str(error)
        overrides = history.overrides(day)
        for block in blocks["closing_constituents"] + blocks.get("opening_constituents", []):
            block["override"] = (
                list(map(overrides.get, block["security_id"])) if overrides else None
            )
        try:
            pro_forma, announcement = self._coming_reviews(day, closing[variants[0]])
            blocks |= {"pro_forma": pro_forma, "review_announcement": announcement}
        except PipelineError as error:
            withheld |= {"pro_forma": str(error), "review_announcement": str(error)}

        concerned = {
            security_id
            for block in chain.from_iterable(blocks.values())
            for security_id in block.get("security_id", ())
        }
        blocks["corporate_actions"] = self._coming_events(day, concerned)
        tables = {
            name: self._table(DAILY_FILES[name].arrow, day, own) for name, own in blocks.items()
        }
        return DayTables(tables, withheld)

    def _opening(self, day: dt.date) -> list[Block]:
        history = self._history
        if history.is_final(day):
            return []
        notes = {finding.security_id: finding.message for finding in history.unvalued_actions(day)}
        blocks = []
        for variant in history.variants(day):
            basket = history.opening(day, variant)
            note = [notes.get(security_id) for security_id in basket.positions]
            blocks.append(_positions(basket) | {"variant": variant, "note": note})
        return blocks

    def _table(self, schema: pa.Schema, day: dt.date, blocks: list[Block]) -> pa.Table:
        securities, batches = self._history.market.securities, []
        for block in blocks:
            block = {"index_id": self._stored_index.id, "date": day, **block}
            count = max(len(values) for values in block.values() if isinstance(values, list))
            if "security_id" in block:
                keys = np.array([securities.key_of.get(name, -1) for name in block["security_id"]])
                rows = pa.array(securities.rows(keys, np.datetime64(day)), mask=keys < 0)
                block |= {column: securities.table[column].take(rows) for column in _IDENTITY}
            arrays = [_array(block.get(field.name), field.type, count) for field in schema]
            batches.append(pa.table(arrays, schema=schema))
        return pa.concat_tables(batches) if batches else pa.Table.from_batches([], schema)

    @cached_property
    def _reviews(self) -> list[_FixedReview]:
        """The scheduled reviews that are between fixing and rebalance on any of the days."""
        stored_index, days = self._stored_index, self._history.days
        return [
            _FixedReview(
                review,
                weights=as_rows(stored_index.of_review("weights", review.review)),
                changes=as_rows(stored_index.of_review("frozen_changes", review.review)),
            )
            for review in reviews_of(self._history)
            if review.kind == ReviewKind.SCHEDULED
            and review.fixing_date <= days[-1]
            and review.effective_date >= days[0]
        ]

    def _coming_reviews(
        self, day: dt.date, current: Constituents
    ) -> tuple[list[Block], list[Block]]:
        """Build the pro-forma baskets and the announcements of the reviews that are fixed."""
        baskets, announcements = [], []
        for review in self._reviews:
            dates = review.dates
            shares = review.frozen_shares(day)
            if not shares or not dates.fixing_date <= day <= dates.effective_date:
                continue
            quotes = self._history.quotes
            prices, fx = quotes.prices_on(day, keys_of(shares, quotes))
            positions = map(Position, shares.values(), prices.tolist(), fx.tolist())
            coming = Constituents(day, dict(zip(shares, positions, strict=True)), math.nan)
            about = {
                "review": dates.review,
                "fixing_date": dates.fixing_date,
                "effective_date": dates.effective_date,
            }
            # A security that came in after the fixing day has no target weight.
            targets = {row["security_id"]: row["weight"] for row in review.weights}
            target_weights = [targets.get(security_id) for security_id in shares]
            baskets.append(_positions(coming) | about | {"target_weight": target_weights})
            changes = changes_between(current.weights(), coming.weights())
            [block] = _columns([vars(change) for change in changes])
            announcements.append(block | about)
        return baskets, announcements

    @cached_property
    def _decisions(self) -> list[Decision]:
        return self._history.market.committee(self._stored_index.id).decisions

    def _coming_events(self, day: dt.date, held: set[str]) -> list[Block]:
        """Build the rows of the coming decisions, and of the actions on `held` and on newcomers."""
        decisions = [each for each in self._decisions if day < each.date <= day + _NOTICE]
        newcomers = {each.other_security_id for each in decisions if each.other_security_id}
        newcomers |= {each.security_id for each in decisions if each.action is DecisionType.ADD}
        decision_rows = [
            {
                "security_id": decision.security_id,
                "ex_date": decision.date,
                "type": decision.action,
                "other_security_id": decision.other_security_id,
                "treatment": "committee_decision",
                "weight": decision.weight,
                "reason": decision.reason,
            }
            for decision in decisions
        ]
        actions = self._coming_actions(day, held | newcomers)
        return (
            _columns(actions) + _columns(self._confirmations(day, held)) + _columns(decision_rows)
        )

    def _confirmations(self, day: dt.date, held: set[str]) -> list[Row]:
        """Build a row for the rest of each estimated dividend, on the day that it is credited."""
        return [
            {
                "security_id": each.security_id,
                "ex_date": each.confirmation[0],
                "type": each.type,
                "amount": each.confirmation[1] - (each.amount or 0.0),
                "amount_currency": each.currency
                or self._history.text("currency", each.security_id, each.date),
                "treatment": "confirmation",
                "reason": f"It went ex on {each.date} at an estimate.",
            }
            for each in self._history.market.estimated_dividends(day)
            if each.confirmation and each.confirmation[0] <= day + _NOTICE
            if each.security_id in held
        ]

    @cached_property
    def _actions(self) -> dict[str, list[CorporateAction]]:
        days, actions = self._history.days, defaultdict(list)
        for action in self._history.market.actions(days[0], days[-1] + _NOTICE):
            actions[action.security_id].append(action)
        return actions

    def _coming_actions(self, day: dt.date, names: set[str]) -> list[Row]:
        coming = []
        for name in names & self._actions.keys():
            own = self._actions[name]
            coming += [action for action in own if day < action.date <= day + _NOTICE]
        return [
            {
                "security_id": action.security_id,
                "ex_date": action.date,
                "type": action.type,
                "ratio": None if math.isnan(action.ratio) else action.ratio,
                "amount": action.amount,
                "amount_currency": action.currency
                or self._history.text("currency", action.security_id, action.date),
                "other_security_id": action.other_security_id,
                "treatment": self._treatment(action),
            }
            for action in sorted(coming, key=CorporateAction.order)
        ]

    def _treatment(self, action: CorporateAction) -> str:
        rules = self._stored_index.rulebook.rules_on(action.date).actions
        if action.type not in EXITS:
            return treatment_of(action, rules)
        if leaves_at_price(action, rules):
            return "leaves_at_amount"
        return rules.treatment_for(action.type) if action.type == ActionType.MERGER else "leaves"


def level_row(rules: Rules, close: Row) -> Row:
    """Add to a row of the table `levels` what its day's rules say of the index and the variant."""
    base = rules.variants[close["variant"]]
    return close | {
        "currency": rules.currency,
        "symbol": base.symbol,
        "isin": base.isin,
        "ric": base.ric,
        "back_tested": rules.live_date is not None and close["date"] < rules.live_date,
        "end_date": rules.end_date,
    }


def _positions(basket: Constituents) -> Block:
    shares, prices, fx, _, cash = map(list, zip(*basket.positions.values(), strict=True))
    return {
        "date": basket.day,
        "security_id": list(basket.positions),
        "index_shares": shares,
        "price": prices,
        "fx": fx,
        "weight": list(basket.weights().values()),
        "divisor": basket.divisor,
        "dividend_cash": cash,
    }


def _columns(rows: list[Row]) -> list[Block]:
    return [{name: [row[name] for row in rows] for name in rows[0]}] if rows else []


def _array(values: object, kind: pa.DataType, count: int) -> ArrowColumn:
    if isinstance(values, pa.ChunkedArray):
        return values
    return (
        pa.array(values, kind)
        if isinstance(values, list)
        else pa.repeat(pa.scalar(values, kind), count)
    )
