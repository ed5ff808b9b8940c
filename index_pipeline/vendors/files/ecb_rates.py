"""The ECB's reference rates, which are units of a currency for one euro."""

import datetime as dt
import re
from collections.abc import Mapping

from index_pipeline.common.errors import PipelineError
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.reference.iso_codes import CURRENCIES
from index_pipeline.schema.table import Column, Table
from index_pipeline.vendors.data_folder.writer import Row
from index_pipeline.vendors.files.grid import Download

_RATES = Table(
    "rates",
    "The ECB's reference rates.",
    ("date", "currency"),
    (
        Column("date", "date", "The day of the fixing.", required=True),
        Column("currency", "text", "ISO 4217.", required=True),
        Column("per_euro", "number", "Units for one euro.", bound="positive"),
    ),
)
_SERIES_KEY = re.compile(r"EXR\.D\.([A-Z]{3})\.EUR\.SP00\.A")  # in the data portal's headers

Cell = tuple[int, str, str, str]  # row, date, currency, rate


def read_rates(download: Download) -> list[Row] | None:
    """None if the file is not the ECB's."""
    cells = _sdmx(download) or _by_column(download)
    if not cells:
        return None
    rows, *columns = zip(*cells, strict=True)
    typed = download.typed(_RATES, dict(zip(_RATES.by_name, columns, strict=True)), rows)
    return [row for row in typed if row["per_euro"]]


def against_dollar(rates: list[Row], euros: Mapping[dt.date, float]) -> tuple[list[Row], int]:
    """Rows of the fx table, and the number of rates left out for want of the day's dollar rate.

    `euros` are the folder's dollars per euro, which serve where the file has none.
    """
    own = {row["date"]: row["per_euro"] for row in rates if row["currency"] == "USD"}
    rows = [{"date": day, "currency": "EUR", "usd_per_unit": rate} for day, rate in own.items()]
    dollars = {**euros, **own}
    others = [row for row in rates if row["currency"] != "USD"]
    crossed = [
        {"date": day, "currency": row["currency"], "usd_per_unit": dollars[day] / row["per_euro"]}
        for row in others
        if (day := row["date"]) in dollars
    ]
    if not rows and not crossed:
        raise PipelineError("has no rate of the US dollar. Import the ECB's USD series first.")
    return rows + crossed, len(others) - len(crossed)


def _sdmx(download: Download) -> list[Cell]:
    names = {normalise_header(cell): place for place, cell in enumerate(download.grid[0])}
    if not {"currency", "currencydenom", "timeperiod", "obsvalue"} <= set(names):
        return []
    cells = []
    for row in range(1, len(download.grid)):
        if not any(download.grid[row]):
            continue
        value = {name: download.cell(row, place) for name, place in names.items()}
        series = (value.get("freq", "D"), value["currencydenom"], value.get("exrtype", "SP00"))
        if series != ("D", "EUR", "SP00"):
            raise PipelineError(f"row {row + 1} is not a daily spot rate against the euro.")
        cells.append((row, value["timeperiod"], value["currency"], value["obsvalue"]))
    return cells


def _by_column(download: Download) -> list[Cell]:
    first, *headers = download.grid[0] or [""]
    keys = {n: key[1] for n, cell in enumerate(headers, 1) if (key := _SERIES_KEY.search(cell))}
    named = {place: cell for place, cell in enumerate(headers, 1) if cell}
    # Only the ECB's own order says that the rates are for one euro, and not for one dollar.
    if (
        not keys
        and normalise_header(first) == "date"
        and named
        and set(named.values()) <= CURRENCIES
    ):
        is_named = re.search("ecb|eurofx", download.path.name, re.IGNORECASE)
        if "EUR" not in named.values() and (is_named or headers[:2] == ["USD", "JPY"]):
            keys = named
        elif len(named) > 1:
            raise PipelineError(
                "has a column per currency, but is not the ECB's, so the rates could be quoted "
                "either way round. Write them into fx.csv as date, currency, usd_per_unit."
            )
    cells = []
    for row in range(1, len(download.grid)) if keys else ():
        if any(download.grid[row][1:]):
            if len(download.grid[row]) <= max(keys):
                raise PipelineError(f"row {row + 1} is short. Is the file cut off?")
            day = download.cell(row, 0)
            cells += [(row, day, code, download.cell(row, place)) for place, code in keys.items()]
    return cells
