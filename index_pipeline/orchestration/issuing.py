"""Issues an index's daily files, for its own job and for its family's."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field

import dagster as dg

from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.orchestration.materializations import DoneDays
from index_pipeline.orchestration.metadata import Metadata
from index_pipeline.publish.daily_files import Issuer, issue_days, withheld_files
from index_pipeline.publish.register import files_folder
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.manifests import Section
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex


@dataclass
class Issued:
    """The days whose files a step has issued for one index, and what they went out without."""

    days: set[dt.date] = field(default_factory=set)
    withheld: list[str] = field(default_factory=list)

    def add(self, stored: StoredIndex, days: Sequence[dt.date]) -> None:
        """Issue the files of some published days."""
        for version in issue_days(stored, days) if days else ():
            self.withheld += [
                f"{name} of {version.parent.name} is withheld: {why}"
                for name, why in withheld_files(version).items()
            ]
        self.days.update(days)

    def add_missed(self, stored: StoredIndex, last: dt.date) -> None:
        """Issue the files of every other day up to `last` that lacks some."""
        lacking = Issuer(stored).days_to_issue()
        self.add(stored, [day for day in lacking if day <= last and day not in self.days])

    def done(
        self, store: Store, index: PartitionedIndex, read: tuple[Section, Rulebook]
    ) -> DoneDays:
        """Describe these days for Dagster."""
        days: dict[dt.date, Metadata] = {day: {} for day in self.days}
        if days:
            days[max(days)] = {
                "folder": dg.MetadataValue.path(files_folder(store)),
                "files": len(days),
                "withheld": "\n".join(self.withheld) or "none",
            }
        return DoneDays(index, *read, {"files": days})
