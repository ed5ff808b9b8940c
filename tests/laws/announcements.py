"""Holds each evening's `coming_changes` against the changes that a whole run then made."""

import datetime as dt
import math
from collections import defaultdict
from dataclasses import replace

import pyarrow.parquet as pq

from index_pipeline.publish.daily_files import issue_days
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex
from tests.laws.market import INDEX


def assert_announced(market, whole_store, evenings, folder, is_still=True):
    """Each evening has all the market's events, and none of its later prices or rates."""
    whole = StoredIndex.latest(whole_store, INDEX)
    made = changes_made(whole, market.days)
    reviews = [row for row in whole.table("reviews").to_pylist() if row["kind"] == "scheduled"]
    for number, day in enumerate(evenings):
        known = market.until(day).tables
        tables = market.tables | {name: known[name] for name in ("prices", "fx", "overrides")}
        outcome = replace(market, tables=tables).run(folder / "announced", day, afresh=not number)
        if outcome.last_day != day:
            return  # a row of the future is faulty in itself, such as one for an unknown security
        stored = StoredIndex.latest(Store(folder / "announced" / "store"), INDEX)
        [version] = issue_days(stored, [day])
        rows = pq.read_table(version / "coming_changes.parquet").to_pylist()
        rows = [row for row in rows if row["status"] != "withdrawn" and row["trade_date"] >= day]
        # Nobody can know a review before its selection, nor the price of a company yet to trade.
        limits = [each["effective_date"] for each in reviews if each["selection_date"] > day]
        limits += [row["trade_date"] for row in rows if row["change"] == "unknown"]
        if "'reviews': " in repr(market.rules.get("columns")):  # a size may count those selections
            limits += [each["selection_date"] for each in reviews if each["selection_date"] > day]
        days = market.days  # what such a close brings about is traded at the close before it
        limits += [max(d for d in days if d < news) for news in resumptions(market) if news > day]
        limits += [due for due, first in late_first_closes(market) if first > day]
        limit = min([*limits, whole.last_day, day + dt.timedelta(31)])
        is_exact = is_still and not has_unpriced_child(market, day, limit)
        told = defaultdict(list)
        for row in rows:
            if row["trade_date"] < limit:
                told[row["trade_date"], row["variant"], row["security_id"], row["cause"]].append(
                    row
                )
        happened = {key: shares for key, shares in made.items() if day <= key[0] < limit}
        if is_exact:
            assert told.keys() == happened.keys(), (
                f"on {day}, unannounced: {sorted(happened.keys() - told.keys())[:2]}; "
                f"announced in vain: {sorted(told.keys() - happened.keys())[:2]}"
            )
        for key, own in told.items():
            found = own[-1]["index_shares_after"]
            if is_exact or own[-1]["certainty"] == "fixed":
                assert math.isclose(found, happened.get(key, math.nan), rel_tol=1e-9), (
                    f"on {day}, {key} was announced as {found}, and came as {happened.get(key)}"
                )


def with_rights_at_the_money(market):
    """Price each offer just above its last close, so that an earlier close may well exceed it."""
    market = market.copy()
    for row in market.tables["corporate_actions"]:
        own = [
            each for each in market.tables["prices"] if each["security_id"] == row["security_id"]
        ]
        closes = {each["date"]: each["close"] for each in own if each["date"] < row["ex_date"]}
        if row["type"] == "rights" and closes:
            row["amount"] = closes[max(closes)] * 1.001
    return market


def changes_made(stored, days):
    """By trade date, variant, security and cause, the shares that were left."""
    made = {}
    for row in stored.table("share_changes").to_pylist():
        is_rebalance = row["cause"] in ("review", "top_up", "flag_change")
        if row["cause"] != "start" and (is_rebalance or row["old_shares"] != row["new_shares"]):
            day = row["date"]
            if row["moment"] == "open":
                day = max(each for each in days if each < day)
            made[day, row["variant"], row["security_id"], row["cause"]] = row["new_shares"]
    return made


def resumptions(market):
    """List the days on which a close ends a suspension, which is news."""
    for row in market.tables["corporate_actions"]:
        if row["type"] == "suspension":
            own = (
                each
                for each in market.tables["prices"]
                if each["security_id"] == row["security_id"]
            )
            later = [each["date"] for each in own if each["date"] > row["ex_date"]]
            yield from sorted(later)[:1]


def late_first_closes(market):
    """For each spun-off company that trades later than it is listed, both those days."""
    listed = {row["security_id"]: row["listing_date"] for row in market.tables["securities"]}
    for row in market.tables["corporate_actions"]:
        if row["type"] == "spin_off" and (child := row["other_security_id"]):
            days = [
                each["date"] for each in market.tables["prices"] if each["security_id"] == child
            ]
            due = [day for day in market.days if day >= max(listed[child], row["ex_date"])]
            if due and (first := min(days, default=dt.date.max)) > due[0]:
                yield due[0], first


def has_unpriced_child(market, first, last):
    """Whether a spin-off of some days has no value until its child trades."""
    return any(
        row["type"] == "spin_off" and row.get("amount") is None and first < row["ex_date"] <= last
        for row in market.tables["corporate_actions"]
    )
