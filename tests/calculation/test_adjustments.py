"""Actions that change a member's price and shares, under each provider's treatment."""

import pytest

from tests.support.tiny_market import Market, Result, exactly

EVE, EX = "2024-02-01", "2024-02-02"
PROVIDERS = ["ise_cloud", "nasdaq_intl_cloud", "solactive_cloud", "indxx_cloud", "indxx_yieldco"]
NASDAQ = PROVIDERS[:2]


@pytest.fixture(scope="module", params=PROVIDERS)
def provider(request: pytest.FixtureRequest) -> str:
    return request.param


@pytest.fixture(scope="module")
def result(provider: str, tmp_path_factory: pytest.TempPathFactory) -> Result:
    """Every stock is at 100, and falls to its theoretical price on the ex-date."""
    market = Market(tmp_path_factory.mktemp("actions"))
    market.borrow(provider, "actions")

    def case(name: str, close: float, kind: str, **terms: object) -> None:
        market.stock(name, 100)
        market.price(name, EX, close)
        market.action(name, EX, kind, **terms)

    case("SPLIT", 25, "split", ratio=4)
    case("REVERSE", 1000, "split", ratio=0.1)
    case("BONUS", 80, "bonus", ratio=0.25)
    case("SPECIAL", 80, "special_dividend", amount=20)
    case("RIGHTS", 90, "rights", ratio=0.25, amount=50)
    case("DEAR_RIGHTS", 100, "rights", ratio=0.25, amount=120)
    case("BUYBACK", 95, "buyback", ratio=0.2, amount=120)
    case("CHEAP_BUYBACK", 100, "buyback", ratio=0.2, amount=90)
    case("PRICED", 80, "spin_off", ratio=0.5, amount=40, other="PRICED_CHILD")
    case("UNPRICED", 85, "spin_off", ratio=0.5, other="UNPRICED_CHILD")
    case("CHILDLESS", 80, "spin_off", ratio=0.5, amount=40)
    case("DIVIDEND", 95, "dividend", amount=5)
    market.stock("PRICED_CHILD", 40, listing_date=EX)
    market.stock("UNPRICED_CHILD", 30, listing_date=EX)
    return market.run()


@pytest.mark.parametrize(
    ("name", "factor"),
    [
        ("SPLIT", 4),
        ("REVERSE", 0.1),
        ("BONUS", 1 + 0.25),
        ("RIGHTS", 100 / ((100 + 0.25 * 50) / 1.25)),
        ("DEAR_RIGHTS", 1),
        ("CHEAP_BUYBACK", 1),
        ("CHILDLESS", 100 / (100 - 0.5 * 40)),
    ],
)
def test_every_provider_keeps_the_weight(result: Result, name: str, factor: float) -> None:
    for variant in ("price", "gross", "net"):
        assert result.factor(name, EX, variant) == exactly(factor)


def test_special_dividend_is_taxed_in_the_net_variant_only(result: Result) -> None:
    assert result.factor("SPECIAL", EX, "price") == exactly(100 / (100 - 20))
    assert result.factor("SPECIAL", EX, "gross") == exactly(100 / (100 - 20))
    assert result.factor("SPECIAL", EX, "net") == exactly(100 / (100 - 20 * 0.7))


def test_only_solactive_adjusts_for_a_buyback(result: Result, provider: str) -> None:
    factor = 100 / ((100 - 0.2 * 120) / 0.8) if provider == "solactive_cloud" else 1
    assert result.factor("BUYBACK", EX) == exactly(factor)


def test_dividend_goes_into_the_payer_except_for_nasdaq(result: Result, provider: str) -> None:
    gross, net = (1, 1) if provider in NASDAQ else (100 / 95, 100 / (100 - 5 * 0.7))
    assert result.factor("DIVIDEND", EX, "price") == 1
    assert result.factor("DIVIDEND", EX, "gross") == exactly(gross)
    assert result.factor("DIVIDEND", EX, "net") == exactly(net)


def test_spin_off(result: Result, provider: str) -> None:
    entering = {"solactive_cloud": ["PRICED", "UNPRICED"]} | dict.fromkeys(NASDAQ, ("UNPRICED",))
    shares = result.held(EX, "index_shares")
    for parent, child_price in (("PRICED", 40), ("UNPRICED", 30)):
        if parent in entering.get(provider, ()):
            assert result.factor(parent, EX) == 1
            assert shares[f"{parent}_CHILD"] == exactly(0.5 * shares[parent])
        else:
            assert result.factor(parent, EX) == exactly(100 / (100 - 0.5 * child_price))
            assert f"{parent}_CHILD" not in shares


