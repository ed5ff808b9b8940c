"""The formulas that combine a security's own numbers."""

from functools import reduce

import numpy as np

from index_pipeline.rulebooks.columns import DerivedColumn, Formula

_COMBINED_BY: dict[Formula, np.ufunc] = {
    Formula.PRODUCT: np.multiply,
    Formula.RATIO: np.divide,
    Formula.MIN: np.minimum,
    Formula.MAX: np.maximum,
}


def calculated(column: DerivedColumn, terms: list[np.ndarray]) -> np.ndarray:
    """Apply a column's formula to the values of its terms. NaN in any of them gives NaN."""
    with np.errstate(all="ignore"):
        if column.sum:
            factors = column.sum.values()
            return reduce(np.add, (by * term for by, term in zip(factors, terms, strict=True)))
        if column.clip:
            values, least, most = terms
            return np.clip(values, least, most)
        if column.log:
            return np.log(terms[0])
        if column.power:
            base, exponent = terms  # numpy makes 1 of a blank to the power of 0
            return np.where(np.isnan(base + exponent), np.nan, base**exponent)
        return reduce(_COMBINED_BY[column.formula], terms)
