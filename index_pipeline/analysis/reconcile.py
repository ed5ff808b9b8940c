"""An index against official levels, or a fund's prices."""

import datetime as dt
import math
from dataclasses import dataclass

import numpy as np

from index_pipeline.analysis.causes import cause_in_words
from index_pipeline.analysis.constituents import ConstituentHistory
from index_pipeline.analysis.explain_derived import doubts_between
from index_pipeline.analysis.performance import annualised_deviation
from index_pipeline.common.arrow import as_days, as_rows
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.schema.results import REBALANCE_CAUSES
from index_pipeline.store.manifests import INPUTS
from index_pipeline.store.stored_index import StoredIndex, market_of

_BP = 1e4
_MAD_TO_DEVIATION = 1.4826  # scales a median absolute deviation to a standard deviation
# A day stands out at this many robust standard deviations, and never under half a basis point.
_DEVIATIONS, _LEAST_BP = 3.0, 0.5


@dataclass(frozen=True)
class ComparedDay:
    """Both levels on one day, and how far apart they are."""

    date: dt.date
    level: float
    official: float
    gap_bp: float
    difference_bp: float | None  # between the day's returns


@dataclass(frozen=True)
class GapOpening:
    """A day on which the two returns differ unusually, with its possible causes."""

    date: dt.date
    difference_bp: float
    gap_bp: float
    lasts: bool
    suspects: list[str]


@dataclass(frozen=True)
class LevelReconciliation:
    """An index against official levels. The fields are the keys of `reconcile --format json`."""

    index_id: str
    variant: str
    first_day: dt.date
    last_day: dt.date
    days: int
    first_day_ratio: float
    last_gap_bp: float
    widest_gap_bp: float
    widest_gap_date: dt.date
    daily_deviation_bp: float | None
    tracking_error: float | None
    threshold_bp: float
    gap_opened: list[GapOpening]
    series: list[ComparedDay]


def official_series(stored_index: StoredIndex, variant: str) -> dict[dt.date, float]:
    """Read a variant's official levels, if any, from the newest load of the `series` table."""
    market = market_of(stored_index.commit.section(INPUTS))
    series = market.series(f"{stored_index.id}.{variant}")
    return {day: level for day, level in series.items() if level and level > 0}


def required_series(
    stored_index: StoredIndex, variant: str | None, otherwise: str
) -> tuple[str, dict[dt.date, float]]:
    """Take this variant's, or the first that has some. `otherwise` is what a user could give."""
    wanted = [stored_index.variant(variant)] if variant else stored_index.variants
    for each in wanted:
        if official := official_series(stored_index, each):
            return each, official
    raise PipelineError(
        f"The store's `series` table has no levels named {stored_index.id}.{wanted[0]}. Add them "
        f"to the data folder and run again, or give {otherwise}."
    )


