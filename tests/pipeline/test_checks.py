"""Bad data never become a level, and doubtful data are told."""

import datetime as dt

import pytest
from pytest import approx

import index_pipeline
from tests.support.commands import as_json, command, fingerprint
from tests.support.tiny_market import Result


@pytest.fixture
def pair(market):
    market.stocks(A=100, B=50)
    market.stock("FUND", 20, security_type="etf")
    market.rules("screens: {equity: {require: security_type in equity}}")
    return market


def found(market):
    rows = index_pipeline.check(market.write(), market.index)
    return {(row.severity, row.code) for row in rows.itertuples()}


def last_day(market):
    return Result(market.store, "plain", set()).levels["date"].max()


def add(table, **row):
    return lambda market: market.add(table, **row)


def act(kind, name="A", **terms):
    return lambda market: market.action(name, "2024-02-06", kind, **terms)


def price(close, name="A"):
    return lambda market: market.price(name, "2024-02-06", close)


def steps(*changes):
    return lambda market: [change(market) for change in changes]


ERRORS = {
    "two closes": (add("prices", date="2024-02-06", security_id="A", close=99), "conflicting_rows"),
    "dividend at the price": (act("dividend", amount=100), "amount_exceeds_price"),
    "adjusted prices": (act("split", ratio=2), "split_not_in_price"),
    "adjusted for a small split": (act("split", ratio=1.25), "split_not_in_price"),
    "ratio upside down": (steps(act("split", ratio=0.5), price(50)), "split_not_in_price"),
    "wrong ratio": (steps(act("split", ratio=2), price(10)), "split_not_in_price"),
    "adjusted for a spin-off": (act("spin_off", ratio=1, amount=60), "action_not_in_price"),
    "rights on wrong terms": (act("rights", ratio=3, amount=1), "action_not_in_price"),
    "a dividend that is not paid": (act("dividend", amount=90), "action_not_in_price"),
    "a deal in pence": (act("acquisition", amount=10_000), "hundredfold_jump"),
    "a deal in pounds": (act("acquisition", amount=1), "hundredfold_jump"),
    "a lost split": (price(33.5), "unrecorded_split"),
    "a thousandfold": (price(100_000), "hundredfold_jump"),
    "pounds": (price(1.02), "hundredfold_jump"),
    "pence": (price(9900), "hundredfold_jump"),
    "no rate": (lambda market: market.relist("A", "2024-02-06", currency="EUR"), "no_rate"),
}


@pytest.mark.parametrize(("spoil", "code"), ERRORS.values(), ids=ERRORS)
def test_an_error_stops_check_and_run(pair, spoil, code):
    pair.span("2024-01-29", "2024-02-02").run()
    spoil(pair.span("2024-01-29", "2024-02-09"))
    assert ("error", code) in found(pair)
    assert pair.errors() == [code]
    assert last_day(pair) == "2024-02-02"


WARNINGS = {
    "unknown_security": add("prices", date="2024-02-06", security_id="Z", close=1),
    "unrecorded_spin_off": steps(
        price(80), lambda m: m.stock("NEW", 40, listing_date="2024-02-06")
    ),
    "large_move": price(145),
    "large_rate_move": lambda m: [m.fx("TRY", 0.04), m.fx("TRY", 0.03, "2024-02-06")],
    "next_open": steps(
        lambda market: market.stock("E", country="AR"),
        lambda market: market.action("E", "2024-02-12", "dividend", amount=1),
    ),
    "repeated_dividend": lambda m: [
        m.action("A", f"2024-02-0{d}", "dividend", amount=1) for d in (5, 6)
    ],
    "price_on_closed_day": add("prices", date="2024-02-03", security_id="A", close=100),
    "prices_stop": lambda market: market.halt("A", "2024-02-05"),
    "stale_price": lambda market: market.halt("A", "2024-02-05", "2024-02-07"),
    "share_count_jump": lambda market: market.report("A", "2024-02-06", 10e9),
    "member_bankrupt": lambda market: market.classify("A", "2024-02-06", bankrupt=1),
    "unknown_index": lambda market: market.decide("A", "2024-02-06", "remove", index="plian"),
    "out_for_a_blank": lambda market: market.stock("C", security_type=None),
    "stale_rate": steps(
        lambda market: market.stock("E", currency="EUR"),
        add("fx", date="2024-01-31", currency="EUR", usd_per_unit=1.1),
    ),
}


