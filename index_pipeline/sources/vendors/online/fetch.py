"""Brings a data folder up to date from Yahoo Finance and the ECB."""

import datetime as dt
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.reference.action_types import EXITS, ActionType
from index_pipeline.common.reference.exchanges import BY_YAHOO_SUFFIX, EXCHANGES
from index_pipeline.common.reference.iso_codes import MINOR_UNITS
from index_pipeline.sources.vendors.data_folder.recorded_actions import ex_dates
from index_pipeline.sources.vendors.online import corrections, ecb_api, known_faults, new_rows
from index_pipeline.sources.vendors.online.corrections import OVERLAP
from index_pipeline.sources.vendors.online.folder_snapshot import (
    TABLES,
    FolderSnapshot,
    read_snapshot,
)
from index_pipeline.sources.vendors.online.retry import FetchError
from index_pipeline.sources.vendors.online.yahoo import YahooClient, load_yahoo_client
from index_pipeline.sources.vendors.symbols import yahoo_symbol

_FIRST_FETCH = pd.DateOffset(years=3)
# A suspended security may trade again.
_FINAL_EXITS = [each for each in EXITS if each is not ActionType.SUSPENSION]


@dataclass
class FetchOutcome:
    """What a fetch added, what it could not get, and what someone should look at."""

    added: dict[str, int] = field(default_factory=dict)  # rows by table
    failures: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class _Target(NamedTuple):
    """A security to fetch, with the symbol under which Yahoo knows it."""

    security_id: str
    symbol: str
    currency: str | None = None
    is_new: bool = False
    is_named: bool = False  # on the command line


def fetch(
    data: Path,
    tickers: Sequence[str] = (),
    *,
    start: dt.date | None = None,
    currencies: Collection[str] = (),
    progress: Callable[[str], None] = lambda line: None,
    now: pd.Timestamp | None = None,
) -> FetchOutcome:
    """Add to a data folder the prices, actions, share counts and rates that it lacks.

    A security that fails is reported in the outcome, and the others are still written.
    """
    yahoo = load_yahoo_client()
    now = now or pd.Timestamp.now("UTC")
    if start and start > now.date():
        raise PipelineError(f"--start {start} is in the future.")
    folder = read_snapshot(data, now)
    targets = _targets(folder.tables["securities"], tickers)
    if not targets:
        raise PipelineError(
            f"{data} lists no securities. Name some, as in `index-pipeline fetch --data {data} "
            "MSFT SAP.DE`, or fill in its securities table."
        )
    # The stalest first, so that under a limit on requests each fetch gets further than the last.
    last_closes = folder.tables["prices"].groupby("security_id")["date"].max().dt.date
    targets.sort(key=lambda target: last_closes.get(target.security_id, dt.date.min))
    update = _Fetch(folder, yahoo, start, now)
    for number, target in enumerate(targets, 1):
        progress(f"{number}/{len(targets)} {target.symbol}")
        try:
            update.fetch_security(target)
        except FetchError as error:
            update.outcome.failures.append(f"{target.security_id}: {error}")
    try:
        update.fetch_rates(currencies)
    except FetchError as error:
        update.outcome.failures.append(f"exchange rates: {error}")
    return update.write()


def _targets(securities: pd.DataFrame, tickers: Sequence[str]) -> list[_Target]:
    """Find the securities that `tickers` name by id or symbol; without tickers, all of them."""
    latest = securities.sort_values("date", na_position="first", kind="stable")
    latest = latest.drop_duplicates("security_id", keep="last").astype(object)
    listed = []
    names: dict[str, list[_Target]] = {}
    for row in latest.where(latest.notna(), None).itertuples():
        symbol = _symbol(row.ticker or row.security_id, row.exchange)
        listed.append(_Target(row.security_id, symbol, row.currency))
        for name in {row.security_id.upper(), symbol}:
            names.setdefault(name, []).append(listed[-1])
    if not tickers:
        return listed
    targets = []
    for ticker in tickers:
        name = ticker.strip().upper()
        if name:
            targets += names.get(name, [_Target(name, name, is_new=True)])
    return [target._replace(is_named=True) for target in dict.fromkeys(targets)]


def _symbol(ticker: str, mic: str | None) -> str:
    """Yahoo's symbol for a listing. An exchange may have several suffixes, as London has."""
    root, _, suffix = ticker.upper().rpartition(".")
    exchange = BY_YAHOO_SUFFIX.get(suffix)
    if root and exchange and exchange.mic == mic and EXCHANGES[exchange.mic].yahoo != suffix:
        return ticker.upper()
    return yahoo_symbol(ticker, mic)


