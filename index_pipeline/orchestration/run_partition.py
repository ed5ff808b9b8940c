"""The steps of `run`, for the days that Dagster asks for."""

import datetime as dt
from dataclasses import dataclass, field, replace
from pathlib import Path

from index_pipeline.common.errors import DataError, PipelineError, RulebookError, StoreError
from index_pipeline.common.findings.codes.runs import RunCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.progress import Progress
from index_pipeline.engine.passes import last_day_of
from index_pipeline.engine.start import Start, TooEarly, starts_from_holdings
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.loading import load_for
from index_pipeline.pipeline.calculate_index import (
    IndexOutcome,
    IndexRun,
    calculate_index,
    today_in,
)
from index_pipeline.pipeline.drafts.folder import DraftFolder
from index_pipeline.pipeline.drafts.preview import DraftStep, Preview, first_plan, preview
from index_pipeline.pipeline.drafts.stored_passes import StoredPasses
from index_pipeline.pipeline.family import with_parents
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.other_indices import known_to
from index_pipeline.pipeline.parents import stored_parents
from index_pipeline.pipeline.requested_indices import (
    RequestedIndex,
    missing_columns,
    requested_indices,
    rulebooks_of,
)
from index_pipeline.pipeline.run_index import run_index
from index_pipeline.publish.daily_files import published_days
from index_pipeline.rulebooks.loader import available
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store import warehouse
from index_pipeline.store.stored_index import StoredIndex

_MOST_LOGGED_WARNINGS = 20


@dataclass(frozen=True)
class Request:
    """The days of one index that a run asks for."""

    deployment: Deployment
    index_id: str
    days: list[dt.date]
    due_day: dt.date  # the last day whose time of publication has come
    end_of_data: dt.date | None  # the last partition, where `ui` has ended them with the prices
    start: dt.date | None  # from the run's config
    run_id: str
    automatic: bool  # a schedule or a sensor started the run

    @property
    def is_for_all(self) -> bool:
        """Whether it is a range to the very end, like the UI's "All": all that the data have."""
        return len(self.days) > 1 and self.days[-1] >= (self.end_of_data or self.due_day)


@dataclass(frozen=True)
class Loaded:
    """All that a step needs to work on a request."""

    inputs: Inputs
    requested: RequestedIndex
    rulebook: Rulebook
    stored: StoredIndex | None  # before the step
    start: dt.date | None  # as for `run --start`
    end: dt.date
    passes: StoredPasses
    ancestors: list[RequestedIndex]  # whose levels or members it reads, each after its parents


@dataclass
class Drafted:
    """What became of a request in a step before the levels."""

    loaded: Loaded | None = None
    errors: list[Finding] = field(default_factory=list)
    preview: Preview = field(default_factory=Preview)
    days: list[dt.date] = field(default_factory=list)  # drafted, or asked for and published
    folder: Path | None = None  # of the draft


@dataclass
class Published:
    """What became of a request in the levels step."""

    outcome: IndexOutcome
    stored: StoredIndex | None = None  # after the step
    loaded: Loaded | None = None
    days: list[dt.date] = field(default_factory=list)  # those asked for that are published
    new_days: list[dt.date] = field(default_factory=list)  # missed ones included


def read_rulebook(deployment: Deployment, index_id: str) -> Rulebook:
    """Read an index's rulebook as it now stands."""
    [requested] = requested_indices(deployment.data, deployment.store.head(), [index_id])
    assert isinstance(requested.rulebook, Rulebook)  # for a named index, a fault is raised
    return requested.rulebook


def draft(request: Request, step: DraftStep, publishes: bool, progress: Progress) -> Drafted:
    """Make a step's draft for the days that have prices. `publishes` if a levels step follows."""
    try:
        loaded = _load(request, progress)
    except DataError as error:
        return Drafted(errors=error.findings)
    market, stored, passes = loaded.inputs.market, loaded.stored, loaded.passes
    end = min(loaded.end, market.last_priced or loaded.end, today_in(loaded.rulebook))
    if publishes:
        _publish_ancestors(request, loaded)
    head = request.deployment.store.head()
    parents = stored_parents(head, loaded.requested.parents)
    others = parents, known_to(loaded.requested, head, Start.asked(loaded.start))
    try:
        found = preview(
            step, loaded.rulebook, loaded.inputs, stored, loaded.start, end, passes, *others
        )
    except StoreError:
        raise
    except PipelineError as error:
        if publishes:
            return Drafted(loaded, _record_stop(request, loaded))
        if isinstance(error, DataError):
            return Drafted(loaded, [replace(f, index_id=request.index_id) for f in error.findings])
        raise
    found = replace(found, warnings=[replace(w, index_id=request.index_id) for w in found.warnings])
    days = [*_published_among(request, stored), *found.days]
    return Drafted(loaded, [], found, days, passes.latest.get(step))


def _publish_ancestors(request: Request, loaded: Loaded) -> None:
    """What stops one of them is on its own record, and stops the index."""
    for ancestor in loaded.ancestors:
        run_index(request.deployment.store, loaded.inputs, ancestor, None, loaded.end)


def _record_stop(request: Request, loaded: Loaded) -> list[Finding]:
    """Put a fault on the record, for `status` and `accept`, since no levels step will follow it.

    Gives no errors if the index is skipped or can publish all the same. That is left to the levels.
    """
    store, inputs, requested = request.deployment.store, loaded.inputs, loaded.requested
    days = loaded.start, loaded.end
    trial = calculate_index(
        IndexRun.on_store(inputs, requested, store.head(), *days, loaded.passes)
    )
    if trial.outcome.tables or not trial.outcome.errors:
        return []
    return run_index(store, inputs, requested, loaded.start, loaded.end, loaded.passes).errors


