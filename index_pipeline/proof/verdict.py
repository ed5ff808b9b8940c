"""What a proof comes to: the statements that held, failed, or could not be judged."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np

# Two routes to one figure differ by the rounding of floats, which is about a millionth of this.
TOLERANCE = 1e-9


class Statement(StrEnum):
    """The kinds of statement that every right result meets."""

    RETURN = "return"
    CONTINUITY = "continuity"
    ROWS = "rows"
    CAUSES = "causes"
    STANDING_RULES = "standing_rules"
    REVIEWS = "reviews"


class Failure(NamedTuple):
    """A statement that does not hold."""

    date: dt.date
    security_id: str | None
    statement: Statement
    message: str


@dataclass
class Verdict:
    """The count of each kind of statement, and the failures."""

    held: Counter[str] = field(default_factory=Counter)
    not_judged: Counter[str] = field(default_factory=Counter)
    # One for each day, security and statement, though several variants may show it.
    _failures: dict[tuple[object, ...], Failure] = field(default_factory=dict)

    @property
    def failures(self) -> list[Failure]:
        """The failures, earliest first."""
        return sorted(self._failures.values(), key=lambda failure: failure.date)

    def __str__(self) -> str:
        held, failed, open_ = self.held.total(), len(self._failures), self.not_judged.total()
        words = f"{held:,} statements held, {failed:,} failed, and {open_:,} could not be judged"
        kinds = ", ".join(f"{count:,} of {name}" for name, count in sorted(self.not_judged.items()))
        return f"{words} ({kinds})." if kinds else f"{words}."

    def fail(self, failure: Failure) -> None:
        """Note a statement that does not hold."""
        self._failures.setdefault(failure[:3], failure)


def same(found: float, expected: float) -> bool:
    """Whether two figures agree. A blank agrees with nothing."""
    return math.isclose(found, expected, rel_tol=TOLERANCE)


def are_same(found: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Do as `same`, for whole columns."""
    return np.abs(found - expected) <= TOLERANCE * np.abs(expected)


def all_are_same(found: np.ndarray, expected: np.ndarray) -> bool:
    """Whether two columns agree throughout. Mostly they do to the last bit, which is quick."""
    return bool((found == expected).all() or are_same(found, expected).all())


class Claim(NamedTuple):
    """One kind of statement about one day, ready to be judged."""

    verdict: Verdict
    security_ids: Sequence[str]  # by key
    statement: Statement
    day: dt.date
    # It rests on an earlier day whose inputs have since been corrected. If it does not hold, the
    # correction may be why, and that has a finding of its own.
    is_in_doubt: bool = False

    def holds(self, is_true: object, key: int | None, otherwise: str) -> None:
        """Judge a statement about a security, or with None for `key`, about the whole index."""
        if is_true:
            self.verdict.held[self.statement] += 1
        elif self.is_in_doubt:
            self.cannot_be_judged()
        else:
            security_id = None if key is None else self.security_ids[key]
            self.verdict.fail(Failure(self.day, security_id, self.statement, otherwise))

    def equal(self, key: int | None, what: str, found: float, expected: float) -> None:
        """Judge whether a published figure is the one that the inputs and rules give."""
        if same(found, expected):
            self.verdict.held[self.statement] += 1
        else:
            self.holds(False, key, f"{what}: {found:.12g}, where the proof has {expected:.12g}")

    def all_equal(
        self, keys: np.ndarray, what: str, found: np.ndarray, expected: np.ndarray
    ) -> None:
        """Do as `equal`, for many securities."""
        differing = (
            () if all_are_same(found, expected) else np.flatnonzero(~are_same(found, expected))
        )
        self.verdict.held[self.statement] += len(keys) - len(differing)
        for row in differing:
            self.equal(keys[row], what, found[row], expected[row])

    def of_all(self, keys: np.ndarray, is_true: np.ndarray, otherwise: str) -> None:
        """Do as `holds`, for many securities."""
        self.verdict.held[self.statement] += int(is_true.sum())
        for key in keys[~is_true]:
            self.holds(False, key, otherwise)

    def of_none(self, keys: Collection[int | None], otherwise: str) -> None:
        """Judge a statement that holds if there are no `keys`, and else fails for each."""
        for key in keys or [None]:
            self.holds(not keys, key, otherwise)

    def cannot_be_judged(self) -> None:
        """Count a statement that is neither proved nor disproved."""
        self.verdict.not_judged[self.statement] += 1
