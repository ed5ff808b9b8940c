"""All that the parts of the proof of one index share."""

import datetime as dt
from collections.abc import Callable
from functools import cached_property

from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.sql.universe import Universe
from index_pipeline.engine.review.index_facts import NO_FACTS
from index_pipeline.engine.review.schedule import version_for
from index_pipeline.proof.columns import Columns
from index_pipeline.proof.facts import Facts
from index_pipeline.proof.past import past_of
from index_pipeline.proof.record import Record, Result, ReviewRow
from index_pipeline.proof.verdict import Claim, Statement, Verdict
from index_pipeline.rulebooks.index_columns import (
    indices_read,
    reads_held_weight,
    weighs_by_held_weight,
)
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.rules import Rules


class Case:
    """One result, beside the inputs and rules that it should follow from."""

    def __init__(
        self,
        rulebook: Rulebook,
        market: MarketData,
        universe_from: Callable[[dt.date], Universe],
        result: Result,
        verdict: Verdict,
    ) -> None:
        self.rulebook, self.result, self.verdict = rulebook, result, verdict
        self.facts = Facts(rulebook, market)
        self.calendar = self.facts.calendar
        self.columns = Columns(self.facts, universe_from, past_of(rulebook, market, result))
        self.record, self.universe_from = Record(result, market, rulebook.variants), universe_from
        all_rules = rulebook.all_rules
        self._has_phases = any(rules.reviews.steps > 1 for rules in all_rules)
        if any(map(reads_held_weight, all_rules)) or indices_read(rulebook):
            known = {review.id: review.facts for review in self.record.reviews}
            self.columns.known_to = lambda review_id: known.get(review_id, NO_FACTS)
        self.ids = market.securities.id_list
        days = list(self.record.rows_of)
        # The days after `last_close` and up to `last_day` have an open to prove.
        self.last_close = result.before.day if result.before else days[0]
        self.last_day = days[-1]

    def claim(
        self,
        statement: Statement,
        day: dt.date,
        since: dt.date | None = None,
        review: ReviewRow | None = None,
    ) -> Claim:
        """Begin a statement. It may rest on the record `since` an earlier day, or on a review."""
        is_in_doubt = since is not None and since <= self.result.corrected_until
        if review:
            is_in_doubt |= review.selection_date <= self.result.corrected_until
            is_in_doubt |= review.id in self.result.kept_reviews
        return Claim(self.verdict, self.ids, statement, day, is_in_doubt)

    @cached_property
    def lead_in(self) -> Record | None:
        """The days up to the first close, if the index began after its first review."""
        begins_later = self.record.reviews[0].effective_date < self.result.first_day
        result = self.result.lead_in() if begins_later else None
        return Record(result, self.facts.market, self.rulebook.variants) if result else None

    def rules_of(self, review: ReviewRow) -> Rules:
        """Find the rules that a review goes by."""
        return version_for(self.rulebook, review.id, review.classified_on).rules

    def rules_of_changes(self, day: dt.date, by_review: bool) -> Rules:
        """Find the rules of an open's trades. A review that keeps the weights goes by its own."""
        eve, reviews = self.calendar.before(day), self.record.reviews if by_review else []
        own = [each for each in reviews if each.effective_date == eve and not each.sets_weights]
        return self.rules_of(own[-1]) if own else self.rulebook.rules_on(day)

    def sizing_rules_of(self, review: ReviewRow) -> Rules:
        """Find the rules that say what a size is after a review. A newcomer has no held weight."""
        rules = self.rules_of(review)
        return (
            self.rulebook.rules_on(review.classified_on) if weighs_by_held_weight(rules) else rules
        )

    def only_keeps(self, review: ReviewRow, child: int) -> bool:
        """Whether a review that holds a spun-off company has not chosen it, so it still leaves."""
        keeps = review.kind == "scheduled" and self.rules_of(review).reviews.members == "keep"
        return keeps or child in review.unchosen_children

    def steps_of(self, review: ReviewRow) -> int:
        """Count the closes after which a review trades. An index's first has no old shares."""
        if not self._has_phases or review.kind != "scheduled" or review is self.record.reviews[0]:
            return 1
        return self.rules_of(review).reviews.steps

    def later_steps(self, review: ReviewRow) -> list[dt.date]:
        """List the days of a review's steps after its first. The next review ends them."""
        if (steps := self.steps_of(review)) == 1:
            return []
        first = review.effective_date
        reviews = self.record.reviews
        following = [each.effective_date for each in reviews[reviews.index(review) + 1 :]]
        return self.facts.days_after(
            first, min([self.calendar.after(first, steps - 1), *following])
        )

    def phases_on(self, day: dt.date) -> list[ReviewRow]:
        """List the reviews that are phased in, and make a step at a day's close."""
        return self._phases.get(day, [])

    @cached_property
    def _phases(self) -> dict[dt.date, list[ReviewRow]]:
        phases: dict[dt.date, list[ReviewRow]] = {}
        for review in self.record.reviews if self._has_phases else ():
            if self.steps_of(review) > 1:
                for day in (review.effective_date, *self.later_steps(review)):
                    phases.setdefault(day, []).append(review)
        return phases

    def is_told(self, code: str, key: int | None, first: dt.date, last: dt.date) -> bool:
        """Whether the index has a finding of some days; on a security, unless `key` is None."""
        return any(
            finding.code == code and first <= (finding.date or first) <= last
            for finding in self.result.findings()
            if key is None or finding.security_id == self.ids[key]
        )
