"""Calls a user's Python step with what it asks for, and checks what it returns."""

import datetime as dt
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import to_numpy
from index_pipeline.common.errors import RulebookError
from index_pipeline.common.reference.terms import ReviewKind
from index_pipeline.common.schema.table import ARROW_TYPES
from index_pipeline.engine.review.candidates import Candidates, with_blanks
from index_pipeline.engine.review.schedule import ReviewDates, is_scheduled
from index_pipeline.rulebooks.columns import DerivedColumn
from index_pipeline.rulebooks.steps import PythonStep

if TYPE_CHECKING:
    import pandas as pd

# For each kind of column: pandas' names for values of that kind, and ours.
_ANSWERS = {
    "number": (("floating", "integer", "mixed-integer-float"), "a number"),
    "flag": (("boolean",), "True or False"),
    "text": (("string",), "text"),
}


@dataclass(frozen=True)
class StepReview:
    """What a step receives as `review`."""

    id: str
    kind: str
    selection_date: dt.date
    fixing_date: dt.date
    effective_date: dt.date


def flags_from(step: PythonStep, candidates: Candidates, rows: np.ndarray) -> np.ndarray:
    """Ask a screen's step which of `rows` pass."""
    return _ask(step, candidates, rows, "flag", blanks_allowed=False).to_numpy(bool)


def numbers_from(step: PythonStep, candidates: Candidates, rows: np.ndarray) -> np.ndarray:
    """Ask a weighting's step for the size of each of `rows`."""
    return _ask(step, candidates, rows, "number", blanks_allowed=False).to_numpy(float, copy=True)


def column_from(step: DerivedColumn, candidates: Candidates, scope: np.ndarray) -> pa.Array:
    """Ask a column's step for the values of the candidates in `scope`. The others are blank."""
    answer = _ask(step, candidates, np.flatnonzero(scope), step.kind, blanks_allowed=True)
    if step.kind == "number":
        values = with_blanks(answer.to_numpy(float, na_value=np.nan))
    else:
        values = pa.array(answer.to_numpy(object, na_value=None), ARROW_TYPES[step.kind])
    values = values.take(pa.array(np.cumsum(scope) - 1, mask=~scope))
    return values.fill_null(False) if step.kind == "flag" else values


def _ask(
    step: PythonStep, candidates: Candidates, rows: np.ndarray, kind: str, *, blanks_allowed: bool
) -> "pd.Series":
    import pandas as pd

    frame = _frame(step, candidates, rows)
    ids = frame.index  # the step may change its frame
    if not len(ids):
        return pd.Series([], dtype=object)
    received = _received(step, candidates, rows)
    unpicked = received["passed"].query("not picked").index if "passed" in received else []
    where = f"The Python step '{step.python}', in the review of {candidates.dates.review},"
    try:
        function = candidates.rules.step_catalogue.function(step.python or "")
        answer = function(frame, **step.arguments, **received)
    except (Exception, SystemExit) as error:
        raise RulebookError(f"{where} failed: {type(error).__name__}: {error}") from error

    inferred_kinds, wanted = _ANSWERS[kind]
    fault = f"{where} must return a Series with {wanted} for every security_id."
    if not isinstance(answer, pd.Series) or not answer.index.is_unique:
        raise RulebookError(fault)
    values = answer.reindex(ids)
    given = values.dropna()
    is_complete = ids.isin(answer.index).all() if blanks_allowed else len(given) == len(values)
    is_of_kind = given.empty or pd.api.types.infer_dtype(given) in inferred_kinds
    if not (is_complete and is_of_kind):
        raise RulebookError(fault)
    for security_id, size in answer.reindex(unpicked).dropna().items():
        if size:
            raise RulebookError(
                f"{where} gives a size to {security_id}, which is not picked. To let the step "
                "choose the members, leave out 'picks'."
            )
    return values


def _frame(step: PythonStep, candidates: Candidates, rows: np.ndarray) -> "pd.DataFrame":
    import pandas as pd

    columns = {name: to_numpy(candidates.column(name))[rows] for name in step.needs}
    return pd.DataFrame(columns, _ids(candidates, rows))


def _ids(candidates: Candidates, rows: np.ndarray) -> "pd.Index":
    import pandas as pd

    return pd.Index(candidates.column("security_id").take(rows).to_pylist(), name="security_id")


def _received(step: PythonStep, candidates: Candidates, rows: np.ndarray) -> dict[str, Any]:
    import pandas as pd

    received: dict[str, Any] = {}
    if step.receives.review:
        received["review"] = _review(candidates.dates)
    if step.receives.weights:
        weights = pd.Series(candidates.current_weights, dtype=float, name="weight")
        received["weights"] = weights.rename_axis("security_id")
    if step.receives.passed:
        picks = candidates.keys[rows]
        screened = candidates.source.screened()
        # A top-up weights members that the review never saw, such as an acquirer.
        candidates = candidates.source.of_keys(np.union1d(screened.keys[screened.still_in], picks))
        rows = np.arange(len(candidates))
        received["passed"] = _frame(step, candidates, rows).assign(picked=candidates.among(picks))
    if step.receives.returns:
        history = candidates.source.price_history()
        days, returns = history.returns(step.receives.returns, candidates.keys[rows])
        dates = pd.DatetimeIndex(days, name="date")
        received["returns"] = pd.DataFrame(returns, dates, _ids(candidates, rows))
    return received


def _review(dates: ReviewDates) -> StepReview:
    kind = ReviewKind.SCHEDULED.value if is_scheduled(dates.review) else dates.review.split()[0]
    days = dates.selection_date, dates.fixing_date, dates.effective_date
    return StepReview(dates.review, kind, *days)
