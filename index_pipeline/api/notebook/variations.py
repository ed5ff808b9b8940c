"""`simulate` for Python: settings as dicts, and the results as DataFrames."""

import datetime as dt
import itertools
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path

import pandas as pd

from index_pipeline.analysis.constituents import WeightChange
from index_pipeline.analysis.simulate import VariationResult, simulation, with_settings
from index_pipeline.api.notebook.arguments import one_or_several, wrong_argument
from index_pipeline.api.notebook.documents import plain_value
from index_pipeline.api.notebook.tables import frame_of_rows
from index_pipeline.api.notebook.workspace import Workspace
from index_pipeline.common.errors import PipelineError
from index_pipeline.pipeline.requested_indices import requested_indices, rulebooks_of
from index_pipeline.rulebooks.loader import load
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex

_COMPARISON_COLUMNS = [*(field.name for field in fields(VariationResult)), "error"]
_REVIEW_DAYS = ("selection_date", "fixing_date", "effective_date")


@dataclass(frozen=True)
class Variations:
    """A rulebook and its variations, with the data and the days that they are tried on."""

    space: Workspace
    store: Store | None
    original: Rulebook
    file: Path | None  # of the original, if it was given as one
    by_label: dict[str, Rulebook]
    start: dt.date | None
    end: dt.date | None

    def comparison(self, variant: str | None) -> pd.DataFrame:
        """Calculate them all. Gives a row for each, the original first."""
        rulebooks = [self.original, *self.by_label.values()]
        with simulation(self.space.data, self.store, rulebooks, file=self.file) as session:
            results = session.compare(self.original, self.by_label, self.start, self.end, variant)
        return frame_of_rows(map(vars, results), _COMPARISON_COLUMNS)

    def next_review(self) -> pd.DataFrame:
        """Preview the next review of the one variation, or else of the original."""
        if len(self.by_label) > 1:
            raise PipelineError("`next_review` takes one rulebook, with or without `set`.")
        rulebook = next(iter(self.by_label.values()), self.original)
        stored_index = None
        if self.store and not (self.start or self.end):
            stored_index = StoredIndex.find(self.store.latest(), self.original.id)
        with simulation(self.space.data, self.store, [self.original, rulebook]) as session:
            dates, changes = session.next_review(rulebook, stored_index, self.start, self.end)
        days = {name: getattr(dates, name) for name in _REVIEW_DAYS}
        columns = [*(field.name for field in fields(WeightChange)), *_REVIEW_DAYS]
        return frame_of_rows((vars(change) | days for change in changes), columns)


def original_of(
    space: Workspace, store: Store | None, index: object
) -> tuple[Rulebook, Path | None]:
    """Load the rulebook to vary, which may be that of a stored index, and give its file."""
    [requested] = requested_indices(
        space.data, store.latest() if store else None, [space.rulebook(index)]
    )
    [rulebook] = rulebooks_of([requested])
    return rulebook, requested.file


def varied_rulebooks(original: Rulebook, changed: object, varied: object) -> dict[str, Rulebook]:
    """Make a rulebook for each combination of `varied`, all with the settings in `changed`."""
    fixed = [_setting(key, value) for key, value in _by_key("set", changed, "'5%'").items()]
    axes = []
    for key, values in _by_key("vary", varied, "['3%', '5%']").items():
        axis = []
        if isinstance(values, Iterable) and not isinstance(values, str | Mapping):
            axis = [_setting(key, value) for value in values]
        if not axis:
            raise wrong_argument(f"vary['{key}']", "a list of one value or more", values)
        axes.append(axis)
    combinations = [[*fixed, *settings] for settings in itertools.product(*axes)]
    return {", ".join(each): with_settings(original, each) for each in combinations if each}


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
