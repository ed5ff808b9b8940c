"""A family's job, in which each stage is one step for all of its indices.

These steps are no assets, since an asset has one step and each index keeps its own. They report
each index's days and checks under its asset keys. An index that stops fails no step but the last.
"""

import datetime as dt
from collections.abc import Callable
from typing import Any

import dagster as dg

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.formatting import counted, some_of
from index_pipeline.orchestration import (
    asset_specs,
    checks,
    delivering,
    delivery_job,
    family_night,
    loading,
    mirror,
    steps,
)
from index_pipeline.orchestration.attempts import DUE_TAG
from index_pipeline.orchestration.families import Family
from index_pipeline.orchestration.family_night import Stops
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.orchestration.store_view import StoreView
from index_pipeline.pipeline.calculate_index import today_in

_STOPS = "stopped"  # in the metadata of a step's output
_MOST_NAMED = 20
_MOST_CHARACTERS = 1000  # of one index's reason

Work = Callable[[dg.OpExecutionContext, Family], Stops]


def family_job(family: Family, workers: int) -> dg.JobDefinition:
    """Define a family's job. With several workers, each takes a part of the indices."""
    parts = min(workers, len(family.members))
    ids = some_of((f"`{index.id}`" for index in family.members), _MOST_NAMED)

    def step(name: str, work: Work) -> Any:
        @dg.op(
            name=f"{family.name}_{name}",
            ins={"after": dg.In(dg.Nothing)},
            out=dg.Out(dg.Nothing),
            required_resource_keys={"folders"},
        )
        def run(context: dg.OpExecutionContext) -> None:
            with steps.plain_failures(context):
                stops = work(context, family)
            for index_id, why in stops.items():
                context.log.error(f"{index_id}: {why}")
            short = {index_id: why[:_MOST_CHARACTERS] for index_id, why in stops.items()}
            context.add_output_metadata({_STOPS: dg.MetadataValue.json(short)})

        return run.alias(name)

    @dg.job(
        name=family.job_name,
        description=f"Publishes {ids} in one run.",
        partitions_def=family.partitions,
        # The last step reads what the others have said in the same run.
        run_tags={"dagster/retry_strategy": "ALL_STEPS"},
    )
    def job() -> None:
        loaded, done = step("load_files", _load)(), []
        for part in range(parts):
            number = f"_{part + 1}" if parts > 1 else ""
            calculated = step(f"calculate{number}", _of_part(_calculate, part, parts))(loaded)
            done.append(step(f"write_files{number}", _of_part(_write, part, parts))(calculated))
        if family.members[0].delivers:
            step("deliver", _deliver)(done)
        step("conclude", _conclude)(done)

    return job


def _of_part(work: Work, number: int, parts: int) -> Work:
    def on_part(context: dg.OpExecutionContext, family: Family) -> Stops:
        return work(context, Family(family.name, tuple(family.part(number, parts))))

    return on_part


def _asked(
    context: dg.OpExecutionContext, family: Family
) -> tuple[list[PartitionedIndex], dt.date]:
    """Give the members that a run is for, and its day. Only a user's run takes one not yet due."""
    _, day = steps.days_asked(context)
    if moment := context.run.tags.get(DUE_TAG):
        return family.due(day, dt.datetime.fromisoformat(moment)), day
    return [index for index in family.members if index.first_day <= day], day


def _load(context: dg.OpExecutionContext, family: Family) -> Stops:
    (members, day), deployment = _asked(context, family), steps.deployment_of(context)
    if day > today_in(family.members[0].rulebook):
        raise PipelineError(f"{day} is in the future, so it cannot be calculated.")
    ids, reporter = {index.id for index in members}, steps.reporter_of(context)
    is_loaded, findings = loading.load_tables(deployment, ids, context.log.info)
    mirror.show_inputs(reporter, StoreView(deployment), findings)
    if not is_loaded:
        lacking = family_night.unpublished(deployment, members, day)
        for index in (index for index in members if index.id in lacking):
            reporter.failed_day(index, day, asset_specs.specs_by_name(index))
        steps.fail_on(findings)
    return {}


def _calculate(context: dg.OpExecutionContext, family: Family) -> Stops:
    deployment, asked = steps.deployment_of(context), _asked(context, family)
    return family_night.calculate(deployment, *asked, steps.reporter_of(context), context.log.info)


def _write(context: dg.OpExecutionContext, family: Family) -> Stops:
    deployment, reporter = steps.deployment_of(context), steps.reporter_of(context)
    asked = _asked(context, family)
    return family_night.write_files(deployment, *asked, reporter, context.log.warning)


def _deliver(context: dg.OpExecutionContext, family: Family) -> Stops:
    (members, _), deployment = _asked(context, family), steps.deployment_of(context)
    errors = delivering.send(deployment, [index.id for index in members], context.log.info)
    view, reporter, results = StoreView(deployment), steps.reporter_of(context), []
    for index in (index for index in members if index.id in view.on_record):
        mirror.show_deliveries(reporter, view, index)
        results += checks.index_results(view, index, ["delivery"])
    reporter.checks(results)
    delivery_job.fail_on(errors)
    return {}


def _conclude(context: dg.OpExecutionContext, family: Family) -> Stops:
    """Fail the run if an index has stopped, now that the others are through."""
    (members, day), deployment = _asked(context, family), steps.deployment_of(context)
    stops = family_night.unpublished(deployment, members, day)
    for entry in context.instance.all_logs(context.run.run_id, dg.DagsterEventType.STEP_OUTPUT):
        said: Any = entry.get_dagster_event().step_output_data.metadata[_STOPS].value
        stops |= said
    if stops:
        lines = [f"{index_id}: {why}" for index_id, why in list(stops.items())[:_MOST_NAMED]]
        of_all = counted(len(members), "index", "indices")
        raise PipelineError("\n".join([f"Stopped: {len(stops):,} of {of_all}.", *lines]))
    on_record = StoreView(deployment).on_record
    if not any(index.id in on_record for index in members):
        raise PipelineError(f"The data suit none of the family's indices on {day}.")
    return {}
