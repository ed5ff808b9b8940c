"""Finding rulebooks, and reading them into the model with errors that name file and key."""

import datetime as dt
import json
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from index_pipeline.common.errors import RulebookError, did_you_mean
from index_pipeline.common.yaml_loader import load_yaml
from index_pipeline.rulebooks.additivity import refuse_sums_of_rates
from index_pipeline.rulebooks.column_checks import check_reviews_named, check_use_of_columns
from index_pipeline.rulebooks.derived import other_currency_warnings
from index_pipeline.rulebooks.editions import reading_of, with_defaults_of_edition
from index_pipeline.rulebooks.idle_keys import refuse_unclear_keys
from index_pipeline.rulebooks.model import Rulebook, RulesVersion
from index_pipeline.rulebooks.overlay import overlay
from index_pipeline.rulebooks.plugins import StepCatalogue
from index_pipeline.rulebooks.review_days import refuse_clashing_days
from index_pipeline.rulebooks.review_kinds import (
    check_phases,
    check_schedule,
    combine_kinds,
    documents_by_kind,
)
from index_pipeline.rulebooks.rules import FIXED_KEYS, Rules
from index_pipeline.rulebooks.variants import IDENTIFIERS
from index_pipeline.rulebooks.vocabulary import RulebookVocabulary

_HERE = Path(__file__).parent
_BUILT_IN = _HERE / "builtin"
_SUFFIXES = (".yaml", ".yml")
_MOST_EXTENSIONS = 20
# An id names a folder, an asset and a schedule.
_ID = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,79}")

# The key under which a document keeps the hashes of its Python steps. Loading writes it.
STEP_RECORDS = "python_steps"

Document = dict[str, Any]


class RulebookLayer(NamedTuple):
    """One of the files that a rulebook is merged from, kept so that an error can name it."""

    file: str
    document: Document


def rulebooks_in(folder: Path) -> dict[str, Path]:
    """List a folder's rulebook files by index id."""
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    # Editors leave hidden and temporary files beside the one that is open.
    visible = [file for file in files if not file.name.startswith((".", "~"))]
    return {file.stem: file for file in visible if file.suffix.lower() in _SUFFIXES}


def available(data: Path | None = None) -> dict[str, Path]:
    """List the rulebook files by index id.

    One in the data folder replaces a built-in one of the same id.
    """
    files = rulebooks_in(_BUILT_IN)
    if data:
        files |= rulebooks_in(data / "rulebooks")
    return files


def load(index: str | Path, data: Path | None = None) -> Rulebook:
    """Load and validate a rulebook, given its index id or its file. Raises RulebookError."""
    return RulebookFiles(data).load(index)


