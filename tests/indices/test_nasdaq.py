"""ise_cloud and nasdaq_intl_cloud: each security here meets or misses one rule."""

import pytest

from tests.support.commands import as_json
from tests.support.tiny_market import Market, exactly

# Selection on 2024-01-31, fixing on 02-29, effective on 03-15. A stock's defaults are a market cap
# of 1B and 100M traded a day.
MARCH, JUNE = "2024-03-15", "2024-06-21"


@pytest.fixture
def market(market: Market) -> Market:
    return market.span("2023-11-01", MARCH)


def thresholds(market: Market, **eligible: object) -> set[str]:
    """Adds the cases that both indices share, and returns those that are in."""
    cases: dict[str, dict] = {
        "IN_ORDINARY": {"security_type": "ordinary"},
        "IN_ADR": {"security_type": "adr"},
        "IN_GDR": {"security_type": "gdr"},
        "IN_SIZE": {"shares": 5e6},
        "IN_TRADED": {"volume": 50_000},
        "IN_FLOAT": {"free_float": 0.2},
        "PREFERRED": {"security_type": "preferred"},
        "ETF": {"security_type": "etf"},
        "CEF": {"security_type": "cef"},
        "NO_SCORE": {"saas": 0},
        "SIZE": {"shares": 5e6 - 1},
        "TRADED": {"volume": 49_999},
        "FLOAT": {"free_float": 0.199},
        "DEAL": {"pending_deal": 1},
        "BANKRUPT": {"bankrupt": 1},
    }
    for name, columns in cases.items():
        market.stock(name, **eligible | columns)
    return {name for name in cases if name.startswith("IN_")}


def test_ise_screens(market: Market) -> None:
    expected = thresholds(market, saas=1)
    for exchange in ("XNAS", "XASE", "BATS", "XLON"):
        market.stock(exchange, saas=1, exchange=exchange)
    market.stock("REIT", saas=1, reit=1)
    market.stock("AUDIT", saas=1, audit_withdrawn=1)
    market.stock("SEASONED", saas=1, listing_date="2023-12-15")  # effective day − 3 months
    market.stock("YOUNG", saas=1, listing_date="2023-12-18")
    # The most traded class stands for its issuer even if it then fails a threshold.
    market.stock("A_SMALL", saas=1, issuer_id="A", volume=2e6, shares=1e6)
    market.stock("A_LARGE", saas=1, issuer_id="A")
    market.stock("B_ABROAD", saas=1, issuer_id="B", volume=2e6, exchange="XLON")
    market.stock("B_HOME", saas=1, issuer_id="B")
    market.stock("INCLUDED", saas=1, shares=1e6, pending_deal=1)
    market.decide("INCLUDED", "2024-01-31", "include")

    expected |= {"XNAS", "XASE", "BATS", "SEASONED", "B_HOME", "INCLUDED"}
    result = market.run("ise_cloud")
    assert result.weights() == exactly(dict.fromkeys(expected, 1 / 12))  # 12 × 4.5% is too little
    assert "caps_relaxed" in result.warnings


def test_ise_fills_to_80_and_weights_by_score(market: Market) -> None:
    market.stock("ALL", iaas=1, paas=1, saas=1)
    market.stock("IAAS", iaas=1)
    market.stock("PAAS", paas=1, saas_intensity=0)
    saas = [f"S{number:02}" for number in range(76)]
    for name in saas:
        market.stock(name, saas=1, saas_intensity=50)
    market.stock("TIED_QUIET", saas=1, saas_intensity=10)
    market.stock("TIED_TRADED", saas=1, saas_intensity=10, volume=2e6)
    market.stock("WEAK", saas=1, saas_intensity=9, volume=9e6)

    point = (1 - 0.045) / (3 + 2 + 77)  # 6 of 88 points would be 6.8%
    expected = {"ALL": 0.045, "IAAS": 3 * point, "PAAS": 2 * point}
    expected |= dict.fromkeys([*saas, "TIED_TRADED"], point)
    assert market.run("ise_cloud").weights() == exactly(expected)


def test_ise_takes_all_iaas_and_paas_even_past_80(market: Market) -> None:
    names = {f"P{number:02}" for number in range(81)}
    for name in names:
        market.stock(name, paas=1)
    market.stock("SAAS", saas=1, saas_intensity=99)
    assert market.run("ise_cloud").picks() == names


