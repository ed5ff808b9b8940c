"""The members with their index shares, and the divisors. Every change goes into the ledger."""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from index_pipeline.common.arrow import union
from index_pipeline.common.errors import DataError
from index_pipeline.common.faults import Faults
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.reference.terms import DecisionType
from index_pipeline.engine.calculation.ledger import Cause, DivisorChange, Ledger, ShareChange
from index_pipeline.engine.calculation.phase import Phase
from index_pipeline.engine.calculation.state import LevelState
from index_pipeline.engine.market.missing import keys_of, require_quotes
from index_pipeline.engine.market.quotes import Quotes

# Far above rounding noise, and far below anything that a published level shows.
_LARGEST_JUMP = 1e-10
# A swap of equal values differs by this much in floating point, and is no change of the divisor.
_NOISE = 1e-15


class Basket:
    """What the index holds. `shares` and `prices` are variants × members, in order of key.

    `prices` are those that the basket is valued at: the last close's, and while a day opens, the
    theoretical ones. They differ by variant, because only some variants see a dividend.
    """

    def __init__(
        self, state: LevelState, variant_count: int, quotes: Quotes, ledger: Ledger, faults: Faults
    ) -> None:
        self._quotes = quotes
        self._ledger = ledger
        self._faults = faults
        self.keys = keys_of(state.members, quotes)
        self.members = set(self.keys.tolist())
        self.shares = np.array(state.shares or [[]] * variant_count, float)
        self.divisors = np.array(state.divisors)
        self.levels = np.array(state.levels)
        self.stand_in_prices = {
            quotes.securities.key_of[security_id]: price
            for security_id, price in state.stand_in_prices.items()
        }
        self.last_weights = dict(state.last_weights)
        self.unquoted: set[int] = set()  # members whose missing price or rate is a fault
        self.phase = Phase(state.phase, quotes.securities) if state.phase else None
        self.take_closes(np.array(state.prices), np.array(state.fx))

    def __len__(self) -> int:
        return len(self.keys)

    def take_closes(self, prices: np.ndarray, fx: np.ndarray) -> None:
        """Value the basket at a close's prices, and forget what was particular to that day."""
        self.prices = prices[None, :].repeat(len(self.shares), 0)
        self.fx = fx
        self.exit_prices: dict[int, float] = {}  # by key, what stands in for tonight's close
        self.cash = np.zeros(len(self.shares))  # dividends to reinvest across the index
        self._accrued = np.zeros(len(self.shares))  # the same, at the FX of `self.fx`
        self._has_cash = False

    def has_payouts(self) -> bool:
        """Whether tonight's close counts an exit price, or dividends for the whole index."""
        return bool(self.exit_prices) or self._has_cash

    def position_of(self, key: int) -> int:
        """Find a member's column in the arrays."""
        return int(self.keys.searchsorted(key))

    def value(self) -> np.ndarray:
        """The basket's value in the index currency, for each variant."""
        return (self.shares * (self.prices * self.fx)).sum(axis=1) + self._accrued

    @contextmanager
    def keeping_level(self, cause: Cause) -> Iterator[None]:
        """Let the divisor absorb whatever the block does to the basket's value."""
        before = self.value()
        yield
        self.reset_divisors(cause, before, self.value())

    def reset_divisors(self, cause: Cause, before: np.ndarray, after: np.ndarray) -> None:
        """Scale the divisors with the basket's value, so that the level stays."""
        if not after.all():
            ids = self._quotes.securities.id_list
            finding = CalculationCode.NO_MEMBERS.finding(
                f"the index has no member of any value left after this {cause.kind}",
                "Check the exits and decisions.",
                security_id=None if cause.security_key is None else ids[cause.security_key],
                date=self._ledger.day,
            )
            raise DataError([finding])
        ratio = after / before
        divisors = self.divisors * np.where(np.abs(ratio - 1) < _NOISE, 1, ratio)
        change = DivisorChange(self.divisors, divisors, before, after)
        self._ledger.add_divisor_change(cause, change)
        self.divisors = divisors

    def require_quotes(
        self, day: dt.date, keys: np.ndarray, prices: np.ndarray, fx: np.ndarray
    ) -> None:
        """Note a fault for each missing price or rate, and put 1 in its place so as to go on.

        The arrays may have several rows, of which the first lacks whatever any lacks.
        """
        first_prices, first_fx = np.atleast_2d(prices)[0], np.atleast_2d(fx)[0]
        with self._faults.noting():
            require_quotes(day, keys, first_prices, first_fx, self._quotes)
            return
        self.unquoted.update(keys[np.isnan(first_prices + first_fx)].tolist())
        np.nan_to_num(prices, copy=False, nan=1.0)
        np.nan_to_num(fx, copy=False, nan=1.0)

    def require_value(self, key: int, day: dt.date) -> None:
        """Note a fault if a member that is about to leave still counts as zero."""
        if self.stand_in_prices.get(key) == 0:
            finding = CalculationCode.UNPRICED_SPIN_OFF.finding(
                "it would leave before its first close, at a value of zero",
                "Give its spin-off an amount, which is the child's price, and restate.",
                security_id=self._quotes.securities.id_list[key],
                date=day,
            )
            self._faults.add([finding])

    def check_level(self) -> None:
        """Stop unless the basket, after all that happened since the close, still has its level."""
        jumps = np.abs(self.value() / self.divisors / self.levels - 1)
        if not (jumps < _LARGEST_JUMP).all() and not self._faults:
            finding = CalculationCode.LEVEL_JUMP.finding(
                f"the level would jump by {jumps.max() * 1e4:.4g} bp with no move in prices",
                "Run `index-pipeline verify` on the store.",
                date=self._ledger.day,
            )
            raise DataError([finding])

    def adjust(
        self,
        key: int,
        cause: Cause,
        shares: np.ndarray,
        prices: np.ndarray,
        payout_fx: float | None = None,
    ) -> None:
        """Set a member's shares and prices. With `payout_fx`, the fall in price is paid as cash."""
        position = self.position_of(key)
        cash = np.zeros(len(shares))
        if payout_fx is not None:
            paid = self.shares[:, position] * (self.prices[:, position] - prices)
            cash = paid * payout_fx
            self.cash = self.cash + cash
            self._accrued = self._accrued + paid * self.fx[position]
            self._has_cash = True
        column = slice(position, position + 1)
        change = ShareChange(
            keys=self.keys[column],
            fx=self.fx[column],
            old_shares=self.shares[:, column].copy(),
            new_shares=shares[:, None],
            old_price=self.prices[:, column].copy(),
            new_price=prices[:, None],
            cash=cash[:, None],
        )
        self._ledger.add_share_change(cause, change)
        self.shares = self.shares.copy()  # the ledger holds the old array
        self.shares[:, position] = shares
        self.prices[:, position] = prices

    def add_shares(self, key: int, cause: Cause, shares: np.ndarray) -> None:
        """Give a member more shares, at its price."""
        position = self.position_of(key)
        self.note_new_shares(key, cause, shares)
        self.adjust(key, cause, self.shares[:, position] + shares, self.prices[:, position].copy())

    def note_new_shares(self, key: int, cause: Cause, shares: np.ndarray) -> None:
        """Tell a phase of shares that a member is about to get, from the security of `cause`."""
        if self.phase:
            giver = None if cause.security_key == key else cause.security_key
            held = self.shares[:, self.position_of(key)]
            self.phase.note_new_shares(key, held, shares, giver, cause.kind in list(DecisionType))

    def remove(self, key: int, cause: Cause) -> np.ndarray:
        """Take a member out. Returns the shares that it had."""
        position = self.position_of(key)
        shares = self.shares[:, position]
        self.adjust(key, cause, np.zeros_like(shares), self.prices[:, position].copy())
        self.keys = np.delete(self.keys, position)
        self.fx = np.delete(self.fx, position)
        self.shares = np.delete(self.shares, position, 1)
        self.prices = np.delete(self.prices, position, 1)
        self.members.remove(key)
        self.stand_in_prices.pop(key, None)
        return shares

    def admit(self, key: int, day: dt.date, price: float | None = None) -> int:
        """Make a security a member with no shares, unless it is one. Returns its position.

        It enters at `price`, or else at its price of `day`.
        """
        position = self.position_of(key)
        if key in self.members:
            return position
        keys = np.array([key])
        prices, fx = self._quotes.prices_on(day, keys)
        if price is not None:
            prices = np.array([price])
        self.require_quotes(day, keys, prices, fx)
        self.keys = np.insert(self.keys, position, key)
        self.fx = np.insert(self.fx, position, fx)
        self.shares = np.insert(self.shares, position, 0.0, 1)
        self.prices = np.insert(self.prices, position, prices, 1)
        self.members.add(key)
        return position

    def rebalance_to(
        self,
        keys: np.ndarray,
        shares: np.ndarray,
        day: dt.date,
        cause: Cause,
        phase: Phase | None = None,
        carried: np.ndarray | None = None,
    ) -> None:
        """Take new shares, or with a new `phase` its first step towards them.

        They are the same in every variant, unless given by variant. Newcomers enter at their prices
        of `day`. The `carried` members are not traded: their shares scale with the others' value.
        """
        everyone = union(self.keys, keys)
        old, new = everyone.searchsorted(self.keys), everyone.searchsorted(keys)
        closes, fx = self._quotes.prices_on(day, everyone)
        prices = closes[None, :].repeat(len(self.shares), 0)
        prices[:, old] = self.prices
        fx[old] = self.fx
        self.require_quotes(day, everyone, prices, fx)
        before, after, cash = np.zeros((3, *prices.shape))
        before[:, old] = self.shares
        after[:, new] = shares
        if carried is not None:
            traded = ~np.isin(everyone, carried)
            was, now = ((each * prices * fx)[:, traded].sum(axis=1) for each in (before, after))
            after[:, ~traded] = before[:, ~traded] * (now / was)[:, None]
        if phase:
            after = phase.first_step(everyone, before, after, prices * fx)
            keys, new = everyone, np.arange(len(everyone))
        change = ShareChange(everyone, fx, before, after, prices, prices, cash)
        self._ledger.add_share_change(cause, change)
        self.keys = keys
        self.members = set(keys.tolist())
        for key in self.stand_in_prices.keys() - self.members:
            del self.stand_in_prices[key]
        self.fx = fx[new]
        self.shares = after.take(new, 1)
        self.prices = prices.take(new, 1)
