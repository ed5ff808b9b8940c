"""Stages of weighting: rules such as 5/10/40, applied in turn to the weights of the formula."""

from dataclasses import dataclass

import numpy as np

from index_pipeline.common.formatting import counted, percent
from index_pipeline.engine.review.candidates import Candidates
from index_pipeline.engine.weighting.capping import TOLERANCE, Infeasible, capped_weights
from index_pipeline.engine.weighting.companies import Companies, companies_of
from index_pipeline.engine.weighting.level_bounds import LevelBounds, fit_within, is_at
from index_pipeline.rulebooks.weighting import CapStage, Stage, TopStage

MOST_ROUNDS = 10
_RESCALED = ", then rescaled"


@dataclass
class StagedWeights:
    """The listings' weights, with the bounds that held them and the steps of the stages."""

    weights: np.ndarray
    bounds: np.ndarray
    path: list[tuple[str, np.ndarray]]


@dataclass
class _Outcome:
    """What one stage has done so far."""

    listing_weights: np.ndarray
    weights: np.ndarray  # of its companies
    bounds: np.ndarray  # for each of its companies, the stage's bound that holds it
    words: str = ""


def apply_stages(
    candidates: Candidates,
    size: np.ndarray,
    weights: np.ndarray,
    bounds: np.ndarray,
    own: LevelBounds,
) -> StagedWeights:
    """Go through the rulebook's stages until no trigger is met, or raise Infeasible.

    `own` are the formula's caps and floors, which bound every fit too.
    """
    stages = []
    for number, rules in enumerate(candidates.rules.weighting.stages, 1):
        companies = companies_of(candidates, rules.level)
        stages.append(_StageRunner(number, rules, companies, companies.totals(size), own))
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
    own: LevelBounds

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
        places, count = self._ranked(top, weights)
        total = float(weights[places < count].sum())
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
            outcome = self._outcome(state.weights, title)
            is_moved = np.abs(outcome.listing_weights - state.weights) > TOLERANCE
            words, has_moved = outcome.words, bool(is_moved.any())
            if has_moved:
                state.weights = outcome.listing_weights
                self._note_bounds(state.bounds, outcome, is_moved)
        if has_moved or round_number == 1:
            state.path.append((f"{title}: {words}", state.weights.copy()))

    def _outcome(self, listing_weights: np.ndarray, title: str) -> _Outcome:
        weights = self.companies.totals(listing_weights).copy()
        outcome = _Outcome(listing_weights.copy(), weights, np.full(len(weights), "", object))
        try:
            if self.rules.cap:
                self._cap(self.rules.cap, outcome)
            if self.rules.top:
                self._top(self.rules.top, outcome)
        except Infeasible as error:
            raise Infeasible(f"in {title}, {error}") from None
        return outcome

    def _note_bounds(self, bounds: np.ndarray, outcome: _Outcome, is_moved: np.ndarray) -> None:
        """Keep a bound on every listing whose weight is no longer in proportion to its size."""
        own = self.own.holding(outcome.listing_weights)
        new = np.where(own != "", own, outcome.bounds[self.companies.of_listing])
        is_held, was_held = new != "", bounds != ""
        for row in np.flatnonzero(was_held & is_moved & ~is_held):
            bounds[row] = bounds[row].removesuffix(_RESCALED) + _RESCALED
        # A weight that stays where an earlier bound put it is still that bound's work.
        is_newly_held = is_held & (is_moved | ~was_held)
        bounds[is_newly_held] = new[is_newly_held]

    def _fit(
        self, outcome: _Outcome, some: np.ndarray, total: float, low: float, high: float, who: str
    ) -> None:
        """Fit the companies that `some` marks, within `low`, `high` and their own bounds."""
        companies, before = self.companies, outcome.listing_weights
        rows = some[companies.of_listing]
        outcome.weights[some] = fit(outcome.weights[some], total, low, high, who)
        fitted = np.where(rows, companies.divided(outcome.weights, before), before)
        if not self.own.are_met_by(fitted):
            stage = LevelBounds(companies, np.full(len(some), low), np.full(len(some), high))
            fitted[rows] = fit_within(before, rows, total, [self.own, stage], who)
            outcome.weights[some] = companies.totals(fitted)[some]
        outcome.listing_weights = fitted

    def _cap(self, cap: CapStage, outcome: _Outcome) -> None:
        everyone = np.ones(len(self.companies), bool)
        self._fit(outcome, everyone, 1.0, 0.0, cap.to, f"the {self._counted(len(everyone))}")
        outcome.bounds[is_at(outcome.weights, cap.to)] = self._bound("cap", cap.to)
        outcome.words = f"cap of {percent(cap.to)}{self.companies.per_level}"

    def _top(self, top: TopStage, outcome: _Outcome) -> None:
        weights, bounds = outcome.weights, outcome.bounds
        places, count = self._ranked(top, weights)
        in_set, others = places < count, places >= count
        the_set = f"the top {self._counted(int(in_set.sum()))}"
        total = min(float(weights[in_set].sum()), top.to_total)
        self._fit(outcome, in_set, total, top.floor, top.cap, the_set)
        bounds[in_set] = f"total of {percent(total)} for {the_set} in {self.name}"
        bounds[in_set & is_at(weights, top.floor)] = self._bound("floor", top.floor)
        bounds[in_set & is_at(weights, top.cap)] = self._bound("cap", top.cap)
        outcome.words = f"{the_set} at {percent(total)}"

        most = float(weights[in_set].min(initial=1.0)) if top.keep_order else 1.0
        others_cap = min(top.others_cap, most)
        if top.boundary == "remainder" and others.any():
            assert top.within is not None
            first, others = places == count, places > count
            left = min(weights[first].item(), max(top.within - total, others_cap), most)
            self._fit(outcome, first, left, 0.0, 1.0, "the first outside the set")
            bounds[first] = f"remainder of {percent(top.within)} in {self.name}"
            outcome.words += f", the next at {percent(left)}"
            total += left
        the_others = f"the other {self._counted(int(others.sum()))}"
        self._fit(outcome, others, 1 - total, 0.0, others_cap, the_others)
        bounds[others & is_at(weights, others_cap)] = self._bound("others' cap", others_cap)
        if others_cap < 1:
            outcome.words += f", each other at most {percent(others_cap)}"

    def _ranked(self, top: TopStage, weights: np.ndarray) -> tuple[np.ndarray, int]:
        """Give each company's place from the top, from 0, and how many are in the set."""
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
        return order.argsort(), count

    def _counted(self, count: int) -> str:
        if self.rules.level == "issuer_id":
            return counted(count, "company", "companies")
        if self.rules.level:
            return f"{counted(count, 'value')} of {self.rules.level}"
        return counted(count, "security", "securities")

    def _bound(self, kind: str, value: float) -> str:
        return f"{kind} of {percent(value)}{self.companies.per_level} in {self.name}"


def _places(fractions: np.ndarray) -> np.ndarray:
    """Number the fractions from the largest. Those that differ only by rounding share a place."""
    order = np.argsort(-fractions)
    is_lower = np.diff(fractions[order], prepend=np.inf) < -TOLERANCE
    places = np.empty(len(fractions), int)
    places[order] = is_lower.cumsum()
    return places
