"""The rules that hold between reviews: following a list, refilling, flags, and children's time."""

import datetime as dt
from functools import cached_property

import numpy as np

from index_pipeline.common.arrow import rows_with, to_numpy
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.proof.case import Case
from index_pipeline.proof.columns import can_be_read
from index_pipeline.proof.events import Action
from index_pipeline.proof.record import LedgerEntry
from index_pipeline.proof.verdict import Statement
from index_pipeline.rulebooks.conditions import columns_read
from index_pipeline.rulebooks.rules import Rules

_RULES = Statement.STANDING_RULES
# Whoever gets shares for one of these is a member in its own right, even if it came as a child.
_TO_STAY = ("review", "flag_change", "add", "replace", "follow", "refill", "selection")


class StandingRules:
    """Says who must, and who may, enter or leave on a day by the rules between reviews."""

    def __init__(self, case: Case) -> None:
        self._case, self._facts, self._record = case, case.facts, case.record
        self._following: dict[dt.date, set[int]] = {}
        self._movers: dict[dt.date, tuple[set[int], set[int]]] = {}
        rules = [version.rules for version in case.rulebook.versions]
        self._followed = [
            name for each in rules for name in columns_read(each.between_reviews.follow)
        ]
        self.can_follow = all(
            can_be_read(columns_read(each.between_reviews.follow), each)
            for each in rules
            if each.between_reviews.follow
        )
        # The days on which one of these rules can ask for a trade that the record lacks.
        self.days = set(self._children_due)
        if any(map(_acts_daily, rules)):
            self.movers_between(case.last_close, case.last_day)
            days = case.facts.days_after(case.last_close, case.last_day)
            self.days.update(filter(self._may_ask_for_a_trade, days))

    def _may_ask_for_a_trade(self, day: dt.date) -> bool:
        """Without a trade, the members at the open are those of the close, less any new child."""
        rules, rows = self._case.rulebook.rules_on(day), self._record.rows_of.get(day)
        if rows is None or day in self._spin_off_days or not self.can_follow:
            return True
        if rows.stop - rows.start < _members_wanted(self._case, day):
            return True
        if any(self._movers.get(day, ())) or self._flag_has_turned(day):
            return True
        flagged = self._facts.due_to_leave(day) if rules.between_reviews.remove_flagged else None
        return bool(flagged and not flagged.isdisjoint(self._record.keys[rows].tolist()))

    def _flag_has_turned(self, day: dt.date) -> bool:
        """Whether the flag of `on_change_of` has changed since the close before."""
        if not (flag := self._case.rulebook.rules_on(day).reviews.on_change_of):
            return False
        eve = self._case.calendar.before(day)
        return any(eve < date <= day for date, *_ in self._facts.flag_changes(flag))

    def movers_between(self, after: dt.date, until: dt.date) -> tuple[set[int], set[int]]:
        """Find those that stopped meeting `follow` on any of some days, and those that began to."""
        if not self._followed or not self.can_follow:
            return set(), set()
        case, days = self._case, self._facts.days_after(after, until)
        if any(day not in self._movers for day in days):
            is_flag = all(case.rulebook.columns.get(name) == "flag" for name in self._followed)
            # An issuer's flag also changes with the exits of its listings.
            is_flag &= set(self._followed).isdisjoint(case.rulebook.latest_rules.issuer_flags)
            changing = set(case.columns.days_of_change(self._followed, days) if is_flag else days)
            changing |= {day for day in days if self._children(case.calendar.before(day))}
            eves = map(case.calendar.before, changing)
            case.columns.prepare([case.columns.at_open(day) for day in (*changing, *eves)])
            for day in days:
                self._movers[day] = self._find_movers(day) if day in changing else (set(), set())
        leavers = {key for day in days for key in self._movers[day][0]}
        return leavers, {key for day in days for key in self._movers[day][1]}

    def _find_movers(self, day: dt.date) -> tuple[set[int], set[int]]:
        case, eve = self._case, self._case.calendar.before(day)
        rules = case.rulebook.rules_on(day)
        if not rules.between_reviews.follow:
            return set(), set()
        is_first = eve <= case.result.first_day and eve <= self._record.reviews[0].selection_date
        if is_first or not case.rulebook.rules_on(eve).between_reviews.follow:
            listed = case.columns.on(case.columns.at_close(eve), rules)
            before = set(listed.keys[listed.meets(rules.between_reviews.follow)].tolist())
        else:
            before = self.following(eve)
        return before - self.following(day), self.following(day) - before

    def following(self, day: dt.date) -> set[int]:
        """Find those that meet `follow` at an open. A child is followed from its second day."""
        if day not in self._following:
            case, rules = self._case, self._case.rulebook.rules_on(day)
            listed = case.columns.on(case.columns.at_open(day), rules)
            meeting = set(listed.keys[listed.meets(rules.between_reviews.follow)].tolist())
            if children := self._children(day) & meeting:
                meeting -= children - self.following(case.calendar.before(day))
            self._following[day] = meeting
        return self._following[day]

    def leavers(self, day: dt.date) -> set[int]:
        """Find those that stop meeting `follow` on a day."""
        return self.movers_between(self._case.calendar.before(day), day)[0]

    def entrants(self, day: dt.date) -> set[int]:
        """Find those that begin to meet `follow` on a day, and are free to enter."""
        entrants = self.movers_between(self._case.calendar.before(day), day)[1]
        return entrants - self.barred(day) if entrants else entrants

    def barred(self, day: dt.date) -> set[int]:
        """Find those that no rule may bring in."""
        return self._facts.gone(day) | self._facts.under(day, "exclude")

    def reserve(self, day: dt.date, members: set[int]) -> list[int]:
        """List those that can fill a vacancy, in the order of the review in force."""
        rules, review = self._case.rulebook.rules_on(day), self._record.in_force(day)
        waiting = [key for key in review.reserve if key not in members] if review else []
        if not waiting or rules.reviews.top_up_to:
            gone = self._facts.gone(day) if waiting else set()
            return [key for key in waiting if key not in gone]
        barred = self.barred(day)
        if rules.between_reviews.follow and self.can_follow:
            barred |= set(waiting) - self.following(day)
        return [key for key in waiting if key not in barred]

    def judge_sale(self, key: int, cause: str, day: dt.date) -> None:
        """Judge whether a rule lets a member leave."""
        case, eve = self._case, self._case.calendar.before(day)
        claim = case.claim(Statement.CAUSES, day, since=eve)
        if cause == "selection":
            return  # `reviews` judges the members that result
        if cause == "spin_off":
            spin_offs = [each for each in self._children_due.get(day, []) if each.other == key]
            since = min((each.date for each in spin_offs), default=dt.date.min)
            is_due = any(self._is_child(each, day) is not False for each in spin_offs)
            message = "it leaves as a spun-off company, and this is not its day to"
            case.claim(Statement.CAUSES, day, since).holds(is_due, key, message)
        elif cause == "flag":
            claim.holds(key in self._facts.due_to_leave(day), key, "it leaves, and has no flag")
        elif not self.can_follow:
            claim.cannot_be_judged()
        else:
            claim.holds(
                key in self.leavers(day), key, f"it leaves by `{cause}`, which does not ask it"
            )

    def judge_purchase(self, key: int, cause: str, day: dt.date, members: set[int]) -> None:
        """Judge whether a rule lets a security enter. `members` are those after all trades."""
        case, refill = self._case, self._case.rulebook.rules_on(day).between_reviews.refill
        claim = case.claim(Statement.CAUSES, day, since=case.calendar.before(day))
        if cause == "selection":
            return
        if not self.can_follow:
            claim.cannot_be_judged()
        elif cause != "refill" or not refill:
            claim.holds(
                key in self.entrants(day), key, f"it enters by `{cause}`, which does not ask it"
            )
        else:
            waiting = self.reserve(day, members - {key})
            if waiting and refill.by:
                ranked_on = case.columns.at_close(case.calendar.before(day, refill.sessions_before))
                rules = case.rulebook.rules_on(day)
                if not can_be_read([each.column for each in refill.by], rules):
                    claim.cannot_be_judged()
                    return
                listed = case.columns.on(ranked_on, rules, np.sort(waiting))
                waiting = listed.keys[listed.ranked(np.arange(len(listed)), refill.by)].tolist()
            claim.holds(
                waiting[:1] == [key], key, "it refills the index, and is not next in reserve"
            )
            claim.holds(
                len(members) <= refill.to, key, f"it refills to {len(members)}, not {refill.to}"
            )

    def judge(
        self,
        day: dt.date,
        before: set[int],
        members: set[int],
        exiting: set[int],
        steps: list[LedgerEntry],
    ) -> None:
        """Judge the members after a day's trades. Those `exiting` must make the day's close."""
        case, eve = self._case, self._case.calendar.before(day)
        rules, claim = case.rulebook.rules_on(day), case.claim(_RULES, day, since=eve)
        sold = {int(key) for step in steps for key in step.keys[step.new_shares == 0]}
        for spin_off in self._children_due.get(day, []):
            if spin_off.other in before and self._is_child(spin_off, day):
                message = f"it is still held, though its time after the {spin_off} is up"
                case.claim(_RULES, day, spin_off.date).holds(
                    spin_off.other in sold, spin_off.other, message
                )
        for key in self._facts.due_to_leave(day) & before:
            claim.holds(key in sold, key, "it is still held, with a flag of `remove_flagged`")
        if rules.between_reviews.follow and not self.can_follow:
            claim.cannot_be_judged()
        for key in self.leavers(day) - exiting:
            claim.holds(key not in members, key, "it is still held, and no longer meets `follow`")
        for key in self.entrants(day) - members:
            is_told = case.is_told("entrant_waits", key, day, day)
            claim.holds(is_told, key, "it is not held, and has begun to meet `follow`")
        if self._flag_has_turned(day):
            message = f"the flag {rules.reviews.on_change_of} has changed, and no review is held"
            claim.holds(any(step.cause == "flag_change" for step in steps), None, message)
        if rules.reviews.top_up_to:  # it comes before `follow`
            members = members | (self.leavers(day) & sold)
        if not any(step.cause == "top_up" for step in steps):
            self._judge_count(day, members)

    def _judge_count(self, day: dt.date, members: set[int]) -> None:
        case, eve = self._case, self._case.calendar.before(day)
        wanted, review = _members_wanted(case, day), None
        if not wanted:
            return
        if len(members) < wanted:
            review = self._record.in_force(day)
        waiting = self.reserve(day, members) if review else []
        claim = case.claim(_RULES, day, review=review)
        if not review or not waiting:
            claim.holds(True, None, "")
        elif not self.can_follow:
            claim.cannot_be_judged()
        else:
            # A vacancy is a failure on the day that it comes about, and not again while it lasts.
            earlier = self._record.members(eve)
            has_lasted = len(members) >= len(earlier) < _members_wanted(case, eve)
            has_lasted &= review.effective_date < eve and eve > case.result.first_day
            has_lasted = has_lasted and bool(self.reserve(eve, earlier))
            is_told = case.is_told("entrant_waits", None, review.effective_date, day)
            message = (
                f"it waits in the reserve, and the index has {len(members)} members of {wanted}"
            )
            claim.holds(has_lasted or is_told, waiting[0], message)

    def _children(self, day: dt.date) -> set[int]:
        """Find the companies whose shares the index got through a spin-off on a day."""
        if day not in self._spin_off_days:
            return set()
        rows = rows_with(self._record.between("share_changes", day, day), "cause", "spin_off")
        named = {action.other for action in self._spin_off_days[day]}
        is_gain = to_numpy(rows["new_shares"]) > to_numpy(rows["old_shares"])
        return set(self._record.keys_in(rows)[is_gain].tolist()) & named

    @cached_property
    def _spin_off_days(self) -> dict[dt.date, list[Action]]:
        days: dict[dt.date, list[Action]] = {}
        for action in self._facts.actions.spin_offs:
            if action.date <= self._case.last_day:
                days.setdefault(self._case.calendar.on_or_after(action.date), []).append(action)
        return days

    @cached_property
    def _children_due(self) -> dict[dt.date, list[Action]]:
        """By the day before whose open the child would leave, the spin-offs of those ever held."""
        case, due = self._case, dict[dt.date, list[Action]]()
        if not any(version.rules.actions.child_sessions for version in case.rulebook.versions):
            return due
        held, before = set(self._record.keys_ever_held.tolist()), case.result.before
        held.update(map(self._facts.key_of.__getitem__, before.members if before else ()))
        for day, spin_offs in self._spin_off_days.items():
            rules = case.rulebook.rules_on(day).actions
            for action in spin_offs:
                is_added = action.other in held and action.treatment(rules) == "add_child"
                if is_added and rules.child_sessions and (last := self._last_session(action, day)):
                    due.setdefault(case.calendar.after(last), []).append(action)
        return due

    def _last_session(self, spin_off: Action, day: dt.date) -> dt.date | None:
        """Count a child's sessions from the ex-date, or from its first close if that is later."""
        assert spin_off.other is not None
        facts, child, first = self._facts, spin_off.other, spin_off.date
        if facts.last_close(child, day) == dt.date.min:
            days = np.arange(np.datetime64(day), np.datetime64(self._case.last_day) + 1)
            closes = facts.market.closes(day).as_of(days, np.full(len(days), child))
            if np.isnan(closes).all():
                return None
            first = days[~np.isnan(closes)][0].item()
            day = facts.calendar.on_or_after(first)
        rules = self._case.rulebook.rules_on(day)
        calendar = facts.market.calendars[facts.text("exchange", child, first) or rules.calendar]
        last = calendar.after(first - ONE_DAY, rules.actions.child_sessions or 1)
        return max(last, day)

    def _is_child(self, spin_off: Action, day: dt.date) -> bool | None:
        """Whether a member is there only through this spin-off. None if that is not on record."""
        assert spin_off.other is not None
        case, child, eve = self._case, spin_off.other, self._case.calendar.before(day)
        came_on = case.calendar.on_or_after(spin_off.date)
        if came_on <= case.result.first_day:
            return None
        rows = self._record.changes_of(child, came_on, eve)
        entries = [place for place, row in enumerate(rows) if not row["old_shares"]]
        if not entries or (rows[entries[-1]]["cause"], rows[entries[-1]]["date"]) != (
            "spin_off",
            came_on,
        ):
            return False
        only_keep = {
            each.id
            for each in self._record.reviews
            # A step of a phase trades every member, whether it is to stay or not.
            if case.only_keeps(each, child)
            or (case.steps_of(each) > 1 and child not in self._record.targets_of(each))
        }
        since = (row for row in rows[entries[-1] :] if row["detail"] not in only_keep)
        if any(row["cause"] in _TO_STAY for row in since):
            return False
        was_kept = any(
            came_on <= each.effective_date < eve and not each.sets_weights
            for each in self._record.reviews
            if each.id not in only_keep
        )
        if not self.can_follow:
            return None
        return not was_kept and child not in self.movers_between(came_on, eve)[1]


def _acts_daily(rules: Rules) -> bool:
    between, reviews = rules.between_reviews, rules.reviews
    changes_members = between.follow or between.refill or between.remove_flagged
    return bool(changes_members or reviews.top_up_to or reviews.on_change_of)


def _members_wanted(case: Case, day: dt.date) -> int:
    rules = case.rulebook.rules_on(day)
    refill = rules.between_reviews.refill
    return refill.to if refill else rules.reviews.top_up_to or 0
