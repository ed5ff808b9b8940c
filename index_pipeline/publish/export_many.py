"""Exports several indices, a large family on all cores, and says how each fared."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.second_process import further_processes
from index_pipeline.store.store import Store

# A further process takes a second to start, which is the time of about so many indices.
_INDICES_PER_PROCESS = 25
_MOST_PROCESSES = 4  # each holds the market in memory


@dataclass
class Outcome:
    """What to tell the user of one index."""

    versions: list[Path] = field(default_factory=list)
    new_notices: int = 0
    remarks: list[str] = field(default_factory=list)
    has_failed: bool = False


@dataclass(frozen=True)
class Export:
    """The days to write, and where."""

    store: Path
    first: dt.date
    last: dt.date
    as_of: dt.datetime | None
    out: Path

    def of_indices(self, index_ids: Sequence[str]) -> Iterator[Outcome]:
        """Export each index, and give the outcomes in their order."""
        most = min(len(index_ids) // _INDICES_PER_PROCESS, _MOST_PROCESSES)
        # This process only waits for the others, so a single one would gain nothing.
        with further_processes("index_pipeline.publish.export", most if most > 1 else 0) as pool:
            if pool is None:
                yield from map(self.of_index, index_ids)
                return
            # `pool.map` cancels its tasks on Ctrl-C, for which Python 3.11 prints a traceback.
            for task in [pool.submit(self.of_index, index_id) for index_id in index_ids]:
                yield task.result()

    def of_index(self, index_id: str) -> Outcome:
        """Export one index. One that has none of the days has no versions, and has not failed."""
        # Imported here, so that a process which only shares out the work does not wait for them.
        from index_pipeline.publish.export import NothingToExport, export_as_of, export_days
        from index_pipeline.publish.register import read_manifest
        from index_pipeline.store.stored_index import StoredIndex

        store, span = Store(self.store), (self.first, self.last)
        try:
            stored_index = StoredIndex.latest(store, index_id)
            if self.as_of:
                exported = export_as_of(store, index_id, *span, self.as_of, self.out)
            else:
                exported = export_days(stored_index, *span, self.out)
        except PipelineError as error:
            return Outcome(remarks=[str(error)], has_failed=not isinstance(error, NothingToExport))
        outcome = Outcome(exported.versions, len(exported.new_notices))
        for manifest in map(read_manifest, exported.versions):
            for name, fault in manifest.get("withheld", {}).items():
                remark = f"{index_id}: {name} follows once this is mended and run:\n{fault}"
                outcome.remarks.append(remark)
                outcome.has_failed = True
            for note in manifest.get("notes", ()):
                outcome.remarks.append(f"{index_id}, {manifest['date']}: {note}")
        if not exported.is_on_record:
            outcome.remarks.append(
                f"{index_id}: the store is read-only, so these files are not on record. What it "
                "issues later under the same number may differ."
            )
        return outcome
