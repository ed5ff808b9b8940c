"""Reading another index's members and picks."""

import pytest

import index_pipeline
from tests.support.commands import as_json, command
from tests.support.tiny_market import Result

JANUARY, FEBRUARY = "2024-01-31", "2024-02-29"
DAYS = """
    reviews:
      months: monthly
      effective: {day: last session}
      selection: {from: effective, sessions_before: 2}
"""
# A company that is in either index, and within 2.5% of the breakpoint, stays where it is.
LARGE = """
    columns:
      place: {rank: market_cap}
      covered: {cumulative: market_cap}
      breakpoint: {value: covered, by: market_cap, at_rank: 5}
      gap: {sum: {covered: 1, breakpoint: -1}}
      in_small: {member_of: small}
      in_band: {if: [gap >= -2.5%, gap <= 2.5%], then: 1, else: 0}
    picks:
      stays: {where: [incumbent, in_band == 1]}
      by_rank: {where: [place <= 5, {any: [not in_small, in_band == 0]}]}
"""
SMALL = """
    columns: {in_large: {member_of: large, pending: true}}
    screens: {rest: {require: not in_large}}
"""
SIZES = [50, 20, 10, 2.4, 2.3, 2.2, 2.1, 2, 2, 2, 2, 2, 1]


def banded(market, fourth_is_new=False):
    """In January the fourth company is the smallest, or is not listed."""
    market.span("2024-01-25", "2024-03-01")
    market.rules(DAYS + LARGE, "large")
    market.rules(DAYS + SMALL, "small")
    for rank, size in enumerate(SIZES, 1):
        listed = {"listing_date": "2024-02-12"} if rank == 4 and fourth_is_new else {}
        market.stock(f"S{rank:02}", shares=(0.9 if rank == 4 else size) * 1e6, **listed)
    market.report("S04", "2024-02-12", 2.4e6)
    return market


def both(market, **options):
    small = market.run("small", **options)
    return Result(small.store, "large", set()), small


@pytest.mark.parametrize(("is_new", "its_index"), [(False, "small"), (True, "large")])
def test_a_member_within_the_band_stays_where_it_is(market, is_new, its_index):
    large, small = both(banded(market, is_new))
    seen = large.table("screens").query("review == '2024-02' and security_id == 'S04'")
    values = {
        rule.split()[0]: value for rule, value in zip(seen["rule"], seen["value"], strict=True)
    }
    assert (values["covered"], values["breakpoint"]) == pytest.approx((0.824, 0.847))
    assert [each.index for each in (large, small) if "S04" in each.picks(FEBRUARY)] == [its_index]
    assert "S06" in large.picks(FEBRUARY)  # sixth now, and 2.2% beyond the breakpoint
    assert len(large.picks(FEBRUARY) ^ small.picks(FEBRUARY)) == len(SIZES)


@pytest.mark.exhaustive
def test_indices_that_read_each_other_are_the_same_however_they_are_run(market):
    large, small = both(banded(market))
    for day in (JANUARY, "2024-02-26", "2024-02-27", "2024-02-28", "2024-03-01"):
        daily = both(market, end=day, store="daily")
    assert [each.reviews.to_dict() for each in daily] == [
        large.reviews.to_dict(),
        small.reviews.to_dict(),
    ]
    assert market.run("large", store="alone").reviews.to_dict() == large.reviews.to_dict()
    for store in (market.store, daily[0].store):
        command("verify", "--store", store)
        arguments = "--data", market.data, "--store", store, "--reason", "a test", "--dry-run"
        assert as_json("restate", *arguments, "--redo-reviews") == []
    assert "0 failed" in command("prove", "--store", daily[0].store, "--index", "large").output
    tried = index_pipeline.backtest("small", market.data)
    assert list(tried.levels.query("variant == 'price'")["level"]) == list(small.series().values())


def reading_plain(market):
    market.span("2024-01-25", "2024-03-01").rules(DAYS + "    screens: {s: {require: price > 95}}")
    market.rules(
        DAYS + "    columns: {x: {member_of: plain}}\n    screens: {s: {require: x}}", "child"
    )
    market.stocks(A=100, B=100, C=90)
    market.price("B", "2024-02-12", 90)
    return market


def test_an_index_begins_once_the_one_that_it_reads_has(market):
    result = reading_plain(market).run()
    assert [days[-1] for days in result.dates] == [FEBRUARY]
    assert result.picks() == {"A", "B"}  # the members of the selection day, not the new picks


def test_a_start_before_the_other_index_has_begun_stops(market):
    reading_plain(market).run("plain")
    assert market.errors("child", start=JANUARY) == ["members_unknown"]


@pytest.mark.exhaustive
def test_a_selection_waits_for_an_index_that_is_stopped(market):
    reading_plain(market).span("2024-01-25", "2024-04-01").run(end="2024-03-01")
    market.decide("A", "2024-03-05", "remove", index="plain")  # its last member
    assert market.errors() == ["no_members", "parent_stopped"]
    assert list(Result(market.store, "child", set()).series())[-1] == "2024-03-26"


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "column", ["{member_of: plian}", "{member_of: plain, pending: true}"], ids=["unknown", "days"]
)
def test_members_that_cannot_be_known_stop_the_index(market, column):
    reading_plain(market).rules(
        f"""
        reviews: {{dates: [2024-02-15]}}
        columns: {{x: {column}}}
        screens: {{s: {{require: not x}}}}
        """,
        "child",
    )
    assert market.errors() == ["members_unknown"]


def test_two_indices_cannot_each_wait_for_the_others_picks(market):
    banded(market).rules(DAYS + SMALL.replace("of: large", "of: small"), "large")
    assert "bad_rulebook" in market.errors("small")


@pytest.mark.exhaustive
def test_a_preview_takes_the_picks_that_the_other_index_would_make_now(market):
    both(banded(market, fourth_is_new=True), end="2024-02-14")
    arguments = "--data", market.data, "--store", market.store, "--index", "small"
    rows = as_json("simulate", *arguments, "--next-review")
    assert {row["security_id"] for row in rows} == {f"S{rank:02}" for rank in range(7, 14)}
