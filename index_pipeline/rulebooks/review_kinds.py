"""Named kinds of review: each has its own months, and may change the rules that it reviews by."""

from typing import Any

from index_pipeline.rulebooks.model import RulesVersion
from index_pipeline.rulebooks.overlay import overlay
from index_pipeline.rulebooks.schedule import Schedule, is_review_kind

Document = dict[str, Any]

# The sections that a kind of review may change.
OVERRIDDEN_SECTIONS = ("columns", "screens", "picks", "weighting")
_NOT_USED_WITH = {
    ("members", "keep"): {"screens", "picks"},
    ("weights", "keep"): {"fixing", "weighting"},
}


def documents_by_kind(document: Document) -> dict[str, Document]:
    """Write out a whole rulebook for each named kind of review. Raises ValueError for a bad one.

    The keys of `reviews` that name no kind hold for all of them.
    """
    reviews = document.get("reviews")
    if not isinstance(reviews, dict):
        return {}
    kinds = {name: kind for name, kind in reviews.items() if is_review_kind(name, kind)}
    shared = {key: value for key, value in reviews.items() if key not in kinds}
    if kinds and "months" in shared:
        raise ValueError("reviews.months: with named kinds of review, each has its own months.")
    documents = {}
    for name, kind in kinds.items():
        changes = {key: value for key, value in kind.items() if key in OVERRIDDEN_SECTIONS}
        schedule = {key: value for key, value in kind.items() if key not in OVERRIDDEN_SECTIONS}
        for key in schedule.keys() & Schedule.FOR_THE_WHOLE_INDEX:
            raise ValueError(f"reviews.{name}.{key}: put it directly under `reviews`.")
        for (setting, value), unused in _NOT_USED_WITH.items():
            for key in kind.keys() & unused if (shared | schedule).get(setting) == value else ():
                raise ValueError(
                    f"reviews.{name}.{key}: it has no effect with '{setting}: {value}'."
                )
        try:
            documents[name] = overlay(document, changes) | {"reviews": shared | schedule}
        except ValueError as error:
            raise ValueError(f"reviews.{name}.{error}") from None
    return documents


def check_schedule(kinds: list[RulesVersion]) -> None:
    """Raise ValueError if an index's reviews, all kinds taken together, cannot work."""
    schedules = [kind.rules.reviews for kind in kinds]
    if not any(schedule.can_begin_an_index for schedule in schedules):
        raise ValueError(
            "reviews: an index needs a review that selects and weights afresh, to begin with. "
            "Name a kind of review with 'members: select' and 'weights: reset'."
        )
    months = {month for schedule in schedules for month in schedule.months}
    if schedules[0].skip and not months.issuperset(schedules[0].skip.months):
        raise ValueError("reviews: 'skip.months' names a month that has no review.")


def combine_kinds(kinds: dict[str, RulesVersion]) -> RulesVersion:
    """Make the index's rules: those of its first full kind of review, with the months of all."""
    check_schedule(list(kinds.values()))
    main = next(kind for kind in kinds.values() if kind.rules.reviews.can_begin_an_index)
    months = sorted({month for kind in kinds.values() for month in kind.rules.reviews.months})
    reviews = main.rules.reviews.model_copy(update={"months": months})
    used = dict(main.used)
    for kind in kinds.values():
        used |= kind.columns
    return RulesVersion(main.since, main.rules.model_copy(update={"reviews": reviews}), used, kinds)
