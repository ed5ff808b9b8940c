"""Prices and rates that an index needed, and that are late or missing."""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from index_pipeline.common.arrow import as_days
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.formatting import counted
from index_pipeline.common.reference.iso_codes import major_unit
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.pipeline.quality.calendar_ends import with_cause
from index_pipeline.pipeline.quality.impact import BASIS_POINTS, UNSIZED_ERROR, Exposure, impact_bp
from index_pipeline.pipeline.quality.member_days import MemberDays
from index_pipeline.pipeline.quality.odd_volumes import untraded_closes

# A whole exchange is taken to be late only if so many of its securities had been trading.
_FEW_SECURITIES = 5
_SAME_PRICE = 1.15
_NEW_ID_WITHIN = 2  # sessions
_DAILY_RATE_MOVE = 0.005
_STOP = "its prices stop with no exit, and "
_ADD_CLOSES = "Add the missing closes. If the security is halted, nothing needs doing."


def late_days(held: MemberDays) -> list[Finding]:
    """Days whose files have not arrived, or that most members have no close for.

    Only the closes up to each day count, so that a later day's file lifts no stop.
    """
    (rows, missed), findings, closes = held.carried, [], held.quotes.closes
    were_trading = set(held.days[rows[missed == 1]].tolist())
    everyone = np.arange(len(held.security_ids))
    for day, lacking in zip(*np.unique(held.days[rows], return_counts=True), strict=True):
        members = held.days.searchsorted(day, "right") - held.days.searchsorted(day)
        row, why = int(closes.row_of(day)), None
        if closes.days[row] < day and (day > closes.days[-1] or day.item() in were_trading):
            why = f"the prices end on {closes.days[row]}"
        elif lacking > members / 2:
            why = f"{lacking} of {members} members have no close on an open exchange"
        else:
            names, exchange = held.market.securities.labels_on("exchange", everyone, day)
            for place in np.unique(exchange[held.keys[rows[held.days[rows] == day]]]):
                latest = closes.rows[row, exchange == place]
                enough = (latest == latest.max()).sum() >= _FEW_SECURITIES
                if enough and latest.max() < row:
                    whose = names[place] or "the securities with no exchange"
                    why = f"the prices of {whose} end on {closes.days[latest.max()]}"
        if why and day < closes.days[-1]:
            why = why.replace(" end on ", " skip this day, after ")
        if why:
            remedy = (
                "Run again when the files are in. If the exchange was closed, add the day to "
                "the holidays table; to publish on carried prices, accept this finding."
            )
            late = MemberCode.PRICES_MISSING.finding(why, remedy, date=day.item())
            calendars = held.calendars_of(rows[held.days[rows] == day])
            findings.append(with_cause(late, calendars, day.item()))
    return findings


def stale_prices(held: MemberDays) -> list[Finding]:
    """Warn of members whose close is carried, or repeated without trading, where that matters."""
    (carried, gaps), (repeated, traded_on) = held.carried, untraded_closes(held)
    rows = np.append(carried, repeated)
    closed_on = np.append(held.price_dates(carried), traded_on)
    missed = np.append(gaps, held.sessions_missed(repeated, traded_on))
    days, worth = held.days[rows], held.weights(rows) * UNSIZED_ERROR * BASIS_POINTS
    is_long = missed >= held.setting("long_gap_sessions", days)
    told = missed >= held.setting("stale_price_sessions", days)
    told &= is_long | (worth > held.setting("short_gap_bp", days))
    episodes = {}
    for at in np.flatnonzero(told)[missed[told].argsort(kind="stable")]:
        episodes[int(held.keys[rows[at]]), closed_on[at].item()] = at
    closes, exits = held.quotes.closes, {action.security_key for action in held.market.exits}
    findings = []
    for (key, closed), at in episodes.items():
        code = MemberCode.STALE_PRICE
        remedy = _ADD_CLOSES
        how = "carried" if at < len(carried) else "repeated without trading"
        message = f"its close of this day is {how} over {counted(int(missed[at]), 'session')}"
        has_ended = key not in exits and closes.last_date(-1, key) == closed
        if is_long[at] and has_ended:
            code = MemberCode.PRICES_STOP
            message = _STOP + message
            remedy = "Add its closes, or its delisting, acquisition or suspension."
        new_id = _new_id(held, key, closed) if has_ended else None
        if new_id:
            message += f"; {new_id} begins just then, so this is probably a change of ticker"
            remedy = "Keep one security_id through a change of ticker: put the new closes under it."
        stale = code.finding(message, remedy, security_id=held.security_ids[key], date=closed)
        calendar = held.calendar(held.quotes.securities.text("exchange", key, days[at]))
        findings.append(with_cause(stale, [calendar], days[at].item()))
    return findings


