"""Tells whether an automatic run is worth starting, so that none is repeated in vain."""

import datetime as dt
import hashlib
from contextlib import suppress

from index_pipeline.ingest.folder import scan, stamp_of
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.pipeline.requested_indices import missing_columns
from index_pipeline.rulebooks.loader import available
from index_pipeline.store.manifests import ACCEPTANCES, INPUTS, Commit
from index_pipeline.store.stored_index import StoredIndex, market_of


def is_unsuited(index: PartitionedIndex, head: Commit | None) -> bool:
    """Known only where another index's runs keep the store's inputs current."""
    if not (index.optional and head and head.indices) or index.id in head.indices:
        return False
    return bool(missing_columns(index.rulebook, market_of(head.section(INPUTS))))


def attempt_name(index: PartitionedIndex, day: dt.date, files: str) -> str:
    """Name one try of a day, on one state of the files."""
    return f"{index.id} {day} {files}"


def fingerprint(deployment: Deployment, head: Commit | None) -> str:
    """Changes with anything that could make a failed day succeed. Opens no data file."""
    folder = scan(deployment.data)
    rules = [*available(deployment.data).values(), deployment.data / "reference.yaml"]
    for index_id in head.indices if head else ():
        if head and (file := StoredIndex(head, index_id).rulebook_file):
            rules.append(deployment.data / file)
    stamps = set()
    for path in rules:
        with suppress(OSError):
            stamps.add(stamp_of(path.stat()))
    accepted = head and head.manifest["sections"].get(ACCEPTANCES)
    files = [(file.name, file.stamp, file.reading) for file in folder.files]
    return digest(files, folder.findings, sorted(stamps), accepted)


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
