"""A rulebook in plain words."""

import datetime as dt
import textwrap
from collections import defaultdict
from collections.abc import Iterator

from index_pipeline.common.formatting import counted, percent
from index_pipeline.common.reference.action_types import ADJUSTMENTS, EXITS, Treatment
from index_pipeline.rulebooks.describe_derived import derived_sections
from index_pipeline.rulebooks.describe_reviews import (
    lists_in_words,
    review_days_in_words,
    review_sections,
)
from index_pipeline.rulebooks.editions import Reading
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.rules import Rules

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
    return {
        "Levels": list(_levels(rulebook)),
        **derived_sections(rulebook.latest_rules, review_days_in_words(rulebook.versions[-1])),
        "Amendments": list(_amendments(rulebook)),
    }


def _basket_sections(rulebook: Rulebook) -> dict[str, list[str]]:
    rules = rulebook.latest_rules
    found = {"Levels": list(_levels(rulebook))}
    if rules.holdings == "given":
        found["Holdings"] = ["The index holds what the constituents table gives it."]
    else:
        found |= review_sections(rulebook.versions[-1])
    return found | {
        "Corporate actions": list(_actions(rules)),
        "Committee decisions": list(_decisions(rules)),
        "Warnings": list(_checks(rules)),
        "Stops": list(_stops(rules)),
        "Lists": list(lists_in_words(rules)),
        "Amendments": list(_amendments(rulebook)),
        "Input columns": list(_input_columns(rulebook)),
    }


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
