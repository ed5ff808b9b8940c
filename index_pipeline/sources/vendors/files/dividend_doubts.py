"""Checks a vendor's dividends against the price, which falls by about a dividend on its ex-date.

Yahoo's known faults are an amount on a split's day that is not on the usual share count, one
dividend listed twice, and amounts in pounds beside closes in pence or the other way round.
"""

import bisect
import datetime as dt
import itertools
import math
import statistics
from dataclasses import dataclass

from index_pipeline.sources.vendors.files.price_history import ByExDate
from index_pipeline.sources.vendors.files.remarks import Remarks, some_of
from index_pipeline.sources.vendors.unadjust import VendorQuote

# Two readings of a dividend can be told apart by the price if they differ by this many usual moves.
_TELLING_MOVES = 2.0
_MEDIAN_TO_DEVIATION = 1.4826  # for normally distributed moves
_REPEAT_WINDOW = dt.timedelta(days=7)
_REPEAT_LIKENESS = 0.15  # the copy may have been converted at another exchange rate
_RARELY = dt.timedelta(days=20)  # a security that pays more often may well pay twice in a week
_UNIT = 100  # pence in a pound
_TINY_YIELD = 0.001
_LARGE_YIELD = 0.035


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
        remarks.warn(
            f"the dividend of {day} falls on a split's day, and the file does not tell if it is "
            f"per old or new share. It is recorded as {amount:.6g} per old share, not "
            f"{rejected:.6g}, since {reason}. Check it against the company's announcement."
        )
    return settled


def _likelier_amount(
    day: dt.date, readings: tuple[float, float], dividends: ByExDate, path: PricePath
) -> tuple[float, str]:
    close = path.before(day)
    gap = abs(readings[0] - readings[1])
    if close and gap / close > _TELLING_MOVES * path.usual_move(dividends):
        fall = path.fall(day)
        nearest = min(readings, key=lambda amount: abs(amount - fall))
        return nearest, f"the price moved by {-fall:+.6g} per old share"
    others = [other for other in dividends if other not in path.splits]
    if not others:
        return readings[0], "that is the vendor's usual way, and the price cannot tell"
    neighbour = min(others, key=lambda other: abs(other - day))
    per_old_share = dividends[neighbour] * (path.splits[day] if neighbour > day else 1.0)
    nearest = min(readings, key=lambda amount: abs(math.log(amount / per_old_share)))
    return nearest, f"that is nearer to the dividend of {neighbour}, and the price cannot tell"


def without_repeats(dividends: ByExDate, path: PricePath, remarks: Remarks) -> ByExDate:
    """Leave out a dividend that repeats one of the same week, unless the price fell by both."""
    pairs = list(itertools.pairwise(sorted(dividends)))
    close_pairs = [(first, second) for first, second in pairs if second - first < _RARELY]
    if len(close_pairs) > 1 and len(close_pairs) > len(pairs) / 2:
        return dividends
    kept = dict(dividends)
    for first, second in close_pairs:
        is_alike = abs(math.log(dividends[second] / dividends[first])) < _REPEAT_LIKENESS
        if second - first > _REPEAT_WINDOW or not is_alike or first not in kept:
            continue
        both = (
            f"the dividends of {first} ({dividends[first]:.6g}) and {second} "
            f"({dividends[second]:.6g}) may be one that is listed twice"
        )
        if path.before(first) and path.before(second):
            fall = path.fall(first) + path.fall(second)
            if fall < dividends[first] + dividends[second] / 2:
                del kept[second]
                remarks.warn(
                    f"{both}. The price moved by {-fall:+.6g} on the two days, which does not fit "
                    "both, so the second is left out. If both were paid, add it to "
                    "corporate_actions."
                )
                continue
        remarks.warn(
            f"{both}. Both are recorded. If only one was paid, remove the other from "
            "corporate_actions, or the gross and net variants are too high."
        )
    return kept


def check_units(
    dividends: ByExDate, path: PricePath, has_minor_unit: bool, repair: bool, remarks: Remarks
) -> ByExDate:
    """Warn of dividends that seem a hundred times too small or large; with `repair`, mend them."""
    closes = {day: path.before(day) for day in dividends}
    yields = {day: dividends[day] / close for day, close in closes.items() if close}
    if not yields:
        return dividends
    falls = {day: path.fall(day) / close for day, close in closes.items() if close}
    usual_move = path.usual_move(dividends)
    too_small = _too_small(yields, falls, usual_move, has_minor_unit)
    too_large = [
        day
        for day, part in yields.items()
        if part > max(_LARGE_YIELD, 2 * _TELLING_MOVES * usual_move) and falls[day] < part / 4
    ]
    checked = dict(dividends)
    for days, factor, size in ((too_small, _UNIT, "small"), (too_large, 1 / _UNIT, "large")):
        if not days:
            continue
        mean_yield = statistics.fmean(yields[day] for day in days)
        mean_fall = statistics.fmean(falls[day] for day in days)
        doubt = (
            f"{len(days)} dividend(s) may be a hundred times too {size}, as when pounds and pence "
            f"are mixed: {some_of(sorted(days))}. They average {mean_yield:.3%} of the price, "
            f"which moved by {-mean_fall:+.2%} on those days."
        )
        if repair:
            checked |= {day: float(f"{dividends[day] * factor:.12g}") for day in days}
            remarks.warn(f"{doubt} They are multiplied by {factor:g}, as --repair asks.")
        else:
            remarks.warn(
                f"{doubt} They are recorded as listed, so the gross and net variants may be wrong. "
                f"Look up their amounts and ex-dates. To multiply them by {factor:g}, import again "
                "with --repair --replace."
            )
    return checked


def _too_small(
    yields: ByExDate, falls: ByExDate, usual_move: float, has_minor_unit: bool
) -> list[dt.date]:
    """List the dividends that the price, or the security's other dividends, show to be so."""
    plain = [
        day
        for day, part in yields.items()
        if _TINY_YIELD <= part < 1 / _UNIT
        and falls[day] > max(_UNIT * part / 2, 2 * _TELLING_MOVES * usual_move)
    ]
    # Tiny dividends are judged together, since one day's move says little.
    tiny = [day for day, part in yields.items() if part < _TINY_YIELD]
    if not tiny:
        return plain
    hundredfold = _UNIT * statistics.fmean(yields[day] for day in tiny)
    fall = statistics.fmean(falls[day] for day in tiny)
    error = usual_move / math.sqrt(len(tiny))
    price_agrees = fall > max(hundredfold / 2, _TELLING_MOVES * error)
    # Where shares are quoted in pence the fault is common, and the price must speak against it.
    price_disagrees = hundredfold - fall > max(hundredfold / 2, _TELLING_MOVES * error)
    others = [part for day, part in yields.items() if day not in tiny]
    others_agree = bool(others) and 1 / 3 < hundredfold / statistics.median(others) < 3
    if price_agrees or ((has_minor_unit or others_agree) and not price_disagrees):
        return plain + tiny
    return plain
