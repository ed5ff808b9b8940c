"""Finds out what a restatement would change, and whether new days may go out without one."""

import datetime as dt
import hashlib
import json
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import concat
from index_pipeline.common.errors import DataError, PipelineError, StoreError
from index_pipeline.common.formatting import counted
from index_pipeline.engine.passes import Calculation, calculate_next_days
from index_pipeline.engine.state import IndexState
from index_pipeline.findings.codes.corrections import CorrectionCode
from index_pipeline.findings.finding import Finding, Severity
from index_pipeline.market.market_data import MarketData
from index_pipeline.pipeline.continuity import THE_RULEBOOK, is_upgraded
from index_pipeline.pipeline.drift import Drift, drift_between, largest_gap_bp, remember_differently
from index_pipeline.pipeline.recalculation import recalculate
from index_pipeline.pipeline.seam import rows_from
from index_pipeline.pipeline.table_diff import differences
from index_pipeline.review.outcome import Review
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.metadata import OpenCorrection
from index_pipeline.store.stored_index import StoredIndex

RESTATEMENT_DUE = CorrectionCode.RESTATEMENT_DUE
NOTICE_CODES = (RESTATEMENT_DUE, CorrectionCode.REVIEW_AFFECTED)
# Wrong holdings make the gap wander with prices. An acceptance lasts until it is this many times
# the size that was accepted, so that it need not be renewed every day.
_ACCEPTED_GROWTH = 2
_UPGRADE = "the upgrade of index-pipeline changed the rules"


@dataclass(frozen=True)
class Corrections:
    """An index's notices of what a restatement would change, and the correction behind them."""

    notices: tuple[Finding, ...] = ()
    record: OpenCorrection | None = None

    @property
    def restatement_due(self) -> Finding | None:
        """The notice that a restatement would change something, if there is one."""
        return next((each for each in self.notices if each.code == RESTATEMENT_DUE), None)


class _Effect(NamedTuple):
    """One thing that a restatement would change."""

    words: str
    day: dt.date | None
    size_bp: float = 0.0


