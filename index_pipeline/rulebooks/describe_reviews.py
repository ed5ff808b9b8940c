"""A rulebook's reviews in plain words: their days, their steps, and the changes between them."""

import calendar
from collections.abc import Iterable, Iterator
from itertools import chain

from index_pipeline.common.formatting import counted, percent
from index_pipeline.rulebooks.between_reviews import EntrySize
from index_pipeline.rulebooks.conditions import in_words
from index_pipeline.rulebooks.describe_columns import column_in_words, python_step_in_words
from index_pipeline.rulebooks.describe_weighting import (
    among_in_words,
    ranking_in_words,
    weighting_in_words,
)
from index_pipeline.rulebooks.model import RulesVersion
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.schedule import DayRule, MemberRule, Schedule
from index_pipeline.rulebooks.steps import Pick, Screen

_MEMBER_RULES = {
    MemberRule.SELECT: "The members are selected afresh.",
    MemberRule.KEEP: "The members stay.",
    MemberRule.ADD: "The members stay, and others may be added.",
    MemberRule.DROP: "Members may be dropped, and nobody is added.",
}


def review_sections(version: RulesVersion) -> dict[str, list[str]]:
    """Describe how a basket gets its members and weights, as sentences under headings."""
    rules = version.rules
    formulas, screens, picks = _named_steps(rules)
    return {
        "Reviews": [*_reviews(rules), *_kinds(version)],
        "Derived columns": formulas,
        "Screens, in order": [*_issuer_flags(rules), *screens],
        "Picks, in order": picks or ["All that pass are in."],
        "Weights": list(_weights(rules)),
        "Between reviews": list(_between_reviews(rules)),
    }


def review_days_in_words(version: RulesVersion) -> str:
    """Say on which days a review of any kind takes effect."""
    review_days = []
    for kind in version.kinds.values() or [version]:
        schedule = kind.rules.reviews
        if schedule.months:
            months = "every month" if len(schedule.months) == 12 else _months(schedule.months)
            review_days.append(f"{_day(schedule.effective)} in {months}")
        review_days += map(str, schedule.dates)
    return "; and ".join(review_days)


def lists_in_words(rules: Rules) -> Iterator[str]:
    """Spell out the named lists that the formulas, screens and picks use."""
    used_in = " ".join(chain(*_named_steps(rules)))
    for name, values in rules.lists.items():
        if f"in {name}" in used_in:
            yield f"{name}: {', '.join(map(str, values))}"


def _day(rule: DayRule | None) -> str:
    if rule is None:
        return "the effective day"
    words = f"the {rule.day}" if rule.day else f"the {rule.anchor} day"
    if rule.months_before:
        words += f", {counted(rule.months_before, 'month')} earlier"
    if rule.back_to:
        words += f", back to a {rule.back_to}"
    unit = f"{rule.calendar} session" if rule.calendar else "calculation day"
    if rule.sessions_before:
        words = f"{counted(rule.sessions_before, unit)} before {words}"
    if rule.sessions_after:
        words = f"{counted(rule.sessions_after, unit)} after {words}"
    if rule.day and "session" not in rule.day:
        words += f" (if closed, the {rule.if_closed} calculation day)"
    for name in calendar.day_name:
        words = words.replace(name.lower(), name)
    return words


def _months(months: Iterable[int | str]) -> str:
    return ", ".join(calendar.month_name[int(month)] for month in months)


def _reviews(rules: Rules) -> Iterator[str]:
    schedule = rules.reviews
    if schedule.months:
        yield "Every month." if len(schedule.months) == 12 else f"In {_months(schedule.months)}."
    if schedule.has_days:
        yield from _days(schedule)
    if schedule.wait_for_exchanges:
        yield "The rebalance waits until every member's and pick's exchange has a full session."
    skip = schedule.skip
    if skip:
        when = "at the last review held"
        if skip.also_at_own_selection:
            when = "both at the last review held and on their own selection day"
        counting = f" with {in_words(skip.where)}" if skip.where else ""
        yield (
            f"The reviews of {_months(skip.months)} are skipped if, {when}, at least "
            f"{skip.found_at_least} securities{counting} were eligible for {skip.while_pick}."
        )
    if schedule.drop_at_fixing:
        flags = " or ".join(schedule.drop_at_fixing)
        yield f"A pick that is flagged {flags} on the fixing day drops out."
    if rules.liquidity.sessions == "full":
        yield "Average daily traded value is divided by the sessions that do not close early."
    if rules.liquidity.value_traded_on == "full":
        yield "What is traded in a session that closes early does not count towards it."
    if schedule.top_up_to:
        yield f"Between reviews, the reserve tops the index up to {schedule.top_up_to} members."
    if schedule.on_change_of:
        yield f"When {schedule.on_change_of} changes, a review is held before that day's open."


def _kinds(version: RulesVersion) -> Iterator[str]:
    """For each named kind of review, what differs from the rules as they are described."""
    usual = set(_steps(version.rules))
    for name, kind in version.kinds.items():
        schedule = kind.rules.reviews
        sentences = [f"{name}: {_occasion(schedule)}.", _MEMBER_RULES[schedule.members]]
        if schedule.weights == "keep":
            sentences.append("Members that stay keep their shares.")
        sentences += [sentence for sentence in _steps(kind.rules) if sentence not in usual]
        left_out = [*version.rules.screens.keys() - kind.rules.screens.keys()]
        left_out += version.rules.picks.keys() - kind.rules.picks.keys()
        if left_out:
            sentences.append(f"It does without {', '.join(sorted(left_out))}.")
        yield " ".join(sentences)


