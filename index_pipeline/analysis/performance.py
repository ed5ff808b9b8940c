"""Returns and risk."""

from dataclasses import dataclass

import numpy as np

_DAYS_A_YEAR = 365.25


@dataclass(frozen=True)
class Performance:
    """Return and risk over a period. A figure is None where the period is too short for it."""

    total_return: float | None = None
    annual_return: float | None = None
    volatility: float | None = None
    max_drawdown: float | None = None


def annualised_deviation(days: np.ndarray, returns: np.ndarray) -> float | None:
    """Annualise the standard deviation of the returns between consecutive `days`."""
    if len(returns) < 2:
        return None
    years = (days[-1] - days[0]) / np.timedelta64(1, "D") / _DAYS_A_YEAR
    return float(returns.std(ddof=1) * np.sqrt(len(returns) / years))


def performance(days: np.ndarray, levels: np.ndarray) -> Performance:
    """Measure return, volatility and drawdown. Less than a year's return is not annualised."""
    days, levels = np.asarray(days, "datetime64[D]"), np.asarray(levels, float)
    span = int((days[-1] - days[0]).astype(int))
    growth = float(levels[-1] / levels[0])
    return Performance(
        total_return=growth - 1,
        annual_return=growth ** (_DAYS_A_YEAR / span) - 1 if span >= 365 else None,
        volatility=annualised_deviation(days, levels[1:] / levels[:-1] - 1),
        max_drawdown=float((levels / np.maximum.accumulate(levels)).min() - 1),
    )
