"""How one rulebook is laid over another, for `extends`, amendments and simulations."""

from collections.abc import Iterable
from typing import Any

from index_pipeline.common.errors import did_you_mean
from index_pipeline.rulebooks.schedule import is_review_kind

# A rulebook, or a section of one, as its file has it.
Document = dict[str, Any]

# Conditions and day rules mean something only whole, so they are replaced and never merged.
_REPLACED_WHOLE = {
    "require",
    "incumbents",
    "where",
    "overflow_to",
    "follow",
    "selection",
    "fixing",
    "effective",
}
# Here null is a setting of its own, and removing the key would bring back the default.
_KEEP_NULL = {
    ("checks", "correction_limit_bp"),
    ("checks", "official_tolerance_bp"),
    ("checks", "stop_unconfirmed_above_bp"),
}
# The keys of these sections are names that the user chose.
_NAMED_STEPS = {"screens", "picks", "groups", "class_caps"}


def value_at(document: Any, keys: Iterable[object]) -> Any:
    """Follow keys down into a document. None if it has nothing there."""
    for key in keys:
        document = document.get(key) if isinstance(document, dict) else None
    return document


def overlay(base: Document, changes: Document, parent: str = "") -> Document:
    """Apply `changes` to a rulebook's document, or to its section named `parent`.

    Mappings merge key by key, `null` removes a key, and anything else replaces.
    """
    merged = dict(base)
    for key, value in changes.items():
        whole = parent == "columns" or (key in _REPLACED_WHOLE and parent not in _NAMED_STEPS)
        # A kind of review holds changes of its own, which are applied only when it is read.
        whole |= parent == "reviews" and is_review_kind(key, value)
        if key == "of" and not parent:
            whole = True  # merged, the parents of both rulebooks would add up
        if value is None and (parent, key) not in _KEEP_NULL:
            if parent in _NAMED_STEPS and key not in merged:
                hint = did_you_mean(key, merged)
                raise ValueError(f"{parent}.{key}: there is no such entry to remove.{hint}")
            merged.pop(key, None)
        elif isinstance(value, dict) and not whole:
            old = merged.get(key)
            merged[key] = overlay(old if isinstance(old, dict) else {}, value, key)
        else:
            merged[key] = value
    return _placed(merged, parent) if parent in ("screens", "picks") else merged


def _placed(steps: Document, section: str) -> Document:
    """Move each step that has a `before` in front of the step that it names."""
    order = list(steps)
    for name, step in steps.items():
        before = step.get("before") if isinstance(step, dict) else None
        if before:
            order.remove(name)
            if before not in order:
                hint = did_you_mean(before, order)
                raise ValueError(f"{section}.{name}.before: there is no step '{before}'.{hint}")
            order.insert(order.index(before), name)
            steps[name] = {key: value for key, value in step.items() if key != "before"}
    return {name: steps[name] for name in order}
