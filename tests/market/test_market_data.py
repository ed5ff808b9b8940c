"""Prices, rates, share counts and traded values as of a day."""

from tests.support.tiny_market import Market, Result, exactly, sessions

EX, SELECTION = "2024-02-02", "2024-01-31"


def test_a_halted_price_is_adjusted_for_all_but_dividends_and_buybacks(market: Market) -> None:
    cases = {
        "split": ({"ratio": 4}, 100 / 4),
        "bonus": ({"ratio": 0.25}, 100 / 1.25),
        "special_dividend": ({"amount": 20}, 100 - 20),
        "rights": ({"ratio": 0.25, "amount": 50}, (100 + 0.25 * 50) / 1.25),
        "spin_off": ({"ratio": 0.5, "other": "CHILD"}, 100 - 0.5 * 30),
        "dividend": ({"amount": 5}, 100),
        "buyback": ({"ratio": 0.2, "amount": 120}, 100),
    }
    for kind, (terms, price) in cases.items():
        market.stocks(**{kind: 100, f"trading_{kind}": 100})
        market.halt(kind, "2024-02-01", "2024-02-07")
        market.action(kind, EX, kind, **terms)
        market.price(kind, "2024-02-08", price)
    market.stock("CHILD", 30, listing_date=EX)
    market.price("CHILD", "2024-02-05", 33)
    market.action("split", "2024-02-07", "special_dividend", amount=5)
    market.price("split", "2024-02-08", 20)
    result = market.run()

    prices = result.held("2024-02-06", "price")
    assert {kind: prices[kind] for kind in cases} == exactly({k: c[1] for k, c in cases.items()})
    assert result.held("2024-02-01", "price")["split"] == 100
    assert result.held("2024-02-07", "price")["split"] == exactly(100 / 4 - 5)
    assert list(result.series().values()) == exactly([100] * 8)


def test_a_rulebook_may_adjust_a_halted_price_for_dividends(market: Market) -> None:
    market.rules("prices: {adjust_halted_for: [split, dividend]}")
    market.stocks(A=100, B=100)
    market.halt("A", EX)
    market.action("A", EX, "dividend", amount=4)
    result = market.run()
    assert (result.level(EX, "price"), result.level(EX, "gross")) == exactly((98, 100))


def test_rates_are_carried_crossed_and_in_pence(market: Market) -> None:
    market.rules("currency: EUR")
    market.stock("US", 100)
    market.stock("UK", 500, currency="GBX")
    market.stock("DE", 100, currency="EUR")
    market.fx("EUR", 1.25)
    market.fx("EUR", 1.0, "2024-02-05")
    market.add("fx", date="2024-01-29", currency="GBP", usd_per_unit=1.5)
    market.add("fx", date="2024-02-06", currency="GBP", usd_per_unit=1.2)
    result = market.run()

    assert result.held(EX, "fx") == exactly({"US": 1 / 1.25, "UK": 1.5 / 1.25 / 100, "DE": 1})
    assert result.level("2024-02-05") == exactly(100 * (1.25 + 1.25 + 1) / 3)
    assert result.level("2024-02-06") == exactly(100 * (1.25 + 1.25 * 1.2 / 1.5 + 1) / 3)


def test_an_index_in_its_members_currency_needs_no_rates(market: Market) -> None:
    market.rules("{currency: GBP, weighting: {by: market_cap}}")
    market.stock("PENCE", 300, currency="GBX")
    market.stock("POUNDS", 1, currency="GBP")
    assert market.run().weights() == exactly({"PENCE": 3 / 4, "POUNDS": 1 / 4})


def test_a_candidate_without_a_rate_stops_the_review(market: Market) -> None:
    market.rules("screens: {size: {require: market_cap >= 500M}}")
    market.stock("A")
    market.stock("B", currency="EUR")
    assert market.errors() == ["no_rate"]


def test_so_does_a_company_whose_other_class_has_no_rate(market: Market) -> None:
    market.rules("screens: {size: {require: [not reit, company_market_cap >= 500M]}}")
    market.stocks(A=100, B=100)
    market.stock("B2", currency="EUR", issuer_id="B", reit=1)
    assert market.errors() == ["no_rate"]


