"""How the members are spread over groups, for a pick that goes on `until` none has too many."""

from collections import Counter

import numpy as np

from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.formatting import percent
from index_pipeline.engine.review.candidates import Candidates
from index_pipeline.engine.review.entrants import entrants_among
from index_pipeline.rulebooks.steps import Until

# 30% of 10 members is a little over 3 as a float.
_NOISE = 1e-9


class Spread:
    """Counts what the picks have taken so far, in each group. One with a blank is in no group."""

    def __init__(self, candidates: Candidates, until: Until, level: str | None) -> None:
        self._candidates, self._until = candidates, until
        self._groups, self._names = candidates.groups(until.per)
        taken = entrants_among(candidates, np.flatnonzero(candidates.pick >= 0), level)
        self._counts = Counter(self._groups[taken.first_rows].tolist())

    def add(self, row: int) -> None:
        """Count one more member."""
        self._counts[int(self._groups[row])] += 1

    def is_full(self, row: int) -> bool:
        """Whether a candidate's group is at its limit, or above it."""
        group = int(self._groups[row])
        return group >= 0 and self._counts[group] >= self._most - _NOISE

    @property
    def crowded(self) -> list[int]:
        """The groups that are above the limit."""
        most = self._most + _NOISE
        return sorted(group for group, count in self._counts.items() if group >= 0 and count > most)

    @property
    def _most(self) -> float:
        return self._until.share_at_most * self._counts.total()

    def warnings(self, pick: str) -> list[Finding]:
        """Say which groups still have too many."""
        shares = [f"{self._names[group]} has {self._counts[group]}" for group in self.crowded]
        if not shares:
            return []
        finding = CalculationCode.GROUP_TOO_LARGE.finding(
            f"the limit of the pick {pick} is not met: of {self._counts.total()} members, "
            f"{' and '.join(shares)}, which is over {percent(self._until.share_at_most)}",
            f"Check {self._until.per} and the screens, or let a later pick take more.",
            date=self._candidates.dates.selection_date,
            column=pick,
        )
        return [finding]
