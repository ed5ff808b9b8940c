"""The days of a review, and what happens between them."""

from pathlib import Path

import pytest

import index_pipeline
from tests.support.tiny_market import Market, exactly

# Selection on Friday, February 2; fixing on the 9th; effective on the 16th.
THREE_FRIDAYS = """
reviews:
  months: monthly
  selection: {day: first friday}
  fixing: {day: second friday}
  effective: {day: third friday}
"""
FROZEN, EFFECTIVE, AFTER = "2024-02-13", "2024-02-16", "2024-02-20"


def scheduled(index: str | Path, year: int, data: Path | None = None) -> list[str]:
    rows = index_pipeline.calendar(index, year, data=data)
    return [" ".join(f"{day:%m-%d}" for day in row) for row in rows.itertuples(index=False)]


@pytest.mark.parametrize("index", ["ise_cloud", "nasdaq_intl_cloud"])
def test_nasdaq_dates(index: str) -> None:
    assert scheduled(index, 2024) == [
        "01-31 02-29 03-15",
        "04-30 05-31 06-21",
        "07-31 08-30 09-20",
        "10-31 11-29 12-20",
    ]
    assert scheduled(index, 2008)[0] == "01-31 02-29 03-20"  # the 21st was Good Friday
    assert scheduled(index, 2026)[1] == "04-30 05-29 06-18"  # the 19th is Juneteenth
    assert scheduled(index, 2021)[1] == "04-30 05-28 06-18"  # May 31 was Memorial Day


def test_solactive_dates() -> None:
    assert scheduled("solactive_cloud", 2022) == [
        "01-14 01-14 01-21",
        "04-08 04-08 04-15",  # Good Friday: only the members' exchanges can put it off
        "07-08 07-08 07-15",
        "10-14 10-14 10-21",
    ]


def test_indxx_cloud_dates() -> None:
    assert scheduled("indxx_cloud", 2021) == ["04-09 05-06 05-14", "10-08 11-04 11-12"]
    # One month before 2012-11-09 is a Tuesday, and Hurricane Sandy is outside the six sessions.
    assert scheduled("indxx_cloud", 2012)[1] == "10-05 11-01 11-09"


def test_yieldco_dates_ignore_holidays() -> None:
    assert scheduled("indxx_yieldco", 2026) == [
        "02-20 03-12 03-20",  # one month before is itself a Friday
        "05-15 06-11 06-19",
        "08-14 09-10 09-18",
        "11-13 12-10 12-18",
    ]
    assert scheduled("indxx_yieldco", 2008)[0] == "02-15 03-13 03-21"


def test_a_closure_in_the_holidays_table_moves_the_days(market: Market) -> None:
    market.holiday("XNYS", "2021-05-10")
    market.holiday("XNYS", "2021-03-19")
    data = market.write()
    assert scheduled("indxx_cloud", 2021, data)[0] == "04-09 05-05 05-14"
    assert scheduled("ise_cloud", 2021, data)[0] == "01-29 02-26 03-18"


@pytest.mark.parametrize(
    ("months", "effective", "days"),
    [
        ("annual", "{day: last session}", ["12-31"]),
        ("semi-annual", "{day: first monday}", ["06-03", "12-02"]),
        ("quarterly", "{day: last friday}", ["03-28", "06-28", "09-27", "12-27"]),
        ("[3]", "{day: last friday, if_closed: next}", ["04-01"]),
        ("[1, 7]", "{day: fourth session}", ["01-05", "07-05"]),
        ("[7]", "{day: second monday, sessions_before: 2}", ["07-03"]),
        ("[5]", "{day: first monday, calendar: XLON, if_closed: next}", ["05-07"]),
    ],
)
def test_day_rules(market: Market, months: str, effective: str, days: list[str]) -> None:
    market.rules(f"{{calendar: XNYS, reviews: {{months: {months}, effective: {effective}}}}}")
    assert scheduled("plain", 2024, market.write()) == [f"{day} {day} {day}" for day in days]


@pytest.mark.parametrize(("if_closed", "day"), [("previous", "07-03"), ("next", "07-05")])
def test_a_day_on_another_calendar_must_be_a_calculation_day_too(
    market: Market, if_closed: str, day: str
) -> None:
    # The first Thursday of July 2024 is the 4th: London trades, and New York does not.
    effective = f"{{day: first thursday, calendar: XLON, if_closed: {if_closed}}}"
    market.rules(f"{{calendar: XNYS, reviews: {{months: [7], effective: {effective}}}}}")
    assert scheduled("plain", 2024, market.write()) == [f"{day} {day} {day}"]


