"""Each variant against a benchmark, by period."""

import datetime as dt
from dataclasses import dataclass, field

import numpy as np

from index_pipeline.analysis.benchmark import OtherCurrency, benchmark_levels, on_common_days
from index_pipeline.analysis.performance import RelativePerformance, relative_performance
from index_pipeline.publish.report.returns import LevelSeries
from index_pipeline.store.stored_index import StoredIndex

_PERIODS = ("YTD", "1Y", "3Y", "5Y")


@dataclass(frozen=True)
class ComparedPeriod:
    """One variant over one period, from and to closes that the benchmark has too."""

    variant: str
    period: str
    first_day: dt.date
    last_day: dt.date
    figures: RelativePerformance


@dataclass(frozen=True)
class BenchmarkComparison:
    """What a factsheet says of a benchmark."""

    against: str
    rows: list[ComparedPeriod] = field(default_factory=list)
    is_in_other_currency: bool = False


def comparison_of(
    stored_index: StoredIndex, variants: list[LevelSeries], against: str
) -> BenchmarkComparison:
    """Compare over each period that both cover, and over all their common days."""
    try:
        benchmark = benchmark_levels(stored_index, against)
    except OtherCurrency:
        return BenchmarkComparison(against, is_in_other_currency=True)
    rows = []
    for series in variants:
        days, ours, theirs = on_common_days(series.days, series.levels, benchmark)
        starts = {
            name: int(days.searchsorted(np.datetime64(series.starts[name]), "right")) - 1
            for name in _PERIODS
        }
        for name, at in (starts | {"all": 0}).items():
            if 0 <= at < len(days) - 1:
                figures = relative_performance(days[at:], ours[at:], theirs[at:])
                rows.append(
                    ComparedPeriod(series.variant, name, days[at].item(), days[-1].item(), figures)
                )
    return BenchmarkComparison(against, rows)
