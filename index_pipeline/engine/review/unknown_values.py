"""Stops a selection that a missing rate, or another fault of a security's data, could change."""

import numpy as np

from index_pipeline.common.errors import DataError
from index_pipeline.engine.review.candidates import Candidates
from index_pipeline.rulebooks.conditions import AllOf, columns_read
from index_pipeline.rulebooks.vocabulary import is_converted


class UnknownValues:
    """Judges screened candidates. `failed` has each step's name, with the rows that failed it."""

    def __init__(
        self, candidates: Candidates, in_universe: np.ndarray, failed: list[tuple[str, np.ndarray]]
    ) -> None:
        self._candidates, self._in_universe, self._failed = candidates, in_universe, failed
        self._rules, self._plan = candidates.rules, candidates.rules.column_plan
        self._faults = candidates.faults or {}
        self._has_fault = candidates.among(set(self._faults))
        self._is_unrated = candidates.among(set(candidates.unrated_keys()))

    def refuse_any_that_matter(self) -> None:
        """Raise DataError for each that could be picked, or could move the others' statistics."""
        candidates = self._candidates
        if not (self._has_fault | self._is_unrated).any():
            return
        matters = self._has_fault & self._could_pass(len(self._rules.screens))
        for name, column in self._rules.columns.items():
            if column.is_across_securities:
                matters |= self._could_move(name)
        if keys := candidates.keys[matters].tolist():
            causes = (self._faults.get(key) or [candidates.source.no_rate(key)] for key in keys)
            raise DataError(finding for findings in causes for finding in findings)

    def _in_doubt(self, names: list[str]) -> np.ndarray:
        """Mark those whose values of these columns may be unknown."""
        behind = self._plan.behind(names)
        notes_faults = "fx" in behind or any(map(self._rules.is_money, behind))
        notes_faults |= bool(self._plan.set_at_selection(behind))
        return self._has_fault & notes_faults | self._is_unrated & any(map(is_converted, behind))

    def _could_pass(self, screen_count: int) -> np.ndarray:
        """Mark those that fail none of the first screens for certain."""
        screens = dict(list(self._rules.screens.items())[:screen_count])
        could_pass = self._in_universe.copy()
        for name, rows in self._failed:
            if name in screens:
                could_pass[rows] &= self._in_doubt(screens[name].columns_read)[rows]
        return could_pass

    def _could_move(self, name: str) -> np.ndarray:
        """Mark those that may count in a statistic, and whose part in it is in doubt."""
        column, screen_count = self._rules.columns[name], self._plan.screens_to_pass(name)
        could_count = self._could_pass(screen_count)
        for part in column.among.parts if isinstance(column.among, AllOf) else [column.among]:
            could_count &= self._candidates.meets(part) | self._in_doubt(columns_read(part))
        screens = list(self._rules.screens.values())[:screen_count]
        read = [each for screen in screens for each in screen.columns_read]
        return could_count & self._in_doubt([*read, *column.columns_read])
