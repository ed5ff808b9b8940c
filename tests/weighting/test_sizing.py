"""Sizes between reviews count each merger, offer and company once."""

import pytest

from tests.support.tiny_market import exactly

DAY, NEXT, LAST = "2024-02-06", "2024-02-07", "2024-02-09"


def resizing(market, more="", weighting="by: market_cap"):
    market.rules(f"""
        inputs: {{listed: flag}}
        screens: {{member: {{require: listed}}}}
        weighting: {{{weighting}}}
        between_reviews: {{follow: listed, resize_on: {{shares_outstanding: 5%}}, {more}}}
        actions: {{merger: to_acquirer, rights: take_up}}
    """)
    for name in "ABC":
        market.stock(name, 100, shares=1000, listed=True)
    return market


@pytest.mark.parametrize("reported", [DAY, NEXT])
def test_an_acquirers_new_shares_count_once(market, reported):
    resizing(market).action("B", DAY, "merger", ratio=1, other="A")
    market.report("A", reported, 2000)
    assert market.run().held(LAST) == exactly({"A": 2 / 3, "C": 1 / 3})


@pytest.mark.parametrize("entry", ["own_size", "leavers_value"])
@pytest.mark.parametrize("enters", ["2024-02-02", DAY])
@pytest.mark.parametrize("reported", [DAY, NEXT])
def test_a_newcomers_rights_count_once(market, entry, enters, reported):
    resizing(market, f"entry: {entry}").stock("D", 100, shares=1000)
    market.classify("C", enters, listed=False)
    market.classify("D", enters, listed=True)
    market.action("D", DAY, "rights", ratio=1, amount=40)
    market.price("D", DAY, 70)
    market.report("D", reported, 2000)
    assert market.run().held(LAST)["D"] == exactly(2 * 70 / (200 + 2 * 70))


def test_two_listings_enter_and_are_resized_as_one_company(market):
    resizing(market, weighting="by: equal, level: issuer_id")
    for name in ("D1", "D2"):
        market.stock(name, 50, shares=1000, issuer_id="D")
        market.classify(name, DAY, listed=True)
    market.report("D1", NEXT, 2000)
    expected = dict.fromkeys("ABC", 1 / 4) | {"D1": 1 / 8, "D2": 1 / 8}
    result = market.run()
    assert (result.held(DAY), result.held(LAST)) == (exactly(expected), exactly(expected))
