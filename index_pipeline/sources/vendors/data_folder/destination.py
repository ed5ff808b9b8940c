"""Plans which of a vendor's rows go into which of the folder's files, and writes them."""

import datetime as dt
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from index_pipeline.common.arrow import Row
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.ingest.settings import SETTINGS_FILE
from index_pipeline.sources.vendors.data_folder.conflicts import (
    KEEP_OR_REPLACE,
    OnConflict,
    ValueConflict,
    differences,
    is_slight,
)
from index_pipeline.sources.vendors.data_folder.stored_rows import StoredRows
from index_pipeline.sources.vendors.data_folder.writer import (
    RowKey,
    can_rewrite,
    can_write,
    describe_key,
    key_of,
    merged_text,
    replace_file,
)
from index_pipeline.sources.vendors.refusal import Refusal
from index_pipeline.sources.vendors.remarks import Remarks

_WHY_PRICES_DIFFER = (
    " A vendor adjusts past closes at each split and dividend, so do not join downloads from "
    "before and after one."
)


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


@dataclass
class ImportPlan:
    """What a vendor's file holds, and which of the folder's files get its rows."""

    summary: str = ""
    files: list[FilePlan] = field(default_factory=list)
    remarks: Remarks = field(default_factory=Remarks)
    # What its doubts can be about.
    days: Collection[dt.date] = ()
    security_ids: Collection[str] = ()
    index_id: str | None = None


class Destination(StoredRows):
    """The data folder that an import or a fetch writes to."""

    def __init__(self, data: Path, on_conflict: OnConflict, strict: bool = False) -> None:
        super().__init__(data, strict)
        self.on_conflict = on_conflict
        self._data = data
        self._written: set[str] = set()  # these need not be read to see that they are plain

    def can_write(self, table: str, name: str) -> bool:
        """Tell whether the folder's settings would have a new file read as it is written."""
        return can_write(self._folder.settings, table, name)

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

    def plan_securities(self, rows: Iterable[Row], may_stop: bool = True) -> FilePlan:
        """Plan rows of the securities table. A history of dated rows is the user's to keep."""
        dated = {row["security_id"] for row in self.rows("securities") if row.get("date")}
        undated = [row for row in rows if row["security_id"] not in dated]
        return self.plan("securities", "securities.csv", undated, may_stop)

    def apply(self, plans: list[FilePlan], dry_run: bool) -> None:
        """Write the plans' files. All are merged first, so that a bad file stops every write."""
        plans = [plan for plan in plans if plan.rows or plan.removed]
        texts = [merged_text(self._data, p.table, p.name, p.rows, p.removed) for p in plans]
        for plan, text in zip(plans, texts, strict=True):
            if not dry_run:
                replace_file(self._data / plan.name, text)
                self._written.add(plan.name)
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
        for conflict in differences(key, old, row):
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

    def _writable_name(self, table: str, name: str) -> str:
        """The name asked for, unless that is a file of the user's own making."""
        if name in self._written:
            return name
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
