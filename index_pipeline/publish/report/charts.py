"""The data behind the charts, as the pages embed them for report.js."""

from typing import Any

import numpy as np

from index_pipeline.publish.report.factsheet import Factsheet
from index_pipeline.publish.report.formats import variant_name
from index_pipeline.publish.report.returns import Track


def of_variants(sheet: Factsheet) -> dict[str, Any]:
    switches = [review for review in sheet.reviews if review["turnover"] is not None]
    return {
        "kind": "variants",
        "series": [_series(variant_name(track.variant), track) for track in sheet.tracks],
        "starts": _starts(sheet.tracks),
        "turnover": {
            "days": [review["effective_date"].isoformat() for review in switches],
            "values": [review["turnover"] for review in switches],
        },
    }


def of_indices(sheets: list[Factsheet]) -> dict[str, Any]:
    return {
        "kind": "indices",
        "series": [_series(sheet.name, sheet.lead) for sheet in sheets],
        "starts": _starts([sheet.lead for sheet in sheets]) if sheets else {},
    }


def _series(name: str, track: Track) -> dict[str, Any]:
    """Days are steps from 1970, and then from the day before, which keeps the page small."""
    steps = np.diff(track.days.astype("datetime64[D]").astype(int), prepend=0)
    return {"name": name, "steps": steps.tolist(), "levels": track.levels.round(6).tolist()}


def _starts(tracks: list[Track]) -> dict[str, str]:
    """The tables' periods that are shorter than the history."""
    first, latest = min(t.first_day for t in tracks), max(tracks, key=lambda t: t.last_day)
    starts = {period: day for period, day in latest.starts.items() if period != "start"}
    return {period: day.isoformat() for period, day in starts.items() if day > first}
