"""Turns a pass's result into a draft's contents and back, going by its fields' annotations."""

from collections.abc import Callable
from dataclasses import fields
from functools import cache
from typing import Any, TypeVar, get_origin, get_type_hints

import pyarrow as pa
from pydantic import ConfigDict, TypeAdapter
from pydantic_core import from_json

from index_pipeline.pipeline.drafts.folder import Contents

Result = TypeVar("Result")


def contents_of(result: Any) -> Contents:
    """Take a dataclass apart. A field that is a function gives tables, named `field.table`."""
    contents = Contents({}, {})
    for name, annotation in _annotations(type(result)).items():
        value = getattr(result, name)
        if annotation is pa.Table:
            contents.tables[name] = value
        elif get_origin(annotation) is Callable:
            contents.tables.update({f"{name}.{table}": rows for table, rows in value().items()})
        else:
            [contents.values[name]] = from_json(_adapter(annotation).dump_json((value,)))
    return contents


def result_from(result_type: type[Result], contents: Contents) -> Result:
    """Put together what `contents_of` took apart."""
    values: dict[str, Any] = {}
    for name, annotation in _annotations(result_type).items():
        if annotation is pa.Table:
            values[name] = contents.tables[name]
        elif get_origin(annotation) is Callable:
            tables = {
                table.removeprefix(f"{name}."): rows
                for table, rows in sorted(contents.tables.items())
                if table.startswith(f"{name}.")
            }
            values[name] = tables.copy
        else:
            [values[name]] = _adapter(annotation).validate_python([contents.values[name]])
    return result_type(**values)


def _annotations(result_type: Any) -> dict[str, Any]:
    hints = get_type_hints(result_type)
    return {field.name: hints[field.name] for field in fields(result_type)}


@cache
def _adapter(annotation: Any) -> TypeAdapter[Any]:
    """Wrapped in a tuple, because pydantic takes no settings for a bare dataclass."""
    return TypeAdapter(tuple[annotation], config=ConfigDict(ser_json_inf_nan="constants"))
