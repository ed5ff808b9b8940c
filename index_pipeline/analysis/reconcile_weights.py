"""An index against published weights, such as a fund's holdings, which may be dated late."""

import datetime as dt
import re
import statistics
from collections import defaultdict
from collections.abc import Container
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

from index_pipeline.analysis.closes import Closes
from index_pipeline.analysis.official_files import WeightsFile
from index_pipeline.common.arrow import as_tuples
from index_pipeline.common.errors import PipelineError
from index_pipeline.store.stored_index import StoredIndex

_BP = 1e4
LONGEST_LAG = 5  # calculation days; a longer one must be given
_DAYS_TRIED = 10
# A lag is believed only if it leaves less than this part of the distance without one.
CLEARLY_CLOSER = 0.9
_NOISE_BP = 0.01


@dataclass(frozen=True)
class WeightDifference:
    """A security's weight in the index and in the official file."""

    security_id: str
    weight: float | None
    official_weight: float | None
    difference_bp: float
    note: str | None
    date: dt.date  # of the index's close
    official_date: dt.date | None  # as the file has it


@dataclass(frozen=True)
class WeightReconciliation:
    """One of a file's days against the close that it describes."""

    close: dt.date
    official_date: dt.date | None
    lag: int
    differences: list[WeightDifference]  # the largest first
    notes: list[str] = field(default_factory=list)

    @property
    def distance_bp(self) -> float:
        """The part of the index that would be sold, and bought, to reach the file's weights."""
        return sum(abs(row.difference_bp) for row in self.differences) / 2


def reconcile_weights(
    stored_index: StoredIndex, file: WeightsFile, day: dt.date | None, variant: str, lag: int | None
) -> WeightReconciliation:
    """Compare the file's latest weights that describe a close up to `day`, by default the last.

    `lag` is how many calculation days the file's dates are late. With None, it is found.
    """
    stored_index.require_securities()
    if day:
        stored_index.require_day(day)
    comparer = _Comparer(stored_index, file, variant)
    latest_close = day or stored_index.last_day
    if not file.days:
        if lag:
            raise PipelineError(f"{file.path} has no dates, so give its close with --date.")
        return replace(comparer.compare(None, latest_close, lag=0), notes=file.notes_on(None))

    lag, doubts = comparer.settle_lag(lag, latest_close)
    dates = [date for date in file.days if comparer.close_of(date, lag) <= latest_close]
    if not dates:
        raise PipelineError(f"{file.path} has no weights on or before {latest_close}.")
    close = day if day and not lag else comparer.close_of(dates[-1], lag)
    return replace(comparer.compare(dates[-1], close, lag), notes=file.notes_on(dates[-1]) + doubts)


def weights_by_close(
    stored_index: StoredIndex,
    file: WeightsFile,
    closes: Closes,
    members: Container[str],
    lag: int | None,
    notes: list[str],
) -> tuple[int, dict[dt.date, dict[str, float]]]:
    """Give the lag, and the file's weights by security id for each close that a day follows.

    A date whose weights do not add up is passed over.
    """
    if not file.days:
        raise PipelineError(f"{file.path} has no dates, so it cannot tell what the fund held when.")
    comparer = _Comparer(stored_index, file, closes.variant)
    lag, doubts = comparer.settle_lag(lag, closes.last)
    notes += doubts
    dates = {comparer.close_of(date, lag): date for date in file.days if file.adds_up(date)}
    given = {
        close: comparer.weights_on(date, members)
        for close, date in dates.items()
        if closes.first <= close < closes.last
    }
    if not given:
        raise PipelineError(
            f"{file.path} has no weights from {closes.first} to the close before {closes.last} "
            "that add up to about 1 or 100."
        )
    return lag, given


