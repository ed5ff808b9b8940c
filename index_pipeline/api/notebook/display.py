"""Shows a backtest: as HTML in Jupyter, and as text elsewhere."""

from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from index_pipeline.analysis.turnover import BETWEEN_REVIEWS
from index_pipeline.api.notebook.chart import level_chart
from index_pipeline.common.formatting import counted

if TYPE_CHECKING:
    from index_pipeline.api.notebook.result import Backtest

_PERCENT_COLUMNS = {
    "total_return": "Return",
    "annual_return": "A year",
    "volatility": "Volatility",
    "max_drawdown": "Max drawdown",
}
_MOST_CODES = 5


def as_text(result: "Backtest") -> str:
    """Write the summary for a terminal."""
    table = _figures(result).to_string(index=False)
    lines = [f"{result.name}: {_period(result)}", table, *_remarks(result), _warning_count(result)]
    return "\n".join(lines + [f"  {line}" for line in _warnings(result)])


def as_html(result: "Backtest") -> str:
    """Write the chart and the summary as HTML that loads nothing and runs no script."""
    figures = _figures(result)
    rows = [_row("th", figures.columns), *(_row("td", cells) for cells in figures.to_numpy())]
    table = f'<table style="width:100%"><thead>{rows[0]}</thead>{"".join(rows[1:])}</table>'
    remarks = "".join(f"<p>{escape(remark)}</p>" for remark in _remarks(result))
    warnings = "".join(f"<li>{escape(warning)}</li>" for warning in _warnings(result))
    # Jupyter would take the text between two dollar signs for a formula, but for these classes.
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="max-width:720px">'
        f"<p><strong>{escape(result.name)}</strong><br>{escape(_period(result))}</p>"
        f"{level_chart(result.levels, f'The levels of {result.name}')}"
        f'<div style="overflow-x:auto">{table}</div>{remarks}'
        f"<p><strong>{escape(_warning_count(result))}</strong></p><ul>{warnings}</ul></div>"
    )


def _row(tag: str, cells: Iterable[str]) -> str:
    style = "text-align:right;padding:3px 8px;white-space:nowrap"
    written = "".join(f'<{tag} style="{style}">{escape(cell)}</{tag}>' for cell in cells)
    return f"<tr>{written}</tr>"


def _period(result: "Backtest") -> str:
    days = result.levels["date"]
    return (
        f"{result.currency}, {counted(days.nunique(), 'day')} "
        f"from {days.min():%Y-%m-%d} to {days.max():%Y-%m-%d}"
    )


def _figures(result: "Backtest") -> pd.DataFrame:
    summary = result.summary
    columns = {
        "Variant": list(summary.index),
        "From": [f"{day:%Y-%m-%d}" for day in summary["first_day"]],
        "Last level": [f"{level:,.2f}" for level in summary["level"]],
    }
    for name, title in _PERCENT_COLUMNS.items():
        columns[title] = ["–" if pd.isna(value) else f"{value:.2%}" for value in summary[name]]
    return pd.DataFrame(columns)


def _remarks(result: "Backtest") -> list[str]:
    if result.turnover.empty:
        return result.notes
    held = result.turnover[result.turnover["kind"] != BETWEEN_REVIEWS]
    members = counted(int(held["members"].iloc[-1]), "member")
    remark = f"{counted(len(held), 'review')}; the last has {members}."
    turnover = held["turnover"].dropna()
    if len(turnover):
        remark += f" A review turns over {turnover.mean():.1%} on average, one way."
    return [*result.notes, remark]


def _warning_count(result: "Backtest") -> str:
    if result.findings.empty:
        return "No warnings."
    return f"{counted(len(result.findings), 'warning')}, listed in .findings:"


def _warnings(result: "Backtest") -> list[str]:
    """Give each code's count and its weightiest finding, with the codes that weigh most first."""
    findings = result.findings.sort_values("impact_bp", ascending=False, kind="stable")
    lines = []
    for code, rows in findings.groupby("code", sort=False):
        first = rows.iloc[0]
        day = None if pd.isna(first["date"]) else f"{first['date']:%Y-%m-%d}"
        subject = first["file"] if pd.isna(first["security_id"]) else first["security_id"]
        place = ", ".join(str(part) for part in (subject, day) if not pd.isna(part))
        example = f"{place}: {first['message']}" if place else first["message"]
        lines.append(f"{code} ({len(rows):,}): {example}")
    if len(lines) > _MOST_CODES:
        return [*lines[:_MOST_CODES], f"and {counted(len(lines) - _MOST_CODES, 'other code')}"]
    return lines
