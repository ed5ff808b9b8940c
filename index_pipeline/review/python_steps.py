"""Calls a user's registered Python step, and checks what it returns."""

import numpy as np

from index_pipeline.common.arrow import to_numpy
from index_pipeline.common.errors import RulebookError
from index_pipeline.review.candidates import Candidates
from index_pipeline.rulebooks.plugins import find_step
from index_pipeline.rulebooks.steps import PythonStep


def flags_from(step: PythonStep, candidates: Candidates, rows: np.ndarray) -> np.ndarray:
    """Ask a screen's step which of `rows` pass."""
    return np.array(_call(step, candidates, rows, "b", "True or False"), bool)


def numbers_from(step: PythonStep, candidates: Candidates, rows: np.ndarray) -> np.ndarray:
    """Ask a weighting's step for the size of each of `rows`."""
    return np.array(_call(step, candidates, rows, "fiu", "a number"), float)


def _call(
    step: PythonStep, candidates: Candidates, rows: np.ndarray, numpy_kinds: str, wanted: str
) -> list[object]:
    import pandas as pd

    ids = pd.Index(candidates.column("security_id").take(rows).to_pylist(), name="security_id")
    columns = {name: to_numpy(candidates.column(name))[rows] for name in step.needs}
    where = f"The Python step '{step.python}', in the review of {candidates.dates.review},"
    try:
        answer = find_step(step.python or "")(pd.DataFrame(columns, ids), **step.arguments)
    except Exception as error:
        raise RulebookError(f"{where} failed: {type(error).__name__}: {error}") from error
    if isinstance(answer, pd.Series) and answer.index.is_unique:
        answer = answer.reindex(ids)
        if answer.dtype.kind in numpy_kinds and not answer.isna().any():
            return list(answer)
    raise RulebookError(f"{where} must return a Series with {wanted} for every security_id.")