def test_how_long_a_child_stays(result: Result, provider: str) -> None:
    days = [day for day in result.series() if "UNPRICED_CHILD" in result.members(day)]
    to_the_end = [day for day in result.series() if day >= EX]
    stays = dict.fromkeys(NASDAQ, (EX, "2024-02-05")) | {"solactive_cloud": to_the_end}
    assert days == list(stays.get(provider, ()))


def test_only_what_is_not_adjusted_for_moves_the_level(result: Result, provider: str) -> None:
    tender = 0 if provider == "solactive_cloud" else 5
    assert result.level("2024-02-09", "price") == exactly(100 - (tender + 5) / 12)
    assert result.level("2024-02-09", "gross") == exactly(100 - tender / 12)
    assert result.divisor(EX, "price") == result.divisor(EVE, "price")


@pytest.mark.parametrize(("dividend_fx", "rate"), [("previous_day", 1.1), ("ex_date", 1.2)])
def test_dividend_across_the_index(market: Market, dividend_fx: str, rate: float) -> None:
    market.rules(f"actions: {{dividend: across_index, dividend_fx: {dividend_fx}}}")
    market.stock("A", 100, currency="EUR", country="NL")
    market.stock("B", 100)
    market.fx("EUR", 1.1)
    market.fx("EUR", 1.2, EX)
    market.action("A", EX, "dividend", amount=10)
    market.price("A", EX, 90)
    market.price("B", "2024-02-05", 110)
    result = market.run()

    shares = 50 / (100 * 1.1)
    value = shares * 90 * 1.2 + 50
    gross = value + shares * 10 * rate
    assert result.level(EX, "price") == exactly(value)
    assert result.level(EX, "gross") == exactly(gross)
    assert result.level(EX, "net") == exactly(value + shares * 10 * 0.85 * rate)
    assert result.level("2024-02-05", "gross") == exactly(gross * (value + 5) / value)


def test_actions_that_move_the_divisor(market: Market) -> None:
    market.rules("""
        weighting: {by: market_cap}
        actions: {special_dividend: keep_shares, spin_off: keep_shares, rights: take_up,
                  buyback: take_up}
    """)
    market.stocks(A=100, B=100, C=100, D=100)
    for name, day, close, kind, terms in [
        ("A", "2024-02-02", 80, "special_dividend", {"amount": 20}),
        ("B", "2024-02-05", 90, "spin_off", {"ratio": 1, "amount": 10}),
        ("C", "2024-02-06", 90, "rights", {"ratio": 0.25, "amount": 50}),
        ("D", "2024-02-07", 95, "buyback", {"ratio": 0.2, "amount": 120}),
    ]:
        market.action(name, day, kind, **terms)
        market.price(name, day, close)
    result = market.run()

    values = [400, 400, 400 - 20, 380 - 10, 370 + 0.25 * 50, 382.5 - 0.2 * 120]
    divisors = list(result.series(column="divisor").values())
    assert [400 * divisor / divisors[0] for divisor in divisors[:6]] == exactly(values)
    assert list(result.series().values()) == exactly([100] * 8)
    assert (result.factor("A", EX), result.factor("B", "2024-02-05")) == (1, 1)
    assert result.factor("C", "2024-02-06") == exactly(1.25)
    assert result.factor("D", "2024-02-07") == exactly(0.8)
    assert result.level(EX, "net") == exactly(100 * 380 / (400 - 20 * 0.7))


@pytest.mark.parametrize("dividend", ["into_payer", "across_index"])
def test_cash_goes_before_a_split_and_is_per_old_share(market: Market, dividend: str) -> None:
    market.rules(f"actions: {{dividend: {dividend}}}")
    market.stocks(A=100, B=100)
    market.action("A", EX, "split", ratio=2)
    market.action("A", EX, "bonus", ratio=0.25)
    market.action("A", EX, "special_dividend", amount=16)
    market.action("A", EX, "dividend", amount=4)
    market.price("A", EX, (100 - 4 - 16) / 2.5)
    result = market.run()

    assert result.factor("A", EX, "price") == exactly(100 / 84 * 2.5)
    assert result.level(EX, "price") == exactly(50 * 80 / 84 + 50)
    assert result.level(EX, "gross") == exactly(100)


