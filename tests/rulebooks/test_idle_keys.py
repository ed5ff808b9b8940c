"""A key that would do nothing, or has no clear meaning beside another, is refused on loading."""

import re

import pytest

import index_pipeline
from tests.derived.levels_only import derived

INPUTS = "inputs: {on_list: flag, merit: number}\n"
RESERVE = "picks: {best: {by: merit, count: 2, reserve: true}}\n"
KEEPING = """
reviews:
  effective: {day: last session}
  first: {months: [1]}
  second: {months: [2], weights: keep}
"""


def assert_refused(market, words):
    with pytest.raises(index_pipeline.RulebookError, match=re.escape(words)):
        index_pipeline.calendar("plain", 2024, data=market.write())


IDLE = {
    "between_reviews.entry": "between_reviews: {entry: leavers_value}",
    "between_reviews.refill.sessions_before": (
        RESERVE + "between_reviews: {refill: {to: 2, sessions_before: 3}}"
    ),
    "weighting.with": "weighting: {by: equal, with: {power: 2}}",
    "weighting.needs": "weighting: {by: equal, needs: [merit]}",
    "screens.some.with": "screens: {some: {require: on_list, with: {power: 2}}}",
    "screens.some.needs": "screens: {some: {require: on_list, needs: [merit]}}",
}


@pytest.mark.parametrize("key", IDLE)
def test_an_idle_key_is_refused(market, key):
    market.rules(INPUTS + IDLE[key])
    assert_refused(market, f"{key}: it does nothing without")


@pytest.mark.parametrize(("key", "value"), [("with", "{power: 2}"), ("needs", "[merit]")])
def test_a_formula_takes_no_arguments_of_a_python_step(market, key, value):
    market.rules(f"{INPUTS}columns: {{order: {{rank: merit, {key}: {value}}}}}")
    assert_refused(market, f"columns.order: '{key}' goes with python")


def test_an_idle_key_of_an_amendment_is_refused(market):
    market.rules("amendments: [{from: 2024-06-03, between_reviews: {entry: leavers_value}}]")
    assert_refused(market, "between_reviews.entry: it does nothing without")


def test_a_lag_needs_a_rate(market):
    market.rulebooks["plain"] = derived("{of: {outside: 2}, cash: {spread: 1%, lag: 2}}")
    assert_refused(market, "cash.lag: it does nothing without `cash.rate`")


@pytest.mark.parametrize("formula", ["{share: merit}", "{total: merit}", "{count: merit}"])
@pytest.mark.parametrize(
    "sizing",
    [
        "between_reviews: {follow: on_list}",
        RESERVE + "between_reviews: {refill: {to: 2}}",
        "between_reviews: {resize_on: {merit: 5%}}",
        KEEPING,
    ],
    ids=["follow", "refill", "resize_on", "weights kept"],
)
def test_a_size_that_depends_on_the_others_cannot_size_one_security(market, formula, sizing):
    columns = f"columns: {{among: {formula}, size: {{product: [among, price]}}}}\n"
    market.rules(f"{INPUTS}{columns}weighting: {{by: size}}\n{sizing}")
    assert_refused(market, "weighting.by: 'among' depends on how many are counted")


BY_SHARE = "columns: {slice: {share: merit}}\nweighting: {by: slice}\n"


@pytest.mark.parametrize(
    "rules",
    [
        "between_reviews: {entry: leavers_value, follow: on_list}",
        KEEPING + "between_reviews: {entry: leavers_value}",
        RESERVE
        + "between_reviews: {entry: own_size, refill: {to: 2, by: merit, sessions_before: 3}}",
        "between_reviews: {entry: leavers_value}\n"
        "amendments: [{from: 2024-06-03, between_reviews: {follow: on_list}}]",
        BY_SHARE,
        BY_SHARE + "between_reviews: {follow: on_list, entry: leavers_value}",
    ],
)
def test_the_same_keys_load_where_they_have_a_use(market, rules):
    market.rules(INPUTS + rules)
    assert len(index_pipeline.calendar("plain", 2024, data=market.write())) >= 2


def test_an_inherited_key_may_be_idle(market):
    market.rules(INPUTS + "between_reviews: {entry: leavers_value, follow: on_list}")
    market.rules("{extends: plain, between_reviews: {follow: null}}", index="heir")
    assert len(index_pipeline.calendar("heir", 2024, data=market.write())) == 12


def test_a_share_of_a_total_is_itself_refused_as_a_newcomers_size(market):
    market.rules(INPUTS + BY_SHARE + "between_reviews: {follow: on_list}")
    assert_refused(market, "weighting.by: 'slice' depends on how many are counted")
