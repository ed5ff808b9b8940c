"""What the Dagster definitions take from the environment."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

from index_pipeline.common.errors import PipelineError
from index_pipeline.orchestration.spans import Spans
from index_pipeline.store.store import Store

_CHECKOUT = Path(__file__).parents[2]
_DEFAULT_ALERT_BP = 10.0
_DEFAULT_WORKERS = 2


@dataclass(frozen=True)
class Deployment:
    """Where the data and the store are, and how runs are started, executed and reported."""

    data_folder: Path | None = None
    store_folder: Path | None = None
    automate: bool = False  # schedules and the late-files sensor start switched on
    webhook: str | None = None
    broker: str | None = None  # a Redis URL; with one, steps run on Celery workers
    workers: int = 1  # how many of them a family is spread over
    alert_bp: float = _DEFAULT_ALERT_BP  # the impact above which a warning goes to the webhook
    spans: Spans | None = None  # from `ui`, unless it automates

    @classmethod
    def from_environment(cls) -> "Deployment":
        """Read the variables. In a checkout with neither folder set, use the sample data."""
        data, store = as_folder(_variable("DATA")), as_folder(_variable("STORE"))
        is_checkout = (_CHECKOUT / "workspace.yaml").is_file() and (_CHECKOUT / "data").is_dir()
        if not data and not store and is_checkout:
            data, store = _CHECKOUT / "data", _CHECKOUT / "sample-store"
        return cls(
            data_folder=data,
            store_folder=store,
            automate=(_variable("AUTOMATE") or "").lower() in ("1", "true", "yes"),
            webhook=_variable("WEBHOOK"),
            broker=_variable("BROKER"),
            workers=_workers(_variable("WORKERS")) if _variable("BROKER") else 1,
            alert_bp=_basis_points(_variable("ALERT_BP")),
            spans=Spans.from_text(spans) if (spans := _variable("SPANS")) else None,
        )

    @property
    def data(self) -> Path:
        """The data folder. Raises if none is set."""
        if not self.data_folder:
            raise PipelineError("Set INDEX_PIPELINE_DATA to the data folder.")
        return self.data_folder

    @property
    def store(self) -> Store:
        """The store. Raises if none is set."""
        if not self.store_folder:
            raise PipelineError("Set INDEX_PIPELINE_STORE to the store's folder.")
        return Store(self.store_folder)


def as_folder(text: str | None) -> Path | None:
    """Turn a path as a user wrote it into an absolute one."""
    return Path(text).expanduser().absolute() if text else None


def _variable(name: str) -> str | None:
    return os.environ.get(f"INDEX_PIPELINE_{name}", "").strip() or None


def _workers(text: str | None) -> int:
    if text and not (text.isdecimal() and int(text)):
        raise PipelineError(f"INDEX_PIPELINE_WORKERS must be a count, such as 4, not '{text}'.")
    return int(text or _DEFAULT_WORKERS)


def _basis_points(text: str | None) -> float:
    try:
        number = float(text or _DEFAULT_ALERT_BP)
    except ValueError:
        number = math.nan
    if math.isnan(number) or number < 0:
        raise PipelineError(
            f"INDEX_PIPELINE_ALERT_BP must be a number of basis points, such as 10, not '{text}'."
        )
    return number
