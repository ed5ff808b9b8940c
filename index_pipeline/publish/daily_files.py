"""Issues the daily files into the store's register, as files/<index>/<date>/v<version>/.

A fault in the next day's data does not hold back the closing files: the version goes out without
the files that the fault is in, and `withheld_files` says which and why. They follow as the next
version once the fault is mended.
"""

import datetime as dt
import json
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from index_pipeline.analysis.constituents import ConstituentHistory
from index_pipeline.common.arrow import as_rows, read_parquet
from index_pipeline.common.csv_writer import table_to_csv
from index_pipeline.publish.change_marks import marked
from index_pipeline.publish.coming_changes import NOTICE
from index_pipeline.publish.daily_rows import DailyFileBuilder, DayTables
from index_pipeline.publish.derived_rows import derived_days
from index_pipeline.publish.notices import issue_due_notices
from index_pipeline.publish.register import (
    MANIFEST,
    Action,
    Register,
    day_of,
    number_of,
    read_manifest,
    sha256,
)
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex

# The day before a restated one opened into it, and a pro-forma basket reaches further back.
_REACH_OF_A_RESTATEMENT = dt.timedelta(days=62)
_CHANGES = "coming_changes"
# Once a later day is published, its files tell what is to come, and these stay as they were told.
_LOOKING_AHEAD = (_CHANGES, "corporate_actions")


class BuiltDay(NamedTuple):
    """A day's tables, before they have a version."""

    day: dt.date
    files: DayTables
    commit: int  # that they were built from


class Version(NamedTuple):
    """A version that is ready to be written."""

    item: str
    content: dict[str, bytes]


def issue_days(stored_index: StoredIndex, days: Collection[dt.date]) -> list[Path]:
    """Issue the notices that are due, and the files of those published days that lack them.

    Returns the folder of each day's newest version, which may be incomplete: see `withheld_files`.
    """
    issuer = Issuer(stored_index)
    return issuer.issue(issuer.published_among(days))


