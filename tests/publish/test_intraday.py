import json

import pytest
from pytest import approx

from tests.support.commands import command
from tests.support.tiny_market import sessions

HOURS = 'intraday: {start: "09:30:01", end: "16:00:00"}'


def tick(clock, name, value):
    time = f"2024-02-06T{clock}-05:00"
    keys = ("currency", "usd_per_unit") if name in ("EUR", "GBP") else ("security_id", "price")
    return json.dumps({"time": time, keys[0]: name, keys[1]: value})


def stream(market, *lines, variant="price", ok=True):
    result = command("intraday", "--store", market.store, stdin="\n".join(lines), ok=ok)
    rows = [json.loads(line) for line in result.stdout.splitlines()]
    return {r["time"][11:19]: r["level"] for r in rows if r["variant"] == variant}, result.stderr


@pytest.fixture
def live(market):
    market.stocks(A=100, B=50)
    market.rules(HOURS)
    market.run(end="2024-02-05")
    return market


def test_one_level_a_second_within_the_hours_on_carried_prices(live):
    levels, _ = stream(
        live, tick("09:29:00", "A", 102), tick("09:30:02.5", "A", 104), tick("09:30:04", "B", 49)
    )
    assert levels == approx({"09:30:01": 101, "09:30:02": 101, "09:30:03": 102, "09:30:04": 101})
    levels, _ = stream(live, tick("15:59:59", "A", 102), tick("16:00:05", "A", 110))
    assert levels == approx({"15:59:59": 101, "16:00:00": 101})


@pytest.mark.parametrize(
    "bad",
    [
        "{not json",
        "[" * 20_000,
        '{"time": "2024-02-06T10:00:01", "security_id": "A", "price": 90}',
        '{"time": "2024-02-09T10:00:01Z", "security_id": "A", "price": 90}',
        '{"time": "2024-02-06T15:00:01Z", "security_id": "A", "price": NaN}',
        tick("10:00:01", "A", -1),
        tick("10:00:01", "A", "90"),
        tick("10:00:01", "A", 1.02),
        tick("10:00:01", "NOBODY", 90),
        tick("09:59:00", "A", 90),
    ],
    ids=lambda line: line[:70],
)
def test_a_bad_tick_is_reported_and_skipped(live, bad):
    levels, said = stream(live, tick("10:00:00", "A", 102), bad, tick("10:00:01", "B", 50))
    assert levels == approx({"10:00:00": 101, "10:00:01": 101})
    assert "Line 2 is skipped" in said


def test_a_tick_stamped_after_the_hours_does_not_end_the_day(live):
    ticks = tick("10:00:00", "A", 102), tick("23:59:00", "A", 90), tick("10:00:01", "B", 49)
    assert stream(live, *ticks)[0] == approx({"10:00:00": 101, "10:00:01": 100})
    assert "No level was written" in stream(live, tick("08:00:00", "A", 90))[1]


@pytest.mark.parametrize("published_to", ["2024-02-05", "2024-02-09"])
def test_the_closing_prices_give_the_official_close(market, published_to):
    market.stocks(PAYER=100, HALTED=80, TAKEN=30)
    market.stock("PENCE", 250, currency="GBX", exchange="XLON")
    market.fx("GBP", 1.25)
    market.fx("GBP", 1.27, "2024-02-06")
    market.action("PAYER", "2024-02-06", "dividend", amount=2)
    market.price("PAYER", "2024-02-06", 99)
    market.action("HALTED", "2024-02-06", "split", ratio=2)
    market.halt("HALTED", "2024-02-06", "2024-02-06")
    market.price("HALTED", "2024-02-07", 40)
    market.action("TAKEN", "2024-02-06", "acquisition", amount=33)
    market.rules(HOURS)
    market.run(end=published_to)
    closes = {"PAYER": 99, "PENCE": 250, "TAKEN": 30, "GBP": 1.27}
    levels, _ = stream(
        market, *(tick("16:00:00", *close) for close in closes.items()), variant="net"
    )

    expected = 25 * ((99 + 2 * 0.7) / 100 + 1 + 33 / 30 + 1.27 / 1.25)
    assert levels == approx({"16:00:00": expected})
    assert market.run().level("2024-02-06", "net") == approx(expected)


def test_a_day_whose_previous_close_is_not_published_gives_no_level(market):
    market.stock("A")
    market.rules(HOURS)
    market.run(end="2024-02-01")
    levels, said = stream(market, tick("10:00:00", "A", 102), ok=False)
    assert not levels
    assert "cannot open on 2024-02-06" in said


