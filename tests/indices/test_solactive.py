"""solactive_cloud: screens, rounding, and the switch that waits for every exchange."""

import numpy as np
import pytest

from index_pipeline.common.rounding import rounded
from index_pipeline.rulebooks.loader import load
from tests.support.commands import command, csv_rows
from tests.support.tiny_market import Market, exactly

INDEX = "solactive_cloud"
CLOUD = {"in_gbs_dm": 1, "rbics_industry_group": "Internet Hosting Services", "currency": "CAD"}
OTHER = CLOUD | {"rbics_industry_group": "Retail"}


@pytest.fixture
def market(market: Market) -> Market:
    """Selection and fixing on 2024-01-12, effective on the 19th."""
    return market.span("2023-10-13", "2024-01-23")


def test_screens(market: Market) -> None:
    lists = load(INDEX).latest_rules.lists
    levels = {"industry_groups": "industry_group", "industries": "industry"}
    expected = set()
    for name, column in (levels | {"subindustries": "subindustry"}).items():
        for group in lists[name]:
            market.stock(group, **OTHER | {f"rbics_{column}": group})
            expected.add(group)
    assert len(expected) == 12
    market.stock("WRONG_LEVEL", **OTHER, rbics_industry="Internet Hosting Services")
    market.stock("NOT_DEVELOPED", **CLOUD | {"in_gbs_dm": 0})
    store = OTHER | {"rbics_subindustry": "Internet Department Stores"}
    market.stock("STORE_ABROAD", **store | {"in_gbs_dm": 0}, shares=90e6)
    market.stock("STORE_FIRST", **store, shares=50e6)
    market.stock("STORE_SECOND", **store, shares=40e6)
    market.stock("SIZE_IN", **CLOUD | {"currency": "USD"}, shares=0.8e6)  # USD 80M is CAD 100M
    market.stock("SIZE_OUT", **CLOUD, shares=1e6 - 1)
    market.fx("CAD", 0.8)
    # The window has 63 sessions, of which one closes early. It leaves the sum and the count.
    market.stock("TRADED_IN", **CLOUD, volume=20_000)
    market.stock("TRADED_OUT", **CLOUD, volume=19_999)
    market.price("TRADED_OUT", "2023-11-24", volume=9e6)
    market.price("TRADED_OUT", "2023-11-27", volume=19_999)
    market.stock("NEW", **CLOUD, volume=200_000, listing_date="2024-01-08")  # 5 × 20M / 62
    market.stock("A_TRADED", **OTHER, issuer_id="A", volume=2e6)
    market.stock("A_CLOUD", **CLOUD, issuer_id="A")
    market.stock("EXCLUDED", **CLOUD)
    market.decide("EXCLUDED", "2024-01-02", "exclude")

    result = market.run(INDEX)
    assert result.picks() == expected | {"STORE_FIRST", "SIZE_IN", "TRADED_IN"}
    assert "forbidden_decision" in result.warnings


def test_the_50_largest_capped(market: Market) -> None:
    market.stock("GIANT", **CLOUD, shares=1e9)
    market.stock("DOUBLE", **CLOUD, shares=20e6)
    rest = [f"S{number:02}" for number in range(49)]
    for name in rest:
        market.stock(name, **CLOUD)
    unit = (1 - 0.075) / (2 + 48)
    expected = {"GIANT": 0.075, "DOUBLE": 2 * unit} | dict.fromkeys(rest[:48], unit)
    assert market.run(INDEX).weights() == exactly(expected)


def test_rounding(market: Market) -> None:
    market.stock("HOME", 0.0100005, **CLOUD, shares=1e11, volume=1e9)
    market.stock("YEN", 1000, **CLOUD | {"currency": "JPY"}, shares=1e9)
    market.stock("PENCE", 500, **CLOUD | {"currency": "GBX"}, shares=1e9)
    for currency, rate in {"CAD": 0.75, "JPY": 0.007, "GBP": 1.25}.items():
        market.fx(currency, rate)
    market.price("HOME", "2024-01-22", 0.0110004)
    market.action("PENCE", "2024-01-23", "delisting")
    market.price("YEN", "2024-01-23", 1370)
    result = market.run(INDEX)

    assert result.held("2024-01-19", "price")["HOME"] == 0.010001  # half goes up
    assert result.held("2024-01-19", "fx") == exactly(
        {"HOME": 1, "YEN": 0.009333, "PENCE": 1.666667 / 100}
    )
    home = 0.011 / 0.010001  # three names have a third each
    level = 1000 * (home + 2) / 3
    assert result.level("2024-01-22") == round(level, 2) == 1033.30
    # From 1033.30 it would be 1215.37.
    assert result.level("2024-01-23") == round(level * (home + 1.37) / (home + 1), 2) == 1215.36


