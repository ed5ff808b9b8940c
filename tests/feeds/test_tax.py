"""Which rate the net variant pays."""

import pytest

from tests.support.commands import command
from tests.support.tiny_market import exactly

DAY = "2024-02-05"


def net_of(market, kind="dividend", **terms):
    """The one member falls from 100 to 90 as it pays 10."""
    market.price("A", DAY, 90)
    market.add("corporate_actions", ex_date=DAY, security_id="A", type=kind, amount=10, **terms)
    return market.run().level(DAY, "net")


@pytest.mark.parametrize(
    ("of_action", "of_security", "tax"),
    [("5%", 0.1, 0.5), (0, 0.1, 0), (None, "10%", 1), (None, None, 2)],
)
def test_the_actions_rate_goes_first_and_then_the_securitys(market, of_action, of_security, tax):
    market.stock("A")
    market.tables["securities"][0]["withholding_rate"] = of_security
    market.withhold("US", 0.2)
    assert net_of(market, withholding_rate=of_action) == exactly(100 - tax)


def test_a_rate_in_percent_is_refused_unless_it_is_a_rulebooks_own_column(market):
    market.stock("A")
    market.tables["securities"][0]["withholding_rate"] = 15
    market.action("A", "2024-02-02", "dividend", amount=1)
    assert market.errors() == ["bad_fraction"]
    market.rules("inputs: {withholding_rate: number}")
    assert market.run().level("2024-02-02", "net") == exactly(100 + 0.7)


@pytest.mark.parametrize(
    ("country", "year", "percent"),
    [
        ("BR", 2025, 0),
        ("BR", 2026, 10),
        ("TW", 2017, 20),
        ("TW", 2018, 21),
        ("IN", 2020, 0),
        ("IN", 2021, 20),
    ],
)
def test_default_rates_have_dates_and_a_run_says_which_it_used(market, country, year, percent):
    market.span(f"{year}-01-26", f"{year}-02-09").stock("A", country=country, exchange="")
    market.action("A", f"{year}-02-06", "dividend", amount=1)
    said = command("run", "--data", market.write(), "--store", market.store).stderr
    assert said.count(f"used default rates of withholding tax: {country} {percent}%.") == 1
    assert list(market.run().series("net").values())[-1] == exactly(100 + 1 - percent / 100)


@pytest.mark.parametrize(
    ("kind", "is_taxed", "level"),
    [
        ("Return of Capital", False, 100),
        ("return_of_capital", True, 100 * 90 / 93),
        ("special_dividend", False, 100 * 90 / 93),
    ],
)
def test_a_return_of_capital_can_be_untaxed(market, kind, is_taxed, level):
    market.stock("A")
    market.rules(f"actions: {{tax_return_of_capital: {is_taxed}}}")
    assert net_of(market, kind) == exactly(level)


@pytest.mark.parametrize(("day", "is_said"), [("2021-11-30", False), ("2021-12-01", True)])
def test_solactives_is_from_december_2021(day, is_said):
    rules = command("indices", "show", "solactive_cloud", "--date", day).stdout
    assert ("A return of capital bears no tax" in rules) == is_said
