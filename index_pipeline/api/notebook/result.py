"""What `backtest` returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from index_pipeline.analysis.performance import performance
from index_pipeline.analysis.turnover import trades_of
from index_pipeline.api import analysis
from index_pipeline.api.notebook import display
from index_pipeline.api.notebook.arguments import Day, as_day, as_optional_text, plain_errors
from index_pipeline.api.notebook.chart import COLOURS
from index_pipeline.api.notebook.explanations import Explanation, explanation_of
from index_pipeline.api.notebook.store_image import StoreImage, image_of
from index_pipeline.api.notebook.tables import frame_of, frame_of_rows
from index_pipeline.api.notebook.trial_run import TrialRun
from index_pipeline.common.schema.audit import finding_rows
from index_pipeline.store.stored_index import REVIEW_COLUMNS, StoredIndex, levels_as_of

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_TURNOVER_COLUMNS = ("kind", "effective_date", "members", "added", "deleted", "turnover")


@dataclass(frozen=True, eq=False)
class Backtest:
    """An index's calculated history. In Jupyter it shows as a chart and a summary."""

    index_id: str
    name: str
    currency: str
    levels: pd.DataFrame  # date, variant, level, divisor
    reviews: pd.DataFrame  # each review's dates and target weights
    findings: pd.DataFrame  # the warnings, with the columns of `check`
    summary: pd.DataFrame  # return and risk, by variant
    turnover: pd.DataFrame  # what each review traded, and each day between reviews
    notes: list[str]  # such as why the index starts when it does
    _store: StoreImage
    _store_without_inputs: StoreImage

    @plain_errors
    def holdings(self, date: Day, *, variant: str | None = None) -> pd.DataFrame:
        """Give the index shares, prices, FX rates and weights that made a day's close."""
        day, variant = as_day("date", date), as_optional_text("variant", variant)
        with self._store_without_inputs.opened() as store:
            return frame_of(StoredIndex.latest(store, self.index_id).holdings(day, variant))

    @plain_errors
    def explain(
        self, date: Day, security: str | int | None = None, *, variant: str | None = None
    ) -> Explanation:
        """Say why the level moved on a day or, with a `security`, why that is in or out."""
        day = as_day("date", date)
        with self._store.opened() as store:
            return explanation_of(StoredIndex.latest(store, self.index_id), day, security, variant)

    def weights(self, *period: Day | None, **options: Any) -> pd.DataFrame:
        """Give weights through time, as `index_pipeline.weights` does for a store."""
        return self._ask(analysis.weights, *period, **options)

    def attribution(self, *period: Day | None, **options: Any) -> pd.DataFrame:
        """Say who moved the level, as `index_pipeline.attribution` does for a store."""
        return self._ask(analysis.attribution, *period, **options)

    def performance(self, *period: Day | None, **options: Any) -> pd.DataFrame:
        """Measure return and risk, as `index_pipeline.performance` does for a store."""
        return self._ask(analysis.performance, *period, **options)

    def capacity(self, date: Day | None = None, **options: Any) -> pd.DataFrame:
        """Say how large a fund can be, as `index_pipeline.capacity` does for a store."""
        return self._ask(analysis.capacity, date, **options)

    def _ask(
        self, question: Callable[..., pd.DataFrame], *days: Day | None, **options: Any
    ) -> pd.DataFrame:
        with self._store.opened() as store:
            return question(store.root, self.index_id, *days, **options)

    def plot(self) -> "Figure":
        """Draw the levels as a Plotly figure, which can be zoomed, changed and saved."""
        import plotly.graph_objects as go  # slow to import

        lines = [
            go.Scatter(x=rows["date"], y=rows["level"], name=str(variant), mode="lines")
            for variant, rows in self.levels.groupby("variant", sort=False)
        ]
        return go.Figure(lines).update_layout(
            title=self.name.replace("&", "&amp;").replace("<", "&lt;"),  # Plotly reads tags
            yaxis_title=f"Level ({self.currency})",
            colorway=COLOURS,
            hovermode="x unified",
            showlegend=True,
            template="plotly_white",
        )

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


def backtest_of(run: TrialRun) -> Backtest:
    """Read a trial run's results, before its store goes."""
    stored_index = StoredIndex.latest(run.store, run.index_id)
    rules = stored_index.rulebook.latest_rules
    levels = frame_of(levels_as_of(run.store, run.index_id))
    reviews, turnover = frame_of_rows([], REVIEW_COLUMNS), frame_of_rows([], _TURNOVER_COLUMNS)
    notes = list(run.notes)
    if not stored_index.is_derived:
        reviews = frame_of(stored_index.reviews())
        turnover = frame_of_rows(map(vars, trades_of(stored_index)), _TURNOVER_COLUMNS)
        notes += _notes_on_decisions(stored_index)
    image = image_of(run.store, run.loaded.image)
    return Backtest(
        index_id=run.index_id,
        name=rules.name,
        currency=rules.currency,
        levels=levels,
        reviews=reviews,
        findings=frame_of(finding_rows(run.warnings)),
        summary=_summary(levels),
        turnover=turnover,
        notes=notes,
        _store=image,
        _store_without_inputs=image.without_tables_of(run.loaded.image),
    )


def _notes_on_decisions(stored_index: StoredIndex) -> list[str]:
    """Rules that are copied from an index have another id, and so none of its decisions."""
    ids = set(stored_index.market.table("decisions")["index_id"].to_pylist())
    if not ids or stored_index.id in ids:
        return []
    return [f"No decision applies to it: the data have only those for {', '.join(sorted(ids))}."]


def _summary(levels: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for variant, own in levels.groupby("variant", sort=False):
        days = own["date"].dt.date.tolist()
        row = {"variant": variant, "first_day": days[0], "last_day": days[-1]}
        alive = own[own["level"].shift() != 0]  # a level that has fallen to zero has no return
        measured = performance(alive["date"].to_numpy(), alive["level"].to_numpy())
        rows.append(row | {"level": own["level"].iloc[-1]} | vars(measured))
    figures = dict.fromkeys(("annual_return", "volatility"), float)  # None becomes NaN
    return frame_of_rows(rows).astype(figures).set_index("variant")