def test_rights_are_valued_without_the_child_that_left_that_day(market: Market) -> None:
    market.rules("actions: {spin_off: add_child}")
    market.stocks(A=100, B=100)
    market.stock("CHILD", 40, listing_date=EX)
    market.action("A", EX, "spin_off", ratio=1, other="CHILD")
    market.action("A", EX, "rights", ratio=1, amount=30)
    market.price("A", EX, (60 + 30) / 2)
    result = market.run()

    assert result.factor("A", EX) == exactly(60 / 45)
    assert result.level(EX) == exactly(100)


def test_a_child_that_is_a_member_already_keeps_its_own_shares(market: Market) -> None:
    market.borrow("ise_cloud", "actions")
    market.stocks(A=100, B=20)
    market.action("A", EX, "spin_off", ratio=1, other="B")
    market.price("A", EX, 80)
    result = market.run()

    assert result.level(EX) == exactly(100)
    assert result.held("2024-02-09") == exactly({"A": 0.4, "B": 0.6})


def test_a_child_leaves_at_the_next_review_unless_it_is_picked(market: Market) -> None:
    market.span("2024-01-29", "2024-03-01")
    market.borrow("solactive_cloud", "actions", text="screens: {theme: {require: not reit}}")
    market.stocks(A=100, B=100)
    for parent, reit in (("A", 1), ("B", 0)):
        market.stock(f"{parent}_CHILD", 10, listing_date=EX, reit=reit)
        market.action(parent, EX, "spin_off", ratio=1, other=f"{parent}_CHILD")
        market.price(parent, EX, 90)
    result = market.run()

    assert result.members("2024-02-29") == {"A", "B", "A_CHILD", "B_CHILD"}
    assert result.members("2024-03-01") == {"A", "B", "B_CHILD"}


def test_amounts_in_another_currency(market: Market) -> None:
    market.rules("actions: {dividend: into_payer}")
    market.stock("DOLLARS", 100, currency="EUR")
    market.stock("POUNDS", 500, currency="GBX")
    market.stock("PARENT", 100)
    market.stock("CHILD", 800, currency="GBX", listing_date=EX)
    market.stock("TARGET", 100)
    for currency, before, after in (("EUR", 1.25, 1.5), ("GBP", 1.25, 1.3)):
        market.fx(currency, before)
        market.fx(currency, after, EX)
    market.action("DOLLARS", EX, "dividend", amount=5, currency="USD")
    market.action("POUNDS", EX, "special_dividend", amount=0.5, currency="GBP")
    market.action("PARENT", EX, "spin_off", ratio=1, other="CHILD")
    market.action("TARGET", EX, "acquisition", amount=96, currency="EUR")
    result = market.run()

    assert result.factor("DOLLARS", EX, "gross") == exactly(100 / (100 - 5 / 1.25))
    assert result.factor("POUNDS", EX) == exactly(500 / (500 - 50))
    assert result.factor("PARENT", EX) == exactly(100 / (100 - 8 * 1.25))
    assert result.held(EX, "price")["TARGET"] == exactly(96 * 1.25)


def test_settings_for_an_amounts_rate_and_tax(market: Market) -> None:
    market.rules("{prices: {amount_fx: ex_date}, actions: {tax_special_dividends: false}}")
    market.stock("A", 100)
    market.fx("EUR", 1.25)
    market.fx("EUR", 1.5, EX)
    market.action("A", EX, "special_dividend", amount=10, currency="EUR")
    assert market.run().factor("A", EX, "net") == exactly(100 / (100 - 10 * 1.5))


