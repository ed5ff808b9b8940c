"""Finds out what a restatement of a derived index would change, and whether days may go out.

Its whole history costs little to calculate, so every run does that and compares.
"""

import datetime as dt
import hashlib
import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_tuples, concat
from index_pipeline.common.errors import DataError
from index_pipeline.common.formatting import counted
from index_pipeline.derived.levels import derive_from_start
from index_pipeline.derived.records import DerivedCalculation
from index_pipeline.derived.sources import Sources
from index_pipeline.findings.codes.corrections import CorrectionCode
from index_pipeline.findings.finding import Finding, Severity
from index_pipeline.pipeline.correction_impact import Corrections
from index_pipeline.pipeline.seam import rows_before
from index_pipeline.pipeline.table_diff import NOISE, differences
from index_pipeline.schema.results import DERIVED_TABLES
from index_pipeline.store.metadata import OpenCorrection
from index_pipeline.store.stored_index import StoredIndex

# An acceptance lasts until the gap is this many times the size that was accepted.
_ACCEPTED_GROWTH = 2

Levels = Mapping[dt.date, float]


class Comparison(NamedTuple):
    """A stored index beside its restatement."""

    changed: list[str]  # what differs for published days, in words; empty if nothing does
    corrections: Corrections


class _Effect(NamedTuple):
    """What a restatement would change."""

    words: str
    day: dt.date | None
    published_bp: float
    new_days_bp: float


def compare_with_restatement(
    stored_index: StoredIndex,
    sources: Sources,
    new_days: DerivedCalculation | None,
    before: Corrections,
    accepted: Collection[str],
) -> Comparison:
    """Bring an index's notices up to date. An error among them stops `new_days`."""
    last_day = new_days.state.day if new_days else stored_index.last_day
    restated: Levels = {}
    try:
        calculation = derive_from_start(sources, stored_index.first_day, last_day)
    except DataError as error:
        changed = ["the inputs"]
        words = f"published days can no longer be calculated ({error.findings[0]})"
        effect: _Effect | None = _Effect(words, None, math.inf, math.inf if new_days else 0.0)
    else:
        changed = _changed_inputs(stored_index, calculation)
        restated = _by_day(calculation.tables["levels"])
        effect = _effect_of(restated, stored_index, new_days)
    if not effect:
        return Comparison(changed, Corrections())

    changed = changed or ["the inputs"]
    next_day = sources.calendar.after(stored_index.last_day)
    limit_bp = sources.rulebook.rules_on(next_day).checks.correction_limit_bp or math.inf
    is_over_limit = effect.new_days_bp > limit_bp
    cause = f"{' and '.join(changed)} changed"
    notice = _notice(stored_index.id, cause, effect, next_day, limit_bp)
    size_bp = effect.new_days_bp or effect.published_bp

    earlier, record = before.restatement_due, before.record
    if earlier and record and record.digest == _digest(restated, record.seen_after):
        if not new_days:
            return Comparison(changed, before)
        notice = replace(notice, date=earlier.date, fingerprint=earlier.fingerprint)
        if notice.name in accepted and not (
            is_over_limit and size_bp > _ACCEPTED_GROWTH * record.size_bp
        ):
            record = replace(record, digest=_digest(restated, last_day), seen_after=last_day)
            return Comparison(changed, Corrections((notice,), record))
    if notice.name in accepted:  # that was for another correction, or another size
        notice = replace(notice, fingerprint=f"commit-{stored_index.commit.number}")
    if is_over_limit:
        notice, last_day = replace(notice, severity=Severity.ERROR), stored_index.last_day
    record = OpenCorrection(_digest(restated, last_day), last_day, cause, size_bp, can_grow=True)
    return Comparison(changed, Corrections((notice,), record))


def _changed_inputs(stored_index: StoredIndex, restated: DerivedCalculation) -> list[str]:
    """Name what the published days' records have, and a restatement's would not."""
    next_day = restated.sources.calendar.after(stored_index.last_day)
    old = {name: stored_index.table(name) for name in DERIVED_TABLES}
    new = {name: rows_before(restated.tables, name, next_day) for name in DERIVED_TABLES}

    def differing(name: str, *columns: str) -> pa.Table:
        return differences(name, old[name], new[name], columns)

    if old["levels"]["date"].to_pylist() != new["levels"]["date"].to_pylist():
        return ["the calendar"]
    parents = pc.unique(differing("exposures", "parent_level")["parent"]).to_pylist()
    changed = [f"the levels of {parent}" for parent in parents]
    if len(differing("exposures", "fx")):
        changed.append("FX rates")
    if len(differing("accruals", "cash_rate")):
        changed.append("the cash rate")
    if not changed and any(len(differing(name)) for name in DERIVED_TABLES):
        changed.append("the rulebook or earlier data")
    return changed


def _by_day(levels: pa.Table) -> dict[dt.date, float]:
    return dict(as_tuples(levels, "date", "unrounded_level"))


def _gaps_bp(published: Levels, restated: Levels) -> dict[dt.date, float]:
    """How far each level would move, for those that would. From zero, that is without limit."""
    gaps = {}
    for day, old in published.items():
        new = restated.get(day, old)
        if not math.isclose(old, new, rel_tol=NOISE):
            gaps[day] = abs(new / old - 1) * 1e4 if old else math.inf
    return gaps


def _effect_of(
    restated: Levels, stored_index: StoredIndex, new_days: DerivedCalculation | None
) -> _Effect | None:
    # Days that `restate --from` left are known to be off. What counts is a further change.
    seam = stored_index.metadata.restated_from or dt.date.min
    known = _by_day(concat([stored_index.unrestated_levels(), stored_index.table("levels", seam)]))
    gaps = _gaps_bp(known, restated)
    restated_days = {day for day in restated if day <= stored_index.last_day}
    days = sorted(gaps.keys() | (known.keys() ^ restated_days))
    published_bp = max(gaps.values(), default=0.0)
    new_levels = _by_day(new_days.tables["levels"]) if new_days else {}
    new_days_bp = max(_gaps_bp(new_levels, restated).values(), default=0.0)

    words = []
    if days:
        words.append(
            f"{counted(len(days), 'published day')} from {days[0]} would change, by up to "
            f"{published_bp:.4g} bp"
        )
    if new_days_bp:
        words.append(f"new days would be {new_days_bp:.4g} bp from a restatement's")
    if not words:
        return None
    day = days[0] if days else stored_index.last_day
    return _Effect("; ".join(words), day, published_bp, new_days_bp)


def _notice(
    index_id: str, cause: str, effect: _Effect, next_day: dt.date, limit_bp: float
) -> Finding:
    message = f"{cause}: {effect.words}"
    state = "What is published stands, and later days go on from it."
    if effect.new_days_bp > limit_bp:
        message += f". The limit for new days is {limit_bp:g} bp"
        state = "No new day is published until you choose."
    impact_bp = max(effect.published_bp, effect.new_days_bp)
    return CorrectionCode.RESTATEMENT_DUE.finding(
        message,
        f"{state} `index-pipeline restate` corrects the published days too (--dry-run shows "
        f"how); `restate --from {next_day}` leaves them, and corrects the days from then on; "
        "`accept` goes on uncorrected.",
        date=effect.day,
        index_id=index_id,
        impact_bp=impact_bp if math.isfinite(impact_bp) else None,
    )


def _digest(restated: Levels, last_day: dt.date) -> str:
    """Identify a correction by what it makes of the levels up to a day."""
    levels = [level for day, level in restated.items() if day <= last_day]
    return hashlib.sha256(repr(levels).encode()).hexdigest()[:8]
