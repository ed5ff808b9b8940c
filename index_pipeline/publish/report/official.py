"""Whether somebody else publishes an index's official levels, and how far it is from them."""

from contextlib import suppress
from functools import cache

from index_pipeline.analysis.reconcile import LevelReconciliation, official_series, reconcile_levels
from index_pipeline.common.errors import PipelineError
from index_pipeline.rulebooks.loader import available, load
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


def is_users_own(stored_index: StoredIndex) -> bool:
    """It is, unless it has a built-in index's id or name, or the data have its official levels.

    A derived index's page shows its parents' levels, so they must be the user's own too.
    """
    parents = (
        StoredIndex.find(stored_index.commit, each) for each in stored_index.metadata.parent_commits
    )
    return not (
        stored_index.id in available()
        or stored_index.rulebook_document["name"] in _built_in_names()
        or any(official_series(stored_index, variant) for variant in stored_index.variants)
        or not all(is_users_own(parent) for parent in parents if parent)
    )


@cache
def _built_in_names() -> set[str]:
    return {load(index_id).document["name"] for index_id in available()}