class RulebookFiles:
    """Loads many rulebooks, and reads once what they share: folders, parents and reference data.

    It does not see later changes of those, so keep it for one command only.
    """

    def __init__(self, data: Path | None = None) -> None:
        self._data = data
        self.by_id = available(data)
        self._in_folder = cache(rulebooks_in)
        self._parent = cache(_mapping)

    def load(self, index: str | Path) -> Rulebook:
        """Load and validate a rulebook, given its index id or its file. Raises RulebookError."""
        path = _locate(str(index), self.by_id, Path())
        if not _ID.fullmatch(path.stem):
            raise RulebookError(
                f"{path}: the file's name is the index id, so use only letters, digits, _ and -."
            )
        layers = list(self._reference_data[1])
        written = _mapping(path)
        document = self._extended(path, written, extended_by=(), layers=layers)
        rulebook = from_document(path.stem, document, str(path), layers)
        refuse_unclear_keys(rulebook, written, str(path))
        refuse_clashing_days(rulebook, str(path))
        refuse_sums_of_rates(rulebook, str(path))
        return replace(rulebook, warnings=other_currency_warnings(path.stem, layers))

    @cached_property
    def _reference_data(self) -> tuple[Document, list[RulebookLayer]]:
        """The default lists and tax rates, with the data folder's changes and their layer."""
        defaults = _mapping(_HERE / "reference.yaml")
        if not self._data or not (self._data / "reference.yaml").is_file():
            return defaults, []
        path = self._data / "reference.yaml"
        own = _mapping(path)
        for key in own:
            if key not in defaults:
                raise RulebookError(f"{path}: unknown key '{key}'.{did_you_mean(key, defaults)}")
        return overlay(defaults, own), [RulebookLayer(str(path), own)]

    def _extended(
        self,
        path: Path,
        written: Document,
        extended_by: tuple[Path, ...],
        layers: list[RulebookLayer],
    ) -> Document:
        """Merge a file over those that it extends. Each is added to `layers`, the lowest first."""
        document = dict(written)
        base = self._reference_data[0]
        parent = document.pop("extends", None)
        if parent:
            located, line = self._find_parent(str(parent), path), (*extended_by, path.resolve())
            if located.resolve() in line or len(line) > _MOST_EXTENSIONS:
                raise RulebookError(
                    f"{located}: extends: the rulebooks extend each other in a circle."
                )
            base = self._extended(located, self._parent(located), line, layers)
            if located.stem != path.stem:
                base = _without_identity(base)
        layers.append(RulebookLayer(str(path), document))
        inherited = base.get("amendments")
        own = document.get("amendments")
        if inherited and isinstance(own, list):
            document["amendments"] = [*inherited, *own]
        return laid_over(base, document, str(path))

    def _find_parent(self, parent: str, child: Path) -> Path:
        siblings = self._in_folder(child.parent)
        found = siblings.get(parent) or self.by_id.get(parent)
        if found and found.resolve() != child.resolve():
            return found
        # A file may extend the built-in rulebook that it replaces.
        others = {
            name: file
            for name, file in (self.by_id | siblings).items()
            if name not in (parent, child.stem)
        }
        try:
            return _locate(parent, self._in_folder(_BUILT_IN) | others, child.parent)
        except RulebookError as error:
            raise RulebookError(f"{child}: extends: {error}") from None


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


def _without_identity(document: Document) -> Document:
    """Leave out what only the index itself may claim: its codes, its live date and its end."""
    rest = {key: value for key, value in document.items() if key not in ("live_date", "end_date")}
    variants = rest.get("variants")
    if isinstance(variants, dict) and all(isinstance(base, dict) for base in variants.values()):
        rest["variants"] = {
            name: {key: value for key, value in base.items() if key not in IDENTIFIERS}
            for name, base in variants.items()
        }
    return rest


def laid_over(base: Document, changes: Document, source: str) -> Document:
    """Apply `changes` to a rulebook's document. An error names `source` as their origin."""
    try:
        return overlay(base, changes)
    except ValueError as error:
        raise RulebookError(f"{source}: {error}") from None


def from_document(
    index_id: str, document: Document, source: str, layers: Sequence[RulebookLayer] = ()
) -> Rulebook:
    """Build a rulebook from a self-contained document, such as the one that a store keeps.

    An error names `source`, and the one of `layers` that has the faulty key. With `layers`, the
    document comes from files: its Python steps must exist, and their hashes are added to it.
    """
    # Through JSON, so that the document is the same before and after the store has kept it.
    try:
        document = json.loads(json.dumps(document, default=str))
    except TypeError as error:
        raise RulebookError(f"{source}: a key is not text ({error}).") from None
    stored_steps = document.pop(STEP_RECORDS, {})
    steps = StepCatalogue(stored_steps)
    if layers:
        steps = StepCatalogue(folder_of=partial(_folder_that_names, layers))
    rules = {key: value for key, value in document.items() if key != "amendments"}
    rules = with_defaults_of_edition(rules)
    vocabulary_of = partial(_vocabulary, index_id, steps=steps)
    versions = [_version_with_kinds(dt.date.min, rules, vocabulary_of, source, layers)]
    for since, changes in _amendments(document.get("amendments") or [], source):
        where = f"{source}, as amended from {since}"
        _refuse_fixed_keys(rules, changes, where)
        rules = laid_over(rules, changes, where)
        versions.append(_version_with_kinds(since, rules, vocabulary_of, where))
    try:
        check_reviews_named(versions)
    except ValueError as error:
        raise RulebookError(f"{source}: {error}") from None
    if steps.records:
        document[STEP_RECORDS] = steps.records
    document["currency"] = versions[0].rules.currency  # in capitals, as stored ones are compared
    rulebook = Rulebook(index_id, document, tuple(versions))
    check_phases(rulebook, source)
    return rulebook


