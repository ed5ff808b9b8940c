"""Weighting by company, and caps and floors that come from a column."""

import numpy as np
import pytest

from index_pipeline.common.errors import RulebookError
from index_pipeline.engine.weighting.capping import Infeasible
from index_pipeline.engine.weighting.target_weights import sizes_of
from index_pipeline.rulebooks.describe_weighting import weighting_in_words
from index_pipeline.rulebooks.json_schema import json_schema
from tests.support.tiny_market import exactly
from tests.weighting.direct import candidates_of, rules_of, weigh

SIZES = [45, 15, 30, 10]
ISSUERS = ["A", "A", "B", "C"]


def by_company(weighting, sizes=SIZES, **columns):
    return weigh(f"level: issuer_id, {weighting}", sizes, issuer_id=ISSUERS, **columns)


def test_equal_companies_split_equally_and_a_blank_issuer_is_its_own_company(market):
    market.rules("weighting: {by: equal, level: issuer_id}")
    market.stock("A1", 10, issuer_id="A")
    market.stock("A2", 90, issuer_id="A")
    market.stock("B", issuer_id=None)
    market.stock("C", issuer_id=None)
    held = market.run().held("2024-02-01")
    assert held == exactly({"A1": 1 / 6, "A2": 1 / 6, "B": 1 / 3, "C": 1 / 3})


def test_sizes_are_per_listing():
    equal = candidates_of(rules_of("by: equal, level: issuer_id"), SIZES, issuer_id=ISSUERS)
    assert list(sizes_of(equal)) == [0.5, 0.5, 1, 1]
    assert list(by_company("cap: 50%").size) == SIZES


def test_a_cap_binds_the_company():
    target = by_company("cap: 50%")
    assert target.weights == exactly([0.5 * 3 / 4, 0.5 / 4, 0.5 * 3 / 4, 0.5 / 4])
    assert list(target.bounds) == ["cap of 50% per issuer_id"] * 2 + ["", ""]
    assert target.path[0][1] == exactly([0.45, 0.15, 0.3, 0.1])


def test_a_floor_binds_the_company():
    assert by_company("floor: 20%", [3, 1, 48, 48]).weights == exactly([0.15, 0.05, 0.4, 0.4])
    assert by_company("floor: 20%", [0, 0, 48, 48]).weights == exactly([0.1, 0.1, 0.4, 0.4])


def test_groups_and_class_caps_take_whole_companies():
    sector = ["x", "x", "y", "z"]
    expected = exactly([0.4 * 3 / 4, 0.4 / 4, 0.45, 0.15])
    capped = by_company("class_caps: {c: {where: 'sector in [x]', cap: 40%}}", sector=sector)
    assert capped.weights == expected
    limited = by_company("groups: {g: {where: 'sector in [x]', limit: 40%}}", sector=sector)
    assert limited.weights == expected


@pytest.mark.parametrize(
    ("weighting", "difference"),
    [
        ("groups: {g: {per: sector, limit: 70%}}", "sector, which the limit 'g' needs"),
        ("groups: {g: {where: size > 40, limit: 70%}}", "belonging to the group 'g'"),
        ("class_caps: {c: {where: size > 40, cap: 40%}}", "their caps"),
        ("cap: 30%, if_caps_too_tight: overflow, overflow_to: size > 40", "meeting 'overflow_to'"),
    ],
)
def test_a_rule_that_splits_a_company_stops(weighting, difference):
    with pytest.raises(Infeasible, match=f"issuer_id A .* S00, S01 differ in {difference}"):
        by_company(weighting, sector=["x", "y", "y", "z"])


def test_any_text_column_is_a_level_but_may_not_be_blank():
    rules = "by: equal, level: sector"
    assert weigh(rules, SIZES, sector=list("xxxy")).weights == exactly([1 / 6] * 3 + [1 / 2])
    with pytest.raises(Infeasible, match="sector is blank for S02"):
        weigh(rules, SIZES, sector=["x", "x", None, "y"])


@pytest.mark.parametrize(
    ("weighting", "message"),
    [
        ("level: issuer_id, ladder: {weights: [9%], by: size}", "cannot be combined with 'level'"),
        ("level: issuer_id, by: company_market_cap", "would count once for each"),
        ("level: size", "weighting.level: 'size' is a number column"),
        ("cap: mots", "weighting.cap: Unknown column 'mots'"),
        ("floor: sector", "weighting.floor: 'sector' is a text column"),
    ],
)
def test_refusals(weighting, message):
    with pytest.raises(RulebookError, match=message):
        rules_of(weighting)


def test_companies_meet_their_bounds_in_any_order_of_rows():
    rules = rules_of("level: issuer_id, cap: 12%, floor: 1%")
    for seed in range(40):
        random = np.random.default_rng(seed)
        size, issuers = random.lognormal(0, 1.5, 40), random.integers(0, 25, 40)
        target = weigh(rules, size, issuer_id=issuers.astype(str))
        totals = np.bincount(issuers, target.weights)[issuers]
        assert target.weights.sum() == exactly(1)
        assert 0.01 - 1e-12 <= totals.min() <= totals.max() <= 0.12 + 1e-12
        assert target.weights / totals == exactly(size / np.bincount(issuers, size)[issuers])
        per_size = (target.weights / target.size)[target.bounds == ""]
        assert per_size == exactly(per_size[0])
        order = random.permutation(40)
        shuffled = weigh(rules, size, order, issuer_id=issuers.astype(str))
        assert shuffled.weights == exactly(target.weights[order])


def test_cap_and_floor_from_columns(market):
    market.rules(
        "inputs: {most: number, least: number}\n"
        "picks: {all: {by: price, count: 4}}\n"
        "weighting: {by: price, cap: most, floor: least}"
    )
    market.stock("A", 60, most=0.3, least=0)
    market.stock("B", 24, most=0.5, least=0)
    market.stock("C", 12, most=0.5, least=0.01)
    market.stock("D", 4, most=0.5, least=0.1)
    assert market.run().weights() == exactly({"A": 0.3, "B": 0.4, "C": 0.2, "D": 0.1})


@pytest.mark.parametrize(
    ("most", "least", "message"),
    [
        (None, 0, "the cap, most, is blank"),
        (0, 0, "the cap, most, is 0 or less"),
        (5, 0, "the cap, most, is above 1"),
        (1, None, "the floor, least, is blank"),
        (1, -0.1, "the floor, least, is negative"),
        (1, 2, "the floor, least, is above 1"),
        (0.1, 0.2, "the floor is above the cap"),
    ],
)
def test_an_unusable_value_stops_and_names_the_security(most, least, message):
    with pytest.raises(Infeasible, match=f"{message}.* for S01$"):
        weigh("cap: most, floor: least", [1, 1], most=[1.0, most], least=[0.0, least])


def test_a_class_cap_replaces_even_a_blank_cap():
    rules = "cap: most, class_caps: {c: {where: size > 5, cap: 60%}}"
    assert weigh(rules, [9, 1], most=[None, 0.5]).weights == exactly([0.6, 0.4])


def test_columns_in_words_and_in_the_schema():
    weighting = rules_of("cap: most, floor: least").weighting
    first = next(weighting_in_words(weighting))
    assert first == "All are weighted by size, each at most its most and at least its least."
    cap = json_schema()["$defs"]["Weighting"]["properties"]["cap"]
    assert cap["anyOf"][0]["type"] == ["number", "string"]
