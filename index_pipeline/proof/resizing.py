"""`resize_on`: a member's shares follow its size when a watched column moves, and only then."""

import datetime as dt
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from index_pipeline.common.arrow import Row, as_rows, concat, rows_with, to_numpy
from index_pipeline.engine.market.sql.universe import UniverseDay
from index_pipeline.proof.case import Case
from index_pipeline.proof.columns import can_be_read
from index_pipeline.proof.events import ADJUSTMENTS, OFFERS, new_per_old
from index_pipeline.proof.record import ReviewRow
from index_pipeline.proof.sizes import (
    entry_day,
    has_own_sizes,
    shares_per_unit,
    splits_followed,
    units_on,
)
from index_pipeline.proof.verdict import Statement, all_are_same, same
from index_pipeline.rulebooks.rules import Rules

_NOISE = 1e-12


class _Watched(NamedTuple):
    """A member, as it was when its shares were last set."""

    day: dt.date
    values: dict[str, float]  # of the watched columns
    units: float
    shares_per_unit: float
    came_later: bool  # after the fixing, so perhaps with a value in place of a size


def prove_resizing(case: Case) -> None:
    """Judge every member on every day, from the rebalance that set its shares."""
    if not any(version.rules.between_reviews.resize_on for version in case.rulebook.versions):
        for (_, day, _), steps in case.record.steps.items():
            for step in (step for step in steps if step.cause == "resize"):
                case.claim(Statement.CAUSES, day).holds(False, step.keys[0], "no rule resizes it")
        return
    reviews = [review for review in case.record.reviews if review.sets_weights]
    watched: dict[int, _Watched] = {}
    for review, following in zip(reviews, [*reviews[1:], None], strict=True):
        last = min(following.effective_date, case.last_day) if following else case.last_day
        carried = {key: watched[key] for key in review.carried if key in watched}
        watched = {}
        is_handed_on = following and following.carried
        if last <= max(case.last_close, review.effective_date) and not is_handed_on:
            continue
        rules = case.sizing_rules_of(review)
        is_readable = has_own_sizes(rules) and can_be_read(rules.between_reviews.resize_on, rules)
        if is_readable and (review.effective_date >= case.result.first_day or _is_led_in(case)):
            watched = _Watch(case, review, carried).until(last)
        else:
            case.claim(Statement.STANDING_RULES, last).cannot_be_judged()


def _is_led_in(case: Case) -> bool:
    """Whether the days before the first are known. On corrected inputs they may be others."""
    day, variant = case.result.first_day, case.record.first_variant(case.result.first_day)
    published = case.record.closing_shares(day, variant)
    lead_in = case.lead_in
    return bool(lead_in and all_are_same(lead_in.closing_shares(day, variant), published))


