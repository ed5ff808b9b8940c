"""Returns, volatility and beta, from the prices up to a review's selection day."""

import datetime as dt
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from index_pipeline.common.arrow import as_days
from index_pipeline.common.dates import ONE_DAY, weekday_on_or_before
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.engine.market.calendars import Calendar
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.review.growth import Growth, growth_between
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.windows import (
    Beta,
    ColumnWindow,
    Frequency,
    Return,
    ReturnSeries,
    Volatility,
    Window,
    months_before,
)

_RETURNS_A_YEAR = {Frequency.SESSION: 252, Frequency.WEEK: 52}
_FRIDAY = 4
_LONGEST_GAP = np.timedelta64(10, "D")  # no exchange's holidays are longer


class WindowDays(NamedTuple):
    """A window's days. Returns run from the close as of `start` to that as of `end`."""

    start: dt.date
    end: dt.date
    latest_first_close: dt.date  # a security whose history begins after this is blank


@dataclass(frozen=True)
class PastPrices:
    """Measures securities on what was known at the close of one day."""

    day: dt.date
    rules: Rules
    market: MarketData

    def column(
        self, window: ColumnWindow, keys: np.ndarray
    ) -> tuple[np.ndarray, dict[int, list[Finding]]]:
        """Work out a window's measure, NaN for blank. Gives each security's faults too."""
        values = np.full(len(keys), np.nan)
        faults: dict[int, list[Finding]] = {}
        for calendar, positions in self._by_exchange(keys):
            span = self._span(window, calendar)
            growth = self._growth(span, keys[positions], window)
            if isinstance(window, Beta):
                measured = self._beta(growth, _series_days(span, window, calendar), window)
            elif isinstance(window, Volatility):
                measured = _volatility(growth, _series_days(span, window, calendar), window)
            else:
                measured = growth.values[-1] - 1
            [early_values] = growth.as_of(as_days([span.latest_first_close]))
            values[positions] = np.where(np.isnan(early_values), np.nan, measured)
            faults |= growth.faults
        if isinstance(window, Return) and window.less_rate and not np.isnan(values).all():
            values -= self._rate(window.less_rate, self._span(window, self._calendar).start)
        return values, faults

    def returns(self, window: ReturnSeries, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the index's calculation days or the Fridays of a window, and days × returns.

        A return is NaN up to a security's first close. Raises DataError if one cannot be known.
        """
        span = self._span(window, self._calendar)
        first_price, _ = self.market.span("prices") or (self.day, self.day)
        if first_price > span.start:
            raise self.too_short("a Python step's returns", window)
        growth = self._growth(span, keys, window)
        if growth.faults:
            raise DataError(finding for findings in growth.faults.values() for finding in findings)
        days = _series_days(span, window, self._calendar)
        return days[1:], _returns(growth, days)

    def too_short(self, what: str, window: Window) -> DataError:
        """Report that no security has the history for a window."""
        needed_from = self._span(window, self._calendar).latest_first_close
        finding = CalculationCode.EMPTY_SELECTION.finding(
            f"no security has prices from {needed_from}, as are needed for {what}",
            "Supply earlier prices, or choose a later --start.",
            date=self.day,
        )
        return DataError([finding])

    @property
    def _calendar(self) -> Calendar:
        return self.market.calendars[self.rules.calendar]

    def _growth(self, span: WindowDays, keys: np.ndarray, window: Window) -> Growth:
        return growth_between(span.start, span.end, keys, window, self.rules, self.market)

    def _by_exchange(self, keys: np.ndarray) -> list[tuple[Calendar, np.ndarray]]:
        """Split securities by their exchange. One that has none keeps the index's calendar."""
        day = np.datetime64(self.day)
        exchanges, numbers = self.market.securities.labels_on("exchange", keys, day)
        return [
            (
                self.market.calendars[exchanges[number] or self.rules.calendar],
                np.flatnonzero(numbers == number),
            )
            for number in np.unique(numbers)
        ]

    def _span(self, window: Window, calendar: Calendar) -> WindowDays:
        if window.sessions:
            last_session = calendar.on_or_before(self.day)
            start = calendar.before(last_session, window.length)
            return WindowDays(start, self.day, calendar.before(last_session, window.least_length))
        skipped = window.months_skipped
        return WindowDays(
            start=self._months_before(skipped + window.length),
            end=self._months_before(skipped),
            latest_first_close=self._months_before(skipped + window.least_length),
        )

    def _months_before(self, months: int) -> dt.date:
        return months_before(self.day, months, self._calendar.after(self.day))

    def _beta(self, growth: Growth, days: np.ndarray, window: Beta) -> np.ndarray:
        # A row for each security, so that its sums do not depend on which others are measured.
        returns = np.ascontiguousarray(_returns(growth, days).T)
        is_known = ~np.isnan(returns)
        is_read = np.append(is_known.any(axis=0), is_known.any())
        levels = self._levels(window.against, days, is_read)
        moves = np.where(is_known, levels[1:] / levels[:-1] - 1, 0.0)
        with np.errstate(all="ignore"):  # fewer than two returns give a blank
            means = moves.sum(axis=1) / is_known.sum(axis=1)
            moves = np.where(is_known, moves - means[:, None], 0.0)
            return (np.nan_to_num(returns) * moves).sum(axis=1) / (moves**2).sum(axis=1)

    def _levels(self, name: str, days: np.ndarray, is_read: np.ndarray) -> np.ndarray:
        """Give a series' latest levels. One that has ended would pass for a calm market."""
        series = {dt.date.min: math.nan} | self.market.series(name)
        dated = as_days(list(series))
        latest = dated.searchsorted(days, side="right") - 1
        levels = np.array(list(series.values()), float)[latest]
        is_lacking = is_read & ~((levels > 0) & (days - dated[latest] <= _LONGEST_GAP))
        if is_lacking.any():
            day = days[is_lacking.argmax()]
            fault = f"has no level above 0 on {day} or in the {_LONGEST_GAP} before"
        elif len(set(levels[is_read].tolist())) == 1:
            fault = f"does not move from {days[is_read][0]} to {days[-1]}"
        else:
            return levels
        finding = CalculationCode.CANNOT_MEASURE.finding(
            f"a beta needs the series '{name}', which {fault}",
            "Add its levels to the series table, or choose a later --start.",
            date=self.day,
            column=name,
        )
        raise DataError([finding])

    def _rate(self, name: str, since: dt.date) -> float:
        rates = [rate for day, rate in self.market.series(name).items() if since <= day <= self.day]
        if not rates:
            raise PipelineError(
                f"The series table has no rate '{name}' from {since} to {self.day}, which "
                "less_rate needs. Add one, as a fraction a year."
            )
        if abs(rates[-1]) >= 1:
            raise PipelineError(
                f"The rate '{name}', which less_rate needs, is {rates[-1]:g} on {self.day}: that "
                f"is {rates[-1]:.0%} a year. Give it as a fraction, so 0.05 for 5%."
            )
        return rates[-1]


def _series_days(span: WindowDays, window: ReturnSeries, calendar: Calendar) -> np.ndarray:
    """List the days between whose closes a series has its returns."""
    if window.every is Frequency.WEEK:
        first_friday = weekday_on_or_before(span.start + 6 * ONE_DAY, _FRIDAY)
        return np.arange(np.datetime64(first_friday), np.datetime64(span.end + ONE_DAY), 7)
    return np.append(np.datetime64(span.start), calendar.between(span.start + ONE_DAY, span.end))


def _returns(growth: Growth, days: np.ndarray) -> np.ndarray:
    values = growth.as_of(days)
    return values[1:] / values[:-1] - 1


def _volatility(growth: Growth, days: np.ndarray, window: Volatility) -> np.ndarray:
    returns = _returns(growth, days)
    has_two = np.count_nonzero(~np.isnan(returns), axis=0) >= 2
    deviations = np.full(returns.shape[1], np.nan)
    # A row for each security, so that its sum does not depend on which others are measured.
    by_security = np.ascontiguousarray(returns[:, has_two].T)
    deviations[has_two] = np.nanstd(by_security, axis=1, ddof=1)
    return deviations * math.sqrt(_RETURNS_A_YEAR[window.every])
