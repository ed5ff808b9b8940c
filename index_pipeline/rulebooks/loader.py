"""Finding rulebooks, and reading them into the model with errors that name file and key."""

import datetime as dt
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from index_pipeline.common.errors import RulebookError, did_you_mean
from index_pipeline.common.yaml_loader import load_yaml
from index_pipeline.rulebooks.conditions import Comparison, leaves
from index_pipeline.rulebooks.model import FIXED_KEYS, Rulebook, Rules, RulesVersion
from index_pipeline.rulebooks.overlay import overlay
from index_pipeline.rulebooks.vocabulary import Vocabulary

_HERE = Path(__file__).parent
_SUFFIXES = (".yaml", ".yml")
# An id names a folder, an asset and a schedule.
_ID = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,79}")

Document = dict[str, Any]
Layer = tuple[str, Document]  # a file's name, and what it says


def _rulebooks_in(folder: Path) -> dict[str, Path]:
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    return {f.stem: f for f in files if f.suffix.lower() in _SUFFIXES and f.name[0] not in ".~"}


def available(data: Path | None = None) -> dict[str, Path]:
    """Rulebook files by id. One in the data folder replaces a built-in one of the same id."""
    return _rulebooks_in(_HERE / "builtin") | (_rulebooks_in(data / "rulebooks") if data else {})


def load(index: str | Path, data: Path | None = None) -> Rulebook:
    """The rulebook with this id, or in this file."""
    path = _locate(str(index), available(data), Path())
    if not _ID.fullmatch(path.stem):
        raise RulebookError(
            f"{path}: the file's name is the index id, so use only letters, digits, _ and -."
        )
    reference, layers = _mapping(_HERE / "reference.yaml"), []
    if data and (data / "reference.yaml").is_file():
        own = _mapping(data / "reference.yaml")
        for key in own.keys() - reference.keys():
            hint = did_you_mean(key, reference)
            raise RulebookError(f"{data / 'reference.yaml'}: unknown key '{key}'.{hint}")
        reference = overlay(reference, own)
        layers.append((str(data / "reference.yaml"), own))
    document = _extended(path, data, reference, (), layers)
    return from_document(path.stem, document, str(path), layers)


def _locate(index: str, known: dict[str, Path], folder: Path) -> Path:
    if index in known:
        return known[index]
    if (folder / index).is_file():
        return folder / index
    if index.lower().endswith(_SUFFIXES):
        raise RulebookError(f"There is no rulebook file {folder / index}.")
    hint = did_you_mean(index, known) or f" The indices are {', '.join(known)}."
    raise RulebookError(f"Unknown index '{index}'.{hint} Give an id, or a rulebook's path.")


def _mapping(path: Path) -> Document:
    document = load_yaml(path, RulebookError)
    if not isinstance(document, dict):
        raise RulebookError(f"{path}: expected keys and values, such as 'name: My index'.")
    return document


def _extended(
    path: Path, data: Path | None, root: Document, heirs: tuple[Path, ...], layers: list[Layer]
) -> Document:
    """The file over those that it extends. Each is added to `layers`, the lowest first."""
    if path.resolve() in heirs or len(heirs) > 20:
        raise RulebookError(f"{path}: extends: the rulebooks extend each other in a circle.")
    document = _mapping(path)
    base = root
    if parent := document.pop("extends", None):
        siblings = _rulebooks_in(path.parent)
        # A file may extend the built-in rulebook that it replaces.
        known = available() | {
            name: file
            for name, file in (available(data) | siblings).items()
            if file.resolve() != path.resolve()
        }
        try:
            located = _locate(str(parent), known, path.parent)
        except RulebookError as error:
            raise RulebookError(f"{path}: extends: {error}") from None
        base = _extended(located, data, root, (*heirs, path.resolve()), layers)
    layers.append((str(path), document))
    inherited, own = base.get("amendments"), document.get("amendments")
    if inherited and isinstance(own, list):
        document["amendments"] = [*inherited, *own]
    return laid_over(base, document, str(path))


def laid_over(base: Document, changes: Document, source: str) -> Document:
    try:
        return overlay(base, changes)
    except ValueError as error:
        raise RulebookError(f"{source}: {error}") from None