class _Watch:
    """Follows the members of one rebalance until the next."""

    def __init__(self, case: Case, review: ReviewRow, carried: dict[int, _Watched]) -> None:
        self._case, self._review = case, review
        # The rebalance scales the shares of one that it carries, so they count as a value.
        self._members = {key: each._replace(came_later=True) for key, each in carried.items()}
        self._per_unit, self._usual_per_unit = shares_per_unit(case, review)
        self._note(list(self._per_unit), review.fixing_day, case.sizing_rules_of(review))
        frozen = case.record.of_review("frozen_changes", review.id)
        for key, row in zip(case.record.keys_in(frozen).tolist(), as_rows(frozen), strict=True):
            if row["cause"] == "resize":
                self._note([key], case.columns.at_open(row["date"]), self._rules(row["date"]))
            elif row["cause"] not in ADJUSTMENTS:
                self._note_trade(key, row["date"], row["cause"], row["frozen_shares"])

    def _rules(self, day: dt.date) -> Rules:
        return self._case.rulebook.rules_on(day)

    def _note(self, keys: list[int], day: UniverseDay, rules: Rules, is_new: bool = False) -> None:
        wanted = np.array(keys, int)
        listed = self._case.columns.on(day, rules, wanted)
        columns = {name: listed.numbers(name) for name in rules.between_reviews.resize_on}
        units = units_on(self._case, self._review, day, wanted)
        for row, key in enumerate(keys):
            earlier = self._members.pop(key, None)
            came_later = is_new or bool(earlier and earlier.came_later)
            per_unit = self._usual_per_unit if came_later else self._per_unit.get(key, np.nan)
            values = {name: column[row] for name, column in columns.items()}
            if units[row] > 0:
                self._members[key] = _Watched(day.date, values, units[row], per_unit, came_later)

    def _note_trade(self, key: int, day: dt.date, cause: str, shares: float) -> None:
        member = self._members.get(key)
        if not shares or (cause == "merger" and member and member.came_later):
            self._members.pop(key, None)  # of the acquirer, it is not known how it was sized
        elif cause != "merger" or not member:  # one at its own size counts a deal's shares once
            self._note([key], entry_day(self._case, key, day), self._rules(day), is_new=True)

    def until(self, last: dt.date) -> dict[int, _Watched]:
        """Judge the days up to `last`, and give the members as they then stand."""
        case, review = self._case, self._review
        if not (days := case.facts.days_after(review.effective_date, last)):
            return self._members
        changes = self._changes_by_day(days[0], last)
        watched = {name for day in days for name in self._rules(day).between_reviews.resize_on}
        due = {days[0], *case.columns.days_of_change(watched, days), *changes}
        due = due.union(map(case.calendar.after, changes)).intersection(days)
        case.columns.prepare([case.columns.at_open(day) for day in due])
        for day in sorted(due):
            resized: dict[int, list[Row]] = defaultdict(list)
            for row in changes.get(day, []):
                if row["cause"] == "resize":
                    resized[row["key"]].append(row)
                else:
                    self._note_trade(row["key"], day, row["cause"], row["new_shares"])
            moved = self._moved(day)
            if day > case.last_close:
                self._judge(day, moved, resized)
            if moved:
                self._note(moved, case.columns.at_open(day), self._rules(day))
        return self._members

    def _changes_by_day(self, first: dt.date, last: dt.date) -> dict[dt.date, list[Row]]:
        """Read the trades and resizes since the rebalance."""
        record, by_day = self._case.record, defaultdict[dt.date, list[Row]](list)
        rows = record.between("share_changes", first, last)
        if first <= self._case.result.first_day and (lead_in := self._case.lead_in):
            rows = concat([lead_in.between("share_changes", first, last), rows])
        rows = rows_with(rows, "moment", "open")
        for key, row in zip(record.keys_in(rows).tolist(), as_rows(rows), strict=True):
            if row["detail"] == self._review.id:
                by_day.clear()  # it was held before the open, after the trades so far
            elif row["cause"] not in (*ADJUSTMENTS, "restatement") or not row["new_shares"]:
                by_day[row["date"]].append(row | {"key": key})
        return by_day

    def _moved(self, day: dt.date) -> list[int]:
        keys, case, rules = sorted(self._members), self._case, self._rules(day)
        listed = case.columns.on(case.columns.at_open(day), rules, np.array(keys, int))
        has_moved = np.zeros(len(keys), bool)
        for name, fraction in rules.between_reviews.resize_on.items():
            last_used = np.array([self._members[key].values.get(name, np.nan) for key in keys])
            if name == "shares_outstanding":  # counts are compared on one basis of splits
                actions = case.facts.actions.of_security
                last_used *= [
                    new_per_old(actions(key, self._members[key].day, day)) for key in keys
                ]
            gaps = np.abs(listed.numbers(name) - last_used)
            has_moved |= gaps > np.abs(last_used) * (fraction + _NOISE)
        return [key for key, is_due in zip(keys, has_moved, strict=True) if is_due]

    def _judge(self, day: dt.date, moved: list[int], resized: dict[int, list[Row]]) -> None:
        case, review = self._case, self._review
        claim = case.claim(Statement.STANDING_RULES, day, review=review)
        for key in resized.keys() - moved:
            if key in self._members:
                claim.holds(False, key, "it is resized, and no column of `resize_on` has moved")
            else:
                claim.cannot_be_judged()
        rows = case.record.rows_of[day]
        units = units_on(case, review, case.columns.at_open(day), np.array(moved, int))
        for key, new_units in zip(moved, units.tolist(), strict=True):
            member, is_own = self._members[key], case.record.keys[rows] == key
            for variant in case.rulebook.variants if is_own.any() else ():
                [shares] = to_numpy(case.record.holdings[f"{variant}_shares"][rows])[is_own]
                expected = member.shares_per_unit * new_units
                if np.isnan(shares):
                    continue  # the variant has not begun
                if member.came_later and not same(shares, expected):
                    since = case.calendar.before(member.day)
                    if any(
                        a.type in OFFERS for a in case.facts.actions.of_security(key, since, day)
                    ):
                        claim.cannot_be_judged()
                        continue
                    own = [row["old_shares"] for row in resized[key] if row["variant"] == variant]
                    splits = splits_followed(case, key, member.day, day)
                    expected = (own or [shares])[0] * new_units / (member.units * splits)
                claim.equal(key, f"its {variant} shares, which `resize_on` sets", shares, expected)
