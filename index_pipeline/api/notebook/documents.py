"""Writes a dict as the YAML file that it stands for, so that one loader reads both."""

import datetime as dt
import json
import math
import os
from collections.abc import Mapping, Set
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from index_pipeline.common.errors import PipelineError, RulebookError
from index_pipeline.common.yaml_loader import MAX_NESTING


def write_document(document: object, path: Path, source: str) -> None:
    """Write a dict as JSON, which is YAML too. An error names the dict as `source`."""
    if not isinstance(document, Mapping):
        raise PipelineError(f"{source} must be a dict, but is of type {type(document).__name__}.")
    text = json.dumps(plain_value(document, source), ensure_ascii=False, indent=1)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8", errors="backslashreplace")


def plain_value(value: object, source: str, keys: tuple[str, ...] = ()) -> Any:
    """Copy a value as dicts, lists, text and numbers. `keys` lead to it, for an error to name."""

    def refuse(problem: str) -> RulebookError:
        return RulebookError(": ".join(filter(None, (source, ".".join(keys[:8]), problem))))

    if len(keys) > MAX_NESTING:
        raise refuse(f"holds itself, or is nested deeper than {MAX_NESTING} levels.")
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.floating | Decimal):
        value = float(str(value))  # a float32's 0.1 stays 0.1
    elif isinstance(value, np.generic | np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
        value = _as_python(value)

    if value is pd.NaT or value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        raise refuse(f"{value} is not a value that rules can use.")
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, dt.date):
        return (value.date() if isinstance(value, dt.datetime) else value).isoformat()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        copied = {}
        for key, item in value.items():
            if isinstance(key, bool):
                raise refuse(f"the key {key} is not text. PyYAML reads a bare NO or ON like that.")
            name = str(plain_value(key, source, keys))
            if name in copied:
                raise refuse(f"has the key '{name}' twice.")
            copied[name] = plain_value(item, source, (*keys, name))
        return copied
    if isinstance(value, list | tuple | range | Set):
        items = sorted(value, key=str) if isinstance(value, set | frozenset) else value
        return [plain_value(item, source, (*keys, str(at))) for at, item in enumerate(items)]
    if isinstance(value, pd.Series):
        raise refuse("a Series could mean a list or a dict. Use its to_list() or to_dict().")
    if callable(value):
        raise refuse("register the function with index_pipeline.register_step, and give its name.")
    raise refuse(f"a value of type {type(value).__name__} cannot be written in a rulebook.")


def _as_python(value: Any) -> object:
    return value.item() if np.ndim(value) == 0 else list(value)
