"""Works out what a file of securities, rates or levels adds to the folder. Nothing is written."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field

from index_pipeline.common.errors import PipelineError
from index_pipeline.sources.vendors.data_folder.import_plan import Destination, FilePlan
from index_pipeline.sources.vendors.data_folder.known_securities import KnownSecurities
from index_pipeline.sources.vendors.data_folder.writer import OnConflict, Row, file_name_of
from index_pipeline.sources.vendors.ecb import DollarRate, EuroRate, cross_into_dollars
from index_pipeline.sources.vendors.files.bank_rates import BankRates
from index_pipeline.sources.vendors.files.fund_holdings import FundHoldings
from index_pipeline.sources.vendors.files.grid import Options
from index_pipeline.sources.vendors.files.remarks import Remarks, some_of
from index_pipeline.sources.vendors.files.series_files import SeriesFile, SeriesValue


@dataclass(frozen=True)
class ImportNote:
    """Something that the user should know about an imported file."""

    text: str
    security_id: str | None = None  # None if it is about the whole file
    is_warning: bool = False


@dataclass
class ImportPlan:
    """What a vendor's file holds, and which of the folder's files get its rows."""

    summary: str = ""
    files: list[FilePlan] = field(default_factory=list)
    notes: list[ImportNote] = field(default_factory=list)

    def add_remarks(self, remarks: Remarks, security_id: str | None = None) -> None:
        """Pass on the remarks about the file, or about one of its securities."""
        self.notes += [ImportNote(text, security_id) for text in remarks.notes]
        warnings = [*remarks.warnings, *(doubt.text for doubt in remarks.doubts)]
        self.notes += [ImportNote(text, security_id, is_warning=True) for text in warnings]


def plan_holdings(holdings: FundHoldings, destination: Destination, options: Options) -> ImportPlan:
    """Plan the securities of a fund, without its positions."""
    ids = fund_ids(holdings, KnownSecurities(destination.rows("securities")))
    securities = plan_fund_securities(holdings, ids, destination, options)
    plan = ImportPlan(f"a fund's holdings, {len(holdings.rows):,} securities", [securities])
    remarks = Remarks(list(holdings.notes))
    remarks.note(
        "these are the fund's members on one day: a backtest on them alone has survivorship bias."
    )
    remarks.warn(
        "only the securities are imported, and no index follows the fund's positions. To have one "
        "follow them, import the file again with --index ID."
    )
    plan.add_remarks(remarks)
    return plan


def fund_ids(holdings: FundHoldings, known: KnownSecurities) -> dict[str, str]:
    """Find the folder's id for each of a fund's securities, where it has one."""
    own_ids = {row["security_id"] for row in holdings.rows}
    ids: dict[str, str] = {}
    taken = set()
    for row in holdings.rows:
        own_id = row["security_id"]
        known_id = known.id_of_member(own_id, row.get("isin"))
        is_free = known_id in known and known_id not in taken and known_id not in own_ids
        ids[own_id] = known_id if is_free else own_id  # two listings may share an ISIN
        taken.add(ids[own_id])
    return ids


def plan_fund_securities(
    holdings: FundHoldings, ids: dict[str, str], destination: Destination, options: Options
) -> FilePlan:
    """Plan a fund's securities. Where the folder has other details, they stay by default."""
    on_conflict = OnConflict.KEEP if options.on_conflict is OnConflict.STOP else options.on_conflict
    rows = [row | {"security_id": ids[row["security_id"]]} for row in holdings.rows]
    return plan_securities(rows, destination, on_conflict)


def plan_securities(rows: list[Row], destination: Destination, on_conflict: OnConflict) -> FilePlan:
    """Plan rows of the securities table."""
    # A security with dated rows has a history of its details, which is the user's to keep.
    dated = {row["security_id"] for row in destination.rows("securities") if row.get("date")}
    rows = [row for row in rows if row["security_id"] not in dated]
    return destination.plan("securities", "securities.csv", rows, on_conflict)


def plan_rates(rates: list[EuroRate], destination: Destination, options: Options) -> ImportPlan:
    """Plan the ECB's rates. The folder's EUR rates serve on days without a dollar rate."""
    dollars_per_euro = {
        row["date"]: row["usd_per_unit"]
        for row in destination.rows("fx")
        if row["currency"] == "EUR"
    }
    crossed = cross_into_dollars(rates, dollars_per_euro)
    if not crossed:
        raise PipelineError("has no rate of the US dollar. Import the ECB's USD series first.")
    notes = [ImportNote("the ECB sets its rates at about 14:10 CET, not at an exchange's close.")]
    crossed_days = {rate.date for rate in crossed}
    left_out = [rate for rate in rates if rate.date not in crossed_days]
    if left_out:
        text = f"{len(left_out):,} rates are left out: their day has no USD rate."
        notes.append(ImportNote(text, is_warning=True))
    currencies = {rate.currency for rate in crossed}
    return ImportPlan(
        summary=f"the ECB's rates, {len(currencies)} currencies, {span_of(crossed_days)}",
        files=[destination.plan("fx", "fx/ecb.csv", map(asdict, crossed), options.on_conflict)],
        notes=notes,
    )


def plan_bank_rates(found: BankRates, destination: Destination, options: Options) -> ImportPlan:
    """Plan a central bank's exchange rates and interest rates."""
    names = {rate.currency for rate in found.rates} | {value.name for value in found.series}
    days = [rate.date for rate in found.rates] + [value.date for value in found.series]
    plan = ImportPlan(f"rates from {found.source}, {some_of(sorted(names))}, {span_of(days)}")
    plan.files += plan_dollar_rates(found.rates, destination, options)
    plan.files += plan_series_values(found.series, destination, options)
    plan.add_remarks(found.remarks)
    return plan


def plan_dollar_rates(
    rates: Iterable[DollarRate], destination: Destination, options: Options
) -> list[FilePlan]:
    """Plan exchange rates, in a file for each currency."""
    by_currency = defaultdict(list)
    for rate in rates:
        by_currency[rate.currency].append(asdict(rate))
    return [
        destination.plan("fx", f"fx/{currency}.csv", rows, options.on_conflict)
        for currency, rows in by_currency.items()
    ]


def plan_series(found: SeriesFile, destination: Destination, options: Options) -> ImportPlan:
    """Plan official levels or interest rates."""
    names = dict.fromkeys(value.name for value in found.values)
    days = [value.date for value in found.values]
    plan = ImportPlan(f"the series {some_of(names)}, {span_of(days)}")
    plan.files = plan_series_values(found.values, destination, options)
    plan.add_remarks(found.remarks)
    return plan


def plan_series_values(
    values: Iterable[SeriesValue], destination: Destination, options: Options
) -> list[FilePlan]:
    """Plan rows of the series table, in a file for each name."""
    by_name = defaultdict(list)
    for value in values:
        by_name[value.name].append(asdict(value))
    return [
        destination.plan("series", f"series/{plain_file_name(name)}", rows, options.on_conflict)
        for name, rows in by_name.items()
    ]


def plain_file_name(name: str) -> str:
    """Name the file of an index or a series. Names that differ only in case may share one."""
    return file_name_of(name.upper()).lower()


def span_of(days: Iterable[dt.date]) -> str:
    """Name the first and last of some days."""
    ordered = sorted(days)
    return str(ordered[0]) if ordered[0] == ordered[-1] else f"{ordered[0]} to {ordered[-1]}"
