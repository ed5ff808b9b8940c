"""The functions that mirror commands, and the messages for wrong arguments."""

import inspect
import subprocess
import sys

import pandas as pd
import pytest

import index_pipeline as ip
from tests.support.tiny_market import exactly


@pytest.fixture
def store(folder, tmp_path):
    ip.run(folder, tmp_path / "store", "two_trees")
    return tmp_path / "store"


def test_explain(store):
    day = ip.explain(store, "two_trees", "2024-03-05")
    points = day.table.set_index("security_id")["total_points"]
    assert points.to_dict() == exactly({"ALDER": 50, "BIRCH": 0})
    assert day.details["move_points"] == exactly(50)
    assert "BIRCH (Birch) is a member" in repr(
        ip.explain(store, "two_trees", "2024-03-05", "BIRCH")
    )


def test_status(store, folder):
    [row] = ip.status(store).to_dict("records")
    assert (row["state"], row["last_day"]) == ("ok", pd.Timestamp("2024-03-06"))
    assert (row["last_level"], row["load_refused"]) == (exactly(1070), False)
    (folder / "prices.csv").write_text("date,security_id\n")
    with pytest.raises(ip.DataError):
        ip.run(folder, store, "two_trees")
    with pytest.warns(UserWarning, match="load was refused"):
        assert ip.status(store)["load_refused"].tolist() == [True]


@pytest.mark.filterwarnings("ignore:index-pipeline found")
def test_restate(store, folder, tables):
    tables["prices"].loc[7, "close"] = 53
    tables["prices"].to_csv(folder / "prices.csv", index=False)
    for dry_run, published in [(True, 1070), (False, 1080)]:
        [row] = ip.restate(folder, store, "A corrected close", dry_run=dry_run).to_dict("records")
        assert (row["old_level"], row["new_level"]) == exactly((1070, 1080))
        assert row["date"] == pd.Timestamp("2024-03-06")
        assert ip.levels(store, "two_trees")["level"].iloc[-1] == exactly(published)
    assert ip.restate(folder, store, "Nothing more").empty


@pytest.mark.filterwarnings("ignore:index-pipeline found")
def test_restate_since_the_first_unpublished_day_publishes_it(folder, tables, tmp_path):
    ip.run(folder, tmp_path / "store", "two_trees", end="2024-03-05")
    tables["prices"].loc[1, "close"] = 52  # the kept 5 and 10 shares began at 1020
    tables["prices"].to_csv(folder / "prices.csv", index=False)
    rows = ip.restate(folder, tmp_path / "store", "A corrected close", since="2024-03-06")
    assert rows["new_level"].tolist() == exactly([1000 * 1070 / 1020])
    assert rows["old_level"].isna().all()


def test_reconcile_with_a_series_or_a_file(store, tables, tmp_path):
    official = pd.Series([100, 100, 105, 106.0], tables["prices"]["date"].unique())
    official.rename("level").rename_axis("date").to_csv(tmp_path / "official.csv")
    for levels in (official, official.to_frame("NAV"), tmp_path / "official.csv"):
        result = ip.reconcile(store, "two_trees", levels=levels)
        assert result.table["gap_bp"].tolist() == pytest.approx([0, 0, 0, 1e4 / 106], abs=1e-9)
        assert result.gap_opened["date"].tolist() == [pd.Timestamp("2024-03-06")]
    with pytest.raises(ip.DataError, match="levels, row 1, column level"):
        ip.reconcile(store, "two_trees", levels=-official)


def test_reconcile_weights(store):
    weights = pd.Series({"ALDER": 0.6, "BIRCH": 0.4})
    by_day = pd.DataFrame([weights], pd.to_datetime(["2024-03-04"]))
    for given in (weights, by_day):
        result = ip.reconcile(store, "two_trees", weights=given, date="2024-03-04", lag=0)
        assert result.summary["distance_bp"] == exactly(1000)  # from 50% each


def test_simulate(rules, tables):
    with pytest.warns(UserWarning, match="weighting.cap=0.4: warning cap"):
        rows = ip.simulate(
            tables,
            rules,
            set={"weighting.by": "price"},
            vary={"weighting.cap": ["60%", None, 0.4]},
            against=rules,
        )
    # Two members cannot keep to 40% each, so that cap is relaxed to equal weights.
    expected = [0.07, 0.6 * 0.1 + 0.4 * 0.04, 12 / 150, 0.07, 0.07]
    assert rows["total_return"].tolist() == exactly(expected)


def test_a_variation_that_fails_says_why(rules, tables):
    with pytest.warns(UserWarning, match="price > 1000: "):
        rows = ip.simulate(tables, rules, set={"screens.dear.require": "price > 1000"})
    assert rows["error"].notna().tolist() == [False, True]
    assert rows["total_return"].isna().tolist() == [False, True]


def test_simulate_the_next_review(store, folder):
    rows = ip.simulate(folder, "two_trees", next_review=True, store=store)
    assert rows["new_weight"].tolist() == exactly([0.5, 0.5])
    assert set(rows["effective_date"]) == {pd.Timestamp("2024-06-07")}


@pytest.mark.parametrize("name", [n for n in dir(ip) if n.islower() and n != "register_step"])
def test_every_argument_of_a_wrong_type_gets_a_plain_error(name, store, folder, tmp_path):
    function = getattr(ip, name)
    parameters = inspect.signature(function).parameters
    good = {"data": folder, "store": store, "index": "two_trees", "date": "2024-03-05"}
    good |= {"year": 2024, "reason": "A test", "out": tmp_path / "out"}
    required = {
        key: good[key] for key, each in parameters.items() if each.default is inspect._empty
    }
    for parameter in parameters:
        for wrong in (1.5, pd.DataFrame({"date": [1, 2]}), [object()], pd.NaT):
            with pytest.raises(ip.PipelineError) as stop:
                function(**required | {parameter: wrong})
            assert len(stop.traceback) == 2, (parameter, wrong)  # this test, and the decorator


def test_common_mistakes_are_named(rules, tables, folder, store):
    def message(function, *arguments, **keywords):
        with pytest.raises(ip.PipelineError) as stop:
            function(*arguments, **keywords)
        return str(stop.value)

    assert "`backtest`" in message(ip.run, folder, store, rules)
    assert "`backtest`" in message(ip.run, tables, store)
    assert "swapped" in message(ip.backtest, tables, rules)
    assert "swapped" in message(ip.simulate, rules, tables)
    assert "'corporate_actions'?" in message(ip.backtest, rules, tables | {"corp_actions": None})
    assert "no table 'securities'" in message(ip.backtest, rules, {"prices": tables["prices"]})
    assert "is a file" in message(ip.levels, folder / "prices.csv", "two_trees")
    assert "prices.csv" in message(ip.report, store, folder / "prices.csv")
    assert "True or False" in message(ip.restate, folder, store, "A test", dry_run="no")
    assert "register_step" in message(ip.backtest, rules | {"weighting": {"python": len}}, tables)
    assert "bare NO" in message(ip.backtest, rules | {"withholding": {False: 0.25}}, tables)
    assert message(
        ip.backtest, rules | {"weighting": {"by": "equal", "cpa": 0.6}}, tables
    ).startswith("the rulebook two_trees: weighting: Unknown key 'cpa'.")
    assert message(ip.backtest, {"extends": "gone.yaml"}, tables) == (
        "the rulebook backtest: extends: There is no rulebook file gone.yaml."
    )


def test_importing_the_package_imports_no_large_library():
    code = "import sys, index_pipeline; print({'pandas', 'pyarrow', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
