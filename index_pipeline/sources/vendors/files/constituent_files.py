"""Reads a fund's or a provider's holdings, or a table of weights by date, for `constituents`."""

import datetime as dt
from collections import defaultdict
from dataclasses import dataclass, field, replace
from enum import StrEnum

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.formatting import some_of
from index_pipeline.common.reference.exchanges import EXCHANGES
from index_pipeline.common.reference.terms import Moment
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.sources.vendors.data_folder.conflicts import KEEP_OR_REPLACE, OnConflict
from index_pipeline.sources.vendors.files.dated_columns import find_dated_table
from index_pipeline.sources.vendors.files.grid import Download, Target
from index_pipeline.sources.vendors.files.holdings_checks import (
    hold_shares_against_weights,
    warn_of_rival_weights,
)
from index_pipeline.sources.vendors.files.holdings_dates import day_of_file, moment_of
from index_pipeline.sources.vendors.files.members import Member, names_no_share, read_members
from index_pipeline.sources.vendors.files.mixed_holdings import refuse_mixed
from index_pipeline.sources.vendors.files.one_of_several import rows_of_one
from index_pipeline.sources.vendors.files.position_tables import (
    INDEX_COLUMNS,
    LARGEST_GAP,
    SIZES,
    Position,
    PositionTable,
    find_positions,
    find_weights,
    position_rows,
    read_positions,
    read_weights_by_column,
    whole_of,
    without_totals,
)
from index_pipeline.sources.vendors.files.unread import known_by_cells, name_unused
from index_pipeline.sources.vendors.refusal import Flags, Refusal, without
from index_pipeline.sources.vendors.remarks import Remarks
from index_pipeline.sources.vendors.symbols import Listing, parse_symbol, parse_ticker

_NOTABLE_GAP = 0.01
_ROUNDING = 0.001  # with no larger gap, a row without a weight can be no member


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
    amounts: dict[str, float]  # by id; in a ConstituentFile, by the key of its `members`
    moment: Moment = Moment.CLOSE  # at the open of `date`, or after its close


@dataclass
class ConstituentFile:
    """The holdings in one file, by date."""

    holdings: list[DatedHoldings] = field(default_factory=list)
    members: dict[str, Member] = field(default_factory=dict)
    sets: list[list[str]] = field(default_factory=list)  # the members of each day
    ways_round: list[Flags] = field(default_factory=list)  # if the folder contradicts a member
    remarks: Remarks = field(default_factory=Remarks)


def read_constituents(download: Download) -> ConstituentFile | None:
    """Read a file with a row for each position, or else with a column for each security."""
    table = find_positions(download)
    if download.options.target is not Target.CONSTITUENTS:
        return _by_row(download, table) if table else None
    table = table or find_weights(download)
    return _by_row(download, table) if table else _by_column(download)


def read_fund(download: Download) -> ConstituentFile | None:
    """Read only the securities of a list that names them; None if the file is no such list."""
    table = find_positions(download, SIZES)
    if table is None or "name" not in table.columns:
        return None
    if {"date", "close"} <= set(map(normalise_header, download.grid[table.header])):
        return None  # prices, with a market value beside them
    found, table = ConstituentFile(), _with_unnamed_columns(download, table)
    rows = position_rows(download, table)
    _add_members(found, download, table, rows)
    used = [place for name, place in table.columns.items() if name not in SIZES]
    name_unused(download, table.header, rows, used, found.remarks)
    return found


