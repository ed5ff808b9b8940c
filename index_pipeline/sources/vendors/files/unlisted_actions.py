"""Accounts for each step of a file's other columns against its closes, or warns of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from index_pipeline.common.formatting import some_of
from index_pipeline.common.reference.action_types import CASH_PAYMENTS, SPLITS
from index_pipeline.sources.vendors.data_folder.recorded_actions import RecordedAction, is_near
from index_pipeline.sources.vendors.files.adjustment_steps import READINGS, AdjustmentStep
from index_pipeline.sources.vendors.files.dividend_doubts import PricePath
from index_pipeline.sources.vendors.files.price_fields import PriceField
from index_pipeline.sources.vendors.files.price_history import PriceHistory
from index_pipeline.sources.vendors.files.trading_days import may_skip_a_session
from index_pipeline.sources.vendors.remarks import Remarks
from index_pipeline.sources.vendors.splits import simple_ratio
from index_pipeline.sources.vendors.unadjust import ByDay

# Vendors' formulas and exchange rates differ, so a dividend's step may be off by this part of it.
_DIVIDEND_SLACK = 0.1
# A larger step is seldom an ordinary dividend, and a smaller one seldom a split.
_LARGEST_DIVIDEND_STEP = 1.15
_TENTHS = 10  # bonus shares are given for ten held, so one of them is a step of just 1.1
_NAMES = {
    PriceField.ADJUSTED_CLOSE: "the adjusted close",
    PriceField.PREVIOUS_CLOSE: "the previous close",
    PriceField.CHANGE: "the day's change",
    PriceField.PRICE_RETURN: "the price return",
    PriceField.TOTAL_RETURN: "the total return",
}
# These show that an action took place, but a dividend and a bonus issue look alike in them.
_OF_THE_PRICE = (PriceField.PREVIOUS_CLOSE, PriceField.CHANGE, PriceField.PRICE_RETURN)


@dataclass
class ImpliedActions:
    """What the steps that no known action explains seem to be."""

    splits: ByDay = field(default_factory=dict)
    dividends: ByDay = field(default_factory=dict)
    special_parts: ByDay = field(default_factory=dict)  # a price return passes over ordinary ones
    steps: list[AdjustmentStep] = field(default_factory=list)  # of those above
    others: list[AdjustmentStep] = field(default_factory=list)


def implied_actions(
    history: PriceHistory,
    path: PricePath,
    readings: Sequence[ByDay],
    recorded: Sequence[RecordedAction],
) -> ImpliedActions:
    """Sort the steps that neither the file's nor the folder's actions explain.

    `readings` are the file's dividends as listed and as recorded: the vendor may have used either.
    """
    implied = ImpliedActions()
    for step in history.steps:
        close = path.before(step.day)
        near = [action for action in recorded if is_near(step.day, [action.ex_date])]
        in_other_currency = any(map(step.covers, history.dividend_currencies))
        if close is None or in_other_currency or any(map(_has_unknown_size, near)):
            continue
        amounts = [sum(cash for day, cash in each.items() if step.covers(day)) for each in readings]
        amounts.append(sum(each.amount or 0.0 for each in near if each.type in CASH_PAYMENTS))
        if step.source in _OF_THE_PRICE:
            amounts += [0.0, amounts[0] * history.special_parts.get(step.day, 0.0)]
        ratio = math.prod(
            ratio
            for day, ratio in path.splits.items()
            if step.covers(day) or is_near(step.day, [day])
        )
        close_after = close - path.fall(step.day)  # per old share
        if any(_explains(step, ratio, cash, close, close_after) for cash in amounts):
            continue
        lacks_a_day = step.source in READINGS and may_skip_a_session(
            history.exchange, step.day_before, step.day
        )
        if any(amounts) or any(map(step.covers, path.splits)) or lacks_a_day:
            implied.others.append(step)
        elif split := _implied_split(history, step):
            implied.splits[step.day] = split
            implied.steps.append(step)
        elif 1 < step.ratio <= _LARGEST_DIVIDEND_STEP:
            implied.dividends[step.day] = _implied_dividend(history, step, close, close_after)
            implied.steps.append(step)
            if step.source is PriceField.PRICE_RETURN:
                implied.special_parts[step.day] = 1.0
        else:
            implied.others.append(step)
    return implied


def warn_of_implied(implied: ImpliedActions, are_recorded: bool, remarks: Remarks) -> None:
    """Name the actions that the steps show, and say whether they have been recorded."""

    def doubt(steps: list[AdjustmentStep], words: str) -> None:
        remarks.doubt(
            f"{_NAMES[steps[0].source]} steps against the close {words}",
            *(step.day for step in steps),
            value_error=1 / steps[0].ratio - 1 if len(steps) == 1 else None,
        )

    seen = [f"a split of {ratio:g} on {day}" for day, ratio in implied.splits.items()]
    for day, cash in implied.dividends.items():
        kind = "special dividend" if day in implied.special_parts else "dividend"
        seen.append(f"a {kind} of {cash:g} on {day}")
    is_kind_open = any(step.source in _OF_THE_PRICE for step in implied.steps)
    if seen and not are_recorded:
        is_gross_only = not (implied.splits or is_kind_open)
        wrong = "the gross and net variants are" if is_gross_only else "every variant may be"
        doubt(
            implied.steps,
            f"on {len(seen)} day(s) without a known action, as for {some_of(seen)}. Until they are "
            f"in corporate_actions, {wrong} wrong. Import the vendor's files of dividends and "
            "splits together with this one, or import again with --infer-actions to record them as "
            "they appear.",
        )
    elif is_kind_open:
        doubt(
            implied.steps,
            f"as for {some_of(seen)}, which --infer-actions has recorded. The file does not tell a "
            "dividend from a bonus issue, a rights issue or a spin-off: look each up, and correct "
            "its row in corporate_actions.",
        )
    elif seen:
        remarks.note(
            f"{len(seen)} action(s) are worked out from the steps between close and adjusted "
            f"close, as --infer-actions asks: {some_of(seen)}."
        )
    if implied.others:
        steps = some_of(f"{step.ratio:.6g} on {step.day}" for step in implied.others)
        doubt(
            implied.others,
            f"by {steps}, which no known dividend or split explains. An amount may be wrong, or a "
            "day's close, a spin-off, a rights issue or a special dividend missing: look it up, "
            "and correct the data.",
        )


def _has_unknown_size(action: RecordedAction) -> bool:
    if action.type in CASH_PAYMENTS:
        return action.currency is not None
    return action.type not in SPLITS


def _explains(
    step: AdjustmentStep, ratio: float, cash: float, close: float, close_after: float
) -> bool:
    dividend_steps = (1 + cash / close_after, close / (close - cash) if cash < close else 0.0)
    slack = _DIVIDEND_SLACK * min(cash / close, 1.0)
    # A split shows only if the closes are not adjusted for it too.
    return any(
        step.is_about(split_step * dividend_step, slack)
        for split_step in (1.0, ratio)
        for dividend_step in dividend_steps
    )


def _implied_dividend(
    history: PriceHistory, step: AdjustmentStep, close: float, close_after: float
) -> float:
    """Solve the vendor's formula, and round to the fewest decimals that fit the step."""
    if history.layout.reinvests_at_close:
        cash = close_after * (step.ratio - 1)
    else:
        cash = close * (1 - 1 / step.ratio)
    error = min(close * step.noise, cash / 1000)
    roundings = (round(cash, decimals) for decimals in range(8))
    return next((each for each in roundings if abs(each - cash) <= error), cash)


def _implied_split(history: PriceHistory, step: AdjustmentStep) -> float | None:
    is_large = abs(math.log(step.ratio)) > math.log(_LARGEST_DIVIDEND_STEP)
    if history.basis.is_adjusted:
        return None
    if is_large:
        return simple_ratio(step.ratio, step.noise, _TENTHS if step.source in READINGS else 50)
    is_one_for_ten = step.source in _OF_THE_PRICE and step.is_about(1 + 1 / _TENTHS)
    return 1 + 1 / _TENTHS if is_one_for_ten else None
