"""How large a fund the members' traded values allow."""

import datetime as dt
import json
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.analysis.closes import closes_between
from index_pipeline.analysis.constituents import shared_market
from index_pipeline.analysis.security_columns import SecurityColumns
from index_pipeline.common.arrow import as_tuples, rows_with
from index_pipeline.common.dates import add_months
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.schema.results import REBALANCE_CAUSES
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.market.sql.universe import Universe, UniverseDay
from index_pipeline.rulebooks.documents import from_document
from index_pipeline.store.manifests import Pointer
from index_pipeline.store.stored_index import StoredIndex

PARTICIPATION, DAYS, MONTHS = 0.2, 1, 3  # the defaults
# The keys of a rulebook that say how traded value is measured.
_MEASURING_KEYS = ("currency", "calendar", "prices", "edition")
# A change of weight that is only the rounding of floats is no trade.
_NOISE = 1e-12


class NoTradedValues(PipelineError):
    """The data have nothing to measure trading by."""


@dataclass(frozen=True)
class SecurityCapacity:
    """The largest funds that one security allows, in the index currency."""

    security_id: str
    name: str | None
    weight: float
    adtv: float | None  # None if the data show no trade
    fund_size: float | None  # whose whole position can be traded
    traded_weight: float | None  # at the last rebalance; negative if sold
    fund_size_at_rebalance: float | None  # whose part of that rebalance can be traded


@dataclass(frozen=True)
class Capacity:
    """What each member allows at one close, the tightest first."""

    date: dt.date
    rebalanced_on: dt.date | None
    participation: float
    days: int
    months: int
    securities: list[SecurityCapacity]

    def tightest(self, figure: str) -> SecurityCapacity | None:
        """Find who sets the limit of `fund_size` or of `fund_size_at_rebalance`."""
        limited = [each for each in self.securities if getattr(each, figure) is not None]
        return min(limited, key=lambda each: getattr(each, figure), default=None)

    @property
    def unmeasured(self) -> list[str]:
        """The members that may set a lower limit, but have no traded value to tell by."""
        return [each.security_id for each in self.securities if each.weight and each.adtv is None]


def capacity_of(
    stored_index: StoredIndex,
    day: dt.date | None = None,
    participation: float = PARTICIPATION,
    days: int = DAYS,
    months: int = MONTHS,
) -> Capacity:
    """Work out participation × days × average daily traded value / weight, for each member.

    The same is done with the weight that it traded at the last rebalance up to `day`.
    """
    stored_index.require_securities()
    if not 0 < participation <= 1:
        raise PipelineError(
            f"The participation is a part of a day's trading, like 20%, and not {participation:g}."
        )
    supplied = stored_index.market.columns
    if "volume" not in supplied["prices"] or "exchange" not in supplied["securities"]:
        raise NoTradedValues("Traded values need `volume` in prices, and `exchange` in securities.")
    variant = stored_index.table("levels")["variant"][0].as_py()  # the first to begin
    close = closes_between(stored_index, variant, None, day).last
    weights = dict(as_tuples(stored_index.holdings(close, variant), "security_id", "weight"))
    rebalanced_on, trades = _last_rebalance(stored_index, variant, close)
    rules = {
        key: value
        for key, value in stored_index.rulebook_document.items()
        if key in _MEASURING_KEYS
    }
    adtv = _traded_values(
        stored_index.commit.root, stored_index.metadata.inputs, json.dumps(rules), close, months
    )

    def allowed(security_id: str, weight: float | None) -> float | None:
        traded = adtv.get(security_id)
        if traded is None or abs(weight or 0.0) < _NOISE:
            return None
        return participation * days * traded / abs(weight or 0.0)

    # A company that has since left the market shows no more what could be traded in it.
    ids = sorted(weights.keys() | (trades.keys() & adtv.keys()))
    on_the_day = np.full(len(ids), np.datetime64(close))
    names = SecurityColumns(stored_index).read(
        "name", pa.array(ids), np.arange(len(ids)), on_the_day
    )
    rows = [
        SecurityCapacity(
            security_id=each,
            name=name,
            weight=weights.get(each, 0.0),
            adtv=adtv.get(each),
            fund_size=allowed(each, weights.get(each)),
            traded_weight=trades.get(each),
            fund_size_at_rebalance=allowed(each, trades.get(each)),
        )
        for each, name in zip(ids, names.to_pylist(), strict=True)
    ]
    rows.sort(key=lambda row: (row.fund_size is None, row.fund_size))
    return Capacity(close, rebalanced_on, participation, days, months, rows)


def _last_rebalance(
    stored_index: StoredIndex, variant: str, day: dt.date
) -> tuple[dt.date | None, dict[str, float]]:
    """Find its day, and each security's change of weight. A rebalance records the whole basket."""
    rows = rows_with(
        stored_index.table("share_changes", stored_index.first_day, day), "variant", variant
    )
    rows = rows.filter(pc.is_in(rows["cause"], pa.array(REBALANCE_CAUSES)))
    if not len(rows):
        return None, {}
    for column in ("date", "moment", "sequence"):
        rows = rows.filter(pc.equal(rows[column], rows[column][-1]))
    prices = pc.multiply(rows["new_price"], rows["fx"])
    old, new = (pc.multiply(rows[shares], prices) for shares in ("old_shares", "new_shares"))
    changes = pc.subtract(pc.divide(new, pc.sum(new)), pc.divide(old, pc.sum(old)))
    return rows["date"][0].as_py(), dict(
        zip(rows["security_id"].to_pylist(), changes.to_pylist(), strict=True)
    )


@lru_cache(8)  # the indices of a report mostly share their inputs, their day and their currency
def _traded_values(
    root: Path, inputs: Pointer, settings: str, day: dt.date, months: int
) -> dict[str, float | None]:
    """Have the engine measure each security on the market, as a review on that day would."""
    document = json.loads(settings) | {
        "name": "Traded values",
        "variants": {"price": {"base_value": 1}},
        "reviews": {"months": [1], "effective": {"day": "last session"}},
        "weighting": {"by": f"adtv_{months}m"},
    }
    rulebook = from_document("capacity", document, "the measure of traded value")
    rules, market = rulebook.latest_rules, shared_market(root, inputs)
    quotes = Quotes(market, rules.currency, rules.calendar, rules.prices, add_months(day, -months))
    marts = Universe(quotes, rulebook).marts(UniverseDay("capacity", day, day))
    on_market = dict.fromkeys(
        name for name, exited in as_tuples(marts["universe"], "security_id", "exited") if not exited
    )
    # Sessions before the data begin were not without trades, so they do not count.
    first_priced, _ = market.span("prices") or (day, day)
    covered = cache(lambda exchange: len(market.calendars[exchange].between(first_priced, day)))
    key_of, adtv = market.securities.key_of, {}
    for name, value, sessions in as_tuples(
        marts["liquidity"], "security_id", "value_traded", "sessions"
    ):
        if name in on_market and value and sessions:
            exchange = market.securities.text("exchange", key_of[name], np.datetime64(day))
            adtv[name] = value / max(min(sessions, covered(exchange)), 1)
    return on_market | adtv
