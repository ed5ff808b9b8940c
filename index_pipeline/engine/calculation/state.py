"""What the level pass needs to be told, and what it hands from one close to the next."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from index_pipeline.engine.calculation.entitlements import Entitlement
from index_pipeline.engine.calculation.phase import PhaseState
from index_pipeline.rulebooks.actions import Actions
from index_pipeline.rulebooks.withholding import DatedRate


@dataclass(frozen=True)
class ActionRules:
    """How corporate actions are treated from a day on."""

    actions: Actions = field(default_factory=Actions)
    # Tax rates by country, for where the withholding table has none.
    withholding: Mapping[str, float | Sequence[DatedRate]] = field(default_factory=dict)
    since: dt.date = dt.date.min
    by_security: bool = True  # whether `withholding_rate` in `securities` is a rate of tax


@dataclass(frozen=True)
class LevelRules:
    """The part of a rulebook that levels depend on."""

    base_values: Mapping[str, float]  # by variant, in the order price, gross, net
    action_rules: Sequence[ActionRules] = (ActionRules(),)  # earliest first
    level_decimals: int | None = None

    @property
    def variants(self) -> tuple[str, ...]:
        """The variants that are calculated."""
        return tuple(self.base_values)

    def action_rules_on(self, day: dt.date) -> ActionRules:
        """Look up the treatments in force on a day."""
        return next(rules for rules in reversed(self.action_rules) if rules.since <= day)


class LastWeight(NamedTuple):
    """The weight that a former member had at its last close before its exit."""

    exited_on: dt.date
    by_variant: list[float]


@dataclass(frozen=True)
class LevelState:
    """The index's holdings, divisors and levels after a close. A new index has none."""

    # The first published day. With None, it is the day of the first holdings.
    first_day: dt.date | None = None
    # The variants that have their base values later than that.
    base_dates: Mapping[str, dt.date | None] = field(default_factory=dict)
    members: list[str] = field(default_factory=list)  # in order of id
    prices: list[float] = field(default_factory=list)
    fx: list[float] = field(default_factory=list)
    shares: list[list[float]] = field(default_factory=list)  # variants × members
    divisors: list[float] = field(default_factory=list)
    levels: list[float] = field(default_factory=list)
    # By security id, the price that stands in for a member's until its first close.
    stand_in_prices: dict[str, float] = field(default_factory=dict)
    # By security id, the recent exits that a newcomer may still be named for.
    last_weights: dict[str, LastWeight] = field(default_factory=dict)
    # The dividends that went ex on an estimate, and are yet to be put right.
    entitlements: list[Entitlement] = field(default_factory=list)
    phase: PhaseState | None = None

    def from_first_holdings(self) -> "LevelState":
        """Give a new index's state in which the first day's variants begin with its holdings."""
        first_day = self.first_day or dt.date.min
        later = {name: day for name, day in self.base_dates.items() if day and day > first_day}
        return LevelState(None, dict.fromkeys(self.base_dates) | later)
