"""Which doubts stop an index, whose they are, and what they are worth."""

import numpy as np
import pytest
from pytest import approx

import index_pipeline
from tests.support.commands import as_json, command
from tests.support.tiny_market import Result, sessions

DAY = "2024-02-07"


def found(market):
    return index_pipeline.check(market.write(), list(market.rulebooks))


def last_day(market):
    return Result(market.store, "plain", set()).levels["date"].max()


@pytest.fixture
def four(market):
    market.stocks(A=100, B=100, C=100, D=100)
    market.stock("FUND", 20, security_type="etf")
    market.rules(EQUITY)
    return market


EQUITY = "screens: {equity: {require: security_type in equity}}\n"


def trade(market, name, close, volume):
    """Usual days of about a million shares, and then DAY."""
    for number, day in enumerate(sessions("XNYS", market.first, "2024-02-06")):
        market.price(name, day, volume=1e6 + number)
    market.price(name, DAY, close, volume=volume)


def test_a_lost_split_belongs_to_each_index_with_its_own_impact(four):
    four.rules("screens: {two: {require: 'issuer_id in [A, B]'}}", index="two")
    four.price("A", DAY, 10)
    four.price("FUND", DAY, 10)
    rows = found(four)
    assert list(zip(rows.index_id.fillna(""), rows.security_id, rows.severity, strict=True)) == [
        ("two", "A", "error"),
        ("plain", "A", "error"),
        ("", "FUND", "warning"),
    ]
    assert list(rows.impact_bp[:2]) == approx([0.5 * 9000, 0.25 * 9000])


@pytest.mark.parametrize(
    ("close", "volume", "stops"),
    [
        (50, 2e6, True),  # the same value traded, in twice the shares
        (50, 20e6, False),  # a crash, on ten times the value
        (66, 1.6e6, True),
        (66, 10e6, False),
        (30, 3e6, True),  # near no ratio, but too large to be real and quiet
        (1000, 1.1e6, True),  # a decimal point makes the traded value tenfold by itself
        (1000, 0.1e6, True),
        (400, 50e6, False),
    ],
)
def test_trading_tells_a_crash_from_a_split(four, close, volume, stops):
    trade(four, "A", close, volume)
    expected = ("error", "unrecorded_split") if stops else ("warning", "large_move")
    rows = found(four)
    assert list(zip(rows.severity, rows.code, strict=True)) == [expected]


@pytest.mark.exhaustive
def test_a_rulebook_chooses_what_stops_it(four):
    four.price("A", DAY, 10)
    four.price("B", DAY, 145)
    four.rules(EQUITY + "checks: {warn_only: [unrecorded_split]}")
    assert four.run().warnings == {"unrecorded_split", "large_move"}
    for number, stop in enumerate(["stop_on: [large_move]", "stop_above_bp: 1000"]):
        four.rules(EQUITY + f"checks: {{warn_only: [unrecorded_split], {stop}}}")
        assert four.errors(store=f"strict{number}") == ["large_move"]
    command("accept", "large_move:*", "--store", four.folder / "strict1", "--reason", "a bid")
    assert four.run(store="strict1").level(DAY) == approx((10 + 145 + 200) / 4)


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("stop_on: [large_mvoe]", "Did you mean 'large_move'"),
        ("warn_only: [no_price]", "not one of"),
        ("stop_on: [rate_jump], warn_only: [rate_jump]", "in both"),
    ],
)
def test_a_wrong_code_in_a_rulebook_is_refused(four, setting, said):
    four.rules(f"checks: {{{setting}}}")
    with pytest.raises(index_pipeline.RulebookError, match=said):
        four.run()


def test_a_rulebook_can_stop_on_an_unknown_security(four):
    four.action("AA", DAY, "split", ratio=1.1)
    four.rules("checks: {stop_on: [unknown_security]}")
    assert four.errors() == ["unknown_security"]


def test_a_level_beyond_its_limit_is_held_until_it_is_accepted(four):
    four.rules(EQUITY + "checks: {level_move_limit: 4%}")
    four.price("A", DAY, 120)
    assert four.errors() == ["level_move"]
    assert last_day(four) == "2024-02-06"
    assert four.errors() == ["level_move"]  # also as the first day of a run
    [row] = as_json("findings", "--store", four.store)
    assert row["impact_bp"] == approx(500)
    command("accept", row["name"], "--store", four.store, "--reason", "real")
    assert four.run().level("2024-02-09") == approx(105)


