"""The Python step of minimum_variance.yaml. Any solver that you have can take its place."""

import numpy as np
import pandas as pd

_MOST_SWEEPS = 10_000


def minimum_variance(rows: pd.DataFrame, returns: pd.DataFrame, shrinkage: float) -> pd.Series:
    """Find the long-only weights with the least variance.

    `shrinkage` is the part by which covariances are pulled towards zero, against noise.
    """
    sample = returns[rows.index].fillna(0).cov().to_numpy()
    covariance = (1 - shrinkage) * sample + shrinkage * np.diag(np.diag(sample))

    # The x >= 0 that minimises x'Cx / 2 - sum(x) is in proportion to those weights. Improving
    # one holding at a time finds it.
    holdings = np.zeros(len(rows))
    for _ in range(_MOST_SWEEPS):
        before = holdings.copy()
        for stock, covariances in enumerate(covariance):
            step = (1 - covariances @ holdings) / covariances[stock]
            holdings[stock] = max(0.0, holdings[stock] + step)
        if np.abs(holdings - before).max() <= 1e-13 * holdings.sum():
            return pd.Series(holdings / holdings.sum(), rows.index)
    raise ArithmeticError("the weights did not settle; raise the shrinkage")
