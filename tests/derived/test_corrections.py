"""Corrections of a derived index's own inputs and rules."""

import pytest

from tests.derived.levels_only import FRIDAY, MONDAY, TUESDAY, WEDNESDAY
from tests.support.tiny_market import exactly

THURSDAY = "2024-03-07"


@pytest.fixture
def corrected(folder):
    """Published at 2x on 100, 110, 100. Monday's level should have been 100."""
    folder.series("up", [100, 110, 100])
    folder.rules("of: {up: 200%}")
    folder.run()
    folder.series("up", {MONDAY: 100, WEDNESDAY: 101})
    return folder


WRONG = [1000, 1200, 1200 * (1 + 2 * (100 / 110 - 1))]


def test_new_days_wait_for_a_restatement(corrected):
    [error] = corrected.errors()
    assert error.code == "restatement_due"
    assert "the levels of up changed: 2 published days from 2024-03-04" in error.message
    assert corrected.levels() == exactly(WRONG)
    assert [row["new_level"] for row in corrected.restate()] == exactly([1000, 1000])
    assert not corrected.run().warnings
    assert corrected.levels() == exactly([1000, 1000, 1000, 1020])
    corrected.verify()


def test_an_acceptance_holds_for_later_days_but_not_for_another_correction(corrected):
    [error] = corrected.errors()
    corrected.accept(error.name)
    corrected.run()
    corrected.series("up", {THURSDAY: 101})
    assert not corrected.run().warnings
    assert corrected.levels() == exactly([*WRONG, WRONG[2] * 1.02, WRONG[2] * 1.02])
    corrected.verify()
    corrected.series("up", {MONDAY: 101, "2024-03-08": 101})
    assert [error.code for error in corrected.errors()] == ["restatement_due"]


@pytest.mark.parametrize(("since", "kept"), [(TUESDAY, 2), (WEDNESDAY, 3)])
def test_restate_from_leaves_the_days_before(corrected, since, kept):
    corrected.restate("--from", since)
    corrected.series("up", {THURSDAY: 101})
    assert not corrected.run().warnings
    assert corrected.levels() == exactly(WRONG[:kept] + [1000, 1000, 1000, 1020, 1020][kept:])
    assert corrected.explain(since)["restatement_points"] == exactly(1000 - WRONG[kept - 1])
    corrected.verify()


def test_a_small_correction_warns_and_one_that_is_undone_is_forgotten(folder):
    folder.series("up", [100, 100, 100])
    folder.series("rate", [0.05] * 5)
    folder.rules("{of: {up: 200%}, cash: {rate: rate}}")
    folder.run(end=MONDAY)
    folder.series("rate", {FRIDAY: 0.051})
    assert folder.run().warnings == {"restatement_due"}
    assert folder.states() == {"child": "restatement due"}
    folder.series("rate", {FRIDAY: 0.05})
    folder.run()
    assert folder.states() == {"child": "ok"}
    folder.verify()


def test_a_rebased_parent_gives_no_false_jump(folder):
    folder.series("up", [100, 110])
    folder.rules("of: {up: 100%}")
    folder.run()
    folder.series("up", [10, 11, 12])
    assert [error.code for error in folder.errors()] == ["restatement_due"]
    folder.restate()
    assert folder.run().level(TUESDAY) == exactly(1200)
    folder.verify()


def test_other_parents_or_another_start_need_a_restatement(folder):
    folder.series("up", [100, 110, 121])
    folder.rules("of: {up: 100%}")
    folder.run()
    folder.rules("of: {up: 200%}")
    assert [error.code for error in folder.errors()] == ["bad_rulebook"]
    folder.restate("--start", MONDAY)
    assert folder.run().series() == {MONDAY: 1000, TUESDAY: exactly(1200)}
    folder.verify()
