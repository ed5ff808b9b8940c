"""The schedule that starts an index's daily job."""

import dagster as dg

from index_pipeline.orchestration.attempts import (
    ATTEMPT_TAG,
    attempt_name,
    fingerprint,
    is_unsuited,
)
from index_pipeline.orchestration.daily_job import daily_job
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.indices import PartitionedIndex, current_calendars


def daily_schedule(deployment: Deployment, index: PartitionedIndex) -> dg.ScheduleDefinition:
    """Define the schedule that runs an index's job at its time of publication."""
    rules = index.rules_in_force
    weekdays = ",".join(map(str, index.weekdays))

    @dg.schedule(
        name=f"{index.name}_daily",
        cron_schedule=f"{rules.publish_at.minute} {rules.publish_at.hour} * * {weekdays}",
        execution_timezone=rules.timezone,
        job=daily_job(index),
        description="Publishes each calculation day, after any that were missed.",
        default_status=dg.DefaultScheduleStatus["RUNNING" if deployment.automate else "STOPPED"],
    )
    def daily(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        day, head = context.scheduled_execution_time.date(), deployment.store.head()
        calendar = current_calendars(deployment.data, head)[rules.calendar]
        if not calendar.is_session(day):
            return dg.SkipReason(f"{day} is not a calculation day.")
        if not index.calendar.is_session(day):
            raise dg.Failure(f"{day} has become a calculation day. Reload the definitions.")
        if day < index.first_day:
            return dg.SkipReason(f"The index begins on {index.first_day}.")
        if index.end_date and day > index.end_date:
            return dg.SkipReason(f"The index ended on {index.end_date}.")
        if index.publication_time(day) > context.scheduled_execution_time:
            if index.parents:
                return dg.SkipReason("A parent is due later. The sensor `late_files` waits for it.")
            return dg.SkipReason("An amendment has put `publish_at` later. Reload the definitions.")
        if is_unsuited(index, head):
            return dg.SkipReason("The data lack columns that this built-in index needs.")
        attempt = attempt_name(index, day, fingerprint(deployment, head))
        return dg.RunRequest(partition_key=str(day), tags={ATTEMPT_TAG: attempt})

    return daily