def reconcile_levels(
    stored_index: StoredIndex, official: dict[dt.date, float], variant: str, most: int
) -> LevelReconciliation:
    """Compare an index with official levels, both rebased on their first common day.

    Possible causes are sought for the `most` days on which the returns differ most.
    """
    own = {
        r["date"]: r["level"]
        for r in as_rows(stored_index.table("levels"))
        if r["variant"] == variant
    }
    # A derived index has no return after it has fallen to zero.
    last_day = min((day for day, level in own.items() if not level), default=dt.date.max)
    days = sorted(day for day in own.keys() & official.keys() if day <= last_day)
    if len(days) < 2:
        raise PipelineError(
            f"The official levels and {stored_index.id} "
            f"({stored_index.first_day} to {stored_index.last_day}) have "
            f"{len(days)} days in common, and at least 2 are needed."
        )
    ours, theirs = np.array([own[day] for day in days]), np.array([official[day] for day in days])
    gap = (ours / ours[0] / (theirs / theirs[0]) - 1) * _BP
    daily = (ours[1:] / ours[:-1] - theirs[1:] / theirs[:-1]) * _BP
    noise = _MAD_TO_DEVIATION * np.median(np.abs(daily - np.median(daily)))
    # Two series rounded to cents differ by up to a cent on each of two days.
    rounding_bp = 0.02 / theirs.min() * _BP if _has_cents(theirs) else 0.0
    threshold = max(_DEVIATIONS * noise, _LEAST_BP, rounding_bp)
    opened = []
    for at in np.argsort(-np.abs(daily), kind="stable")[:most].tolist():
        if abs(daily[at]) > threshold:
            lasting = np.median(gap[at + 1 : at + 6]) - np.median(gap[max(0, at - 4) : at + 1])
            opened.append(
                GapOpening(
                    date=days[at + 1],
                    difference_bp=float(daily[at]),
                    gap_bp=float(gap[at + 1]),
                    lasts=bool(lasting / daily[at] > 0.5),
                    suspects=_suspects(
                        stored_index, variant, days[at], days[at + 1], daily[at] / _BP
                    ),
                )
            )
    widest = int(np.abs(gap).argmax())
    return LevelReconciliation(
        index_id=stored_index.id,
        variant=variant,
        first_day=days[0],
        last_day=days[-1],
        days=len(days),
        first_day_ratio=float(ours[0] / theirs[0]),
        last_gap_bp=float(gap[-1]),
        widest_gap_bp=float(gap[widest]),
        widest_gap_date=days[widest],
        daily_deviation_bp=float(daily.std(ddof=1)) if len(daily) > 1 else None,
        tracking_error=annualised_deviation(as_days(days), daily / _BP),
        threshold_bp=float(threshold),
        gap_opened=opened,
        series=[
            ComparedDay(
                date=day,
                level=own[day],
                official=official[day],
                gap_bp=bp,
                difference_bp=step,
            )
            for day, bp, step in zip(days, gap.tolist(), [None, *daily.tolist()], strict=True)
        ],
    )


def _has_cents(levels: np.ndarray) -> bool:
    return bool(np.allclose(levels, levels.round(2), rtol=0, atol=1e-9))


def _suspects(
    stored_index: StoredIndex, variant: str, after: dt.date, day: dt.date, difference: float
) -> list[str]:
    """What happened between two compared closes, and whose move is of the gap's size."""
    if stored_index.is_derived:
        return doubts_between(stored_index, after, day)
    history, suspects = ConstituentHistory(stored_index, after, day), []
    for today in history.days[:-1]:
        for change in history.overnight("share_changes", today, variant):
            whole = change["cause"] in REBALANCE_CAUSES
            who = "" if whole else f"{change['security_id']}: "
            suspects.append(f"{who}{cause_in_words(change['cause'])} ({change['detail']})")
    suspects = list(dict.fromkeys(suspects))
    # An action that the data have and the index did not act on may be one that the provider did.
    members = history.closing(day, variant).positions
    for action in history.market.actions(after + dt.timedelta(days=1), day):
        words = f"{action.security_id}: {action.type} ({action}"
        if action.security_id in members and not any(s.startswith(words) for s in suspects):
            suspects.append(f"{words}; no effect on this variant)")
    for row in as_rows(history.holdings(day)):
        exchange = history.text("exchange", row["security_id"], day) or "weekdays"
        if row["price_date"] is None:
            suspects.append(f"{row['security_id']}: has not traded, and counts at {row['price']:g}")
        elif row["price_date"] != day and history.market.calendars[exchange].is_session(day):
            suspects.append(f"{row['security_id']}: valued at its close of {row['price_date']}")

    before = history.before(day) or after
    level = history.levels[before, variant]["level"]
    movers = history.contributions(day, variant)
    returns = {
        mover.security_id: mover.total_points / level / mover.open_weight
        for mover in movers
        if mover.open_weight
    }
    usual = np.median(list(returns.values()))
    spread = _MAD_TO_DEVIATION * np.median(np.abs(np.array(list(returns.values())) - usual))
    fits = []
    for mover in movers:
        excess = returns.get(mover.security_id, usual) - usual
        share = excess * mover.open_weight / difference
        if abs(excess) > 2 * spread and 0.4 < share < 2.5:
            words = (
                f"{mover.security_id} moved {excess + usual:+.1%} against {usual:+.1%} for the "
                f"median member, which would explain {share:.0%} of the difference"
            )
            fits.append((abs(math.log(share)), words))
    return [words for _, words in sorted(fits)[:3]] + suspects
