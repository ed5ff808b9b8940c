"""An index against official levels, a fund's prices or published weights."""

import datetime as dt
import math

import numpy as np

from index_pipeline.analysis.constituents import History, Row
from index_pipeline.analysis.performance import annualised_deviation
from index_pipeline.common.arrow import as_days, as_rows
from index_pipeline.common.errors import PipelineError
from index_pipeline.schema.results import REBALANCE_CAUSES
from index_pipeline.store.stored_index import StoredIndex

_BP = 1e4
# A day stands out at this many robust standard deviations, and never under half a basis point.
_DEVIATIONS, _LEAST_BP = 3.0, 0.5


def reconcile_levels(
    published: StoredIndex, official: dict[dt.date, float], variant: str, most: int
) -> Row:
    """The gap is ours over theirs, both rebased on their first common day."""
    own = {
        r["date"]: r["level"] for r in as_rows(published.table("levels")) if r["variant"] == variant
    }
    days = sorted(own.keys() & official.keys())
    if len(days) < 2:
        raise PipelineError(
            f"The file and {published.id} ({published.first_day} to {published.last_day}) have "
            f"{len(days)} days in common, and at least 2 are needed."
        )
    ours, theirs = np.array([own[day] for day in days]), np.array([official[day] for day in days])
    gap = (ours / ours[0] / (theirs / theirs[0]) - 1) * _BP
    daily = (ours[1:] / ours[:-1] - theirs[1:] / theirs[:-1]) * _BP
    noise = 1.4826 * np.median(np.abs(daily - np.median(daily)))
    # Two series rounded to cents differ by up to a cent on each of two days.
    threshold = max(_DEVIATIONS * noise, _LEAST_BP, 0.02 / theirs.min() * _BP * _has_cents(theirs))
    opened = []
    for at in np.argsort(-np.abs(daily), kind="stable")[:most].tolist():
        if abs(daily[at]) > threshold:
            lasting = np.median(gap[at + 1 : at + 6]) - np.median(gap[max(0, at - 4) : at + 1])
            opened.append(
                {
                    "date": days[at + 1],
                    "difference_bp": float(daily[at]),
                    "gap_bp": float(gap[at + 1]),
                    "lasts": bool(lasting / daily[at] > 0.5),
                    "suspects": _suspects(
                        published, variant, days[at], days[at + 1], daily[at] / _BP
                    ),
                }
            )
    widest = int(np.abs(gap).argmax())
    return {
        "index_id": published.id,
        "variant": variant,
        "first_day": days[0],
        "last_day": days[-1],
        "days": len(days),
        "first_day_ratio": float(ours[0] / theirs[0]),
        "last_gap_bp": float(gap[-1]),
        "widest_gap_bp": float(gap[widest]),
        "widest_gap_date": days[widest],
        "daily_deviation_bp": float(daily.std(ddof=1)) if len(daily) > 1 else None,
        "tracking_error": annualised_deviation(as_days(days), daily / _BP),
        "threshold_bp": float(threshold),
        "gap_opened": opened,
        "series": [
            {
                "date": day,
                "level": own[day],
                "official": official[day],
                "gap_bp": bp,
                "difference_bp": step,
            }
            for day, bp, step in zip(days, gap.tolist(), [None, *daily.tolist()], strict=True)
        ],
    }


def _has_cents(levels: np.ndarray) -> bool:
    return bool(np.allclose(levels, levels.round(2), rtol=0, atol=1e-9))


def _suspects(
    published: StoredIndex, variant: str, after: dt.date, day: dt.date, difference: float
) -> list[str]:
    """What happened between two compared closes, and whose move is of the gap's size."""
    history, suspects = History(published, after, day), []
    for today in history.days[:-1]:
        for change in history.overnight("share_changes", today, variant):
            whole = change["cause"] in REBALANCE_CAUSES
            who = "" if whole else f"{change['security_id']}: "
            suspects.append(f"{who}{change['cause']} ({change['detail']})")
    suspects = list(dict.fromkeys(suspects))
    # An action that the data have and the index did not act on may be one that the provider did.
    members = history.closing(day, variant).positions
    for action in history.market.actions(after + dt.timedelta(days=1), day):
        words = f"{action.security_id}: {action.type} ({action}"
        if action.security_id in members and not any(s.startswith(words) for s in suspects):
            suspects.append(f"{words}; no effect on this variant)")
    for row in as_rows(history.holdings(day)):
        exchange = history.text("exchange", row["security_id"], day) or "weekdays"
        if row["price_date"] != day and history.market.calendars[exchange].is_session(day):
            suspects.append(f"{row['security_id']}: valued at its close of {row['price_date']}")

    before = history.before(day) or after
    level = history.levels[before, variant]["level"]
    movers = history.contributions(day, variant)
    returns = {
        row["security_id"]: row["total_points"] / level / row["open_weight"]
        for row in movers
        if row["open_weight"]
    }
    usual = np.median(list(returns.values()))
    spread = 1.4826 * np.median(np.abs(np.array(list(returns.values())) - usual))
    fits = []
    for row in movers:
        excess = returns.get(row["security_id"], usual) - usual
        share = excess * row["open_weight"] / difference
        if abs(excess) > 2 * spread and 0.4 < share < 2.5:
            words = (
                f"{row['security_id']} moved {excess + usual:+.1%} against {usual:+.1%} for the "
                f"median member, which would explain {share:.0%} of the difference"
            )
            fits.append((abs(math.log(share)), words))
    return [words for _, words in sorted(fits)[:3]] + suspects


def reconcile_weights(
    published: StoredIndex, official: dict[str, float], day: dt.date, variant: str
) -> list[Row]:
    """Both weights of each security, the largest difference first. Names may be ids or tickers."""
    ours = {row["security_id"]: row["weight"] for row in as_rows(published.holdings(day, variant))}
    history = History(published, day, day)
    securities = history.market.securities
    ids: dict[str | None, str] = {}
    for name in [*securities.id_list, *ours]:  # a member has the last word on a ticker
        ids |= {history.text(column, name, day): name for column in ("isin", "ticker")}
    theirs: dict[str, float] = {}
    for name, weight in official.items():
        known = name if name in securities.key_of else ids.get(name, name)
        theirs[known] = theirs.get(known, 0.0) + weight
    rows: list[Row] = []
    for name in sorted(ours.keys() | theirs.keys()):
        note = None if name in theirs else "not in the file"
        if name not in ours:
            note = "not a member" if name in securities.key_of else "not in the securities table"
        weights = {"weight": ours.get(name), "official_weight": theirs.get(name)}
        difference = (ours.get(name, 0.0) - theirs.get(name, 0.0)) * _BP
        rows.append({"security_id": name, **weights, "difference_bp": difference, "note": note})
    return sorted(rows, key=lambda row: -abs(row["difference_bp"]))
