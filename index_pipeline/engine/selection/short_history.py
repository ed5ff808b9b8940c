"""Warns of traded values that are too low because the data begin inside their window."""

import datetime as dt

import numpy as np

from index_pipeline.common.arrow import as_days
from index_pipeline.common.dates import ONE_DAY, add_months
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.selection.screens_and_picks import Selection
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.vocabulary import LIQUIDITY

_REMEDY = "Supply earlier data, or start later."
_GRACE = 7 * ONE_DAY  # a holiday or a missing close is no short history


def window_start(rulebook: Rulebook, market: MarketData, selection_date: dt.date) -> dt.date:
    """Find the first day whose prices a selection reads."""
    months = rulebook.version_on(selection_date).liquidity_months
    if not months:
        return selection_date
    opens = add_months(selection_date, -max(months)) + ONE_DAY
    return market.calendars[rulebook.latest_rules.calendar].on_or_after(opens)


def warnings_of_short_history(
    selection: Selection, rulebook: Rulebook, quotes: Quotes
) -> list[Finding]:
    """Warn if a selection's liquidity window reaches back before the data, or some security's."""
    day, keys = selection.candidates.dates.selection_date, selection.candidates.keys
    needed = window_start(rulebook, quotes.market, day)
    if needed == day:
        return []
    table = _table_that_begins_after(needed, day, keys, quotes)
    if table:
        message = f"the selection needs {table} from {needed}, so traded values are too low"
        return [CalculationCode.SHORT_HISTORY.finding(message, _REMEDY, date=day)]

    illiquid = keys[_out_for_liquidity(selection)]
    if not len(illiquid):
        return []
    closes = quotes.market.closes(needed).as_of(as_days([needed + _GRACE]), illiquid)
    securities = quotes.securities
    rows = securities.table.take(securities.rows(illiquid, np.datetime64(day)))
    message = f"it is out for its liquidity, but has no prices from {needed}"
    return [
        CalculationCode.SHORT_HISTORY.finding(
            message, _REMEDY, security_id=row["security_id"], date=day
        )
        for row in rows.filter(np.isnan(closes)).to_pylist()
        if (row["listing_date"] or needed) <= needed
    ]


def _table_that_begins_after(
    needed: dt.date, day: dt.date, keys: np.ndarray, quotes: Quotes
) -> str | None:
    first_price, _ = quotes.market.span("prices") or (needed, needed)
    if first_price > needed:
        return "prices"
    currencies = quotes.currencies(keys, np.datetime64(day))
    rates = quotes.rates.as_of(as_days([needed + _GRACE, day]))[:, currencies]
    missing_early, missing_late = np.isnan(rates)
    return "FX rates" if (missing_early & ~missing_late).any() else None


def _out_for_liquidity(selection: Selection) -> np.ndarray:
    """Those that fail a liquidity threshold, and nothing else."""
    failed_liquidity = np.zeros(len(selection.candidates), bool)
    failed_other = np.zeros(len(selection.candidates), bool)
    for step in selection.step_results:
        if LIQUIDITY.fullmatch(step.rule_result.column or ""):
            failed_liquidity[step.failed_rows] = True
        else:
            failed_other[step.failed_rows] = True
    return failed_liquidity & ~failed_other
