"""Picks those of Yahoo's share counts that can be trusted, and that the folder lacks."""

import datetime as dt
from collections.abc import Collection, Mapping

from index_pipeline.common.arrow import Row
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.sources.vendors.online.yahoo import OVERLAP

# Around a split Yahoo's count may be the old one or the new, until the next quarterly report.
_DOUBT_BEFORE_SPLIT = dt.timedelta(days=21)
_DOUBT_AFTER_SPLIT = dt.timedelta(days=100)


def new_share_counts(
    counts: Mapping[dt.date, float],
    split_days: Collection[dt.date],
    known: list[Row],
    last_close: dt.date | None,
) -> list[Row]:
    """Pick the changes of the count from before and after a security's `known` fundamentals."""
    # The engine carries the count from before through a split, which is the safer figure.
    trusted = {
        day: count
        for day, count in sorted(counts.items())
        if not any(-_DOUBT_BEFORE_SPLIT <= day - each <= _DOUBT_AFTER_SPLIT for each in split_days)
    }
    if not known:
        return _changes(trusted, {})
    known = sorted(known, key=lambda row: row["date"])
    earlier = {day: count for day, count in trusted.items() if day < known[0]["date"]}
    later = {day: count for day, count in trusted.items() if day > known[-1]["date"]}
    if last_close:
        # A count that turns up late holds from the first new day, and so restates nothing.
        first_new = last_close + ONE_DAY
        recent = [day for day in later if day >= first_new - OVERLAP]
        later = {max(day, first_new): later[day] for day in recent}
    # The latest row replaces those before it, so it has to repeat their free float and the like.
    latest = {column: value for column, value in known[-1].items() if value is not None}
    return _changes(earlier, {}) + _changes(later, latest)


def _changes(counts: Mapping[dt.date, float], before: Row) -> list[Row]:
    """Make a row for each count that is not the one before it, with the other cells of `before`."""
    rows = [before]
    for day, count in counts.items():
        if count != rows[-1].get("shares_outstanding"):
            rows.append(before | {"date": day, "shares_outstanding": count})
    return rows[1:]
