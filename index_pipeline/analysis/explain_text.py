"""Explanations as plain sentences and tables."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from textwrap import shorten
from typing import Any, NamedTuple

from index_pipeline.analysis.causes import cause_in_words, review_in_words
from index_pipeline.analysis.decisions import DecisionOutcome
from index_pipeline.analysis.explain import (
    NOT_LISTED,
    DayExplanation,
    ReviewExplanation,
    SecurityExplanation,
    as_document,
    explain_day,
    explain_security,
)
from index_pipeline.analysis.explain_derived import DerivedExplanation, about_derived_day
from index_pipeline.analysis.move import indented_table, move_in_words
from index_pipeline.common.arrow import Row
from index_pipeline.common.formatting import number, percent
from index_pipeline.common.reference.terms import Moment, ReviewKind, SelectionStatus
from index_pipeline.common.schema.results import REBALANCE_CAUSES
from index_pipeline.pipeline.seam import RESTATEMENT
from index_pipeline.store.stored_index import StoredIndex

_NOT_TRADED = "has not traded yet. It counts at what its action's terms imply, or else at zero."


class Explained(NamedTuple):
    """An explanation in each form that `explain` gives."""

    text: str
    rows: list[Row]  # the contributions to a move, or the rules that a security met
    document: dict[str, Any]


def explained(
    stored_index: StoredIndex, day: dt.date, security: str | None, variant: str | None
) -> Explained:
    """Explain a day's move or, with a `security`, its membership."""
    if security is None:
        move = explain_day(stored_index, day, variant)
        lines = (
            about_derived_day(move) if isinstance(move, DerivedExplanation) else _about_day(move)
        )
        return Explained("\n".join(lines), list(map(vars, move.contributions)), asdict(move))
    member = explain_security(stored_index, day, security, variant)
    rows = [{"review": each.review} | rule for each in member.reviews for rule in each.rules]
    return Explained("\n".join(_about_security(member)), rows, as_document(member))


def _when(change: Row) -> str:
    moment = "before the open" if change["moment"] == Moment.OPEN else "after the close"
    return f"{moment} of {change['date']}"


def _cause(change: Row) -> str:
    cause = cause_in_words(change["cause"])
    return f"{cause} ({change['detail']})" if change["detail"] else cause


def _decisions(decisions: Sequence[DecisionOutcome]) -> Iterator[str]:
    if decisions:
        yield "\nThe committee's decisions"
    for decision in decisions:
        what = f"{decision.action} {decision.security_id}"
        if decision.other_security_id:
            what += f" by {decision.other_security_id}"
        if decision.weight is not None:
            what += f" at {percent(decision.weight)}"
        yield f"  {decision.date}, {what} ({decision.reason or 'no reason given'}):"
        yield f"    {decision.outcome}."


def _about_day(day: DayExplanation) -> Iterator[str]:
    parts = f"Prices gave {day.price_points:+,.6f} points, FX {day.fx_points:+,.6f}"
    parts += f" and dividends {day.dividend_points:+,.6f}"
    if day.confirmation_points:
        parts += f"; putting estimated dividends right gave {day.confirmation_points:+,.6f}"
    yield from move_in_words(day, parts)
    if day.move_points is not None:
        columns = ["security_id", "name", "open_weight", "open_price", "close_price"]
        columns += ["price_points", "fx_points", "dividend_points", "total_points"]
        rows = [
            vars(row) | {"name": shorten(row.name or "", 24, placeholder="…")}
            for row in day.contributions
        ]
        yield "\nContributions"
        yield indented_table(columns, [*rows, vars(day) | {"security_id": "Total"}])

    for security_id in day.not_yet_traded:
        yield f"\n{security_id} {_NOT_TRADED}"
    for security_id, reason in day.overrides.items():
        yield f"\n{security_id}'s close is an override: {reason}"
    yield from _decisions(day.decisions)

    yield "\nChanges of shares" if day.share_changes else "\nNo shares changed."
    rebalances: dict[tuple[str, object], list[Row]] = defaultdict(list)
    for change in day.share_changes:
        if change["cause"] in REBALANCE_CAUSES:
            rebalances[change["detail"], change["date"]].append(change)
        else:
            yield f"  {change['security_id']}, {_share_change(change)}"
    for (review, _), changes in rebalances.items():  # a phase has one for each close
        added = [change["security_id"] for change in changes if not change["old_shares"]]
        deleted = [change["security_id"] for change in changes if not change["new_shares"]]
        yield f"  The {review_in_words(review)} set new shares {_when(changes[0])}."
        yield f"    Added: {', '.join(added) or 'none'}. Deleted: {', '.join(deleted) or 'none'}."

    yield "\nChanges of the divisor" if day.divisor_changes else "\nThe divisor did not change."
    for change in day.divisor_changes:
        cause = _cause(change)
        if change["cause"] in REBALANCE_CAUSES:
            cause = f"The {review_in_words(change['detail'])}"
        yield f"  {', '.join(filter(None, (change['security_id'], cause, _when(change))))}:"
        if change["cause"] == RESTATEMENT:  # the one change that is meant to move the level
            yield "    divisor {old_divisor:,.6f} became {new_divisor:,.6f}".format(**change)
            continue
        yield (
            "    divisor {old_divisor:,.6f} × value after {new_value:,.2f} / value before "
            "{old_value:,.2f} = {new_divisor:,.6f}".format(**change)
        )


