"""Reads the files that an index is reconciled with: official levels, and published weights."""

import datetime as dt
from dataclasses import replace
from pathlib import Path

from index_pipeline.errors import PipelineError
from index_pipeline.ingest.dates import ANY_ORDER, is_date, possible_orders, readings
from index_pipeline.ingest.loose_files import read_grid, read_loose
from index_pipeline.ingest.settings import DateOrder, Reading
from index_pipeline.schema import Column, Table

_DATE = Column("date", "date", "The day.", required=True)
_VARIANT = Column("variant", "text", "The variant, if the file has several.")
_LEVELS = Table(
    "levels", "", ("date",), (_DATE, Column("level", "number", "", bound="positive"), _VARIANT)
)
_LEVEL_NAMES = (
    "index_level",
    "index_value",
    "adj_close",
    "close",
    "close_last",
    "px_last",
    "last_price",
    "nav",
    "price",
    "value",
)
_WEIGHTS = Table(
    "weights",
    "",
    ("security_id",),
    (
        Column("security_id", "text", ""),
        Column("weight", "number", ""),
        replace(_DATE, required=False),
        _VARIANT,
    ),
)
_WEIGHT_NAMES = ("weight_pct", "weighting", "index_weight", "pct_of_net_assets", "percent")


def read_levels(path: Path, variant: str, date_order: DateOrder | None) -> dict[dt.date, float]:
    reading = Reading(date_order)
    rows = read_loose(path, _LEVELS, {"level": _LEVEL_NAMES}, reading)
    if "level" not in rows.column_names:
        names = ", ".join(("level", *_LEVEL_NAMES))
        raise PipelineError(f"{path} has no column of levels. Name it one of {names}.")
    levels: dict[dt.date, float] = {}
    for row in rows.to_pylist():
        if row["level"] is None or row.get("variant", variant) != variant:
            continue
        if levels.setdefault(row["date"], row["level"]) != row["level"]:
            raise PipelineError(
                f"{path}, row {row['source_row']}: a second level for {row['date']}."
            )
    return levels


def read_weights(
    path: Path, day: dt.date, variant: str, date_order: DateOrder | None
) -> tuple[dict[str, float], dt.date | None]:
    """Fractions by name, and their day: the file's latest up to `day`, if it has days."""
    dated = _by_column(path, date_order) or _by_row(path, variant, date_order)
    days = [known for known in dated if known is None or known <= day]
    if not days:
        raise PipelineError(f"{path} has no weights on or before {day}.")
    latest = max(days, key=lambda known: known or dt.date.min)
    weights = {name: weight for name, weight in dated[latest].items() if weight}
    total = sum(weights.values())
    if not (0.5 < total < 1.5 or 50 < total < 150):
        raise PipelineError(f"{path}: the weights add up to {total:.6g}, not to about 1 or 100.")
    return {name: weight / (100 if total > 50 else 1) for name, weight in weights.items()}, latest


def _by_row(
    path: Path, variant: str, order: DateOrder | None
) -> dict[dt.date | None, dict[str, float]]:
    reading = Reading(order)
    rows = read_loose(path, _WEIGHTS, {"weight": _WEIGHT_NAMES}, reading)
    if not {"security_id", "weight"} <= set(rows.column_names):
        raise PipelineError(
            f"{path} needs the columns security_id (or ticker) and weight, or else a column of "
            "dates and then one column per security."
        )
    dated: dict[dt.date | None, dict[str, float]] = {}
    for row in rows.to_pylist():
        if row["security_id"] and row["weight"] and row.get("variant", variant) == variant:
            weights = dated.setdefault(row.get("date"), {})
            weights[row["security_id"]] = weights.get(row["security_id"], 0.0) + row["weight"]
    return dated


def _by_column(path: Path, order: str | None) -> dict[dt.date | None, dict[str, float]]:
    """Empty unless the file has a day in each row and a security in each column."""
    header, *rows = [row for row in read_grid(path) if any(row)] or [[]]
    if not rows or any("weight" in cell.lower() for cell in header):
        return {}
    if not all(is_date(row[0]) for row in rows):
        return {}
    orders = {order} if order else possible_orders(row[0] for row in rows) or {ANY_ORDER}
    if len(orders) > 1:
        raise PipelineError(f"{path}: the dates may be day or month first. Give --date-order.")
    [order] = orders
    dated: dict[dt.date | None, dict[str, float]] = {}
    for number, row in enumerate(rows, 2):
        try:
            days = readings(row[0])
            dated[days.get(ANY_ORDER) or days[order or ""]] = {
                name: float(cell.rstrip("%"))
                for name, cell in zip(header[1:], row[1:], strict=False)
                if cell.strip() and name.upper() not in ("SUM", "TOTAL")
            }
        except (KeyError, ValueError) as error:
            raise PipelineError(
                f"{path}, row {number}: not a date and weights ({error})."
            ) from None
    return dated
