"""Further kinds of review, phases, and a second index that shares the market with the first."""

import random

from tests.laws.market import INDEX
from tests.laws.random_rules import EFFECTIVE_SESSION

_SIZED_BETWEEN = ("follow", "refill", "resize_on", "entry")


def add_reviews(market, seed, still):
    """They have their own draws, so that a seed's prices and events stay what they were."""
    rng, rules = random.Random(f"{seed} reviews 5771"), market.rules
    if rng.random() > 0.4 or "reviews" not in rules:
        return market
    if rng.random() < 0.4 and not market.start:
        _add_phase(rng, rules)
    if rng.random() < 0.3 and not market.start:
        add_second_index(rng, market)
    if "on_change_of" not in rules["reviews"]:
        kinds = [_breach, _breach, _extra, _late, _while_a_series_is_high]
        for kind in dict.fromkeys(rng.sample(kinds, rng.choice([0, 1, 1, 2, 3]))):
            kind(rng, market)
        if rng.random() < 0.5:
            _keep_the_members_with_a_child(rng, market)
    if rng.random() < (0.4 if "held_weight" in repr(rules) else 0.1):
        _begin_the_price_variant_late(rng, market, still)
    return market


def _begin_the_price_variant_late(rng, market, still):
    """It often begins as a review takes effect. Until then, held weights are another's."""
    march = _days_of_march(market)
    day = rng.choice([march[EFFECTIVE_SESSION - 1], rng.choice(march)])
    market.rules["variants"]["price"]["base_date"] = day
    market.rules["actions"]["dividend"] = "into_payer"  # so that the variants' weights differ
    actions, ex_date = market.tables["corporate_actions"], market.days[EFFECTIVE_SESSION + 1]
    busy = {row["security_id"] for row in actions}
    for row in () if still else market.tables["prices"]:
        if row["date"] == ex_date and row["security_id"] not in busy and "_file" not in row:
            terms = {"type": "dividend", "amount": row["close"] * rng.uniform(0.001, 0.01)}
            blanks = dict.fromkeys(["ratio", "other_security_id", "currency"])
            actions.append({"ex_date": ex_date, "security_id": row["security_id"]} | terms | blanks)


def _keep_the_members_with_a_child(rng, market):
    """A review that drops nobody comes just after a spin-off, whose child may not trade yet."""
    rules, days, actions = market.rules, market.days, market.tables["corporate_actions"]
    spin_offs = [a for a in actions if a["type"] == "spin_off" and a["ex_date"] in days[6:-3]]
    regular = {[d for d in days if d.month == month][EFFECTIVE_SESSION - 1] for month in (2, 3)}
    spin_offs = [a for a in spin_offs if a["ex_date"] not in regular]
    if not spin_offs or rules["reviews"].keys() & {"extra", "alarm"}:  # their days might clash
        return
    spin_off = rng.choice(spin_offs)
    decide(market, spin_off["ex_date"], "add", spin_off["security_id"], weight=0.15)
    place, wait = days.index(spin_off["ex_date"]), rng.choice([0, 0, 1])
    before = {"from": "effective"} | ({"sessions_before": wait} if wait else {})
    kind = {"dates": [days[place + wait]], "members": rng.choice(["keep", "keep", "add"])}
    rules["reviews"]["after_spin_off"] = kind | {"selection": before, "fixing": before}
    rules["actions"] |= {
        "spin_off": "add_child",
        "child_sessions": max(wait + rng.randint(0, 2), 1),
    }
    if rng.random() < 0.6:
        _put_off_first_close(market, spin_off, days[place + 2], is_listed=rng.random() < 0.5)


def _put_off_first_close(market, spin_off, day, is_listed):
    tables, child = market.tables, spin_off["other_security_id"]
    [security] = [row for row in tables["securities"] if row["security_id"] == child]
    if security["listing_date"] >= spin_off["ex_date"]:
        security["listing_date"] = spin_off["ex_date"] if is_listed else day
        closes = [row["close"] for row in tables["prices"] if row["security_id"] == child]
        spin_off["amount"] = spin_off["amount"] or next(iter(closes), None)
        for name in ("prices", "overrides"):
            tables[name] = [
                r for r in tables[name] if r["security_id"] != child or r["date"] >= day
            ]


