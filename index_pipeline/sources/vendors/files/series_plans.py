"""Works out what a file of rates or levels adds to the folder. Nothing is written here."""

import datetime as dt
import itertools
from collections.abc import Iterable

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.formatting import some_of
from index_pipeline.sources.vendors.data_folder.destination import Destination, FilePlan, ImportPlan
from index_pipeline.sources.vendors.data_folder.writer import ByName, dated_rows, plain_file_name
from index_pipeline.sources.vendors.files.ecb_rates import EcbRates
from index_pipeline.sources.vendors.files.series_files import SeriesFile


def plan_rates(found: EcbRates, destination: Destination) -> ImportPlan:
    """Plan the ECB's rates. The folder's EUR rates serve on days without a dollar rate."""
    euro_rows = [row for row in destination.rows("fx") if row["currency"] == "EUR"]
    crossed = found.in_dollars({row["date"]: row["usd_per_unit"] for row in euro_rows})
    if not crossed:
        raise PipelineError("has no rate of the US dollar. Import the ECB's USD series first.")
    days = {day for rates in crossed.values() for day in rates}
    summary = f"the ECB's rates, {len(crossed)} currencies, {span_of(days)}"
    plan = ImportPlan(summary, remarks=found.remarks, days=days)
    plan.files.append(destination.plan("fx", "fx/ecb.csv", dated_rows("fx", crossed)))
    plan.remarks.note("the ECB sets its rates at about 14:10 CET, not at an exchange's close.")
    if left_out := sum(len(rates.keys() - days) for rates in found.per_euro.values()):
        plan.remarks.warn(
            f"{left_out:,} rates are left out: their day has no USD rate.", stays=False
        )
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


def span_of(days: Iterable[dt.date]) -> str:
    """Name the first and last of some days."""
    ordered = sorted(days)
    return str(ordered[0]) if ordered[0] == ordered[-1] else f"{ordered[0]} to {ordered[-1]}"