def test_a_first_tick_from_tokyos_morning_opens_that_day(live):
    tokyo = '{"time": "2024-02-06T09:00:05+09:00", "security_id": "A", "price": 110}'
    levels, _ = stream(live, tokyo, tick("09:30:01", "B", 50))
    assert levels == approx({"09:30:01": 105})


@pytest.mark.parametrize("place", range(4))
def test_one_tick_stamped_hours_ahead_does_not_freeze_the_level(live, place):
    ticks = [tick("09:30:01", "A", 100), tick("09:30:03", "A", 110), tick("09:31:00", "A", 120)]
    ticks += [tick("09:32:00", "A", 130)]
    ticks.insert(place, tick("15:30:02", "B", 55))
    levels, said = stream(live, *ticks)
    assert max(levels) == "09:32:00"
    assert levels["09:32:00"] == approx(50 * 130 / 100 + 50 * 55 / 50)
    assert f"Line {place + 1} is stamped 2024-02-06T15:30:02" in said


def test_a_late_tick_counts_from_the_next_level(live):
    ticks = tick("10:00:00", "A", 102), tick("10:00:02", "A", 104), tick("09:00:00", "B", 55)
    levels, said = stream(live, *ticks)
    assert levels == approx({"10:00:00": 101, "10:00:01": 101, "10:00:02": 52 + 55})
    assert "Line 3 comes after" in said


@pytest.mark.parametrize("place", [0, 1])
@pytest.mark.parametrize("stamp", ["2024-02-02T10:00:00", "2024-02-06T22:00:00"])
def test_one_wrong_stamp_does_not_choose_the_day(market, stamp, place):
    market.stocks(A=100, B=50)
    market.rules(HOURS)
    market.run()
    ticks = [tick("10:00:00", "A", 102), tick("10:00:01", "A", 104)]
    ticks.insert(place, json.dumps({"time": f"{stamp}-05:00", "security_id": "B", "price": 60}))
    assert stream(market, *ticks)[0] == approx({"10:00:00": 101, "10:00:01": 102})


def test_hours_that_are_amended_later_do_not_move_todays(market):
    market.stocks(A=100)
    amended = '[{from: 2030-01-01, intraday: {start: "03:00", end: "09:00"}}]'
    market.rules(f"{HOURS}\namendments: {amended}")
    market.run(end="2024-02-05")
    assert stream(market, tick("10:00:00", "A", 102))[0] == approx({"10:00:00": 102})


@pytest.mark.parametrize("published_to", ["2024-02-05", "2024-02-09"])
def test_deals_with_securities_that_have_not_traded_end_on_the_official_close(market, published_to):
    market.stocks(PARENT=100, TARGET=50, OTHER=10, **dict.fromkeys("VWXYZ", 10))
    for name in ("PRICED", "UNPRICED", "BUYER"):
        market.stock(name, 20, listing_date="2024-02-08")
    market.action("PARENT", "2024-02-06", "spin_off", ratio=0.5, amount=20, other="PRICED")
    market.action("PARENT", "2024-02-06", "spin_off", ratio=1, other="UNPRICED")
    market.price("PARENT", "2024-02-06", 80)
    market.action("TARGET", "2024-02-06", "merger", ratio=2, amount=10, other="BUYER")
    market.rules(f"{HOURS}\nactions: {{spin_off: add_child, merger: to_acquirer}}")
    market.run(end=published_to)
    levels, _ = stream(market, tick("15:59:59", "OTHER", 10), tick("16:00:00", "PARENT", 80))

    # Of eight equal parts, PARENT's becomes 80 + 0.5 × 20, and TARGET's 2 × 20 without the cash.
    expected = 100 * (0.9 + 0.8 + 6) / (1 + 0.8 + 6)
    assert levels == approx({"15:59:59": 100, "16:00:00": expected})
    assert market.run().level("2024-02-06") == approx(expected)
    next_day = tick("10:00:00", "UNPRICED", 10).replace("02-06", "02-07")  # a tenth of a part
    assert stream(market, next_day)[0] == approx({"10:00:00": expected + 100 * 0.1 / 7.8})


def test_a_child_with_a_close_of_its_own_is_not_counted_twice(market):
    market.stocks(PARENT=100, OTHER=10)
    market.stock("CHILD", 30, listing_date="2024-02-02")
    market.span("2024-01-29", "2024-02-05")
    market.action("PARENT", "2024-02-06", "spin_off", ratio=1, other="CHILD")
    market.rules(f"{HOURS}\nactions: {{spin_off: add_child}}")
    market.run()
    levels, _ = stream(market, tick("10:00:00", "OTHER", 10), tick("10:00:01", "PARENT", 72))
    assert levels == approx({"10:00:00": 100, "10:00:01": 50 + 50 * (72 + 30) / 100})


