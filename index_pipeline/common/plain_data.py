"""Reads the plain data that JSON gives into typed records, going by their annotations."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter

_Record = TypeVar("_Record")
_adapter_for: Callable[[type], TypeAdapter[Any]] = cache(TypeAdapter)


def read_as(record_type: type[_Record], document: Any) -> _Record:
    """Build a record from a document. Keys that name none of its fields are passed over."""
    return _adapter_for(record_type).validate_python(document)
