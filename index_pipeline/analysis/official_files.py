"""Reads the files that an index is reconciled with: official levels, and published weights."""

import datetime as dt
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from index_pipeline.analysis.constituents import Row
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.findings.codes.files import FileCode
from index_pipeline.findings.finding import Finding
from index_pipeline.ingest.external_files import read_grid, read_loose
from index_pipeline.ingest.fault_log import FileFault
from index_pipeline.ingest.parsing.dates import is_date
from index_pipeline.ingest.settings import SETTINGS_FILE, DateOrder, ReadOptions
from index_pipeline.schema.table import Column, Table
from index_pipeline.vendors.files.grid import Download, Options
from index_pipeline.vendors.files.price_layouts import find_prices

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
    """Read official levels or a fund's prices, by day."""
    with _in_our_words(path):
        rows = _named_levels(path, date_order) or _only_series(_download(path, date_order))
    if not rows:
        names = ", ".join(("level", *_LEVEL_NAMES))
        raise PipelineError(f"{path} needs a column of dates, and one named {names}.")
    levels: dict[dt.date, float] = {}
    for row in rows:
        if row["level"] is None or row.get("variant", variant) != variant:
            continue
        if levels.setdefault(row["date"], row["level"]) != row["level"]:
            where = f", row {row['source_row']}" if "source_row" in row else ""
            raise PipelineError(f"{path}{where}: a second level for {row['date']}.")
    return levels


def _named_levels(path: Path, order: DateOrder | None) -> list[Row]:
    try:
        rows = read_loose(path, _LEVELS, {"level": _LEVEL_NAMES}, ReadOptions(order))
    except DataError as error:
        if error.findings[0].code != FileCode.MISSING_COLUMN:
            raise
        return []
    return rows.to_pylist() if "level" in rows.column_names else []


def _only_series(download: Download) -> list[Row]:
    """A vendor's download of one fund, or one column under the index's own name."""
    prices = find_prices(download)
    if not prices or len(prices.series) != 1:
        return []
    [series] = prices.series
    level = series.columns.get("adjusted", series.columns.get("close"))
    if level is None:
        return []
    cells = {
        name: [download.cell(row, column) for row in series.rows]
        for name, column in (("date", series.columns["date"]), ("level", level))
    }
    return download.typed(_LEVELS, cells, series.rows)


def read_weights(
    path: Path, day: dt.date, variant: str, date_order: DateOrder | None
) -> tuple[dict[str, float], dt.date | None]:
    """Read official weights as fractions, with their day: the file's latest up to `day`."""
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
    with _in_our_words(path):
        rows = read_loose(path, _WEIGHTS, {"weight": _WEIGHT_NAMES}, ReadOptions(order))
    if not {"security_id", "weight"} <= set(rows.column_names):
        raise PipelineError(
            f"{path} needs the columns security_id (or ticker) and weight, or else a column of "
            "dates and then one column per security."
        )
    return _by_day(row for row in rows.to_pylist() if row.get("variant", variant) == variant)


def _by_day(rows: Iterable[Row]) -> dict[dt.date | None, dict[str, float]]:
    dated: dict[dt.date | None, dict[str, float]] = {}
    for row in rows:
        if row["security_id"] and row["weight"]:
            weights = dated.setdefault(row.get("date"), {})
            weights[row["security_id"]] = weights.get(row["security_id"], 0.0) + row["weight"]
    return dated


def _by_column(path: Path, order: DateOrder | None) -> dict[dt.date | None, dict[str, float]]:
    """Empty unless the file has a day in each row and a security in each column."""
    download = _download(path, order)
    filled = [row for row, cells in enumerate(download.grid) if any(cells)]
    header = download.grid[filled.pop(0)] if filled else []
    if not filled or any("weight" in cell.lower() for cell in header):
        return {}
    if not all(is_date(download.cell(row, 0)) for row in filled):
        return {}
    columns = [at for at, name in enumerate(header) if at and name.upper() not in ("SUM", "TOTAL")]
    places = [(row, at) for row in filled for at in columns if download.cell(row, at)]
    cells = {
        "date": [download.cell(row, 0) for row, _ in places],
        "security_id": [header[at] for _, at in places],
        "weight": [download.cell(*place) for place in places],
    }
    with _in_our_words(path):
        return _by_day(download.typed(_WEIGHTS, cells, [row for row, _ in places]))


def _download(path: Path, order: DateOrder | None) -> Download:
    return Download(path, read_grid(path), ".", Options(date_order=order))


@contextmanager
def _in_our_words(path: Path) -> Iterator[None]:
    """The readers' remedies speak of the data folder's settings, which do not apply here."""
    try:
        yield
    except (FileFault, DataError) as error:
        found = error.findings if isinstance(error, DataError) else [error.finding(path.name)]
        raise DataError(replace(f, remedy=_remedy(f)) for f in found) from None


def _remedy(finding: Finding) -> str:
    if finding.code == FileCode.AMBIGUOUS_DATES:
        return "Give --date-order."
    return "Correct the file." if SETTINGS_FILE in finding.remedy else finding.remedy
