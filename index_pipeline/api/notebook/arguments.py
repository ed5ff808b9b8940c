"""Checks the arguments of the public functions, so that a mistake gets a plain message."""

import datetime as dt
import functools
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from index_pipeline.common.errors import PipelineError
from index_pipeline.rulebooks.vocabulary import parse_number
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex

Folder = str | os.PathLike[str]
Day = str | dt.date | np.datetime64
Indices = Folder | Iterable[Folder] | None
Rules = Folder | Mapping[str, Any]  # an index's id, a rulebook's path, or a rulebook as a dict
Data = Folder | Mapping[str, Any]  # a data folder, or DataFrames by table name

_WRONG_PATH = (
    FileExistsError,
    FileNotFoundError,
    IsADirectoryError,
    NotADirectoryError,
    PermissionError,
)

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")


def plain_errors(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Decorate a public function, so that its errors come without the frames from deep inside."""

    @functools.wraps(function)
    def public(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
        if os.environ.get("INDEX_PIPELINE_DEBUG"):
            return function(*arguments, **keywords)
        try:
            return function(*arguments, **keywords)
        except PipelineError as error:
            plain = error.with_traceback(None)
        except _WRONG_PATH as error:
            plain = PipelineError(
                f"{error.filename}: {error.strerror}." if error.filename else str(error)
            )
        raise plain from None

    return public


def wrong_argument(name: str, wanted: str, value: object, hint: str = "") -> PipelineError:
    """Make the error for an argument that is not what it must be."""
    is_short = value is None or isinstance(value, str | numbers.Number) or value is pd.NaT
    given = f"{value!r:.60}" if is_short else f"of type {type(value).__name__}"
    return PipelineError(f"`{name}` must be {wanted}, but is {given}. {hint}".strip())


def as_path(name: str, value: object, wanted: str = "a folder's path", hint: str = "") -> Path:
    """Read an argument as a path, in which ~ is the home folder."""
    return Path(as_location(name, value, wanted, hint))


def as_location(name: str, value: object, wanted: str, hint: str = "") -> str:
    """Read a path or an id as text, which keeps the ./ that tells a file from an id."""
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or "\0" in text:
        raise wrong_argument(name, wanted, value, hint)
    if "\n" in text:
        hint = "Read YAML text into a dict with `yaml.safe_load`." if name == "index" else ""
        raise wrong_argument(name, wanted, value, hint)
    return os.path.expanduser(text)  # noqa: PTH111


def as_data_folder(value: object) -> Path:
    """Read the argument `data` of a function that publishes, and so needs files."""
    is_in_memory = isinstance(value, Mapping | pd.DataFrame)
    hint = "`backtest`, `simulate` and `check` take DataFrames." if is_in_memory else ""
    return as_path("data", value, "a data folder's path", hint)


def as_store(value: object) -> Store:
    """Read the argument `store`."""
    is_backtest = hasattr(value, "index_id")
    path = as_path("store", value, hint="A backtest has its own tables and methods." * is_backtest)
    if path.is_file():
        raise PipelineError(f"{path} is a file, but a store is a folder.")
    return Store(path)


def as_stored_index(store: object, index: object) -> StoredIndex:
    """Open the index that the arguments `store` and `index` name."""
    return StoredIndex.latest(as_store(store), as_text("index", index))


def as_index(value: object) -> str:
    """Read the argument `index` as an id or a rulebook's path."""
    hint = ""
    if isinstance(value, Mapping):
        hint = "Save the rules as a YAML file. `backtest`, `simulate` and `check` take a dict."
    return as_location("index", value, "an index's id or a rulebook's path", hint)


def as_indices(value: object) -> list[str]:
    """Read the argument `index` of a function that takes none, one or several."""
    return [as_index(each) for each in one_or_several(value)]


def one_or_several(value: object) -> list[Any]:
    """List the items of an argument that may be None, one item, or a collection of items."""
    if value is None:
        return []
    is_one = isinstance(value, str | bytes | Mapping | pd.DataFrame)
    return list(value) if isinstance(value, Iterable) and not is_one else [value]


def as_day(name: str, value: object) -> dt.date:
    """Read an argument as a day. A timestamp gives the day that is written in it."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if isinstance(value, dt.date) and value is not pd.NaT:
        return value.date() if isinstance(value, dt.datetime) else value
    if not isinstance(value, str | int):
        raise wrong_argument(name, "a date like 2024-03-15", value)
    try:
        return dt.date.fromisoformat(str(value))
    except ValueError:
        raise PipelineError(f"`{name}`: '{value}' is not a date like 2024-03-15.") from None


def as_optional_day(name: str, value: object) -> dt.date | None:
    """Read an argument as a day, unless it is None."""
    return None if value is None else as_day(name, value)


def as_period(start: object, end: object) -> tuple[dt.date | None, dt.date | None]:
    """Read the arguments `start` and `end`, either of which may be None."""
    first, last = as_optional_day("start", start), as_optional_day("end", end)
    if first and last and first > last:
        raise PipelineError(f"The start, {first}, is after the end, {last}.")
    return first, last


def as_text(name: str, value: object) -> str:
    """Check that an argument is text."""
    if not isinstance(value, str):
        raise wrong_argument(name, "text", value)
    return value


def as_optional_text(name: str, value: object) -> str | None:
    """Check that an argument is text or None."""
    return None if value is None else as_text(name, value)


def as_flag(name: str, value: object) -> bool:
    """Check that an argument is True or False. The text 'no' would otherwise count as True."""
    if not isinstance(value, bool | np.bool_):
        raise wrong_argument(name, "True or False", value)
    return bool(value)


def as_fraction(name: str, value: object) -> float:
    """Read an argument that is written like 0.006 or '0.6%'."""
    try:
        return parse_number(str(value))
    except ValueError:
        raise wrong_argument(name, "a number like 0.006 or '0.6%'", value) from None


def as_whole_number(name: str, value: object, least: int = 0, most: int | None = None) -> int:
    """Check that an argument is a whole number from `least` to `most`."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise wrong_argument(name, "a whole number", value)
    if value < least:
        raise wrong_argument(name, f"{least} or more", value)
    if most is not None and value > most:
        raise wrong_argument(name, f"{most} or less", value)
    return int(value)
