"""The rows of `coming_changes`: the level pass's own record of the changes that lie ahead.

For days that are published it is the stored record. For the rest the passes are run ahead.
"""

import datetime as dt
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import cache, cached_property
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.analysis.constituents import ConstituentHistory, Row
from index_pipeline.analysis.reviews import DatedReview, reviews_of, unselected_reviews
from index_pipeline.common.arrow import as_rows, as_tuples, plain
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.reference.action_types import ADJUSTMENTS, SPLITS, ActionType, Treatment
from index_pipeline.common.reference.iso_codes import major_unit
from index_pipeline.common.reference.terms import Moment, ReviewKind
from index_pipeline.common.schema.passes import ChangeCause
from index_pipeline.common.schema.results import REBALANCE_CAUSES
from index_pipeline.engine.calculation.ledger import START
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.review.schedule import version_for
from index_pipeline.publish.look_ahead import Outlook, look_ahead

NOTICE = dt.timedelta(days=30)
FIXED, INDICATIVE = "fixed", "indicative"
UNKNOWN = "unknown"  # the `change` of the row that tells of a fault in the days to come
# Far above the noise of floating point, and far below a share in any fund.
SAME = 1e-9
_FIGURES = (
    "index_shares_before",
    "index_shares_after",
    "price",
    "fx",
    "weight_before",
    "weight_after",
)
_ADD_CHILD = Treatment.ADD_CHILD.replace("_", " ")  # as the ledger names the treatment
_GUESS = "A spun-off company has no price yet, so what depends on it is a guess."


