"""Finds the days on which a vendor's adjusted series steps against its closes.

Between two actions, a close and its adjusted close move together. A step in their ratio therefore
shows that the vendor knows of an action, whether the file lists it or not. So does a return, or a
previous close, that does not lead back to the close before.
"""

import datetime as dt
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from index_pipeline.common.arrow import Row
from index_pipeline.sources.vendors.files.price_fields import PriceField
from index_pipeline.sources.vendors.splits import simple_ratio

# Yahoo's adjusted closes wobble by a few parts in a million, beyond their written digits.
_LEAST_NOISE = 2e-5
_FEWEST_DECIMALS = 2  # round numbers are no sign of coarser rounding than to the cent
_MOST_DECIMALS = 8
_SMALLEST_SPLIT = 0.002  # a smaller step is more likely a slip, and is left to a warning
_FINEST_FRACTION = 0.5e-4  # a factor such as 4, or a return of 0, is exact with few decimals
_LEAST_ROUNDED_WHOLE = 500  # closes in yen or won are rounded to whole units when they are adjusted

# How a close and a cell give the close before, and the most by which the cell can be rounded.
_Reading = tuple[Callable[[float, float], float], float]
_FRACTION: _Reading = (lambda close, cell: close / (1 + cell) if cell > -1 else 0, _FINEST_FRACTION)
_PERCENT: _Reading = (lambda close, cell: _FRACTION[0](close, cell / 100), 1)
_LOGARITHM: _Reading = (lambda close, cell: close * math.exp(min(-cell, 99)), _FINEST_FRACTION)
READINGS: dict[PriceField, list[_Reading]] = {
    PriceField.PREVIOUS_CLOSE: [(lambda _, cell: cell, 1)],
    PriceField.PRICE_RETURN: [_FRACTION, _PERCENT, _LOGARITHM],
    PriceField.CHANGE: [(lambda close, cell: close - cell, 1), _FRACTION, _PERCENT],
    PriceField.TOTAL_RETURN: [_FRACTION, _PERCENT],
}


@dataclass(frozen=True)
class AdjustmentStep:
    """A day on which the adjusted series rose by more than the closes, or by less."""

    day_before: dt.date
    day: dt.date
    ratio: float  # 2 for a 2-for-1 split, and about 1.01 for a dividend of 1%
    noise: float  # the relative error that the file's rounding can cause
    source: PriceField = PriceField.ADJUSTED_CLOSE  # or one of READINGS

    def covers(self, ex_date: dt.date) -> bool:
        """Tell whether an action with this ex-date would show in this step."""
        return self.day_before < ex_date <= self.day

    def is_about(self, ratio: float, slack: float = 0.0) -> bool:
        """Tell whether the step has this size, but for rounding and a relative `slack`."""
        return ratio > 0 and abs(math.log(self.ratio / ratio)) <= self.noise + slack


@dataclass(frozen=True)
class _Factor:
    """What a day's close is multiplied by to give the adjusted one."""

    day: dt.date
    value: float
    noise: float


def adjusted_steps(rows: Sequence[Row]) -> list[AdjustmentStep]:
    """Find the steps that actions have left, in the most fully adjusted column of a history."""
    present = rows[0].keys() if rows else ()
    if PriceField.ADJUSTED_CLOSE in present:
        return _steps(_factors(rows, [PriceField.ADJUSTED_CLOSE], [PriceField.CLOSE]))
    if PriceField.RETURN_FACTOR in present:
        return _steps(_factors(rows, [PriceField.RETURN_FACTOR], []))
    return _steps(_split_factors(rows))


def splits_in_factors(rows: Sequence[Row]) -> tuple[dict[dt.date, float], float] | None:
    """Read the splits from a column that is adjusted for them alone; None if there is none.

    Also gives the product of the splits that came after the last row.
    """
    factors = _split_factors(rows)
    if not factors:
        return None
    splits = {
        step.day: _plainest_ratio(step.ratio, step.noise)
        for step in _steps(factors)
        if not step.is_about(1.0, _SMALLEST_SPLIT)
    }
    return splits, _plainest_ratio(1 / factors[-1].value, factors[-1].noise + _LEAST_NOISE)


def _plainest_ratio(ratio: float, noise: float) -> float:
    return simple_ratio(ratio, noise) or float(f"{ratio:.7g}")


def _split_factors(rows: Sequence[Row]) -> list[_Factor]:
    from_closes = _factors(rows, [PriceField.SPLIT_ADJUSTED_CLOSE], [PriceField.CLOSE])
    return from_closes or _factors(rows, [], [PriceField.CUMULATIVE_SPLIT])


def _factors(rows: Sequence[Row], times: list[str], over: list[str]) -> list[_Factor]:
    """Multiply some columns of each row, and divide by others."""
    names = [*times, *over]
    if not rows or not rows[0].keys() >= set(names):
        return []
    usable = [row for row in rows if all((row.get(name) or 0) > 0 for name in names)]
    errors = {name: _rounding_error(row[name] for row in usable) for name in names}
    for name in errors.keys() & {PriceField.CUMULATIVE_SPLIT, PriceField.RETURN_FACTOR}:
        errors[name] = min(errors[name], _FINEST_FRACTION)
    return [
        _Factor(
            row["date"],
            math.prod(row[name] for name in times) / math.prod(row[name] for name in over),
            sum(errors[name] / row[name] for name in names),
        )
        for row in usable
    ]


def _steps(factors: list[_Factor]) -> list[AdjustmentStep]:
    steps = [
        AdjustmentStep(
            old.day, new.day, new.value / old.value, old.noise + new.noise + _LEAST_NOISE
        )
        for old, new in itertools.pairwise(factors)
    ]
    return [step for step in steps if not step.is_about(1.0)]


def daily_steps(rows: Sequence[Row], source: PriceField) -> list[AdjustmentStep]:
    """Hold a column of READINGS against the closes, in the unit that fits on most days.

    Gives a step for each day that can be compared. It is about 1 where they agree.
    """
    priced = [row for row in rows if row.get("close")]
    pairs = [pair for pair in itertools.pairwise(priced) if pair[1].get(source) is not None]
    close_error = _rounding_error(row["close"] for row in priced)
    if all(row["close"] >= _LEAST_ROUNDED_WHOLE and row["close"].is_integer() for row in priced):
        close_error = 0.5
    cell_error = _rounding_error(row[source] for _, row in pairs)
    found = []
    for previous_of, largest_error in READINGS[source]:
        steps = []
        for before, row in pairs:
            close, cell = row["close"], row[source]
            if (previous := previous_of(close, cell)) > 0:
                noise = abs(
                    previous_of(close, cell + min(cell_error, largest_error)) / previous - 1
                )
                noise += close_error / before["close"] + close_error / close + _LEAST_NOISE
                ratio = before["close"] / previous
                steps.append(AdjustmentStep(before["date"], row["date"], ratio, noise, source))
        found.append(steps)
        if len(steps) == len(pairs) and all(step.is_about(1.0) for step in steps):
            break
    return max(found, key=lambda steps: (sum(step.is_about(1.0) for step in steps), len(steps)))


def _rounding_error(values: Iterable[float]) -> float:
    """Half a unit of the last decimal place that a column uses."""
    decimals = _FEWEST_DECIMALS
    for value in values:
        while decimals < _MOST_DECIMALS and round(value, decimals) != value:
            decimals += 1
    return 0.5 / float(10**decimals)
