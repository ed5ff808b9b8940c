"""The register: the files that a store has issued, and the journal of what was done with them.

An item is a day's version, as `2024-03-04/v1`, or a notice, as `notices/launch_….csv`. It lies
under the store's `files/<index>/`, and never changes.
"""

import datetime as dt
import errno
import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Any

from filelock import FileLock

from index_pipeline.common import atomic_files
from index_pipeline.common.errors import DamagedStore, StoreError
from index_pipeline.store.store import Store, current_user
from index_pipeline.store.stored_index import StoredIndex

MANIFEST = "manifest.json"
NOTICES = "notices"
JOURNAL = "register.jsonl"
_VERSION = re.compile(r"(\d{4}-\d\d-\d\d)/v(\d+)")
_RECENT_DAYS = 45
_STAMP = "%Y%m%dT%H%M%S_%fZ"

# A line of a journal. Each has `time`, `user` and `action`.
Entry = dict[str, Any]


class Action(StrEnum):
    """What a line of a journal records."""

    ISSUE = "issue"
    APPROVE = "approve"
    DELIVER = "deliver"
    FAIL = "delivery_failed"
    SET_UP = "delivery_settings"


class ReadOnlyStore(StoreError):
    """Nothing can be issued, since the store cannot be written."""


def files_folder(store: Store) -> Path:
    """Give the store's own folder of issued files, which has a subfolder for each index."""
    return store.root / "files"


def sha256(data: bytes) -> str:
    """Hash some bytes."""
    return hashlib.sha256(data).hexdigest()


def stamp(moment: dt.datetime) -> str:
    """Write a moment for a file's name, so that names sort by time."""
    return moment.astimezone(dt.UTC).strftime(_STAMP)


def day_of(item: str) -> dt.date | None:
    """Give a version's day; None for a notice."""
    match = _VERSION.fullmatch(item)
    return dt.date.fromisoformat(match[1]) if match else None


def number_of(version: str | None) -> int:
    """Give a version's number; 0 for none."""
    return int(version.rpartition("/v")[2]) if version else 0


def versions_in(folder: Path, day: dt.date) -> list[str]:
    """List a day's versions in an index's folder of files, oldest first."""
    try:
        names = [f"{day}/{path.name}" for path in (folder / str(day)).iterdir()]
    except (FileNotFoundError, NotADirectoryError):
        return []
    return sorted(filter(_VERSION.fullmatch, names), key=number_of)


def read_manifest(version: Path) -> dict[str, Any]:
    """Read a version's manifest. A lost or damaged one reads as empty: `verify` reports it."""
    try:
        manifest = json.loads((version / MANIFEST).read_bytes())
    except (OSError, ValueError):
        return {}
    return manifest if isinstance(manifest, dict) else {}


def digest_of(content: Mapping[str, bytes]) -> str:
    """Hash an item. A version's manifest has the hashes of its other files."""
    return sha256(content[MANIFEST] if MANIFEST in content else next(iter(content.values())))


def write_item(
    folder: Path, item: str, content: Mapping[str, bytes], is_copy: bool = False
) -> None:
    """Write an item under an index's folder, whole or not at all. Its lock must be held.

    A copy can be made again from the store, and so does not wait for the disk.
    """
    aside, target = folder / ".writing", folder / item
    shutil.rmtree(aside, ignore_errors=True)
    aside.mkdir()
    for name, data in content.items():
        (aside / name).write_bytes(data)
    if not is_copy:
        atomic_files.sync_all([aside / name for name in content])
    target.parent.mkdir(exist_ok=True)
    if day_of(item):
        atomic_files.move(aside, target)
    else:
        atomic_files.move(aside / target.name, target)
        aside.rmdir()


def lock_of(folder: Path) -> FileLock:
    """Give the lock of a folder of files, which is made if it is not there."""
    folder.mkdir(parents=True, exist_ok=True)
    return FileLock(folder / ".lock")


def entry_in(line: bytes) -> Entry | None:
    """Read a line of a journal; None if it is damaged."""
    try:
        entry = json.loads(line)
    except ValueError:
        return None
    return entry if isinstance(entry, dict) and {"time", "user", "action"} <= entry.keys() else None


