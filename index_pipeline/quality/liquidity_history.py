"""Traded values that are too low because the data begin inside their window."""

import numpy as np

from index_pipeline.common.arrow import as_days
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.engine.passes import Calculation
from index_pipeline.engine.start import window_start
from index_pipeline.findings.finding import Finding
from index_pipeline.rulebooks.vocabulary import LIQUIDITY
from index_pipeline.selection.screens_and_picks import Selection

_REMEDY = "Supply earlier data, or start later."
_GRACE = 7 * ONE_DAY  # a holiday or a missing close is no short history


def short_windows(calculation: Calculation) -> list[Finding]:
    quotes, findings = calculation.quotes, []
    for selection in calculation.selection.log.selections:
        day, codes = selection.candidates.dates.selection_date, selection.candidates.keys
        needed = window_start(calculation.rulebook, quotes.market, day)
        if needed == day:
            continue
        quoted = quotes.currencies(codes, np.datetime64(day))
        early, late = np.isnan(quotes.rates.as_of(as_days([needed + _GRACE, day]))[:, quoted])
        unpriced = (quotes.market.span("prices") or (needed,))[0] > needed
        if unpriced or (early & ~late).any():
            table = "prices" if unpriced else "FX rates"
            message = f"the selection needs {table} from {needed}, so traded values are too low"
            findings.append(Finding("short_history", "warning", message, _REMEDY, date=day))
        elif len(thin := codes[_out_for_liquidity(selection)]):
            closes = quotes.market.closes(needed).as_of(as_days([needed + _GRACE]), thin)
            master = quotes.securities.table.take(quotes.securities.rows(thin, np.datetime64(day)))
            for row in master.filter(np.isnan(closes)).to_pylist():
                if (row["listing_date"] or needed) <= needed:
                    message = f"it is out for its liquidity, but has no prices from {needed}"
                    where = row["security_id"], day
                    findings.append(Finding("short_history", "warning", message, _REMEDY, *where))
    return findings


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
