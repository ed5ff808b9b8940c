"""Hashes a registered Python step, so that a change to it is noticed like one to its rulebook.

A hash that changes needlessly, as it does with the version of Python, costs one recalculation that
finds no difference. So this errs on the side of reading too much.
"""

import contextlib
import datetime as dt
import functools
import hashlib
import pickle
import types
from collections.abc import Callable, Iterator
from pathlib import PurePath
from typing import Any

_PLAIN = (str, bytes, int, float, complex, dt.date, dt.timedelta, PurePath, type(None))
_ARRAY_PACKAGES = ("numpy", "pandas", "pyarrow")


def hash_of_step(step: Callable[..., Any]) -> str:
    """Hash a function's code, the values that it reads from outside, and its module's helpers."""
    wrapped = step.func if isinstance(step, functools.partial) else step
    parts = _Reader(getattr(wrapped, "__module__", None)).parts_of(step)
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


class _Reader:
    """Spells out the values that a step reaches, without going into other modules' code."""

    def __init__(self, module: str | None) -> None:
        self._module = module
        self._seen: dict[int, object] = {}  # holding each value keeps its id from being reused

    def parts_of(self, value: Any) -> Iterator[str]:
        if isinstance(value, _PLAIN):
            yield repr(value)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            yield type(value).__qualname__
            for inner in self._contents(value):
                yield from self.parts_of(inner)

    def _contents(self, value: Any) -> list[Any]:
        match value:
            case list() | tuple():
                return list(value)
            case set() | frozenset():
                return sorted(value, key=repr)
            case dict():
                return list(value.items())
            case types.CodeType():
                return [value.co_code, value.co_names, value.co_consts]
            case functools.partial():
                return [value.func, value.args, value.keywords]
            case types.MethodType():
                return [value.__func__, value.__self__]
            case types.FunctionType() if value.__module__ == self._module:
                return _reached_by(value)
            case type() if value.__module__ == self._module:
                return [list(vars(value).items())]
            case type() | types.FunctionType() | types.BuiltinFunctionType() | types.ModuleType():
                return [value.__name__]
        if type(value).__module__ == self._module:
            return [type(value), getattr(value, "__dict__", None)]
        if type(value).__module__.partition(".")[0] in _ARRAY_PACKAGES:
            with contextlib.suppress(pickle.PicklingError, TypeError, AttributeError):
                return [hashlib.sha256(pickle.dumps(value)).hexdigest()]
        return []


def _reached_by(function: types.FunctionType) -> list[Any]:
    enclosed = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # a variable that has no value yet
            enclosed.append(cell.cell_contents)
    names = sorted(_names_in(function.__code__) & function.__globals__.keys())
    outside = [function.__globals__[name] for name in names]
    wrapped = getattr(function, "__wrapped__", None)
    defaults = [function.__defaults__, function.__kwdefaults__]
    return [function.__code__, defaults, enclosed, outside, wrapped]


def _names_in(code: types.CodeType) -> set[str]:
    inner = [each for each in code.co_consts if isinstance(each, types.CodeType)]
    return set(code.co_names).union(*map(_names_in, inner))
