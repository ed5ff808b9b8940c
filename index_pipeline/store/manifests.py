"""What a commit holds: named sections, each with facts and with tables made of Parquet parts."""

import datetime as dt
import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, NotRequired, TypedDict, cast

from index_pipeline.common.errors import StoreError

if TYPE_CHECKING:
    import pyarrow as pa

INPUTS = "inputs"
ACCEPTANCES = "acceptances"


def index_section(index_id: str) -> str:
    """Name the section that holds an index's history."""
    return f"index/{index_id}"


def notices_section(index_id: str) -> str:
    """Name the section that holds an index's stopping errors and waiting corrections."""
    return f"notices/{index_id}"


class Pointer(NamedTuple):
    """A JSON file of the store, by its path from the store's folder."""

    name: str
    sha256: str

    def load(self, root: Path) -> dict[str, Any]:
        """Read the file, and check it against its hash."""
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
        """Where the file is."""
        return self.root / self.name


@dataclass(frozen=True)
class Section:
    """One subject of a commit, such as the inputs or an index: its facts and its tables."""

    facts: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, list[Part]] = field(default_factory=dict)
    pointer: Pointer | None = None  # once it is stored

    @classmethod
    def load(cls, root: Path, pointer: Pointer) -> "Section":
        """Read the file, and check it against its hash."""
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
        """Write the section as JSON."""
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
        """Read the whole parts that reach into these days. With none, `schema` is used."""
        import pyarrow as pa

        from index_pipeline.common.arrow import concat, read_parquet

        parts = [p for p in self.tables.get(table, []) if p.last >= first and p.first <= last]
        empty = (schema or pa.schema([])).empty_table()
        return concat([empty, *(read_parquet(part.path) for part in parts)])


class CodeVersion(TypedDict):
    """Which code made a commit."""

    version: str
    source_sha256: str


class Manifest(TypedDict):
    """A commit's JSON file: who did what and when, and where its sections are."""

    number: int
    time: str
    user: str
    action: str  # load, run, restate or accept
    code: CodeVersion
    parent: list[str] | None  # a Pointer
    folder: str  # of the files that this commit added
    sections: dict[str, list[str]]  # a Pointer for each
    files: NotRequired[dict[str, str | None]]  # the hash of each file read; None if withdrawn
    findings: NotRequired[list[str]]  # the names accepted
    index_id: NotRequired[str]
    first_day: NotRequired[str | None]
    last_day: NotRequired[str | None]
    reason: NotRequired[str]
    restated_from: NotRequired[str]  # of a restatement that left the days before
    start: NotRequired[str]  # of a restatement that moved the first day


@dataclass(frozen=True)
class Commit:
    """The whole store at one moment."""

    root: Path
    pointer: Pointer
    manifest: Manifest

    @classmethod
    def load(cls, root: Path, pointer: Pointer) -> "Commit":
        """Read the file, and check it against its hash."""
        return cls(root, pointer, cast(Manifest, pointer.load(root)))

    @property
    def number(self) -> int:
        """The commit's place in the history, from 1."""
        return int(self.manifest["number"])

    @property
    def time(self) -> dt.datetime:
        """When the commit was made."""
        return dt.datetime.fromisoformat(self.manifest["time"])

    @property
    def indices(self) -> list[str]:
        """The ids of the indices that have published days."""
        prefix = index_section("")
        names = self.manifest["sections"]
        return [name.removeprefix(prefix) for name in names if name.startswith(prefix)]

    def section(self, name: str) -> Section:
        """Read a section by name. It is empty if the commit has no such section."""
        pointer = self.manifest["sections"].get(name)
        return Section.load(self.root, Pointer(*pointer)) if pointer else Section()
