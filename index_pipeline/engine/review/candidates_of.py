"""Builds the candidates that a selection, a fixing or a change between reviews works on."""

import datetime as dt
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from index_pipeline.common.findings.finding import Finding
from index_pipeline.engine.market.issuer_flags import flagged_by_issuer
from index_pipeline.engine.market.missing import no_rate
from index_pipeline.engine.market.sql.universe import Universe, UniverseDay
from index_pipeline.engine.review.candidates import Candidates, positions_of
from index_pipeline.engine.review.earlier import day_of, value_from_the_past
from index_pipeline.engine.review.index_facts import NO_FACTS, IndexColumns, IndexFacts
from index_pipeline.engine.review.index_past import IndexPast, PastClose
from index_pipeline.engine.review.money import Money
from index_pipeline.engine.review.price_history import PastPrices
from index_pipeline.engine.review.schedule import ReviewDates
from index_pipeline.engine.review.screening import Screening, overrides_on
from index_pipeline.rulebooks.past_columns import past_column
from index_pipeline.rulebooks.rules import Rules


def candidates_of(
    universe: Universe,
    day: UniverseDay,
    rules: Rules,
    dates: ReviewDates,
    incumbents: np.ndarray,
    keys: np.ndarray | None = None,
    edit: Callable[[pa.Table], pa.Table] | None = None,
    are_picks: bool = False,
    facts: IndexFacts = NO_FACTS,
) -> Candidates:
    """Take a day's securities: all that are listed, or those of `keys`, which are in order.

    One of `keys` that is not listed gets a blank row. `edit` may change the rows, for a trial.
    With `are_picks`, they count in each statistic even if they did not come through the screens.
    """
    source = ReviewData(universe, day, rules, dates, incumbents, keys if are_picks else None, facts)
    rows, listed = universe.on(day)
    if edit:
        rows = edit(rows)
    if keys is None:
        return Candidates(rows, listed, rules, dates, incumbents, source)
    return Candidates(rows, keys, rules, dates, incumbents, source, positions_of(keys, listed))


def known_keys(security_ids: Iterable[str], universe: Universe) -> np.ndarray:
    """Look up the keys of former members. The securities table may have lost some since."""
    key_of = universe.quotes.securities.key_of
    return np.array([key_of[each] for each in security_ids if each in key_of], int)


@dataclass
class ReviewData:
    """Reaches the rest of a review's data, for the rules that read more than a security's row."""

    universe: Universe
    day: UniverseDay
    rules: Rules
    dates: ReviewDates
    incumbents: np.ndarray
    picks: np.ndarray | None
    facts: IndexFacts
    _screened: Candidates | None = None

    def screened(self) -> Candidates:
        """Give the selection day's candidates as the screens left them."""
        # The fixing may fall in a later run, so the screens are run again and nothing is handed on.
        if self._screened is None:
            screening = self._screening()
            screening.run()
            self._screened = screening.candidates
        return self._screened

    def _screening(self) -> Screening:
        day = self.day._replace(date=self.dates.selection_date)
        candidates = candidates_of(
            self.universe, day, self.rules, self.dates, self.incumbents, facts=self.facts
        )
        committee = self.universe.quotes.market.committee(self.rules.index_id)
        overrides = overrides_on(day.classified_on, committee)
        return Screening(candidates, overrides, self.rules.columns_used, self.picks)

    def index_past(self) -> IndexPast:
        """Give the index's earlier reviews and month ends."""
        assert isinstance(self.universe.past, IndexPast), "this needs a universe from `with_past`"
        return self.universe.past

    def from_the_past(
        self, name: str, keys: np.ndarray
    ) -> tuple[pa.Array, dict[int, list[Finding]]]:
        """Work out a column of earlier days for some securities, and say why any is unknown."""
        past, each = self.index_past(), past_column(name, self.rules)
        days = past.days_before(self.dates.selection_date, each.column)
        if each.column.earlier:
            days = days[each.column.steps_back - 1 :]
        universe = self.universe.reaching(map(day_of, days))

        def screening_of(close: PastClose | None) -> Screening:
            data = replace(self, rules=each.rules, picks=None)
            if close:
                members = known_keys(close.members or (), universe)
                day, dates = day_of(close.dates), close.dates
                data = replace(data, universe=universe, day=day, dates=dates, incumbents=members)
                data.facts = NO_FACTS.with_weights(close.day, close.weights or {})
            return data._screening()

        return value_from_the_past(each, keys, days, past, screening_of)

    def of_keys(self, keys: np.ndarray) -> Candidates:
        """Give other candidates of the same day."""
        return candidates_of(
            self.universe, self.day, self.rules, self.dates, self.incumbents, keys, facts=self.facts
        )

    def price_history(self) -> PastPrices:
        """Give the prices up to the selection day."""
        return PastPrices(self._selected_on, self.rules, self.universe.quotes.market)

    def index_columns(self) -> IndexColumns:
        """Give the held weights, other indices' members and series of this day."""
        return IndexColumns(self.facts, self.day.last_close, self.universe.quotes.market)

    def money(self) -> Money:
        """Give what restates money for this day's shares and FX rates."""
        return Money(self.day, self._selected_on, self.universe.quotes)

    @property
    def _selected_on(self) -> dt.date:
        return self.day.priced_on or self.dates.selection_date

    def flagged_by_issuer(self, flag: str) -> set[int]:
        """Find the securities that have one of the `issuer_flags`, if only through their issuer."""
        return flagged_by_issuer(flag, self.day.classified_on, self.universe.quotes.market)

    def no_rate(self, security_key: int) -> Finding:
        """Report that a security has no FX rate on this day."""
        return no_rate(security_key, self.day.last_close, self.universe.quotes)
