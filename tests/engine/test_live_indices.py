"""Shadowing and taking over on the reference data, which are not part of the project."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.support.commands import command
from tests.support.tiny_market import SHARED, run

pytestmark = pytest.mark.skipif(
    not (SHARED / "real").is_dir(), reason="the reference data in ../shared are absent"
)
EXAMPLES = Path(__file__).parents[2] / "examples"
INDICES = ["ise_cloud", "nasdaq_intl_cloud", "solactive_cloud", "indxx_cloud", "indxx_yieldco"]


@pytest.mark.parametrize(
    ("example", "official", "days", "most_bp"),
    [("ndx_equal", "ndxe", 512, 1), ("sp500", "spx", 503, 20)],
)
@pytest.mark.exhaustive
def test_official_levels_from_the_list_of_members_alone(tmp_path, example, official, days, most_bp):
    folder, data = SHARED / "real/us_large", tmp_path / "data"
    helps = shutil.ignore_patterns("decisions.csv", "ndx_next.csv", "rulebooks", "securities.csv")
    shutil.copytree(folder / "data", data, ignore=helps, copy_function=shutil.copyfile)
    data.chmod(0o755)
    securities = pd.read_csv(folder / "data/securities.csv", dtype=str, keep_default_na=False)
    securities.drop(columns="class_share").to_csv(data / "securities.csv", index=False)

    ours = pd.Series(run(data, tmp_path / "store", EXAMPLES / f"{example}.yaml").series())
    theirs = pd.read_csv(folder / f"official_levels_{official}.csv", index_col="date")["level"]
    gaps = (ours / theirs[ours.index] - 1).abs() * 1e4
    print(f"{example}: within {gaps.max():.2f} bp on {len(gaps)} days")
    assert len(gaps) == days
    assert gaps.max() <= most_bp


@pytest.mark.exhaustive
@pytest.mark.parametrize("index", INDICES)
def test_a_takeover_from_the_exported_files_has_the_same_later_levels(tmp_path, index):
    day = "2023-06-26"  # outside every review window
    source, data = SHARED / "cases/crowded/data", tmp_path / "data"
    original = run(source, tmp_path / "store", index, start="2022-02-01")
    command("export", "--store", original.store, "--date", day, "--out", tmp_path / "out")
    command("import", tmp_path / "out", "--data", tmp_path / "imported")
    shutil.copytree(source, data, copy_function=shutil.copyfile)
    data.chmod(0o755)
    for table in ("constituents", "series"):
        for path in (tmp_path / "imported").glob(f"{table}*"):
            shutil.move(path, data)

    taken_over = run(data, tmp_path / "other", index, start=day)

    variant = "net" if index == "indxx_cloud" else "price"
    ours = pd.Series(taken_over.series(variant, "level"))
    gaps = (ours / pd.Series(original.series(variant))[ours.index] - 1).abs()
    assert len(ours) > 100
    assert gaps.max() < 1e-12
    # The only one with a reserve list, which it happens not to need after this day.
    assert ("takeover_lacks_history" in taken_over.warnings) == (index == "indxx_yieldco")