def _folder_that_names(layers: Sequence[RulebookLayer], step: str) -> Path:
    """Find the folder of the uppermost file that names a Python step."""
    for layer in reversed(layers):
        if json.dumps(step) in json.dumps(layer.document, default=str):
            return Path(layer.file).parent
    return Path(layers[-1].file).parent


def _refuse_fixed_keys(rules: Document, changes: Document, where: str) -> None:
    """Refuse an amendment of a key that defines the index. It may only add to `inputs`."""
    # Forwards are valued by the days to the next reset, so moving it would move earlier levels.
    for key in (*FIXED_KEYS, *(["reviews"] if rules.get("hedge") else [])):
        if key not in changes:
            continue
        only_adds_inputs = (
            key == "inputs"
            and isinstance(changes[key], dict)
            and changes[key].keys().isdisjoint(rules.get(key, {}))
        )
        if not only_adds_inputs:
            raise RulebookError(f"{where}: {key}: cannot be amended; make a new index.")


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


def _version_with_kinds(
    since: dt.date,
    document: Document,
    vocabulary_of: Callable[[Document], RulebookVocabulary],
    source: str,
    layers: Sequence[RulebookLayer] = (),
) -> RulesVersion:
    try:
        kinds = {
            name: _version(since, own, vocabulary_of(own), f"{source}, for reviews.{name}")
            for name, own in documents_by_kind(document).items()
        }
        if kinds:
            return combine_kinds(kinds)
        version = _version(since, document, vocabulary_of(document), source, layers)
        check_schedule([version])
        return version
    except ValueError as error:
        raise RulebookError(f"{source}: {error}") from None


def _version(
    since: dt.date,
    document: Document,
    vocabulary: RulebookVocabulary,
    source: str,
    layers: Sequence[RulebookLayer] = (),
) -> RulesVersion:
    try:
        rules = Rules.model_validate(document, context=vocabulary)
    except ValidationError as error:
        faults = dict.fromkeys(
            f"{_place(fault, source, layers)}: {_explain(fault)}" for fault in error.errors()
        )
        raise RulebookError("\n".join(faults)) from None
    try:
        check_use_of_columns(rules)
    except ValueError as error:
        raise RulebookError(f"{source}: {error}") from None
    return RulesVersion(since, rules, vocabulary.used)


def _vocabulary(index_id: str, document: Document, steps: StepCatalogue) -> RulebookVocabulary:
    """Gather the columns and lists that a rulebook declares. The model reports faults in them."""

    def section(key: str) -> Document:
        found = document.get(key)
        return found if isinstance(found, dict) else {}

    vocabulary = RulebookVocabulary(
        reading=reading_of(document.get("edition")), index_id=index_id, steps=steps
    )
    for name, kind in section("inputs").items():
        vocabulary.own_columns[name] = "number" if kind in ("amount", "per_share") else kind
    for name, values in section("lists").items():
        vocabulary.lists[name] = tuple(map(str, values)) if isinstance(values, list) else ()
    for name, formula in section("columns").items():
        match formula:
            case {"then": str(origin)} | {"earlier": str(origin)} | {"first_of": [str(origin), *_]}:
                vocabulary.own_columns[name] = vocabulary.kind_of(origin) or "number"
                vocabulary.copied_from[name] = vocabulary.copied_from.get(origin, origin)
            case {"member_of": _}:
                vocabulary.own_columns[name] = "flag"
            case {"python": _, "kind": "flag" | "text" as kind}:
                vocabulary.own_columns[name] = kind
            case _:
                vocabulary.own_columns[name] = "number"
    return vocabulary


def _place(fault: ErrorDetails, source: str, layers: Sequence[RulebookLayer]) -> str:
    """Name the file of an error: `source`, and the one that it has the faulty key from."""
    keys = [*fault["loc"], *re.findall(r"Unknown key '(.*?)'\.", fault["msg"])]
    for layer in reversed(layers):
        found: Any = layer.document
        for key in keys:
            if isinstance(found, dict):
                found = found.get(key)
        if found is not None:
            return source if layer.file == source else f"{source}, through {layer.file}"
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
