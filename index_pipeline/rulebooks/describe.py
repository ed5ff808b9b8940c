"""A rulebook in plain words."""

import calendar
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator

from index_pipeline.common.formatting import percent
from index_pipeline.reference.action_types import ADJUSTMENTS
from index_pipeline.rulebooks.conditions import Condition, in_words
from index_pipeline.rulebooks.field_types import SortKey
from index_pipeline.rulebooks.model import Rulebook, Rules
from index_pipeline.rulebooks.schedule import DayRule
from index_pipeline.rulebooks.steps import DerivedColumn, Pick, Screen, Weighting

_TREATMENTS = {
    "into_payer": "reinvested in the payer",
    "across_index": "reinvested across the index",
    "keep_weight": "the shares change so that the weight stays",
    "keep_shares": "the shares stay and the divisor moves",
    "take_up": "the index takes part and the divisor moves",
    "ignore": "ignored",
    "add_child": "the child enters at zero",
    "add_unpriced_child": "with a price the parent keeps its weight, else the child enters",
    "target_leaves": "the target leaves",
    "to_acquirer": "the acquirer gets the target's shares, member or not",
    "to_member_acquirer": "the acquirer gets the target's shares if it is a member",
}
_GROUP_ORDER = {
    "with_caps": "",
    "before_caps": "Group limits apply first; what a cap frees does not flow back into a group.",
    "after_caps": "Group limits apply last, scaling the whole group by one factor.",
}


def in_plain_words(rulebook: Rulebook) -> str:
    rules = rulebook.latest_rules
    lines = [f"{rules.name} ({rulebook.id})", *textwrap.wrap(rules.description, 100)]
    for title, sentences in sections(rulebook).items():
        lines += ["", title]
        for sentence in sentences:
            lines += textwrap.wrap(sentence, 100, initial_indent="  ", subsequent_indent="      ")
    return "\n".join(lines)


def sections(rulebook: Rulebook) -> dict[str, list[str]]:
    """The latest rules, as sentences under headings."""
    rules, needs = rulebook.latest_rules, defaultdict(list)
    for column, table in rulebook.input_columns.items():
        needs[table or "your own, in any table"].append(column)
    conditions = " ".join(
        [*map(_screen, rules.screens.values()), *map(_pick, rules.picks.values())]
    )
    conditions += " ".join(map(_formula, rules.columns.values()))
    used_lists = [name for name in rules.lists if f"in {name}" in conditions]
    found = {
        "Levels": list(_levels(rulebook)),
        "Reviews": list(_reviews(rules)),
        "Derived columns": [f"{name} = {_formula(f)}" for name, f in rules.columns.items()],
        "Screens, in order": [f"{name}: {_screen(step)}" for name, step in rules.screens.items()],
        "Picks, in order": [f"{name}: {_pick(step)}" for name, step in rules.picks.items()]
        or ["All that pass are in."],
        "Weights": list(filter(None, _weights(rules.weighting))),
        "Corporate actions": list(_actions(rules)),
        "Lists": [f"{name}: {', '.join(map(str, rules.lists[name]))}" for name in used_lists],
        "Amendments": [
            f"From {item['from']}: {', '.join(key for key in item if key != 'from')}. "
            "The text above is the latest."
            for item in rulebook.document.get("amendments") or ()
        ],
        "Input columns": [f"{table}: {', '.join(names)}" for table, names in needs.items()],
    }
    return {title: sentences for title, sentences in found.items() if sentences}


def _levels(rulebook: Rulebook) -> Iterator[str]:
    rules = rulebook.latest_rules
    days = (
        "every weekday" if rules.calendar == "weekdays" else f"on the sessions of {rules.calendar}"
    )
    yield f"In {rules.currency}, {days}, published at {rules.publish_at:%H:%M} {rules.timezone}."
    for name, base in rulebook.bases.items():
        when = f"on {base.base_date}" if base.base_date else "at the first review the data cover"
        yield f"The {name} variant is {base.base_value:,.10g} {when}."
    for what in ("price", "fx", "level"):
        if (decimals := getattr(rules.prices, f"{what}_decimals")) is not None:
            yield f"{'FX rate' if what == 'fx' else what.capitalize()}s have {decimals} decimals."