def _add_phase(rng, rules):
    """Rules that size members between reviews cannot go with it, and make way."""
    reviews = rules["reviews"]
    reviews["phase"] = {
        "sessions": rng.choice([2, 3, 3, 5, 9]),
        "by": rng.choice(["shares", "weights"]),
    }
    for key in ("top_up_to", "on_change_of"):
        reviews.pop(key, None)
    reviews.get("light", {}).pop("weights", None)
    for each in (rules, *rules.get("amendments", ())):
        for key in _SIZED_BETWEEN:
            each.get("between_reviews", {}).pop(key, None)


def _name_the_months(reviews):
    if "months" in reviews:
        reviews["full"] = {"months": reviews.pop("months")}


def _after_selection(sessions):
    return {"from": "selection", "sessions_after": sessions}


def _breach(rng, market):
    rules, wait = market.rules, rng.choice([0, 1, 2, 3])
    kind = {"every": "session", "when": f"held_weight > {rng.choice([0.18, 0.24, 0.3])}"}
    if rng.random() < 0.25:
        kind["columns"] = {"large": {"total": "held_weight", "among": "held_weight > 0.15"}}
        kind["when"] = ["large > 0.5", *rng.choice([[], ["score > 20"]])]
    if wait:
        kind |= {
            "effective": _after_selection(wait),
            "fixing": _after_selection(rng.randint(0, wait)),
        }
    if rng.random() < 0.8:
        unbounded = dict.fromkeys(rules["weighting"])
        kind |= {"members": "keep", "weighting": unbounded | {"by": "held_weight", "cap": 0.34}}
    rules["reviews"]["breach"] = kind


def _extra(rng, market):
    days = rng.sample(market.days[EFFECTIVE_SESSION + 5 :], 2)
    market.rules["reviews"]["extra"] = {"dates": days} | rng.choice([{}, {}, {"members": "keep"}])


def _late(rng, market):
    reviews = market.rules["reviews"]
    _name_the_months(reviews)
    day = f"{EFFECTIVE_SESSION + rng.choice([1, 2])}th session"
    reviews["late"] = {"months": [3], "effective": {"day": day}}


def _while_a_series_is_high(rng, market):
    rules = market.rules
    _name_the_months(rules["reviews"])
    market.tables["series"] += [
        {"date": day, "name": "fear", "value": rng.uniform(10, 50)} for day in market.days[::3]
    ]
    later = rng.choice([0, 1])  # on the day of another kind, it must be selected no later
    day = f"{EFFECTIVE_SESSION + later}th session"
    kind = {"months": [3, 4], "when": "fear > 25", "effective": {"day": day}}
    if not later:
        kind |= {"months": [4], "selection": {"from": "effective", "sessions_before": 4}}
    kind["columns"] = {"fear": {"series": "fear"}}
    rules["reviews"] = {"alarm": kind} | rules["reviews"]


def decide(market, day, action, name, other=None, weight=None):
    """Add a decision, unless another names the same security and might contradict it."""
    rows = market.tables["decisions"]
    named = {row[column] for row in rows for column in ("security_id", "other_security_id")}
    if name not in named and other not in named - {None}:
        row = {"date": day, "index_id": INDEX, "security_id": name, "action": action}
        rows.append(
            row | {"other_security_id": other, "weight": weight, "reason": "drawn at random"}
        )


def _days_of_march(market):
    return [day for day in market.days if day.month == 3]


def add_second_index(rng, market):
    """It takes those that the first has not picked. The first may be slow to take its members."""
    rules = market.rules
    market.rulebooks["rest"] = {
        **{key: rules[key] for key in ("currency", "calendar", "inputs")},
        "name": "The rest",
        "variants": {"price": {"base_value": 100}},
        "reviews": {"months": "monthly", "effective": {"day": f"{EFFECTIVE_SESSION}th session"}},
        "columns": {"picked": {"member_of": INDEX, "pending": True}},
        "screens": {
            "equity": {"require": "security_type == common"},
            "rest": {"require": {"any": ["not picked", "score < 30"]}},
        },
        "weighting": {"by": "equal"},
    }
    # S00 begins in the list, and S11 outside it. So the picks change before they are read.
    decide(market, _days_of_march(market)[EFFECTIVE_SESSION - 1], "replace", "S00", "S11")
    # A rank goes by the screens, and another index's members are not known for earlier days.
    if rng.random() < 0.7 and "place_then" not in repr(rules):
        rules.setdefault("columns", {})["in_rest"] = {"member_of": "rest"}
        rules["screens"]["band"] = {"require": {"any": ["not in_rest", "score > 50", "incumbent"]}}