def test_international_screens(market: Market) -> None:
    eligible = {"saas": 1, "in_nqgxus": 1, "revenue_ex_us": 0.5}
    expected = thresholds(market, **eligible)
    outside = eligible | {"in_nqgxus": 0}
    market.stock("FOREIGN_ADR", **outside, security_type="adr", country_domicile="IL")
    market.stock("DOMESTIC_ADR", **outside, security_type="adr")
    market.stock("FOREIGN_COMMON", **outside, country_domicile="IL")
    market.stock("HOME_REVENUE", **eligible | {"revenue_ex_us": 0.49})
    market.stock("REIT", **eligible, reit=1, audit_withdrawn=1, exchange="XLON")
    market.stock("SEASONED", **eligible, listing_date="2023-10-31")  # selection day − 3 months
    market.stock("YOUNG", **eligible, listing_date="2023-11-01")
    # Here the thresholds come first.
    market.stock("A_SMALL", **eligible, issuer_id="A", volume=2e6, shares=1e6)
    market.stock("A_LARGE", **eligible, issuer_id="A")
    market.decide("ETF", "2024-03-01", "replace", "CEF")

    expected |= {"FOREIGN_ADR", "REIT", "SEASONED", "A_LARGE"}
    result = market.run("nasdaq_intl_cloud")
    assert result.picks() == expected
    assert "forbidden_decision" in result.warnings

    market.rules("{extends: nasdaq_intl_cloud, lists: {eligible_exchanges: [XLON]}}", "london")
    assert market.run().picks() == {"REIT"}


def test_international_keeps_an_incumbent_share_class(market: Market) -> None:
    market.span("2023-11-01", JUNE)
    eligible = {"saas": 1, "in_nqgxus": 1, "revenue_ex_us": 1}
    for issuer in "AB":
        market.stock(f"{issuer}1", **eligible, issuer_id=issuer, volume=2e6)
        market.stock(f"{issuer}2", **eligible, issuer_id=issuer)
        market.price(f"{issuer}2", "2024-02-01", volume=9e6)
    market.report("B1", "2024-04-01", 10e6, free_float=0.1)
    result = market.run("nasdaq_intl_cloud")
    assert (result.picks(MARCH), result.picks(JUNE)) == ({"A1", "B1"}, {"A1", "B2"})


def test_international_takes_no_receipt_that_is_quoted_over_the_counter(market: Market) -> None:
    receipt = {"saas": 1, "revenue_ex_us": 1, "security_type": "adr", "country_domicile": "IL"}
    for exchange in ("XNAS", "XLON", "OTCM", "OOTC"):
        market.stock(exchange, **receipt, exchange=exchange)
    assert market.run("nasdaq_intl_cloud").weights() == exactly({"XNAS": 0.5, "XLON": 0.5})

    market.rules("{extends: nasdaq_intl_cloud, lists: {eligible_exchanges: [OTCM]}}", "pink")
    assert market.run().picks() == {"OTCM"}


def test_ise_removes_a_bankrupt_member_at_its_previous_price(market: Market) -> None:
    market.span("2023-11-01", "2024-03-26")
    for name in ("A", "B", "BUST", "DEAL"):
        market.stock(name, saas=1)
    market.price("BUST", "2024-03-22", 80)
    market.classify("BUST", "2024-03-23", bankrupt=1)  # a Saturday
    market.classify("DEAL", "2024-03-23", pending_deal=1)  # only warns
    market.price("BUST", "2024-03-25", 50)
    market.price("A", "2024-03-26", 130)
    result = market.run("ise_cloud")

    assert result.members("2024-03-25") == {"A", "B", "DEAL"}
    assert result.level("2024-03-22") == result.level("2024-03-25") == exactly(100 * 380 / 400)
    assert result.level("2024-03-26") == exactly(95 * 330 / 300)


@pytest.mark.parametrize("flagged", ["BUST", "BUST_AT_HOME"])
def test_ise_holds_a_bankrupt_member_through_the_day_of_the_news(market, flagged):
    market.span("2023-11-01", "2024-03-21")
    market.stock("A", saas=1)
    market.stock("BUST", saas=1, issuer_id="B", security_type="adr")
    market.stock("BUST_AT_HOME", issuer_id="B", exchange="XTSE")
    market.classify(flagged, "2024-03-19", bankrupt=1)
    market.price("BUST", "2024-03-19", 20)  # like a split, but for the flag
    market.price("BUST", "2024-03-20", 19)
    market.run("ise_cloud", end="2024-03-19")
    result = market.run("ise_cloud")

    assert result.members("2024-03-20") == {"A"}
    assert result.level("2024-03-19") == exactly(50 + 50 * 0.2)
    assert result.level("2024-03-21") == exactly(60)
    told = as_json("findings", "--store", market.store, "--all")
    assert "member_bankrupt" not in {row["code"] for row in told}  # the rule has dealt with it


@pytest.mark.parametrize(("flagged", "close"), [("2024-03-18", 1), ("2024-03-20", 20)])
def test_a_bankruptcy_excuses_no_wrong_unit_and_no_earlier_fall(market, flagged, close):
    market.span("2023-11-01", "2024-03-21")
    for name in ("A", "BUST"):
        market.stock(name, saas=1)
    market.classify("BUST", flagged, bankrupt=1)
    market.price("BUST", "2024-03-18", close)
    assert market.errors("ise_cloud")


