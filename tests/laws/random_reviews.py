"""Further kinds of review, phases, and a second index that shares the market with the first."""

import random

from tests.laws.market import INDEX
from tests.laws.random_rules import EFFECTIVE_SESSION

_SIZED_BETWEEN = ("follow", "refill", "resize_on", "entry")


def add_reviews(market, seed):
    """They have their own draws, so that a seed's prices and events stay what they were."""
    rng, rules = random.Random(f"{seed} reviews 5771"), market.rules
    if rng.random() > 0.4 or "reviews" not in rules:
        return market
    if rng.random() < 0.4 and not market.start:
        _add_phase(rng, rules)
    if rng.random() < 0.3 and not market.start:
        _add_second_index(rng, market)
    if "on_change_of" not in rules["reviews"]:
        kinds = [_breach, _breach, _extra, _late, _while_a_series_is_high]
        for kind in dict.fromkeys(rng.sample(kinds, rng.choice([0, 1, 1, 2, 3]))):
            kind(rng, market)
    return market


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


def _add_second_index(rng, market):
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
    if rng.random() < 0.7:
        rules.setdefault("columns", {})["in_rest"] = {"member_of": "rest"}
        rules["screens"]["band"] = {"require": {"any": ["not in_rest", "score > 50", "incumbent"]}}
