"""The schedules that start the job of a family, or of one index, at its time of publication."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import dagster as dg

from index_pipeline.orchestration import attempts, internals
from index_pipeline.orchestration.asset_specs import assets_by_step
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.families import Family
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.orchestration.store_view import StoreView


def own_schedule(deployment: Deployment, index: PartitionedIndex) -> dg.ScheduleDefinition:
    """Define an index's own job and schedule. It is off, since the family's does the same."""
    upstream = dg.AssetSelection.assets(index.key(assets_by_step(index)[-1][-1])).upstream()
    # A parent index has other partitions, so it stays out. The levels step brings it up to date.
    in_job = dg.AssetSelection.groups("raw", "staging", index.name)
    about = f"From the data folder to the levels and files of `{index.id}`."
    job = internals.job_among(upstream, f"{index.name}_job", upstream & in_job, about)
    return _daily(deployment, Family(index.name, (index,)), job, is_on=False)


def family_schedule(
    deployment: Deployment, family: Family, job: dg.JobDefinition
) -> dg.ScheduleDefinition:
    """Define the schedule of a family's job."""
    return _daily(deployment, family, job, is_on=deployment.automate)


def _daily(deployment: Deployment, family: Family, job: Any, is_on: bool) -> dg.ScheduleDefinition:
    rules, calendar = family.members[0].rules_in_force, family.members[0].calendar
    weekdays = ",".join(map(str, sorted({day for each in family.members for day in each.weekdays})))

    @dg.schedule(
        name=f"{family.name}_daily",
        cron_schedule=f"{rules.publish_at.minute} {rules.publish_at.hour} * * {weekdays}",
        execution_timezone=rules.timezone,
        job=job,
        description="Publishes each calculation day, after any that were missed.",
        default_status=dg.DefaultScheduleStatus["RUNNING" if is_on else "STOPPED"],
    )
    def daily(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        moment, view = context.scheduled_execution_time, StoreView(deployment)
        day = moment.date()
        if not view.calendars[rules.calendar].is_session(day):
            return dg.SkipReason(f"{day} is not a calculation day.")
        if not calendar.is_session(day):
            raise dg.Failure(f"{day} has become a calculation day. Reload the definitions.")
        if why := _why_not(view, family.members, moment):
            return dg.SkipReason(why)
        files = attempts.fingerprint(deployment, view.head)
        attempt = attempts.attempt_name(family, day, moment, files)
        return dg.RunRequest(partition_key=str(day), tags=attempts.tags(attempt, moment))

    return daily


def _why_not(
    view: StoreView, indices: Sequence[PartitionedIndex], moment: dt.datetime
) -> str | None:
    """Say why none of these indices is to be run at a time of publication."""
    day, reasons = moment.date(), []
    for index in sorted(indices, key=lambda index: index.optional):  # the quickest to tell first
        if day < index.first_day:
            why = f"begins on {index.first_day}"
        elif index.end_date and day > index.end_date:
            why = f"ended on {index.end_date}"
        elif index.publication_time(day) <= moment:
            # Only where other indices' runs load the data does the store know what they suit.
            if not (view.head and view.head.indices and attempts.is_unsuited(index, view)):
                return None
            why = "is built in, and the data do not suit it"
        elif index.parents:
            why = "has a parent that is due later, which the sensor `late_files` waits for"
        else:
            why = "has been amended to a later `publish_at`, so reload the definitions"
        reasons.append(f"{index.id} {why}.")
    return " ".join(reasons[:5])
