"""An issuer's flags, and a flagged member's last close, beside the other rules between reviews."""

import pytest

from index_pipeline.common.errors import RulebookError
from index_pipeline.rulebooks.loader import load
from tests.support.commands import as_json, command
from tests.support.tiny_market import exactly

AFTER_CLOSE = "between_reviews: {remove_flagged: [bankrupt], flagged_leave: after_close}\n"
MONTHLY = "months: monthly, effective: {day: last session}"


def test_a_followed_flag_of_an_issuer_comes_and_goes_with_the_listing_that_has_it(market):
    market.stock("A")
    market.stock("RECEIPT", issuer_id="B")
    market.stock("HOME", issuer_id="B", security_type="ordinary")
    market.classify("HOME", "2024-02-02", pending_deal=1)
    market.halt("HOME", "2024-02-07")
    market.action("HOME", "2024-02-07", "acquisition")
    market.rules("issuer_flags: [pending_deal]\nbetween_reviews: {follow: not pending_deal}")
    result = market.run()
    assert result.members("2024-02-02") == result.members("2024-02-06") == {"A"}
    assert result.members("2024-02-07") == {"A", "RECEIPT"}


@pytest.mark.parametrize(
    "rules",
    [
        f"reviews: {{{MONTHLY}, on_change_of: in_list}}",
        f"reviews: {{{MONTHLY}, top_up_to: 3}}\n"
        "picks: {best: {by: price, count: 3, reserve: true}}",
    ],
    ids=["a change of the list", "a top-up"],
)
def test_a_review_before_the_open_leaves_a_flagged_member_its_last_close(market, rules):
    for name in ("A", "BUST", "GONE"):
        market.stock(name, in_list=1)
    market.stock("NEXT", 50, in_list=int("top_up" in rules))
    market.classify("NEXT", "2024-02-06", in_list=1)
    market.action("GONE", "2024-02-06", "delisting")
    market.classify("BUST", "2024-02-06", bankrupt=1)
    market.price("BUST", "2024-02-06", 88)
    listed = "inputs: {in_list: flag}\nscreens: {listed: {require: in_list}}\n"
    market.rules(AFTER_CLOSE + listed + rules)
    result = market.run()
    assert result.level("2024-02-06") == exactly(100 * (1 + 0.88 + 1) / 3)
    assert result.members("2024-02-07") == {"A", "NEXT"}


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ("issuer_flags: [incumbent]", "is worked out"),
        ("issuer_flags: [reit]\nreviews: {on_change_of: reit}", "listing by listing"),
        ("amendments: [{from: 2024-02-01, issuer_flags: [reit]}]", "issuer_flags"),
        ("between_reviews: {flagged_leave: after_close}", "without `remove_flagged`"),
        ("checks: {notice_counts: full}", "without `notice_sessions`"),
    ],
)
def test_a_setting_that_cannot_work_is_refused(market, rules, words):
    market.rules(rules)
    with pytest.raises(RulebookError, match=words):
        load("plain", market.write())


@pytest.mark.parametrize(
    ("rules", "is_told"),
    [
        ("issuer_flags: [bankrupt]", True),
        ("weighting: {by: equal, level: issuer_id}", True),
        ("weighting: {by: company_market_cap}", True),
        ("weighting: {by: equal}", False),
    ],
)
def test_issuer_ids_that_differ_in_capitals_are_told_until_they_are_mended(market, rules, is_told):
    market.stock("A", issuer_id="Acme")
    market.stock("B", issuer_id="ACME")
    market.rules(rules)
    market.run(end="2024-02-05")

    def told():
        rows = as_json("findings", "--store", market.store)
        return [row["message"] for row in rows if row["code"] == "issuer_ids_alike"]

    assert [each.endswith("'ACME' and 'Acme'") for each in told()] == [True] * is_told
    market.tables["securities"][1]["issuer_id"] = "Acme"
    command("restate", "--data", market.write(), "--store", market.store, "--reason", "A slip")
    market.run()
    assert told() == []
