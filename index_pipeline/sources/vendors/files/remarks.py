"""What an import tells the user beside its rows."""

from collections.abc import Iterable
from dataclasses import dataclass, field

_MOST_LISTED = 5


@dataclass
class Remarks:
    """Notes say what was done or assumed. Warnings name a doubt that can make a level wrong."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        """Say what was done or assumed."""
        self.notes.append(text)

    def warn(self, text: str) -> None:
        """Name a doubt, and how to settle it."""
        self.warnings.append(text)

    def extend(self, other: "Remarks") -> None:
        """Add the notes and warnings of another part of the work."""
        self.notes += other.notes
        self.warnings += other.warnings


def some_of(items: Iterable[object]) -> str:
    """List the first few items in a message, and count the rest."""
    texts = [str(item) for item in items]
    listed = ", ".join(texts[:_MOST_LISTED])
    more = len(texts) - _MOST_LISTED
    return f"{listed} and {more:,} more" if more > 0 else listed
