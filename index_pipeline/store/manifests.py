"""What a commit holds: named sections, each with facts and with tables made of Parquet parts."""

import datetime as dt
import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from index_pipeline.common.errors import StoreError

if TYPE_CHECKING:
    import pyarrow as pa

INPUTS = "inputs"
ACCEPTANCES = "acceptances"


def index_section(index_id: str) -> str:
    return f"index/{index_id}"


def notices_section(index_id: str) -> str:
    return f"notices/{index_id}"


class Pointer(NamedTuple):
    """A JSON file of the store, by its path from the store's folder."""

    name: str
    sha256: str

    def load(self, root: Path) -> dict[str, Any]:
        try:
            content = (root / self.name).read_bytes()
        except FileNotFoundError:
            raise StoreError(f"{root / self.name} is missing. Restore it from a backup.") from None
        if hashlib.sha256(content).hexdigest() != self.sha256:
            raise StoreError(f"{root / self.name} has been changed. Restore it from a backup.")
        return json.loads(content)


@dataclass(frozen=True)
class Part:
    """An immutable Parquet file, and the days that its rows span."""

    root: Path
    name: str
    sha256: str
    rows: int
    first: dt.date
    last: dt.date
    tier: int = 0  # how many times its rows have been merged

    @property
    def path(self) -> Path:
        return self.root / self.name


@dataclass(frozen=True)
class Section:
    facts: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, list[Part]] = field(default_factory=dict)
    pointer: Pointer | None = None  # once it is stored

    @classmethod
    def load(cls, root: Path, pointer: Pointer) -> "Section":
        document, day = pointer.load(root), dt.date.fromisoformat
        tables = {
            table: [
                Part(root, name, sha256, rows, day(first), day(last), tier)
                for name, sha256, rows, first, last, tier in parts
            ]
            for table, parts in document["tables"].items()
        }
        return cls(document["facts"], tables, pointer)

    def dump(self) -> bytes:
        tables = {
            table: [[p.name, p.sha256, p.rows, p.first, p.last, p.tier] for p in parts]
            for table, parts in self.tables.items()
            if parts
        }
        document = {"facts": self.facts, "tables": tables}
        return json.dumps(document, default=dt.date.isoformat, separators=(",", ":")).encode()

    def read(
        self,
        table: str,
        first: dt.date = dt.date.min,
        last: dt.date = dt.date.max,
        schema: "pa.Schema | None" = None,
    ) -> "pa.Table":
        """The parts that reach into these days, whole. With none, `schema` gives the columns."""
        import pyarrow as pa

        from index_pipeline.common.arrow import concat, read_parquet

        parts = [p for p in self.tables.get(table, []) if p.last >= first and p.first <= last]
        empty = (schema or pa.schema([])).empty_table()
        return concat([empty, *(read_parquet(part.path) for part in parts)])


@dataclass(frozen=True)
class Commit:
    root: Path
    pointer: Pointer
    manifest: dict[str, Any]

    @property
    def number(self) -> int:
        return int(self.manifest["number"])

    @property
    def time(self) -> dt.datetime:
        return dt.datetime.fromisoformat(self.manifest["time"])

    @property
    def indices(self) -> list[str]:
        prefix = index_section("")
        names = self.manifest["sections"]
        return [name.removeprefix(prefix) for name in names if name.startswith(prefix)]

    def section(self, name: str) -> Section:
        """An empty one, if the commit has none of that name."""
        pointer = self.manifest["sections"].get(name)
        return Section.load(self.root, Pointer(*pointer)) if pointer else Section()
