"""Reads the files that an index is reconciled with: official levels, and published weights."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from textwrap import shorten

from index_pipeline.analysis.constituents import Row
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.schema.table import Column, Table
from index_pipeline.ingest.external_files import read_grid, read_loose
from index_pipeline.ingest.fault_log import FileFault
from index_pipeline.ingest.parsing.dates import is_date
from index_pipeline.ingest.settings import SETTINGS_FILE, DateOrder, ReadOptions
from index_pipeline.sources.vendors.files.grid import Download, Options
from index_pipeline.sources.vendors.files.price_layouts import find_prices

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

# By day and by the name in the file, the weight of each line or cell that has one.
WeightsByDay = dict[dt.date | None, dict[str, list[float]]]


@dataclass(frozen=True)
class WeightsFile:
    """A file's weights as it writes them, by day and name. A file without dates has None."""

    path: Path
    by_day: WeightsByDay

    @property
    def days(self) -> list[dt.date]:
        """The file's dates, in order."""
        return sorted(filter(None, self.by_day))

    def _as_written(self, day: dt.date | None) -> dict[str, float]:
        # The same line twice is a repeat. Lines that differ are two lots of one security.
        return {name: sum(set(weights)) for name, weights in self.by_day[day].items()}

    def adds_up(self, day: dt.date | None) -> bool:
        """Tell whether a day's weights are about 1 or 100 in all."""
        total = sum(self._as_written(day).values())
        return 0.5 < total < 1.5 or 50 < total < 150

    def weights_on(self, day: dt.date | None) -> dict[str, float]:
        """Give a day's weights as fractions."""
        weights = self._as_written(day)
        total = sum(weights.values())
        if not self.adds_up(day):
            whose = f"the weights of {day}" if day else "the weights"
            problem = f"{self.path}: {whose} add up to {total:.6g}, not to about 1 or 100."
            raise PipelineError(" ".join([problem, *self.notes_on(day)]))
        scale = 100 if total > 50 else 1
        return {name: weight / scale for name, weight in weights.items()}

    def notes_on(self, day: dt.date | None) -> list[str]:
        """Say what was done about the securities that a day has more than once."""
        lines = self.by_day[day]
        repeated = [name for name, weights in lines.items() if len(set(weights)) < len(weights)]
        differing = [name for name, weights in lines.items() if len(set(weights)) > 1]
        when = f" on {day}" if day else ""
        notes = []
        if repeated:
            notes.append(f"The file repeats {_some(repeated)}{when}. Each repeat is taken once.")
        if differing:
            notes.append(f"It has several weights for {_some(differing)}{when}. They are added.")
        return notes


def _some(names: list[str]) -> str:
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return ", ".join(names[:5]) + more


def read_levels(
    path: Path, variant: str, date_order: DateOrder | None, column: str | None = None
) -> dict[dt.date, float]:
    """Read official levels or a fund's prices, by day. `column` is the header of the levels."""
    with _in_our_words(path):
        if column:
            rows = _levels_under(column, path, date_order)
        else:
            rows = _named_levels(path, date_order) or _only_series(_download(path, date_order))
    if not rows:
        names = column or ", ".join(("level", *_LEVEL_NAMES)) + " or given with --column"
        headers = next((row for row in read_grid(path) if len(list(filter(None, row))) > 1), [])
        raise PipelineError(
            f"{path} needs a column of dates, and one named {names}. "
            f"It begins with: {shorten(', '.join(headers), 300)}."
        )
    levels: dict[dt.date, float] = {}
    for row in rows:
        if row["level"] is None or row.get("variant", variant) != variant:
            continue
        if levels.setdefault(row["date"], row["level"]) != row["level"]:
            where = f", row {row['source_row']}" if "source_row" in row else ""
            raise PipelineError(f"{path}{where}: a second level for {row['date']}.")
    return levels


def _named_levels(path: Path, order: DateOrder | None) -> list[Row]:
    return _rows_having("level", _LEVEL_NAMES, path, _LEVELS, order)


def _levels_under(header: str, path: Path, order: DateOrder | None) -> list[Row]:
    """Under a name that no file uses, so that a column called `level` does not get in the way."""
    chosen = Column("chosen_level", "number", "", bound="positive")
    table = replace(_LEVELS, columns=(_DATE, chosen, _VARIANT))
    rows = _rows_having(chosen.name, [header], path, table, order)
    return [row | {"level": row[chosen.name]} for row in rows]


def _rows_having(
    column: str, headers: Sequence[str], path: Path, table: Table, order: DateOrder | None
) -> list[Row]:
    try:
        rows = read_loose(path, table, {column: headers}, ReadOptions(order))
    except DataError as error:
        if error.findings[0].code != FileCode.MISSING_COLUMN:
            raise
        return []
    return rows.to_pylist() if column in rows.column_names else []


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


def read_weights(path: Path, variant: str, date_order: DateOrder | None) -> WeightsFile:
    """Read published weights, with a security in each row or in each column."""
    by_day = _by_column(path, date_order) or _by_row(path, variant, date_order)
    if not by_day:
        raise PipelineError(f"{path} has no weights of the {variant} variant.")
    return WeightsFile(path, by_day)


def _by_row(path: Path, variant: str, order: DateOrder | None) -> WeightsByDay:
    with _in_our_words(path):
        rows = read_loose(path, _WEIGHTS, {"weight": _WEIGHT_NAMES}, ReadOptions(order))
    if not {"security_id", "weight"} <= set(rows.column_names):
        raise PipelineError(
            f"{path} needs the columns security_id (or ticker) and weight, or else a column of "
            "dates and then one column per security."
        )
    return _by_day(row for row in rows.to_pylist() if row.get("variant", variant) == variant)


def _by_day(rows: Iterable[Row]) -> WeightsByDay:
    dated: WeightsByDay = {}
    for row in rows:
        if row["security_id"] and row["weight"]:
            weights = dated.setdefault(row.get("date"), {})
            weights.setdefault(row["security_id"], []).append(row["weight"])
    return dated


def _by_column(path: Path, order: DateOrder | None) -> WeightsByDay:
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
