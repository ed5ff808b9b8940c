"""Tells the user's webhook of failed runs, held or overdue indices, and weighty warnings."""

import datetime as dt
import json
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import dagster as dg

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.findings.codes.runs import RunCode
from index_pipeline.common.findings.finding import Finding, Severity, describe
from index_pipeline.orchestration import webhook
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.indices import PartitionedIndex, current_calendars
from index_pipeline.pipeline.drafts.names import digest
from index_pipeline.pipeline.open_findings import index_ids, open_findings
from index_pipeline.pipeline.status import IndexStatus, index_status
from index_pipeline.store.manifests import Commit
from index_pipeline.store.stored_index import StoredIndex

_MOST_CHARACTERS = 3000
_TICK_SECONDS = 20  # Dagster gives a sensor 60, and one post may take 28
# How long after its time of publication an index may still be running.
GRACE = dt.timedelta(minutes=30)
# On a failed run: "unsent" until the webhook has taken its message.
_ALERT_TAG = "index_pipeline/alert"

Message = dict[str, object]


class Alert(NamedTuple):
    """A message, and the names of what it tells of. Each of those is told once while it lasts."""

    subjects: set[str]
    message: Message


def failure_sensor(url: str) -> dg.SensorDefinition:
    """Define the sensor that posts each failed run to a webhook."""

    @dg.run_failure_sensor(
        description="Posts each failed run to INDEX_PIPELINE_WEBHOOK.",
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def failed_runs(context: dg.RunFailureSensorContext) -> None:
        instance, run = context.instance, context.dagster_run
        try:
            webhook.post(url, _failure_message(instance, run))
        except PipelineError as error:
            instance.add_run_tags(run.run_id, {_ALERT_TAG: "unsent"})
            raise dg.Failure(str(error)) from None

    return failed_runs


def index_alerts_sensor(
    deployment: Deployment, indices: Sequence[PartitionedIndex]
) -> dg.SensorDefinition:
    """Define the sensor that posts what needs an operator, until the webhook has taken it."""
    url = deployment.webhook or ""

    @dg.sensor(
        minimum_interval_seconds=30,
        description="Posts held and overdue indices, and weighty warnings, to the webhook.",
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def index_alerts(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        instance, deadline = context.instance, time.monotonic() + _TICK_SECONDS
        head = deployment.store.head() if deployment.store_folder else None
        told = set(json.loads(context.cursor or "[]"))
        alerts = list(_alerts(deployment, head, indices, told)) if head else []
        told &= {subject for alert in alerts for subject in alert.subjects}
        outcome = "The webhook has every message."
        try:
            for run in reversed(instance.get_runs(dg.RunsFilter(tags={_ALERT_TAG: "unsent"}))):
                if time.monotonic() < deadline:
                    webhook.post(url, _failure_message(instance, run))
                    instance.add_run_tags(run.run_id, {_ALERT_TAG: "sent"})
            for alert in alerts:
                if not alert.subjects <= told and time.monotonic() < deadline:
                    webhook.post(url, alert.message)
                    told |= alert.subjects
        except PipelineError as error:
            # Not raised, since Dagster would then forget what has been posted in this tick.
            outcome = f"{error}. It is posted again at the next tick."
            context.log.error(outcome)
        context.update_cursor(json.dumps(sorted(told)))
        return dg.SkipReason(outcome)

    return index_alerts


def _failure_message(instance: dg.DagsterInstance, run: dg.DagsterRun) -> Message:
    reasons = []
    for entry in instance.all_logs(run.run_id, dg.DagsterEventType.STEP_FAILURE):
        if error := entry.get_dagster_event().step_failure_data.error:
            reasons.append((error.cause or error).message)
    if not reasons:
        ends = instance.all_logs(run.run_id, dg.DagsterEventType.RUN_FAILURE)
        reasons = [entry.get_dagster_event().message or "" for entry in ends]
    why = "\n".join(reasons).replace("dagster._core.definitions.events.Failure: ", "").strip()
    why = why[:_MOST_CHARACTERS]
    day = run.tags.get("dagster/partition") or run.tags.get("dagster/asset_partition_range_end")
    subject = run.job_name
    if subject.startswith("__"):  # Dagster's own job, for assets that were picked by hand
        groups = {key.path[0] for key in run.asset_selection or ()} - {"raw", "staging"}
        subject = f"A run of {', '.join(sorted(groups)) or 'the assets'}"
    return {
        "kind": "failed_run",
        "text": f"{subject} failed{f' for {day}' if day else ''}: {why}",
        "job": run.job_name,
        "run_id": run.run_id,
        "date": day,
        "error": why,
    }


def _alerts(
    deployment: Deployment, head: Commit, indices: Sequence[PartitionedIndex], told: set[str]
) -> Iterator[Alert]:
    calendars = current_calendars(deployment.data_folder, head)
    moment = dt.datetime.now(dt.UTC) - GRACE
    on_record = set(index_ids(head))
    for index in (index for index in indices if index.id in on_record):
        stored = StoredIndex.find(head, index.id)
        state = f"Its last published day is {stored.last_day}" if stored else "It has no levels yet"
        findings = open_findings(head, index.id)
        status = index_status(head, index.id, moment)

        if status.state is IndexStatus.STOPPED:
            errors = [finding for finding in findings if finding.severity == Severity.ERROR]
            text = f"{index.id} is held. {state}.\n{describe(errors)}"
            subjects = {_subject("held", index, error.name) for error in errors}
            yield Alert(subjects, _message("held", index, text, errors))

        due_day = index.due_day(moment, calendars)  # which may know of a closure not yet loaded
        if status.overdue_days and status.last_day and status.last_day < due_day:
            due_at = f"{index.publication_time(due_day):%H:%M %Z}"
            text = f"{index.id} is overdue: {due_day} was due at {due_at}. {state}."
            message = _message("overdue", index, text, []) | {"date": str(due_day)}
            yield Alert({_subject("overdue", index, str(due_day))}, message)

        # No run fails for these, and clients lack tonight's opening file until they are mended.
        if faults := [finding for finding in findings if finding.code == RunCode.NEXT_OPEN]:
            text = f"{index.id} has a fault in its next opening.\n{describe(faults)}"
            subjects = {_subject("next_open", index, fault.name) for fault in faults}
            yield Alert(subjects, _message("next_open", index, text, faults))

        weighty = {
            _subject("warning", index, finding.name): finding
            for finding in findings
            if finding.severity == Severity.WARNING
            and abs(finding.impact_bp or 0) > deployment.alert_bp
        }
        if weighty:
            new = [finding for subject, finding in weighty.items() if subject not in told]
            limit = f"{deployment.alert_bp:g} bp"
            text = f"{index.id} has warnings that could move its level by over {limit}."
            message = _message("warning", index, f"{text}\n{describe(new)}", new)
            yield Alert(set(weighty), message)


def _subject(kind: str, index: PartitionedIndex, name: str) -> str:
    return digest(kind, index.id, name)[:12]


def _message(kind: str, index: PartitionedIndex, text: str, findings: list[Finding]) -> Message:
    return {
        "kind": kind,
        "text": text[:_MOST_CHARACTERS],
        "index_id": index.id,
        "findings": [finding.name for finding in findings],
    }
