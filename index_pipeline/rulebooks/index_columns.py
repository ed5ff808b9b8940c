"""Which rules read the index's own weights or another index's members, and which may not."""

from collections.abc import Iterable

from index_pipeline.rulebooks.conditions import columns_read, picks_named
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.vocabulary import HELD_WEIGHT


def reads_held_weight(rules: Rules, names: Iterable[str] | None = None) -> bool:
    """Whether any rule reads `held_weight`, or with `names`, any of these columns does."""
    is_own = HELD_WEIGHT in rules.inputs or HELD_WEIGHT in rules.columns
    if is_own or HELD_WEIGHT not in rules.columns_used:
        return False
    return names is None or HELD_WEIGHT in rules.column_plan.behind(names)


def weighs_by_held_weight(rules: Rules) -> bool:
    """Whether sizes come from the held weights, so that a newcomer has none."""
    weighting = rules.weighting
    return reads_held_weight(rules, [weighting.by] if weighting.by else weighting.needs)


def reads_levels(rulebook: Rulebook) -> bool:
    """Whether some review goes by what the index weighs, which only the level pass knows."""
    all_rules = rulebook.all_rules
    return any(reads_held_weight(rules) or rules.weighting.receives.weights for rules in all_rules)


def indices_read(rulebook: Rulebook) -> dict[str, bool]:
    """List the indices under `member_of`, each with whether its pending picks are read."""
    found: dict[str, bool] = {}
    for rules in rulebook.all_rules:
        for column in rules.columns.values():
            if column.member_of:
                found[column.member_of] = found.get(column.member_of, False) or column.pending
    return found


def check_index_columns(rules: Rules, is_main: bool) -> None:
    """Raise ValueError for a rule that reads such a column on a day that does not have it.

    The main kind of review also gives the rules between reviews.
    """
    between, when = rules.between_reviews, rules.reviews.when
    for name, column in rules.columns.items():
        if column.member_of == rules.index_id:
            raise ValueError(f"columns.{name}: for the index's own members, use 'incumbent'.")
    if picks_named(when):
        raise ValueError("reviews: 'when' cannot name a pick: it is read before the selection.")
    if _reads_another_index(rules, columns_read(when)):
        raise ValueError("reviews: 'when' cannot read 'member_of', which a selection looks up.")

    daily = [*columns_read(between.follow), *between.resize_on, *between.remove_flagged]
    daily += [*rules.reviews.drop_at_fixing, *filter(None, [rules.reviews.on_change_of])]
    daily += [key.column for key in (between.refill and between.refill.by) or ()]
    if is_main and (between.sizes_newcomers or between.follow or between.refill):
        daily += filter(None, [rules.weighting.by])
    for name in daily:
        if reads_held_weight(rules, [name]) or _reads_another_index(rules, [name]):
            raise ValueError(
                f"'{name}' is known only on a review's days, so it cannot be followed, or size or "
                "flag a security, between them."
            )


def _reads_another_index(rules: Rules, names: list[str]) -> bool:
    columns = rules.columns
    return any(columns[each].member_of for each in rules.column_plan.behind(names) & columns.keys())
