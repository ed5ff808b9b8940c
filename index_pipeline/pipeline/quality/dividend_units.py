"""Dividends that are a hundred times too small or too large, as pounds taken for pence are."""

from collections import defaultdict

import numpy as np
import pyarrow.compute as pc

from index_pipeline.common.arrow import DAY, as_days, as_tuples
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import SPLITS, ActionType
from index_pipeline.common.reference.iso_codes import MINOR_UNITS
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.pipeline.quality.action_amounts import action_warning, amounts_of
from index_pipeline.sources.vendors.data_folder.recorded_actions import RecordedAction
from index_pipeline.sources.vendors.doubts import wrong_units

_REMEDY = "Give the amount in the quote currency (GBX is pence), or fill in the column `currency`."


def dividends_in_wrong_unit(quotes: Quotes, dividends: list[CorporateAction]) -> list[Finding]:
    """Warn of dividends that the security's earlier ones, or its price, put 100 times off."""
    if not dividends:
        return []
    days = as_days([action.date for action in dividends])
    keys = np.array([action.security_key for action in dividends])
    before, after = quotes.closes.as_of(days - DAY, keys), quotes.closes.as_of(days, keys)
    yields, falls = amounts_of(quotes, dividends) / before, 1 - after / before
    # One that is not below the price has a finding of its own.
    suspects = np.flatnonzero(wrong_units.is_suspect(yields, falls) & (yields < 1)).tolist()
    history = _history(quotes, {dividends[at].security_id for at in suspects})

    findings = []
    for at in suspects:
        action = dividends[at]
        payment = wrong_units.Payment(float(yields[at]), float(falls[at]))
        row = RecordedAction(action.date, action.type, None, action.amount, action.currency)
        times = wrong_units.times_usual(row, history[action.security_id])
        unit = action.currency or quotes.securities.text("currency", action.security_key, days[at])
        why = wrong_units.why_in_doubt(payment, times, unit if unit in MINOR_UNITS else None)
        if why:
            message = f"its {action.type} of {action.amount:.10g} is {why}"
            findings.append(
                action_warning(action, MarketCode.DIVIDEND_UNIT, message, _REMEDY, payment.error)
            )
    return findings


def _history(quotes: Quotes, security_ids: set[str]) -> dict[str, list[RecordedAction]]:
    """Read these securities' dividends and splits, latest first."""
    history: dict[str, list[RecordedAction]] = defaultdict(list)
    if not security_ids:
        return history
    wanted = pc.field("security_id").isin(list(security_ids))
    wanted &= pc.field("type").isin([ActionType.DIVIDEND, *SPLITS])
    rows = quotes.market.table("corporate_actions").filter(wanted)
    rows = rows.sort_by([("ex_date", "descending")])
    columns = ("security_id", "ex_date", "type", "ratio", "amount", "currency")
    for security_id, day, action_type, *terms in as_tuples(rows, *columns):
        history[security_id].append(RecordedAction(day, ActionType(action_type), *terms))
    return history
