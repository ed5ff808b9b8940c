"""Inputs that are money, and dividends, in the index currency and the shares of a day's price."""

import datetime as dt
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import to_numpy
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import SPLITS, ActionType
from index_pipeline.engine.market.close_matrix import NEVER
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.missing import no_rate
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.engine.market.sql.universe import UniverseDay
from index_pipeline.engine.market.vendor_columns import dates_of_values
from index_pipeline.rulebooks.windows import Dividends, months_before

# Each security's values, NaN for blank, and by security key why one is unknown.
Measured = tuple[np.ndarray, dict[int, list[Finding]]]


@dataclass(frozen=True)
class Money:
    """Takes figures through the splits and bonus issues up to `day`, and converts at its rates."""

    day: UniverseDay
    selected_on: dt.date  # the last close that a window of dividends can reach
    quotes: Quotes

    def rates_for(self, column: str, keys: np.ndarray, price_dates: pa.Array) -> Measured:
        """Look up the FX rate of each value of an input, which is in the currency of its row's day.

        That need not be the currency of the last close, which `fx` converts.
        """
        quotes, today = self.quotes, self.day.last_close
        dated = np.full(len(keys), np.datetime64(today))
        if self._some_currency_changes():
            dated = self._dated(column, keys, price_dates)
            dated = np.where(np.isnat(dated), NEVER, dated)
        rates = quotes.rates.as_of(np.datetime64(today))[quotes.currencies(keys, dated)]
        return rates, {
            int(keys[row]): [replace(no_rate(keys[row], dated[row].item(), quotes), date=today)]
            for row in np.flatnonzero(np.isnan(rates))
        }

    def _some_currency_changes(self) -> bool:
        """Most data have no such change, and dating every value takes time."""
        securities, shared = self.quotes.securities, self.quotes.market.shared
        if "some currency changes" not in shared:
            shared["some currency changes"] = any(
                securities.text("currency", key, np.datetime64(day))
                != securities.text("currency", key, NEVER)
                for key, day in securities.changes()
            )
        return bool(shared["some currency changes"])

    def splits_since(self, column: str, keys: np.ndarray, price_dates: pa.Array) -> Measured:
        """Count how many shares each has become since the row that gives an input's value."""
        market, factors = self.quotes.market, np.ones(len(keys))
        table, dated = market.table_having(column), self._dated(column, keys, price_dates)
        row_of = {key: row for row, key in enumerate(keys.tolist())}
        faults: dict[int, list[Finding]] = defaultdict(list)
        last_read = max(self.day.classified_on, self.day.date)
        for split in market.actions(dt.date.min, last_read, *SPLITS):
            row = row_of.get(split.security_key)
            if row is None:
                continue
            since = dated[row].item()
            if since is None and table == "securities" and split.date <= self.day.date:
                faults[split.security_key].append(_undated(column, split))
                factors[row] = np.nan
            elif since and since < split.date <= self.day.date:
                factors[row] *= split.new_per_old
            elif since and self.day.date < split.date <= since:  # a review before the day's open
                factors[row] /= split.new_per_old
        return factors, dict(faults)

    def _dated(self, column: str, keys: np.ndarray, price_dates: pa.Array) -> np.ndarray:
        """Find the date of each security's value of an input; NaT if it has none."""
        market = self.quotes.market
        table = market.table_having(column)
        day = self.day.classified_on if table == "classifications" else self.day.date
        if table is None:
            return np.full(len(keys), np.datetime64("NaT", "D"))
        if table == "prices":
            return to_numpy(price_dates)
        if table == "securities":
            rows = market.securities.table
            return dates_of_values(rows, column)[market.securities.rows(keys, np.datetime64(day))]
        rows = market.table(table)
        owners, dates = market.security_keys(rows), dates_of_values(rows, column)
        counts = (to_numpy(rows["date"]) <= np.datetime64(day)) & (owners >= 0)
        latest = np.full(len(market.securities), np.datetime64("NaT", "D"))
        np.fmax.at(latest, owners[counts], dates[counts])
        return latest[keys]

    def dividends(self, window: Dividends, keys: np.ndarray) -> Measured:
        """Add up a window's ordinary dividends, at the FX rates of `day`."""
        quotes = self.quotes
        next_day = quotes.calendar.after(self.selected_on)
        after = months_before(self.selected_on, window.skip + window.months, next_day)
        until = months_before(self.selected_on, window.skip, next_day)
        rates = quotes.rates.as_of(np.datetime64(self.day.last_close))
        rate_of = dict(zip(quotes.rates.currencies, rates.tolist(), strict=True))
        totals = dict.fromkeys(keys.tolist(), 0.0)
        faults: dict[int, list[Finding]] = defaultdict(list)
        # A dividend comes before a split of its day, since it is paid on the old shares.
        for action in quotes.market.actions(
            after + ONE_DAY, self.day.date, ActionType.DIVIDEND, *SPLITS
        ):
            key = action.security_key
            if key not in totals:
                continue
            if action.type in SPLITS:
                totals[key] /= action.new_per_old
            elif action.date <= until:
                ex_date = np.datetime64(action.date)
                currency = action.currency or quotes.securities.text("currency", key, ex_date)
                totals[key] += self._amount(action) * rate_of[currency]
                if np.isnan(rate_of[currency]):
                    faults[key].append(self._no_rate(action, currency))
        return np.array(list(totals.values()), float), dict(faults)

    def _amount(self, dividend: CorporateAction) -> float:
        """An estimate stands until it is confirmed."""
        if dividend.confirmation and dividend.confirmation[0] <= self.selected_on:
            return dividend.confirmation[1]
        return dividend.amount or 0.0

    def _no_rate(self, dividend: CorporateAction, currency: str) -> Finding:
        message = (
            f"a column adds up this dividend, and no FX rate up to {self.day.last_close} converts "
            f"{currency or 'it'} to {self.quotes.currency}"
        )
        return dividend.fault(CalculationCode.NO_RATE, message, "Add the rate to the fx table.")


def _undated(column: str, split: CorporateAction) -> Finding:
    message = f"{column} is per share, and has no date to tell if it is before this {split.type}"
    remedy = f"Give {column} in fundamentals, with the day from which it holds."
    return split.fault(CalculationCode.CANNOT_MEASURE, message, remedy)
