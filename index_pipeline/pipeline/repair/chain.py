"""Mends `HEAD.json` and the manifests."""

import json
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from index_pipeline.common.errors import DamagedStore, StoreError
from index_pipeline.pipeline.repair.lost_manifest import manifest_from_folder
from index_pipeline.pipeline.repair.mender import Mender, Outcome, sha256_of
from index_pipeline.store.manifests import MANIFEST_COPY, STANDS_IN_FOR, Commit, Pointer
from index_pipeline.store.store import HEAD, Store, head_content, manifest_name

_KEYS = {"number", "time", "action", "parent", "folder", "sections"}


class _Manifest(NamedTuple):
    """A file that reads as a manifest, whether or not it is the right one."""

    name: str
    content: bytes
    document: dict[str, Any]

    def answers_to(self, sha256: str | None) -> bool:
        """Whether it has this hash or stands in for it. Any will do if none is known."""
        return not sha256 or sha256 in (sha256_of(self.content), self.document.get(STANDS_IN_FOR))


def mend_chain(store: Store, mender: Mender) -> list[Commit]:
    """Lead `HEAD.json` to the latest commit that can be read. Gives all such, oldest first."""
    try:
        head = store.head_pointer()
    except DamagedStore:
        head = None
    found: dict[int, list[_Manifest]] = defaultdict(list)
    listed = sorted(store.root.glob("commits/*/*.json"))
    for path in [*listed, *sorted(store.root.glob(f"parts/*/*/{MANIFEST_COPY}"))]:
        if manifest := _read(store.root, path):
            found[manifest.document["number"]].append(manifest)
    if not (found or listed or head):
        raise StoreError(f"{store.root} has no commits, so there is nothing to repair it from.")
    at_head = _number_of(head.name) if head else 0
    last = max([at_head, *found, *(_number_of(path.name) for path in listed)])
    if head and last == at_head + 1 and _was_being_made(store.root, last):
        last = at_head
    newest = [each.content for each in found[last]]
    is_sure = len(newest) > len(set(newest))  # a manifest and its copy outvote HEAD.json
    hashes = {at_head: head.sha256} if head and not (is_sure and last == at_head) else {}

    gaps = _restore_manifests(mender, found, hashes, last)
    if len(gaps) == 1:
        _stand_in(mender, found, hashes, gaps[0])
    history = _readable(store.root, hashes, last)
    if not history:
        raise StoreError(f"No commit of {store.root} can be read. Restore it from a backup.")
    latest = history[-1]
    for number in range(latest.number + 1, last + 1):
        _withdraw(mender, number, found[number], latest.number)
    if head != latest.pointer:
        detail = f"leads to commit {latest.number}, the latest whole one"
        mender.put(HEAD, head_content(latest.pointer), Outcome.REBUILT, detail)
    return history


def _read(root: Path, path: Path) -> _Manifest | None:
    with suppress(OSError, ValueError):
        content = path.read_bytes()
        document = json.loads(content)
        if isinstance(document, dict) and document.keys() >= _KEYS:
            return _Manifest(path.relative_to(root).as_posix(), content, document)
    return None


def _number_of(name: str) -> int:
    stem = Path(name).stem
    return int(stem) if stem.isdecimal() else 0


def _was_being_made(root: Path, number: int) -> bool:
    """Whether a killed run left this manifest ahead of HEAD, for the next run to remove."""
    return any(note.read_text() == str(number) for note in root.glob("drafts/*.commit"))


def _restore_manifests(
    mender: Mender, found: dict[int, list[_Manifest]], hashes: dict[int, str], last: int
) -> list[int]:
    """Go down the chain, and fill in `hashes`. Gives the numbers that have no whole manifest."""
    gaps = []
    for number in range(last, 0, -1):
        name = manifest_name(number)
        whole = [each for each in found[number] if each.answers_to(hashes.get(number))]
        if not whole:
            gaps.append(number)
            mender.set_aside(name)
            mender.note(name, Outcome.LOST, "it has no whole copy; restore it from a backup")
            continue
        content, document = whole[0].content, whole[0].document
        hashes.setdefault(number, sha256_of(content))
        there = {each.name for each in whole if each.content == content}
        for twin in filter(None, (name, document.get("copy"))):
            if twin not in there:
                mender.put(twin, content, Outcome.RESTORED, f"from {whole[0].name}")
        for pointer in filter(None, (document["parent"], document.get("base"))):
            hashes[_number_of(pointer[0])] = pointer[1]
    return gaps


def _stand_in(
    mender: Mender, found: dict[int, list[_Manifest]], hashes: dict[int, str], number: int
) -> None:
    """Write a manifest anew, if just one folder of files belongs to no other commit."""
    root, name = mender.root, manifest_name(number)
    others = [each[0].document for other, each in sorted(found.items()) if each and other != number]
    named = {document["folder"] for document in others}
    named |= {f"parts/{lock.stem.replace('_', '/')}" for lock in root.glob("drafts/*.lock")}
    folders = {path.relative_to(root).as_posix() for path in root.glob("parts/*/*")} - named
    parent = Pointer(manifest_name(number - 1), hashes[number - 1]) if number > 1 else None
    if len(folders) == 1 and (made := manifest_from_folder(root, folders.pop(), parent, others)):
        detail = "from the files of its commit; who made that, when exactly and why is lost"
        mender.stand_in_for_json(name, hashes.get(number, ""), {"number": number} | made, detail)
        hashes.setdefault(number, mender.stand_ins[name])


def _readable(root: Path, hashes: dict[int, str], last: int) -> list[Commit]:
    """Open the commits that have a manifest, and all of its bases."""
    commits = []
    for number in sorted(hashes.keys() & range(1, last + 1)):
        with suppress(StoreError):
            commit = Commit.load(root, Pointer(manifest_name(number), hashes[number]))
            commit.pointer_to("")  # no section has this name, so every base is opened
            commits.append(commit)
    return commits


def _withdraw(mender: Mender, number: int, manifests: list[_Manifest], latest: int) -> None:
    """Make room for the next commit of this number. The files of the old one stay."""
    for name in {manifest_name(number), *(each.name for each in manifests)}:
        mender.set_aside(name)
    detail = (
        f"the store is back at commit {latest}; do again what came after it, and compare the "
        "levels with those that went out"
    )
    mender.note(manifest_name(number), Outcome.LOST, detail)