def _day(rule: DayRule | None) -> str:
    if rule is None:
        return "the effective day"
    words = f"the {rule.day}" if rule.day else f"the {rule.anchor} day"
    if rule.months_before:
        words += f", {rule.months_before} month{'s' * (rule.months_before > 1)} earlier"
    if rule.back_to:
        words += f", back to a {rule.back_to}"
    if rule.sessions_before:
        words = f"{rule.sessions_before} {rule.calendar or 'calculation'} days before {words}"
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
        yield f"Selection: {_day(schedule.selection)}."
        yield f"Fixing: {_day(schedule.fixing)}."
        yield f"Effective: after the close of {_day(schedule.effective)}."
    if schedule.wait_for_exchanges:
        yield "The switch waits until every member's and pick's exchange has a full session."
    if skip := schedule.skip:
        yield (
            f"{_months(skip.months)} are skipped while the review in force found at least "
            f"{skip.found_at_least} {skip.while_pick}."
        )
    if schedule.top_up_to:
        yield f"Between reviews, the reserve tops the index up to {schedule.top_up_to} members."
    if schedule.on_change_of:
        yield f"A change of {schedule.on_change_of} brings a review before that day's open."


def _formula(column: DerivedColumn) -> str:
    if column.sum:
        return " + ".join(name if n == 1 else f"{n:g} × {name}" for name, n in column.sum.items())
    if column.when:
        return f"{column.then} if {in_words(column.when)}, else {column.otherwise}"
    if column.first_of:
        return ", or where blank ".join(column.first_of)
    return " × ".join(column.product) if column.product else " / ".join(column.ratio or ())


def _among(where: Condition | None) -> str:
    return f"among those with {in_words(where)}, " if where else ""


def _by(keys: Iterable[SortKey]) -> str:
    return f"by {', then '.join(map(str, keys))}"


def _screen(screen: Screen) -> str:
    if screen.one_per:
        rule = f"one per {screen.one_per}, {_by(screen.by)}"
    else:
        rule = in_words(screen.require) if screen.require else f"the Python step {screen.python}"
    rule += f"; for incumbents {in_words(screen.incumbents)}" if screen.incumbents else ""
    return f"{_among(screen.where)}{rule}."


def _pick(pick: Pick) -> str:
    many = f"fill up to {pick.fill_to}" if pick.fill_to else f"take {pick.count or 'all'}"
    words = _among(pick.where) + many + (f" with {in_words(pick.require)}" if pick.require else "")
    words += f", {_by(pick.by)}." if pick.by else "."
    if buffer := pick.buffer:
        words += f" Ranks to {buffer.enter} enter, then incumbents to rank {buffer.stay}, then "
        words += "the rest by rank." if buffer.vacancies == "by_rank" else "newcomers first."
    for quota in pick.at_most:
        kind = f"per {quota.per}" if quota.per else f"with {in_words(quota.where)}"
        words += f" At most {quota.count} {kind}."
    return words + " The rest are the reserve." * pick.reserve


def _weights(weighting: Weighting) -> Iterator[str]:
    def names(pick: str | None, where: Condition | None) -> str:
        return f"those with {in_words(where)}" if where else f"those taken as {pick}"

    if ladder := weighting.ladder:
        steps = ", ".join(map(percent, ladder.weights))
        yield f"Fixed weights of {steps} go, {_among(ladder.where)}{_by(ladder.by)}."
    size = weighting.by or f"the Python step {weighting.python}"
    who = "The rest" if ladder else "All"
    bounds = [f"at most {percent(weighting.cap)}"] * (weighting.cap < 1)
    bounds += [f"at least {percent(weighting.floor)}"] * (weighting.floor > 0)
    how = "equally" if size == "equal" else f"by {size}"
    yield f"{who} are weighted {how}{', each ' + ' and '.join(bounds) if bounds else ''}."
    for cap in weighting.class_caps.values():
        yield f"The cap is {percent(cap.cap)} for {names(cap.pick, cap.where)}."
    for group in weighting.groups.values():
        whom = f"each {group.per}" if group.per else names(group.pick, group.where)
        yield f"Together at most {percent(group.limit)}: {whom}."
    yield _GROUP_ORDER[weighting.group_limits]
    if weighting.cap < 1:
        outcome = {"relax": "all rise by one factor, with a warning", "fail": "the run stops"}.get(
            weighting.if_caps_too_tight
        ) or f"the remainder goes to {names(None, weighting.overflow_to)}, with a warning"
        yield f"If the caps cannot reach 100%, {outcome}."


def _actions(rules: Rules) -> Iterator[str]:
    kinds = defaultdict(list)
    for kind in (*ADJUSTMENTS, "merger"):
        kinds[getattr(rules.actions, kind)].append(kind)
    for treatment, names in kinds.items():
        stays = rules.actions.child_sessions
        until = f" and stays {f'{stays} sessions' if stays else 'until the next review'}"
        yield f"{', '.join(names)}: {_TREATMENTS[treatment]}{until * ('child' in treatment)}."
