"""Doubts about who is in the index, which do not stop it."""

import datetime as dt
from collections import Counter

from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.terms import DecisionType
from index_pipeline.engine.market.period import CalculationDay
from index_pipeline.engine.review.outcome import Review
from index_pipeline.engine.selection.context import SelectionContext
from index_pipeline.engine.selection.membership import Mover
from index_pipeline.engine.selection.screens_and_picks import Selection
from index_pipeline.rulebooks.conditions import AllOf, Comparison, Condition, in_words, leaves
from index_pipeline.rulebooks.model import RulesVersion
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.schedule import MemberRule

# A pick is short with under these parts of its count, or of the places that it last filled.
_OF_ITS_COUNT, _OF_THE_LAST = 1 / 2, 2 / 3


def warnings_of_unfollowed(selection: Selection, context: SelectionContext) -> list[Finding]:
    """Warn of each pick that fails `follow`, which takes out only those that stop meeting it."""
    candidates = selection.candidates
    condition = candidates.rules.between_reviews.follow
    if not condition or candidates.rules.reviews.members is not MemberRule.SELECT:
        return []
    return [
        CalculationCode.PICK_NOT_FOLLOWED.finding(
            f"it is picked, and will stay though it does not meet: {in_words(condition)}",
            "`follow` acts only on changes. To keep it out, require the same in a screen.",
            security_id=context.id_of(key),
            date=candidates.dates.selection_date,
        )
        for key in candidates.keys[selection.picked & ~candidates.meets(condition)].tolist()
    ]


def warnings_of_few_picks(review: Review, earlier: Review | None, rules: Rules) -> list[Finding]:
    """Warn of each pick that leaves many places empty, unless it did at the `earlier` review too.

    A count is often only a limit, which right data never reach. That is so usual with `fill_to`
    that only a fall tells.
    """
    if rules.reviews.members not in (MemberRule.SELECT, MemberRule.DROP):
        return []
    counts = {name: pick.count for name, pick in rules.picks.items() if pick.count}
    # Those with `fill_to` share their places, so the last answers for the whole index.
    filling = [(name, pick.fill_to) for name, pick in rules.picks.items() if pick.fill_to]

    def taken(by: Review, name: str) -> int:
        return Counter(by.picks.values())[name] if name in counts else len(by.picks)

    findings = []
    for name, places in [*counts.items(), *filling[-1:]]:
        least, since = counts.get(name, 0) * _OF_ITS_COUNT, ""
        if earlier and name in earlier.eligible_counts:
            before = taken(earlier, name)
            least, since = (
                min(places, before) * _OF_THE_LAST,
                f", after {before} at the last review",
            )
        if (found := taken(review, name)) < least:
            finding = CalculationCode.FEW_PICKS.finding(
                f"the pick {name} fills only {found} of {places} places{since}",
                "Check its thresholds, and that this day's data are whole. If so, accept this.",
                date=review.dates.selection_date,
                fingerprint=name,
            )
            findings.append(finding)
    return findings


def warnings_of_overlap(review: Review, rule: MemberRule, pending: list[Review]) -> list[Finding]:
    """Warn where a review goes by members that a pending review is about to change."""
    if rule is MemberRule.SELECT:
        return []
    return [
        CalculationCode.REVIEWS_OVERLAP.finding(
            f"the review of {review.id}, with `members: {rule}`, goes by the members before that "
            f"of {earlier.id} takes effect, and so may undo its changes",
            "Put its selection day on or after the earlier review's effective day.",
            date=review.dates.selection_date,
        )
        for earlier in pending
        if set(earlier.to_be_held) != set(review.incumbents)
    ]


def warnings_of_latecomers(review: Review, context: SelectionContext) -> list[Finding]:
    """Warn of members that a review which keeps all members drops, as it never saw them."""
    membership = context.membership
    leaving = membership.pending_deletions.keys() | membership.outgoing
    staying = map(context.id_of, membership.members - leaving)
    return [
        CalculationCode.JOINED_AFTER_SELECTION.finding(
            f"it joined after the review of {review.id} was selected, and so leaves with it",
            "To keep it, use the decision `add` on the next day.",
            security_id=security_id,
            date=review.dates.effective_date,
        )
        for security_id in sorted(set(staying).difference(review.incumbents, review.picks))
    ]


