"""Gives one market in ten a spun-off company that a review must keep before it has any price.

While that review is pending, the committee may replace the company, or another member by it.
"""

import random

from tests.laws.random_reviews import add_second_index, decide

_CHILD = "K"


def add_unpriced_child(market, seed):
    rules, rng = market.rules, random.Random(f"{seed} children")
    march = [day for day in market.days if day.month == 3]
    is_fit = market.days[0].day == 2 and "reviews" in rules and not market.start
    if seed % 20 not in (15, 16) or not is_fit or "on_change_of" in rules["reviews"]:
        return market
    quiet = _quiet_securities(market)
    members, outsiders = [e for e in quiet if e < "S09"], [e for e in quiet if e >= "S09"]
    if len(members) < 2:
        return market
    parent, member = rng.sample(members, 2)
    _spin_off(market, parent, march[0], listed=rng.choice([march[0], march[2]]), first=march[2])
    _keep_the_members_in_march(rules, rng)
    decide(market, march[0], "add", parent, weight=0.15)  # so that it is a member
    day = rng.choice(march[3:5])
    if outsiders and rng.random() < 0.5:
        decide(market, day, "replace", _CHILD, outsiders[0])
        _raise_the_count(market, outsiders[0], march[6])
    elif rng.random() < 0.7:
        decide(market, day, "replace", member, _CHILD)
    if rng.random() < 0.5:
        add_second_index(rng, market)
    return market


def _quiet_securities(market):
    """Those that have every close of their exchange, and that no action or decision names."""
    tables = market.tables
    rows = tables["corporate_actions"] + tables["decisions"] + tables["overrides"]
    named = {row.get(column) for row in rows for column in ("security_id", "other_security_id")}
    closed = {(row["security_id"], row["date"]) for row in tables["prices"]}
    return [
        name
        for name in (row["security_id"] for row in tables["securities"])
        if name not in named and all((name, day) in closed for day in market.days[13:17])
    ]


def _spin_off(market, parent, day, listed, first):
    """The child takes a tenth of the parent, and its price then stands still."""
    tables = market.tables
    closes = [row for row in tables["prices"] if row["security_id"] == parent]
    eve = max(row["date"] for row in closes if row["date"] < day)
    value = 0.1 * next(row["close"] for row in closes if row["date"] == eve)
    for row in closes:
        row["close"] *= 0.9 if row["date"] >= day else 1
    tables["prices"] += [
        {"date": each, "security_id": _CHILD, "close": value, "volume": 1e6}
        for each in sorted({row["date"] for row in closes if row["date"] >= first})
    ]
    own = {
        "securities": {"issuer_id": "IK", "listing_date": listed},
        "fundamentals": {"date": day},
        "classifications": {"date": day, "in_list": False},
    }
    for table, columns in own.items():
        row = next(row for row in tables[table] if row["security_id"] == parent)
        tables[table].append(row | {"security_id": _CHILD} | columns)
    terms = {"type": "spin_off", "ratio": 1, "amount": value, "other_security_id": _CHILD}
    tables["corporate_actions"].append(
        {"ex_date": day, "security_id": parent, "currency": None} | terms
    )


def _keep_the_members_in_march(rules, rng):
    reviews, before = rules["reviews"], {"from": "effective", "sessions_before": 3}
    for key in ("months", "selection", "fixing", "skip"):
        reviews.pop(key, None)
    if not rules.get("between_reviews", {}).keys() & {"follow", "refill"}:
        for each in (rules, *rules.get("amendments", ())):
            each.get("between_reviews", {}).pop("entry", None)
    reviews["full"] = {"months": [1, 4]}
    members = rng.choice(["keep", "keep", "add"])
    reviews["light"] = {"months": [2, 3], "members": members, "selection": before, "fixing": before}
    rules["actions"]["spin_off"] = "add_child"
    rules["actions"].pop("child_sessions", None)
    if "market_cap" in rules["weighting"]["by"]:
        rules.setdefault("between_reviews", {})["resize_on"] = {"shares_outstanding": 0.05}


def _raise_the_count(market, name, day):
    rows = market.tables["fundamentals"]
    own = [row for row in rows if row["security_id"] == name]
    if all(row["date"] != day for row in own):
        last = max((row for row in own if row["date"] < day), key=lambda row: row["date"])
        rows.append(last | {"date": day, "shares_outstanding": last["shares_outstanding"] * 1.3})