def publish(request: Request, progress: Progress) -> Published:
    """Publish up to the last day asked for. Whatever stops that is among the outcome's errors."""
    store, index_id = request.deployment.store, request.index_id
    try:
        loaded = _load(request, progress)
    except DataError as error:
        stored = StoredIndex.find(store.head(), index_id)
        return Published(IndexOutcome(index_id, findings=error.findings), stored)
    _publish_ancestors(request, loaded)
    outcome = run_index(
        store, loaded.inputs, loaded.requested, loaded.start, loaded.end, loaded.passes
    )
    warehouse.refresh(store)
    stored = StoredIndex.find(store.head(), index_id)
    if not stored:
        if not outcome.skipped and not outcome.errors:
            outcome.findings.append(_refusal(index_id, f"it does not begin by {loaded.end}"))
        return Published(outcome)

    published = Published(outcome, stored, loaded, _published_among(request, stored))
    if outcome.tables:
        published.new_days = sorted(outcome.tables["levels"]["date"].unique().to_pylist())
        DraftFolder(store, index_id).clear()
    days = request.days
    if outcome.tables and loaded.start and not request.start:
        outcome.notes.append(
            f"{index_id} starts on {stored.first_day}, the first day of the range, since the data "
            "do not cover its base date; `new_index.start` chooses another."
        )
    if days[0] < stored.first_day <= days[-1]:
        outcome.notes.append(f"The days before {stored.first_day} are left out: it has none.")
    if loaded.end < days[-1]:
        outcome.notes.append(f"The days after {loaded.end} are left out: they have no data yet.")
    expected = {day for day in days if stored.first_day <= day <= loaded.end}
    lacking = sorted(expected - set(published.days))
    if not outcome.errors and (lacking or not (published.days or request.is_for_all)):
        why = f"{(lacking or days)[0]} is not one of its calculation days; reload the definitions"
        outcome.findings.append(_refusal(index_id, why))
    return published


def published_before(request: Request) -> Published:
    """Look up what the run's levels step has published."""
    stored = StoredIndex.find(request.deployment.store.head(), request.index_id)
    return Published(IndexOutcome(request.index_id), stored, days=_published_among(request, stored))


def _published_among(request: Request, stored: StoredIndex | None) -> list[dt.date]:
    return published_days(stored, request.days[0], request.days[-1]) if stored else []


def _load(request: Request, progress: Progress) -> Loaded:
    """Every step loads the data folder, which costs little if no file has changed."""
    data, store, index_id = request.deployment.data, request.deployment.store, request.index_id
    first, last = request.days[0], request.days[-1]
    head = store.head()
    stored = StoredIndex.find(head, index_id)
    try:
        *ancestors, requested = with_parents(data, head, requested_indices(data, head, [index_id]))
        if isinstance(requested.rulebook, RulebookError):
            raise requested.rulebook
    except RulebookError as error:
        raise DataError([RunCode.BAD_RULEBOOK.finding(str(error), index_id=index_id)]) from None
    rulebook = requested.rulebook
    if first > today_in(rulebook):
        why = f"{first} is in the future, so it cannot be calculated"
        raise DataError([_refusal(index_id, why)])
    if stored and last < stored.first_day:
        why = f"{last} is before its first day, {stored.first_day}; the job `restate` can move it"
        raise DataError([_refusal(index_id, why)])

    is_built_in = available(data).get(index_id) == available().get(index_id)
    requested = replace(requested, optional=request.automatic and is_built_in and not stored)
    inputs, warnings = load_for(request.deployment, [*ancestors, requested], progress)
    for warning in warnings[:_MOST_LOGGED_WARNINGS]:
        progress(str(warning))
    start = request.start
    names_its_start = len(request.days) > 1 and not request.is_for_all
    if not start and not stored and names_its_start and not rulebook.is_derived:
        start = _start_of_new_index(rulebook, inputs, first)
    last, last_priced = last_day_of(rulebook, last), inputs.market.last_priced
    # A day's files cannot be late before its time of publication.
    expected_up_to = max(request.due_day, last_priced or request.due_day)
    end = min(last, expected_up_to) if first <= expected_up_to else last
    if request.is_for_all:
        end = min(end, _reach_of_data(inputs, [*ancestors, requested], stored) or end)
    passes = StoredPasses(DraftFolder(store, index_id), request.run_id, progress)
    return Loaded(inputs, requested, rulebook, stored, start, end, passes, ancestors)


def _reach_of_data(
    inputs: Inputs, line: list[RequestedIndex], stored: StoredIndex | None
) -> dt.date | None:
    """The last day that `run` without `--end` could reach, or that is published already."""
    has_securities = any(not rulebook.is_derived for rulebook in rulebooks_of(line))
    span = inputs.market.span("prices" if has_securities else "series")
    return span and max(span[1], stored.last_day if stored else span[1])


def _start_of_new_index(rulebook: Rulebook, inputs: Inputs, first: dt.date) -> dt.date | None:
    """Leave the start to the rulebook. Only if the data miss its base date is it the range's."""
    market, prices = inputs.market, inputs.market.span("prices")
    if not rulebook.base_date or not prices or missing_columns(rulebook, market):
        return None
    if starts_from_holdings(rulebook, market, Start()):
        return None
    calendar = market.calendars[rulebook.latest_rules.calendar]
    if not calendar.on_or_after(prices[0]) < first <= prices[1]:
        return None
    base_date = calendar.on_or_after(rulebook.base_date)
    try:
        begins_on = first_plan(rulebook, market, Start(), base_date).state.levels.first_day
    except TooEarly:
        return first
    return None if begins_on == base_date else first


def _refusal(index_id: str, why: str) -> Finding:
    return RunCode.REFUSED.finding(why, index_id=index_id)