def test_the_switch_waits_over_easter(market: Market) -> None:
    market.span("2022-01-10", "2022-04-21")
    market.stock("NEW_YORK", **CLOUD)
    market.stock("LONDON", **CLOUD, exchange="XLON")  # closed on Easter Monday too
    market.price("LONDON", "2022-04-19", 120)
    market.price("LONDON", "2022-04-20", 131)
    result = market.run(INDEX)

    assert result.dates == [("scheduled", "2022-04-08", "2022-04-08", "2022-04-19")]
    assert result.level("2022-04-20") == 1000 * 231 / 220


def test_the_announcement_gives_the_day_that_it_will_wait_for(market: Market) -> None:
    market.span("2021-10-01", "2022-04-12")
    market.stock("NEW_YORK", **CLOUD)
    market.stock("LONDON", **CLOUD, exchange="XLON")  # closed on the 15th and the 18th
    market.run(INDEX)
    out = market.folder / "files"
    command("export", "--store", market.store, "--date", "2022-04-12", "--out", out)

    [announcement] = out.rglob("review_announcement*.csv")
    assert {row["effective_date"] for row in csv_rows(announcement.read_text())} == {"2022-04-19"}


def test_it_waits_for_leavers_and_picks_but_not_for_others(market: Market) -> None:
    market.span("2023-10-13", "2024-04-26")
    market.stock("STAYS", **CLOUD)
    market.stock("LEAVES", **CLOUD, exchange="XLON")
    market.stock("JOINS", **OTHER, exchange="XETR")
    market.stock("DROPS_OUT", **OTHER, exchange="XNAS")
    market.classify("LEAVES", "2024-04-01", in_gbs_dm=0)
    for name in ("JOINS", "DROPS_OUT"):
        market.classify(name, "2024-04-01", rbics_industry_group="Internet Hosting Services")
    market.action("DROPS_OUT", "2024-04-17", "delisting")
    market.holiday("XLON", "2024-04-19", "early_close")
    market.holiday("XETR", "2024-04-22")
    market.holiday("XNAS", "2024-04-23")
    market.run(INDEX, end="2024-04-19")  # the wait goes on from one run to the next
    result = market.run(INDEX)

    assert result.dates[1] == ("scheduled", "2024-04-12", "2024-04-12", "2024-04-23")
    assert result.members("2024-04-23") == {"STAYS", "LEAVES"}
    assert result.members("2024-04-24") == {"STAYS", "JOINS"}


def test_each_variant_has_the_codes_of_the_guideline() -> None:
    rulebook = load(INDEX)
    assert {name: (base.isin, base.ric) for name, base in rulebook.bases.items()} == {
        "price": ("DE000SL0BT34", ".SGCLOUDP"),
        "gross": ("DE000SL0BT59", ".SGCLOUDT"),
        "net": ("DE000SL0BT42", ".SGCLOUDN"),
    }
    assert str(rulebook.latest_rules.live_date) == "2020-11-06"


def test_only_a_true_half_is_rounded_up():
    values = np.array([1.52781949998, 1.5278195, 0.0100005, 2.6750005])
    assert rounded(values, 6).tolist() == [1.527819, 1.527820, 0.010001, 2.675001]


@pytest.mark.parametrize("action", ["add", "remove", "replace"])
def test_a_discretionary_change_is_applied_with_a_warning(market, action):
    for name in "AB":
        market.stock(name, **CLOUD)
    market.stock("C", **OTHER)
    market.decide("B", "2024-01-23", action, "C" if action == "replace" else None)
    market.tables["decisions"][0]["weight"] = 0.3 if action == "add" else None
    assert "forbidden_decision" in market.run(INDEX).warnings


@pytest.mark.parametrize("closes_early", [True, False])
def test_an_early_close_is_no_day_of_notice(market, closes_early):
    for name in "AB":
        market.stock(name, **CLOUD)
    if closes_early:
        market.holiday(market.tables["securities"][0]["exchange"], "2024-01-23", "early_close")
    market.span(market.first, "2024-01-19").run(INDEX)
    market.action("A", "2024-01-24", "special_dividend", amount=1)  # seen two sessions ahead
    result = market.span(market.first, "2024-01-22").run(INDEX)
    assert ("short_notice" in result.warnings) == closes_early
