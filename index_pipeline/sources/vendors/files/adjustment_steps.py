"""Finds the days on which a vendor's adjusted series steps against its closes.

Between two actions, a close and its adjusted close move together. A step in their ratio therefore
shows that the vendor knows of an action, whether the file lists it or not.
"""

import datetime as dt
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from index_pipeline.sources.vendors.data_folder.writer import Row
from index_pipeline.sources.vendors.files.price_fields import PriceField
from index_pipeline.sources.vendors.splits import simple_ratio

# Yahoo's adjusted closes wobble by a few parts in a million, beyond their written digits.
_LEAST_NOISE = 2e-5
_FEWEST_DECIMALS = 2  # round numbers are no sign of coarser rounding than to the cent
_MOST_DECIMALS = 8
_SMALLEST_SPLIT = 0.002  # a smaller step is more likely a slip, and is left to a warning


@dataclass(frozen=True)
class AdjustmentStep:
    """A day on which the adjusted series rose by more than the closes, or by less."""

    day_before: dt.date
    day: dt.date
    ratio: float  # 2 for a 2-for-1 split, and about 1.01 for a dividend of 1%
    noise: float  # the relative error that the file's rounding can cause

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


def total_return_steps(rows: Sequence[Row]) -> list[AdjustmentStep]:
    """Find the steps that actions have left, in the most fully adjusted column of a history."""
    present = rows[0].keys() if rows else ()
    if PriceField.ADJUSTED_CLOSE in present:
        return _steps(_factors(rows, [PriceField.ADJUSTED_CLOSE], [PriceField.CLOSE]))
    if PriceField.RETURN_FACTOR in present:
        return _steps(_factors(rows, [PriceField.RETURN_FACTOR], []))
    if PriceField.TOTAL_RETURN in present:
        return _steps_of_returns(rows)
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
    usable = [row for row in rows if all((row.get(name) or 0) > 0 for name in names)]
    errors = {name: _rounding_error(row[name] for row in usable) for name in names}
    # A factor such as 4 is exact, however few decimals it has.
    for name in errors.keys() & {PriceField.CUMULATIVE_SPLIT, PriceField.RETURN_FACTOR}:
        errors[name] = min(errors[name], 0.5e-4)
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


def _steps_of_returns(rows: Sequence[Row]) -> list[AdjustmentStep]:
    priced = [row for row in rows if row.get("close")]
    close_error = _rounding_error(row["close"] for row in priced)
    steps = []
    for before, row in itertools.pairwise(priced):
        total_return = row[PriceField.TOTAL_RETURN]
        if total_return is None or total_return <= -1:  # CRSP's codes for a missing one
            continue
        ratio = (1 + total_return) * before["close"] / row["close"]
        noise = close_error / before["close"] + close_error / row["close"] + _LEAST_NOISE
        steps.append(AdjustmentStep(before["date"], row["date"], ratio, noise))
    return [step for step in steps if not step.is_about(1.0)]


def _rounding_error(values: Iterable[float]) -> float:
    """Half a unit of the last decimal place that a column uses."""
    decimals = _FEWEST_DECIMALS
    for value in values:
        while decimals < _MOST_DECIMALS and round(value, decimals) != value:
            decimals += 1
    return 0.5 / float(10**decimals)