def test_a_change_of_quote_currency(market: Market) -> None:
    market.rules("actions: {dividend: into_payer}")
    market.fx("EUR", 1.25)
    for name in ("MOVES", "PAYS", "HALTED", "BOUGHT"):
        market.stock(name, 100, currency="EUR")
        market.relist(name, EX, currency="USD")
        market.price(name, EX, 125)
    market.halt("HALTED", EX, "2024-02-06")  # its carried close stays in euros
    market.action("HALTED", "2024-02-06", "special_dividend", amount=25)
    market.price("HALTED", "2024-02-07", 100)
    market.action("PAYS", EX, "special_dividend", amount=25)  # in the ex-date's currency
    market.price("PAYS", EX, 100)
    market.action("BOUGHT", EX, "acquisition", amount=100, currency="EUR")
    result = market.run()

    assert result.factor("PAYS", EX) == exactly(125 / 100)
    assert result.factor("HALTED", "2024-02-06") == exactly(125 / 100)
    assert list(result.series().values()) == exactly([100] * 8)


def test_share_counts_and_the_universe(market: Market) -> None:
    market.rules("weighting: {by: market_cap}")
    for name in ("SPLIT", "REPORTED", "RIGHTS", "LATE"):
        market.stock(name, 100, shares=10e6)
    for name in ("SPLIT", "REPORTED"):
        market.action(name, "2024-01-30", "split", ratio=2)
        market.action(name, SELECTION, "bonus", ratio=0.25)
        market.price(name, "2024-01-30", 50)
        market.price(name, SELECTION, 40)
    market.report("REPORTED", "2024-01-30", 24e6)  # has the split in it, but not the bonus
    market.action("RIGHTS", "2024-01-30", "rights", ratio=1, amount=100)
    market.report("LATE", "2024-02-01", 15e6)
    market.stock("UNLISTED", listing_date="2024-02-01")
    market.add("prices", date="2024-01-30", security_id="UNLISTED", close=100)  # when issued
    market.stock("UNCOUNTED", shares=None)
    market.stock("UNPRICED")
    market.halt("UNPRICED", "2024-01-01", SELECTION)

    caps = {"SPLIT": 10 * 2 * 1.25 * 40, "REPORTED": 24 * 1.25 * 40, "RIGHTS": 1000, "LATE": 1000}
    assert market.run().weights() == exactly({name: cap / 4200 for name, cap in caps.items()})


def test_thresholds_are_inclusive_where_binary_fractions_just_miss(market: Market) -> None:
    market.rules("screens: {size: {require: [market_cap >= 115M, price < 57]}}")
    market.fx("EUR", 1.15)
    market.fx("CHF", 0.57)
    market.stock("AT", 10, shares=10e6, currency="EUR")  # 10e6 × 10 × 1.15 is 114999999.99999999
    market.stock("UNDER", 10, shares=10e6 - 1, currency="EUR")
    market.stock("DEAR", 100, currency="CHF")  # 100 × 0.57 is 56.99999999999999
    market.stock("A", 50)
    assert market.run().picks() == {"A", "AT"}


def test_ties_go_to_the_smaller_id_and_blanks_rank_last(market: Market) -> None:
    market.rules("picks: {top: {by: saas_intensity ascending, count: 2}}")
    for name, intensity in {"D": 2, "C": 2, "B": 2, "A": None, "E": 1}.items():
        market.stock(name, saas_intensity=intensity)
    assert market.run().picks() == {"E", "B"}


# The window of one month before 2023-12-15 has 21 sessions in New York, of which November 24
# closes early, and 22 in London.
DAY = "2023-12-15"


def traded(market: Market, liquidity: str) -> Result:
    market.span("2023-11-13", DAY)
    market.rules(f"""
        reviews: {{months: [12], effective: {{day: third friday}}}}
        screens: {{liquid: {{require: [adtv_1m >= 0, days_traded_1m >= 0]}}}}
        liquidity: {liquidity}
    """)
    for name in ("STEADY", "HALTED", "ZERO", "BLANK", "EDGE"):
        market.stock(name, 10, volume=1000)
    market.halt("HALTED", "2023-12-04", "2023-12-08")
    market.price("ZERO", "2023-12-11", volume=0)
    market.price("BLANK", "2023-12-11", volume=None)
    market.price("EDGE", "2023-11-15", volume=1e6)  # the day before the window
    market.price("EDGE", "2023-11-16", volume=1000)
    market.price("EDGE", DAY, volume=3000)
    market.stock("NEW", 10, volume=1000, listing_date="2023-12-11")
    market.stock("NASDAQ", 10, volume=1000, exchange="XNAS")
    market.stock("LONDON", 1000, volume=1000, exchange="XLON", currency="GBX")
    market.stock("RECORDED_LATE", 10, volume=1000, date="2023-12-11")
    market.fx("GBP", 1.2)
    market.fx("GBP", 1.3, "2023-12-11")
    return market.run()


