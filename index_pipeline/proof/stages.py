"""Judges each recorded stage of a weighting, by the weights before it and after it."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import to_numpy
from index_pipeline.engine.review.candidates import Candidates
from index_pipeline.proof.verdict import TOLERANCE, Claim
from index_pipeline.rulebooks.weighting import Stage, TopStage

_EQUAL = 1e-12  # as the rulebook's reference has it, for a weight at a threshold


def steps_of(rows: pa.Table, count: int) -> tuple[np.ndarray, list[tuple[int, np.ndarray]]]:
    """Read `weight_steps`: the formula's weights, then each stage's number and its weights."""
    names = rows["step"].take(np.arange(0, len(rows), count)).to_pylist()
    weights = to_numpy(rows["weight"]).reshape(-1, count)
    numbers = [re.match(r"stage (\d+)", name) for name in names]
    steps = [(int(n[1]), after) for n, after in zip(numbers, weights, strict=True) if n]
    return weights[-len(steps) - 1], steps


@dataclass(frozen=True)
class Stages:
    """A review's picks, with their sizes and the formula's bounds on each or on its company."""

    claim: Claim
    listed: Candidates
    sizes: np.ndarray
    floors: np.ndarray
    caps: np.ndarray

    def judge(
        self, before: np.ndarray, steps: list[tuple[int, np.ndarray]], final: np.ndarray
    ) -> None:
        """Every stage was gone through, each step is a fit, and no trigger is left met."""
        stages, claim = self.listed.rules.weighting.stages, self.claim
        in_order = [number for number, _ in steps[: len(stages)]] == [*range(1, len(stages) + 1)]
        claim.holds(in_order, None, "the stages are not all gone through, in order")
        for number, after in steps:
            self._judge_step(stages[number - 1], f"stage {number}", before, after)
            before = after
        claim.all_equal(self.listed.keys, "its weight after the stages", final, before)
        for number, stage in enumerate(stages, 1):
            is_met = stage.has_trigger and self._applies(stage, final)
            claim.holds(not is_met, None, f"the weights still meet the trigger of stage {number}")

    def _judge_step(self, stage: Stage, name: str, before: np.ndarray, after: np.ndarray) -> None:
        keys, what = self.listed.keys, f"its weight after {name}"
        if not self._applies(stage, before):
            self.claim.all_equal(keys, what, after, before)
            return
        floors, caps, level = self.floors, self.caps, self.listed.rules.weighting.level
        if stage.level != level:
            own = self._whole(after, level)
            if ((floors > 0) & (own < floors + TOLERANCE) | (own > caps - TOLERANCE)).any():
                self.claim.cannot_be_judged()  # bounds of two levels hold at once
                return
            floors, caps = np.zeros(len(keys)), np.ones(len(keys))
        old, new = self._whole(before, stage.level), self._whole(after, stage.level)
        has_part = (old > 0) & (new > 0)
        part = after[has_part] / new[has_part], before[has_part] / old[has_part]
        self.claim.all_equal(keys[has_part], f"its part of its company after {name}", *part)
        for rows, total, low, high in self._fits(stage, before, after):
            self.claim.equal(None, f"a total that {name} fits", after[rows].sum(), total)
            lows, highs = np.fmax(floors[rows], low), np.fmin(caps[rows], high)
            # The factor is that of any weight between its bounds, or else the least that serves.
            factors = new[rows] / np.where(old[rows] > 0, old[rows], np.inf)
            factor = factors[new[rows] > lows + TOLERANCE].max(initial=0.0)
            expected = np.clip(factor * old[rows], lows, highs)
            self.claim.all_equal(keys[rows], what, new[rows], expected)

    def _fits(
        self, stage: Stage, before: np.ndarray, after: np.ndarray
    ) -> list[tuple[np.ndarray, float, float, float]]:
        """List what a stage fits: the listings, their total, and the least and most of each."""
        if stage.cap:
            return [(np.ones(len(before), bool), 1.0, 0.0, stage.cap.to)]
        top = stage.top
        assert top
        places, count = self._places(top, before, stage.level)
        in_set = places < count
        total = min(before[in_set].sum(), top.to_total)
        fits = [(in_set, total, top.floor, top.cap)]
        most = self._whole(after, stage.level)[in_set].min(initial=1) if top.keep_order else 1.0
        if top.boundary == "remainder":
            allowed = min(max((top.within or 0) - total, top.others_cap), most)
            fits.append((places == count, min(before[places == count].sum(), allowed), 0.0, 1.0))
            total, count = total + fits[-1][1], count + 1
        fits.append((places >= count, 1 - total, 0.0, min(top.others_cap, most)))
        return [fit for fit in fits if fit[0].any()]

    def _applies(self, stage: Stage, weights: np.ndarray) -> bool:
        if stage.cap:
            return bool(self._whole(weights, stage.level).max() > stage.cap.if_above + _EQUAL)
        assert stage.top
        places, count = self._places(stage.top, weights, stage.level)
        total = weights[places < count].sum()
        if stage.top.if_total_above is not None:
            return bool(total > stage.top.if_total_above + _EQUAL)
        return bool(total >= (stage.top.if_total_at_least or 0) - _EQUAL)

    def _places(
        self, top: TopStage, weights: np.ndarray, level: str | None
    ) -> tuple[np.ndarray, int]:
        """Give each listing its company's place from the top, and say how many are in the set."""
        _, firsts, company = np.unique(
            self._companies(level), return_index=True, return_inverse=True
        )
        whole, sizes = np.bincount(company, weights), np.bincount(company, self.sizes)
        order = np.lexsort([firsts, _larger_than(sizes / sizes.sum()), _larger_than(whole)])
        count = top.largest or 0
        if top.above is not None:
            count = int((whole > top.above + _EQUAL).sum())
        if top.within is not None:
            count = int((whole[order].cumsum() <= top.within + _EQUAL).sum())
        count = min(max(count, top.at_least or 0), top.at_most or len(whole))
        return order.argsort()[company], count

    def _companies(self, level: str | None) -> np.ndarray:
        return self.listed.groups(level)[0] if level else np.arange(len(self.sizes))

    def _whole(self, weights: np.ndarray, level: str | None) -> np.ndarray:
        """Give each listing its company's weight."""
        companies = self._companies(level)
        return np.bincount(companies, weights)[companies]


def _larger_than(fractions: np.ndarray) -> np.ndarray:
    """Count for each how many are larger, by more than rounding."""
    return len(fractions) - np.sort(fractions).searchsorted(fractions + _EQUAL, side="right")
