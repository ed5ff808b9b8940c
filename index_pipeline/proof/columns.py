"""The rulebook's columns and conditions, which are the one thing that the proof takes on trust."""

import datetime as dt
from collections.abc import Callable, Iterable

import numpy as np
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_list
from index_pipeline.engine.market.sql.universe import Universe, UniverseDay
from index_pipeline.engine.review.candidates import Candidates
from index_pipeline.engine.review.candidates_of import candidates_of
from index_pipeline.engine.review.index_facts import NO_FACTS, IndexFacts
from index_pipeline.engine.review.index_past import IndexPast
from index_pipeline.engine.review.schedule import ReviewDates
from index_pipeline.proof.facts import Facts
from index_pipeline.rulebooks.past_columns import past_columns
from index_pipeline.rulebooks.rules import Rules

_NOBODY = np.zeros(0, int)


def can_be_read(names: Iterable[str], rules: Rules) -> bool:
    """Whether these columns follow from a security's own data.

    The others need a selection to be held, or a user's code to be run, and the proof does neither.
    """
    behind = rules.column_plan.behind(names)
    formulas = [rules.columns[name] for name in behind if name in rules.columns]
    needs_more = any(formula.python or formula.is_across_securities for formula in formulas)
    if any(formula.is_of_the_past for formula in formulas):
        # Of an earlier review the proof knows the selection day alone.
        needs_more |= any(each.reads_weights for each in past_columns(rules) if each.name in behind)
        needs_more |= any(day in repr(formulas) for day in ("fixing_date", "effective_date"))
    return not needs_more and "incumbent" not in behind


class Columns:
    """Reads the securities' columns on any day. `universe_from` reaches back to a given day."""

    def __init__(
        self,
        facts: Facts,
        universe_from: Callable[[dt.date], Universe],
        past: IndexPast,
    ) -> None:
        self._facts, self._universe_from, self._past = facts, universe_from, past
        # By a review's id, what it knew of indices. `index_facts` judges that.
        self.known_to: Callable[[str], IndexFacts] = lambda _: NO_FACTS

    def at_open(self, day: dt.date) -> UniverseDay:
        """What is known before a day's open: the rows up to it, and the closes before it."""
        return UniverseDay(f"change {day}", day, day, self._facts.calendar.before(day))

    def at_close(self, day: dt.date, classified_on: dt.date | None = None) -> UniverseDay:
        """What is known at a day's close."""
        return UniverseDay(f"change {day}", day, classified_on or day)

    def prepare(self, days: list[UniverseDay]) -> None:
        """Measure many days at once, which is far quicker than one by one."""
        if days:
            self._universe_from(min(day.last_close for day in days)).prepare(days)

    def on(
        self,
        day: UniverseDay,
        rules: Rules,
        keys: np.ndarray | None = None,
        dates: ReviewDates | None = None,
        incumbents: np.ndarray = _NOBODY,
    ) -> Candidates:
        """Read all listed securities, or those of `keys`."""
        dates = dates or ReviewDates(day.review, day.date, day.date, day.date)
        universe = self._universe_from(day.last_close).with_past(self._past)
        listed = candidates_of(
            universe, day, rules, dates, incumbents, keys, facts=self.known_to(day.review)
        )
        listed.faults = {}  # a value that the data cannot give is blank, and stops nothing here
        return listed

    def days_of_change(self, names: Iterable[str], days: list[dt.date]) -> list[dt.date]:
        """Keep those of some consecutive days on which one of these columns can change."""
        facts, market = self._facts, self._facts.market
        dates = {version.since for version in facts.rulebook.versions}
        dates.update(as_list(pc.unique(market.table("securities")["listing_date"]).drop_null()))
        for name in names:
            table = market.table_having(name) if name in facts.rulebook.columns else None
            if table is None or table == "prices" or facts.rulebook.latest_rules.is_money(name):
                return days
            if facts.rulebook.columns[name] == "flag":
                dates.update(day for day, _, _ in facts.flag_changes(name))
            else:
                dates.update(as_list(pc.unique(market.table(table)["date"]).drop_null()))
        eve = facts.calendar.before(days[0]) if days else dt.date.max
        due = {facts.calendar.on_or_after(day) for day in dates if eve < day <= days[-1]}
        return [day for day in days if day in due]
