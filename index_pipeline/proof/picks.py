"""Holds each claim in the record of a selection against the rulebook. It selects nobody."""

import datetime as dt

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import positions_in, to_numpy
from index_pipeline.engine.review.candidates import Candidates
from index_pipeline.proof.case import Case
from index_pipeline.proof.columns import can_be_read
from index_pipeline.proof.record import ReviewRow
from index_pipeline.proof.verdict import Claim, Statement
from index_pipeline.rulebooks.conditions import (
    ColumnComparison,
    Comparison,
    Condition,
    columns_read,
    leaves,
)
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.steps import Pick, Until


def is_plain(condition: Condition | None, rules: Rules) -> bool:
    """Whether a condition tests a security's own data, and not how the selection has gone."""
    tests = leaves(condition)
    is_own = all(isinstance(test, Comparison | ColumnComparison) for test in tests)
    # A review that is put off was selected with its scheduled day in view.
    is_dated = rules.reviews.wait_for_exchanges and "effective_date" in repr(tests)
    return is_own and not is_dated and can_be_read(columns_read(condition), rules)


def prove_picks(case: Case, review: ReviewRow, day: dt.date) -> set[int]:
    """Judge who a review picked and who it left out. Returns its picks."""
    rows, rules = case.record.of_review("selections", review.id), case.rules_of(review)
    keys, claim = case.record.keys_in(rows), case.claim(Statement.REVIEWS, day, review=review)
    is_picked = positions_in(rows["status"], pa.array(["picked"])) == 0
    picks, is_incumbent = set(keys[is_picked].tolist()), to_numpy(rows["incumbent"])
    incumbents, rule = set(keys[is_incumbent].tolist()), rules.reviews.members
    if review.kind == "scheduled" and review.selection_date > case.result.first_day:
        members = _members_seen(case, review)
        if members is None:
            claim.cannot_be_judged()
        else:
            unlisted = members.difference(keys.tolist())
            for key in (members - unlisted) ^ incumbents:
                claim.holds(
                    False, key, f"it {'is no' if key in members else 'counts as an'} incumbent"
                )
            if rule in ("keep", "add"):  # one that is not listed yet has no row, and stays too
                picks |= unlisted - case.facts.under(review.selection_date, "exclude")
    if rule in ("keep", "add"):
        for key in incumbents - picks - case.facts.under(review.selection_date, "exclude"):
            claim.holds(False, key, f"a review with `members: {rule}` drops it")
    if rule in ("keep", "drop"):
        for key in picks.intersection(keys.tolist()) - incumbents:
            claim.holds(False, key, f"a review with `members: {rule}` adds it")
    if rule != "select":
        claim.cannot_be_judged()
        return picks

    listed = case.columns.on(review.selection_day, rules, keys, review.dates)
    steps = ["universe", *rules.screens, *rules.picks]
    step_of = positions_in(rows["decided_by"], pa.array(steps))

    def judge(step: int, passes: np.ndarray, what: str) -> None:
        claim.of_all(keys[is_picked], passes[is_picked], f"it is picked, and fails {what}")
        is_out = (step_of == step) & ~is_picked
        claim.of_all(keys[is_out], ~passes[is_out], f"it is out for {what}, which it passes")

    barred = case.facts.under(review.classified_on, "exclude", "remove", "replace")
    in_universe = ~listed.among(barred | case.facts.exited(review.selection_date))
    in_universe &= ~np.isnan(listed.numbers("local_price"))
    claim.of_all(
        keys[is_picked], in_universe[is_picked], "it is picked, and is not in the universe"
    )
    is_out = (step_of == 0) & ~np.isnan(listed.numbers("shares_outstanding"))
    claim.of_all(keys[is_out], ~in_universe[is_out], "it is left out of the universe")
    is_included = listed.among(case.facts.under(review.classified_on, "include"))
    for step, (name, screen) in enumerate(rules.screens.items(), 1):
        conditions = screen.require, screen.incumbents, screen.where
        if screen.require and all(is_plain(each, rules) for each in conditions):
            meets = listed.meets(screen.require)
            if screen.incumbents:
                meets = np.where(is_incumbent, listed.meets(screen.incumbents), meets)
            judge(step, meets | is_included | ~listed.meets(screen.where), f"the screen {name}")
        elif (
            screen.one_per
            and is_plain(screen.where, rules)
            and can_be_read([screen.one_per], rules)
        ):
            groups = listed.groups(screen.one_per)[0] + 1
            counts = np.bincount(
                groups[is_picked & listed.meets(screen.where)], minlength=groups.max() + 1
            )
            is_alone = (groups == 0) | (counts[groups] < 2) | ~listed.meets(screen.where)
            claim.of_all(
                keys[is_picked], is_alone[is_picked], f"it is picked, and fails the screen {name}"
            )
        else:
            claim.cannot_be_judged()
    taken = 0
    for step, (name, pick) in enumerate(rules.picks.items(), 1 + len(rules.screens)):
        is_taken = (step_of == step) & is_picked
        places = pick.count or (0 if pick.until else len(keys))
        places = max(pick.fill_to - taken, 0) if pick.fill_to else places
        taken += int(is_taken.sum())
        ranking = [each.column for each in pick.by or ()]
        ranking += [pick.until.per] if pick.until else []
        is_readable = is_plain(pick.where, rules) and is_plain(pick.require, rules)
        if pick.level or pick.at_most or not is_readable or not can_be_read(ranking, rules):
            claim.cannot_be_judged()
            continue
        qualifies = listed.meets(pick.where) & (listed.meets(pick.require) | is_included)
        claim.of_all(
            keys[is_taken],
            qualifies[is_taken],
            f"the pick {name} takes it, and it does not qualify",
        )
        skip = rules.reviews.skip
        if skip and skip.while_pick == name and is_plain(skip.where, rules):
            found = int(((step_of >= step) & qualifies & listed.meets(skip.where)).sum())
            what = f"the number of {name} that counts towards a skip"
            claim.equal(None, what, review.eligible_counts.get(name, 0), found)
        waiting = (step_of == step) & qualifies
        if step == len(steps) - 1 or pick.reserve:  # else a later pick may have settled some
            queue = _queue(listed, pick, waiting, is_incumbent)
            if pick.until:
                is_member = is_picked & (step_of < step)
                _judge_spread(claim, listed, name, pick.until, queue, places, is_member, is_taken)
            else:
                _judge_places(claim, listed, name, queue, places, is_taken)
    return picks


