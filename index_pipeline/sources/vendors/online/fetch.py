"""Brings a data folder up to date from Yahoo Finance and the ECB.

Each download is planned as `import --keep` plans a file: a stored row may be the user's own, or
published already, so it is never changed.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from index_pipeline.common.arrow import Row
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.formatting import some_of
from index_pipeline.common.reference.action_types import SPLITS
from index_pipeline.common.reference.iso_codes import major_unit
from index_pipeline.ingest.settings import SETTINGS_FILE
from index_pipeline.sources.vendors.data_folder.conflicts import OnConflict, is_slight
from index_pipeline.sources.vendors.data_folder.destination import Destination, FilePlan
from index_pipeline.sources.vendors.data_folder.doubts import doubt_row
from index_pipeline.sources.vendors.data_folder.recorded_actions import (
    EX_DATES_DIFFER_BY,
    FINAL_EXITS,
    MOVES_BY,
    ex_dates,
)
from index_pipeline.sources.vendors.data_folder.writer import dated_rows, write_rows
from index_pipeline.sources.vendors.files.as_traded import as_traded
from index_pipeline.sources.vendors.files.grid import Options
from index_pipeline.sources.vendors.online import ecb_api, listings
from index_pipeline.sources.vendors.online.listings import Wanted
from index_pipeline.sources.vendors.online.retry import FetchError
from index_pipeline.sources.vendors.online.share_counts import new_share_counts
from index_pipeline.sources.vendors.online.yahoo import (
    OVERLAP,
    YahooClient,
    YahooListing,
    in_single_precision,
)

# In the order of writing. Prices go last: they tell the next fetch where to go on from, so one
# that is killed halfway leaves no prices without their doubts and actions.
_TABLES = ("doubts", "securities", "corporate_actions", "fundamentals", "fx", "prices")
_COMPARED = {"close": "close", "amount": "dividend", "ratio": "split"}  # with words for them
_FIRST_FETCH = pd.DateOffset(years=3)


@dataclass
class FetchOutcome:
    """What a fetch added, what it could not get, and what someone should look at."""

    added: dict[str, int] = field(default_factory=dict)  # rows by table
    failures: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # which stay, for `check` and `run` to repeat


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
    now = now or pd.Timestamp.now("UTC")
    if start and start > now.date():
        raise PipelineError(f"--start {start} is in the future.")
    update = _Fetch(data, start, now)
    securities = update.prepare(tickers)
    if not securities:
        raise PipelineError(
            f"{data} lists no securities. Name some, as in `index-pipeline fetch --data {data} "
            "MSFT SAP.DE`, or fill in its securities table."
        )
    for number, wanted in enumerate(securities, 1):
        progress(f"{number}/{len(securities)} {wanted.symbol}")
        try:
            update.fetch_security(wanted)
        except FetchError as error:
            update.outcome.failures.append(f"{wanted.security_id}: {error}")
    try:
        update.fetch_rates(currencies)
    except FetchError as error:
        update.outcome.failures.append(f"exchange rates: {error}")
    return update.write()


class _Fetch:
    """Gathers the new rows of one fetch, and writes them at its end."""

    def __init__(self, data: Path, start: dt.date | None, now: pd.Timestamp) -> None:
        self.outcome = FetchOutcome()
        self._yahoo = YahooClient()
        self._data, self._start, self._now = data, start, now
        self._new: dict[str, list[Row]] = {table: [] for table in _TABLES}
        # The name sorts first, so that any other file in the table's folder corrects this one.
        self._files = {table: f"{table}/0-fetch-{now:%Y%m%dT%H%M%S.%f}Z.csv" for table in _TABLES}
        self._folder = Destination(data, OnConflict.KEEP, strict=True)
        if not self._folder.can_write("doubts", self._files["doubts"]):
            del self._files["doubts"]  # the user may ignore them
        for table, name in self._files.items():
            if not self._folder.can_write(table, name):
                raise PipelineError(
                    f"{SETTINGS_FILE} would change how the files that `fetch` writes are read "
                    f"({table}/0-fetch-*.csv). Limit its entries to your own files, by their names."
                )
            if table != "prices":
                self._folder.load(table)
        self._recorded = self._folder.recorded_actions()
        self._doubts = {(r.get("security_id"), r["message"]) for r in self._folder.rows("doubts")}
        self._fundamentals: dict[str, list[Row]] = defaultdict(list)
        for row in self._folder.rows("fundamentals"):
            self._fundamentals[row["security_id"]].append(row)
        self._first_closes, self._last_closes = self._folder.price_spans()
        self._first_day = min(self._first_closes.values(), default=(now - _FIRST_FETCH).date())

    def prepare(self, tickers: Sequence[str]) -> list[Wanted]:
        """List the securities to fetch, and load the closes that Yahoo's will meet."""
        securities = listings.wanted_securities(self._folder.rows("securities"), tickers)
        self._folder.load("prices", {each.security_id: self._start_of(each) for each in securities})
        # The stalest first, so that under a limit on requests each fetch gets further.
        return sorted(securities, key=lambda w: self._last_closes.get(w.security_id, dt.date.min))

    def fetch_security(self, wanted: Wanted) -> None:
        """Download one security's actions, prices and share counts."""
        security_id = wanted.security_id
        recorded = self._recorded[security_id]
        exits = [day for day in ex_dates(recorded, *FINAL_EXITS) if day <= self._now.date()]
        if exits:
            self._pass_over(wanted, min(exits))
            return
        start = self._start_of(wanted)
        # An action is seen to have moved only in an answer that covers its old day.
        old_days = [each.ex_date for each in recorded if each.ex_date >= start - MOVES_BY]
        asked_from = min([start, *(day - EX_DATES_DIFFER_BY for day in old_days)])
        listing = self._yahoo.listing(wanted.symbol, asked_from, self._now)
        # Added before the next request, whose failure must leave these rows to be written.
        self._add_history(wanted, listing, start)

        known = self._fundamentals[security_id]
        if not known:
            start = min(start, self._first_closes.get(security_id, start))
        counts = self._yahoo.share_counts(wanted.symbol, start)
        split_days = [*(listing.history.splits or ()), *ex_dates(recorded, *SPLITS)]
        rows = new_share_counts(counts, split_days, known, self._last_closes.get(security_id))
        self._new["fundamentals"] += [row | {"security_id": security_id} for row in rows]
        if not rows and not known:
            self._note(wanted, "Yahoo has no usable share count, so it has no market cap.")

    def _start_of(self, wanted: Wanted) -> dt.date:
        if wanted.security_id not in self._last_closes:
            return self._start or self._first_day
        # Never later than the stored closes: a gap could hide a split.
        return min(self._start or dt.date.max, self._last_closes[wanted.security_id] - OVERLAP)

    def _add_history(self, wanted: Wanted, listing: YahooListing, start: dt.date) -> None:
        def finished(rows: list[Row]) -> list[Row]:
            end = listing.unfinished_from
            return [in_single_precision(row) for row in rows if start <= _day(row) < end]

        security_id, history = wanted.security_id, listing.history
        listings.require_same_currency(wanted, listing)
        history.withdrawn = self._folder.withdrawn_actions[security_id]
        traded = as_traded(security_id, history, Options(), self._recorded[security_id])
        prices, actions = map(finished, traded)
        actions = [{"currency": None} | row for row in actions]
        if security_id in self._last_closes:
            pairs = [(row, self._folder.stored("prices", row)) for row in prices]
            ratios = {new["date"]: new["close"] / old["close"] for new, old in pairs if old}
            listings.require_same_closes(ratios, self._last_closes[security_id])
        if wanted.is_new:
            self._new["securities"].append(listings.new_security(wanted, listing))

        plans = self._add("prices", prices), self._add("corporate_actions", actions)
        for plan in plans:
            self._note_kept(wanted, plan)
        new_days = {_day(row) for plan in plans for row in plan.rows}
        for remark in history.remarks:
            if remark.days is not None and (not remark.days or new_days & set(remark.days)):
                self.outcome.doubts.append(f"{security_id}: {remark.text}")
                if (security_id, remark.text) not in self._doubts:
                    period = (start, self._now.date())
                    self._new["doubts"].append(doubt_row(remark, security_id, None, period))

    def _add(self, table: str, rows: list[Row]) -> FilePlan:
        plan = self._folder.plan(table, self._files[table], rows)
        self._new[table] += plan.rows
        return plan

    def _note_kept(self, wanted: Wanted, plan: FilePlan) -> None:
        """Point out where Yahoo's number is not the folder's, the furthest first."""
        in_other_currency = {each.key for each in plan.kept if each.column == "currency"}
        kept = [
            each
            for each in plan.kept
            if each.column in _COMPARED and each.key not in in_other_currency
            if each.old and not is_slight(each)
        ]
        if kept:
            kept.sort(key=lambda each: -abs(each.new / each.old - 1))
            listed = some_of(
                f"a {_COMPARED[each.column]} of {each.new:.7g} on {each.key[0]}, where the "
                f"folder has {each.old:.7g}"
                for each in kept
            )
            self._note(
                wanted, f"Yahoo has {listed}. The folder's is kept: correct it if Yahoo is right."
            )

    def _pass_over(self, wanted: Wanted, exit_day: dt.date) -> None:
        """Yahoo drops a listing that has ended, and may give its symbol to another company."""
        message = (
            f"not fetched, since corporate_actions has its exit on {exit_day}. If another company "
            f"has the ticker {wanted.symbol}, list it in securities under a new id."
        )
        if wanted.is_new:
            raise FetchError(message)
        if wanted.is_named:
            self._note(wanted, message)

    def fetch_rates(self, extra_currencies: Iterable[str]) -> None:
        """Download the rates of every currency in use, for the days that have prices."""
        stored: dict[str, list[dt.date]] = defaultdict(list)
        for row in self._folder.rows("fx"):
            stored[row["currency"]].append(row["date"])
        codes = {*extra_currencies, *stored}
        for table in ("securities", "corporate_actions"):
            rows = [*self._folder.rows(table), *self._new[table]]
            codes.update(row["currency"] for row in rows if row.get("currency"))
        wanted = {major_unit(code) for code in codes} - {"USD"}
        price_days = [*self._first_closes.values(), *(row["date"] for row in self._new["prices"])]
        if not wanted or not price_days:
            return
        rates, last_days = ecb_api.lacking_rates(wanted, stored, min(price_days))
        self._new["fx"] = dated_rows("fx", rates)
        for code in sorted(wanted - set(last_days)):
            report = self.outcome.notes if code in stored else self.outcome.failures
            report.append(f"{code}: the ECB has no rate. Add its rates to the fx table yourself.")
        for code, day in sorted(last_days.items()):
            if day < max(last_days.values()):
                self.outcome.notes.append(
                    f"{code}: the ECB has no rate after {day}. Add later rates to the fx table "
                    "yourself, or record the new currency of the securities that were quoted in it."
                )

    def write(self) -> FetchOutcome:
        """Write the gathered rows, one file for each table, which appears whole or not at all."""
        for table, rows in self._new.items():
            if rows and table in self._files:
                write_rows(self._data, table, self._files[table], rows)
                self.outcome.added[table] = len(rows)
        return self.outcome

    def _note(self, wanted: Wanted, note: str) -> None:
        self.outcome.notes.append(f"{wanted.security_id}: {note}")


def _day(row: Row) -> dt.date:
    day: dt.date = row.get("date") or row["ex_date"]
    return day
