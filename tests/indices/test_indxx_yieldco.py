"""indxx_yieldco: four tiers, the ladder, the partnership limit, skipped reviews and top-ups."""

from pathlib import Path

import pytest

from tests.support.commands import command
from tests.support.tiny_market import Market, Result, exactly

INDEX, SELECTION, MARCH = "indxx_yieldco", "2024-02-09", "2024-03-15"
LADDER = [0.11, 0.10, 0.09, 0.08, 0.07]
PARENT = {"yieldco_parent": 1}


@pytest.fixture
def market(market: Market) -> Market:
    return market.span("2023-11-10", MARCH)


def yieldcos(market: Market, count: int, partnerships: tuple[int, ...] = ()) -> list[str]:
    """Y01 to Y05 have 9B down to 5B; the others have 1B each."""
    names = [f"Y{rank:02}" for rank in range(1, count + 1)]
    for rank, name in enumerate(names, 1):
        shares = 10e6 * (10 - rank if rank <= 5 else 1)
        market.stock(name, shares=shares, yieldco=1, partnership=int(rank in partnerships))
    return names


def test_screens_and_company_size(market: Market) -> None:
    cases: dict[str, dict] = {
        "IN_BENEFIT": {"country_incorporation": "BM", "country_listing": "GB"},
        "IN_INDIA": {"country_incorporation": "IN", "country_listing": "AR"},
        "BENEFIT": {"country_incorporation": "BM", "country_listing": "AR"},
        "FRONTIER": {"country_incorporation": "AR"},
        "PRICE": {"close": 10_000},
        "IN_SIZE": {"shares": 1e6, "volume": 1000},
        "SIZE": {"shares": 1e6 - 1},
        "TRADED": {"volume": 999},
        "IN_BY_COMMITTEE": {"shares": 1e5, "country": "AR"},
        "IN_CLASS": {"issuer_id": "A", "shares": 0.6e6},
        "CLASS": {"issuer_id": "A", "shares": 0.5e6, "volume": 1e5, "security_type": "ordinary"},
        "GONE_CLASS": {"issuer_id": "A"},
        "UNCOUNTED_CLASS": {"issuer_id": "A", "shares": None},
        "PREFERRED_CLASS": {"issuer_id": "A", "shares": 4e6, "security_type": "preferred"},
    }
    for name, columns in cases.items():
        market.stock(name, yieldco=1, **columns)
    market.action("GONE_CLASS", "2024-01-02", "delisting")
    market.stock("NO_YIELDCO")
    for name in ("IN_BY_COMMITTEE", "NO_YIELDCO"):  # being a yieldco is a class, not a threshold
        market.decide(name, SELECTION, "include")
    result = market.run(INDEX)

    assert result.picks() == {name for name in cases if name.startswith("IN_")}
    assert result.measured("company_market_cap", SELECTION)["IN_CLASS"] == 60e6 + 50e6


@pytest.mark.exhaustive
def test_the_tiers_fill_to_20_and_the_rest_tops_up_in_order(market: Market) -> None:
    market.span("2023-11-10", "2024-04-01")
    large = yieldcos(market, 19)
    market.stock("SMALL1", yieldco=1, shares=20e6, volume=9999)  # large, but little traded
    market.stock("SMALL2", yieldco=1, shares=4e6)
    market.stock("SMALL3", yieldco=1, shares=1e6)
    market.stock("PARENT3", **PARENT, yieldco_expected_date="2024-09-02", shares=90e6)
    market.stock("PARENT2", **PARENT, yieldco_prospectus_date="2024-08-01")
    dates = {"yieldco_expected_date": "2024-07-01", "yieldco_prospectus_date": "2024-12-02"}
    market.stock("PARENT1", **PARENT, **dates, proposed_yieldco_id="UNBORN")
    market.stock("UNBORN", yieldco=1, listing_date="2024-02-12")
    market.stock("PARENT_OF_LISTED", **PARENT, **dates, proposed_yieldco_id="Y01")
    market.stock("SMALL_PARENT", **PARENT, **dates, shares=4e6)
    preferred = {"security_type": "preferred", "yieldco": 1}
    market.stock("PREFERRED2", **preferred, issuer_id="Y01", shares=5e6)
    market.stock("PREFERRED1", **preferred, issuer_id="SMALL1", shares=200e6)
    market.stock("SMALL_PREFERRED", **preferred, issuer_id="Y02", shares=4e6)
    market.stock("PREFERRED_OF_RESERVE", **preferred, issuer_id="SMALL2")
    days = [f"2024-03-{day}" for day in (19, 20, 21, 22, 25, 26, 27, 28)]
    for name, day in zip(reversed(large), days, strict=False):
        market.action(name, day, "delisting")
    result = market.run(INDEX)

    assert result.picks(MARCH) == {*large, "SMALL1"}
    eves = ["2024-03-18", *days]
    order = ["SMALL2", "SMALL3", "PARENT1", "PARENT2", "PARENT3", "PREFERRED1", "PREFERRED2"]
    added = [
        result.members(day) - result.members(eve) for eve, day in zip(eves, days, strict=False)
    ]
    assert added == [*({name} for name in order), set()]
    assert result.dates[1:] == [("top_up", SELECTION, eve, eve) for eve in eves[:7]]
    last = result.weights(eves[6])
    assert [last[name] for name in (*large[:5], "PARENT3", "PREFERRED1")] == exactly(
        [*LADDER, 0.0475, 0.0475]  # larger than any yieldco, but not on the ladder
    )
    assert result.level("2024-04-01") == exactly(1000)


