"""Rules written in Python, for what a rulebook's keys cannot say."""

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, TypeVar

from index_pipeline.common.errors import did_you_mean
from index_pipeline.rulebooks.step_files import function_in, read_step_file, split_name
from index_pipeline.rulebooks.step_hashes import hash_of_step

ENTRY_POINT_GROUP = "index_pipeline.steps"

StepFunction = TypeVar("StepFunction", bound=Callable[..., Any])
_registered: dict[str, Callable[..., Any]] = {}


def register_step(name: str) -> Callable[[StepFunction], StepFunction]:
    """Decorate a function so that a rulebook can call it with `python: NAME`.

    It gets a DataFrame indexed by security_id, with the columns under `needs`, and the keywords
    under `with` and `receives`. It returns a Series on that index: booleans for a screen, sizes for
    a weighting, values for a column.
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
        "Name a function beside the rulebook as steps.py:function, register it with "
        "index_pipeline.register_step, or install a package that lists it in the entry point "
        f"group '{ENTRY_POINT_GROUP}'."
    )


@dataclass
class StepCatalogue:
    """What a rulebook knows of its Python steps: a hash of each, and the text of their files.

    A rulebook that is read from files has `folder_of`, which finds the folder of the file that
    names a step, and fills in `records`. One from a store brings `records`, and needs a step only
    if it is calculated.
    """

    records: dict[str, Any] = field(default_factory=dict)  # by file, or by registered name
    folder_of: Callable[[str], Path] | None = None

    def note(self, name: str) -> None:
        """Record a step that a rulebook's file names. Raises ValueError if there is none such."""
        if self.folder_of is None:
            return
        in_file = split_name(name)
        if not in_file:
            self.records[name] = {"sha256": hash_of_step(find_step(name))}
            return
        file, function = in_file
        step_file = read_step_file(self.folder_of(name), file, function)
        if self.records.setdefault(file, step_file) != step_file:
            raise ValueError(f"Two folders have a {file} that this rulebook uses. Rename one.")

    def function(self, name: str) -> Callable[..., Any]:
        """Look up a step in order to call it. Raises ValueError if it is not to be had."""
        in_file = split_name(name)
        if not in_file:
            return find_step(name)
        file, function = in_file
        if file not in self.records:
            raise ValueError(f"{file} is not one of the files that the rulebook was loaded with.")
        return function_in(self.records[file], function)