@dataclass
class _Comparer:
    stored_index: StoredIndex
    file: WeightsFile
    variant: str
    _own_weights: dict[dt.date, dict[str, float]] = field(default_factory=dict)

    def close_of(self, official_date: dt.date, lag: int) -> dt.date:
        calendar = self.stored_index.market.calendars[
            self.stored_index.rulebook_document["calendar"]
        ]
        return calendar.before(official_date, lag) if lag else calendar.on_or_before(official_date)

    def settle_lag(self, given: int | None, latest_close: dt.date) -> tuple[int, list[str]]:
        """Take the given lag, with a note if another fits clearly better, or else find one."""
        usual = given or 0
        distances = self._distance_by_lag({*range(LONGEST_LAG + 1), usual}, latest_close)
        if usual in distances:
            best = min(distances, key=distances.__getitem__)
            is_closer = distances[best] < CLEARLY_CLOSER * distances[usual] - _NOISE_BP
            best = best if is_closer else usual
        else:  # with nothing to beat, any lag but an exact one would be a guess
            best = min((lag for lag, bp in distances.items() if bp < 1), default=usual)
        if given is None or given == best:
            return best, []
        return given, [
            f"The file fits a lag of {best} better than the given {given}, at "
            f"{distances[best]:,.1f} bp from the index. A wrong lag makes the moves of the days "
            "between look like differences of weight: leave it out to have it found."
        ]

    def _distance_by_lag(self, lags: set[int], latest_close: dt.date) -> dict[int, float]:
        """Try each lag on the file's latest days, and give its median distance in basis points."""
        levels = as_tuples(self.stored_index.table("levels"), "date", "variant")
        published = {day for day, variant in levels if variant == self.variant}
        dates = [
            date
            for date in self.file.days
            if self.file.adds_up(date) and self.close_of(date, LONGEST_LAG) <= latest_close
        ]
        distances: dict[int, list[float]] = defaultdict(list)
        for lag, date in product(sorted(lags), dates[-_DAYS_TRIED:]):
            if (close := self.close_of(date, lag)) in published:
                distances[lag].append(self.compare(date, close, lag).distance_bp)
        return {lag: statistics.median(each) for lag, each in distances.items()}

    def compare(
        self, official_date: dt.date | None, close: dt.date, lag: int
    ) -> WeightReconciliation:
        if close not in self._own_weights:
            holdings = self.stored_index.holdings(close, self.variant)
            self._own_weights[close] = dict(as_tuples(holdings, "security_id", "weight"))
        ours, securities = self._own_weights[close], self.stored_index.market.securities
        theirs = self.weights_on(official_date, ours)
        rows = []
        for security_id in sorted(ours.keys() | theirs.keys()):
            if security_id in ours:
                note = None if security_id in theirs else "not in the file"
            elif security_id in securities.key_of:
                note = "not a member"
            else:
                note = "not in the securities table"
            own, official = ours.get(security_id), theirs.get(security_id)
            difference = ((own or 0.0) - (official or 0.0)) * _BP
            rows.append(
                WeightDifference(security_id, own, official, difference, note, close, official_date)
            )
        rows.sort(key=lambda row: -abs(row.difference_bp))
        return WeightReconciliation(close, official_date, lag, rows)

    def weights_on(
        self, official_date: dt.date | None, members: Container[str]
    ) -> dict[str, float]:
        """Read one of the file's days by security id. A name that is unknown stays as it is."""
        weights: dict[str, float] = defaultdict(float)
        for name, weight in self.file.weights_on(official_date).items():
            weights[self._security_id(name, members)] += weight
        return weights

    def _security_id(self, name: str, members: Container[str]) -> str:
        """Find who a file means. Of several with one ticker, a member has the last word."""
        if name in self.stored_index.market.securities.key_of:
            return name
        for candidates in (self._by_name.get(name, ()), self._by_letters.get(_letters(name), ())):
            chosen = [each for each in candidates if each in members] or list(candidates)
            if len(chosen) == 1:
                return chosen[0]
        return name

    @cached_property
    def _by_name(self) -> dict[str, set[str]]:
        """The securities that have ever had each id, ticker or ISIN."""
        found = defaultdict(set)
        master = self.stored_index.market.securities.table
        for names in as_tuples(master, "security_id", "ticker", "isin"):
            for name in filter(None, names):
                found[name].add(names[0])
        return found

    @cached_property
    def _by_letters(self) -> dict[str, set[str]]:
        found: dict[str, set[str]] = defaultdict(set)
        for name, security_ids in self._by_name.items():
            found[_letters(name)] |= security_ids
        return found


def _letters(name: str) -> str:
    """Vendors write a share class as BRK.B, BRK-B, BRK/B, BRK B or BRKB."""
    return re.sub(r"[ ./_-]", "", name).upper()