def test_a_top_up_weights_afresh_at_the_previous_close(market: Market) -> None:
    market.span("2023-11-10", "2024-03-25")
    names = yieldcos(market, 20)
    for name, shares in (("GONE", 4e6), ("REMOVED", 3e6), ("NEXT", 2e6), ("LAST", 1e6)):
        market.stock(name, yieldco=1, shares=shares)
    market.action("Y20", "2024-03-20", "acquisition", amount=100)  # a member through the 20th
    market.action("GONE", "2024-03-21", "delisting")
    market.decide("REMOVED", "2024-03-21", "remove")
    market.report("Y06", "2024-03-20", 100e6)
    market.report("Y07", "2024-03-21", 200e6)  # not known at the previous close
    market.classify("Y06", "2024-03-01", partnership=1, yieldco=0)  # after the selection
    market.price("NEXT", "2024-03-21", 110)
    market.run(INDEX, end="2024-03-20")  # the vacancy is handed from one run to the next
    result = market.run(INDEX)

    unit = (0.55 - 0.0475) / (13 + 0.2)
    assert result.dates[1:] == [("top_up", SELECTION, "2024-03-20", "2024-03-20")]
    assert result.weights("2024-03-20") == exactly(
        dict(zip(["Y06", *names[:4]], LADDER, strict=True))
        | dict.fromkeys(names[6:19], unit)
        | {"Y05": 0.0475, "NEXT": 0.2 * unit}
    )
    assert result.level("2024-03-21") == exactly(1000 * (1 + 0.2 * unit * 0.1))


def test_partnerships_are_scaled_to_25_percent_ladder_and_all(market: Market) -> None:
    names = yieldcos(market, 25, partnerships=(1, 2, 6, 7))
    scale = 0.25 / (0.11 + 0.10 + 2 * 0.55 / 20)
    assert market.run(INDEX).weights() == exactly(
        {"Y01": 0.11 * scale, "Y02": 0.10 * scale, "Y03": 0.09, "Y04": 0.08, "Y05": 0.07}
        | dict.fromkeys(names[5:7], 0.55 / 20 * scale)
        | dict.fromkeys(names[7:], (1 - 0.25 - 0.24) / 18)
    )


def test_overflow_goes_to_yieldcos_that_are_not_partnerships(market: Market) -> None:
    yieldcos(market, 7, partnerships=(2, 7))
    market.stock("PARENT", **PARENT)
    market.stock("PREFERRED", security_type="preferred", issuer_id="Y01", yieldco=1)
    result = market.run(INDEX)

    held = {"Y02": 0.10, "Y07": 0.0475, "PARENT": 0.0475, "PREFERRED": 0.0475}
    takers = {"Y01": 0.11, "Y03": 0.09, "Y04": 0.08, "Y05": 0.07, "Y06": 0.0475}
    scale = (1 - sum(held.values())) / sum(takers.values())
    assert result.weights() == exactly(held | {name: w * scale for name, w in takers.items()})
    assert "caps_overflowed" in result.warnings


def test_overflow_with_nobody_to_take_it_stops_the_run(market: Market) -> None:
    yieldcos(market, 3, partnerships=(1, 2, 3))
    assert market.errors(INDEX) == ["weights_infeasible"]


def test_june_and_december_are_skipped_while_20_large_yieldcos_were_found(market: Market) -> None:
    market.span("2023-08-10", "2024-12-20")
    yieldcos(market, 20)
    market.report("Y20", "2024-06-03", 4e6)  # in tier 2 from after June's selection on
    effective = [dates[3] for dates in market.run(INDEX).dates]
    assert effective == ["2023-12-15", MARCH, "2024-09-20", "2024-12-20"]  # the first is held


@pytest.mark.parametrize(
    ("columns", "is_held"),
    [({"shares": 5e6}, True), ({"volume": 10_000}, True), ({"shares": 5e6 + 1}, False)],
)
def test_a_yieldco_exactly_at_a_threshold_does_not_count_for_a_skip(market, columns, is_held):
    market.span("2023-11-10", "2024-06-21")
    yieldcos(market, 19)
    market.stock("EDGE", yieldco=1, **columns)  # at a price of 100: 500M, or 1M a day
    result = market.run(INDEX)
    assert "EDGE" in result.picks(MARCH)
    assert [dates[3] for dates in result.dates] == [MARCH, "2024-06-21"][: 1 + is_held]


