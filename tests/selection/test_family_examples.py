"""The examples of the families run, and each does the one thing that it is there to show."""

import datetime as dt
import re
from pathlib import Path

import pandas as pd
import pytest

from index_pipeline.sources.demo import write_market
from tests.support.tiny_market import Result, exactly, run

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
slow = pytest.mark.exhaustive


def test_the_page_lists_every_example_and_24_families():
    page = (ROOT / "docs/examples.md").read_text("utf-8")
    assert [file.name for file in EXAMPLES.glob("*.yaml") if f"/{file.name})" not in page] == []
    assert len(re.findall(r"^\| ", page, re.MULTILINE)) == 1 + 24


@pytest.fixture(scope="module")
def on_demo(tmp_path_factory):
    """Runs an example on the demo market, whose volatility is said to double in February 2024."""
    data, store = tmp_path_factory.mktemp("demo"), tmp_path_factory.mktemp("store")
    write_market(data, start=dt.date(2022, 5, 2), end=dt.date(2024, 6, 28))
    with (data / "series.csv").open("a") as file:
        for day in pd.bdate_range("2022-05-02", "2024-06-28").strftime("%Y-%m-%d"):
            file.write(f"{day},market_volatility,{0.3 if day >= '2024-02-15' else 0.15}\n")
    return lambda name, **options: run(data, store, EXAMPLES / f"{name}.yaml", **options)


def named(result):
    """Each review's kind and effective day."""
    rows = result.reviews[["name", "effective_date"]].drop_duplicates()
    return list(rows.itertuples(index=False, name=None))


def ranked(market, count):
    """R01 is the largest, and each is a little smaller than the one before."""
    for rank in range(1, count + 1):
        market.stock(f"R{rank:02}", shares=(200 - rank) * 1e6)


def move_to(market, name, day, rank):
    market.report(name, day, (200 - rank - 0.5) * 1e6)


@slow
def test_a_breach_is_cut_back_two_sessions_later(on_demo):
    result = on_demo("review_on_a_breach", start="2023-03-17")
    breaches = result.reviews.query("name == 'breach'")
    days = list(result.series())
    assert len(breaches)
    for (selected, effective), rows in breaches.groupby(["selection_date", "effective_date"]):
        assert max(result.held(selected).values()) > 0.09
        assert days.index(effective) == days.index(selected) + 2
        assert rows["weight"].max() == exactly(0.08)


@slow
def test_high_dividend_is_capped_anew_when_the_large_members_pass_22_percent(market):
    market.span("2023-02-01", "2024-04-05")
    for number in range(30):
        market.stock(f"S{number:02}")
        market.action(f"S{number:02}", "2023-09-01", "dividend", amount=1)
    for number in range(5):  # 5 × 160 / (5 × 160 + 25 × 100) = 24.2%, and each 4.85%
        market.price(f"S{number:02}", "2024-03-20", 128)
        market.price(f"S{number:02}", "2024-03-21", 160)
    result = market.run(EXAMPLES / "high_dividend.yaml", start="2024-03-15")
    assert named(result) == [("annual", "2024-03-15"), ("daily_check", "2024-03-25")]
    assert result.weights("2024-03-25")["S00"] == exactly(0.04)


@slow
def test_momentum_is_selected_afresh_after_the_jump(on_demo):
    assert named(on_demo("momentum_extra_reviews", start="2023-12-15")) == [
        ("regular", "2023-12-15"),
        ("after_a_jump", "2024-03-15"),
        ("regular", "2024-06-21"),
    ]


@slow
def test_a_phased_rebalance_moves_the_shares_in_five_equal_steps(on_demo):
    result = on_demo("phased_rebalance", start="2023-12-15")
    newcomer = min(result.picks("2024-03-15") - result.members("2024-03-15"))
    days = [f"2024-03-{day}" for day in (18, 19, 20, 21, 22, 25)]
    shares = [result.held(day, "index_shares")[newcomer] for day in days]
    assert [each / shares[-1] for each in shares] == exactly([0.2, 0.4, 0.6, 0.8, 1, 1])


