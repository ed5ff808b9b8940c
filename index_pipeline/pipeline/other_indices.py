"""The indices whose members a basket reads by `member_of`, as each command must see them."""

import datetime as dt
from collections.abc import Collection, Iterator
from dataclasses import replace

import pyarrow.compute as pc
from pydantic_core import from_json

from index_pipeline.common.arrow import as_tuples
from index_pipeline.common.dates import ONE_DAY, add_months
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.finding import Finding
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.other_index import KnownIndex, KnownIndices, read_by
from index_pipeline.engine.review.schedule import scheduled
from index_pipeline.engine.start import Start
from index_pipeline.pipeline.parents import ParentIndices, stopped_by_parent
from index_pipeline.pipeline.requested_indices import RequestedIndex
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.known_indices import as_known
from index_pipeline.store.manifests import Commit
from index_pipeline.store.stored_index import StoredIndex


def known_to(
    requested: RequestedIndex, commit: Commit | None, start: Start
) -> dict[str, KnownIndex]:
    """Find them for a run. One that `commit` lacks is run from the start that it would have."""
    known = {}
    for other in requested.others:
        if isinstance(other.rulebook, Rulebook):
            stored_index = StoredIndex.find(commit, other.id)
            known[other.id] = (
                as_known(stored_index, other.rulebook)
                if stored_index
                else KnownIndex(other.rulebook, Start() if other.implied else start)
            )
    own = StoredIndex.find(commit, requested.id) if known else None
    if own:  # one that reads it back, and was never run, is taken to have begun with it
        begun = as_known(own).start
        known = {i: k if k.published else replace(k, start=begun) for i, k in known.items()}
    return known


def known_to_restatement(
    requested: RequestedIndex, commit: Commit, redo_reviews: bool, unpublished: Collection[str]
) -> dict[str, KnownIndex]:
    """Find them for a restatement. Those whose own is not published yet are calculated afresh."""
    known = known_to(requested, commit, Start())
    rulebooks = {index_id: each.rulebook for index_id, each in known.items()}
    for index_id, each in known.items():
        reads_back = requested.id in read_by(index_id, rulebooks.get)
        is_next = reads_back and index_id not in requested.parents
        if each.published and (is_next or index_id in unpublished):
            kept = {} if redo_reviews else StoredIndex(commit, index_id).kept_reviews()
            known[index_id] = replace(each, published=None, kept=kept, record=each.published)
    return known


def with_starts_of(parents: ParentIndices, known: KnownIndices) -> KnownIndices:
    """Let a parent that was only tried begin where it did."""
    known = dict(known)
    for index_id, each in known.items():
        levels = parents[index_id].levels if index_id in parents else None
        if levels is not None and not each.published and not each.record:
            known[index_id] = replace(each, start=Start.asked(pc.min(levels["date"]).as_py()))
    return known


def wait_for(
    parents: ParentIndices,
    known: KnownIndices,
    rulebook: Rulebook,
    market: MarketData,
    days: tuple[dt.date, dt.date],
) -> tuple[dt.date, list[Finding]]:
    """Find how far the days after one, and up to another, can go before a parent is needed."""
    published_to, end = days
    waits = []
    for index_id, parent in parents.items():
        if index_id not in known or parent.levels is None:
            raise DataError([stopped_by_parent(index_id, parent, None)])
        rules = known[index_id].rulebook.latest_rules
        behind = market.calendars[rules.calendar].after(pc.max(parent.levels["date"]).as_py())
        first = max(behind, published_to + ONE_DAY)
        if first <= end and behind <= (rules.end_date or behind):
            day = min(_selection_days(rulebook, market, first, end), default=None)
            if day:
                end, waits = day - ONE_DAY, [stopped_by_parent(index_id, parent, day)]
    return end, [replace(wait, index_id=rulebook.id) for wait in waits]


def _selection_days(
    rulebook: Rulebook, market: MarketData, first: dt.date, last: dt.date
) -> Iterator[dt.date]:
    """List the days from one to another on which an index may select."""
    kinds = [kind.rules.reviews for each in rulebook.versions for kind in each.with_kinds]
    days = [
        dates.selection_date
        for dates in scheduled(
            rulebook, market.calendars, add_months(first, -4), add_months(last, 13)
        )
    ]
    if any(schedule.every or schedule.on_change_of for schedule in kinds):
        days.append(market.calendars[rulebook.latest_rules.calendar].on_or_after(first))
    return (day for day in days if first <= day <= last)


def answers_in(stored_index: StoredIndex) -> dict[str, dict[str, list[str]]]:
    """Read, by review, what an index was told of others."""
    answers = {
        review: from_json(outcome).get("facts", {}).get("members_of")
        for review, outcome in as_tuples(stored_index.table("reviews"), "review", "outcome")
    }
    answers |= {r.id: r.facts.members_of for r in stored_index.state.selection.pending_reviews}
    return {review: each for review, each in answers.items() if each}


def changed_answers(stored_index: StoredIndex, market: MarketData) -> list[str]:
    """Name the indices that would now tell a pending review something else."""
    changed = set()
    for review in stored_index.state.selection.pending_reviews:
        day = review.dates.selection_date
        for question, answer in review.facts.members_of.items():
            index_id, _, is_pending = question.partition(" ")
            other = market.other_indices.by_id.get(index_id)
            try:
                is_same = other and answer == (
                    other.picks(review.dates.effective_date, day, is_preview=False)
                    if is_pending
                    else other.members(day, is_first=day <= stored_index.first_day)
                )
            except DataError:
                is_same = False
            changed |= set() if is_same else {f"the members of {index_id}"}
    return sorted(changed)
