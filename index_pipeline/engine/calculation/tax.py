"""The tax that the net variant pays on a dividend."""

import numpy as np

from index_pipeline.common.errors import DataError
from index_pipeline.common.findings.codes.calculation import CalculationCode
from index_pipeline.common.reference.action_types import RETURN_OF_CAPITAL, ActionType
from index_pipeline.engine.calculation.state import ActionRules
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.rulebooks.withholding import rate_on


class Tax:
    """Finds each payment's rate: the action's, the security's, its country's, or the default."""

    def __init__(self, market: MarketData) -> None:
        self._market = market
        self.defaults_used: set[tuple[str, float]] = set()  # each a country and its rate

    def rate(self, action: CorporateAction, rules: ActionRules) -> float:
        """Give the part of a payment that is withheld. Raises DataError if that is not known."""
        if action.withholding_rate is not None:
            return action.withholding_rate
        is_exempt = action.detail == RETURN_OF_CAPITAL and not rules.actions.tax_return_of_capital
        if action.type is not ActionType.DIVIDEND and (
            is_exempt or not rules.actions.tax_special_dividends
        ):
            return 0.0
        securities, day = self._market.securities, np.datetime64(action.date)
        own = securities.withholding_rate(action.security_key, day) if rules.by_security else None
        if own is not None:
            return own
        country = securities.text("country_incorporation", action.security_key, day)
        rate = self._market.withholding(country, action.date)
        if rate is not None:
            return rate
        rate = rate_on(rules.withholding.get(country, []), action.date)
        if rate is None:
            whose = f"'{country}'" if country else "a blank country_incorporation"
            message = f"the net variant needs a withholding rate for {whose}"
            remedy = "Add the country's rate to the withholding table; 0 if there is no tax."
            raise DataError([action.fault(CalculationCode.NO_WITHHOLDING_RATE, message, remedy)])
        self.defaults_used.add((country, rate))
        return rate
