"""The fixing day: from a review's picks to their target weights and index shares."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pydantic_core import from_json

from index_pipeline.common.arrow import positions_in
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.plain_data import read_as
from index_pipeline.common.reference.action_types import SPLITS
from index_pipeline.common.schema.passes import ReviewEvent
from index_pipeline.engine.market.missing import keys_in, no_rate
from index_pipeline.engine.market.period import CalculationDay
from index_pipeline.engine.market.sql.universe import Universe, UniverseDay
from index_pipeline.engine.review.candidates import Candidates, with_blanks
from index_pipeline.engine.review.candidates_of import candidates_of, known_keys
from index_pipeline.engine.review.change_days import as_of_close, as_of_open
from index_pipeline.engine.review.index_facts import NO_FACTS, IndexFacts
from index_pipeline.engine.review.outcome import days_read_for_weights
from index_pipeline.engine.review.schedule import ReviewDates, version_for
from index_pipeline.engine.weighting.capping import Infeasible
from index_pipeline.engine.weighting.companies import securities_in_words
from index_pipeline.engine.weighting.target_weights import TargetWeights, calculate_weights
from index_pipeline.rulebooks.model import Rulebook

# Index shares are those of a fund of this size on the fixing day. Only their proportions matter.
NOTIONAL = 1e9


@dataclass(frozen=True)
class Fixing:
    """One review's weights and shares. The list and the arrays are in order of security id."""

    security_ids: list[str]
    target: TargetWeights
    shares: np.ndarray

    def shares_held(self) -> dict[str, float]:
        """The shares to freeze, by security id. A pick without weight has none."""
        held = dict(zip(self.security_ids, self.shares.tolist(), strict=True))
        for security_id in self.unweighted():
            del held[security_id]
        return held

    def unweighted(self) -> list[str]:
        """The picks that get no weight."""
        return [self.security_ids[row] for row in np.flatnonzero(self.shares == 0)]

    def warnings(self) -> list[Finding]:
        """What the weighting had to bend, and the picks that it left out."""
        return self.target.warnings + [
            CalculationCode.ZERO_WEIGHT.finding(
                "it was picked, but its weight is zero, so the index does not hold it",
                "Give it a size to be weighted by, or set a floor.",
                security_id=security_id,
                date=self.target.candidates.dates.fixing_date,
            )
            for security_id in self.unweighted()
        ]


def days_read_by(event: ReviewEvent, rulebook: Rulebook) -> list[UniverseDay]:
    """List the days whose data a fixing reads."""
    rules = version_for(rulebook, event.review, event.classified_on).rules
    return days_read_for_weights(_dates_of(event), event.classified_on, rules)


def _dates_of(event: ReviewEvent) -> ReviewDates:
    return ReviewDates(event.review, event.selection_date, event.fixing_date, event.effective_date)


def fixing_of(
    event: ReviewEvent, picks: pa.Table, rulebook: Rulebook, universe: Universe
) -> Fixing:
    """Weight one review's rows of the `picks` table, which are in order of security id."""
    dates, classified_on = _dates_of(event), event.classified_on
    rules = version_for(rulebook, event.review, classified_on).rules
    facts = read_as(IndexFacts, from_json(event.facts)) if event.facts else NO_FACTS
    keys = keys_in(picks["security_id"], universe.quotes)
    security_ids = universe.quotes.securities.ids_of(keys)
    incumbent_ids = from_json(event.outcome or "[]") if rules.reads_incumbents else []
    incumbents = known_keys(incumbent_ids, universe)
    pick_numbers = positions_in(picks["pick"], pa.array(list(rules.picks), pa.string()))

    def candidates_on(day: UniverseDay) -> Candidates:
        candidates = candidates_of(
            universe, day, rules, dates, incumbents, keys, are_picks=True, facts=facts
        )
        candidates.pick[:] = pick_numbers
        candidates.current_weights = facts.held_weights.get(dates.fixing_date, {})
        return candidates

    try:
        if not security_ids:
            raise Infeasible("every pick is gone")
        on_days = [candidates_on(day) for day in days_read_by(event, rulebook)]
        candidates = on_days[0]
        _require_quotes(candidates, universe)
        if classified_on > dates.fixing_date:
            _size_after_splits(candidates, classified_on, candidates_on, universe)
        target = calculate_weights(candidates, ladder_ranking=on_days[-1])
    except Infeasible as error:
        finding = CalculationCode.WEIGHTS_INFEASIBLE.finding(
            f"the review of {dates.review} cannot be weighted: {error}",
            "Complete the data, or change the rulebook's weighting.",
            date=dates.fixing_date,
        )
        raise DataError([finding]) from None
    return Fixing(security_ids, target, _shares_for(target))


def _size_after_splits(
    candidates: Candidates,
    day: dt.date,
    candidates_on: Callable[[UniverseDay], Candidates],
    universe: Universe,
) -> None:
    """Pair the classifications of a day's open with the prices that its splits leave.

    A price factor that triples with a 3-for-1 split must not meet the price of the close before.
    """
    by, eve = candidates.rules.weighting.by, candidates.dates.fixing_date
    splits = universe.quotes.market.actions(eve + ONE_DAY, day, *SPLITS)
    is_split = candidates.among({action.security_key for action in splits})
    if not by or by not in candidates.rules.columns or not is_split.any():
        return
    sizes, before = candidates.numbers(by), candidates_on(as_of_close(eve)).numbers(by)
    at_open = candidates_on(as_of_open(CalculationDay(day, eve, []))).numbers(by)
    candidates.set_column(by, with_blanks(np.where(is_split & (sizes != before), at_open, sizes)))


def _require_quotes(candidates: Candidates, universe: Universe) -> None:
    ids = universe.quotes.securities.id_list
    prices = candidates.numbers("local_price")
    unpriced = [ids[key] for key in candidates.keys[np.isnan(prices)]]
    if unpriced:
        raise Infeasible(f"{', '.join(unpriced)} has no price, or is not listed yet")
    if (is_zero := prices == 0).any():
        names = securities_in_words(candidates, is_zero)
        raise Infeasible(f"`price_decimals` rounds the price of {names} to zero")
    unrated = candidates.keys[np.isnan(candidates.numbers("fx"))]
    if len(unrated):
        day = candidates.dates.fixing_date
        raise DataError(no_rate(key, day, universe.quotes) for key in unrated)


def _shares_for(target: TargetWeights) -> np.ndarray:
    prices = target.candidates.numbers("price")
    if target.candidates.rules.weighting.by != "price":
        return target.weights * NOTIONAL / prices
    # A price-weighted index holds exactly one share of each member that no bound has touched.
    shares = target.weights * prices.sum() / prices
    shares[np.abs(shares - 1) < 1e-12] = 1.0
    return shares
