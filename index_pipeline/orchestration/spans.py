"""Fits the partitions that `ui` shows to the days that the data can fill.

Dagster fails a backfill that leaves any of its days out. So on data that have stopped, the
partitions end with the prices, and those of a new index begin where `run` would start it.
"""

import datetime as dt
import json
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.schema.audit import INPUT_FILES
from index_pipeline.ingest.folder import scan
from index_pipeline.pipeline.calculate_index import IndexRun, calculate_index
from index_pipeline.pipeline.drafts.names import digest
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.requested_indices import requested_indices, rulebooks_of
from index_pipeline.pipeline.run import load
from index_pipeline.store.manifests import INPUTS, Commit, Section
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import market_of

# Prices that end more recently than this are a feed, whose next day must have a partition.
_STOPPED_AFTER = dt.timedelta(days=7)
_MOST_TRIED = 10  # new indices, since each takes a moment of the start of `ui`
_FAR_ENOUGH = dt.timedelta(days=400)  # to take in a first review, even of a yearly index


@dataclass(frozen=True)
class Spans:
    """What `ui` found in the data folder when it started. It reaches Dagster as a variable."""

    first_days: dict[str, dt.date] = field(default_factory=dict)  # of the unpublished indices
    last_priced: dt.date | None = None
    price_files: str = ""  # a hash of their stamps

    def as_text(self) -> str:
        """Write them for `from_text`."""
        return json.dumps([self.first_days, self.last_priced, self.price_files], default=str)

    @classmethod
    def from_text(cls, text: str) -> Self:
        """Read what `as_text` wrote."""
        first_days, last, files = json.loads(text)
        day = dt.date.fromisoformat
        return cls(
            {key: day(value) for key, value in first_days.items()}, last and day(last), files
        )

    def end_of_data(self, data: Path, inputs: Section) -> dt.date | None:
        """Give the last priced day if the prices have stopped, and no new file has come since."""
        if is_loaded(data, inputs, "prices"):
            last = market_of(inputs).last_priced
        else:
            last = self.last_priced if digest(_stamps(data, "prices")) == self.price_files else None
        return last if last and last < dt.date.today() - _STOPPED_AFTER else None


def find_spans(data: Path, head: Commit | None, first_of_all: str) -> Spans:
    """Try the new indices, writing nothing to the store. A fault is left for a run to report."""
    files, inputs = digest(_stamps(data, "prices")), head.section(INPUTS) if head else Section()
    try:
        if inputs.tables:
            return Spans(_first_days(data, head, Inputs.of(inputs), first_of_all))
        with tempfile.TemporaryDirectory() as scratch:
            loaded, _ = load(data, Store(scratch), requested_indices(data, None))
            first_days = _first_days(data, None, loaded, first_of_all)
            return Spans(first_days, loaded.market.last_priced, files)
    except PipelineError:
        return Spans()


def _first_days(
    data: Path, head: Commit | None, inputs: Inputs, first_of_all: str
) -> dict[str, dt.date]:
    prices, published = inputs.market.span("prices"), set(head.indices if head else ())
    new = [each for each in requested_indices(data, head) if each.id not in published]
    found = {}
    for requested in sorted(new, key=lambda each: each.id != first_of_all)[:_MOST_TRIED]:
        for rulebook in rulebooks_of([requested]):
            if prices and not rulebook.is_derived:
                end = min(max(prices[0], rulebook.base_date or prices[0]) + _FAR_ENOUGH, prices[1])
                run = replace(IndexRun.on_store(inputs, requested, head, None, end), proves=False)
                if first := calculate_index(run).outcome.span[0]:
                    found[requested.id] = first
    return found


def is_loaded(data: Path, inputs: Section, table: str) -> bool:
    """Whether the store has a table's files just as the data folder has them."""
    rows = inputs.read("input_files", schema=INPUT_FILES.arrow)
    columns = rows.select(["table", "name", "stamp", "reading", "sha256"]).to_pylist()
    latest = {row["name"]: row for row in columns if row["table"] == table}
    stored = [(name, r["stamp"], r["reading"]) for name, r in latest.items() if r["sha256"]]
    return sorted(stored) == _stamps(data, table)


def _stamps(data: Path, table: str) -> Sequence[tuple[object, ...]]:
    return sorted((f.name, f.stamp, f.reading) for f in scan(data).files if f.table == table)
