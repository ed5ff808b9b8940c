"""What the sections of a commit record beside their tables."""

import datetime as dt
import math
from dataclasses import asdict, dataclass, field, fields
from enum import StrEnum
from typing import Any, Self, TypedDict, cast

from index_pipeline.store.manifests import Pointer, Section

_DAYS = ("first_day", "last_day", "restated_from")


class CommitKind(StrEnum):
    """How a commit changed an index's history. `verify` replays each kind in its own way."""

    FIRST_RUN = "began"
    NEW_DAYS = "continued"
    NEW_DAYS_AFTER_CORRECTION = "resumed"  # inputs or rules had changed for earlier days
    RESTATEMENT = "restated"


@dataclass(frozen=True)
class IndexMetadata:
    """All that is needed to go on from an index's last day, and to calculate it again."""

    first_day: dt.date
    last_day: dt.date
    chosen_start: bool  # whether a user chose the first day
    variants: list[str]
    kind: CommitKind
    inputs: Pointer  # the inputs section that the last day was calculated on
    inputs_version: int
    rulebook_file: str | None  # if the user named a file
    rulebook: dict[str, Any]
    state: dict[str, Any]  # as engine.state writes it
    redo_reviews: bool = False  # whether a restatement redid reviews that had taken effect
    restated_from: dt.date | None = None  # if the latest restatement left the days before this
    # Of a derived index: by each parent index's id, the commit that its levels were read from.
    parent_commits: dict[str, int] = field(default_factory=dict)
    engine_revision: int = 0  # of the release that wrote it; formats 1 and 2 name none

    @classmethod
    def from_facts(cls, facts: dict[str, Any]) -> Self:
        """Read the metadata from a section's JSON."""
        given = {each.name: facts[each.name] for each in fields(cls) if each.name in facts}
        days = {key: dt.date.fromisoformat(facts[key]) for key in _DAYS if facts.get(key)}
        given |= days | {"kind": CommitKind(facts["how"]), "inputs": Pointer(*facts["inputs"])}
        return cls(**given)

    def to_facts(self) -> dict[str, Any]:
        """Give the metadata under the JSON keys of the store's format."""
        facts = {"how" if key == "kind" else key: value for key, value in vars(self).items()}
        facts |= {key: facts[key].isoformat() for key in _DAYS if facts[key]}
        unused = [key for key in ("restated_from", "parent_commits") if not facts[key]]
        if self.kind is not CommitKind.RESTATEMENT:
            unused.append("redo_reviews")
        return {key: value for key, value in facts.items() if key not in unused}


@dataclass(frozen=True)
class OpenCorrection:
    """A correction that an index has not been restated for."""

    digest: str  # of what a restatement gave when it was first seen
    seen_after: dt.date  # the last published day at that time
    cause: str  # what changed, in words
    # How far it puts new days off: when it was accepted, or else now. Infinite if not known.
    size_bp: float
    can_grow: bool  # whether later days must be compared with a restatement's too

    @classmethod
    def from_facts(cls, facts: dict[str, Any]) -> Self:
        """Read the record from a section's JSON."""
        size_bp = math.inf if facts["size_bp"] is None else facts["size_bp"]
        seen_after = dt.date.fromisoformat(facts["seen_after"])
        return cls(facts["digest"], seen_after, facts["cause"], size_bp, facts["can_grow"])

    def to_facts(self) -> dict[str, Any]:
        """Give the record as JSON can hold it."""
        size_bp = self.size_bp if math.isfinite(self.size_bp) else None
        return asdict(self) | {"seen_after": self.seen_after.isoformat(), "size_bp": size_bp}


class InputsMetadata(TypedDict, total=False):
    """What the inputs section records. A key is absent until a load has set it."""

    version: int  # counts the loads that changed something
    columns: dict[str, list[str]]  # by table, the columns that its files have
    sources: dict[str, list[str]]  # by table, the patterns that rank its files
    exchanges: list[str]  # of the securities table
    calendars: list[str]  # those in the stored calendars table
    calendar_library: str  # the version of exchange_calendars that built them


def inputs_metadata(section: Section) -> InputsMetadata:
    """Get a copy of an inputs section's metadata."""
    return cast(InputsMetadata, dict(section.facts))