def test_withholding_by_country_and_date(market: Market) -> None:
    market.rules("actions: {dividend: into_payer}")
    market.stock("US", 100)
    market.stock("CH", 100, country_incorporation="CH")
    market.stock("DE", 100, country_incorporation="DE")
    market.withhold("US", 0.15)
    market.withhold("US", 0.25, "2024-02-06")
    market.withhold("CH", 0.1, "2024-02-06")
    for name in ("US", "CH", "DE"):
        market.action(name, "2024-02-05", "dividend", amount=2)
        market.action(name, "2024-02-06", "dividend", amount=4)
    result = market.run()

    for name, before, after in (("US", 0.15, 0.25), ("CH", 0.35, 0.1), ("DE", 0.26375, 0.26375)):
        assert result.factor(name, "2024-02-05", "net") == exactly(100 / (100 - 2 * (1 - before)))
        assert result.factor(name, "2024-02-06", "net") == exactly(100 / (100 - 4 * (1 - after)))


def test_a_missing_withholding_rate_stops_only_a_net_index(market: Market) -> None:
    market.stock("A", 100, country="AR")
    market.action("A", EX, "dividend", amount=2)
    assert market.errors() == ["no_withholding_rate"]
    market.rules("variants: {gross: {base_value: 100}}", "gross_only")
    assert market.run().level(EX) == exactly(100 + 2)


@pytest.mark.parametrize(
    ("terms", "error"),
    [
        ({"type": "spin_off", "ratio": 1}, "incomplete_action"),
        ({"type": "spin_off", "ratio": 1, "other": "NOBODY"}, "unpriced_spin_off"),
        ({"type": "spin_off", "ratio": 2, "amount": 50}, "amount_exceeds_price"),
        ({"type": "dividend", "amount": 1, "currency": "EUR"}, "no_rate"),
    ],
)
def test_an_action_that_cannot_be_valued_stops_the_run(
    market: Market, terms: dict, error: str
) -> None:
    market.stocks(A=100, B=100)
    market.action("A", EX, **terms)
    assert error in market.errors()


def test_events_of_a_weekend_apply_on_monday_in_order_of_date(market: Market) -> None:
    market.borrow("ise_cloud", "actions")
    market.stocks(A=100, B=100, C=100, D=100)
    market.action("A", "2024-02-03", "split", ratio=2)
    market.action("A", "2024-02-05", "special_dividend", amount=10)  # per new share
    market.price("A", "2024-02-05", 40)
    market.action("B", "2024-02-04", "delisting")
    market.decide("C", "2024-02-03", "remove")
    market.stock("CHILD", 10, listing_date="2024-02-05")
    market.action("D", "2024-02-03", "spin_off", ratio=1, other="CHILD")
    market.price("D", "2024-02-05", 90)
    result = market.run()

    assert result.members("2024-02-02") == {"A", "B", "C", "D"}
    assert result.factor("A", "2024-02-05") == exactly(2 * 50 / 40)
    assert result.members("2024-02-06") == {"A", "D", "CHILD"}  # the child's second session
    assert result.members("2024-02-07") == {"A", "D"}
    assert result.level("2024-02-09") == exactly(100)


def test_a_spin_off_dated_on_a_weekend_is_valued_at_mondays_close(market: Market) -> None:
    market.stocks(A=100, B=100)
    market.stock("CHILD", 10, listing_date="2024-02-05")
    market.action("A", "2024-02-03", "spin_off", ratio=1, other="CHILD")
    market.price("A", "2024-02-05", 90)
    assert market.run().factor("A", "2024-02-05") == exactly(100 / 90)


def test_an_action_on_a_holiday_of_the_index_uses_the_last_calculated_price(market: Market) -> None:
    market.span("2024-01-29", "2024-02-21")
    market.rules("calendar: XNYS")
    market.stock("A", 100, exchange="XLON")
    market.stock("B", 100)
    market.action("A", "2024-02-19", "special_dividend", amount=20)  # Presidents' Day
    market.price("A", "2024-02-19", 70)
    market.price("A", "2024-02-20", 88)
    result = market.run()

    assert "2024-02-19" not in result.series()
    assert result.level("2024-02-20") == exactly(50 * 88 / 80 + 50)


def test_a_spin_offs_ratio_counts_the_shares_of_a_child_that_splits_that_day(market):
    market.rules("actions: {spin_off: add_child}")
    market.stocks(A=100, K=100)
    market.action("A", "2024-02-02", "spin_off", ratio=0.4, other="K")
    market.action("K", "2024-02-02", "split", ratio=2)
    market.price("K", "2024-02-02", 50)
    market.price("A", "2024-02-02", 100 - 0.4 * 50)
    assert market.run().level("2024-02-02") == exactly(100)
