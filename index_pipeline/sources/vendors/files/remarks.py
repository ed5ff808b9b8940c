"""What an import tells the user beside its rows."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

_MOST_LISTED = 5


class Doubt(NamedTuple):
    """A warning about a vendor's numbers, which holds whether they came in a file or by `fetch`."""

    text: str
    days: Sequence[dt.date]  # if any, it says nothing new once the folder has their rows


@dataclass
class Remarks:
    """Notes say what was done or assumed. Warnings name a doubt that can make a level wrong."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)

    def note(self, text: str) -> None:
        """Say what was done or assumed."""
        self.notes.append(text)

    def warn(self, text: str) -> None:
        """Name a doubt about how a file is to be read, and how to settle it."""
        self.warnings.append(text)

    def doubt(self, text: str, *days: dt.date) -> None:
        """Name a doubt about the numbers themselves, and how to settle it."""
        self.doubts.append(Doubt(text, days))

    def extend(self, other: "Remarks") -> None:
        """Add the notes and warnings of another part of the work."""
        self.notes += other.notes
        self.warnings += other.warnings
        self.doubts += other.doubts


def some_of(items: Iterable[object]) -> str:
    """List the first few items in a message, and count the rest."""
    texts = [str(item) for item in items]
    listed = ", ".join(texts[:_MOST_LISTED])
    more = len(texts) - _MOST_LISTED
    return f"{listed} and {more:,} more" if more > 0 else listed
