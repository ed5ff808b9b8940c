"""Returns and risk."""

from dataclasses import dataclass

import numpy as np

_DAYS_A_YEAR = 365.25
# A deviation below this is the rounding of floats, and nothing to divide by.
_NOISE = 1e-12


@dataclass(frozen=True)
class Performance:
    """Return and risk over a period. A figure is None where the period is too short for it."""

    total_return: float | None = None
    annual_return: float | None = None
    volatility: float | None = None
    max_drawdown: float | None = None


@dataclass(frozen=True)
class RelativePerformance:
    """An index against a benchmark. A figure is None where the period gives none."""

    benchmark_return: float | None = None
    excess_return: float | None = None
    beta: float | None = None
    tracking_error: float | None = None
    information_ratio: float | None = None


def annualised_deviation(days: np.ndarray, returns: np.ndarray) -> float | None:
    """Annualise the standard deviation of the returns between consecutive `days`."""
    if len(returns) < 2:
        return None
    return float(returns.std(ddof=1) * np.sqrt(len(returns) / _years(days)))


def _years(days: np.ndarray) -> float:
    return float((days[-1] - days[0]) / np.timedelta64(1, "D") / _DAYS_A_YEAR)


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


def relative_performance(
    days: np.ndarray, levels: np.ndarray, benchmark: np.ndarray
) -> RelativePerformance:
    """Compare two series of levels on the same days; at least two."""
    ours, theirs = (each[1:] / each[:-1] - 1 for each in (levels, benchmark))
    tracking_error, beta, ratio = annualised_deviation(days, ours - theirs), None, None
    if theirs.std() > _NOISE:
        beta = float(np.cov(ours, theirs)[0, 1] / theirs.var(ddof=1))
    if tracking_error and tracking_error > _NOISE:
        ratio = float((ours - theirs).sum() / _years(days) / tracking_error)
    own_return, benchmark_return = (float(each[-1] / each[0] - 1) for each in (levels, benchmark))
    return RelativePerformance(
        benchmark_return, own_return - benchmark_return, beta, tracking_error, ratio
    )
