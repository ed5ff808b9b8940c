"""Reads a derived index's parents: from the store, from a trial run, or from `series`."""

import datetime as dt
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_tuples
from index_pipeline.common.errors import DataError, did_you_mean
from index_pipeline.common.findings.codes.derived import DerivedCode
from index_pipeline.common.findings.codes.runs import RunCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.engine.derived.sources import DatedValues, Parent, Sources
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.pipeline.commit_results import accepted_names, notices_of
from index_pipeline.rulebooks.derived import index_and_variant
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.store.manifests import Commit
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex


@dataclass(frozen=True)
class ParentIndex:
    """What a derived index needs to know of an index of this store."""

    document: dict[str, Any]  # its rulebook, unparsed so that no Python step of it is needed
    levels: pa.Table | None  # None if it has no day
    errors: Collection[Finding] = ()  # that stop it
    commit: int | None = None  # None for the levels of a trial run
    # Reads another of its tables by name. Few indices need one, and `holdings` is large.
    table: Callable[[str], pa.Table | None] = lambda _: None


ParentIndices = Mapping[str, ParentIndex]


def stored_parents(commit: Commit | None, index_ids: Iterable[str]) -> dict[str, ParentIndex]:
    """Read these indices as a commit has them."""
    parents = {}
    for index_id in index_ids:
        accepted = accepted_names(commit)
        errors = [
            notice
            for notice in notices_of(commit, index_id)
            if notice.severity == Severity.ERROR and notice.name not in accepted
        ]
        stored_index = StoredIndex.find(commit, index_id)
        if stored_index:
            document, levels = stored_index.rulebook_document, stored_index.table("levels")
            number = stored_index.commit.number
            parents[index_id] = ParentIndex(document, levels, errors, number, stored_index.table)
        else:
            parents[index_id] = ParentIndex({}, None, errors)
    return parents


def parents_read_by(stored_index: StoredIndex) -> ParentIndices:
    """Read an index's parents as they were when its last day was calculated."""
    store, parents = Store(stored_index.commit.root), dict[str, ParentIndex]()
    for index_id, number in stored_index.metadata.parent_commits.items():
        parents |= stored_parents(store.numbered(number), [index_id])
    return parents


def sources_of(rulebook: Rulebook, market: MarketData, indices: ParentIndices) -> Sources:
    """Gather what a derived index reads. A parent that is none of `indices` is in `series`."""
    rules, parents = rulebook.latest_rules, []
    for name in rules.of:
        index_id, variant = index_and_variant(name) or ("", "")
        if index_id in indices:
            parents.append(_from_index(name, index_id, variant, indices[index_id]))
        else:
            parents.append(_from_series(name, rules, market))
    _check_stated_currencies(rules, parents)
    if rules.hedge:
        _check_hedged_parents(rules, parents, indices)
    return Sources(rulebook, market, parents)


def stopped_by_parent(index_id: str, parent: ParentIndex, day: dt.date | None) -> Finding:
    """Report that a parent index has no level for a day or, with None, none at all."""
    if parent.errors:
        codes = ", ".join(dict.fromkeys(error.code for error in parent.errors))
        state, remedy = f"is stopped ({codes})", f"Deal with the errors of {index_id}."
    else:
        state = "is not published up to this day" if day else "has no published day"
        remedy = f"Run {index_id} first."
    return DerivedCode.PARENT_STOPPED.finding(
        f"its parent {index_id} {state}", remedy, date=day, fingerprint=index_id
    )


def _from_index(name: str, index_id: str, variant: str, index: ParentIndex) -> Parent:
    if index.levels is None:
        raise DataError([stopped_by_parent(index_id, index, None)])
    rows = index.levels.filter(pc.equal(index.levels["variant"], variant))
    if not len(rows):
        variants = ", ".join(pc.unique(index.levels["variant"]).to_pylist())
        message = f"its parent {index_id} has no {variant} level, only {variants}"
        remedy = "Name another variant under `of`, or wait for that one's base date."
        raise DataError([DerivedCode.NO_PARENT_LEVEL.finding(message, remedy)])
    levels = DatedValues(dict(as_tuples(rows, "date", "unrounded_level")))
    holdings = cache(lambda: index.table("holdings"))
    return Parent(name, index.document["currency"].upper(), levels, index_id, holdings)


def _from_series(name: str, rules: Rules, market: MarketData) -> Parent:
    levels = market.series(name)
    if not levels:
        message = f"its parent '{name}' is neither a known index's variant nor in the series table"
        remedy = (
            "Write an index like my_index.gross, and run it too; or add the levels to the series "
            f"table.{did_you_mean(name, market.distinct('series', 'name'))}"
        )
        raise DataError([DerivedCode.NO_PARENT_LEVEL.finding(message, remedy)])
    stated = rules.of_currency
    currency = stated.get(name) if isinstance(stated, dict) else stated
    return Parent(name, currency or rules.currency, DatedValues(levels))


def _check_stated_currencies(rules: Rules, parents: list[Parent]) -> None:
    """An index of the store has a currency of its own, which `of_currency` cannot change."""
    stated = rules.of_currency or {}
    if isinstance(stated, str):
        outside = [parent for parent in parents if not parent.index_id]
        stated = {parent.name: stated for parent in outside or parents}
    for parent in parents:
        if stated.get(parent.name, parent.currency) != parent.currency:
            message = f"of_currency: {parent.name} is an index in {parent.currency}"
            remedy = "Leave the key out: it is for parents in the series table."
            raise DataError([RunCode.BAD_RULEBOOK.finding(message, remedy)])


def _check_hedged_parents(rules: Rules, parents: list[Parent], indices: ParentIndices) -> None:
    """Refuse a hedge that would sell the wrong currencies, or could never sell any."""
    for parent in parents:
        if parent.index_id and "of" in indices[parent.index_id].document:
            message = f"its parent {parent.index_id} is derived, and has no members' currencies"
            remedy = "Hedge the index of securities itself, and derive from the hedged one."
            raise DataError([DerivedCode.CANNOT_HEDGE.finding(message, remedy)])
    if all(not parent.index_id and parent.currency == rules.currency for parent in parents):
        message = f"its parents are taken to be in {rules.currency}, so there is nothing to hedge"
        remedy = "Give their currency as `of_currency`."
        raise DataError([DerivedCode.CANNOT_HEDGE.finding(message, remedy)])