def with_a_reserve(folder: Path, *exits: tuple[str, str, float | None]) -> Market:
    market = Market(folder, "2023-11-10", "2024-03-27")
    yieldcos(market, 20)
    market.stock("NEXT", yieldco=1, shares=2e6)
    market.stock("LAST", yieldco=1, shares=1e6)
    for name, day, amount in exits:
        market.action(name, f"2024-03-{day}", "acquisition", amount=amount)
    return market


@pytest.mark.parametrize(
    ("exits", "top_ups", "level"),
    [
        ([("Y01", "22", None)], ["21"], 1000),
        ([("Y01", "22", 130)], ["22"], 1000 * (1 + 0.11 * 0.3)),
        ([("Y01", "20", None)], ["19"], 1000),
        ([("Y01", "22", None), ("Y10", "19", None)], ["18", "21"], 1000),
        ([("Y01", "28", None)], [], 1000),
    ],
    ids=["the same", "a price", "earlier", "another", "not yet"],
)
@pytest.mark.exhaustive
def test_a_restatement_makes_top_ups_follow_the_corrected_exits(tmp_path, exits, top_ups, level):
    with_a_reserve(tmp_path, ("Y01", "22", None)).run(INDEX)
    market = with_a_reserve(tmp_path, *exits)
    market.price("Y20", "2024-03-14", 101)  # so that there is something to restate in any case
    market.price("Y20", MARCH, 100)
    said = command("restate", "--data", market.write(), "--store", market.store, "--reason", "exit")
    assert "review_affected" not in said.stderr
    result = Result(market.store, INDEX, set())

    assert [dates[-1] for dates in result.dates[1:]] == [f"2024-03-{day}" for day in top_ups]
    assert len(result.reviews) == 20 * (1 + len(top_ups))
    assert (len(result.members("2024-03-27")), result.level("2024-03-27")) == (20, exactly(level))
    command("verify", "--store", market.store)


@pytest.mark.exhaustive
def test_a_member_whose_exit_was_loaded_late_leaves_at_the_next_top_up(tmp_path):
    with_a_reserve(tmp_path).run(INDEX, end="2024-03-20")
    result = with_a_reserve(tmp_path, ("Y10", "19", None), ("Y11", "22", None)).run(INDEX)
    assert result.members("2024-03-27") ^ result.members(MARCH) == {"Y10", "Y11", "NEXT", "LAST"}


def test_a_members_yieldco_takes_its_place_whatever_its_size(market: Market) -> None:
    market.span("2023-11-10", "2024-06-21")
    large = yieldcos(market, 19)
    for name, expected in (("MEMBER", "2024-04-01"), ("OUTSIDER", "2024-04-02")):
        child = f"CHILD_OF_{name}"
        market.stock(name, **PARENT, proposed_yieldco_id=child, yieldco_expected_date=expected)
        market.stock(child, yieldco=1, shares=1e5, volume=10, listing_date=expected)  # 10M
    market.stock("SMALL", yieldco=1, shares=4e6, listing_date="2024-04-01")  # 400M: tier 2
    result = market.run(INDEX)

    assert result.picks(MARCH) == {*large, "MEMBER"}
    assert result.picks("2024-06-21") == {*large, "CHILD_OF_MEMBER"}


def test_june_is_held_if_its_own_selection_finds_fewer_than_20(market: Market) -> None:
    market.span("2023-11-10", "2024-06-21")
    large = yieldcos(market, 20)
    market.stock("SMALL", yieldco=1, shares=2e6)
    market.stock("NEW", yieldco=1, shares=4e6, listing_date="2024-03-01")
    market.action("Y20", "2024-04-10", "acquisition")
    result = market.run(INDEX)

    assert result.members("2024-06-21") == {*large[:19], "SMALL"}  # by the top-up
    assert result.picks("2024-06-21") == {*large[:19], "NEW"}


def test_a_successor_does_not_count_towards_skipping_a_review(market: Market) -> None:
    market.span("2023-08-10", "2024-06-21")
    large = yieldcos(market, 19)
    market.stock("PARENT", **PARENT, proposed_yieldco_id="CHILD")
    market.stock("CHILD", yieldco=1, shares=1e5, listing_date="2024-01-02")
    market.stock("LATER", yieldco=1, listing_date="2024-04-01")  # June's own selection finds 20
    result = market.run(INDEX)

    assert result.picks(MARCH) == {*large, "CHILD"}
    assert result.picks("2024-06-21") == {*large, "LATER"}


@pytest.mark.parametrize(
    ("columns", "warns"),
    [({"yieldco": 1}, True), ({}, False), ({"yieldco": 1, "country": "AR"}, False)],
)
def test_a_yieldco_that_is_out_only_for_its_type_is_warned_of(market, columns, warns):
    names = yieldcos(market, 20)
    market.stock("TRUST", security_type="cef", shares=200e6, **columns)
    result = market.run(INDEX)
    assert result.picks() == set(names)
    assert ("out_for_type" in result.warnings) == warns
