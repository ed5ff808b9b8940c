"""The indices that Dagster shows, each with its calculation days as partitions."""

import datetime as dt
import logging
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from zoneinfo import ZoneInfo

import dagster as dg
import numpy as np

from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import PipelineError
from index_pipeline.engine.market.calendars import Calendar, Calendars
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.spans import is_loaded
from index_pipeline.pipeline import status
from index_pipeline.pipeline.family import with_parents
from index_pipeline.pipeline.requested_indices import RequestedIndex, requested_indices
from index_pipeline.pipeline.review_calendar import calendars_in
from index_pipeline.publish.delivery.settings import has_delivery
from index_pipeline.rulebooks import loader
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.store.manifests import INPUTS, Commit, Section
from index_pipeline.store.stored_index import StoredIndex, market_of

# Where an index without a base date has its first partition while the store has no prices.
# Reading the price files to find out would slow down every load of the definitions.
_DEFAULT_FIRST_DAY = dt.date(2000, 1, 1)
_YEARS_AHEAD = 2
_SPANS_KEPT = 64  # the indices of a family mostly share theirs

log = logging.getLogger("dagster.index_pipeline")


def dagster_name(index_id: str) -> str:
    """Spell an id as Dagster allows it in the name of a job, step or group."""
    return index_id.replace("-", "_")


class _CalculationDays(dg.DailyPartitionsDefinition):
    """Daily partitions that bear with a run whose range reaches beyond them.

    The first partition moves when an index is published, and a run's processes load the definitions
    later than the server that planned the run.
    """

    def get_partition_keys_in_range(self, partition_key_range: dg.PartitionKeyRange) -> list[str]:
        first = max(partition_key_range.start, f"{self.start:%Y-%m-%d}")
        last = partition_key_range.end
        if self.end:
            last = min(last, self.get_last_partition_key() or last)
        if first > last:
            return []
        return list(super().get_partition_keys_in_range(dg.PartitionKeyRange(first, last)))


@dataclass(frozen=True, eq=False)
class PartitionedIndex:
    """An index as Dagster sees it: its rules, and its calculation days as partitions."""

    rulebook: Rulebook
    calendar: Calendar
    first_day: dt.date  # of the partitions; until it is published, the index may begin later
    optional: bool  # built in and never published, so left alone if the data do not suit it
    parents: tuple["PartitionedIndex", ...] = ()  # whose levels or members it reads
    delivers: bool = False  # the data folder has a delivery.yaml
    end_of_data: dt.date | None = None  # where `ui` ends the partitions; see `spans`

    @property
    def id(self) -> str:
        """The index's id."""
        return self.rulebook.id

    @property
    def name(self) -> str:
        """The id as it stands in the names of jobs, steps and groups."""
        return dagster_name(self.id)

    @property
    def rules_in_force(self) -> Rules:
        """The rules of today, which an amendment for a later day does not touch."""
        zone = ZoneInfo(self.rulebook.rules_on(dt.date.today()).timezone)
        return self.rulebook.rules_on(dt.datetime.now(zone).date())

    @property
    def end_date(self) -> dt.date | None:
        """The last calculation day, if the rulebook ends the index."""
        end_date = self.rulebook.latest_rules.end_date
        return end_date and self.calendar.on_or_before(end_date)

    @property
    def last_partition(self) -> dt.date | None:
        """The day on which the partitions end, if they do."""
        return min(filter(None, (self.end_date, self.end_of_data)), default=None)

    def has_partition(self, day: dt.date) -> bool:
        """Whether a day was a calculation day when the definitions were loaded."""
        last = self.last_partition or day
        return self.first_day <= day <= last and self.calendar.is_session(day)

    def publication_time(self, day: dt.date) -> dt.datetime:
        """Give the moment at which a day is due, by that day's rules and those of its parents."""
        rules = self.rulebook.rules_on(day)
        own = dt.datetime.combine(day, rules.publish_at, ZoneInfo(rules.timezone))
        open_parents = [parent for parent in self.parents if parent.calendar.is_session(day)]
        return max([own, *(parent.publication_time(day) for parent in open_parents)])

    def key(self, asset: str) -> dg.AssetKey:
        """Give the key of one of the index's assets."""
        return dg.AssetKey([self.id, asset])

    @cached_property
    def generation(self) -> int:
        """How many ancestors deep the index lies."""
        return max((parent.generation + 1 for parent in self.parents), default=0)

    @property
    def weekdays(self) -> list[int]:
        """The days of the week that ever have a session, as cron counts them."""
        return _weekdays(self.calendar, self.first_day)

    @cached_property
    def partitions(self) -> dg.DailyPartitionsDefinition:
        """A partition for each calculation day."""
        timezone = self.rules_in_force.timezone
        return calculation_days(self.calendar, self.first_day, self.last_partition, timezone)

    def due_day(self, moment: dt.datetime, calendars: Calendars | None = None) -> dt.date:
        """The last calculation day whose time of publication has come.

        `calendars` may know of closures that were announced after the definitions were loaded.
        """
        day = status.due_day(self.rulebook, self.calendar, moment)
        while self.publication_time(day) > moment:
            day = self.calendar.before(day)
        while calendars and not calendars[self.rulebook.latest_rules.calendar].is_session(day):
            day = self.calendar.before(day)
        return day


