"""Warns of columns that are too low or blank because the data begin after the days they read."""

import datetime as dt
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_days, rows_with
from index_pipeline.common.dates import ONE_DAY, add_months
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.review.index_past import IndexPast
from index_pipeline.engine.selection.screens_and_picks import Selection
from index_pipeline.rulebooks.model import Rulebook, input_columns_behind
from index_pipeline.rulebooks.past_columns import PastColumn, past_columns
from index_pipeline.rulebooks.rules import Rules
from index_pipeline.rulebooks.vocabulary import LIQUIDITY, VOLUME
from index_pipeline.rulebooks.windows import months_before

_REMEDY = "Supply earlier data, or start later."
_DIVIDENDS = "dividends"
_GRACE = 7 * ONE_DAY  # a holiday or a missing close is no short history


def window_start(rulebook: Rulebook, market: MarketData, selection_date: dt.date) -> dt.date:
    """Find the first day whose prices a selection reads."""
    months = rulebook.version_on(selection_date).liquidity_months
    if not months:
        return selection_date
    opens = add_months(selection_date, -max(months)) + ONE_DAY
    return market.calendars[rulebook.latest_rules.calendar].on_or_after(opens)


def has_earlier_data(rulebook: Rulebook, market: MarketData, day: dt.date) -> bool:
    """Whether the data reach back to the earlier values and dividends of a first selection.

    Dividends that begin before the prices were supplied on purpose, and are taken to be enough.
    """
    first_price, _ = market.span("prices") or (day, day)
    rules = rulebook.rules_on(day)
    lacks = _lacks(rules, day, IndexPast(rulebook, market, None).reach(rules, day), market)
    return all(
        table == _DIVIDENDS and _first_dividend(market) < first_price for _, table, _ in lacks
    )


def warnings_of_short_history(
    selection: Selection, rulebook: Rulebook, quotes: Quotes
) -> list[Finding]:
    """Warn of each window and earlier value for which a selection lacks data."""
    rules, day = selection.candidates.rules, selection.candidates.dates.selection_date
    reach = (
        selection.candidates.source.index_past().reach(rules, day) if past_columns(rules) else ()
    )
    lacks = {
        name: f"the selection needs {table} from {needed}, so {name} is too low or blank"
        for name, table, needed in _lacks(rules, day, reach, quotes.market)
    }
    for name, column in rules.columns.items():
        if column.dividends and _first_dividend(quotes.market) > day:
            lacks[name] = f"the data have no dividend up to this day, so {name} is 0 for all"
    return _warnings_of_liquidity(selection, rulebook, quotes) + [
        CalculationCode.SHORT_HISTORY.finding(message, _REMEDY, date=day, column=name)
        for name, message in lacks.items()
    ]


def _lacks(
    rules: Rules, day: dt.date, reach: Iterable[tuple[PastColumn, dt.date]], market: MarketData
) -> list[tuple[str, str, dt.date]]:
    """List each column whose data begin too late, with their table and the day it needs."""
    needs = list(_dividends_needed(rules, day, market))
    for each, first in reach:
        needs += _dividends_needed(each.rules, first, market)
        needs.append((each.name, "prices", _first_price_needed(each, first, market)))
        inputs = input_columns_behind(each.names_read - rules.columns.keys())
        tables = {"fundamentals", "classifications"}.intersection(map(market.table_having, inputs))
        needs += [(each.name, table, first) for table in sorted(tables)]
    lacking = {
        name: (name, table, needed)
        for name, table, needed in sorted(needs, key=lambda need: need[2], reverse=True)
        if _first_day_of(table, market) > needed
    }
    return sorted(lacking.values())


def _first_price_needed(each: PastColumn, day: dt.date, market: MarketData) -> dt.date:
    rules = each.rules
    starts = [day, *(window.history_start(day) for window in rules.windows)]
    for name in each.names_read.difference(rules.inputs, rules.columns):
        if window := LIQUIDITY.fullmatch(name) or VOLUME.fullmatch(name):
            starts.append(market.calendars[rules.calendar].after(add_months(day, -int(window[2]))))
    return min(starts)


def _dividends_needed(
    rules: Rules, day: dt.date, market: MarketData
) -> Iterator[tuple[str, str, dt.date]]:
    calendar = market.calendars[rules.calendar]
    for name, column in rules.columns.items():
        if window := column.dividends:
            after = months_before(day, window.skip + window.months, calendar.after(day))
            yield name, _DIVIDENDS, calendar.after(after)


def _first_day_of(table: str, market: MarketData) -> dt.date:
    """Dividends are taken to be whole wherever there are prices."""
    if table == _DIVIDENDS:
        return min(_first_day_of("prices", market), _first_dividend(market))
    first, _ = market.span(table) or (dt.date.max, None)
    return first


def _first_dividend(market: MarketData) -> dt.date:
    dividends = rows_with(market.table("corporate_actions"), "type", ActionType.DIVIDEND)
    return pc.min(dividends["ex_date"]).as_py() or dt.date.max


def _warnings_of_liquidity(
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

    illiquid = keys[_out_for_liquidity(selection, rulebook.volumes)]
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


def _out_for_liquidity(selection: Selection, volumes: list[str]) -> np.ndarray:
    """Those that fail a liquidity threshold, and nothing else."""
    failed_liquidity = np.zeros(len(selection.candidates), bool)
    failed_other = np.zeros(len(selection.candidates), bool)
    for step in selection.step_results:
        column = step.rule_result.column or ""
        if LIQUIDITY.fullmatch(column) or column in volumes:
            failed_liquidity[step.failed_rows] = True
        else:
            failed_other[step.failed_rows] = True
    return failed_liquidity & ~failed_other