class Issuer:
    """Decides which of an index's days need a new version, and makes it."""

    def __init__(self, stored_index: StoredIndex) -> None:
        self._stored_index, self._store = stored_index, Store(stored_index.commit.root)
        self.register = Register(self._store, stored_index.id)
        self._reasons: dict[dt.date | None, dict[str, str]] = defaultdict(dict)  # by day and time
        for row in as_rows(stored_index.table("restatements")):
            self._reasons[row["date"]][row["time"]] = row["reason"]
        self._as_of: Callable[[int], StoredIndex | None] = cache(
            lambda number: StoredIndex.find(self._store.numbered(number), stored_index.id)
        )

    def issue(self, days: Sequence[dt.date], above: int = 0) -> list[Path]:
        """Do as `issue_days`, for days that are published and in order.

        With `above`, each day gets a version of a higher number.
        """
        register = self.register
        issue_due_notices(register, self._stored_index)
        if stale := [day for day in days if above or self.may_be_stale(day)]:
            # One day's files are encoded and synced while the next day's are worked out.
            with register.locked(), ThreadPoolExecutor(1) as writer:
                written: Future[None] | None = None
                for built in self.build(stale):
                    if written:
                        written.result()
                    written = writer.submit(self._write, built, above)
                if written:
                    written.result()
        return [register.folder / item for item in map(register.newest, days) if item]

    def published_among(self, days: Collection[dt.date]) -> list[dt.date]:
        """Keep the days that have levels, in order."""
        published = published_days(self._stored_index, min(days), max(days)) if days else []
        return sorted(set(published) & set(days))

    def lacks_files(self, day: dt.date) -> bool:
        """Tell whether a published day has no whole version of its levels as they now stand."""
        manifest = self._newest_manifest(day)
        is_behind = len(manifest.get("restated_because", ())) < len(self._reasons.get(day, ()))
        return not manifest or bool(manifest.get("withheld")) or is_behind

    def days_to_issue(self) -> list[dt.date]:
        """List the published days that lack files. The journal spares a look at most of them."""
        whole, published = self.register.whole_versions(), published_days(self._stored_index)
        settled = {
            day
            for day, line in whole.items()
            if not _any_after(self._reasons.get(day, ()), dt.datetime.fromisoformat(line["time"]))
        }
        days = {day for day in published if day not in settled and self.lacks_files(day)}
        # Where `reissue` has broken off, the days that led up to the restated ones are due too.
        if restated := min(days & whole.keys(), default=None):
            days.update(d for d in published if d < restated <= d + _REACH_OF_A_RESTATEMENT)
        return sorted(days)

    def may_be_stale(self, day: dt.date) -> bool:
        """Tell whether a day lacks files, or the store has since learned what may change them.

        Only building them again shows whether it does.
        """
        if self.lacks_files(day):
            return True
        manifest, head = self._newest_manifest(day), self._stored_index
        if day == head.last_day:
            return bool(manifest["commit"] < head.commit.number)
        times = [
            time
            for restated, reasons in self._reasons.items()
            if not restated or day <= restated <= day + _REACH_OF_A_RESTATEMENT
            for time in reasons
        ]
        return bool(times) and _any_after(times, self._store.numbered(manifest["commit"]).time)

    def _newest_manifest(self, day: dt.date) -> dict[str, Any]:
        newest = self.register.newest(day)
        return read_manifest(self.register.folder / newest) if newest else {}

    def build(self, days: list[dt.date]) -> Iterator[BuiltDay]:
        """Build some published days' tables, each from what was known on its evening."""
        published = published_days(self._stored_index, days[0], days[-1]) if len(days) > 1 else days
        wanted = set(days)

        def batch(day: dt.date) -> tuple[int, int] | None:
            # Neighbouring days share one reading of the store. A year at a time bounds the memory.
            return (self._source_commit(day), day.year) if day in wanted else None

        for key, neighbours in groupby(published, batch):
            stretch = list(neighbours)
            source = self._at(key[0]) if key else None
            for built in _built_days(source, stretch[0], stretch[-1]) if source else ():
                if built.files.withheld and source is not self._stored_index:  # since mended?
                    [built] = _built_days(self._stored_index, built.day, built.day)
                yield built

    def _at(self, commit: int) -> StoredIndex | None:
        head = self._stored_index
        return head if commit == head.commit.number else self._as_of(commit)

    def _source_commit(self, day: dt.date) -> int:
        """The commit that published a day as it now stands. The last day takes the latest."""
        head = self._stored_index
        if day == head.last_day:
            return head.commit.number

        def has_it(number: int) -> bool:
            then = self._at(number)
            return bool(then and then.last_day >= day and _restated(then) == _restated(head))

        return bisect_left(range(1, head.commit.number), True, key=has_it) + 1

    def _write(self, built: BuiltDay, above: int) -> None:
        if version := self.next_version(built, above):
            head, withheld = self._stored_index.commit.number, list(built.files.withheld)
            self.register.add(*version, head=head, withheld=withheld)

    def next_version(self, built: BuiltDay, above: int = 0) -> Version | None:
        """Make a day's next version; None if its newest says the same."""
        day, register, tables = built.day, self.register, dict(built.files.tables)
        newest, reasons = register.newest(day), list(self._reasons.get(day, {}).values())
        before = self._newest_manifest(day)
        follows = before["follows"] if "follows" in before else self._evening_before(day)
        if _CHANGES in tables:
            told, superseded = (self._issued(each, _CHANGES) for each in (follows, newest))
            is_last_close = told is not None and day_of(follows or "") == built.files.close_before
            evening = built.files.close_before if is_last_close else None
            tables[_CHANGES] = marked(tables[_CHANGES], day, evening, told, superseded)
        for name in _LOOKING_AHEAD if day < self._stored_index.last_day else ():
            if (announced := self._issued(newest, name)) is not None:
                tables[name] = announced
        content = {f"{name}.csv": _encoded(table, table_to_csv) for name, table in tables.items()}
        highest = register.highest_number(day)
        # Each restatement of the day takes a version, even one that was never issued.
        is_in_step = number_of(newest) == highest > max(len(reasons), above)
        if is_in_step and self._says_the_same(before, built, content, reasons):
            return None
        for name, table in tables.items():
            content[f"{name}.parquet"] = _encoded(table, _as_parquet)
        number = max(highest, len(reasons), above) + 1
        manifest = {
            "index_id": register.index_id,
            "date": str(day),
            "version": number,
            "commit": built.commit,
            "restated_because": reasons,
            "sha256": {name: sha256(data) for name, data in content.items()},
            "withheld": built.files.withheld,
            "notes": list(built.files.notes),
            "follows": follows,
        }
        content[MANIFEST] = json.dumps(manifest, indent=1).encode()
        return Version(f"{day}/v{number}", content)

    def _says_the_same(
        self,
        manifest: dict[str, Any],
        built: BuiltDay,
        content: dict[str, bytes],
        reasons: list[str],
    ) -> bool:
        if manifest.get("commit", 0) > built.commit:
            return True  # it was made with later knowledge
        hashes = manifest.get("sha256", {})
        names = {name for name in hashes.keys() | content.keys() if name.endswith(".csv")}
        if built.day < self._stored_index.last_day:  # an earlier release's version lacks one
            names -= {f"{name}.csv" for name in _LOOKING_AHEAD}
        return manifest.get("restated_because") == reasons and all(
            name in content and hashes.get(name) == sha256(content[name]) for name in names
        )

    def _evening_before(self, day: dt.date) -> str | None:
        """The latest version of an earlier day that can have announced what is still to come."""
        earlier = (day - dt.timedelta(days) for days in range(1, NOTICE.days + 1))
        return next(filter(None, map(self.register.newest, earlier)), None)

    def _issued(self, version: str | None, name: str) -> pa.Table | None:
        path = self.register.folder / (version or "") / f"{name}.parquet"
        return read_parquet(path) if version and path.exists() else None


