"""The data folder as a fetch finds it, in data frames, and the files that a fetch adds."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa

from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.schema.inputs import COMBINED_TABLES, INPUT_TABLES
from index_pipeline.ingest.folder import DataFolder
from index_pipeline.ingest.settings import SETTINGS_FILE
from index_pipeline.sources.vendors.data_folder.existing_rows import (
    errors_among,
    read_existing_rows,
    scan_if_present,
)
from index_pipeline.sources.vendors.data_folder.recorded_actions import RecordedAction
from index_pipeline.sources.vendors.data_folder.writer import can_write, write_rows

# In the order of writing. Prices go last: they tell the next fetch where to go on from, so one
# that is killed halfway leaves no prices without their actions.
TABLES = ("securities", "corporate_actions", "fundamentals", "fx", "prices")


@dataclass(frozen=True)
class SecurityRows:
    """What the folder has of one security, in order of date."""

    closes: pd.Series
    actions: list[RecordedAction]
    fundamentals: pd.DataFrame


@dataclass(frozen=True)
class FolderSnapshot:
    """The tables that a fetch adds to, as they were when it began."""

    data: Path
    new_file_name: str  # of the file that this fetch may add to each table's folder
    tables: dict[str, pd.DataFrame]
    row_numbers: dict[str, dict[str, list[int]]]  # by table and security_id

    def rows_of(self, security_id: str) -> SecurityRows:
        """Collect one security's closes, actions and fundamentals."""
        actions = self._by_date("corporate_actions", security_id)
        terms = actions.astype(object).where(actions.notna(), None)
        return SecurityRows(
            closes=self._by_date("prices", security_id)["close"],
            actions=[
                RecordedAction(
                    day.date(), ActionType(row.type), row.ratio, row.amount, row.currency
                )
                for day, row in zip(actions.index, terms.itertuples(), strict=True)
            ],
            fundamentals=self._by_date("fundamentals", security_id),
        )

    def add(self, table: str, rows: pd.DataFrame) -> None:
        """Write rows to a new file of the table, which appears whole or not at all."""
        days = {name: rows[name].dt.date for name in rows.select_dtypes("datetime")}
        values = rows.assign(**days).astype(object).where(rows.notna(), None)
        write_rows(self.data, table, f"{table}/{self.new_file_name}", values.to_dict("records"))

    def _by_date(self, table: str, security_id: str) -> pd.DataFrame:
        rows = self.tables[table].iloc[self.row_numbers[table].get(security_id, [])]
        return rows.set_index(INPUT_TABLES[table].date).sort_index()


def read_snapshot(data: Path, now: pd.Timestamp) -> FolderSnapshot:
    """Read the folder before a fetch. Any error stops it: it could contradict an unread row."""
    # The name sorts first, so that any other file in the table's folder corrects this one.
    new_file_name = f"0-fetch-{now:%Y%m%dT%H%M%S.%f}Z.csv"
    folder = scan_if_present(data)
    errors = errors_among(folder.findings)
    if errors:
        raise DataError(errors)
    for table in TABLES:
        name = f"{table}/{new_file_name}"
        if not can_write(folder.settings, table, name) or folder.settings.reading(table, name).keep:
            raise PipelineError(
                f"{SETTINGS_FILE} would change how the files that `fetch` writes are read "
                f"({table}/0-fetch-*.csv). Limit its entries to your own files, by their names."
            )
    tables = {table: _read_table(folder, table) for table in TABLES}
    row_numbers = {
        table: tables[table].groupby("security_id").indices
        for table in ("prices", "corporate_actions", "fundamentals")
    }
    return FolderSnapshot(data, new_file_name, tables, row_numbers)


def _read_table(folder: DataFolder, name: str) -> pd.DataFrame:
    table = INPUT_TABLES[name]
    parts = [table.arrow.empty_table()]
    errors = []
    for existing in read_existing_rows(folder, name):
        errors += existing.errors
        if len(existing.rows):
            parts.append(existing.rows)
    if errors:
        raise DataError(errors)
    rows = pa.concat_tables(parts, promote_options="default").to_pandas(date_as_object=False)
    if name in COMBINED_TABLES:
        return rows.groupby(list(table.key), dropna=False, as_index=False).last()
    return rows.drop_duplicates(list(table.key), keep="last")
