"""The record of reviews: what each step saw and decided, as tables."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from index_pipeline.calculation.ledger import Cause
from index_pipeline.calculation.state import Review, outcome_of
from index_pipeline.common.arrow import as_days, encoded, labels, repeated
from index_pipeline.market.sql.universe import Universe, UniverseDay
from index_pipeline.schema.results import FROZEN_CHANGES, REVIEWS, SCREENS
from index_pipeline.selection.screens_and_picks import OUTCOMES, Selection, StepResult
from index_pipeline.weighting.target_weights import Weights

_NO_YES = pa.array(["no", "yes"])


class ReviewLog:
    def __init__(self, universe: Universe) -> None:
        self._universe = universe
        self.days: list[UniverseDay] = []
        self.selections: list[Selection] = []
        self._weights: list[tuple[Weights, np.ndarray]] = []
        self._frozen: list[tuple[object, ...]] = []
        self.in_effect: list[Review] = []

    def weighted(self, weights: Weights, shares: np.ndarray) -> None:
        self._weights.append((weights, shares))

    def refrozen(
        self, day: dt.date, review: Review, name: str, cause: Cause, shares: float
    ) -> None:
        self._frozen.append((day, review.dates.review, name, cause.name, cause.detail, shares))

    def took_effect(self, review: Review) -> None:
        self.in_effect.append(review)

    def tables(self) -> dict[str, pa.Table]:
        marts: dict[str, list[pa.Table]] = defaultdict(list)
        for day in dict.fromkeys(self.days):
            for name, rows in self._universe.marts(day).items():
                marts[name].append(rows)
        tables = {name: pa.concat_tables(parts) for name, parts in marts.items()}
        ids = self._universe.quotes.securities.ids
        if self.selections:
            tables["selections"] = _selections(self.selections, ids)
            tables["screens"] = _screens(self.selections, ids)
        if self._weights:
            weights, shares = zip(*self._weights, strict=True)
            tables["weights"] = _weights(weights, np.concatenate(shares), ids)
            tables["weight_steps"] = _weight_steps(weights, ids)
        for spec, records in ((FROZEN_CHANGES, self._frozen), (REVIEWS, map(_row, self.in_effect))):
            if columns := list(zip(*records, strict=True)):
                tables[spec.name] = pa.table(list(map(list, columns)), schema=spec.arrow)
        return tables


def _row(review: Review) -> tuple[object, ...]:
    dates = review.dates
    days = dates.selection_date, dates.fixing_date, dates.effective_date
    return dates.review, review.kind, *days, outcome_of(review)


def _named(names: Sequence[Sequence[str]], places: Sequence[np.ndarray]) -> pa.Array:
    """Each review's `places` among its own `names`, with -1 for blank."""
    starts = np.cumsum([0, *(len(own) + 1 for own in names)])
    rows = np.concatenate([own + 1 + start for own, start in zip(places, starts, strict=False)])
    return labels([name for own in names for name in (None, *own)], rows)


def _days(days: list[dt.date], counts: list[int]) -> pa.Array:
    return pa.array(as_days(days).astype(np.int32).repeat(counts), pa.date32())


def _selections(selections: list[Selection], ids: pa.Array) -> pa.Table:
    candidates = [selection.candidates for selection in selections]
    counts = [len(each) for each in candidates]
    picked = np.concatenate([selection.picked for selection in selections])
    reserved = np.concatenate([selection.reserve_pick >= 0 for selection in selections])
    ranks = np.concatenate([selection.ranks for selection in selections])
    return pa.table(
        {
            "review": repeated([each.dates.review for each in candidates], counts),
            "selection_date": _days([each.dates.selection_date for each in candidates], counts),
            "security_id": encoded(ids, np.concatenate([each.codes for each in candidates])),
            "status": labels(["out", "reserve", "picked"], picked * np.int32(2) + reserved),
            "decided_by": _named([s.steps for s in selections], [s.decided_by for s in selections]),
            "rank": pa.array(ranks, mask=ranks == 0),
            "incumbent": np.concatenate([each.among(each.incumbents) for each in candidates]),
        }
    )


