"""Amends a market's rules as a designer might, and reads for itself which days they name."""

from tests.laws.market import INDEX
from tests.laws.random_rules import EFFECTIVE_SESSION


def amended(market, day, rng):
    """Change one rulebook from a day on, with no care for what is under way on that day."""
    market = market.copy()
    rules = market.rulebooks[rng.choice(sorted(market.rulebooks))]
    changes = _of_a_derived_index(rules) if "of" in rules else _of_a_basket(market, rules, day, rng)
    others = [each for each in rules.get("amendments", ()) if each["from"] != day]
    new = {"from": day} | rng.choice(changes)
    rules["amendments"] = sorted([*others, new], key=lambda each: each["from"])
    return market


def _of_a_derived_index(rules):
    changes = [{"fee": {"rate": 0.02}}]
    if "reviews" in rules:
        changes += [{"reviews": {"effective": {"day": "4th session"}}}] * 2
    return changes


def _of_a_basket(market, rules, day, rng):
    changes = [{"actions": {"rights": "take_up", "tax_special_dividends": False}}]
    if "screens" in rules:
        changes.append({"screens": {"scored": {"require": "score > 15"}}})
    if "reviews" in rules and "on_change_of" not in rules["reviews"]:
        soon = rng.choice([each for each in market.days if each >= day][:3])
        before = {"from": "effective", "sessions_before": rng.randint(1, 3)}
        kind = {"dates": [soon], "selection": before, "fixing": before}
        changes += [{"reviews": {"special": kind}}] * 2
        changes.append({"reviews": {"effective": {"day": f"{EFFECTIVE_SESSION + 1}th session"}}})
    return changes


def days_of_certain_reviews(market):
    """List the effective days that the rules name outright, and that nothing can put off.

    The proof takes its days from the engine's schedule, so it cannot miss one that is not in it.
    """
    reviews = market.rulebooks[INDEX].get("reviews", {})
    changes = [each.get("reviews", {}) for each in market.rules.get("amendments", ())]
    if reviews.get("wait_for_exchanges") or "skip" in reviews:
        return set()
    is_moved = any("effective" in each for each in changes)
    kinds = [kind for each in (reviews, *changes) for kind in (each, *each.values())]
    days = set()
    for kind in (each for each in kinds if isinstance(each, dict) and "when" not in each):
        days.update(kind.get("dates", ()))
        months = () if is_moved else kind.get("months", ())
        for month in range(1, 13) if months == "monthly" else months:
            place = int(kind.get("effective", reviews["effective"])["day"][0]) - 1
            days.update([day for day in market.days if day.month == month][place : place + 1])
    return days
