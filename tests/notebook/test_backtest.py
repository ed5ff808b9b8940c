"""`backtest` gives what `run` gives, for rules and data that are edited between calls."""

import copy
import datetime as dt
import re
import tempfile
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import yaml

import index_pipeline
from index_pipeline import DataError, RulebookError, backtest
from index_pipeline.pipeline import load_inputs
from index_pipeline.rulebooks import plugins
from tests.support.tiny_market import exactly

EQUAL = [1000, 1000, 1000 * (1 + 0.1 / 2), 1000 * (1 + 0.1 / 2 + 0.04 / 2)]
BY_PRICE = [1000, 1000, 1000 * 160 / 150, 1000 * 162 / 150]


def levels(*arguments, **keywords):
    return backtest(*arguments, **keywords).levels["level"].tolist()


def test_edited_rules_give_the_new_result_without_reading_the_data_again(
    rules, tables, monkeypatch
):
    first = backtest(rules, tables)
    monkeypatch.delattr(load_inputs, "read_file")
    rules["weighting"]["by"] = "price"
    assert levels(rules, tables) == exactly(BY_PRICE)
    assert first.levels["level"].tolist() == exactly(EQUAL)
    assert first.holdings("2024-03-05")["weight"].tolist() == exactly([550 / 1050, 500 / 1050])


@pytest.mark.exhaustive
def test_a_frame_or_a_file_that_is_edited_in_place_gives_the_new_result(rules, tables, folder):
    assert levels(rules, tables) == exactly(EQUAL)
    tables["prices"].loc[7, "close"] = 53
    assert levels(rules, tables)[-1] == exactly(550 + 530)
    assert levels(rules, folder) == exactly(EQUAL)
    tables["prices"].to_csv(folder / "prices.csv", index=False)
    assert levels(rules, folder)[-1] == exactly(550 + 530)


def test_the_tables_are_those_of_a_run(rules, tables, folder, tmp_path):
    store = tmp_path / "store"
    index_pipeline.run(folder, store, "two_trees")
    for index, data in [(rules, tables), ("two_trees", folder)]:
        result = backtest(index, data)
        assert result.levels.equals(index_pipeline.levels(store, "two_trees"))
        assert result.reviews.equals(index_pipeline.reviews(store, "two_trees"))
        held = index_pipeline.holdings(store, "two_trees", "2024-03-05")
        assert result.holdings("2024-03-05").equals(held)


def test_start_and_end_and_the_summary(rules, tables):
    result = backtest(rules, tables, start=pd.Timestamp("2024-03-04"), end=dt.date(2024, 3, 5))
    assert result.levels["level"].tolist() == exactly([1000, 1050])
    assert result.summary.loc["price", "total_return"] == exactly(0.05)


