"""The note that the last load of the data folder was refused.

It lies beside the store's commits and is none of them, since a refused load stores no data.
"""

import datetime as dt
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from index_pipeline.common import atomic_files
from index_pipeline.common.errors import DamagedStore
from index_pipeline.common.findings.finding import Finding, finding_from
from index_pipeline.store.store import Store

REFUSAL_FILE = "refused_load.json"
_MOST_KEPT = 200


@dataclass(frozen=True)
class RefusedLoad:
    """When a load was refused, and why."""

    time: dt.datetime
    error_count: int
    errors: list[Finding]  # the first 200


def refused_load(store: Store) -> RefusedLoad | None:
    """Read why the last load was refused; None if it was not."""
    path = store.root / REFUSAL_FILE
    try:
        note = json.loads(path.read_bytes())
        errors = [finding_from(written) for written in note["errors"]]
        return RefusedLoad(dt.datetime.fromisoformat(note["time"]), note["error_count"], errors)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, KeyError, TypeError):
        raise DamagedStore(f"{path} cannot be read") from None


def note_refusal(store: Store, errors: Sequence[Finding]) -> None:
    """Record that a load was refused for these errors."""
    note = {
        "time": dt.datetime.now(dt.UTC).isoformat(),
        "error_count": len(errors),
        "errors": [asdict(error) for error in errors[:_MOST_KEPT]],
    }
    with store.lock("refusal"):
        content = json.dumps(note, default=str, indent=1).encode()
        atomic_files.replace(store.root / REFUSAL_FILE, content, scratch=store.root)


def clear_refusal(store: Store) -> None:
    """Record that a load has succeeded."""
    (store.root / REFUSAL_FILE).unlink(missing_ok=True)
