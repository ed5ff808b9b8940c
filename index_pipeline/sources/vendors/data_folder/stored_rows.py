"""What the data folder holds already, as a run would read it."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, partial
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import Row, as_tuples
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.reference.terms import ActionStatus
from index_pipeline.common.schema.inputs import COMBINED_TABLES, INPUT_TABLES, TYPE_DETAIL
from index_pipeline.ingest.action_versions import corrected, earlier_versions
from index_pipeline.ingest.folder import DataFolder, scan
from index_pipeline.ingest.reader import read_file
from index_pipeline.sources.vendors.data_folder.known_securities import KnownSecurities
from index_pipeline.sources.vendors.data_folder.recorded_actions import RecordedAction
from index_pipeline.sources.vendors.data_folder.writer import (
    RowKey,
    file_name_of,
    key_of,
    require_no_errors,
)

_LONGEST_CLOSURE = 14  # in days


class StoredRows:
    """A data folder, with the rows that have been loaded from it.

    It need not exist, but its settings must be valid. Bad rows are left for `check`, unless it is
    `strict`: then any error is raised.
    """

    def __init__(self, data: Path, strict: bool = False) -> None:
        self._strict = strict
        self._folder = scan(data) if data.exists() else DataFolder()
        findings = self._folder.findings
        require_no_errors(f for f in findings if strict or f.code == FileCode.BAD_SETTINGS)
        self._rows: dict[str, dict[RowKey, Row]] = defaultdict(dict)
        self._files: dict[tuple[str, RowKey], str] = {}  # the file whose row counts
        self.securities = KnownSecurities(
            lambda: self.values_in("security_id", "prices", "constituents")
        )
        self._precedence = self._folder.ranking.precedence
        # By security: the actions that were cancelled, and the earlier versions of revised ones.
        self.withdrawn_actions: dict[str, list[RecordedAction]] = defaultdict(list)

    @cached_property
    def own_paths(self) -> set[Path]:
        """The folder's own files."""
        return {file.path.resolve() for file in self._folder.files}

    def load(self, table: str, first_days: Mapping[str, dt.date] | None = None) -> None:
        """Read a table's rows, or those of some securities, each from its own day on."""
        if table == "corporate_actions":
            self._load_actions()
            return
        ids = pa.array(list(first_days or ()), pa.string())
        days = pa.array((first_days or {}).values(), pa.date32())
        for name, rows in self._read(table):
            if first_days is not None:
                places = pc.index_in(rows["security_id"].cast(pa.string()), ids)
                rows = rows.filter(pc.greater_equal(rows["date"], days.take(places)))
            self._remember(table, name, rows.to_pylist())

    def _load_actions(self) -> None:
        """Keep the version of each event that a run takes, and note the others as withdrawn."""
        table = "corporate_actions"
        precedence = partial(self._precedence, table)
        rows = [
            row | {"source_file": name}
            for name, batch in self._read(table)
            for row in batch.to_pylist()
        ]
        for place, row in enumerate(rows):
            row["source_row"] = place
        with_id = [row for row in rows if row.get("event_id")]
        unused = {row["source_row"] for row in earlier_versions(with_id, precedence)}
        rivals = defaultdict(list)
        for row in rows:
            if row["source_row"] not in unused:
                rivals[row["ex_date"], row["security_id"], row["type"]].append(row)
        for alike in rivals.values():
            unused.update(row["source_row"] for row in corrected(alike, precedence, []))
        for row in rows:
            if row.pop("source_row") in unused or row.get("status") == ActionStatus.CANCELLED:
                self.withdrawn_actions[row["security_id"]].append(_as_recorded(row))
            else:
                self._remember(table, row.pop("source_file"), [row])

    def price_spans(self) -> tuple[dict[str, dt.date], dict[str, dt.date]]:
        """Find the day of each security's first close, and that of its last."""
        firsts: dict[str, dt.date] = {}
        lasts: dict[str, dt.date] = {}
        for _, rows in self._read("prices"):
            spans = rows.group_by("security_id").aggregate([("date", "min_max")])
            for name, span in as_tuples(spans, "security_id", "date_min_max"):
                firsts[name] = min(span["min"], firsts.get(name, dt.date.max))
                lasts[name] = max(span["max"], lasts.get(name, dt.date.min))
        return firsts, lasts

    def values_in(self, column: str, *tables: str) -> set[str]:
        """Collect what some tables' files have in a column of text."""
        return {
            value
            for table in tables
            for _, rows in self._read(table, whole=False)
            if column in rows.column_names
            for value in rows[column].drop_null().unique().to_pylist()
        }

    def _read(self, table: str, whole: bool = True) -> Iterator[tuple[str, pa.Table]]:
        """Give each file's name and rows, in the order in which they count: later ones correct.

        Without the `whole` of a file, we could not tell what new rows would contradict.
        """
        files = [file for file in self._folder.files if file.table == table]
        for file in sorted(files, key=lambda file: self._precedence(table, file.name)):
            for batch in read_file(file, self._folder.settings):
                if whole:
                    require_no_errors(
                        f for f in batch.findings if self._strict or not f.security_id
                    )
                yield file.name, batch.rows.drop_columns("source_row")

    def rows(self, table: str) -> Iterable[Row]:
        """Give a table's rows: those loaded, and those that this import has added so far."""
        return self._rows[table].values()

    def stored(self, table: str, row: Row) -> Row | None:
        """Give the loaded row that has the same key as this one, if any."""
        return self._rows[table].get(key_of(INPUT_TABLES[table], row))

    def last_close(self, security_id: str, up_to: dt.date) -> Row | None:
        """Give a security's loaded row of prices of a day, or else of the two weeks before."""
        return self._nearest_close(security_id, up_to, -ONE_DAY)

    def next_close(self, security_id: str, since: dt.date) -> Row | None:
        """Give a security's loaded row of prices of a day, or else of the two weeks after."""
        return self._nearest_close(security_id, since, ONE_DAY)

    def _nearest_close(self, security_id: str, start: dt.date, step: dt.timedelta) -> Row | None:
        days = (start + step * count for count in range(_LONGEST_CLOSURE))
        rows = (self.stored("prices", {"date": day, "security_id": security_id}) for day in days)
        return next(filter(None, rows), None)

    def rows_in(self, table: str, name: str) -> list[Row]:
        """Give the loaded rows of one file."""
        return [row for key, row in self._rows[table].items() if self._files[table, key] == name]

    def recorded_actions(self) -> dict[str, list[RecordedAction]]:
        """Give the rows of corporate_actions by security. Any other has an empty list."""
        actions = defaultdict(list)
        for row in self.rows("corporate_actions"):
            actions[row["security_id"]].append(_as_recorded(row))
        return actions

    def ids_in_other_files(self, table: str) -> set[str]:
        """Collect the securities that have rows outside the file that an import writes for each."""
        return {
            row["security_id"]
            for key, row in self._rows[table].items()
            if self._files[table, key] != f"{table}/{file_name_of(row['security_id'])}"
        }

    def price_days(self, ids: Iterable[str]) -> set[dt.date]:
        """Collect the days on which any of these securities has a close."""
        own_ids = set(ids)
        wanted = pa.array(sorted(own_ids), pa.string())
        days = {row["date"] for row in self.rows("prices") if row["security_id"] in own_ids}
        for rows in self._price_days:
            own_rows = rows.filter(pc.is_in(rows["security_id"], wanted))
            days.update(own_rows["date"].unique().to_pylist())
        return days

    @cached_property
    def _price_days(self) -> list[pa.Table]:
        files = self._read("prices", whole=False)
        return [rows.select(["date", "security_id"]) for _, rows in files]

    def _remember(self, table: str, name: str, rows: list[Row]) -> None:
        for row in rows:
            key = key_of(INPUT_TABLES[table], row)
            if table in COMBINED_TABLES and (earlier := self._rows[table].get(key)):
                row = earlier | {c: v for c, v in row.items() if v is not None or c not in earlier}
            self._rows[table][key] = row
            self._files[table, key] = name
            if table == "securities":
                self.securities.add(row)


def _as_recorded(row: Row) -> RecordedAction:
    terms = (row.get("ratio"), row.get("amount"), row.get("currency"))
    event = row.get("event_id") or row.get(TYPE_DETAIL)
    return RecordedAction(row["ex_date"], ActionType(row["type"]), *terms, event)
