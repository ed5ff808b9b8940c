"""Stages of weighting: rules such as 5/10/40, applied in turn to the weights of the formula."""

from dataclasses import dataclass

import numpy as np

from index_pipeline.common.formatting import counted, percent
from index_pipeline.engine.review.candidates import Candidates
from index_pipeline.engine.weighting.capping import TOLERANCE, Infeasible, capped_weights
from index_pipeline.engine.weighting.companies import Companies, companies_of
from index_pipeline.rulebooks.weighting import CapStage, Stage, TopStage

MOST_ROUNDS = 10
_RESCALED = ", then rescaled"


@dataclass
class StagedWeights:
    """The listings' weights, with the bounds that held them and the steps of the stages."""

    weights: np.ndarray
    bounds: np.ndarray
    path: list[tuple[str, np.ndarray]]


@dataclass(frozen=True)
class _Outcome:
    """What one stage does. Each array has one entry for each of its companies."""

    words: str
    weights: np.ndarray
    bounds: np.ndarray


def apply_stages(
    candidates: Candidates, size: np.ndarray, weights: np.ndarray, bounds: np.ndarray
) -> StagedWeights:
    """Go through the rulebook's stages until no trigger is met, or raise Infeasible."""
    stages = []
    for number, rules in enumerate(candidates.rules.weighting.stages, 1):
        companies = companies_of(candidates, rules.level)
        stages.append(_StageRunner(number, rules, companies, companies.totals(size)))
    state = StagedWeights(weights, bounds.copy(), [])
    for round_number in range(1, MOST_ROUNDS + 1):
        has_fired = False
        for stage in stages:
            has_fired |= stage.is_triggered(state.weights)
            stage.apply(state, round_number)
        # A stage without a trigger can move the weights past the trigger of an earlier one.
        pending = [stage.name for stage in stages if stage.is_triggered(state.weights)]
        if not has_fired and not pending:
            break
    if pending:
        raise Infeasible(
            f"after {MOST_ROUNDS} rounds the weights still meet the trigger of "
            f"{' and of '.join(pending)}: what is cut from some lifts others past it"
        )
    return state


def fit(weights: np.ndarray, total: float, low: float, high: float, who: str) -> np.ndarray:
    """Scale weights by the one k with which min(high, max(low, k × weight)) adds up to `total`.

    Raises Infeasible, with `who` as the subject of its message, if no k does.
    """
    count = len(weights)
    if count * low > total + TOLERANCE:
        raise Infeasible(
            f"{who} must weigh {percent(total)}, but weigh {percent(count * low)} "
            f"at the floor of {percent(low)}"
        )
    most = np.where(weights > 0, high, low).sum()  # no k lifts a weight of zero
    if most < total - TOLERANCE:
        raise Infeasible(
            f"{who} must weigh {percent(total)}, but can hold only {percent(most)} "
            f"under the cap of {percent(high)}"
        )
    is_within_bounds = ((weights >= low) & (weights <= high)).all()
    if is_within_bounds and abs(weights.sum() - total) <= TOLERANCE:
        return weights
    return capped_weights(weights, np.full(count, low), np.full(count, high), total)


