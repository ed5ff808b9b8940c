"""Rules written in Python, for what a rulebook's keys cannot say."""

from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Any, TypeVar

from index_pipeline.common.errors import did_you_mean

ENTRY_POINT_GROUP = "index_pipeline.steps"

StepFunction = TypeVar("StepFunction", bound=Callable[..., Any])
_registered: dict[str, Callable[..., Any]] = {}


def register_step(name: str) -> Callable[[StepFunction], StepFunction]:
    """Decorate a function so that a rulebook can call it with `python: NAME`.

    It gets a DataFrame indexed by security_id, with the columns under `needs`, and the keywords
    under `with`. It returns a Series on that index: booleans for a screen, sizes for a weighting.
    """

    def register(function: StepFunction) -> StepFunction:
        _registered[name] = function
        return function

    return register


def find_step(name: str) -> Callable[..., Any]:
    """Look up a Python step by name: among those registered, then in installed packages."""
    if name in _registered:
        return _registered[name]
    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name in installed.names:
        return installed[name].load()
    raise ValueError(
        f"No Python step '{name}' is registered."
        f"{did_you_mean(name, [*_registered, *installed.names])} "
        "Register it with index_pipeline.register_step, or install a package that lists it in "
        f"the entry point group '{ENTRY_POINT_GROUP}'."
    )
