"""Finds out what a restatement would change, and whether new days may go out without one."""

import datetime as dt
import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property

from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.findings.codes.corrections import CorrectionCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.pipeline.correction_words import (
    Effect,
    advice_on_changed_rules,
    cause_of,
    drift_in_words,
    effects_on_days,
    first_faults,
    remedy_for,
)
from index_pipeline.pipeline.kinds import kind_as_stored
from index_pipeline.pipeline.kinds.kind import Calculated, Kind
from index_pipeline.pipeline.table_diff import largest_gap_bp
from index_pipeline.store.metadata import OpenCorrection
from index_pipeline.store.stored_index import StoredIndex

RESTATEMENT_DUE = CorrectionCode.RESTATEMENT_DUE
NOTICE_CODES = (RESTATEMENT_DUE, CorrectionCode.REVIEW_AFFECTED)
# Wrong holdings make the gap wander with prices. An acceptance lasts until it is this many times
# the size that was accepted, so that it need not be renewed every day.
_ACCEPTED_GROWTH = 2


@dataclass(frozen=True)
class Corrections:
    """An index's notices of what a restatement would change, and the correction behind them."""

    notices: tuple[Finding, ...] = ()
    record: OpenCorrection | None = None

    @property
    def restatement_due(self) -> Finding | None:
        """The notice that a restatement would change something, if there is one."""
        return next((each for each in self.notices if each.code == RESTATEMENT_DUE), None)


@dataclass
class CorrectionImpact:
    """Compares a stored index with its restatement. Nothing is recalculated unless it must be."""

    stored_index: StoredIndex
    kind: Kind
    changed: list[str]  # from `Kind.changed_inputs`
    before: Corrections  # as the store has them
    accepted: set[str]

    def on_published_days(self) -> Corrections:
        """Bring the notices up to date for a run that adds no day."""
        if not self._must_look():
            return self.before
        if self.before.record and self._is_same_correction:
            return self.before
        return self._renewed(None)

    def on_new_days(self, calculation: Calculated) -> Corrections:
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

    @property
    def _restated(self) -> Calculated | PipelineError:
        return self.kind.restated(self.stored_index)

    @cached_property
    def _digest(self) -> str:
        return _digest_of(self.stored_index, self.kind)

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
        return _digest_of(stored_index, kind_as_stored(stored_index)) == self._digest

    @cached_property
    def _cause(self) -> str:
        if self.before.record and self._is_same_correction:
            return self.before.record.cause
        if self._is_same_correction or not self.changed:
            return "earlier corrections are not restated"
        return cause_of(self.changed, self.stored_index, self.kind.rulebook)

    @cached_property
    def _affected_reviews(self) -> list[Finding]:
        if isinstance(self._restated, PipelineError):
            return []
        found, _ = self.kind.findings_of_kept_reviews(self.stored_index, self._restated)
        advice = advice_on_changed_rules(self._cause)
        if not advice:
            return found
        return [
            replace(
                each, message=f"{self._cause}: {each.message}", remedy=f"{each.remedy} {advice}"
            )
            for each in found
        ]

    def _renewed(self, calculation: Calculated | None) -> Corrections:
        restated = self._restated
        if isinstance(restated, PipelineError):
            words = f"published days can no longer be calculated ({first_faults(restated)})"
            effects, size_bp, can_grow = [Effect(words, None)], math.inf, False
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
    def _published_effects(self) -> list[Effect]:
        assert not isinstance(self._restated, PipelineError)
        effects = effects_on_days(self.stored_index, self._restated)
        for review in self.kind.changed_pending_reviews(self.stored_index, self._restated)[:1]:
            words = (
                f"the review that takes effect on {review.dates.effective_date} would come out "
                "differently; restate before then, or it takes effect as it is"
            )
            effects.append(Effect(words, review.classified_on))
        return effects

    def _later_effects(
        self, restated: Calculated, calculation: Calculated | None
    ) -> tuple[list[Effect], float, bool]:
        """What going on would mean: in words, in basis points, and whether that can grow."""
        stored_index, gap_bp = self.stored_index, 0.0
        published, corrected = stored_index.metadata.state, restated.stored_state()
        if calculation:
            try:
                going_on = self.kind.next_days(corrected, calculation.last_day)
            except DataError as error:
                words = f"after a restatement the new days would stop ({first_faults(error)})"
                return [Effect(words, stored_index.last_day)], math.inf, True
            gap_bp = largest_gap_bp(
                *(each.daily_tables.get("levels") for each in (calculation, going_on))
            )
            published, corrected = calculation.stored_state(), going_on.stored_state()
        elif self.kind.is_behind_on_reviews(stored_index, restated):
            return [], 0.0, False
        drift = self.kind.drift(published, corrected)
        drift = drift._replace(level_bp=max(drift.level_bp, gap_bp))
        effects = [Effect(drift_in_words(drift), stored_index.last_day)] if drift.size_bp else []
        return effects, drift.size_bp, drift.can_grow

    @property
    def _next_day(self) -> dt.date:
        return self.kind.calendar.after(self.stored_index.last_day)

    @property
    def _limit_bp(self) -> float:
        return self.kind.rulebook.rules_on(self._next_day).checks.correction_limit_bp or math.inf

    def will_stop(self, corrections: Corrections) -> bool:
        """Whether a correction, as it stands, keeps the next day from going out."""
        due, record = corrections.restatement_due, corrections.record
        return bool(
            due and record and record.size_bp > self._limit_bp and due.name not in self.accepted
        )

    def _notice(
        self, effects: list[Effect], record: OpenCorrection, has_new_days: bool
    ) -> tuple[Finding, OpenCorrection]:
        """Make the `restatement_due` finding. The record keeps the size that was accepted."""
        next_day, limit_bp = self._next_day, self._limit_bp
        is_over_limit = record.size_bp > limit_bp
        impact_bp = max(record.size_bp, *(effect.size_bp for effect in effects))
        message = f"{record.cause}: {'; '.join(effect.words for effect in effects)}"
        if is_over_limit:
            message += f". The limit for new days is {limit_bp:g} bp"
        notice = RESTATEMENT_DUE.finding(
            message,
            remedy_for(is_over_limit, next_day, record.cause),
            date=effects[0].day,
            index_id=self.kind.rulebook.id,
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


def _digest_of(stored_index: StoredIndex, kind: Kind) -> str:
    """Identify a correction by what a restatement would make of it."""
    restated = kind.restated(stored_index)
    outcome = str(restated) if isinstance(restated, PipelineError) else kind.outcome_of(restated)
    return hashlib.sha256(outcome.encode()).hexdigest()[:8]
