"""indxx_cloud: screens, the two classes of company, buffers and the three steps of weighting."""

import pytest

from tests.support.tiny_market import Market, exactly

INDEX, MAY, NOVEMBER = "indxx_cloud", "2024-05-10", "2024-11-08"
CLOUD = {"factset_industry": "Packaged Software", "cloud_revenue_share": 0.5}
PUBLIC = CLOUD | {"cloud_revenue_share": 0.1, "public_cloud_revenue_usd": 500e6}


@pytest.fixture
def market(market: Market) -> Market:
    """Selection on 2024-04-05, after 125 sessions; fixing on 05-02."""
    return market.span("2023-10-06", MAY)


def add(market: Market, prefix: str, count: int, billions: float = 1, **columns: object) -> list:
    names = [f"{prefix}{number:02}" for number in range(1, count + 1)]
    for name in names:
        market.stock(name, shares=billions * 10e6, **columns)
    return names


def test_screens(market: Market) -> None:
    cases: dict[str, dict] = {
        "IN_EMERGING": {"country_listing": "BR", "country_incorporation": "AR"},
        "IN_SIZE": {"shares": 2e6},
        "IN_TRADED": {"volume": 20_000},
        "IN_FLOAT": {"free_float": 0.1},
        "IN_FLOAT_CAP": {"free_float": 0.05, "shares": 200e6},
        "IN_PRICE": {"close": 9999.99},
        "IN_HALTED": {},
        "IN_IPO": {"listing_date": "2024-01-08"},  # all sessions of three months
        "IN_CLASS": {"issuer_id": "A"},
        "CLASS": {"issuer_id": "A", "volume": 0.9e6},
        "SMALL_CLASS": {"issuer_id": "A", "volume": 9e6, "shares": 1e6},
        "PREFERRED": {"security_type": "preferred"},
        "INDIA": {"country_listing": "IN"},
        "FRONTIER": {"country_listing": "AR"},
        "SIZE": {"shares": 2e6 - 1},
        "TRADED": {"volume": 19_999},
        "FLOAT": {"free_float": 0.05, "shares": 199e6},
        "PRICE": {"close": 10_000},
        "HALTED": {},
        "NO_VOLUME": {},
        "IPO": {"listing_date": "2024-01-18"},  # 55 of 62
        "INDUSTRY": {"factset_industry": "Restaurants"},
        "SHARE": {"cloud_revenue_share": 0.49},
        "IN_BY_COMMITTEE": {"cloud_revenue_share": 0.49, "country_listing": "IN"},
        "IN_PUBLIC": PUBLIC,
        "PUBLIC_REVENUE": PUBLIC | {"public_cloud_revenue_usd": 499e6},
        "PUBLIC_INDUSTRY": PUBLIC | {"factset_industry": "Restaurants"},
        "PUBLIC_REIT": PUBLIC | {"data_center_reit": 1},
    }
    for name, columns in cases.items():
        market.stock(name, **CLOUD | columns)
    market.decide("IN_BY_COMMITTEE", "2024-04-05", "include")
    market.halt("IN_HALTED", "2024-03-01", "2024-03-18")  # 113 of 125 is 90.4%
    market.halt("HALTED", "2024-03-01", "2024-03-19")
    market.price("NO_VOLUME", "2024-03-01", volume=0)
    market.price("NO_VOLUME", "2024-03-20", volume=1e6)
    assert market.run(INDEX).picks() == {name for name in cases if name.startswith("IN_")}


def test_incumbents_have_lower_thresholds(market: Market) -> None:
    market.span("2023-10-06", NOVEMBER)
    for prefix, share in (("OLD", 0.5), ("NEW", 0.1)):
        for name in ("SIZE", "SMALLER", "TRADED", "QUIETER", "PRICE"):
            market.stock(f"{prefix}_{name}", **CLOUD | {"cloud_revenue_share": share})
            market.classify(f"{prefix}_{name}", "2024-06-03", cloud_revenue_share=0.5)
        market.report(f"{prefix}_SIZE", "2024-06-03", 1.6e6)
        market.report(f"{prefix}_SMALLER", "2024-06-03", 1.6e6 - 1)
        for name, volume in (("TRADED", 14_000), ("QUIETER", 13_999)):
            market.price(f"{prefix}_{name}", "2024-04-05", volume=volume)
        market.price(f"{prefix}_PRICE", "2023-10-06", 9_000)
        market.price(f"{prefix}_PRICE", "2024-06-03", 11_000)
    assert market.run(INDEX).picks(NOVEMBER) == {"OLD_SIZE", "OLD_TRADED", "OLD_PRICE"}