def gaps_as_they_stand(findings: list[Finding], market: Callable[[], MarketData]) -> list[Finding]:
    """Leave one finding for each gap in a member's closes, as one run on today's data would.

    Prices that seemed to stop were only halted if they have resumed, or an exit has come.
    """
    stops = {(f.security_id, f.date): f for f in findings if f.code == MemberCode.PRICES_STOP}
    if not stops:
        return findings
    latest = market()
    day, key_of = latest.last_priced or dt.date.min, latest.securities.key_of
    exits = {action.security_id for action in latest.exits}
    for gap, stop in stops.items():
        key = np.array([key_of.get(stop.security_id or "", 0)])
        if stop.security_id in exits or latest.closes(day).dates(as_days([day]), key) != stop.date:
            message = stop.message.removeprefix(_STOP)
            stops[gap] = replace(
                stop, code=str(MemberCode.STALE_PRICE), message=message, remedy=_ADD_CLOSES
            )
    of_gaps = (MemberCode.STALE_PRICE, MemberCode.PRICES_STOP)
    return list(
        dict.fromkeys(
            stops.get((f.security_id, f.date), f) if f.code in of_gaps else f for f in findings
        )
    )


def _new_id(held: MemberDays, key: int, closed: dt.date) -> str | None:
    """Find the security whose closes take up where this one's end, at about the same price."""
    closes, securities = held.quotes.closes, held.quotes.securities
    row, day = int(closes.row_of(np.datetime64(closed))), np.datetime64(closed)

    def shares(column: str, other: int) -> bool:
        own = securities.text(column, key, day)
        return bool(own) and own == securities.text(column, other, day)

    fits = []
    for first_row, first_day in enumerate(closes.days[row + 1 :][:_NEW_ID_WITHIN], row + 1):
        for other in held.debuts.get(first_day.item(), ()):
            move = closes.values[first_row, other] / closes.values[row, key]
            times = max(move, 1 / move)
            same_company = shares("issuer_id", other) or shares("isin", other)
            if same_company or (times < _SAME_PRICE and shares("currency", other)):
                fits.append((not same_company, times, held.security_ids[other]))
    return min(fits)[-1] if fits else None


def stale_rates(held: MemberDays, exposure: Exposure) -> list[Finding]:
    """Warn of FX rates that are carried forward."""
    rates, findings = held.quotes.rates, {}
    currency = held.currency_columns
    for column in np.flatnonzero(np.bincount(currency)):
        if np.isnat(rates.dates[-1, column]):
            continue
        days = np.unique(held.days[currency == column])
        dated = rates.dates[rates.row_of(days), column]
        stale = days - dated >= held.setting("stale_rate_days", days).astype("m8[D]")
        for day, fixed in zip(days[stale].tolist(), dated[stale].tolist(), strict=True):
            pair = f"{rates.currencies[column]} to {held.quotes.currency}"
            major = major_unit(rates.currencies[column])
            weight = exposure.of_currency(major, day) or 0.0
            drift = _DAILY_RATE_MOVE * (day - fixed).days ** 0.5
            findings[pair, fixed] = MemberCode.STALE_RATE.finding(
                f"this day's rate of {pair} is carried to {day}",
                "Add the missing rates to the fx table.",
                date=fixed,
                column=rates.currencies[column],
                impact_bp=impact_bp(weight, drift),
            )
    return list(findings.values())
