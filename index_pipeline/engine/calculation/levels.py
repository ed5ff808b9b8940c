"""The level pass: from dated holdings, entries, exits, actions and prices to levels.

A calculation day, in order:
1. At the previous close's prices, each with a divisor reset that keeps the level: the day's
   entries and exits, then any rebalance that is made before the open.
2. The other corporate actions, then any resizing.
3. The close, with the points of any estimated dividend that is confirmed.
4. The next step of a review that is phased in, then any rebalance that is made after the close.

Days on which nothing happens are closed together, as one block of prices.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import to_numpy
from index_pipeline.common.errors import DataError
from index_pipeline.common.faults import Faults
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.reference.terms import Moment
from index_pipeline.common.schema.passes import (
    ChangeType,
    MembershipChange,
    rows_by_day,
    slices_by,
    with_keys,
)
from index_pipeline.engine.calculation.basket import Basket
from index_pipeline.engine.calculation.entitlements import Entitlement
from index_pipeline.engine.calculation.ledger import START, Cause, ClosingBlock, Ledger, ShareChange
from index_pipeline.engine.calculation.phase import Phase, PhaseState
from index_pipeline.engine.calculation.start_of_day import StartOfDay
from index_pipeline.engine.calculation.state import LastWeight, LevelRules, LevelState
from index_pipeline.engine.calculation.tax import Tax
from index_pipeline.engine.market.missing import keys_in
from index_pipeline.engine.market.period import CalculationDay, Period
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.rulebooks.between_reviews import LONGEST_REPLACEMENT_DELAY

_OF_A_REBALANCE = ("date", "moment", "cause", "review", "after_changes", "steps", "phased_by")


@dataclass(frozen=True)
class LevelResult:
    """What the level pass gives. The ledger builds the tables."""

    ledger: Ledger
    state: LevelState
    # Only in a preview of the open: spin-offs that cannot be valued until the child has closed.
    unvalued_actions: list[Finding]
    warnings: list[Finding]
    faults: list[Finding]  # with any, the levels are wrong, and served only to find more faults
    last_weights: dict[str, LastWeight]  # of every leaver, while the state keeps the recent ones
    default_tax_rates: list[tuple[str, float]]  # the countries' that were used
    entitlements: list[Entitlement]  # as in `state`, but with those that a previewed open adds


class _Rebalance(NamedTuple):
    cause: Cause
    keys: np.ndarray
    shares: np.ndarray
    after_changes: int | None = None
    phase: PhaseState | None = None  # before its first step
    carried: np.ndarray | None = None  # the keys that are given no shares, and keep their weight


def run_levels(
    rules: LevelRules,
    quotes: Quotes,
    period: Period,
    target_holdings: pa.Table,
    membership_changes: pa.Table,
    state: LevelState,
) -> LevelResult:
    """Calculate the levels of each day of `period`, going on from `state`.

    It does not matter who chose the holdings. `schema.passes` declares the two tables.
    """
    calculator = _Calculator(rules, quotes, state)
    with calculator.faults.added_to_any_error():
        calculator.run(
            period,
            rows_by_day(membership_changes, MembershipChange),
            _read_rebalances(target_holdings, quotes),
        )
    return LevelResult(
        calculator.ledger,
        state if period.open_only else calculator.state_after(period.last_day),
        calculator.unvalued_actions,
        calculator.warnings,
        calculator.faults.findings,
        calculator.basket.last_weights,
        sorted(calculator.tax.defaults_used),
        calculator.entitlements,
    )


def _read_rebalances(
    target_holdings: pa.Table, quotes: Quotes
) -> dict[tuple[dt.date, str], list[_Rebalance]]:
    rebalances = defaultdict(list)
    holdings = with_keys(target_holdings, quotes.securities.ids)
    for rows in slices_by(holdings, "date", "moment", "review"):
        given = [name for name in _OF_A_REBALANCE if name in rows.column_names]
        first = {name: rows[name][0].as_py() for name in given}
        keys = keys_in(rows["security_id"], quotes)
        order = keys.argsort(kind="stable")  # quick, since they are mostly in order
        shares = to_numpy(rows["index_shares"]).astype(float)
        cause = Cause(first["cause"], first["review"])
        rebalance = _Rebalance(cause, keys[order], shares[order], first["after_changes"])
        if rows["index_shares"].null_count:
            rebalance = rebalance._replace(carried=keys[to_numpy(rows["index_shares"].is_null())])
        if (first.get("steps") or 1) > 1:
            phase = PhaseState(first["review"], first["phased_by"], first["steps"], {})
            rebalance = rebalance._replace(phase=phase)
        rebalances[first["date"], first["moment"]].append(rebalance)
    return dict(rebalances)


def _values(prices: np.ndarray, fx: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The basket's value, as days × variants."""
    converted = prices * fx
    # Not a matrix product, whose rounding would depend on how many days are closed at once.
    return np.stack([(converted * of_variant).sum(axis=1) for of_variant in shares], axis=1)


