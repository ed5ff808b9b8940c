"""Target volatility: moving variances of a parent's returns, and the exposure that they set."""

import math
from collections.abc import Sequence

from index_pipeline.engine.derived.state import RiskState
from index_pipeline.rulebooks.derived import TargetVolatility

SEED_RETURNS = 60
_SESSIONS_A_YEAR = 252


def returns_needed(rule: TargetVolatility) -> int:
    """Count the parent's returns up to an index's first close: the seed, and then the lag."""
    return SEED_RETURNS + max(rule.lag, 1)


def risk_from(rule: TargetVolatility, log_returns: Sequence[float]) -> RiskState:
    """Seed the variances on a parent's first returns, and take them through the rest."""
    newest_first = log_returns[:SEED_RETURNS][::-1]
    variances = []
    for decay in rule.decays:
        weights = [decay**age for age in range(SEED_RETURNS)]
        squares = [weight * each**2 for weight, each in zip(weights, newest_first, strict=True)]
        variances.append(math.fsum(squares) / math.fsum(weights))
    risk = RiskState(variances, [_volatility(variances)])
    for log_return in log_returns[SEED_RETURNS:]:
        risk = risk_after(rule, risk, log_return)
    return risk


def risk_after(rule: TargetVolatility, risk: RiskState, log_return: float) -> RiskState:
    """Take one more day's return into the variances."""
    variances = [
        decay * variance + (1 - decay) * log_return**2
        for decay, variance in zip(rule.decays, risk.variances, strict=True)
    ]
    volatilities = [*risk.volatilities, _volatility(variances)]
    return RiskState(variances, volatilities[-(rule.lag + 1) :])


def exposure_for(rule: TargetVolatility, risk: RiskState) -> float:
    """Set the exposure at a close, from the volatility of `lag` days before."""
    lagged = risk.volatilities[0]
    return min(rule.most, rule.target / lagged) if lagged else rule.most


def _volatility(variances: Sequence[float]) -> float:
    return math.sqrt(_SESSIONS_A_YEAR * max(variances))
