"""Reads a fund's or a provider's holdings, or a table of weights by date, for `constituents`."""

import datetime as dt
import re
from collections import defaultdict
from dataclasses import dataclass, field
from enum import StrEnum

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.reference.terms import Moment
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.ingest.parsing.dates import is_date
from index_pipeline.sources.vendors.data_folder.import_plan import OnConflict
from index_pipeline.sources.vendors.files.dated_columns import find_dated_table
from index_pipeline.sources.vendors.files.fund_holdings import (
    FundHoldings,
    names_no_share,
    read_holdings,
)
from index_pipeline.sources.vendors.files.grid import Download, Target
from index_pipeline.sources.vendors.files.position_tables import (
    Position,
    PositionTable,
    find_positions,
    find_weights,
    position_rows,
    read_positions,
    read_weights_by_column,
    without_totals,
)
from index_pipeline.sources.vendors.files.price_rows import is_blank
from index_pipeline.sources.vendors.remarks import Remarks, some_of

_AS_OF = re.compile(r"(?:as of|as at|position per|stand|^date)[: ]*(.*)", re.IGNORECASE)
_DATE_IN_NAME = re.compile(r"(?<!\d)(?:19|20)\d\d-?[01]\d-?[0-3]\d(?!\d)")
_LIKE_OPENING = re.compile(r"(?<![a-z])(open|opening|sod|adj|pro.?forma)(?![a-z])")
_LARGEST_GAP = 0.05  # of the weights' sum from the whole
_NOTABLE_GAP = 0.01


class Measure(StrEnum):
    """The column of the constituents table in which holdings are given."""

    INDEX_SHARES = "index_shares"
    WEIGHT = "weight"


@dataclass
class DatedHoldings:
    """An index's whole holdings at one moment."""

    index_id: str
    date: dt.date
    measure: Measure
    amounts: dict[str, float]  # by the file's id of the security
    moment: Moment = Moment.CLOSE  # at the open of `date`, or after its close


@dataclass
class ConstituentFile:
    """The holdings in one file, by date."""

    holdings: list[DatedHoldings] = field(default_factory=list)
    fund: FundHoldings | None = None  # where the file describes its securities too
    remarks: Remarks = field(default_factory=Remarks)


def read_constituents(download: Download) -> ConstituentFile | None:
    """Read a file with a row for each position, or else with a column for each security."""
    table = find_positions(download)
    if download.options.target is not Target.CONSTITUENTS:
        return _by_row(download, table) if table else None
    table = table or find_weights(download)
    return _by_row(download, table) if table else _by_column(download)


def _by_row(download: Download, table: PositionTable) -> ConstituentFile:
    header, columns = table
    found = ConstituentFile()
    # The user's own ids are not respelled as a fund's tickers are.
    has_own_ids = normalise_header(download.cell(header, columns["security_id"])) == "securityid"
    fund = found.fund = None if has_own_ids else read_holdings(download)
    rows = _rows_of_index(download, table, fund)
    stated_day = None if "date" in columns else _day_of_file(download, header, found.remarks)
    by_day: dict[dt.date, list[Position]] = defaultdict(list)
    positions = read_positions(download, table, rows, stated_day)
    for position in positions if fund else without_totals(positions):
        if position.date is None:
            raise PipelineError(f"row {position.row + 1} has no date.")
        _name(position, fund, has_own_ids)
        by_day[position.date].append(position)
    if "date" in columns and download.options.date:
        if len(by_day) > 1:
            raise PipelineError("has holdings of several days, so --date cannot date them.")
        by_day = {download.options.date: by_day.popitem()[1]}
    moment = _moment(download, header, columns, found.remarks)
    _add_holdings(found, download, by_day, moment)
    return found


def _name(position: Position, fund: FundHoldings | None, is_own_id: bool) -> None:
    """Give a position the name that it is imported by, and tell whether it is a share."""
    row, name = position.row, position.name
    if fund:
        name, is_share = fund.ids_by_row.get(row) or fund.other_rows[row], row in fund.ids_by_row
    else:
        is_share = (name == "NA" or not is_blank(name)) and (is_own_id or not names_no_share(name))
    position.name, position.is_share = name or "unnamed", is_share


def _rows_of_index(
    download: Download, table: PositionTable, fund: FundHoldings | None
) -> list[int]:
    """List the rows of positions, of one index and one variant."""
    columns = table.columns
    rows = sorted([*fund.ids_by_row, *fund.other_rows]) if fund else position_rows(download, table)
    options = download.options
    for name, wanted, flag in (
        ("index_id", options.index, "--index"),
        ("variant", options.variant, "--variant"),
    ):
        values = set(download.texts(columns[name], rows)) if name in columns else set()
        values.discard("")
        if len(values) > 1 and wanted not in values:
            raise PipelineError(
                f"has the holdings of {some_of(sorted(values))}. Pass {flag} with one of these."
            )
        if len(values) > 1:
            rows = [row for row in rows if download.cell(row, columns[name]) == wanted]
    if not rows:
        raise PipelineError("lists no holdings.")
    return rows


