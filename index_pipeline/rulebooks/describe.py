"""A rulebook in plain words."""

import calendar
import datetime as dt
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain

from index_pipeline.common.formatting import counted, percent
from index_pipeline.common.reference.action_types import ADJUSTMENTS, EXITS, Treatment
from index_pipeline.rulebooks.between_reviews import EntrySize
from index_pipeline.rulebooks.conditions import in_words
from index_pipeline.rulebooks.describe_columns import column_in_words, python_step_in_words
from index_pipeline.rulebooks.describe_derived import derived_sections
from index_pipeline.rulebooks.describe_weighting import (
    among_in_words,
    ranking_in_words,
    weighting_in_words,
)
from index_pipeline.rulebooks.editions import Reading
from index_pipeline.rulebooks.model import Rulebook, RulesVersion
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.schedule import DayRule, MemberRule, Schedule
from index_pipeline.rulebooks.steps import Pick, Screen

_MEMBER_RULES = {
    MemberRule.SELECT: "The members are selected afresh.",
    MemberRule.KEEP: "The members stay.",
    MemberRule.ADD: "The members stay, and others may be added.",
    MemberRule.DROP: "Members may be dropped, and nobody is added.",
}
_TREATMENTS = {
    Treatment.INTO_PAYER: "reinvested in the security that pays it",
    Treatment.ACROSS_INDEX: "reinvested across the index",
    Treatment.KEEP_WEIGHT: "the index shares change so that the weight stays the same",
    Treatment.KEEP_SHARES: "the index shares stay the same and the divisor changes",
    Treatment.TAKE_UP: "the index takes up the offer and the divisor changes",
    Treatment.IGNORE: "ignored",
    Treatment.ADD_CHILD: "the spun-off company enters at a price of zero",
    Treatment.ADD_UNPRICED_CHILD: (
        "if the action has an amount, the parent keeps its weight; if not, the spun-off company "
        "enters at a price of zero"
    ),
    Treatment.TARGET_LEAVES: "the target leaves the index",
    Treatment.TO_ACQUIRER: "the target's shares are exchanged for the acquirer's, member or not",
    Treatment.TO_MEMBER_ACQUIRER: (
        "the target's shares are exchanged for the acquirer's if that is a member; if not, the "
        "target leaves the index"
    ),
}


def in_plain_words(rulebook: Rulebook) -> str:
    """Describe a rulebook's latest rules for a terminal. `Rulebook.until` gives a day's."""
    rules = rulebook.latest_rules
    lines = [f"{rules.name} ({rulebook.id})", *textwrap.wrap(rules.description, 100)]
    for title, sentences in sections(rulebook).items():
        lines += ["", title]
        for sentence in sentences:
            lines += textwrap.wrap(sentence, 100, initial_indent="  ", subsequent_indent="      ")
    return "\n".join(lines)


def sections(rulebook: Rulebook) -> dict[str, list[str]]:
    """Describe the latest rules as sentences under headings. Empty headings are left out."""
    found = _derived_sections(rulebook) if rulebook.is_derived else _basket_sections(rulebook)
    return {title: sentences for title, sentences in found.items() if sentences}


def _derived_sections(rulebook: Rulebook) -> dict[str, list[str]]:
    version, review_days = rulebook.versions[-1], []
    for kind in version.kinds.values() or [version]:
        schedule = kind.rules.reviews
        if schedule.months:
            months = "every month" if len(schedule.months) == 12 else _months(schedule.months)
            review_days.append(f"{_day(schedule.effective)} in {months}")
        review_days += map(str, schedule.dates)
    return {
        "Levels": list(_levels(rulebook)),
        **derived_sections(version.rules, "; and ".join(review_days)),
        "Amendments": list(_amendments(rulebook)),
    }