def _share_change(change: Row) -> str:
    old, new = change["old_shares"], change["new_shares"]
    if change["cause"] in REBALANCE_CAUSES:
        review = review_in_words(change["detail"])
        return f"the {review}, {_when(change)}: shares {old:,.4f} to {new:,.4f}"
    if old and new and old != new:
        words = f"shares {old:,.4f} × {new / old:.9g} = {new:,.4f}"
    else:
        words = f"shares stay {new:,.4f}" if old == new else f"shares {old:,.4f} to {new:,.4f}"
    if change["old_price"] != change["new_price"]:
        words += f"; price {change['old_price']:.9g} to {change['new_price']:.9g}"
    else:
        words += f" at a price of {change['new_price']:.9g}"
    if change["cash"]:
        words += f"; {change['cash']:,.2f} in cash to the index"
    return f"{_cause(change)}, {_when(change)}:\n    {words}"


def _about_security(explanation: SecurityExplanation) -> Iterator[str]:
    name = explanation.security_id + (f" ({explanation.name})" if explanation.name else "")
    where = f"a member of {explanation.index_id} on {explanation.date}"
    if holding := explanation.holding:
        yield f"{name} is {where}, at a weight of {holding['weight']:.4%} ({explanation.variant}):"
        yield "{index_shares:,.4f} index shares × price {price:.9g} × FX {fx:.9g}.".format(
            **holding
        )
        if explanation.not_yet_traded:
            yield f"It {_NOT_TRADED}"
        if explanation.override:
            yield f"Its close is an override: {explanation.override}"
    else:
        yield f"{name} is not {where}."
    for review in explanation.reviews:
        yield from _about_review(review)
    yield from _decisions(explanation.decisions)
    if explanation.share_changes:
        yield "\nChanges of its shares since"
        yield from (f"  {_share_change(change)}" for change in explanation.share_changes)


def _about_review(review: ReviewExplanation) -> Iterator[str]:
    days = f"effective {review.effective_date}"
    if review.kind != ReviewKind.GIVEN:
        days = f"selection {review.selection_date}, fixing {review.fixing_date}, {days}"
    state = "" if review.in_effect else " (not yet in effect)"
    yield f"\nThe {review_in_words(review.review)}: {days}{state}."
    yield f"  {_verdict(review)}"
    if review.rules:
        columns = ("step", "rule", "value", "threshold", "met", "outcome", "rank")
        yield "\n" + indented_table(columns, _rules(review))
    if review.weight:
        yield from _about_weight(review, review.weight)
    elif review.status == SelectionStatus.PICKED and review.fixed:
        yield "  An exit, a flag or a committee decision removed it before the fixing day."
    for change in review.frozen_changes:
        shares = change["frozen_shares"]
        effect = f"made its frozen shares {shares:,.4f}" if shares else "dropped it"
        yield f"  On {change['date']}, {_cause(change)} {effect}."


def _about_weight(review: ReviewExplanation, weight: Row) -> Iterator[str]:
    shares, price, target = weight["frozen_shares"], weight["price"], weight["weight"]
    if review.kind == ReviewKind.GIVEN:
        yield f"  Its {shares:,.4f} shares at {price:.9g} were a weight of {target:.4%}."
        return
    if review.status != SelectionStatus.PICKED:
        yield "\n  It came in after the selection, by a decision or a rule for between reviews."
    held = f", held by the {weight['bound']}" if weight["bound"] else "; no cap or floor applied"
    yield f"\n  Its size was {number(weight['size'])} and its target weight {target:.4%}{held}."
    yield "\n" + indented_table(("step", "weight"), review.weight_steps)
    yield f"\n  {shares:,.4f} shares were frozen at {price:.9g}."


def _verdict(review: ReviewExplanation) -> str:
    step, rank = review.decided_by, f" at rank {review.rank}" if review.rank else ""
    who = "As an incumbent, it" if review.incumbent else "It"
    if review.kind == ReviewKind.GIVEN:
        return "It is among them." if review.weight else "It is not among them."
    if review.kind == ReviewKind.TOP_UP:
        return "The top-up gave it a new weight." if review.weight else "It was not added."
    if not review.has_selection:
        return "It was given a new weight." if review.weight else "It was given no weight."
    if review.status == NOT_LISTED:
        return "It was not listed on the selection day."
    if review.status == SelectionStatus.PICKED:
        return f"{who} passed the screens" + (f" and was taken as {step}{rank}." if step else ".")
    if review.status == SelectionStatus.RESERVE:
        return f"{who} qualified as {step}{rank}, with no place left, and is in the reserve."
    if not step:
        return f"{who} passed the screens, but none of the rulebook's picks applies to it."
    rules = [rule for rule in review.rules if rule["step"] == step and not rule["met"]]
    if rules and rules[-1]["rank"]:
        return f"{who} was left out at {step}, at rank {rules[-1]['rank']}: {rules[-1]['outcome']}."
    failed = "; ".join(f"'{rule['rule']}'" for rule in rules if rule["outcome"] == "failed")
    return f"{who} was put out at {step}, failing {failed}."


def _rules(review: ReviewExplanation) -> list[Row]:
    def shown(value: float | None, text: str | None) -> str:
        return shorten(text or "", 30, placeholder=" …") if value is None else number(value)

    rows = []
    for rule in review.rules:
        value = shown(rule["value"], rule["value_text"])
        blank = not value and (rule["threshold"] is not None or rule["threshold_text"])
        threshold = shown(rule["threshold"], rule["threshold_text"])
        rows.append(rule | {"value": "blank" if blank else value, "threshold": threshold})
    return rows
