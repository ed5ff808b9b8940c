"""Holds the files of a store against the hashes that its commits record."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from index_pipeline.common import atomic_files
from index_pipeline.common.errors import StoreError
from index_pipeline.store.manifests import Commit, Pointer, Section


class RecordedHashes:
    """Judges files by their first hashes, and by what repairs have recorded of them since."""

    def __init__(self, root: Path, history: Iterable[Commit]) -> None:
        self._root = root
        self.stand_ins: dict[str, str] = {}  # by name, the hash of the file that is there instead
        self.lost: set[str] = set()
        for commit in history:
            self.stand_ins |= commit.manifest.get("stand_ins", {})
            self.lost.update(commit.manifest.get("lost", ()))

    def fault(self, name: str, sha256: str) -> str | None:
        """Say what is wrong with a file, if anything."""
        path = self._root / name
        if not path.is_file():
            return "is missing"
        is_whole = atomic_files.digest(path) in (sha256, self.stand_ins.get(name))
        return None if is_whole else "has been changed"


class Survey(NamedTuple):
    """The outcome of checking every file."""

    files: int
    faults: list[str]
    written_off: list[str]  # `repair` has recorded their loss, and the latest commit needs none


def survey(history: Sequence[Commit]) -> Survey:
    """Check every file of every commit. `history` is the store's, oldest first."""
    head = history[-1]
    hashes = RecordedHashes(head.root, history)
    files = {file for commit in history for file in commit.manifest_files}
    listed = (pointer for commit in history for pointer in commit.manifest["sections"].values())
    files.update(files_of(head.root, {Pointer(*pointer) for pointer in listed if pointer}))
    damaged = {file.name: fault for file in sorted(files) if (fault := hashes.fault(*file))}
    excused = hashes.lost & damaged.keys()
    if excused:
        excused -= {file.name for file in files_of(head.root, head.sections.values())}
    told = {name: f"{head.root / name} {fault}." for name, fault in damaged.items()}
    faults = [text for name, text in told.items() if name not in excused]
    return Survey(len(files), faults, [told[name] for name in sorted(excused)])


def files_of(root: Path, sections: Iterable[Pointer]) -> Iterator[Pointer]:
    """List some sections, and the parts of those that can be read."""
    for pointer in sections:
        yield pointer
        with suppress(StoreError):
            for parts in Section.load(root, pointer).tables.values():
                yield from (Pointer(part.name, part.sha256) for part in parts)
