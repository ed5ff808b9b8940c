"""An index that is calculated from the levels of others, as the life cycle sees it."""

import datetime as dt
import math
from collections.abc import Callable, Collection
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import concat
from index_pipeline.common.dates import add_months
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.plain_data import read_as
from index_pipeline.common.schema.results import DERIVED_TABLES
from index_pipeline.engine.derived.levels import derive_from_start, derive_next_days
from index_pipeline.engine.derived.records import DerivedCalculation
from index_pipeline.engine.derived.sources import Sources
from index_pipeline.engine.derived.start import explain_start, first_day_of
from index_pipeline.engine.derived.state import DerivedState
from index_pipeline.engine.passes import IN_MEMORY, Passes, last_day_of
from index_pipeline.engine.review.schedule import ReviewDates, scheduled
from index_pipeline.engine.start import Start, TooEarly
from index_pipeline.pipeline.commit_results import open_correction_of
from index_pipeline.pipeline.continuity import cannot_go_on
from index_pipeline.pipeline.kinds.derived_checks import checked_warnings, last_ready_day
from index_pipeline.pipeline.kinds.kind import Assessment, DaysToProve, Drift, Kind, State
from index_pipeline.pipeline.parents import sources_of
from index_pipeline.pipeline.seam import Tables, rows_before, rows_from
from index_pipeline.pipeline.table_diff import differences
from index_pipeline.proof.derived import DerivedEvening, DerivedResult, ParentRecord, prove_derived
from index_pipeline.proof.hedge import HedgeEvening
from index_pipeline.proof.verdict import Verdict
from index_pipeline.store.stored_index import StoredIndex

# The state holds values for just these parents, variances for just these decay factors, and the
# sales of just this hedge.
_KEYS_BEHIND_THE_STATE = ("of", "of_currency", "exposure", "hedge")


class Derived(Kind[DerivedCalculation]):
    """Runs the one formula of derived indices. Each method is explained in `Kind`."""

    @cached_property
    def _sources(self) -> Sources:
        return sources_of(self.rulebook, self.market, self.parents)

    def reach(
        self, start: Start, end: dt.date | None, published_to: dt.date, accepted: Collection[str]
    ) -> tuple[dt.date, list[Finding]]:
        return last_ready_day(self._sources, self.parents, end, accepted)

    def from_start(
        self,
        start: Start,
        end: dt.date,
        keeping: StoredIndex | None = None,
        passes: Passes = IN_MEMORY,
    ) -> DerivedCalculation:
        first_day, end = first_day_of(self._sources, start.day), last_day_of(self.rulebook, end)
        if first_day > end:
            raise TooEarly(f"it begins on {first_day}, and this run ends on {end}.")
        return derive_from_start(self._sources, first_day, end)

    def next_days(
        self, state: State, end: dt.date, passes: Passes = IN_MEMORY
    ) -> DerivedCalculation:
        return derive_next_days(self._sources, read_as(DerivedState, state), end)

    def assess(
        self,
        calculate: Callable[[dt.date], DerivedCalculation],
        end: dt.date,
        accepted: Collection[str],
    ) -> Assessment[DerivedCalculation]:
        calculation = calculate(end)
        return Assessment(calculation, checked_warnings(calculation, accepted), [])

    def prove(self, days: DaysToProve, verdict: Verdict) -> None:
        parents = {
            index_id: ParentRecord(parent.document["currency"].upper(), parent.levels, parent.table)
            for index_id, parent in self.parents.items()
        }
        before = _evening(days.earlier.metadata.state) if days.earlier else None
        after = _evening(days.state) if days.state else None
        result = DerivedResult(
            days.first_day, days.tables, parents, before, after, days.corrected_until
        )
        prove_derived(self.rulebook, self.market, result, verdict)

    def explain_start(self, calculation: DerivedCalculation, start: Start) -> str:
        return explain_start(self._sources, calculation.first_day, start.day)

    def changed_inputs(self, stored_index: StoredIndex) -> list[str]:
        """A whole history costs little to calculate, so every run does that and compares."""
        restated = self.restated(stored_index)
        if isinstance(restated, PipelineError):
            return ["the inputs"]
        new = restated.daily_tables
        old = {name: stored_index.table(name) for name in DERIVED_TABLES}

        def differing(name: str, *columns: str) -> pa.Table:
            return differences(name, old[name], new.get(name), columns)

        if old["levels"]["date"].to_pylist() != new["levels"]["date"].to_pylist():
            return ["the calendar"]
        parents = pc.unique(differing("exposures", "parent_level")["parent"]).to_pylist()
        changed = [f"the levels of {parent}" for parent in parents]
        if len(differing("exposures", "fx")) or len(differing("hedges", "spot", "forward")):
            changed.append("FX rates")
        if len(differing("accruals", "cash_rate")):
            changed.append("the cash rate")
        if not changed and any(len(differing(name)) for name in DERIVED_TABLES):
            changed.append("the rulebook or earlier data")
        if not changed and open_correction_of(stored_index.commit, stored_index.id):
            changed.append("the inputs")  # back to what the published days rest on
        return changed

    def check_continuity(self, stored_index: StoredIndex) -> None:
        old, new = stored_index.rulebook.latest_rules, self.rulebook.latest_rules
        changed = [f"`{k}`" for k in _KEYS_BEHIND_THE_STATE if getattr(old, k) != getattr(new, k)]
        if changed:
            raise cannot_go_on(" and ".join(changed))

    def drift(self, published: State, corrected: State) -> Drift:
        old, new = published["level"], corrected["level"]
        gap = abs(new / old - 1) if old else math.inf if new else 0.0
        return Drift(gap * 1e4, can_grow=published != corrected)

    def outcome_of(self, calculation: DerivedCalculation) -> str:
        return repr([day.state.level for day in calculation.days])

    @staticmethod
    def join_at(seam: dt.date, published: Tables, corrected: Tables) -> dict[str, pa.Table]:
        """The seam's `previous_level` is the corrected one, and so records the step."""
        joined = {
            name: concat([rows_before(published, name, seam), rows_from(corrected, name, seam)])
            for name in DERIVED_TABLES
        }
        return {name: rows for name, rows in joined.items() if len(rows)}

    @staticmethod
    def next_review(stored_index: StoredIndex) -> ReviewDates | None:
        """An index whose exposures are set at every close has none."""
        rulebook, day = stored_index.rulebook, stored_index.last_day
        months = (add_months(day, -1), add_months(day, 25))
        end_date = rulebook.latest_rules.end_date
        for review in scheduled(rulebook, stored_index.calendars, *months):
            if day < review.effective_date <= (end_date or review.effective_date):
                return review
        return None


def _evening(state: State) -> DerivedEvening:
    day = dt.date.fromisoformat(state["day"])
    hedge = state.get("hedge") or {"sales": {}, "levels": {}}
    sold = HedgeEvening(
        {currency: (sale["amount"], sale["mark"]) for currency, sale in hedge["sales"].items()},
        {dt.date.fromisoformat(each): level for each, level in hedge["levels"].items()},
    )
    return DerivedEvening(day, state["level"], state["parent_values"], state["exposures"], sold)
