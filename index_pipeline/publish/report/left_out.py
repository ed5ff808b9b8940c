"""Why each security that a review saw is not among its members, from what its steps recorded."""

import datetime as dt
from collections import defaultdict
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.analysis.constituents import Row
from index_pipeline.common.arrow import as_rows
from index_pipeline.common.reference.terms import SelectionStatus
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.publish.report.formats import day, measured, words


@dataclass(frozen=True)
class LeftOut:
    """A security that a review gave no weight, and the rule that decided."""

    security_id: str
    incumbent: bool
    step: str | None
    reason: str


def left_out_of(
    outcomes: pa.Table, tests: pa.Table, weights: pa.Table, market: MarketData
) -> list[LeftOut]:
    """List those who got no weight, former members first. The tables have one review's rows."""
    unmet: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in as_rows(tests.filter(pc.invert(tests["met"]))):
        unmet[row["security_id"], row["step"]].append(row)
    weight_of = {row["security_id"]: row["weight"] for row in as_rows(weights)}
    selection_date: dt.date = outcomes["selection_date"][0].as_py()
    exits = {each.security_id: each for each in market.exits if each.date <= selection_date}
    found = []
    for row in as_rows(outcomes):
        security_id, step = row["security_id"], row["decided_by"]
        if row["status"] != SelectionStatus.PICKED:
            if weight_of.get(security_id):
                continue  # it took a place that came free
            reason = _reason(row, unmet[security_id, step])
        elif not weight_of or weight_of.get(security_id):  # some reviews set no weights
            continue
        elif security_id in weight_of:
            reason = "Picked, but its weight is zero"
        else:
            reason = "Picked, but an exit, a flag or a decision removed it before the fixing day"
        if step == "universe" and (action := exits.get(security_id)):
            reason += f": {words(action.type)} on {day(action.date)}"
        found.append(LeftOut(security_id, row["incumbent"], step, reason))
    return sorted(found, key=lambda each: (not each.incumbent, each.security_id))


def _reason(outcome: Row, unmet: list[Row]) -> str:
    if outcome["status"] == SelectionStatus.RESERVE:
        return f"Rank {outcome['rank']}: no place left, and in the reserve"
    if not outcome["decided_by"]:
        return "Passed the screens, but no pick applies to it"
    if not unmet:
        return "Put out at this step"
    if unmet[-1]["rank"] and unmet[-1]["outcome"] != "failed":
        return f"Rank {unmet[-1]['rank']}: {unmet[-1]['outcome']}"
    failed = [row for row in unmet if row["outcome"] == "failed"] or unmet
    return "Failed " + "; ".join(f"“{row['rule']}”{_seen(row)}" for row in failed)


def _seen(test: Row) -> str:
    if test["value"] is not None:
        return f" with {measured(test['value'], test['rule'])}"
    if test["value_text"]:
        return f" with {test['value_text']}"
    has_threshold = test["threshold"] is not None or test["threshold_text"]
    return " with a blank" if has_threshold else ""
