"""Doubts that do not stop an index are told as its own, with their impact."""

import numpy as np
import pytest
from pytest import approx

import index_pipeline
from tests.support.commands import as_json, command
from tests.support.tiny_market import sessions

DAY = "2024-02-06"


@pytest.fixture
def pair(market):
    market.stocks(A=100, B=50)
    return market


def found(market):
    return list(index_pipeline.check(market.write(), market.index).itertuples())


def codes(market):
    return [row.code for row in found(market)]


@pytest.mark.parametrize(
    ("first", "second", "code"),
    [
        (("dividend", {"amount": 1.8}), ("dividend", {"amount": 1.95}), "repeated_dividend"),
        (("dividend", {"amount": 2}), ("special_dividend", {"amount": 2.1}), "repeated_dividend"),
        (("dividend", {"amount": 0.5}), ("special_dividend", {"amount": 2}), None),
        (("split", {"ratio": 1.05}), ("bonus", {"ratio": 0.05}), "repeated_action"),
        (("split", {"ratio": 1.05}), ("split", {"ratio": 1.01}), None),
    ],
)
def test_an_action_entered_twice(pair, first, second, code):
    pair.action("A", "2024-02-05", first[0], **first[1])
    pair.action("A", DAY, second[0], **second[1])
    # The price follows neither action, which is told too.
    told = [(row.code, row.index_id) for row in found(pair) if row.code != "unusual_move"]
    assert told == ([(code, "plain")] if code else [])


@pytest.mark.parametrize("same_file", [True, False])
def test_two_children_on_the_same_terms_look_like_a_correction_only_across_files(pair, same_file):
    for child in "XY":
        pair.stock(child, 4, listing_date=DAY)
    pair.price("A", DAY, 92)
    pair.action("A", DAY, "spin_off", ratio=1, amount=4, other="X")
    if same_file:
        pair.action("A", DAY, "spin_off", ratio=1, amount=4, other="Y")
    else:
        (pair.data / "corporate_actions").mkdir(parents=True)
        (pair.data / "corporate_actions" / "later.csv").write_text(
            f"ex_date,security_id,type,ratio,amount,other_security_id\n{DAY},A,spin_off,1,4,Y\n"
        )
    assert codes(pair) == ([] if same_file else ["repeated_action"])


@pytest.mark.parametrize(
    ("currency", "earlier", "amount", "close", "warns"),
    [
        ("GBX", None, 0.55, 2445, True),
        ("GBX", None, 55, 2445, False),
        ("USD", None, 0.55, 2445, True),  # the price fell by a hundred times the amount
        ("USD", None, 0.55, 2500, False),  # a token dividend
        ("USD", 0.55, 0.55, 2445, False),  # its usual one, on a bad day
        ("USD", 50, 0.55, 2500, True),
        ("USD", 0.6, 60, 2500, True),
    ],
)
def test_a_dividend_a_hundred_times_off(market, currency, earlier, amount, close, warns):
    market.stock("A", 2500, currency=currency)
    market.fx("GBP", 1.25)
    if earlier:
        market.action("A", "2023-11-06", "dividend", amount=earlier)
    market.action("A", DAY, "dividend", amount=amount)
    market.price("A", DAY, close)
    assert codes(market) == (["dividend_unit"] if warns else [])


@pytest.mark.parametrize(("child", "warns"), [(22, True), (88, False), (0.05, False)])
def test_a_child_must_be_worth_the_fall(pair, child, warns):
    """All have 10M shares, so a child at 88 is four times what the parent lost."""
    pair.price("A", DAY, 78)
    pair.stock("NEW", child, listing_date=DAY)
    for number in range(3):
        pair.stock(f"IPO{number}", 500, listing_date=DAY)
    rows = found(pair)
    assert [row.code for row in rows] == ["unrecorded_spin_off" if warns else "unusual_move"]
    if warns:
        assert "NEW" in rows[0].message
        assert rows[0].impact_bp == approx(0.5 * 2200)


@pytest.mark.parametrize(
    ("kind", "columns", "warned"),
    [
        ("common", {}, ["X1", "X2"]),
        ("adr", {}, ["X1", "X2"]),
        ("adr", {"shares_per_receipt": 5}, []),
    ],
)
def test_siblings_with_the_whole_companys_share_count(market, kind, columns, warned):
    market.stock("X1", 100, issuer_id="X", security_type=kind, shares=None)
    market.report("X1", "2000-01-03", 5e9, **columns)
    market.stock("X2", 20, issuer_id="X", shares=5e9)
    market.stock("Y1", 20, issuer_id="Y", shares=5e9)
    market.stock("Y2", 20, issuer_id="Y", shares=1e9)
    market.rules("weighting: {by: market_cap}")
    rows = found(market)
    assert [(row.code, row.security_id) for row in rows] == [
        ("shared_share_count", s) for s in warned
    ]
    if warned:
        assert ("shares_per_receipt" in rows[0].remedy) == (kind == "adr")


