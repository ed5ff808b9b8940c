"""The order of a repair, and its commit."""

import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from index_pipeline.common.errors import DamagedStore, DataError, PipelineError, StoreError
from index_pipeline.common.progress import Progress, silent
from index_pipeline.pipeline.load_inputs import load_afresh
from index_pipeline.pipeline.refused_load import REFUSAL_FILE, refused_load
from index_pipeline.pipeline.repair.acceptances import Acceptances
from index_pipeline.pipeline.repair.chain import mend_chain
from index_pipeline.pipeline.repair.indices import Runs
from index_pipeline.pipeline.repair.inputs import Loads
from index_pipeline.pipeline.repair.mender import Mend, Mender, Outcome
from index_pipeline.pipeline.repair.records import records_among, write_off
from index_pipeline.pipeline.repair.sections import SectionMender
from index_pipeline.pipeline.restatement_notices import notices_of_restatements
from index_pipeline.store import warehouse
from index_pipeline.store.damage import RecordedHashes, files_of
from index_pipeline.store.manifests import (
    ACCEPTANCES,
    INPUTS,
    Commit,
    index_section,
    notices_section,
)
from index_pipeline.store.store import HEAD, Store
from index_pipeline.store.stored_index import StoredIndex


@dataclass(frozen=True)
class Repair:
    """What a repair did."""

    mends: list[Mend]
    commit: Commit | None  # that records it; None if there was nothing new to record
    aside: Path | None  # where the damaged files now are, if there were any
    has_reloaded: bool  # whether the latest inputs were read anew from the data folder
    still_needed: list[str]  # the lost files that the latest commit names
    may_write_off: bool  # whether those are all records, which runs can do without


def repair_store(
    store: Store,
    data: Path | None,
    mend_issued: Callable[[Store, Mender], None],
    progress: Progress = silent,
    writes_off: bool = False,
) -> Repair:
    """Bring back what can be. `mend_issued` sees to the daily files, after the commits.

    With `writes_off`, the records of warnings and restatements that stay lost are given up.
    """
    if not any((store.root / name).exists() for name in (HEAD, "commits", "parts")):
        raise StoreError(f"{store.root} holds no store.")
    if data and not data.is_dir():
        raise PipelineError(f"There is no data folder {data}.")
    with suppress(DamagedStore):
        store.head_pointer()  # refuse a newer format before touching anything
    mender = Mender(store.root)
    with store.lock("repair"):
        with store.lock("commit"):
            history = mend_chain(store, mender)
        progress(f"Checking the files of {len(history):,} commits")
        try:
            has_reloaded = _mend_sections(store, data, mender, history, progress)
            if writes_off:
                write_off(records_among(mender.with_outcome(Outcome.LOST), store.latest()), mender)
            _mend_notes(store, mender)
            mend_issued(store, mender)
            lost = set(mender.with_outcome(Outcome.LOST))
            still_needed = sorted(lost & _names_in(store.latest())) if lost else []
            if not still_needed and warehouse.is_damaged(store):
                mender.set_aside(warehouse.NAME)
                mender.note(warehouse.NAME, Outcome.REBUILT, "from the latest commit")
        finally:
            commit = _record(store, mender, history)
    if not still_needed:
        warehouse.refresh(store)
    aside = mender.aside if mender.aside.exists() else None
    records = records_among(still_needed, store.latest()) if still_needed else {}
    may_write_off = 0 < len(records) == len(still_needed)
    mends = [*mender.mends.values()]
    return Repair(mends, commit, aside, has_reloaded, still_needed, may_write_off)


def _mend_sections(
    store: Store, data: Path | None, mender: Mender, history: list[Commit], progress: Progress
) -> bool:
    """Mend the inputs, and then what was made from them. Tells whether they were read anew."""
    sections = SectionMender(mender, history)
    with tempfile.TemporaryDirectory(prefix="index-pipeline-") as scratch:
        loads = Loads(data, Path(scratch))
        sections.mend({INPUTS: loads})
        # Later days must rest on nothing but the data folder, so that no correction is missed.
        in_doubt = {*mender.with_outcome(Outcome.LOST), *mender.with_outcome(Outcome.STAND_IN)}
        must_reload = bool(data and in_doubt & _names_in(store.latest(), INPUTS))
        try:
            if data and must_reload:
                load_afresh(data, store, _calendars(store.latest()), progress)
        except DataError as error:
            progress(f"The inputs cannot be read anew until these errors are mended:\n{error}")
            must_reload = False
        else:
            loads.stand_in_by_levels(mender, history)
    runs = Runs(data, store.latest())
    sections.mend({index_section(""): runs, notices_section(""): runs, ACCEPTANCES: Acceptances()})
    return must_reload


def _calendars(head: Commit) -> set[str]:
    """Name the calendars of the stored indices. Any that is missed, the next run builds."""
    calendars: set[str] = set()
    for index_id in head.indices:
        with suppress(PipelineError):
            calendars.update(StoredIndex(head, index_id).rulebook.calendars)
    return calendars


def _names_in(commit: Commit, prefix: str = "") -> set[str]:
    pointers = [pointer for name, pointer in commit.sections.items() if name.startswith(prefix)]
    return {file.name for file in files_of(commit.root, pointers)}


def _mend_notes(store: Store, mender: Mender) -> None:
    """See to the notices of restatements, and to the note of a refused load."""
    head = store.latest()
    for index_id in head.indices:
        try:
            notices = notices_of_restatements(StoredIndex(head, index_id))
        except StoreError:
            continue  # the file that they are made from is on record as lost
        for path, content in notices.items():
            was_issued = path.parent.exists()  # format 1 had no notices
            if was_issued and (not path.exists() or path.read_bytes() != content):
                name = path.relative_to(store.root).as_posix()
                mender.put(name, content, Outcome.REBUILT, "from the record of the restatement")
    try:
        refused_load(store)
    except StoreError:
        mender.set_aside(REFUSAL_FILE)
        mender.note(REFUSAL_FILE, Outcome.SET_ASIDE, "the next run finds those errors again")


def _record(store: Store, mender: Mender, history: list[Commit]) -> Commit | None:
    """Commit what was done, unless it is only that files are still lost."""
    lost = mender.with_outcome(Outcome.LOST)
    known = RecordedHashes(store.root, history).lost
    if mender.mends.keys() <= known.intersection(lost):
        return None
    with store.draft() as draft:
        mends = [asdict(mend) for mend in mender.mends.values()]
        return store.commit(draft, "repair", {}, mends=mends, stand_ins=mender.stand_ins, lost=lost)
