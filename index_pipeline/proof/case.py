"""All that the parts of the proof of one index share."""

import datetime as dt
from collections.abc import Callable

from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.sql.universe import Universe
from index_pipeline.engine.review.schedule import version_for
from index_pipeline.proof.columns import Columns
from index_pipeline.proof.facts import Facts
from index_pipeline.proof.record import Record, Result, ReviewRow
from index_pipeline.proof.verdict import Claim, Statement, Verdict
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
        self.columns = Columns(self.facts, universe_from)
        self.record = Record(result, market)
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

    def rules_of(self, review: ReviewRow) -> Rules:
        """Find the rules that a review goes by."""
        return version_for(self.rulebook, review.id, review.classified_on).rules

    def is_told(self, code: str, key: int | None, first: dt.date, last: dt.date) -> bool:
        """Whether the index has a finding of some days; on a security, unless `key` is None."""
        return any(
            finding.code == code and first <= (finding.date or first) <= last
            for finding in self.result.findings()
            if key is None or finding.security_id == self.ids[key]
        )