def _occasion(schedule: Schedule) -> str:
    words = f"in {_months(schedule.months)}"
    if schedule.dates:
        words = f"on {', '.join(map(str, schedule.dates))}"
    elif schedule.every:
        words = "on any calculation day, unless another review would take effect first"
    return f"{words}, if a member has {in_words(schedule.when)}" if schedule.when else words


def _days(schedule: Schedule) -> Iterator[str]:
    yield f"Selection: {'that day' if schedule.every else _day(schedule.selection)}."
    yield f"Fixing: {_day(schedule.fixing)}."
    effective = _day(schedule.effective) if schedule.effective else "that day"
    yield f"Effective: after the close of {effective}."
    if schedule.phase:
        steps = counted(schedule.phase.sessions, "equal step")
        yield f"The {schedule.phase.by} move in {steps}, one after each close from then on."


def _named_steps(rules: Rules) -> tuple[list[str], list[str], list[str]]:
    formulas = [f"{name} = {column_in_words(name, rules)}" for name in rules.columns]
    screens = [f"{name}: {screen_in_words(screen)}" for name, screen in rules.screens.items()]
    return (
        formulas,
        screens,
        [f"{name}: {pick_in_words(pick)}" for name, pick in rules.picks.items()],
    )


def _issuer_flags(rules: Rules) -> Iterator[str]:
    if rules.issuer_flags:
        yield (
            f"Here and below, a security is flagged {' or '.join(rules.issuer_flags)} if it is "
            "itself, or another listing of its issuer is that has had no exit."
        )


def _steps(rules: Rules) -> Iterator[str]:
    return chain(_days(rules.reviews), *_named_steps(rules), _weights(rules))


def _weights(rules: Rules) -> Iterator[str]:
    yield from weighting_in_words(rules.weighting)
    if rules.weighting.receives.names:
        yield f"The sizes come from {python_step_in_words(rules.weighting)}."


def _between_reviews(rules: Rules) -> Iterator[str]:
    changes = rules.between_reviews
    if changes.remove_flagged:
        flags = " or ".join(changes.remove_flagged)
        when = changes.flagged_leave.replace("_", " that day's ")
        yield f"A member that is flagged {flags} leaves {when}, and a pick drops out."
    if changes.follow:
        yield (
            f"A member leaves when it stops meeting {in_words(changes.follow, nested=True)}, and "
            "a security enters when it begins to."
        )
    refill = changes.refill
    if refill:
        order = "in the review's order"
        if refill.by:
            age = counted(refill.sessions_before, "calculation day")
            order = f"{ranking_in_words(refill.by)}, on the data of {age} before"
        yield f"While there are fewer than {refill.to} members, the reserve enters, {order}."
    if changes.follow or refill:
        if changes.entry == EntrySize.OWN_SIZE:
            yield "A newcomer gets shares by its own size. The others' shares stay."
        else:
            yield "A newcomer takes the value of that day's leaver. The others' shares stay."
    for column, fraction in changes.resize_on.items():
        change = f"moves by more than {percent(fraction)}" if fraction else "changes"
        yield f"A member's shares are set anew when its {column} {change}."


def screen_in_words(screen: Screen) -> str:
    """Say whom a screen lets pass."""
    if screen.one_per:
        rule = f"one per {screen.one_per}, {ranking_in_words(screen.by)}"
    elif screen.require:
        rule = in_words(screen.require)
    else:
        rule = python_step_in_words(screen)
    if screen.incumbents:
        rule += f"; for incumbents {in_words(screen.incumbents)}"
    return f"{among_in_words(screen.where)}{rule}."


def pick_in_words(pick: Pick) -> str:
    """Say whom a pick takes."""
    words = among_in_words(pick.where)
    how_many = pick.count or ("more" if pick.until else "all")
    words += f"fill up to {pick.fill_to}" if pick.fill_to else f"take {how_many}"
    if pick.require:
        words += f" with {in_words(pick.require)}"
    if pick.by:
        words += f", {ranking_in_words(pick.by)}"
    sentences = [f"{words}."]
    if pick.level:
        sentences.append(f"The listings of each {pick.level} are added up, and count as one.")
    if pick.buffer:
        by_rank = pick.buffer.vacancies == "by_rank"
        first = f"The top {pick.buffer.enter} enter, then" if pick.buffer.enter else "First come"
        sentences.append(
            f"{first} incumbents down to rank {pick.buffer.stay}, "
            f"then {'the rest by rank' if by_rank else 'newcomers before other incumbents'}."
        )
        if column := pick.buffer.incumbents_by:
            sentences.append(f"Any security with a member's {column} counts as an incumbent.")
    if pick.until:
        sentences.append(
            f"Go on until no {pick.until.per} has over {percent(pick.until.share_at_most)} of the "
            "members, passing over any that has that many."
        )
    for quota in pick.at_most:
        kind = f"per {quota.per}" if quota.per else f"with {in_words(quota.where)}"
        sentences.append(f"At most {quota.count} {kind}.")
    if pick.reserve:
        sentences.append("The rest are the reserve.")
    return " ".join(sentences)
