"""FX rates that are far from any that their currency has had, though they never jump.

currency_ranges.csv has the fewest and the most units that a US dollar has bought since 1990. The
figures are model-labelled and rough, which the margin allows for.
"""

import datetime as dt
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from index_pipeline.common.arrow import rows_with, to_numpy
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.csv_lists import read_list
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.pipeline.quality.impact import impact_bp

_MARGIN = 3


@cache
def _ranges() -> dict[str, tuple[float, float]]:
    rows = read_list("currency_ranges.csv")
    return {row["code"]: (1 / float(row["most"]), 1 / float(row["fewest"])) for row in rows}


def far_rates(
    market: MarketData,
    currencies: Iterable[str],
    days: np.ndarray,
    weight_of: Callable[[str, dt.date], float | None],
) -> list[Finding]:
    """Warn once of each currency whose rate is far off on one of `days` when it has a weight."""
    findings = []
    for currency in sorted(_ranges().keys() & set(currencies)):
        low, high = _ranges()[currency]
        rows = rows_with(market.table("fx"), "currency", currency).sort_by("date")
        rates = np.append(np.nan, to_numpy(rows["usd_per_unit"]))
        rates = rates[to_numpy(rows["date"]).searchsorted(days, "right")]
        for at in np.flatnonzero((rates < low / _MARGIN) | (rates > high * _MARGIN)):
            if weight := weight_of(currency, days[at].item()):
                # It has no date, so that it is told once and one acceptance covers the currency.
                finding = MemberCode.IMPLAUSIBLE_RATE.finding(
                    f"the rate of {days[at]} is {rates[at]:.8g}, and one {currency} has been worth "
                    f"{low:.2g} to {high:.2g} US dollars",
                    "Give US dollars for one unit of the currency: not for 100, nor the inverse.",
                    column=currency,
                    impact_bp=impact_bp(weight, None),
                )
                findings.append(finding)
                break
    return findings
