"""A store: HEAD names the latest manifest, and each manifest names its parent and its sections.

A commit writes new files, syncs them, and swaps HEAD under a lock. Readers take no lock.
"""

import datetime as dt
import getpass
import hashlib
import json
import os
import shutil
import uuid
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from index_pipeline import __version__
from index_pipeline.common import atomic_files
from index_pipeline.common.errors import DamagedStore, StoreError
from index_pipeline.store.manifests import MANIFEST_COPY, CodeVersion, Commit, Pointer, Section

if TYPE_CHECKING:
    from filelock import BaseFileLock

    from index_pipeline.store.draft import Draft

FORMAT = 3
HEAD = "HEAD.json"


class Store:
    """A store's folder: reads its commits, and makes new ones."""

    def __init__(self, root: str | os.PathLike[str]) -> None:
        self.root = Path(root).expanduser().absolute()
        self._last_head: Commit | None = None

    def head(self) -> Commit | None:
        """The latest commit; None in a store that has none yet."""
        pointer, known = self.head_pointer(), self._last_head
        if pointer and (not known or known.pointer != pointer):
            known = self._last_head = Commit.load(self.root, pointer)
        return known if pointer else None

    def head_pointer(self) -> Pointer | None:
        """Read which manifest is the latest, and refuse a format that is too new."""
        path = self.root / HEAD
        try:
            head = json.loads(atomic_files.read(path))
            version = int(head["format"])
            if version > FORMAT:
                raise StoreError(
                    f"{self.root} has store format {version}, and index-pipeline {__version__} "
                    f"reads formats up to {FORMAT}. Upgrade index-pipeline."
                )
            return Pointer(*head["commit"])
        except FileNotFoundError:
            # A crash can leave one manifest ahead of HEAD, but never two.
            first = self.root / manifest_name(1)
            has_later = any(each != first for each in self.root.glob("commits/*/*.json"))
            if has_later and not path.exists():
                raise DamagedStore(f"{path} is missing") from None
            return None
        except (ValueError, KeyError, TypeError):
            raise DamagedStore(f"{path} cannot be read") from None

    def latest(self) -> Commit:
        """Get the latest commit, or raise StoreError if there is none."""
        if commit := self.head():
            return commit
        raise StoreError(f"{self.root} holds no store. `index-pipeline run` or `demo` makes one.")

    def history(self) -> Iterator[Commit]:
        """From the latest commit back to the first, each checked against its child's hash."""
        commit = Commit.load(self.root, self.latest().pointer)
        while True:
            yield commit
            if not commit.manifest["parent"]:
                return
            parent = Pointer(*commit.manifest["parent"])
            commit = Commit.load(self.root, parent)

    def as_of(self, moment: dt.datetime) -> Commit | None:
        """Find the commit that was the latest at a moment, if there was one."""
        numbers = range(1, self.latest().number + 1)
        number = bisect_right(numbers, moment, key=lambda n: self.numbered(n).time)
        return self.numbered(number) if number else None

    def numbered(self, number: int) -> Commit:
        """Open a commit by its number."""
        name = manifest_name(number)
        try:
            return Commit.load(self.root, Pointer(name, atomic_files.digest(self.root / name)))
        except FileNotFoundError:
            raise DamagedStore(f"{self.root / name} is missing") from None

    def lock(self, name: str) -> AbstractContextManager[object]:
        """Get a named lock. Entering waits for it; the system frees it if its holder dies."""
        return self._lock(self.root / "locks" / f"{name}.lock")

    def lock_if_free(self, name: str) -> AbstractContextManager[object] | None:
        """Take a named lock at once, until the result is exited. None if another has it."""
        from filelock import Timeout

        try:
            return self._lock(self.root / "locks" / f"{name}.lock").acquire(blocking=False)
        except Timeout:
            return None

    def _lock(self, path: Path) -> "BaseFileLock":
        from filelock import FileLock

        path.parent.mkdir(parents=True, exist_ok=True)
        return FileLock(path)

    @contextmanager
    def draft(self) -> Iterator["Draft"]:
        """Files for one commit. Unless that commit is made, they are removed."""
        from index_pipeline.store.draft import Draft

        self.head()  # refuse a newer format before touching anything
        name = f"{dt.datetime.now(dt.UTC):%Y-%m}_{uuid.uuid4().hex[:20]}"
        held = self._lock(self.root / "drafts" / f"{name}.lock")
        with self.lock("commit"):
            self._sweep()
            held.acquire()
        try:
            yield Draft(self.root, _folder_of(name))
        finally:
            with self.lock("commit"):
                held.release()
                self._discard(name)

    def _sweep(self) -> None:
        """Remove what killed runs left: drafts whose lock nobody holds."""
        from filelock import Timeout

        for name in {path.stem for path in (self.root / "drafts").iterdir()}:
            with suppress(Timeout):
                abandoned = self._lock(self.root / "drafts" / f"{name}.lock")
                abandoned.acquire(blocking=False)
                abandoned.release()
                self._discard(name)

    def _discard(self, name: str) -> None:
        note = self.root / "drafts" / f"{name}.commit"
        text = note.read_text(errors="replace") if note.exists() else "0"
        number = int(text) if text.isdecimal() else None
        head = self.head()
        made = number and head and number <= head.number
        is_in_use = made and self.numbered(number or 0).manifest["folder"] == _folder_of(name)
        if number is not None and not is_in_use:  # a damaged note leaves it open, so the files stay
            shutil.rmtree(self.root / _folder_of(name), ignore_errors=True)
            if number and not made:
                (self.root / manifest_name(number)).unlink(missing_ok=True)
        # In this order: a lock file without its note would look like a draft that never committed.
        try:
            note.with_suffix(".lock").unlink(missing_ok=True)
        except PermissionError:  # on Windows, while some program has it open
            return  # the next run sweeps it up
        atomic_files.sync(note.parent)
        note.unlink(missing_ok=True)

    def commit(
        self, draft: "Draft", action: str, sections: Mapping[str, Section | None], **details: Any
    ) -> Commit:
        """Replace these sections, or remove those given as None. Their locks must be held."""
        pointers = draft.seal({name: section for name, section in sections.items() if section})
        with self.lock("commit"):
            parent = self.head()
            number = parent.number + 1 if parent else 1
            if (self.root / manifest_name(number + 1)).exists():
                raise DamagedStore(f"{self.root / HEAD} is older than the commits beside it")
            changes = {name: pointers.get(name) for name in sections}
            now = dt.datetime.now(dt.UTC)
            manifest = {
                "number": number,
                # History is searched by time, so a clock that is set back must not reorder it.
                "time": (max(now, parent.time) if parent else now).isoformat(),
                "user": current_user(),
                "action": action,
                **details,
                "code": code_version(),
                "parent": parent.pointer if parent else None,
                "folder": draft.name,
                "copy": f"{draft.name}/{MANIFEST_COPY}",
                **(parent.listing_after(changes) if parent else {"sections": pointers}),
            }
            content = json.dumps(manifest, indent=1, default=dt.date.isoformat).encode()
            pointer = Pointer(manifest_name(number), hashlib.sha256(content).hexdigest())
            note = f"drafts/{'_'.join(draft.name.split('/')[1:])}.commit"
            atomic_files.replace(self.root / note, str(number).encode(), draft.folder)
            atomic_files.replace(self.root / pointer.name, content, draft.folder)
            atomic_files.sync(self.root / "commits")
            atomic_files.replace(draft.folder / MANIFEST_COPY, content, draft.folder)
            atomic_files.replace(self.root / HEAD, head_content(pointer), draft.folder)
        return Commit(self.root, pointer, json.loads(content))


