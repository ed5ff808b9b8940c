"""Why a security is in or out, and why a level moved. Read from the records, never rebuilt."""

import datetime as dt
from dataclasses import asdict, dataclass

import pyarrow.compute as pc

from index_pipeline.analysis.constituents import ConstituentHistory, Contribution, Row
from index_pipeline.common.arrow import as_rows
from index_pipeline.common.errors import PipelineError, did_you_mean
from index_pipeline.reference.terms import Moment, ReviewKind, SelectionStatus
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
    rounding_points: float
    contributions: list[Contribution]
    share_changes: list[Row]
    divisor_changes: list[Row]


@dataclass(frozen=True)
class ReviewExplanation:
    """What one review decided about one security, with its rows of the review's tables."""

    review: str
    kind: str
    selection_date: dt.date
    fixing_date: dt.date
    effective_date: dt.date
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
    is_pending: bool  # it had not taken effect by the last published day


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


def as_document(explanation: DayExplanation | SecurityExplanation) -> dict[str, object]:
    """Lay an explanation out as `explain --format json` prints it."""
    document = asdict(explanation)
    for position, review in enumerate(document.get("reviews", [])):
        if review.pop("is_pending"):  # its dates are printed before its kind
            leading = ("review", "selection_date", "fixing_date", "effective_date")
            document["reviews"][position] = {key: review[key] for key in leading} | review
    return document


def explain_day(
    stored_index: StoredIndex, day: dt.date, variant: str | None = None
) -> DayExplanation:
    """Explain a day's move: each member's contribution, and the share and divisor changes."""
    stored_index.holdings(day, variant)  # raises for a day or variant that is not published
    history, variant = ConstituentHistory(stored_index, day, day), stored_index.variant(variant)
    before, level = history.before(day), history.levels[day, variant]
    previous = history.levels.get((before or day, variant)) if before else None
    contributions = history.contributions(day, variant)

    def changes(table: str) -> list[Row]:
        overnight = history.overnight(table, before, variant) if before and previous else []
        return overnight + history.changes(table, day, Moment.CLOSE, variant)

    move = level["level"] - previous["level"] if previous else None
    total_points = sum(row.total_points for row in contributions)
    rounds = stored_index.rulebook.latest_rules.prices.level_decimals is not None
    return DayExplanation(
        index_id=stored_index.id,
        date=day,
        variant=variant,
        level=level["level"],
        divisor=level["divisor"],
        previous_date=before if previous else None,
        previous_level=previous["level"] if previous else None,
        move_points=move,
        price_points=sum(row.price_points for row in contributions),
        fx_points=sum(row.fx_points for row in contributions),
        dividend_points=sum(row.dividend_points for row in contributions),
        total_points=total_points,
        rounding_points=move - total_points if rounds and move is not None else 0.0,
        contributions=contributions,
        share_changes=changes("share_changes"),
        divisor_changes=changes("divisor_changes"),
    )


def explain_security(
    stored_index: StoredIndex, day: dt.date, security: str, variant: str | None = None
) -> SecurityExplanation:
    """Explain a security's membership: the review in force, changes since, any coming review."""
    if stored_index.first_day <= day <= stored_index.last_day:  # a weekend has Friday's members
        held_on = stored_index.table("levels", stored_index.first_day, day)["date"][-1].as_py()
    else:
        held_on = day
    begun = stored_index.table("holdings", held_on, held_on)
    early = day < stored_index.first_day and any(
        r["selection_date"] <= day for r in _reviews(stored_index)
    )
    holdings = [] if early and not len(begun) else as_rows(stored_index.holdings(held_on, variant))
    history, variant = ConstituentHistory(stored_index, day, day), stored_index.variant(variant)
    security_id = _identify(history, security)

    reviews = [review for review in _reviews(stored_index) if review["selection_date"] <= day]
    reviews = [
        r for r in reviews if r["kind"] == ReviewKind.SCHEDULED or r["effective_date"] < day
    ] or reviews
    first = reviews[0]["review"]
    for review in reviews:
        took_effect = (
            review["effective_date"] < day or review["effective_date"] <= stored_index.first_day
        )
        review["in_effect"] = (
            review["rebalanced"] and took_effect and review["effective_date"] <= day
        )
    chosen = [
        r["review"] for r in reviews if r["in_effect"] and r["kind"] != ReviewKind.TOP_UP
    ] or [first]
    shown = reviews[[review["review"] for review in reviews].index(chosen[-1]) :]
    since = min(shown[0]["effective_date"], day)
    changes = stored_index.table("share_changes", since, day)
    return SecurityExplanation(
        index_id=stored_index.id,
        date=day,
        variant=variant,
        security_id=security_id,
        name=history.text("name", security_id, day),
        member=any(row["security_id"] == security_id for row in holdings),
        holding=next((row for row in holdings if row["security_id"] == security_id), None),
        reviews=[_in_review(stored_index, review, security_id, day) for review in shown],
        share_changes=[
            row
            for row in as_rows(changes.filter(pc.equal(changes["security_id"], security_id)))
            if row["variant"] == variant and (row["date"] > since or row["moment"] == Moment.CLOSE)
        ],
    )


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


def _reviews(stored_index: StoredIndex) -> list[Row]:
    done = as_rows(stored_index.table("reviews").drop_columns("outcome"))
    pending = [
        vars(review.dates) | {"kind": review.kind}
        for review in stored_index.state.selection.pending_reviews
    ]
    return [row | {"rebalanced": True} for row in done] + [
        row | {"rebalanced": False} for row in pending
    ]


def _in_review(
    stored_index: StoredIndex, review: Row, security_id: str, day: dt.date
) -> ReviewExplanation:
    def own(table: str) -> list[Row]:
        rows = stored_index.of_review(table, review["review"])
        rows = rows.filter(pc.equal(rows["security_id"], security_id))
        return as_rows(rows.drop_columns(["review", "security_id"]))

    fixed = review["fixing_date"] <= day
    selection = own("selections")
    weight = own("weights") if fixed else []
    status = selection[0]["status"] if selection else NOT_LISTED
    if review["kind"] == ReviewKind.TOP_UP:
        status = SelectionStatus.PICKED if weight else SelectionStatus.OUT
    return ReviewExplanation(
        review=review["review"],
        kind=review["kind"],
        selection_date=review["selection_date"],
        fixing_date=review["fixing_date"],
        effective_date=review["effective_date"],
        in_effect=review["in_effect"],
        status=status,
        decided_by=selection[0]["decided_by"] if selection else None,
        rank=selection[0]["rank"] if selection else None,
        incumbent=selection[0]["incumbent"] if selection else None,
        is_pending=not review["rebalanced"],
        rules=own("screens"),
        fixed=fixed,
        weight=weight[0] if weight else None,
        weight_steps=own("weight_steps") if fixed else [],
        frozen_changes=[row for row in own("frozen_changes") if row["date"] <= day],
    )
