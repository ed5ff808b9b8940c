"""Stages of weighting: worked numbers, what is recorded, and when the run stops."""

import numpy as np
import pytest

import index_pipeline
from index_pipeline.common.errors import RulebookError
from index_pipeline.engine.weighting.capping import Infeasible
from index_pipeline.rulebooks.describe_weighting import weighting_in_words
from tests.support.tiny_market import exactly
from tests.weighting.direct import rules_of, weigh

SIZES = [30, 22, 14, 8, 6] + [1] * 20
SECTOR = [
    "{cap: {if_above: 24%, to: 23%}}",
    "{top: {above: 4.8%, if_total_above: 50%, to_total: 45%, floor: 4.5%, others_cap: 4.5%}}",
]
COMPANIES = [
    "{level: issuer_id, cap: {if_above: 24%, to: 20%}}",
    "{level: issuer_id, top: {above: 4.5%, if_total_at_least: 48%, to_total: 40%,"
    " others_cap: 4.5%, keep_order: true}}",
]
LISTINGS = [
    "{cap: {if_above: 15%, to: 14%}}",
    "{top: {largest: 5, if_total_at_least: 40%, to_total: 38.5%, others_cap: 4.4%,"
    " keep_order: true}}",
]
HALVES = [
    "{top: {above: 4.5%, at_least: 5, at_most: 10, to_total: 50%, floor: 5%, cap: 20%,"
    " others_cap: 4.5%}}"
]
FIVE_TEN_FORTY = ["{cap: {if_above: 9%, to: 9%}}", "{top: {within: 36%, others_cap: 4.5%}}"]


def stages(*written):
    return f"stages: [{', '.join(written)}]"


@pytest.mark.parametrize(
    ("written", "largest", "each_other"),
    [
        (SECTOR[:1], [23, 23, 15.75, 9, 6.75], 1.125),
        (SECTOR, [13.1661, 13.1661, 9.0159, 5.1519, 4.5], 2.75),
        (COMPANIES[:1], [20, 20, 17.5, 10, 7.5], 1.25),
        (COMPANIES, [10.6667, 10.6667, 9.3333, 5.3333, 4], 3),
        (COMPANIES + LISTINGS, [10.2667, 10.2667, 8.9833, 5.1333, 3.85], 3.075),
        (HALVES, [18.1818, 13.3333, 8.4848, 5, 5], 2.5),
        (FIVE_TEN_FORTY[:1], [9, 9, 9, 9, 9], 2.75),
        (FIVE_TEN_FORTY, [9, 9, 9, 9, 4.5], 2.975),
    ],
)
def test_worked_numbers(written, largest, each_other):
    got = weigh(stages(*written), SIZES).weights * 100
    assert got == pytest.approx(largest + [each_other] * 20, abs=5e-5)


def test_each_stage_is_in_the_path_and_the_bounds():
    target = weigh(stages(*SECTOR, LISTINGS[0]), SIZES)
    assert [step for step, _ in target.path[2:]] == [
        "stage 1: cap of 23%",
        "stage 2: the top 5 securities at 45%, each other at most 4.5%",
        "stage 3: not triggered",
    ]
    assert [after[0] for _, after in target.path] == exactly(
        [0.3, 0.3, 0.23, 0.405 * 23 / 70.75, 0.405 * 23 / 70.75]
    )
    assert list(target.bounds[3:6]) == [
        "total of 45% for the top 5 securities in stage 2",
        "floor of 4.5% in stage 2",
        "",
    ]


def test_a_weight_that_a_stage_moves_off_its_bound_still_counts_as_held():
    target = weigh(f"floor: 10%, {stages('{cap: {if_above: 50%, to: 40%}}')}", [70, 15, 14, 1])
    assert target.weights[3] == exactly(0.1 * 0.6 / (1 - 0.9 * 70 / 99))
    assert list(target.bounds) == ["cap of 40% in stage 1", "", "", "floor of 10%, then rescaled"]


def test_a_weight_at_its_trigger_is_not_above_it():
    assert weigh(stages(SECTOR[0]), [24, 24, 24, 24, 4]).weights == exactly([0.24] * 4 + [0.04])
    top = "{top: {largest: 2, if_total_%s: 30%%, to_total: 20%%}}"
    sizes = [20, 10] + [5] * 14  # in floats, 0.2 + 0.1 is above 0.3
    assert weigh(stages(top % "above"), sizes).weights[0] == exactly(0.2)
    assert weigh(stages(top % "at_least"), sizes).weights[0] == exactly(0.2 * 2 / 3)


