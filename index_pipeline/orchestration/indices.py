"""The indices that Dagster shows, each with its calculation days as partitions."""

import datetime as dt
import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

import dagster as dg
import numpy as np

from index_pipeline.common.errors import PipelineError
from index_pipeline.ingest.folder import scan
from index_pipeline.market.calendars import Calendar, Calendars
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.pipeline.requested_indices import RequestedIndex, requested_indices
from index_pipeline.pipeline.review_calendar import calendars_in
from index_pipeline.rulebooks import loader
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.schema.audit import INPUT_FILES
from index_pipeline.store.manifests import INPUTS, Commit, Section
from index_pipeline.store.stored_index import StoredIndex, market_of

# Where an index without a base date has its first partition, unless the store reaches further
# back. Reading the price files to find out would slow down every load of the definitions.
_DEFAULT_FIRST_DAY = dt.date(2000, 1, 1)
_YEARS_AHEAD = 2

log = logging.getLogger("dagster.index_pipeline")


def dagster_name(index_id: str) -> str:
    """Spell an id as Dagster allows it in the name of a job, step or group."""
    return index_id.replace("-", "_")


@dataclass(frozen=True)
class PartitionedIndex:
    """An index as Dagster sees it: its rules, and its calculation days as partitions."""

    rulebook: Rulebook
    calendar: Calendar
    first_day: dt.date  # of the partitions; the index itself may begin later
    optional: bool  # built in and never published, so left alone if the data do not suit it

    @property
    def id(self) -> str:
        return self.rulebook.id

    @property
    def name(self) -> str:
        return dagster_name(self.id)

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.rulebook.latest_rules.timezone)

    def key(self, asset: str) -> dg.AssetKey:
        return dg.AssetKey([self.id, asset])

    @cached_property
    def _last_day(self) -> dt.date:
        return dt.date(max(dt.date.today(), self.first_day).year + _YEARS_AHEAD, 12, 31)

    @cached_property
    def sessions(self) -> np.ndarray:
        return self.calendar.between(self.first_day, self._last_day)

    @cached_property
    def weekdays(self) -> list[int]:
        """The days of the week that ever have a session, as cron counts them."""
        return sorted({day.isoweekday() % 7 for day in self.sessions.tolist()})

    @cached_property
    def partitions(self) -> dg.DailyPartitionsDefinition:
        days = np.arange(np.datetime64(self.first_day), np.datetime64(self._last_day))
        holidays = [
            dt.datetime.combine(day, dt.time())
            for day in np.setdiff1d(days, self.sessions).tolist()
            if day.isoweekday() % 7 in self.weekdays
        ]
        # One cron string a day, since Dagster steps through plain weekly ones much faster.
        weekend = [f"0 0 * * {day}" for day in range(7) if day not in self.weekdays]
        return dg.DailyPartitionsDefinition(
            start_date=self.first_day.isoformat(),
            timezone=self.rulebook.latest_rules.timezone,
            end_offset=1,  # so that a day can be calculated on its own evening
            exclusions=[*weekend, *holidays],
        )

    def due_day(self, moment: dt.datetime, calendars: Calendars | None = None) -> dt.date:
        """The last calculation day whose time of publication has come.

        `calendars` may know of closures that were announced after the definitions were loaded.
        """
        local = moment.astimezone(self.zone)
        day = self.calendar.on_or_before(local.date())
        if day == local.date() and local.time() < self.rulebook.latest_rules.publish_at:
            day = self.calendar.before(day)
        while calendars and not calendars[self.rulebook.latest_rules.calendar].is_session(day):
            day = self.calendar.before(day)
        return day


def discover(deployment: Deployment) -> tuple[list[PartitionedIndex], dict[str, str]]:
    """The indices, and by id the reason for each that cannot be defined."""
    head = deployment.store.head() if deployment.store_folder else None
    inputs = head.section(INPUTS) if head else Section()
    calendars = current_calendars(deployment.data_folder, head)
    prices = market_of(inputs).span("prices")
    indices: dict[str, PartitionedIndex] = {}
    broken = {}
    for choice in _choices(deployment.data_folder, head):
        published = StoredIndex.find(head, choice.id)
        try:
            # A published index keeps its assets while its file is broken; its runs say why.
            rulebook = choice.rulebook
            if not isinstance(rulebook, Rulebook):
                if not published:
                    raise rulebook
                rulebook = published.rulebook
            if twin := indices.get(dagster_name(choice.id)):
                raise PipelineError(f"Dagster cannot tell '{choice.id}' from '{twin.id}'.")
            calendar = calendars[rulebook.latest_rules.calendar]
        except PipelineError as error:
            log.warning("%s has no assets: %s", choice.id, error)
            broken[choice.id] = str(error)
            continue
        first = rulebook.base_date or min(_DEFAULT_FIRST_DAY, prices[0] if prices else dt.date.max)
        first = calendar.on_or_after(min(first, published.first_day if published else first))
        indices[dagster_name(choice.id)] = PartitionedIndex(
            rulebook, calendar, first, choice.optional
        )
    return list(indices.values()), broken


def _choices(data: Path | None, head: Commit | None) -> list[RequestedIndex]:
    if data:
        return requested_indices(data, head)
    return [
        RequestedIndex(index, loader.load(index), optional=True) for index in loader.available()
    ]


def current_calendars(data: Path | None, head: Commit | None) -> Calendars:
    """With the data folder's holidays; if those are faulty, with the last that were loaded."""
    inputs = head.section(INPUTS) if head else Section()
    if data and data.is_dir() and not _holidays_loaded(data, inputs):
        try:
            return calendars_in(data)
        except PipelineError as error:
            log.warning("The holidays table is left out, and no run will load it: %s", error)
    return market_of(inputs).calendars


def _holidays_loaded(data: Path, inputs: Section) -> bool:
    """If so, the store has the calendars ready, which take seconds to build."""
    rows = inputs.read("input_files", schema=INPUT_FILES.arrow)
    columns = rows.select(["table", "name", "stamp", "reading", "sha256"]).to_pylist()
    latest = {row["name"]: row for row in columns if row["table"] == "holidays"}
    stored = {(name, r["stamp"], r["reading"]) for name, r in latest.items() if r["sha256"]}
    files = (file for file in scan(data).files if file.table == "holidays")
    return stored == {(file.name, file.stamp, file.reading) for file in files}