def head_content(pointer: Pointer) -> bytes:
    """Write the HEAD that leads to a manifest."""
    return json.dumps({"format": FORMAT, "commit": pointer}).encode()


def manifest_name(number: int) -> str:
    """Give a manifest's path from the store's folder."""
    return f"commits/{number // 1000:04}/{number:07}.json"


def _folder_of(draft: str) -> str:
    return f"parts/{draft.replace('_', '/')}"


def current_user() -> str:
    """Name the user for the audit trail."""
    try:
        return os.environ.get("INDEX_PIPELINE_USER") or getpass.getuser()
    except (KeyError, OSError, ImportError):  # a container's or a service's user may have no name
        return f"uid {os.getuid()}" if hasattr(os, "getuid") else "unknown"


def signature(reason: str) -> dict[str, str]:
    """Say when, by whom and why, for a row of the audit trail."""
    return {"time": dt.datetime.now(dt.UTC).isoformat(), "user": current_user(), "reason": reason}


@cache
def code_version() -> CodeVersion:
    """The release, and a hash that also tells apart two states of one checkout."""
    package = Path(__file__).parents[1]
    source = hashlib.sha256()
    files = [*package.rglob("*.py"), *package.rglob("*.sql")]
    for path in sorted(files) + sorted(package.parent.glob("dbt_like_sql/*/*.sql")):
        source.update(path.read_bytes())
    return {"version": __version__, "source_sha256": source.hexdigest()}