def test_equal_weights_rank_by_size_and_then_by_id():
    by_size = weigh(stages(*FIVE_TEN_FORTY), [20, 30, 30, 30, 30] + [1] * 20)
    assert by_size.weights[:5] == exactly([0.045, 0.09, 0.09, 0.09, 0.09])
    backwards = np.arange(25)[::-1]
    by_id = weigh(stages(*FIVE_TEN_FORTY), [30] * 5 + [1] * 20, backwards)
    assert by_id.weights[::-1][:5] == exactly([0.09, 0.09, 0.09, 0.09, 0.045])


def test_the_set_is_stretched_and_cut():
    sizes = [40, 30, 20, 10]
    stretched = weigh(stages("{top: {above: 35%, at_least: 2, to_total: 56%}}"), sizes)
    cut = weigh(stages("{top: {above: 5%, at_most: 2, to_total: 56%}}"), sizes)
    expected = exactly([0.32, 0.24, 0.44 * 2 / 3, 0.44 / 3])
    assert stretched.weights == expected
    assert cut.weights == expected


def test_a_stage_on_companies_scales_their_listings_alike():
    rules = stages("{level: issuer_id, cap: {if_above: 45%, to: 40%}}")
    target = weigh(rules, [36, 12, 26, 26], issuer_id=["A", "A", "B", "C"])
    assert target.weights == exactly([0.3, 0.1, 0.3, 0.3])
    assert list(target.bounds) == ["cap of 40% per issuer_id in stage 1"] * 2 + ["", ""]


def test_a_later_stage_can_trigger_an_earlier_one():
    # The company goes from 60 to 40, which lifts 24 to 36; capped at 30, the rest grow by 70/64.
    rules = stages(
        "{cap: {if_above: 35%, to: 30%}}", "{level: issuer_id, cap: {if_above: 50%, to: 40%}}"
    )
    target = weigh(rules, [30, 30, 24, 8, 8], issuer_id=["A", "A", "B", "C", "D"])
    k = 70 / 64
    assert target.weights == exactly([0.2 * k, 0.2 * k, 0.3, 0.12 * k, 0.12 * k])
    assert target.path[-1][0] == "stage 1, round 2: cap of 30%"


def test_a_stage_without_a_trigger_cannot_leave_a_trigger_met():
    # Nothing is above 36% until the second stage cuts the largest, which lifts the next.
    rules = stages("{cap: {if_above: 36%, to: 35%}}", "{top: {largest: 1, to_total: 30%}}")
    target = weigh(rules, [36, 34, 10, 10, 10])
    assert target.path[3][1][1] == exactly(0.34 * 70 / 64)  # above 36%
    assert target.path[4][0] == "stage 1, round 2: cap of 35%"
    assert target.weights.max() <= 0.36


@pytest.mark.parametrize(
    ("rules", "sizes", "message"),
    [
        (
            stages(SECTOR[0]),
            [5, 3, 2],
            "stage 1, the 3 securities .* only 69% under the cap of 23%",
        ),
        (stages(*FIVE_TEN_FORTY), [9] * 5 + [5] * 11, "stage 2, the other 12 securities .* 54%"),
        (stages("{top: {largest: 3, to_total: 50%, floor: 20%}}"), SIZES, "60% at the floor"),
        (stages("{cap: {if_above: 40%, to: 40%}}"), [3, 1, 0], "can hold only 80%"),
        (
            stages("{top: {largest: 1, if_total_above: 40%, to_total: 30%}}"),
            [6, 4],
            "after 10 rounds the weights still meet the trigger of stage 1",
        ),
        (
            f"groups: {{g: {{where: size < 2, limit: 25%}}}}, {stages(*SECTOR)}",
            SIZES,
            "after the stages, the weights pass the limit on g",
        ),
    ],
)
def test_stops(rules, sizes, message):
    with pytest.raises(Infeasible, match=message):
        weigh(rules, sizes)


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        ("{level: issuer_id}", "exactly one of cap, top"),
        ("{cap: {if_above: 9%, to: 10%}}", "at most 'if_above'"),
        ("{cap: {if_above: 9%, to: 9%}, level: size}", "this needs a text"),
        ("{top: {above: 5%, largest: 3, cap: 9%}}", "exactly one of above, largest, within"),
        ("{top: {above: 5%}}", "changes no weight"),
        ("{top: {above: 5%, at_least: 4, at_most: 3, cap: 9%}}", "'at_least' is above"),
        ("{top: {above: 5%, floor: 10%, cap: 9%}}", "floor is above the cap"),
        ("{top: {above: 5%, if_total_above: 40%, to_total: 45%}}", "clear the trigger"),
        ("{top: {above: 5%, if_total_at_least: 40%, to_total: 40%}}", "clear the trigger"),
        ("{top: {above: 5%, if_total_above: 9%, if_total_at_least: 9%, cap: 9%}}", "not both"),
    ],
)
def test_refusals(stage, message):
    with pytest.raises(RulebookError, match=message):
        rules_of(stages(stage))


