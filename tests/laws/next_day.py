"""Follows an index from one close to the next as a fund does, by its files and intraday levels."""

import datetime as dt
import io
import json
import math
import shutil
from dataclasses import replace

import pyarrow.parquet as pq

from index_pipeline.pipeline.restate import restate_indices
from index_pipeline.publish.daily_files import issue_days
from index_pipeline.publish.intraday import indicative_levels
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex
from tests.laws.announcements import changes_made, has_unpriced_child
from tests.laws.market import INDEX

_HOURS = {"start": "12:00:00", "end": "12:00:01", "timezone": "UTC"}


def follow_to_the_next_close(market, outcome, rng, folder):
    """After one evening's files comes the next day's news, and perhaps a closure or a correction.

    Gives the next day's outcome, or None if that news stops the index.
    """
    market, days = market.copy(), outcome.days
    market.rules["intraday"] = _HOURS
    today = _eventful_day(market, days[1:], rng)
    eve, store = days[days.index(today) - 1], Store(folder / "store")
    as_first_known, news = market.until(eve), rng.choice(["usual", "closure", "correction"])
    # A short month that loses a session has no seventh, and such a rulebook is refused.
    can_close = market.rules["calendar"] == "XNYS" and "7th session" not in repr(market.rules)
    if news == "closure" and can_close and today < days[-1]:
        if today not in outcome.review_days:
            _hold_a_review_on(today, market.rules)
        market, today = _closed_on(today, market), days[days.index(today) + 1]
    if news == "correction":
        _lose_a_row(as_first_known, rng)
    if as_first_known.run(folder).last_day != eve:
        return None
    files = _files(store, eve)

    known = market.until(today)
    overnight = replace(known, tables=known.tables | _quotes(market.until(eve)))
    if news == "correction":
        errors = restate_indices(overnight.write(folder / "data"), store, "a law", since=today)[1]
    else:
        errors = overnight.run(folder, eve, afresh=False).errors
    if errors:
        return None
    is_issued_again = rng.random() < 0.7
    before_the_open = Store(shutil.copytree(store.root, folder / "before_the_open"))
    files = _files(store, eve) if is_issued_again else files

    outcome = known.run(folder, afresh=False)
    if not outcome.errors and not has_unpriced_child(market, eve, today):
        stored = StoredIndex.latest(store, INDEX)
        is_foreseeable = not _awaits_a_rate(market, eve, today)
        if is_issued_again and is_foreseeable:
            _assert_opens_as_filed(stored, today, files("opening_constituents"))
        told = files("coming_changes") + _files(store, today)("coming_changes")
        _assert_told(stored, eve, today, told)
        ticks = _closing_ticks(stored, known, eve, today)
        for each in (before_the_open, store) if is_foreseeable else (store,):
            _assert_intraday(each, today, ticks, stored.table("levels", today, today))
        if news != "correction" and not _has_actions(known, eve, today):  # then nothing has moved
            ticks = _rate_ticks(known, eve)
            _assert_intraday(before_the_open, today, ticks, stored.table("levels", eve, eve))
    return outcome


def _eventful_day(market, days, rng):
    """Choose a kind of news and then a day with it, so that rare kinds have their turn."""
    tables = market.tables
    dated = [("corporate_actions", "ex_date"), ("corporate_actions", "confirmed_on")]
    dated += [("decisions", "date"), ("classifications", "date"), ("securities", "date")]
    kinds = [[row[by] for row in tables[name] if row.get(by) in days] for name, by in dated]
    return rng.choice(rng.choice([kind for kind in kinds if kind] or [days]))


def _hold_a_review_on(day, rules):
    """A closure moves it back, to a close that is published."""
    if "reviews" in rules and "on_change_of" not in rules["reviews"]:
        before = {"from": "effective", "sessions_before": 2}
        rules["reviews"]["special"] = {"dates": [day], "selection": before, "fixing": before}


def _closed_on(day, market):
    tables = dict(market.tables)
    closed = {row["security_id"] for row in tables["securities"] if row["exchange"] == "XNYS"}
    tables["prices"] = [
        row for row in tables["prices"] if row["date"] != day or row["security_id"] not in closed
    ]
    tables["holidays"] = [
        *tables["holidays"],
        {"exchange": "XNYS", "date": day, "status": "closed"},
    ]
    return replace(market, tables=tables, days=[each for each in market.days if each != day])


