"""What the life cycle asks of an index: to run, correct, restate, verify and prove it."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import pyarrow as pa

from index_pipeline.common.errors import PipelineError, StoreError
from index_pipeline.common.findings.finding import Finding
from index_pipeline.engine.other_index import KnownIndices, market_beside
from index_pipeline.engine.passes import IN_MEMORY, Passes
from index_pipeline.engine.review.outcome import Review
from index_pipeline.engine.review.schedule import ReviewDates
from index_pipeline.engine.start import Start
from index_pipeline.pipeline.continuity import start_of
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.other_indices import with_starts_of
from index_pipeline.pipeline.parents import ParentIndices
from index_pipeline.pipeline.seam import Tables
from index_pipeline.proof.verdict import Verdict
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.manifests import Pointer
from index_pipeline.store.stored_index import StoredIndex

State = Mapping[str, Any]  # after a close, as the store keeps it

# Weight in the wrong place costs nothing until prices move, and then it is too late. It is priced
# at this move against the rest of the index, so 1% of the index in the wrong place is 5 bp.
_ASSUMED_MOVE = 0.05
# Less than this is the rounding of floats.
_NEGLIGIBLE_BP = 1e-6


class Calculated(Protocol):
    """Some consecutive days of an index of either kind."""

    @property
    def rulebook(self) -> Rulebook: ...
    @property
    def first_day(self) -> dt.date | None: ...  # of the index
    @property
    def last_day(self) -> dt.date: ...
    @property
    def daily_tables(self) -> dict[str, pa.Table]: ...  # the levels, and what made them
    @property
    def kept_review_ids(self) -> set[str]: ...
    @property
    def notes(self) -> list[str]: ...
    def tables(self) -> dict[str, pa.Table]: ...  # with the records of the reviews
    def stored_state(self) -> dict[str, Any]: ...


Own = TypeVar("Own", bound=Calculated)


@dataclass
class Assessment(Generic[Own]):
    """The days of a calculation that are fit to publish, and what the checks found."""

    calculation: Own | None  # None if not even one day could be calculated
    warnings: list[Finding]
    stopped_by: list[Finding]  # why the days after the calculation's last are not ready


@dataclass(frozen=True)
class DaysToProve:
    """Some consecutive days of an index, as the proof is given them."""

    start: Start  # of the index
    first_day: dt.date
    tables: Tables  # the rows that these days add
    state: State | None  # after the last of them
    earlier: StoredIndex | None = None  # what they go on from
    findings: Collection[Finding] = ()  # that these days add
    corrected_until: dt.date = dt.date.min  # the last day that was published on other inputs
    kept_reviews: Collection[str] = ()

    @property
    def last_day(self) -> dt.date:
        """The last of the days."""
        return self.tables["levels"]["date"][-1].as_py()


class Drift(NamedTuple):
    """The distance between two courses of one index."""

    level_bp: float = 0.0  # the largest gap between their levels
    misplaced_weight: float = 0.0  # the part of the index that is, or will be, held differently
    can_grow: bool = False  # whether later days can take them further apart

    @property
    def size_bp(self) -> float:
        """The gap that is there, or the one that the misplaced weight makes likely."""
        size = max(self.level_bp, self.misplaced_weight * _ASSUMED_MOVE * 1e4)
        return size if size > _NEGLIGIBLE_BP else 0.0

    @property
    def misplaces_weight(self) -> bool:
        """Whether the holdings differ, so that the gap moves with prices."""
        return self.misplaced_weight * 1e4 > _NEGLIGIBLE_BP


class Kind(ABC, Generic[Own]):
    """One index's rules, beside the inputs and the parents that it is calculated on.

    The methods that are not abstract are about reviews of securities, which only a basket has.
    """

    def __init__(
        self,
        rulebook: Rulebook,
        inputs: Inputs,
        parents: ParentIndices,
        known: KnownIndices | None = None,
    ) -> None:
        self.rulebook, self.inputs, self.parents = rulebook, inputs, parents
        self.known = with_starts_of(parents, known or {})  # the indices whose members it reads
        self.market = market_beside(self.known, rulebook, inputs.market)
        self.calendar = inputs.market.calendars[rulebook.latest_rules.calendar]
        self._restated: dict[Pointer | None, Own | PipelineError] = {}

    def restated(self, stored_index: StoredIndex) -> Own | PipelineError:
        """Calculate the published days as a restatement would, or give what stops that.

        It is a whole history, and several questions about a correction need it, so it is kept.
        """
        key, start = stored_index.section.pointer, start_of(stored_index)
        if key not in self._restated:
            try:
                self._restated[key] = self.from_start(start, stored_index.last_day, stored_index)
            except StoreError:
                raise
            except PipelineError as error:
                self._restated[key] = error
        return self._restated[key]

    @abstractmethod
    def reach(
        self, start: Start, end: dt.date | None, published_to: dt.date, accepted: Collection[str]
    ) -> tuple[dt.date, list[Finding]]:
        """Find the last day that the data allow, and what holds back any later one that is due."""

    @abstractmethod
    def from_start(
        self,
        start: Start,
        end: dt.date,
        keeping: StoredIndex | None = None,
        passes: Passes = IN_MEMORY,
    ) -> Own:
        """Calculate from the first day. The reviews of `keeping` stay as they were published."""

    @abstractmethod
    def next_days(self, state: State, end: dt.date, passes: Passes = IN_MEMORY) -> Own:
        """Calculate the days after a close. There must be one."""

    @abstractmethod
    def assess(
        self, calculate: Callable[[dt.date], Own], end: dt.date, accepted: Collection[str]
    ) -> Assessment[Own]:
        """Calculate and check as many days up to `end` as are fit. Raises DataError if none may."""

    @abstractmethod
    def prove(self, days: DaysToProve, verdict: Verdict) -> None:
        """Hand some days to the proof."""

    @abstractmethod
    def explain_start(self, calculation: Own, start: Start) -> str:
        """Say where a new index starts, and why there."""

    @abstractmethod
    def changed_inputs(self, stored_index: StoredIndex) -> list[str]:
        """Name what has changed for the published days since they were calculated."""

    @abstractmethod
    def check_continuity(self, stored_index: StoredIndex) -> None:
        """Raise an error if these rules and data cannot go on from what is published."""

    @abstractmethod
    def drift(self, published: State, corrected: State) -> Drift:
        """Measure how far apart two states of one day are."""

    @abstractmethod
    def outcome_of(self, calculation: Own) -> str:
        """Write out what tells one correction's result from another's."""

    @staticmethod
    @abstractmethod
    def join_at(seam: dt.date, published: Tables, corrected: Tables) -> dict[str, pa.Table]:
        """Take the published days before `seam`, and the corrected ones from it."""

    @staticmethod
    @abstractmethod
    def next_review(stored_index: StoredIndex) -> ReviewDates | None:
        """Find the next scheduled review."""

    def state_after_corrections(self, stored_index: StoredIndex, state: State) -> State:
        """Add to a published state what later inputs have since told of its days."""
        return state

    def faults_of_history(self, stored_index: StoredIndex) -> list[Finding]:
        """Find what, in changed inputs, keeps new days from following on the published ones."""
        return []

    def is_behind_on_reviews(self, stored_index: StoredIndex, restated: Own) -> bool:
        """Whether a closure has moved a review back to the last close, for the next run to hold."""
        return False

    def changed_pending_reviews(self, stored_index: StoredIndex, restated: Own) -> list[Review]:
        """Find the reviews that are not yet in effect, and that a restatement changes."""
        return []

    def findings_of_kept_reviews(
        self, stored_index: StoredIndex, restated: Own
    ) -> tuple[list[Finding], list[Finding]]:
        """Hold the kept reviews again. Gives a notice for each that differs, and their warnings."""
        return [], []
