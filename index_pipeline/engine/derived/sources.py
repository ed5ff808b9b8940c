"""What a derived index reads: its parents, FX rates and the fixings of its cash rate."""

import datetime as dt
import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_tuples
from index_pipeline.common.errors import DataError, did_you_mean
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.findings.codes.derived import DerivedCode
from index_pipeline.common.reference.iso_codes import MINOR_UNITS
from index_pipeline.engine.derived.forwards import Forwards
from index_pipeline.engine.market.fx import FxRates
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.rulebooks.derived import Cash
from index_pipeline.rulebooks.model import Rulebook


class Dated(NamedTuple):
    """A value of a series, and the day that it is of."""

    date: dt.date
    value: float


class DatedValues:
    """A series of levels or rates, of which the latest holds until there is another."""

    def __init__(self, values: Mapping[dt.date, float]) -> None:
        self.days = sorted(values)
        self._values = values

    def as_of(self, day: dt.date) -> Dated | None:
        """Look up the latest value on or before a day."""
        count = bisect_right(self.days, day)
        if not count:
            return None
        latest = self.days[count - 1]
        return Dated(latest, self._values[latest])

    def last_values(self, day: dt.date, count: int) -> list[float]:
        """List the latest values on or before a day, the oldest first."""
        return [self._values[each] for each in self.days[: bisect_right(self.days, day)][-count:]]


@dataclass(frozen=True)
class Parent:
    """One entry of `of`, with its unrounded levels. It has at least one."""

    name: str
    currency: str
    levels: DatedValues
    index_id: str | None = None  # None for an outside parent, whose levels are in `series`
    holdings: Callable[[], pa.Table | None] = lambda: None  # of an index of securities


class ParentClose(NamedTuple):
    """A parent at the close of one of the derived index's calculation days."""

    level: float
    level_date: dt.date  # earlier than the day, if the level is carried
    fx: float
    fx_date: dt.date | None  # None if the parent is in the index currency

    @property
    def value(self) -> float:
        """The level in the index currency."""
        return self.level * self.fx


class Sources:
    """Answers what one derived index asks of its parents and of the input tables."""

    def __init__(self, rulebook: Rulebook, market: MarketData, parents: Sequence[Parent]) -> None:
        rules = rulebook.latest_rules
        self.rulebook, self.market, self.parents = rulebook, market, parents
        self.calendar = market.calendars[rules.calendar]
        currencies = list(dict.fromkeys(parent.currency for parent in parents))
        self._fx = FxRates(market.table("fx"), currencies, rules.currency, rules.prices.fx_decimals)
        self._fixings: dict[str, DatedValues] = {}
        self.forwards = Forwards(market.table("fx"), rules.currency, rules.prices.fx_decimals)

    def close(self, parent: Parent, day: dt.date) -> ParentClose:
        """Look up a parent's latest level, and the day's FX rate. Raises DataError without them."""
        level = parent.levels.as_of(day)
        if not level:
            message = f"the levels of {parent.name} begin on {parent.levels.days[0]}"
            remedy = "Supply its earlier levels, or start this index later."
            raise DataError([DerivedCode.NO_PARENT_LEVEL.finding(message, remedy, date=day)])
        # An index of the store may have fallen to zero. In a file, a zero stands for a gap.
        if level.value <= 0 and not parent.index_id:
            message = f"{parent.name} is {level.value:g}, and a level must be above zero"
            finding = DerivedCode.NO_PARENT_LEVEL.finding(
                message, "Correct or remove the row.", date=level.date, file="series"
            )
            raise DataError([finding])
        row, column = self._fx.row_of(np.datetime64(day)), self._column_of(parent)
        fx = float(self._fx.values[row, column])
        if math.isnan(fx) or not fx:
            raise self._no_fx(parent, day)
        return ParentClose(level.value, level.date, fx, self._fx.dates[row, column].item())

    def currency_weights(self, parent: Parent, day: dt.date) -> dict[str, float]:
        """Split a parent's close by its members' quote currencies. An outside one is all in one."""
        holdings = parent.holdings()
        if holdings is None:
            return {parent.currency: 1.0}
        closed_on, securities = self.close(parent, day).level_date, self.market.securities
        rows = holdings.filter(pc.equal(holdings["date"], closed_on))
        shares = f"{parent.name.rpartition('.')[2]}_shares"
        values = defaultdict(list)
        for name, priced_on, *factors in as_tuples(
            rows, "security_id", "price_date", shares, "price", "fx"
        ):
            if name not in securities.key_of:
                message = (
                    f"its parent {parent.index_id} held {name}, which the securities table lacks"
                )
                remedy = "Put its row back, so that its currency is known."
                raise DataError([DerivedCode.CANNOT_HEDGE.finding(message, remedy, date=day)])
            # A carried close stays in the currency of its own day.
            quoted = securities.text(
                "currency", securities.key_of[name], np.datetime64(priced_on or closed_on)
            )
            values[MINOR_UNITS.get(quoted, quoted)].append(math.prod(factors))
        total = math.fsum(value for own in values.values() for value in own)
        return {currency: math.fsum(own) / total for currency, own in values.items()}

    def first_close(self, parent: Parent) -> dt.date:
        """Find the first calculation day on which a parent has a level and an FX rate."""
        day = parent.levels.days[0]
        converted = self._fx.days[~np.isnan(self._fx.values[:, self._column_of(parent)])]
        if not len(converted):
            raise self._no_fx(parent, day)
        return self.calendar.on_or_after(max(np.datetime64(day), converted[0]).item())

    def _column_of(self, parent: Parent) -> int:
        return self._fx.currencies.index(parent.currency)

    def _no_fx(self, parent: Parent, day: dt.date) -> DataError:
        currency = self.rulebook.latest_rules.currency
        finding = CalculationCode.NO_RATE.finding(
            f"no FX rate converts {parent.name} from {parent.currency} to {currency}",
            "Add the rates to the fx table.",
            date=day,
        )
        return DataError([finding])

    def fixing_day(self, cash: Cash, day: dt.date) -> dt.date:
        """Find the day whose fixing is due for the step that ends on `day`."""
        return self.calendar.before(day, cash.lag) if cash.lag else day

    def fixings(self, name: str) -> DatedValues:
        """Read the fixings of a rate. Raises DataError if `series` has none."""
        if name not in self._fixings:
            values = self.market.series(name)
            if not values:
                hint = did_you_mean(name, self.market.distinct("series", "name"))
                remedy = f"Add its fixings, as fractions a year.{hint}"
                message = f"the series table has no rate '{name}'"
                raise DataError([DerivedCode.NO_CASH_RATE.finding(message, remedy)])
            self._fixings[name] = DatedValues(values)
        return self._fixings[name]

    def fixing(self, cash: Cash, day: dt.date) -> Dated | None:
        """Look up the fixing for the step that ends on `day`; None if `cash` names no rate."""
        if not cash.rate:
            return None
        fixings, due = self.fixings(cash.rate), self.fixing_day(cash, day)
        fixing = fixings.as_of(due)
        if not fixing:
            message = f"it needs {cash.rate} of {due}, and the fixings begin on {fixings.days[0]}"
            remedy = "Add the earlier fixings to the series table, or start this index later."
            raise DataError([DerivedCode.NO_CASH_RATE.finding(message, remedy, date=day)])
        return fixing