def _by_row(download: Download, table: PositionTable) -> ConstituentFile:
    header, columns = table = _with_unnamed_columns(download, table)
    found = ConstituentFile()
    rows, unwanted = _rows_of_index(download, table)
    stated_day = day_of_file(download, table, rows, found.remarks)
    positions = without_totals(read_positions(download, table, rows, stated_day))
    rows = [position.row for position in positions]
    keys = _add_members(found, download, table, rows)
    replace(download, allows_short_rows=True).refuse_ragged(header, list(keys))
    if max(keys) == len(download.grid) - 1:  # a last line may be cut off in a number
        download.refuse_ragged(header, list(keys)[-2:])
    by_day: dict[dt.date, list[Position]] = defaultdict(list)
    for position in positions:
        if position.date is None and position.row in keys:
            raise PipelineError(f"row {position.row + 1} has no date.")
        position.is_share = position.row in keys
        position.name = keys.get(position.row, position.name)
        if position.date:
            by_day[position.date].append(position)
    refuse_mixed(download, table, positions, found.remarks)
    if "date" in columns and download.options.date:
        if len(by_day) > 1:
            message = "has holdings of several days, so --date cannot date them."
            raise Refusal(message, [without("--date")])
        by_day = {download.options.date: by_day.popitem()[1]}
    _add_holdings(found, download, by_day, moment_of(download, header, columns, found.remarks))
    unread = {"market_value", "sedol", "cusip", "id", "price"}
    if found.holdings[0].measure is Measure.WEIGHT:
        warn_of_rival_weights(download, table, rows, found.remarks)
    elif {"price", "weight"} <= columns.keys():
        hold_shares_against_weights(positions, found.members, found.remarks)
        unread.remove("price")
    used = [place for name, place in columns.items() if name not in unread]
    name_unused(download, header, rows, used, found.remarks, unwanted)
    return found


def _with_unnamed_columns(download: Download, table: PositionTable) -> PositionTable:
    header, columns = table
    free = [c for c in range(len(download.grid[header])) if c not in columns.values()]
    return PositionTable(header, known_by_cells(download, header, free) | columns)


def _add_members(
    found: ConstituentFile, download: Download, table: PositionTable, rows: list[int]
) -> dict[int, str]:
    """Read each row's security, and give its key: its symbol, unless another has that too."""
    keys: dict[Listing, str] = {}
    sets = defaultdict(list)
    members = read_members(download, table, rows, found.remarks)
    for row, member in members.items():
        symbol = member.listing.symbol
        key = f"{symbol} (row {row + 1})" if symbol in found.members else symbol
        key = keys.setdefault(member.listing, key)
        found.members[key] = member
        day = download.cell(row, table.columns["date"]) if "date" in table.columns else ""
        sets[day].append(key)
    found.sets = list(sets.values())
    if "currency" in table.columns and len({each.currency for each in keys}) == 1 < len(keys):
        # It may be the fund's.
        found.ways_round = [("--map", f"{download.cell(table.header, table.columns['currency'])}=")]
    return {row: keys[member.listing] for row, member in members.items()}


def _rows_of_index(download: Download, table: PositionTable) -> tuple[list[int], list[str]]:
    """List the rows of positions of one index and one variant, and name the others."""
    rows, unwanted = position_rows(download, table), []
    for flag, names in {"--index": INDEX_COLUMNS, "--variant": ["variant"]}.items():
        columns = [table.columns[name] for name in names if name in table.columns]
        rows, others = rows_of_one(download, rows, columns, flag, "holdings")
        unwanted += others
    if not rows:
        raise PipelineError("lists no holdings.")
    return rows, unwanted


