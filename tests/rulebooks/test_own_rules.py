"""What a user can add: columns, reference data, amendments and steps in Python."""

from pathlib import Path

import pandas as pd
import pytest

import index_pipeline
from tests.support.tiny_market import Market, exactly

JANUARY, FEBRUARY = "2024-01-31", "2024-02-29"


def test_own_columns_of_every_kind_and_table(market: Market) -> None:
    market.rules("""
        inputs: {sector: text, founded: date, approved: flag, earnings: number, spread: number,
                 board: text}
        columns: {earnings_yield: {ratio: [earnings, market_cap]}}
        screens:
          all:
            require:
              - sector not in [Tobacco, Oil and Gas]
              - founded < 2020-01-01
              - approved
              - earnings is not blank
              - spread <= 1%
              - board == Main
        weighting: {by: earnings_yield}
    """)
    good = {"sector": "Software", "founded": "1999-12-31", "approved": "yes"}
    cases = {"A": {}, "B": {}, "SECTOR": {"sector": "oil and gas"}, "BLANK": {"sector": None}}
    cases |= {"YOUNG": {"founded": "2020-01-01"}, "UNAPPROVED": {"approved": None}}
    for name, columns in (cases | {"NO_EARNINGS": {}, "WIDE": {}, "BOARD": {}}).items():
        market.stock(name, **good | columns)
        market.tables["securities"][-1]["board"] = "Growth" if name == "BOARD" else "Main"
        earnings = {"A": 30e6, "NO_EARNINGS": None}.get(name, 10e6)
        market.report(name, "2024-01-02", 10e6, earnings=earnings)
        market.price(name, "2024-01-02", spread=0.02 if name == "WIDE" else 0.01)
    assert market.run().weights() == exactly({"A": 3 / 4, "B": 1 / 4})


@pytest.mark.parametrize(
    ("columns", "error"), [({"esg": "high"}, "bad_value"), ({"esgs": 1}, "missing_column")]
)
def test_an_own_column_that_is_unusable_stops_the_run(
    market: Market, columns: dict, error: str
) -> None:
    market.rules("{inputs: {esg: number}, screens: {s: {require: esg > 0}}}")
    market.stock("A", **columns)
    assert market.errors() == [error]


def test_reference_data_in_the_data_folder(market: Market) -> None:
    market.rules("""
        screens: {country: {require: country_listing in developed}}
        withholding: {CH: 20%}
        actions: {dividend: into_payer}
    """)
    for country in ("US", "AR", "CH", "GB"):
        market.stock(country, country=country)
        market.action(country, "2024-02-02", "dividend", amount=10)
    reference = "{lists: {developed: [US, AR, CH]}, withholding: {AR: 7%, CH: 10%}}"
    (market.write() / "reference.yaml").write_text(reference)
    result = market.run()

    assert result.picks() == {"US", "AR", "CH"}
    for country, tax in {"US": 0.3, "AR": 0.07, "CH": 0.2}.items():
        assert result.factor(country, "2024-02-02", "net") == exactly(100 / (100 - 10 * (1 - tax)))


def test_a_review_follows_the_rules_of_its_selection_day(market: Market) -> None:
    market.span("2024-01-22", "2024-04-30")
    market.rules("""
        reviews:
          months: monthly
          selection: {from: effective, sessions_before: 5}
          effective: {day: last session}
        weighting: {by: market_cap}
        amendments:
          - {from: 2024-02-23, weighting: {cap: 60%}}
          - {from: 2024-02-06, actions: {dividend: into_payer}}
          - {from: 2024-04-01, reviews: {months: quarterly}}
    """)
    market.stocks(A=300, B=100)
    for day, amount in (("2024-02-05", 10), ("2024-02-06", 20)):
        market.action("B", day, "dividend", amount=amount)
    result = market.run()

    assert [dates[3] for dates in result.dates] == [JANUARY, FEBRUARY, "2024-03-29"]
    assert result.weights(FEBRUARY) == exactly({"A": 0.75, "B": 0.25})  # selected on the 22nd
    assert result.weights("2024-03-29") == exactly({"A": 0.6, "B": 0.4})
    assert result.factor("B", "2024-02-05", "gross") == 1
    assert result.factor("B", "2024-02-06", "gross") == exactly(100 / 80)


@pytest.mark.exhaustive
def test_an_amendment_leaves_history_as_it_was(market: Market) -> None:
    market.span("2024-01-29", "2024-03-01")
    market.stocks(A=100, B=100)
    market.tables["classifications"].clear()
    market.classify("A", "2024-02-15", saas=1)
    market.classify("B", "2024-02-15", saas=0)
    market.price("B", "2024-02-05", 120)
    before = market.run(end="2024-02-09").series()

    market.rules("""
        amendments:
          - {from: 2024-02-15, screens: {theme: {require: [saas, adtv_1m > 0]}}}
    """)
    for store in ("store", "afresh"):
        result = market.run(store=store)
        assert result.series().items() >= before.items()
        assert (result.picks(JANUARY), result.picks(FEBRUARY)) == ({"A", "B"}, {"A"})
        assert "restatement_due" not in result.warnings


@index_pipeline.register_step("above_quantile")
def above_quantile(rows: pd.DataFrame, quantile: float) -> pd.Series:
    return (rows["price"] > rows["price"].quantile(quantile)).iloc[::-1]  # in any order


def test_python_steps_by_decorator_and_by_entry_point(
    market: Market, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    package = tmp_path / "site" / "my_steps-1.0.dist-info"
    package.mkdir(parents=True)
    (package / "METADATA").write_text("Name: my-steps\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text("[index_pipeline.steps]\nroot = my_steps:root\n")
    (package.parent / "my_steps.py").write_text("def root(rows):\n    return rows.price ** 0.5\n")
    monkeypatch.syspath_prepend(package.parent)
    market.rules("""
        screens: {dear: {python: above_quantile, needs: [price], with: {quantile: 0.4}}}
        weighting: {python: root, needs: [price], cap: 50%}
    """)
    market.stocks(A=1, B=4, C=9, D=16, E=100)
    assert market.run().weights() == exactly({"C": 0.5 * 3 / 7, "D": 0.5 * 4 / 7, "E": 0.5})


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda rows: rows["nothing"], "failed: KeyError"),
        (lambda rows: rows["price"].head(1) > 0, "True or False for every security_id"),
    ],
)
def test_a_faulty_python_step_stops_the_run(market: Market, step: object, message: str) -> None:
    index_pipeline.register_step("faulty")(step)
    market.rules("screens: {s: {python: faulty, needs: [price]}}")
    market.stocks(A=1, B=4)
    with pytest.raises(index_pipeline.DataError, match=message):
        market.run()