@dataclass
class CorrectionImpact:
    """Compares a stored index with its restatement. Nothing is recalculated unless it must be."""

    stored_index: StoredIndex
    rulebook: Rulebook
    market: MarketData
    changed: list[str]  # from `continuity.changed_inputs`
    before: Corrections  # as the store has them
    accepted: set[str]

    def on_published_days(self) -> Corrections:
        """Bring the notices up to date for a run that adds no day."""
        if not self._must_look():
            return self.before
        if self.before.record and self._is_same_correction:
            return self.before
        return self._renewed(None)

    def on_new_days(self, calculation: Calculation) -> Corrections:
        """Bring the notices up to date for these days. An error among them stops the days."""
        return self._renewed(calculation) if self._must_look() else self.before

    def _must_look(self) -> bool:
        record, due = self.before.record, self.before.restatement_due
        if self.changed or self._is_unpublished:
            return True
        if record:
            return record.can_grow or (due is not None and due.severity == Severity.ERROR)
        return due is not None  # from a store of format 1, which has no record

    @property
    def _is_unpublished(self) -> bool:
        """Whether no day has gone out since the stored correction, which may thus be undone."""
        record = self.before.record
        return record is not None and record.seen_after == self.stored_index.last_day

    @cached_property
    def _restated(self) -> Calculation | PipelineError:
        return _try_recalculating(self.stored_index, self.rulebook, self.market)

    @cached_property
    def _digest(self) -> str:
        return _digest_of(self._restated)

    @cached_property
    def _is_same_correction(self) -> bool:
        """Whether nothing that matters has changed since the stored notices were made."""
        stored_index, record = self.stored_index, self.before.record
        if not record and not self.before.restatement_due:
            return False
        if record and self._is_unpublished:
            return record.digest == self._digest
        if not self.changed:
            return True
        earlier = _try_recalculating(stored_index, stored_index.rulebook, stored_index.market)
        return _digest_of(earlier) == self._digest

    @cached_property
    def _cause(self) -> str:
        if self.before.record and self._is_same_correction:
            return self.before.record.cause
        if self._is_same_correction or not self.changed:
            return "earlier corrections are not restated"
        if not is_upgraded(self.stored_index, self.rulebook):
            return f"{' and '.join(self.changed)} changed"
        others = [each for each in self.changed if each != THE_RULEBOOK]
        return f"{_UPGRADE}, and {' and '.join(others)} changed" if others else _UPGRADE

    @cached_property
    def _affected_reviews(self) -> list[Finding]:
        if isinstance(self._restated, PipelineError):
            return []
        found = reviews_affected(self.stored_index, self._restated)
        advice = _advice_on_changed_rules(self._cause)
        if not advice:
            return found
        return [
            replace(
                each, message=f"{self._cause}: {each.message}", remedy=f"{each.remedy} {advice}"
            )
            for each in found
        ]

    def _renewed(self, calculation: Calculation | None) -> Corrections:
        restated = self._restated
        if isinstance(restated, PipelineError):
            words = f"published days can no longer be calculated ({_first_faults(restated)})"
            effects, size_bp, can_grow = [_Effect(words, None)], math.inf, False
        else:
            effects = self._published_effects
            later, size_bp, can_grow = self._later_effects(restated, calculation)
            effects = effects + later
        if self.before.record and self._is_same_correction:
            record = replace(self.before.record, size_bp=size_bp, can_grow=can_grow)
        else:
            last_day = self.stored_index.last_day
            record = OpenCorrection(self._digest, last_day, self._cause, size_bp, can_grow)
        if not effects:
            return Corrections(tuple(self._affected_reviews), record if can_grow else None)
        notice, record = self._notice(effects, record, has_new_days=calculation is not None)
        return Corrections((notice, *self._affected_reviews), record)

    @cached_property
    def _published_effects(self) -> list[_Effect]:
        assert isinstance(self._restated, Calculation)
        effects = _effects_on_days(self.stored_index, self._restated)
        for review in _changed_pending_reviews(self.stored_index, self._restated)[:1]:
            words = (
                f"the review that takes effect on {review.dates.effective_date} would come out "
                "differently; restate before then, or it takes effect as it is"
            )
            effects.append(_Effect(words, review.classified_on))
        return effects

    def _later_effects(
        self, restated: Calculation, calculation: Calculation | None
    ) -> tuple[list[_Effect], float, bool]:
        """What going on would mean: in words, in basis points, and whether that can grow."""
        published, corrected = self.stored_index.state, restated.state
        gap_bp = 0.0
        if calculation:
            try:
                going_on = calculate_next_days(
                    self.rulebook, self.market, corrected, calculation.state.day
                )
            except DataError as error:
                words = f"after a restatement the new days would stop ({_first_faults(error)})"
                return [_Effect(words, published.day)], math.inf, True
            gap_bp = largest_gap_bp(calculation.ledger.levels(), going_on.ledger.levels())
            published, corrected = calculation.state, going_on.state
        elif _is_behind_on_reviews(published, corrected):
            return [], 0.0, False
        drift = drift_between(published, corrected, restated.quotes)
        drift = drift._replace(level_bp=max(drift.level_bp, gap_bp))
        can_grow = drift.misplaces_weight or remember_differently(published, corrected)
        if not drift.size_bp:
            return [], 0.0, can_grow
        return [_Effect(_in_words(drift), self.stored_index.last_day)], drift.size_bp, can_grow

    def _notice(
        self, effects: list[_Effect], record: OpenCorrection, has_new_days: bool
    ) -> tuple[Finding, OpenCorrection]:
        """Make the `restatement_due` finding. The record keeps the size that was accepted."""
        next_day = self.market.calendars[self.rulebook.latest_rules.calendar].after(
            self.stored_index.last_day
        )
        limit_bp = self.rulebook.rules_on(next_day).checks.correction_limit_bp or math.inf
        is_over_limit = record.size_bp > limit_bp
        impact_bp = max(record.size_bp, *(effect.size_bp for effect in effects))
        message = f"{record.cause}: {'; '.join(effect.words for effect in effects)}"
        if is_over_limit:
            message += f". The limit for new days is {limit_bp:g} bp"
        notice = RESTATEMENT_DUE.finding(
            message,
            _remedy(is_over_limit, next_day, record.cause),
            date=effects[0].day,
            index_id=self.rulebook.id,
            impact_bp=impact_bp if math.isfinite(impact_bp) else None,
        )
        earlier = self.before.restatement_due
        if earlier and self._is_same_correction:
            notice = replace(notice, date=earlier.date, fingerprint=earlier.fingerprint)
            if notice.name in self.accepted:
                accepted_bp = self.before.record.size_bp if self.before.record else 0.0
                if not is_over_limit or record.size_bp <= _ACCEPTED_GROWTH * accepted_bp:
                    return notice, replace(record, size_bp=accepted_bp)
        notice = _under_an_unaccepted_name(notice, record.digest, self.accepted)
        if is_over_limit and has_new_days:
            notice = replace(notice, severity=Severity.ERROR)
        return notice, record


