"""The public functions. They give the commands' tables as DataFrames, with dates as datetime64."""

import datetime as dt
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeAlias

import pandas as pd
import pyarrow as pa

from index_pipeline.analysis.simulate import Simulation
from index_pipeline.analysis.tracking_difference import Fund
from index_pipeline.api.analysis import attribution as attribution
from index_pipeline.api.analysis import capacity as capacity
from index_pipeline.api.analysis import performance as performance
from index_pipeline.api.analysis import weights as weights
from index_pipeline.api.notebook import reconciliation, variations
from index_pipeline.api.notebook.arguments import (
    Data,
    Day,
    Folder,
    Indices,
    Rules,
    as_data_folder,
    as_day,
    as_flag,
    as_fraction,
    as_index,
    as_indices,
    as_optional_day,
    as_optional_text,
    as_path,
    as_period,
    as_store,
    as_stored_index,
    as_text,
    as_whole_number,
    one_or_several,
    plain_errors,
    wrong_argument,
)
from index_pipeline.api.notebook.explanations import Explanation, explanation_of
from index_pipeline.api.notebook.result import Backtest, backtest_of
from index_pipeline.api.notebook.tables import frame_of, frame_of_rows
from index_pipeline.api.notebook.trial_run import trial_run
from index_pipeline.api.notebook.workspace import workspace
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.findings.display import outside_line, split_by_reach
from index_pipeline.common.findings.finding import Finding, Severity, describe
from index_pipeline.common.schema.audit import finding_rows
from index_pipeline.pipeline.check import check_data
from index_pipeline.pipeline.refused_load import refused_load
from index_pipeline.pipeline.restate import restate_indices
from index_pipeline.pipeline.review_calendar import review_calendar
from index_pipeline.pipeline.run import run_indices, summary
from index_pipeline.pipeline.status import STATUS_COLUMNS, index_statuses
from index_pipeline.publish.restatements import LEVEL_COLUMNS, finish_restatements
from index_pipeline.rulebooks.plugins import register_step as register_step
from index_pipeline.store.stored_index import levels_as_of

Official: TypeAlias = Folder | pd.Series | pd.DataFrame

# From a helper here: past the public function and its decorator, to the user's own line.
_CALLER = 4


# Designing an index


@plain_errors
def backtest(
    index: Rules,
    data: Data,
    *,
    start: Day | None = None,
    end: Day | None = None,
    index_id: str | None = None,
    accept: str | Iterable[str] | None = None,
) -> Backtest:
    """Calculate an index's history, with every check of `run`, and keep nothing on disk.

    `index` is an id, a rulebook's path or a dict of rules, and `data` a data folder or a dict of
    DataFrames by table name. A dict's id, which `decisions` and `constituents` go by, is
    `index_id` or else its name in snake case. `accept` names findings that may pass.

    Warnings are issued as one UserWarning. If anything stops the index, DataError is raised.
    """
    first, last = as_period(start, end)
    accepted = [as_text("accept", name) for name in one_or_several(accept)]
    with workspace(data) as space:
        trial = trial_run(space, space.rulebook(index, index_id), first, last, accepted)
        result = backtest_of(trial)
    _warn_of(trial.warnings, listed_by=".findings")
    return result


@plain_errors
def simulate(
    data: Data,
    index: Rules,
    *,
    set: Mapping[str, Any] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    against: Rules | Iterable[Rules] | None = None,
    next_review: bool = False,
    start: Day | None = None,
    end: Day | None = None,
    store: Folder | None = None,
    variant: str | None = None,
    levels: bool = False,
) -> pd.DataFrame:
    """Compare variations of a rulebook on the same data, or preview its next review.

    `set={"weighting.cap": "5%"}` holds in every variation, and `vary={"weighting.cap": ["3%",
    "5%"]}` makes one for each combination. A variation that cannot be calculated has its reason in
    the column `error`. Errors and warnings are also issued as one UserWarning. With `levels`, the
    result is each variation's levels, and not its figures.
    """
    if as_flag("levels", levels) and next_review:
        raise PipelineError("Give either `levels` or `next_review`.")
    first, last = as_period(start, end)
    variant = as_optional_text("variant", variant)
    existing_store = None if store is None else as_store(store)
    with workspace(data) as space:
        simulation = Simulation(space.data, existing_store, space.rulebook(index))
        simulation.vary(variations.settings_in(set), variations.axes_in(vary))
        simulation.variations |= variations.other_rulebooks(space, against)
        if as_flag("next_review", next_review):
            if len(simulation.variations) > 1:
                raise PipelineError("`next_review` takes one rulebook, with or without `set`.")
            dates, changes, doubts = simulation.next_review(first, last)
            if doubts:
                _warn("\n".join(doubts))
            return variations.preview_frame(dates, changes)
        rows = variations.comparison_frame(simulation.compare(first, last, variant))
    rows["error"] = rows["error"].map(space.reworded, na_action="ignore")
    troubles = variations.troubles_in(rows)
    if troubles:
        _warn("\n".join(troubles))
    return frame_of(simulation.levels()) if levels else rows


