"""Weights through time: by a column at each month's end, and by member with the rules' columns."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from index_pipeline.analysis.closes import closes_between
from index_pipeline.analysis.groups import BLANK
from index_pipeline.analysis.security_columns import SecurityColumns
from index_pipeline.analysis.weights import Weights, by_group, weights_over
from index_pipeline.common.arrow import as_tuples
from index_pipeline.common.schema.inputs import SECURITIES
from index_pipeline.publish.report.members import COUNTRY_COLUMNS
from index_pipeline.publish.report.returns import LevelSeries
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.store.stored_index import StoredIndex

_PERIODS = ("1M", "3M", "1Y", "3Y")
_MOST_CHARTED = 7  # report.js has as many colours


@dataclass(frozen=True)
class WeightTable:
    """Some groups' or members' weights at the last close, and at a few earlier ones."""

    closes: list[dt.date]  # the latest first
    weights: dict[str, list[float]]  # by label, the heaviest first


@dataclass(frozen=True)
class Exposure:
    """The weights by one column."""

    by: str
    table: WeightTable
    days: list[dt.date]  # each month's last close
    charted: list[tuple[str, list[float]]]  # the groups' weights on those days, the least as one


def grouping_columns(
    stored_index: StoredIndex,
    series: LevelSeries,
    columns: SecurityColumns,
    rules: Rules | None,
    wanted: Sequence[str],
) -> list[str]:
    """Keep the wanted columns that the index has. Without any, take the first that divides it."""
    if not rules:  # the reviews' columns cannot be told from the data's
        return []
    if wanted:
        return [name for name in dict.fromkeys(wanted) if name in columns.names]
    limited = [group.per for group in rules.weighting.groups.values() if group.per]
    texts = [name for name, kind in rules.columns_used.items() if kind == "text"]
    own = [name for name in texts if name not in SECURITIES.by_name]
    held = _weights_on(stored_index, series, series.last_day)
    for name in (*limited, *own, "pick", *COUNTRY_COLUMNS, "currency"):
        if name in columns.names and name not in rules.columns and not name.endswith("_id"):
            groups = by_group(held, columns, name)
            weights = dict(as_tuples(groups, groups.column_names[1], "weight"))
            if weights.pop(BLANK, 0) < 0.1 and len(weights) > 1:
                return [name]
    return []


def exposure_of(
    stored_index: StoredIndex, series: LevelSeries, columns: SecurityColumns, by: str
) -> Exposure:
    """Add the weights up by a column."""

    def by_label(held: Weights) -> dict[str, dict[dt.date, float]]:
        rows, found = by_group(held, columns, by), defaultdict[str, dict[dt.date, float]](dict)
        for day, label, weight in as_tuples(rows, *rows.column_names[:2], "weight"):
            found[label][day] = weight
        return found

    closes = closes_between(stored_index, series.variant, None, series.last_day)
    monthly, shown = weights_over(stored_index, closes, "month"), _closes_shown(series)
    days, weights = np.unique(monthly.days).tolist(), by_label(monthly)
    for day in set(shown) - set(days):
        for label, own in by_label(_weights_on(stored_index, series, day)).items():
            weights[label] |= own
    labels = sorted(weights, key=lambda label: (-weights[label].get(series.last_day, 0), label))
    lines = [(label, np.array([weights[label].get(day, 0.0) for day in days])) for label in labels]
    if len(lines) > _MOST_CHARTED:
        least = [line for _, line in lines[_MOST_CHARTED - 1 :]]
        lines[_MOST_CHARTED - 1 :] = [(f"{len(least)} others", np.sum(least, axis=0))]
    table = WeightTable(
        shown, {label: [weights[label].get(day, 0.0) for day in shown] for label in labels}
    )
    return Exposure(by, table, days, [(label, line.round(4).tolist()) for label, line in lines])


def weight_history_of(stored_index: StoredIndex, series: LevelSeries) -> WeightTable:
    """Look back on the weights of the last close's members."""
    shown = _closes_shown(series)
    held = [_weights_on(stored_index, series, day) for day in shown]
    weights = [_by_member(each, each.weights.tolist()) for each in held]
    return WeightTable(
        shown, {name: [each.get(name, 0.0) for each in weights] for name in weights[0]}
    )


def last_values(
    stored_index: StoredIndex, series: LevelSeries, columns: SecurityColumns, name: str
) -> dict[str, Any]:
    """Read a column for the last close's members."""
    held = _weights_on(stored_index, series, series.last_day)
    return _by_member(
        held, columns.read(name, held.security_ids, held.security, held.days).to_pylist()
    )


def _by_member(held: Weights, values: list[Any]) -> dict[str, Any]:
    return dict(zip(held.security_ids.take(held.security).to_pylist(), values, strict=True))


def _closes_shown(series: LevelSeries) -> list[dt.date]:
    """The last close, and those that the periods run from. Before the first day, that stands in."""
    starts = np.array(
        [series.last_day, *(series.starts[name] for name in _PERIODS)], "datetime64[D]"
    )
    places = np.maximum(series.days.searchsorted(starts, "right") - 1, 0)
    return list(dict.fromkeys(series.days[places].tolist()))


def _weights_on(stored_index: StoredIndex, series: LevelSeries, day: dt.date) -> Weights:
    return weights_over(stored_index, closes_between(stored_index, series.variant, day, day), "day")
