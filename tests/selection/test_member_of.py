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


def split_in_two(market, fixing="{from: effective, sessions_before: 2}"):
    """`top` takes the two largest. In February it selects on the 21st, and `rest` on the 26th."""
    days = "reviews: {months: monthly, effective: {day: last session}, %s}\n"
    market.span("2024-01-22", "2024-03-01")
    market.rules(
        days % f"selection: {{from: effective, sessions_before: 6}}, fixing: {fixing}"
        + "picks: {two: {by: market_cap, count: 2}}\nbetween_reviews: {remove_flagged: [bankrupt]}",
        "top",
    )
    market.rules(
        days % "selection: {from: effective, sessions_before: 3}"
        + "columns: {x: {member_of: top, pending: true}}\nscreens: {s: {require: not x}}",
        "rest",
    )
    market.stocks(A=500, B=400, C=300, D=200, E=100)
    return market


def families(rest):
    top = Result(rest.store, "top", set())
    return ["".join(sorted(each.members("2024-03-01"))) for each in (top, rest)]


NOT_FIXED, FIXED = "{from: effective, sessions_before: 2}", "{from: effective, sessions_before: 6}"


@pytest.mark.parametrize("fixing", [NOT_FIXED, pytest.param(FIXED, marks=pytest.mark.exhaustive)])
def test_picks_are_read_as_they_stand_on_the_selection_day(market, fixing):
    split_in_two(market, fixing).decide("B", "2024-02-23", "replace", "D", index="top")
    rest = market.run()
    assert families(rest) == ["AD", "BCE"]
    assert "picks_changed" not in rest.warnings


@pytest.mark.exhaustive
@pytest.mark.parametrize("fixing", [NOT_FIXED, FIXED])
@pytest.mark.parametrize("how", ["decision", "flag"])
def test_a_pick_that_has_dropped_out_is_not_read(market, fixing, how):
    split_in_two(market, fixing)
    if how == "flag":
        market.classify("B", "2024-02-23", bankrupt=True)
    else:
        market.decide("B", "2024-02-23", "remove", index="top")
    assert families(market.run()) == ["A", "BCDE"]


@pytest.mark.exhaustive
@pytest.mark.parametrize("fixing", [NOT_FIXED, FIXED])
def test_a_change_after_the_reading_warns_however_the_indices_are_run(market, fixing):
    split_in_two(market, fixing).decide("B", "2024-02-23", "replace", "D", index="top")
    market.decide("A", "2024-02-27", "replace", "C", index="top")
    for day in ("02-21", "02-23", "02-26", "02-27", "02-28", "02-29", "03-01"):
        daily = market.run(end=f"2024-{day}", store="daily")
    market.run("top", store="top first")
    for rest in (daily, market.run("rest"), market.run("rest", store="top first")):
        assert families(rest) == ["CD", "BCE"]  # C is in both, and A in neither
        told = rest.table("findings").query("code == 'picks_changed'")
        assert sorted(zip(told["security_id"], told["date"], strict=True)) == [
            ("A", FEBRUARY),
            ("C", FEBRUARY),
        ]
        command("verify", "--store", rest.store)
    arguments = "--data", market.data, "--store", daily.store, "--reason", "a test", "--dry-run"
    assert as_json("restate", *arguments) == as_json("restate", *arguments, "--redo-reviews") == []


@pytest.mark.exhaustive
def test_a_restated_change_of_the_picks_is_told_to_the_index_that_read_them(market):
    rest = split_in_two(market, FIXED).run("rest")
    market.decide("B", "2024-02-22", "replace", "D", index="top")
    arguments = "--data", market.write(), "--store", rest.store, "--reason", "a test"
    assert "top and rest, 2024-02-29" in command("restate", *arguments).output
    command("restate", *arguments, "--redo-reviews")
    assert families(Result(rest.store, "rest", set())) == ["AD", "BCE"]


@pytest.mark.exhaustive
def test_a_member_that_is_kept_before_it_is_listed_is_read_as_a_pick(market):
    split_in_two(market).rules(
        """
        reviews:
          regular: {months: [1], effective: {day: last session}}
          extra:
            months: [2]
            effective: {day: last session}
            selection: {from: effective, sessions_before: 6}
            members: add
        screens: {large: {require: price > 350}}
        actions: {spin_off: add_child, child_sessions: 30}
        """,
        "top",
    )
    market.stock("K", 100, listing_date="2024-02-23")
    market.action("B", "2024-02-20", "spin_off", ratio=1, amount=100, other="K")
    market.price("B", "2024-02-20", 300)
    assert families(market.run("rest")) == ["ABK", "CDE"]


@pytest.mark.exhaustive
def test_a_change_that_both_committees_make_does_not_warn(market):
    split_in_two(market).decide("A", "2024-02-27", "replace", "C", index="top")
    market.decide("C", "2024-02-27", "replace", "A", index="rest")
    rest = market.run()
    assert families(rest) == ["BC", "ADE"]
    assert "picks_changed" not in rest.warnings


@pytest.mark.exhaustive
def test_the_picks_of_an_index_that_has_ended_are_not_known(market):
    split_in_two(market).rulebooks["top"] += "end_date: 2024-02-15\n"
    assert market.errors() == ["members_unknown"]
