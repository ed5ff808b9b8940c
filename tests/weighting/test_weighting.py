"""Picks and weights: the vocabulary that any rulebook can use."""

import pytest

from tests.support.tiny_market import Market, exactly

OWN = "inputs: {size: number, sector: text}\n"


def weights(market: Market, weighting: str, **stocks: tuple) -> dict[str, float]:
    """Each stock is its size, and optionally its sector, country and issuer."""
    market.rules(f"{OWN}weighting: {{by: size, {weighting}}}")
    for name, values in stocks.items():
        columns = dict(zip(("size", "sector", "country", "issuer_id"), values, strict=False))
        market.stock(name, **{"sector": name} | columns)
    return market.run().weights()


@pytest.mark.parametrize(
    ("by", "a", "b"),
    [
        ("equal", 1, 1),
        ("market_cap", 10 * 100, 30 * 20 * 1.25),
        ("float_market_cap", 10 * 100 * 0.5, 30 * 20 * 1.25 * 0.8),
        ("price", 100, 20 * 1.25),
        ("score", 3 + 1, 2),
    ],
)
def test_schemes(market: Market, by: str, a: float, b: float) -> None:
    score = "columns: {score: {sum: {iaas: 3, paas: 2, saas: 1}}}"
    market.rules(f"{score}\nweighting: {{by: {by}}}")
    market.stock("A", 100, shares=10e6, free_float=0.5, iaas=1, saas=1)
    market.stock("B", 20, shares=30e6, free_float=0.8, paas=1, currency="EUR")
    market.fx("EUR", 1.25)
    assert market.run().held("2024-02-01") == exactly({"A": a / (a + b), "B": b / (a + b)})


def test_what_a_cap_frees_may_lift_another_name_to_its_cap(market: Market) -> None:
    got = weights(market, "cap: 30%, floor: 5%", A=(60,), B=(24,), C=(9,), D=(6,), E=(1,))
    assert got == exactly({"A": 0.3, "B": 0.3, "C": 0.35 * 9 / 15, "D": 0.35 * 6 / 15, "E": 0.05})


def test_a_name_leaves_its_floor_when_caps_free_enough(market: Market) -> None:
    got = weights(market, "cap: 40%, floor: 10%", A=(90,), B=(6,), C=(4,))
    assert got == exactly({"A": 0.4, "B": 0.6 * 6 / 10, "C": 0.6 * 4 / 10})


def test_a_sector_is_held_at_its_limit(market: Market) -> None:
    rules = "cap: 35%, groups: {sector: {per: sector, limit: 50%}}"
    got = weights(market, rules, A=(60, "x"), B=(10, "x"), C=(20, "y"), D=(10, "z"))
    assert got == exactly({"A": 0.35, "B": 0.15, "C": 0.5 * 2 / 3, "D": 0.5 / 3})


def test_a_group_is_one_however_its_name_is_capitalised(market: Market) -> None:
    rules = "groups: {sector: {per: sector, limit: 50%}}"
    got = weights(market, rules, A=(40, "Tech"), B=(40, "TECH"), C=(10, "y"), D=(10, "z"))
    assert got == exactly(dict.fromkeys("ABCD", 0.25))


def test_issuers_nested_in_sectors(market: Market) -> None:
    rules = "groups: {sector: {per: sector, limit: 60%}, issuer: {per: issuer_id, limit: 40%}}"
    first, second = (45, "x", "US", "A"), (15, "x", "US", "A")
    got = weights(market, rules, A1=first, A2=second, B=(20, "x"), C=(15, "y"), D=(5, "z"))
    assert got == exactly({"A1": 0.4 * 3 / 4, "A2": 0.4 / 4, "B": 0.2, "C": 0.3, "D": 0.1})


CROSSING = "groups: {s: {per: sector, limit: 60%}, c: {per: country_listing, limit: 60%}}"


def test_sectors_crossing_countries(market: Market) -> None:
    # Sizes are sector (4 to 1) times country (3 to 1), and so are the weights: 60 to 40 in both.
    stocks = {"A": (12, "x", "US"), "B": (4, "x", "GB"), "C": (3, "y", "US"), "D": (1, "y", "GB")}
    assert weights(market, CROSSING, **stocks) == exactly(
        {"A": 0.6 * 0.6, "B": 0.6 * 0.4, "C": 0.4 * 0.6, "D": 0.4 * 0.4}
    )


def test_crossing_limits_that_no_weights_meet_stop_the_run(market: Market) -> None:
    market.rules(f"{OWN}weighting: {{by: size, {CROSSING}}}")
    for name, sector, country in (("A", "x", "US"), ("B", "x", "GB"), ("C", "y", "US")):
        market.stock(name, size=1, sector=sector, country=country)
    assert market.run().weights() == exactly({"A": 0.2, "B": 0.4, "C": 0.4})
    market.rules(f"{OWN}weighting: {{by: size, {CROSSING.replace('60', '45')}}}", "tighter")
    assert market.errors() == ["weights_infeasible"]


def test_caps_that_cannot_reach_100_percent_rise_by_one_factor(market: Market) -> None:
    market.rules(f"""{OWN}weighting:
      by: size
      cap: 20%
      class_caps: {{small: {{where: sector == s, cap: 10%}}}}
      groups: {{g: {{where: sector == g, limit: 25%}}}}""")
    for name, size, sector in [("A", 9, "x"), ("B", 1, "x"), ("C", 5, "s"), ("G", 3, "g")]:
        market.stock(name, size=size, sector=sector)
    market.stock("H", size=2, sector="g")
    result = market.run()

    factor = 0.75 / (0.2 + 0.2 + 0.1)
    assert result.weights() == exactly(
        {"A": 0.2 * factor, "B": 0.2 * factor, "C": 0.1 * factor, "G": 0.15, "H": 0.1}
    )
    assert result.warnings == {"caps_relaxed"}


