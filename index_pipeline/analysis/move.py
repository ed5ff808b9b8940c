"""A day's move as a sum of named parts, for an index of either kind."""

import math
from collections.abc import Iterable, Iterator, Sequence
from textwrap import indent
from typing import Any

from index_pipeline.common.arrow import Row
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.formatting import text_table

# The parts that any index can have, by their keys.
_SHARED_PARTS = {
    "restatement_points": "the step of a restatement",
    "rounding_points": "rounding the levels",
}


def move_between(
    before: Row, close: Row, began_at: float, parts: Iterable[float]
) -> dict[str, Any]:
    """Give the keys that describe a move between two rows of `levels`, and check its sum.

    `began_at` is the level that the day's step began from, and `parts` are the points since.
    """
    move = close["level"] - before["level"]
    step = began_at - before["unrounded_level"]
    if math.isclose(began_at, before["unrounded_level"], rel_tol=1e-10):
        step = 0.0
    rounding = move - (close["unrounded_level"] - before["unrounded_level"])
    rest = move - math.fsum([*parts, step, rounding])
    if abs(rest) > 1e-8 * max(began_at, close["unrounded_level"]):
        raise unexplained(close["date"], rest)
    return {
        "previous_date": before["date"],
        "previous_level": before["level"],
        "move_points": move,
        "restatement_points": step,
        "rounding_points": rounding,
    }


def unexplained(day: object, points: float) -> PipelineError:
    """Make the error for a day whose parts do not add up to its move."""
    return PipelineError(
        f"The records of {day} leave {points:+.6g} points of its move unexplained. "
        "Run `index-pipeline prove` and `index-pipeline verify` on the store."
    )


def move_in_words(day: Any, own_parts: str) -> Iterator[str]:
    """Write a day's level and move. `own_parts` tells of the parts that its kind of index has."""
    opening = f"{day.index_id} ({day.variant}) closed at {day.level:,.6f} on {day.date}"
    if day.move_points is None:
        yield f"{opening}. This is its first day, on which its level is set and not calculated."
    elif not day.previous_level:
        yield f"{opening}. It was at zero on {day.previous_date}."
    else:
        change = day.move_points / day.previous_level
        yield (
            f"{opening}: {day.move_points:+,.6f} points ({change:+.2%}) "
            f"from {day.previous_level:,.6f} on {day.previous_date}."
        )
        shared = {words: getattr(day, key) for key, words in _SHARED_PARTS.items()}
        others = [f"{words} gave {points:+,.6f}" for words, points in shared.items() if points]
        yield "; ".join([own_parts, *others]) + "."


def indented_table(columns: Sequence[str], rows: Iterable[Row]) -> str:
    """Lay rows out as a table within an explanation."""
    return indent(text_table(columns, [[row.get(c) for c in columns] for row in rows]), "  ")