def _by_column(download: Download) -> ConstituentFile | None:
    """Read weights with a day in each row. Of a repeated day, `--keep` takes the first row."""
    table = find_dated_table(download)
    if table is None:
        return None
    by_row: dict[tuple[dt.date, int], list[Position]] = defaultdict(list)
    for cell in read_weights_by_column(download, table):
        assert cell.date is not None  # a table by date requires one
        cell.is_share = not names_no_share(cell.name)
        by_row[cell.date, cell.row].append(cell)
    found = ConstituentFile()
    exchange = EXCHANGES.get(download.options.exchange or "")
    for name in table.headers.values():
        listing = parse_ticker(name, None if parse_symbol(name).country else exchange)
        found.members[name] = Member(listing._replace(currency=download.options.currency))
    if others := [name for name in found.members if names_no_share(name)]:
        found.remarks.note(
            f"{len(others)} column(s) are not shares, and are left out: {some_of(others)}."
        )
    on_conflict = download.options.on_conflict
    by_day: dict[dt.date, list[Position]] = {}
    for (day, row), positions in by_row.items():
        first = by_day.setdefault(day, positions)
        if _weights(first) == _weights(positions):
            continue
        if on_conflict is OnConflict.STOP:
            raise Refusal(
                f"row {row + 1} has other weights for {day} than row {first[0].row + 1}. Pass "
                "--keep to take a day's first row, or --replace to take its last.",
                KEEP_OR_REPLACE,
            )
        if on_conflict is OnConflict.REPLACE:
            by_day[day] = positions
        taken = "last" if on_conflict is OnConflict.REPLACE else "first"
        found.remarks.warn(
            f"{day} has several rows of weights, of which the {taken} is taken.", stays=False
        )
    _add_holdings(found, download, by_day, moment_of(download, table.header, {}, found.remarks))
    found.sets = [list(holdings.amounts) for holdings in found.holdings]
    name_unused(
        download, table.header, table.rows, [table.date_column, *table.headers], found.remarks
    )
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
        raise Refusal(
            "holds constituents. Pass --index with their index's id.", [("--index", "ID")]
        )
    largest_gap = unexplained_gap = 0.0
    blank: list[str] = []
    zero: list[str] = []
    for day, positions in sorted(by_day.items()):
        shares = [position for position in positions if position.is_share]
        has_shares = any(position.index_shares is not None for position in shares)
        measure = Measure.INDEX_SHARES if has_shares else Measure.WEIGHT
        in_shares = sum(position.weight or 0.0 for position in shares)
        if any(position.weight for position in positions):
            whole = _whole_weight(positions, day)
            gap = abs(sum(position.weight or 0.0 for position in positions) / whole - 1)
            unexplained_gap = max(unexplained_gap, gap)
            largest_gap = max(largest_gap, abs(in_shares / whole - 1))
            if gap <= _ROUNDING:
                blank += [each.name for each in shares if _is_blank(each)]
                shares = [each for each in shares if not _is_blank(each)]
        amounts = _amounts(shares, measure, day)
        zero += [each.name for each in shares if each.name not in amounts]
        if measure is Measure.WEIGHT:
            amounts = {name: weight / in_shares for name, weight in amounts.items()}
        found.holdings.append(DatedHoldings(index_id, day, measure, amounts, moment))
    if zero and unexplained_gap > _ROUNDING and measure is Measure.WEIGHT:
        found.remarks.warn(
            f"{len(zero):,} member(s) are left out, since their weights are rounded to 0: "
            f"{some_of(zero)}. The others are scaled up by as much as {unexplained_gap:.2%}."
        )
    elif zero:
        found.remarks.note(f"{len(zero):,} position(s) are 0, and are left out: {some_of(zero)}.")
    if blank:
        found.remarks.warn(
            f"{len(blank):,} row(s) have no weight, and are left out, since the others make up the "
            f"whole: {some_of(blank)}. If the file announces a review that they leave at, pass "
            "--date with the day after whose close it takes effect."
        )
    if largest_gap > _NOTABLE_GAP:
        found.remarks.warn(
            f"the shares' weights are up to {largest_gap:.1%} from the whole. The index holds only "
            "these shares, in proportion: check that the rest is cash.",
            stays=unexplained_gap > _NOTABLE_GAP or largest_gap > LARGEST_GAP,
        )


def _is_blank(position: Position) -> bool:
    return position.weight is None and position.index_shares is None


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
    if whole := whole_of(total):
        return whole
    raise PipelineError(
        f"has weights for {day} that add up to {total:.6g}, not to about 1 or 100. It must list "
        "the index's whole holdings, once."
    )
