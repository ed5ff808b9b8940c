"""Checks a vendor's dividends against the price, which falls by about a dividend on its ex-date.

Yahoo's known faults are an amount on a split's day that is not on the usual share count, one
dividend listed twice, and amounts in pounds beside closes in pence or the other way round.
"""

import bisect
import datetime as dt
import itertools
import math
import statistics
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.reference.iso_codes import MINOR_UNITS
from index_pipeline.sources.vendors.data_folder.recorded_actions import RecordedAction
from index_pipeline.sources.vendors.doubts import wrong_units
from index_pipeline.sources.vendors.doubts.repeats import DAYS_APART, are_alike, pays_often
from index_pipeline.sources.vendors.doubts.wrong_units import TELLING_MOVES, UNIT, Payment
from index_pipeline.sources.vendors.files.price_history import ByExDate
from index_pipeline.sources.vendors.files.remarks import Remarks, some_of
from index_pipeline.sources.vendors.unadjust import VendorQuote

_MEDIAN_TO_DEVIATION = 1.4826  # for normally distributed moves
# Only so close a copy is left out. It may have been converted at another exchange rate.
_COPY_DIFFERS_BY = 0.15


@dataclass(frozen=True)
class PricePath:
    """A security's closes as traded, for looking at the moves around its ex-dates."""

    days: list[dt.date]
    closes: list[float]
    splits: ByExDate

    def before(self, ex_date: dt.date) -> float | None:
        """Give the last close before an ex-date; None unless there are closes on both sides."""
        place = bisect.bisect_left(self.days, ex_date)
        return self.closes[place - 1] if 0 < place < len(self.days) else None

    def fall(self, ex_date: dt.date) -> float:
        """Give the fall per old share from the close before an ex-date to the next."""
        place = bisect.bisect_left(self.days, ex_date)
        first, last = self.days[place - 1], self.days[place]
        shares = math.prod(ratio for day, ratio in self.splits.items() if first < day <= last)
        return self.closes[place - 1] - self.closes[place] * shares

    def payments(self, dividends: ByExDate) -> dict[dt.date, Payment]:
        """Set the dividends that have closes on both sides against the price."""
        return {
            day: Payment(cash / close, self.fall(day) / close)
            for day, cash in dividends.items()
            if (close := self.before(day))
        }

    def usual_move(self, ex_dates: ByExDate) -> float:
        """Estimate the standard deviation of a day's return, on days without an action."""
        moves = [
            abs(math.log(self.closes[place] / self.closes[place - 1]))
            for place, day in enumerate(self.days)
            if place and day not in ex_dates and day not in self.splits
        ]
        if not moves:
            return 0.0
        # A share that seldom trades has a median of zero, and the mean then says more.
        return max(_MEDIAN_TO_DEVIATION * statistics.median(moves), statistics.fmean(moves))


def price_path(quotes: list[VendorQuote], splits: ByExDate) -> PricePath:
    """Collect the closes of quotes that are as traded."""
    closes = {quote.date: quote.close for quote in quotes if quote.close}
    return PricePath(list(closes), list(closes.values()), splits)


def settle_split_days(
    dividends: ByExDate, path: PricePath, was_split_adjusted: bool, remarks: Remarks
) -> ByExDate:
    """Decide for each dividend on a split's day whether the vendor gave it per old or new share.

    `dividends` are per old share, on the vendor's usual reading.
    """
    settled = dict(dividends)
    for day in sorted(dividends.keys() & path.splits.keys()):
        ratio = path.splits[day]
        usual = dividends[day]
        other = usual / ratio if was_split_adjusted else usual * ratio
        amount, reason = _likelier_amount(day, (usual, other), dividends, path)
        settled[day] = float(f"{amount:.12g}")
        rejected = other if amount == usual else usual
        remarks.doubt(
            f"the dividend of {day} falls on a split's day, and the vendor does not tell if it is "
            f"per old or new share. It is recorded as {amount:.6g} per old share, not "
            f"{rejected:.6g}, since {reason}. Check it against the company's announcement.",
            day,
        )
    return settled


def _likelier_amount(
    day: dt.date, readings: tuple[float, float], dividends: ByExDate, path: PricePath
) -> tuple[float, str]:
    close = path.before(day)
    gap = abs(readings[0] - readings[1])
    if close and gap / close > TELLING_MOVES * path.usual_move(dividends):
        fall = path.fall(day)
        nearest = min(readings, key=lambda amount: abs(amount - fall))
        if abs(nearest - fall) <= gap:  # else the day's own move drowns the difference
            return nearest, f"the price moved by {-fall:+.6g} per old share"
    others = [other for other in dividends if other not in path.splits]
    if not others:
        return readings[0], "that is the vendor's usual way, and the price cannot tell"
    neighbour = min(others, key=lambda other: abs(other - day))
    first, last = sorted((day, neighbour))
    shares = math.prod(ratio for ex_date, ratio in path.splits.items() if first <= ex_date < last)
    per_old_share = dividends[neighbour] * (shares if neighbour > day else 1 / shares)
    nearest = min(readings, key=lambda amount: abs(math.log(amount / per_old_share)))
    return nearest, f"that is nearer to the dividend of {neighbour}, and the price cannot tell"


