"""Decides which splits a history's closes are adjusted for, and asks where that is not known."""

import bisect
import datetime as dt
from collections.abc import Collection, Mapping

import numpy as np

from index_pipeline.common.errors import PipelineError
from index_pipeline.sources.vendors.files.grid import CloseBasis
from index_pipeline.sources.vendors.files.price_history import ByExDate, PriceHistory
from index_pipeline.sources.vendors.files.remarks import Remarks
from index_pipeline.sources.vendors.files.unlisted_actions import step_shows_split
from index_pipeline.sources.vendors.splits import closes_show_split, is_visible_split

_ASK = "Say what they are with --closes as-traded, --closes split-adjusted or --closes adjusted."
_DIGITS_OF_A_QUOTE = 6


def splits_adjusted_for(
    history: PriceHistory, splits: ByExDate, stated: Mapping[dt.date, float], remarks: Remarks
) -> ByExDate:
    """Pick the splits that must be taken out of the closes.

    Raises PipelineError where that depends on a basis that neither layout nor user has given.
    """
    shown = {day for day, ratio in splits.items() if _closes_show(history, day, ratio)}
    not_shown = {day: ratio for day, ratio in splits.items() if day not in shown}
    if history.basis in (CloseBasis.SPLIT_ADJUSTED, CloseBasis.FULLY_ADJUSTED):
        for day in sorted(shown):
            words = f"the closes already show the split of {day}, and are kept."
            if day in (history.splits or ()):
                remarks.doubt(f"{words} The vendor should have adjusted them: check them.", day)
            else:
                remarks.note(words)
        # A vendor adjusts for the splits that it lists. For any other, the closes must tell.
        return {
            day: ratio
            for day, ratio in not_shown.items()
            if history.splits is None
            or day in {**history.splits, **stated}
            or is_visible_split(ratio)
        }

    within = {day: ratio for day, ratio in not_shown.items() if _is_within(history, day)}
    hidden = [day for day, ratio in within.items() if is_visible_split(ratio)]
    if history.basis is CloseBasis.AS_TRADED:
        return _despite_layout(history, not_shown, hidden, remarks)
    # By stating a split that the closes plainly lack, the user says that they are adjusted for it.
    if any(day in hidden or (day in not_shown and day not in within) for day in stated):
        return not_shown
    if hidden or (within and not shown):
        raise PipelineError(
            f"is in no layout that is known by its whole header, and the closes of "
            f"{history.symbol} may be adjusted for the split of {min(hidden or within)}. {_ASK}"
        )
    return {}


def refuse_unknown_with_dividends(history: PriceHistory, ex_dates: Collection[dt.date]) -> None:
    """Ask for the basis of closes that have more digits than a quote has, before a dividend."""
    last = max((day for day in ex_dates if _is_within(history, day)), default=dt.date.min)
    closes = [quote.close for quote in history.quotes if quote.close and quote.date < last]
    calculated = [close for close in closes if not _could_be_quoted(close)]
    if history.basis is CloseBasis.UNKNOWN and len(calculated) > len(closes) / 2:
        raise PipelineError(
            f"is in no layout that is known by its whole header, and closes of {history.symbol} "
            f"such as {calculated[0]} look adjusted, so that its dividends would count twice. "
            f"{_ASK}"
        )


def _despite_layout(
    history: PriceHistory, not_shown: ByExDate, hidden: list[dt.date], remarks: Remarks
) -> ByExDate:
    """Deal with closes that should be as traded, and yet do not move on a split's day."""
    if not hidden:
        return {}
    doubt = f"the closes should be as traded, but do not show the split of {min(hidden)}"
    if history.layout.may_be_split_adjusted and not history.basis_is_stated:
        remarks.warn(
            f"{doubt}, so they and the dividends are taken to be adjusted for splits. If the split "
            "is what is wrong, correct the file."
        )
        return not_shown
    remarks.warn(
        f"{doubt}. They are left as they are. Check the split's day and ratio; if the closes are "
        "adjusted, import again with --closes split-adjusted --replace."
    )
    return {}


def _is_within(history: PriceHistory, ex_date: dt.date) -> bool:
    quotes = history.quotes
    return bool(quotes) and quotes[0].date < ex_date <= quotes[-1].date


def _closes_show(history: PriceHistory, ex_date: dt.date, ratio: float) -> bool:
    if not _is_within(history, ex_date):
        return False
    after = bisect.bisect_left(history.quotes, ex_date, key=lambda quote: quote.date)
    close_before, close_after = (
        quote.close or 1.0 for quote in history.quotes[after - 1 : after + 1]
    )
    if is_visible_split(ratio):
        return closes_show_split(close_before, close_after, ratio)
    return step_shows_split(history, ex_date, ratio)


def _could_be_quoted(close: float) -> bool:
    roundings = (round(close, 2), float(f"{close:.{_DIGITS_OF_A_QUOTE}g}"))
    return any(np.float32(rounded) == np.float32(close) for rounded in roundings)
