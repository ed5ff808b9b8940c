"""All that a derived index's close hands to the next day, and its JSON form in the store."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self


@dataclass(frozen=True)
class RiskState:
    """What a target-volatility index remembers of its parent's returns."""

    variances: list[float]  # of a day's log return, one for each decay factor
    volatilities: list[float]  # a year, of the last `lag` + 1 days; the oldest first


@dataclass(frozen=True)
class DerivedState:
    """A derived index after the close of `day`."""

    first_day: dt.date
    day: dt.date
    level: float  # unrounded
    parent_values: dict[str, float]  # each parent's level in the index currency
    exposures: dict[str, float]  # for the step to the next day
    risk: RiskState | None

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        """Read what `to_json` wrote."""
        return cls(
            first_day=dt.date.fromisoformat(document["first_day"]),
            day=dt.date.fromisoformat(document["day"]),
            level=document["level"],
            parent_values=document["parent_values"],
            exposures=document["exposures"],
            risk=RiskState(**document["risk"]) if document["risk"] else None,
        )

    def to_json(self) -> dict[str, Any]:
        """Write the state as the store keeps it."""
        return asdict(self) | {"first_day": self.first_day.isoformat(), "day": self.day.isoformat()}
