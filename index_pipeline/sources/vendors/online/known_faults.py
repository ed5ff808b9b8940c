"""Points out the faults in Yahoo's data that yfinance's `repair=True` is there to mend.

That option is not used: it changes numbers without saying which way, and needs SciPy and
scikit-learn. Only new days are looked at, so each note is given once.
"""

import itertools
import math
from collections.abc import Collection

import pandas as pd

from index_pipeline.common.reference.iso_codes import MINOR_UNITS
from index_pipeline.sources.vendors.online.yahoo import YahooHistory

_UNIT_FACTORS = (100, 1000)  # pence and cents; Kuwait's fils
_DAYS_TRADING = 1.25  # by how much a jump may miss such a factor
# Where shares are quoted in pence, a yield below this is likely to be an amount in pounds.
_TINY_YIELD = 0.001
_LARGE_YIELD = 0.1  # which must show in the price
_REPEAT_WITHIN = pd.Timedelta(days=6)  # some funds do pay every week
_REPEAT_AMOUNTS = 0.2  # a repeat is often converted at another day's exchange rate


def notes_on_unit_jumps(history: YahooHistory, new_days: Collection[pd.Timestamp]) -> list[str]:
    """Point out closes that are about a hundred or a thousand times the one before, or after."""
    closes = history.prices["close"]
    jumps = (closes * history.splits.reindex(closes.index, fill_value=1) / closes.shift()).dropna()
    days = [
        day
        for day, jump in jumps.items()
        if day in new_days
        and any(
            abs(abs(math.log(jump)) - math.log(factor)) < math.log(_DAYS_TRADING)
            for factor in _UNIT_FACTORS
        )
    ]
    if not days:
        return []
    first = days[0]
    more = f", and so on {len(days) - 1} more day(s)" if len(days) > 1 else ""
    return [
        f"the close goes from {closes.shift()[first]:g} to {closes[first]:g} on {first.date()}"
        f"{more}. Yahoo may have mixed up units, such as pounds and pence: correct the prices."
    ]


def notes_on_dividends(history: YahooHistory, new_days: Collection[pd.Timestamp]) -> list[str]:
    """Point out dividends that seem to be in the wrong unit, or to be listed twice."""
    amounts = history.dividends["amount"]
    notes = [
        f"the dividends of {amounts[first]:g} on {first.date()} and {amounts[second]:g} on "
        f"{second.date()} may be one payment. If so, delete one from corporate_actions."
        for first, second in itertools.pairwise(amounts.index)
        if (first in new_days or second in new_days)
        and second - first <= _REPEAT_WITHIN
        and math.isclose(amounts[first], amounts[second], rel_tol=_REPEAT_AMOUNTS)
    ]
    tiny_days = []
    closes = history.prices["close"]
    for day in history.dividends.index[history.dividends["currency"].isna()]:
        before = closes[closes.index < day]
        after = closes[closes.index >= day]
        if day not in new_days or before.empty or after.empty:
            continue
        dividend_yield = amounts[day] / before.iloc[-1]
        fall = before.iloc[-1] - after.iloc[0] * history.splits.get(day, 1)
        if dividend_yield < _TINY_YIELD:
            tiny_days.append(day)
        elif dividend_yield > _LARGE_YIELD and fall < amounts[day] / 2:
            notes.append(
                f"the dividend of {amounts[day]:g} on {day.date()} is {dividend_yield:.0%} of the "
                "close, which did not fall by as much. Check its amount in corporate_actions."
            )
    if tiny_days and history.currency in (*MINOR_UNITS, *MINOR_UNITS.values()):
        listed = ", ".join(f"{amounts[day]:g} on {day.date()}" for day in tiny_days)
        notes.append(
            f"a dividend is under {_TINY_YIELD:.1%} of the close, and may be in a larger unit, "
            f"such as pounds for pence. Check these in corporate_actions: {listed}."
        )
    return notes
