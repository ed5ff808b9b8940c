"""The workload: the 500 largest of 5,000 stocks, capped at 7.5%, quarterly over 2015 to 2024."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

WORK = Path(__file__).parent / "work"
MEMBERS, CAP, BASE_VALUE = 500, 0.075, 1000.0


@dataclass(frozen=True)
class Workload:
    days: np.ndarray
    closes: np.ndarray  # days × stocks
    shares: np.ndarray

    @property
    def names(self) -> list[str]:
        return [f"S{number:05}" for number in range(len(self.shares))]

    @property
    def review_rows(self) -> list[int]:
        """The first session of each quarter."""
        quarters = self.days.astype("datetime64[M]").astype(int) // 3
        return np.unique(quarters, return_index=True)[1].tolist()

    def save(self, folder: Path) -> None:
        np.savez(folder / "workload.npz", days=self.days, closes=self.closes, shares=self.shares)


def generate(stocks: int) -> Workload:
    from index_pipeline.engine.market.calendars import builtin_sessions

    days = builtin_sessions("XNYS")[0]
    days = days[(days >= np.datetime64("2015-01-01")) & (days < np.datetime64("2025-01-01"))]
    chance = np.random.default_rng(7)
    closes = chance.normal(0.0002, 0.015, (len(days), stocks))
    np.exp(np.cumsum(closes, axis=0, out=closes), out=closes)
    closes *= chance.uniform(20, 200, stocks)
    # The nth largest is an nth of the largest, so that the cap binds.
    market_caps = 2e12 / chance.permutation(np.arange(1, stocks + 1))
    return Workload(days, closes, np.round(market_caps / closes[0]))


def load() -> Workload:
    return Workload(**np.load(WORK / "workload.npz"))


def target_weights(workload: Workload, row: int) -> tuple[np.ndarray, np.ndarray]:
    """The members' columns and their capped weights, for the peers that have no such rules."""
    sizes = workload.closes[row] * workload.shares
    columns = np.argpartition(sizes, -MEMBERS)[-MEMBERS:]
    sizes, capped = sizes[columns], np.zeros(MEMBERS, bool)
    while True:
        weights = np.where(capped, CAP, sizes * (1 - CAP * capped.sum()) / sizes[~capped].sum())
        if weights.max() <= CAP:
            return columns, weights
        capped |= weights > CAP