def test_days_out_of_order_are_refused(market: Market) -> None:
    market.rules(
        "reviews: {months: [3], selection: {day: last friday}, effective: {day: first friday}}"
    )
    with pytest.raises(index_pipeline.RulebookError, match="must be in that order"):
        scheduled("plain", 2024, market.write())


@pytest.mark.parametrize(
    ("first", "effective", "after"),
    [("2008-01-28", "2008-03-20", "2008-03-24"), ("2026-04-27", "2026-06-18", "2026-06-22")],
)
def test_nasdaq_rebalances_before_a_closed_third_friday(
    market: Market, first: str, effective: str, after: str
) -> None:
    market.span(first, after)
    market.borrow("ise_cloud", "calendar", "reviews")
    market.stocks(A=100, B=100)
    market.price("A", after, 110)
    assert market.run().series() == exactly({effective: 100, after: 105})


def test_each_day_of_a_review_uses_its_own_data(market: Market) -> None:
    market.span("2024-01-02", AFTER)
    market.rules(f"""{THREE_FRIDAYS}
screens: {{theme: {{require: [saas, market_cap >= 900M]}}}}
columns: {{size: {{product: [market_cap, saas_intensity]}}}}
weighting: {{by: size}}""")
    market.stock("A", saas=1, saas_intensity=1)
    market.stock("B", saas=1, saas_intensity=1)
    market.stock("JOINS", saas=0, saas_intensity=1)
    market.stock("TOO_LATE", saas=0, saas_intensity=1)
    market.stock("GOES", saas=1, saas_intensity=1)
    market.classify("JOINS", "2024-02-02", saas=1)
    market.classify("TOO_LATE", "2024-02-03", saas=1)
    market.classify("A", "2024-02-05", saas=0, saas_intensity=9)
    market.price("B", "2024-02-05", 80)  # under the threshold after the selection
    market.action("GOES", "2024-02-09", "delisting")
    market.price("JOINS", FROZEN, 130)
    market.price("JOINS", AFTER, 143)
    result = market.run()

    assert result.dates[1] == ("scheduled", "2024-02-02", "2024-02-09", EFFECTIVE)
    assert result.weights(EFFECTIVE) == exactly({"A": 100 / 280, "B": 80 / 280, "JOINS": 100 / 280})
    assert result.members(EFFECTIVE) == {"A", "B"}
    assert result.level(EFFECTIVE) == exactly(100 * 280 / 300)
    assert result.level(AFTER) == exactly(100 * 280 / 300 * (180 + 143) / (180 + 130))


def frozen_market(market: Market) -> None:
    """Every pick is at 100 on the fixing day, so all have the same frozen shares."""
    market.span("2024-01-29", AFTER)
    market.stock("STILL")
    for name, close, kind, terms in [
        ("SPLIT", 50, "split", {"ratio": 2}),
        ("SPECIAL", 80, "special_dividend", {"amount": 20}),
        ("RIGHTS", 90, "rights", {"ratio": 0.25, "amount": 50}),
        ("BUYBACK", 95, "buyback", {"ratio": 0.2, "amount": 120}),
        ("DIVIDEND", 95, "dividend", {"amount": 5}),
        ("PARENT", 75, "spin_off", {"ratio": 1, "other": "CHILD"}),
    ]:
        market.stock(name)
        market.action(name, FROZEN, kind, **terms)
        market.price(name, FROZEN, close)
    market.stock("CHILD", 25, listing_date=FROZEN)


def relative_shares(market: Market, variant: str) -> dict[str, float]:
    shares = market.run().held(AFTER, "index_shares", variant)
    return {name: held / shares["STILL"] for name, held in shares.items()}


