"""Equity index calculation: from vendors' files to reviewed, weighted, published levels.

The names in `__all__` are the public API, described in docs/python.md. Submodules are private,
but for the two imports that that page names.
"""

from typing import TYPE_CHECKING, Any

from index_pipeline.common.errors import DataError, PipelineError, RulebookError, StoreError

if TYPE_CHECKING:
    from index_pipeline.api import (
        attribution,
        backtest,
        calendar,
        capacity,
        check,
        explain,
        holdings,
        levels,
        performance,
        reconcile,
        register_step,
        report,
        restate,
        reviews,
        run,
        simulate,
        status,
        weights,
    )

__version__ = "0.2.0"
__all__ = [
    "DataError",
    "PipelineError",
    "RulebookError",
    "StoreError",
    "attribution",
    "backtest",
    "calendar",
    "capacity",
    "check",
    "explain",
    "holdings",
    "levels",
    "performance",
    "reconcile",
    "register_step",
    "report",
    "restate",
    "reviews",
    "run",
    "simulate",
    "status",
    "weights",
]


def __getattr__(name: str) -> Any:
    # Importing the API takes a second, which `index-pipeline --help` should not pay.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from index_pipeline import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return __all__
