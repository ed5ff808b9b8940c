"""Sends the daily files to the recipients of `delivery.yaml`, and reads how far they have got."""

import datetime as dt
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from index_pipeline.common.formatting import counted
from index_pipeline.common.progress import Progress
from index_pipeline.ingest.folder import stamp_of
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.pipeline.drafts.names import digest
from index_pipeline.publish.delivery.progress import (
    State,
    deliveries_of,
    outstanding_in_words,
    recorded_plan,
)
from index_pipeline.publish.delivery.send import deliver
from index_pipeline.publish.delivery.settings import has_delivery
from index_pipeline.publish.register import Register, day_of, files_folder
from index_pipeline.store.store import Store


class Arrivals(NamedTuple):
    """How far an index's files have got."""

    days: list[dt.date]  # whose files every recipient has
    outstanding: list[str]  # in words


def send(deployment: Deployment, index_ids: Sequence[str] | None, progress: Progress) -> list[str]:
    """Deliver what is due of some indices, or of all. Gives the faults that someone must mend."""
    head = deployment.store.head()
    published = set(head.indices if head else ())
    wanted = [index_id for index_id in index_ids or () if index_id in published]
    if not has_delivery(deployment.data) or not (published if index_ids is None else wanted):
        return []
    done = deliver(deployment.data, deployment.store, wanted)
    sent = sum(each.state is State.DELIVERED for each in done.deliveries)
    left = outstanding_in_words(done.deliveries)
    progress("; ".join([f"Delivered {counted(sent, 'item')}", *left]))
    return done.errors


def arrivals(store: Store, index_id: str) -> Arrivals | None:
    """Read an index's journal. Gives None if nothing has been set up for delivery yet."""
    plan = recorded_plan(store)
    if not plan:
        return None
    deliveries = list(deliveries_of(Register(store, index_id), plan))
    waiting = {day_of(each.item) for each in deliveries if each.state is not State.DELIVERED}
    days = {day_of(each.item) for each in deliveries} - waiting
    return Arrivals(sorted(filter(None, days)), outstanding_in_words(deliveries))


def journals_stamp(store: Store) -> str:
    """Hash what changes with each issue, approval and delivery. None of them is a commit."""
    stamps, folder = [], files_folder(store)
    for path in sorted([*folder.glob("*.jsonl"), *folder.glob("*/*.jsonl")]):
        with suppress(OSError):
            stamps.append(stamp_of(path.stat()))
    return digest(stamps)