@pytest.mark.parametrize(("close", "named"), [(101, True), (40, False)])
def test_a_change_of_ticker_is_named(pair, close, named):
    pair.stock("C")
    pair.halt("A", "2024-02-05")
    pair.stock("NEW", close, listing_date="2024-02-05")
    [row] = found(pair)
    assert row.code == "prices_stop"
    assert ("NEW begins just then" in row.message) == named
    assert row.impact_bp == approx(1 / 3 * 0.1 * 1e4)


@pytest.mark.parametrize(("volume", "severity"), [(1.2e6, "error"), (9e6, "warning")])
def test_a_fall_far_beyond_a_members_usual_day(market, volume, severity):
    market.span("2024-01-02", "2024-02-09").stocks(A=100, B=50)
    rng = np.random.default_rng(0)
    for day in sessions("XNYS", "2024-01-02", "2024-02-05"):
        market.price("A", day, rng.uniform(99, 101), volume=rng.integers(9e5, 11e5))
    market.price("A", DAY, 80, volume=volume)
    assert [(row.code, row.severity) for row in found(market)] == [("unusual_move", severity)]


def test_short_notice_is_told_in_daily_runs_for_members_only(pair):
    pair.stock("FUND", 20, security_type="etf")
    pair.rules(
        "screens: {equity: {require: security_type in equity}}\nchecks: {notice_sessions: 2}"
    )
    pair.action("A", "2024-02-02", "dividend", amount=0.2)
    assert not pair.span("2024-01-29", "2024-02-01").run().warnings
    for name, day in (("B", "2024-02-05"), ("FUND", "2024-02-05"), ("A", DAY)):
        pair.action(name, day, "special_dividend", amount=1)
    pair.span("2024-01-29", "2024-02-02").run()  # a Friday: one session before, and two
    pair.decide("A", "2024-02-05", "remove")
    pair.span("2024-01-29", "2024-02-05").run()
    pair.span("2024-01-29", DAY).run()
    assert {row["name"] for row in as_json("findings", "--store", pair.store)} == {
        "short_notice:B:2024-02-05:special_dividend",
        "short_notice:A:2024-02-05:remove",
    }


def official(market, **levels):
    for day, level in levels.items():
        market.add("series", date=f"2024-02-0{day[1:]}", name="plain.price", value=level)


@pytest.mark.parametrize("comes", ["in the first run", "with its day", "after its day"])
def test_a_day_that_differs_from_the_official_level_names_its_suspect(pair, comes):
    pair.stocks(C=10, D=10)
    pair.price("A", DAY, 96)  # the official index has not fallen
    official(pair, d2=1000, d5=1000.1)  # 1 bp
    if comes != "in the first run":
        assert not pair.run(end="2024-02-05" if comes == "with its day" else DAY).warnings
    official(pair, d6=1000.1)
    assert "official_gap" in pair.run(end=DAY).warnings
    [row] = [r for r in as_json("findings", "--store", pair.store) if r["code"] == "official_gap"]
    assert (row["index_id"], row["date"]) == ("plain", DAY)
    assert row["impact_bp"] == approx(0.25 * 400)
    assert "A moved -4.0%, which would explain 100%" in row["message"]
    assert "official_gap" not in pair.run().warnings

    pair.tables["series"][-1]["value"] = 990.1  # the provider corrects it
    pair.run()
    assert "official_gap" not in command("findings", "--store", pair.store).stdout


def test_unknown_names_in_constituents_and_series(pair):
    pair.add("constituents", date=DAY, index_id="plian", security_id="Z", weight=1)
    pair.add("series", date=DAY, name="plian.price", value=100)
    pair.add("series", date=DAY, name="sofr", value=0.05)
    assert sorted((row.code, row.file) for row in found(pair)) == [
        ("unknown_index", "constituents.csv"),
        ("unknown_index", "series.csv"),
        ("unknown_security", "constituents.csv"),
    ]


def test_a_lost_split_is_told_though_the_member_has_no_history(pair):
    pair.price("A", DAY, 100 * 4 / 5)
    [row] = found(pair)
    assert (row.code, row.impact_bp) == ("unusual_move", approx(0.5 * 2000))


@pytest.mark.parametrize(("lost", "stops"), [("#REF!", True), ("#N/A", True), ("n/a", False)])
def test_an_action_whose_id_is_lost_is_told_to_the_index(market, lost, stops):
    market.stocks(A=100, B=50)
    market.action(lost, "2024-02-05", "dividend", amount=1)
    if stops:
        assert market.errors()
    else:
        assert list(market.run().table("findings")["code"]) == ["unknown_security"]
