"""Why a security is in or out, and why a level moved. Read from the records, never rebuilt."""

import datetime as dt
from dataclasses import asdict, dataclass
from typing import Any

import pyarrow.compute as pc

from index_pipeline.analysis.constituents import ConstituentHistory, Contribution
from index_pipeline.analysis.decisions import DecisionOutcome, outcome_of
from index_pipeline.analysis.explain_derived import DerivedExplanation, explain_derived_day
from index_pipeline.analysis.move import move_between
from index_pipeline.analysis.reviews import DatedReview, reviews_of
from index_pipeline.common.arrow import Row, as_rows
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import PipelineError, did_you_mean
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.reference.terms import Moment, ReviewKind, SelectionStatus
from index_pipeline.store.stored_index import StoredIndex

NOT_LISTED = "not listed"  # the status of a security that a selection never saw


@dataclass(frozen=True)
class DayExplanation:
    """Why a level moved on one day. The fields are the keys of `explain --format json`."""

    index_id: str
    date: dt.date
    variant: str
    level: float
    divisor: float
    previous_date: dt.date | None
    previous_level: float | None
    move_points: float | None  # None on the first day
    price_points: float
    fx_points: float
    dividend_points: float
    total_points: float
    confirmation_points: float  # of dividends that went ex on an estimate, and are put right
    restatement_points: float  # the step on the first day of `restate --from`
    rounding_points: float
    contributions: list[Contribution]
    share_changes: list[Row]
    divisor_changes: list[Row]
    decisions: list[DecisionOutcome]  # those that applied before this day's open
    not_yet_traded: list[str]  # members that count at zero or at a stand-in price
    overrides: dict[str, str]  # by member, why its close was set by judgement


@dataclass(frozen=True)
class ReviewExplanation(DatedReview):
    """What one review decided about one security, with its rows of the review's tables."""

    in_effect: bool  # on the day that is explained
    status: str  # a SelectionStatus, or NOT_LISTED
    decided_by: str | None
    rank: int | None
    incumbent: bool | None
    rules: list[Row]
    fixed: bool
    weight: Row | None
    weight_steps: list[Row]
    frozen_changes: list[Row]
    has_selection: bool  # False for given holdings, a top-up or a mere reweighting


@dataclass(frozen=True)
class SecurityExplanation:
    """Why a security is in or out of an index on one day."""

    index_id: str
    date: dt.date
    variant: str
    security_id: str
    name: str | None
    member: bool
    holding: Row | None
    reviews: list[ReviewExplanation]
    share_changes: list[Row]
    decisions: list[DecisionOutcome]  # all that name it, up to the day
    not_yet_traded: bool
    override: str | None  # why its close was set by judgement, if it was


def as_document(explanation: SecurityExplanation) -> dict[str, Any]:
    """Lay an explanation out as `explain --format json` prints it."""
    document = asdict(explanation)
    for position, review in enumerate(document["reviews"]):
        if review.pop("is_pending"):  # its dates are printed before its kind
            leading = ("review", "selection_date", "fixing_date", "effective_date")
            document["reviews"][position] = {key: review[key] for key in leading} | review
    return document


def explain_day(
    stored_index: StoredIndex, day: dt.date, variant: str | None = None
) -> DayExplanation | DerivedExplanation:
    """Explain a day's move: each member's contribution, and the share and divisor changes."""
    if stored_index.is_derived:
        return explain_derived_day(stored_index, day, variant)
    stored_index.holdings(day, variant)  # raises for a day or variant that is not published
    history, variant = ConstituentHistory(stored_index, day, day), stored_index.variant(variant)
    before, level = history.before(day), history.levels[day, variant]
    previous = history.levels.get((before, variant)) if before else None
    contributions = history.contributions(day, variant)

    def changes(table: str) -> list[Row]:
        overnight = history.overnight(table, before, variant) if before and previous else []
        return overnight + history.changes(table, day, Moment.CLOSE, variant)

    since = before + ONE_DAY if before else day
    decisions = stored_index.market.committee(stored_index.id).decisions
    total_points = sum(row.total_points for row in contributions)
    confirmed = confirmation_points(history, day, variant)
    move: dict[str, Any] = dict.fromkeys(("previous_date", "previous_level", "move_points"))
    move |= {"restatement_points": 0.0, "rounding_points": 0.0}
    if before and previous:
        opening = history.opening(before, variant)
        parts = [total_points, confirmed]
        move = move_between(previous, level, opening.value / opening.divisor, parts)
    return DayExplanation(
        index_id=stored_index.id,
        date=day,
        variant=variant,
        level=level["level"],
        divisor=level["divisor"],
        **move,
        price_points=sum(row.price_points for row in contributions),
        fx_points=sum(row.fx_points for row in contributions),
        dividend_points=sum(row.dividend_points for row in contributions),
        total_points=total_points,
        confirmation_points=confirmed,
        contributions=contributions,
        share_changes=changes("share_changes"),
        divisor_changes=changes("divisor_changes"),
        decisions=[outcome_of(stored_index, d) for d in decisions if since <= d.date <= day],
        not_yet_traded=history.not_yet_traded(day),
        overrides=history.overrides(day),
    )


