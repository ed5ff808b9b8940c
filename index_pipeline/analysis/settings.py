"""Changes a rulebook by settings like weighting.cap=5%, wherever a later layer would undo them."""

import copy
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from index_pipeline.common.errors import RulebookError
from index_pipeline.common.formatting import counted
from index_pipeline.common.yaml_loader import parse_yaml
from index_pipeline.rulebooks.additivity import refuse_sums_of_rates
from index_pipeline.rulebooks.documents import from_document, laid_over
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.overlay import Document
from index_pipeline.rulebooks.schedule import is_review_kind

_DAY_RULES = ("selection", "fixing", "effective")
_PLACE = re.compile(r"-?\d+")


def with_settings(rulebook: Rulebook, settings: Sequence[str]) -> Rulebook:
    """Change a rulebook, in its kinds of review and its amendments too.

    A number in a path is a place in a list, from 0: stages.0.cap.to, or stages[0].cap.to.
    """
    document = rulebook.document
    for setting in settings:
        path, equals, text = setting.partition("=")
        if not equals or not path.strip():
            raise RulebookError(f"'{setting}' is not like weighting.cap=5%.")
        keys = re.sub(r"\[(-?\d+)\]", r".\1", path.strip()).split(".")
        value = parse_yaml(text, setting, RulebookError)
        document = _in_place(document, keys, value, setting) or _laid_on(
            document, keys, value, setting
        )
    source = f"{rulebook.id} with {', '.join(settings)}"
    varied = from_document(rulebook.id, document, source)
    refuse_sums_of_rates(varied, source)
    return replace(varied, warnings=rulebook.warnings)  # those of its files, which stay


def _laid_on(document: Document, keys: list[str], changes: Any, setting: str) -> Document:
    for key in reversed(keys):
        changes = {key: changes}
    document = _in_kinds(laid_over(document, changes, setting), changes, setting)
    amendments = document.get("amendments") or []
    # Of two amendments from one day, the later in the list has the last word.
    again = [{"from": item["from"]} | changes for item in amendments if item.keys() & changes]
    amendments = [_in_kinds(item, changes, setting) for item in amendments]
    return document | ({"amendments": amendments + again} if amendments else {})


def _in_kinds(document: Document, changes: Document, setting: str) -> Document:
    """Make a change in each kind of review that would otherwise override it."""
    [(section, change)] = changes.items()
    own = change if section == "reviews" and isinstance(change, dict) else changes
    kinds = {
        name: laid_over(kind, own, setting)
        for name, kind in _kinds_of(document).items()
        if own.keys() & kind.keys()
    }
    return document | {"reviews": document["reviews"] | kinds} if kinds else document


def _kinds_of(document: Document) -> dict[str, Document]:
    reviews = document.get("reviews") or {}
    return {name: kind for name, kind in reviews.items() if is_review_kind(name, kind)}


def _in_place(document: Document, keys: list[str], value: Any, setting: str) -> Document | None:
    """Change a part of a list, a formula or a day rule in every layer that has it, if any does.

    These are never merged, so each layer keeps the other parts of its own.
    """
    document, is_changed = copy.deepcopy(document), False
    is_part = (keys[0] == "columns" and len(keys) > 2) or (
        keys[0] == "reviews" and any(key in _DAY_RULES for key in keys[:-1])
    )
    for holder, rest in _layers(document, keys):
        while isinstance(holder, dict) and len(rest) > 1:
            holder, rest = holder.get(rest[0]), rest[1:]
        is_item = isinstance(holder, list) and _PLACE.fullmatch(rest[0])
        if is_item or (is_part and isinstance(holder, dict) and rest[0] in holder):
            _set(holder, rest, copy.deepcopy(value), setting)
            is_changed = True
    return document if is_changed else None


def _layers(document: Document, keys: list[str]) -> Iterator[tuple[Any, list[str]]]:
    """Give each part that may state a key, with the path from there."""
    for layer in (document, *(document.get("amendments") or [])):
        yield layer, keys
        for kind in _kinds_of(layer).values():
            yield kind, keys[1:] if keys[0] == "reviews" else keys


def _set(holder: Any, keys: list[str], value: Any, setting: str) -> None:
    key, *rest = keys
    if isinstance(holder, list):
        if not _PLACE.fullmatch(key) or not -len(holder) <= int(key) < len(holder):
            raise RulebookError(
                f"{setting}: '{key}' is no place in a list of {counted(len(holder), 'item')}. "
                "The first is 0."
            )
        place: Any = int(key)
    elif isinstance(holder, dict):
        place = key
        holder.setdefault(key, {})
    else:
        raise RulebookError(f"{setting}: '{holder}' has no part '{key}'. Give it whole.")
    if rest:
        _set(holder[place], rest, value, setting)
    elif value is None:
        del holder[place]
    else:
        holder[place] = value
