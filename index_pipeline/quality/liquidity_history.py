"""Traded values that are too low because the data begin inside their window."""

import numpy as np

from index_pipeline.calculation.engine import Calculation
from index_pipeline.calculation.inception import window_start
from index_pipeline.common.arrow import as_days
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.findings.finding import Finding
from index_pipeline.selection.screens_and_picks import FAILED, Selection

_REMEDY = "Supply earlier data, or start later."
_GRACE = 7 * ONE_DAY  # a holiday or a missing close is no short history


def short_windows(calculation: Calculation) -> list[Finding]:
    quotes, findings = calculation.quotes, []
    for selection in calculation.reviews.composer.log.selections:
        day, codes = selection.candidates.dates.selection_date, selection.candidates.codes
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
    failed = np.zeros((2, len(selection.candidates)), bool)
    for record in selection.records:
        rows = record.rows[(record.outcomes == FAILED) & ~record.reading.met[record.rows]]
        failed[int((record.reading.column or "").startswith(("adtv_", "days_traded"))), rows] = True
    return failed[1] & ~failed[0]
