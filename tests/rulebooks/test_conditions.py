"""A condition means what it says, or is refused. A stored one keeps the meaning of its edition."""

import datetime as dt

import pytest
import yaml

from index_pipeline import RulebookError
from index_pipeline.rulebooks.loader import from_document, load
from tests.support.tiny_market import PLAIN, Market, exactly

INPUTS = {"industry": "text", "peers": "text", "earnings": "number", "founded": "date"}


def parsed(condition, **keys):
    document = yaml.safe_load(PLAIN) | {"inputs": INPUTS, "screens": {"s": {"require": condition}}}
    return from_document("plain", document | keys, "plain").latest_rules.screens["s"].require


@pytest.mark.parametrize(
    ("condition", "values"),
    [
        ('industry in ["Oil, Gas and Coal", Tobacco]', ("Oil, Gas and Coal", "Tobacco")),
        ("industry in ['a [b]', 'say \"c\"']", ("a [b]", 'say "c"')),
        ("industry in [Women's Apparel, Kids' ]", ("Women's Apparel", "Kids'")),
        ("industry in [ 19.20,Oil and Gas, ]", ("19.20", "Oil and Gas")),
        ("industry in []", ()),
        ("industry == Oil, Gas and Coal", ("Oil, Gas and Coal",)),
        ("industry == Media and entertainment in Asia", ("Media and entertainment in Asia",)),
        ('industry == "a and price > 5"', ("a and price > 5",)),
        ('industry == "peers"', ("peers",)),
    ],
)
def test_text_values(condition, values):
    assert parsed(condition, edition=2).operand == values


@pytest.mark.parametrize(
    ("condition", "advice"),
    [
        ("industry not in [Tobacco] and currency in [USD]", "To join tests"),
        ("industry in [Tobacco] or reit", "joins tests"),
        ("industry in [A, [B]]", "Cannot read the list"),
        ("industry in [A,, B]", "Cannot read the list"),
        ('industry in ["A, B]', "Cannot read the list"),
        ('industry in ["A" "B"]', "Cannot read the list"),
        ("industry == [A, B]", "as one value"),
        ('industry == "A" or "B"', "as one value"),
        ("industry != Tobacco and reit", "joins tests"),
        ("industry != Tobacco and peers in [A]", "joins tests"),
        ("industry != Tobacco or peers is blank", "joins tests"),
        ("price > 5 and reit", "joins tests"),
        ("earnings > founded", "this needs a number"),
        ("earnings > prise", "Did you mean 'price'"),
        ('exchange in ["*", not PINK]', "not an exchange"),
    ],
)
def test_what_cannot_be_read_is_refused(condition, advice):
    with pytest.raises(RulebookError, match=advice):
        parsed(condition, edition=2)


@pytest.mark.parametrize(
    ("condition", "values"),
    [
        ('industry in ["Oil, Gas and Coal", Tobacco]', ("Oil", "Gas and Coal", "Tobacco")),
        ("industry in [Tobacco] and currency in [USD]", ("Tobacco] and currency in [USD",)),
        ("industry == peers", ("peers",)),
    ],
)
def test_a_stored_rulebook_without_an_edition_is_read_as_it_was(condition, values):
    assert parsed(condition).operand == values


def picks_with(market, condition):
    market.rules(yaml.safe_dump({"inputs": INPUTS, "screens": {"s": {"require": condition}}}))
    return market.run().picks()


@pytest.mark.parametrize(
    ("condition", "picks"),
    [
        ('industry not in ["Oil, Gas and Coal", Tobacco]', {"A"}),
        ('industry in ["*", not tobacco]', {"A", "B"}),
        ("industry == peers", {"A"}),
        ("industry != peers", {"B"}),
        ("earnings >= price", {"A", "B"}),
        ("earnings != price", {"A"}),
        ("founded < listing_date", {"A"}),
        ("country_listing != country_domicile", {"B"}),
    ],
)
def test_conditions_on_a_market(market: Market, condition, picks):
    market.stock("A", industry="Software", peers="software", earnings=101, founded="2000-01-02")
    oil = {"industry": "Oil, Gas and Coal", "peers": "Oil", "country_domicile": "CA"}
    market.stock("B", **oil, earnings=100, founded="2000-01-03")
    market.stock("C", industry="Tobacco")
    assert picks_with(market, condition) == picks


def test_a_security_can_be_named_by_one_that_is_out(market: Market):
    market.rules("""
        inputs: {parent_of: text}
        screens:
          no_reits: {require: not reit}
          children: {require: {is_the: parent_of, of: reit}}
    """)
    market.stock("REIT", reit=1, parent_of="A")
    market.stock("OTHER", parent_of="B")
    market.stocks(A=1, B=1)
    assert market.run().picks() == {"A"}


@pytest.mark.parametrize(
    ("text", "receipt"),
    [
        ("weighting: {by: market_cap}", 1 / 2),  # 50M / 5 receipts against 10M shares
        ("{weighting: {by: market_cap}, screens: {s: {require: shares_per_receipt > 0}}}", 1 / 2),
        ("{weighting: {by: market_cap}, edition: 1}", 5 / 6),
        (
            "{inputs: {shares_per_receipt: number}, weighting: {by: size},"
            " columns: {size: {ratio: [market_cap, shares_per_receipt]}}}",
            1 / 2,  # divided once, by the rulebook
        ),
    ],
)
def test_a_column_that_became_standard_is_still_the_rulebooks_own(market: Market, text, receipt):
    market.rules(text)
    market.stocks(ORD=100, RCP=100)
    market.report("ORD", "2024-01-02", 10e6, shares_per_receipt=1)
    market.report("RCP", "2024-01-02", 50e6, shares_per_receipt=5)
    assert market.run().weights() == exactly({"ORD": 1 - receipt, "RCP": receipt})


def test_such_a_column_may_be_in_another_table(market: Market):
    market.rules("{inputs: {shares_per_receipt: number}, weighting: {by: shares_per_receipt}}")
    market.stock("A", shares_per_receipt=3)
    market.stock("B", shares_per_receipt=1)
    for row in market.tables["fundamentals"]:
        row.pop("shares_per_receipt", None)
    assert market.run().weights() == exactly({"A": 0.75, "B": 0.25})


def test_a_rulebook_until_a_day_needs_no_column_of_a_later_amendment(market: Market):
    market.rules("""
        amendments:
          - {from: 2030-01-01, inputs: {esg: number}, screens: {s: {require: esg > 0}}}
    """)
    rulebook = load("plain", market.write())
    assert "esg" not in rulebook.until(dt.date(2029, 12, 31)).input_columns
    assert "esg" in rulebook.until(dt.date(2030, 1, 1)).input_columns


def test_an_everyday_word_is_text_even_if_a_column_has_that_name(market):
    market.rules("{inputs: {venue: text}, screens: {listed: {require: venue == exchange}}}")
    market.stock("A", venue="exchange")
    market.stock("B", venue="XNYS")
    assert market.run().picks() == {"A"}