def test_average_daily_traded_value(market: Market) -> None:
    result = traded(market, "{}")
    assert len(sessions("XNYS", "2023-11-16", DAY)) == 21
    assert result.measured("adtv", DAY, "liquidity") == exactly(
        {
            **dict.fromkeys(["STEADY", "NASDAQ", "NEW", "RECORDED_LATE"], 10_000),
            **dict.fromkeys(["HALTED", "ZERO", "BLANK"], 10_000 * 16 / 21),
            "EDGE": (20 * 10_000 + 30_000) / 21,
            "LONDON": 10_000 * (17 * 1.2 + 5 * 1.3) / 22,
        }
    )
    days = result.measured("days_traded", DAY, "liquidity")
    assert [days[name] for name in ("STEADY", "HALTED", "ZERO", "BLANK", "NEW")] == exactly(
        [1, 16 / 21, 16 / 21, 16 / 21, 5 / 21]
    )


def test_traded_value_over_all_full_sessions(market: Market) -> None:
    result = traded(market, "{sessions: full, from_listing_date: false}")
    adtv = result.measured("adtv", DAY, "liquidity")
    assert (adtv["STEADY"], adtv["NEW"]) == exactly((10_000 * 21 / 20, 10_000 * 5 / 20))


def test_each_variant_starts_on_its_own_base_date(market: Market) -> None:
    market.rules("""
        variants:
          price: {base_value: 100, base_date: 2024-02-01}
          net: {base_value: 400, base_date: 2024-02-06}
    """)
    market.stocks(A=100, B=100)
    market.price("A", "2024-02-01", 120)
    market.price("A", "2024-02-05", 130)
    market.price("B", "2024-02-07", 123)
    result = market.run()

    assert next(iter(result.series("price").items())) == ("2024-02-01", 100)
    assert next(iter(result.series("net").items())) == ("2024-02-06", 400)
    assert result.level("2024-02-07", "price") == exactly(100 * 253 / 220)
    assert result.level("2024-02-07", "net") == exactly(400 * 253 / 230)

    chosen = market.run(start="2024-02-03", store="chosen")  # a Saturday
    assert (chosen.level("2024-02-05", "price"), chosen.level("2024-02-05", "net")) == (100, 400)
    assert chosen.dates == [("scheduled", SELECTION, SELECTION, SELECTION)]


def test_holdings_over_the_divisor_are_the_level(market: Market) -> None:
    market.stocks(A=100, B=40)
    market.action("A", EX, "dividend", amount=4)
    market.price("A", EX, 98)
    result = market.run()

    for variant, level in {"price": 49 + 50, "gross": 49 + 2 + 50}.items():
        shares = result.held(EX, "index_shares", variant)
        assert (shares["A"] * 98 + shares["B"] * 40) / result.divisor(EX, variant) == exactly(level)


def test_a_trade_on_a_day_without_a_session_is_no_day_traded(market: Market) -> None:
    # HALTED misses 5 of the 21 sessions. A row for Thanksgiving does not make up for one.
    market.add("prices", date="2023-11-23", security_id="HALTED", close=10, volume=1000)
    days_traded = traded(market, "{}").measured("days_traded", DAY, "liquidity")
    assert days_traded["HALTED"] == exactly((21 - 5) / 21)


def test_a_cross_rate_is_as_old_as_the_older_of_its_two_rates(market: Market) -> None:
    market.rules("currency: EUR")
    market.stock("UK", currency="GBP")
    market.fx("GBP", 1.5)  # a new rate every day
    market.add("fx", date="2024-01-29", currency="EUR", usd_per_unit=1.25)

    # On February 9, pounds convert to euros through a euro rate that is 11 days old.
    result = market.run()
    assert result.held("2024-02-09", "fx") == exactly({"UK": 1.5 / 1.25})
    assert result.warnings == {"stale_rate"}

    market.fx("EUR", 1.25, since="2024-01-30")
    assert market.run(store="with_current_rates").warnings == set()


def test_a_run_that_goes_on_finds_a_close_from_long_before(market: Market) -> None:
    market.span("2024-01-29", "2024-03-27")
    market.rules("reviews: {months: [1], effective: {day: last session}}")
    market.stocks(A=100, B=100, C=100, EARLY=100, LATE=100)
    market.price("EARLY", "2024-02-01", 110)
    market.price("EARLY", "2024-02-02", 130)
    market.halt("EARLY", "2024-02-05")
    market.price("LATE", "2024-02-08", 70)
    market.halt("LATE", "2024-02-09")
    market.price("A", "2024-03-27", 115)
    market.run(end="2024-03-26")

    result = market.run()  # loads only the last days' closes, which have neither of the two
    closes = {"A": 115, "B": 100, "C": 100, "EARLY": 130, "LATE": 70}
    assert result.held("2024-03-27", "price") == closes
    assert result.level("2024-03-27") == exactly((115 + 100 + 100 + 130 + 70) / 5)
