"""Target weights on the fixing day, with the path from raw to final weight."""

import numpy as np

from index_pipeline.common.formatting import percent
from index_pipeline.review import python_steps
from index_pipeline.review.candidates import Candidates
from index_pipeline.rulebooks.conditions import Condition
from index_pipeline.weighting.capping import (
    TOLERANCE,
    Infeasible,
    Limit,
    relaxation,
    share,
    share_within_limits,
)


class Weights:
    """`weights` for all of `candidates`, by the rulebook's weighting. Raises Infeasible."""

    def __init__(self, candidates: Candidates, at_selection: Candidates) -> None:
        self.candidates, self._rules = candidates, candidates.rules.weighting
        count = len(candidates)
        self.size = self._sizes()
        self.floor, self.cap = np.full(count, self._rules.floor), np.full(count, self._rules.cap)
        for class_cap in self._rules.class_caps.values():
            self.cap[self._class(class_cap.pick, class_cap.where)] = class_cap.cap
        self.limits = self._limits()
        self.weights = self.size / self.size.sum()
        self.path = [(f"by {self._rules.by or self._rules.python}", self.weights.copy())]
        self.bounds = np.full(count, "", object)  # what held each name
        self.warnings: list[tuple[str, str]] = []

        self._free = (self.size > 0) | (self.floor > 0)  # still to share what is left
        self._unbound = np.zeros(count, bool)  # on the ladder or given overflow: no cap applies
        if self._rules.ladder:
            self._climb_ladder(at_selection)
        match self._rules.group_limits:
            case "with_caps":
                self._share_rest(self.limits)
            case "before_caps":
                self._limit_groups_first()
            case "after_caps":
                self._limit_groups_last()
        self._place_overflow()
        self._verify()

    def _sizes(self) -> np.ndarray:
        candidates, by = self.candidates, self._rules.by
        if by is None:
            size = python_steps.call(self._rules, candidates, np.arange(len(candidates)), "fiu")
        else:
            size = np.ones(len(candidates)) if by == "equal" else candidates.numbers(by)
        unusable = np.flatnonzero(~np.isfinite(size) | (size < 0))
        if len(unusable) or not size.any():
            names = ", ".join(candidates.column("security_id").take(unusable[:10]).to_pylist())
            raise Infeasible(
                f"{by or 'the weight'} is blank or negative for {names or 'every name'}"
            )
        return size

    def _class(self, pick: str | None, where: Condition | None) -> np.ndarray:
        return self.candidates.taken_by(pick) if pick else self.candidates.meets(where)

    def _limits(self) -> list[Limit]:
        limits = []
        for name, group in self._rules.groups.items():
            if not group.per:
                limits.append(Limit(name, self._class(group.pick, group.where), group.limit))
                continue
            places, values = self.candidates.groups(group.per)
            if (places < 0).any():
                blank = self.candidates.column("security_id")[int(places.argmin())]
                raise Infeasible(f"{blank} has no {group.per}, which the limit '{name}' needs")
            for place, value in enumerate(values):
                limits.append(Limit(f"{name} ({value})", places == place, group.limit))
        return limits

    def _step(self, name: str, rows: np.ndarray, weights: np.ndarray) -> None:
        self.weights[rows] = weights
        self.path.append((name, self.weights.copy()))

    def _left(self) -> float:
        return 1 - float(self.weights[~self._free].sum())

    def _on_free(self, limits: list[Limit]) -> list[Limit]:
        fixed = ~self._free
        return [lim.within(self._free, self.weights[lim.members & fixed].sum()) for lim in limits]

    def _climb_ladder(self, at_selection: Candidates) -> None:
        ladder = self._rules.ladder
        assert ladder
        ranking = at_selection if ladder.ranked_on == "selection" else self.candidates
        rungs = ranking.ranked(np.flatnonzero(ranking.meets(ladder.where)), ladder.by)
        rungs = rungs[: len(ladder.weights)]
        self._step("ladder", rungs, np.array(ladder.weights[: len(rungs)]))
        self.bounds[rungs] = [f"ladder place {place + 1}" for place in range(len(rungs))]
        self._free[rungs], self._unbound[rungs] = False, True

    def _share_rest(self, limits: list[Limit]) -> None:
        """The free names share what is left."""
        free, left = self._free, self._left()
        if not free.any():
            return
        size, floor, on_free = self.size[free], self.floor[free], self._on_free(limits)
        relaxes = self._rules.if_caps_too_tight == "relax"
        try:
            weights = share_within_limits(size, floor, self.cap[free], on_free, left)
        except Infeasible:
            if not relaxes:
                raise
            weights = np.zeros(0)
        if relaxes and weights.sum() < left - TOLERANCE:
            factor = relaxation(self.cap[free], on_free, left)
            self.cap[free] *= factor
            weights = share_within_limits(size, floor, self.cap[free], on_free, left)
            message = f"{free.sum()} names cannot reach {left:.0%} under their caps"
            self.warnings.append(
                ("caps_relaxed", f"{message}, which were multiplied by {factor:.4f}")
            )
        self._step("caps, floors and limits" if limits else "caps and floors", free, weights)
        self._name_bounds(free, limits)

    def _name_bounds(self, rows: np.ndarray, limits: list[Limit]) -> None:
        self.bounds[rows] = ""
        for limit in limits:
            if self.weights[limit.members].sum() >= limit.total - TOLERANCE:
                self.bounds[rows & limit.members] = (
                    f"limit of {percent(limit.total)} on {limit.name}"
                )
        for word, bound in (("floor", self.floor), ("cap", self.cap)):
            held = rows & (np.abs(self.weights - bound) < TOLERANCE) & (bound > 0) & (bound < 1)
            for value in np.unique(bound[held]):
                self.bounds[held & (bound == value)] = f"{word} of {percent(value)}"

    def _limit_groups_first(self) -> None:
        """Groups get their weight before any cap, so what a cap frees does not flow into them."""
        free, before = self._free.copy(), self.weights.copy()
        zero, one = np.zeros(free.sum()), np.ones(free.sum())
        limited = share_within_limits(
            self.size[free], zero, one, self._on_free(self.limits), self._left()
        )
        self._step("group limits", free, limited)
        grouped = free & np.any(
            [np.zeros(len(free), bool), *(g.members for g in self.limits)], axis=0
        )
        self._name_bounds(grouped, self.limits)
        held = self.bounds.copy()
        clipped = np.clip(self.weights, self.floor, self.cap)
        for limit in self.limits:
            group = limit.members & free
            room = limit.total - self.weights[limit.members & ~free].sum()
            if clipped[group].sum() > room + TOLERANCE:
                clipped[group] = share(self.size[group], self.floor[group], self.cap[group], room)
        self._step("caps and floors within groups", grouped, clipped[grouped])
        self._name_bounds(grouped, self.limits)
        self.bounds = np.where(self.bounds == "", held, self.bounds)
        self._free = free & ~grouped
        least, most = self.floor[self._free].sum(), self.cap[self._free].sum()
        if least - TOLERANCE <= self._left() <= most + TOLERANCE:
            self._share_rest([])
        else:
            self._free, self.weights = free, before
            self._share_rest(self.limits)

    def _limit_groups_last(self) -> None:
        """A group above its limit is scaled down by one factor, fixed weights too, to the floor."""
        self._share_rest([])
        while over := [
            g for g in self.limits if self.weights[g.members].sum() > g.total + TOLERANCE
        ]:
            limit, group = over[0], over[0].members
            weights = self.weights[group]
            scaled = share(weights, np.minimum(self.floor[group], weights), weights, limit.total)
            self._step(f"limit on {limit.name}", group, scaled)
            self.bounds[group] = f"limit of {percent(limit.total)} on {limit.name}"
            self._free &= ~group
            self._share_rest([])

    def _place_overflow(self) -> None:
        unplaced = 1 - float(self.weights.sum())
        if unplaced < TOLERANCE * 100:
            return
        takers = self.candidates.meets(self._rules.overflow_to) & (self.weights > 0)
        if self._rules.if_caps_too_tight != "overflow" or not takers.any():
            raise Infeasible(f"the bounds leave {unplaced:.4%} of the weight without a place")
        weights = self.weights[takers]
        self._step("overflow", takers, weights * (1 + unplaced / weights.sum()))
        self.bounds[takers] = [f"{b or 'its share'}, plus overflow" for b in self.bounds[takers]]
        self._unbound |= takers
        message = f"{unplaced:.2%} had no place under the caps, and went to {takers.sum()} names"
        self.warnings.append(("caps_overflowed", f"{message} past theirs"))

    def _verify(self) -> None:
        """The result is held against the bounds, whichever way it was reached."""
        slack, weights = 1e-10, self.weights
        capped = ~self._unbound
        faults = {
            "do not add up to 100%": not abs(weights.sum() - 1) < slack,
            "pass a cap": (weights > self.cap + slack)[capped].any(),
            "are under the floor": (weights < self.floor - slack)[capped].any(),
            **{
                f"pass the limit on {limit.name}": weights[limit.members].sum()
                > limit.total + slack
                for limit in self.limits
            },
        }
        if broken := [fault for fault, found in faults.items() if found]:
            raise Infeasible(f"the weights {' and '.join(broken)}")
