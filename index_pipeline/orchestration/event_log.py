"""Dagster's SQLite storage, with an event log that writes a batch of events in one transaction.

The files and tables are Dagster's own, so a home keeps its history when it changes to this class
or back.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any, Self

import dagster as dg
import sqlalchemy

from index_pipeline.orchestration import internals

# The events of which a run has one for each day and asset.
_DAILY_EVENTS = (
    dg.DagsterEventType.ASSET_MATERIALIZATION,
    dg.DagsterEventType.ASSET_MATERIALIZATION_PLANNED,
)
_BUSY_SECONDS = 60

_EventLog: Any = internals.find("SqliteEventLogStorage") or object
_Storage: Any = internals.find("DagsterSqliteStorage") or object
# What `BatchingEventLog` calls or replaces in Dagster's class.
METHODS = (
    *("_connect", "_initdb", "_event_to_row", "_store_asset_event", "_store_asset_event_tags"),
    "_has_asset_key_index_cols_on_connection",
)


def is_usable() -> bool:
    """Whether Dagster still has all that these classes build on."""
    return internals.has(*internals.SQLITE_NAMES) and all(hasattr(_EventLog, m) for m in METHODS)


class _Batch(threading.local):
    """The transactions of the batch that this thread is storing, by the database of each."""

    stack: ExitStack | None = None
    connections: dict[str, sqlalchemy.Connection]


class BatchingEventLog(_EventLog):
    """Stores a batch in two transactions, where Dagster's own class takes two for each event."""

    takes_any_batch = True  # whatever its assets and kinds of event

    def __init__(self, base_dir: str) -> None:
        self._batch, self._db_lock, self._known = _Batch(), threading.Lock(), set[str]()
        super().__init__(base_dir)

    def store_event_batch(self, events: Sequence[dg.EventLogEntry]) -> None:
        """Store events in their order."""

        def series(event: dg.EventLogEntry) -> tuple[Any, ...]:
            return event.dagster_event_type, event.run_id

        with self._db_lock, ExitStack() as stack:
            self._batch.stack, self._batch.connections = stack, {}
            stack.callback(setattr, self._batch, "stack", None)
            for (event_type, run_id), alike in groupby(events, series):
                if event_type in _DAILY_EVENTS:
                    self._store_series(run_id, list(alike))
                else:
                    super().store_event_batch(list(alike))

    def _store_series(self, run_id: str, events: list[dg.EventLogEntry]) -> None:
        table = internals.find("SqlEventLogStorageTable")
        rows = [self._event_to_row(event) for event in events]
        with self.run_connection(run_id) as connection:
            connection.execute(table.insert(), rows)
        with self.index_connection() as connection:
            connection.execute(table.insert(), rows)
            # SQLite has one writer at a time, so the rows of a transaction are numbered in turn.
            last = connection.execute(sqlalchemy.select(sqlalchemy.func.max(table.c.id))).scalar()
            ids = range(last - len(rows) + 1, last + 1)
            self._store_asset_event_tags(connection, events, ids)
            latest = {row["asset_key"]: at for at, row in enumerate(rows)}
            for at in latest.values():
                self._store_asset_event(connection, events[at], ids[at])

    @contextmanager
    def _connect(self, shard: str) -> Iterator[sqlalchemy.Connection]:
        batch = self._batch
        if not batch.stack:
            with self._db_lock, self._begin(shard) as connection:
                yield connection
            return
        if shard not in batch.connections:
            batch.connections[shard] = batch.stack.enter_context(self._begin(shard))
        yield batch.connections[shard]

    def _begin(self, shard: str) -> Any:
        engine = _engine(self.conn_string_for_shard(shard))
        if shard not in self._initialized_dbs:
            self._initdb(engine)
            self._initialized_dbs.add(shard)
        return engine.begin()

    # Dagster asks these two for each event. A migration only ever adds, so a yes stays true.

    def has_table(self, table_name: str) -> bool:
        """Whether the home's database has a table."""
        if table_name not in self._known and super().has_table(table_name):
            self._known.add(table_name)
        return table_name in self._known

    def _has_asset_key_index_cols_on_connection(self, conn: sqlalchemy.Connection) -> bool:
        if "columns" not in self._known and super()._has_asset_key_index_cols_on_connection(conn):
            self._known.add("columns")
        return "columns" in self._known


@lru_cache(maxsize=16)
def _engine(address: str) -> sqlalchemy.Engine:
    """An engine is kept for the SQL that it has compiled.

    Its connections are not: the UI follows a run by watching the file, which changes on closing.
    """
    return sqlalchemy.create_engine(
        address, poolclass=sqlalchemy.NullPool, connect_args={"timeout": _BUSY_SECONDS}
    )


class BatchingStorage(_Storage):
    """The default storage of `planning.Instance`."""

    def __init__(self, base_dir: str, inst_data: Any = None) -> None:
        super().__init__(base_dir, inst_data)
        self._event_log_storage = BatchingEventLog(str(Path(base_dir, "history", "runs")))

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> Self:
        """Build the storage, as Dagster asks of a class that its settings name."""
        return cls.from_local(config_value["base_dir"], inst_data)
