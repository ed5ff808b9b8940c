"""The stored indices whose members one index reads by `member_of`."""

from typing import TYPE_CHECKING

from index_pipeline.engine.other_index import KnownIndex, read_by
from index_pipeline.engine.start import Start
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.manifests import index_section

if TYPE_CHECKING:
    from index_pipeline.store.stored_index import StoredIndex


def as_known(stored_index: "StoredIndex", rulebook: Rulebook | None = None) -> KnownIndex:
    """Describe a stored index. Any later day goes by `rulebook`, or else by its stored one."""
    start = Start(stored_index.first_day, stored_index.metadata.chosen_start)
    version = str(stored_index.commit.pointer_to(index_section(stored_index.id)))
    return KnownIndex(rulebook or stored_index.rulebook, start, stored_index, version=version)


def known_to_stored(stored_index: "StoredIndex") -> dict[str, KnownIndex]:
    """Find those of a stored index, in its commit."""
    found = {stored_index.id: stored_index}

    def rulebook_of(index_id: str) -> Rulebook | None:
        if other := found.get(index_id) or stored_index.find(stored_index.commit, index_id):
            found[index_id] = other
        return other.rulebook if other else None

    read = read_by(stored_index.id, rulebook_of)
    return {index_id: as_known(found[index_id]) for index_id in read if index_id in found}
