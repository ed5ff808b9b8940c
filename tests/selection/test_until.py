"""A pick that goes on until no group has too many of the members."""

import pytest

from index_pipeline import RulebookError

INPUTS = "inputs: {sector: text, score: number}\n"
UNTIL = "by: score, until: {per: sector, share_at_most: 30%}"


def ranked(market, sectors, **columns):
    """S00 is the best. Each letter is a sector, and a blank has none."""
    for rank, sector in enumerate(sectors):
        own = {name: values[rank] for name, values in columns.items()}
        market.stock(f"S{rank:02}", sector=sector.strip() or None, score=-rank, **own)


def ranks(result):
    return sorted(int(name[1:]) for name in result.picks())


@pytest.mark.parametrize(
    "picks",
    [f"{{best: {{count: 40, {UNTIL}}}}}", f"{{best: {{by: score, count: 40}}, more: {{{UNTIL}}}}}"],
)
def test_fourteen_of_forty_need_forty_seven_members(market, picks):
    ranked(market, "A" * 14 + "BCDE" * 6 + "BC" + "AADEFAGHIJKL")
    market.rules(f"{INPUTS}picks: {picks}")
    result = market.run(end="2024-01-31")
    assert ranks(result) == [*range(40), 42, 43, 44, 46, 47, 48, 49]  # 14/46 > 30% >= 14/47
    outcomes = result.table("screens").drop_duplicates("security_id", keep="last")
    assert set(outcomes.query("outcome == 'over a quota'")["security_id"]) == {"S40", "S41", "S45"}
    assert not result.warnings


def test_a_group_at_the_limit_is_passed_over_and_is_not_above_it(market):
    ranked(market, "AAAABBBCCD" + "BEFGBH")
    market.rules(f"{INPUTS}picks: {{best: {{count: 10, {UNTIL}}}}}")
    assert ranks(market.run()) == [*range(10), 11, 12, 13, 14]  # B has 3 of 10, and later 3 of 13


def test_companies_are_counted_and_quotas_still_hold(market):
    ranked(market, "AAABBC ", issuer_id="XXYZWVU")
    pick = "by: market_cap, level: issuer_id, count: 2, at_most: [{where: sector == B, count: 1}]"
    market.rules(f"{INPUTS}picks: {{best: {{{pick}, until: {{per: sector, share_at_most: 40%}}}}}}")
    assert ranks(market.run()) == [0, 1, 2, 3, 5, 6]  # A has 2 of 5 companies


def test_the_first_pick_needs_members_to_go_on_from(market):
    ranked(market, "AB")
    market.rules(f"{INPUTS}picks: {{best: {{{UNTIL}}}}}")
    with pytest.raises(RulebookError, match="needs a 'count' too"):
        market.run()


def test_a_limit_that_cannot_be_met_is_told(market):
    ranked(market, "AAAB")
    market.rules(f"{INPUTS}picks: {{best: {{count: 2, {UNTIL}}}}}")
    result = market.run()
    assert (ranks(result), result.warnings) == ([0, 1, 3], {"group_too_large"})