class _Fetch:
    """Gathers the new rows of one fetch, and writes them at its end."""

    def __init__(
        self, folder: FolderSnapshot, yahoo: YahooClient, start: dt.date | None, now: pd.Timestamp
    ) -> None:
        self.outcome = FetchOutcome()
        self._folder = folder
        self._yahoo = yahoo
        self._now = now
        self._start = None if start is None else pd.Timestamp(start)
        self._new: dict[str, list[pd.DataFrame]] = {table: [] for table in TABLES}
        days = folder.tables["prices"]["date"]
        self._first_day = days.min() if len(days) else pd.Timestamp(now.date()) - _FIRST_FETCH

    def fetch_security(self, target: _Target) -> None:
        """Download one security's actions, prices and share counts."""
        stored = self._folder.rows_of(target.security_id)
        exits = [day for day in ex_dates(stored.actions, *_FINAL_EXITS) if day <= self._now.date()]
        if exits:
            self._pass_over(target, exits[0])
            return
        start = self._start or self._first_day
        if not stored.closes.empty:
            # Never later than the stored closes: a gap could hide a split.
            start = min(self._start or pd.Timestamp.max, stored.closes.index[-1] - OVERLAP)
        history = self._yahoo.history(target.symbol, start.date(), self._now)
        new_rows.require_same_listing(history, target.currency, stored.closes)
        if target.is_new:
            self._add("securities", target, new_rows.new_security(target.symbol, history))
        dividends = corrections.compare_dividends(history, stored)
        splits = corrections.compare_splits(history, stored)
        actions = new_rows.new_actions(history, dividends.new_days, splits.new_days)
        self._add("corporate_actions", target, actions)
        prices = new_rows.new_prices(history, stored)
        self._add("prices", target, prices)
        # Noted before the next request, whose failure would leave these rows to be written.
        self._note(
            target,
            *corrections.notes_on_closes(history, stored),
            *dividends.notes,
            *splits.notes,
            *new_rows.notes_on_splits(actions),
            *known_faults.notes_on_unit_jumps(history, set(prices["date"])),
            *known_faults.notes_on_dividends(history, dividends.new_days),
        )

        if stored.fundamentals.empty and not stored.closes.empty:
            start = min(start, stored.closes.index[0])
        counts = self._yahoo.share_counts(target.symbol, start.date())
        counts = new_rows.new_share_counts(counts, history, stored)
        self._add("fundamentals", target, counts)
        if counts.empty and stored.fundamentals.empty:
            self._note(target, "Yahoo has no usable share count, so it has no market cap.")

    def _pass_over(self, target: _Target, exit_day: dt.date) -> None:
        """Yahoo drops a listing that has ended, and may give its symbol to another company."""
        message = (
            f"not fetched, since corporate_actions has its exit on {exit_day}. If another company "
            f"has the ticker {target.symbol}, list it in securities under a new id."
        )
        if target.is_new:
            raise FetchError(message)
        if target.is_named:
            self._note(target, message)

    def fetch_rates(self, extra_currencies: Iterable[str]) -> None:
        """Download the rates of every currency in use, for the days that have prices."""
        stored_days = self._folder.tables["fx"].groupby("currency")["date"]
        first = stored_days.min()
        last = stored_days.max()
        codes = {*extra_currencies, *last.index}
        for table in ("securities", "corporate_actions"):
            codes.update(self._distinct(table, "currency"))
        wanted = {MINOR_UNITS.get(code, code) for code in codes} - {"USD"}
        price_days = self._distinct("prices", "date")
        if not wanted or price_days.empty:
            return
        first_price = price_days.min()
        reaches_back = {code for code in wanted if code in first and first[code] <= first_price}
        start = min(last[code] if code in reaches_back else first_price for code in wanted)
        # The euro's rate shows up to which day the ECB has published.
        rates = ecb_api.usd_rates({*wanted, "EUR"}, (start - OVERLAP).date())
        published = rates.groupby("currency")["date"].max()
        rates = rates[rates["currency"].isin(wanted)]
        # Only outside each stored range: the folder's own rates may be of another time of day.
        currency = rates["currency"]
        up_to_last = rates["date"] <= last.reindex(currency).to_numpy()
        from_first = rates["date"] >= first.reindex(currency).to_numpy()
        is_covered = up_to_last & (from_first | currency.isin(reaches_back))
        self._new["fx"].append(rates[~is_covered])
        for code in sorted(wanted - set(currency)):
            report = self.outcome.notes if code in last else self.outcome.failures
            report.append(f"{code}: the ECB has no rate. Add its rates to the fx table yourself.")
        for code, day in published[published < published.max()].items():
            self.outcome.notes.append(
                f"{code}: the ECB has no rate after {day.date()}. Add later rates to the fx table "
                "yourself, or record the new currency of the securities that were quoted in it."
            )

    def write(self) -> FetchOutcome:
        """Write the gathered rows, one file for each table."""
        for table, parts in self._new.items():
            filled = [part for part in parts if len(part)]
            if filled:
                rows = pd.concat(filled, ignore_index=True)
                self._folder.add(table, rows)
                self.outcome.added[table] = len(rows)
        return self.outcome

    def _note(self, target: _Target, *notes: str) -> None:
        self.outcome.notes += [f"{target.security_id}: {note}" for note in notes]

    def _add(self, table: str, target: _Target, rows: pd.DataFrame) -> None:
        self._new[table].append(rows.assign(security_id=target.security_id))

    def _distinct(self, table: str, column: str) -> pd.Series:
        """A column's distinct values, stored or about to be."""
        parts = [self._folder.tables[table], *self._new[table]]
        return pd.concat([part[column].dropna().drop_duplicates() for part in parts])
