"""Proves a derived index: each day's level follows from its parents, hedge, cash rate and fee."""

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import as_days, as_tuples, rows_with
from index_pipeline.common.dates import add_months
from index_pipeline.common.rounding import rounded
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.review.schedule import scheduled
from index_pipeline.proof.hedge import HedgeEvening, HedgeProof
from index_pipeline.proof.rates import Dated, Rates
from index_pipeline.proof.verdict import Claim, Statement, Verdict
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.rules import Rules

_SEED_RETURNS = 60
_SESSIONS_A_YEAR = 252
_MONTHS_AROUND = 13


class DerivedEvening(NamedTuple):
    """What one close of a derived index hands to the next day."""

    day: dt.date
    level: float
    parent_values: Mapping[str, float]  # in the index currency
    exposures: Mapping[str, float]
    hedge: HedgeEvening


class ParentRecord(NamedTuple):
    """A parent that is an index of the store."""

    currency: str
    levels: pa.Table
    table: Callable[[str], pa.Table | None]  # reads another of its tables


@dataclass(frozen=True)
class DerivedResult:
    """Some consecutive days of a derived index, to be proved."""

    first_day: dt.date  # of the index
    tables: Mapping[str, pa.Table]  # the rows that these days added
    parent_indices: Mapping[str, ParentRecord]  # by id
    before: DerivedEvening | None
    after: DerivedEvening | None
    corrected_until: dt.date = dt.date.min  # up to this day the record was made from other inputs


def prove_derived(
    rulebook: Rulebook, market: MarketData, result: DerivedResult, verdict: Verdict
) -> None:
    """Judge every statement about a result, and add the outcomes to `verdict`."""
    _Walk(rulebook, market, result, verdict).run()


