"""Which indices an index is calculated from, and the order in which to take them."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from index_pipeline.common.errors import RulebookError
from index_pipeline.engine.other_index import read_by
from index_pipeline.pipeline.requested_indices import RequestedIndex, requested_indices
from index_pipeline.rulebooks import loader
from index_pipeline.rulebooks.derived import index_and_variant
from index_pipeline.rulebooks.index_columns import indices_read
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.manifests import Commit
from index_pipeline.store.stored_index import StoredIndex


def with_parents(
    data: Path, commit: Commit | None, all_requested: Sequence[RequestedIndex]
) -> list[RequestedIndex]:
    """Add the parents that were not asked for, and put each index after its parents.

    A name under `of` is an index's if one of that id is requested, stored, in the data folder,
    built in, or beside the rulebook's file. Any other is a name in `series`. An index under
    `member_of` is a parent too, unless only its members are read and it reads this one back.
    """
    family = _Family(data, commit, {each.id: each for each in all_requested})
    for requested in all_requested:
        family.place(requested, ())
    return list(family.placed.values())


def with_descendants(
    data: Path, commit: Commit, all_requested: Sequence[RequestedIndex]
) -> list[RequestedIndex]:
    """Add the stored indices that are calculated from these, and put each after its parents."""
    wanted = {each.id: each for each in all_requested}
    parents = {each: StoredIndex(commit, each).metadata.parent_commits for each in commit.indices}
    while children := [
        index_id
        for index_id, own in parents.items()
        if index_id not in wanted and not wanted.keys().isdisjoint(own)
    ]:
        for child in requested_indices(data, commit, children):
            wanted[child.id] = replace(child, implied=True)
    family = with_parents(data, commit, list(wanted.values()))
    return [each for each in family if each.id in wanted]


def by_generation(family: Sequence[RequestedIndex]) -> list[RequestedIndex]:
    """Reorder what `with_parents` gave: those without parents, then their children, and so on."""
    generation: dict[str, int] = {}
    for each in family:
        generation[each.id] = max((generation[parent] + 1 for parent in each.parents), default=0)
    return sorted(family, key=lambda each: generation[each.id])


def unrelated(family: Sequence[RequestedIndex]) -> list[RequestedIndex]:
    """List those of what `with_parents` gave that read no other index, and that none reads."""
    links = {each.id: {*each.parents, *(other.id for other in each.others)} for each in family}
    read = set().union(*links.values())
    return [each for each in family if not links[each.id] and each.id not in read]


class _Family:
    """Lines indices up, parents first."""

    def __init__(
        self, data: Path, commit: Commit | None, requested: dict[str, RequestedIndex]
    ) -> None:
        self._data, self._commit, self._requested = data, commit, requested
        self.placed: dict[str, RequestedIndex] = {}

    def place(self, requested: RequestedIndex, children: tuple[str, ...]) -> None:
        """Line up an index's parents, and then the index. `children` are waiting for it."""
        if requested.id in self.placed:
            return
        parents = list(filter(None, (self._find(each, requested) for each in _named(requested))))
        others = self._read_by(requested)
        parents += [
            other
            for index_id, reads_picks in _read(requested).items()
            if (other := others.get(index_id)) and _is_basket(other)
            if reads_picks or not _reads(other, requested, others)
        ]
        line = (*children, requested.id)
        circle = [parent.id for parent in parents if parent.id in line]
        if circle:
            through = " of ".join([*line[line.index(circle[0]) :], circle[0]])
            error = RulebookError(f"of: an index cannot be calculated from itself ({through}).")
            if not _named(requested):
                error = RulebookError(f"member_of: `pending` cannot go in a circle ({through}).")
            self.placed[requested.id] = replace(requested, rulebook=error)
            return
        for parent in parents:
            self.place(parent, line)
        parent_ids = tuple(each.id for each in parents)
        self.placed[requested.id] = replace(
            requested, parents=parent_ids, others=tuple(others.values())
        )

    def _read_by(self, requested: RequestedIndex) -> dict[str, RequestedIndex]:
        """Find the indices that one reads by `member_of`, and those that they read in turn."""
        found: dict[str, RequestedIndex] = {}
        waiting = [requested]
        while waiting:
            reader = waiting.pop()
            for index_id in sorted(_read(reader).keys() - found.keys()):
                other = requested if index_id == requested.id else self._find(index_id, reader)
                if other:
                    found[index_id] = other
                    waiting.append(other)
        # Indices that read each other begin together, whichever of them `--start` was given for.
        return {
            index_id: replace(other, implied=other.implied and requested.implied)
            if _reads(other, requested, found)
            else other
            for index_id, other in found.items()
        }

    def _find(self, index_id: str, child: RequestedIndex) -> RequestedIndex | None:
        if index_id in self._requested:
            return self._requested[index_id]
        known = [*loader.available(self._data), *(self._commit.indices if self._commit else ())]
        beside = loader.rulebooks_in(child.file.parent) if child.file else {}
        wanted = index_id if index_id in known else beside.get(index_id)
        if not wanted:
            return None
        try:
            [parent] = requested_indices(self._data, self._commit, [wanted])
        except RulebookError as error:
            parent = RequestedIndex(index_id, error)
        return replace(parent, implied=True)


def _named(requested: RequestedIndex) -> Collection[str]:
    """The ids in those names under `of` that are like index.variant."""
    if not isinstance(requested.rulebook, Rulebook):
        return ()
    names = map(index_and_variant, requested.rulebook.latest_rules.of)
    return dict.fromkeys(index_id for index_id, _ in filter(None, names))


def _is_basket(requested: RequestedIndex) -> bool:
    """One whose rulebook cannot be loaded counts too, so that its error is told."""
    return not isinstance(requested.rulebook, Rulebook) or not requested.rulebook.is_derived


def _read(requested: RequestedIndex) -> dict[str, bool]:
    return indices_read(requested.rulebook) if isinstance(requested.rulebook, Rulebook) else {}


def _reads(reader: RequestedIndex, other: RequestedIndex, known: dict[str, RequestedIndex]) -> bool:
    rulebooks = {i: e.rulebook for i, e in known.items() if isinstance(e.rulebook, Rulebook)}
    return other.id in read_by(reader.id, rulebooks.get)