@pytest.mark.parametrize("code", WARNINGS)
def test_a_warning_is_told_by_check_and_run_and_stops_nothing(pair, code):
    WARNINGS[code](pair)
    assert found(pair) == {("warning", code)}
    result = pair.run()
    assert result.warnings | result.only_counted == {code}
    assert last_day(pair) == "2024-02-09"


def test_an_id_that_resumes_at_another_price(pair):
    pair.span("2024-01-29", "2024-03-20").halt("FUND", "2024-02-01", "2024-03-14")
    pair.price("FUND", "2024-03-15", 73)
    assert found(pair) == {("warning", "resumed_id")}


def test_what_actions_explain_is_no_finding(pair):
    steps(
        act("split", ratio=100),
        price(1.01),
        act("spin_off", "B", ratio=1, amount=25),
        price(25, "B"),
    )(pair)
    pair.report("A", "2024-02-07", 1e9)
    assert found(pair) == set()


def test_all_faults_come_at_once_with_their_place_and_the_store_stays(pair):
    pair.span("2024-01-29", "2024-02-02").run()
    before = fingerprint(pair.store)
    pair.span("2024-01-29", "2024-02-09").report("B", "2024-02-01", 10e6, free_float=20)
    steps(act("spilt", ratio=2), price(1))(pair)
    said = command("run", "--data", pair.write(), "--store", pair.store, ok=False).stderr

    assert "fundamentals.csv, row 5, column free_float, B" in said
    assert "corporate_actions.csv, row 2, column type, A" in said
    assert "prices.csv, row 8, A, 2024-02-06" in said
    assert said.count("Remedy") == 3
    after = fingerprint(pair.store)
    del after[str(pair.store / "refused_load.json")]
    assert after == before


def test_a_fault_stops_only_the_indices_that_can_use_the_security(pair):
    steps(price(-1, "FUND"), act("split", "FUND", ratio=2))(pair)
    assert pair.run().level("2024-02-09") == approx(100)
    pair.rules(index="everything")
    result = command("run", "--data", pair.write(), "--store", pair.store, ok=False)
    assert "everything stopped" in result.stderr
    assert {row["index_id"]: row["state"] for row in as_json("status", "--store", pair.store)} == {
        "plain": "ok",
        "everything": "stopped",
    }


def test_one_broken_index_does_not_stop_the_others(pair):
    pair.rules("weighting: {by: markt_cap}", index="a_typo")
    pair.rules("inputs: {esg: number}\nweighting: {by: esg}", index="needs_esg")
    said = command("run", "--data", pair.write(), "--store", pair.store, ok=False).stderr
    assert "Did you mean 'market_cap'" in said
    assert "column esg" in said
    assert last_day(pair) == "2024-02-09"


def test_an_accepted_finding_no_longer_blocks_and_its_reason_is_kept(pair):
    price(1)(pair)
    assert pair.errors() == ["hundredfold_jump"]
    accept = ["accept", "--store", pair.store, "--reason", "the fraud is real"]
    assert "Did you mean" in command(*accept, "hundredfold_jump:A:2024-02-07", ok=False).stderr
    command(*accept, "hundredfold_jump:A:2024-02-06")

    assert pair.run().level("2024-02-06") == approx(50 * 1 / 100 + 50)
    assert as_json("findings", "--store", pair.store) == []
    assert "the fraud is real" in command("log", "--store", pair.store).stdout


def test_a_fault_that_leaves_no_right_level_cannot_be_accepted(pair):
    pair.stock("E", currency="EUR")
    assert pair.errors() == ["no_rate"]
    said = command("accept", "no_rate:*", "--store", pair.store, "--reason", "x", ok=False).stderr
    assert "cannot be accepted" in said


