"""Checks that an index can go on from its published days, and says what has changed for them."""

import datetime as dt

import numpy as np
import pyarrow.compute as pc

from index_pipeline import engine
from index_pipeline.common.arrow import as_days, to_numpy
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.errors import PipelineError, RulebookError
from index_pipeline.common.findings.codes.corrections import CorrectionCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import CAPITAL_CHANGES
from index_pipeline.engine.market.calendars import Calendar
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.passes import universe_of
from index_pipeline.engine.start import Start
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.stored_index import StoredIndex

_RESCALED = 1.4
THE_RULEBOOK = "the rulebook"  # as `Kind.changed_inputs` names it
THE_ENGINE = "the release of index-pipeline"


def start_of(stored_index: StoredIndex) -> Start:
    """Say where a stored index began."""
    return Start(stored_index.first_day, stored_index.metadata.chosen_start)


def has_other_rules(stored_index: StoredIndex, rulebook: Rulebook) -> bool:
    """Whether a rulebook differs from the one that the store has."""
    # As text, because the order of the steps matters and dictionaries compare without it.
    return repr(rulebook.document) != repr(stored_index.metadata.rulebook)


def changed_engine(stored_index: StoredIndex) -> list[str]:
    """Name the engine among what has changed, if it has mended faults since it published."""
    return [THE_ENGINE] if stored_index.metadata.engine_revision < engine.REVISION else []


def publishes_alike(stored_index: StoredIndex, rulebook: Rulebook) -> bool:
    """Whether a rulebook has the currency and the variants of the published days."""
    currency = stored_index.metadata.rulebook["currency"]
    same_currency = currency.upper() == rulebook.latest_rules.currency
    return same_currency and stored_index.variants == list(rulebook.variants)


def check_continuity(
    stored_index: StoredIndex, rulebook: Rulebook, calendar: Calendar, start: dt.date | None
) -> None:
    """Raise an error if these rules and this start cannot go on from what is published."""
    if start and calendar.on_or_after(start) != stored_index.first_day:
        raise PipelineError(
            f"the store has it from {stored_index.first_day}, so it cannot start on {start}. "
            "Leave out --start to go on, or move the start with `restate --start`."
        )
    if not publishes_alike(stored_index, rulebook):
        raise cannot_go_on("its currency or its variants have")


def cannot_go_on(what: str) -> RulebookError:
    """Refuse a change of the rules that only a restatement can take in."""
    return RulebookError(
        f"{what} changed, so it cannot go on from what is published. Run "
        "`index-pipeline restate`, or undo the change."
    )


def rescaled_members(
    stored_index: StoredIndex, rulebook: Rulebook, market: MarketData
) -> list[Finding]:
    """Members whose closes are now in another unit, so that their next would be a false jump."""
    days = pc.unique(stored_index.table("levels")["date"])[-2:].to_pylist()
    rows = stored_index.table("holdings", days[0], days[-1])
    rows = rows.filter((market.security_keys(rows) >= 0) & (to_numpy(rows["price"]) > 0))
    keys = market.security_keys(rows)
    prices, _ = universe_of(rulebook, market, days[0]).quotes.prices_over(as_days(days), keys)
    on_day = as_days(days).searchsorted(to_numpy(rows["date"]))
    ratios = prices[on_day, np.arange(len(rows))] / to_numpy(rows["price"])
    is_off = (ratios > _RESCALED) | (ratios < 1 / _RESCALED)
    remedy = (
        "Supply the closes in the unit that they had. If the published ones were wrong, run "
        "`restate --redo-reviews`, or `restate` if no review was fixed on them."
    )
    findings = []
    for key, days_off in zip(*np.unique(keys[is_off], return_counts=True), strict=True):
        # One wrong close is an ordinary correction. Two in a row, up to the last, are not.
        if days_off < len(days):
            continue
        security_id = market.securities.id_list[key]
        if security_id in stored_index.state.selection.pending_deletions:
            continue
        last_traded = rows["price_date"].filter(keys == key)[-1].as_py()
        if last_traded and _has_action(security_id, last_traded, days[-1], market):
            continue  # a late action has adjusted its carried price: an ordinary correction
        findings.append(
            CorrectionCode.HISTORY_RESCALED.finding(
                f"its latest published closes are now {ratios[keys == key][-1]:.4g} times as high",
                remedy,
                security_id=security_id,
                date=stored_index.last_day,
            )
        )
    return findings


def _has_action(security_id: str, after: dt.date, until: dt.date, market: MarketData) -> bool:
    actions = market.actions(after + ONE_DAY, until, *CAPITAL_CHANGES)
    return any(action.security_id == security_id for action in actions)