class Journal:
    """A file of JSON lines that only grows."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._path = folder, folder / JOURNAL
        self._last_read: tuple[object, bytes] = None, b""  # with the file's stamp

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Wait until nobody else writes in the folder. Raises ReadOnlyStore if nobody can."""
        try:
            held = lock_of(self.folder).acquire()
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
                raise
            raise ReadOnlyStore(f"{self.folder} cannot be written: {error.strerror}.") from None
        with held:
            yield

    def record(self, action: Action, **details: Any) -> str:
        """Add a line, and give its time. The lock must be held."""
        now = dt.datetime.now(dt.UTC).isoformat()
        line = json.dumps({"time": now, "user": current_user(), "action": action, **details})
        with self._path.open("a+b") as file:
            if file.tell():
                file.seek(-1, os.SEEK_END)
                if file.read(1) != b"\n":  # a crash has cut the last line short
                    file.truncate(self.content().rfind(b"\n") + 1)
            file.write(f"{line}\n".encode())
        atomic_files.sync(self._path)
        return now

    def content(self) -> bytes:
        """Read the file as it is."""
        try:
            status = self._path.stat()
            stamp = status.st_ino, status.st_size, status.st_mtime_ns
            if stamp != self._last_read[0]:
                self._last_read = stamp, self._path.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return b""
        return self._last_read[1]

    def entries(self, action: Action | None = None) -> list[Entry]:
        """Read the lines, or those of one action, oldest first."""
        entries = list(map(entry_in, self.lines()))
        if None in entries:
            raise DamagedStore(f"{self._path}, line {entries.index(None) + 1} is damaged")
        return [entry for entry in entries if entry and action in (None, entry["action"])]

    def lines(self) -> list[bytes]:
        """Read the lines that were written to their end."""
        return self.content().split(b"\n")[:-1]

    def faults(self) -> list[str]:
        """Name the first damaged line, if there is one."""
        try:
            self.entries()
        except DamagedStore as error:
            return [f"{error.args[0]}."]
        return []


