"""`export`: copies issued files from the store's register to a folder."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from index_pipeline.common.errors import PipelineError
from index_pipeline.publish.daily_files import Issuer, published_days
from index_pipeline.publish.notices import due_notices
from index_pipeline.publish.register import (
    MANIFEST,
    ReadOnlyStore,
    Register,
    day_of,
    lock_of,
    number_of,
    versions_in,
    write_item,
)
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex


@dataclass
class Exported:
    """What one index has in the folder."""

    versions: list[Path]
    new_notices: list[Path]
    is_on_record: bool = True  # False if some had to be made, and the store is read-only


class NothingToExport(PipelineError):
    """An index has none of the days that were asked for."""


class _Taken(PipelineError):
    """The folder has other files under a version's number."""


def export_days(stored_index: StoredIndex, first: dt.date, last: dt.date, out: Path) -> Exported:
    """Issue what is due for some days, and copy their newest versions and the notices."""
    days = published_days(stored_index, first, last)
    if not days:
        try:
            stored_index.require_day(first)
        except PipelineError as error:
            raise NothingToExport(str(error)) from None
    issuer, folder = Issuer(stored_index), out.absolute() / stored_index.id
    register = issuer.register
    try:
        issuer.issue(days)
    except ReadOnlyStore:
        return _export_unrecorded(issuer, stored_index, days, folder)
    versions = []
    for day in days:
        try:
            versions.append(_copy_newest(register, day, folder))
        except _Taken:  # as by an earlier release, which kept no record of its exports
            issuer.issue([day], above=number_of(versions_in(folder, day)[-1]))
            versions.append(_copy_newest(register, day, folder))
    return Exported(versions, _copy_notices(register, register.notices(), folder))


def _export_unrecorded(
    issuer: Issuer, stored_index: StoredIndex, days: list[dt.date], folder: Path
) -> Exported:
    """From a read-only store, write what would be issued."""
    register, made = issuer.register, {}
    for built in issuer.build(list(filter(issuer.may_be_stale, days))):
        if version := issuer.next_version(built):
            _copy(folder, *version)
            made[built.day] = folder / version.item
    versions = [made.get(day) or _copy_newest(register, day, folder) for day in days]
    notices = _copy_notices(register, register.notices(), folder)
    for item, content in due_notices(register, stored_index).items():
        if _copy(folder, item, {Path(item).name: content}):
            notices.append(folder / item)
    return Exported(versions, notices, is_on_record=not made)


def export_as_of(
    store: Store, index_id: str, first: dt.date, last: dt.date, moment: dt.datetime, out: Path
) -> Exported:
    """Copy the versions of some days that were the newest at a moment, and the notices by then."""
    register, folder = Register(store, index_id), out.absolute() / index_id
    issued = sorted(register.issued_by(moment))
    newest: dict[dt.date, str] = {}
    for version in sorted(filter(day_of, issued), key=number_of):
        if (day := day_of(version)) and first <= day <= last:
            newest[day] = version
    if not newest:
        days = first if first == last else f"{first} to {last}"
        raise NothingToExport(
            f"{index_id} had issued no files for {days} by {moment:%Y-%m-%d %H:%M:%S} UTC. `log` "
            "shows what was issued when, and `levels --as-of` what stood published."
        )
    for version in newest.values():
        _copy(folder, version, register.read(version))
    notices = _copy_notices(register, [item for item in issued if not day_of(item)], folder)
    return Exported([folder / newest[day] for day in sorted(newest)], notices)


def _copy_newest(register: Register, day: dt.date, folder: Path) -> Path:
    version = register.newest(day) or ""
    _copy(folder, version, register.read(version))
    return folder / version


def _copy_notices(register: Register, notices: list[str], folder: Path) -> list[Path]:
    missing = [item for item in notices if not (folder / item).exists()]
    return [folder / item for item in missing if _copy(folder, item, register.read(item))]


def _copy(folder: Path, item: str, content: Mapping[str, bytes]) -> bool:
    """Write an item unless it is there, and tell whether it was written. Nothing is overwritten."""
    target = folder / item
    if not target.exists():
        with lock_of(folder):
            if not target.exists():
                write_item(folder, item, content, is_copy=True)
                return True
    for name in reversed(list(content)) if day_of(item) else ():
        if not (target / name).is_file() or (target / name).read_bytes() != content[name]:
            error = _Taken if name == MANIFEST and (target / name).is_file() else PipelineError
            raise error(
                f"{target / name} is not the file that was issued. Move {target} away, or export "
                "to another folder."
            )
    return False
