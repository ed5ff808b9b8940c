"""A row that an index needs is never passed over in silence."""

import pytest

import index_pipeline
from tests.derived.levels_only import derived
from tests.support.tiny_market import exactly

SCREENED = "inputs: {founder: flag, admitted: flag}\nscreens: {entry: {require: founder}}\n"
WAYS_IN = {
    "a kind of review": """
reviews:
  first: {months: [1], effective: {day: last session}}
  second: {months: [2], effective: {day: first friday}, screens: {entry: {require: admitted}}}
""",
    "a followed list": "between_reviews: {follow: admitted}",
}


@pytest.mark.parametrize("way_in", WAYS_IN)
@pytest.mark.exhaustive
def test_a_bad_row_stops_an_index_that_the_main_screens_keep_its_security_out_of(market, way_in):
    market.rules(SCREENED + WAYS_IN[way_in])
    market.stock("ASH", 20, founder=True, admitted=True)
    market.stock("YEW", 50, founder=False, admitted=False)
    market.classify("YEW", "2024-02-02", admitted=True)
    market.action("YEW", "2024-02-07", "special_dividend", amount="four")
    market.price("YEW", "2024-02-07", 46)
    assert market.errors() == ["bad_number"]
    found = index_pipeline.check(market.data, "plain")
    assert set(found.query("severity == 'error'")["code"]) == {"bad_number"}

    market.tables["corporate_actions"][0]["amount"] = 4
    result = market.run()
    assert result.members("2024-02-07") == {"ASH", "YEW"}
    assert result.level("2024-02-07") == exactly(100)


@pytest.fixture
def given(market):
    """An index that is given 30 ASH and 10 BAY. Returns ASH's row."""
    market.rules("{holdings: given, reviews: null, weighting: null}")
    market.stocks(ASH=20, BAY=40)
    market.price("ASH", "2024-02-05", 22)
    for name, shares in (("ASH", 30), ("BAY", 10)):
        row = {"index_id": "plain", "security_id": name, "index_shares": shares}
        market.add("constituents", date="2024-02-01", **row)
    return market.tables["constituents"][0]


GIVEN_LEVEL = 100 * (30 * 22 + 10 * 40) / (30 * 20 + 10 * 40)


@pytest.mark.parametrize(
    ("column", "cell", "code"),
    [
        ("index_shares", "", "missing_value"),
        ("index_shares", "n/a", "missing_value"),
        ("index_shares", "thirty", "bad_number"),
        ("index_id", "Plain", "misspelt_index"),
    ],
)
def test_a_faulty_holding_stops_the_index_until_it_is_mended(market, given, column, cell, code):
    right, given[column] = given[column], cell
    assert market.errors() == [code]
    given[column] = right
    assert market.run().level("2024-02-05") == exactly(GIVEN_LEVEL)


def misspelt(market, index):
    [row] = index_pipeline.check(market.write(), index).query("severity == 'error'").itertuples()
    assert row.code == "misspelt_index"
    assert market.errors(index) == ["misspelt_index"]
    return row


def test_a_decision_for_an_index_in_other_capitals_stops_only_that_index(market):
    market.stocks(ASH=20, BAY=40)
    market.rules(index="other")
    market.rules()
    market.decide("BAY", "2024-02-05", "remove", index="PLAIN")
    finding = misspelt(market, "plain")
    assert "'PLAIN' differs from 'plain'" in finding.message
    assert (finding.file, finding.row) == ("decisions.csv", 2)
    assert market.run("other").members("2024-02-09") == {"ASH", "BAY"}


@pytest.mark.parametrize("name", ["Geared.gross", "Outside", "OVERNIGHT"])
def test_a_series_in_other_capitals_stops_the_index_that_reads_it(market, name):
    market.stocks(ASH=20)
    market.rulebooks["geared"] = derived("{of: {outside: 200%}, cash: {rate: overnight}}")
    for day in ("2024-02-01", "2024-02-02"):
        market.add("series", date=day, name="outside", value=70)
        market.add("series", date=day, name="overnight", value=0.03)
    market.add("series", date="2024-02-05", name=name, value=0.5)
    assert f"Write it as '{name.lower()}'" in misspelt(market, "geared").remedy
