"""Gathers all that an index's page shows."""

import datetime as dt
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

from index_pipeline.analysis.capacity import Capacity, NoTradedValues, capacity_of
from index_pipeline.analysis.constituents import ConstituentHistory
from index_pipeline.analysis.reconcile import LevelReconciliation
from index_pipeline.analysis.reviews import effective_date_of
from index_pipeline.analysis.security_columns import SecurityColumns
from index_pipeline.analysis.turnover import Trades, trades_of
from index_pipeline.common.arrow import as_rows, rows_with
from index_pipeline.common.errors import PipelineError, StoreError
from index_pipeline.common.formatting import counted
from index_pipeline.common.reference.terms import ReviewKind
from index_pipeline.engine.review.schedule import ReviewDates, kind_name
from index_pipeline.pipeline.status import index_status, next_review_of
from index_pipeline.publish.report import audit
from index_pipeline.publish.report.attributions import Attribution, attributions_of
from index_pipeline.publish.report.comparison import comparison_of
from index_pipeline.publish.report.divisors import divisor_log
from index_pipeline.publish.report.members import composition, security_master_of
from index_pipeline.publish.report.official import gaps_of, is_users_own
from index_pipeline.publish.report.records import ReportedIndex, by_security
from index_pipeline.publish.report.returns import LevelSeries, level_series_of
from index_pipeline.publish.report.selection import selection_of
from index_pipeline.publish.report.weight_history import (
    Exposure,
    exposure_of,
    grouping_columns,
    last_values,
    weight_history_of,
)
from index_pipeline.rulebooks.describe import sections
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.variants import VariantBase
from index_pipeline.store.stored_index import REVIEW_COLUMNS, StoredIndex

# The sections of the rules that tell how the desk checks its data, and not what the index is.
_CONTROLS = ("Warnings", "Stops")


@dataclass(frozen=True)
class Identity:
    """What an index is known by, and when it went live and ends, where its rulebook says."""

    variants: dict[str, VariantBase] = field(default_factory=dict)
    live_date: dt.date | None = None
    end_date: dt.date | None = None


@dataclass(frozen=True)
class Request:
    """What a report is asked to show."""

    day: dt.date  # nothing after it
    public: bool  # without the records that are for the desk alone
    overdue_as_of: dt.datetime | None  # with None, no day is overdue
    by: Sequence[str] = ()  # the columns to group members by; by default one that divides them
    against: str | None = None  # a benchmark's name


