"""Exchange rates into one currency, as of a day."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import to_numpy
from index_pipeline.common.reference.iso_codes import MINOR_UNITS, units_per_major
from index_pipeline.common.rounding import rounded
from index_pipeline.engine.market.close_matrix import NEVER


class FxRates:
    """Looks up how many units of `target` one unit of each of `currencies` is worth on a day.

    Each is the latest rate up to that day, crossed through the US dollar. `values` holds the rates
    as days × currencies, and `dates` the day on which each was fixed.
    """

    def __init__(
        self, fx: pa.Table, currencies: list[str], target: str, decimals: int | None = None
    ) -> None:
        self.currencies = currencies
        self.days = np.unique(np.append(to_numpy(fx["date"]), NEVER))
        target_rates, target_dates = self._in_usd(fx, target)
        self.values = np.empty((len(self.days), len(currencies)))
        self.dates = np.empty(self.values.shape, "datetime64[D]")  # NaT where no rate is involved
        for column, currency in enumerate(currencies):
            major = MINOR_UNITS.get(currency, currency)
            if major == target:
                self.values[:, column] = 1.0
                self.dates[:, column] = np.datetime64("NaT", "D")
            else:
                rates, dates = self._in_usd(fx, major)
                self.values[:, column] = rounded(rates / target_rates, decimals)
                # A cross rate is as old as the older of its two rates.
                self.dates[:, column] = np.fmin(dates, target_dates)
            self.values[:, column] /= units_per_major(currency)

    def _in_usd(self, fx: pa.Table, currency: str) -> tuple[np.ndarray, np.ndarray]:
        """Give a currency's latest dollar rate on each of `days`, and the day of that rate."""
        if currency == "USD":
            return np.ones(len(self.days)), np.full(len(self.days), "NaT", "datetime64[D]")
        rows = fx.filter(pc.equal(fx["currency"], currency)).sort_by("date")
        dates = np.append(NEVER, to_numpy(rows["date"]))
        latest = dates.searchsorted(self.days, side="right") - 1
        rates = np.append(np.nan, to_numpy(rows["usd_per_unit"]))
        return rates[latest], dates[latest]

    def row_of(self, days: np.ndarray | np.datetime64) -> np.ndarray:
        """Find the row of `values` and `dates` that holds on each day."""
        return np.asarray(self.days.searchsorted(days, side="right") - 1)

    def as_of(self, days: np.ndarray | np.datetime64) -> np.ndarray:
        """Look up the rates as days × currencies, NaN where there is no rate yet."""
        return self.values[self.row_of(days)]
