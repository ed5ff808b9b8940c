"""How far an index is from the official levels that the `series` table has for it."""

from contextlib import suppress

from index_pipeline.analysis.reconcile import LevelReconciliation, official_series, reconcile_levels
from index_pipeline.common.errors import PipelineError
from index_pipeline.store.stored_index import StoredIndex


def gaps_of(stored_index: StoredIndex) -> list[LevelReconciliation]:
    """Compare each variant that has official levels on two or more of its days."""
    gaps = []
    for variant in stored_index.variants:
        official = official_series(stored_index, variant)
        if official:
            with suppress(PipelineError):  # too few days in common, as on a takeover's first day
                gaps.append(reconcile_levels(stored_index, official, variant, most=0))
    return gaps
