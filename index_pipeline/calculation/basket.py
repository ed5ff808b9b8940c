"""The members with their index shares, and the divisors. Every change goes into the ledger."""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from index_pipeline.calculation.ledger import Cause, DivisorChange, Ledger, ShareChange
from index_pipeline.calculation.state import State
from index_pipeline.common.arrow import union
from index_pipeline.common.errors import DataError
from index_pipeline.findings.finding import Finding
from index_pipeline.market.quotes import Quotes

# Far above rounding noise, and far below anything that a published level shows.
_LARGEST_JUMP = 1e-10
# A swap of equal values differs by this much in floating point, and is no change of the divisor.
_NOISE = 1e-15


class Basket:
    """Arrays are variants × members, in order of code.

    `marks` are the prices that the basket is valued at: the last close's, and while a day opens,
    the theoretical ones. They differ by variant, because only some variants see a dividend.
    """

    def __init__(self, state: State, variants: int, quotes: Quotes, ledger: Ledger) -> None:
        self._quotes, self._ledger = quotes, ledger
        self.codes = codes_of(state.members, quotes)
        self.held = set(self.codes.tolist())
        self.shares = np.array(state.shares or [[]] * variants, float)
        self.divisors, self.levels = np.array(state.divisors), np.array(state.levels)
        self.leaving = {quotes.securities.key_of[name]: why for name, why in state.leaving.items()}
        self.mark(np.array(state.prices), np.array(state.fx))

    def __len__(self) -> int:
        return len(self.codes)

    def save(self, state: State) -> None:
        names = self._quotes.securities.id_list
        state.members = [names[code] for code in self.codes]
        state.prices, state.fx = self.marks[0].tolist(), self.fx.tolist()
        state.shares = self.shares.tolist()
        state.divisors, state.levels = self.divisors.tolist(), self.levels.tolist()
        state.leaving = {names[code]: why for code, why in sorted(self.leaving.items())}

    def mark(self, prices: np.ndarray, fx: np.ndarray) -> None:
        """Take a close's prices, and forget what was particular to that day."""
        self.marks, self.fx = prices[None, :].repeat(len(self.shares), 0), fx
        self.exit_prices: dict[int, float] = {}
        self.cash = np.zeros(len(self.shares))  # dividends for the index as a whole
        self._accrued = np.zeros(len(self.shares))  # the same at the marks' FX

    def place(self, code: int) -> int:
        return int(self.codes.searchsorted(code))

    def value(self) -> np.ndarray:
        return (self.shares * (self.marks * self.fx)).sum(axis=1) + self._accrued

    @contextmanager
    def keeping_level(self, cause: Cause) -> Iterator[None]:
        """Let the divisor absorb whatever the block does to the basket's value."""
        before = self.value()
        yield
        self.reset_divisors(cause, before, self.value())

    def reset_divisors(self, cause: Cause, before: np.ndarray, after: np.ndarray) -> None:
        if not after.all():
            message = f"the index has no member of any value left after this {cause.name}"
            raise self._error("no_members", message, "Check the exits and decisions.", cause.code)
        ratio = after / before
        divisors = self.divisors * np.where(np.abs(ratio - 1) < _NOISE, 1, ratio)
        self._ledger.divisor_changed(cause, DivisorChange(self.divisors, divisors, before, after))
        self.divisors = divisors

    def check_level(self) -> None:
        """Whatever happened since the close, the level at the marks must be that close's."""
        jumps = self.value() / self.divisors / self.levels - 1
        if not (np.abs(jumps) < _LARGEST_JUMP).all():
            message = f"the level would jump by {np.abs(jumps).max() * 1e4:.4g} bp by itself"
            raise self._error("level_jump", message, "Run `index-pipeline verify` on the store.")

    def adjust(
        self, code: int, cause: Cause, shares: np.ndarray, marks: np.ndarray, paid_at: float = 0.0
    ) -> None:
        """Set a member's shares and marks. With `paid_at`, an FX rate, the fall is paid out."""
        at = self.place(code)
        one = slice(at, at + 1)
        paid = self.shares[:, at] * (self.marks[:, at] - marks) * bool(paid_at)
        self.cash, self._accrued = self.cash + paid * paid_at, self._accrued + paid * self.fx[at]
        change = ShareChange(
            self.codes[one],
            self.fx[one],
            self.shares[:, one].copy(),
            shares[:, None],
            self.marks[:, one].copy(),
            marks[:, None],
            paid[:, None] * paid_at,
        )
        self._ledger.shares_changed(cause, change)
        self.shares = self.shares.copy()  # the ledger holds the old array
        self.shares[:, at], self.marks[:, at] = shares, marks

    def remove(self, code: int, cause: Cause) -> np.ndarray:
        """Returns the shares that the member had."""
        at = self.place(code)
        shares = self.shares[:, at]
        self.adjust(code, cause, np.zeros_like(shares), self.marks[:, at].copy())
        self.codes, self.fx = np.delete(self.codes, at), np.delete(self.fx, at)
        self.shares, self.marks = np.delete(self.shares, at, 1), np.delete(self.marks, at, 1)
        self.held.remove(code)
        self.leaving.pop(code, None)
        return shares

    def admit(self, code: int, day: dt.date, at_zero: bool = False) -> int:
        """Make room for a non-member at its price of `day`. Returns its place."""
        at = self.place(code)
        if code not in self.held:
            price, fx = self._quotes.prices_on(day, np.array([code]))
            price = np.zeros(1) if at_zero else price
            self.require_quotes(day, np.array([code]), price, fx)
            self.codes, self.fx = np.insert(self.codes, at, code), np.insert(self.fx, at, fx)
            self.shares = np.insert(self.shares, at, 0.0, 1)
            self.marks = np.insert(self.marks, at, price, 1)
            self.held.add(code)
        return at

    def take(self, codes: np.ndarray, shares: np.ndarray, day: dt.date, cause: Cause) -> None:
        """Every variant takes the same new shares. Newcomers enter at their prices of `day`."""
        everyone = union(self.codes, codes)
        old, new = everyone.searchsorted(self.codes), everyone.searchsorted(codes)
        prices, fx = self._quotes.prices_on(day, everyone)
        marks = prices[None, :].repeat(len(self.shares), 0)
        marks[:, old], fx[old] = self.marks, self.fx
        self.require_quotes(day, everyone, marks[0], fx)
        before, after, cash = np.zeros((3, *marks.shape))
        before[:, old], after[:, new] = self.shares, shares
        self._ledger.shares_changed(
            cause, ShareChange(everyone, fx, before, after, marks, marks, cash)
        )
        self.codes, self.held, self.fx = codes, set(codes.tolist()), fx[new]
        self.shares, self.marks = after.take(new, 1), marks.take(new, 1)
        self.leaving = {code: why for code, why in self.leaving.items() if code in self.held}

    def require_quotes(
        self, day: dt.date, codes: np.ndarray, prices: np.ndarray, fx: np.ndarray
    ) -> None:
        if not np.isnan(prices + fx).any():
            return
        securities = self._quotes.securities
        faults = [
            Finding(
                "no_price",
                "error",
                "the index needs its price, and it has none up to this day",
                "Add its close, and the terms of any action since, or record its exit.",
                securities.id_list[code],
                day,
            )
            for code in codes[np.isnan(prices)]
        ]
        raise DataError(faults + [no_rate(code, day, self._quotes) for code in codes[np.isnan(fx)]])

    def _error(
        self, code: str, message: str, remedy: str, security: int | None = None
    ) -> DataError:
        name = None if security is None else self._quotes.securities.id_list[security]
        return DataError([Finding(code, "error", message, remedy, name, self._ledger.day)])


def no_rate(code: int, day: dt.date, quotes: Quotes) -> Finding:
    currency = quotes.securities.text("currency", code, np.datetime64(day))
    message = f"no FX rate up to this day converts {currency} to {quotes.currency}"
    remedy = "Add the rates of both currencies against USD to the fx table."
    if not currency:
        message, remedy = "it has no currency", "Fill in its currency in the securities table."
    return Finding("no_rate", "error", message, remedy, quotes.securities.id_list[code], day)


def codes_of(names: list[str] | dict[str, float] | dict[str, str], quotes: Quotes) -> np.ndarray:
    codes = quotes.securities.key_of
    try:
        return np.fromiter(map(codes.__getitem__, names), int, len(names))
    except KeyError:
        message = "the index holds or has picked it, and the securities table no longer has it"
        remedy = "Keep a security's row after it has left the market."
        lost = [name for name in names if name not in codes]
        raise DataError(
            Finding("security_withdrawn", "error", message, remedy, name) for name in lost
        ) from None
