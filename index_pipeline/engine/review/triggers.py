"""A review's `when`: which members meet it at a close."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from index_pipeline.engine.market.sql.universe import Universe
from index_pipeline.engine.review import python_steps
from index_pipeline.engine.review.candidates import Candidates, RuleResult, with_blanks
from index_pipeline.engine.review.candidates_of import candidates_of
from index_pipeline.engine.review.change_days import as_of_close
from index_pipeline.engine.review.index_facts import IndexColumns, IndexFacts
from index_pipeline.engine.review.schedule import ReviewDates
from index_pipeline.engine.review.statistics import statistic
from index_pipeline.rulebooks.conditions import columns_read
from index_pipeline.rulebooks.index_columns import reads_held_weight
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.vocabulary import HELD_WEIGHT

_NO_ROWS = pa.table({})


@dataclass(frozen=True)
class Reading:
    """What each rule of a `when` saw. The arrays go with the members' keys."""

    keys: np.ndarray
    met: np.ndarray
    rules: list[RuleResult]


class Trigger:
    """Reads one kind of review's `when`. Its statistics are taken among the members."""

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        behind = rules.column_plan.behind(columns_read(rules.reviews.when))
        self._formulas = {name: each for name, each in rules.columns.items() if name in behind}
        self.reads_weights = reads_held_weight(rules, behind)
        # Most conditions read only weights and series. On each session of twenty years, those are
        # far quicker without the SQL marts.
        own = {*self._formulas, *([HELD_WEIGHT] if self.reads_weights else [])}
        self.needs_marts = bool(behind - own) or any(
            each.python or (each.is_set_at_selection and not each.is_across_securities)
            for each in self._formulas.values()
        )

    def read(
        self, dates: ReviewDates, keys: np.ndarray, facts: IndexFacts, universe: Universe
    ) -> Reading:
        """Find who of the members, whose `keys` are in order, meets it on the selection day."""
        rules, day = self._rules, dates.selection_date
        columns = IndexColumns(facts, day, universe.quotes.market)
        if self.needs_marts:
            members = candidates_of(
                universe, as_of_close(day), rules, dates, keys, keys, facts=facts
            )
        else:
            members = Candidates(_NO_ROWS, keys, rules, dates, keys)
        if self.reads_weights:
            members.set_column(HELD_WEIGHT, with_blanks(columns.held_weight(keys)))
        for name, formula in self._formulas.items():  # each reads only those above
            if formula.series:
                members.set_column(name, with_blanks(columns.series(formula.series, keys)))
            elif formula.python:
                scope = members.meets(formula.among)
                members.set_column(name, python_steps.column_from(formula, members, scope))
            elif formula.is_across_securities:
                scope = members.meets(formula.among)
                members.set_column(name, with_blanks(statistic(formula, members, scope)))
        results: list[RuleResult] = []
        return Reading(keys, members.meets(rules.reviews.when, results), results)
