"""What the data folder already holds, and how fetched rows are added to it."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa

from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.ingest.folder import DataFolder, scan
from index_pipeline.ingest.reader import read_file
from index_pipeline.ingest.settings import SETTINGS_FILE, Settings
from index_pipeline.schema.inputs import COMBINED_TABLES, INPUT_TABLES
from index_pipeline.vendors.data_folder.writer import reads_as_written, write_rows

# In the order of writing. Prices go last: they tell the next fetch where to go on from, so one
# that is killed halfway leaves no prices without their actions.
TABLES = ("securities", "corporate_actions", "fundamentals", "fx", "prices")


@dataclass(frozen=True)
class Holding:
    """One security's rows in the folder, by date."""

    closes: pd.Series
    actions: pd.DataFrame
    fundamentals: pd.DataFrame


class Stored:
    def __init__(self, data: Path, now: pd.Timestamp) -> None:
        self._data = data
        # The name sorts first, so that any other file in the table's folder corrects this one.
        self._file = f"0-fetch-{now:%Y%m%dT%H%M%S.%f}Z.csv"
        folder = scan(data) if data.exists() else DataFolder()
        if errors := [finding for finding in folder.findings if finding.severity == "error"]:
            raise DataError(errors)
        for table in TABLES:
            _require_plain_reading(folder.settings, table, f"{table}/{self._file}")
        self.tables = {table: _read(folder, table) for table in TABLES}
        self._rows = {
            table: self.tables[table].groupby("security_id").indices
            for table in ("prices", "corporate_actions", "fundamentals")
        }

    def holding(self, security_id: str) -> Holding:
        def rows(table: str) -> pd.DataFrame:
            found = self.tables[table].iloc[self._rows[table].get(security_id, [])]
            return found.set_index(INPUT_TABLES[table].date).sort_index()

        return Holding(rows("prices")["close"], rows("corporate_actions"), rows("fundamentals"))

    def add(self, table: str, rows: pd.DataFrame) -> None:
        """Writes a new file, which appears whole or not at all."""
        days = {name: rows[name].dt.date for name in rows.select_dtypes("datetime")}
        values = rows.assign(**days).astype(object).where(rows.notna(), None)
        write_rows(self._data, table, f"{table}/{self._file}", values.to_dict("records"))


def _read(folder: DataFolder, name: str) -> pd.DataFrame:
    table, parts, errors = INPUT_TABLES[name], [], []
    for file in folder.files:
        if file.table == name:
            for batch in read_file(file, folder.settings):
                errors += [finding for finding in batch.findings if finding.severity == "error"]
                parts += [batch.rows.drop_columns("source_row")] if len(batch.rows) else []
    if errors:
        raise DataError(errors)  # with rows unread, the fetch could repeat or contradict them
    rows = pa.concat_tables([table.arrow.empty_table(), *parts], promote_options="default")
    frame, key = rows.to_pandas(date_as_object=False), list(table.key)
    if name in COMBINED_TABLES:
        return frame.groupby(key, dropna=False, as_index=False).last()
    return frame.drop_duplicates(key, keep="last")


def _require_plain_reading(settings: Settings, table: str, name: str) -> None:
    """Settings meant for a vendor's files must not change what a fetched file means."""
    ignored = settings.ignores(name) or settings.ignores(table)
    if ignored or not reads_as_written(settings.reading(table, name)):
        raise PipelineError(
            f"{SETTINGS_FILE} would change how the files that `fetch` writes are read "
            f"({table}/0-fetch-*.csv). Limit its entries to your own files, by their names."
        )