def warnings_of_removed(review: Review, context: SelectionContext) -> list[Finding]:
    """Warn of members that a review which keeps all members drops for an old removal."""
    day = review.dates.effective_date
    put_back = map(context.id_of, context.membership.members & context.committee.removed(day))
    return [
        CalculationCode.DECISION_WITHOUT_EFFECT.finding(
            f"it was put back in while its removal is in force, so the review of {review.id} "
            "does not keep it",
            "To keep it, use the decision `readmit` before that review is selected.",
            security_id=security_id,
            date=day,
        )
        for security_id in sorted(set(put_back).difference(review.to_be_held))
    ]


def warnings_of_carried(review: Review, security_ids: list[str], day: dt.date) -> list[Finding]:
    """Warn of the members that a review cannot weight."""
    return [
        CalculationCode.NOT_TRADED_YET.finding(
            f"it has no close or is not listed yet, so the review of {review.id} does not trade "
            "it: it keeps its weight, and the review's weights share the rest",
            "To have it weighted, give it a listing date and a close by this day.",
            security_id=security_id,
            date=day,
        )
        for security_id in security_ids
    ]


def warnings_of_excluded(
    added: list[Mover], day: dt.date, context: SelectionContext
) -> list[Finding]:
    """Warn where a top-up adds a security that was excluded after the reserve was selected."""
    excluded = set(map(context.id_of, context.committee.under(day, DecisionType.EXCLUDE)))
    return [
        CalculationCode.DECISION_WITHOUT_EFFECT.finding(
            "a top-up adds it from the reserve, since its exclusion holds only for later reviews",
            "To keep it out, use the decision `remove`.",
            security_id=security_id,
            date=day,
        )
        for security_id, *_ in added
        if security_id in excluded
    ]


def warning_of_no_incumbents(selection: Selection, as_incumbents: Selection) -> list[Finding]:
    """Name those that a first review leaves out, and that might have stayed as incumbents.

    `as_incumbents` is the same selection, with every security taken to be an incumbent.
    """
    candidates = selection.candidates
    might_stay = as_incumbents.picked.copy()
    for name, pick in candidates.rules.picks.items():
        if pick.buffer:
            in_pick = as_incumbents.decided_by == as_incumbents.steps.index(name)
            ranks = as_incumbents.ranks
            might_stay |= in_pick & (ranks > 0) & (ranks <= pick.buffer.stay)
    left_out = candidates.column("security_id").filter(might_stay & ~selection.picked).to_pylist()
    if not left_out:
        return []
    finding = CalculationCode.NO_INCUMBENTS.finding(
        f"the first review has no incumbents, and leaves out {', '.join(left_out)}, which would "
        "have passed as incumbents",
        "To take over a live index, put its holdings of the first day into `constituents`.",
        date=candidates.dates.selection_date,
    )
    return [finding]


def flags_selected_by(version: RulesVersion) -> list[str]:
    """List the flags that every member must have, and that nothing follows between reviews."""
    rules = version.rules
    followed = {rules.reviews.on_change_of}
    followed |= {getattr(leaf, "column", None) for leaf in leaves(rules.between_reviews.follow)}
    required = [
        flag
        for screen in rules.screens.values()
        if not screen.where
        for flag in _flags_required_by(screen.incumbents or screen.require)
    ]
    return [flag for flag in required if flag in version.columns and flag not in followed]


def _flags_required_by(condition: Condition | None) -> list[str]:
    if isinstance(condition, AllOf):
        return [flag for part in condition.parts for flag in _flags_required_by(part)]
    if isinstance(condition, Comparison) and condition.kind == "flag":
        return [condition.column] if condition.operator == "yes" else []
    return []


def warnings_of_lost_flags(
    flags: list[str], day: CalculationDay, pending: list[Review], context: SelectionContext
) -> list[Finding]:
    """After a close: warn of each member that has just lost a flag that it was selected by."""
    return [
        _lost_flag(context.id_of(key), flag, date)
        for flag in flags
        for date, key in context.flags.turned_off(flag, day.previous, day.date)
        if key in context.membership.members
        if all(
            context.id_of(key) in review.picks for review in pending
        )  # else it is on its way out
    ]


def _lost_flag(security_id: str, flag: str, day: dt.date) -> Finding:
    return CalculationCode.MEMBER_LOST_FLAG.finding(
        f"it no longer has the flag {flag}, and stays a member until a review selects again",
        f"To follow the flag at once, set `between_reviews: {{follow: {flag}}}`.",
        security_id=security_id,
        date=day,
    )