def test_an_index_in_its_members_own_currency_needs_no_rates(market):
    market.stock("A", 100, currency="GBP")
    market.stock("B", 250, currency="GBX")
    market.rules(f"{HOURS}\ncurrency: GBP")
    market.run(end="2024-02-05")
    levels, _ = stream(market, tick("10:00:00", "GBP", 1.3), tick("10:00:01", "A", 110))
    assert levels == approx({"10:00:00": 100, "10:00:01": 50 * 1.1 + 50})


@pytest.mark.parametrize("known", ["in advance", "after the close", "on replay"])
def test_a_dividend_that_is_confirmed_today_is_in_todays_levels(market, known):
    market.stocks(A=100, B=50)
    market.rules(HOURS)
    market.price("A", "2024-02-02", 98)
    market.action("A", "2024-02-02", "dividend", amount=2)
    if known == "after the close":
        market.run(end="2024-02-05")
    [row] = market.tables["corporate_actions"]
    row |= {
        "amount": 3,
        "estimate": 2,
        "confirmed_on": "2024-02-06",
    }
    market.run(end="2024-02-09" if known == "on replay" else "2024-02-05")

    for variant, level in {"price": 99, "gross": 100 + (3 - 2) / 2}.items():
        levels, _ = stream(market, tick("10:00:00", "B", 50), variant=variant)
        assert levels == approx({"10:00:00": level})
        assert market.run(store="whole").level("2024-02-06", variant) == approx(level)


@pytest.mark.parametrize("changed_on", ["2024-02-06", "2024-02-05"])
def test_a_carried_price_keeps_its_currency_until_the_first_tick(market, changed_on):
    market.fx("GBP", 1.25)
    market.stock("A", 250, currency="GBX")
    market.stock("B", 50)
    market.relist("A", changed_on, currency="GBP")
    market.halt("A", changed_on)
    market.rules(HOURS)
    market.run(end="2024-02-05")
    levels, said = stream(market, tick("10:00:00", "B", 50), tick("10:00:01", "A", 2.75))
    assert levels == approx({"10:00:00": 100, "10:00:01": 50 * 275 / 250 + 50})
    assert "0 skipped" in said


@pytest.mark.exhaustive
def test_it_opens_after_a_long_closure_whose_last_day_was_announced_since_the_close(market):
    market.span("2024-01-02", "2024-02-09").stocks(A=100, B=50)
    market.rules(
        f"{HOURS}\ncalendar: XNYS\nreviews: {{months: [1], effective: {{day: first session}}}}"
    )
    for day in sessions("XNYS", "2024-01-08", "2024-02-02"):
        market.holiday("XNYS", day)
    for name in ("A", "B"):
        market.halt(name, "2024-01-08", "2024-02-05")
    market.run(end="2024-01-05")
    market.holiday("XNYS", "2024-02-05")
    market.run(end="2024-01-05")
    levels, _ = stream(market, tick("10:00:00", "A", 102), tick("10:00:01", "B", 50))
    assert levels == approx({"10:00:00": 101, "10:00:01": 101})


@pytest.mark.exhaustive
def test_a_dividend_of_the_weekend_counts_as_it_is_confirmed_on_the_monday(market):
    market.stocks(A=100, B=50)
    terms = {"amount": 4, "estimate": 2, "confirmed_on": "2024-02-05"}
    market.add("corporate_actions", ex_date="2024-02-03", security_id="A", type="dividend", **terms)
    market.rules(HOURS)
    market.run(end="2024-02-02")
    ticks = tick("10:00:00", "A", 96), tick("10:00:01", "B", 50)
    levels, _ = stream(market, *(each.replace("02-06", "02-05") for each in ticks), variant="gross")
    assert levels["10:00:01"] == approx((96 + 4) / 2 + 50)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("dividend_fx", "points"), [("ex_date", 2 * 1.1), ("previous_day", 2)])
def test_a_dividend_moves_with_the_rate_that_it_is_to_be_converted_at(market, dividend_fx, points):
    market.fx("EUR", 1.0)
    market.stock("A", 100, currency="EUR")
    market.stock("B", 50)
    market.action("A", "2024-02-06", "dividend", amount=4)
    market.rules(f"{HOURS}\nactions: {{dividend: across_index, dividend_fx: {dividend_fx}}}")
    market.fx("EUR", 1.05, since="2024-02-06")  # a rate that is loaded early is no tick
    market.run(end="2024-02-05")
    ticks = tick("10:00:00", "A", 96), tick("10:00:00", "EUR", 1.1), tick("10:00:01", "B", 50)
    levels, _ = stream(market, *ticks, variant="gross")
    assert levels["10:00:01"] == approx(48 * 1.1 + points + 50)