def test_nothing_is_left_behind_or_changed(rules, tables, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    rules |= {"extends": None, "amendments": [{"from": "2024-03-05", "name": "Renamed"}]}
    before = copy.deepcopy((rules, tables))
    result = backtest(rules, tables)
    result.holdings("2024-03-05")
    assert "+50.000000 points" in result.explain("2024-03-05").text
    with pytest.raises(RulebookError):
        backtest(rules | {"currency": None}, tables)
    assert list(tmp_path.iterdir()) == []
    assert rules == before[0]
    assert all(tables[name].equals(before[1][name]) for name in tables)


def test_a_dict_extends_an_id_a_file_or_another_rulebook_of_the_data(
    rules, tables, folder, monkeypatch
):
    by_price = {"weighting": {"by": "price"}}
    assert levels({"extends": "two_trees"} | by_price, folder) == exactly(BY_PRICE)
    with_rulebooks = tables | {"rulebooks": {"base": rules}}
    assert levels({"extends": "base"} | by_price, with_rulebooks) == exactly(BY_PRICE)
    monkeypatch.chdir(folder)
    assert levels({"extends": "rulebooks/two_trees.yaml"} | by_price, tables) == exactly(BY_PRICE)


def test_a_dict_has_the_edition_and_the_tax_rates_that_a_file_has(market):
    market.stocks(A=100, B=50)
    market.price("A", "2024-02-02", 90)
    market.action("A", "2024-02-02", "cash_dividend", amount=10)
    # The first edition would split this list at the quoted comma, and let nobody in.
    market.relist("A", "2024-01-29", ticker="A, the first")
    market.rules("""screens: {own: {require: 'ticker in ["A, the first"]'}}""")
    result = backtest(yaml.safe_load(market.rulebooks["plain"]), market.write())
    last = result.summary["level"]
    assert last["gross"] == exactly(100)
    assert last["net"] == exactly(90 + 10 * 0.7)  # the US withholds 30%


def test_rules_may_hold_values_from_numpy_and_pandas(rules, tables):
    rules["variants"]["price"] = {
        "base_value": np.int64(1000),
        "base_date": pd.Timestamp("2024-03-01"),
    }
    rules["reviews"]["months"] = np.arange(3, 13, 3)
    rules["lists"] = {"trees": tables["securities"]["security_id"].unique(), "none": {"X"}}
    rules["screens"] = {"own": {"require": "security_id in trees"}}
    rules["weighting"] = {"by": "price", "cap": np.float32(0.6)}
    assert levels(rules, tables)[2] == exactly(1000 * (1 + 0.6 * 0.1))


def test_a_python_step_that_is_defined_anew_gives_the_new_result(rules, tables, monkeypatch):
    monkeypatch.setattr(plugins, "_registered", {})
    rules["weighting"] = {"python": "sized", "needs": ["price"]}
    index_pipeline.register_step("sized")(lambda rows: rows["price"])
    assert levels(rules, tables) == exactly(BY_PRICE)
    index_pipeline.register_step("sized")(lambda rows: 1 / rows["price"])
    assert levels(rules, tables)[2] == exactly(1000 * (1 + 0.1 / 3))


def test_a_dict_finds_a_file_of_steps_in_the_working_directory(
    rules, tables, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    rules["weighting"] = {"python": "steps.py:sized", "needs": ["price"]}
    with pytest.raises(RulebookError, match=r"python: steps\.py cannot be read"):
        backtest(rules, tables)
    for power, expected in [(1, BY_PRICE), (0, EQUAL)]:
        (tmp_path / "steps.py").write_text(f"def sized(rows): return rows['price'] ** {power}")
        assert levels(rules, tables) == exactly(expected)


def test_decisions_go_by_the_id_and_stray_ones_warn_on_every_call(rules, tables):
    decision = {"date": "2024-03-01", "index_id": "two_trees", "security_id": "BIRCH"}
    tables["decisions"] = pd.DataFrame([decision | {"action": "exclude", "reason": "test"}])
    assert levels(rules, tables)[-1] == exactly(1100)
    for _ in range(2):
        with pytest.warns(UserWarning, match="unknown_index") as caught:
            result = backtest(rules, tables, index_id="other")
        assert caught[0].filename == __file__
        assert result.levels["level"].tolist() == exactly(EQUAL)
        assert result.findings["file"].tolist() == ["decisions"]
        assert "only those for two_trees" in repr(result)


@pytest.mark.filterwarnings("ignore:index-pipeline found")
@pytest.mark.exhaustive
def test_what_stops_a_run_stops_a_backtest_until_it_is_accepted(rules, tables):
    tables["prices"].loc[[4, 6], "close"] = 1.0  # from 100, as if the unit had changed
    with pytest.raises(DataError) as stop:
        backtest(rules, tables)
    names = [finding.name for finding in stop.value.findings]
    assert f"accept={names}" in stop.value.__notes__[0]
    result = backtest(rules, tables, accept=names)
    assert result.levels["level"].tolist() == exactly([1000, 1000, 5 + 500, 5 + 520])
    assert set(names) <= set(result.findings["name"])
    with pytest.raises(DataError):
        backtest(rules, tables)


@pytest.mark.filterwarnings("ignore:index-pipeline found")
def test_a_fault_that_earlier_rules_could_not_meet_stops_later_ones(rules, tables):
    tables["prices"].loc[5, "close"] = -50
    tables["securities"]["security_type"] = ["common", "etf"]
    screened = rules | {"screens": {"shares": {"require": "security_type in [common]"}}}
    assert levels(screened, tables)[-1] == exactly(1100)
    with pytest.raises(DataError, match="prices, row 6, column close, BIRCH"):
        backtest(rules, tables)


@pytest.mark.exhaustive
def test_the_chart_is_to_scale_and_the_html_loads_nothing(rules, tables):
    result = backtest(rules | {"name": "<script>Trees</script>"}, tables)
    html = result._repr_html_()
    assert not re.search(r"<script|https?:|src=|href=", html)
    assert "&lt;script&gt;Trees" in html
    assert "1,070.00" in html
    chart = ElementTree.fromstring(re.search(r"<svg.*</svg>", html)[0])
    points = chart.find("polyline").get("points").split()
    x, y = np.array([point.split(",") for point in points], float).T
    assert (x - x[0]) / (x[-1] - x[0]) == pytest.approx([0, 3 / 5, 4 / 5, 1], abs=1e-3)
    assert (y - y[0]) / (y[-1] - y[0]) == pytest.approx([0, 0, 50 / 70, 1], abs=1e-3)
    assert list(result.plot().data[0].y) == exactly(EQUAL)


def test_a_single_day_can_be_shown(rules, tables):
    assert "1 day from 2024-03-01" in backtest(rules, tables, end="2024-03-01")._repr_html_()