def _basket_sections(rulebook: Rulebook) -> dict[str, list[str]]:
    rules = rulebook.latest_rules
    formulas, screens, picks = _named_steps(rules)
    found = {"Levels": list(_levels(rulebook))}
    if rules.holdings == "given":
        found["Holdings"] = ["The index holds what the constituents table gives it."]
    else:
        found |= {
            "Reviews": [*_reviews(rules), *_kinds(rulebook.versions[-1])],
            "Derived columns": formulas,
            "Screens, in order": [*_issuer_flags(rules), *screens],
            "Picks, in order": picks or ["All that pass are in."],
            "Weights": list(_weights(rules)),
            "Between reviews": list(_between_reviews(rules)),
        }
    return found | {
        "Corporate actions": list(_actions(rules)),
        "Committee decisions": list(_decisions(rules)),
        "Warnings": list(_checks(rules)),
        "Stops": list(_stops(rules)),
        "Lists": list(_lists(rules, used_in=" ".join([*screens, *picks, *formulas]))),
        "Amendments": list(_amendments(rulebook)),
        "Input columns": list(_input_columns(rulebook)),
    }


def _lists(rules: Rules, used_in: str) -> Iterator[str]:
    for name, values in rules.lists.items():
        if f"in {name}" in used_in:
            yield f"{name}: {', '.join(map(str, values))}"


def _amendments(rulebook: Rulebook) -> Iterator[str]:
    for amendment in rulebook.document.get("amendments") or ():
        changed = ", ".join(key for key in amendment if key != "from")
        is_included = dt.date.fromisoformat(amendment["from"]) <= rulebook.versions[-1].since
        verb = "include" if is_included else "do not yet include"
        yield f"From {amendment['from']}: {changed}. The rules above {verb} this change."


def _input_columns(rulebook: Rulebook) -> Iterator[str]:
    by_table = defaultdict(list)
    for column, table in rulebook.input_columns.items():
        by_table[table or "your own, in any table"].append(column)
    for table, columns in by_table.items():
        yield f"{table}: {', '.join(columns)}"
    rules = rulebook.latest_rules
    amounts = list(filter(rules.is_money, rules.inputs))
    if amounts:
        yield f"in the quote currency, and converted like the price: {', '.join(amounts)}"
    if per_share := [name for name in amounts if rules.inputs[name] == "per_share"]:
        yield f"per share, and adjusted for later splits: {', '.join(per_share)}"


def _levels(rulebook: Rulebook) -> Iterator[str]:
    rules = rulebook.latest_rules
    days = (
        "every weekday" if rules.calendar == "weekdays" else f"on the sessions of {rules.calendar}"
    )
    yield f"In {rules.currency}, {days}, published at {rules.publish_at:%H:%M} {rules.timezone}."
    earliest = "on the first day" if rulebook.is_derived else "at the first review"
    for name, base in rulebook.bases.items():
        when = f"on {base.base_date}" if base.base_date else f"{earliest} the data cover"
        codes = {"symbol": base.symbol, "ISIN": base.isin, "RIC": base.ric}
        known_as = ", ".join(f"{label} {code}" for label, code in codes.items() if code)
        variant = f"The {name} variant ({known_as})" if known_as else f"The {name} variant"
        yield f"{variant} is {base.base_value:,.10g} {when}."
    if rules.live_date:
        yield f"Levels before {rules.live_date} are back-tested."
    if rules.end_date:
        yield f"The index ends on {rules.end_date}."
    if rules.reading != Reading():
        yield "The rulebook is of the first edition, and is read with the defaults of its time."
    rounding = {
        "Prices": rules.prices.price_decimals,
        "FX rates": rules.prices.fx_decimals,
        "Levels": rules.prices.level_decimals,
    }
    for what, decimals in rounding.items():
        if decimals is not None:
            yield f"{what} are rounded to {counted(decimals, 'decimal')}."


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
    screens = [f"{name}: {_screen(screen)}" for name, screen in rules.screens.items()]
    return formulas, screens, [f"{name}: {_pick(pick)}" for name, pick in rules.picks.items()]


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


