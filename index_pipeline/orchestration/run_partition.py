"""The steps of `run`, for the days that Dagster asks for."""

import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import pyarrow.compute as pc

from index_pipeline.common.errors import DataError, RulebookError
from index_pipeline.common.progress import Progress
from index_pipeline.findings.finding import Finding
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.open_findings import open_findings
from index_pipeline.pipeline.publication_checks import today_in
from index_pipeline.pipeline.requested_indices import RequestedIndex, requested_indices
from index_pipeline.pipeline.run import load
from index_pipeline.pipeline.run_index import IndexOutcome, run_index
from index_pipeline.rulebooks.loader import available
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store import warehouse
from index_pipeline.store.stored_index import StoredIndex


@dataclass
class Delivery:
    """What became of a request for an index's days."""

    outcome: IndexOutcome
    published: StoredIndex | None = None
    days: list[dt.date] = field(default_factory=list)  # those asked for that stand published
    caught_up: list[dt.date] = field(default_factory=list)  # missed days, published first


def load_inputs(
    deployment: Deployment, index_ids: Collection[str], progress: Progress
) -> list[Finding]:
    """Loads the data folder. Gives the faults that stopped it, or else the open warnings.

    A fault in a security matters only if one of `index_ids` can use it; with none, if any can.
    """
    store = deployment.store
    choices = requested_indices(deployment.data, store.head())
    try:
        _, warnings = load(
            deployment.data, store, [c for c in choices if c.id in index_ids] or choices, progress
        )
    except DataError as error:
        return error.findings
    warehouse.refresh(store)
    return list({f.name: f for f in [*data_warnings(deployment), *warnings]}.values())


def data_warnings(deployment: Deployment) -> list[Finding]:
    head = deployment.store.head()
    return open_findings(head, None) if head else []


def deliver(
    deployment: Deployment,
    index_id: str,
    days: Sequence[dt.date],
    automatic: bool,
    progress: Progress,
) -> Delivery:
    """Publishes up to the last of `days`. Whatever stops that is among the outcome's errors."""
    store = deployment.store
    before = StoredIndex.find(store.head(), index_id)
    try:
        outcome = _advance(deployment, index_id, days, automatic, before, progress)
    except DataError as error:
        return Delivery(IndexOutcome(index_id, findings=error.findings), before)
    except RulebookError as error:
        fault = Finding("bad_rulebook", "error", str(error), index_id=index_id)
        return Delivery(IndexOutcome(index_id, findings=[fault]), before)
    warehouse.refresh(store)
    published = StoredIndex.find(store.head(), index_id)
    if not published:
        if not outcome.skipped and not outcome.errors:
            outcome.findings.append(_refusal(index_id, f"it does not begin by {days[-1]}"))
        return Delivery(outcome)

    first = min(days[0], before.last_day) if before else days[0]
    held = set(pc.unique(published.table("levels", first, days[-1])["date"]).to_pylist())
    delivery = Delivery(outcome, published, [day for day in days if day in held])
    if before:
        delivery.caught_up = sorted(day for day in held if before.last_day < day < days[0])
    if days[0] < published.first_day <= days[-1]:
        outcome.notes.append(f"The days before {published.first_day} are left out: it has none.")
    lacking = [day for day in days if day not in held and day >= published.first_day]
    if not outcome.errors and (lacking or not delivery.days):
        why = f"{(lacking or days)[0]} is not one of its calculation days; reload the definitions"
        outcome.findings.append(_refusal(index_id, why))
    return delivery


def _advance(
    deployment: Deployment,
    index_id: str,
    days: Sequence[dt.date],
    automatic: bool,
    before: StoredIndex | None,
    progress: Progress,
) -> IndexOutcome:
    store = deployment.store
    (choice,) = requested_indices(deployment.data, store.head(), [index_id])
    assert isinstance(choice.rulebook, Rulebook)  # for a named index, `choose` raises instead
    if days[0] > today_in(choice.rulebook):
        why = f"{days[0]} is in the future, so it cannot be calculated"
        raise DataError([_refusal(index_id, why)])
    if before and days[-1] < before.first_day:
        why = f"{days[-1]} is before its first day, {before.first_day}"
        raise DataError([_refusal(index_id, f"{why}; an earlier start needs a new store")])

    built_in = available(deployment.data).get(index_id) == available().get(index_id)
    choice = replace(choice, optional=automatic and built_in and not before)
    inputs, warnings = load(deployment.data, store, [choice], progress)
    for warning in warnings[:20]:
        progress(str(warning))
    start = None if before or automatic else _start(choice, inputs, days[0])
    return run_index(store, inputs, choice, start, days[-1])


def _start(choice: RequestedIndex, inputs: Inputs, day: dt.date) -> dt.date | None:
    """A range that begins as early as the index could leaves the start to the rulebook and data."""
    assert isinstance(choice.rulebook, Rulebook)
    earliest = choice.rulebook.base_date or (inputs.market.span("prices") or (day,))[0]
    calendar = inputs.market.calendars[choice.rulebook.latest_rules.calendar]
    return None if day <= calendar.on_or_after(earliest) else day


def _refusal(index_id: str, why: str) -> Finding:
    return Finding("refused", "error", why, index_id=index_id)
