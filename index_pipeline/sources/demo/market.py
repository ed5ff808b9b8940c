"""The fictional market as input tables."""

import datetime as dt
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.reference.terms import SessionStatus
from index_pipeline.common.schema import inputs
from index_pipeline.common.schema.table import Table
from index_pipeline.sources.demo import script
from index_pipeline.sources.demo.actions import apply_actions
from index_pipeline.sources.demo.classifications import classifications
from index_pipeline.sources.demo.companies import Listing, listings
from index_pipeline.sources.demo.paths import exchange_rates
from index_pipeline.sources.demo.stocks import Stock, draw_stocks, to_tick
from index_pipeline.sources.demo.timeline import (
    CLOSURES,
    FIRST_DAY,
    LAST_DAY,
    WEEKDAYS_A_YEAR,
    Timeline,
)

# Columns of corporate_actions that a finished history has no use for.
OF_LIVE_FEEDS = ["event_id", "status", "estimate", "confirmed_on", "withholding_rate"]
_WITHHOLDING = {
    "BM": 0.0,
    "CA": 0.25,
    "DE": 0.26375,
    "GB": 0.0,
    "IE": 0.25,
    "IL": 0.25,
    "IN": 0.2,
    "JP": 0.15315,
    "KY": 0.0,
    "NL": 0.15,
    "US": 0.3,
}


def build_market(start: dt.date, end: dt.date, seed: int) -> dict[str, pa.Table]:
    """Draw the input tables, by name.

    The whole history is drawn and then cut, so that any two ranges agree where they overlap.
    """
    if not FIRST_DAY <= start <= end <= LAST_DAY:
        raise PipelineError(
            f"The fictional market runs from {FIRST_DAY} to {LAST_DAY}: "
            f"it has no range from {start} to {end}."
        )
    rng = np.random.default_rng(seed)
    timeline = Timeline()
    rates = exchange_rates(timeline, rng)
    market = draw_stocks(timeline, listings(timeline), rates, rng)
    actions = apply_actions(timeline, market)
    window = slice(timeline.day(start), timeline.day(end + dt.timedelta(days=1)))
    by_id = sorted(market.values(), key=lambda stock: stock.listing.security_id)
    # Companies yet to list are in, so that a later end only ever adds dated rows.
    present = {
        stock.listing.security_id: stock.listing
        for stock in by_id
        if stock.trades[window.start :].any()
    }

    def in_range(rows: Iterable[dict[str, Any]], date: str = "date") -> list[dict[str, Any]]:
        return [row for row in rows if start <= row[date] <= end and row["security_id"] in present]

    dated_actions = (
        {"ex_date": timeline.date(action.day), **action._asdict()} for action in actions
    )
    profiles = _carried_to(start, classifications(timeline, market, rng))
    closures = [
        {"exchange": exchange, "date": date, "status": SessionStatus.CLOSED}
        for exchange, date in CLOSURES
    ]
    return {
        "securities": _from_rows(inputs.SECURITIES, map(_security, present.values())),
        "prices": _prices(timeline, by_id, window, rng),
        "fundamentals": _fundamentals(timeline, by_id, window, rng),
        "classifications": _from_rows(inputs.CLASSIFICATIONS, in_range(profiles)),
        "corporate_actions": _from_rows(
            inputs.CORPORATE_ACTIONS, in_range(dated_actions, "ex_date")
        ).drop_columns(OF_LIVE_FEEDS),
        "fx": _fx(timeline, rates, window),
        "withholding": _from_rows(
            inputs.WITHHOLDING, ({"country": c, "rate": rate} for c, rate in _WITHHOLDING.items())
        ),
        "decisions": _from_rows(inputs.DECISIONS, in_range(_decisions(market))),
        "holidays": _from_rows(inputs.HOLIDAYS, closures),
        "series": _cash_rates(timeline.days[window]),
    }


def _from_rows(table: Table, rows: Iterable[dict[str, Any]]) -> pa.Table:
    ordered = [(column, "ascending") for column in table.key]
    return pa.Table.from_pylist(list(rows), schema=table.arrow).sort_by(ordered)


