"""Families: the indices that share a calendar and a time of publication, and so one run."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import dagster as dg

from index_pipeline.orchestration.indices import PartitionedIndex, calculation_days


@dataclass(frozen=True)
class Family:
    """Indices that one job publishes. Parents come before their children."""

    name: str
    members: tuple[PartitionedIndex, ...]

    @property
    def job_name(self) -> str:
        """The name of the family's job."""
        return f"{self.name}_job"

    @property
    def partitions(self) -> dg.DailyPartitionsDefinition:
        """A partition for each calculation day since the oldest member began."""
        oldest = min(self.members, key=lambda index: index.first_day)
        timezone = oldest.rules_in_force.timezone
        return calculation_days(oldest.calendar, oldest.first_day, None, timezone)

    def due(self, day: dt.date, moment: dt.datetime) -> list[PartitionedIndex]:
        """List the members that have begun by a day, and need no parent that is due later."""
        return [
            index
            for index in self.members
            if index.first_day <= day and index.publication_time(day) <= moment
        ]

    def part(self, number: int, parts: int) -> list[PartitionedIndex]:
        """Deal the members out to so many workers. A child goes with its first parent."""
        place: dict[str, int] = {}
        dealt = 0
        for index in self.members:
            with_parents = [place[parent.id] for parent in index.parents if parent.id in place]
            place[index.id] = with_parents[0] if with_parents else dealt % parts
            dealt += not with_parents
        return [index for index in self.members if place[index.id] == number]


def families_of(indices: Iterable[PartitionedIndex]) -> list[Family]:
    """Group indices by the calendar and the time of publication of the rules in force."""
    members = defaultdict(list)
    for index in indices:
        rules = index.rules_in_force
        words = f"family {rules.calendar} {rules.publish_at:%H%M} {rules.timezone}".lower()
        members[re.sub(r"[^a-z0-9]", "_", words.replace("+", "_plus_"))].append(index)
    return [Family(name, tuple(own)) for name, own in members.items()]