def from_document(
    index_id: str, document: Document, source: str, layers: Sequence[Layer] = ()
) -> Rulebook:
    """Validate a self-contained document. Errors name `source`, and the layer at fault."""
    # Through JSON, so that the document is the same before and after the store has kept it.
    try:
        document = json.loads(json.dumps(document, default=str))
    except TypeError as error:
        raise RulebookError(f"{source}: a key is not text ({error}).") from None
    rules = {key: value for key, value in document.items() if key != "amendments"}
    versions = [_version(dt.date.min, rules, source, layers)]
    for since, changes in _amendments(document.get("amendments") or [], source):
        where = f"{source}, as amended from {since}"
        for key in changes.keys() & FIXED_KEYS:
            adds_inputs = key == "inputs" and isinstance(changes[key], dict)
            if not adds_inputs or changes[key].keys() & rules.get(key, {}).keys():
                raise RulebookError(f"{where}: {key}: cannot be amended; make a new index.")
        rules = laid_over(rules, changes, where)
        versions.append(_version(since, rules, where))
    return Rulebook(index_id, document, tuple(versions))


def _amendments(written: Any, source: str) -> list[tuple[dt.date, Document]]:
    try:
        dated = [
            (dt.date.fromisoformat(item["from"]), {k: v for k, v in item.items() if k != "from"})
            for item in written
        ]
    except (KeyError, TypeError, ValueError):
        raise RulebookError(
            f"{source}: amendments: give a list in which each item has 'from: YYYY-MM-DD' "
            "and the keys that change."
        ) from None
    return sorted(dated, key=lambda amendment: amendment[0])


def _version(
    since: dt.date, document: Document, source: str, layers: Sequence[Layer] = ()
) -> RulesVersion:
    vocabulary = _vocabulary(document)
    try:
        rules = Rules.model_validate(document, context=vocabulary)
    except ValidationError as error:
        faults = dict.fromkeys(
            f"{_place(fault, source, layers)}: {_explain(fault)}" for fault in error.errors()
        )
        raise RulebookError("\n".join(faults)) from None
    later = set(rules.columns)
    for name, column in rules.columns.items():
        tested = [leaf.column for leaf in leaves(column.when) if isinstance(leaf, Comparison)]
        operands = [*(column.sum or column.product or column.ratio or ()), *column.choices, *tested]
        for operand in later.intersection(operands):
            raise RulebookError(f"{source}: columns.{name}: define '{operand}' above it.")
        later.remove(name)
    return RulesVersion(since, rules, vocabulary.used)


def _vocabulary(document: Document) -> Vocabulary:
    """The rulebook's own names. Faults in these sections are left for the model to report."""

    def section(key: str) -> Document:
        return found if isinstance(found := document.get(key), dict) else {}

    vocabulary = Vocabulary(dict(section("inputs")))
    for name, values in section("lists").items():
        vocabulary.lists[name] = tuple(map(str, values)) if isinstance(values, list) else ()
    for name, formula in section("columns").items():
        match formula:
            case {"then": str(like)} | {"first_of": [str(like), *_]}:
                vocabulary.own_columns[name] = vocabulary.kind_of(like) or "number"
                vocabulary.like[name] = vocabulary.like.get(like, like)
            case _:
                vocabulary.own_columns[name] = "number"
    return vocabulary


def _place(fault: ErrorDetails, source: str, layers: Sequence[Layer]) -> str:
    """`source`, and the file that it has the faulty key from, if that is another."""
    keys = [*fault["loc"], *re.findall(r"Unknown key '(.*?)'\.", fault["msg"])]
    for name, written in reversed(layers):
        found: Any = written
        for key in keys:
            if isinstance(found, dict):
                found = found.get(key)
        if found is not None:
            return source if name == source else f"{source}, through {name}"
    return source


def _explain(fault: ErrorDetails) -> str:
    key = ".".join(str(part) for part in fault["loc"] if part != "[key]")
    match fault["type"]:
        case "value_error":
            message = str(fault["ctx"]["error"])
        case "missing":
            message = "This key is required."
        case "model_type" | "dict_type":
            message = "Expected keys and values here."
        case "literal_error":
            choices = re.findall(r"'([^']+)'", fault["ctx"]["expected"])
            hint = did_you_mean(fault["input"], choices)
            message = f"'{fault['input']}' is not one of {', '.join(choices)}.{hint}"
        case _:
            message = f"{fault['msg']}, not {fault['input']!r}."
    return f"{key}: {message}" if key else message