def test_checks_follow_the_rules_in_force_on_the_day(four):
    four.classify("A", "2024-02-02", bankrupt=1)
    four.halt("B", "2024-02-02", "2024-02-06")
    later = "{member_flags: [], stale_price_sessions: 9, stop_on: [stale_price]}"
    four.rules(f"amendments: [{{from: 2030-01-01, checks: {later}}}]")
    assert four.run().warnings == {"member_bankrupt", "stale_price"}


@pytest.mark.parametrize("stale", [range(12), range(6)], ids=["the market", "one exchange"])
def test_repeated_closes_hold_back_their_day(market, stale):
    rng = np.random.default_rng(1)
    for number in range(12):
        market.stock(f"S{number}", exchange="XLON" if number < 6 else "XNYS")
        for day in sessions("XNYS", market.first, market.last):
            if day not in (DAY, "2024-02-08") or number not in stale:
                market.price(f"S{number}", day, round(rng.uniform(99, 101), 4))
    market.run(end="2024-02-05")
    assert market.errors() == ["repeated_closes"]
    assert last_day(market) == "2024-02-06"
    names = {row["name"] for row in as_json("findings", "--store", market.store)}
    assert names == {f"repeated_closes:plain:{DAY}", "repeated_closes:plain:2024-02-08"}


def test_an_inverted_rate_near_one_stops_an_index_by_the_weight_in_it(four):
    four.stock("E", currency="EUR")
    four.fx("EUR", 1.1)
    four.fx("EUR", 1 / 1.1, DAY)
    [row] = found(four).itertuples()
    assert (row.code, row.severity) == ("rate_jump", "error")
    assert row.impact_bp == approx(0.2 * (1 - 1 / 1.21) * 1e4)


def test_people_read_members_by_impact_and_a_count_of_the_rest(four):
    four.price("A", "2024-02-02", 145)
    four.price("B", DAY, 170)
    for number in range(12):
        four.stock(f"F{number}", security_type="etf")
        four.price(f"F{number}", DAY, 50)
    store = ["--store", four.store]
    texts = [
        command("run", "--data", four.write(), *store).stderr,
        command("check", "--data", four.data).stdout,
        command("status", *store).stdout,
        command("findings", *store).stdout,
    ]
    for text in texts:
        assert text.index("to 170") < text.index("to 145")
        assert "12 unrecorded_split" in text
        assert "F11" not in text
    assert "F11" in command("findings", "--all", *store).stdout
    assert len(as_json("findings", *store)) == 14

    said = command("accept", "--non-members", *store, "--reason", "not ours").stdout
    assert said == "Accepted 12 findings: 12 unrecorded_split.\n"
    assert [row["security_id"] for row in as_json("findings", *store)] == ["B", "A"]


def test_accepting_non_members_spares_a_day_that_no_index_has_reached(four):
    four.price("FUND", "2024-02-02", 10)
    four.price("A", DAY, 10)
    four.run(end="2024-02-06")
    command("accept", "--non-members", "--store", four.store, "--reason", "not ours")
    assert four.errors() == ["unrecorded_split"]


def test_a_stopped_index_still_lists_its_warnings(four):
    four.price("A", DAY, 10)
    four.price("B", DAY, 145)
    assert set(found(four).index_id) == {"plain"}


def test_a_doubt_that_comes_after_its_day_is_published_belongs_to_the_index(four):
    four.action("A", "2024-02-02", "dividend", amount=2)
    four.run()
    four.action("A", "2024-02-05", "dividend", amount=2)
    assert (
        "repeated_dividend" in command("run", "--data", four.write(), "--store", four.store).stderr
    )
    rows = as_json("findings", "--store", four.store, "--index", "plain")
    [row] = [row for row in rows if row["code"] == "repeated_dividend"]
    assert row["impact_bp"] == approx(0.25 * 200, rel=0.02)


def test_a_price_file_without_volumes_is_no_evidence(four):
    trade(four, "A", 100, 1e6)
    (four.write() / "prices").mkdir()
    (four.data / "prices" / "next_year.csv").write_text(
        "date,security_id,close\n"
        + "".join(f"2025-01-0{d},FUND,{c}\n" for d, c in ((2, 20), (3, 2)))
    )
    rows = index_pipeline.check(four.data, "plain")
    assert "FUND" in set(rows.query("code == 'unrecorded_split'").security_id)
