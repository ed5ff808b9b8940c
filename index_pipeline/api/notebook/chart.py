"""Draws levels as an SVG picture, which needs no script and so shows wherever HTML does."""

import math
from html import escape

import numpy as np
import pandas as pd

# Okabe and Ito's colours, which can be told apart with any colour vision, on light and on dark.
COLOURS = ("#0072b2", "#e69f00", "#009e73")
_WIDTH, _HEIGHT = 720, 280
_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 680, 32, 252
_MOST_TICKS = 7
_TICK_STEPS = ("1D", "2D", "W-MON", "2W-MON", "MS", "QS", "2QS", "YS", "2YS", "5YS", "10YS", "50YS")


def level_chart(levels: pd.DataFrame, title: str) -> str:
    """Draw a line for each variant of a table with the columns date, variant and level."""
    first, last = levels["date"].min(), levels["date"].max()
    level_ticks, decimals = _level_ticks(levels["level"].min(), levels["level"].max())

    def across(days: pd.Series | pd.DatetimeIndex) -> np.ndarray:
        part = np.asarray((days - first) / max(last - first, pd.Timedelta(days=1)))
        return _LEFT + part * (_RIGHT - _LEFT)

    def down(values: pd.Series | np.ndarray) -> np.ndarray:
        return np.interp(values, (level_ticks[0], level_ticks[-1]), (_BOTTOM, _TOP))

    shapes = []
    for level, y in zip(level_ticks, down(level_ticks), strict=True):
        shapes.append(f'<path d="M{_LEFT} {y:.1f}H{_RIGHT}" stroke="currentColor" opacity=".15"/>')
        shapes.append(_label(_LEFT - 8, y + 4, f"{level:,.{decimals}f}", "end"))
    days, day_format = _day_ticks(first, last)
    for day, x in zip(days, across(days), strict=True):
        shapes.append(f'<path d="M{x:.1f} {_BOTTOM}v5" stroke="currentColor" opacity=".4"/>')
        shapes.append(_label(x, _BOTTOM + 19, day.strftime(day_format), "middle"))
    for number, (variant, rows) in enumerate(levels.groupby("variant", sort=False)):
        pen = f'fill="none" stroke="{COLOURS[number % len(COLOURS)]}" stroke-linecap="round"'
        places = zip(across(rows["date"]), down(rows["level"]), strict=True)
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in places)
        if len(rows) == 1:
            shapes.append(f'<polyline points="{points} {points}" {pen} stroke-width="6"/>')
        else:
            shapes.append(f'<polyline points="{points}" {pen} stroke-width="1.5"/>')
        key_at = _LEFT + 90 * number
        shapes.append(f'<path d="M{key_at} 12h18" {pen} stroke-width="3"/>')
        shapes.append(_label(key_at + 25, 16, str(variant), "start"))
    return (
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{escape(title)}" '
        f'style="display:block;width:100%;font-size:12px">{"".join(shapes)}</svg>'
    )


def _label(x: float, y: float, text: str, anchor: str) -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    return f'<text {place} fill="currentColor">{escape(text)}</text>'


def _level_ticks(low: float, high: float) -> tuple[np.ndarray, int]:
    """Choose round levels that enclose these two, and the decimals that they need."""
    if math.isclose(low, high):
        margin = abs(high) / 100 or 1.0
        low, high = low - margin, high + margin
    least_step = (high - low) / (_MOST_TICKS - 2)
    power = math.floor(math.log10(least_step))
    step = next(size * 10.0**power for size in (1, 2, 5, 10) if size * 10.0**power >= least_step)
    multiples = np.arange(math.floor(low / step), math.ceil(high / step) + 1)
    return multiples * step, max(-power, 0)


def _day_ticks(first: pd.Timestamp, last: pd.Timestamp) -> tuple[pd.DatetimeIndex, str]:
    """Choose a few round days, and the format that tells them apart."""
    for step in _TICK_STEPS:
        days = pd.date_range(first, last, freq=step)
        if len(days) <= _MOST_TICKS:
            break
    if step.endswith("YS"):
        return days, "%Y"
    return days, "%b %Y" if step.endswith("S") else "%Y-%m-%d"
