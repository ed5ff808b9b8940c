"""Equity index calculation: from vendors' files to reviewed, weighted, published levels.

The names in `__all__` are the public API, described in docs/python.md. Submodules are private,
but for the two imports that that page names.
"""

from typing import TYPE_CHECKING, Any

from index_pipeline.common.errors import DataError, PipelineError, RulebookError, StoreError

if TYPE_CHECKING:
    from index_pipeline.notebook.functions import (
        backtest,  # noqa: F401
        calendar,
        check,
        explain,  # noqa: F401
        holdings,
        levels,
        reconcile,  # noqa: F401
        register_step,
        report,
        restate,  # noqa: F401
        reviews,
        run,
        simulate,  # noqa: F401
        status,  # noqa: F401
    )

__version__ = "0.1.0"
__all__ = [
    "DataError",
    "PipelineError",
    "RulebookError",
    "StoreError",
    "calendar",
    "check",
    "holdings",
    "levels",
    "register_step",
    "report",
    "reviews",
    "run",
]
# Public too. docs/python.md must describe them before they join `__all__`.
_NOTEBOOK_NAMES = ["backtest", "explain", "reconcile", "restate", "simulate", "status"]


def __getattr__(name: str) -> Any:
    # Importing the API takes a second, which `index-pipeline --help` should not pay.
    if name not in __dir__():
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from index_pipeline.notebook import functions as api

    return getattr(api, name)


def __dir__() -> list[str]:
    return [*__all__, *_NOTEBOOK_NAMES]