def repair_units(
    dividends: ByExDate, path: PricePath, has_minor_unit: bool, repair: bool, remarks: Remarks
) -> tuple[ByExDate, list[dt.date]]:
    """Warn of dividends that are plainly a hundred times off; with `repair`, mend them.

    Also gives their days.
    """
    payments = path.payments(dividends)
    usual_move = path.usual_move(dividends) if payments else 0.0
    too_small = wrong_units.plainly_too_small(payments, usual_move, has_minor_unit)
    too_large = wrong_units.plainly_too_large(payments, usual_move)
    checked = dict(dividends)
    for days, factor, size in ((too_small, UNIT, "small"), (too_large, 1 / UNIT, "large")):
        if not days:
            continue
        mean_yield = statistics.fmean(payments[day].part for day in days)
        mean_fall = statistics.fmean(payments[day].fall for day in days)
        doubt = (
            f"{len(days)} dividend(s) may be a hundred times too {size}, as when pounds and pence "
            f"are mixed: {some_of(sorted(days))}. They average {mean_yield:.3%} of the price, "
            f"which moved by {-mean_fall:+.2%} on those days."
        )
        if repair:
            checked |= {day: float(f"{dividends[day] * factor:.12g}") for day in days}
            remarks.doubt(f"{doubt} They are multiplied by {factor:g}, as --repair asks.", *days)
        else:
            remarks.doubt(
                f"{doubt} They are recorded as listed, so the gross and net variants may be wrong. "
                "Look up their amounts and ex-dates, and correct corporate_actions. From a file, "
                f"`import --repair --replace` multiplies them by {factor:g}.",
                *days,
            )
    return checked, too_small + too_large


def warn_of_units(
    dividends: ByExDate,
    told: Collection[dt.date],
    path: PricePath,
    recorded: Sequence[RecordedAction],
    currency: str | None,
    remarks: Remarks,
) -> None:
    """Warn of the dividends whose unit is in doubt, but for those that have been `told`."""
    suspects = {
        day: payment
        for day, payment in path.payments(dividends).items()
        if day not in told and wrong_units.is_suspect(*payment)
    }
    if not suspects:
        return
    rows = {
        day: RecordedAction(day, ActionType.DIVIDEND, None, dividends[day]) for day in dividends
    }
    history = [RecordedAction(day, ActionType.SPLIT) for day in path.splits]
    history += [*rows.values(), *(row for row in recorded if row.ex_date not in rows)]
    history.sort(key=lambda row: row.ex_date, reverse=True)
    # A vendor mixes the two units whichever of them the closes are in.
    mixed_unit = currency if currency in (*MINOR_UNITS, *MINOR_UNITS.values()) else None
    usual_move = path.usual_move(dividends)
    doubts = {}
    for day, payment in sorted(suspects.items()):
        times = wrong_units.times_usual(rows[day], history)
        if why := wrong_units.why_in_doubt(payment, times, mixed_unit, usual_move):
            doubts[day] = f"{dividends[day]:g} on {day} is {why}"
    if doubts:
        remarks.doubt(
            "a dividend may be in the wrong unit, such as pounds for pence. Check these in "
            f"corporate_actions: {some_of(doubts.values())}.",
            *doubts,
        )


def without_repeats(
    dividends: ByExDate,
    foreign: Collection[dt.date],
    path: PricePath,
    recorded_days: Collection[dt.date],
    remarks: Remarks,
) -> ByExDate:
    """Warn of like dividends within a week, and leave out those that are plainly copies.

    The price cannot judge those of the `foreign` days, which are in another currency.
    """
    is_frequent = pays_often([*dividends, *recorded_days])
    copies = []
    kept: list[tuple[dt.date, dt.date]] = []
    for first, second in itertools.pairwise(sorted(dividends)):
        is_weekly = second - first == DAYS_APART
        if second - first > DAYS_APART or (is_weekly and is_frequent):
            continue
        if first in copies or not are_alike(dividends[first], dividends[second]):
            continue
        is_copy = abs(math.log(dividends[second] / dividends[first])) < _COPY_DIFFERS_BY
        found = None
        if is_copy and not (is_weekly or is_frequent or first in foreign or second in foreign):
            found = _copy_among(first, second, dividends, path, recorded_days)
        if found is None:
            kept.append((first, second))
            continue
        copy, reason = found
        copies.append(copy)
        remarks.doubt(
            f"the dividends of {_both(first, second, dividends)} may be one that is listed twice. "
            f"{reason}, so that of {copy} is left out. If both were paid, add it to "
            "corporate_actions."
        )
    if kept:
        remarks.doubt(
            f"the dividends of {some_of(_both(*pair, dividends) for pair in kept)} may be one that "
            "is listed twice. Both are recorded. If only one was paid, remove the other from "
            "corporate_actions, or the gross and net variants are too high.",
            *itertools.chain(*kept),
        )
    return {day: cash for day, cash in dividends.items() if day not in copies}


def _copy_among(
    first: dt.date,
    second: dt.date,
    dividends: ByExDate,
    path: PricePath,
    recorded_days: Collection[dt.date],
) -> tuple[dt.date, str] | None:
    """Choose which of two like dividends to leave out, if any, with the reason."""
    lacking = [day for day in (first, second) if day not in recorded_days]
    if len(lacking) == 1:  # the user may have removed it
        return lacking[0], "The folder has one of them"
    if lacking and path.before(first) and path.before(second):
        fall = path.fall(first) + path.fall(second)
        if fall < dividends[first] + dividends[second] / 2:
            return (
                second,
                f"The price moved by {-fall:+.6g} on the two days, which does not fit both",
            )
    return None


def _both(first: dt.date, second: dt.date, dividends: ByExDate) -> str:
    return f"{first} ({dividends[first]:.6g}) and {second} ({dividends[second]:.6g})"
