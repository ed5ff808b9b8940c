"""Refuses rules that read a column where its value is not defined."""

from index_pipeline.common.errors import did_you_mean
from index_pipeline.rulebooks.conditions import columns_read
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.past_columns import past_columns
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.vocabulary import is_constant


def check_use_of_columns(rules: Rules) -> None:
    """Raise ValueError, beginning with the key, if a rule cannot have a column that it reads."""
    rules.column_plan.check()
    _check_levels(rules)
    _check_between_reviews(rules)
    for each in past_columns(rules):
        for name in [name for name, column in each.rules.columns.items() if column.member_of]:
            raise ValueError(
                f"columns.{each.name}: it depends on '{name}', and another index's members are "
                "not known for earlier days."
            )
    for name, pick in list(rules.picks.items())[:1]:
        if pick.until and not (pick.count or pick.fill_to):
            raise ValueError(
                f"picks.{name}: 'until' goes on from the members taken so far, so the first pick "
                "needs a 'count' too."
            )
    for section, steps in (("columns", rules.columns), ("screens", rules.screens)):
        for name, step in steps.items():
            for key in {"passed", "weights"}.intersection(step.receives.names):
                raise ValueError(f"{section}.{name}.receives: only a weighting takes '{key}'.")


def check_reviews_named(rulebook: Rulebook) -> None:
    """Raise ValueError if a column counts reviews that no version of the rules has."""
    kinds = {name for version in rulebook.versions for name in version.kinds}
    for rules in rulebook.all_rules:
        for name, column in rules.columns.items():
            kind = column.named_kind
            if column.reviews and kind and kind not in kinds:
                hint = did_you_mean(kind, kinds)
                raise ValueError(f"columns.{name}.kind: no review is named '{kind}'.{hint}")
            if column.reviews and "reviews" not in rules.model_fields_set:
                raise ValueError(f"columns.{name}: the index has no reviews. Count in 'months'.")


def _check_levels(rules: Rules) -> None:
    for name, column in rules.columns.items():
        _check_can_be_added_up(f"columns.{name}", column.added_up, column.level, rules)
    for name, pick in rules.picks.items():
        added_up = [key.column for key in pick.by or ()]
        _check_can_be_added_up(f"picks.{name}", added_up, pick.level, rules)
    level, size = rules.weighting.level, rules.weighting.by or ""
    if level and size in rules.columns and _is_at_level("weighting", size, level, rules):
        raise ValueError(
            f"weighting: 'level' adds up a company's listings, and each already has the company's "
            f"'{size}'. Weight by a column of the listing."
        )


def _check_can_be_added_up(key: str, names: list[str], level: str | None, rules: Rules) -> None:
    if not level:
        return
    for name in names:
        if is_constant(name):
            continue
        if rules.columns_used[name] == "date":
            raise ValueError(
                f"{key}: 'level' adds up a company's listings, and '{name}' is a date."
            )
        _is_at_level(key, name, level, rules)


def _is_at_level(key: str, name: str, level: str, rules: Rules) -> bool:
    try:
        return rules.column_plan.is_at_level(name, level)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


def _check_between_reviews(rules: Rules) -> None:
    changes = rules.between_reviews
    watched = [*columns_read(changes.follow), *changes.resize_on]
    for name in rules.column_plan.set_at_selection(watched):
        raise ValueError(
            f"between_reviews: '{name}' is worked out only on selection days, so it cannot be "
            "followed between them."
        )