def _horizon(first: dt.date) -> dt.date:
    return dt.date(max(dt.date.today(), first).year + _YEARS_AHEAD, 12, 31)


@lru_cache(_SPANS_KEPT)
def _weekdays(calendar: Calendar, first: dt.date) -> list[int]:
    sessions = calendar.between(first, _horizon(first)).tolist()
    return sorted({day.isoweekday() % 7 for day in sessions})


@lru_cache(_SPANS_KEPT)
def calculation_days(
    calendar: Calendar, first: dt.date, last: dt.date | None, timezone: str
) -> dg.DailyPartitionsDefinition:
    """Define a partition for each session of a calendar from `first` to `last`, or on for good."""
    days = np.arange(np.datetime64(first), np.datetime64(_horizon(first)))
    weekdays = _weekdays(calendar, first)
    holidays = [
        dt.datetime.combine(day, dt.time())
        for day in days[~calendar.are_sessions(days)].tolist()
        if day.isoweekday() % 7 in weekdays
    ]
    # One cron string a day, since Dagster steps through plain weekly ones much faster.
    weekend = [f"0 0 * * {day}" for day in range(7) if day not in weekdays]
    return _CalculationDays(
        start_date=first.isoformat(),
        end_date=str(last + ONE_DAY) if last else None,
        timezone=timezone,
        end_offset=1,  # so that a day can be calculated on its own evening
        exclusions=[*weekend, *holidays],
    )


def discover(deployment: Deployment) -> tuple[list[PartitionedIndex], dict[str, str]]:
    """Find the indices, and by id the reason for each that cannot be defined."""
    head = deployment.store.head() if deployment.store_folder else None
    inputs = head.section(INPUTS) if head else Section()
    calendars = current_calendars(deployment.data_folder, head)
    prices = market_of(inputs).span("prices")
    indices: dict[str, PartitionedIndex] = {}
    broken = {}
    spans, data = deployment.spans, deployment.data_folder
    last_priced = spans.end_of_data(data, inputs) if spans and data else None
    delivers = bool(data and has_delivery(data))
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
        if published:
            first = published.first_day
        elif spans and choice.id in spans.first_days:
            first = spans.first_days[choice.id]
        elif prices:
            first = max(prices[0], rulebook.base_date or dt.date.min)
        else:
            first = rulebook.base_date or _DEFAULT_FIRST_DAY
        first = calendar.on_or_after(min(first, rulebook.latest_rules.end_date or first))
        parents = tuple(filter(None, (indices.get(dagster_name(p)) for p in choice.parents)))
        reads_prices = parents or not rulebook.is_derived
        end = max(last_priced, first) if last_priced and reads_prices else None
        indices[dagster_name(choice.id)] = PartitionedIndex(
            rulebook, calendar, first, choice.optional, parents, delivers, end
        )
    return list(indices.values()), broken


def _choices(data: Path | None, head: Commit | None) -> list[RequestedIndex]:
    if data:
        known = requested_indices(data, head)
        ids = {each.id for each in known}
        return [each for each in with_parents(data, head, known) if each.id in ids]
    return [
        RequestedIndex(index, loader.load(index), optional=True) for index in loader.available()
    ]


def current_calendars(data: Path | None, head: Commit | None) -> Calendars:
    """Give the calendars with the data folder's holidays or, if faulty, the last ones loaded."""
    inputs = head.section(INPUTS) if head else Section()
    # If the holidays are loaded, the store has the calendars ready, which take seconds to build.
    if data and data.is_dir() and not is_loaded(data, inputs, "holidays"):
        try:
            return calendars_in(data)
        except PipelineError as error:
            log.warning("The holidays table is left out, and no run will load it: %s", error)
    return market_of(inputs).calendars