def _security(listing: Listing) -> dict[str, Any]:
    venue = listing.venue
    return {
        "security_id": listing.security_id,
        "name": listing.name,
        "issuer_id": listing.issuer_id,
        "security_type": venue.security_type,
        "exchange": venue.exchange,
        "currency": venue.currency,
        "country_listing": venue.country,
        "country_incorporation": venue.incorporation,
        "country_domicile": venue.domicile,
        "listing_date": listing.listing_date,
        "ticker": listing.security_id,
    }


def _prices(
    timeline: Timeline, market: list[Stock], window: slice, rng: np.random.Generator
) -> pa.Table:
    volume = np.exp(0.4 * rng.standard_normal((len(market), len(timeline)), dtype=np.float32))
    for row, stock in zip(volume, market, strict=True):
        thin = 0.4 if stock.listing.follows else 1  # a second line trades less than the first
        row *= stock.shares * (stock.listing.business.turnover * thin * rng.uniform(0.6, 1.3))
    days, columns = np.nonzero(np.array([stock.trades[window] for stock in market]).T)
    days += window.start
    return pa.table(
        [
            timeline.days[days],
            pa.array([stock.listing.security_id for stock in market]).take(columns),
            to_tick(np.array([stock.price for stock in market])[columns, days]),
            np.ceil(volume[columns, days].astype(float) / 100) * 100,
        ],
        schema=inputs.PRICES.arrow,
    )


def _fundamentals(
    timeline: Timeline, market: list[Stock], window: slice, rng: np.random.Generator
) -> pa.Table:
    parts = []
    for stock in market:
        quarters = np.arange(rng.integers(20, 45), len(timeline), WEEKDAYS_A_YEAR / 4).astype(int)
        usual = stock.listing.free_float or rng.uniform(0.55, 0.97)
        floats = np.round(usual * (1 + 0.02 * np.sin(rng.uniform(0, 7) + quarters / 400)), 2)
        traded = window.start + np.flatnonzero(stock.trades[window.start :])
        if not traded.size:
            continue
        days = np.append(traded[0], quarters[(quarters > traded[0]) & (quarters <= traded[-1])])
        days = days[days < window.stop]
        latest = np.maximum(np.searchsorted(quarters, days, side="right") - 1, 0)
        ids = np.full(len(days), stock.listing.security_id)
        parts.append((timeline.days[days], ids, stock.shares[days].round(-3), floats[latest]))
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    columns.insert(3, pa.nulls(len(columns[0]), pa.float64()))  # receipts are counted as receipts
    return pa.table(columns, schema=inputs.FUNDAMENTALS.arrow).sort_by("date")


def _cash_rates(days: np.ndarray) -> pa.Table:
    """An overnight rate that swings between 1% and 5% over about eight years."""
    rates = np.round(0.03 + 0.02 * np.sin(days.astype(int) / 465), 4)
    return pa.table([days, np.full(len(days), "cash_rate"), rates], schema=inputs.SERIES.arrow)


def _fx(timeline: Timeline, rates: dict[str, np.ndarray], window: slice) -> pa.Table:
    days, spots = timeline.days[window], np.array(list(rates.values()))[:, window].T.ravel()
    return pa.table(
        [
            np.repeat(days, len(rates)),
            np.tile(list(rates), len(days)),
            spots,
            np.round(spots * 1.001, 8),  # every forward is at a premium of 0.1%
        ],
        schema=inputs.FX.arrow,
    )


def _carried_to(start: dt.date, rows: Iterable[dict[str, Any]]) -> Iterable[dict[str, Any]]:
    """The rows, with each security's latest before the start dated on the start."""
    moved = (row | {"date": max(row["date"], start)} for row in rows)
    return {(row["security_id"], row["date"]): row for row in moved}.values()


def _decisions(market: dict[str, Stock]) -> Iterable[dict[str, Any]]:
    for date, index_id, role, action, other, reason in script.DECISIONS:
        yield {
            "date": dt.date.fromisoformat(date),
            "index_id": index_id,
            "security_id": market[role].listing.security_id,
            "action": action,
            "other_security_id": market[other].listing.security_id if other else None,
            "reason": f"Fictional decision: {reason}",
        }
