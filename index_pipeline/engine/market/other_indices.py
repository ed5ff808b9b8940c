"""What a rulebook's `member_of` columns may ask about other indices."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol


class OtherIndex(Protocol):
    """Another index's securities, by id and in order. Raises DataError for what it cannot know."""

    def members(self, day: dt.date, is_first: bool) -> list[str]:
        """List who makes a day's close. `is_first` if the index that asks has no members yet."""

    def picks(self, effective: dt.date, day: dt.date, is_preview: bool) -> list[str] | None:
        """List who it has picked by a close for an effective day. None if it has no such review."""


@dataclass(frozen=True)
class OtherIndices:
    """The indices that one index reads."""

    by_id: Mapping[str, OtherIndex] = field(default_factory=dict)
    # Plain values that change whenever an answer can, though the inputs stay the same.
    version: tuple[object, ...] = ()
    # By review, the answers that it was published with. Only a replication has any.
    as_published: Mapping[str, Mapping[str, list[str]]] = field(default_factory=dict)


NO_INDICES = OtherIndices()