def _queue(
    listed: Candidates, pick: Pick, qualifies: np.ndarray, is_incumbent: np.ndarray
) -> np.ndarray:
    """List the rows that qualify, with the best claim to a place first."""
    rows = np.flatnonzero(qualifies)
    values = [listed.numbers(by.column)[rows] * (1 if by.ascending else -1) for by in pick.by or ()]
    rows = rows[np.lexsort([rows, *values[::-1]])]
    if pick.buffer:
        if pick.buffer.incumbents_by:
            groups = listed.groups(pick.buffer.incumbents_by)[0]
            is_incumbent = is_incumbent | (np.isin(groups, groups[is_incumbent]) & (groups >= 0))
        ranks, is_member = np.arange(1, len(rows) + 1), is_incumbent[rows]
        must_wait = is_member & (pick.buffer.vacancies == "newcomers_first")
        stays = is_member & (ranks <= pick.buffer.stay)
        turn = np.where(ranks <= pick.buffer.enter, 0, np.where(stays, 1, 2 + must_wait))
        rows = rows[turn.argsort(kind="stable")]
    return rows


def _judge_places(
    claim: Claim,
    listed: Candidates,
    name: str,
    queue: np.ndarray,
    places: int,
    is_taken: np.ndarray,
) -> None:
    """The places are full, and nobody who is left out had a better claim than one who is taken."""
    what = f"the number that the pick {name} takes"
    claim.equal(None, what, int(is_taken.sum()), min(places, len(queue)))
    best = queue[: is_taken.sum()]
    claim.of_all(
        listed.keys[best], is_taken[best], f"the pick {name} passes it over for a worse one"
    )


def _judge_spread(
    claim: Claim,
    listed: Candidates,
    name: str,
    until: Until,
    queue: np.ndarray,
    places: int,
    is_member: np.ndarray,
    is_taken: np.ndarray,
) -> None:
    """Beyond the places, one is taken just if some group has too many, and its own has room."""
    groups = listed.groups(until.per)[0] + 1  # 0 is no group
    counts = np.bincount(groups[is_member], minlength=groups.max() + 2)
    for turn, row in enumerate(queue.tolist()):
        excess = (counts - until.share_at_most * counts.sum()).round(9)
        has_room = not groups[row] or excess[groups[row]] < 0
        is_due = turn < places or (has_room and excess[1:].max() > 0)
        otherwise = f"the pick {name} {'passes it over' if is_due else 'takes it'} against `until`"
        claim.holds(is_taken[row] == is_due, listed.keys[row], otherwise)
        counts[groups[row]] += is_taken[row]


def _members_seen(case: Case, review: ReviewRow) -> set[int] | None:
    """Find the members that a selection goes by. None if the record does not show them."""
    day, record = review.selection_date, case.record
    if any(other is not review for other in case.phases_on(day)):
        return None  # those on their way out are no incumbents
    if case.rules_of(review).reviews.members == "select":
        return record.members(day)
    # Any other review goes by the members after any rebalance at that close.
    earlier = [
        r for r in record.reviews if r.held_on == r.effective_date == day and r is not review
    ]
    if case.is_told("reviews_overlap", None, day, day) or not all(r.sets_weights for r in earlier):
        return None
    return record.members_before(review, day)
