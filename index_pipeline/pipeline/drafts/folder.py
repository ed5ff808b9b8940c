"""Where an index's drafts are kept: STORE/unpublished/<id>/<step>-<hash>/."""

import hashlib
import json
import shutil
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from index_pipeline.common.arrow import own_buffer
from index_pipeline.store.store import Store

_VALUES = "values.json"
_CHECKSUMS = "checksums.json"
_MOST_KEPT = 30


class Contents(NamedTuple):
    """What one draft holds."""

    tables: dict[str, pa.Table]
    values: dict[str, Any]  # as JSON can hold them


@dataclass(frozen=True)
class DraftFolder:
    """Writes and reads the drafts of one index.

    A draft can always be worked out again. So nothing is synced or locked, and a draft that is
    damaged, or removed while it is read, counts as missing.
    """

    store: Store
    index_id: str

    @property
    def path(self) -> Path:
        """The folder that has a subfolder for each draft."""
        return self.store.root / "unpublished" / self.index_id

    def read(self, name: str) -> Contents | None:
        """Read a draft, or give None if it is not there as it was written."""
        folder = self.path / name
        try:
            files = {path.name: path.read_bytes() for path in folder.iterdir()}
        except OSError:
            return None
        if files.pop(_CHECKSUMS, None) != _checksums(files):
            return None
        values = json.loads(files.pop(_VALUES))
        tables = {
            file.removesuffix(".parquet"): _from_parquet(content) for file, content in files.items()
        }
        return Contents(tables, values)

    def write(self, name: str, contents: Contents) -> None:
        """Store a draft, and remove the oldest if there are many."""
        files = {f"{table}.parquet": _as_parquet(rows) for table, rows in contents.tables.items()}
        files[_VALUES] = json.dumps(contents.values).encode()
        files[_CHECKSUMS] = _checksums(files)
        aside = self.path / f"writing-{uuid.uuid4().hex}"
        with suppress(FileNotFoundError):  # another run has published, and cleared the folder
            aside.mkdir(parents=True)
            for file, content in files.items():
                (aside / file).write_bytes(content)
        shutil.rmtree(self.path / name, ignore_errors=True)
        try:
            aside.rename(self.path / name)
        except OSError:  # another run has just stored the same
            shutil.rmtree(aside, ignore_errors=True)
        with suppress(FileNotFoundError):
            by_age = sorted(self.path.iterdir(), key=lambda folder: folder.stat().st_mtime_ns)
            for folder in by_age[:-_MOST_KEPT]:
                shutil.rmtree(folder, ignore_errors=True)

    def clear(self) -> None:
        """Remove every draft. Once new days are published, no plan begins where these did."""
        shutil.rmtree(self.path, ignore_errors=True)


def _checksums(files: dict[str, bytes]) -> bytes:
    hashes = {file: hashlib.sha256(content).hexdigest() for file, content in files.items()}
    return json.dumps(hashes, indent=1, sort_keys=True).encode()


def _as_parquet(rows: pa.Table) -> bytes:
    buffer = pa.BufferOutputStream()
    pq.write_table(rows, buffer, write_statistics=False)
    return buffer.getvalue().to_pybytes()


def _from_parquet(content: bytes) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(own_buffer(content))).read().combine_chunks()
