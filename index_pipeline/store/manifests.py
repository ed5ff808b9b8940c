"""What a commit holds: named sections, each with facts and with tables made of Parquet parts."""

import datetime as dt
import hashlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, NotRequired, TypedDict, cast

from index_pipeline.common.errors import DamagedStore
from index_pipeline.store import store_json

if TYPE_CHECKING:
    import pyarrow as pa

INPUTS = "inputs"
ACCEPTANCES = "acceptances"
MANIFEST_COPY = "commit.json"  # in a commit's folder
# In a JSON file that `repair` could not restore byte for byte: the hash that its pointers have.
STANDS_IN_FOR = "stands_in_for"
# A command asks for the same few sections again and again, and then goes on to the next index.
_SECTIONS_KEPT = 16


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
            raise DamagedStore(f"{root / self.name} is missing") from None
        with suppress(ValueError, AttributeError):
            document = store_json.loads(content)
            if self.sha256 in (hashlib.sha256(content).hexdigest(), document.get(STANDS_IN_FOR)):
                return document
        raise DamagedStore(f"{root / self.name} has been changed")


class Part(NamedTuple):
    """An immutable Parquet file, and the days that its rows span."""

    root: Path
    name: str
    sha256: str
    rows: int
    first: dt.date
    last: dt.date
    tier: int = 0  # how many times its rows have been merged
    layout: str = ""  # the same for files with the same columns and types; blank if not known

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
                Part(root, name, sha256, rows, day(first), day(last), *rest)
                for name, sha256, rows, first, last, *rest in parts
            ]
            for table, parts in document["tables"].items()
        }
        return cls(document["facts"], tables, pointer)

    def dump(self) -> bytes:
        """Write the section as JSON."""
        tables = {
            table: [[p.name, p.sha256, p.rows, p.first, p.last, p.tier, p.layout] for p in parts]
            for table, parts in self.tables.items()
            if parts
        }
        return store_json.dumps({"facts": self.facts, "tables": tables})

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
        schema = schema or pa.schema([])
        if not parts:
            return schema.empty_table()
        return concat([pa.Table.from_batches([], schema), *(read_parquet(p.path) for p in parts)])


class CodeVersion(TypedDict):
    """Which code made a commit."""

    version: str
    source_sha256: str


class Manifest(TypedDict):
    """A commit's JSON file: who did what and when, and where its sections are."""

    number: int
    time: str
    user: str
    action: str  # load, run, restate, accept or repair
    code: CodeVersion
    parent: list[str] | None  # a Pointer
    folder: str  # of the files that this commit added
    copy: NotRequired[str]  # a second file with these bytes, since nothing else can make them again
    # A Pointer for each section that differs from the base's; None for one that is removed.
    sections: dict[str, list[str] | None]
    base: NotRequired[list[str]]  # a Pointer to the earlier commit that has the other sections
    files: NotRequired[dict[str, str | None]]  # the hash of each file read; None if withdrawn
    findings: NotRequired[list[str]]  # the names accepted
    accepted_at: NotRequired[str]  # the time in their rows
    indices: NotRequired[dict[str, list[str | None]]]  # of a run: each one's first and last new day
    new_rules: NotRequired[list[str]]  # of a run: the indices that began, or took in other rules
    index_id: NotRequired[str]  # with the next two: of a restatement, or of a run in format 1
    first_day: NotRequired[str | None]
    last_day: NotRequired[str | None]
    reason: NotRequired[str]
    restated_from: NotRequired[str]  # of a restatement that left the days before
    start: NotRequired[str]  # of a restatement that moved the first day
    afresh: NotRequired[bool]  # of a load that kept no stored row
    mends: NotRequired[list[dict[str, str]]]  # of a repair: each file, its outcome and the details
    stand_ins: NotRequired[dict[str, str]]  # the hash of each file that it put in another's place
    lost: NotRequired[list[str]]  # the files that it could not bring back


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

    def __reduce__(self) -> tuple[Any, ...]:
        """Cross to another process without the sections that have been read."""
        return Commit, (self.root, self.pointer, self.manifest)

    @property
    def number(self) -> int:
        """The commit's place in the history, from 1."""
        return int(self.manifest["number"])

    @property
    def time(self) -> dt.datetime:
        """When the commit was made."""
        return dt.datetime.fromisoformat(self.manifest["time"])

    @property
    def manifest_files(self) -> list[Pointer]:
        """The manifest, and its copy if it has one."""
        copy = self.manifest.get("copy")
        return [self.pointer, *([self.pointer._replace(name=copy)] if copy else [])]

    @cached_property
    def indices(self) -> list[str]:
        """The ids of the indices that have published days."""
        prefix = index_section("")
        return [name.removeprefix(prefix) for name in self.sections if name.startswith(prefix)]

    @cached_property
    def sections(self) -> dict[str, Pointer]:
        """Where each section is, in the order in which they were first committed."""
        listed = (self._base.sections if self._base else {}) | self.manifest["sections"]
        return {name: Pointer(*pointer) for name, pointer in listed.items() if pointer}

    def pointer_to(self, name: str) -> Pointer | None:
        """Find one section, without listing them all."""
        if self._base and name not in self.manifest["sections"]:
            return self._base.pointer_to(name)
        pointer = self.manifest["sections"].get(name)
        return Pointer(*pointer) if pointer else None

    def section(self, name: str) -> Section:
        """Read a section by name. It is empty if the commit has no such section."""
        pointer = self.pointer_to(name)
        return self._load_section(pointer) if pointer else Section()

    def listing_after(self, changes: Mapping[str, Pointer | None]) -> dict[str, Any]:
        """Give the `sections` and the `base` of the manifest that follows this one.

        A listing takes in its base's unless that is over twice as long. So few manifests are long,
        and a reader follows only a logarithmic number of bases.
        """
        listed: dict[str, Any] = dict(changes)
        base: Commit | None = self
        while base and len(base.manifest["sections"]) <= 2 * len(listed):
            listed, base = base.manifest["sections"] | listed, base._base
        if base:
            return {"base": base.pointer, "sections": listed}
        return {"sections": {name: pointer for name, pointer in listed.items() if pointer}}

    @cached_property
    def _base(self) -> "Commit | None":
        pointer = self.manifest.get("base")
        return _shared_base(self.root, Pointer(*pointer)) if pointer else None

    @cached_property
    def _load_section(self) -> Callable[[Pointer], Section]:
        return lru_cache(_SECTIONS_KEPT)(partial(Section.load, self.root))


# Many commits rest on the same few, and a pointer's hash leaves no doubt about the content.
_shared_base = lru_cache(32)(Commit.load)
