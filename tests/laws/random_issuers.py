"""Rules that go by a security's issuer, and the day on which a flagged member leaves."""

import random


def add_issuer_rules(rules):
    """They have their own draws, so that a seed's market stays the one that it was."""
    rng = random.Random(repr(rules))
    if "screens" not in rules:
        return
    between = rules.get("between_reviews", {})
    if "remove_flagged" in between and rng.random() < 0.6:
        between["flagged_leave"] = "after_close"
    if rng.random() < (0.5 if "remove_flagged" in between else 0.15):
        rules["issuer_flags"] = ["bankrupt", "pending_deal"]
        rules["screens"]["sound"] = {"require": "not pending_deal"}
        if "follow" in between and rng.random() < 0.5:
            between["follow"] = ["in_list", "not pending_deal"]
    pick = rules.get("picks", {}).get("best", {})
    if "buffer" in pick and rng.random() < 0.5:
        pick["buffer"]["incumbents_by"] = "issuer_id"
    if pick and rules.get("reviews", {}).get("months") == "monthly" and rng.random() < 0.25:
        rules["reviews"]["skip"] = {
            "months": [2, 3],
            "while_pick": "best",
            "where": "score > 40",
            "found_at_least": 5,
            "also_at_own_selection": rng.random() < 0.5,
        }


def issuer_of(name, rules):
    """S03 is a second listing of S02. Where issuers matter more, the pairs are many."""
    matters = "issuer_flags" in rules or "incumbents_by" in repr(rules)
    if matters and name[1:].isdigit() and int(name[1:]) < 8:
        return f"I{int(name[1:]) // 2 * 2:02}"
    return "I02" if name == "S03" else f"I{name[1:]}"
