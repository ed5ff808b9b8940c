"""The only writer of a repair, which keeps the record of what became of each file."""

import datetime as dt
import hashlib
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

from index_pipeline.common import atomic_files
from index_pipeline.store import store_json
from index_pipeline.store.manifests import STANDS_IN_FOR


class Outcome(StrEnum):
    """What became of a damaged file."""

    RESTORED = "restored"  # byte for byte
    STAND_IN = "stand-in"  # other bytes, held against other evidence
    REBUILT = "rebuilt"  # no hash is recorded of it
    SET_ASIDE = "set aside"  # and not needed
    WRITTEN_OFF = "written off"  # a file without rows is in its place
    LOST = "lost"


@dataclass(frozen=True)
class Mend:
    """One file's row in the record of a repair."""

    file: str  # from the store's folder
    outcome: Outcome
    detail: str


class Mender:
    """Puts files into a store. What was in their place is moved to `damaged/`, never deleted."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.aside = root / "damaged" / f"{dt.datetime.now(dt.UTC):%Y%m%dT%H%M%S_%f}Z"
        self.mends: dict[str, Mend] = {}
        self.stand_ins: dict[str, str] = {}  # their hashes, by name

    def note(self, name: str, outcome: Outcome, detail: str) -> None:
        """Record what became of a file, in place of any earlier word on it."""
        self.mends[name] = Mend(name, outcome, detail)

    def with_outcome(self, outcome: Outcome) -> list[str]:
        """Name the files that had this outcome."""
        return [name for name, mend in self.mends.items() if mend.outcome is outcome]

    def set_aside(self, name: str) -> None:
        """Move a file out of its readers' way, if it is there."""
        if (self.root / name).exists():
            (self.aside / name).parent.mkdir(parents=True, exist_ok=True)
            atomic_files.move(self.root / name, self.aside / name)

    def write(self, name: str, content: bytes) -> None:
        """Write a file in one step."""
        path = self.root / name
        self.set_aside(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        atomic_files.replace(path, content, scratch=self.root)

    def put(self, name: str, content: bytes, outcome: Outcome, detail: str) -> None:
        """Write a file, and record it."""
        self.write(name, content)
        self.note(name, outcome, detail)
        if outcome in (Outcome.STAND_IN, Outcome.WRITTEN_OFF):
            self.stand_ins[name] = sha256_of(content)

    def stand_in_for_json(
        self, name: str, sha256: str, document: dict[str, Any], detail: str
    ) -> None:
        """Write a JSON file that readers take for the one with this hash."""
        content = store_json.dumps({STANDS_IN_FOR: sha256} | document)
        self.put(name, content, Outcome.STAND_IN, detail)


def sha256_of(content: bytes) -> str:
    """Work out a hash as the store records it."""
    return hashlib.sha256(content).hexdigest()
