"""Works out what a file of rates or levels adds to the folder. Nothing is written here."""

import datetime as dt
import itertools
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from index_pipeline.common.errors import PipelineError
from index_pipeline.sources.vendors.data_folder.import_plan import Destination, FilePlan
from index_pipeline.sources.vendors.data_folder.writer import ByName, Row, dated_rows, file_name_of
from index_pipeline.sources.vendors.files.ecb_rates import EcbRates
from index_pipeline.sources.vendors.files.series_files import SeriesFile
from index_pipeline.sources.vendors.remarks import Remarks, some_of


@dataclass
class ImportPlan:
    """What a vendor's file holds, and which of the folder's files get its rows."""

    summary: str = ""
    files: list[FilePlan] = field(default_factory=list)
    notes: Remarks = field(default_factory=Remarks)
    # What its doubts can be about.
    days: Collection[dt.date] = ()
    security_ids: Collection[str] = ()
    index_id: str | None = None


def plan_securities(rows: list[Row], destination: Destination, may_stop: bool = True) -> FilePlan:
    """Plan rows of the securities table."""
    # A security with dated rows has a history of its details, which is the user's to keep.
    dated = {row["security_id"] for row in destination.rows("securities") if row.get("date")}
    rows = [row for row in rows if row["security_id"] not in dated]
    return destination.plan("securities", "securities.csv", rows, may_stop)


def plan_rates(found: EcbRates, destination: Destination) -> ImportPlan:
    """Plan the ECB's rates. The folder's EUR rates serve on days without a dollar rate."""
    euro_rows = [row for row in destination.rows("fx") if row["currency"] == "EUR"]
    crossed = found.in_dollars({row["date"]: row["usd_per_unit"] for row in euro_rows})
    if not crossed:
        raise PipelineError("has no rate of the US dollar. Import the ECB's USD series first.")
    days = {day for rates in crossed.values() for day in rates}
    plan = ImportPlan(
        f"the ECB's rates, {len(crossed)} currencies, {span_of(days)}", notes=found.remarks
    )
    plan.files.append(destination.plan("fx", "fx/ecb.csv", dated_rows("fx", crossed)))
    plan.notes.note("the ECB sets its rates at about 14:10 CET, not at an exchange's close.")
    if left_out := sum(len(rates.keys() - days) for rates in found.per_euro.values()):
        plan.notes.warn(f"{left_out:,} rates are left out: their day has no USD rate.", stays=False)
    return plan


def plan_series(found: SeriesFile, destination: Destination) -> ImportPlan:
    """Plan official levels, interest rates, or a central bank's exchange rates."""
    named = found.rates | found.values
    what = f"the series {some_of(named)}"
    if found.bank:
        what = f"rates from {found.bank}, {some_of(sorted(named))}"
    files = plan_values("fx", found.rates, destination)
    files += plan_values("series", found.values, destination)
    days = set(itertools.chain(*named.values()))
    return ImportPlan(f"{what}, {span_of(days)}", files, found.remarks, days)


def plan_values(table: str, values: ByName, destination: Destination) -> list[FilePlan]:
    """Plan rows of the table fx or series, in a file for each currency or name."""
    plans = []
    for name, by_day in values.items():
        file = f"fx/{name}.csv" if table == "fx" else f"series/{plain_file_name(name)}"
        plans.append(destination.plan(table, file, dated_rows(table, {name: by_day})))
    return plans


def plain_file_name(name: str) -> str:
    """Name the file of an index or a series. Names that differ only in case may share one."""
    return file_name_of(name.upper()).lower()


def span_of(days: Iterable[dt.date]) -> str:
    """Name the first and last of some days."""
    ordered = sorted(days)
    return str(ordered[0]) if ordered[0] == ordered[-1] else f"{ordered[0]} to {ordered[-1]}"
