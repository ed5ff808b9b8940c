"""How index shares go with sizes. A security's units are its size divided by its price."""

import datetime as dt
from collections.abc import Collection

import numpy as np

from index_pipeline.common.arrow import to_numpy
from index_pipeline.engine.market.sql.universe import UniverseDay
from index_pipeline.engine.review.candidates import Candidates
from index_pipeline.proof.case import Case
from index_pipeline.proof.columns import can_be_read
from index_pipeline.proof.events import OFFERS, SPLITS, new_per_old
from index_pipeline.proof.record import ReviewRow
from index_pipeline.proof.verdict import Statement
from index_pipeline.rulebooks.rules import Rules


def has_own_sizes(rules: Rules) -> bool:
    """Whether a security's size follows from its own columns, whoever else is weighted."""
    weighting = rules.weighting
    if weighting.by == "equal":
        return not weighting.level
    return weighting.by is not None and can_be_read([weighting.by], rules)


def sizes_of(listed: Candidates) -> np.ndarray:
    """Read what weights are in proportion to, where `has_own_sizes`."""
    by = listed.rules.weighting.by or ""
    return np.ones(len(listed)) if by == "equal" else listed.numbers(by)


def units_on(case: Case, review: ReviewRow, day: UniverseDay, keys: np.ndarray) -> np.ndarray:
    """Give some securities' units, by the rules of a review."""
    listed = case.columns.on(day, case.sizing_rules_of(review), keys)
    return sizes_of(listed) / listed.numbers("price")


def shares_per_unit(case: Case, review: ReviewRow) -> tuple[dict[int, float], float]:
    """Give a review's index shares per unit: of each member, and of those that no bound held."""
    rows = case.record.of_review("weights", review.id)
    keys = case.record.keys_in(rows)
    units = to_numpy(rows["size"]) / (to_numpy(rows["price"]) * to_numpy(rows["fx"]))
    is_resized = case.sizing_rules_of(review) is not case.rules_of(review)
    if review.kind == "given" or is_resized:
        units = units_on(case, review, review.fixing_day, keys)
    has_size = (units > 0) & (to_numpy(rows["frozen_shares"]) > 0 if is_resized else True)
    per_unit = to_numpy(rows["frozen_shares"])[has_size] / units[has_size]
    is_free = to_numpy(rows["bound"].is_null())[has_size] | is_resized
    usual = per_unit[is_free] if is_free.any() else per_unit
    by_key = dict(zip(keys[has_size].tolist(), per_unit.tolist(), strict=True))
    return by_key, float(np.median(usual)) if len(usual) else np.nan


def entry_day(case: Case, key: int, day: dt.date) -> UniverseDay:
    """Name the data that size a newcomer. On an offer's ex-date, its count is the day before's."""
    eve = case.calendar.before(day)
    if any(action.type in OFFERS for action in case.facts.actions.of_security(key, eve, day)):
        return case.columns.at_close(eve, classified_on=day)
    return case.columns.at_open(day)


def splits_followed(
    case: Case, key: int, after: dt.date, until: dt.date, types: Collection[str] = SPLITS
) -> float:
    """Work out what a security's splits of some days have multiplied its index shares by."""
    return new_per_old(
        action
        for action in case.facts.actions.of_security(key, after, until)
        if action.type in SPLITS and action.type in types
        if action.treatment(case.rulebook.rules_on(until).actions) == "keep_weight"
    )


def own_size(
    case: Case, review: ReviewRow | None, key: int, shares: float, day: dt.date, what: str
) -> None:
    """Judge the shares of a newcomer at its own size, as they are before the day's actions."""
    claim = case.claim(Statement.STANDING_RULES, day, review=review)
    if not review or not has_own_sizes(case.sizing_rules_of(review)):
        claim.cannot_be_judged()
        return
    basis = entry_day(case, key, day)
    [units] = units_on(case, review, basis, np.array([key]))
    splits = splits_followed(case, key, case.calendar.before(day), basis.date)
    claim.equal(key, what, shares, shares_per_unit(case, review)[1] * units / splits)
