"""Dagster's SQLite storage, with an event log that writes a backfill's events in batches.

The files and tables are Dagster's own, so a home keeps its history when it changes to this class
or back.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any, Self

import dagster as dg
import sqlalchemy
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable
from dagster._core.storage.event_log.sqlite.sqlite_event_log import SqliteEventLogStorage
from dagster._core.storage.sqlite import SQLITE_BUSY_TIMEOUT_SECONDS
from dagster._core.storage.sqlite_storage import DagsterSqliteStorage

# The events of which a run has one for each day and asset.
_DAILY_EVENTS = (
    dg.DagsterEventType.ASSET_MATERIALIZATION,
    dg.DagsterEventType.ASSET_MATERIALIZATION_PLANNED,
)


class BatchingEventLog(SqliteEventLogStorage):
    """Stores a batch in two transactions, where Dagster's own class takes two for each event."""

    def store_event_batch(self, events: Sequence[dg.EventLogEntry]) -> None:
        """Store events in their order."""

        def series(event: dg.EventLogEntry) -> tuple[Any, ...]:
            return event.dagster_event_type, event.run_id, event.get_dagster_event().asset_key

        for (event_type, run_id, _), alike in groupby(events, series):
            if event_type in _DAILY_EVENTS:
                self._store_series(run_id, list(alike))
            else:
                super().store_event_batch(list(alike))

    def _store_series(self, run_id: str, events: list[dg.EventLogEntry]) -> None:
        table = SqlEventLogStorageTable
        rows = [self._event_to_row(event) for event in events]
        with self.run_connection(run_id) as connection:
            connection.execute(table.insert(), rows)
        with self.index_transaction() as connection:
            connection.execute(table.insert(), rows)
            # SQLite has one writer at a time, so the rows of a transaction are numbered in turn.
            last = connection.execute(sqlalchemy.select(sqlalchemy.func.max(table.c.id))).scalar()
            assert last is not None
            self._store_asset_event_tags(connection, events, range(last - len(rows) + 1, last + 1))
            self._store_asset_event(connection, events[-1], last)

    @contextmanager
    def _connect(self, shard: str) -> Iterator[sqlalchemy.Connection]:
        with self._db_lock:
            engine = _engine(self.conn_string_for_shard(shard))
            if shard not in self._initialized_dbs:
                self._initdb(engine)
                self._initialized_dbs.add(shard)
            with engine.begin() as connection:
                yield connection


@lru_cache(maxsize=16)
def _engine(address: str) -> sqlalchemy.Engine:
    """An engine is kept for the SQL that it has compiled.

    Its connections are not: the UI follows a run by watching the file, which changes on closing.
    """
    return sqlalchemy.create_engine(
        address,
        poolclass=sqlalchemy.NullPool,
        connect_args={"timeout": SQLITE_BUSY_TIMEOUT_SECONDS},
    )


class BatchingStorage(DagsterSqliteStorage):
    """The default storage of `planning.Instance`."""

    def __init__(self, base_dir: str, inst_data: Any = None) -> None:
        super().__init__(base_dir, inst_data)
        self._event_log_storage = BatchingEventLog(str(Path(base_dir, "history", "runs")))

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> Self:
        """Build the storage, as Dagster asks of a class that its settings name."""
        return cls.from_local(config_value["base_dir"], inst_data)