class _Walk:
    def __init__(
        self, rulebook: Rulebook, market: MarketData, result: DerivedResult, verdict: Verdict
    ) -> None:
        rules = rulebook.latest_rules
        self._rulebook = rulebook
        self._market = market
        self._result = result
        self._verdict = verdict
        self._calendar = market.calendars[rules.calendar]
        self._rates = Rates(market, rules.currency, rules.prices.fx_decimals)
        self._parents = {name: self._parent(name, rules) for name in rules.of}
        self._fixings: dict[str, Dated] = {}

    def _claim(self, statement: Statement, day: dt.date, is_in_doubt: bool = False) -> Claim:
        return Claim(self._verdict, (), statement, day, is_in_doubt)

    def _series(self, name: str) -> Dated:
        return Dated(rows_with(self._market.table("series"), "name", name), "value")

    def _parent(self, name: str, rules: Rules) -> tuple[str, Dated]:
        index_id, _, variant = name.rpartition(".")
        if index_id in self._result.parent_indices:
            currency, levels, _ = self._result.parent_indices[index_id]
            return currency, Dated(rows_with(levels, "variant", variant), "unrounded_level")
        stated = rules.of_currency
        currency = (stated.get(name) if isinstance(stated, dict) else stated) or rules.currency
        return currency, self._series(name)

    def _values(self, name: str, days: np.ndarray) -> np.ndarray:
        currency, levels = self._parents[name]
        return levels.as_of(days) * self._rates.of(currency, days)

    def run(self) -> None:
        rulebook, result, evening = self._rulebook, self._result, self._result.before
        rows = as_tuples(result.tables["levels"], "date", "level", "unrounded_level")
        levels = {day: (published, level) for day, published, level in rows}
        rows = as_tuples(result.tables["exposures"], "date", "parent", "next_exposure")
        exposures = {(day, name): exposure for day, name, exposure in rows}
        first = self._calendar.after(evening.day) if evening else min(levels)
        days = self._calendar.between(first, max(levels))
        values = {name: self._values(name, days).tolist() for name in self._parents}
        targets = self._targets(days)
        around = add_months(first, -_MONTHS_AROUND), add_months(max(levels), _MONTHS_AROUND)
        resets = {
            each.effective_date for each in scheduled(rulebook, self._market.calendars, *around)
        }
        hedge = self._hedge_proof(resets)
        for place, day in enumerate(days.tolist()):
            claim, rules = self._claim(Statement.RETURN, day), rulebook.rules_on(day)
            if day not in levels:
                claim.holds(False, None, "it has no level")
                return
            published, level = levels[day]
            claim.equal(
                None, "the rounded level", published, rounded(level, rules.prices.level_decimals)
            )
            now = {name: column[place] for name, column in values.items()}
            expected = (
                dict(rules.of) if targets is None else dict.fromkeys(rules.of, targets[place])
            )
            hedge_points, sold = hedge.step(evening.hedge if evening else None, day, level)
            if evening:
                growth = {
                    n: now[n] / old if old else 1.0 for n, old in evening.parent_values.items()
                }
                # Beside the level before, since the terms of a fall to near zero cancel each other.
                step = self._next_level(evening, growth, hedge_points, day, rules)
                claim.equal(
                    None,
                    "the level",
                    level,
                    level if abs(level - step) < 1e-12 * evening.level else step,
                )
                if not level:
                    expected = dict.fromkeys(now, 0.0)
                elif rules.reviews.months and day not in resets:
                    drift = evening.level / level
                    expected = {n: evening.exposures[n] * growth[n] * drift for n in now}
            elif day == result.first_day:
                [base] = rulebook.bases.values()
                claim.equal(None, "the first level", level, base.base_value)
            else:  # a restatement holds from this day
                self._claim(Statement.CONTINUITY, day).cannot_be_judged()
                expected = {}
            is_in_doubt = targets is not None and result.corrected_until > dt.date.min
            for name, exposure in expected.items():
                claim = self._claim(Statement.STANDING_RULES, day, is_in_doubt)
                claim.equal(None, f"the exposure to {name}", exposures[day, name], exposure)
            handed_on = {name: exposures[day, name] for name in now}
            evening = DerivedEvening(day, level, now, handed_on, sold)
        if result.after and evening:
            self._hand_over(evening, result.after)
            hedge.hand_over(evening.day, evening.hedge, result.after.hedge)

    def _hedge_proof(self, resets: set[dt.date]) -> HedgeProof:
        result, made_of = self._result, dict[str, str | pa.Table]()
        for name, (currency, _) in (
            self._parents.items() if self._rulebook.latest_rules.hedge else ()
        ):
            index = result.parent_indices.get(name.rpartition(".")[0])
            made_of[name] = index.table("holdings") if index else currency
        return HedgeProof(
            self._rulebook.latest_rules,
            self._market,
            made_of,
            sorted({result.first_day, *(day for day in resets if day > result.first_day)}),
            result.tables.get("hedges"),
            self._verdict,
        )

    def _next_level(
        self,
        before: DerivedEvening,
        growth: dict[str, float],
        hedge_points: float,
        day: dt.date,
        rules: Rules,
    ) -> float:
        if not before.level:
            return 0.0
        days, cash, fee = (day - before.day).days, rules.cash, rules.fee
        factor = 1 + sum(before.exposures[name] * (growth[name] - 1) for name in growth)
        factor += hedge_points / before.level
        if cash:
            rate = cash.spread + (self._fixing(cash.rate, cash.lag, day) if cash.rate else 0.0)
            factor += (cash.funded - sum(before.exposures.values())) * rate * days / cash.basis
        if not fee:
            return max(before.level * factor, 0.0)
        years = days / fee.basis
        factor = factor * (1 - fee.rate) ** years if fee.compounded else factor - fee.rate * years
        return max(before.level * factor - fee.points * years, 0.0)

    def _fixing(self, name: str, lag: int, day: dt.date) -> float:
        if name not in self._fixings:
            self._fixings[name] = self._series(name)
        due = self._calendar.before(day, lag) if lag else day
        return self._fixings[name].as_of(as_days([due])).item()

    def _targets(self, days: np.ndarray) -> list[float] | None:
        """Work out the exposure that a target volatility sets at each close, if there is one."""
        rule = self._rulebook.latest_rules.exposure
        if not rule:
            return None
        [(name, (_, levels))] = self._parents.items()
        history = self._calendar.between(levels.dates[0].item(), days[-1].item())
        values = self._values(name, history)
        squares = np.diff(np.log(values[~np.isnan(values)])) ** 2
        variances = []
        for decay in rule.decays:
            weights = decay ** np.arange(_SEED_RETURNS)[::-1]
            own = [np.average(squares[:_SEED_RETURNS], weights=weights)]
            for square in squares[_SEED_RETURNS:].tolist():
                own.append(decay * own[-1] + (1 - decay) * square)
            variances.append(own)
        volatility = np.sqrt(_SESSIONS_A_YEAR * np.max(variances, axis=0))
        lagged = volatility[: len(volatility) - rule.lag][-len(days) :]
        return [
            min(rule.most, rule.target / each) if each else rule.most for each in lagged.tolist()
        ]

    def _hand_over(self, proved: DerivedEvening, stated: DerivedEvening) -> None:
        claim, what = self._claim(Statement.CONTINUITY, proved.day), "as handed to the next day"
        claim.equal(None, f"the level {what}", stated.level, proved.level)
        for name, value in proved.parent_values.items():
            claim.equal(None, f"{name} {what}", stated.parent_values[name], value)
            claim.equal(
                None,
                f"the exposure to {name} {what}",
                stated.exposures[name],
                proved.exposures[name],
            )