def _lose_a_row(market, rng):
    """It is one of the latest, which no review has made good yet."""
    for table, dated_by in (("corporate_actions", "ex_date"), ("decisions", "date")):
        rows = sorted(market.tables[table], key=lambda row: row[dated_by])
        small = [row for row in rows if row.get("type", "dividend") in ("dividend", "buyback")]
        if small:
            market.tables[table].remove(rng.choice(small[-2:]))


def _quotes(market):
    return {name: market.tables[name] for name in ("prices", "fx", "overrides")}


def _files(store, day):
    [version] = issue_days(StoredIndex.latest(store, INDEX), [day])
    return lambda name: pq.read_table(version / f"{name}.parquet").to_pylist()


def _assert_opens_as_filed(stored, today, opening):
    held = stored.table("holdings", today, today).to_pylist()
    for variant in {row["variant"] for row in opening}:
        filed = {r["security_id"]: r["index_shares"] for r in opening if r["variant"] == variant}
        shares = {row["security_id"]: row[f"{variant}_shares"] for row in held}
        for name in filed.keys() | shares.keys():
            assert math.isclose(filed.get(name, 0), shares.get(name, 0), rel_tol=1e-9), (
                f"the opening file of {today} has {filed.get(name)} {variant} shares of {name}, "
                f"and the index {shares.get(name)}"
            )


def _assert_told(stored, eve, today, rows):
    """What that evening's file had wrong or lacked, the next one puts right."""
    made = changes_made(stored, stored.table("levels")["date"].to_pylist())
    made = {key[1:] for key in made if key[0] == eve}
    last_word = {
        (row["variant"], row["security_id"], row["cause"]): row["status"]
        for row in rows
        if row["trade_date"] == eve and row["change"] != "unknown"
    }
    told = {key for key, status in last_word.items() if status != "withdrawn"}
    assert told == made, (
        f"of the close of {eve}, by {today} never told: {sorted(made - told)[:2]}; "
        f"never withdrawn: {sorted(told - made)[:2]}"
    )


def _closing_ticks(stored, market, eve, today):
    return _rate_ticks(market, today) + [
        {"security_id": row["security_id"], "price": row["price"]}
        for row in stored.table("holdings", today, today).to_pylist()
        if (row["price_date"] or eve) > eve and row["price"]
    ]


def _rate_ticks(market, day):
    rows = [row for row in market.tables["fx"] if row["date"] == day]
    return [{name: row[name] for name in ("currency", "usd_per_unit")} for row in rows]


def _awaits_a_rate(market, eve, today):
    """Whether an amount is converted at today's rate, which nobody has before the open."""
    listings = sorted(market.tables["securities"], key=lambda row: row.get("date") or dt.date.min)

    def currency(row, day):
        own = [each for each in listings if each["security_id"] == row["security_id"]]
        return [each for each in own if (each.get("date") or day) <= day][-1]["currency"]

    return market.rules["prices"]["amount_fx"] == "ex_date" and any(
        row["amount"] and (row["currency"] or currency(row, today)) != currency(row, eve)
        for row in market.tables["corporate_actions"]
        if eve < row["ex_date"] <= today
    )


def _has_actions(market, eve, today):
    return any(
        eve < (row.get(column) or eve) <= today
        for row in market.tables["corporate_actions"]
        for column in ("ex_date", "confirmed_on")
    )


def _assert_intraday(store, today, ticks, closing_rows):
    """After these ticks of a day, the levels are those of some close."""
    if not ticks:
        return
    lines = [json.dumps(tick | {"time": f"{today}T12:00:00Z"}) for tick in ticks]
    stream, said = io.BytesIO("\n".join(lines).encode()), []
    [levels] = indicative_levels(store, [INDEX], today, stream, said.append)
    closes = {row["variant"]: row["level"] for row in closing_rows.to_pylist()}
    for each in levels:
        assert math.isclose(each.level, closes[each.variant], rel_tol=1e-9), (
            f"the intraday {each.variant} level of {today} is {each.level}, "
            f"and not {closes[each.variant]}. {said}"
        )