def _any_after(times: Collection[str], moment: dt.datetime) -> bool:
    return any(dt.datetime.fromisoformat(time) > moment for time in times)


def _as_parquet(table: pa.Table) -> bytes:
    buffer = pa.BufferOutputStream()
    # A day's rows are too few for statistics and dictionaries to earn their time.
    pq.write_table(table, buffer, write_statistics=False, use_dictionary=False)
    return bytes(buffer.getvalue())


def _encoded(table: pa.Table, encode: Callable[[pa.Table], bytes]) -> bytes:
    return encode(table) if len(table) else _without_rows(table.schema, encode)


@lru_cache(32)  # on most days, half of the files have nothing to say
def _without_rows(schema: pa.Schema, encode: Callable[[pa.Table], bytes]) -> bytes:
    return encode(pa.Table.from_batches([], schema))


def _restated(stored_index: StoredIndex) -> int:
    return sum(part.rows for part in stored_index.section.tables.get("restatements", ()))


def _built_days(stored_index: StoredIndex, first: dt.date, last: dt.date) -> Iterator[BuiltDay]:
    commit = stored_index.commit.number
    if stored_index.is_derived:
        yield from (BuiltDay(*day, commit) for day in derived_days(stored_index, first, last))
        return
    history = ConstituentHistory(stored_index, first, last)
    builder = DailyFileBuilder(history)
    yield from (BuiltDay(day, builder.on(day), commit) for day in history.days)


def published_days(
    stored_index: StoredIndex, first: dt.date = dt.date.min, last: dt.date = dt.date.max
) -> list[dt.date]:
    """List the days for which a stored index has levels."""
    return sorted(stored_index.table("levels", first, last)["date"].unique().to_pylist())


def withheld_files(version: Path) -> dict[str, str]:
    """Name the files that a version's folder went out without, each with the fault in its way."""
    return read_manifest(version).get("withheld", {})


def reissue(store: Store, index_id: str, since: dt.date) -> int:
    """Renew the issued files that a restatement from `since` changed. Returns how many days'."""
    issuer = Issuer(StoredIndex.latest(store, index_id))
    register = issuer.register
    days = [day for day in register.days() if day + _REACH_OF_A_RESTATEMENT >= since]
    before = {register.folder / item for item in map(register.newest, days) if item}
    return len(set(issuer.issue(issuer.published_among(days))) - before) if days else 0


def issue_evening(stored_index: StoredIndex) -> None:
    """Issue each day that lacks files since the first one that was approved or sent.

    If none was, begin at the last day that has files, or else at the index's last day.
    """
    issuer = Issuer(stored_index)
    issued = issuer.register.days()
    since = max(issued or [stored_index.last_day])
    restated = set(stored_index.table("restatements")["date"].to_pylist())
    recent = [day for day in issued if day in restated or day + _REACH_OF_A_RESTATEMENT >= since]
    entries = (each for each in issuer.register.entries() if each["action"] != Action.ISSUE)
    sent = (day_of(item) for each in entries for item in each.get("items") or [each["item"]])
    gaps = set(published_days(stored_index, min([since, *filter(None, sent)]))) - set(issued)
    issuer.issue(issuer.published_among([*recent, *gaps]))
