"""Judges which rows were used: the version of each event, the better source, and overrides."""

import datetime as dt
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
import pyarrow.compute as pc

from index_pipeline.common.arrow import Row, as_rows, plain, read_parquet, to_numpy
from index_pipeline.common.rounding import rounded
from index_pipeline.proof.case import Case
from index_pipeline.proof.events import EXITS
from index_pipeline.proof.verdict import Statement


def prove_feeds(case: Case) -> None:
    """Hold the rows that were used against those that were put aside, and the overrides."""
    _judge_events(case)
    _judge_sources(case)
    _judge_overrides(case)


def _rows(case: Case, table: str, first: dt.date, last: dt.date) -> list[Row]:
    """Read the rows of a stored table, of some days, that name a security that was held."""
    market, rows = case.facts.market, []
    for file in market.files.get(table, ()):
        if file.last >= first and file.first <= last:
            own = read_parquet(file.path)
            own = own.filter(np.isin(market.security_keys(own), case.record.keys_ever_held))
            days = pc.field("date" if "date" in own.column_names else "ex_date")
            rows += as_rows(plain(own.filter((days >= first) & (days <= last))))
    return rows


def _judge_events(case: Case) -> None:
    """An action that was applied is the latest version of its event, and is not cancelled."""
    market, table = case.facts.market, "corporate_actions"
    if {"event_id", "status"}.isdisjoint(market.columns[table]):
        return
    used = _rows(case, table, case.calendar.after(case.last_close), case.last_day)
    unused = _rows(case, f"{table}_overridden", dt.date.min, dt.date.max)

    def order(row: Row) -> tuple[object, ...]:
        return market.ranking.precedence(table, row["source_file"]), row["source_row"]

    versions = defaultdict(list)
    # A release that knew no ids used every version, so the later ones may be among these.
    for row in _rows(case, table, dt.date.min, dt.date.max) + unused:
        versions[row.get("event_id"), row["security_id"]].append(row)
    for row in used:
        event, key = row.get("event_id"), case.facts.key_of[row["security_id"]]
        latest = max(versions[event, row["security_id"]], key=order) if event else row
        claim = case.claim(Statement.ROWS, case.calendar.on_or_after(row["ex_date"]))
        what = f"its {row['type']} of {row['ex_date']} is used, and {latest['source_file']}"
        claim.holds(order(latest) == order(row), key, f"{what} revises it")
        is_cancelled = str(latest.get("status")).lower().startswith("cancel")
        claim.holds(not is_cancelled, key, f"{what} cancels it")


def _judge_sources(case: Case) -> None:
    """No close was taken from a file that should have given way to another.

    Only a failure is counted, since `return` already has a statement for each close.
    """
    market = case.facts.market
    for file in market.files.get("prices_overridden", ()):
        first, last = max(file.first, min(case.record.rows_of)), min(file.last, case.last_day)
        if first <= last:
            question = f"{__name__} {file.path} {first} {last}"
            wrong = market.once(question, partial(_wrongly_unused, case, file, first, last))
            key_of, members = case.facts.key_of, case.record.members
            for row in wrong:
                if (key := key_of.get(row["security_id"])) in members(row["date"]):
                    message = f"its close is from {row['used']}, not from {row['source_file']}"
                    case.claim(Statement.ROWS, row["date"]).holds(False, key, message)


def _wrongly_unused(case: Case, unused_file: Any, first: dt.date, last: dt.date) -> list[Row]:
    market, key = case.facts.market, ["date", "security_id"]
    unused, wrong = plain(read_parquet(unused_file.path, [*key, "source_file"])), []
    unused = unused.filter((pc.field("date") >= first) & (pc.field("date") <= last))
    for file in (f for f in market.files["prices"] if f.last >= first and f.first <= last):
        used = plain(read_parquet(file.path, [*key, "source_file"]))
        pairs = unused.join(used.rename_columns([*key, "used"]), key, join_type="inner")
        for rivals in as_rows(pairs.group_by(["used", "source_file"]).aggregate([])):
            ours, other = (market.ranking.precedence("prices", name) for name in rivals.values())
            if ours < other:
                is_theirs = pc.field("source_file") == rivals["source_file"]
                wrong += as_rows(pairs.filter(is_theirs & (pc.field("used") == rivals["used"])))
    return wrong


def _judge_overrides(case: Case) -> None:
    """On each session of an override, a member's published price is that override's."""
    facts, record = case.facts, case.record
    expected: dict[tuple[dt.date, int], float] = {}
    rows = _rows(case, "overrides", dt.date.min, case.last_day)
    if not rows:
        return
    own = [row for row in rows if (row.get("index_id") or "").lower() == case.rulebook.id.lower()]
    for_all = [row for row in rows if not row.get("index_id")]
    for row in (row for group in (for_all, own) for row in sorted(group, key=lambda r: r["date"])):
        key, first = facts.key_of[row["security_id"]], row["date"]
        calendar = facts.market.calendars[facts.text("exchange", key, first) or "weekdays"]
        last = min(row.get("until") or first, case.last_day)
        expected |= {(day, key): row["close"] for day in calendar.between(first, last).tolist()}
    prices = to_numpy(record.holdings["price"])
    for (day, key), close in expected.items():
        actions = facts.actions.of_security(key, case.calendar.before(day), day)
        if day in record.rows_of and not any(action.type in EXITS for action in actions):
            close = rounded(np.array(close), facts.settings.price_decimals).item()
            for price in prices[record.rows_of[day]][record.keys[record.rows_of[day]] == key]:
                case.claim(Statement.ROWS, day).equal(key, "its overridden price", price, close)
