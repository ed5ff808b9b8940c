"""`deliver`: sends each recipient what it is entitled to and does not have yet."""

import time
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path

from index_pipeline.common.errors import PipelineError, StoreError
from index_pipeline.publish.approval.approvals import Approvals
from index_pipeline.publish.daily_files import issue_evening
from index_pipeline.publish.delivery.destinations import Destination, Drop, Refused
from index_pipeline.publish.delivery.progress import (
    Delivery,
    Plan,
    State,
    deliveries_of,
    plan_of,
    record_plan,
)
from index_pipeline.publish.delivery.settings import DeliverySettings, load_delivery
from index_pipeline.publish.register import Action, Register, sha256
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex

WAITS = (1.0, 4.0)  # seconds before each further try
_MOST_AT_ONCE = 64


@dataclass
class Evening:
    """The settings, and the indices that they concern, with their due files issued."""

    settings: DeliverySettings
    plan: Plan
    index_ids: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)  # of the indices whose files cannot be made


@dataclass
class Delivered:
    """What was outstanding before a call of `deliver`, each in the state that it has now."""

    deliveries: list[Delivery]
    errors: list[str]  # empty unless someone must act; waiting for approval is no error


def prepare_evening(data: Path, store: Store, index_ids: Collection[str] = ()) -> Evening:
    """Read `delivery.yaml`, and issue what is due for these indices; by default for all in it."""
    head = store.latest()
    settings = load_delivery(data, head)
    settings.allowed_signers()  # so that a missing file stops everything
    evening = Evening(settings, record_plan(store, plan_of(settings)))
    takers = settings.entitlements.values()
    wanted = [each for each in head.indices if not takers or any(t.covers(each) for t in takers)]
    for stored_index in (StoredIndex.latest(store, each) for each in index_ids or wanted):
        try:
            issue_evening(stored_index)
            evening.index_ids.append(stored_index.id)
        except PipelineError as error:
            evening.errors.append(f"{stored_index.id}: {error}")
    return evening


def deliver(data: Path, store: Store, index_ids: Collection[str] = ()) -> Delivered:
    """Send what is due. Recipients are served side by side, so that none holds up another."""
    evening = prepare_evening(data, store, index_ids)
    approvals = Approvals(store, evening.settings.allowed_signers())

    def serve(recipient: str) -> list[Delivery]:
        plan = replace(evening.plan, entitlements={recipient: evening.plan.entitlements[recipient]})
        # What is outstanding is read under the lock, so that two runs never both send it.
        with store.lock(f"delivery-{sha256(recipient.encode())[:16]}"):
            outstanding = [
                each
                for register in (Register(store, index_id) for index_id in evening.index_ids)
                for each in deliveries_of(register, plan, approvals.approved(register))
                if each.state is not State.DELIVERED
            ]
            due = [each for each in outstanding if each.state is not State.AWAITING_APPROVAL]
            _Courier(store, evening.settings.destinations[recipient]).send_all(due)
        return outstanding

    with ThreadPoolExecutor(_MOST_AT_ONCE) as pool:
        deliveries = [each for own in pool.map(serve, evening.plan.entitlements) for each in own]
    failures = (
        f"{each.recipient}: {each.error}" for each in deliveries if each.state is State.FAILED
    )
    return Delivered(deliveries, evening.errors + list(dict.fromkeys(failures)))


class _Courier:
    """Takes items to one destination, and records how each fared."""

    def __init__(self, store: Store, destination: Destination) -> None:
        self._store, self._destination = store, destination

    def send_all(self, due: list[Delivery]) -> None:
        """Send in order. A broken connection is made anew, and goes on with the file that broke."""
        waits, sent = list(WAITS), list[str]()
        while due:
            try:
                with self._destination.opened() as drop:
                    while due:
                        self._send(due[0], drop, sent)
                        due, waits, sent = due[1:], list(WAITS), []
            except Exception as error:  # each library has its own, and none may reach the others
                if not due:
                    return
                if waits and not isinstance(error, Refused):
                    time.sleep(waits.pop(0))
                    continue
                # One line is enough for the journal: the rest stay due.
                self._record(due[0], sent, error)
                for each in due[1:]:
                    each.state, each.error = State.FAILED, due[0].error
                return

    def _send(self, delivery: Delivery, drop: Drop, sent: list[str]) -> None:
        """`sent` collects the files that arrive. A fault of this item alone lets the next go."""
        folder = f"{delivery.index_id}/{delivery.item}"
        try:
            content = Register(self._store, delivery.index_id).read(delivery.item)
            for name in [name for name in delivery.to_send if name not in sent]:
                drop.put(folder if folder.endswith(name) else f"{folder}/{name}", content[name])
                sent.append(name)
        except (StoreError, Refused) as error:
            self._record(delivery, sent, error)
        else:
            self._record(delivery, sent)

    def _record(self, delivery: Delivery, sent: list[str], error: Exception | None = None) -> None:
        delivery.state = State.FAILED if error else State.DELIVERED
        delivery.error = self._destination.without_secrets(error) if error else None
        delivery.failures += bool(error)
        details = {"item": delivery.item, "recipient": delivery.recipient, "files": sent}
        details["to"] = str(self._destination)
        if error:
            details["error"] = delivery.error or ""
        register = Register(self._store, delivery.index_id)
        with register.locked():
            delivery.time = register.record(Action.FAIL if error else Action.DELIVER, **details)
