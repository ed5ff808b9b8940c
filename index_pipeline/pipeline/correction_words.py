"""Puts a correction's cause, its effects and its remedy into words."""

import datetime as dt
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import concat
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.formatting import counted
from index_pipeline.pipeline.changed_rules import keys_changed_at_upgrade
from index_pipeline.pipeline.continuity import THE_ENGINE, THE_RULEBOOK
from index_pipeline.pipeline.kinds.kind import Calculated, Drift
from index_pipeline.pipeline.seam import rows_from
from index_pipeline.pipeline.table_diff import differences, largest_gap_bp
from index_pipeline.rulebooks.editions import is_upgraded
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.stored_index import StoredIndex

_UPGRADE = "the upgrade of index-pipeline changed the rules"


class Effect(NamedTuple):
    """One thing that a restatement would change."""

    words: str
    day: dt.date | None
    size_bp: float = 0.0


def cause_of(changed: list[str], stored_index: StoredIndex, rulebook: Rulebook) -> str:
    """Say what has changed for the published days. `changed` is from `Kind.changed_inputs`."""
    keys = keys_changed_at_upgrade(stored_index, rulebook)
    if not keys and not is_upgraded(stored_index.rulebook_document, rulebook.document):
        return f"{' and '.join(changed)} changed"
    others = [each for each in changed if each not in (THE_RULEBOOK, THE_ENGINE)]
    upgrade = f"{_UPGRADE} ({', '.join(keys)})" if keys else _UPGRADE
    return f"{upgrade}, and {' and '.join(others)} changed" if others else upgrade


def remedy_for(is_over_limit: bool, next_day: dt.date, cause: str) -> str:
    """Lay out the three choices that an operator has."""
    if is_over_limit:
        state = "No new day is published until you choose."
    else:
        state = "What is published stands, and later days go on from it."
    remedy = (
        f"{state} `index-pipeline restate` corrects the published days too (--dry-run shows "
        f"how); `restate --from {next_day}` leaves them, and corrects the days from then on; "
        "`accept` goes on uncorrected."
    )
    advice = advice_on_changed_rules(cause)
    return f"{remedy} {advice}" if advice else remedy


def advice_on_changed_rules(cause: str) -> str | None:
    """Point to what else helps where the rules or the engine have changed."""
    if _UPGRADE in cause:
        return "To keep the rules as they were before the upgrade, see docs/upgrading.md."
    if THE_ENGINE in cause:
        return "For the faults that an upgrade mends, see docs/upgrading.md."
    if THE_RULEBOOK in cause:
        return "To try other rules on past days, use `simulate` or a new store."
    return None


def drift_in_words(drift: Drift) -> str:
    """Say how far new days would be from those of a restatement."""
    parts = []
    if Drift(level_bp=drift.level_bp).size_bp:
        parts.append(f"new days would be {drift.level_bp:.4g} bp from a restatement's")
    if drift.misplaces_weight:
        words = f"{drift.misplaced_weight * 100:.3g}% of the index would be held differently"
        if drift.size_bp > drift.level_bp:
            words += f", which counts as {drift.size_bp:.4g} bp"
        parts.append(words)
    return ", and ".join(parts)


def first_faults(error: PipelineError) -> str:
    """Give the beginning of an error, to stand within a message."""
    faults = error.findings[:3] if isinstance(error, DataError) else [error]
    return "; ".join(map(str, faults))


def effects_on_days(stored_index: StoredIndex, restated: Calculated) -> list[Effect]:
    """The published levels that a restatement would change or, failing that, the holdings."""
    # Days that `restate --from` left are known to be off. What counts is a further change.
    seam = stored_index.metadata.restated_from or dt.date.min
    known = concat([stored_index.unrestated_levels(), stored_index.table("levels", seam)])
    levels = restated.daily_tables.get("levels")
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
        return [Effect(words, days[0], size_bp)]
    holdings = rows_from(restated.daily_tables, "holdings", seam)
    days = _days_of(differences("holdings", stored_index.table("holdings", seam), holdings))
    if days:
        words = f"the holdings from {days[0]} to {days[-1]} are affected, but not the levels"
        return [Effect(words, days[0])]
    return []


def _days_of(rows: pa.Table) -> list[dt.date]:
    return sorted(pc.unique(rows["date"]).to_pylist())
