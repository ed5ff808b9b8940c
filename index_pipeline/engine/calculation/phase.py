"""Takes the basket from its old shares to a review's in equal steps, one after each close.

Each member keeps one number: its target, as a multiple of what it has now. That is the same after a
split or a dividend, so the old shares and the new both follow every corporate action.
"""

from dataclasses import dataclass, field

import numpy as np

from index_pipeline.engine.market.security_master import SecurityMaster


@dataclass(frozen=True)
class PhaseState:
    """A review that is partly in effect. Each list has an entry for each variant."""

    review: str
    by: str
    steps_left: int
    multiples: dict[str, list[float]]  # by security id: the target, over what it has now
    # With `by: weights`, those that the last step set, which the next goes on from.
    weights: dict[str, list[float]] = field(default_factory=dict)


class Phase:
    """The same by security key, while the pass works. Arrays are variants × members."""

    def __init__(self, state: PhaseState, securities: SecurityMaster) -> None:
        self.review, self.steps_left = state.review, state.steps_left
        self._by, self._securities = state.by, securities
        self._multiples, self._weights = (
            {securities.key_of[each]: np.array(row) for each, row in rows.items()}
            for rows in (state.multiples, state.weights)
        )

    def state(self, keys: np.ndarray) -> PhaseState:
        """Give what the next day needs of these members."""
        ids = self._securities.id_list
        multiples, weights = (
            {ids[key]: rows[key].tolist() for key in keys.tolist() if key in rows}
            for rows in (self._multiples, self._weights)
        )
        return PhaseState(self.review, self._by, self.steps_left, multiples, weights)

    def first_step(
        self, keys: np.ndarray, old: np.ndarray, frozen: np.ndarray, prices: np.ndarray
    ) -> np.ndarray:
        """Give the shares after the effective day's close. `prices` are in the index currency."""
        scale = (old * prices).sum(axis=1) / (frozen * prices).sum(axis=1)
        target = frozen * scale[:, None]
        shares = old + (target - old) / self.steps_left
        self._note_step(keys, target / shares, shares * prices)
        return shares

    def next_step(self, keys: np.ndarray, shares: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """Give the shares after a later close. Those on their way out get none at the last."""
        stays = np.ones(len(shares))
        multiples = np.array([self._multiples.get(key, stays) for key in keys.tolist()]).T
        if self._by == "weights":
            shares = self._without_drift(keys, shares, prices)
            # After an exit, the target weights no longer add up.
            values = shares * prices
            multiples *= (values.sum(axis=1) / (values * multiples).sum(axis=1))[:, None]
        factors = 1 + (multiples - 1) / self.steps_left
        shares = shares * factors
        self._note_step(keys, multiples / np.where(factors, factors, 1), shares * prices)
        return shares

    def _without_drift(
        self, keys: np.ndarray, shares: np.ndarray, prices: np.ndarray
    ) -> np.ndarray:
        """Put the members back in the proportions that the last step gave them."""
        values = shares * prices
        known = np.isin(keys, list(self._weights)) & (values > 0).all(axis=0)
        if not known.any():
            return shares
        weights = np.array([self._weights[key] for key in keys[known].tolist()]).T
        scale = values[:, known].sum(axis=1) / weights.sum(axis=1)
        shares = shares.copy()
        shares[:, known] = weights * scale[:, None] / prices[:, known]
        return shares

    def _note_step(self, keys: np.ndarray, multiples: np.ndarray, values: np.ndarray) -> None:
        self.steps_left -= 1
        self._multiples = dict(zip(keys.tolist(), multiples.T, strict=True))
        if self._by == "weights":
            weights = (values / values.sum(axis=1, keepdims=True)).T
            self._weights = {k: w for k, w in zip(keys.tolist(), weights, strict=True) if w.all()}

    def note_new_shares(
        self, key: int, held: np.ndarray, added: np.ndarray, giver: int | None, is_decided: bool
    ) -> None:
        """Let shares that come from another member go that one's way. Any others are to stay.

        A member on its way out stays on it, unless a decision is what gives it the shares.
        """
        stays = np.ones(len(held))
        own = self._multiples.get(key, stays)
        theirs = stays if giver is None else self._multiples.get(giver, stays)
        if is_decided or own.any() or not held.any():
            self._multiples[key] = (own * held + theirs * added) / (held + added)
        # A value has moved between the two, so both go on from their weights at the next close.
        self._weights.pop(key, None)
        if giver is not None:
            self._weights.pop(giver, None)

    def settle(self, key: int) -> None:
        """Let a member keep what it has."""
        self._multiples.pop(key, None)
        self._weights.pop(key, None)
