"""The data folder as an import sees it: what it holds already, and where new rows go."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_tuples
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.reference.terms import ActionStatus
from index_pipeline.common.schema.inputs import COMBINED_TABLES, INPUT_TABLES, TYPE_DETAIL
from index_pipeline.ingest.action_versions import corrected, earlier_versions
from index_pipeline.ingest.folder import DataFolder, scan
from index_pipeline.ingest.reader import read_file
from index_pipeline.ingest.settings import SETTINGS_FILE
from index_pipeline.sources.vendors.data_folder.known_securities import KnownSecurities
from index_pipeline.sources.vendors.data_folder.recorded_actions import (
    TERM_TOLERANCE,
    RecordedAction,
)
from index_pipeline.sources.vendors.data_folder.writer import (
    Row,
    RowKey,
    can_rewrite,
    can_write,
    cell_text,
    describe_key,
    file_name_of,
    key_of,
    merged_text,
    replace_file,
    require_no_errors,
)
from index_pipeline.sources.vendors.refusal import Refusal

# Downloads of one history differ in their last digits.
_TOLERANCE = {
    "close": 1e-5,
    "volume": 1e-5,
    "amount": TERM_TOLERANCE,
    "ratio": TERM_TOLERANCE,
    "usd_per_unit": 1e-9,
    "value": 1e-12,
}
# In these the folder is right by default: they move no level, or the user has chosen them.
_NEVER_STOPS = ("volume", "name", "security_type", "ticker", "isin", "sector", "country_domicile")
KEEP_OR_REPLACE = [["--keep"], ["--replace"]]
_WHY_PRICES_DIFFER = (
    " A vendor adjusts past closes at each split and dividend, so do not join downloads from "
    "before and after one."
)


class OnConflict(StrEnum):
    """What to do where the folder holds another value than the vendor gives."""

    STOP = "stop"
    KEEP = "keep"
    REPLACE = "replace"


@dataclass(frozen=True)
class ValueConflict:
    """A cell in which the folder and the vendor disagree."""

    key: RowKey
    column: str
    old: Any
    new: Any

    def __str__(self) -> str:
        key = describe_key(self.key)
        old = cell_text(self.old) or "blank"
        return f"{key}: {self.column} is {old}, and would become {cell_text(self.new)}"


@dataclass
class FilePlan:
    """The rows that an import will add to one of the folder's files, or change in it."""

    table: str
    name: str
    rows: list[Row] = field(default_factory=list)
    added: int = 0
    unchanged: int = 0
    kept: list[ValueConflict] = field(default_factory=list)  # where the folder's value stays
    removed: list[RowKey] = field(default_factory=list)  # before the rows are added


