"""`restate` and `accept` as jobs, so that an operator need not leave the UI."""

from collections.abc import Collection

import dagster as dg
from pydantic import Field

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.findings.finding import describe
from index_pipeline.common.formatting import counted
from index_pipeline.orchestration import metadata, mirror, steps
from index_pipeline.orchestration.indices import discover
from index_pipeline.orchestration.resources import configured_day
from index_pipeline.orchestration.store_view import StoreView
from index_pipeline.pipeline.accept import accept_findings
from index_pipeline.pipeline.restate import Restatement, restate_indices
from index_pipeline.publish.restatements import announce
from index_pipeline.store.store import Store

_MOST_ROWS = 100
# These change the record on an operator's word, so a crash must not have them run again later.
_NO_RETRIES = {"dagster/max_retries": "0"}


class RestateConfig(dg.Config):
    """The options of `index-pipeline restate`."""

    reason: str = Field(description="Why. It goes into the audit trail.")
    indices: list[str] = Field([], description="Their ids. By default every index in the store.")
    dry_run: bool = Field(False, description="Show what would change, and write nothing.")
    redo_reviews: bool = Field(False, description="Also redo reviews that have taken effect.")
    since: str = Field("", description="Correct only the days from this one on, as YYYY-MM-DD.")
    start: str = Field("", description="Move the index's first day to this one, as YYYY-MM-DD.")


class AcceptConfig(dg.Config):
    """The options of `index-pipeline accept`."""

    findings: list[str] = Field(
        description="Their names, as the asset checks show them. A * stands for anything."
    )
    reason: str = Field(description="Why. It goes into the audit trail.")


@dg.op(name="restate_days", required_resource_keys={"folders"}, out=dg.Out(dg.Nothing))
def _restate_days(context: dg.OpExecutionContext, config: RestateConfig) -> None:
    with steps.plain_failures(context):
        deployment = steps.deployment_of(context)
        done, errors = restate_indices(
            deployment.data,
            deployment.store,
            config.reason,
            config.indices,
            redo_reviews=config.redo_reviews,
            dry_run=config.dry_run,
            progress=context.log.info,
            since=configured_day(config.since, "since"),
            start=configured_day(config.start, "start"),
        )
        about: metadata.Metadata = {}
        for restatement in done:
            about |= _follow_up(context, restatement, deployment.store, config.dry_run)
        context.add_output_metadata(about)
        if not config.dry_run:
            _show(context, {restatement.requested.id for restatement in done})
        steps.fail_on(errors)


def _follow_up(
    context: dg.OpExecutionContext, restatement: Restatement, store: Store, dry_run: bool
) -> metadata.Metadata:
    """Say what changed for one index, and renew its daily files."""
    index_id = restatement.requested.id
    announce(restatement, store, dry_run, context.log.info)
    if restatement.notices:
        context.log.warning(describe(restatement.notices))
    about: metadata.Metadata = {f"{index_id} first day": str(restatement.calculation.first_day)}
    if len(restatement.changed):
        latest = restatement.changed.to_pylist()[-_MOST_ROWS:]
        about[f"{index_id} levels"] = metadata.as_table(latest)
    if restatement.notice_file:
        about[f"{index_id} notice"] = dg.MetadataValue.path(restatement.notice_file)
    return about


@dg.op(name="accept_findings", required_resource_keys={"folders"}, out=dg.Out(dg.Nothing))
def _accept_findings(context: dg.OpExecutionContext, config: AcceptConfig) -> None:
    with steps.plain_failures(context):
        if not config.findings:
            raise PipelineError("Name the findings to accept, as the asset checks show them.")
        store = steps.deployment_of(context).store
        accepted = accept_findings(store, config.findings, config.reason)
        context.log.info(f"Accepted {counted(len(accepted), 'finding')}.\n{describe(accepted)}")
        context.add_output_metadata({"accepted": len(accepted)})
        _show(context, {finding.index_id for finding in accepted})


def _show(context: dg.OpExecutionContext, index_ids: Collection[str | None]) -> None:
    """Show the change at once. The sensor `stored_days` sees to any index that it also touches."""
    deployment = steps.deployment_of(context)
    view, reporter = StoreView(deployment), steps.reporter_of(context)
    mirror.show_inputs(reporter, view)
    for index in discover(deployment)[0]:
        if index.id in index_ids:
            mirror.show_index(reporter, view, index)


@dg.job(tags=_NO_RETRIES)
def restate() -> None:
    """Recalculate published days after a correction, and issue their files again."""
    _restate_days()


@dg.job(tags=_NO_RETRIES)
def accept() -> None:
    """Record that open findings have been looked at, and may pass."""
    _accept_findings()
