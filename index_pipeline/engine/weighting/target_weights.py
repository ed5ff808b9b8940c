"""Target weights on the fixing day, with the path from raw to final weight."""

from dataclasses import dataclass

import numpy as np

from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.formatting import percent
from index_pipeline.engine.review import python_steps
from index_pipeline.engine.review.candidates import Candidates
from index_pipeline.engine.weighting.capping import (
    TOLERANCE,
    GroupLimit,
    Infeasible,
    cap_relaxation_factor,
    capped_weights,
    capped_weights_within_limits,
)
from index_pipeline.engine.weighting.companies import Companies, companies_of
from index_pipeline.engine.weighting.level_bounds import LevelBounds
from index_pipeline.engine.weighting.single_bounds import floors_and_caps, in_class
from index_pipeline.engine.weighting.stages import apply_stages


@dataclass(frozen=True)
class TargetWeights:
    """The result of a weighting. Each array has one entry for each of the candidates."""

    candidates: Candidates
    size: np.ndarray  # what the weights that no bound holds are proportional to
    weights: np.ndarray
    bounds: np.ndarray  # in words, the cap, floor, limit, ladder place or stage that held it
    path: list[tuple[str, np.ndarray]]  # each step, with the weights after it
    warnings: list[Finding]


def calculate_weights(candidates: Candidates, ladder_ranking: Candidates) -> TargetWeights:
    """Weight all the candidates by their rulebook, or raise Infeasible.

    `ladder_ranking` has the same securities, with the data of the day that ranks the ladder.
    """
    rules = candidates.rules.weighting
    size = sizes_of(candidates)
    companies = companies_of(candidates, rules.level)
    solver = _Solver(companies, companies.totals(size))
    if rules.ladder:
        solver.climb_ladder(ladder_ranking)
    match rules.group_limits:
        case "with_caps":
            solver.share_rest(solver.limits)
        case "before_caps":
            solver.limit_groups_first()
        case "after_caps":
            solver.limit_groups_last()
    solver.place_overflow()
    solver.verify(solver.weights, "the weights")

    weights = companies.divided(solver.weights, size)
    bounds = solver.bounds[companies.of_listing]
    path = [(step, companies.divided(after, size)) for step, after in solver.path]
    if rules.stages:
        staged = apply_stages(candidates, size, weights, bounds, solver.own_bounds())
        weights, bounds, path = staged.weights, staged.bounds, path + staged.path
        solver.verify(companies.totals(weights), "after the stages, the weights")
    return TargetWeights(candidates, size, weights, bounds, path, solver.warnings)


def sizes_of(candidates: Candidates) -> np.ndarray:
    """Find what each listing's weight is proportional to where no bound holds it.

    Under `by: equal` with a `level`, a company's size of 1 is split among those of its listings
    that are among the candidates. Raises Infeasible if a size is blank or negative, or all are 0.
    """
    rules = candidates.rules.weighting
    if rules.by is None:
        size = python_steps.numbers_from(rules, candidates, np.arange(len(candidates)))
    elif rules.by == "equal" and rules.level:
        companies = companies_of(candidates, rules.level)
        size = companies.divided(np.ones(len(companies)), np.ones(len(candidates)))
    elif rules.by == "equal":
        size = np.ones(len(candidates))
    else:
        size = candidates.numbers(rules.by)
    unusable = np.flatnonzero(~np.isfinite(size) | (size < 0))
    if len(unusable) or not size.any():
        ids = ", ".join(candidates.column("security_id").take(unusable[:10]).to_pylist())
        raise Infeasible(
            f"{rules.by or 'the weight'} is blank or negative for {ids or 'every name'}"
        )
    return size


