"""The record of the selection pass: what each step saw and decided, as tables."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection

import numpy as np
import pyarrow as pa
from pydantic_core import to_json

from index_pipeline.common.arrow import encoded, labels, repeated, repeated_days, with_mask
from index_pipeline.common.reference.terms import Moment, SelectionStatus
from index_pipeline.common.schema.passes import PICKS, EventType, ReviewEvent
from index_pipeline.common.schema.results import SCREENS
from index_pipeline.engine.market.sql.universe import Universe, UniverseDay
from index_pipeline.engine.review.index_facts import NO_FACTS, IndexFacts
from index_pipeline.engine.review.outcome import Review, outcome_text
from index_pipeline.engine.review.record_columns import names_at
from index_pipeline.engine.review.screening import StepOutcome, StepResult
from index_pipeline.engine.selection.screens_and_picks import Selection
from index_pipeline.rulebooks.schedule import Phase

_NO_YES = pa.array(["no", "yes"])


class SelectionLog:
    """Collects what the reviews did. The large tables are built only when they are asked for."""

    def __init__(self, universe: Universe) -> None:
        self._universe = universe
        self._picks: dict[str, list[object]] = {name: [] for name in PICKS.by_name}
        self._rows_of: dict[str, slice] = {}  # by review, its rows of those
        self.days_read: list[UniverseDay] = []
        self.selections: list[Selection] = []
        self.events: list[ReviewEvent] = []

    def add_selection(self, review: Review, selection: Selection) -> None:
        """Note a selection, and the day whose data it read."""
        day = UniverseDay(review.id, review.dates.selection_date, review.classified_on)
        self.days_read.append(day)
        self.selections.append(selection)

    def forget_last_selection(self) -> None:
        """Drop the record of a selection that only showed its review to be needless."""
        self.days_read.pop()
        self.selections.pop()

    def add_picks(self, review: Review, security_ids: list[str]) -> None:
        """Note the picks that a review's fixing is about."""
        first = len(self._picks["review"])
        self._rows_of[review.id] = slice(first, first + len(security_ids))
        self._picks["review"] += [review.id] * len(security_ids)
        self._picks["security_id"] += security_ids
        self._picks["pick"] += map(review.picks.__getitem__, security_ids)

    def add_event(
        self,
        event: EventType,
        review: Review,
        day: dt.date,
        moment: Moment,
        facts: IndexFacts = NO_FACTS,
    ) -> None:
        """Note a review's fixing, with what it reads of indices."""
        incumbents = to_json(review.incumbents).decode()
        row = _event(event, review, day, moment)._replace(outcome=incumbents)
        self.events.append(row._replace(facts=to_json(facts).decode()) if facts else row)

    def add_change(
        self,
        event: EventType,
        review: Review,
        day: dt.date,
        security_id: str,
        cause: str,
        detail: str | None,
        leaver: str | None = None,
    ) -> None:
        """Note a security that drops out of a review, or enters it, after its fixing."""
        row = _event(event, review, day, Moment.OPEN)
        self.events.append(
            row._replace(
                security_id=security_id, cause=cause, detail=detail, other_security_id=leaver
            )
        )

    def add_rebalance(
        self,
        review: Review,
        day: dt.date,
        moment: Moment,
        how: EventType = EventType.REBALANCE,
        after_changes: int | None = None,
        phase: Phase | None = None,
    ) -> None:
        """Note that a review takes effect, after so many of the day's entries and exits."""
        event = _event(how, review, day, moment)
        if phase:
            event = event._replace(steps=phase.sessions, phased_by=phase.by)
        if review.carried:
            event = event._replace(carried=to_json(review.carried).decode())
        self.events.append(
            event._replace(outcome=outcome_text(review), after_changes=after_changes)
        )

    def picks(self, reviews: Collection[str] | None = None) -> pa.Table:
        """Build the `picks` table, or the part that some reviews have."""
        if reviews is None:
            return pa.table(self._picks, schema=PICKS.arrow)
        parts = [self._rows_of[review] for review in sorted(self._rows_of.keys() & reviews)]
        columns = {
            name: [value for rows in parts for value in values[rows]]
            for name, values in self._picks.items()
        }
        return pa.table(columns, schema=PICKS.arrow)

    def tables(self) -> dict[str, pa.Table]:
        """Build `selections` and `screens`, and the SQL marts' rows of every day that was read."""
        marts: dict[str, list[pa.Table]] = defaultdict(list)
        for day in dict.fromkeys(self.days_read):
            for name, rows in self._universe.marts(day).items():
                marts[name].append(rows)
        tables = {name: pa.concat_tables(parts) for name, parts in marts.items()}
        if self.selections:
            ids = self._universe.quotes.securities.ids
            tables["selections"] = _selections(self.selections, ids)
            tables["screens"] = _screens(self.selections, ids)
        return tables


