"""Which of an index's published days have their files in the store, and writing those that lack."""

import datetime as dt
from collections.abc import Collection
from itertools import groupby
from pathlib import Path

from index_pipeline.orchestration.indices import published_days
from index_pipeline.publish.daily_files import needs_issuing, withheld_files, write_files
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex


def files_folder(store: Store) -> Path:
    """Give the folder that has a subfolder of daily files for each index."""
    return store.root / "files"


def days_to_issue(store: Store, stored: StoredIndex) -> list[dt.date]:
    """List the published days whose files are missing, or went out incomplete."""
    out = files_folder(store)
    return [day for day in published_days(stored) if needs_issuing(out, stored.id, day)]


def issue(store: Store, stored: StoredIndex, days: Collection[dt.date]) -> list[str]:
    """Write the files of these published days. Says which had to be withheld, and why."""
    withheld = []
    # Neighbouring days share one reading of the store.
    for is_wanted, neighbours in groupby(published_days(stored), set(days).__contains__):
        if not is_wanted:
            continue
        stretch = list(neighbours)
        for version in write_files(stored, stretch[0], stretch[-1], files_folder(store)):
            for name, why in withheld_files(version).items():
                withheld.append(f"{name} of {version.parent.name} is withheld: {why}")
    return withheld