def _day_of_file(download: Download, header: int, remarks: Remarks) -> str:
    """Find the holdings' day, as text: in `--date`, in a title or in the file's name."""
    if download.options.date:
        return str(download.options.date)
    for cells in download.grid[:header]:
        filled = [cell for cell in cells if cell]
        for cell, following in zip(filled, [*filled[1:], ""], strict=False):
            as_of = _AS_OF.search(cell)
            if as_of and is_date(as_of[1] or following):
                return as_of[1] or following
    in_name = _DATE_IN_NAME.findall(download.path.name)
    if len(in_name) != 1:
        raise PipelineError("does not say of which day its holdings are. Pass --date YYYY-MM-DD.")
    remarks.note("the holdings' day is taken from the file's name; if it is another, pass --date.")
    return str(in_name[0])


def _moment(download: Download, header: int, columns: dict[str, int], remarks: Remarks) -> Moment:
    """Tell whether the holdings are those of their day's open, and ask if they may be."""
    if download.options.holdings_at:
        return download.options.holdings_at
    date_header = download.cell(header, columns["date"]) if "date" in columns else ""
    if "effective" in date_header.lower() or _LIKE_OPENING.search(download.path.name.lower()):
        raise PipelineError(
            "may be an opening file, whose holdings take effect a day before a closing file's. "
            "Pass --holdings-at open or --holdings-at close."
        )
    remarks.note(
        "the holdings are taken to be in force after the close of their day. On the day of a "
        "rebalance, a provider's closing file still has the old ones: import its opening file for "
        "the next day instead, with --holdings-at open."
    )
    return Moment.CLOSE


def _by_column(download: Download) -> ConstituentFile | None:
    """Read weights with a day in each row. Of a repeated day, `--keep` takes the first row."""
    table = find_dated_table(download)
    if table is None:
        return None
    by_row: dict[tuple[dt.date, int], list[Position]] = defaultdict(list)
    for cell in read_weights_by_column(download, table):
        assert cell.date is not None  # a table by date requires one
        _name(cell, None, False)
        by_row[cell.date, cell.row].append(cell)
    found = ConstituentFile()
    on_conflict = download.options.on_conflict
    by_day: dict[dt.date, list[Position]] = {}
    for (day, row), positions in by_row.items():
        first = by_day.setdefault(day, positions)
        if _weights(first) == _weights(positions):
            continue
        if on_conflict is OnConflict.STOP:
            raise PipelineError(
                f"row {row + 1} has other weights for {day} than row {first[0].row + 1}. Pass "
                "--keep to take a day's first row, or --replace to take its last."
            )
        if on_conflict is OnConflict.REPLACE:
            by_day[day] = positions
        taken = "last" if on_conflict is OnConflict.REPLACE else "first"
        found.remarks.warn(f"{day} has several rows of weights, of which the {taken} is taken.")
    _add_holdings(found, download, by_day, _moment(download, table.header, {}, found.remarks))
    return found


def _weights(positions: list[Position]) -> dict[str, float | None]:
    return {position.name: position.weight for position in positions}


def _add_holdings(
    found: ConstituentFile,
    download: Download,
    by_day: dict[dt.date, list[Position]],
    moment: Moment,
) -> None:
    """Take each day's shares or, for want of them, its weights, scaled to add up to one."""
    index_id = download.options.index
    if not index_id:
        raise PipelineError("holds constituents. Pass --index with the id of their index.")
    largest_gap = 0.0
    left_out: dict[str, None] = {}
    for day, positions in sorted(by_day.items()):
        shares = [position for position in positions if position.is_share]
        left_out |= {each.name: None for each in positions if not each.is_share and each.weight}
        has_shares = any(position.index_shares is not None for position in shares)
        measure = Measure.INDEX_SHARES if has_shares else Measure.WEIGHT
        amounts = _amounts(shares, measure, day)
        if any(position.weight for position in positions):
            whole = _whole_weight(positions, day)
            in_shares = sum(position.weight or 0.0 for position in shares)
            largest_gap = max(largest_gap, abs(in_shares / whole - 1))
            if measure is Measure.WEIGHT:
                amounts = {name: weight / in_shares for name, weight in amounts.items()}
        found.holdings.append(DatedHoldings(index_id, day, measure, amounts, moment))
    if left_out and not found.fund:
        found.remarks.note(f"these are not shares, and are left out: {some_of(left_out)}.")
    if largest_gap > _NOTABLE_GAP:
        found.remarks.warn(
            f"the shares' weights are up to {largest_gap:.1%} from the whole. The index holds only "
            "these shares, in proportion: check that the rest is cash."
        )


def _amounts(shares: list[Position], measure: Measure, day: dt.date) -> dict[str, float]:
    amounts: dict[str, float] = defaultdict(float)
    for position in shares:
        amount = position.index_shares if measure is Measure.INDEX_SHARES else position.weight
        if amount is None or amount < 0:
            fault = "no" if amount is None else "a negative"
            raise PipelineError(f"row {position.row + 1}: {position.name} has {fault} {measure}.")
        if amount:
            amounts[position.name] += amount  # a fund may list a security in several lots
    if not amounts:
        raise PipelineError(f"lists no shares for {day}.")
    return dict(amounts)


def _whole_weight(positions: list[Position], day: dt.date) -> float:
    """Tell whether weights are in percent or fractions, and refuse those of a part of an index."""
    total = sum(position.weight or 0.0 for position in positions)
    for whole in (1.0, 100.0):
        if abs(total / whole - 1) <= _LARGEST_GAP:
            return whole
    raise PipelineError(
        f"has weights for {day} that add up to {total:.6g}, not to about 1 or 100. It must list "
        "the index's whole holdings, once."
    )
