"""`reconcile` of a fund. Each fund here is worked out share by share, not as the product does."""

import datetime as dt

import pandas as pd
import pytest
from pytest import approx

from index_pipeline import PipelineError, reconcile
from tests.support.commands import as_json, command
from tests.support.tiny_market import Market, sessions

DAYS = sessions("weekdays", "2024-01-31", "2024-02-09")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Half a share of A at 100 and one of B at 50. X is no member.

    A gains 10% on 2 February, and X splits and gains 20% on the 5th. B pays 5 on the 7th, of which
    the net variant loses 30%. The gross variant ends at 105, and the net at 103.5.
    """
    market = Market(tmp_path_factory.mktemp("fund"))
    market.stocks(A=100, B=50, X=10)
    market.price("A", "2024-02-02", 110)
    market.action("X", "2024-02-05", "split", ratio=2)
    market.price("X", "2024-02-05", 6)
    market.action("B", "2024-02-07", "dividend", amount=5)
    market.price("B", "2024-02-07", 45)
    market.withhold("US", 0.3)
    market.rules("{screens: {dear: {require: price > 20}}, actions: {dividend: across_index}}")
    return market.run().store


def prices(shares, tax, fee=0.0, cash=0.0):
    """A fund that buys shares on 31 January, keeps its dividends, and pays its fee every day."""
    values, paid = {}, 1.0
    for before, day in zip([DAYS[0], *DAYS], DAYS, strict=False):
        closes = {
            "A": 110 if day >= "2024-02-02" else 100,
            "B": 45 + 5 * (1 - tax) if day >= "2024-02-07" else 50,
            "X": 2 * 6 if day >= "2024-02-05" else 10,
        }
        paid *= 1 - fee * (dt.date.fromisoformat(day) - dt.date.fromisoformat(before)).days / 365
        values[day] = paid * (cash + sum(count * closes[name] for name, count in shares.items()))
    return pd.Series(values).rename(pd.Timestamp)


def parts(summary):
    return [summary[f"{part}_bp"] for part in ("fee", "tax", "weights", "rest")]


def test_a_fund_that_holds_the_index_loses_its_fee_and_the_net_variants_tax(store):
    fund = prices({"A": 0.5, "B": 1}, tax=0.3, fee=0.0365)
    summary = reconcile(store, "plain", levels=fund, fee="3.65%").summary
    assert summary["variant"] == "gross"
    assert summary["difference_bp"] == approx((fund.iloc[-1] - 105) * 100)
    # 1 bp a day for 9 days, on about 105; and 1.5 of 100. They overlap by about a tenth of a bp.
    assert parts(summary) == [
        approx(-9.45, abs=0.1),
        approx(-150, abs=0.2),
        None,
        approx(0, abs=0.1),
    ]


@pytest.mark.parametrize(("variant", "tax_bp"), [("gross", -75), ("net", 75)])
def test_a_fund_with_a_treaty_rate_and_prices_on_some_days_only(store, variant, tax_bp):
    fund = prices({"A": 0.5, "B": 1}, tax=0.15).iloc[[0, 3, 7]]
    summary = reconcile(store, "plain", levels=fund, tax=0.15, variant=variant).summary
    assert parts(summary) == [None, approx(tax_bp), None, approx(0, abs=1e-8)]


def test_other_weights_are_followed_from_one_day_of_holdings(store, tmp_path):
    fund = prices({"A": 0.3, "B": 1, "X": 1.5}, tax=0, cash=5)
    fund.rename("nav").to_csv(tmp_path / "nav.csv", index_label="date")
    rows = [f"2024-01-31,{row}" for row in ("A,30", "B,50", "X,15", "CASH,5")]
    rows.append("2024-02-01,A,3")  # a file that was cut short
    (tmp_path / "held.csv").write_text("\n".join(["date,ticker,weight", *rows, ""]))
    files = ("--levels", tmp_path / "nav.csv", "--weights", tmp_path / "held.csv")
    words = ("reconcile", "--store", store, "--index", "plain", *files, "--tax", "0")
    split = as_json(*words)["tracking_difference"]
    # It misses 10% on the 20 that it lacks of A, and gains 20% on 15 of X.
    assert parts(split) == [None, 0, approx(-200 + 300), approx(0, abs=1e-8)]
    text = " ".join(command(*words).stdout.split())
    assert "Stated fee not known Tax on dividends +0.00 bp Differences of weight +100.00 bp" in text
    assert "Those of 2024-02-01 do not add up" in text and "lacks CASH" in text


def test_what_would_give_a_wrong_split_is_refused(store):
    fund = prices({"A": 0.5, "B": 1}, tax=0)
    early = pd.DataFrame({"date": ["2024-01-02"], "security_id": ["A"], "weight": [1.0]})
    for options, message in [
        ({"fee": 0.6}, "Write 0.6%"),
        ({"tax": "15%", "variant": "price"}, "not with price"),
        ({"weights": early}, "has no weights from 2024-01-31"),
        ({"weights": early.drop(columns="date")}, "has no dates"),
    ]:
        with pytest.raises(PipelineError, match=message):
            reconcile(store, "plain", levels=fund, **options)


def test_a_file_that_is_late_by_turns_gives_a_faithful_fund_no_foresight(market):
    days = sessions("XNYS", "2024-01-31", "2024-02-23")
    market.span("2024-01-29", days[-1]).stocks(A=100, B=100)
    for number, day in enumerate(days):
        market.price("A", day, 100 + 3 * number)
    shares_of_a = [(100 + 3 * number) / (200 + 3 * number) for number in range(len(days))]
    rows = [
        {"date": days[number + lag], "security_id": name, "weight": weight}
        for number, lag in [(3, 3), (4, 3), (6, 2), (7, 3), (10, 1), (11, 3)]
        for name, weight in [("A", shares_of_a[number]), ("B", 1 - shares_of_a[number])]
    ]
    fund = pd.Series([200 + 3 * number for number in range(len(days))], pd.to_datetime(days))
    summary = reconcile(
        market.run().store, "plain", levels=fund, weights=pd.DataFrame(rows)
    ).summary
    assert (summary["difference_bp"], summary["weights_bp"]) == approx((0, 0), abs=1e-8)


def test_a_given_lag_that_does_not_fit_is_told(market):
    days = sessions("XNYS", "2024-01-31", "2024-02-09")
    market.span("2024-01-29", days[-1]).stocks(A=100, B=100)
    rows = []
    for number, day in enumerate(days):
        market.price("A", day, 100 + 3 * number)
        for name, value in [("A", 100 + 3 * number), ("B", 100)]:
            rows.append({"date": day, "security_id": name, "weight": value / (200 + 3 * number)})
    fund = pd.Series([200 + 3 * number for number in range(len(days))], pd.to_datetime(days))
    store, weights = market.run().store, pd.DataFrame(rows)
    for levels, lag in [(fund, 0), (fund, 2), (None, 2)]:
        notes = reconcile(store, "plain", levels=levels, weights=weights, lag=lag).summary["notes"]
        assert any("fits a lag of 0 better than the given" in each for each in notes) == (lag == 2)
