"""Stages under the formula's own caps and floors, and the member at a set's boundary."""

import numpy as np
import pytest

from index_pipeline.common.errors import RulebookError
from index_pipeline.engine.weighting.capping import Infeasible
from tests.support.tiny_market import exactly
from tests.weighting.direct import rules_of, weigh

TWO_LARGEST = "stages: [{top: {largest: 2, to_total: 50%}}]"
REMAINDER = "stages: [{top: {within: 48%, others_cap: 4.75%, boundary: remainder}}]"


def test_a_class_cap_holds_in_a_stage():
    target = weigh(
        f"class_caps: {{minor: {{where: sector == minor, cap: 10%}}}}, {TWO_LARGEST}",
        [40, 30, 10, 10, 10],
        sector=["major"] * 4 + ["minor"],
    )
    assert target.weights == exactly([0.5 * 4 / 7, 0.5 * 3 / 7, 0.2, 0.2, 0.1])
    assert list(target.bounds[2:]) == ["", "", "cap of 10%"]


def test_a_stage_lifts_a_weight_to_its_own_cap_and_cuts_one_to_its_own_floor():
    columns = {"most": [1, 1, 1, 1, 0.12], "least": [0, 0.25, 0, 0, 0]}
    target = weigh(f"cap: most, floor: least, {TWO_LARGEST}", [40, 30, 10, 10, 10], **columns)
    assert target.weights == exactly([0.25, 0.25, 0.19, 0.19, 0.12])
    assert list(target.bounds[[1, 4]]) == ["floor of 25%", "cap of 12%"]


def test_a_ladder_place_has_no_cap_in_a_stage_either():
    ladder = "ladder: {weights: [50%], by: size}, cap: 25%"
    target = weigh(f"{ladder}, stages: [{{cap: {{if_above: 45%, to: 40%}}}}]", [9, 24, 16, 10, 99])
    assert target.weights == exactly(
        [0.6 * 9 / 59, 0.6 * 24 / 59, 0.6 * 16 / 59, 0.6 * 10 / 59, 0.4]
    )


def test_in_a_stage_on_companies_a_listing_stops_at_its_cap_and_its_sibling_goes_on():
    stage = "stages: [{level: issuer_id, cap: {if_above: 50%, to: 40%}}]"
    columns = {"issuer_id": ["A", "B", "B", "C"], "most": [1, 0.11, 1, 1]}
    target = weigh(f"cap: most, {stage}", [60, 10, 10, 20], **columns)
    assert target.weights == exactly([0.4, 0.11, 0.49 / 3, 0.49 * 2 / 3])


def test_in_a_stage_on_listings_a_company_stops_at_its_cap():
    stage = "stages: [{cap: {if_above: 50%, to: 40%}}]"
    columns = {"issuer_id": ["A", "B", "B", "C"], "most": [1, 0.24, 0.24, 1]}
    target = weigh(f"level: issuer_id, cap: most, {stage}", [60, 15, 5, 20], **columns)
    assert target.weights == exactly([0.4, 0.18, 0.06, 0.36])
    assert target.bounds[1] == "cap of 24% per issuer_id"


@pytest.mark.parametrize(
    ("most", "least", "message"),
    [
        ([1, 1, 0.15, 0.15, 0.15], [0] * 5, "other 3 securities must weigh 50%.*only 0% to 45%"),
        ([1] * 5, [0.3, 0.3, 0, 0, 0], "top 2 securities must weigh 50%.*only 60% to"),
    ],
)
def test_own_bounds_that_a_stage_cannot_meet_stop_it(most, least, message):
    with pytest.raises(Infeasible, match=message):
        weigh(
            f"cap: most, floor: least, {TWO_LARGEST}", [40, 30, 10, 10, 10], most=most, least=least
        )


@pytest.mark.parametrize("level", ["", "level: issuer_id, "])
@pytest.mark.parametrize("stage_level", ["", "level: issuer_id, "])
def test_a_fit_is_the_formula_with_both_sets_of_bounds(level, stage_level):
    """Where the formula's own caps bind nobody at first, a cap stage is one more cap or limit."""
    dice, issuers = np.random.default_rng(7), np.array([0, 1, 1, 2, 3, 3, 3, 4, 5, 6])
    staged = rules_of(
        f"{level}cap: most, stages: [{{{stage_level}cap: {{if_above: 30%, to: 30%}}}}]"
    )
    for _ in range(20):
        size = np.append(60, dice.uniform(2, 7, 9))
        weights = size / size.sum()
        held = np.bincount(issuers, weights)[issuers] if level else weights
        most = np.minimum(1, held * dice.choice([1.2, 3, 3], 7)[issuers])
        got = weigh(staged, size, issuer_id=issuers.astype(str), most=most).weights
        total = np.bincount(issuers, got)[issuers]
        is_held = np.isclose(total if level else got, most)
        is_held |= np.isclose(total if stage_level else got, 0.3)
        factors = got / weights
        assert got.sum() == exactly(1)
        assert factors[~is_held] == exactly([factors.max()] * (~is_held).sum())


@pytest.mark.parametrize(
    ("largest", "expected"),
    [
        ([22, 20, 18], [22, 20, 6]),  # what is left of 48%
        ([25, 21, 14], [25, 21, 4.75]),  # 2% is left, which is less than the others' cap
    ],
)
def test_the_first_outside_the_set_gets_the_remainder(largest, expected):
    target = weigh(REMAINDER, largest + [2] * 20)
    assert target.weights * 100 == exactly(expected + [(100 - sum(expected)) / 20] * 20)
    assert target.bounds[2] == "remainder of 48% in stage 1"


def test_the_remainder_lifts_nobody():
    size = [25, 21, 4] + [2] * 25
    assert weigh(REMAINDER, size).weights * 100 == exactly(size)


def test_a_remainder_needs_a_total_to_be_left_of():
    with pytest.raises(RulebookError, match="needs 'within' and 'others_cap'"):
        rules_of("stages: [{top: {largest: 2, others_cap: 5%, boundary: remainder}}]")