class _Solver:
    """The working state of the formula. Each array has one entry for each of the companies."""

    def __init__(self, companies: Companies, size: np.ndarray) -> None:
        self._companies = companies
        self.candidates = companies.candidates
        self._rules = self.candidates.rules.weighting
        count = len(companies)
        self.size = size
        floor, cap = floors_and_caps(self.candidates)
        self.floor = companies.shared(floor, "their floors")
        self.cap = companies.shared(cap, "their caps")
        self.limits = self._limits()
        self.weights = size / size.sum()
        first_step = f"by {self._rules.by or self._rules.python}{companies.per_level}"
        self.path = [(first_step, self.weights.copy())]
        self.bounds = np.full(count, "", object)
        self.warnings: list[Finding] = []
        self._free = (size > 0) | (self.floor > 0)  # still to share what is left
        self._unbound = np.zeros(count, bool)  # on the ladder or given overflow: no cap applies

    def _warn(self, code: CalculationCode, message: str) -> None:
        remedy = "Nothing to do if so few names are right; else check the classifications."
        self.warnings.append(code.finding(message, remedy, date=self.candidates.dates.fixing_date))

    def _limits(self) -> list[GroupLimit]:
        limits = []
        for name, group in self._rules.groups.items():
            if not group.per:
                members = in_class(self.candidates, group.pick, group.where)
                members = self._companies.shared(members, f"belonging to the group '{name}'")
                limits.append(GroupLimit(name, members, group.limit))
                continue
            places, values = self.candidates.groups(group.per)
            if (places < 0).any():
                blank = self.candidates.column("security_id")[int(places.argmin())]
                raise Infeasible(f"{blank} has no {group.per}, which the limit '{name}' needs")
            places = self._companies.shared(places, f"{group.per}, which the limit '{name}' needs")
            for place, value in enumerate(values):
                limits.append(GroupLimit(f"{name} ({value})", places == place, group.limit))
        return limits

    def _step(self, name: str, rows: np.ndarray, weights: np.ndarray) -> None:
        self.weights[rows] = weights
        self.path.append((name, self.weights.copy()))

    def _left(self) -> float:
        return 1 - float(self.weights[~self._free].sum())

    def _on_free(self, limits: list[GroupLimit]) -> list[GroupLimit]:
        fixed = ~self._free
        return [lim.within(self._free, self.weights[lim.members & fixed].sum()) for lim in limits]

    def climb_ladder(self, ranking: Candidates) -> None:
        ladder = self._rules.ladder
        assert ladder
        rungs = ranking.ranked(np.flatnonzero(ranking.meets(ladder.where)), ladder.by)
        rungs = rungs[: len(ladder.weights)]
        self._step("ladder", rungs, np.array(ladder.weights[: len(rungs)]))
        self.bounds[rungs] = [f"ladder place {place + 1}" for place in range(len(rungs))]
        self._free[rungs], self._unbound[rungs] = False, True

    def share_rest(self, limits: list[GroupLimit]) -> None:
        """The free names share what is left."""
        free, left = self._free, self._left()
        if not free.any():
            return
        size, floor, on_free = self.size[free], self.floor[free], self._on_free(limits)
        relaxes = self._rules.if_caps_too_tight == "relax"
        try:
            weights = capped_weights_within_limits(size, floor, self.cap[free], on_free, left)
        except Infeasible:
            if not relaxes:
                raise
            weights = np.zeros(0)
        if relaxes and weights.sum() < left - TOLERANCE:
            factor = cap_relaxation_factor(self.cap[free], on_free, left)
            self.cap[free] *= factor
            weights = capped_weights_within_limits(size, floor, self.cap[free], on_free, left)
            message = f"{free.sum()} names cannot reach {left:.0%} under their caps"
            self._warn(
                CalculationCode.CAPS_RELAXED, f"{message}, which were multiplied by {factor:.4f}"
            )
        self._step("caps, floors and limits" if limits else "caps and floors", free, weights)
        self._name_bounds(free, limits)

    def _name_bounds(self, rows: np.ndarray, limits: list[GroupLimit]) -> None:
        self.bounds[rows] = ""
        for limit in limits:
            if self.weights[limit.members].sum() >= limit.total - TOLERANCE:
                self.bounds[rows & limit.members] = (
                    f"limit of {percent(limit.total)} on {limit.name}"
                )
        LevelBounds(self._companies, self.floor, self.cap).name_in(self.bounds, self.weights, rows)

    def limit_groups_first(self) -> None:
        """Groups get their weight before any cap, so what a cap frees does not flow into them."""
        free, before = self._free.copy(), self.weights.copy()
        zero, one = np.zeros(free.sum()), np.ones(free.sum())
        limited = capped_weights_within_limits(
            self.size[free], zero, one, self._on_free(self.limits), self._left()
        )
        self._step("group limits", free, limited)
        grouped = np.zeros(len(free), bool)
        for limit in self.limits:
            grouped |= limit.members & free
        self._name_bounds(grouped, self.limits)
        held = self.bounds.copy()
        clipped = np.clip(self.weights, self.floor, self.cap)
        for limit in self.limits:
            group = limit.members & free
            room = limit.total - self.weights[limit.members & ~free].sum()
            if clipped[group].sum() > room + TOLERANCE:
                clipped[group] = capped_weights(
                    self.size[group], self.floor[group], self.cap[group], room
                )
        self._step("caps and floors within groups", grouped, clipped[grouped])
        self._name_bounds(grouped, self.limits)
        self.bounds = np.where(self.bounds == "", held, self.bounds)
        self._free = free & ~grouped
        least, most = self.floor[self._free].sum(), self.cap[self._free].sum()
        if least - TOLERANCE <= self._left() <= most + TOLERANCE:
            self.share_rest([])
        else:
            self._free, self.weights = free, before
            self.share_rest(self.limits)

    def limit_groups_last(self) -> None:
        """A group above its limit is scaled down by one factor, fixed weights too, to the floor."""
        self.share_rest([])
        while limit := self._first_limit_passed():
            group = limit.members
            weights = self.weights[group]
            scaled = capped_weights(
                weights, np.minimum(self.floor[group], weights), weights, limit.total
            )
            self._step(f"limit on {limit.name}", group, scaled)
            self.bounds[group] = f"limit of {percent(limit.total)} on {limit.name}"
            self._free &= ~group
            self.share_rest([])

    def _first_limit_passed(self) -> GroupLimit | None:
        for limit in self.limits:
            if self.weights[limit.members].sum() > limit.total + TOLERANCE:
                return limit
        return None

    def place_overflow(self) -> None:
        unplaced = 1 - float(self.weights.sum())
        if unplaced < TOLERANCE * 100:
            return
        may_take = self.candidates.meets(self._rules.overflow_to)
        takers = self._companies.shared(may_take, "meeting 'overflow_to'") & (self.weights > 0)
        if self._rules.if_caps_too_tight != "overflow" or not takers.any():
            raise Infeasible(f"the bounds leave {unplaced:.4%} of the weight without a place")
        weights = self.weights[takers]
        self._step("overflow", takers, weights * (1 + unplaced / weights.sum()))
        self.bounds[takers] = [f"{b or 'its share'}, plus overflow" for b in self.bounds[takers]]
        self._unbound |= takers
        message = f"{unplaced:.2%} had no place under the caps, and went to {takers.sum()} names"
        self._warn(CalculationCode.CAPS_OVERFLOWED, f"{message} past theirs")

    def own_bounds(self) -> LevelBounds:
        """The floors and caps as they now stand. None holds a ladder place or overflow."""
        floor = np.where(self._unbound, 0.0, self.floor)
        return LevelBounds(self._companies, floor, np.where(self._unbound, 1.0, self.cap))

    def verify(self, weights: np.ndarray, subject: str) -> None:
        """The result is held against the bounds, whichever way it was reached."""
        slack = 1e-10
        capped = ~self._unbound
        broken = []
        if not abs(weights.sum() - 1) < slack:
            broken.append("do not add up to 100%")
        above = np.flatnonzero(capped & (weights > self.cap + slack))
        if len(above):
            broken.append(f"pass a cap ({self._companies.label(above[0])})")
        below = np.flatnonzero(capped & (weights < self.floor - slack))
        if len(below):
            broken.append(f"are under the floor ({self._companies.label(below[0])})")
        for limit in self.limits:
            if weights[limit.members].sum() > limit.total + slack:
                broken.append(f"pass the limit on {limit.name}")
        if broken:
            raise Infeasible(f"{subject} {' and '.join(broken)}")
