"""What a statistic or a pick ranks and counts: listings, or with a `level`, companies."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from index_pipeline.engine.market.security_master import SecurityMaster
from index_pipeline.engine.review.candidates import Candidates
from index_pipeline.rulebooks.field_types import SortKey


@dataclass(frozen=True)
class Entrants:
    """Some candidates, as entrants that are numbered in order of their first security id."""

    candidates: Candidates
    level: str | None
    rows: np.ndarray  # of the listings, in order
    entrant_of: np.ndarray  # for each of `rows`
    first_rows: np.ndarray  # for each entrant, the row of its first listing

    def __len__(self) -> int:
        return len(self.first_rows)

    def values(self, column: str) -> np.ndarray:
        """Give each entrant's value, NaN if none of its listings has one.

        Listings are added up, unless each already has the company's value. A company has a flag
        that any of its listings has.
        """
        numbers = self.candidates.numbers(column)[self.rows]
        if not self.level:
            return numbers
        rules = self.candidates.rules
        is_flag = rules.columns_used.get(column) == "flag"
        if is_flag or rules.column_plan.is_at_level(column, self.level):
            largest = np.full(len(self), np.nan)
            np.fmax.at(largest, self.entrant_of, numbers)
            return largest
        totals = np.bincount(self.entrant_of, np.nan_to_num(numbers), len(self))
        given = np.bincount(self.entrant_of[~np.isnan(numbers)], minlength=len(self))
        return np.where(given > 0, totals, np.nan)

    def sort_values(self, ranking: Sequence[SortKey]) -> np.ndarray:
        """Give keys × entrants, such that the smaller is the better and a blank is the worst."""
        values = [self.values(key.column) * (1 if key.ascending else -1) for key in ranking]
        return np.where(np.isnan(values), np.inf, values)

    def ranked(self, ranking: Sequence[SortKey] | None) -> np.ndarray:
        """List the entrants' numbers, best first. Ties go to the smaller security id."""
        if not ranking:
            return np.arange(len(self))
        return np.lexsort(self.sort_values(ranking)[::-1])


def company_numbers(candidates: Candidates, level: str) -> np.ndarray:
    """Give each candidate a number that the listings with its value of `level` share."""
    places, _ = candidates.groups(level)
    return _alone_where_blank(places, places < 0)


def issuer_numbers(securities: SecurityMaster, keys: np.ndarray, day: dt.date) -> np.ndarray:
    """Do the same by the master's `issuer_id`, which candidates have only if a rule reads it."""
    issuers, places = securities.labels_on("issuer_id", keys, np.datetime64(day))
    return _alone_where_blank(places, np.array(issuers)[places] == "")


def _alone_where_blank(places: np.ndarray, is_blank: np.ndarray) -> np.ndarray:
    return np.where(is_blank, -1 - np.arange(len(places)), places)


def entrants_among(candidates: Candidates, rows: np.ndarray, level: str | None) -> Entrants:
    """Group `rows`, in order of id, by their value of the column `level`, if there is one."""
    if not level:
        return Entrants(candidates, level, rows, np.arange(len(rows)), rows)
    companies = company_numbers(candidates, level)[rows]
    _, first_places, company_of = np.unique(companies, return_index=True, return_inverse=True)
    in_order = np.sort(first_places)
    entrant_of = in_order.searchsorted(first_places)[company_of]
    return Entrants(candidates, level, rows, entrant_of, rows[in_order])