def explain_security(
    stored_index: StoredIndex, day: dt.date, security: str, variant: str | None = None
) -> SecurityExplanation:
    """Explain a security's membership: the review in force, changes since, any coming review."""
    stored_index.require_securities()
    history = ConstituentHistory(stored_index, day, day)
    reviews = _reviews_to_show(history, day)
    held_on = day
    if stored_index.first_day <= day <= stored_index.last_day:  # a weekend has Friday's members
        held_on = stored_index.table("levels", stored_index.first_day, day)["date"][-1].as_py()
    is_in_first_review = bool(reviews) and day < stored_index.first_day
    # On any other day that is not published, this raises an error.
    holdings = [] if is_in_first_review else as_rows(stored_index.holdings(held_on, variant))
    variant, security_id = stored_index.variant(variant), _identify(history, security)
    holding = next((row for row in holdings if row["security_id"] == security_id), None)

    since = min([day, *(review.effective_date for review in reviews[:1])])
    changes = stored_index.table("share_changes", since, day)
    decisions = [
        outcome_of(stored_index, decision)
        for decision in stored_index.market.committee(stored_index.id).decisions
        if decision.date <= day
        and security_id in (decision.security_id, decision.other_security_id)
    ]
    return SecurityExplanation(
        index_id=stored_index.id,
        date=day,
        variant=variant,
        security_id=security_id,
        name=history.text("name", security_id, day),
        member=holding is not None,
        holding=holding,
        reviews=[_in_review(stored_index, review, security_id, day) for review in reviews],
        share_changes=[
            row
            for row in as_rows(changes.filter(pc.equal(changes["security_id"], security_id)))
            if row["variant"] == variant and (row["date"] > since or row["moment"] == Moment.CLOSE)
        ],
        decisions=decisions,
        not_yet_traded=security_id in history.not_yet_traded(held_on),
        override=history.overrides(held_on).get(security_id),
    )


def _reviews_to_show(history: ConstituentHistory, day: dt.date) -> list[DatedReview]:
    """Choose the review behind a day's members, and every later one that had begun by then."""
    stored_index = history.stored_index
    shown: list[DatedReview] = []
    for review in reviews_of(history):
        # Other kinds are dated on the last close, but only held before the next open.
        is_known_ahead = review.kind in (ReviewKind.SCHEDULED, ReviewKind.GIVEN)
        if _is_in_effect(review, day, stored_index):
            if review.kind != ReviewKind.TOP_UP:  # that only adds to the review before it
                shown.clear()
            shown.append(review)
        elif is_known_ahead and review.selection_date <= day:
            shown.append(review)
    return shown


def _is_in_effect(review: DatedReview, day: dt.date, stored_index: StoredIndex) -> bool:
    """A review holds from the day after its effective day, but the first makes the first close."""
    if review.is_pending or review.effective_date > day:
        return False
    return review.effective_date < day or review.effective_date <= stored_index.first_day


def _identify(history: ConstituentHistory, security: str) -> str:
    securities = history.market.securities
    once_picked = history.stored_index.table("weights")["security_id"]
    if security in securities.key_of or pc.any(pc.equal(once_picked, security)).as_py():
        return security
    rows = as_rows(securities.table.select(["security_id", "ticker", "isin"]))
    named = {row["security_id"] for row in rows if security in (row["ticker"], row["isin"])}
    if len(named) == 1:
        return named.pop()
    hint = did_you_mean(security.upper(), securities.id_list)
    raise PipelineError(f"'{security}' is not in the securities table.{hint}")


def _in_review(
    stored_index: StoredIndex, review: DatedReview, security_id: str, day: dt.date
) -> ReviewExplanation:
    def own(table: str) -> list[Row]:
        rows = stored_index.of_review(table, review.review)
        rows = rows.filter(pc.equal(rows["security_id"], security_id))
        return as_rows(rows.drop_columns(["review", "security_id"]))

    fixed = review.fixing_date <= day
    selection: Row = next(iter(own("selections")), {})
    weight = next(iter(own("weights")), None) if fixed else None
    has_selection = bool(selection) or len(stored_index.of_review("selections", review.review)) > 0
    if has_selection:
        status = selection.get("status", NOT_LISTED)
    else:
        status = SelectionStatus.PICKED if weight else SelectionStatus.OUT
    return ReviewExplanation(
        **vars(review),
        in_effect=_is_in_effect(review, day, stored_index),
        has_selection=has_selection,
        status=status,
        decided_by=selection.get("decided_by"),
        rank=selection.get("rank"),
        incumbent=selection.get("incumbent"),
        rules=own("screens"),
        fixed=fixed,
        weight=weight,
        weight_steps=own("weight_steps") if fixed else [],
        frozen_changes=[row for row in own("frozen_changes") if row["date"] <= day],
    )


def confirmation_points(history: ConstituentHistory, day: dt.date, variant: str) -> float:
    """Add up what a published close gained from dividends that went ex on an estimate."""
    return sum(
        row["new_value"] / row["new_divisor"] - row["new_value"] / row["old_divisor"]
        for row in history.changes("divisor_changes", day, Moment.CLOSE, variant)
        if row["cause"] == ActionType.DIVIDEND and row["security_id"]
    )