class ComingChanges:
    """Lists what is to come, as seen from each day of a history."""

    def __init__(self, history: ConstituentHistory) -> None:
        self._history, self._stored_index = history, history.stored_index
        self._calendar = history.quotes.calendar
        end = self._stored_index.rulebook.latest_rules.end_date or dt.date.max
        self.reviews = [
            each
            for each in reviews_of(history)
            if each.kind == ReviewKind.SCHEDULED and each.effective_date <= end
        ]
        self._after_move = cache(self._shares_after_move)
        self._last_open = self._calendar.after(self._horizon(history.days[-1]))

    def on(self, day: dt.date) -> list[Row]:
        """List the changes from the close before a day on, in the order in which they are made.

        Those of the close before are for `marked`, which keeps any that came as a surprise.
        """
        horizon, close_before = self._horizon(day), self._history.before(day)
        unselected = [each for each in self.reviews if day < each.selection_date <= horizon]
        unsettled = self._unsettled_from(day)
        rows, scales = [], defaultdict[str, float](lambda: 1.0)
        for trade_date, variant, step, rescaling in self._steps:
            if trade_date == close_before:
                rows += [_on_scale(row, 1 / rescaling, 1.0, is_fixed=True) for row in step]
            if not day <= trade_date <= horizon:
                continue
            before = scales[variant]
            scales[variant] *= rescaling
            for row in step:
                if not unselected or not any(is_made_by(row, review) for review in unselected):
                    is_fixed = trade_date == day or (trade_date < unsettled and self._holds(row))
                    is_fixed = is_fixed and not self._awaits_its_ex_date(row)
                    rows.append(_on_scale(row, before, scales[variant], is_fixed))
        fault = self._outlook.fault
        if fault and self._fault_reaches <= horizon:
            rows.append(
                {
                    "trade_date": self._fault_reaches,
                    "effective_date": self._calendar.after(self._fault_reaches),
                    "security_id": fault.security_id,
                    "change": UNKNOWN,
                    "cause": fault.code,
                    "certainty": INDICATIVE,
                    "note": f"Changes from here on cannot be worked out yet: {fault.message}",
                }
            )
        return rows

    @property
    def market(self) -> MarketData:
        """The market that the changes are priced on."""
        return self._outlook.market or self._history.market

    def _horizon(self, day: dt.date) -> dt.date:
        """The last trade date to list. A review that is selected is listed however far off."""
        selected = (each for each in self.reviews if each.selection_date <= day)
        return max([day + NOTICE, *(each.effective_date for each in selected)])

    def _unsettled_from(self, day: dt.date) -> dt.date:
        """The first close at which a review takes effect whose shares are not known on `day`."""
        days = [each.effective_date for each in self.reviews if each.fixing_date > day]
        for each in self.reviews:  # the steps after the first undo whatever prices do in between
            if each.effective_date > day and self._is_phased_by_weights(each):
                days.append(self._calendar.after(each.effective_date))
        return min([*days, self._next_unselected])

    def _is_phased_by_weights(self, review: DatedReview) -> bool:
        version = version_for(self._stored_index.rulebook, review.review, review.selection_date)
        phase = version.rules.reviews.phase
        return bool(phase and phase.by == "weights")

    @cached_property
    def _next_unselected(self) -> dt.date:
        if self._last_open <= self._stored_index.last_day or not self._steps:
            return dt.date.max
        coming = unselected_reviews(self._history)
        return min((each.effective_date for each in coming), default=dt.date.max)

    def _holds(self, row: Row) -> bool:
        """Whether a change comes out the same, whatever prices do until then."""
        if row["trade_date"] <= self._stored_index.last_day:
            return True
        shares = row["index_shares_after"]
        return shares is not None and all(
            math.isclose(shares, self._after_move(move).get(row["key"], math.nan), rel_tol=SAME)
            for move in (1, -1)
        )

    def _awaits_its_ex_date(self, row: Row) -> bool:
        """Whether an action's amount hangs on a rate or a child's close that is yet to come."""
        day, quotes = row["date"], self._history.quotes
        if day <= self._stored_index.last_day or row["cause"] not in ADJUSTMENTS:
            return False
        key, eve = quotes.securities.key_of[row["security_id"]], self._calendar.before(day)
        quoted, due = (
            quotes.securities.text("currency", key, np.datetime64(each)) for each in (eve, day)
        )
        is_converted_late = self._stored_index.rulebook.latest_rules.prices.amount_fx == "ex_date"
        return any(
            action.type is ActionType.SPIN_OFF
            if action.amount is None
            else is_converted_late and major_unit(action.currency or due) != major_unit(quoted)
            for action in quotes.market.actions(eve + ONE_DAY, day, *ADJUSTMENTS)
            if action.security_key == key
        )

    def _shares_after_move(self, move: int) -> dict[tuple[object, ...], float]:
        outlook = look_ahead(self._history, self._last_open, move)
        return {row["key"]: row["new_shares"] for row in self._changes([outlook.share_changes])}

    @cached_property
    def _outlook(self) -> Outlook:
        return look_ahead(self._history, self._last_open)

    @cached_property
    def _fault_reaches(self) -> dt.date:
        """The first trade date whose figures a fault ahead may have spoiled."""
        fault, last_day = self._outlook.fault, self._stored_index.last_day
        if not fault:
            return dt.date.max
        return max(last_day, self._calendar.before(fault.date or last_day))

    def _changes(self, tables: Iterable[pa.Table | None]) -> list[Row]:
        """Take the rows that change shares, each with its trade date and a key of its own."""
        rows, seen = [], Counter[tuple[object, ...]]()
        for table in filter(None, tables):
            table = plain(table)
            is_rebalance = pc.is_in(table["cause"], pa.array(REBALANCE_CAUSES))
            is_change = pc.or_(is_rebalance, pc.not_equal(table["old_shares"], table["new_shares"]))
            rows += [row for row in as_rows(table.filter(is_change)) if row["cause"] != START]
        days = {row["date"] for row in rows}
        before = {day: self._calendar.before(day) for day in days}
        after = {day: self._calendar.after(day) for day in days}
        for row in rows:
            day, is_close = row["date"], row["moment"] == Moment.CLOSE
            row["trade_date"] = day if is_close else before[day]
            row["effective_date"] = after[day] if is_close else day
            key = row["trade_date"], row["variant"], row["security_id"], row["cause"]
            seen[key] += 1
            row["key"] = (*key, seen[key])
        return rows

    @cached_property
    def _steps(self) -> list[tuple[dt.date, str, list[Row], float]]:
        """Each variant's changes in steps: a rebalance, or the other changes of one night.

        A rebalance's shares may be on any scale. With each step comes the factor that undoes that.
        """
        stored_index, outlook, days = self._stored_index, self._outlook, self._history.days
        first = self._history.before(days[0]) or days[0]
        published = stored_index.table("share_changes", first, self._last_open)
        rows = self._changes([published, outlook.share_changes])
        rows = [row for row in rows if row["trade_date"] >= first]
        if not rows:
            return []
        values: dict[tuple[dt.date, str], float] = {}  # of the basket at each close
        for levels in filter(None, [stored_index.table("levels", first), outlook.levels]):
            closes = as_tuples(levels, "date", "variant", "unrounded_level", "divisor")
            values |= {(day, variant): level * divisor for day, variant, level, divisor in closes}
        rows.sort(key=lambda row: (row["trade_date"], row["variant"]))
        steps = []
        for (trade_date, variant, rebalance), group in groupby(rows, _step_of):
            step = list(group)
            old = values.get((trade_date, variant), math.nan)
            new = old + sum(_value(row, "new") - _value(row, "old") for row in step)
            values[trade_date, variant] = new
            described = list(self._described(step, old, new))
            steps.append((trade_date, variant, described, old / new if rebalance else 1.0))
        return steps

    def _described(self, step: list[Row], old_value: float, new_value: float) -> Iterator[Row]:
        for row in step:
            old, new, cause = row["old_shares"], row["new_shares"], row["cause"]
            is_child = cause == ActionType.SPIN_OFF and row["detail"].endswith(_ADD_CHILD)
            row |= {
                "index_shares_before": old,
                "index_shares_after": new,
                "needs_trade": not (cause in SPLITS or is_child),
                "price": row["new_price"] or None,
                "weight_before": _value(row, "old") / old_value,
                "weight_after": _value(row, "new") / new_value,
            }
            is_ahead = row["date"] > self._stored_index.last_day
            if is_ahead and row["security_id"] in self._outlook.guessed:
                row |= dict.fromkeys(("price", "weight_before", "weight_after")) | {"note": _GUESS}
            if is_ahead and row["trade_date"] >= self._fault_reaches:
                row |= dict.fromkeys(_FIGURES)
            yield row


