"""warehouse.duckdb: the latest commit's tables by name, for users' own SQL.

The pipeline never opens it, since one reader's connection would block every writer. It builds a
new file and swaps it in.
"""

import shutil
import tempfile
from collections import defaultdict
from pathlib import Path

import duckdb
import pyarrow as pa

from index_pipeline.common import atomic_files
from index_pipeline.common.errors import DamagedStore, StoreError
from index_pipeline.common.schema.audit import AUDIT_TABLES
from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.common.schema.results import RESULT_TABLES
from index_pipeline.common.sql import connect, file_literal, identifier, literal
from index_pipeline.store.damage import RecordedHashes, files_of
from index_pipeline.store.manifests import ACCEPTANCES, INPUTS, Commit, Part, index_section
from index_pipeline.store.store import Store

NAME = "warehouse.duckdb"
_MARK = "warehouse.commit"
_SQL_TYPES = {
    pa.string(): "varchar",
    pa.float64(): "double",
    pa.int64(): "bigint",
    pa.date32(): "date",
    pa.bool_(): "boolean",
}


def refresh(store: Store) -> None:
    """Rebuild warehouse.duckdb, unless it shows the latest commit at the store's path."""
    if not store.head():
        return
    with store.lock("warehouse"):
        commit = store.latest()
        path, mark = store.root / NAME, store.root / _MARK
        wanted = f"{commit.number} {commit.pointer.sha256} {store.root}".encode()
        if path.exists() and mark.exists() and mark.read_bytes() == wanted:
            return
        with store.draft() as draft:
            scratch = draft.scratch()
            try:
                with connect() as connection:
                    # The older format lets DuckDB 1.4 clients open the file too.
                    connection.execute(
                        f"attach {literal(str(scratch))} as w (storage_version 'v1.4.0'); use w;"
                        f"begin; {'; '.join(_statements(commit))}; commit; use memory; detach w"
                    )
            except duckdb.Error as error:
                _require_whole(commit)
                raise StoreError(
                    f"{path} cannot be written, so it lacks the latest commit: {error}"
                ) from error
            atomic_files.sync(scratch)
            try:
                atomic_files.move(scratch, path)
            except PermissionError as error:
                raise StoreError(
                    f"{path} cannot be replaced, so it lacks the latest commit. "
                    "Close any program that has the file open, and run again."
                ) from error
            atomic_files.replace(mark, wanted, draft.folder)


def is_damaged(store: Store) -> bool:
    """Whether warehouse.duckdb has been written, and is now gone or cannot be opened."""
    path = store.root / NAME
    if not path.exists():
        return (store.root / _MARK).exists()
    try:
        # A copy, since a user's connection may have locked the file.
        with tempfile.TemporaryDirectory() as folder:
            copy = shutil.copyfile(path, Path(folder) / NAME)
            with connect(str(copy)) as connection:
                return not connection.sql("select view_name from duckdb_views").fetchall()
    except PermissionError:
        return False  # on Windows, a program has it open
    except duckdb.Error:
        return True


def _require_whole(commit: Commit) -> None:
    hashes = RecordedHashes(commit.root, Store(commit.root).history())
    for file in files_of(commit.root, commit.sections.values()):
        if fault := hashes.fault(*file):
            raise DamagedStore(f"{commit.root / file.name} {fault}, so {NAME} cannot be written")


def _statements(commit: Commit) -> list[str]:
    selects: dict[str, list[str]] = defaultdict(list)
    for section in (INPUTS, ACCEPTANCES):
        for table, parts in commit.section(section).tables.items():
            selects[table].append(f"select * from {_read(parts, commit)}")
    # One scan for all files that are laid out alike: DuckDB then opens only the first to make the
    # view, however many indices there are.
    alike: dict[tuple[str, str], list[tuple[str, Part]]] = defaultdict(list)
    for index_id in commit.indices:
        for table, parts in commit.section(index_section(index_id)).tables.items():
            for part in parts:
                alike[table, part.layout].append((index_id, part))
    for (table, _), owned in alike.items():
        owners = literal(",".join(index_id for index_id, _ in owned))
        owner = f"string_split({owners}, ',')[file_index::bigint + 1]"
        own = "* exclude (index_id)" if table == "findings" else "*"
        files = _read([part for _, part in owned], commit)
        selects[table].append(f"select {owner} as index_id, {own} from {files}")
    for table, spec in (INPUT_TABLES | RESULT_TABLES | AUDIT_TABLES).items():
        columns = [f"null::{_SQL_TYPES[f.type]} as {identifier(f.name)}" for f in spec.arrow]
        if table in RESULT_TABLES or table == "restatements":
            columns.insert(0, "null::varchar as index_id")
        selects[table].insert(0, f"select {', '.join(columns)} where false")
    return [
        f"create view {identifier(table)} as {' union all by name '.join(union)}"
        for table, union in selects.items()
    ]


def _read(parts: list[Part], commit: Commit) -> str:
    # DuckDB names its temp directory after the open file, which tells the views where a moved
    # store is now. An attached file has no such clue, and uses the path of this moment.
    setting, suffix = "current_setting('temp_directory')", f"{NAME}.tmp"
    root = (
        f"case when ends_with({setting}, '{suffix}') "
        f"then regexp_replace(left({setting}, -{len(suffix)}), '([*?\\[])', '[\\1]', 'g') "
        f"else {file_literal(f'{commit.root}/')} end"
    )
    names = literal(",".join(f"|{part.name}" for part in parts))
    # One expression for all parts, which keeps the view short: each | stands for the root.
    paths = f"string_split(replace(replace({names}, ',', chr(1)), '|', {root}), chr(1))"
    may_differ = not parts[0].layout or any(part.layout != parts[0].layout for part in parts)
    return f"read_parquet({paths}, union_by_name = {may_differ})"
