"""Judges a review's target weights: they add up, meet their bounds, and go by size in between."""

import datetime as dt

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import positions_in, to_numpy
from index_pipeline.engine.review.candidates import Candidates
from index_pipeline.proof.case import Case
from index_pipeline.proof.columns import can_be_read
from index_pipeline.proof.events import new_per_old
from index_pipeline.proof.picks import is_plain
from index_pipeline.proof.record import ReviewRow
from index_pipeline.proof.sizes import has_own_sizes, sizes_of
from index_pipeline.proof.stages import Stages, steps_of
from index_pipeline.proof.verdict import TOLERANCE, Claim, Statement, are_same
from index_pipeline.rulebooks.conditions import Condition
from index_pipeline.rulebooks.rules import Rules


def prove_weights(case: Case, review: ReviewRow, day: dt.date) -> None:
    """Judge the rows of `weights` for a review that takes effect on `day`."""
    rows, rules = case.record.of_review("weights", review.id), case.rules_of(review)
    keys, weights = case.record.keys_in(rows), to_numpy(rows["weight"])
    claim = case.claim(Statement.REVIEWS, day, review=review)
    claim.equal(None, f"the total weight of the review of {review.id}", weights.sum(), 1.0)
    prices, fx = case.facts.quotes_on(review.fixing_date, keys)
    values = to_numpy(rows["frozen_shares"]) * prices * fx
    claim.all_equal(keys, "the weight of its shares at the fixing", values / values.sum(), weights)

    listed = case.columns.on(review.fixing_day, rules, keys, review.dates)
    listed.pick[:] = positions_in(rows["pick"], pa.array(list(rules.picks), pa.string()))
    sizes = to_numpy(rows["size"])
    if has_own_sizes(rules):
        sizes = _own_sizes(case, review, listed, sizes)
    else:
        claim.cannot_be_judged()  # so the recorded sizes serve
    is_bent = any(
        case.is_told(code, None, review.fixing_date, review.fixing_date)
        for code in ("caps_relaxed", "caps_overflowed")
    )
    if not _has_plain_bounds(rules):
        claim.cannot_be_judged()
        return
    on_ladder = _ladder_places(case, review, listed)
    if rules.weighting.stages:
        by_formula, steps = steps_of(case.record.of_review("weight_steps", review.id), len(keys))
        _judge_bounds(claim, listed, by_formula, sizes, on_ladder, is_bent)
        floors, caps = _own_bounds(listed)
        floors[on_ladder], caps[on_ladder] = 0.0, 1.0
        if not is_bent:
            Stages(claim, listed, sizes, floors, caps).judge(by_formula, steps, weights)
    _judge_bounds(claim, listed, weights, sizes, on_ladder, is_bent, bool(rules.weighting.stages))


def _own_sizes(
    case: Case, review: ReviewRow, listed: Candidates, recorded: np.ndarray
) -> np.ndarray:
    """A review before the open has that day's classifications, which are after its splits.

    So a security that splits has its size of the close before, or else its size at the open.
    """
    sizes, day = sizes_of(listed).copy(), review.classified_on
    for row, key in enumerate(listed.keys.tolist() if day > review.fixing_date else ()):
        if new_per_old(case.facts.actions.of_security(key, review.fixing_date, day)) != 1:
            days = case.columns.at_close(review.fixing_date), case.columns.at_open(day)
            before, after = (
                sizes_of(case.columns.on(d, listed.rules, listed.keys))[row] for d in days
            )
            sizes[row] = before if are_same(recorded[row], before) else after
    return sizes


def _has_plain_bounds(rules: Rules) -> bool:
    weighting = rules.weighting
    conditions = [class_cap.where for class_cap in weighting.class_caps.values()]
    conditions += [group.where for group in weighting.groups.values()]
    names = [weighting.cap_column, weighting.floor_column, weighting.level]
    names += [group.per for group in weighting.groups.values()]
    if weighting.ladder:
        conditions.append(weighting.ladder.where)
        names += [each.column for each in weighting.ladder.by or ()]
    return can_be_read(filter(None, names), rules) and all(is_plain(c, rules) for c in conditions)


