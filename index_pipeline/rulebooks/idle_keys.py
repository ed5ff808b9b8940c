"""Refuses a key that would do nothing, and keys that have no clear meaning together.

Only what a rulebook's own file says is judged: what it inherits may well be idle, and a stored
rulebook must always open.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from index_pipeline.common.errors import RulebookError
from index_pipeline.rulebooks.between_reviews import EntrySize
from index_pipeline.rulebooks.columns import Formula
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.overlay import Document, value_at
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.steps import PythonStep


class _Need(NamedTuple):
    """A key, and what the rules must have for it to do anything."""

    path: tuple[str, ...]
    is_met: Callable[[Rules], object]
    words: str


def _has_newcomers(rules: Rules) -> bool:
    between = rules.between_reviews
    return bool(between.follow or between.refill or rules.reviews.weights == "keep")


_NEEDS = (
    _Need(("between_reviews", "entry"), _has_newcomers, "`follow`, `refill` or `weights: keep`"),
    _Need(
        ("between_reviews", "refill", "sessions_before"),
        lambda rules: rules.between_reviews.refill and rules.between_reviews.refill.by,
        "`refill.by`",
    ),
    _Need(
        ("between_reviews", "flagged_leave"),
        lambda rules: rules.between_reviews.remove_flagged,
        "`remove_flagged`",
    ),
    _Need(
        ("checks", "notice_counts"), lambda rules: rules.checks.notice_sessions, "`notice_sessions`"
    ),
    _Need(("cash", "lag"), lambda rules: rules.cash and rules.cash.rate, "`cash.rate`"),
)


def refuse_unclear_keys(rulebook: Rulebook, written: Document, source: str) -> None:
    """Raise RulebookError for such keys. `written` is the document of the file `source`."""
    documents = [written, *(written.get("amendments") or ())]
    faults = [
        f"{'.'.join(need.path)}: it does nothing without {need.words}. Leave it out."
        for need in _NEEDS
        if _has(documents, need.path)
        if not any(map(need.is_met, rulebook.all_rules))
    ]
    for rules in rulebook.all_rules:
        faults += [*_idle_arguments(rules, documents), *_unclear_sizes(rules)]
    if faults:
        raise RulebookError("\n".join(f"{source}: {fault}" for fault in dict.fromkeys(faults)))


def _has(documents: list[Document], path: tuple[str, ...]) -> bool:
    return any(value_at(document, path) is not None for document in documents)


def _idle_arguments(rules: Rules, documents: list[Document]) -> Iterator[str]:
    steps: dict[tuple[str, ...], PythonStep] = {("weighting",): rules.weighting}
    steps |= {("screens", name): screen for name, screen in rules.screens.items()}
    for path, step in steps.items():
        for key, value in (("with", step.arguments), ("needs", step.needs)):
            if value and not step.python and _has(documents, (*path, key)):
                yield f"{'.'.join(path)}.{key}: it does nothing without `python`. Leave it out."


def _unclear_sizes(rules: Rules) -> Iterator[str]:
    """A share of a total has another scale once the members change."""
    between, by = rules.between_reviews, rules.weighting.by or ""
    is_sized = between.resize_on or (_has_newcomers(rules) and between.entry is EntrySize.OWN_SIZE)
    for name in rules.column_plan.set_at_selection([by]) if is_sized else ():
        if rules.columns[name].formula in (Formula.SHARE, Formula.TOTAL, Formula.COUNT):
            yield (
                f"weighting.by: '{name}' depends on how many are counted, so it cannot size one "
                "security between reviews. Weight by the column that it is worked out from: "
                "weights are scaled to 100% anyway."
            )
