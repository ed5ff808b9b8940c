"""Gathers all that an index's page shows."""

import datetime as dt
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

from index_pipeline.analysis.constituents import ConstituentHistory
from index_pipeline.analysis.reconcile import LevelReconciliation
from index_pipeline.analysis.reviews import effective_date_of
from index_pipeline.analysis.turnover import Trades, trades_of
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.formatting import counted
from index_pipeline.engine.review.schedule import ReviewDates
from index_pipeline.pipeline.status import index_status, next_review_of
from index_pipeline.publish.report import audit
from index_pipeline.publish.report.members import Composition, composition, security_master_of
from index_pipeline.publish.report.official_gap import gaps_of
from index_pipeline.publish.report.records import by_security
from index_pipeline.publish.report.returns import LevelSeries, level_series_of
from index_pipeline.publish.report.selection import SelectionSummary, selection_of
from index_pipeline.rulebooks.describe import sections
from index_pipeline.rulebooks.variants import VariantBase
from index_pipeline.store.stored_index import StoredIndex


@dataclass(frozen=True)
class Identity:
    """What an index is known by, and when it went live and ends, where its rulebook says."""

    variants: dict[str, VariantBase] = field(default_factory=dict)
    live_date: dt.date | None = None
    end_date: dt.date | None = None


@dataclass
class LevelSheet(ABC):
    """What the page of any index shows."""

    id: str
    name: str
    description: str
    currency: str
    last_day: dt.date
    level_series: list[LevelSeries]
    reviews: list[Trades]  # oldest first
    findings: audit.AuditFindings
    restatements: list[audit.RestatementSummary]
    next_review: ReviewDates | None
    rules: dict[str, list[str]]
    overdue_days: int
    identity: Identity
    gaps: list[LevelReconciliation]  # to the official levels, by variant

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

    @property
    @abstractmethod
    def made_of(self) -> str:
        """What the index is made of, in a few words."""

    @property
    @abstractmethod
    def last_review(self) -> dt.date | None:
        """The effective day of the latest review, if the index has any."""


@dataclass
class Factsheet(LevelSheet):
    """Everything that the page of an index of securities shows."""

    names: dict[str, str | None]  # of all securities
    composition: Composition
    trades: list[Trades]  # of the reviews, and between them
    divisors: audit.DivisorLog
    selection: SelectionSummary | None

    @property
    def made_of(self) -> str:
        """What the index is made of, in a few words."""
        return counted(len(self.composition.members), "member")

    @property
    def last_review(self) -> dt.date:
        """The effective day of the latest review."""
        return self.reviews[-1].effective_date

    @property
    def year_turnover(self) -> float | None:
        """Of all trades in the last twelve months, once the index is that old."""
        since = self.lead.starts["1Y"]
        if self.first_day > since:
            return None
        return sum(r.turnover or 0.0 for r in self.trades if r.effective_date > since)


def factsheet(
    stored_index: StoredIndex, findings: audit.AuditFindings, moment: dt.datetime | None
) -> Factsheet:
    """Gather an index's factsheet. Days are overdue as of `moment`; with None, none are."""
    document, master = stored_index.rulebook_document, security_master_of(stored_index)
    level_series, trades = level_series_of(stored_index), trades_of(stored_index)
    reviews = [each for each in trades if each.review]
    try:
        rulebook = stored_index.rulebook
        rules = rulebook.rules_on(stored_index.last_day)
        wording = sections(rulebook.until(stored_index.last_day))
    except PipelineError as error:
        # As when its Python step is not installed here. The published figures need no rules.
        rulebook, rules, wording = None, None, {"Not available": [str(error)]}
    overdue_days = 0
    if rulebook and moment:
        overdue_days = index_status(stored_index.commit, stored_index.id, moment).overdue_days
    return Factsheet(
        id=stored_index.id,
        name=rules.name if rules else document["name"],
        description=rules.description if rules else document.get("description", ""),
        currency=document["currency"],
        last_day=stored_index.last_day,
        names=by_security(master, "name"),
        level_series=level_series,
        composition=composition(
            stored_index,
            level_series[0].variant,
            master,
            _behind_close(reviews, stored_index),
            rules,
        ),
        reviews=reviews,
        trades=trades,
        divisors=audit.divisor_log(stored_index),
        findings=findings,
        restatements=audit.restatements_of(stored_index),
        selection=selection_of(stored_index, rulebook) if rulebook else None,
        next_review=_next_review(stored_index) if rulebook else None,
        rules=wording,
        overdue_days=overdue_days,
        identity=Identity(rules.variants, rules.live_date, rules.end_date) if rules else Identity(),
        gaps=gaps_of(stored_index),
    )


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
