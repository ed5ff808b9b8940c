"""Gives a random market the traces of a live feed: versions, a second vendor, overrides and tax.

A row may say which `_file` of its table's folder has it, and from which day it is `_known`.
"""

import datetime as dt

from tests.laws.market import INDEX

DAY = dt.timedelta(days=1)


def add_feeds(market, rng, still):
    _add_tax_rates(market, rng)
    _add_versions(market, rng, still)
    if rng.random() < 0.4:
        _add_second_vendor(market, rng)
    for _ in range(0 if still else rng.choice([0, 0, 1, 3])):
        _add_override(market, rng)
    return market


def _add_tax_rates(market, rng):
    for row in market.tables["securities"] if rng.random() < 0.3 else ():
        row["withholding_rate"] = rng.choice([None, None, 0.1, 0])
    for row in market.tables["corporate_actions"]:
        if "dividend" in row["type"] and rng.random() < 0.2:
            row["withholding_rate"] = rng.choice([0.05, 0])
        if row["type"] == "special_dividend" and rng.random() < 0.4:
            row["type"] = "return_of_capital"
    market.rules["actions"]["tax_return_of_capital"] = rng.random() < 0.5


def _add_versions(market, rng, still):
    """What happens stays as it is. It was only announced otherwise, or along with what did not."""
    actions = market.tables["corporate_actions"]
    for number, row in enumerate(list(actions) if rng.random() < 0.6 else ()):
        row["event_id"], day = f"E{number}", row["ex_date"]
        fate = rng.choice(["kept", "kept", "moved", "revised", "twin", "estimated", "estimated"])
        if fate == "moved":
            actions.append(row | {"ex_date": rng.choice(market.days), "_known": market.days[0]})
            row |= {"_file": "later", "status": "updated", "_known": market.days[0]}
        elif fate == "revised" and row["amount"]:
            actions.append(row | {"amount": row["amount"] * 1.5, "status": "expected"})
            row |= {"_file": "later", "status": "confirmed"}
        elif fate == "twin":
            twin = row | {"event_id": f"T{number}", "ex_date": rng.choice(market.days)}
            actions += [twin, twin | {"_file": "later", "status": "cancelled"}]
        elif fate == "estimated" and row["type"] == "dividend" and not still:
            estimate, confirmed_on = (
                row["amount"] * rng.uniform(0.5, 1.5),
                day + DAY * rng.choice([1, 2, 30]),
            )
            if rng.random() < 0.6:  # it was not known to be an estimate until it was confirmed
                actions.append(row | {"amount": estimate})
                row |= {"_file": "later", "_known": confirmed_on}
            row |= {"estimate": estimate, "confirmed_on": confirmed_on}


def _add_second_vendor(market, rng):
    """Its file's name sorts later, and it has some closes that the first lacks."""
    market.settings = {"sources": {"prices": ["prices.csv", "second*"]}}
    for place, row in enumerate(rng.sample(market.tables["prices"], 12)):
        if place < 4:
            row["_file"] = "second"
        else:
            close = row["close"] * rng.choice([1, 1.05])
            market.tables["prices"].append(row | {"_file": "second", "close": close})


def _add_override(market, rng):
    row = rng.choice(market.tables["prices"])
    name, first = row["security_id"], row["date"]
    actions = market.tables["corporate_actions"]
    later = [a["ex_date"] for a in actions if a["security_id"] == name and a["ex_date"] > first]
    until = min([first + DAY * rng.choice([0, 1, 4]), *(day - DAY * 3 for day in later)])
    if all(each["security_id"] != name for each in market.tables["overrides"]):
        market.tables["overrides"].append(
            {"date": first, "security_id": name, "close": row["close"] * rng.uniform(0.95, 1.05)}
            | {"reason": "drawn at random", "until": until if until > first else None}
            | {"index_id": rng.choice([None, INDEX, "derived"])}
        )
