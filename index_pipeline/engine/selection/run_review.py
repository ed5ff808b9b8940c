"""Holds one selection on the universe's data, and stops where the data cannot carry it."""

import datetime as dt
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import to_numpy
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.terms import ReviewKind
from index_pipeline.engine.market.missing import no_rate
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.market.sql.universe import UniverseDay
from index_pipeline.engine.review.candidates_of import candidates_of
from index_pipeline.engine.review.entrants import issuer_numbers
from index_pipeline.engine.review.index_facts import IndexFacts
from index_pipeline.engine.review.outcome import PickChange, Review
from index_pipeline.engine.review.schedule import ReviewDates, version_for
from index_pipeline.engine.review.screening import overrides_on
from index_pipeline.engine.selection.context import SelectionContext
from index_pipeline.engine.selection.member_rules import with_member_rule
from index_pipeline.engine.selection.screens_and_picks import Selection, select
from index_pipeline.rulebooks.schedule import MemberRule
from index_pipeline.rulebooks.vocabulary import LIQUIDITY, MEASURES

_COMPANY_SIZE = "company_market_cap"
_Edit = Callable[[pa.Table], pa.Table]


def hold_selection(
    kind: ReviewKind,
    dates: ReviewDates,
    classified_on: dt.date,
    incumbents: np.ndarray,
    facts: IndexFacts,
    context: SelectionContext,
) -> tuple[Review, Selection]:
    """Select one review's picks. Returns the outcome, and the record of every step."""
    universe, quotes = context.universe, context.quotes
    day = UniverseDay(dates.review, dates.selection_date, classified_on)
    rows, keys = universe.on(day)
    version = version_for(context.rulebook, dates.review, classified_on)
    overrides = overrides_on(classified_on, context.committee)

    def select_with(edit: _Edit | None) -> Selection:
        rules = version.rules
        if rules.reviews.members is MemberRule.KEEP:
            rules = rules.model_copy(update={"columns": {}, "screens": {}, "picks": {}})
        candidates = candidates_of(universe, day, rules, dates, incumbents, edit=edit, facts=facts)
        selection = select(candidates, overrides, version.used)
        return with_member_rule(selection, rules.reviews.members, overrides.excluded)

    if rows["fx"].null_count:
        by_company = _COMPANY_SIZE in version.used
        with context.faults.noting():
            _require_rates(rows, keys, dates.selection_date, by_company, select_with, quotes)
    selection = select_with(None)
    if not selection.picked.any():
        raise DataError([_empty_selection(selection)])

    ids_of = quotes.securities.ids_of
    # -1 is the pick of a rulebook that has none.
    pick_names = np.array([*version.rules.picks, ""], object)

    def with_picks(positions: np.ndarray, picks: np.ndarray) -> dict[str, str]:
        names = pick_names.take(picks[positions]).tolist()
        return dict(zip(ids_of(keys[positions]), names, strict=True))

    review = Review(
        kind,
        dates,
        classified_on,
        incumbents=ids_of(incumbents),
        picks=with_picks(np.flatnonzero(selection.picked), selection.candidates.pick),
        reserve=with_picks(np.array(selection.reserve, int), selection.reserve_pick),
        eligible_counts=selection.eligible_counts,
        facts=facts,
    )
    if version.rules.reviews.members in (MemberRule.KEEP, MemberRule.ADD):
        # A member that is not listed yet is no candidate, and stays like any other.
        unlisted = ids_of(np.setdiff1d(incumbents, [*keys, *overrides.excluded]))
        review.picks |= dict.fromkeys(unlisted, "")
        review.pick_changes = [PickChange(dates.selection_date, each, True) for each in unlisted]
    return review, selection


def select_as_incumbents(review: Review, context: SelectionContext) -> Selection | None:
    """Try a selection again with every security as an incumbent. None if no rule would care."""
    version = version_for(context.rulebook, review.id, review.classified_on)
    rules, universe = version.rules, context.universe
    has_buffers = any(screen.incumbents for screen in rules.screens.values())
    has_buffers |= any(pick.buffer for pick in rules.picks.values())
    if not has_buffers and "incumbent" not in version.used:
        return None
    day = UniverseDay(review.id, review.dates.selection_date, review.classified_on)
    _, everyone = universe.on(day)
    overrides = overrides_on(review.classified_on, context.committee)
    candidates = candidates_of(
        universe, day, rules, review.dates, incumbents=everyone, facts=review.facts
    )
    return select(candidates, overrides, version.used)


def _empty_selection(selection: Selection) -> Finding:
    dates = selection.candidates.dates
    counts = np.bincount(selection.decided_by + 1, minlength=len(selection.steps) + 1)[1:]
    funnel = [f"{n} at {step}" for step, n in zip(selection.steps, counts, strict=True) if n]
    listed = len(selection.candidates)
    message = f"the review of {dates.review} picks none of {listed} listed securities"
    if funnel:
        message += f" (out: {', '.join(funnel)})"
    remedy = "Check that the data reach back to this day, or choose a later --start."
    return CalculationCode.EMPTY_SELECTION.finding(message, remedy, date=dates.selection_date)


def _require_rates(
    rows: pa.Table,
    keys: np.ndarray,
    day: dt.date,
    by_company: bool,
    select_with: Callable[[_Edit], Selection],
    quotes: Quotes,
) -> None:
    """Stop if a security without an FX rate could have been picked with one.

    It would otherwise fail the size screens, and nobody would notice.
    """
    unrated = to_numpy(rows["fx"].is_null())
    company = issuer_numbers(quotes.securities, keys, day) if by_company else keys
    in_unrated_company = np.isin(company, company[unrated])
    trial = select_with(lambda rows: _assume_unrated_pass(rows, in_unrated_company))
    wanted = trial.picked | (trial.reserve_pick >= 0)
    if by_company:
        wanted &= unrated | to_numpy(rows[_COMPANY_SIZE].is_null())
    needed = keys[unrated & np.isin(company, company[wanted])]
    if len(needed):
        raise DataError(no_rate(key, day, quotes) for key in needed)


def _assume_unrated_pass(rows: pa.Table, in_unrated_company: np.ndarray) -> pa.Table:
    """Give securities without an FX rate the values that pass any size or price screen."""
    for position, name in enumerate(rows.column_names):
        if name not in MEASURES and not is_traded_value(name):
            continue
        unknown = rows["fx"].is_null()
        if name == _COMPANY_SIZE:
            unknown = in_unrated_company & to_numpy(rows[name].is_null())
        best = 1.0 if name == "price" else 1e30
        rows = rows.set_column(position, name, pc.if_else(unknown, best, rows[name]))
    return rows


def is_traded_value(column: str) -> bool:
    """Whether a column is an average daily traded value."""
    match = LIQUIDITY.fullmatch(column)
    return match is not None and match[1] == "adtv"