class LevelSheet:
    """What the page of any index shows.

    `rules` are those of the last day, or None if the stored rulebook cannot be read here.
    """

    reviews: Sequence[Trades] = ()  # oldest first
    grouped_by: Sequence[str] = ()
    exposures: Sequence[Exposure] = ()
    attributions: Sequence[Attribution] = ()
    next_review: ReviewDates | None
    last_review: dt.date | None  # its effective day
    made_of: str  # in a few words

    def __init__(self, stored_index: StoredIndex, rules: Rules | None, request: Request) -> None:
        document = stored_index.rulebook_document
        self.id, self.last_day = stored_index.id, stored_index.last_day
        self.currency: str = document["currency"]
        self.name, self.description = document["name"], document.get("description", "")
        self.identity = Identity()
        if rules:
            self.name, self.description = rules.name, rules.description
            self.identity = Identity(rules.variants, rules.live_date, rules.end_date)
        self.level_series = level_series_of(stored_index)
        self.restatements = audit.restatements_of(stored_index)
        self.rules = self._rules_in_words(stored_index.rulebook, request.public) if rules else {}
        self.omissions: dict[str, str] = {}  # by part of the page, why it is not there
        self.comparison = None
        if request.against is not None:
            self.comparison = comparison_of(stored_index, self.level_series, request.against)
        # Only a public page leaves out that its levels are not official.
        self.is_users_own = request.public and is_users_own(stored_index)
        self.findings, self.overdue_days = audit.AuditFindings([], [], []), 0
        self.gaps: list[LevelReconciliation] = []  # to the official levels, by variant
        if not request.public:
            self.findings = audit.findings_of(stored_index.commit, self.id, request.day)
            self.gaps = gaps_of(stored_index)
            if rules and (moment := request.overdue_as_of):
                self.overdue_days = index_status(stored_index.commit, self.id, moment).overdue_days

    @contextmanager
    def _unless_faulty(self, part: str) -> Iterator[None]:
        """Let the page do without an analysis. It is needed most when something is wrong."""
        try:
            yield
        except StoreError:
            raise
        except PipelineError as error:
            self.omissions[part] = str(error)

    def _rules_in_words(self, rulebook: Rulebook, public: bool) -> dict[str, list[str]]:
        """Describe the last day's rules, with each variant's start in place of its base date."""
        *earlier, version = rulebook.until(self.last_day).versions
        bases = dict(version.rules.variants)
        for series in self.level_series:
            start = {"base_date": series.first_day, "base_value": float(series.levels[0])}
            bases[series.variant] = bases[series.variant].model_copy(update=start)
        version = replace(version, rules=version.rules.model_copy(update={"variants": bases}))
        found = sections(replace(rulebook, versions=(*earlier, version)))
        left_out = ("Input columns", *(_CONTROLS if public else ()))
        return {title: sentences for title, sentences in found.items() if title not in left_out}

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

    def __init__(self, stored_index: StoredIndex, request: Request) -> None:
        try:
            rulebook, fault = stored_index.rulebook, None
        except PipelineError as error:
            # As when its Python step is not installed here. The published figures need no rules.
            rulebook, fault = None, str(error)
        rules = rulebook.rules_on(stored_index.last_day) if rulebook else None
        super().__init__(stored_index, rules, request)
        if fault and not request.public:
            self.rules = {"Not available": [fault]}
        self.trades = trades_of(stored_index)  # of the reviews, and between them
        self.reviews = [each for each in self.trades if each.review]
        self.last_review = self.reviews[-1].effective_date
        self.kind_names = {  # the rulebook's own, by review
            each.review: kind_name(rulebook, each.review, each.selection_date)
            for each in self.reviews
            if rulebook and each.review and each.selection_date
        }
        self.next_review = _next_review(stored_index) if rulebook else None
        self.selection = selection_of(stored_index, rulebook) if rulebook else None
        master, review = security_master_of(stored_index), _behind_close(self.reviews, stored_index)
        self.names = by_security(master, "name")  # of all securities
        self.composition = composition(stored_index, self.lead.variant, master, review, rules)
        self.made_of = counted(len(self.composition.members), "member")
        self.divisors = divisor_log(stored_index)
        self._analyse(stored_index, rules, request)

    def _analyse(self, stored_index: StoredIndex, rules: Rules | None, request: Request) -> None:
        columns, series = SecurityColumns(stored_index), self.lead
        with self._unless_faulty("Weights by group"):
            grouped_by = grouping_columns(stored_index, series, columns, rules, request.by)
            self.grouped_by = grouped_by
            self.exposures = [exposure_of(stored_index, series, columns, by) for by in grouped_by]
        with self._unless_faulty("Attribution"):
            groupings = [*(each.by for each in self.exposures), None]
            self.attributions = attributions_of(stored_index, series, groupings, columns)
        self.weight_history = weight_history_of(stored_index, series)
        # The values that the rules read are licensed data, and not for the public.
        self.member_columns: dict[str, dict[str, object]] = {}
        for name in columns.of_rulebook if rules and not request.public else ():
            with self._unless_faulty(f"The column {name}"):
                self.member_columns[name] = last_values(stored_index, series, columns, name)
        self.capacity: Capacity | None = None
        with self._unless_faulty("Fund capacity"), suppress(NoTradedValues):
            self.capacity = capacity_of(stored_index)

    @property
    def year_turnover(self) -> float | None:
        """Of all trades in the last twelve months, once the index is that old."""
        since = self.lead.starts["1Y"]
        if self.first_day > since:
            return None
        return sum(r.turnover or 0.0 for r in self.trades if r.effective_date > since)


def _next_review(stored_index: StoredIndex) -> ReviewDates | None:
    """The next scheduled review, on the day that the daily files announce for it."""
    if isinstance(stored_index, ReportedIndex) and stored_index.is_earlier:
        held = stored_index.whole.table("reviews").slice(len(stored_index.table("reviews")))
        for row in as_rows(rows_with(held, "kind", ReviewKind.SCHEDULED)):
            return ReviewDates(*(row[name] for name in ("review", *REVIEW_COLUMNS[1:4])))
        return _next_review(stored_index.whole)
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
