"""What the sections of a commit record beside their tables."""

import datetime as dt
import math
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any, Self, TypedDict, cast

from index_pipeline.store.manifests import Pointer, Section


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

    @classmethod
    def from_facts(cls, facts: dict[str, Any]) -> Self:
        """Read the metadata from a section's JSON."""
        seam = facts.get("restated_from")
        return cls(
            first_day=dt.date.fromisoformat(facts["first_day"]),
            last_day=dt.date.fromisoformat(facts["last_day"]),
            chosen_start=facts["chosen_start"],
            variants=facts["variants"],
            kind=CommitKind(facts["how"]),
            inputs=Pointer(*facts["inputs"]),
            inputs_version=facts["inputs_version"],
            rulebook_file=facts["rulebook_file"],
            rulebook=facts["rulebook"],
            state=facts["state"],
            redo_reviews=facts.get("redo_reviews", False),
            restated_from=dt.date.fromisoformat(seam) if seam else None,
            parent_commits=facts.get("parent_commits", {}),
        )

    def to_facts(self) -> dict[str, Any]:
        """Give the metadata under the JSON keys of the store's format."""
        facts = {
            "first_day": self.first_day.isoformat(),
            "last_day": self.last_day.isoformat(),
            "chosen_start": self.chosen_start,
            "variants": self.variants,
            "how": self.kind,
            "inputs": self.inputs,
            "inputs_version": self.inputs_version,
            "rulebook_file": self.rulebook_file,
            "rulebook": self.rulebook,
            "state": self.state,
        }
        if self.kind is CommitKind.RESTATEMENT:
            facts["redo_reviews"] = self.redo_reviews
        if self.restated_from:
            facts["restated_from"] = self.restated_from.isoformat()
        if self.parent_commits:
            facts["parent_commits"] = self.parent_commits
        return facts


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
    exchanges: list[str]  # of the securities table
    calendars: list[str]  # those in the stored calendars table
    calendar_library: str  # the version of exchange_calendars that built them


def inputs_metadata(section: Section) -> InputsMetadata:
    """Get a copy of an inputs section's metadata."""
    return cast(InputsMetadata, dict(section.facts))
