"""Brings a data folder up to date from Yahoo Finance and the ECB."""

import datetime as dt
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from index_pipeline.common.errors import PipelineError
from index_pipeline.reference.action_types import EXITS
from index_pipeline.reference.iso_codes import MINOR_UNITS
from index_pipeline.vendors.data_folder.existing_rows import TABLES, Stored
from index_pipeline.vendors.online import ecb, new_rows
from index_pipeline.vendors.online.new_rows import OVERLAP
from index_pipeline.vendors.online.retry import FetchError
from index_pipeline.vendors.online.yahoo import Yahoo
from index_pipeline.vendors.online.yahoo_symbols import symbol_of

_FIRST_FETCH = pd.DateOffset(years=3)
_FINAL_EXITS = [kind for kind in EXITS if kind != "suspension"]


@dataclass
class IndexOutcome:
    added: dict[str, int] = field(default_factory=dict)  # rows by table
    failures: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class _Target(NamedTuple):
    security_id: str
    symbol: str
    currency: str | None = None
    is_new: bool = False


def fetch(
    data: Path,
    tickers: Sequence[str] = (),
    *,
    start: dt.date | None = None,
    currencies: Collection[str] = (),
    progress: Callable[[str], None] = lambda line: None,
    now: pd.Timestamp | None = None,
) -> IndexOutcome:
    """Adds what the folder lacks. A security that fails is reported, and the others are kept."""
    yahoo = Yahoo()
    now = now or pd.Timestamp.now("UTC")
    if start and start > now.date():
        raise PipelineError(f"The start, {start}, is in the future.")
    stored = Stored(data, now)
    targets = _targets(stored.tables["securities"], tickers)
    if not targets:
        raise PipelineError(
            f"{data} lists no securities. Name some, as in `index-pipeline fetch --data {data} "
            "MSFT SAP.DE`, or fill in its securities table."
        )
    update = _Update(stored, yahoo, start, now)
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
    latest = securities.sort_values("date", na_position="first", kind="stable")
    latest = latest.drop_duplicates("security_id", keep="last").astype(object)
    listed = []
    names: dict[str, list[_Target]] = {}
    for row in latest.where(latest.notna(), None).itertuples():
        symbol = symbol_of(row.ticker or row.security_id, row.exchange)
        listed.append(_Target(row.security_id, symbol, row.currency))
        for name in {row.security_id.upper(), symbol}:
            names.setdefault(name, []).append(listed[-1])
    if not tickers:
        return listed
    wanted = (ticker.strip().upper() for ticker in tickers if ticker.strip())
    found = (names.get(name, [_Target(name, name, is_new=True)]) for name in wanted)
    return list(dict.fromkeys(target for targets in found for target in targets))


class _Update:
    def __init__(
        self, stored: Stored, yahoo: Yahoo, start: dt.date | None, now: pd.Timestamp
    ) -> None:
        self.outcome = IndexOutcome()
        self._stored, self._yahoo, self._now = stored, yahoo, now
        self._start = None if start is None else pd.Timestamp(start)
        self._new: dict[str, list[pd.DataFrame]] = {table: [] for table in TABLES}
        days = stored.tables["prices"]["date"]
        self._first_day = days.min() if len(days) else pd.Timestamp(now.date()) - _FIRST_FETCH

    def fetch_security(self, target: _Target) -> None:
        held = self._stored.holding(target.security_id)
        exits = held.actions.index[held.actions["type"].isin(_FINAL_EXITS)]
        if (exits <= pd.Timestamp(self._now.date())).any():
            return  # Yahoo drops such a listing, and may give its symbol to another company
        start = self._start or self._first_day
        if not held.closes.empty:
            # Never later than the stored closes: a gap could hide a split.
            start = min(self._start or pd.Timestamp.max, held.closes.index[-1] - OVERLAP)
        history = self._yahoo.history(target.symbol, start.date(), self._now)
        new_rows.require_same_listing(history, target.currency, held.closes)
        if target.is_new:
            self._add("securities", target, new_rows.new_security(target.symbol, history))
        actions = new_rows.new_actions(history, held)
        self._add("corporate_actions", target, actions)
        self._add("prices", target, new_rows.new_prices(history, held))
        notes = new_rows.doubts(actions)

        if held.fundamentals.empty and not held.closes.empty:
            start = min(start, held.closes.index[0])
        counts = self._yahoo.share_counts(target.symbol, start.date())
        counts = new_rows.new_counts(counts, history, held)
        self._add("fundamentals", target, counts)
        if counts.empty and held.fundamentals.empty:
            notes.append("Yahoo has no usable share count, so it has no market cap")
        self.outcome.notes += [f"{target.security_id}: {note}" for note in notes]

    def fetch_rates(self, also: Iterable[str]) -> None:
        known = self._stored.tables["fx"].groupby("currency")["date"]
        first, last = known.min(), known.max()
        codes = {*also, *last.index}
        codes.update(*(self._all(t, "currency") for t in ("securities", "corporate_actions")))
        wanted = {MINOR_UNITS.get(code, code) for code in codes} - {"USD"}
        days = self._all("prices", "date")
        if not wanted or days.empty:
            return
        reaches_back = {code for code in wanted if code in first and first[code] <= days.min()}
        start = min(last[code] if code in reaches_back else days.min() for code in wanted)
        rates = ecb.usd_rates(wanted, (start - OVERLAP).date())
        # Only outside each stored range: the folder's own rates may be of another time of day.
        date, currency = rates["date"], rates["currency"]
        inside = date <= last.reindex(currency).to_numpy()
        inside &= (date >= first.reindex(currency).to_numpy()) | currency.isin(reaches_back)
        self._new["fx"].append(rates[~inside])
        for code in sorted(wanted - set(currency)):
            report = self.outcome.notes if code in last else self.outcome.failures
            report.append(f"{code}: the ECB has no rate. Keep it in the fx table yourself.")

    def write(self) -> IndexOutcome:
        for table, parts in self._new.items():
            if filled := [part for part in parts if len(part)]:
                rows = pd.concat(filled, ignore_index=True)
                self._stored.add(table, rows)
                self.outcome.added[table] = len(rows)
        return self.outcome

    def _add(self, table: str, target: _Target, rows: pd.DataFrame) -> None:
        self._new[table].append(rows.assign(security_id=target.security_id))

    def _all(self, table: str, column: str) -> pd.Series:
        """A column's distinct values, stored or about to be."""
        parts = [self._stored.tables[table], *self._new[table]]
        return pd.concat([part[column].dropna().drop_duplicates() for part in parts])
