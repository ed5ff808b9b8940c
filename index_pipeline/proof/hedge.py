"""Proves a currency hedge: what it sold at each reset, and what that gained on each day."""

import datetime as dt
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_rows, as_tuples
from index_pipeline.common.reference.iso_codes import major_unit
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.proof.rates import ForwardRates, Rates
from index_pipeline.proof.verdict import Claim, Statement, Verdict
from index_pipeline.rulebooks.rules import Rules


class HedgeEvening(NamedTuple):
    """What one close of a hedge hands to the next day."""

    sales: Mapping[str, tuple[float, float]]  # by currency: the amount, and its last forward rate
    levels: Mapping[dt.date, float]  # the index's at its latest closes, as far as they are known


class HedgeProof:
    """Follows a hedge from close to close. Without one in the rules, it has no points.

    `made_of` has each parent's holdings, or for an outside parent its currency. `resets` are in
    order, and begin with the index's first day.
    """

    def __init__(
        self,
        rules: Rules,
        market: MarketData,
        made_of: Mapping[str, str | pa.Table],
        resets: Sequence[dt.date],
        record: pa.Table | None,
        verdict: Verdict,
    ) -> None:
        self._rules, self._market, self._made_of = rules, market, made_of
        self._resets, self._verdict = resets, verdict
        self._calendar = market.calendars[rules.calendar]
        self._spots = Rates(market, rules.currency, rules.prices.fx_decimals)
        self._forwards = ForwardRates(market, rules.currency, rules.prices.fx_decimals)
        self._quotes: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self._sold: dict[dt.date, dict[str, float]] = defaultdict(dict)
        if record is not None:
            for day, currency, amount in as_tuples(record, "date", "currency", "next_amount"):
                if amount:
                    self._sold[day][currency] = amount

    def step(
        self, before: HedgeEvening | None, day: dt.date, level: float
    ) -> tuple[float, HedgeEvening]:
        """Work out a day's points, and judge what the record says is sold from its close."""
        rule, sold = self._rules.hedge, self._sold.get(day, {})
        if not rule:
            return 0.0, HedgeEvening({}, {})
        open_sales = before.sales if before else {}
        points = sum(
            amount / rate - amount / self._rate_left(currency, day)
            for currency, (amount, rate) in open_sales.items()
        )
        sized_on = max(self._calendar.before(day, rule.lag) if rule.lag else day, self._resets[0])
        levels = {**(before.levels if before else {}), day: level}
        levels = {each: value for each, value in levels.items() if each >= sized_on}

        claim, is_reset = (
            Claim(self._verdict, (), Statement.STANDING_RULES, day),
            day in self._resets,
        )
        expected: dict[str, float] | None = None  # if it rests on days before a restatement
        if not level:
            expected = {}
        elif is_reset and sized_on in levels:
            expected = {
                currency: levels[sized_on]
                * rule.ratio
                * weight
                * self._quote(currency, sized_on)[0]
                for currency, weight in self._weights(sized_on).items()
            }
        elif before and not is_reset:
            expected = {currency: amount for currency, (amount, _) in open_sales.items()}
        if expected is None:
            claim.cannot_be_judged()
        else:
            for currency in sorted(expected.keys() | sold.keys()):
                what = f"the amount of {currency} sold"
                claim.equal(None, what, sold.get(currency, 0.0), expected.get(currency, 0.0))
        sales = {
            currency: (
                amount,
                self._quote(currency, day)[1] if is_reset else self._rate_left(currency, day),
            )
            for currency, amount in sold.items()
        }
        return points, HedgeEvening(sales, levels)

    def hand_over(self, day: dt.date, proved: HedgeEvening, stated: HedgeEvening) -> None:
        """Judge what the stored state hands to the next day."""
        claim, what = (
            Claim(self._verdict, (), Statement.CONTINUITY, day),
            "as handed to the next day",
        )
        for currency in sorted(proved.sales.keys() | stated.sales.keys()):
            amount, rate = stated.sales.get(currency, (0.0, 0.0))
            right_amount, right_rate = proved.sales.get(currency, (0.0, rate))
            claim.equal(None, f"the amount of {currency} {what}", amount, right_amount)
            claim.equal(None, f"the forward of {currency} {what}", rate, right_rate)
        for each, level in proved.levels.items():
            claim.equal(None, f"the level of {each} {what}", stated.levels.get(each, np.nan), level)

    def _quote(self, currency: str, day: dt.date) -> tuple[float, float]:
        """The spot and the forward, in units of the currency per unit of the index currency."""
        first = np.datetime64(self._resets[0])
        if currency not in self._quotes:
            days = np.arange(first, np.datetime64(self._resets[-1]) + 1)
            self._quotes[currency] = (
                self._spots.of(currency, days),
                self._forwards.of(currency, days),
            )
        spots, forwards = self._quotes[currency]
        place = (day - self._resets[0]).days
        return 1 / spots[place].item(), 1 / forwards[place].item()

    def _rate_left(self, currency: str, day: dt.date) -> float:
        """The forward rate for the days from a close to the reset that ends its month."""
        passed = bisect_left(self._resets, day)
        began, ends = self._resets[passed - 1 : passed + 1]
        spot, forward = self._quote(currency, day)
        return (spot * (day - began).days + forward * (ends - day).days) / (ends - began).days

    def _weights(self, day: dt.date) -> dict[str, float]:
        """The index's part in each foreign currency, at its target exposures."""
        securities, weights = self._market.securities, defaultdict[str, float](float)
        for name, made_of in self._made_of.items():
            if isinstance(made_of, str):
                weights[made_of] += self._rules.of[name]
                continue
            earlier = made_of["date"].filter(pc.less_equal(made_of["date"], day))
            values = defaultdict[str, float](float)
            for row in as_rows(made_of.filter(pc.equal(made_of["date"], pc.max(earlier)))):
                priced_on = np.datetime64(row["price_date"] or row["date"])
                quoted = securities.text(
                    "currency", securities.key_of[row["security_id"]], priced_on
                )
                shares = row[f"{name.rpartition('.')[2]}_shares"]
                values[major_unit(quoted)] += shares * row["price"] * row["fx"]
            for currency, value in values.items():
                weights[currency] += self._rules.of[name] * value / sum(values.values())
        weights.pop(self._rules.currency, None)
        return {currency: weight for currency, weight in weights.items() if weight}
