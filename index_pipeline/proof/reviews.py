"""Judges a review as it takes effect: who it holds, and with how many shares."""

import datetime as dt

import numpy as np

from index_pipeline.common.arrow import to_numpy
from index_pipeline.proof.book import Book
from index_pipeline.proof.case import Case
from index_pipeline.proof.events import EXITS, rows_for
from index_pipeline.proof.frozen_shares import frozen_shares
from index_pipeline.proof.picks import prove_picks
from index_pipeline.proof.record import LedgerEntry, ReviewRow
from index_pipeline.proof.sizes import splits_followed
from index_pipeline.proof.standing import StandingRules
from index_pipeline.proof.verdict import Statement
from index_pipeline.proof.weights import prove_weights


class Reviews:
    """Judges each review once, and its shares in every variant."""

    def __init__(self, case: Case, standing: StandingRules) -> None:
        self._case, self._standing = case, standing
        self._facts, self._record = case.facts, case.record
        self._shares: dict[str, dict[int, float]] = {}  # by review, what it should hold
        measured = [review for review in case.record.new_reviews if review.kind != "given"]
        case.columns.prepare(
            [review.selection_day for review in measured if review.kind == "scheduled"]
            + [review.fixing_day for review in measured if review.sets_weights]
        )

    def judge_first(self, review: ReviewRow, book: Book) -> None:
        """Judge the holdings of an index that begins as its first review takes effect."""
        keys = np.flatnonzero(book.shares)
        self._judge(review, review.effective_date, keys, book.shares[keys], book, None)

    def judge_rebalance(
        self, step: LedgerEntry, day: dt.date, book: Book, members: set[int] | None = None
    ) -> bool:
        """Judge a rebalance; before the open, of `members`. Returns whether it was given."""
        review = self._record.review(step.review or "")
        if not review:
            message = f"it is rebalanced by a {step.cause} that is not among its reviews"
            self._case.claim(Statement.CAUSES, day).holds(False, None, message)
            return False
        is_held = step.new_shares > 0
        self._judge(review, day, step.keys[is_held], step.new_shares[is_held], book, members)
        if review.carried:
            self._judge_carried(review, step, day)
        return review.kind == "given"

    def _judge_carried(self, review: ReviewRow, step: LedgerEntry, day: dt.date) -> None:
        """A member with no close to be weighted at keeps its weight, as does one in its place."""
        claim, facts = self._case.claim(Statement.REVIEWS, day, review=review), self._facts
        successors = {each.other for each in facts.decided(review.fixing_date, day, "replace")}
        priced = [key for key in review.carried if not facts.is_unpriced(key, review.fixing_date)]
        message = f"it has a close, and the review of {review.id} does not weight it"
        claim.of_none(set(priced) - successors, message)
        is_carried = np.isin(step.keys, review.carried)
        prices = np.where(is_carried, 0.0, step.prices * step.fx)
        expected = step.old_shares * (step.new_shares @ prices) / (step.old_shares @ prices)
        what = f"its shares, which the review of {review.id} does not trade"
        claim.all_equal(
            step.keys[is_carried], what, step.new_shares[is_carried], expected[is_carried]
        )

    def judge_change_of_members(self, book: Book, steps: list[LedgerEntry], day: dt.date) -> None:
        """Judge the trades of a review that keeps the weights, which are made at the next open."""
        eve = self._case.calendar.before(day)
        own = [step for step in steps if step.cause == "selection"]
        due = [
            r for r in self._record.new_reviews if r.effective_date == eve and not r.sets_weights
        ]
        if own and not due:
            message = "it is traded for a review, and none takes effect"
            self._case.claim(Statement.CAUSES, day).holds(False, own[0].keys[0], message)
        for review in due:
            # Those whose time is up have left by then.
            early = [s for s in steps if s.cause in ("spin_off", *EXITS) and not s.new_shares[0]]
            time_up = {int(s.keys[0]) for s in early if s.cause == "spin_off"} | self._facts.exited(
                eve
            )
            held = book.members() - time_up
            for step in own:
                (held.add if step.new_shares[0] else held.discard)(int(step.keys[0]))
            self._judge_members(review, held, day)

    def _judge(
        self,
        review: ReviewRow,
        day: dt.date,
        keys: np.ndarray,
        shares: np.ndarray,
        book: Book,
        members: set[int] | None,
    ) -> None:
        held = set(keys.tolist())
        if review.id not in self._shares:
            if review.kind == "given":
                self._shares[review.id] = self._given_shares(review, book)
            else:
                prove_weights(self._case, review, day)
                self._shares[review.id] = frozen_shares(self._case, review, day)
                if len(self._record.of_review("selections", review.id)):
                    self._judge_members(review, held, day)
                elif members is None:  # it came before the first close, so they are not on record
                    self._case.claim(Statement.REVIEWS, day).cannot_be_judged()
                else:
                    self._judge_unselected(review, members, held, day)
        expected = self._shares[review.id]
        claim = self._case.claim(Statement.REVIEWS, day, review=review)
        what = f"its shares after the review of {review.id}"
        if review.kind == "given":
            claim = self._case.claim(Statement.ROWS, day)
            what = f"its shares by the holdings {review.id}"
        for key in expected.keys() - held:
            claim.equal(key, what, 0.0, expected[key])
        if review.carried:
            is_weighted = ~np.isin(keys, review.carried)
            keys, shares = keys[is_weighted], shares[is_weighted]
        own = np.array([expected.get(key, 0.0) for key in keys.tolist()])
        scale = np.median(shares[own > 0] / own[own > 0]) if own.any() else 1.0
        claim.all_equal(keys, what, shares, own * scale)  # only proportions matter to a level

    def _given_shares(self, review: ReviewRow, book: Book) -> dict[int, float]:
        rows = rows_for(self._case.rulebook.id, self._facts.market.table("constituents"))
        rows = rows.filter(to_numpy(rows["date"]) == np.datetime64(review.held_on))
        keys, shares = self._record.keys_in(rows), to_numpy(rows["index_shares"])
        if np.isnan(shares).any():
            prices, fx = self._facts.quotes_on(review.effective_date, np.maximum(keys, 0))
            shares = np.where(
                to_numpy(rows["weight"]) > 0, to_numpy(rows["weight"]) / (prices * fx), 0
            )
        elif review.held_on > review.effective_date:  # a holiday's shares have its splits in them
            days = review.effective_date, review.held_on
            shares = shares / [splits_followed(self._case, key, *days) for key in keys.tolist()]
        return {
            key: count for key, count in zip(keys.tolist(), shares.tolist(), strict=True) if count
        }

    def _judge_members(self, review: ReviewRow, held: set[int], day: dt.date) -> None:
        """Each difference between a selection's picks and those that take effect has a reason."""
        case, facts, standing = self._case, self._facts, self._standing
        rules, claim = case.rules_of(review), case.claim(Statement.REVIEWS, day, review=review)
        picks = prove_picks(case, review, day)
        selected, effective = review.selection_date, review.held_on
        is_scheduled = review.kind == "scheduled"
        days = facts.days_after(selected, effective)
        if is_scheduled and rules.reviews.members in ("keep", "add"):
            # One that has come since cannot be sold before its first close.
            untraded = {
                k
                for k in self._record.members_before(review, effective)
                if facts.last_close(k, effective) == dt.date.min
            }
            picks |= untraded - facts.under(effective, "exclude")
        left, began = (
            standing.movers_between(selected, effective) if is_scheduled else (set(), set())
        )
        replaced = facts.decided(selected, effective, "replace")
        successors = {decision.other for decision in replaced}
        flags_of = max(review.fixing_date, review.classified_on)  # before an open, that day's
        at_fixing = facts.flagged(rules.reviews.drop_at_fixing, flags_of)
        weights = self._record.of_review("weights", review.id)
        weightless = set(self._record.keys_in(weights)[to_numpy(weights["weight"]) == 0].tolist())
        # One that exits at a price makes the day's close, even if a review is held before the open.
        exiting = set() if is_scheduled else facts.exited(day) - facts.exited(review.effective_date)

        def may_be_out(key: int) -> bool:
            if (
                key in left
                or key in at_fixing
                or key in weightless
                or self._has_had_its_time(review, key, day)
                or self._was_sold_unpriced(review, key)
            ):
                return True
            exits = [a for a in facts.actions.of_security(key, selected, day) if a.type in EXITS]
            return bool(exits) or any(key in facts.gone(each) for each in (day, selected, *days))

        of_review = f"the review of {review.id}"
        for key in picks - held:
            if standing.can_follow or may_be_out(key):
                claim.holds(may_be_out(key), key, f"{of_review} picked it, and it is not held")
            else:
                claim.cannot_be_judged()
        for key in held & picks if rules.reviews.members != "select" else ():
            if self._must_be_carried(review, key, day) and key not in left | at_fixing:
                message = f"it had no price at the fixing, and {of_review} does not keep its weight"
                claim.holds(key in review.carried, key, message)
            if self._has_had_its_time(review, key, day) and key not in began | successors:
                claim.holds(
                    False, key, f"it has left as a spun-off company, and {of_review} buys it"
                )
        for key in held - picks - began - successors - exiting:
            reserves = [r.reserve for r in self._record.reviews if r.selection_date <= effective]
            is_refill = rules.between_reviews.refill and any(key in each for each in reserves)
            # The record of a selection has no row for a member that is not listed yet.
            is_kept = rules.reviews.members in ("keep", "add") and facts.is_unpriced(key, selected)
            if is_refill or is_kept or not standing.can_follow:
                claim.cannot_be_judged()
            else:
                claim.holds(False, key, f"{of_review} did not pick it, and it is held")
        # So does a member whose flag is news of that day.
        staying = set() if is_scheduled else facts.flagged_and_staying(day)
        staying &= self._record.members(case.calendar.before(day)) if staying else staying
        for key in held & facts.gone(effective) - successors - exiting - staying:
            claim.holds(not review.sets_weights, key, f"it is gone, and held after {of_review}")
        for key in held & picks & at_fixing - began - successors - exiting:
            claim.holds(
                False, key, f"it has a flag of `drop_at_fixing`, and is held after {of_review}"
            )
        for decision in replaced:
            reaches = case.rulebook.rules_on(decision.date).decisions.replace_in_pending_review
            if (
                reaches
                and is_scheduled
                and decision.key in picks - left
                and decision.other is not None
            ):
                is_told = case.is_told("decision_without_effect", decision.key, selected, effective)
                is_right = decision.other in held or may_be_out(decision.other) or is_told
                claim.holds(
                    is_right, decision.other, f"it replaces a pick, and {of_review} drops it"
                )
        if left or began:
            claim = claim._replace(statement=Statement.STANDING_RULES)
            following = standing.following(effective)
            for key in left - following - successors:
                claim.holds(
                    key not in held, key, f"it no longer meets `follow`, and {of_review} holds it"
                )
            for key in began & following - held:
                is_out = (
                    any(key in standing.barred(each) for each in days)
                    or key in at_fixing | weightless
                )
                is_told = case.is_told("entrant_waits", key, selected, effective)
                message = f"it has begun to meet `follow`, and {of_review} drops it"
                claim.holds(is_out or is_told, key, message)

    def _was_sold_unpriced(self, review: ReviewRow, key: int) -> bool:
        """Whether it has no frozen shares for want of a price, and another review has sold it."""
        fixed, effective = review.fixing_date, review.effective_date
        if not self._facts.is_unpriced(key, fixed):
            return False
        sales = (
            row for row in self._record.changes_of(key, fixed, effective) if not row["new_shares"]
        )
        others = {each.id for each in self._record.reviews} - {review.id}
        return any(row["detail"] in others for row in sales)

    def _must_be_carried(self, review: ReviewRow, key: int, day: dt.date) -> bool:
        """Whether it had no price to be weighted at, and has been a member ever since."""
        fixed = review.fixing_date
        if not review.sets_weights or not self._facts.is_unpriced(key, fixed):
            return False
        since = self._record.changes_of(key, self._case.calendar.after(fixed), day)
        return key in self._record.members(fixed) and all(row["new_shares"] for row in since)

    def _has_had_its_time(self, review: ReviewRow, key: int, day: dt.date) -> bool:
        """Whether a spun-off company that a review only keeps has left since its selection."""
        is_child = any(each.other == key for each in self._facts.actions.spin_offs)
        if not is_child or not self._case.only_keeps(review, key):
            return False
        changes = self._record.changes_of(
            key, self._case.calendar.after(review.selection_date), day
        )
        earlier = [row for row in changes if row["detail"] != review.id]
        return bool(earlier) and (earlier[-1]["cause"], earlier[-1]["new_shares"]) == (
            "spin_off",
            0,
        )

    def _judge_unselected(
        self, review: ReviewRow, members: set[int], held: set[int], day: dt.date
    ) -> None:
        """A top-up, or a reweighting with a list's changes, leaves the other members in."""
        case, standing = self._case, self._standing
        claim = case.claim(Statement.REVIEWS, day, since=review.effective_date, review=review)
        weights = self._record.of_review("weights", review.id)
        excused = set(self._record.keys_in(weights)[to_numpy(weights["weight"]) == 0].tolist())
        added = {each.key for each in self._facts.decided(review.effective_date, day, "add")}
        excused |= added | self._facts.flagged(case.rules_of(review).reviews.drop_at_fixing, day)
        if review.kind == "top_up":
            vacancies = (case.rulebook.rules_on(day).reviews.top_up_to or 0) - len(members)
            expected = members | set(standing.reserve(day, members)[: max(vacancies, 0)])
        elif standing.can_follow:
            exiting = members & self._facts.exited(day)
            expected = members - (standing.leavers(day) - exiting) | standing.entrants(day)
            for key in held - expected:
                standing.judge_purchase(key, "refill", day, held | added)
                expected.add(key)
        else:
            claim.cannot_be_judged()
            return
        claim.of_none(held - expected - excused, f"the {review.id} takes it in")
        claim.of_none(expected - held - excused, f"the {review.id} leaves it out")
