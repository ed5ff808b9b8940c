"""The rows of each daily file."""

import datetime as dt
import math
from collections.abc import Sequence
from functools import cached_property
from itertools import chain, repeat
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
from index_pipeline.analysis.reviews import DatedReview
from index_pipeline.common.arrow import ArrowColumn, as_rows, to_numpy
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.schema.daily_files import DAILY_FILES, LISTING
from index_pipeline.common.schema.passes import ChangeCause
from index_pipeline.common.schema.table import ARROW_TYPES, Kind
from index_pipeline.engine.market.missing import keys_of
from index_pipeline.publish.coming_changes import UNKNOWN, ComingChanges, is_made_by
from index_pipeline.publish.coming_events import ComingEvents
from index_pipeline.publish.security_details import SecurityDetails, days_priced
from index_pipeline.rulebooks.rules import Rules

_CODES = ("name", "ticker", "isin")
# In a block: the day whose codes and details go with each row, if it is not the file's own.
_LISTED_ON = "listed_on"

# Some rows of a file, by column: a list or an array, or one value for them all.
Block = dict[str, Any]


class DayTables(NamedTuple):
    """One day's files, by name."""

    tables: dict[str, pa.Table]
    withheld: dict[str, str]  # those that cannot be built yet, each with the fault in the way
    notes: Sequence[str] = ()  # of faults further ahead, which only cut `coming_changes` short
    close_before: dt.date | None = None


class _SelectedReview(NamedTuple):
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
        self._changes, self._events = ComingChanges(history), ComingEvents(history)
        self._details = SecurityDetails(history.market, history.stored_index.rulebook)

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
        changes = self._changes.on(day)
        for row in changes:  # shares that are given have the codes of the day on which they come
            row[_LISTED_ON] = row["trade_date" if row.get("needs_trade") else "effective_date"]
        blocks["coming_changes"] = _columns(changes, skip="date")
        try:
            pro_forma, announcement = self._coming_reviews(closing[variants[0]], changes)
            blocks |= {"pro_forma": pro_forma, "review_announcement": announcement}
        except PipelineError as error:
            withheld |= {"pro_forma": str(error), "review_announcement": str(error)}

        concerned = {
            security_id
            for block in chain.from_iterable(blocks.values())
            for security_id in block.get("security_id", ())
        }
        blocks["corporate_actions"] = _columns(self._events.on(day, concerned))
        tables = {}
        for name, own in blocks.items():
            try:
                tables[name] = self._table(name, day, own)
            except DataError as error:
                withheld[name] = str(error)
        notes = [
            f"From {row['trade_date']} on, coming_changes has no figures. Its `note` says why."
            for row in changes
            if row["change"] == UNKNOWN
        ]
        return DayTables(tables, withheld, notes, history.before(day))

    def _opening(self, day: dt.date) -> list[Block]:
        history = self._history
        if history.is_final(day):
            return []
        notes = {finding.security_id: finding.message for finding in history.unvalued_actions(day)}
        blocks = []
        for variant in history.variants(day):
            basket = history.opening(day, variant)
            note = [notes.get(security_id) for security_id in basket.positions]
            scale = history.closing(day, variant).divisor / basket.divisor
            about = {"variant": variant, "note": note, _LISTED_ON: basket.day}
            blocks.append(_positions(basket, scale) | about)
        return blocks

    def _table(self, name: str, day: dt.date, blocks: list[Block]) -> pa.Table:
        """Join a file's blocks, and add what the data say of each security."""
        schema = DAILY_FILES[name].arrow
        own_columns = self._own_columns(schema, day)
        for own, kind in own_columns.items():
            schema = schema.append(pa.field(own, ARROW_TYPES[kind]))
        if not blocks:
            return pa.Table.from_batches([], schema)
        blocks = [{"index_id": self._stored_index.id, "date": day} | block for block in blocks]
        counts = [max(len(v) for v in block.values() if isinstance(v, list)) for block in blocks]
        given = {name for block in blocks for name in block}

        def column(name: str, kind: pa.DataType) -> pa.Array:
            if name not in given:
                return pa.nulls(sum(counts), kind)
            values = (block.get(name) for block in blocks)
            return pa.concat_arrays(list(map(_array, values, repeat(kind), counts)))

        found: dict[str, ArrowColumn] = {}
        if "security_id" in given:
            details, ids = self._details, column("security_id", pa.string())
            keys, found["security_id"] = details.keys_of(ids), ids
            listed_on, valued_on = (
                to_numpy(column(each, pa.date32()))
                if each in given
                else np.full(len(keys), np.datetime64(day))
                for each in (_LISTED_ON, "trade_date")
            )
            listing = details.of_listing(keys, listed_on, [*_CODES, *(c.name for c in LISTING)])
            found |= dict(zip(listing.column_names, listing.columns, strict=True))
            # A price is in the currency of its own close, also in the file of the next open.
            priced_on = days_priced(self._changes.market, keys, valued_on)
            found["currency"] = details.of_listing(keys, priced_on, ["currency"])[0]
            if "free_float" in schema.names:
                known_on = listed_on[0].item()
                found["withholding_rate"] = details.tax_rates(keys, known_on)
                found["free_float"] = details.known_on("free_float", "number", keys, known_on)
                for own, kind in own_columns.items():
                    found[own] = details.known_on(own, kind, keys, known_on)
        arrays = [found[f.name] if f.name in found else column(f.name, f.type) for f in schema]
        return pa.table(arrays, schema=schema)

    def _own_columns(self, schema: pa.Schema, day: dt.date) -> dict[str, Kind]:
        """The rulebook's `constituent_columns`, for a file of constituents that lacks them."""
        rules = self._stored_index.rulebook.rules_on(day)
        named = rules.constituent_columns if "free_float" in schema.names else []
        return {name: rules.columns_used[name] for name in named if name not in schema.names}

    @cached_property
    def _reviews(self) -> list[_SelectedReview]:
        """The scheduled reviews that are between selection and rebalance on any of the days."""
        stored_index, days = self._stored_index, self._history.days
        return [
            _SelectedReview(
                review,
                weights=as_rows(stored_index.of_review("weights", review.review)),
                changes=as_rows(stored_index.of_review("frozen_changes", review.review)),
            )
            for review in self._changes.reviews
            if review.selection_date <= days[-1] and review.effective_date >= days[0]
        ]

    def _coming_reviews(
        self, current: Constituents, changes: list[Row]
    ) -> tuple[list[Block], list[Block]]:
        """Build the pro-forma baskets and the announcements of the reviews that are settled."""
        baskets, announcements = [], []
        for review in self._reviews:
            dates = review.dates
            if not dates.selection_date <= current.day <= dates.effective_date:
                continue
            coming = self._frozen_basket(review, current.day)
            coming = coming and _with_untraded(coming, dates, current, changes)
            made: list[Row] = []
            if any(row["cause"] == ChangeCause.SELECTION for row in changes) and not review.weights:
                made = self._changes_up_to(dates, current.day, changes)
                coming = _kept_basket(current, made) if made else None
            if not coming:
                continue
            about = {
                "review": dates.review,
                "fixing_date": dates.fixing_date,
                "effective_date": dates.effective_date,
            }
            # A security that came in after the fixing day has no target weight.
            targets = {row["security_id"]: row["weight"] for row in review.weights}
            target_weights = [targets.get(security_id) for security_id in coming.positions]
            positions = _positions(coming, scale=current.value / coming.value)
            # A position that changes has the price of that day, perhaps in another currency.
            traded_on = {row["security_id"]: row["trade_date"] for row in made}
            positions["trade_date"] = [
                traded_on.get(each, current.day) for each in coming.positions
            ]
            baskets.append(positions | about | {"target_weight": target_weights})
            [block] = _columns(
                list(map(vars, changes_between(current.weights(), coming.weights())))
            )
            announcements.append(block | about)
        return baskets, announcements

    def _frozen_basket(self, review: _SelectedReview, day: dt.date) -> Constituents | None:
        shares, quotes = review.frozen_shares(day), self._history.quotes
        if not shares or day < review.dates.fixing_date:
            return None
        prices, fx = quotes.prices_on(day, keys_of(shares, quotes))
        positions = map(Position, shares.values(), prices.tolist(), fx.tolist())
        return Constituents(day, dict(zip(shares, positions, strict=True)), math.nan)

    def _changes_up_to(self, review: DatedReview, day: dt.date, changes: list[Row]) -> list[Row]:
        """List the first variant's changes up to a review's last. Empty if that has no figures."""
        variant = self._history.variants(day)[0]
        own = [row for row in changes if row.get("variant") == variant]
        own = [row for row in own if row["trade_date"] >= day]
        last = max((n for n, row in enumerate(own) if is_made_by(row, review)), default=None)
        if last is None or own[last]["index_shares_after"] is None:
            return []
        return own[: last + 1]


