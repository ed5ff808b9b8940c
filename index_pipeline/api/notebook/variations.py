"""`simulate` for Python: settings as dicts, and the results as DataFrames."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields

import pandas as pd

from index_pipeline.analysis.constituents import WeightChange
from index_pipeline.analysis.simulate import FailedVariation, VariationResult
from index_pipeline.api.notebook.arguments import one_or_several, wrong_argument
from index_pipeline.api.notebook.documents import plain_value
from index_pipeline.api.notebook.tables import frame_of_rows
from index_pipeline.api.notebook.workspace import Workspace
from index_pipeline.engine.review.schedule import ReviewDates
from index_pipeline.rulebooks.loader import load
from index_pipeline.rulebooks.model import Rulebook

_COMPARISON_COLUMNS = [*(field.name for field in fields(VariationResult)), "error"]
_REVIEW_DAYS = ("selection_date", "fixing_date", "effective_date")


def comparison_frame(results: Iterable[VariationResult | FailedVariation]) -> pd.DataFrame:
    """Give a row for each variation."""
    return frame_of_rows(map(vars, results), _COMPARISON_COLUMNS)


def preview_frame(dates: ReviewDates, changes: Iterable[WeightChange]) -> pd.DataFrame:
    """Give a row for each security of a previewed review."""
    days = {name: getattr(dates, name) for name in _REVIEW_DAYS}
    columns = [*(field.name for field in fields(WeightChange)), *_REVIEW_DAYS]
    return frame_of_rows((vars(change) | days for change in changes), columns)


def settings_in(changed: object) -> list[str]:
    """Read the argument `set`."""
    return [_setting(key, value) for key, value in _by_key("set", changed, "'5%'").items()]


def axes_in(varied: object) -> Iterator[list[str]]:
    """Read the argument `vary`: for each key, a setting for each of its values."""
    for key, values in _by_key("vary", varied, "['3%', '5%']").items():
        axis = []
        if isinstance(values, Iterable) and not isinstance(values, str | Mapping):
            axis = [_setting(key, value) for value in values]
        if not axis:
            raise wrong_argument(f"vary['{key}']", "a list of one value or more", values)
        yield axis


def other_rulebooks(space: Workspace, against: object) -> dict[str, Rulebook]:
    """Load the rulebooks to compare with. A dict is labelled by its id."""
    by_label: dict[str, Rulebook] = {}
    for number, other in enumerate(one_or_several(against), 1):
        rulebook = load(space.rulebook(other), space.data)
        label = rulebook.id if isinstance(other, Mapping) else str(other)
        by_label[f"{label} ({number})" if label in by_label else label] = rulebook
    return by_label


def troubles_in(comparison: pd.DataFrame) -> list[str]:
    """Give a line for each variation that failed or has warnings."""
    lines = []
    for row in comparison.itertuples():
        if isinstance(row.error, str):
            lines.append(f"{row.variation}: {row.error}")
        elif row.warnings:
            lines.append(f"{row.variation}: warning {', '.join(row.warnings)}")
    return lines


def _by_key(name: str, settings: object, example: str) -> Mapping[str, object]:
    if settings is None:
        return {}
    if not isinstance(settings, Mapping) or not all(isinstance(key, str) for key in settings):
        raise wrong_argument(name, f"a dict like {{'weighting.cap': {example}}}", settings)
    return settings


def _setting(key: str, value: object) -> str:
    """Write a setting as the command takes it. Text is YAML there, and so it is here."""
    plain = plain_value(value, key)
    return f"{key}={plain if isinstance(plain, str) else json.dumps(plain, ensure_ascii=False)}"
