"""Gathers what a review reads of its own index's weights, and of other indices."""

import datetime as dt
from dataclasses import replace

from index_pipeline.common.errors import DataError
from index_pipeline.common.faults import Faults
from index_pipeline.common.findings.codes.reviews import ReviewCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.terms import Moment
from index_pipeline.engine.market.missing import keys_of
from index_pipeline.engine.review.index_facts import NO_FACTS, IndexFacts, question_about
from index_pipeline.engine.review.outcome import Review
from index_pipeline.engine.review.schedule import ReviewDates
from index_pipeline.engine.selection.context import SelectionContext
from index_pipeline.engine.selection.records import SelectionLog
from index_pipeline.engine.selection.run_review import hold_selection
from index_pipeline.rulebooks.index_columns import reads_held_weight
from index_pipeline.rulebooks.rules import Rules


class FactFinder:
    """Asks the later passes and the other indices, only for what the rules read."""

    def __init__(self, context: SelectionContext, log: SelectionLog) -> None:
        self._context, self._log = context, log
        self.is_preview = False  # whether a review is selected ahead of its day

    def with_weights(
        self, facts: IndexFacts, day: dt.date, moment: Moment = Moment.CLOSE
    ) -> IndexFacts:
        """Add the weights of the close that the pass has just reached."""
        context = self._context
        assert context.look_back, "rules that read the weights need the later passes"
        weights = context.look_back.weights(day, moment, self._log, context.membership.changes)
        return facts.with_weights(day, weights)

    def at_selection(self, dates: ReviewDates, classified_on: dt.date, rules: Rules) -> IndexFacts:
        """Gather all that a selection by these rules can read."""
        day, facts = dates.selection_date, NO_FACTS
        asked = {
            (each.member_of, each.pending) for each in rules.columns.values() if each.member_of
        }
        if asked:
            facts = IndexFacts(members_of=self._members_of(sorted(asked), dates))
        if reads_held_weight(rules):
            moment = Moment.OPEN if classified_on > day else Moment.CLOSE
            facts = self.with_weights(facts, day, moment)
        return facts

    def _members_of(
        self, asked: list[tuple[str, bool]], dates: ReviewDates
    ) -> dict[str, list[str]]:
        context, day = self._context, dates.selection_date
        others = context.quotes.market.other_indices
        if dates.review in others.as_published:
            return dict(others.as_published[dates.review])
        answers = {}
        for index_id, is_pending in asked:
            other = others.by_id.get(index_id)
            if not other:
                message = f"`member_of` names {index_id}, which is no known index of securities"
                remedy = "Give the id of a rulebook in the data folder, or of a stored index."
                raise DataError([ReviewCode.MEMBERS_UNKNOWN.finding(message, remedy, date=day)])
            if is_pending:
                answer = other.picks(dates.effective_date, day, self.is_preview)
            else:
                is_first = not context.membership.members or day <= (
                    context.first_day or dt.date.min
                )
                answer = other.members(day, is_first)
            if answer is not None:
                answers[question_about(index_id, is_pending)] = answer
        return answers


def warnings_of_memberless(facts: IndexFacts, dates: ReviewDates) -> list[Finding]:
    """Indices that read each other and begin late do not know who their members were before."""
    return [
        ReviewCode.NO_EARLIER_MEMBERS.finding(
            f"the review of {dates.review} takes nobody for a member of {index_id}, which has not "
            "begun, so its picks may differ from those of an index with a longer history",
            "Start both earlier, or take them over from their holdings.",
            date=dates.selection_date,
            column=index_id,
        )
        for index_id, members in facts.members_of.items()
        if not members
    ]


def warnings_of_changed_picks(
    review: Review, day: dt.date, context: SelectionContext
) -> list[Finding]:
    """On its effective day: warn where a review rests on picks that another index has changed."""
    market, effective = context.quotes.market, review.dates.effective_date
    if context.quotes.calendar.on_or_after(effective) != day or day > market.known_until:
        return []
    warnings = []
    for index_id, other in market.other_indices.by_id.items():
        question = question_about(index_id, is_pending=True)
        if question not in review.facts.members_of:
            continue
        read = review.facts.members_of[question]
        try:
            picks = other.picks(effective, day, is_preview=False) or read
            changed = set(picks).symmetric_difference(read) - context.gone(day)
            chosen = _picks_if_told(review, {question: picks}, context) if changed else set()
        except DataError as error:
            message = (
                f"the review of {review.id} could not be held against the picks that {index_id} "
                f"has now ({error.findings[0].code})"
            )
            remedy = "Compare the members of the two indices."
            warnings.append(ReviewCode.PICKS_CHANGED.finding(message, remedy, date=day))
            continue
        warnings += [
            ReviewCode.PICKS_CHANGED.finding(
                f"it has {'joined' if each in picks else 'left'} the picks of {index_id} since the "
                f"review of {review.id} read them, so this index "
                f"{'lacks' if each in chosen else 'holds'} it against its own rules",
                "To follow that change, enter a decision for this index too.",
                security_id=each,
                date=day,
            )
            for each in sorted(changed & chosen.symmetric_difference(review.to_be_held))
        ]
    return warnings


def _picks_if_told(
    review: Review, answers: dict[str, list[str]], context: SelectionContext
) -> set[str]:
    """Hold a selection again, with other answers from other indices."""
    facts = replace(review.facts, members_of=review.facts.members_of | answers)
    incumbents = keys_of(review.incumbents, context.quotes)
    trial = replace(context, faults=Faults())
    again, _ = hold_selection(
        review.kind, review.dates, review.classified_on, incumbents, facts, trial
    )
    return set(again.picks)