@slow
def test_dividend_growers_are_spread_over_countries(on_demo):
    result = on_demo("dividend_growers", start="2024-06-21")
    countries = pd.Series(result.measured("country_listing", "2024-05-31"))[list(result.picks())]
    assert len(countries) == 25  # 15 of the best 20 are American, and 15 / 25 is 60%
    assert countries.value_counts().max() == 15


@slow
def test_the_hedge_takes_nearly_all_of_the_dollar_out(on_demo):
    hedged = on_demo("currency_hedged")
    unhedged = on_demo("currency_variant")
    parent = Result(hedged.store, "ise_cloud", set())

    def tracking(result, variant):
        ours, theirs = (pd.Series(each.series(variant)).pct_change() for each in (result, parent))
        return (ours - theirs).std()

    assert tracking(hedged, "net") < tracking(unhedged, "price") / 10


@slow
def test_the_two_bands_share_out_the_largest_companies(on_demo):
    small = on_demo("band_small")
    large = Result(small.store, "band_large", set())
    assert [days[-1] for days in small.dates] == ["2023-06-23", "2024-06-28"]
    for *_, day in small.dates:
        assert not small.picks(day) & large.picks(day)
        assert len(small.picks(day) | large.picks(day)) >= 120
    # Somebody has crossed the break by rank, and has stayed.
    seen = large.table("screens").query(
        "review == '2024-06' and rule.str.startswith('size_rank =')"
    )
    by_rank = set(seen.query("value <= 40")["security_id"])
    assert large.picks("2024-06-28") != by_rank
    assert large.picks("2024-06-28") - by_rank <= large.picks("2023-06-23")


@slow
def test_steady_liquidity_forgives_one_quiet_quarter(market):
    market.span("2023-03-01", "2024-09-20")
    ranked(market, 24)
    market.stock("SPIKE", volume=2e5)  # 20M a day, and 100M from June 2024 on
    market.price("SPIKE", "2024-06-03", volume=1e6)
    for name, until in {"R01": "2024-06-03", "R02": "2024-09-03"}.items():
        market.price(name, "2024-03-01", volume=5e4)
        market.price(name, until, volume=1e6)
    result = market.run(EXAMPLES / "steady_liquidity.yaml", start="2024-03-15")
    assert result.picks("2024-06-21") == result.picks("2024-03-15")
    assert result.picks("2024-09-20") == result.picks("2024-03-15") - {"R02"}


@slow
def test_a_sector_is_checked_again_at_the_quarters_end(market):
    market.span("2023-11-28", "2024-04-01")
    for number in range(25):
        market.stock(f"S{number:02}", factset_industry="Packaged Software")
    for day, close in {"18": 130, "19": 170, "20": 220, "21": 290, "22": 380}.items():
        market.price("S00", f"2024-03-{day}", close)
    market.price("S00", "2024-03-25", 500)
    market.price("S00", "2024-03-26", 660)
    market.price("S00", "2024-03-27", 860)  # 860 / (860 + 2,400) = 26.4%
    result = market.run(EXAMPLES / "sector_second_check.yaml")
    assert named(result)[1:] == [("regular", "2024-03-15"), ("second_check", "2024-03-28")]
    assert result.weights("2024-03-28")["S00"] == exactly(0.23)


@slow
def test_a_member_that_slips_has_one_year_of_grace(market):
    market.span("2021-11-29", "2024-12-20")
    ranked(market, 72)
    move_to(market, "R50", "2023-06-01", 70)
    result = market.run(EXAMPLES / "largest_with_grace.yaml", start="2022-12-16")
    assert result.picks("2023-12-15") == result.picks("2022-12-16")
    assert result.picks("2024-12-20") ^ result.picks("2023-12-15") == {"R50", "R61"}


@slow
def test_a_blue_chip_leaves_after_two_bad_month_ends(market):
    market.span("2023-06-28", "2024-01-19")
    ranked(market, 45)
    move_to(market, "R10", "2023-10-02", 44)  # for good
    move_to(market, "R20", "2023-10-02", 43)
    move_to(market, "R20", "2023-11-01", 20)
    result = market.run(EXAMPLES / "blue_chips_fast_exit.yaml")
    assert named(result) == [("annual", "2023-09-15"), ("fast_exit", "2023-12-15")]
    assert result.picks("2023-12-15") ^ result.picks("2023-09-15") == {"R10", "R31"}
