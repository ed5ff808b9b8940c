"""False stops and lost actions in two real markets, whose actions are model-labelled."""

import shutil

import pandas as pd
import pytest

import index_pipeline
from tests.quality.test_real_market import places
from tests.support.tiny_market import SHARED

REAL = SHARED / "real"
MARKETS = {"spx_2021": ("spx", "2021-02-19"), "small_caps_2022": ("small", "2021-12-31")}
pytestmark = [
    pytest.mark.skipif(not (REAL / "spx_2021").is_dir(), reason="../shared is absent"),
    pytest.mark.exhaustive,
]


def check(data, name):
    index, start = MARKETS[name]
    return index_pipeline.check(data, index, start=start).query("index_id == @index")


def with_only_exits(tmp_path, name):
    """Give the findings, and the deleted actions of the index's days."""
    data = shutil.copytree(REAL / name / "data", tmp_path / "data", copy_function=shutil.copyfile)
    actions = pd.read_csv(data / "corporate_actions.csv", parse_dates=["ex_date"])
    is_exit = actions.type.isin(["acquisition", "delisting"])
    actions[is_exit].to_csv(data / "corporate_actions.csv", index=False)
    lost = actions[~is_exit & (actions.ex_date > MARKETS[name][1])]
    return check(data, name), lost.rename(columns={"ex_date": "date"})


@pytest.mark.parametrize("name", MARKETS)
def test_no_real_move_stops_the_index(name):
    assert not places(check(REAL / name / "data", name).query("severity == 'error'"))


@pytest.mark.parametrize(("name", "count"), [("spx_2021", 19), ("small_caps_2022", 21)])
def test_every_lost_split_stops_it(tmp_path, name, count):
    findings, lost = with_only_exits(tmp_path, name)
    splits = places(lost.query("type == 'split'"))
    assert len(splits) == count
    assert places(findings.query("severity == 'error'")) == splits


def test_lost_spin_offs_are_named(tmp_path):
    findings, lost = with_only_exits(tmp_path, "spx_2021")
    spin_offs = places(lost.query("type == 'spin_off'"))
    # Only T's is worth over 5 bp, and its child had traded for years.
    assert {name for name, _ in places(findings) & spin_offs} >= {"T", "EXC", "LB", "DTE"}
    assert len(places(findings.query("code == 'unrecorded_spin_off'")) - spin_offs) <= 1