def _under_an_unaccepted_name(notice: Finding, digest: str, accepted: set[str]) -> Finding:
    """An earlier acceptance of the same name was for another correction, or another size."""
    attempt = 1
    while notice.name in accepted:
        notice = replace(notice, fingerprint=digest if attempt == 1 else f"{digest}-{attempt}")
        attempt += 1
    return notice


def _remedy(is_over_limit: bool, next_day: dt.date, cause: str) -> str:
    if is_over_limit:
        state = "No new day is published until you choose."
    else:
        state = "What is published stands, and later days go on from it."
    remedy = (
        f"{state} `index-pipeline restate` corrects the published days too (--dry-run shows "
        f"how); `restate --from {next_day}` leaves them, and corrects the days from then on; "
        "`accept` goes on uncorrected."
    )
    advice = _advice_on_changed_rules(cause)
    return f"{remedy} {advice}" if advice else remedy


def _advice_on_changed_rules(cause: str) -> str | None:
    if _UPGRADE in cause:
        return "To keep the rules as they were before the upgrade, see docs/runbook.md#upgrade."
    if THE_RULEBOOK in cause:
        return "To try other rules on past days, use `simulate` or a new store."
    return None


def _in_words(drift: Drift) -> str:
    parts = []
    if Drift(level_bp=drift.level_bp).size_bp:
        parts.append(f"new days would be {drift.level_bp:.4g} bp from a restatement's")
    if drift.misplaces_weight:
        words = f"{drift.misplaced_weight * 100:.3g}% of the index would be held differently"
        if drift.size_bp > drift.level_bp:
            words += f", which counts as {drift.size_bp:.4g} bp"
        parts.append(words)
    return ", and ".join(parts)


def _first_faults(error: PipelineError) -> str:
    faults = error.findings[:3] if isinstance(error, DataError) else [error]
    return "; ".join(map(str, faults))


def _try_recalculating(
    stored_index: StoredIndex, rulebook: Rulebook, market: MarketData
) -> Calculation | PipelineError:
    try:
        return recalculate(
            stored_index, rulebook, market, stored_index.last_day, redo_reviews=False
        )
    except StoreError:
        raise
    except PipelineError as error:
        return error


