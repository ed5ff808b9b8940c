"""Named kinds of review: each has its own days, and may change the rules that it reviews by."""

from index_pipeline.rulebooks.index_columns import check_index_columns, weighs_by_held_weight
from index_pipeline.rulebooks.model import Rulebook, RulesVersion
from index_pipeline.rulebooks.overlay import Document, overlay
from index_pipeline.rulebooks.schedule import OCCASIONS, Schedule, is_review_kind

# The sections that a kind of review may change.
OVERRIDDEN_SECTIONS = ("columns", "screens", "picks", "weighting")
# The name of the kind that `months` or `dates` make, where they stand directly under `reviews`.
_UNNAMED = "regular"
# The day rules that a kind does not inherit, as its days come about in another way.
_NOT_INHERITED = {"dates": {"effective"}, "every": {"selection", "fixing", "effective"}}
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
    if "months" in shared and any("months" in kind for kind in kinds.values()):
        raise ValueError(
            "reviews.months: with named kinds of review, each has its own months. Move these into "
            "a kind; to remove inherited ones, write 'months: null'."
        )
    for key in shared.keys() & {"every", "when"}:
        raise ValueError(
            f"reviews.{key}: put it in a named kind of review, beside one that is always held."
        )
    if "dates" in shared or (kinds and "months" in shared):
        if _UNNAMED in kinds:
            raise ValueError(f"reviews.{_UNNAMED}: name it otherwise, or name every kind.")
        own = [*OCCASIONS, "effective"] if "dates" in shared and not kinds else OCCASIONS
        kinds[_UNNAMED] = {key: shared.pop(key) for key in own if key in shared}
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
        left_out = {key for occasion in kind for key in _NOT_INHERITED.get(occasion, ())}
        inherited = {key: value for key, value in shared.items() if key not in left_out}
        try:
            documents[name] = overlay(document, changes) | {"reviews": inherited | schedule}
        except ValueError as error:
            raise ValueError(f"reviews.{name}.{error}") from None
    return documents


def check_schedule(kinds: list[RulesVersion]) -> None:
    """Raise ValueError if an index's reviews, all kinds taken together, cannot work."""
    schedules = [kind.rules.reviews for kind in kinds]
    if not any(schedule.can_begin_an_index for schedule in schedules):
        raise ValueError(
            "reviews: an index needs a review that selects and weights afresh, to begin with. "
            "Name a kind of review with 'members: select' and 'weights: reset', and no 'when'."
        )
    months = {month for schedule in schedules for month in schedule.months}
    is_plain = months and not any(each.when or each.every or each.phase for each in schedules)
    if kinds[0].rules.of and "reviews" in kinds[0].rules.model_fields_set and not is_plain:
        raise ValueError("reviews: an index with 'of' needs 'months', and no when, every or phase.")
    if schedules[0].skip and not months.issuperset(schedules[0].skip.months):
        raise ValueError("reviews: 'skip.months' names a month that has no review.")
    for kind in kinds:
        check_index_columns(kind.rules, is_main=kind is _main(kinds))
    keeps_weights = any(schedule.weights == "keep" for schedule in schedules)
    if keeps_weights and weighs_by_held_weight(_main(kinds).rules):
        raise ValueError("weighting: a newcomer under 'weights: keep' has no held_weight.")


def check_phases(rulebook: Rulebook) -> None:
    """Raise ValueError if reviews are phased, and some rule sets members' shares between them.

    Such a rule would not know whether it acts on the old shares or the new.
    """
    if all(rules.reviews.steps == 1 for rules in rulebook.all_rules):
        return
    for rules in rulebook.all_rules:
        between, reviews = rules.between_reviews, rules.reviews
        keys = [key for key in ("follow", "refill", "resize_on") if getattr(between, key)]
        keys += [key for key in ("top_up_to", "on_change_of") if getattr(reviews, key)]
        keys += ["weights: keep"] if reviews.weights == "keep" else []
        if keys:
            raise ValueError(f"reviews.phase: an index cannot have both it and '{keys[0]}'.")


def _main(kinds: list[RulesVersion]) -> RulesVersion:
    full = [kind for kind in kinds if kind.rules.reviews.can_begin_an_index]
    return next((kind for kind in full if kind.rules.reviews.months), full[0])


def combine_kinds(kinds: dict[str, RulesVersion]) -> RulesVersion:
    """Make the index's rules: those of its first full kind of review, with the months of all."""
    check_schedule(list(kinds.values()))
    main = _main(list(kinds.values()))
    months = sorted({month for kind in kinds.values() for month in kind.rules.reviews.months})
    reviews = main.rules.reviews.model_copy(update={"months": months})
    used = dict(main.used)
    for kind in kinds.values():
        used |= kind.columns
    return RulesVersion(main.since, main.rules.model_copy(update={"reviews": reviews}), used, kinds)