def _ladder_places(case: Case, review: ReviewRow, listed: Candidates) -> np.ndarray:
    """List the rows that get the ladder's weights, in order."""
    ladder = listed.rules.weighting.ladder
    if not ladder:
        return np.zeros(0, int)
    if ladder.ranked_on == "selection":
        listed = case.columns.on(review.selection_day, listed.rules, listed.keys, review.dates)
    ranked = listed.ranked(np.flatnonzero(listed.meets(ladder.where)), ladder.by)
    return ranked[: len(ladder.weights)]


def _in_class(listed: Candidates, pick: str | None, where: Condition | None) -> np.ndarray:
    return listed.taken_by(pick) if pick else listed.meets(where)


def _own_bounds(listed: Candidates) -> tuple[np.ndarray, np.ndarray]:
    """Give each listing's floor and cap, or with a level its company's."""
    rules = listed.rules.weighting
    floors, caps = (
        listed.numbers(column).copy() if column else np.full(len(listed), number)
        for column, number in ((rules.floor_column, rules.floor), (rules.cap_column, rules.cap))
    )
    for class_cap in rules.class_caps.values():
        caps[_in_class(listed, class_cap.pick, class_cap.where)] = class_cap.cap
    return floors, caps


def _judge_bounds(
    claim: Claim,
    listed: Candidates,
    weights: np.ndarray,
    sizes: np.ndarray,
    on_ladder: np.ndarray,
    is_bent: bool,
    is_staged: bool = False,
) -> None:
    """With `is_bent`, a finding says that the caps could not hold the whole weight.

    Weights that are `is_staged` meet the formula's bounds still, but no longer go by size.
    """
    rules, keys = listed.rules.weighting, listed.keys
    floors, caps = _own_bounds(listed)
    # Each listing gets a number that it shares with those in the same groups at their limits.
    classes, is_grouped = np.zeros(len(keys), int), np.zeros(len(keys), bool)
    for name, group in rules.groups.items():
        if group.per:
            places = listed.groups(group.per)[0]
        else:
            places = _in_class(listed, group.pick, group.where) - 1
        for place in np.unique(places[places >= 0]):
            total = weights[places == place].sum()
            message = f"the group {name} weighs {total:.10g}, over its limit of {group.limit:.10g}"
            claim.holds(total <= group.limit + TOLERANCE, None, message)
            is_grouped |= places == place
            if total >= group.limit - TOLERANCE:
                classes = np.unique(classes * 2 + (places == place), return_inverse=True)[1]
    if rules.level:  # bounds and sizes are the companies'
        companies = listed.groups(rules.level)[0]
        whole, total = (np.bincount(companies, each)[companies] for each in (weights, sizes))
        own = (total > 0) & (not is_staged)
        expected = whole[own] * sizes[own] / total[own]
        claim.all_equal(keys[own], "its part of its company's weight", weights[own], expected)
        weights, sizes = whole, total
    is_free = ~np.isin(np.arange(len(keys)), on_ladder)
    if is_bent:
        claim.cannot_be_judged()
        return
    within = np.clip(weights, floors, caps)
    claim.all_equal(
        keys[is_free], "its weight, within its bounds", weights[is_free], within[is_free]
    )
    is_plainly_set = ~is_grouped if rules.group_limits != "with_caps" else np.ones(len(keys), bool)
    if is_staged:
        return
    if not is_plainly_set.all():
        claim.cannot_be_judged()
    if rules.ladder:
        places = np.flatnonzero(is_plainly_set[on_ladder])
        rows, expected = on_ladder[places], np.array(rules.ladder.weights)[places]
        claim.all_equal(keys[rows], "its weight on the ladder", weights[rows], expected)
    is_between = (weights > floors + TOLERANCE) & (weights < caps - TOLERANCE) & (sizes > 0)
    for number in np.unique(classes):
        rows = np.flatnonzero(is_free & is_plainly_set & (classes == number))
        if len(free := rows[is_between[rows]]):
            factor = weights[free].sum() / sizes[free].sum()
            expected = np.clip(factor * sizes[rows], floors[rows], caps[rows])
            claim.all_equal(keys[rows], "its weight, which goes by size", weights[rows], expected)