def test_stages_in_words():
    assert list(weighting_in_words(rules_of(stages(*COMPANIES)).weighting))[1:] == [
        "Stage 1, per issuer_id: if a weight is above 24%, all are capped at 20%.",
        "Stage 2, per issuer_id: take the weights above 4.5%. If their total is 48% or more: "
        "together at most 40%, every other at most 4.5%, no other above the smallest of them.",
        "The stages are repeated until no trigger is met.",
    ]


def test_a_run_holds_the_staged_weights_or_stops(market):
    for name, close in {"A": 60, "B": 30, "C": 10}.items():
        market.stock(name, close)
    market.rules("weighting: {by: market_cap, stages: [{cap: {if_above: 50%, to: 45%}}]}")
    held = market.run().held("2024-02-01")
    assert held == exactly({"A": 0.45, "B": 0.55 * 3 / 4, "C": 0.55 / 4})
    market.rules("weighting: {by: market_cap, stages: [{cap: {if_above: 50%, to: 30%}}]}")
    with pytest.raises(index_pipeline.DataError, match="in stage 1, the 3 securities"):
        market.run(store="other")


def meets_sector(listings, companies):
    return (
        listings.max() <= 0.24 + 1e-11 and listings[listings > 0.048 + 1e-11].sum() <= 0.5 + 1e-11
    )


def meets_companies_and_listings(listings, companies):
    by_company = (
        companies.max() <= 0.24 + 1e-11 and companies[companies > 0.045 + 1e-11].sum() < 0.48
    )
    return by_company and listings.max() <= 0.15 + 1e-11 and np.sort(listings)[-5:].sum() < 0.4


def meets_halves(listings, companies):
    large = listings[listings > 0.045 + 1e-11]
    in_range = large.min() >= 0.05 - 1e-11 and large.max() <= 0.2 + 1e-11
    return in_range and 5 <= len(large) <= 10 and large.sum() <= 0.5 + 1e-11


def meets_five_ten_forty(listings, companies):
    return (
        listings.max() <= 0.09 + 1e-11 and listings[listings > 0.045 + 1e-11].sum() <= 0.36 + 1e-11
    )


@pytest.mark.parametrize(
    ("written", "meets_bounds"),
    [
        (SECTOR, meets_sector),
        (COMPANIES + LISTINGS, meets_companies_and_listings),
        (HALVES, meets_halves),
        (FIVE_TEN_FORTY, meets_five_ten_forty),
    ],
)
def test_weights_add_up_meet_their_bounds_and_ignore_the_order_of_rows(written, meets_bounds):
    rules, weighed, moved = rules_of(stages(*written)), 0, 0
    for seed in range(80):
        random = np.random.default_rng(seed)
        count = random.integers(40, 90)
        size = np.ceil(random.lognormal(1, 1.9, count))  # whole numbers, so that there are ties
        issuers = random.integers(0, 4 * count, count)
        columns = {"issuer_id": issuers.astype(str)}
        order = random.permutation(count)
        try:
            target = weigh(rules, size, **columns)
        except Infeasible:
            with pytest.raises(Infeasible):
                weigh(rules, size, order, **columns)
            continue
        weights = target.weights
        assert weights.sum() == pytest.approx(1, abs=1e-11)
        assert meets_bounds(weights, np.bincount(issuers, weights))
        shuffled = weigh(rules, size, order, **columns)
        assert shuffled.weights == pytest.approx(weights[order], abs=1e-11)
        assert list(shuffled.bounds) == list(target.bounds[order])
        per_size = (weights / target.size)[target.bounds == ""]
        assert per_size == pytest.approx(per_size[0], rel=1e-10)
        weighed += 1
        moved += any(target.bounds)
    assert weighed >= 70
    assert moved >= 40
