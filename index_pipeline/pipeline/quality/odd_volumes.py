"""Members' volumes that contradict their closes or their share counts."""

import datetime as dt
from functools import partial
from pathlib import Path

import numpy as np

from index_pipeline.common.arrow import day_numbers, read_parquet, to_numpy
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import SPLITS
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.pipeline.quality.impact import impact_bp
from index_pipeline.pipeline.quality.member_days import MemberDays
from index_pipeline.pipeline.quality.trading import last_trades, places_of

_REMEDY = "Give the count in shares, not in thousands or millions. Some stocks do trade this much."


def untraded_closes(held: MemberDays) -> tuple[np.ndarray, np.ndarray]:
    """Find the entries whose close is repeated with a volume of 0, and the day of that close."""
    entries, volumes = _odd_entries(held, held.is_fresh & (held.returns == 1))
    entries = entries[volumes == 0]
    if overrides := held.market.overrides:  # the close in use is then not the vendor's
        names = held.quotes.securities.ids_of(held.keys[entries])
        places = zip(held.days[entries].tolist(), names, strict=True)
        entries = entries[np.array([place not in overrides for place in places], bool)]
    return entries, last_trades(held.market, held.keys[entries], held.days[entries])


def counts_below_volume(held: MemberDays) -> list[Finding]:
    """Warn, once for each share count, of a member that trades more shares than it has."""
    if "shares_outstanding" not in held.rulebook.input_columns:
        return []
    entries, volumes = _odd_entries(held, held.has_closed)
    if not volumes.any():
        return []
    rows = held.market.table("fundamentals")
    rows = rows.filter(rows["shares_outstanding"].is_valid())
    row_keys, row_days = held.market.security_keys(rows), to_numpy(rows["date"])
    places = places_of(row_keys, row_days)
    order, keys, days = places.argsort(), held.keys[entries], held.days[entries]
    latest = order[places[order].searchsorted(places_of(keys, days), "right") - 1]
    is_known = (row_keys[latest] == keys) & (row_days[latest] <= days)
    shares = np.where(is_known, to_numpy(rows["shares_outstanding"])[latest], np.inf)
    for split in held.market.actions(dt.date.min, dt.date.max, *SPLITS):
        own, ex_date = np.flatnonzero(keys == split.security_key), np.datetime64(split.date)
        shares[own[(row_days[latest[own]] < ex_date) & (ex_date <= days[own])]] *= split.new_per_old
    below = np.flatnonzero(shares < volumes)
    findings: dict[str, Finding] = {}
    for at in below[np.unique(latest[below], return_index=True)[1]]:
        [row] = rows.slice(latest[at], 1).to_pylist()
        finding = MemberCode.COUNT_BELOW_VOLUME.at_row(
            row | {"date": None},  # a vendor repeats a count on many days, and it is one doubt
            f"has {shares[at]:,.0f} shares, and traded {volumes[at]:,.0f} on {days[at]}",
            _REMEDY,
            fingerprint=f"{row['shares_outstanding']:.0f}",
            # Its weight is as wrong as its count, so it is priced as if the count were the volume.
            impact_bp=impact_bp(float(held.weights(entries[at])), shares[at] / volumes[at] - 1),
        )
        findings.setdefault(finding.name, finding)
    return list(findings.values())


def _odd_entries(held: MemberDays, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the entries whose volume is 0 or above some count of theirs, and those volumes."""
    market, found = held.market, [np.empty((3, 0))]
    has_volumes = len(held.days) and "volume" in market.columns["prices"]
    for file in market.files["prices"] if has_volumes else ():
        if file.last >= held.days[0].item() and file.first <= held.days[-1].item():
            read = partial(_odd_rows, market, file.path)
            found.append(market.once(f"odd volumes of {file.path}", read))
    keys, days, volumes = np.concatenate(found, axis=1)
    entries = np.flatnonzero(among & np.isin(held.keys, keys.astype(int), kind="table"))
    own = places_of(held.keys[entries], held.days[entries])
    _, at, odd = np.intersect1d(own, places_of(keys, days), True, return_indices=True)
    return entries[at], volumes[odd]


def _odd_rows(market: MarketData, path: Path) -> np.ndarray:
    """Read the keys, day numbers and volumes of a price file's odd rows, which are few."""
    rows = read_parquet(path, ["date", "security_id", "volume"], encoded=["security_id"])
    if "volume" not in rows.column_names:
        return np.empty((3, 0))
    counts = market.table("fundamentals")
    fewest = np.full(len(market.securities) + 1, np.inf)  # the last is for unknown ids
    np.fmin.at(fewest, market.security_keys(counts), to_numpy(counts["shares_outstanding"]))
    keys, volumes = market.security_keys(rows), to_numpy(rows["volume"].cast("float64"))
    odd = np.flatnonzero(((volumes == 0) | (volumes > fewest[keys])) & (keys >= 0))
    return np.array([keys[odd], day_numbers(rows["date"])[odd], volumes[odd]])
