"""A derived index's rules in plain words."""

from collections.abc import Iterator

from index_pipeline.common.formatting import counted, percent
from index_pipeline.rulebooks.derived import Cash, Fee, Hedge, TargetVolatility
from index_pipeline.rulebooks.rules import Rules


def derived_sections(rules: Rules, review_days: str) -> dict[str, list[str]]:
    """Describe parents, cash and fee. `review_days` puts the effective days in words, if any."""
    if rules.exposure:
        resets = [_target_volatility(rules.exposure)]
    elif review_days:
        resets = [f"Exposures drift, and return to their targets after the close of {review_days}."]
    else:
        resets = ["Exposures return to their targets at every close."]
    return {
        "Parents": list(_parents(rules)),
        "Exposures": resets,
        "Currency hedge": [_hedge(rules.hedge, rules.currency)] if rules.hedge else [],
        "Cash": [_cash(rules.cash)] if rules.cash else [],
        "Fee": list(_fee(rules.fee)) if rules.fee else [],
        "Input columns": [
            "series: date, name, value, for a cash rate or an outside parent",
            *(["fx: forward_1m"] if rules.hedge else []),
        ],
    }


def _parents(rules: Rules) -> Iterator[str]:
    for name, exposure in rules.of.items():
        yield f"{name}." if rules.exposure else f"{percent(exposure)} of {name}."
    if isinstance(rules.of_currency, dict):
        for name, currency in rules.of_currency.items():
            yield f"{name} is in {currency}."
    elif rules.of_currency:
        yield f"Parents from the series table are in {rules.of_currency}."
    yield f"A parent that is not in {rules.currency} is converted at each day's rate."


def _target_volatility(rule: TargetVolatility) -> str:
    when = f"{counted(rule.lag, 'calculation day')} before" if rule.lag else "that day"
    return (
        f"At every close the exposure becomes {percent(rule.target)} over the parent's volatility "
        f"of {when}, and at most {percent(rule.most)}. The volatility is the highest with the "
        f"decay factors {', '.join(map(str, rule.decays))}."
    )


def _hedge(rule: Hedge, currency: str) -> str:
    when = f"{counted(rule.lag, 'calculation day')} before" if rule.lag else "that day"
    return (
        f"At each review, {percent(rule.ratio)} of what the parents have in other currencies than "
        f"{currency} is sold one month forward, in the amounts of the close of {when}. Each day "
        "the sales are valued at the forward rate for the days that are left."
    )


def _cash(cash: Cash) -> str:
    rate = f"{percent(cash.spread)} a year"
    if cash.rate:
        when = f"{counted(cash.lag, 'calculation day')} before" if cash.lag else "the day"
        rate = f"{cash.rate} of {when}" + (f" plus {percent(cash.spread)}" if cash.spread else "")
    if cash.funded:
        return (
            f"What is not in the parents earns, and what is borrowed pays, {rate}, {_days(cash)}."
        )
    return f"As an excess-return index it pays {rate} on its whole exposure, {_days(cash)}."


def _fee(fee: Fee) -> Iterator[str]:
    if fee.rate:
        compounded = ", compounded" if fee.compounded else ""
        yield f"{percent(fee.rate)} a year is taken off{compounded}, {_days(fee)}."
    if fee.points:
        yield f"{fee.points:g} points a year are taken off, {_days(fee)}."


def _days(section: Cash | Fee) -> str:
    return f"for calendar days over {section.basis:g}"