class Destination:
    """The data folder that an import or a fetch writes to, with the rows loaded from it.

    It need not exist, but its settings must be valid. Bad rows are left for `check`, unless it is
    `strict`: then any error is raised.
    """

    def __init__(self, data: Path, on_conflict: OnConflict, strict: bool = False) -> None:
        self.on_conflict = on_conflict
        self._strict = strict
        self._data = data
        self._folder = scan(data) if data.exists() else DataFolder()
        findings = self._folder.findings
        require_no_errors(f for f in findings if strict or f.code == FileCode.BAD_SETTINGS)
        self._rows: dict[str, dict[RowKey, Row]] = defaultdict(dict)
        self._files: dict[tuple[str, RowKey], str] = {}  # the file whose row counts
        self.securities = KnownSecurities(self._ids_in_use)  # the table as it is by now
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

    def _ids_in_use(self) -> set[str]:
        tables = (self._read(table, whole=False) for table in ("prices", "constituents"))
        ids = (rows["security_id"].unique().to_pylist() for files in tables for _, rows in files)
        return set().union(*ids)

    def currencies_in(self, table: str) -> set[str]:
        """Collect the currencies that a table's files name."""
        return {
            code
            for _, rows in self._read(table, whole=False)
            if "currency" in rows.column_names
            for code in rows["currency"].drop_null().unique().to_pylist()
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

    def rows_in(self, plan: FilePlan) -> list[Row]:
        """Give the loaded rows of the file that a plan writes to."""
        rows = self._rows[plan.table].items()
        return [row for key, row in rows if self._files[plan.table, key] == plan.name]

    def recorded_actions(self) -> dict[str, list[RecordedAction]]:
        """Give the rows of corporate_actions by security. Any other has an empty list."""
        actions = defaultdict(list)
        for row in self.rows("corporate_actions"):
            actions[row["security_id"]].append(_as_recorded(row))
        return actions

    def can_write(self, table: str, name: str) -> bool:
        """Tell whether the folder's settings would have a new file read as it is written."""
        return can_write(self._folder.settings, table, name)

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

    def plan_removal(self, plan: FilePlan, rows: Iterable[Row]) -> None:
        """Have a plan take rows out of its file. Raises PipelineError if another file has one."""
        for row in rows:
            key = key_of(INPUT_TABLES[plan.table], row)
            if self._files[plan.table, key] != plan.name:
                raise PipelineError(
                    f"cannot replace the row for {describe_key(key)}: it is in "
                    f"{self._files[plan.table, key]}, which an import does not change. Remove that "
                    "day's rows there."
                )
            plan.removed.append(key)

    def plan(self, table: str, name: str, rows: Iterable[Row], may_stop: bool = True) -> FilePlan:
        """Work out which rows the file `name` must get: those that none of the table's files has.

        Raises PipelineError if a row contradicts the folder and `on_conflict` says to stop. Unless
        it `may_stop`, the folder's value is then kept.
        """
        plan = FilePlan(table, self._writable_name(table, name))
        contradictions = []
        for row in rows:
            key = key_of(INPUT_TABLES[table], row)
            if key in self._rows[table]:
                contradictions += self._plan_known_row(plan, key, row, may_stop)
            else:
                plan.rows.append(row)
                plan.added += 1
        if contradictions:
            first = contradictions[0]
            hint = _WHY_PRICES_DIFFER if table in ("prices", "corporate_actions") else ""
            raise Refusal(
                f"differs from the folder in {len(contradictions):,} value(s), first in "
                f"{self._files[table, first.key]}: {first}. Pass --keep to add only what is new, "
                f"or --replace to take the file's values.{hint}",
                KEEP_OR_REPLACE,
            )
        return plan

    def apply(self, plans: list[FilePlan], dry_run: bool) -> None:
        """Write the plans' files. All are merged first, so that a bad file stops every write."""
        plans = [plan for plan in plans if plan.rows or plan.removed]
        texts = [merged_text(self._data, p.table, p.name, p.rows, p.removed) for p in plans]
        for plan, text in zip(plans, texts, strict=True):
            if not dry_run:
                replace_file(self._data / plan.name, text)
            for key in plan.removed:
                del self._rows[plan.table][key]
            self._remember(plan.table, plan.name, plan.rows)

    def _plan_known_row(
        self, plan: FilePlan, key: RowKey, row: Row, may_stop: bool
    ) -> list[ValueConflict]:
        """Plan a row whose key the folder has, and return the conflicts that stop the import."""
        old = self._rows[plan.table][key]
        old_file = self._files[plan.table, key]
        replaces = self.on_conflict is OnConflict.REPLACE
        updates = {column: new for column, new in row.items() if new and old.get(column) is None}
        if old_file != plan.name and not replaces:
            # To fill its blanks we would copy the row, and the copy would hide later edits.
            plan.kept += [ValueConflict(key, column, None, new) for column, new in updates.items()]
            updates = {}
        contradictions = []
        for conflict in _differences(key, old, row):
            if replaces:
                updates[conflict.column] = conflict.new
            elif self.on_conflict is OnConflict.KEEP or not may_stop or is_slight(conflict):
                plan.kept.append(conflict)
            else:
                contradictions.append(conflict)
        rank = partial(self._precedence, plan.table)
        if updates and rank(old_file) <= rank(plan.name):
            plan.rows.append(old | updates)
        elif updates and replaces:
            raise PipelineError(
                f"cannot replace the row for {describe_key(key)}: it is in {old_file}, which goes "
                f"before {plan.name} by its rank or its later name. Correct the row there."
            )
        else:
            plan.unchanged += 1
        return contradictions

    def _remember(self, table: str, name: str, rows: list[Row]) -> None:
        for row in rows:
            key = key_of(INPUT_TABLES[table], row)
            earlier = self._rows[table].get(key, {}) if table in COMBINED_TABLES else {}
            filled = {c: value for c, value in row.items() if value is not None or c not in earlier}
            self._rows[table][key] = earlier | filled
            self._files[table, key] = name
            if table == "securities":
                self.securities.add(self._rows[table][key])

    def _writable_name(self, table: str, name: str) -> str:
        """The name asked for, unless that is a file of the user's own making."""
        stem = name.rpartition("/")[2].removesuffix(".csv")
        settings = self._folder.settings
        candidates = [name, f"{table}/{stem}.imported.csv"]
        top_level = {f.name for f in self._folder.files if f.table == table and "/" not in f.name}
        if "/" not in name and top_level - {name}:
            candidates.remove(name)  # no securities.csv beside the user's securities.xlsx
        for candidate in candidates:
            path = self._data / candidate
            if self.can_write(table, candidate) and (
                not path.exists() or can_rewrite(settings, table, candidate, path)
            ):
                return candidate
        raise PipelineError(
            f"cannot be written to {candidate}: that file has been changed to another layout, or "
            f"{SETTINGS_FILE} would have it ignored or read in another way. Narrow those "
            "settings to the files that need them."
        )


def _as_recorded(row: Row) -> RecordedAction:
    terms = (row.get("ratio"), row.get("amount"), row.get("currency"))
    event = row.get("event_id") or row.get(TYPE_DETAIL)
    return RecordedAction(row["ex_date"], ActionType(row["type"]), *terms, event)


def is_slight(conflict: ValueConflict) -> bool:
    """Tell whether a difference from the folder is too small or harmless to refuse a file."""
    if conflict.column == "close":  # vendors round to the cent in different ways
        return math.isclose(conflict.old, conflict.new, rel_tol=1e-4)
    if conflict.column == "value":  # a level, and the same one rounded to the cent
        is_rounding = abs(conflict.old - conflict.new) <= 0.005
        return is_rounding and math.isclose(conflict.old, conflict.new, rel_tol=1e-4)
    return conflict.column in _NEVER_STOPS


def _differences(key: RowKey, old: Row, new: Row) -> Iterator[ValueConflict]:
    """Go through the columns in which both rows have a value, and more than rounding apart."""
    for column, value in new.items():
        was = old.get(column)
        if value is None or was is None or cell_text(was) == cell_text(value):
            continue
        if column not in _TOLERANCE or not math.isclose(was, value, rel_tol=_TOLERANCE[column]):
            yield ValueConflict(key, column, was, value)