class Register(Journal):
    """What one index has issued."""

    def __init__(self, store: Store, index_id: str) -> None:
        super().__init__(files_folder(store) / index_id)
        self.store, self.index_id = store, index_id

    def newest(self, day: dt.date) -> str | None:
        """Find a day's highest version, if it has any."""
        return next(reversed(versions_in(self.folder, day)), None)

    def highest_number(self, day: dt.date) -> int:
        """Find the last number that a day has used, even if that version's folder is lost."""
        mentions = self.content().split(f'"item": "{day}/v'.encode())[1:]
        recorded = (rest.partition(b'"')[0] for rest in mentions if b"\n" in rest)
        return max([number_of(self.newest(day)), *map(int, recorded)])

    def mentions(self, item: str) -> bool:
        """Tell whether the journal has a line for an item."""
        return f'"item": "{item}"'.encode() in self.content()

    def head_at_last_version(self) -> int:
        """Give the store's latest commit when a version was last issued; 0 if none was."""
        return max(map(int, re.findall(rb'"head": (\d+)', self.content())), default=0)

    def days(self) -> list[dt.date]:
        """List the days that have a folder."""
        return sorted(dt.date.fromisoformat(path.name) for path in self.folder.glob("????-??-??"))

    def whole_versions(self) -> dict[dt.date, Entry]:
        """By day, the line of its highest version, if that lacks no file. This opens no folder."""
        newest = {day_of(entry["item"]): entry for entry in self.entries(Action.ISSUE)}
        return {
            day: newest[day]
            for day in self.days()
            if day in newest and newest[day].get("withheld") == []
        }

    def notices(self) -> list[str]:
        """List the notices, oldest first."""
        names = (f"{NOTICES}/{path.name}" for path in (self.folder / NOTICES).glob("*_*Z.csv"))
        return sorted(names, key=lambda name: name.partition("_")[2])

    def current(self) -> list[str]:
        """List what clients should have: the notices, and each day's highest version."""
        days, stored_index = self.days(), StoredIndex.find(self.store.head(), self.index_id)
        if stored_index and "restatements" in stored_index.section.tables:  # which may remove a day
            days = sorted(set(days) & set(stored_index.table("levels")["date"].to_pylist()))
        # The journal answers for old days. Recent ones are looked up in their folders, since a
        # crash can leave a version without its line.
        whole = {day: entry["item"] for day, entry in self.whole_versions().items()}
        newest = [whole.get(day) or self.newest(day) for day in days[:-_RECENT_DAYS]]
        newest += map(self.newest, days[-_RECENT_DAYS:])
        return [*self.notices(), *filter(None, newest)]

    def add(self, item: str, content: Mapping[str, bytes], **details: Any) -> None:
        """Issue an item, with some details for the journal. The lock must be held."""
        if not (self.folder / item).exists():
            write_item(self.folder, item, content)
        self.record(Action.ISSUE, item=item, sha256=digest_of(content), **details)

    def digest(self, item: str) -> str:
        """Hash an item as `digest_of` does, without reading all its files."""
        path = self.folder / item
        return sha256(self._bytes(path / MANIFEST if day_of(item) else path))

    def read(self, item: str) -> dict[str, bytes]:
        """Read an item's files by name, the manifest last. Raises StoreError if one is damaged."""
        content = self._files(item)
        journal, line = self.content(), f'"item": "{item}", "sha256": "'.encode()
        place = journal.find(line)  # an earlier release's items have no line
        if place >= 0 and not journal.startswith(digest_of(content).encode(), place + len(line)):
            raise DamagedStore(f"{self.folder / item} has been changed since it was issued")
        return content

    def _files(self, item: str) -> dict[str, bytes]:
        path = self.folder / item
        if not day_of(item):
            return {path.name: self._bytes(path)}
        hashes = read_manifest(path).get("sha256")
        if not isinstance(hashes, dict):
            raise DamagedStore(f"{path / MANIFEST} is missing or damaged")
        content = {name: self._bytes(path / name) for name in [*hashes, MANIFEST]}
        for name, expected in hashes.items():
            if sha256(content[name]) != expected:
                raise DamagedStore(f"{path / name} has been changed")
        return content

    def _bytes(self, path: Path) -> bytes:
        try:
            return path.read_bytes()
        except FileNotFoundError:
            raise DamagedStore(f"{path} is missing") from None

    def issued_by(self, moment: dt.datetime) -> set[str]:
        """Find the items that had been issued at a moment.

        An earlier release kept no journal, so its items count from the commit behind them.
        """
        times = {
            entry["item"]: dt.datetime.fromisoformat(entry["time"])
            for entry in self.entries(Action.ISSUE)
        }
        for notice in set(self.notices()) - times.keys():
            written = notice.partition("_")[2].removesuffix(".csv")
            times[notice] = dt.datetime.strptime(written, _STAMP).replace(tzinfo=dt.UTC)
        for version in self._all_versions() - times.keys():
            if commit := read_manifest(self.folder / version).get("commit"):
                times[version] = self.store.numbered(commit).time
        return {item for item, time in times.items() if time <= moment}

    def _all_versions(self) -> set[str]:
        return {version for day in self.days() for version in versions_in(self.folder, day)}

    def faults(self) -> list[str]:
        """Name each issued file that is lost, or is no longer as it was issued."""
        if faults := super().faults():
            return faults
        recorded = {entry["item"] for entry in self.entries(Action.ISSUE)}
        for item in sorted(recorded | self._all_versions()):
            try:
                self.read(item)
            except DamagedStore as error:
                faults.append(f"{error.args[0]}.")
        # An earlier release's manifests have no `follows`. A crash can cost one version its line.
        unrecorded = (self.folder / item for item in self._all_versions() - recorded)
        if sum("follows" in read_manifest(each) for each in unrecorded) > bool(recorded):
            faults.append(f"{self._path} is missing, or has lost lines.")
        return faults


def registers_of(store: Store) -> list[Register]:
    """Open the register of each index that has issued anything."""
    folders = sorted(path for path in files_folder(store).glob("*") if path.is_dir())
    return [Register(store, folder.name) for folder in folders]


def journals_of(store: Store) -> list[Journal]:
    """Open the store's own journal, which has the settings of delivery, and each index's."""
    return [Journal(files_folder(store)), *registers_of(store)]
