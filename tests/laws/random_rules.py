"""Rulebooks that mix every kind of review, change between reviews, treatment and amendment."""

from index_pipeline.common.reference.action_types import ActionType

EFFECTIVE_SESSION = 5  # of each month
STYLES = ("reviews", "follow", "follow", "follow", "refill", "top_up", "on_change_of", "given")


def random_rules(rng, calendar, days, still):
    """With `still`, nothing is rounded or ignored, so no action may move the gross level."""
    style = rng.choice(STYLES)
    rules = {
        "name": "Random",
        "currency": rng.choice(["USD", "USD", "EUR"]),
        "calendar": calendar,
        "variants": {variant: {"base_value": 1000} for variant in ("price", "gross", "net")},
        "actions": _treatments(rng, still),
    }
    if rng.random() < 0.1:
        rules["variants"]["net"]["base_date"] = days[len(days) // 2]
    rules["prices"] = {"amount_fx": rng.choice(["previous_day", "ex_date"])}
    if rng.random() < 0.15 and not still:
        rules["prices"] |= {"price_decimals": 4, "fx_decimals": 6, "level_decimals": 2}
    if style == "given":
        rules["holdings"] = "given"
    else:
        rules |= _selection(rng, style, days[EFFECTIVE_SESSION].month)
    if rng.random() < 0.3:
        rules["amendments"] = [{"from": rng.choice(days[6:])} | _amendment(rng, rules, still)]
    return rules


def _treatments(rng, still):
    actions = {}
    for action in ActionType:
        choices = [str(each) for each in action.definition.treatments]
        if still and "ignore" in choices:
            choices.remove("ignore")
        if choices:
            is_usual = action.definition.new_per_old and rng.random() < 0.8
            actions[str(action)] = choices[0] if is_usual else rng.choice(choices)
    actions["dividend_fx"] = rng.choice(["previous_day", "ex_date"])
    actions["tax_special_dividends"] = rng.random() < 0.7
    if rng.random() < 0.2:
        actions["merger_amount"] = "whole_value"
    if actions["spin_off"].startswith("add") and rng.random() < 0.6:
        actions["child_sessions"] = rng.choice([1, 2, 3])
    return actions


def _selection(rng, style, first_month):
    count = rng.choice([5, 6])
    rules = {
        "inputs": {"in_list": "flag", "score": "number", "factor": "number", "sector": "text"},
        "screens": {
            "equity": {"require": "security_type == common"},
            "listed": {"require": "in_list"},
        },
        "weighting": _weighting(rng),
        "reviews": _reviews(rng, style, first_month),
    }
    if rules["weighting"]["by"] == "adjusted":
        rules["columns"] = {"adjusted": {"product": ["price", "factor"]}}
    if rng.random() < 0.25:
        rules["screens"]["size"] = {
            "require": "market_cap >= 300M",
            "incumbents": "market_cap >= 200M",
        }
    if rng.random() < 0.25:
        rules["screens"]["share_class"] = {"one_per": "issuer_id", "by": "score"}
    refills = style == "refill" or (style == "follow" and rng.random() < 0.4)
    if refills or style == "top_up" or rng.random() < 0.5:
        pick = {"by": rng.choice(["score", "market_cap"]), "count": count, "reserve": True}
        if rng.random() < 0.4:
            pick["buffer"] = {"enter": count - 2, "stay": count + 1}
        rules["picks"] = {"best": pick}
    between = {}
    if style == "follow":
        between["follow"] = "in_list"
    if refills:
        between["refill"] = {"to": count} | rng.choice([{}, {"by": "market_cap"}])
    keeps_weights = "'weights': 'keep'" in repr(rules["reviews"])
    if between or keeps_weights:
        between["entry"] = rng.choice(["own_size", "leavers_value"])
    watched = {
        "market_cap": "shares_outstanding",
        "float_market_cap": "free_float",
        "adjusted": "factor",
    }
    if rules["weighting"]["by"] in watched and rng.random() < 0.6:
        between["resize_on"] = {watched[rules["weighting"]["by"]]: rng.choice([0, 0.05])}
    if rng.random() < 0.3:
        between["remove_flagged"] = ["bankrupt"]
    if between:
        rules["between_reviews"] = between
    if style == "top_up":
        if rng.random() < 0.2:
            rules["between_reviews"] = between | {"follow": "in_list"}
        rules["reviews"]["top_up_to"] = count
    if style == "on_change_of":
        rules["reviews"]["on_change_of"] = "in_list"
    if style == "follow" and not refills and rng.random() < 0.15:
        del rules["reviews"]
    return rules


def _weighting(rng):
    weighting = {
        "by": rng.choice(["equal", "market_cap", "market_cap", "float_market_cap", "adjusted"])
    }
    if weighting["by"] != "equal":
        weighting |= rng.choice(
            [
                {},
                {},
                {"cap": 0.3},
                {"cap": 0.35, "floor": 0.08},
                {"groups": {"banks": {"where": "sector == banks", "limit": 0.3}}},
                {"class_caps": {"banks": {"where": "sector == banks", "cap": 0.15}}},
                {"ladder": {"weights": [0.3], "by": "score"}},
                {"level": "issuer_id", "cap": 0.4},
            ]
        )
    return weighting


def _days(rng, may_overlap=False):
    selection = rng.choice([0, 2, 3, 3, 4, *([7, 8] if may_overlap else [])])
    days = {"selection": selection, "fixing": rng.randint(0, selection)}
    return {name: {"from": "effective", "sessions_before": n} for name, n in days.items() if n}


def _reviews(rng, style, first_month):
    reviews = {"effective": {"day": f"{EFFECTIVE_SESSION}th session"}}
    has_days = style != "on_change_of"
    if rng.random() < 0.2:
        reviews["drop_at_fixing"] = ["pending_deal"]
    if rng.random() < 0.55:
        reviews["wait_for_exchanges"] = rng.random() < 0.2
        return {"months": "monthly"} | reviews | (_days(rng) if has_days else {})
    light = rng.choice(
        [
            {},
            {"members": "keep"},
            {"members": "add"},
            {"members": "drop"},
            {"weights": "keep"},
            {"weights": "keep"},
            {"weights": "keep", "members": "add"},
            {"weights": "keep", "members": "drop"},
        ]
    )
    light |= _days(rng, may_overlap=first_month == 1) if has_days else {}
    if light.get("weights") == "keep":
        light.pop("fixing", None)
    full = {"months": [first_month, 4]} | (_days(rng) if has_days else {})
    return reviews | {"full": full, "light": {"months": list(range(first_month + 1, 4))} | light}


def _amendment(rng, rules, still):
    changes = [{"actions": _treatments(rng, still)}]
    if "weighting" in rules and rules["weighting"]["by"] != "equal":
        changes.append({"weighting": {"cap": 0.32}})
    between = rules.get("between_reviews", {})
    if "entry" in between:
        other = "own_size" if between["entry"] == "leavers_value" else "leavers_value"
        changes.append({"between_reviews": {"entry": other}})
    if "follow" in between:
        changes.append({"between_reviews": {"follow": ["in_list", "score >= 20"]}})
    return rng.choice(changes)


def random_derived(rng, parent, calendar):
    """A derived index on the random one, or on the outside parent `outside`."""
    rules = {
        "name": "Derived",
        "currency": rng.choice(["USD", "EUR"]),
        "calendar": calendar,
        "variants": {"gross": {"base_value": 100}},
        "of": {f"{parent}.gross": rng.choice([1, 2, -1])},
    }
    rules |= rng.choice(
        [{}, {"cash": {"rate": "cash_rate", "lag": rng.choice([0, 1, 2]), "spread": 0.002}}]
    )
    rules |= rng.choice(
        [{}, {"fee": {"rate": 0.05, "points": 2, "compounded": rng.random() < 0.5}}]
    )
    mix = {
        "of": {f"{parent}.gross": 0.6, "outside": 0.4},
        "reviews": {"months": "monthly", "effective": {"day": "2nd session"}},
    }
    steady = {"of": {"outside": 1}, "currency": "USD", "exposure": {"target": 0.1, "most": 1.5}}
    return rules | rng.choice([{}, {}, mix, steady])