@plain_errors
def check(
    data: Data, index: Rules | Iterable[Rules] | None = None, *, start: Day | None = None
) -> pd.DataFrame:
    """Find every error and warning in the data, and return a row for each. Writes nothing.

    Errors come first, then the largest `impact_bp`. A finding on a member has a row for each index.
    """
    first = as_optional_day("start", start)
    with workspace(data) as space:
        indices = [space.rulebook(each) for each in one_or_several(index)]
        findings = check_data(space.data, indices, first).findings
    return frame_of(finding_rows([space.reworded_finding(finding) for finding in findings]))


@plain_errors
def calendar(index: Folder, year: int, *, data: Folder | None = None) -> pd.DataFrame:
    """List a year's scheduled review dates. With `data`, that folder's holidays count too."""
    folder = None if data is None else as_data_folder(data)
    return frame_of(review_calendar(as_index(index), as_whole_number("year", year), folder))


# Publishing


@plain_errors
def run(
    data: Folder,
    store: Folder,
    index: Indices = None,
    *,
    start: Day | None = None,
    end: Day | None = None,
) -> pd.DataFrame:
    """Load, check, review and calculate. Returns a row per index with its latest levels.

    Warnings are issued as one UserWarning. If an index stops, the others are still published, and
    then DataError is raised.
    """
    target = as_store(store)
    result = run_indices(as_data_folder(data), target, as_indices(index), *as_period(start, end))
    _warn_of(result.findings)
    if result.errors:
        raise DataError(result.errors)
    return frame_of(pa.Table.from_pylist(summary(result, target)))


@plain_errors
def restate(
    data: Folder,
    store: Folder,
    reason: str,
    index: Indices = None,
    *,
    dry_run: bool = False,
    redo_reviews: bool = False,
    since: Day | None = None,
    start: Day | None = None,
) -> pd.DataFrame:
    """Recalculate published days after a correction. Returns the old and the new levels.

    `since` is the command's --from. Warnings and errors are issued and raised as by `run`.
    """
    folder, target = as_data_folder(data), as_store(store)
    done, errors = restate_indices(
        folder,
        target,
        as_text("reason", reason),
        as_indices(index),
        redo_reviews=as_flag("redo_reviews", redo_reviews),
        dry_run=as_flag("dry_run", dry_run),
        since=as_optional_day("since", since),
        start=as_optional_day("start", start),
    )
    restated = finish_restatements(done, folder, target, dry_run)
    _warn_of(restated.findings)
    errors += [finding for finding in restated.findings if finding.severity == Severity.ERROR]
    if errors:
        raise DataError(errors)
    rows = frame_of_rows(restated.levels, LEVEL_COLUMNS)
    return rows.astype(dict.fromkeys(LEVEL_COLUMNS[3:], float))


@plain_errors
def report(
    store: Folder,
    out: Folder,
    *,
    date: Day | None = None,
    public: bool = False,
    as_of: Day | None = None,
    by: str | Iterable[str] | None = None,
    against: str | None = None,
) -> Path:
    """Write a store's HTML report into the folder `out`. Returns the path of its first page.

    It ends with the last close up to `date`, and shows what stood published at `as_of`. A `public`
    one has no findings, names of users or other internal records. `by` is as for `attribution`,
    and `against` names a series as for `performance`.
    """
    # Imported here, so that reading levels does not wait for the report's libraries.
    from index_pipeline.publish.report import write_report

    return write_report(
        as_store(store),
        as_path("out", out),
        date=as_optional_day("date", date),
        public=as_flag("public", public),
        as_of=_moment(as_of),
        by=[as_text("by", column) for column in one_or_several(by)],
        against=as_optional_text("against", against),
    )


# Reading a store


