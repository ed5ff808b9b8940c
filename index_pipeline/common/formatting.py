"""Tables and numbers for people to read."""

from collections.abc import Iterable, Sequence

from index_pipeline.common.findings.finding import printable

_PERCENTAGES = ("turnover", "return", "volatility", "drawdown", "tracking_error", "overlap")


def number(value: float) -> str:
    """Write a number to about seven digits, with M, B or T for millions and more."""
    for scale, letter in ((1e12, "T"), (1e9, "B"), (1e6, "M")):
        if abs(value) >= scale:
            return f"{value / scale:,.6g}{letter}"
    return f"{value:,.7g}"


def percent(fraction: float) -> str:
    """Write a fraction as a rulebook would: 0.045 is 4.5%."""
    return f"{fraction * 100:.6g}%"


def counted(count: int, noun: str, plural: str = "") -> str:
    """Write a count with its noun: 1 day, 2 days. Give `plural` where an s does not make it."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {plural or noun + 's'}"


def some_of(items: Iterable[object], most: int = 5) -> str:
    """List the first few items in a message, and count the rest."""
    texts = [str(item) for item in items]
    listed = ", ".join(texts[:most])
    more = len(texts) - most
    return f"{listed} and {more:,} more" if more > 0 else listed


def text_table(columns: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Lay rows out for a terminal, under a header, with numbers aligned to the right."""
    header = list(columns)
    body = [list(map(_cell, columns, row)) for row in rows]
    widths = [max(map(len, cells)) for cells in zip(header, *body, strict=True)]
    is_numeric = [
        any(type(row[position]) in (int, float) for row in rows) for position in range(len(columns))
    ]

    def aligned(cells: list[str]) -> str:
        padded = [
            cell.rjust(width) if numeric else cell.ljust(width)
            for cell, width, numeric in zip(cells, widths, is_numeric, strict=True)
        ]
        return "  ".join(padded).rstrip()

    underline = ["-" * width for width in widths]
    return "\n".join(aligned(cells) for cells in (header, underline, *body))


def _cell(column: str, value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return _number_cell(column, value)
    return printable(str(value))


def _number_cell(column: str, value: float) -> str:
    """Write a number in the format that its column's name calls for."""
    # Adding 0.0 turns -0.0 into 0.0.
    if column.endswith("points"):
        return f"{value + 0.0:+,.4f}"
    if column == "impact_bp":  # a size: the level may be off either way
        return f"{value:,.2f}"
    if column.endswith("_bp"):
        return f"{value + 0.0:+,.2f}"
    if "weight" in column or column.endswith("exposure"):
        return f"{value:.4%}"
    if any(word in column for word in _PERCENTAGES):
        return f"{value:.2%}"
    if column.endswith(("level", "price", "shares")) or column in ("gross", "net"):
        return f"{value:,.4f}"
    if column in ("beta", "information_ratio"):
        return f"{value:.3f}"
    if column.endswith(("divisor", "fx")):
        return f"{value:,.6f}"
    return number(value)
