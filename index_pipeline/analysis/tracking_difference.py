"""Why a fund returned less or more than its index: its fee, tax, other weights, and the rest."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from index_pipeline.analysis.benchmark import Levels, on_common_days
from index_pipeline.analysis.closes import Closes, closes_between
from index_pipeline.analysis.member_days import member_days
from index_pipeline.analysis.official_files import WeightsFile
from index_pipeline.analysis.reconcile_weights import CLEARLY_CLOSER, LONGEST_LAG, weights_by_close
from index_pipeline.analysis.weights import Weights, weights_over
from index_pipeline.common.arrow import positions_in
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.formatting import counted, percent, some_of
from index_pipeline.common.reference.terms import Variant
from index_pipeline.engine.review.growth import growth_between
from index_pipeline.rulebooks.windows import Window
from index_pipeline.store.stored_index import StoredIndex

_BP = 1e4
_MOST_FEE = 0.1  # no index fund charges more, so a larger number lacks its percent sign


@dataclass(frozen=True)
class Fund:
    """What is known of a fund besides its prices."""

    fee: float | None = None  # a year
    tax: float | None = None  # the part of its dividends that is withheld
    weights: WeightsFile | None = None
    lag: int | None = None  # of the weights' dates; with None, it is found


@dataclass(frozen=True)
class TrackingDifference:
    """A fund's return less the index's. A part that cannot be known is None, and is in the rest."""

    fund_return: float
    index_return: float
    difference_bp: float
    fee_bp: float | None
    tax_bp: float | None
    weights_bp: float | None
    rest_bp: float
    notes: list[str]


def variant_for_a_fund(stored_index: StoredIndex) -> str:
    """Choose the variant that a fund's prices are compared with: it receives dividends."""
    wanted = (Variant.GROSS, Variant.NET, Variant.PRICE)
    return next(each.value for each in wanted if each in stored_index.variants)


def tracking_difference(
    stored_index: StoredIndex, prices: Levels, variant: str, fund: Fund
) -> TrackingDifference:
    """Split the difference between the first and the last day that both have; at least two."""
    if not 0 <= (fund.fee or 0) <= _MOST_FEE or not 0 <= (fund.tax or 0) <= 1:
        raise PipelineError("A fee is up to 10% a year, and a tax up to 100%. Write 0.6% or 0.006.")
    whole = closes_between(stored_index, variant, None, None)
    is_alive = whole.levels > 0
    days, _, fund_prices = on_common_days(whole.days[is_alive], whole.levels[is_alive], prices)
    closes, notes = (
        closes_between(stored_index, variant, days[0].item(), days[-1].item()),
        list[str](),
    )
    years = np.diff(closes.days).astype(int) / 365
    daily = [
        None if fund.fee is None else -fund.fee * years * (1 + _returns(closes)),
        _tax(stored_index, closes, fund.tax, notes),
        _of_weights(stored_index, closes, fund.weights, fund.lag, notes) if fund.weights else None,
    ]
    # A day's difference counts on what the fund has grown to, and then grows with the index. So
    # all the days' differences add up to that of the whole period.
    index, priced = (
        closes.levels / closes.levels[0],
        days.searchsorted(closes.days[:-1], "right") - 1,
    )
    since_priced = index[:-1] / index[closes.days.searchsorted(days[priced])]
    growth = fund_prices[priced] / fund_prices[0] * since_priced * index[-1] / index[1:]
    parts = [None if each is None else float(each @ growth * _BP) for each in daily]
    fund_return, index_return = float(fund_prices[-1] / fund_prices[0] - 1), float(index[-1] - 1)
    difference = (fund_return - index_return) * _BP
    fee, tax, weights = parts
    rest = difference - sum(filter(None, parts))
    return TrackingDifference(fund_return, index_return, difference, fee, tax, weights, rest, notes)


def _returns(closes: Closes) -> np.ndarray:
    return closes.unrounded[1:] / closes.unrounded[:-1] - 1


def _tax(
    stored_index: StoredIndex, closes: Closes, rate: float | None, notes: list[str]
) -> np.ndarray | None:
    """Give each day's return after the fund's tax, less that of the compared variant."""
    if closes.variant == Variant.PRICE:
        if rate is not None:
            raise PipelineError("A tax goes with the gross or the net variant, and not with price.")
        notes.append("The price variant has no dividends, so they and their tax are in the rest.")
        return None
    if rate is None:
        try:
            net = closes_between(stored_index, Variant.NET.value, closes.first, closes.last)
        except PipelineError:
            notes.append(
                "The index has no net variant for these days: give the fund's rate of tax."
            )
            return None
        notes.append("The fund is taken to pay the tax of the net variant.")
        return _returns(net) - _returns(closes)
    stored_index.require_securities()
    gross = closes_between(stored_index, Variant.GROSS.value, closes.first, closes.last)
    members = member_days(stored_index, gross)
    dividends = np.bincount(members.day, members.dividend_points, len(gross.days))[1:]
    notes.append(f"The fund is taken to lose {percent(rate)} of each ordinary dividend.")
    return _returns(gross) - rate * dividends / gross.unrounded[:-1] - _returns(closes)