class _Calculator:
    """The working state of the pass."""

    def __init__(self, rules: LevelRules, quotes: Quotes, state: LevelState) -> None:
        self._rules = rules
        self._quotes = quotes
        self._state = state
        self.ledger = Ledger(rules.variants, quotes, rules.level_decimals)
        self.faults = Faults()
        self.basket = Basket(state, len(rules.variants), quotes, self.ledger, self.faults)
        self.warnings: list[Finding] = []
        self.unvalued_actions: list[Finding] = []
        self.tax = Tax(quotes.market)
        self.entitlements = list(state.entitlements)
        self.base_dates: list[dt.date] = []  # for each variant, the day of its base value
        if state.first_day:
            self._publish_from(state.first_day)

    def run(
        self,
        period: Period,
        changes: dict[dt.date, list[MembershipChange]],
        rebalances: dict[tuple[dt.date, str], list[_Rebalance]],
    ) -> None:
        # A closure announced late, or a preview, can move a rebalance back to the last close.
        if (period.last_close, Moment.CLOSE) in rebalances:
            self.ledger.reopen(period.last_close)
            self._after_close(period.last_close, rebalances[period.last_close, Moment.CLOSE])

        first_unclosed = 0
        busy_days = {*changes, *(date for date, _ in rebalances)}
        for today, day in enumerate(period.days):
            is_special = self.basket.phase or day.date in self.base_dates
            is_busy = day.actions or day.date in busy_days or is_special
            if not is_busy and not period.open_only and not self._confirmed_by(day.date):
                continue
            at_open = rebalances.get((day.date, Moment.OPEN), [])
            if period.open_only or at_open or day.date in changes or self._has_actions(day):
                self._close(period.dates[first_unclosed:today])
                first_unclosed = today
                self._open(day, changes.get(day.date, []), at_open, period.open_only)
            if period.open_only:
                return
            at_close = rebalances.get((day.date, Moment.CLOSE), [])
            confirmed = self._confirmed_by(day.date)
            if at_close or confirmed or self.basket.has_payouts() or is_special:
                self._close(period.dates[first_unclosed:today])
                self._close(period.dates[today : today + 1])
                for entitlement in confirmed:
                    self._put_right(entitlement)
                first_unclosed = today + 1
                self._after_close(day.date, at_close, self.basket.phase)
        self._close(period.dates[first_unclosed:])

    def state_after(self, day: dt.date) -> LevelState:
        basket, ids = self.basket, self._quotes.securities.id_list
        oldest_exit = self._quotes.calendar.before(day, LONGEST_REPLACEMENT_DELAY)
        return replace(
            self._state,
            members=[ids[key] for key in basket.keys],
            prices=basket.prices[0].tolist(),
            fx=basket.fx.tolist(),
            shares=basket.shares.tolist(),
            divisors=basket.divisors.tolist(),
            levels=basket.levels.tolist(),
            entitlements=self.entitlements,
            phase=basket.phase.state(basket.keys) if basket.phase else None,
            stand_in_prices={
                ids[key]: each for key, each in sorted(basket.stand_in_prices.items())
            },
            last_weights={
                security_id: weight
                for security_id, weight in sorted(basket.last_weights.items())
                if weight.exited_on >= oldest_exit
            },
        )

    def _has_actions(self, day: CalculationDay) -> bool:
        members = self.basket.members
        return any(action.security_key in members for action in day.actions)

    def _open(
        self,
        day: CalculationDay,
        changes: list[MembershipChange],
        rebalances: list[_Rebalance],
        is_preview: bool,
    ) -> None:
        self.ledger.move_to(day.date, Moment.OPEN)
        rules = self._rules.action_rules_on(day.date)
        start_of_day = StartOfDay(
            self.basket, self._quotes, rules, self._rules.variants, day, self.tax
        )
        resizes = [change for change in changes if change.change == ChangeType.IS_RESIZED]
        changes = [change for change in changes if change.change != ChangeType.IS_RESIZED]
        made = 0
        for rebalance in rebalances:
            due = len(changes) if rebalance.after_changes is None else rebalance.after_changes
            start_of_day.apply_changes(changes[made:due])
            made = due
            if len(self.basket):
                self._rebalance(rebalance, day.previous)
            else:
                self._take_first_holdings(rebalance, day.previous)
                self.ledger.move_to(day.date, Moment.OPEN)
            start_of_day.note_rebalance()
        start_of_day.apply_changes(changes[made:])
        for action in start_of_day.actions_in_order():
            key = action.security_key
            if key in self.basket.members and key not in self.basket.unquoted:
                with self._noting_faults(is_preview):
                    start_of_day.apply_action(action)
        for change in resizes:
            with self._noting_faults(is_preview):
                start_of_day.resize(change)
        if not is_preview:
            self.warnings += start_of_day.warnings
        for dividend, cash in start_of_day.still_owed:
            # A variant that begins later never had this dividend.
            has_begun = [base_date < day.date for base_date in self.base_dates]
            points = cash / self.basket.divisors * has_begun
            self.entitlements.append(Entitlement.of(dividend, points))
        if len(self.basket):
            self.basket.check_level()

    @contextmanager
    def _noting_faults(self, is_preview: bool) -> Iterator[None]:
        try:
            yield
        except DataError as error:
            # The child's first close is not known the evening before.
            if is_preview and error.findings[0].code == CalculationCode.UNPRICED_SPIN_OFF:
                self.unvalued_actions += error.findings
            else:
                self.faults.add(error.findings)

    def _close(self, days: np.ndarray) -> None:
        """Close a block of days on which the shares and divisors stay the same."""
        basket = self.basket
        if not len(days) or not len(basket):
            return
        prices, fx = self._quotes.prices_over(days, basket.keys)
        for key, price in list(basket.stand_in_prices.items()):
            closes = prices[:, basket.position_of(key)]
            if not np.isnan(closes[-1]):
                del basket.stand_in_prices[key]
            closes[np.isnan(closes)] = price
        for key, price in basket.exit_prices.items():
            if key in basket.members:
                prices[:, basket.position_of(key)] = price
        values = _values(prices, fx, basket.shares)
        while np.isnan(values).any():
            row = np.isnan(values).any(axis=1).argmax()
            basket.require_quotes(days[row].item(), basket.keys, prices[row], fx[row])
            values[row] = _values(prices[row : row + 1], fx[row : row + 1], basket.shares)
            if np.isnan(values[row]).any():  # the shares are unknown, after an earlier fault
                values[row] = 1.0
        levels = (values + basket.cash) / basket.divisors
        self.ledger.move_to(days[-1].item(), Moment.CLOSE)
        if basket.cash.any() or not values.all():
            detail = "the day's dividends are reinvested across the index"
            cause = Cause(ActionType.DIVIDEND, detail)
            basket.reset_divisors(cause, values[0] + basket.cash, values.min(axis=0))
        basket.take_closes(prices[-1], fx[-1])
        basket.levels = levels[-1]
        block = ClosingBlock(days, basket.keys, prices, fx, basket.shares, basket.divisors, levels)
        self.ledger.closing_blocks.append(block)

    def _confirmed_by(self, day: dt.date) -> list[Entitlement]:
        return [each for each in self.entitlements if each.confirmed_on <= day]

    def _put_right(self, entitlement: Entitlement) -> None:
        """Add a confirmed dividend's points to the close just made, as cash across the index."""
        self.entitlements.remove(entitlement)
        basket, blocks = self.basket, self.ledger.closing_blocks
        key = self._quotes.securities.key_of.get(entitlement.security_id)
        cause, value = Cause(ActionType.DIVIDEND, str(entitlement), key), basket.value()
        basket.reset_divisors(cause, value + basket.divisors * entitlement.points, value)
        basket.levels = basket.levels + entitlement.points
        blocks[-1] = blocks[-1]._replace(divisors=basket.divisors, levels=basket.levels[None])

    def _after_close(
        self, day: dt.date, rebalances: list[_Rebalance], phase: Phase | None = None
    ) -> None:
        if len(self.basket):
            self._set_base_values(day)
        if phase:
            self._take_step(phase, day)
        for rebalance in rebalances:
            if len(self.basket):
                self._rebalance(rebalance, day)
            else:
                self._take_first_holdings(rebalance, day)

    def _take_step(self, phase: Phase, day: dt.date) -> None:
        basket = self.basket
        shares = phase.next_step(basket.keys, basket.shares, basket.prices * basket.fx)
        stays = shares[0] != 0
        step = _Rebalance(Cause("review", phase.review), basket.keys[stays], shares[:, stays])
        self._rebalance(step, day)
        basket.phase = phase if phase.steps_left else None

    def _rebalance(self, rebalance: _Rebalance, priced_on: dt.date) -> None:
        """Make a rebalance, which ends any earlier one's phase."""
        basket, cause = self.basket, rebalance.cause
        phase = Phase(rebalance.phase, self._quotes.securities) if rebalance.phase else None
        for key in sorted(basket.stand_in_prices):
            if key not in rebalance.keys and not phase:
                basket.require_value(key, priced_on)
        with basket.keeping_level(cause):
            basket.rebalance_to(
                rebalance.keys, rebalance.shares, priced_on, cause, phase, rebalance.carried
            )
        basket.phase = phase
        basket.check_level()

    def _take_first_holdings(self, rebalance: _Rebalance, day: dt.date) -> None:
        self.ledger.move_to(day, Moment.CLOSE)
        self.basket.rebalance_to(rebalance.keys, rebalance.shares, day, rebalance.cause)
        if not self._state.first_day:
            self._state = replace(self._state, first_day=day)
            self._publish_from(day)
        self.basket.divisors = self.basket.value()  # any level will do until the base date
        self._close(np.array([day], "datetime64[D]"))
        self._set_base_values(day)

    def _publish_from(self, first_day: dt.date) -> None:
        self.base_dates = [
            max(first_day, self._state.base_dates.get(variant) or first_day)
            for variant in self._rules.variants
        ]
        self.ledger.published_from[:] = self.base_dates

    def _set_base_values(self, day: dt.date) -> None:
        """Scale the variants whose base date it is to their base values."""
        basket, blocks = self.basket, self.ledger.closing_blocks
        starting = np.array(self.base_dates) == day
        if not starting.any() or not blocks:  # with no block, an earlier run closed the day
            return
        base_values = np.array(list(self._rules.base_values.values()))
        basket.divisors = np.where(starting, basket.value() / base_values, basket.divisors)
        basket.levels = np.where(starting, base_values, basket.levels)
        blocks[-1] = blocks[-1]._replace(divisors=basket.divisors, levels=basket.levels[None])
        nothing, prices = np.zeros_like(basket.shares), basket.prices.copy()
        change = ShareChange(
            basket.keys, basket.fx, nothing, basket.shares, prices, prices, cash=nothing
        )
        self.ledger.add_share_change(Cause(START, "the first holdings"), change)
