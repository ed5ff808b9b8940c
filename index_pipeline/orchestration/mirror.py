"""Brings what Dagster shows in line with what the store holds. Reports only what differs."""

import datetime as dt
import time
from collections.abc import Sequence
from pathlib import Path

import dagster as dg

from index_pipeline.common.arrow import as_tuples
from index_pipeline.common.findings.finding import Finding
from index_pipeline.orchestration import asset_specs, checks, loading, metadata, versions
from index_pipeline.orchestration.day_metadata import DayMetadata
from index_pipeline.orchestration.delivering import arrivals
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.orchestration.materializations import (
    DoneDays,
    Reporter,
    input_versions,
    version_of,
)
from index_pipeline.orchestration.store_view import StoreView
from index_pipeline.publish.daily_files import Issuer, published_days
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.manifests import Section
from index_pipeline.store.stored_index import StoredIndex

BATCH = 100  # days of all of an index's assets, between two looks at the clock
_MOST_DRAFTED_DAYS = 1000
# On an observation of an index's levels: the time of the last restatement whose days are shown.
_RESTATED = "restated"


def stored_days(
    index: PartitionedIndex,
    stored: StoredIndex,
    days: Sequence[dt.date],
    assets: Sequence[str] | None = None,
    read: tuple[Section, Rulebook] | None = None,
    is_brief: bool = False,
) -> DoneDays:
    """Describe published days of some assets, by default of all that a commit holds.

    `read` is the inputs and rules that a step has read. By default they are those of the last day.
    """
    about, tables = DayMetadata(stored, is_brief=is_brief), asset_specs.stored_tables(index)
    by_asset = {asset: about.of(tables[asset], days) for asset in assets or tables}
    return DoneDays(index, *(read or behind(stored)), by_asset)


def behind(stored: StoredIndex) -> tuple[Section, Rulebook]:
    """Give the inputs and the rules that an index's last day was calculated on."""
    return Section.load(stored.commit.root, stored.metadata.inputs), stored.rulebook


def show_inputs(
    reporter: Reporter, view: StoreView, findings: Sequence[Finding] | None = None
) -> None:
    """Show the input tables as they are stored, with the `findings` of a load or the open ones."""
    inputs, prices = view.inputs.section, asset_specs.raw_key("prices")
    latest = reporter.latest(prices)
    is_shown = _shows(latest, inputs) and version_of(latest) == input_versions(inputs)[prices]
    if inputs.tables and not is_shown:
        reporter.inputs(inputs, metadata.of_raw(inputs) | metadata.of_staging(inputs))
    if findings is None:
        findings = loading.data_findings(view.deployment)
    results = checks.raw_results(findings)
    reporter.checks(results, only_news=True)


def show_rulebooks(
    reporter: Reporter, view: StoreView, indices: Sequence[PartitionedIndex]
) -> None:
    """Show the rules as their files now have them, so that an edit shows what is out of date."""
    reporter.look_up(index.key("rulebook") for index in indices)
    changed = []
    for index in indices:
        requested, shown = view.requested(index.id), reporter.latest(index.key("rulebook"))
        rulebook = requested and requested.rulebook  # if it is broken, its checks say why
        if not isinstance(rulebook, Rulebook):
            continue
        if version_of(shown) != versions.rulebook_version(rulebook):
            changed.append((index, rulebook, metadata.of_rulebook(rulebook)))
    reporter.rulebooks(changed)


def show_index(
    reporter: Reporter, view: StoreView, index: PartitionedIndex, deadline: float = float("inf")
) -> bool:
    """Show an index's days and checks. Gives whether all were shown by `time.monotonic()`."""
    if index.id not in view.on_record:
        return True
    reporter.look_up(map(index.key, ["rulebook", *asset_specs.specs_by_name(index)]))
    show_rulebooks(reporter, view, [index])
    stored = view.stored(index.id)
    is_done = _show_days(reporter, index, stored, deadline) if stored else True
    if index.delivers:
        show_deliveries(reporter, view, index)
    reporter.checks(checks.index_results(view, index), only_news=True)
    return is_done


def show_deliveries(reporter: Reporter, view: StoreView, index: PartitionedIndex) -> None:
    """Show the days whose files have reached every recipient."""
    stored, arrived = view.stored(index.id), arrivals(view.deployment.store, index.id)
    if stored and arrived:
        instance, key = reporter.instance, index.key("delivery")
        green = instance.get_materialized_partitions(key) - _planned_in_vain(instance, key)
        days = [day for day in arrived.days if str(day) not in green]
        reporter.days([DoneDays(index, *behind(stored), {"delivery": {day: {} for day in days}})])