@pytest.mark.parametrize(("provider", "buyback"), [("ise_cloud", 1), ("solactive_cloud", 100 / 95)])
def test_frozen_shares_follow_actions(market: Market, provider: str, buyback: float) -> None:
    frozen_market(market)
    market.borrow(provider, "actions", text=THREE_FRIDAYS)
    for name, day in (("ON_FIXING_DAY", "2024-02-09"), ("ON_EFFECTIVE_DAY", EFFECTIVE)):
        market.stock(name)
        market.action(name, day, "split", ratio=2)
        market.price(name, day, 50)
    market.stocks(BOUGHT=100, MERGED=100, REMOVED=100, EXCLUDED=100, RESUMED=100)
    market.action("BOUGHT", EFFECTIVE, "acquisition", amount=120)
    market.action("MERGED", FROZEN, "merger", ratio=1, other="STILL")
    market.action("RESUMED", FROZEN, "suspension")
    market.decide("REMOVED", FROZEN, "remove")
    market.decide("EXCLUDED", FROZEN, "exclude")  # holds from the next selection

    assert relative_shares(market, "net") == exactly(
        {
            **dict.fromkeys(["STILL", "DIVIDEND", "EXCLUDED"], 1),
            **dict.fromkeys(["SPLIT", "ON_FIXING_DAY", "ON_EFFECTIVE_DAY"], 2),
            "SPECIAL": 100 / 80,  # gross, in the net variant too
            "RIGHTS": 100 / 90,
            "BUYBACK": buyback,
            "PARENT": 100 / 75,
        }
    )
    assert market.run().weights()["BOUGHT"] == exactly(1 / 14)  # `reviews` keeps those that went


def test_a_rulebook_may_adjust_frozen_shares_for_splits_alone(market: Market) -> None:
    frozen_market(market)
    market.rules(f"{THREE_FRIDAYS}actions: {{adjust_frozen_for: [split]}}")
    shares = relative_shares(market, "price")
    assert {name: held for name, held in shares.items() if held != 1} == {"SPLIT": 2}


def test_a_chosen_start_runs_from_the_review_in_effect_without_incumbents(market: Market) -> None:
    market.span("2024-01-02", "2024-03-18")
    market.rules(f"{THREE_FRIDAYS}screens: {{s: {{require: price >= 100, incumbents: price > 0}}}}")
    market.stocks(A=100, B=100, FALLEN=100)
    market.price("FALLEN", "2024-01-22", 90)
    market.price("A", "2024-02-20", 120)
    market.price("B", "2024-03-13", 111)
    assert market.run().picks(EFFECTIVE) == {"A", "B", "FALLEN"}

    late = market.run(start="2024-03-12", end="2024-03-14", store="late")
    assert [dates[3] for dates in late.dates] == [EFFECTIVE]  # March's is fixed, but not in effect
    assert late.picks() == {"A", "B"}
    assert late.level("2024-03-13") == exactly(100 * 231 / 220)


def test_membership_from_a_dated_flag(market: Market) -> None:
    market.rules("""
        inputs: {member: flag}
        reviews: {on_change_of: member}
        screens: {chosen: {require: member}}
        weighting: {by: price}
        actions: {split: keep_shares}
    """)
    market.stock("A", 100, shares=None, member=1)
    market.stock("B", 50, shares=None, member=1)
    market.stock("C", 20, shares=None, member=0)
    market.classify("B", "2024-02-03", member=0)  # a Saturday
    market.classify("C", "2024-02-05", member=1)
    market.price("B", "2024-02-05", 40)
    market.price("C", "2024-02-05", 26)
    market.action("A", "2024-02-07", "split", ratio=2)
    market.price("A", "2024-02-07", 53.8)
    result = market.run()

    assert result.held("2024-02-02", "index_shares") == {"A": 1, "B": 1}
    assert result.held("2024-02-07", "index_shares") == {"A": 1, "C": 1}
    assert result.level("2024-02-05") == exactly(100 * 126 / 120)
    assert result.level("2024-02-07") == exactly(105 * (53.8 + 26) / (50 + 26))


def test_a_flag_change_beside_scheduled_reviews(market: Market) -> None:
    market.rules("""
        reviews: {months: monthly, effective: {day: last session}, on_change_of: saas}
        screens: {chosen: {require: saas}}
    """)
    market.stock("A", saas=1)
    market.stock("B", saas=1)
    market.stock("C", saas=0)
    market.price("A", "2024-02-01", 120)
    market.classify("C", "2024-02-06", saas=1)
    market.price("C", "2024-02-06", 130)
    result = market.run()

    assert [dates[::3] for dates in result.dates] == [
        ("scheduled", "2024-01-31"),
        ("flag_change", "2024-02-05"),
    ]
    assert result.level("2024-02-06") == exactly(110 * (1 + 1 + 1.3) / 3)


def test_a_membership_flag_outside_the_classifications_is_refused(market: Market) -> None:
    market.rules("""
        inputs: {member: flag}
        reviews: {on_change_of: member}
        screens: {chosen: {require: member}}
    """)
    market.stocks(A=100, B=100)
    market.report("A", "2024-01-02", 10e6, member=1)
    market.report("B", "2024-02-06", 10e6, member=1)
    assert market.errors() == ["misplaced_flag"]
