"""`attribution`, `weights`, `capacity` and `performance`."""

import math
import statistics
from collections import Counter

import pandas as pd
import pytest

from index_pipeline import PipelineError, api
from index_pipeline.analysis.attribution import attribution
from index_pipeline.analysis.closes import closes_between
from index_pipeline.analysis.constituents import ConstituentHistory
from index_pipeline.analysis.security_columns import SecurityColumns
from index_pipeline.analysis.weights import weights_table
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex
from tests.laws.market import INDEX
from tests.laws.random_markets import random_market
from tests.support.commands import as_json, command
from tests.support.tiny_market import Market, exactly, sessions

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FEBRUARY = ("--from", "2024-01-31", "--to", "2024-02-29")
BENCHMARK = {"2024-01-31": 200, "2024-02-05": 204, "2024-02-06": 202, "2024-02-07": 208}


@pytest.fixture(scope="module")
def woods(tmp_path_factory):
    """Four members of 25 points each on 31 January, and at equal weights again on 29 February.

    In February ASH gains 20%, BAY pays 2 of its 50 and falls by as much, ELM's euro gains 10%, and
    FIR splits. In March ASH loses 10%, and BAY is in another sector.
    """
    market = Market(tmp_path_factory.mktemp("woods"), "2023-10-30", "2024-03-08")
    market.stock("ASH", 100, sector="Hard", volume=1000)
    market.stock("BAY", 50, sector="hard", volume=40_000)
    market.stock("ELM", 20, sector="Soft", currency="EUR", volume=50_000)
    market.stock("FIR", 10, sector=None)
    market.price("ASH", "2024-02-05", 120)
    market.action("BAY", "2024-02-06", "dividend", amount=2)
    market.price("BAY", "2024-02-06", 48)
    market.fx("EUR", 1.0)
    market.fx("EUR", 1.1, "2024-02-07")
    market.action("FIR", "2024-02-08", "split", ratio=2)
    market.price("FIR", "2024-02-08", 5)
    market.price("ASH", "2024-03-05", 108)
    market.classify("BAY", "2024-03-04", sector="Soft")
    for day, value in BENCHMARK.items():
        market.add("series", date=day, name="forest", value=value)
    market.rules("""
        variants: {price: {base_value: 100, base_date: 2024-01-31},
                   gross: {base_value: 100, base_date: 2024-01-31}}
        actions: {dividend: across_index}
        columns: {half_cap: {product: [market_cap, 0.5]}}
        screens: {size: {require: half_cap > 1M}}
    """)
    market.run()
    return market


def ask(market, question, *options):
    return as_json(question, "--store", market.store, "--index", "plain", *options)


def test_attribution_by_security_names_price_fx_and_dividends(woods):
    rows = ask(woods, "attribution", "--to", "2024-02-06", "--variant", "gross")
    parts = ("price_points", "dividend_points", "points")
    assert {row["security_id"]: [row[part] for part in parts] for row in rows} == {
        "ASH": exactly([5, 0, 5]),
        "BAY": exactly([-1, 1, 0]),
        "ELM": exactly([0, 0, 0]),
        "FIR": exactly([0, 0, 0]),
    }
    rows = ask(woods, "attribution", *FEBRUARY)
    assert [(row["security_id"], row["points"], row["fx_points"]) for row in rows] == [
        ("ASH", exactly(5), 0),
        ("ELM", exactly(2.5), exactly(2.5)),
        ("FIR", exactly(0), 0),
        ("BAY", exactly(-1), 0),
    ]
    assert sum(row["average_weight"] for row in rows) == exactly(1)


def test_attribution_by_group_runs_through_a_review_and_ignores_case(woods):
    rows = api.attribution(woods.store, "plain", by="sector")
    assert dict(zip(rows["sector"], rows["points"], strict=True)) == exactly(
        {"Soft": 2.5, "Hard": 5 - 1 - 106.5 / 4 * 0.1, "(blank)": 0}
    )
    assert rows["return_contribution"].sum() == exactly(1.065 * 0.975 - 1)


