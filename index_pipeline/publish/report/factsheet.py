"""Gathers all that an index's page shows."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from index_pipeline.analysis.constituents import ConstituentHistory
from index_pipeline.analysis.reviews import effective_date_of
from index_pipeline.analysis.turnover import Trades, trades_of
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.formatting import counted
from index_pipeline.engine.review.schedule import ReviewDates
from index_pipeline.pipeline.status import index_status, next_review_of
from index_pipeline.publish.report import audit
from index_pipeline.publish.report.members import composition, security_master_of
from index_pipeline.publish.report.official_gap import gaps_of
from index_pipeline.publish.report.records import by_security
from index_pipeline.publish.report.returns import LevelSeries, level_series_of
from index_pipeline.publish.report.selection import selection_of
from index_pipeline.rulebooks.describe import sections
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.variants import VariantBase
from index_pipeline.store.stored_index import StoredIndex


@dataclass(frozen=True)
class Identity:
    """What an index is known by, and when it went live and ends, where its rulebook says."""

    variants: dict[str, VariantBase] = field(default_factory=dict)
    live_date: dt.date | None = None
    end_date: dt.date | None = None


class LevelSheet:
    """What the page of any index shows. Days are overdue as of `moment`; with None, none are.

    `rules` are those of the last day, or None if the stored rulebook cannot be read here.
    """

    reviews: Sequence[Trades] = ()  # oldest first
    next_review: ReviewDates | None
    last_review: dt.date | None  # its effective day
    made_of: str  # in a few words
    rules: dict[str, list[str]]  # in words, by section

    def __init__(
        self,
        stored_index: StoredIndex,
        rules: Rules | None,
        findings: audit.AuditFindings,
        moment: dt.datetime | None,
    ) -> None:
        document = stored_index.rulebook_document
        self.id, self.last_day, self.findings = stored_index.id, stored_index.last_day, findings
        self.currency: str = document["currency"]
        self.name, self.description = document["name"], document.get("description", "")
        self.identity = Identity()
        if rules:
            self.name, self.description = rules.name, rules.description
            self.identity = Identity(rules.variants, rules.live_date, rules.end_date)
        self.level_series = level_series_of(stored_index)
        self.restatements = audit.restatements_of(stored_index)
        self.gaps = gaps_of(stored_index)  # to the official levels, by variant
        self.overdue_days = 0
        if rules and moment:
            self.overdue_days = index_status(stored_index.commit, self.id, moment).overdue_days

    @property
    def first_day(self) -> dt.date:
        """The first day on which any variant has a level."""
        return min(series.first_day for series in self.level_series)

    @property
    def back_tested_before(self) -> dt.date | None:
        """The live date, if any level is earlier."""
        live_date = self.identity.live_date
        return live_date if live_date and live_date > self.first_day else None

    @property
    def lead(self) -> LevelSeries:
        """The variant that stands for the index where there is room for one."""
        return self.level_series[0]

    @property
    def years(self) -> list[int]:
        """The calendar years that have a return, newest first."""
        return sorted({year for series in self.level_series for year in series.years}, reverse=True)


class Factsheet(LevelSheet):
    """Everything that the page of an index of securities shows."""

    def __init__(
        self, stored_index: StoredIndex, findings: audit.AuditFindings, moment: dt.datetime | None
    ) -> None:
        try:
            rulebook = stored_index.rulebook
            rules = rulebook.rules_on(stored_index.last_day)
            self.rules = sections(rulebook.until(stored_index.last_day))
        except PipelineError as error:
            # As when its Python step is not installed here. The published figures need no rules.
            rulebook, rules, self.rules = None, None, {"Not available": [str(error)]}
        super().__init__(stored_index, rules, findings, moment)
        self.trades = trades_of(stored_index)  # of the reviews, and between them
        self.reviews = [each for each in self.trades if each.review]
        self.last_review = self.reviews[-1].effective_date
        self.next_review = _next_review(stored_index) if rulebook else None
        self.selection = selection_of(stored_index, rulebook) if rulebook else None
        master, review = security_master_of(stored_index), _behind_close(self.reviews, stored_index)
        self.names = by_security(master, "name")  # of all securities
        self.composition = composition(stored_index, self.lead.variant, master, review, rules)
        self.made_of = counted(len(self.composition.members), "member")
        self.divisors = audit.divisor_log(stored_index)

    @property
    def year_turnover(self) -> float | None:
        """Of all trades in the last twelve months, once the index is that old."""
        since = self.lead.starts["1Y"]
        if self.first_day > since:
            return None
        return sum(r.turnover or 0.0 for r in self.trades if r.effective_date > since)


def _next_review(stored_index: StoredIndex) -> ReviewDates | None:
    """The next scheduled review, on the day that the daily files announce for it."""
    dates, day = next_review_of(stored_index), stored_index.last_day
    pending = stored_index.state.selection.pending_reviews
    if dates and pending:
        history = ConstituentHistory(stored_index, day, day)
        dates = replace(dates, effective_date=effective_date_of(pending[0], history))
    end_date = stored_index.rulebook.latest_rules.end_date
    if dates and end_date and dates.effective_date > end_date:
        return None
    return dates


def _behind_close(reviews: list[Trades], stored_index: StoredIndex) -> str:
    """The review whose members made the last close: one effective that evening did not."""
    earlier = [review for review in reviews if review.effective_date < stored_index.last_day]
    return (earlier[-1] if earlier else reviews[0]).review or ""
