"""Checks of the input tables against each other, from a day on."""

import datetime as dt
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.arrays import as_days, read_parquet, to_numpy
from index_pipeline.days import ONE_DAY
from index_pipeline.errors import DataError
from index_pipeline.findings import Finding
from index_pipeline.market.actions import Action
from index_pipeline.market.market import Market
from index_pipeline.market.quotes import Quotes
from index_pipeline.quality.moves import check_moves
from index_pipeline.rulebooks.model import Prices
from index_pipeline.tables import INPUT_TABLES

_SHARE_JUMP = 1.8
_DAYS_APART = 7


def check_inputs(market: Market, since: dt.date, changed: set[str]) -> list[Finding]:
    """Findings dated `since` or later. `changed` names the tables that need a fresh look."""
    findings = _unknown_securities(market, since, changed)
    if changed & {"fundamentals", "corporate_actions"}:
        findings += _share_jumps(market, since)
    span = market.span("prices")
    if span and len(market.securities):
        first = max(since, span[0])
        # The day before gives a dividend its price, and an index that goes on its last close.
        quotes = Quotes(market, "USD", "weekdays", Prices(), first - 7 * ONE_DAY)
        recent = first - dt.timedelta(_DAYS_APART)
        dividends = market.actions(recent, dt.date.max, "dividend", "special_dividend")
        findings += _dividends_above_price(
            quotes, [a for a in dividends if first <= a.date <= span[1]]
        )
        findings += [f for f in _repeated_dividends(dividends) if f.date and f.date >= since]
        findings += _located(market, check_moves(quotes, first) + _closed_days(quotes, first))
    return findings


def _unknown_securities(market: Market, since: dt.date, changed: set[str]) -> list[Finding]:
    findings = []
    for table in ("prices", "fundamentals", "classifications", "corporate_actions", "decisions"):
        date = INPUT_TABLES[table].date or ""
        for file in market.files[table] if changed & {table, "securities"} else ():
            if file.last < since:
                continue
            ids = read_parquet(file.path, ["security_id"], encoded=["security_id"])
            if not len(unknown := np.flatnonzero(market.codes_of(ids) < 0)):
                continue
            rows = read_parquet(file.path, ["security_id", date, "source_file", "source_row"])
            rows = rows.take(unknown).group_by("security_id", use_threads=False)
            firsts = rows.aggregate(
                [(name, "first") for name in (date, "source_file", "source_row")]
            )
            message = "is not in the securities table, so its rows are not used"
            remedy = "Add the security, or correct the id."
            findings += [
                Finding("unknown_security", "warning", message, remedy, *row.values())
                for row in firsts.to_pylist()
            ]
    return findings


def _dividends_above_price(quotes: Quotes, dividends: list[Action]) -> list[Finding]:
    days = as_days([action.date for action in dividends]) - 1
    prices = quotes.closes.as_of(days, np.array([action.code for action in dividends], int))
    findings = []
    for action, price in zip(dividends, prices.tolist(), strict=True):
        with suppress(DataError):  # a missing rate is reported by the index that needs it
            if (amount := quotes.amount(action)) >= price:
                message = (
                    f"the {action.type} of {amount:.10g} is not below the price of {price:.10g}"
                )
                remedy = "Check the amount, its currency (pence or pounds) and the price."
                findings.append(action.fault("amount_exceeds_price", message, remedy))
    return findings


def _repeated_dividends(dividends: list[Action]) -> list[Finding]:
    by_amount = defaultdict(list)
    for action in dividends:
        by_amount[action.code, action.amount].append(action)
    return [
        replace(
            later.fault(
                "repeated_dividend",
                f"a dividend of {later.amount:.10g} also went ex on {earlier.date}",
                "If these are one dividend, remove the row with the wrong date or type.",
            ),
            severity="warning",
        )
        for same in by_amount.values()
        for earlier, later in pairwise(same)
        if (later.date - earlier.date).days <= _DAYS_APART and later.amount
    ]


