"""Decides which splits a history's closes are adjusted for, and asks where that is not known."""

import bisect
import datetime as dt
import math
from collections.abc import Collection

import numpy as np

from index_pipeline.sources.vendors.files.grid import CloseBasis, Options
from index_pipeline.sources.vendors.files.price_history import PriceHistory
from index_pipeline.sources.vendors.refusal import Refusal, either
from index_pipeline.sources.vendors.remarks import Remarks
from index_pipeline.sources.vendors.splits import is_visible_split
from index_pipeline.sources.vendors.unadjust import ByDay

_ASK = "Say what they are with --closes as-traded, --closes split-adjusted or --closes adjusted."
_BASES = either("--closes", ("as-traded", "split-adjusted", "adjusted"))
_DIGITS_OF_A_QUOTE = 6


def splits_adjusted_for(history: PriceHistory, splits: ByDay, options: Options) -> ByDay:
    """Pick the splits that must be taken out of the closes.

    Raises Refusal where that depends on a basis that neither layout nor user has given.
    """
    remarks = history.remarks
    shown = {day for day, ratio in splits.items() if _closes_show(history, day, ratio)}
    not_shown = {day: ratio for day, ratio in splits.items() if day not in shown}
    if history.basis.is_adjusted:
        for day in sorted(shown):
            words = f"the closes already show the split of {day}, and are kept."
            if day in (history.splits or ()):
                remarks.doubt(f"{words} The vendor should have adjusted them: check them.", day)
            else:
                remarks.note(words)
        # A vendor adjusts for the splits that it lists. For any other, the closes must tell.
        listed = splits if history.splits is None else {*history.splits, *options.splits}
        return {day: r for day, r in not_shown.items() if day in listed or is_visible_split(r)}

    within = {day: ratio for day, ratio in not_shown.items() if history.spans(day)}
    hidden = [day for day, ratio in within.items() if is_visible_split(ratio)]
    if history.basis is CloseBasis.AS_TRADED:
        are_adjusted = history.layout.may_be_split_adjusted and not options.closes
        if hidden:
            _warn_of_hidden_split(min(hidden), are_adjusted, remarks)
        return not_shown if hidden and are_adjusted else {}
    # By stating a split that the closes plainly lack, the user says that they are adjusted for it.
    if any(day in hidden or (day in not_shown and day not in within) for day in options.splits):
        return not_shown
    if hidden or (within and not shown):
        raise Refusal(
            f"is in no layout that is known by its whole header, and the closes of "
            f"{history.symbol} may be adjusted for the split of {min(hidden or within)}. {_ASK}",
            _BASES,
        )
    return {}


def refuse_unknown_with_dividends(history: PriceHistory, ex_dates: Collection[dt.date]) -> None:
    """Ask for the basis of closes that have more digits than a quote has, before a dividend."""
    last = max((day for day in ex_dates if history.spans(day)), default=dt.date.min)
    closes = [close for day, close in history.closes.items() if day < last]
    calculated = [close for close in closes if not _could_be_quoted(close)]
    if history.basis is CloseBasis.UNKNOWN and len(calculated) > len(closes) / 2:
        raise Refusal(
            f"is in no layout that is known by its whole header, and closes of {history.symbol} "
            f"such as {calculated[0]} look adjusted, so that its dividends would count twice. "
            f"{_ASK}",
            _BASES,
        )


def _warn_of_hidden_split(day: dt.date, are_taken_as_adjusted: bool, remarks: Remarks) -> None:
    doubt = f"the closes should be as traded, but do not show the split of {day}"
    if are_taken_as_adjusted:
        remarks.warn(
            f"{doubt}, so they and the dividends are taken to be adjusted for splits. If the split "
            "is what is wrong, correct the file."
        )
    else:
        remarks.warn(
            f"{doubt}. They are left as they are. Check the split's day and ratio; if the closes "
            "are adjusted, import again with --closes split-adjusted --replace."
        )


def _closes_show(history: PriceHistory, ex_date: dt.date, ratio: float) -> bool:
    """Tell whether the price moved by about the ratio, so that the closes are not adjusted."""
    if not history.spans(ex_date):
        return False
    if is_visible_split(ratio):
        days = list(history.closes)
        after = bisect.bisect_left(days, ex_date)
        fall = math.log(history.closes[days[after - 1]] / history.closes[days[after]])
        return abs(fall - math.log(ratio)) < abs(fall)
    # A smaller one shows as a step of the adjusted close against the close.
    slack = abs(math.log(ratio)) / 4  # for a dividend on the same day
    return any(step.covers(ex_date) and step.is_about(ratio, slack) for step in history.steps)


def _could_be_quoted(close: float) -> bool:
    roundings = (round(close, 2), float(f"{close:.{_DIGITS_OF_A_QUOTE}g}"))
    return any(np.float32(rounded) == np.float32(close) for rounded in roundings)
