"""Which securities carry a flag on a day."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Iterable

from index_pipeline.engine.market.issuer_flags import flag_changes
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.rulebooks.model import Rulebook


class Flags:
    """Answers for any flag and day. Each flag's history is read once."""

    def __init__(self, rulebook: Rulebook, market: MarketData) -> None:
        self._rulebook, self._market = rulebook, market
        self._changes: dict[str, list[tuple[dt.date, int, bool]]] = {}
        self._latest: dict[str, tuple[int, set[int]]] = {}  # the changes applied, and the result

    def carrying(self, flags: Iterable[str], day: dt.date) -> dict[int, str]:
        """Find the keys of the securities that have one of these flags, each with its flag."""
        return {key: flag for flag in flags for key in self._carrying(flag, day)}

    def turned_off(self, flag: str, after: dt.date, day: dt.date) -> list[tuple[dt.date, int]]:
        """List the days and keys at which a flag went off since `after`, and is off on `day`."""
        changes = self._changes_of(flag)[self._count(flag, after) : self._count(flag, day)]
        return [(date, key) for date, key, _ in changes if key not in self._carrying(flag, day)]

    def _changes_of(self, flag: str) -> list[tuple[dt.date, int, bool]]:
        if flag not in self._changes:
            self._changes[flag] = flag_changes(flag, self._rulebook, self._market)
        return self._changes[flag]

    def _count(self, flag: str, day: dt.date) -> int:
        return bisect_right(self._changes_of(flag), day, key=lambda change: change[0])

    def _carrying(self, flag: str, day: dt.date) -> set[int]:
        count = self._count(flag, day)
        applied, keys = self._latest.get(flag, (0, set()))
        if count < applied:
            applied, keys = 0, set()
        for _, key, value in self._changes_of(flag)[applied:count]:
            if value:
                keys.add(key)
            else:
                keys.discard(key)
        self._latest[flag] = count, keys
        return keys