def _closed_days(quotes: Quotes, since: dt.date) -> list[Finding]:
    closes, securities = quotes.closes, quotes.securities
    exchanges, exchange_of_row = securities.labels("exchange")
    everyone, findings = np.arange(len(securities)), []
    for place, exchange in enumerate(exchanges):
        calendar = quotes.market.calendars[exchange or "weekdays"]
        closed = ~calendar.are_sessions(closes.days) & (closes.days >= np.datetime64(since))
        for row in np.flatnonzero(closed) if exchange else ():
            listed = exchange_of_row[securities.rows(everyone, closes.days[row])] == place
            if len(codes := np.flatnonzero(listed & (closes.rows[row] == row))):
                more = f", as do {len(codes) - 1} more" if len(codes) > 1 else ""
                message = f"has a close although {exchange} was closed{more}"
                remedy = "Correct the date, or add the day to the holidays table as open."
                where = securities.names[codes[0]], closes.days[row].item()
                findings.append(Finding("price_on_closed_day", "warning", message, remedy, *where))
    return findings


def _share_jumps(market: Market, since: dt.date) -> list[Finding]:
    rows = market.table("fundamentals")
    rows = rows.filter(rows["shares_outstanding"].is_valid())
    if "shares_known_on" in rows.column_names:
        rows = rows.filter(pc.equal(rows["shares_known_on"], rows["date"]))
    codes, days = market.codes_of(rows), to_numpy(rows["date"])
    order = np.lexsort((days, codes))
    codes, days, shares = codes[order], days[order], to_numpy(rows["shares_outstanding"])[order]
    growth, explained = shares[1:] / shares[:-1], np.zeros(max(len(shares) - 1, 0), bool)
    keys = codes.astype(np.int64) * 10**7 + days.astype(int)
    for action in market.actions(dt.date.min, dt.date.max, "split", "bonus", "rights", "merger"):
        code = action.other if action.type == "merger" else action.code
        at = keys.searchsorted((code or 0) * 10**7 + np.datetime64(action.date).astype(int)) - 1
        if code is not None and 0 <= at < len(growth):
            if action.type in ("split", "bonus"):
                growth[at] /= action.ratio + (action.type == "bonus")
            else:
                explained[at] = True
    jumps = ((growth > _SHARE_JUMP) | (growth < 1 / _SHARE_JUMP)) & ~explained
    jumps &= (codes[1:] == codes[:-1]) & (codes[1:] >= 0) & (days[1:] >= np.datetime64(since))
    findings = []
    for at in np.flatnonzero(jumps):
        row = rows.slice(order[at + 1], 1).to_pylist()[0]
        message = (
            f"the share count went from {shares[at]:,.0f} ({days[at]}) to {shares[at + 1]:,.0f}, "
            f"which is {growth[at]:.3g} times what the corporate actions imply"
        )
        remedy = "Check its unit and date, and look for a split that is not recorded."
        where = row["security_id"], row["date"], row["source_file"], row["source_row"]
        findings.append(Finding("share_count_jump", "warning", message, remedy, *where))
    return findings


def _located(market: Market, findings: list[Finding]) -> list[Finding]:
    """With the file and row of each finding's close."""
    places = {}
    for file in market.files["prices"]:
        if inside := [f for f in findings if f.date and file.first <= f.date <= file.last]:
            columns = ["security_id", "date", "source_file", "source_row"]
            rows = read_parquet(file.path, columns, encoded=["security_id", "source_file"])
            rows = rows.filter(pc.is_in(rows["date"], pa.array({f.date for f in inside})))
            rows = rows.filter(
                pc.is_in(rows["security_id"], pa.array({f.security_id for f in inside}))
            )
            for name, day, source, row in zip(*rows.to_pydict().values(), strict=True):
                places[name, day] = {"file": source, "row": row}
    return [replace(f, **places.get((f.security_id, f.date), {})) for f in findings]
