"""Reads price histories, as the vendor gives them, with the actions that they list."""

import datetime as dt
import itertools
import statistics
from dataclasses import dataclass, field

import numpy as np

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.reference.exchanges import EXCHANGES
from index_pipeline.common.reference.iso_codes import currency_code
from index_pipeline.sources.vendors.data_folder.recorded_actions import (
    RecordedAction,
    VendorActions,
)
from index_pipeline.sources.vendors.data_folder.writer import Row
from index_pipeline.sources.vendors.files.adjustment_steps import (
    AdjustmentStep,
    splits_in_factors,
    total_return_steps,
)
from index_pipeline.sources.vendors.files.grid import CloseBasis, Download
from index_pipeline.sources.vendors.files.known_layouts import Listings, VendorLayout, is_among
from index_pipeline.sources.vendors.files.layout_choice import (
    choose_layout,
    is_single_precision,
    refuse_rival_closes,
    unused_action_columns,
)
from index_pipeline.sources.vendors.files.price_cells import typed_rows
from index_pipeline.sources.vendors.files.price_fields import (
    UNADJUSTED_CLOSES,
    PriceField,
    parse_header,
)
from index_pipeline.sources.vendors.files.price_layouts import PriceGrid, find_prices
from index_pipeline.sources.vendors.files.price_rows import PriceSeries, as_whole_number
from index_pipeline.sources.vendors.remarks import Remarks, some_of
from index_pipeline.sources.vendors.symbols import (
    SymbolDetails,
    parse_ric,
    parse_symbol,
    symbol_in_name,
)
from index_pipeline.sources.vendors.unadjust import ByDay

# The first digit of CRSP's distribution code.
_CASH_CODE = "1"
_SPLIT_CODE = "5"


@dataclass
class PriceHistory:
    """One security's history in a vendor's file, before any adjustment is undone."""

    layout: VendorLayout
    symbol: str  # as the file has it
    listing: SymbolDetails
    basis: CloseBasis
    closes: ByDay = field(default_factory=dict)  # in the order of their days
    volumes: ByDay = field(default_factory=dict)
    currency: str | None = None
    ticker: str | None = None
    name: str | None = None
    # None where the file has no such column; empty where it says that there was none.
    splits: ByDay | None = None
    dividends: ByDay | None = None
    dividend_currencies: dict[dt.date, str] = field(default_factory=dict)
    # Whether the dividends are per share of today, even if the closes are not.
    dividends_are_split_adjusted: bool = False
    splits_in_factors: ByDay | None = None  # not listed, but shown by a column of factors
    later_split_ratio: float = 1.0  # of the splits after the last day, where that column shows it
    share_counts: dict[dt.date, float] = field(default_factory=dict)  # on the days they change
    steps: list[AdjustmentStep] = field(default_factory=list)
    withdrawn: list[RecordedAction] = field(default_factory=list)  # by the folder, once it is known
    remarks: Remarks = field(default_factory=Remarks)

    @property
    def last_day(self) -> dt.date:
        """The day of the last close; the earliest of all dates if there is none."""
        return next(reversed(self.closes), dt.date.min)

    @property
    def lists_splits(self) -> bool:
        """Whether the file tells which splits there were, even if it says that there was none."""
        return self.splits is not None or self.splits_in_factors is not None

    def offered(self, kind: ActionType, sizes: ByDay) -> VendorActions:
        """Give its dividends or splits, with the days for which the file lists them all."""
        is_listed = self.lists_splits if kind is ActionType.SPLIT else self.dividends is not None
        days = self.closes or sizes
        period = (min(days), max(days)) if days and is_listed else None
        return VendorActions(kind, sizes, period, self.dividend_currencies, self.withdrawn)

    def spans(self, ex_date: dt.date) -> bool:
        """Tell whether there are closes on both sides of an action."""
        return next(iter(self.closes), dt.date.max) < ex_date <= self.last_day


@dataclass
class PriceFile:
    """The histories in one file, with what the user should know about the file as a whole."""

    histories: list[PriceHistory] = field(default_factory=list)
    remarks: Remarks = field(default_factory=Remarks)