@plain_errors
def status(store: Folder) -> pd.DataFrame:
    """List each index's state, last level, overdue days, next review and open findings."""
    target = as_store(store)
    refusal = refused_load(target)
    head = target.head() if refusal else target.latest()  # the very first load may be the one
    if refusal:
        _warn(f"The last load was refused:\n{describe(refusal.errors, most=5)}")
    rows = [
        vars(row) | {"state": row.state.value, "load_refused": refusal is not None}
        for row in (index_statuses(head) if head else [])
    ]
    return frame_of_rows(rows, [*STATUS_COLUMNS, "load_refused"])


@plain_errors
def levels(store: Folder, index: str, *, as_of: Day | None = None) -> pd.DataFrame:
    """Read an index's levels and divisors. `as_of` gives them as published at that moment."""
    return frame_of(levels_as_of(as_store(store), as_text("index", index), _moment(as_of)))


@plain_errors
def reviews(store: Folder, index: str) -> pd.DataFrame:
    """Read the dates and target weights of each review that has taken effect."""
    return frame_of(as_stored_index(store, index).reviews())


@plain_errors
def holdings(store: Folder, index: str, date: Day, *, variant: str | None = None) -> pd.DataFrame:
    """Read the index shares, prices, FX rates and weights that made a day's close."""
    day, variant = as_day("date", date), as_optional_text("variant", variant)
    return frame_of(as_stored_index(store, index).holdings(day, variant))


@plain_errors
def explain(
    store: Folder,
    index: str,
    date: Day,
    security: str | int | None = None,
    *,
    variant: str | None = None,
) -> Explanation:
    """Say why the level moved on a day or, with a `security`, why that is in or out."""
    return explanation_of(as_stored_index(store, index), as_day("date", date), security, variant)


@plain_errors
def reconcile(
    store: Folder,
    index: str,
    *,
    levels: Official | None = None,
    column: str | None = None,
    weights: Official | None = None,
    date: Day | None = None,
    lag: int | None = None,
    variant: str | None = None,
    days: int = 10,
    date_order: Literal["day_first", "month_first"] | None = None,
    fee: float | str | None = None,
    tax: float | str | None = None,
) -> reconciliation.Reconciliation:
    """Compare an index with official `levels` or `weights`: a file, a Series or a DataFrame.

    With neither, the official levels are those named ID.VARIANT in the table `series`. A fund's
    prices as `levels`, with any of `fee`, `tax` and `weights`, split its tracking difference.
    """
    if levels is None and (fee is not None or tax is not None):
        raise PipelineError("`fee` and `tax` go with a fund's prices as `levels`.")
    if levels is not None and weights is not None and date is not None:
        raise PipelineError("`date` goes with `weights` alone.")
    if column is not None and levels is None:
        raise PipelineError("`column` goes with `levels`.")
    if weights is None and (date is not None or lag is not None):
        raise PipelineError("`date` and `lag` go with `weights`.")
    if as_optional_text("date_order", date_order) not in (None, "day_first", "month_first"):
        raise wrong_argument("date_order", "day_first or month_first", date_order)
    stored_index, variant = as_stored_index(store, index), as_optional_text("variant", variant)
    lag = None if lag is None else as_whole_number("lag", lag, most=250)
    if weights is None or levels is not None:
        days, column = as_whole_number("days", days, least=1), as_optional_text("column", column)
        fund = Fund(
            fee=None if fee is None else as_fraction("fee", fee),
            tax=None if tax is None else as_fraction("tax", tax),
            lag=lag,
        )
        is_fund = weights is not None or fund != Fund()
        return reconciliation.against_levels(
            stored_index,
            levels,
            variant,
            days,
            date_order,
            column,
            fund if is_fund else None,
            weights,
        )
    day = as_optional_day("date", date)
    return reconciliation.against_weights(stored_index, weights, variant, day, lag, date_order)


def _moment(as_of: Day | None) -> str | dt.date | None:
    return as_of if as_of is None or isinstance(as_of, dt.date) else str(as_of)


def _warn_of(findings: Iterable[Finding], listed_by: str = "index_pipeline.check") -> None:
    shown, outside = split_by_reach(each for each in findings if each.severity == Severity.WARNING)
    parts = [describe(shown, most=5)] if shown else []
    if outside:
        parts.append(outside_line(outside, listed_by))
    if parts:
        warnings.warn("\n".join(["index-pipeline found:", *parts]), stacklevel=_CALLER)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=_CALLER)
