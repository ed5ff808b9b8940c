"""What holds for any sizes and bounds. These call the weighting directly, to try many cases."""

import datetime as dt
from functools import cache

import numpy as np
import pyarrow as pa
import pytest

from index_pipeline.common.yaml_loader import parse_yaml
from index_pipeline.engine.review.candidates import Candidates
from index_pipeline.engine.review.schedule import ReviewDates
from index_pipeline.engine.weighting.target_weights import TargetWeights, calculate_weights
from index_pipeline.rulebooks.loader import from_document, load
from index_pipeline.rulebooks.rules import Rules
from tests.support.tiny_market import PLAIN

SLACK = 1e-11
DATES = ReviewDates("2024-01", *[dt.date(2024, 1, 31)] * 3)
Columns = dict[str, np.ndarray]


def weigh(rules: Rules, columns: Columns, random: np.random.Generator) -> TargetWeights:
    """The weights, after checking that they add up and do not depend on the order of the rows."""

    def in_order(order: np.ndarray) -> TargetWeights:
        rows = pa.table({name: values[order] for name, values in columns.items()})
        candidates = Candidates(rows, np.arange(len(order)), rules, DATES, np.arange(0))
        if "pick" in columns:
            candidates.pick[:] = columns["pick"][order]
        return calculate_weights(candidates, candidates)

    count = len(columns["market_cap"])
    result, order = in_order(np.arange(count)), random.permutation(count)
    assert result.weights.sum() == pytest.approx(1, abs=SLACK)
    assert in_order(order).weights == pytest.approx(result.weights[order], abs=SLACK)
    return result


def rules_with(weighting: dict) -> Rules:
    document = parse_yaml(PLAIN, "plain") | {"weighting": {"by": "market_cap", **weighting}}
    return from_document("plain", document, "plain").latest_rules


@cache
def builtin(index: str) -> Rules:
    return load(index).latest_rules


def redistributed(size: np.ndarray, cap: float) -> np.ndarray:
    """The providers' own procedure: cut to the cap, share out the excess, and repeat."""
    weights = size / size.sum()
    while (excess := (weights - cap).clip(0).sum()) > 1e-15:
        weights = weights.clip(max=cap)
        weights += excess * np.where(weights < cap, weights, 0) / weights[weights < cap].sum()
    return weights


def test_capping_is_where_redistributing_pro_rata_ends() -> None:
    for seed in range(60):
        random = np.random.default_rng(seed)
        size = random.lognormal(20, 2, random.integers(2, 60))
        cap = min(1.0, round(random.uniform(1.05, 4) / len(size), 4))
        weights = weigh(rules_with({"cap": cap}), {"market_cap": size}, random).weights
        assert weights == pytest.approx(redistributed(size, cap), abs=SLACK), seed


@pytest.mark.parametrize("crossing", [False, True])
def test_weights_keep_within_floors_caps_and_limits(crossing: bool) -> None:
    for seed in range(25):
        random = np.random.default_rng(seed)
        places = np.arange(random.integers(20, 60))
        sector, issuer = places % 5, places % (4 if crossing else 10)
        size = random.lognormal(20, 2, len(places))
        cap, floor = round(random.uniform(0.06, 0.2), 3), round(random.uniform(0, 0.01), 4)
        limits = {"factset_industry": 0.25, "issuer_id": 0.3 if crossing else 0.15}
        groups = {name: {"per": name, "limit": limit} for name, limit in limits.items()}
        columns = {"market_cap": size, "factset_industry": sector, "issuer_id": issuer}
        result = weigh(rules_with({"cap": cap, "floor": floor, "groups": groups}), columns, random)
        weights = result.weights

        assert not result.warnings, seed
        assert floor - SLACK <= weights.min() <= weights.max() <= cap + SLACK, seed
        free = (weights > floor + SLACK) & (weights < cap - SLACK)
        for name, limit in limits.items():
            totals = np.bincount(columns[name], weights)
            assert totals.max() <= limit + SLACK, seed
            free &= totals[columns[name]] < limit - SLACK
        k = (weights / size)[free]  # one k for all names that nothing holds
        assert k == pytest.approx(k[:1].repeat(len(k)), rel=1e-9), seed


def test_indxx_cloud_weights() -> None:
    for seed in range(100):
        random = np.random.default_rng(seed)
        cloud, reits, public = random.integers((8, 0, 0), (26, 6, 11))
        kind = np.repeat([0, 1, 2], [cloud, reits, public])
        size = random.lognormal(22, 2, len(kind))
        columns = {"market_cap": size, "data_center_reit": kind == 1, "pick": kind // 2}
        result = weigh(builtin("indxx_cloud"), columns, random)

        caps = np.where(kind == 2, 0.02, 0.04)
        room = 0.04 * cloud + min(0.1, 0.04 * reits) + min(0.1, 0.02 * public)
        assert bool(result.warnings) == (room < 1 - SLACK), seed
        assert result.warnings or (result.weights <= caps + SLACK).all(), seed
        assert result.weights.min() >= 0.003 - SLACK, seed
        assert max(result.weights[kind == group].sum() for group in (1, 2)) <= 0.1 + SLACK, seed


def test_yieldco_weights() -> None:
    for seed in range(100):
        random = np.random.default_rng(seed)
        count = random.integers(3, 30)
        size = random.lognormal(21, 1, count)
        yieldco, partnership = random.random((2, count)) < [[0.8], [0.3]]
        yieldco[0], partnership[0] = True, False
        columns = {"market_cap": size, "company_market_cap": size, "yieldco": yieldco}
        columns |= {"partnership": partnership, "security_type": np.full(count, "common")}
        result = weigh(builtin("indxx_yieldco"), columns, random)

        assert result.weights[partnership].sum() <= 0.25 + SLACK, seed
        assert (result.weights[~yieldco] <= 0.0475 + SLACK).all(), seed
        assert result.warnings or (result.weights > 0.0475 + SLACK).sum() <= 5, seed
