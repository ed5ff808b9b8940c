"""Names the keys in which a rulebook differs from the one that an earlier release stored."""

from collections.abc import Iterator
from typing import Any

from index_pipeline.pipeline.continuity import changed_engine
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.stored_index import StoredIndex

# Every rulebook has these from the release. They are told of where they change a level.
_REFERENCE_DATA = ("edition", "withholding")


def keys_changed_at_upgrade(stored_index: StoredIndex, rulebook: Rulebook) -> list[str]:
    """List the keys that differ in an index's first run under a new release, and none later."""
    if not changed_engine(stored_index):
        return []
    keys = _differing(stored_index.metadata.rulebook, rulebook.document, ())
    return [".".join(path) for path in keys if path[0] not in _REFERENCE_DATA]


def notes_of_upgrade(stored_index: StoredIndex, rulebook: Rulebook) -> list[str]:
    """Tell of new rules even if no published day would differ, since a coming one may."""
    keys = keys_changed_at_upgrade(stored_index, rulebook)
    note = (
        f"{rulebook.id} has other rules than before the upgrade: {', '.join(keys)}. For what "
        "changes in the built-in indices, and how to keep the old rules, see "
        "docs/upgrading.md."
    )
    return [note] if keys else []


def _differing(old: Any, new: Any, path: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differing(old.get(key), new.get(key), (*path, str(key)))
    elif old != new:
        yield path