def read_histories(download: Download) -> PriceFile | None:
    """Read the history of each security in a file; None if it is not a price history."""
    prices = find_prices(download)
    if prices is None:
        return None
    options = download.options
    if options.security and len(prices.series) > 1:
        raise PipelineError(f"holds {len(prices.series)} securities, so --security cannot name it.")
    if not prices.series:
        raise PipelineError("holds no closes of shares.")
    _refuse_ragged(download, prices)
    layout = choose_layout(download, prices)
    histories = [_empty_history(download, prices, layout, series) for series in prices.series]
    exchanges = [EXCHANGES.get(options.exchange or "", each.listing.exchange) for each in histories]
    all_rows = typed_rows(download, layout, prices.series, exchanges)
    for history, series, rows in zip(histories, prices.series, all_rows, strict=True):
        _add_rows(history, series, rows)
        _warn_of_unused(history, series)
        _warn_of_price_factors(history, prices, series)
        if not options.closes and _closes_are_whole_cents(history):
            history.basis = CloseBasis.SPLIT_ADJUSTED
    file = PriceFile(histories)
    if prices.rows_left_out:
        file.remarks.note(
            f"{prices.rows_left_out.total():,} row(s) are not of ordinary trading in shares, and "
            f"are left out: {some_of(value for value, _ in prices.rows_left_out.most_common())}."
        )
    return file


def _empty_history(
    download: Download, prices: PriceGrid, layout: VendorLayout, series: PriceSeries
) -> PriceHistory:
    """Settle whose history it is, which column is its close, and what that is adjusted for."""
    options = download.options
    symbol = series.symbol or symbol_in_name(download.path.name) or options.security
    if not symbol:
        raise PipelineError("gives no symbol, in its content or in its name. Pass --security ID.")
    refuse_rival_closes(download, prices, series)
    own_basis = _settle_close_column(prices, layout, series)
    basis = options.closes or own_basis
    history = PriceHistory(layout, symbol, _listing(symbol, series, layout), basis)
    history.dividends_are_split_adjusted = (
        basis.is_adjusted or PriceField.DIVIDEND in layout.split_adjusted
    )
    history.name = series.last_text(PriceField.NAME)
    history.ticker = symbol if layout.exchange else series.last_text(PriceField.TICKER)
    history.currency = series.last_text(PriceField.CURRENCY) or series.currency
    currencies = {currency_code(text) for text in series.texts(PriceField.CURRENCY)}
    if len(currencies - {None}) > 1:
        history.remarks.warn(
            f"the closes are in several currencies, and all are taken to be in {history.currency}. "
            "Give the security a dated row for each in the securities table."
        )
    return history


def _settle_close_column(
    prices: PriceGrid, layout: VendorLayout, series: PriceSeries
) -> CloseBasis:
    """Fall back on the adjusted close where there is no other, and tell the close's basis."""
    columns = series.columns
    if PriceField.CLOSE not in columns:
        if PriceField.ADJUSTED_CLOSE in columns:
            columns[PriceField.CLOSE] = columns.pop(PriceField.ADJUSTED_CLOSE)
        return layout.closes
    if not prices.fields:
        return layout.closes
    close_header = prices.fields[columns[PriceField.CLOSE]].name
    if close_header in UNADJUSTED_CLOSES:
        for column, header in series.unused_columns.items():
            if parse_header(header).name == "close":
                columns.setdefault(PriceField.ADJUSTED_CLOSE, column)
        return CloseBasis.AS_TRADED
    # What is known of a layout's close does not hold for another of its columns.
    return CloseBasis.UNKNOWN if series.download.options.column else layout.closes


def _listing(symbol: str, series: PriceSeries, layout: VendorLayout) -> SymbolDetails:
    """Read the symbol. An id that the user states goes before one from the file's name."""
    only_american = layout.listings is Listings.AMERICAN
    code = series.last_text(PriceField.EXCHANGE)
    mic = layout.exchange or layout.exchanges.get(as_whole_number(code or ""))
    if mic or (only_american and layout.fields):
        return SymbolDetails(symbol, EXCHANGES.get(mic or ""), is_american=only_american)
    if layout.symbols_are_rics:
        listing = parse_ric(symbol)
    else:
        listing = parse_symbol(symbol, bare_is_american=layout.listings is not Listings.ANYWHERE)
    stated_id = series.download.options.security
    if stated_id and not series.symbol:
        stated = parse_symbol(stated_id, bare_is_american=only_american)
        if stated.security_id != listing.security_id:
            return stated
    return listing