def test_a_weekend_stands_for_the_close_before_and_an_unpublished_day_is_refused(woods):
    rows = ask(woods, "attribution", "--from", "2024-03-03", "--to", "2024-03-10")
    assert sum(row["points"] for row in rows) == exactly(-106.5 / 4 * 0.1)
    for period in ({"end": "2024-03-11"}, {"start": "2024-01-30"}):
        with pytest.raises(PipelineError, match="published from 2024-01-31 to 2024-03-08"):
            api.attribution(woods.store, "plain", **period)
    with pytest.raises(PipelineError, match="Did you mean 'sector'"):
        api.attribution(woods.store, "plain", by="sectr")


def test_weights_have_the_columns_as_the_review_behind_each_close_saw_them(woods):
    rows = [row for row in ask(woods, "weights") if row["security_id"] == "ASH"]
    assert [(row["date"], row["weight"], row["market_cap"], row["half_cap"]) for row in rows] == [
        ("2024-01-31", exactly(1 / 4), 1000e6, 500e6),
        ("2024-02-29", exactly(30 / 106.5), 1000e6, 500e6),
        ("2024-03-08", exactly(0.9 / 3.9), 1200e6, 600e6),
    ]


def test_exposure_goes_by_each_days_value_of_a_column_that_no_rule_reads(woods):
    rows = ask(woods, "weights", "--by", "sector", "--from", "2024-03-01", "--to", "2024-03-04")
    assert [(row["date"][-2:], row["sector"], row["members"], row["weight"]) for row in rows] == [
        ("01", "Hard", 2, exactly(0.5)),
        ("01", "Soft", 1, exactly(0.25)),
        ("01", "(blank)", 1, exactly(0.25)),
        ("04", "Soft", 2, exactly(0.5)),
        ("04", "Hard", 1, exactly(0.25)),
        ("04", "(blank)", 1, exactly(0.25)),
    ]


def test_capacity_is_traded_value_over_weight(woods):
    rows = ask(woods, "capacity", "--date", "2024-02-29", "--participation", "10%", "--days", 2)
    days = sessions("XNYS", "2023-11-30", "2024-02-29")
    adtv = statistics.mean(1000 * (120 if day >= "2024-02-05" else 100) for day in days)
    weight = 30 / 106.5
    assert rows[0] == {
        "security_id": "ASH",
        "name": "ASH",
        "weight": exactly(weight),
        "adtv": exactly(adtv),
        "fund_size": exactly(0.1 * 2 * adtv / weight),
        "traded_weight": exactly(0.25 - weight),
        "fund_size_at_rebalance": exactly(0.1 * 2 * adtv / (weight - 0.25)),
    }
    with pytest.raises(PipelineError, match="like 20%"):
        api.capacity(woods.store, "plain", participation=20)


def test_capacity_counts_no_session_before_the_data_and_names_who_has_no_volume(market):
    market.stock("A", 100, volume=1000)
    market.stock("B", 50, volume=None)
    said = command("capacity", "--store", market.run().store, "--index", "plain").stderr
    assert "a fund of USD 40,000 can buy or sell all" in said  # 20% of 100,000 is half of it
    assert "B cannot be measured" in said


def test_beta_tracking_error_and_information_ratio_on_common_days(woods):
    [row] = ask(woods, "performance", "--against", "forest", "--variant", "price")
    ours, theirs = [0.05, 104 / 105 - 1, 106.5 / 104 - 1], [0.02, 202 / 204 - 1, 208 / 202 - 1]
    differences, years = [a - b for a, b in zip(ours, theirs, strict=True)], 7 / 365.25
    tracking_error = statistics.stdev(differences) * math.sqrt(3 / years)
    assert (row["last_day"], row["excess_return"]) == ("2024-02-07", exactly(0.065 - 0.04))
    assert row["beta"] == exactly(statistics.linear_regression(theirs, ours).slope)
    assert row["tracking_error"] == exactly(tracking_error)
    assert row["information_ratio"] == exactly(sum(differences) / years / tracking_error)
    series = pd.Series(BENCHMARK).rename(pd.Timestamp)
    assert api.performance(woods.store, "plain", against=series)["beta"][0] == row["beta"]


def test_an_index_against_itself_has_no_information_ratio(woods):
    price, _ = ask(woods, "performance", "--against", "plain.price")
    assert (price["beta"], price["tracking_error"], price["information_ratio"]) == (
        exactly(1),
        0,
        None,
    )
    said = command(
        "performance", "--store", woods.store, "--index", "plain", "--against", "forst", ok=False
    )
    assert "Did you mean 'forest'" in said.stderr


