"""The floor and the cap of each security, from the rulebook's numbers or from columns."""

import numpy as np

from index_pipeline.engine.review.candidates import Candidates
from index_pipeline.engine.weighting.capping import TOLERANCE, Infeasible
from index_pipeline.engine.weighting.companies import securities_in_words
from index_pipeline.rulebooks.conditions import Condition


def in_class(candidates: Candidates, pick: str | None, where: Condition | None) -> np.ndarray:
    """Mark the securities that a class cap or a group is about."""
    return candidates.taken_by(pick) if pick else candidates.meets(where)


def floors_and_caps(candidates: Candidates) -> tuple[np.ndarray, np.ndarray]:
    """Find each security's floor and cap. Raises Infeasible if a column's value is unusable."""
    rules = candidates.rules.weighting
    floor_column, cap_column = rules.floor_column, rules.cap_column
    floor = _values(candidates, floor_column, rules.floor)
    cap = _values(candidates, cap_column, rules.cap)
    for class_cap in rules.class_caps.values():
        cap[in_class(candidates, class_cap.pick, class_cap.where)] = class_cap.cap
    if cap_column:
        subject = f"the cap, {cap_column},"
        _refuse(candidates, np.isnan(cap), f"{subject} is blank")
        _refuse(candidates, cap <= 0, f"{subject} is 0 or less")
        _refuse(candidates, cap > 1, f"{subject} is above 1 (5% is 0.05)")
    if floor_column:
        subject = f"the floor, {floor_column},"
        _refuse(candidates, np.isnan(floor), f"{subject} is blank")
        _refuse(candidates, floor < 0, f"{subject} is negative")
        _refuse(candidates, floor > 1, f"{subject} is above 1 (5% is 0.05)")
    if cap_column or floor_column:
        _refuse(candidates, floor > cap + TOLERANCE, "the floor is above the cap")
    return floor, cap


def _values(candidates: Candidates, column: str | None, number: float) -> np.ndarray:
    if column:
        return candidates.numbers(column).copy()
    return np.full(len(candidates), number)


def _refuse(candidates: Candidates, is_faulty: np.ndarray, fault: str) -> None:
    if is_faulty.any():
        raise Infeasible(f"{fault} for {securities_in_words(candidates, is_faulty)}")
