"""The record of reviews: what each step saw and decided, as tables."""

import datetime as dt
from collections import defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.arrays import labels, repeated
from index_pipeline.calculation.ledger import Cause
from index_pipeline.calculation.state import Review, outcome_of
from index_pipeline.market.universe import ReviewDay, Universe
from index_pipeline.results import FROZEN_CHANGES, REVIEWS
from index_pipeline.review.selection import OUTCOMES, Record, Selection
from index_pipeline.review.weighting import Weights


class ReviewLog:
    def __init__(self, universe: Universe) -> None:
        self._universe = universe
        self.days: list[ReviewDay] = []
        self.selections: list[Selection] = []
        self._weights: list[tuple[Review, Weights, np.ndarray]] = []
        self._frozen: list[tuple[object, ...]] = []
        self.in_effect: list[Review] = []

    def weighted(self, review: Review, weights: Weights, shares: np.ndarray) -> None:
        self._weights.append((review, weights, shares))

    def refrozen(
        self, day: dt.date, review: Review, name: str, cause: Cause, shares: float
    ) -> None:
        self._frozen.append((day, review.dates.review, name, cause.name, cause.detail, shares))

    def took_effect(self, review: Review) -> None:
        self.in_effect.append(review)

    def tables(self) -> dict[str, pa.Table]:
        parts: dict[str, list[pa.Table]] = defaultdict(list)
        for day in dict.fromkeys(self.days):
            for name, rows in self._universe.marts(day).items():
                parts[name].append(rows)
        for selection in self.selections:
            parts["selections"].append(_selection(selection))
            parts["screens"] += [
                _screen(selection, record, at) for at, record in enumerate(selection.records, 1)
            ]
        for review, weights, shares in self._weights:
            parts["weights"].append(_weights(review, weights, shares))
            parts["weight_steps"].append(_weight_steps(review, weights))
        for spec, rows in ((FROZEN_CHANGES, self._frozen), (REVIEWS, map(_row, self.in_effect))):
            if columns := list(zip(*rows, strict=True)):
                parts[spec.name].append(pa.table(list(map(list, columns)), schema=spec.arrow))
        return {name: pa.concat_tables(tables) for name, tables in parts.items() if tables}


def _row(review: Review) -> tuple[object, ...]:
    dates = review.dates
    days = dates.selection_date, dates.fixing_date, dates.effective_date
    return dates.review, review.kind, *days, outcome_of(review)


def _text(value: str | None, count: int) -> pa.Array:
    indices = pa.nulls(count, pa.int32()) if value is None else np.zeros(count, np.int32)
    return pa.DictionaryArray.from_arrays(indices, pa.array([value or ""]), safe=False)


def _selection(selection: Selection) -> pa.Table:
    candidates, count = selection.candidates, len(selection.candidates)
    status = np.select([selection.picked, selection.reserve_pick >= 0], [0, 1], 2)
    return pa.table(
        {
            "review": _text(candidates.dates.review, count),
            "selection_date": pa.repeat(candidates.dates.selection_date, count),
            "security_id": candidates.column("security_id"),
            "status": labels(["picked", "reserve", "out"], status),
            "decided_by": labels([None, *selection.steps], selection.decided_by + 1),
            "rank": pa.array(selection.ranks, mask=selection.ranks == 0),
            "incumbent": candidates.column("incumbent"),
        }
    )


def _screen(selection: Selection, record: Record, sequence: int) -> pa.Table:
    reading, rows, count = record.reading, record.rows, len(record.rows)
    number, text = pa.nulls(count, pa.float64()), pa.nulls(count, pa.string())
    if reading.values is not None:
        seen = reading.values.take(rows)
        if pa.types.is_floating(seen.type):
            number = seen
        else:
            text = (
                pc.if_else(seen, "yes", "no") if seen.type == pa.bool_() else seen.cast(text.type)
            )
    limit = reading.threshold
    return pa.table(
        {
            "review": _text(selection.candidates.dates.review, count),
            "sequence": np.full(count, sequence),
            "security_id": selection.candidates.column("security_id").take(rows),
            "step": _text(record.step, count),
            "rule": _text(reading.rule, count),
            "value": number,
            "value_text": text,
            "threshold": np.full(count, limit)
            if isinstance(limit, float)
            else pa.nulls(count, "f8"),
            "threshold_text": _text(limit if isinstance(limit, str) else None, count),
            "met": reading.met[rows],
            "outcome": labels(OUTCOMES, record.outcomes),
            "rank": pa.nulls(count, pa.int64()) if record.ranks is None else record.ranks,
        }
    )


def _weights(review: Review, weights: Weights, shares: np.ndarray) -> pa.Table:
    candidates, count = weights.candidates, len(shares)
    return pa.table(
        {
            "review": _text(review.dates.review, count),
            "fixing_date": pa.repeat(candidates.dates.fixing_date, count),
            "security_id": candidates.column("security_id"),
            "pick": labels([None, *candidates.rules.picks], candidates.pick + 1),
            "size": weights.size,
            "weight": np.minimum(weights.weights, 1.0),
            "bound": pa.array(weights.bounds, pa.string(), mask=weights.bounds == ""),
            "price": candidates.column("local_price"),
            "fx": candidates.column("fx"),
            "frozen_shares": shares,
        }
    )


def _weight_steps(review: Review, weights: Weights) -> pa.Table:
    steps, values = zip(*weights.path, strict=True)
    count = len(weights.weights)
    return pa.table(
        {
            "review": _text(review.dates.review, count * len(steps)),
            "sequence": np.arange(1, len(steps) + 1).repeat(count),
            "security_id": pa.concat_arrays(
                [weights.candidates.column("security_id")] * len(steps)
            ),
            "step": repeated(steps, [count] * len(steps)),
            "weight": np.concatenate(values),
        }
    )
