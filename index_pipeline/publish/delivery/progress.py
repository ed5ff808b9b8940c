"""How far each item has got with each recipient, as the journals record it."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from index_pipeline.common.formatting import counted
from index_pipeline.common.schema.daily_files import DAILY_FILES
from index_pipeline.publish.register import (
    Action,
    Entry,
    Journal,
    Register,
    day_of,
    files_folder,
    read_manifest,
)
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex

if TYPE_CHECKING:
    from index_pipeline.publish.delivery.settings import DeliverySettings, Entitlement

_ALL_NAMES = [f"{name}.{suffix}" for name in DAILY_FILES for suffix in ("csv", "parquet")]


class State(StrEnum):
    """Where an item stands with one recipient."""

    DELIVERED = "delivered"
    FAILED = "failed"
    DUE = "due"
    AWAITING_APPROVAL = "awaiting approval"
    NOT_ISSUED = "not issued"


@dataclass
class Delivery:
    """One item for one recipient."""

    recipient: str
    index_id: str
    item: str
    state: State
    to_send: list[str]  # the names of the files that the recipient lacks
    time: str | None = None  # of the last try
    failures: int = 0
    error: str | None = None


DELIVERY_COLUMNS = ("recipient", "index_id", "item", "state", "time", "failures", "error")


@dataclass(frozen=True)
class Plan:
    """Who gets what. The store keeps it, so that `status` needs no data folder."""

    entitlements: "Mapping[str, Entitlement]"
    needs_approval: bool
    since: str | None = field(default=None, compare=False)  # when it was put on record


def plan_of(settings: "DeliverySettings") -> Plan:
    """Take from the settings what holds no secret."""
    return Plan(settings.entitlements, settings.approvers is not None)


def record_plan(store: Store, plan: Plan) -> Plan:
    """Put a plan on record, if it has changed."""
    journal = Journal(files_folder(store))
    with journal.locked():
        if plan != recorded_plan(store):
            recipients = {
                name: each.model_dump(mode="json", exclude_defaults=True)
                for name, each in plan.entitlements.items()
            }
            journal.record(Action.SET_UP, recipients=recipients, needs_approval=plan.needs_approval)
        return recorded_plan(store) or plan


def recorded_plan(store: Store) -> Plan | None:
    """Read the settings that were last used; None for a desk that delivers nothing."""
    entries = Journal(files_folder(store)).entries(Action.SET_UP)
    if not entries:
        return None
    from index_pipeline.publish.delivery.settings import Entitlement  # pydantic is slow to import

    recipients = {name: Entitlement(**each) for name, each in entries[-1]["recipients"].items()}
    return Plan(recipients, entries[-1]["needs_approval"], entries[-1]["time"])


def deliveries_of(
    register: Register, plan: Plan, is_approved: Callable[[str], bool] | None = None
) -> Iterator[Delivery]:
    """List an index's current items for each recipient, and superseded ones that went out.

    Without `is_approved`, the journal's word for an approval is taken.
    """
    tries: dict[tuple[str, str], list[Entry]] = defaultdict(list)
    signed: set[str] = set()
    for entry in register.entries():
        signed.update(entry.get("items", ()))
        if "recipient" in entry:
            tries[entry["recipient"], entry["item"]].append(entry)
    since = plan.since or dt.datetime.max.isoformat()
    is_approved = is_approved or signed.__contains__
    entitled = {
        name: each for name, each in plan.entitlements.items() if each.covers(register.index_id)
    }
    current = register.current() if entitled else []
    is_current, names_of = set(current).__contains__, cache(partial(_file_names, register))
    for recipient, entitlement in entitled.items():
        for item in dict.fromkeys([*(item for to, item in tries if to == recipient), *current]):
            own = tries.get((recipient, item), [])
            sent = {name for entry in own for name in entry["files"]}
            # What went out under this very plan is complete, and its manifest need not be read.
            is_done = own and own[-1]["action"] == Action.DELIVER and own[-1]["time"] > since
            names = names_of(item) if is_current(item) and not is_done else []
            share = entitlement.share_of(item, names)
            to_send = [name for name in share if name not in sent]
            failures = [entry for entry in own if entry["action"] == Action.FAIL]
            if to_send and plan.needs_approval and not is_approved(item):
                state = State.AWAITING_APPROVAL
            elif to_send:
                state = State.FAILED if own and own[-1] in failures else State.DUE
            elif len(own) > len(failures):
                state = State.DELIVERED
            else:
                continue  # it is not for this recipient, or was superseded before it arrived
            error = failures[-1]["error"] if state is State.FAILED else None
            time = own[-1]["time"] if own else None
            yield Delivery(
                recipient, register.index_id, item, state, to_send, time, len(failures), error
            )


def _file_names(register: Register, item: str) -> list[str]:
    if not day_of(item):
        return [Path(item).name]
    # With a damaged manifest something is still due, and sending it tells of the damage.
    return list(read_manifest(register.folder / item).get("sha256") or _ALL_NAMES)


def all_deliveries(store: Store, plan: Plan) -> list[Delivery]:
    """List every index's deliveries, and each last day that has no files yet."""
    head, found = store.latest(), list[Delivery]()
    for index_id in head.indices:
        register, last_day = Register(store, index_id), StoredIndex(head, index_id).last_day
        found += deliveries_of(register, plan)
        if not register.newest(last_day):
            found += [
                Delivery(name, index_id, str(last_day), State.NOT_ISSUED, [])
                for name, each in plan.entitlements.items()
                if each.covers(index_id) and each.share_of(f"{last_day}/v1", _ALL_NAMES)
            ]
    return found


def outstanding_in_words(deliveries: list[Delivery]) -> list[str]:
    """Count, for each recipient, what has not arrived."""
    counts = Counter((each.recipient, each.state) for each in deliveries)
    return [
        f"{recipient} has {counted(count, 'delivery', 'deliveries')} outstanding ({state})"
        for (recipient, state), count in counts.items()
        if state is not State.DELIVERED
    ]
