"""Refuses a `level` that would add up returns, ratios or ranks over a company's listings.

Two share classes that each gain 6% have not gained 12%. A stored rulebook must always open, so
only one that is read from its file is judged.
"""

from collections.abc import Iterator
from enum import Enum, auto

from index_pipeline.common.errors import RulebookError
from index_pipeline.rulebooks.columns import DerivedColumn, Formula
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.vocabulary import (
    HELD_WEIGHT,
    LIQUIDITY,
    MEASURES,
    VOLUME,
    RulebookVocabulary,
    is_constant,
)


class _Sort(Enum):
    """What becomes of a column's values if a listing is divided in two."""

    SIZE = auto()  # they are halved, as a market cap is
    RATE = auto()  # each half has the whole value, as with a return
    COMMON = auto()  # a number or a total, which is no listing's own
    UNKNOWN = auto()  # an input or a Python step, which is taken on trust


_COMMON = (Formula.TOTAL, Formula.COUNT, Formula.VALUE, Formula.SERIES)
_LIKE_THEIR_OPERANDS = (
    *(Formula.SUM, Formula.MIN, Formula.MAX, Formula.CLIP),
    *(Formula.FIRST_OF, Formula.IF, Formula.SHARE, Formula.EARLIER),
)


def refuse_sums_of_rates(rulebook: Rulebook, source: str) -> None:
    """Raise RulebookError if a rule with a `level` reads a column that cannot be added up."""
    faults = [
        f"{source}: {key}: 'level' adds up a company's listings, and '{name}' is a return, a "
        "ratio, a rank or a figure per share, which cannot be added up. Keep one listing of each "
        f"company with a screen {{one_per: {level}, by: ...}}, or work it out from totals with "
        f"'level: {level}'."
        for rules in rulebook.all_rules
        for key, name, level in _sums_of_rates(rules)
    ]
    if faults:
        raise RulebookError("\n".join(dict.fromkeys(faults)))


def _sums_of_rates(rules: Rules) -> Iterator[tuple[str, str, str]]:
    sorts: dict[str, _Sort] = {}
    for name, column in rules.columns.items():  # each reads only those above
        sorts[name] = _sort_of_formula(column, rules, sorts)
    for key, names, level, screens_passed in _sums(rules):
        screens = list(rules.screens.values())[:screens_passed]
        if any(screen.one_per == level and not screen.where for screen in screens):
            continue
        for name in names:
            is_rate = _sort_of(name, rules, sorts) is _Sort.RATE
            if is_rate and not rules.column_plan.is_at_level(name, level):
                yield key, name, level


def _sums(rules: Rules) -> Iterator[tuple[str, list[str], str, int]]:
    """List each rule with a level: its key, what it adds up, and the screens that come first."""
    for name, column in rules.columns.items():
        if column.level:
            screens = rules.column_plan.screens_to_pass(name)
            yield f"columns.{name}", column.added_up, column.level, screens
    for name, pick in rules.picks.items():
        if pick.level:
            ranking = [key.column for key in pick.by or ()]
            yield f"picks.{name}", ranking, pick.level, len(rules.screens)
    weighting = rules.weighting
    # By price each listing holds one share, so a company does weigh the sum of its prices.
    if weighting.level and weighting.by and weighting.by != "price":
        yield "weighting", [weighting.by], weighting.level, len(rules.screens)


def _sort_of(name: str, rules: Rules, derived: dict[str, _Sort]) -> _Sort:
    if name in derived:
        return derived[name]
    if is_constant(name):
        return _Sort.COMMON
    if name in rules.inputs:
        return _Sort.RATE if rules.inputs[name] == "per_share" else _Sort.UNKNOWN
    if name == HELD_WEIGHT:
        return _Sort.SIZE
    if name in ("price", "fx") or RulebookVocabulary().is_fraction(name):
        return _Sort.RATE
    is_measure = name in MEASURES or LIQUIDITY.fullmatch(name) or VOLUME.fullmatch(name)
    return _Sort.SIZE if is_measure or name == "shares_outstanding" else _Sort.UNKNOWN


def _sort_of_formula(column: DerivedColumn, rules: Rules, derived: dict[str, _Sort]) -> _Sort:
    names = [*column.terms, *column.choices, *filter(None, [column.share, column.earlier])]
    sorts = [_sort_of(name, rules, derived) for name in names]

    def first_among(*order: _Sort) -> _Sort:
        return next((sort for sort in order if sort in sorts), _Sort.COMMON)

    if column.python or column.member_of:
        return _Sort.UNKNOWN
    if column.formula in _COMMON:
        return _Sort.COMMON
    if column.formula in _LIKE_THEIR_OPERANDS:
        return first_among(_Sort.RATE, _Sort.UNKNOWN, _Sort.SIZE)
    if column.product:  # a market cap times a score is a size still
        return first_among(_Sort.SIZE, _Sort.UNKNOWN, _Sort.RATE)
    if column.ratio:
        above, below = sorts
        if below is _Sort.COMMON or (above, below) == (_Sort.SIZE, _Sort.RATE):
            return above
    return _Sort.RATE
