"""`repair`'s work on issued files: each is issued again as it was, and held against its hash."""

import datetime as dt
import json
from contextlib import suppress
from pathlib import Path

from index_pipeline.common.errors import PipelineError, StoreError
from index_pipeline.pipeline.repair.mender import Mender, Outcome
from index_pipeline.publish.approval.approvals import Approvals
from index_pipeline.publish.daily_files import Issuer
from index_pipeline.publish.notices import due_notices
from index_pipeline.publish.register import (
    JOURNAL,
    MANIFEST,
    Action,
    Entry,
    Journal,
    Register,
    day_of,
    entry_in,
    journals_of,
    number_of,
    read_manifest,
    registers_of,
    sha256,
    versions_in,
)
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex

_WITHOUT_LINES = "A backup has that. Without it, items await approval and are sent once more"
_WITHOUT_APPROVAL = (
    "Only a backup has it. Without it, what it signed and is not yet delivered awaits approval "
    "again, and `verify` cannot show who approved the rest"
)


class _Earlier(Register):
    """A register as it was before some items were issued."""

    def __init__(self, register: Register, journal: list[Entry], later: set[str]) -> None:
        super().__init__(register.store, register.index_id)
        self._content = "".join(f"{json.dumps(entry)}\n" for entry in journal).encode()
        self._later = later

    def content(self) -> bytes:
        return self._content

    def newest(self, day: dt.date) -> str | None:
        earlier = [item for item in versions_in(self.folder, day) if item not in self._later]
        return earlier[-1] if earlier else None


def mend_registers(store: Store, mender: Mender) -> None:
    """Restore the issued files that can be, and record the rest as lost."""
    for journal in journals_of(store):
        if not all(map(entry_in, journal.lines())):
            _leave_out_damaged_lines(journal, mender)
    are_sound = [_mend(register, mender) for register in registers_of(store)]
    for path, fault in Approvals(store).unsound_files() if all(are_sound) else ():
        mender.note(_name(path, mender), Outcome.LOST, f"{fault} {_WITHOUT_APPROVAL}")


def _leave_out_damaged_lines(journal: Journal, mender: Mender) -> None:
    """Let a journal go on. That is safe, since nothing is approved or sent for want of a line."""
    with journal.locked():
        lines = journal.lines()
        damaged = ", ".join(str(n) for n, line in enumerate(lines, 1) if not entry_in(line))
        whole = b"".join(line + b"\n" for line in lines if entry_in(line))
        detail = f"it goes on without what was damaged: line {damaged}. {_WITHOUT_LINES}"
        mender.put(_name(journal.folder / JOURNAL, mender), whole, Outcome.LOST, detail)


def _mend(register: Register, mender: Mender) -> bool:
    """Tell whether the register is sound afterwards."""
    journal, journal_name = register.entries(Action.ISSUE), _name(register.folder / JOURNAL, mender)
    listed = {entry["item"] for entry in journal}
    versions = [item for day in register.days() for item in versions_in(register.folder, day)]
    unlisted = [item for item in versions if item not in listed]
    # Only an earlier release's versions, which say nothing of what they follow, have no line.
    forgotten = [item for item in unlisted if "follows" in read_manifest(register.folder / item)]
    if forgotten and journal_name not in mender.mends:
        detail = f"it lacks the issue of {forgotten[0]}, and may lack approvals and deliveries"
        mender.note(journal_name, Outcome.LOST, f"{detail}. {_WITHOUT_LINES}")
    # In the order of issue, since a version marks what has changed from the one before.
    entries = [*({"item": item} for item in unlisted), *journal]
    is_sound = True
    for place, entry in enumerate(entries):
        try:
            register.read(entry["item"])
        except StoreError:
            later = {each["item"] for each in entries[place:]}
            with register.locked():
                is_sound &= _restore(_Earlier(register, entries[:place], later), entry, mender)
    return is_sound


def _restore(register: _Earlier, entry: Entry, mender: Mender) -> bool:
    item, made = entry["item"], {}
    with suppress(PipelineError):
        made = _issued_again(register, entry)
    if not day_of(item):
        return _put(register, item, entry["sha256"], made.get(item), mender)
    if not _put(register, f"{item}/{MANIFEST}", entry.get("sha256"), made.get(MANIFEST), mender):
        return False
    hashes = read_manifest(register.folder / item)["sha256"]
    outcomes = [_put(register, f"{item}/{n}", hashes[n], made.get(n), mender) for n in hashes]
    return all(outcomes)


def _issued_again(register: _Earlier, entry: Entry) -> dict[str, bytes]:
    """Give a version's files by name, or the notices that were due by item."""
    item, store = entry["item"], register.store
    day = day_of(item)
    if not day:
        return due_notices(register, StoredIndex.latest(store, register.index_id))
    head = entry.get("head") or read_manifest(register.folder / item).get("commit")
    stored_index = StoredIndex.find(store.numbered(head), register.index_id) if head else None
    if not stored_index:
        return {}
    issuer = Issuer(stored_index)
    issuer.register = register
    for built in issuer.build(issuer.published_among([day])):
        if version := issuer.next_version(built, above=number_of(item) - 1):
            return version.content
    return {}


def _put(
    register: Register, file: str, expected: str | None, made: bytes | None, mender: Mender
) -> bool:
    """See that a file has its hash. An earlier release recorded none of a manifest."""
    path = register.folder / file
    name = _name(path, mender)
    if expected is None:
        if "sha256" in read_manifest(path.parent):
            return True
    elif path.is_file() and sha256(path.read_bytes()) == expected:
        return True
    elif made is not None and sha256(made) == expected:
        mender.put(name, made, Outcome.RESTORED, "issued again, and has its recorded hash")
        return True
    detail = "it does not come out as it was issued; copy it back from an export or a recipient"
    mender.note(name, Outcome.LOST, detail)
    return False


def _name(path: Path, mender: Mender) -> str:
    return path.relative_to(mender.root).as_posix()