def _add_rows(history: PriceHistory, series: PriceSeries, rows: list[Row]) -> None:
    """Fill a history with the closes, actions and steps of its typed rows."""
    days = _one_per_day(rows[: len(series.rows)], history)
    history.closes = {row["date"]: row["close"] for row in days if row.get("close")}
    history.volumes = {row["date"]: row["volume"] for row in days if row.get("volume") is not None}
    _refuse_other_intervals(history)
    history.steps = total_return_steps(days)
    in_factors = splits_in_factors(days)
    if in_factors:
        history.splits_in_factors, history.later_split_ratio = in_factors

    distinct_rows = list({tuple(row.items()): row for row in rows}.values())
    lists_actions = bool(series.action_rows)
    has_splits = not {PriceField.SPLIT, PriceField.EXTRA_SHARES}.isdisjoint(series.columns)
    # A factor for share counts leaves out the spin-offs that CRSP's other columns include.
    if lists_actions or (has_splits and not in_factors):
        history.splits = _listed_splits(distinct_rows)
    if lists_actions or PriceField.DIVIDEND in series.columns:
        _add_dividends(history, distinct_rows)
    _leave_out_false_splits(history, distinct_rows)
    history.share_counts = _changed_share_counts(days, history.layout.shares_unit)


def _changed_share_counts(days: list[Row], unit: int) -> dict[dt.date, float]:
    """Keep only changes: a count that is repeated after a split has yet to catch up with it."""
    counts = {}
    last = None
    for row in days:
        count = row.get(PriceField.SHARES)
        if count and count > 0 and count != last:
            counts[row["date"]] = float(round(count * unit))
            last = count
    return counts


def _leave_out_false_splits(history: PriceHistory, rows: list[Row]) -> None:
    """Spin-offs and rights move CRSP's factors too. As splits they would later count twice."""
    kinds_by_day: dict[dt.date, set[str]] = {}
    for row in rows:
        code = row.get(PriceField.DISTRIBUTION_CODE)
        if code and not code.startswith(_CASH_CODE):
            kinds_by_day.setdefault(row["date"], set()).add(code[0])
    for day, kinds in kinds_by_day.items():
        for splits in (history.splits, history.splits_in_factors):
            if not splits or day not in splits or kinds == {_SPLIT_CODE}:
                continue
            if _SPLIT_CODE in kinds:
                history.remarks.warn(
                    f"the split of {splits[day]:g} on {day} may include that day's other "
                    "distribution. Look up its ratio, and correct corporate_actions."
                )
            else:
                history.remarks.warn(
                    f"the factor of {splits.pop(day):g} on {day} is not imported, since the "
                    "distribution code is not a split's. Record the action in corporate_actions."
                )


def _is_usual_split(ratio: float) -> bool:
    """A reverse split, 3-for-2 or a whole number: a spin-off's factor is hardly ever one."""
    return ratio < 1 or ratio == 1.5 or ratio.is_integer()


def _warn_of_price_factors(history: PriceHistory, prices: PriceGrid, series: PriceSeries) -> None:
    """Name the splits that nothing in the file tells from a spin-off or a rights issue."""
    found = history.splits_in_factors or history.splits or {}
    splits = {day: ratio for day, ratio in found.items() if not _is_usual_split(ratio)}
    if not splits or PriceField.DISTRIBUTION_CODE in series.columns:
        return
    sources = (PriceField.CUMULATIVE_SPLIT, PriceField.SPLIT, PriceField.EXTRA_SHARES)
    column = next((series.columns[name] for name in sources if name in series.columns), None)
    if column is not None and is_among(prices.fields[column].name, history.layout.price_factors):
        header = series.download.cell(prices.header, column)
        listed = some_of(f"{ratio:g} on {day}" for day, ratio in splits.items())
        history.remarks.warn(
            f"splits are taken from '{header}', which shows spin-offs and rights "
            f"issues in the same way: {listed}. Look them up, or download CFACSHR too."
        )


