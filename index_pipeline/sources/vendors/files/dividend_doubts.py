"""Checks a vendor's dividends against the price, which falls by about a dividend on its ex-date.

Yahoo's known faults are an amount on a split's day that is not on the usual share count, one
dividend listed twice, and amounts in pounds beside closes in pence or the other way round.
"""

import bisect
import datetime as dt
import itertools
import math
import statistics
from collections.abc import Collection, Iterable

from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.formatting import some_of
from index_pipeline.common.reference.action_types import CASH_PAYMENTS, ActionType
from index_pipeline.common.reference.iso_codes import MINOR_UNITS
from index_pipeline.sources.vendors.data_folder.recorded_actions import RecordedAction, ex_dates
from index_pipeline.sources.vendors.doubts import wrong_units
from index_pipeline.sources.vendors.doubts.repeats import DAYS_APART, are_alike, pays_often
from index_pipeline.sources.vendors.doubts.wrong_units import TELLING_MOVES, UNIT, Payment
from index_pipeline.sources.vendors.files.price_history import PriceHistory
from index_pipeline.sources.vendors.unadjust import ByDay, new_per_old, without_noise

_MEDIAN_TO_DEVIATION = 1.4826  # for normally distributed moves
# Only so close a copy is left out. It may have been converted at another exchange rate.
_COPY_DIFFERS_BY = 0.15


class PricePath:
    """A security's closes as traded, for looking at the moves around its ex-dates."""

    def __init__(self, closes: ByDay, splits: ByDay) -> None:
        self.days, self.closes, self.splits = list(closes), list(closes.values()), splits

    def before(self, ex_date: dt.date) -> float | None:
        """Give the last close before an ex-date; None unless there are closes on both sides."""
        place = bisect.bisect_left(self.days, ex_date)
        return self.closes[place - 1] if 0 < place < len(self.days) else None

    def fall(self, ex_date: dt.date) -> float:
        """Give the fall per old share from the close before an ex-date to the next."""
        place = bisect.bisect_left(self.days, ex_date)
        shares = new_per_old(self.splits, self.days[place - 1], self.days[place])
        return self.closes[place - 1] - self.closes[place] * shares

    def payments(self, dividends: ByDay) -> dict[dt.date, Payment]:
        """Set the dividends that have closes on both sides against the price."""
        return {
            day: Payment(cash / close, self.fall(day) / close)
            for day, cash in dividends.items()
            if (close := self.before(day))
        }

    def usual_move(self, ex_dates: ByDay) -> float:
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


