"""Tables and numbers for people to read."""

import re
from collections.abc import Sequence

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_PERCENTAGES = (
    "weight",
    "turnover",
    "return",
    "volatility",
    "drawdown",
    "tracking_error",
    "overlap",
)


def number(value: float) -> str:
    """About seven digits, and millions and billions by their letter."""
    for scale, letter in ((1e12, "T"), (1e9, "B"), (1e6, "M")):
        if abs(value) >= scale:
            return f"{value / scale:,.6g}{letter}"
    return f"{value:,.7g}"


def _cell(column: str, value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return _CONTROL.sub(" ", str(value))  # text from the data must not steer the terminal
    if column.endswith(("_bp", "points")):
        return f"{value + 0.0:+,.4f}" if column.endswith("points") else f"{value + 0.0:+,.2f}"
    if any(word in column for word in _PERCENTAGES):
        return f"{value:.4%}" if "weight" in column else f"{value:.2%}"
    if column.endswith(("level", "price", "shares")) or column in ("gross", "net"):
        return f"{value:,.4f}"
    return f"{value:,.6f}" if column.endswith(("divisor", "fx")) else number(value)


def text_table(columns: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [list(columns), *([*map(_cell, columns, row)] for row in rows)]
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    numeric = [any(type(row[at]) in (int, float) for row in rows) for at in range(len(columns))]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(line, widths, numeric, strict=True)
        ).rstrip()
        for line in lines
    )


def percent(fraction: float) -> str:
    return f"{fraction * 100:.6g}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