def _listed_splits(rows: list[Row]) -> ByDay:
    splits: ByDay = {}
    for row in rows:
        ratio = row.get("split") or 1 + (row.get(PriceField.EXTRA_SHARES) or 0)
        if ratio > 0 and ratio != 1:  # CRSP's -1 extra shares are a security's end
            splits[row["date"]] = splits.get(row["date"], 1.0) * ratio
    return splits


def _add_dividends(history: PriceHistory, rows: list[Row]) -> None:
    history.dividends = {}
    not_cash = []
    for row in rows:
        if not row["dividend"]:
            continue
        day = row["date"]
        code = row.get(PriceField.DISTRIBUTION_CODE) or _CASH_CODE
        if not code.startswith(_CASH_CODE):
            not_cash.append(f"{row['dividend']:g} on {day} (code {code})")
            continue
        history.dividends[day] = round(history.dividends.get(day, 0.0) + row["dividend"], 15)
        currency = currency_code(row.get(PriceField.DIVIDEND_CURRENCY) or "")
        if currency and currency != currency_code(history.currency or ""):
            history.dividend_currencies[day] = currency
    if not_cash:
        history.remarks.warn(
            f"distributions that are no cash dividends are not imported: {some_of(not_cash)}. "
            "Record each in corporate_actions, as the spin-off, rights issue or exit that it is."
        )


def _warn_of_unused(history: PriceHistory, series: PriceSeries) -> None:
    if headers := unused_action_columns(series, history.layout):
        history.remarks.warn(
            f"the column(s) {', '.join(map(repr, headers))} seem to hold corporate actions or "
            "their factors, and are not imported. Record in corporate_actions what it lacks."
        )
    if actions := series.other_actions:
        history.remarks.warn(
            f"only dividends and splits are imported, and not: {some_of(actions)}. Record these "
            "in corporate_actions with their terms."
        )


def _closes_are_whole_cents(history: PriceHistory) -> bool:
    """Closes in whole cents before a dividend were not adjusted for it: Adj Close was deleted."""
    if history.basis is not CloseBasis.FULLY_ADJUSTED:
        return False
    last = max(history.dividends or (), default=dt.date.min)
    closes = [close for day, close in history.closes.items() if day < last]
    in_cents = all(float(np.float32(round(close, 2))) == close for close in closes)
    from_yahoo = [close for close in closes if is_single_precision(repr(close))]
    return in_cents and len(from_yahoo) >= 3


def _one_per_day(rows: list[Row], history: PriceHistory) -> list[Row]:
    by_date: dict[dt.date, Row] = {}
    for row in rows:
        first = by_date.setdefault(row["date"], row)
        is_further_distribution = (
            history.layout.row_per_distribution and first["close"] == row["close"]
        )
        if first != row and not is_further_distribution:
            raise PipelineError(
                f"has different rows for {history.symbol} on {row['date']}. Only daily closes can "
                "be used."
            )
    return [by_date[date] for date in sorted(by_date)]


def _refuse_other_intervals(history: PriceHistory) -> None:
    """A weekly or monthly bar is often dated on its first day, and holds its last day's close."""
    gaps = [(later - earlier).days for earlier, later in itertools.pairwise(history.closes)]
    if len(gaps) >= 4 and min(gaps[:-1]) > 3 and statistics.median(gaps) >= 7:
        raise PipelineError(
            f"has weekly or monthly rows for {history.symbol}. Download daily ones."
        )


def _refuse_ragged(download: Download, prices: PriceGrid) -> None:
    """A cut-off line, or an unquoted 1,234, would put a wrong number in the close's place."""
    if len({series.columns[PriceField.DATE] for series in prices.series}) > 1:
        return  # blocks side by side end on different rows
    rows = sorted({row for series in prices.series for row in series.rows})
    usual = statistics.mode(len(download.grid[row]) for row in rows) if rows else 0
    for row in rows:
        cells = download.grid[row]
        if len(cells) != usual or any(cells[len(download.grid[prices.header]) :]):
            raise PipelineError(
                f"row {row + 1} has more or fewer cells than the others. Is the file cut off?"
            )
