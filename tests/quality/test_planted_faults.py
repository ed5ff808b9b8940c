"""A planted fault ends within 10 bp of the true level, or stopped, or with a finding."""

import pytest

from tests.quality.planted_faults import KINDS, Outcome, trials

ONE_OF_EACH = [
    "lost split",
    "lost spin-off",
    "lost takeover",
    "doubled stock dividend",
    "doubled dividend",
    "misdated split",
    "misdated special dividend",
    "scaled close",
    "stale file",
    "inverted rate",
]
# What docs/checks.md says cannot be seen, with room for two standard deviations of a day's move:
# a lost action under 15% of the price, and a misdated one under four times the usual day of 1.8%.
UNSEEN_BELOW = {"lost": 0.15 + 0.035, "misdated": 4 * 0.018 + 0.035}


@pytest.mark.parametrize(
    ("seed", "kinds"),
    [
        pytest.param(0, ONE_OF_EACH, id="quick"),
        *(
            pytest.param(seed, KINDS, marks=pytest.mark.exhaustive, id=str(seed))
            for seed in range(1, 7)
        ),
    ],
)
@pytest.mark.exhaustive
def test_no_fault_passes_in_silence(tmp_path, seed, kinds):
    for trial in trials(seed, tmp_path, kinds):
        assert trial.once_corrected is not Outcome.MISSED, trial
        if trial.size >= UNSEEN_BELOW.get(trial.kind.split()[0], 0):
            assert trial.as_it_comes is not Outcome.MISSED, trial
        if trial.kind in ("scaled close", "stale file"):
            assert trial.as_it_comes is Outcome.STOPPED, trial