def is_made_by(row: Row, review: DatedReview) -> bool:
    """Tell whether a change is one of a scheduled review's."""
    if row["cause"] == ChangeCause.SELECTION:
        return bool(row["trade_date"] == review.effective_date)
    return row["cause"] in REBALANCE_CAUSES and (row["detail"] or "").startswith(review.review)


def _step_of(row: Row) -> tuple[dt.date, str, object]:
    rebalance = (row["moment"], row["sequence"]) if row["cause"] in REBALANCE_CAUSES else None
    return row["trade_date"], row["variant"], rebalance


def _value(row: Row, when: str) -> float:
    return float(row[f"{when}_shares"] * row[f"{when}_price"] * row["fx"])


def _on_scale(row: Row, scale_before: float, scale_after: float, is_fixed: bool) -> Row:
    before, after = row["old_shares"] * scale_before, row["new_shares"] * scale_after
    if not row["old_shares"] or not row["new_shares"]:
        change = "deletion" if row["old_shares"] else "addition"
    elif math.isclose(before, after, rel_tol=SAME):
        change = "retained"
    else:
        change = "increase" if after > before else "decrease"
    has_figures = row["index_shares_after"] is not None
    is_guess = "note" in row and row["needs_trade"] and change != "deletion"
    return row | {
        "change": change,
        "certainty": FIXED if is_fixed and has_figures and not is_guess else INDICATIVE,
        "scaled_shares_before": before if has_figures else None,
        "scaled_shares_after": after if has_figures else None,
    }
