"""Gives one market in five the rules that read the past, dividends, volumes, and stages.

Most of them tilt the weights, so that any wrong value moves a level and breaks a law.
"""

import datetime as dt
import random

DAY = dt.timedelta(days=1)


def add_columns(market, seed, still=False):
    """It has dice of its own, so that the other markets stay as they are."""
    rules = market.rules
    if seed % 20 == 13 and "weighting" in rules:
        _add_rank_of_size(market)
    if seed % 10 not in (3, 4) or "weighting" not in rules:
        return market
    rng = random.Random(f"{seed} columns")
    if rules["weighting"]["by"] != "adjusted":
        _add_tilt(market, rng, still)
    if rules["weighting"]["by"] != "equal" and rng.random() < 0.6:
        rules["weighting"]["stages"] = _stages(rng)
        if "picks" not in rules and rng.random() < 0.5:
            # The first stage must lift nobody past the cap, though the second would mend that.
            stages = [
                {"top": {"largest": 2, "to_total": 0.2}},
                {"cap": {"if_above": 0.17, "to": 0.17}},
            ]
            rules["weighting"] = {"by": rules["weighting"]["by"], "cap": 0.17, "stages": stages}
    if "reviews" in rules and rng.random() < 0.4:
        seen = {"times": ["in_list", "market_cap >= 200M"], "reviews": 2}
        rules.setdefault("columns", {})["seen"] = seen
        rules["screens"]["seen"] = {"require": "seen >= 1"}
    for pick in rules.get("picks", {}).values() if rng.random() < 0.6 else ():
        pick["until"] = {"per": "sector", "share_at_most": rng.choice([0.7, 0.75])}
    return market


def _add_rank_of_size(market):
    """The largest is a preferred share in francs. A screen puts it out, and it still has a rank."""
    tables, own = market.tables, {"security_id": "Z"}
    listing = {
        "issuer_id": "IZ",
        "security_type": "preferred",
        "exchange": "XNYS",
        "currency": "CHF",
    }
    tables["securities"].append(tables["securities"][0] | own | listing)
    tables["fundamentals"].append(tables["fundamentals"][0] | own | {"shares_outstanding": 1e9})
    tables["classifications"].append(tables["classifications"][0] | own | {"in_list": False})
    for day in market.days:
        tables["prices"].append({"date": day, "close": 100.0, "volume": 1e6} | own)
        tables["fx"].append({"date": day, "currency": "CHF", "usd_per_unit": 1.15})
    rank = {"rank": "market_cap", "among": "security_type != etf"}
    market.rules.setdefault("columns", {})["by_size"] = rank
    market.rules["screens"]["large"] = {"require": "by_size <= 11"}


def _add_tilt(market, rng, still):
    rules = market.rules
    back = {"reviews": rng.choice([1, 1, 2])} if "reviews" in rules else {"months": 1}
    if "full" in rules.get("reviews", {}) and rng.random() < 0.5:
        back = {"reviews": 1, "kind": rng.choice(["full", "light"])}
    back = rng.choice([back, back, {"months": 1}])
    choices = {
        "paid": {"d": {"dividends": {"months": 1}}, "paid": {"ratio": ["d", "price"]}},
        "promised": {"promised": {"ratio": ["dps", "price"]}},
        "sold": {"sold": {"ratio": ["sales", "market_cap"]}},
        "swing": {
            "v": {"volatility": {"sessions": 3, "currency": rng.choice(["quote", "index"])}},
            "swing": {"product": ["v", 10]},
        },
        "turned": {"a": {"ratio": ["adtv_1m", "market_cap"]}, "turned": {"log": "a"}},
        "traded": {"t": {"product": ["volume_1m", "price"]}, "traded": {"log": "t"}},
        "quiet": {
            "q": {"product": ["least_monthly_volume_1m", "price"]},
            "quiet": {"power": ["q", 0.1]},
        },
        "risk": {"risk": {"beta": {"sessions": 3, "against": "market"}}},
        "size_then": {"s": {"earlier": "market_cap", **back}, "size_then": {"log": "s"}},
        "tenure": {"tenure": {"times": "incumbent", **back} | _one_more(back)},
        "place_then": {"p": {"rank": "score"}, "place_then": {"earlier": "p", **back}},
    }
    if "between_reviews" not in rules and "'weights': 'keep'" not in repr(rules):
        choices["weight_then"] = {"weight_then": {"earlier": "held_weight", **back}}
    # Volumes and the series move even where prices stand still, so nobody can foresee their tilt.
    moving = {"traded", "quiet", "risk", "swing", "turned"} if still else set()
    chosen = rng.sample(sorted(choices.keys() - moving), 4)
    columns = rules.setdefault("columns", {})
    for name in chosen:
        columns |= choices[name] | {f"{name}_or_0": {"first_of": [name, 0]}}
    columns["lean"] = {"sum": {f"{name}_or_0": 0.05 for name in chosen} | {"1": 1}}
    columns["tilt"] = {"clip": ["lean", 0.2, 5]}
    columns["tilted"] = {"product": ["market_cap", "tilt"]}
    rules["weighting"]["by"] = "tilted"
    if "promised" in chosen:
        rules["inputs"]["dps"] = "per_share"
        for row in market.tables["fundamentals"]:
            row["dps"] = rng.uniform(1, 5)
    if "sold" in chosen:
        rules["inputs"]["sales"] = "amount"
        for row in market.tables["fundamentals"]:
            row["sales"] = rng.uniform(1, 5) * 1e8
    if "risk" in chosen:
        _add_series(market, rng)
    elif rng.random() < 0.5:  # on a chosen day an index begins, though the data lack its past
        market.start = market.start or market.days[8]


def _one_more(back):
    return {unit: back[unit] + 1 for unit in ("reviews", "months") if unit in back}


def _add_series(market, rng):
    level, day = 100.0, market.days[0] - 40 * DAY
    while day <= market.days[-1]:
        level *= 1 + rng.gauss(0, 0.01)
        market.tables["series"].append({"date": day, "name": "market", "value": level})
        day += DAY


def _stages(rng):
    stages = rng.choice(
        [
            [{"top": {"largest": 2, "to_total": 0.45}}],
            [{"top": {"within": 0.5, "others_cap": 0.2, "boundary": "remainder"}}],
            [{"cap": {"if_above": 0.28, "to": 0.26}}],
            [
                {"cap": {"if_above": 0.3, "to": 0.3}},
                {"top": {"largest": 2, "if_total_above": 0.52, "to_total": 0.5}},
            ],
        ]
    )
    return [stage | rng.choice([{}, {}, {"level": "issuer_id"}]) for stage in stages]
