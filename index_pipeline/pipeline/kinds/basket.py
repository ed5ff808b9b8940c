"""An index of securities, as the life cycle sees it."""

import datetime as dt
import json
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, cast

from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError, PipelineError, StoreError
from index_pipeline.common.findings.codes.corrections import CorrectionCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.common.plain_data import read_as
from index_pipeline.common.schema.audit import findings_in
from index_pipeline.engine.passes import (
    IN_MEMORY,
    Calculation,
    Passes,
    calculate_next_days,
    last_day_of,
    universe_of,
)
from index_pipeline.engine.review.index_past import needs_record
from index_pipeline.engine.review.outcome import Review
from index_pipeline.engine.review.schedule import ReviewDates, calendars_of
from index_pipeline.engine.selection.timetable import next_review
from index_pipeline.engine.start import Start, calculate_from_start, calculate_lead_in
from index_pipeline.engine.state import state_from_json
from index_pipeline.pipeline.continuity import (
    THE_RULEBOOK,
    has_other_rules,
    rescaled_members,
    start_of,
)
from index_pipeline.pipeline.kinds import basket_checks, basket_drift, basket_start
from index_pipeline.pipeline.kinds.kind import Assessment, DaysToProve, Drift, Kind, State
from index_pipeline.pipeline.other_indices import changed_answers, wait_for
from index_pipeline.pipeline.seam import joined_at
from index_pipeline.proof.basket import prove_basket
from index_pipeline.proof.record import Evening, OtherRecord, Result
from index_pipeline.proof.verdict import Verdict
from index_pipeline.rulebooks.review_days import CalendarNamed, refuse_clashing_days
from index_pipeline.store.stored_index import StoredIndex