def test_late_files_hold_back_their_day_and_it_is_caught_up(pair):
    pair.span("2024-01-29", "2024-02-06")
    assert pair.errors(end="2024-02-08") == ["prices_missing"]
    assert last_day(pair) == "2024-02-06"
    pair.span("2024-01-29", "2024-02-09").run()
    assert last_day(pair) == "2024-02-09"
    assert as_json("findings", "--store", pair.store) == []


def test_a_day_on_which_most_members_lack_a_close_waits_for_a_holiday_row(pair):
    for name in "AB":
        pair.halt(name, "2024-02-06", "2024-02-06")
    assert pair.errors() == ["prices_missing"]
    assert last_day(pair) == "2024-02-05"
    pair.holiday("XNYS", "2024-02-06")
    assert pair.run().level("2024-02-06") == approx(100)


def test_one_exchanges_late_file_holds_back_the_day(market):
    for number in range(11):
        market.stock(f"S{number}", exchange="XLON" if number < 5 else "XNYS")
        if number < 5:
            market.halt(f"S{number}", "2024-02-09")
    assert market.errors() == ["prices_missing"]
    assert last_day(market) == "2024-02-08"


def test_no_day_is_calculated_in_the_future(pair, monkeypatch):
    monkeypatch.setattr(
        "index_pipeline.pipeline.calculate_index.today_in", lambda _: dt.date(2024, 2, 6)
    )
    assert pair.errors() == ["future_day"]
    assert last_day(pair) == "2024-02-06"


def test_history_cannot_be_taken_out_of_the_data_folder(pair):
    pair.run(end="2024-02-02")
    assert pair.span("2024-02-05", "2024-02-09").errors() == ["history_withdrawn"]


def test_a_calendar_that_has_ended_falls_back_to_weekdays_until_it_is_extended(market, monkeypatch):
    monkeypatch.setattr(
        "index_pipeline.pipeline.calculate_index.today_in", lambda _: dt.date(2047, 1, 1)
    )
    market.span("2045-12-27", "2046-01-03").stock("A")
    result = market.run()
    assert result.warnings == {"calendar_ended"}
    assert list(result.series())[-3:] == ["2046-01-01", "2046-01-02", "2046-01-03"]
    market.holiday("XNYS", "2046-01-01")
    assert not market.run(store="extended").warnings


def test_check_writes_nothing(pair):
    before = fingerprint(pair.write().parent)
    assert "0 errors and 0 warnings" in command("check", "--data", pair.data).stderr
    assert fingerprint(pair.folder) == before


def test_a_new_currency_with_closes_in_the_old_one(market):
    market.stock("A", 250, currency="GBX")
    market.fx("GBP", 1.25)
    market.relist("A", "2024-02-05", currency="GBP")
    assert market.errors() == ["hundredfold_jump"]
    market.price("A", "2024-02-05", 2.5)
    assert market.run().level("2024-02-09") == approx(100)


def test_an_inverted_rate_stops_only_an_index_that_uses_it(pair):
    pair.fx("JPY", 1 / 150)
    pair.fx("JPY", 150, "2024-02-06")
    assert pair.run().only_counted == {"rate_jump"}
    pair.stock("J", currency="JPY")
    assert pair.errors(store="other") == ["rate_jump"]


def test_one_late_rate_among_others_is_told(pair):
    pair.stock("E", currency="EUR")
    pair.fx("CAD", 0.75)
    for day in ("01-31", "02-02", "02-06", "02-08"):
        pair.add("fx", date=f"2024-{day}", currency="EUR", usd_per_unit=1.1)
    assert pair.run().warnings == {"stale_rate"}


def test_a_bad_rate_hides_no_other_fault(pair):
    pair.stock("T", currency="TRY")
    pair.add("fx", date="2024-01-29", currency="TRY", usd_per_unit=0.03)
    pair.add("fx", date="2024-02-01", currency="TRY", usd_per_unit=0)
    price(1)(pair)
    assert pair.errors() == ["bad_value", "hundredfold_jump"]


def test_a_later_file_corrects_a_bad_row_until_it_is_withdrawn(pair):
    pair.halt("A", "2024-02-06", "2024-02-06")
    pair.add("prices", date="2024-02-06", security_id="A", close=0)
    fix = pair.write() / "prices" / "fix.csv"
    fix.parent.mkdir()
    fix.write_text("date,security_id,close,volume\n2024-02-06,A,102,1\n")
    assert pair.run(end="2024-02-07").level("2024-02-06") == approx(101)
    fix.unlink()
    assert pair.errors()


