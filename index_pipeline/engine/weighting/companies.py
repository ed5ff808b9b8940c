"""Listings gathered into companies, for a weighting or a stage that has a `level`."""

from dataclasses import dataclass

import numpy as np

from index_pipeline.common.formatting import some_of
from index_pipeline.engine.review.candidates import Candidates
from index_pipeline.engine.review.entrants import entrants_among
from index_pipeline.engine.weighting.capping import Infeasible

_MOST_NAMED = 10


@dataclass(frozen=True)
class Companies:
    """What is weighted: the values of the column `level`, or without one each listing alone."""

    candidates: Candidates
    level: str | None
    of_listing: np.ndarray  # each listing's company, as its place in `first_listing`
    first_listing: np.ndarray  # each company's row with the lowest security id

    def __len__(self) -> int:
        return len(self.first_listing)

    @property
    def per_level(self) -> str:
        """What follows a bound in words, as in "cap of 5% per issuer_id"."""
        return f" per {self.level}" if self.level else ""

    def label(self, company: int) -> str:
        """Name a company in a message."""
        values = self.candidates.column(self.level or "security_id")
        value = values[int(self.first_listing[company])].as_py()
        return f"{self.level} {value}" if self.level else value

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Add up each company's listings."""
        if not self.level:
            return values
        return np.bincount(self.of_listing, weights=values)

    def shared(self, values: np.ndarray, what: str) -> np.ndarray:
        """Take the value that all of a company's listings have, or raise Infeasible."""
        if not self.level:
            return values
        of_company = values[self.first_listing]
        differing = np.flatnonzero(values != of_company[self.of_listing])
        if len(differing):
            company = self.of_listing[differing[0]]
            listings = securities_in_words(self.candidates, self.of_listing == company)
            raise Infeasible(
                f"{self.label(company)} is weighted as one, but its listings {listings} "
                f"differ in {what}"
            )
        return of_company

    def divided(self, weights: np.ndarray, measure: np.ndarray) -> np.ndarray:
        """Divide each company's weight among its listings by `measure`; equally if it has none."""
        if not self.level:
            return weights
        has_measure = self.totals(measure)[self.of_listing] > 0
        measure = np.where(has_measure, measure, 1.0)
        part = measure / self.totals(measure)[self.of_listing]
        return weights[self.of_listing] * part


def companies_of(candidates: Candidates, level: str | None) -> Companies:
    """Gather the candidates by a text column. Raises Infeasible if it is blank for one."""
    rows = np.arange(len(candidates))
    if not level:
        return Companies(candidates, None, rows, rows)
    if (is_blank := candidates.groups(level)[0] < 0).any():
        blank = securities_in_words(candidates, is_blank)
        raise Infeasible(f"{level} is blank for {blank}, and 'level' needs it")
    by_id = candidates.keys.argsort()
    entrants = entrants_among(candidates, by_id, level)
    return Companies(candidates, level, entrants.entrant_of[by_id.argsort()], entrants.first_rows)


def securities_in_words(candidates: Candidates, marked: np.ndarray) -> str:
    """List the first ids of the marked candidates, for a message."""
    return some_of(candidates.column("security_id").filter(marked).to_pylist(), _MOST_NAMED)