def _screens(selections: list[Selection], ids: pa.Array) -> pa.Table:
    owned = [(s.candidates, at, r) for s in selections for at, r in enumerate(s.records, 1)]
    if not owned:
        return SCREENS.arrow.empty_table()
    owners, sequences, records = zip(*owned, strict=True)
    counts = [len(record.rows) for record in records]
    limits = [record.reading.threshold for record in records]
    numbers, texts = zip(*map(_seen, records), strict=True)
    codes = np.concatenate([owner.codes[record.rows] for owner, _, record in owned])
    ranks = np.concatenate([np.zeros_like(r.rows) if r.ranks is None else r.ranks for r in records])
    thresholds = np.repeat([n if isinstance(n, float) else np.nan for n in limits], counts)
    return pa.table(
        {
            "review": repeated([owner.dates.review for owner in owners], counts),
            "sequence": np.repeat(sequences, counts),
            "security_id": encoded(ids, codes),
            "step": repeated([record.step for record in records], counts),
            "rule": repeated([record.reading.rule for record in records], counts),
            "value": pa.concat_arrays(numbers),
            "value_text": pa.concat_arrays(texts),
            "threshold": pa.array(thresholds, from_pandas=True),
            "threshold_text": repeated([t if isinstance(t, str) else None for t in limits], counts),
            "met": np.concatenate([record.reading.met[record.rows] for record in records]),
            "outcome": labels(OUTCOMES, np.concatenate([record.outcomes for record in records])),
            "rank": pa.array(ranks, mask=ranks == 0),
        }
    )


def _seen(record: StepResult) -> tuple[pa.Array, pa.Array]:
    """What a rule saw, as numbers or else as text."""
    count, values = len(record.rows), record.reading.values
    numbers, texts = pa.nulls(count, pa.float64()), pa.nulls(count, pa.string())
    if values is None:
        return numbers, texts
    seen = values.take(record.rows)
    if pa.types.is_floating(seen.type):
        return seen, texts
    if pa.types.is_boolean(seen.type):
        return numbers, _NO_YES.take(seen.cast(pa.int8()))
    return numbers, seen.cast(pa.string())


def _weights(weights: Sequence[Weights], shares: np.ndarray, ids: pa.Array) -> pa.Table:
    candidates = [each.candidates for each in weights]
    counts = [len(each) for each in candidates]
    bounds = np.concatenate([each.bounds for each in weights])
    return pa.table(
        {
            "review": repeated([each.dates.review for each in candidates], counts),
            "fixing_date": _days([each.dates.fixing_date for each in candidates], counts),
            "security_id": ids.take(np.concatenate([each.codes for each in candidates])),
            "pick": _named([list(c.rules.picks) for c in candidates], [c.pick for c in candidates]),
            "size": np.concatenate([each.size for each in weights]),
            "weight": np.minimum(np.concatenate([each.weights for each in weights]), 1.0),
            "bound": pa.array(bounds, pa.string(), mask=bounds == ""),
            "price": pa.concat_arrays([each.column("local_price") for each in candidates]),
            "fx": pa.concat_arrays([each.column("fx") for each in candidates]),
            "frozen_shares": shares,
        }
    )


def _weight_steps(weights: Sequence[Weights], ids: pa.Array) -> pa.Table:
    steps = [(w.candidates, at, *step) for w in weights for at, step in enumerate(w.path, 1)]
    owners, sequences, names, values = zip(*steps, strict=True)
    counts = [len(owner) for owner in owners]
    return pa.table(
        {
            "review": repeated([owner.dates.review for owner in owners], counts),
            "sequence": np.repeat(sequences, counts),
            "security_id": ids.take(np.concatenate([owner.codes for owner in owners])),
            "step": repeated(names, counts),
            "weight": np.concatenate(values),
        }
    )
