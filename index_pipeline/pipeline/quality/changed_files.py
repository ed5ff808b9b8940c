"""Files that have just been read, and do less or more than whoever sent them would think."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterator
from operator import itemgetter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import Row, as_days, as_rows, as_tuples
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.findings.codes.feeds import FeedCode
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.formatting import counted, some_of
from index_pipeline.common.reference.action_types import CASH_PAYMENTS
from index_pipeline.common.reference.terms import ActionStatus
from index_pipeline.common.schema.inputs import CORPORATE_ACTIONS, INPUT_TABLES
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.pipeline.quality.repeated_actions import FURTHEST_MOVE
from index_pipeline.pipeline.quality.rival_pairs import (
    UNUSED,
    differing_in,
    event_id_of,
    pairs_of,
    put_aside,
    rows_between,
)


def idle_corrections(
    old: MarketData, new: MarketData, added: Collection[str], changed: Collection[str]
) -> Iterator[Finding]:
    """Warn of each added file whose rows lose, by its name alone, to a file that was there."""
    for table, spec in INPUT_TABLES.items():
        lost: dict[tuple[str, str], list[Row]] = defaultdict(list)
        for pairs in pairs_of(new, table, known=put_aside(old, table)) if added else ():
            values = [name for name in spec.by_name if name not in (*spec.key, "volume")]
            pairs = pairs.filter(np.any([differing_in(pairs, name) for name in values], axis=0))
            is_added = pc.is_in(pairs[UNUSED + "source_file"], pa.array(added, pa.string()))
            for row in as_rows(pairs.filter(is_added)):
                lost[row[UNUSED + "source_file"], row["source_file"]].append(row)
        for (file, rival), rows in lost.items():
            is_ranked = new.ranking.source_of(table, file) != new.ranking.source_of(table, rival)
            if rival not in changed and not is_ranked:
                yield FeedCode.SOURCES_DISAGREE.finding(
                    f"differs in {counted(len(rows), 'row')} from {rival}, whose name sorts later, "
                    "so it corrects nothing there",
                    "If it is a correction, give it a name that sorts later, or rank it first "
                    "under `sources` in settings.yaml.",
                    file=file,
                    row=min(row[UNUSED + "source_row"] for row in rows),
                    fingerprint=rival,
                )


def vanished_actions(
    old: MarketData, new: MarketData, rewritten: Collection[str]
) -> Iterator[Finding]:
    """Warn of each rewritten or withdrawn file that has lost actions which were still to come.

    One that has gone ex is a correction of published days, and is told as that.
    """
    is_coming = pc.field("ex_date") > (old.last_priced or dt.date.max)
    is_own = pc.field("source_file").isin(pa.array(rewritten, pa.string()))
    coming = as_rows(old.table("corporate_actions").filter(is_coming & is_own))
    if not coming:
        return
    files = [*new.files["corporate_actions"], *put_aside(new, "corporate_actions")]
    since = min(row["ex_date"] for row in coming) - FURTHEST_MOVE
    rows = rows_between(files, "ex_date", since, dt.date.max)
    days = defaultdict(list)
    for *event, day in as_tuples(rows, "security_id", "type", "ex_date") if len(rows) else ():
        days[tuple(event)].append(day)
    ids = set(rows["event_id"].drop_null().to_pylist()) if "event_id" in rows.column_names else ()
    gone = defaultdict(list)
    for row in coming:
        gaps = (abs(day - row["ex_date"]) for day in days[row["security_id"], row["type"]])
        if row["event_id"] not in ids and all(gap > FURTHEST_MOVE for gap in gaps):
            words = f"the {row['type']} of {row['security_id']} on {row['ex_date']}"
            gone[row["source_file"]].append(words)
    for file, actions in gone.items():
        yield MarketCode.FILE_WITHDRAWN.finding(
            f"no longer has {some_of(actions)}, and no other file does",
            "Unless those are called off, put them back. Give each of a vendor's files a new name.",
            file=file,
            fingerprint=str(old.last_priced),
        )


def idle_cancellations(market: MarketData, changed: Collection[str]) -> Iterator[Finding]:
    """Warn of each event near a cancellation that, by a slip in its day or id, withdraws none."""
    files, key_of = put_aside(market, CORPORATE_ACTIONS.name), itemgetter(*CORPORATE_ACTIONS.key)
    unused = as_rows(rows_between(files, "ex_date", dt.date.min, dt.date.max))
    withdrawn = [row for row in unused if row.get("status") != ActionStatus.CANCELLED]
    ids, keys = {*filter(None, map(event_id_of, withdrawn))}, {*map(key_of, withdrawn)}
    for row in unused:
        is_new = row.get("status") == ActionStatus.CANCELLED and row["source_file"] in changed
        if not is_new or event_id_of(row) in ids or key_of(row) in keys:
            continue
        days = row["ex_date"] - FURTHEST_MOVE, row["ex_date"] + FURTHEST_MOVE
        for action in market.actions(*days, row["type"]):
            is_reinstated = action.event_id and action.event_id.casefold() == event_id_of(row)
            if action.security_id == row["security_id"] and not is_reinstated:
                yield FeedCode.SOURCES_DISAGREE.at_row(
                    row | {"date": action.date},
                    f"this cancellation matches no event, so its {action.type} in {action.file}, "
                    f"row {action.row} ({action}) counts",
                    "If that is the one, give this row its ex-date and its `event_id`.",
                    fingerprint="cancelled",
                    value_error=_part_of_price(market, action),
                )


def is_idle_cancellation(finding: Finding) -> bool:
    """Whether a finding is one of `idle_cancellations`."""
    return finding.code == FeedCode.SOURCES_DISAGREE and finding.fingerprint == "cancelled"


def _part_of_price(market: MarketData, action: CorporateAction) -> float | None:
    if action.type not in CASH_PAYMENTS or action.currency or not market.last_priced:
        return None
    eve = min(action.date - ONE_DAY, market.last_priced)
    [close] = market.closes(eve).as_of(as_days([eve]), np.array([action.security_key]))
    return float((action.amount or 0) / close) if close > 0 else None