def _event(event: EventType, review: Review, day: dt.date, moment: Moment) -> ReviewEvent:
    dates = review.dates
    return ReviewEvent(
        day,
        moment,
        event,
        review.id,
        review.kind,
        dates.selection_date,
        dates.fixing_date,
        dates.effective_date,
        review.classified_on,
    )


def _selections(selections: list[Selection], ids: pa.Array) -> pa.Table:
    candidates = [selection.candidates for selection in selections]
    counts = [len(each) for each in candidates]
    ranks = np.concatenate([selection.ranks for selection in selections])
    statuses = [SelectionStatus.OUT, SelectionStatus.RESERVE, SelectionStatus.PICKED]
    status = np.zeros(sum(counts), np.int32)
    status[np.concatenate([selection.reserve_pick >= 0 for selection in selections])] = 1
    status[np.concatenate([selection.picked for selection in selections])] = 2
    steps = [selection.steps for selection in selections]
    return pa.table(
        {
            "review": repeated([each.dates.review for each in candidates], counts),
            "selection_date": repeated_days([c.dates.selection_date for c in candidates], counts),
            "security_id": encoded(ids, np.concatenate([each.keys for each in candidates])),
            "status": labels(statuses, status),
            "decided_by": names_at(steps, [selection.decided_by for selection in selections]),
            "rank": with_mask(ranks, ranks == 0),
            "incumbent": np.concatenate([each.among(each.incumbents) for each in candidates]),
        }
    )


def _screens(selections: list[Selection], ids: pa.Array) -> pa.Table:
    reviews, sequences, keys, steps = [], [], [], []
    for selection in selections:
        for sequence, step in enumerate(selection.step_results, 1):
            reviews.append(selection.candidates.dates.review)
            sequences.append(sequence)
            keys.append(selection.candidates.keys[step.rows])
            steps.append(step)
    if not steps:
        return SCREENS.arrow.empty_table()
    counts = [len(step.rows) for step in steps]
    numbers, texts = zip(*map(_values_seen, steps), strict=True)
    thresholds = [step.rule_result.threshold for step in steps]
    number_thresholds = [each if isinstance(each, float) else np.nan for each in thresholds]
    text_thresholds = [each if isinstance(each, str) else None for each in thresholds]
    limits = np.repeat(number_thresholds, counts)
    ranks = np.concatenate([np.zeros_like(s.rows) if s.ranks is None else s.ranks for s in steps])
    outcomes = np.concatenate([step.outcomes for step in steps])
    return pa.table(
        {
            "review": repeated(reviews, counts),
            "sequence": np.repeat(sequences, counts),
            "security_id": encoded(ids, np.concatenate(keys)),
            "step": repeated([step.name for step in steps], counts),
            "rule": repeated([step.rule_result.rule for step in steps], counts),
            "value": pa.concat_arrays(numbers),
            "value_text": pa.concat_arrays(texts),
            "threshold": with_mask(limits, np.isnan(limits)),
            "threshold_text": repeated(text_thresholds, counts),
            "met": np.concatenate([step.rule_result.met[step.rows] for step in steps]),
            "outcome": labels([outcome.words for outcome in StepOutcome], outcomes),
            "rank": with_mask(ranks, ranks == 0),
        }
    )


def _values_seen(step: StepResult) -> tuple[pa.Array, pa.Array]:
    """What a rule saw: numbers in the first array, or else text in the second."""
    no_numbers = pa.nulls(len(step.rows), pa.float64())
    no_texts = pa.nulls(len(step.rows), pa.string())
    if step.rule_result.values is None:
        return no_numbers, no_texts
    seen = step.rule_result.values.take(step.rows)
    if pa.types.is_floating(seen.type):
        return seen, no_texts
    if pa.types.is_boolean(seen.type):
        return no_numbers, _NO_YES.take(seen.cast(pa.int8()))
    return no_numbers, seen.cast(pa.string())
