"""What the daily files say about a security beside its shares: codes, countries, float and tax."""

import datetime as dt
import math
from contextlib import suppress

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import ArrowColumn, day_numbers, positions_in
from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.schema.table import Kind
from index_pipeline.engine.calculation.tax import Tax
from index_pipeline.engine.market.close_matrix import NEVER
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.passes import level_rules_of
from index_pipeline.ingest.parsing.declared_kinds import typed
from index_pipeline.rulebooks.model import Rulebook

_DAYS_PER_KEY = 2**32  # so that a security's key and a day make one number
_ANY_DIVIDEND = CorporateAction(
    dt.date.min, -1, ActionType.DIVIDEND, math.nan, None, None, None, "", None, "", 0
)


def days_priced(market: MarketData, keys: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Find the days whose currencies hold for prices: a carried close stays in that of its own."""
    if not market.securities.have_changes:
        return days
    return market.closes(days.min().item()).dates(days, np.maximum(keys, 0))


class SecurityDetails:
    """Looks up columns of the data for many securities at once. An unknown one has the key -1."""

    def __init__(self, market: MarketData, rulebook: Rulebook) -> None:
        self._market, self._securities = market, market.securities
        self._level_rules = level_rules_of(rulebook)

    def keys_of(self, security_ids: ArrowColumn) -> np.ndarray:
        """Look up the keys."""
        return positions_in(security_ids, self._securities.ids).astype(int)

    def of_listing(self, keys: np.ndarray, days: np.ndarray, columns: list[str]) -> pa.Table:
        """Read standard columns of `securities`, each security's as of its own day."""
        rows = pa.array(self._securities.rows(keys, days), mask=keys < 0)
        return self._securities.table.select(columns).take(rows)

    def known_on(self, column: str, kind: Kind, keys: np.ndarray, day: dt.date) -> ArrowColumn:
        """Read any input column as it stood on a day. Raises DataError for a faulty value."""
        table = "fundamentals" if column == "free_float" else self._market.table_having(column)
        if table == "securities":
            places = self._securities.rows(keys, np.datetime64(day))
            rows = self._securities.table.take(pa.array(places, mask=keys < 0))
        elif table in ("fundamentals", "classifications"):
            stamps, order = self._in_order(table)
            wanted = keys * _DAYS_PER_KEY + (np.datetime64(day) - NEVER).astype(int)
            found = stamps.searchsorted(wanted, side="right") - 1
            has_none = (keys < 0) | (stamps[found] // _DAYS_PER_KEY != keys)
            needed = [column, "security_id", "source_file", "source_row"]
            rows = self._market.table(table).select(list(dict.fromkeys(needed)))
            rows = rows.take(pa.array(order[found], mask=has_none))
        else:
            message = "constituent_columns: no file of securities or their data has it"
            raise DataError([FileCode.MISSING_COLUMN.finding(message, column=column)])
        return typed(rows, column, kind)

    def _in_order(self, table: str) -> tuple[np.ndarray, np.ndarray]:
        """A table's rows by security and day, after one that stands before every security."""
        question = f"{__name__} {table}"
        if question not in self._market.shared:
            rows = self._market.table(table)
            days = day_numbers(rows["date"]) - NEVER.astype(int)
            stamps = self._market.security_keys(rows).astype(int) * _DAYS_PER_KEY + days
            order = stamps.argsort(kind="stable")
            first = -2 * _DAYS_PER_KEY
            self._market.shared[question] = np.append(first, stamps[order]), np.append(0, order)
        found = self._market.shared[question]
        assert isinstance(found, tuple)
        return found

    def tax_rates(self, keys: np.ndarray, day: dt.date) -> pa.Array:
        """Ask the level pass what it would withhold from a dividend. Blank if no rate is known."""
        tax, rules = Tax(self._market), self._level_rules.action_rules_on(day)
        alike = keys
        if "withholding_rate" not in self._securities.table.column_names:
            _, alike = self._securities.labels_on("country_incorporation", keys, np.datetime64(day))
        _, examples, places = np.unique(alike, return_index=True, return_inverse=True)
        rates = np.full(len(examples), math.nan)
        for place, key in enumerate(keys[examples].tolist()):
            dividend = _ANY_DIVIDEND._replace(date=day, security_key=key)
            with suppress(DataError):
                rates[place] = tax.rate(dividend, rules)
        return pa.array(rates[places], mask=np.isnan(rates[places]) | (keys < 0))
