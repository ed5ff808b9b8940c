"""The checks on the real S&P 500 of 2023 and 2024, whose actions are model-labelled."""

import shutil

import pandas as pd
import pytest

import index_pipeline
from tests.support.commands import command
from tests.support.tiny_market import SHARED

US_LARGE = SHARED / "real" / "us_large"
pytestmark = [
    pytest.mark.skipif(not US_LARGE.is_dir(), reason="../shared is absent"),
    pytest.mark.exhaustive,
]


@pytest.fixture
def data(tmp_path):
    folder = shutil.copytree(US_LARGE / "data", tmp_path / "data", copy_function=shutil.copyfile)
    folder.chmod(0o755)
    return folder


def delete(data, action_type):
    """Delete the actions of a type, and give their securities and days."""
    actions = pd.read_csv(data / "corporate_actions.csv", parse_dates=["ex_date"])
    actions[actions.type != action_type].to_csv(data / "corporate_actions.csv", index=False)
    deleted = actions[actions.type == action_type]
    return set(zip(deleted.security_id, deleted.ex_date, strict=True))


def places(findings):
    return set(zip(findings.security_id, findings.date, strict=True))


def test_one_check_names_every_members_lost_split_and_no_crash(data):
    # TECH split before the index begins; the others were no members then.
    splits = {s for s in delete(data, "split") if s[0] not in ("TECH", "TPL", "MSTR", "SIRI")}
    assert places(index_pipeline.check(data, "spx").query("severity == 'error'")) == splits


def test_most_lost_spin_offs_are_found(data):
    spin_offs = delete(data, "spin_off")
    alarms = places(index_pipeline.check(data, "spx").query("code == 'unrecorded_spin_off'"))
    assert len(alarms & spin_offs) >= 8
    assert not alarms - spin_offs


def test_the_whole_market_fits_on_one_screen(data):
    shutil.copyfile(US_LARGE / "rest_of_market" / "securities.csv", data / "securities.csv")
    (data / "prices").mkdir()
    shutil.copyfile(
        US_LARGE / "rest_of_market" / "prices.parquet", data / "prices" / "rest.parquet"
    )
    assert len(command("check", "--data", data, "--index", "spx").stdout.splitlines()) <= 24