def _decisions(rules: Rules) -> Iterator[str]:
    decisions = rules.decisions
    if decisions.replace_in_pending_review:
        yield "A replacement also takes the leaver's place in a review that is not yet in effect."
    if decisions.replace_exited_within:
        days = counted(decisions.replace_exited_within, "calculation day")
        yield f"A member can still be replaced for {days} after its exit."


def _stops(rules: Rules) -> Iterator[str]:
    checks = rules.checks
    if checks.correction_limit_bp:
        limit = f"{checks.correction_limit_bp:g} bp"
        yield f"Corrected inputs put the new days more than {limit} from a restatement."
    if checks.stop_on:
        yield f"A warning has the code {' or '.join(checks.stop_on)}."
    if checks.stop_above_bp:
        yield f"A warning could move the level by more than {checks.stop_above_bp:g} bp."
    if checks.stop_unconfirmed_above_bp:
        limit = f"{checks.stop_unconfirmed_above_bp:g} bp"
        yield f"A doubtful move is worth more than {limit}, and nothing shows that it is real."
    if checks.level_move_limit:
        yield f"A level moves by more than {percent(checks.level_move_limit)} in a day."


def _checks(rules: Rules) -> Iterator[str]:
    checks = rules.checks
    gap = f"A member has had no close for {counted(checks.long_gap_sessions, 'session')}"
    yield (
        f"{gap}."
        if checks.long_gap_sessions == checks.stale_price_sessions
        else f"{gap}, or for fewer if it matters."
    )
    yield f"An FX rate in use is {counted(checks.stale_rate_days, 'day')} old."
    if checks.member_flags:
        yield f"A member is flagged {' or '.join(checks.member_flags)}."
    if checks.out_for_type:
        yield f"A security that is flagged {' or '.join(checks.out_for_type)} is out for its type."
    if checks.notice_sessions:
        unit = "full session" if checks.notice_counts == "full" else "session"
        notice = counted(checks.notice_sessions, unit)
        yield f"In a daily run, a decision or action is first seen less than {notice} ahead."
    fall = percent(checks.unusual_move)
    yield f"A member falls {fall}, or rises twice as much without heavy trading."
    if checks.official_tolerance_bp:
        yield f"A day's return is over {checks.official_tolerance_bp:g} bp from the official one."
    if checks.warn_only:
        yield f"A finding has the code {' or '.join(checks.warn_only)}, which would else stop it."
    if checks.forbidden_decisions:
        yield f"The committee decides to {' or '.join(checks.forbidden_decisions)} a security."


def _screen(screen: Screen) -> str:
    if screen.one_per:
        rule = f"one per {screen.one_per}, {ranking_in_words(screen.by)}"
    elif screen.require:
        rule = in_words(screen.require)
    else:
        rule = python_step_in_words(screen)
    if screen.incumbents:
        rule += f"; for incumbents {in_words(screen.incumbents)}"
    return f"{among_in_words(screen.where)}{rule}."


def _pick(pick: Pick) -> str:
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


def _actions(rules: Rules) -> Iterator[str]:
    types_by_treatment = defaultdict(list)
    for action_type in (*ADJUSTMENTS, *EXITS):
        if action_type.definition.treatments:
            types_by_treatment[rules.actions.treatment_for(action_type)].append(action_type)
    for treatment, action_types in types_by_treatment.items():
        words = _TREATMENTS[treatment]
        if treatment in (Treatment.ADD_CHILD, Treatment.ADD_UNPRICED_CHILD):
            sessions = rules.actions.child_sessions
            stay = f"for {counted(sessions, 'session')}" if sessions else "until the next review"
            words += f" and stays {stay}"
        yield f"{', '.join(action_types)}: {words}."
    if not rules.actions.tax_return_of_capital:
        yield "A return of capital bears no tax."
    if rules.actions.merger_amount == "cash_part":
        yield "merger in shares and cash: the amount is paid beside the shares."
    else:
        yield "merger in shares and cash: the amount is the value of the whole deal."