def _show_days(
    reporter: Reporter, index: PartitionedIndex, stored: StoredIndex, deadline: float
) -> bool:
    """Report the days that show as missing, failed or not restated, the newest first."""
    instance, tables = reporter.instance, asset_specs.stored_tables(index)
    days = [day for day in published_days(stored) if index.has_partition(day)]
    if not days:
        return True
    shown = {
        name: instance.get_materialized_partitions(index.key(name)) for name in [*tables, "files"]
    }

    def not_green(asset: str, held: list[dt.date]) -> set[dt.date]:
        green = shown[asset] - _planned_in_vain(instance, index.key(asset))
        return {day for day in held if str(day) not in green}

    restated_at, restated = _restated(instance, index, stored, days)
    # A day is reported for all assets, since those before its levels may show an older draft.
    left = sorted(restated.union(*(not_green(asset, days) for asset in tables)))
    unissued = set(Issuer(stored).days_to_issue())
    files = not_green("files", [day for day in days if day not in unissued])

    for asset in tables:
        _forget_lost_drafts(reporter, index, stored, asset, shown[asset])
    if not left and not _shows_last_day(reporter, index, stored, days[-1]):
        left = days[-1:]
    while left:
        left, batch = left[:-BATCH], left[-BATCH:]
        # The UI shows the metadata of an asset's latest event, so the last day always comes last.
        reporter.days([stored_days(index, stored, sorted({*batch, days[-1]}))])
        if left and time.monotonic() >= deadline:
            return False
    reporter.days([DoneDays(index, *behind(stored), {"files": {day: {} for day in files}})])
    if restated_at:
        note = dg.AssetObservation(index.key("levels"), metadata={_RESTATED: restated_at})
        instance.report_runless_asset_event(note)
    return True


def _planned_in_vain(instance: dg.DagsterInstance, key: dg.AssetKey) -> set[str]:
    """Find the partitions that a run has planned, and that none has made since."""
    log = instance.event_log_storage
    failed = log.get_latest_asset_partition_materialization_attempts_without_materializations(key)
    return set(failed)


def _restated(
    instance: dg.DagsterInstance, index: PartitionedIndex, stored: StoredIndex, days: list[dt.date]
) -> tuple[str | None, set[dt.date]]:
    """Give the time of a restatement that is not wholly shown, and the days that are yet to be."""
    rows = list(as_tuples(stored.table("restatements"), "time", "date"))
    if not rows:
        return None, set()
    notes = instance.fetch_observations(index.key("levels"), limit=1).records
    note = notes[0].asset_observation if notes else None
    shown_to = str(note.metadata[_RESTATED].value) if note and _RESTATED in note.metadata else ""
    rows = [(moment, day) for moment, day in rows if moment > shown_to]
    if not rows:
        return None, set()
    latest = max(moment for moment, _ in rows)
    # A changed level moves later divisors, and a review may be redone before any level changes.
    first = min((day for _, day in rows if day), default=days[-1])
    reviews = set() if stored.is_derived else DayMetadata(stored).review_days()
    since = dg.AssetRecordsFilter(
        index.key("levels"), after_timestamp=dt.datetime.fromisoformat(latest).timestamp()
    )
    records = instance.fetch_materializations(since, limit=2 * len(days)).records
    shown = {record.partition_key for record in records}
    affected = (day for day in days if day >= first or day in reviews)
    return latest, {day for day in affected if str(day) not in shown}


def _shows_last_day(
    reporter: Reporter, index: PartitionedIndex, stored: StoredIndex, last_day: dt.date
) -> bool:
    """A later day is a draft, which an operator may be looking at."""
    latest = [reporter.latest(index.key(asset)) for asset in asset_specs.stored_tables(index)]
    is_current = _shows(reporter.latest(index.key("levels")), stored.section)
    return is_current and all(
        event and (event.partition or "") >= str(last_day) for event in latest
    )


def _forget_lost_drafts(
    reporter: Reporter, index: PartitionedIndex, stored: StoredIndex, asset: str, shown: set[str]
) -> None:
    """Drafts go when new days are published, also those that reach further than these."""
    later = [day for day in shown if day > str(stored.last_day)]
    if not later:
        return
    drafted = dg.AssetRecordsFilter(index.key(asset), asset_partitions=later)
    records = reporter.instance.fetch_materializations(drafted, limit=_MOST_DRAFTED_DAYS).records
    latest = {record.partition_key: record.asset_materialization for record in reversed(records)}
    lost = {
        dt.date.fromisoformat(day): {"outdated": "Its draft is gone."}
        for day, event in latest.items()
        if day and event and (folder := event.metadata.get("draft"))
        if not Path(str(folder.value)).exists()
    }
    reporter.days([DoneDays(index, *behind(stored), {asset: lost})])


def _shows(event: dg.AssetMaterialization | None, section: Section) -> bool:
    version = dg.MetadataValue.text(metadata.store_version(section))
    return bool(event and event.metadata.get(metadata.VERSION) == version)