def _digest_of(restated: Calculation | PipelineError) -> str:
    """Identify a correction by what it makes of the levels, the holdings and what is pending."""
    if isinstance(restated, PipelineError):
        return hashlib.sha256(str(restated).encode()).hexdigest()[:8]
    state, levels = restated.state, restated.ledger.levels()
    outcome = [
        levels["unrounded_level"].to_pylist() if levels else None,
        state.members,
        state.levels.shares,
        state.levels.divisors,
        state.selection.pending_deletions,
        [(each.picks, state.frozen_shares(each)) for each in state.selection.pending_reviews],
    ]
    return hashlib.sha256(json.dumps(outcome, default=str).encode()).hexdigest()[:8]


def _effects_on_days(stored_index: StoredIndex, restated: Calculation) -> list[_Effect]:
    """The published levels that a restatement would change or, failing that, the holdings."""
    # Days that `restate --from` left are known to be off. What counts is a further change.
    seam = stored_index.metadata.restated_from or dt.date.min
    known = concat([stored_index.unrestated_levels(), stored_index.table("levels", seam)])
    levels = restated.ledger.levels()
    days = _days_of(differences("levels", known, levels, ["unrounded_level"]))
    if days:
        size_bp = largest_gap_bp(known, levels)
        if len(days) == 1:
            words = f"the published day {days[0]} is affected"
        else:
            words = (
                f"{counted(len(days), 'published day')} from {days[0]} to {days[-1]} are affected"
            )
        if size_bp:
            words += f", by up to {size_bp:.4g} bp"
        return [_Effect(words, days[0], size_bp)]
    holdings = rows_from({"holdings": restated.ledger.holdings()}, "holdings", seam)
    days = _days_of(differences("holdings", stored_index.table("holdings", seam), holdings))
    if days:
        words = f"the holdings from {days[0]} to {days[-1]} are affected, but not the levels"
        return [_Effect(words, days[0])]
    return []


def _days_of(rows: pa.Table) -> list[dt.date]:
    return sorted(pc.unique(rows["date"]).to_pylist())


def _is_behind_on_reviews(published: IndexState, corrected: IndexState) -> bool:
    """A closure can move a review's day back to the last close. The next run takes that up."""

    def progress(state: IndexState) -> tuple[str, list[str]]:
        selection = state.selection
        return selection.last_review, [review.id for review in selection.pending_reviews]

    return progress(published) != progress(corrected)


def _changed_pending_reviews(stored_index: StoredIndex, again: Calculation) -> list[Review]:
    """Find the reviews that are not yet in effect, and that a recalculation changes."""
    state = stored_index.state
    stored = {review.dates.review: review for review in state.selection.pending_reviews}
    changed = []
    for review in again.state.selection.pending_reviews:
        old = stored.get(review.dates.review)
        if not old:
            # One that a new closure has moved to the last close is taken up by the next run.
            if review.classified_on < stored_index.last_day:
                changed.append(review)
        elif old.picks != review.picks or state.frozen_shares(old) not in (
            None,
            again.state.frozen_shares(review),
        ):
            changed.append(review)
    return changed


def reviews_affected(stored_index: StoredIndex, again: Calculation) -> list[Finding]:
    """Warn of each kept review that today's inputs and rules would not give."""
    rulebook, market = again.rulebook, again.quotes.market
    try:
        redone = recalculate(
            stored_index, rulebook, market, stored_index.last_day, redo_reviews=True
        )
    except PipelineError:
        return []
    old, new = stored_index.table("weights"), redone.weights.records().get("weights")
    differing = differences("weights", old, new, ["weight", "frozen_shares"])["review"]
    affected = pa.array(again.kept_review_ids.intersection(differing.to_pylist()), pa.string())
    reviews: pa.Table = stored_index.table("reviews")
    message = "the review effective on this day would now come out differently"
    remedy = "It is kept, as funds traded on it. Accept this, or run `restate --redo-reviews`."
    days = reviews.filter(pc.is_in(reviews["review"], affected))["effective_date"]
    return [
        CorrectionCode.REVIEW_AFFECTED.finding(message, remedy, date=day, index_id=rulebook.id)
        for day in pc.unique(days).to_pylist()
    ]