class Basket(Kind[Calculation]):
    """Runs the three passes. Each method is explained in `Kind`."""

    join_at = staticmethod(joined_at)

    def reach(
        self, start: Start, end: dt.date | None, published_to: dt.date, accepted: Collection[str]
    ) -> tuple[dt.date, list[Finding]]:
        missing, needed_from = basket_start.missing_columns_by(self.rulebook, self.market, start)
        if missing and needed_from <= published_to:
            raise DataError(missing)
        if not self.market.last_priced:
            raise PipelineError("the data have no price of any security in the securities table.")
        if published_to == dt.date.min:
            self._refuse_clashes_on_holidays(self.market.last_priced)
        end = last_day_of(self.rulebook, end or self.market.last_priced)
        end, waits = wait_for(
            self.parents, self.known, self.rulebook, self.market, (published_to, end)
        )
        return (needed_from - ONE_DAY, missing) if missing and needed_from <= end else (end, waits)

    def _refuse_clashes_on_holidays(self, day: dt.date) -> None:
        """Loading has tried the day rules on weekdays. New rules meet the real calendars too."""
        key = f"calendars of day rules on {self.calendar.name}"  # so that a family shares the work
        named = self.market.shared.setdefault(
            key, calendars_of(self.rulebook, self.market.calendars)
        )
        end_date = self.rulebook.latest_rules.end_date or dt.date.max
        years = range(day.year, min(self.calendar.known[1], end_date).year + 1)
        if years and self.calendar.known[1] < dt.date.max:
            refuse_clashing_days(self.rulebook, self.rulebook.id, cast(CalendarNamed, named), years)

    def from_start(
        self,
        start: Start,
        end: dt.date,
        keeping: StoredIndex | None = None,
        passes: Passes = IN_MEMORY,
    ) -> Calculation:
        kept = keeping.kept_reviews() if keeping else None
        return calculate_from_start(self.rulebook, self.market, start, end, kept, passes)

    def next_days(self, state: State, end: dt.date, passes: Passes = IN_MEMORY) -> Calculation:
        return calculate_next_days(self.rulebook, self.market, state_from_json(state), end, passes)

    def assess(
        self, calculate: Callable[[dt.date], Calculation], end: dt.date, accepted: Collection[str]
    ) -> Assessment[Calculation]:
        return basket_checks.assess(self.rulebook, self.inputs, calculate, end, accepted)

    def prove(self, days: DaysToProve, verdict: Verdict) -> None:
        universe_from = cache(partial(universe_of, self.rulebook.until(days.last_day), self.market))
        result = replace(self._result_of(days), lead_in=partial(self._lead_in, days))
        prove_basket(self.rulebook, self.market, universe_from, result, verdict)

    def _lead_in(self, days: DaysToProve) -> Result | None:
        kept = days.earlier.kept_reviews() if days.earlier else None
        try:
            found = calculate_lead_in(self.rulebook, self.market, days.start, days.first_day, kept)
        except StoreError:
            raise
        except PipelineError:  # as on inputs that were corrected since
            return None
        assert found.first_day
        findings = [*_findings_of(days), *found.warnings]
        tables, state = found.tables(), found.stored_state()
        lead_in = DaysToProve(days.start, found.first_day, tables, state, findings=findings)
        return self._result_of(lead_in)

    def _result_of(self, days: DaysToProve) -> Result:
        earlier, pending = days.earlier, days.state["pending"] if days.state else []
        return Result(
            first_day=days.first_day,
            tables=days.tables,
            earlier=earlier.table if earlier else None,
            before=_evening(earlier.metadata.state) if earlier else None,
            after=_evening(days.state) if days.state else None,
            findings=cache(partial(_findings_of, days)),
            unread_rows=[f for f in self.inputs.findings if f.severity == Severity.ERROR],
            corrected_until=days.corrected_until,
            kept_reviews=days.kept_reviews,
            pending=[read_as(ReviewDates, each["dates"]) for each in pending],
            others={
                index_id: OtherRecord(each.rulebook, each.published.first_day, each.published.table)
                for index_id, each in self.known.items()
                if each.published
            },
        )

    def explain_start(self, calculation: Calculation, start: Start) -> str:
        return basket_start.explain_start(calculation, start)

    def changed_inputs(self, stored_index: StoredIndex) -> list[str]:
        version, last_day = stored_index.metadata.inputs_version, stored_index.last_day
        firsts: dict[str, dt.date] = {}
        for change in self.inputs.changes_since(version, last_day):
            firsts[change["table"]] = min(change["first"], firsts.get(change["table"], dt.date.max))
        found = [t if day == dt.date.min else f"{t} from {day}" for t, day in firsts.items()]
        if self.known:
            found += changed_answers(stored_index, self.market)
        return found + ([THE_RULEBOOK] if has_other_rules(stored_index, self.rulebook) else [])

    def check_continuity(self, stored_index: StoredIndex) -> None:
        if _day_rules(stored_index.rulebook_document) != _day_rules(self.rulebook.document):
            self._refuse_clashes_on_holidays(stored_index.last_day)
        first_price, _ = self.market.span("prices") or (dt.date.max, None)
        if first_price > stored_index.first_day:
            message = f"the prices now begin on {first_price}, after the index's first day"
            remedy = "Keep earlier files in the data folder: reviews and restatements read them."
            raise DataError([CorrectionCode.HISTORY_WITHDRAWN.finding(message, remedy)])

    def state_after_corrections(self, stored_index: StoredIndex, state: State) -> State:
        """That a dividend was only an estimate may be told long after it went ex.

        And changed rules may read more of the index's past than was kept.
        """
        day, renewed = stored_index.last_day, []
        if state.get("entitlements") or self.market.estimated_dividends(day):
            renewed.append("entitlements")
        if needs_record(self.rulebook) and has_other_rules(stored_index, self.rulebook):
            renewed.append("past_closes")
        if not renewed:
            return state
        restated = self.restated(stored_index)
        if isinstance(restated, PipelineError):
            return state  # the correction is reported, and stops the index
        return {**state, **{key: restated.stored_state().get(key, []) for key in renewed}}

    def faults_of_history(self, stored_index: StoredIndex) -> list[Finding]:
        return rescaled_members(stored_index, self.rulebook, self.market)

    def drift(self, published: State, corrected: State) -> Drift:
        old, new = state_from_json(published), state_from_json(corrected)
        quotes = universe_of(self.rulebook.until(new.day), self.market, new.day).quotes
        return basket_drift.drift_between(old, new, quotes)

    def outcome_of(self, calculation: Calculation) -> str:
        state, levels = calculation.state, calculation.daily_tables.get("levels")
        outcome = [
            levels["unrounded_level"].to_pylist() if levels else None,
            state.members,
            state.levels.shares,
            state.levels.divisors,
            state.selection.pending_deletions,
            [(each.picks, state.frozen_shares(each)) for each in state.selection.pending_reviews],
        ]
        return json.dumps(outcome, default=str)

    @staticmethod
    def next_review(stored_index: StoredIndex) -> ReviewDates | None:
        state = stored_index.state
        return next_review(
            stored_index.rulebook, stored_index.calendars, state.selection, state.day
        )

    def is_behind_on_reviews(self, stored_index: StoredIndex, restated: Calculation) -> bool:
        return basket_drift.is_behind_on_reviews(stored_index.state, restated.state)

    def changed_pending_reviews(
        self, stored_index: StoredIndex, restated: Calculation
    ) -> list[Review]:
        return basket_drift.changed_pending_reviews(stored_index.state, restated.state)

    def findings_of_kept_reviews(
        self, stored_index: StoredIndex, restated: Calculation
    ) -> tuple[list[Finding], list[Finding]]:
        try:
            redone = self.from_start(start_of(stored_index), stored_index.last_day)
        except PipelineError:
            return [], []
        kept = restated.kept_review_ids
        notices = [
            CorrectionCode.REVIEW_AFFECTED.finding(
                "the review effective on this day would now come out differently",
                "It is kept, as funds traded on it. Accept this, or run `restate --redo-reviews`.",
                date=day,
                index_id=self.rulebook.id,
            )
            for day in basket_drift.days_of_changed_reviews(stored_index, redone, kept)
        ]
        still_given = {replace(each, index_id=self.rulebook.id).name for each in redone.warnings}
        stored = findings_in(stored_index.table("findings"))
        return notices, [warning for warning in stored if warning.name in still_given]


def _findings_of(days: DaysToProve) -> list[Finding]:
    earlier = days.earlier
    return [*days.findings, *(findings_in(earlier.table("findings")) if earlier else ())]


def _day_rules(document: Mapping[str, Any]) -> list[object]:
    return [each.get("reviews") for each in (document, *(document.get("amendments") or ()))]


def _evening(state: State) -> Evening:
    # A variant with a later base date is calculated before it, and not published.
    base_dates = enumerate(state["base_dates"].items())
    begun = {variant: place for place, (variant, day) in base_dates if (day or "") <= state["day"]}
    return Evening(
        dt.date.fromisoformat(state["day"]),
        state["members"],
        state["prices"],
        state["fx"],
        *(
            {variant: state[name][place] for variant, place in begun.items()}
            for name in ("shares", "divisors", "levels")
        ),
    )
