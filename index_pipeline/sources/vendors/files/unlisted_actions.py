"""Accounts for each step between a file's close and its adjusted close, or warns of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from index_pipeline.common.reference.action_types import CASH_PAYMENTS, SPLITS
from index_pipeline.sources.vendors.data_folder.recorded_actions import RecordedAction, is_near
from index_pipeline.sources.vendors.files.adjustment_steps import AdjustmentStep
from index_pipeline.sources.vendors.files.dividend_doubts import PricePath
from index_pipeline.sources.vendors.files.price_history import PriceHistory
from index_pipeline.sources.vendors.remarks import Remarks, some_of
from index_pipeline.sources.vendors.splits import simple_ratio
from index_pipeline.sources.vendors.unadjust import ByDay

# Vendors' formulas and exchange rates differ, so a dividend's step may be off by this part of it.
_DIVIDEND_SLACK = 0.1
# A larger step is seldom an ordinary dividend, and a smaller one seldom a split.
_LARGEST_DIVIDEND_STEP = 1.15


@dataclass
class ImpliedActions:
    """What the steps that no known action explains seem to be."""

    splits: ByDay = field(default_factory=dict)
    dividends: ByDay = field(default_factory=dict)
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
        ratio = math.prod(
            ratio
            for day, ratio in path.splits.items()
            if step.covers(day) or is_near(step.day, [day])
        )
        close_after = close - path.fall(step.day)  # per old share
        if any(_explains(step, ratio, cash, close, close_after) for cash in amounts):
            continue
        if any(amounts) or any(map(step.covers, path.splits)):
            implied.others.append(step)
        elif 1 < step.ratio <= _LARGEST_DIVIDEND_STEP:
            implied.dividends[step.day] = _implied_dividend(history, step, close, close_after)
        elif split := _implied_split(history, step):
            implied.splits[step.day] = split
        else:
            implied.others.append(step)
    return implied


def warn_of_implied(implied: ImpliedActions, are_recorded: bool, remarks: Remarks) -> None:
    """Name the actions that the steps show, and say whether they have been recorded."""
    seen = [f"a split of {ratio:g} on {day}" for day, ratio in implied.splits.items()]
    seen += [f"a dividend of {cash:g} on {day}" for day, cash in implied.dividends.items()]
    if seen and are_recorded:
        remarks.note(
            f"{len(seen)} action(s) are worked out from the steps between close and adjusted "
            f"close, as --infer-actions asks: {some_of(seen)}."
        )
    elif seen:
        wrong = "every variant is" if implied.splits else "the gross and net variants are"
        remarks.warn(
            f"the adjusted close steps against the close on {len(seen)} day(s) without a known "
            f"action, as for {some_of(seen)}. Until they are in corporate_actions, {wrong} wrong. "
            "Import the vendor's files of dividends and splits together with this one, or import "
            "again with --infer-actions to record them as they appear."
        )
    if implied.others:
        steps = some_of(f"{step.ratio:.6g} on {step.day}" for step in implied.others)
        remarks.warn(
            f"the adjusted close steps against the close by {steps}, which no known dividend or "
            "split explains. An amount may be wrong, or a spin-off, rights issue or special "
            "dividend missing: look it up, and correct corporate_actions."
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
    may_be_split = is_large and not history.basis.is_adjusted
    return simple_ratio(step.ratio, step.noise) if may_be_split else None
