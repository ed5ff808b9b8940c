"""The laws on a few random markets. `python -m tests.laws 1000` tries more."""

import pytest

from tests.laws.laws import LAWS, Trial
from tests.laws.planted_bugs import CHECKOUT, planted_bugs

QUICK = (1,)
# Each of these has a rare meeting of rules that once broke a law.
RARE = (
    50,
    69,
    117,
    129,
    178,
    439,
    460,
    485,
    539,
    552,
    626,
    790,
    981,
    2011,
    2137,
    3156,
    4044,
    5236,
    10005,
    10136,
    10140,
)
MORE = [pytest.param(seed, marks=pytest.mark.exhaustive) for seed in (2, *range(10, 18), *RARE)]


@pytest.mark.parametrize("seed", [*QUICK, *MORE])
def test_the_laws_hold(seed, tmp_path, monkeypatch):
    monkeypatch.setenv("INDEX_PIPELINE_DEBUG", "1")
    print(f"Seed {seed}. Its data are in {tmp_path}")
    trial = Trial(seed, tmp_path)
    for law in LAWS:
        law(trial)


def test_each_bug_can_still_be_planted():
    bugs = planted_bugs()
    assert len(bugs) >= 30
    lost = [bug.name for bug in bugs if (CHECKOUT / bug.file).read_text().count(bug.right) != 1]
    assert lost == []
