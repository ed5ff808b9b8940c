"""Checks of the input tables against each other, from a day on."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_rows, positions_in, read_parquet, to_numpy
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.common.reference.action_types import (
    ADJUSTMENTS,
    CASH_PAYMENTS,
    SPLITS,
    ActionType,
)
from index_pipeline.common.reference.iso_codes import currency_code, major_unit
from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.ingest.folder import table_of
from index_pipeline.pipeline.quality import action_amounts, imported_doubts
from index_pipeline.pipeline.quality.dividend_units import dividends_in_wrong_unit
from index_pipeline.pipeline.quality.price_moves import check_moves
from index_pipeline.pipeline.quality.repeated_actions import FURTHEST_MOVE, repeated_actions
from index_pipeline.rulebooks.market_settings import Prices
from index_pipeline.sources.vendors.doubts.repeats import DAYS_APART

_SHARE_JUMP = 1.8
_CURRENCY_COLUMNS = ("currency", "ccy", "crncy", "currency_code")  # as vendors add one to prices
# An unknown id is reported once, so the tables that are meant for an index come first.
_TABLES_OF_SECURITIES = (
    "constituents",
    "decisions",
    "overrides",
    "prices",
    "fundamentals",
    "classifications",
    "corporate_actions",
)


def check_inputs(market: MarketData, since: dt.date, changed: set[str]) -> list[Finding]:
    """Check the tables against each other from `since` on. `changed` names the new ones."""
    span, quotes = market.span("prices"), None
    if span and len(market.securities):
        # The day before gives a dividend its price, and an index that goes on its last close.
        quotes = Quotes(market, "USD", "weekdays", Prices(), max(since, span[0]) - 7 * ONE_DAY)
    cleared = quotes.closes.files_of_known_ids if quotes else set()
    findings = _unknown_securities(market, since, changed, cleared)
    if changed & {"fundamentals", "corporate_actions"}:
        findings += _share_jumps(market, since)
    findings += imported_doubts.of_data(market, since)
    findings += action_amounts.rate_moves(market, since)
    findings += action_amounts.misleading_signs(market, since)
    findings += _prices_in_other_currencies(market, since)
    if span and quotes:
        first = max(since, span[0])
        actions = market.actions(first - FURTHEST_MOVE, dt.date.max, *ADJUSTMENTS)
        dividends = [a for a in actions if a.type in CASH_PAYMENTS and first <= a.date <= span[1]]
        large = action_amounts.large_dividends(quotes, dividends)
        findings += action_amounts.dividends_above_price(quotes, large)
        findings += dividends_in_wrong_unit(quotes, dividends)
        findings += repeated_actions(quotes, actions, since)
        findings += action_amounts.odd_exit_prices(quotes, first, span[1] + DAYS_APART)
        ordinary = [action for action in large if action.type == ActionType.DIVIDEND]
        moves = check_moves(quotes, first, ordinary)
        findings += _located(market, moves + _closed_days(quotes, first))
    return findings


def _unknown_securities(
    market: MarketData, since: dt.date, changed: set[str], cleared: set[Path]
) -> list[Finding]:
    findings = []
    for table in _TABLES_OF_SECURITIES:
        date = INPUT_TABLES[table].date or ""
        for file in market.files[table] if changed & {table, "securities"} else ():
            if file.last < since or file.path in cleared:
                continue
            ids = read_parquet(file.path, ["security_id"], encoded=["security_id"])
            if not len(unknown := np.flatnonzero(market.security_keys(ids) < 0)):
                continue
            rows = read_parquet(file.path, ["security_id", date, "source_file", "source_row"])
            rows = rows.take(unknown).group_by("security_id", use_threads=False)
            names = (date, "source_file", "source_row")
            firsts = rows.aggregate([(name, "first") for name in names])
            firsts = firsts.rename_columns({f"{name}_first": name for name in names})
            message = "is not in the securities table, so its rows are not used"
            remedy = "Add the security, or correct the id."
            code = MarketCode.UNKNOWN_SECURITY
            findings += [code.at_row(row, message, remedy, date) for row in firsts.to_pylist()]
    return findings


def _prices_in_other_currencies(market: MarketData, since: dt.date) -> list[Finding]:
    """A close is read in its listing's currency, whatever a column beside it says.

    Pence and pounds are not told apart, nor the two yuan, since vendors label one as the other.
    """
    findings: dict[tuple[str, str], Finding] = {}
    columns = [name for name in _CURRENCY_COLUMNS if name in market.columns["prices"]]
    for column, file in product(columns, market.files["prices"]):
        names = [column, "security_id", "date", "source_file", "source_row"]
        rows = read_parquet(file.path, names, encoded=names[:2]) if file.last >= since else None
        if rows is None or column not in rows.column_names:
            continue
        is_known = (market.security_keys(rows) >= 0) & to_numpy(rows[column].is_valid())
        rows = rows.filter(is_known & (to_numpy(rows["date"]) >= np.datetime64(since)))
        keys, days = market.security_keys(rows), to_numpy(rows["date"])
        listed, place = market.securities.labels_on("currency", keys, days)
        texts = pc.unique(rows[column]).cast(pa.string())
        given = [_money(currency_code(text) or "") for text in texts.to_pylist()]
        clash = [[bool(a and b) and a != _money(b) for b in listed] for a in given]
        is_odd = np.array(clash, bool).reshape(len(given), len(listed))
        odd = np.flatnonzero(is_odd[positions_in(rows[column], texts), place])
        for at in odd[np.unique(keys[odd] * len(listed) + place[odd], return_index=True)[1]]:
            [row] = as_rows(rows.slice(at, 1))
            finding = MarketCode.CURRENCY_MISMATCH.at_row(
                row,
                f"has a close in {row[column]}, which would be read in {listed[place[at]]}",
                "Give closes in the listing's currency. If that has changed, add a dated row to "
                "`securities`. If the column means something else, drop it in settings.yaml.",
                column=column,
            )
            findings.setdefault((row["security_id"], row[column]), finding)
    return list(findings.values())


def _money(currency: str) -> str:
    return "CNY" if currency == "CNH" else major_unit(currency)


def _closed_days(quotes: Quotes, since: dt.date) -> list[Finding]:
    closes, securities = quotes.closes, quotes.securities
    exchanges, exchange_of_row = securities.labels("exchange")
    everyone, findings = np.arange(len(securities)), []
    for place, exchange in enumerate(exchanges):
        calendar = quotes.market.calendars[exchange or "weekdays"]
        closed = ~calendar.are_sessions(closes.days) & (closes.days >= np.datetime64(since))
        for row in np.flatnonzero(closed) if exchange else ():
            listed = exchange_of_row[securities.rows(everyone, closes.days[row])] == place
            if len(security_keys := np.flatnonzero(listed & (closes.rows[row] == row))):
                more = f", as do {len(security_keys) - 1} more" if len(security_keys) > 1 else ""
                message = f"has a close although {exchange} was closed{more}"
                remedy = "Correct the date, or add the day to the holidays table as open."
                security_id = securities.id_list[security_keys[0]]
                findings.append(
                    MarketCode.PRICE_ON_CLOSED_DAY.finding(
                        message, remedy, security_id=security_id, date=closes.days[row].item()
                    )
                )
    return findings


def _share_jumps(market: MarketData, since: dt.date) -> list[Finding]:
    rows = market.table("fundamentals")
    rows = rows.filter(rows["shares_outstanding"].is_valid())
    if "shares_known_on" in rows.column_names:
        rows = rows.filter(pc.equal(rows["shares_known_on"], rows["date"]))
    security_keys, days = market.security_keys(rows), to_numpy(rows["date"])
    order = np.lexsort((days, security_keys))
    security_keys, days = security_keys[order], days[order]
    shares = to_numpy(rows["shares_outstanding"])[order]
    growth, explained = shares[1:] / shares[:-1], np.zeros(max(len(shares) - 1, 0), bool)
    keys = security_keys.astype(np.int64) * 10**7 + days.astype(int)
    for action in market.actions(
        dt.date.min, dt.date.max, *SPLITS, ActionType.RIGHTS, ActionType.MERGER
    ):
        key = action.other_key if action.type == ActionType.MERGER else action.security_key
        at = keys.searchsorted((key or 0) * 10**7 + np.datetime64(action.date).astype(int)) - 1
        if key is not None and 0 <= at < len(growth):
            if action.type in SPLITS:
                growth[at] /= action.new_per_old
            else:
                explained[at] = True
    jumps = ((growth > _SHARE_JUMP) | (growth < 1 / _SHARE_JUMP)) & ~explained
    jumps &= (
        (security_keys[1:] == security_keys[:-1])
        & (security_keys[1:] >= 0)
        & (days[1:] >= np.datetime64(since))
    )
    findings = []
    for at in np.flatnonzero(jumps):
        row = rows.slice(order[at + 1], 1).to_pylist()[0]
        message = (
            f"the share count went from {shares[at]:,.0f} ({days[at]}) to {shares[at + 1]:,.0f}, "
            f"which is {growth[at]:.3g} times what the corporate actions imply"
        )
        remedy = "Check its unit and date, and look for a split that is not recorded."
        findings.append(MarketCode.SHARE_COUNT_JUMP.at_row(row, message, remedy))
    return findings


def _files_with(
    market: MarketData, table: str, findings: list[Finding]
) -> Iterator[tuple[Path, list[Finding]]]:
    """Pair each stored file of a table with the findings of its days, if it has any."""
    for file in market.files[table]:
        if inside := [f for f in findings if f.date and file.first <= f.date <= file.last]:
            yield file.path, inside


def _rows_of(
    rows: pa.Table, findings: list[Finding]
) -> dict[tuple[object, object], dict[str, Any]]:
    """Key by security and day the rows that these findings may be about."""
    for column in ("date", "security_id"):
        rows = rows.filter(pc.is_in(rows[column], pa.array({getattr(f, column) for f in findings})))
    return {(row["security_id"], row["date"]): row for row in as_rows(rows)}


def _located(market: MarketData, findings: list[Finding]) -> list[Finding]:
    """With the file and row of each finding's close."""
    places = {}
    for path, inside in _files_with(market, "prices", findings):
        columns = ["security_id", "date", "source_file", "source_row"]
        rows = read_parquet(path, columns, encoded=["security_id", "source_file"])
        for key, row in _rows_of(rows, inside).items():
            places[key] = {"file": row["source_file"], "row": row["source_row"]}
    return [replace(f, **places.get((f.security_id, f.date), {})) for f in findings]


def uncorrected(findings: list[Finding], market: MarketData) -> list[Finding]:
    """Leave out the faults of rows for which a file that goes before theirs has a good one."""
    corrected: set[Finding] = set()
    errors = [f for f in findings if f.severity == Severity.ERROR and f.security_id]
    for table in ("prices", "fundamentals", "classifications"):
        for path, inside in _files_with(market, table, [f for f in errors if table_of(f) == table]):
            later = _rows_of(read_parquet(path), inside)
            for fault in inside:
                row = later.get((fault.security_id, fault.date), {})
                # Another vendor's file, which lacks the column, corrects nothing.
                if row.get(fault.column or "") is not None:
                    rank = partial(market.ranking.precedence, table)
                    if rank(row["source_file"]) > rank(fault.file or ""):
                        corrected.add(fault)
    return [finding for finding in findings if finding not in corrected]


def is_file_level_error(error: Finding) -> bool:
    """Tell whether an error leaves a file unread, which other checks would only echo."""
    lone_row = error.row and error.column and table_of(error) in ("fx", "withholding", "holidays")
    return not (error.security_id or lone_row)
