"""Who moved the level in each of a factsheet's periods."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from index_pipeline.analysis.attribution import attribution
from index_pipeline.analysis.closes import Closes, closes_between
from index_pipeline.analysis.security_columns import SecurityColumns
from index_pipeline.common.arrow import as_tuples
from index_pipeline.publish.report.returns import LevelSeries
from index_pipeline.store.stored_index import StoredIndex

_PERIODS = ("1M", "YTD", "1Y")


@dataclass(frozen=True)
class Attribution:
    """The points of each security or group, side by side for some periods."""

    by: str | None
    periods: dict[str, Closes]
    points: dict[str, dict[str, float]]  # by label and period, the first period's largest first


def attributions_of(
    stored_index: StoredIndex,
    series: LevelSeries,
    groupings: Sequence[str | None],
    columns: SecurityColumns | None = None,
) -> list[Attribution]:
    """Attribute by each column, or with None by security. A young index has its whole history."""
    periods: dict[str, Closes] = {}
    for name in _PERIODS:
        start = max(series.starts[name], series.first_day)
        closes = closes_between(stored_index, series.variant, start, series.last_day)
        # Two periods that run from one close would only repeat each other.
        if closes.first not in (closes.last, *(each.first for each in periods.values())):
            periods[name if start == series.starts[name] else "start"] = closes
    found = []
    for by in groupings if periods else ():
        points: dict[str, dict[str, float]] = defaultdict(dict)
        for name, closes in periods.items():
            rows = attribution(stored_index, closes, by, columns)
            for label, each in as_tuples(rows, rows.column_names[0], "points"):
                points[label][name] = each
        order = sorted(
            points, key=lambda label: [-abs(points[label].get(name, 0)) for name in periods]
        )
        found.append(Attribution(by, periods, {label: points[label] for label in order}))
    return found
