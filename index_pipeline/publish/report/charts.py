"""The data behind the charts, as the pages embed them for report.js."""

from typing import Any

import numpy as np

from index_pipeline.publish.report.factsheet import LevelSheet
from index_pipeline.publish.report.formats import variant_name
from index_pipeline.publish.report.returns import LevelSeries


def of_variants(sheet: LevelSheet) -> dict[str, Any]:
    """Gather the data of a factsheet's charts."""
    rebalances = [review for review in sheet.reviews if review.turnover is not None]
    live_date, variants = sheet.back_tested_before, [each.variant for each in sheet.level_series]
    return {
        "kind": "variants",
        "series": [_series(variant_name(series.variant), series) for series in sheet.level_series],
        "starts": _starts(sheet.level_series),
        "live_date": live_date.isoformat() if live_date else None,
        "gaps": [
            {
                "name": variant_name(gap.variant),
                "place": variants.index(gap.variant),  # among the series, whose colour it has
                "days": [day.date.isoformat() for day in gap.series],
                "values": [round(day.gap_bp, 3) for day in gap.series],
            }
            for gap in sheet.gaps
        ],
        "exposures": [
            {"days": [str(day) for day in each.days], "groups": each.charted}
            for each in sheet.exposures
        ],
        "turnover": {
            "days": [review.effective_date.isoformat() for review in rebalances],
            "values": [review.turnover for review in rebalances],
        },
    }


def of_indices(sheets: list[LevelSheet]) -> dict[str, Any]:
    """Gather the data of the overview's chart."""
    return {
        "kind": "indices",
        "series": [_series(sheet.name, sheet.lead) for sheet in sheets],
        "starts": _starts([sheet.lead for sheet in sheets]) if sheets else {},
    }


def _series(name: str, series: LevelSeries) -> dict[str, Any]:
    """Days are steps from 1970, and then from the day before, which keeps the page small."""
    steps = np.diff(series.days.astype("datetime64[D]").astype(int), prepend=0)
    return {"name": name, "steps": steps.tolist(), "levels": series.levels.round(6).tolist()}


def _starts(level_series: list[LevelSeries]) -> dict[str, str]:
    """The tables' periods that are shorter than the history."""
    first = min(series.first_day for series in level_series)
    latest = max(level_series, key=lambda series: series.last_day)
    starts = {period: day for period, day in latest.starts.items() if period != "start"}
    return {period: day.isoformat() for period, day in starts.items() if day > first}