@pytest.mark.parametrize(
    ("weighting", "size", "sector"),
    [
        ("cap: 40%, if_caps_too_tight: fail", 1, "y"),
        ("floor: 60%", 1, "y"),
        ("cap: 100%", None, "y"),
        ("groups: {sector: {per: sector, limit: 60%}}", 1, None),
    ],
)
def test_weights_that_cannot_be_set_stop_the_run(
    market: Market, weighting: str, size: float | None, sector: str | None
) -> None:
    market.rules(f"{OWN}weighting: {{by: size, {weighting}}}")
    market.stock("A", size=1, sector="x")
    market.stock("B", size=size, sector=sector)
    assert market.errors() == ["weights_infeasible"]


def test_a_pick_of_size_zero_is_not_held_and_warns(market: Market) -> None:
    market.rules("weighting: {by: saas_intensity}")
    market.stock("A", saas_intensity=1)
    market.stock("B", saas_intensity=0)
    result = market.run()
    assert (result.members("2024-02-01"), result.warnings) == ({"A"}, {"zero_weight"})


@pytest.mark.parametrize(
    ("ranked_on", "first", "second"), [("fixing", *"BA"), ("selection", *"AB")]
)
def test_a_ladder(market: Market, ranked_on: str, first: str, second: str) -> None:
    market.rules(f"""
        reviews:
          months: monthly
          selection: {{from: effective, sessions_before: 1}}
          effective: {{day: last session}}
        weighting:
          by: market_cap
          ladder: {{weights: [50%, 30%], by: market_cap, ranked_on: {ranked_on}}}
    """)
    market.stocks(A=100, B=90, C=30, D=10)
    market.price("B", "2024-01-31", 110)
    assert market.run().weights() == exactly({first: 0.5, second: 0.3, "C": 0.15, "D": 0.05})


def test_top_n_with_a_rank_buffer(market: Market) -> None:
    market.span("2024-01-29", "2024-04-01")
    market.rules("picks: {top: {by: saas_intensity, count: 3, buffer: {enter: 1, stay: 4}}}")
    for name in "ABCDEF":
        market.stock(name)
    for day, order in (
        ("2024-01-02", "ABCDEF"),
        ("2024-02-01", "DEABCF"),
        ("2024-03-01", "CEFABD"),
    ):
        for rank, name in enumerate(order):
            market.classify(name, day, saas_intensity=-rank)
    result = market.run()

    assert result.picks("2024-01-31") == set("ABC")
    assert result.picks("2024-02-29") == set("DAB")  # E is second, but A and B are within four
    assert result.picks("2024-03-29") == set("CAE")  # B and D fell out; E has the vacancy


def test_quotas_skip_to_the_next_rank(market: Market) -> None:
    market.rules(f"""{OWN}picks:
      top: {{by: size, count: 4, at_most: [{{count: 2, per: sector}}, {{count: 1, where: reit}}]}}
    """)
    ranked = [("x", 1), ("x", 0), ("x", 0), ("y", 1), ("y", 0), ("y", 0), ("z", 0)]
    for rank, (sector, reit) in enumerate(ranked, 1):
        market.stock(f"R{rank}", size=-rank, sector=sector, reit=reit)
    assert market.run().picks() == {"R1", "R2", "R5", "R6"}


@pytest.mark.parametrize(
    ("order", "sizes", "weights"),
    [
        ("before_caps", (50, 49, 1), (0.95 * 50 / 99, 0.95 * 49 / 99, 0.05)),
        ("after_caps", (20, 79, 1), (0.4, 0.55, 0.05)),
    ],
)
def test_a_floor_holds_under_either_order_of_group_limits(market, order, sizes, weights):
    for name, size, country in zip("ABC", sizes, ("GB", "US", "US"), strict=True):
        market.stock(name, size, country=country)
    groups = "{country: {per: country_listing, limit: 60%}}"
    market.rules(f"weighting: {{by: price, floor: 5%, group_limits: {order}, groups: {groups}}}")
    assert market.run().weights() == exactly(dict(zip("ABC", weights, strict=True)))


def test_a_later_pick_does_not_take_from_an_earlier_picks_reserve(market: Market) -> None:
    market.rules("""
        picks:
          cloud: {where: saas, by: price, count: 1, reserve: true}
          others: {by: price, count: 1}
    """)
    market.stock("TAKEN", 100, saas=1)
    market.stock("IN_RESERVE", 90, saas=1)
    market.stock("OTHER", 80, saas=0)
    # `others` would rank 90 above 80, but the 90 waits in the reserve of `cloud`.
    assert market.run().picks() == {"TAKEN", "OTHER"}


def test_a_ladder_place_counts_towards_its_groups_limit(market: Market) -> None:
    rules = "ladder: {weights: [40%], by: size}, groups: {sector: {per: sector, limit: 50%}}"
    got = weights(market, rules, A=(60, "x"), B=(30, "x"), C=(20, "y"), D=(10, "z"))
    # By size B would get half of the other 60%, but A's 40% leave its sector room for 10%.
    assert got == exactly({"A": 0.4, "B": 0.5 - 0.4, "C": 0.5 * 2 / 3, "D": 0.5 / 3})
