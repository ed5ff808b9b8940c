"""Python steps in a file beside the rulebook, named as `steps.py:function`."""

import ast
import hashlib
import importlib.util
import os
import re
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypedDict

from index_pipeline.common.errors import did_you_mean

# Running text from a store is running a stranger's program, unless the store is one's own.
TRUST_STORE = "INDEX_PIPELINE_RUN_STORED_STEPS"

_NAME = re.compile(r"(.+\.py):(\w+)")


class StepFile(TypedDict):
    """What a stored rulebook keeps of such a file."""

    path: str
    sha256: str
    text: str


def split_name(name: str) -> tuple[str, str] | None:
    """Give the file and the function of a step's name, or None if it names no file."""
    match = _NAME.fullmatch(name)
    return (match[1], match[2]) if match else None


def read_step_file(folder: Path, file: str, function: str) -> StepFile:
    """Read a rulebook's file of steps without running it. Raises ValueError if it will not do."""
    if Path(file).is_absolute() or ".." in Path(file).parts:
        raise ValueError(f"Keep {file} in the rulebook's folder, or in one below it.")
    path = (folder / file).resolve()
    try:
        text = _text_of(path)
        tree = ast.parse(text, file)
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}.") from None
    except (SyntaxError, ValueError) as error:
        raise ValueError(f"{path} is not valid Python: {error}.") from None
    names = _names_defined(tree)
    if function not in names and "*" not in names:
        raise ValueError(f"{path} has no function '{function}'.{did_you_mean(function, names)}")
    return StepFile(path=str(path), sha256=_digest(text), text=text)


def function_in(step_file: StepFile, function: str) -> Callable[..., Any]:
    """Run a file of steps, once in a process, and give one of its functions.

    Raises ValueError if the file is no longer what the rulebook was loaded or stored with.
    """
    module_name = f"index_pipeline_steps_{step_file['sha256']}"
    if module_name not in sys.modules:
        code = compile(_trusted_text(step_file), step_file["path"], "exec")
        module = types.ModuleType(module_name)
        module.__file__ = step_file["path"]
        sys.modules[module_name] = module  # dataclasses and pickle look a module up by its name
        try:
            exec(code, vars(module))
        except BaseException:
            del sys.modules[module_name]
            raise
    return getattr(sys.modules[module_name], function)


def _trusted_text(step_file: StepFile) -> str:
    path = Path(step_file["path"])
    text = _text_of(path) if path.is_file() else ""
    if _digest(text) == step_file["sha256"]:
        return text
    if os.environ.get(TRUST_STORE) == "1" and _digest(step_file["text"]) == step_file["sha256"]:
        return step_file["text"]
    raise ValueError(
        f"{path} has changed or is gone since these rules were stored. The store keeps its text: "
        f"if you trust the store, set {TRUST_STORE}=1 to run that."
    )


def _text_of(path: Path) -> str:
    return importlib.util.decode_source(path.read_bytes())


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _names_defined(tree: ast.Module) -> set[str]:
    names = set()
    for node in ast.walk(tree):
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
                names.add(name)
            case ast.Name(id=name, ctx=ast.Store()):
                names.add(name)
            case ast.alias(name=name, asname=other_name):
                names.add(other_name or name)
    return names
