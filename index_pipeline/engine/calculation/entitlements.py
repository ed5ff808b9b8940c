"""Dividends that went ex on an estimate, and are put right on the day that they are confirmed."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from index_pipeline.engine.market.corporate_actions import CorporateAction


class Entitlement(NamedTuple):
    """What the index is still owed, or owes, for one dividend."""

    security_id: str
    ex_date: dt.date
    confirmed_on: dt.date
    estimate: float
    amount: float
    # By variant: the difference × the ex-date's index shares / the divisor of its open.
    points: list[float]

    @classmethod
    def of(cls, dividend: CorporateAction, points: np.ndarray) -> "Entitlement":
        """Note a dividend that has a confirmation to come."""
        assert dividend.confirmation and dividend.amount is not None
        day, amount = dividend.confirmation
        return cls(
            dividend.security_id, dividend.date, day, dividend.amount, amount, points.tolist()
        )

    def __str__(self) -> str:
        return (
            f"it went ex on {self.ex_date} at an estimate of {self.estimate:.10g}, and is "
            f"confirmed at {self.amount:.10g}"
        )
