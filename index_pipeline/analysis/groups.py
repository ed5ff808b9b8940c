"""Puts members into groups by their values of one column."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import to_numpy

BLANK = "(blank)"
_FIFTHS = ["1 (lowest fifth)", "2", "3", "4", "5 (highest fifth)"]
_MOST_NUMBERS = 10  # a column with more values than this is a scale, and no classification


class Groups(NamedTuple):
    """Each row's place among the groups' names. The last name is that of the blanks."""

    places: np.ndarray
    names: list[str]
    are_fifths: bool


def groups_of(values: pa.Array, column: str, days: np.ndarray) -> Groups:
    """Group rows by value or, for a scale, by fifths of the members of each of `days`.

    As in a rulebook, case does not count, except in ids.
    """
    if pa.types.is_floating(values.type) and len(pc.unique(values).drop_null()) > _MOST_NUMBERS:
        return Groups(_fifths(to_numpy(values), days), [*_FIFTHS, BLANK], True)
    ignores_case = pa.types.is_string(values.type) and not column.endswith("_id")
    encoded = values.dictionary_encode()
    spellings: dict[object, str] = {}  # the first of each
    keys = [each.lower() if ignores_case else each for each in encoded.dictionary.to_pylist()]
    for key, value in zip(keys, encoded.dictionary.to_pylist(), strict=True):
        spellings.setdefault(key, _in_words(value))
    place_of = {key: place for place, key in enumerate(spellings)}
    places = np.array([*map(place_of.get, keys), len(spellings)])
    return Groups(
        places[to_numpy(encoded.indices.fill_null(-1))], [*spellings.values(), BLANK], False
    )


def header_for(column: str, others: Collection[str]) -> str:
    """Name a result's column after the user's, unless the result has its own of that name."""
    return f"its_{column}" if column in others else column


def _in_words(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _fifths(numbers: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Equal values share the fifth of the lowest rank among them."""
    places, known = np.full(len(numbers), len(_FIFTHS)), np.flatnonzero(~np.isnan(numbers))
    order = known[np.lexsort((numbers[known], days[known]))]
    day, value = days[order], numbers[order]
    first, end = day.searchsorted(day, "left"), day.searchsorted(day, "right")
    is_new = np.append(True, (day[1:] != day[:-1]) | (value[1:] != value[:-1]))
    rank = np.maximum.accumulate(np.where(is_new, np.arange(len(order)), 0)) - first
    places[order] = rank * len(_FIFTHS) // (end - first)
    return places