@dataclass(frozen=True)
class _StageRunner:
    """One stage of the rulebook, with the companies of one review that it acts on."""

    number: int
    rules: Stage
    companies: Companies
    size: np.ndarray  # of each company, before any cap

    @property
    def name(self) -> str:
        return f"stage {self.number}"

    def is_triggered(self, listing_weights: np.ndarray) -> bool:
        """Whether it has a trigger, and these weights meet it."""
        weights = self.companies.totals(listing_weights)
        if self.rules.cap:
            return bool(weights.max() > self.rules.cap.if_above + TOLERANCE)
        top = self.rules.top
        assert top
        total = float(weights[self._top_set(top, weights)].sum())
        if top.if_total_above is not None:
            return total > top.if_total_above + TOLERANCE
        if top.if_total_at_least is not None:
            return total >= top.if_total_at_least - TOLERANCE
        return False

    def apply(self, state: StagedWeights, round_number: int) -> None:
        """Change the state. The first round is recorded whole; later ones where a weight moves."""
        title = self.name if round_number == 1 else f"{self.name}, round {round_number}"
        words, has_moved = "not triggered", False
        if not self.rules.has_trigger or self.is_triggered(state.weights):
            before = self.companies.totals(state.weights)
            outcome = self._outcome(before, title)
            is_moved = np.abs(outcome.weights - before) > TOLERANCE
            words, has_moved = outcome.words, bool(is_moved.any())
            if has_moved:
                state.weights = self.companies.divided(outcome.weights, state.weights)
                self._note_bounds(state.bounds, outcome.bounds, is_moved)
        if has_moved or round_number == 1:
            state.path.append((f"{title}: {words}", state.weights.copy()))

    def _outcome(self, weights: np.ndarray, title: str) -> _Outcome:
        try:
            if self.rules.cap:
                return self._cap(self.rules.cap, weights)
            assert self.rules.top
            return self._top(self.rules.top, weights)
        except Infeasible as error:
            raise Infeasible(f"in {title}, {error}") from None

    def _note_bounds(self, bounds: np.ndarray, new: np.ndarray, is_moved: np.ndarray) -> None:
        """Keep a bound on every listing whose weight is no longer in proportion to its size."""
        new, is_moved = new[self.companies.of_listing], is_moved[self.companies.of_listing]
        is_held, was_held = new != "", bounds != ""
        for row in np.flatnonzero(was_held & is_moved & ~is_held):
            bounds[row] = bounds[row].removesuffix(_RESCALED) + _RESCALED
        # A weight that stays where an earlier bound put it is still that bound's work.
        is_newly_held = is_held & (is_moved | ~was_held)
        bounds[is_newly_held] = new[is_newly_held]

    def _cap(self, cap: CapStage, weights: np.ndarray) -> _Outcome:
        fitted = fit(weights, 1.0, 0.0, cap.to, f"the {self._counted(len(weights))}")
        bounds = np.full(len(weights), "", object)
        bounds[_is_at(fitted, cap.to)] = self._bound("cap", cap.to)
        return _Outcome(f"cap of {percent(cap.to)}{self._per_level()}", fitted, bounds)

    def _top(self, top: TopStage, weights: np.ndarray) -> _Outcome:
        in_set = self._top_set(top, weights)
        others = ~in_set
        the_set = f"the top {self._counted(int(in_set.sum()))}"
        the_others = f"the other {self._counted(int(others.sum()))}"
        total = min(float(weights[in_set].sum()), top.to_total)
        fitted = weights.copy()
        fitted[in_set] = fit(weights[in_set], total, top.floor, top.cap, the_set)
        others_cap = top.others_cap
        if top.keep_order and in_set.any():
            others_cap = min(others_cap, float(fitted[in_set].min()))
        fitted[others] = fit(weights[others], 1 - total, 0.0, others_cap, the_others)

        bounds = np.full(len(weights), "", object)
        bounds[in_set] = f"total of {percent(total)} for {the_set} in {self.name}"
        bounds[in_set & _is_at(fitted, top.floor)] = self._bound("floor", top.floor)
        bounds[in_set & _is_at(fitted, top.cap)] = self._bound("cap", top.cap)
        bounds[others & _is_at(fitted, others_cap)] = self._bound("others' cap", others_cap)
        words = f"{the_set} at {percent(total)}"
        if others_cap < 1:
            words += f", each other at most {percent(others_cap)}"
        return _Outcome(words, fitted, bounds)

    def _top_set(self, top: TopStage, weights: np.ndarray) -> np.ndarray:
        keys = self.companies.candidates.keys[self.companies.first_listing]
        order = np.lexsort((keys, _places(self.size / self.size.sum()), _places(weights)))
        if top.above is not None:
            count = int(np.count_nonzero(weights > top.above + TOLERANCE))
        elif top.within is not None:
            count = int(np.count_nonzero(weights[order].cumsum() <= top.within + TOLERANCE))
        else:
            assert top.largest
            count = top.largest
        if top.at_least:
            count = max(count, top.at_least)
        if top.at_most:
            count = min(count, top.at_most)
        in_set = np.zeros(len(weights), bool)
        in_set[order[:count]] = True
        return in_set

    def _counted(self, count: int) -> str:
        if self.rules.level == "issuer_id":
            return counted(count, "company", "companies")
        if self.rules.level:
            return f"{counted(count, 'value')} of {self.rules.level}"
        return counted(count, "security", "securities")

    def _per_level(self) -> str:
        return f" per {self.rules.level}" if self.rules.level else ""

    def _bound(self, kind: str, value: float) -> str:
        return f"{kind} of {percent(value)}{self._per_level()} in {self.name}"


def _is_at(weights: np.ndarray, bound: float) -> np.ndarray:
    return (np.abs(weights - bound) < TOLERANCE) & (0 < bound < 1)


def _places(fractions: np.ndarray) -> np.ndarray:
    """Number the fractions from the largest. Those that differ only by rounding share a place."""
    order = np.argsort(-fractions)
    is_lower = np.diff(fractions[order], prepend=np.inf) < -TOLERANCE
    places = np.empty(len(fractions), int)
    places[order] = is_lower.cumsum()
    return places