@pytest.mark.exhaustive
def test_a_backtest_and_the_report_give_what_the_store_does(woods, tmp_path):
    result = api.backtest("plain", woods.data)
    for question in ("weights", "attribution", "capacity", "performance"):
        assert getattr(result, question)().equals(getattr(api, question)(woods.store, "plain"))
    overview = api.report(woods.store, tmp_path, by="currency", against="forest")
    page = (overview.parent / "indices/plain.html").read_text("utf-8")
    price = result.performance(against="forest").iloc[0]
    assert f'{price.beta:.2f}<td class="n">{price.tracking_error:.2%}' in page
    assert f"USD {result.capacity()['fund_size'].min():,.0f}" in page
    assert 'id="attribution-currency"' in page and 'id="exposure-currency"' in page
    with pytest.raises(PipelineError, match="No index of the report has a column 'colour'"):
        api.report(woods.store, tmp_path, by="colour")


def test_a_scale_is_cut_into_fifths_but_codes_are_not(market):
    for number in range(15):
        market.stock(f"S{number:02}", score=max(number, 3) + 0.5, code=451000 + number)
    store, day = market.run().store, "2024-01-31"
    rows = api.weights(store, "plain", day, day, by="score")
    assert rows["members"].tolist() == [4, 2, 3, 3, 3]  # the four lowest are equal
    assert rows["average"].tolist() == exactly([3.5, 5, 7.5, 10.5, 13.5])
    assert len(api.weights(store, "plain", day, day, by="code")) == 15


@pytest.mark.exhaustive
def test_columns_that_read_the_index_itself_are_known_for_old_reviews_too(market):
    market.span("2023-12-27", "2024-06-05").stocks(A=100, B=100)
    market.price("A", "2024-02-05", 150)
    market.rules("""
        variants: {price: {base_value: 100, base_date: 2024-01-31}}
        columns: {weight_before: {earlier: held_weight, reviews: 1}}
        screens: {small: {require: [weight_before < 90%, held_weight < 90%]}}
    """)
    rows = api.weights(market.run().store, "plain", "2024-03-28").query("security_id == 'A'")
    # A weighed 60% at February's review, and 50% at each of the three that follow.
    assert rows["held_weight"].tolist() == exactly([0.6, 0.6, 0.5, 0.5, 0.5])
    assert rows["weight_before"].tolist() == exactly([0, 0, 0.6, 0.5, 0.5])


@pytest.mark.exhaustive
def test_a_restatements_step_and_rounding_have_rows_of_their_own(market):
    market.stocks(A=100, B=70)
    market.price("B", "2024-02-08", 71)
    market.rules("prices: {level_decimals: 2}")
    market.run()
    market.action("A", "2024-02-02", "split", ratio=1.1)  # a late row, worth 10% of a half
    api.restate(market.write(), market.store, "late", since="2024-02-06")
    rows = api.attribution(market.store, "plain")
    assert dict(zip(rows["security_id"], rows["points"], strict=True)) == pytest.approx(
        {"B": 50 / 70, "A": 0, "(restatement)": 5, "(rounding)": 0.71 - 50 / 70}
    )


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(20, 26))
def test_on_random_markets_attribution_is_the_sum_of_the_explained_days(seed, tmp_path):
    random_market(seed).run(tmp_path)
    stored = StoredIndex.find(Store(tmp_path / "store").head(), INDEX)
    for variant in stored.variants:
        closes = closes_between(stored, variant, None, None)
        history, expected = ConstituentHistory(stored, closes.first, closes.last), Counter()
        for day in closes.days[1:].tolist():
            for each in history.contributions(day, variant):
                expected[each.security_id] += each.price_points
        rows = attribution(stored, closes).to_pylist()
        found = {row["security_id"]: row["price_points"] for row in rows}
        found.pop("(rounding)", None)
        assert found == pytest.approx(dict(expected), abs=1e-8)
        assert sum(row["points"] for row in rows) == pytest.approx(
            closes.levels[-1] - closes.levels[0]
        )
    weights = weights_table(stored, closes, "day", None, None)
    assert set(SecurityColumns(stored).of_rulebook) <= set(weights.column_names)
    assert sum(weights["weight"].to_pylist()) == exactly(len(closes.days))
