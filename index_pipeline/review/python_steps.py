"""Calls a user's registered Python step, and checks what it returns."""

import numpy as np

from index_pipeline.common.arrow import to_numpy
from index_pipeline.common.errors import RulebookError
from index_pipeline.review.candidates import Candidates
from index_pipeline.rulebooks.plugins import find_step
from index_pipeline.rulebooks.steps import PythonStep


def call(step: PythonStep, candidates: Candidates, rows: np.ndarray, kinds: str) -> np.ndarray:
    """The step's answer for `rows`, whose NumPy kind must be among `kinds`."""
    import pandas as pd

    ids = pd.Index(candidates.column("security_id").take(rows).to_pylist(), name="security_id")
    frame = pd.DataFrame(
        {name: to_numpy(candidates.column(name))[rows] for name in step.needs}, ids
    )
    where = f"The Python step '{step.python}', in the review of {candidates.dates.review},"
    try:
        answer = find_step(step.python or "")(frame, **step.arguments)
    except Exception as error:
        raise RulebookError(f"{where} failed: {type(error).__name__}: {error}") from error
    if isinstance(answer, pd.Series) and answer.index.is_unique:
        answer = answer.reindex(ids)
        if answer.dtype.kind in kinds and not answer.isna().any():
            return np.array(answer.tolist(), dtype=bool if kinds == "b" else float)
    wanted = "True or False" if kinds == "b" else "a number"
    raise RulebookError(f"{where} must return a Series with {wanted} for every security_id.")