def _kept_basket(current: Constituents, changes: list[Row]) -> Constituents:
    """Work out what a review that freezes no shares will leave, from the changes up to it."""
    positions = dict(current.positions)
    for row in changes:
        position = Position(row["scaled_shares_after"], row["new_price"], row["fx"])
        positions[row["security_id"]] = position
    held = {name: position for name, position in sorted(positions.items()) if position.shares}
    return Constituents(current.day, held, math.nan)


def _with_untraded(
    frozen: Constituents, review: DatedReview, current: Constituents, changes: list[Row]
) -> Constituents:
    """Add the members that a review keeps without frozen shares, as they have no price yet."""
    own = (row for row in changes if row["change"] == "retained" and is_made_by(row, review))
    names = {row["security_id"] for row in own} & current.positions.keys() - frozen.positions.keys()
    untraded = {name: current.positions[name] for name in sorted(names)}
    if not untraded:
        return frozen
    scale = frozen.value / (current.value - sum(each.value for each in untraded.values()))
    scaled = {name: each._replace(shares=each.shares * scale) for name, each in untraded.items()}
    return Constituents(frozen.day, dict(sorted((frozen.positions | scaled).items())), math.nan)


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


def _positions(basket: Constituents, scale: float = 1.0) -> Block:
    shares, prices, fx, _, cash = np.array(list(zip(*basket.positions.values(), strict=True)))
    values = shares * prices * fx
    return {
        "date": basket.day,
        "security_id": list(basket.positions),
        "index_shares": shares,
        "scaled_shares": shares * scale,
        "price": prices,
        "fx": fx,
        "weight": values / sum(values.tolist()),
        "divisor": basket.divisor,
        "dividend_cash": cash,
    }


def _columns(rows: list[Row], skip: str = "") -> list[Block]:
    names = set().union(*rows) - {skip}
    return [{name: [row.get(name) for row in rows] for name in names}] if rows else []


def _array(values: object, kind: pa.DataType, count: int) -> pa.Array:
    if isinstance(values, list | np.ndarray):
        return pa.array(values, kind)
    return pa.repeat(pa.scalar(values, kind), count)