@pytest.mark.parametrize("index", ["ise_cloud", "nasdaq_intl_cloud"])
def test_a_flag_is_the_issuers_while_the_listing_that_has_it_is_alive(market, index):
    receipt = {"saas": 1, "revenue_ex_us": 1, "security_type": "adr", "country_domicile": "CA"}
    for issuer, flag in {"BUST": "bankrupt", "DEAL": "pending_deal"}.items():
        market.stock(issuer, **receipt, issuer_id=issuer)
        market.stock(f"{issuer}_HOME", issuer_id=issuer, exchange="XTSE", **{flag: 1})
    for issuer in ("BOUGHT", "HALTED", "RESUMED", "SOLD", "LATER"):
        market.stock(issuer, **receipt, issuer_id=issuer)
        market.stock(f"{issuer}_HOME", issuer_id=issuer, exchange="XTSE")
        day = "2024-02-29" if issuer == "LATER" else "2023-12-01"
        market.classify(f"{issuer}_HOME", day, pending_deal=1)
    market.halt("BOUGHT_HOME", "2024-01-10")
    market.action("BOUGHT_HOME", "2024-01-10", "acquisition")
    for name, last in (("HALTED_HOME", "9999"), ("RESUMED_HOME", "2024-01-19")):
        market.halt(name, "2024-01-10", last)
        market.action(name, "2024-01-10", "suspension")
    market.relist("SOLD_HOME", "2024-01-10", issuer_id="ANOTHER")
    market.stock("NAMELESS", **receipt, issuer_id=None)
    market.stock("NAMELESS_TOO", issuer_id=None, bankrupt=1)

    result = market.run(index)
    at_fixing = {"LATER"} if index == "ise_cloud" else set()  # the other drops it
    assert result.picks() == {"BOUGHT", "HALTED", "SOLD", "NAMELESS"} | at_fixing
    assert ("member_pending_deal" in result.warnings) == bool(at_fixing)


def moves_told(market: Market) -> list[str]:
    names = [row["name"] for row in as_json("findings", "--store", market.store, "--all")]
    return sorted(name for name in names if "_exchange:" in name)


@pytest.mark.parametrize("index", ["ise_cloud", "nasdaq_intl_cloud"])
def test_a_member_that_moves_over_the_counter_is_told_of(market, index):
    market.span("2023-11-01", "2024-03-21")
    for name, exchange in {"A": "XNAS", "PINK": "OTCM", "DELISTED": "OTCM"}.items():
        market.stock(name, saas=1, in_nqgxus=1, revenue_ex_us=1)
        market.relist(name, "2024-03-19", exchange=exchange)
    market.action("DELISTED", "2024-03-19", "delisting")
    market.run(index)
    assert moves_told(market) == ["member_left_exchange:PINK:2024-03-19"]


def test_a_newcomer_whose_time_over_the_counter_may_have_seasoned_it_is_told_of(market):
    market.span("2023-11-01", JUNE)
    for name, exchange in {"A": "XNAS", "PINK": "OTCM", "MENDED": "OTCM"}.items():
        market.stock(name, saas=1, exchange=exchange)
        market.relist(name, "2023-11-20", exchange="XNYS")
    market.tables["securities"][-1]["listing_date"] = "2023-11-20"
    assert market.run("ise_cloud").picks() == {"A", "PINK", "MENDED"}
    assert moves_told(market) == ["listed_before_exchange:PINK:2024-01-31"]  # and not in April


def test_ise_replaces_a_bankrupt_member_if_the_committee_does_that_day(market: Market) -> None:
    market.span("2023-11-01", "2024-03-20")
    market.stock("A", saas=1)
    market.stock("BUST", saas=1)
    market.stock("NEW")
    market.classify("BUST", "2024-03-19", bankrupt=1)
    market.decide("BUST", "2024-03-20", "replace", "NEW")
    assert market.run("ise_cloud").held("2024-03-20") == exactly({"A": 0.5, "NEW": 0.5})


def test_ise_drops_a_pick_that_is_bankrupt_on_the_fixing_day_or_later(market: Market) -> None:
    for name in ("A", "B", "BEFORE", "AFTER"):
        market.stock(name, saas=1)
    market.classify("BEFORE", "2024-02-29", bankrupt=1)
    market.classify("AFTER", "2024-03-01", bankrupt=1)
    result = market.run("ise_cloud")

    assert result.weights() == exactly(dict.fromkeys(["A", "B", "AFTER"], 1 / 3))
    assert result.held(MARCH) == exactly({"A": 0.5, "B": 0.5})


def test_international_drops_a_pick_that_is_flagged_on_the_fixing_day(market: Market) -> None:
    for name in ("A", "DEAL", "BUST", "CALLED_OFF", "LATE"):
        market.stock(name, saas=1, in_nqgxus=1, revenue_ex_us=1)
    market.classify("DEAL", "2024-02-29", pending_deal=1)
    market.classify("BUST", "2024-02-05", bankrupt=1)
    market.classify("CALLED_OFF", "2024-02-05", pending_deal=1)
    market.classify("CALLED_OFF", "2024-02-29", pending_deal=0)
    market.classify("LATE", "2024-03-01", pending_deal=1)
    result = market.run("nasdaq_intl_cloud")

    expected = exactly(dict.fromkeys(["A", "CALLED_OFF", "LATE"], 1 / 3))
    assert result.weights() == expected
    assert result.held(MARCH) == expected
