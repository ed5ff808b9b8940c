"""A spreadsheet's error in place of an issuer would split one company, or join two."""

import pytest


@pytest.mark.parametrize(
    ("rules", "errors"),
    [
        ("weighting: {by: equal, level: issuer_id}", ["bad_value"]),
        ("weighting: {by: company_market_cap}", ["bad_value"]),
        ("weighting: {by: equal}", []),
    ],
)
def test_it_stops_the_indices_that_read_issuers(market, rules, errors):
    market.stock("A", 10, issuer_id="#REF!")
    market.stock("B", 20, issuer_id="b")
    market.rules(rules)
    assert market.errors() == errors