@pytest.mark.parametrize(
    ("incumbents", "listed", "taken"),
    [
        # Ten newcomers enter at the top, and push out the last of the incumbents.
        (range(11, 41), 45, range(1, 31)),
        # Newcomers at 11 to 19 wait behind incumbents as far as 39; the one at 40 goes.
        ([*range(1, 10), *range(20, 41)], 45, [*range(1, 11), *range(20, 40)]),
        # Vacancies go to newcomers by rank, however low, before incumbents from 40 on.
        ([*range(1, 26), *range(40, 45)], 45, range(1, 31)),
    ],
)
def test_rank_buffer(market: Market, incumbents: list[int], listed: int, taken: list[int]) -> None:
    market.span("2023-10-06", NOVEMBER)
    for rank in range(1, listed + 1):
        market.stock(f"R{rank}", **CLOUD | {"cloud_revenue_share": 0.5 * (rank in incumbents)})
        market.classify(f"R{rank}", "2024-06-03", cloud_revenue_share=1 - rank / 100)
    assert market.run(INDEX).picks(NOVEMBER) == {f"R{rank}" for rank in taken}


def test_a_low_newcomer_goes_before_an_incumbent_outside_the_buffer(market: Market) -> None:
    market.span("2023-10-06", NOVEMBER)
    # REITs fill ranks 1 to 16, so that only 28 of the first 39 can be taken.
    for rank in range(1, 44):
        share = 0.5 * (rank in (40, 41, 42))
        market.stock(f"R{rank}", **CLOUD | {"cloud_revenue_share": share})
        later = {"cloud_revenue_share": 1 - rank / 100, "data_center_reit": int(rank <= 16)}
        market.classify(f"R{rank}", "2024-06-03", **later)
    taken = [*range(1, 6), *range(17, 40), 43, 40]
    assert market.run(INDEX).picks(NOVEMBER) == {f"R{rank}" for rank in taken}


def test_counts_ties_and_floors_within_groups(market: Market) -> None:
    reits = add(market, "REIT", 6, **CLOUD | {"cloud_revenue_share": 0.9}, data_center_reit=1)
    cloud = add(market, "CLOUD", 24, 4, **CLOUD | {"cloud_revenue_share": 0.8})
    market.stock("TIED_TRADED", **CLOUD, shares=40e6, volume=2e6)
    # The 31st cloud company can still be a public cloud company, and the largest of them.
    market.stock("TIED_QUIET", **CLOUD, shares=40e9, public_cloud_revenue_usd=9e9)
    public = add(market, "PUBLIC", 10, 0.2, **PUBLIC)

    # Step 1: public cloud has 10%; the REITs have 5 / 105 of 90%, which is under their limit.
    # Step 2: TIED_QUIET falls to 2%, and the nine others rise to the floor.
    reit = 0.9 / 105
    rest = (1 - 5 * reit - 0.02 - 9 * 0.003) / 25
    assert market.run(INDEX).weights() == exactly(
        dict.fromkeys(reits[:5], reit)
        | dict.fromkeys(public[:9], 0.003)
        | dict.fromkeys([*cloud, "TIED_TRADED"], rest)
        | {"TIED_QUIET": 0.02}
    )


def test_a_group_that_floors_lift_past_its_limit_is_solved_within_itself(market: Market) -> None:
    reits = add(market, "REIT", 3, 1000, **CLOUD, data_center_reit=1)
    tiny = add(market, "TINY_REIT", 2, 0.2, **CLOUD, data_center_reit=1)
    cloud = add(market, "CLOUD", 23, 100, **CLOUD)
    market.stock("GIANT", **CLOUD, shares=10e9)
    market.stock("SMALL", **CLOUD, shares=2e6)
    assert market.run(INDEX).weights() == exactly(
        dict.fromkeys(reits, (0.1 - 2 * 0.003) / 3)
        | dict.fromkeys([*tiny, "SMALL"], 0.003)
        | dict.fromkeys(cloud, (0.9 - 0.04 - 0.003) / 23)
        | {"GIANT": 0.04}
    )


def test_too_few_cloud_companies_are_solved_together_with_the_groups(market: Market) -> None:
    # After step 2 the groups hold under 1%, and 23 × 4% cannot hold the rest.
    cloud = add(market, "CLOUD", 23, 100, **CLOUD)
    market.stock("REIT1", **CLOUD, data_center_reit=1, shares=30e6)
    market.stock("REIT2", **CLOUD, data_center_reit=1, shares=20e6)
    market.stock("PUBLIC", **PUBLIC, shares=30e6)
    result = market.run(INDEX)

    expected = {"PUBLIC": 0.02, "REIT1": 0.06 * 3 / 5, "REIT2": 0.06 * 2 / 5}
    assert result.weights() == exactly(dict.fromkeys(cloud, 0.04) | expected)
    assert "caps_relaxed" not in result.warnings


def test_a_company_keeps_its_buffer_when_another_class_becomes_the_most_traded(market):
    market.span("2023-10-06", NOVEMBER)
    for rank in range(1, 31):
        market.stock(f"M{rank}", **CLOUD | {"cloud_revenue_share": 1 - rank / 100})
    market.stock("M20B", **CLOUD | {"cloud_revenue_share": 0.8}, issuer_id="M20", volume=5e5)
    market.price("M20B", "2024-04-08", volume=2e6)
    market.stock("NEW", **CLOUD | {"cloud_revenue_share": 0.1})
    market.classify("NEW", "2024-06-03", cloud_revenue_share=0.845)  # rank 16, and M20B 21
    result = market.run(INDEX)
    assert result.picks(NOVEMBER) ^ result.picks(MAY) == {"M20", "M20B"}
