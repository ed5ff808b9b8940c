"""The work of a family's run, for many indices at once. One that stops holds up no other."""

import datetime as dt
from collections.abc import Sequence

from index_pipeline.common.errors import PipelineError, internal_error_message
from index_pipeline.common.findings.finding import describe
from index_pipeline.common.progress import Progress
from index_pipeline.orchestration import asset_specs, checks, issuing, loading, mirror
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.orchestration.materializations import Reporter
from index_pipeline.orchestration.store_view import StoreView
from index_pipeline.pipeline.calculate_index import IndexOutcome
from index_pipeline.pipeline.drafts.folder import DraftFolder
from index_pipeline.pipeline.drafts.stored_universe import CheckedPasses
from index_pipeline.pipeline.family import with_parents
from index_pipeline.pipeline.requested_indices import requested_indices
from index_pipeline.pipeline.run import run_each
from index_pipeline.publish.daily_files import published_days
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store import warehouse

Stops = dict[str, str]  # by index id, why it did not get through a step

_REPORTED_AT_ONCE = 50  # indices, whose events and metadata are in memory together


def calculate(
    deployment: Deployment,
    members: Sequence[PartitionedIndex],
    day: dt.date,
    reporter: Reporter,
    progress: Progress,
) -> Stops:
    """Publish the members up to a day, with their parents, and report their days and checks."""
    data, store, ids = deployment.data, deployment.store, {index.id for index in members}
    head = store.head()
    in_run = [each for each in requested_indices(data, head) if each.id in ids]
    in_run = with_parents(data, head, in_run)
    if not in_run:
        return {}
    inputs, _ = loading.load_for(deployment, in_run, progress)
    outcomes = run_each(store, inputs, in_run, None, day, progress, CheckedPasses())
    warehouse.refresh(store)

    view, stops = StoreView(deployment, in_run), Stops()
    members = [index for index in members if index.id in outcomes]
    for first in range(0, len(members), _REPORTED_AT_ONCE):
        some = members[first : first + _REPORTED_AT_ONCE]
        stops |= _report(view, [(index, outcomes[index.id]) for index in some], day, reporter)
    for outcome in outcomes.values():
        if outcome.tables:
            DraftFolder(store, outcome.index_id).clear()
        for note in outcome.notes:
            progress(note)
    return stops


def _report(
    view: StoreView,
    results: Sequence[tuple[PartitionedIndex, IndexOutcome]],
    day: dt.date,
    reporter: Reporter,
) -> Stops:
    results = [(index, outcome) for index, outcome in results if not outcome.skipped]
    mirror.show_rulebooks(reporter, view, [index for index, _ in results])
    done, evaluated, stops = [], [], Stops()
    for index, outcome in results:
        stored, requested = view.stored(index.id), view.requested(index.id)
        if stored:
            days = set(outcome.tables["levels"]["date"].to_pylist() if outcome.tables else ())
            days.update(published_days(stored, day, day))
            rules = requested and requested.rulebook
            read = (view.inputs.section, rules) if isinstance(rules, Rulebook) else None
            done.append(mirror.stored_days(index, stored, sorted(days), read=read, is_brief=True))
        if outcome.errors:
            stops[index.id] = describe(outcome.errors, most=3)
            if not stored or stored.last_day < day:
                reporter.failed_day(index, day, asset_specs.specs_by_name(index))
        assets = asset_specs.stored_tables(index)
        evaluated += checks.index_results(view, index, assets, outcome.errors)
    reporter.days(done)
    reporter.checks(evaluated)
    return stops


def write_files(
    deployment: Deployment,
    members: Sequence[PartitionedIndex],
    day: dt.date,
    reporter: Reporter,
    warn: Progress,
) -> Stops:
    """Issue the members' files of a day, and then of each earlier day that lacks them."""
    view, stops = StoreView(deployment), Stops()
    issued = {index.id: issuing.Issued() for index in members}
    for is_backlog in (False, True):  # nobody's files of tonight wait for another's old ones
        for index in members:
            stored = view.stored(index.id)
            if not stored or index.id in stops:
                continue
            own = issued[index.id]
            try:
                if is_backlog:
                    own.add_missed(stored, day)
                else:
                    own.add(stored, published_days(stored, day, day))
            except OSError:
                raise  # the disk, which all of them share
            except Exception as error:
                is_ours = isinstance(error, PipelineError)
                stops[index.id] = str(error) if is_ours else internal_error_message(error)
                if not is_backlog:
                    reporter.failed_day(index, day, ["files"])
    done = []
    for index in members:
        if (own := issued[index.id]).days and (stored := view.stored(index.id)):
            done.append(own.done(deployment.store, index, mirror.behind(stored)))
            for why in own.withheld:
                warn(f"{index.id}: {why}")
    reporter.days(done)
    return stops


def unpublished(deployment: Deployment, members: Sequence[PartitionedIndex], day: dt.date) -> Stops:
    """Find the members that lack a day, going by the store and not by what the steps have said."""
    view, stops = StoreView(deployment), Stops()
    for index in members:
        stored = view.stored(index.id)
        if not stored and index.optional and index.id not in view.on_record:
            continue  # the data do not suit it
        if not stored or stored.last_day < min(day, index.end_date or day):
            stops[index.id] = f"{day} is not published"
    return stops
