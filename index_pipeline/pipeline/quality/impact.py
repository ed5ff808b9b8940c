"""What a doubt about a security or a currency is worth to one index, in basis points."""

import datetime as dt
from dataclasses import replace
from functools import cached_property

import numpy as np

from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.iso_codes import major_unit
from index_pipeline.common.reference.terms import ReviewKind
from index_pipeline.engine.passes import Calculation

BASIS_POINTS = 1e4
# A doubt with no size of its own, such as a stale price or a flag, counts as a move of this much.
UNSIZED_ERROR = 0.1
_HELD_BEFORE_AN_OPEN = (ReviewKind.TOP_UP, ReviewKind.FLAG_CHANGE)  # each begins its reviews' ids


def impact_bp(weight: float, value_error: float | None) -> float:
    """Work out how far a level is off if a holding of this weight is valued wrongly.

    `weight` is as calculated, with the error in it. Four equal members, of which one has an
    unrecorded 10-for-1 split, give it 2.5 / 77.5, and the level is 2,250 bp too low.
    """
    if value_error is None:
        return weight * UNSIZED_ERROR * BASIS_POINTS
    true_level = 1 - weight + weight / max(1 + value_error, 1e-12)
    return abs(1 / true_level - 1) * BASIS_POINTS


class Exposure:
    """Tells how much of an index is in a security or a currency on a day."""

    def __init__(self, calculation: Calculation) -> None:
        self._calculation = calculation
        self._quotes = calculation.quotes
        self._blocks = calculation.ledger.closing_blocks

    @cached_property
    def _block_ends(self) -> np.ndarray:
        return np.array([block.days[-1] for block in self._blocks], "datetime64[D]")

    def _weights(self, day: dt.date) -> tuple[np.ndarray, np.ndarray]:
        """Give the members' keys and weights at the first close from a day on, or the last."""
        moment = np.datetime64(day)
        at = min(int(self._block_ends.searchsorted(moment)), len(self._blocks) - 1)
        block = self._blocks[at]
        row = min(int(block.days.searchsorted(moment)), len(block.days) - 1)
        fx = np.broadcast_to(block.fx, block.prices.shape)[row]
        values = np.nan_to_num(block.shares[0] * block.prices[row] * fx)
        return block.keys, values / (values.sum() or 1.0)

    def is_running(self, day: dt.date) -> bool:
        """Tell whether a move on this day can reach a level, as one before the first cannot."""
        if not self._blocks:
            return False
        has_history = bool(self._calculation.state_before.members)
        return has_history or bool(self._blocks[0].days[0] < np.datetime64(day))

    def of_member(self, security_id: str, day: dt.date) -> float | None:
        """Give a security's weight at a day's close; None if it is no member then."""
        key = self._quotes.securities.key_of.get(security_id)
        if key is None or not self._blocks:
            return None
        keys, weights = self._weights(day)
        own = weights[keys == key]
        return float(own[0]) if len(own) else None

    def of_pick(
        self, security_id: str, first: dt.date, last: dt.date, *, alike: bool = False
    ) -> float | None:
        """Give a security's weight after a review that is under way between two days.

        None if no such review has picked it. Picks count alike until the review takes effect, and
        with `alike` afterwards too, so that the answer does not depend on where a run ends.
        """
        for dates, picks in self._calculation.picks_under_review:
            overlaps = dates.selection_date <= last and first <= dates.effective_date
            # One that is held before an open was not known on any day that it reads.
            is_foreseen = first < last or not dates.review.startswith(_HELD_BEFORE_AN_OPEN)
            if overlaps and is_foreseen and security_id in picks:
                held_from = self._quotes.calendar.after(dates.effective_date)
                weight = None if alike else self.of_member(security_id, held_from)
                return weight or 1 / len(picks)
        return None

    def of_currency(self, currency: str | None, day: dt.date) -> float | None:
        """Give the weight that a currency's dollar rate converts on a day; None if it has none."""
        if not self._blocks:
            return None
        keys, weights = self._weights(day)
        names = [major_unit(each) for each in self._quotes.rates.currencies]
        quoted = np.array(names)[self._quotes.currencies(keys, np.datetime64(day))]
        is_own = currency == self._quotes.currency
        converted = quoted != currency if is_own else quoted == currency
        return float(weights[converted].sum()) if converted.any() else None

    def priced(self, finding: Finding) -> Finding:
        """Give a finding on a member or a pick its impact, unless it has one."""
        if finding.impact_bp is not None or not finding.security_id:
            return finding
        first_day = self._calculation.period.last_close
        day = max(finding.date or first_day, first_day)
        weight = self.of_member(finding.security_id, day)
        if weight is None:  # it may have left on that day
            weight = self.of_member(finding.security_id, self._quotes.calendar.before(day))
        if weight is None:
            weight = self.of_pick(finding.security_id, day, day)
        if weight is None:
            return finding
        return replace(finding, impact_bp=impact_bp(weight, finding.value_error))
