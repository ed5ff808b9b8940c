"""Takes a review's shares from its fixing day through the actions, entries and exits since."""

import datetime as dt
from collections import defaultdict

import numpy as np

from index_pipeline.common.arrow import Row, as_rows, to_numpy
from index_pipeline.proof.case import Case
from index_pipeline.proof.events import ADJUSTMENTS
from index_pipeline.proof.record import ReviewRow
from index_pipeline.proof.sizes import (
    has_own_sizes,
    own_size,
    shares_per_unit,
    splits_followed,
    units_on,
)
from index_pipeline.proof.verdict import Statement, same

_BY_VALUE = "takes the frozen value"  # as the record says of a newcomer in a pick's place


def frozen_shares(case: Case, review: ReviewRow, day: dt.date) -> dict[int, float]:
    """Give, by key, the shares that a review should take effect with on a day."""
    record, changes = case.record, defaultdict[dt.date, list[Row]](list)
    rows = record.of_review("frozen_changes", review.id)
    for key, row in zip(record.keys_in(rows).tolist(), as_rows(rows), strict=True):
        changes[row["date"]].append(row | {"key": key})
    frozen = _Frozen(case, review)
    if review.id in case.result.kept_reviews:  # a correction may have moved a split or an exit
        frozen.shares |= {row["key"]: row["frozen_shares"] for row in changes[review.fixing_date]}
    for today in case.facts.days_after(review.fixing_date, review.effective_date):
        trades = [row for row in changes[today] if row["cause"] not in ADJUSTMENTS]
        for row in changes[today]:
            if not row["frozen_shares"]:
                frozen.drop(row["key"])
            elif row["cause"] not in (*ADJUSTMENTS, "resize"):
                frozen.enter(row, today)
        frozen.require_successors({row["key"] for row in trades}, today)
        frozen.follow_actions(today)
        for row in trades:
            if row["cause"] == "resize":
                frozen.resize(row, today, day)
    return frozen.shares


class _Frozen:
    """One review's shares, and the judging of each change to them."""

    def __init__(self, case: Case, review: ReviewRow) -> None:
        self._case, self._review = case, review
        weights = case.record.of_review("weights", review.id)
        keys, counts = case.record.keys_in(weights), to_numpy(weights["frozen_shares"])
        self.shares = {k: n for k, n in zip(keys.tolist(), counts.tolist(), strict=True) if n}
        self._dropped: dict[int, float] = {}  # whose value nobody has taken yet
        self._entered: set[int] = set()

    def drop(self, key: int) -> None:
        self._dropped[key] = self.shares.pop(key, 0.0)

    def enter(self, change: Row, day: dt.date) -> None:
        """A newcomer has the value of a dropped pick, or else its own size."""
        case, review, key = self._case, self._review, change["key"]
        gain = change["frozen_shares"] - self.shares.get(key, 0.0)
        prices, fx = case.facts.quotes_on(
            case.calendar.before(day), np.array([key, *self._dropped])
        )
        value, *values = prices * fx * [gain, *self._dropped.values()]
        givers = [each for each, own in zip(self._dropped, values, strict=True) if same(value, own)]
        if givers:
            del self._dropped[givers[0]]
        if givers or change["cause"] == "replace" or (change["detail"] or "").startswith(_BY_VALUE):
            message = f"it succeeds a pick of {review.id}, and does not have that one's value"
            case.claim(Statement.REVIEWS, day, review=review).holds(givers, key, message)
        else:
            own_size(case, review, key, gain, day, f"its frozen shares in {review.id}")
        self.shares[key] = change["frozen_shares"]
        self._entered.add(key)

    def require_successors(self, traded: set[int], day: dt.date) -> None:
        """One that replaces a pick gets its value, though it may be a pick already."""
        case, review = self._case, self._review
        if traded and case.rulebook.rules_on(day).decisions.replace_in_pending_review:
            for each in case.facts.decided(case.calendar.before(day), day, "replace"):
                if each.key in traded - self.shares.keys() and each.other in self.shares:
                    message = f"it replaces a pick, and gets nothing for it in {review.id}"
                    claim = case.claim(Statement.ROWS, day, review=review)
                    claim.holds(each.other in traded, each.other, message)

    def follow_actions(self, day: dt.date) -> None:
        """Picks keep their value through an action. Dropped ones do through a split."""
        facts, rules = self._case.facts, self._case.rulebook.rules_on(day).actions
        eve, is_pick = facts.calendar.before(day), np.zeros(len(facts.securities), bool)
        is_pick[list(self.shares)] = True
        prices: dict[int, float] = {}
        for action in facts.actions.between(eve, day, is_pick):
            key, treatment = action.key, action.treatment(rules)
            if action.type in rules.adjust_frozen_for and treatment != "ignore":
                price = prices[key] if key in prices else facts.quote(eve, key)[0]
                prices[key] = action.price_after(price, facts.amount(action))
                self.shares[key] *= action.share_factor(treatment, price, prices[key])
        for key in self._dropped:
            self._dropped[key] *= splits_followed(
                self._case, key, eve, day, rules.adjust_frozen_for
            )

    def resize(self, change: Row, today: dt.date, judged_on: dt.date) -> None:
        """A pick keeps the shares per unit that its fixing gave it."""
        case, review, key = self._case, self._review, change["key"]
        self.shares[key] = count = change["frozen_shares"]
        claim = case.claim(Statement.STANDING_RULES, judged_on, review=review)
        if key in self._entered or not has_own_sizes(case.sizing_rules_of(review)):
            claim.cannot_be_judged()
        else:
            [units] = units_on(case, review, case.columns.at_open(today), np.array([key]))
            expected = shares_per_unit(case, review)[0].get(key, np.nan) * units
            claim.equal(key, f"its frozen shares as resized on {today}", count, expected)