def test_a_row_of_an_unknown_security_does_not_set_the_last_day(pair):
    pair.add("prices", date="2024-12-02", security_id="Z", close=1)
    assert pair.run().warnings == {"unknown_security"}
    assert last_day(pair) == "2024-02-09"


def test_a_dividend_is_held_against_a_halted_stocks_adjusted_price(pair):
    pair.stock("C", 1)
    pair.halt("C", "2024-02-05", "2024-02-06")
    pair.action("C", "2024-02-05", "split", ratio=1 / 50)
    pair.action("C", "2024-02-06", "special_dividend", amount=2)
    pair.price("C", "2024-02-07", 1 * 50 - 2)
    assert pair.run().level("2024-02-09") == approx(100)


def test_one_early_row_does_not_make_the_data_cover_a_window(market):
    market.span("2024-01-15", "2024-05-02").stocks(A=100, B=10)
    market.add("prices", date="2023-01-03", security_id="A", close=100, volume=1)
    market.rules("screens: {liquid: {require: adtv_3m >= 5M}}")
    assert market.run().picks("2024-04-30") == {"A", "B"}
    assert "short_history" in market.run(start="2024-01-31", store="early").warnings


def test_a_run_to_an_old_day_keeps_what_stops_the_next(pair):
    pair.run(end="2024-02-02")
    price(1)(pair)
    assert pair.errors() == ["hundredfold_jump"]
    pair.run(end="2024-02-02")
    assert as_json("status", "--store", pair.store)[0]["state"] == "stopped"


@pytest.mark.exhaustive
def test_a_built_in_index_that_nobody_named_is_skipped_if_it_picks_nothing(pair):
    pair.span("2023-07-03", "2024-02-09").write()
    said = command("run", "--data", pair.data, "--store", pair.store).stderr
    assert "ise_cloud is skipped: the review of 2023-12 picks none" in said
    assert pair.errors("ise_cloud") == ["empty_selection"]


@pytest.mark.parametrize(
    ("amount", "quoted", "stated", "fits"),
    [
        ("$0.50", "USD", None, True),
        ("$0.50", "GBX", None, False),
        ("$0.50", "GBX", "USD", True),
        ("USD 0.50", "GBX", None, False),
        ("£0.50", "GBX", None, False),
        ("0.5p", "GBX", None, True),
        ("C$0.50", "USD", None, False),
        ("US$0.50", "USD", None, True),
    ],
)
def test_the_sign_of_an_amount_must_fit_its_currency(market, amount, quoted, stated, fits):
    market.stock("A", 1000, currency=quoted)
    market.fx("GBP", 1.25)
    market.stock("B", 100)
    market.action("B", "2024-02-05", "dividend", amount="1")
    market.action("A", "2024-02-06", "dividend", amount=amount, currency=stated)
    assert market.errors() == ([] if fits else ["currency_mismatch"])


def test_a_fault_that_stops_the_engine_does_not_hide_jumps_before_or_after_it(pair):
    pair.stock("C", 10)
    pair.action("B", "2024-02-02", "split", ratio=2)
    pair.action("A", "2024-02-06", "dividend", amount=100)
    pair.price("C", "2024-02-08", 1000)
    assert pair.errors() == ["amount_exceeds_price", "hundredfold_jump", "split_not_in_price"]


@pytest.mark.parametrize(("rule", "stops"), [("price > 0", False), ("size_rank <= 2", True)])
def test_a_fault_in_an_outsider_stops_an_index_whose_ranks_it_moves(market, rule, stops):
    market.stocks(A=100, B=50)
    market.stock("FUND", 70, security_type="etf")
    market.price("FUND", "2024-02-06", -70)
    columns = "columns: {size_rank: {rank: market_cap}}, " if stops else ""
    screens = f"{{common: {{require: security_type == common}}, large: {{require: {rule}}}}}"
    market.rules(f"{{{columns}screens: {screens}}}")
    assert market.errors() == (["bad_close"] if stops else [])
