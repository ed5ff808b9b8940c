"""The divisor log: every change with its cause, and the many dividends apart from the rest."""

import datetime as dt
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import pyarrow.compute as pc

from index_pipeline.analysis.causes import cause_in_words, review_in_words
from index_pipeline.common.arrow import as_rows, as_tuples
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.schema.results import REBALANCE_CAUSES
from index_pipeline.store.stored_index import StoredIndex


@dataclass(frozen=True)
class DivisorEvent:
    """One cause, with what it did to each variant's divisor."""

    date: dt.date
    moment: str
    cause: str  # in words
    detail: str
    security_ids: list[str]  # who caused it
    divisors: dict[str, tuple[float, float]] = field(default_factory=dict)  # before and after


@dataclass(frozen=True)
class DivisorLog:
    """All of an index's divisor changes, newest first."""

    count: int  # with each variant's counted
    causes: list[tuple[str, int]]
    dividends: list[DivisorEvent]
    others: list[DivisorEvent]


def divisor_log(stored_index: StoredIndex) -> DivisorLog:
    """Gather an index's divisor changes."""
    changes, payers = stored_index.table("divisor_changes"), _payers(stored_index)
    dividends: dict[tuple[object, ...], DivisorEvent] = {}
    others: dict[tuple[object, ...], DivisorEvent] = {}
    for row in as_rows(changes):
        day, cause, detail = row["date"], row["cause"], row["detail"] or ""
        events = dividends if cause == ActionType.DIVIDEND else others
        key = (day, row["moment"], row["sequence"], cause)
        if key not in events:
            who = [row["security_id"]] if row["security_id"] else []
            if cause == ActionType.DIVIDEND and not who:
                who, detail = sorted(payers[day]), ""
            elif cause in REBALANCE_CAUSES:
                cause, detail = review_in_words(detail), ""
            words = cause_in_words(cause).replace("_", " ")
            events[key] = DivisorEvent(day, row["moment"], words, detail, who)
        events[key].divisors[row["variant"]] = (row["old_divisor"], row["new_divisor"])
    causes = Counter(changes["cause"].to_pylist()).most_common()
    return DivisorLog(len(changes), causes, [*dividends.values()][::-1], [*others.values()][::-1])


def _payers(stored_index: StoredIndex) -> dict[dt.date, set[str]]:
    """By day, the members whose dividends were reinvested across the index."""
    changes, payers = stored_index.table("share_changes"), defaultdict(set)
    paid = changes.filter(pc.not_equal(changes["cash"], 0))
    for day, security_id in as_tuples(paid, "date", "security_id"):
        payers[day].add(security_id)
    return payers