class DividendCheck:
    """Settles which of a history's dividends are recorded, and at which amounts."""

    def __init__(
        self, history: PriceHistory, listed: ByDay, path: PricePath, recorded: list[RecordedAction]
    ) -> None:
        self._history, self._path, self._recorded = history, path, recorded
        self._remarks = history.remarks
        self._amounts = dict(listed)  # per old share, on the vendor's usual reading
        self._foreign = history.dividend_currencies  # the price cannot judge these

    def to_record(self, repair: bool) -> ByDay:
        """Leave out those that the folder has in another form, and check the rest."""
        self._settle_split_days()
        offered = self._history.offered(ActionType.DIVIDEND, self._amounts)
        chosen = offered.to_record(self._recorded, self._remarks)
        self._warn_of_units(chosen, told=self._repair_units(chosen, repair))
        copies = self._copies()  # one that is left out may have a copy too
        return {day: self._amounts[day] for day in chosen if day not in copies}

    def _own(self, days: Iterable[dt.date]) -> ByDay:
        return {day: self._amounts[day] for day in days if day not in self._foreign}

    def _settle_split_days(self) -> None:
        """Decide whether the vendor gave a dividend on a split's day per old or new share."""
        own, in_file = self._own(self._amounts), self._history.dividends or {}
        was_split_adjusted = self._history.dividends_are_split_adjusted or any(
            cash != in_file[day] for day, cash in own.items()
        )
        for day in sorted(self._amounts.keys() & self._path.splits.keys()):
            usual, ratio = self._amounts[day], self._path.splits[day]
            if day in self._foreign:
                words = f"is taken as {usual:g} per old share"
            else:
                other = usual / ratio if was_split_adjusted else usual * ratio
                amount, reason = self._likelier_amount(day, (usual, other), own)
                self._amounts[day] = without_noise(amount)
                words = (
                    "the vendor does not tell if it is per old or new share. It is recorded as "
                    f"{amount:.6g} per old share, not {other if amount == usual else usual:.6g}, "
                    f"since {reason}"
                )
            self._remarks.doubt(
                f"the dividend of {day} falls on a split's day, and {words}. Check it against the "
                "company's announcement.",
                day,
            )

    def _likelier_amount(
        self, day: dt.date, readings: tuple[float, float], dividends: ByDay
    ) -> tuple[float, str]:
        path = self._path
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
        shares = new_per_old(path.splits, *sorted((day - ONE_DAY, neighbour - ONE_DAY)))
        per_old_share = dividends[neighbour] * (shares if neighbour > day else 1 / shares)
        nearest = min(readings, key=lambda amount: abs(math.log(amount / per_old_share)))
        return nearest, f"that is nearer to the dividend of {neighbour}, and the price cannot tell"

    def _repair_units(self, chosen: Iterable[dt.date], repair: bool) -> list[dt.date]:
        """List and warn of those that are plainly a hundred times off; with `repair`, mend them."""
        currency, exchange = self._history.currency, self._history.listing.exchange
        has_minor_unit = currency in MINOR_UNITS or (exchange and exchange.currency in MINOR_UNITS)
        dividends = self._own(chosen)
        payments = self._path.payments(dividends)
        usual_move = self._path.usual_move(dividends) if payments else 0.0
        too_small = wrong_units.plainly_too_small(payments, usual_move, bool(has_minor_unit))
        too_large = wrong_units.plainly_too_large(payments, usual_move)
        for days, factor, size in ((too_small, UNIT, "small"), (too_large, 1 / UNIT, "large")):
            if not days:
                continue
            outcome = (
                "They are recorded as listed, so the gross and net variants may be wrong. Look up "
                "their amounts and ex-dates, and correct corporate_actions. From a file, "
                f"`import --repair --replace` multiplies them by {factor:g}."
            )
            if repair:
                self._amounts |= {day: without_noise(dividends[day] * factor) for day in days}
                outcome = f"They are multiplied by {factor:g}, as --repair asks."
            mean_yield = statistics.fmean(payments[day].part for day in days)
            mean_fall = statistics.fmean(payments[day].fall for day in days)
            self._remarks.doubt(
                f"{len(days)} dividend(s) may be a hundred times too {size}, as when pounds and "
                f"pence are mixed: {some_of(sorted(days))}. They average {mean_yield:.3%} of the "
                f"price, which moved by {-mean_fall:+.2%} on those days. {outcome}",
                *days,
            )
        return too_small + too_large

    def _warn_of_units(self, chosen: Iterable[dt.date], told: Collection[dt.date]) -> None:
        """Warn of those whose unit is in doubt, but for those that have been `told`."""
        dividends, currency = self._own(chosen), self._history.currency
        payments = self._path.payments(dividends)
        suspects = [day for day in payments.keys() - told if wrong_units.is_suspect(*payments[day])]
        if not suspects:
            return
        rows = {d: RecordedAction(d, ActionType.DIVIDEND, None, dividends[d]) for d in dividends}
        actions = [RecordedAction(day, ActionType.SPLIT) for day in self._path.splits]
        actions += [*rows.values(), *(row for row in self._recorded if row.ex_date not in rows)]
        actions.sort(key=lambda row: row.ex_date, reverse=True)
        # A vendor mixes the two units whichever of them the closes are in.
        mixed_unit = currency if currency in (*MINOR_UNITS, *MINOR_UNITS.values()) else None
        usual_move = self._path.usual_move(dividends)
        doubts = {}
        for day in sorted(suspects):
            times = wrong_units.times_usual(rows[day], actions)
            if why := wrong_units.why_in_doubt(payments[day], times, mixed_unit, usual_move):
                doubts[day] = f"{dividends[day]:g} on {day} is {why}"
        if doubts:
            self._remarks.doubt(
                "a dividend may be in the wrong unit, such as pounds for pence. Check these in "
                f"corporate_actions: {some_of(doubts.values())}.",
                *doubts,
            )

    def _copies(self) -> list[dt.date]:
        """Warn of like dividends within a week, and list those that are plainly copies."""
        amounts, recorded_days = self._amounts, ex_dates(self._recorded, *CASH_PAYMENTS)
        is_frequent = pays_often([*amounts, *recorded_days])
        copies = []
        kept: dict[tuple[dt.date, dt.date], str] = {}
        for first, second in itertools.pairwise(sorted(amounts)):
            is_weekly = second - first == DAYS_APART
            if second - first > DAYS_APART or (is_weekly and is_frequent):
                continue
            if first in copies or not are_alike(amounts[first], amounts[second]):
                continue
            both = f"{first} ({amounts[first]:.6g}) and {second} ({amounts[second]:.6g})"
            found = None if is_weekly or is_frequent else self._copy(first, second, recorded_days)
            if found is None:
                kept[first, second] = both
                continue
            copy, reason = found
            copies.append(copy)
            self._remarks.doubt(
                f"the dividends of {both} may be one that is listed twice. {reason}, so that of "
                f"{copy} is left out. If both were paid, add it to corporate_actions."
            )
        if kept:
            self._remarks.doubt(
                f"the dividends of {some_of(kept.values())} may be one that is listed twice. Both "
                "are recorded. If only one was paid, remove the other from corporate_actions, or "
                "the gross and net variants are too high.",
                *itertools.chain(*kept),
            )
        return copies

    def _copy(
        self, first: dt.date, second: dt.date, recorded_days: Collection[dt.date]
    ) -> tuple[dt.date, str] | None:
        """Choose which of two like dividends to leave out, if any, with the reason."""
        path, own = self._path, self._own((first, second))
        if len(own) < 2 or abs(math.log(own[second] / own[first])) >= _COPY_DIFFERS_BY:
            return None
        lacking = [day for day in own if day not in recorded_days]
        if len(lacking) == 1:  # the user may have removed it
            return lacking[0], "The folder has one of them"
        if lacking and path.before(first) and path.before(second):
            fall = path.fall(first) + path.fall(second)
            if fall < own[first] + own[second] / 2:
                moved = f"The price moved by {-fall:+.6g} on the two days"
                return second, f"{moved}, which does not fit both"
        return None
