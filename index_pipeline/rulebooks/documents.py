"""Reads a rulebook's document into the model, with errors that name file and key."""

import datetime as dt
import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from index_pipeline.common.errors import RulebookError, did_you_mean
from index_pipeline.rulebooks.column_checks import check_reviews_named, check_use_of_columns
from index_pipeline.rulebooks.editions import reading_of, with_defaults_of_edition
from index_pipeline.rulebooks.model import Rulebook, RulesVersion
from index_pipeline.rulebooks.overlay import Document, overlay
from index_pipeline.rulebooks.plugins import StepCatalogue
from index_pipeline.rulebooks.review_kinds import (
    check_phases,
    check_schedule,
    combine_kinds,
    documents_by_kind,
)
from index_pipeline.rulebooks.rules import FIXED_KEYS, Rules
from index_pipeline.rulebooks.vocabulary import RulebookVocabulary

# The key under which a document keeps the hashes of its Python steps. Loading writes it.
STEP_RECORDS = "python_steps"


class RulebookLayer(NamedTuple):
    """One of the files that a rulebook is merged from, kept so that an error can name it."""

    file: str
    document: Document


def as_stored(written: Any) -> Any:
    """Take a document through JSON, so that it is the same before and after a store has kept it."""
    return json.loads(json.dumps(written, default=str))


def laid_over(base: Document, changes: Document, source: str) -> Document:
    """Apply `changes` to a rulebook's document. An error names `source` as their origin."""
    with _faults_of(source):
        return overlay(base, changes)


@contextmanager
def _faults_of(source: str) -> Iterator[None]:
    """Turn the ValueError by which a check refuses some rules into an error that names the file."""
    try:
        yield
    except ValueError as error:
        raise RulebookError(f"{source}: {error}") from None


def from_document(
    index_id: str, document: Document, source: str, layers: Sequence[RulebookLayer] = ()
) -> Rulebook:
    """Build a rulebook from a self-contained document, such as the one that a store keeps.

    An error names `source`, and the one of `layers` that has the faulty key. With `layers`, the
    document comes from files: its Python steps must exist, and their hashes are added to it.
    """
    try:
        document = as_stored(document)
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
    for since, changes in dated_amendments(document, source):
        where = f"{source}, as amended from {since}"
        _refuse_fixed_keys(rules, changes, where)
        rules = laid_over(rules, changes, where)
        versions.append(_version_with_kinds(since, rules, vocabulary_of, where))
    if steps.records:
        document[STEP_RECORDS] = steps.records
    document["currency"] = versions[0].rules.currency  # in capitals, as stored ones are compared
    rulebook = Rulebook(index_id, document, tuple(versions))
    with _faults_of(source):
        check_reviews_named(rulebook)
        check_phases(rulebook)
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


def dated_amendments(document: Document, source: str) -> list[tuple[dt.date, Document]]:
    """List a document's amendments, earliest first: each one's day, and its changes."""
    try:
        dated = [
            (dt.date.fromisoformat(item["from"]), {k: v for k, v in item.items() if k != "from"})
            for item in as_stored(document.get("amendments") or [])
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
    with _faults_of(source):
        kinds = {
            name: _version(since, own, vocabulary_of(own), f"{source}, for reviews.{name}")
            for name, own in documents_by_kind(document).items()
        }
        if kinds:
            return combine_kinds(kinds)
        version = _version(since, document, vocabulary_of(document), source, layers)
        check_schedule([version])
        return version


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
    with _faults_of(source):
        check_use_of_columns(rules)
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