def _of_weights(
    stored_index: StoredIndex, closes: Closes, file: WeightsFile, lag: int | None, notes: list[str]
) -> np.ndarray:
    """Give each day's Σ (the fund's weight − the index's) × the security's return.

    Between the file's days the fund keeps its differences, and otherwise trades as the index does.
    """
    held = weights_over(stored_index, closes, "day")
    members = set(held.security_ids.to_pylist())
    usual_lag, given = weights_by_close(stored_index, file, closes, members, lag, notes)
    key_of = stored_index.market.securities.key_of
    named = {name for weights in given.values() for name in weights}
    ids = sorted((members | named) & key_of.keys())
    closing, opening = _index_weights(stored_index, closes, held, pa.array(ids))

    def differences(theirs: np.ndarray, close: int) -> np.ndarray:
        # On the day of a rebalance, a file may be from before its trades or after them.
        return min(theirs - closing[close], theirs - opening[close + 1], key=_distance)

    # A file that is late is seldom equally late every day. Weights that are taken for an earlier
    # close than their own would seem to foresee each day's winners.
    varies = lag is None and usual_lag > 0
    known, count = {}, len(closes.days) - 1
    for day, weights in given.items():
        theirs = np.array([weights.get(each, 0.0) for each in ids])
        usual = int(closes.days.searchsorted(np.datetime64(day)))
        on_time = usual + usual_lag
        tried = (
            range(max(on_time - 2 * LONGEST_LAG, 0), min(on_time + 1, count)) if varies else [usual]
        )
        distances = {close: _distance(differences(theirs, close)) for close in {usual, *tried}}
        best = min(distances, key=distances.__getitem__)
        close = best if distances[best] < CLEARLY_CLOSER * distances[usual] else usual
        known[close] = differences(theirs, close)

    notes.append(
        f"The fund's weights are of {counted(len(known), 'close')} from {closes.days[min(known)]}."
    )
    if varies:
        notes.append("The file's dates are late, so each is taken for the close that it fits best.")
    if odd := [day for day in file.days if not file.adds_up(day)]:
        notes.append(f"Those of {some_of(odd)} do not add up to about 1 or 100, and are not used.")
    if unknown := sorted(named - key_of.keys()):
        notes.append(f"The securities table lacks {some_of(unknown)}, which count as cash.")

    active, effects = np.zeros(len(ids)), []
    for close, moves in enumerate(_security_returns(stored_index, closes, ids, notes)):
        ours = opening[close + 1]
        theirs = np.maximum(ours + known.get(close, active), 0.0)
        effects.append((theirs - ours) @ moves)
        active = (theirs / (1 + theirs @ moves) - ours / (1 + ours @ moves)) * (1 + moves)
    return np.array(effects)


def _distance(differences: np.ndarray) -> float:
    return float(np.abs(differences).sum())


def _index_weights(
    stored_index: StoredIndex, closes: Closes, held: Weights, ids: pa.Array
) -> tuple[np.ndarray, np.ndarray]:
    """Give the weights at each close and at each open, as days × securities."""
    closing, opening = np.zeros((2, len(closes.days), len(ids)))
    columns = positions_in(held.security_ids, ids)[held.security]
    closing[closes.days.searchsorted(held.days), columns] = held.weights
    rows = member_days(stored_index, closes)
    columns = positions_in(rows.security_ids, ids)[rows.security]
    np.add.at(opening, (rows.day, columns), rows.open_weight)
    return closing, opening


def _security_returns(
    stored_index: StoredIndex, closes: Closes, ids: list[str], notes: list[str]
) -> np.ndarray:
    """Have the engine measure each day's returns in the index currency, as days × securities."""
    market, rules = stored_index.market, stored_index.rulebook.latest_rules
    keys = np.array([market.securities.key_of[each] for each in ids])
    window = Window(sessions=1, dividends=closes.variant != Variant.PRICE, currency="index")
    growth = growth_between(closes.first, closes.last, keys, window, rules, market)
    values = growth.as_of(closes.days)
    if unpriced := [each for each, last in zip(ids, values[-1], strict=True) if np.isnan(last)]:
        notes.append(f"The data give no return for {some_of(unpriced)}, which count as cash.")
    return np.nan_to_num(values[1:] / values[:-1] - 1)
