"""What the Dagster definitions take from the environment."""

import os
from dataclasses import dataclass
from pathlib import Path

from index_pipeline.common.errors import PipelineError
from index_pipeline.store.store import Store


@dataclass(frozen=True)
class Deployment:
    """Where the data and the store are, and how runs are started, executed and reported."""

    data_folder: Path | None = None
    store_folder: Path | None = None
    automate: bool = False  # schedules and the late-files sensor start switched on
    webhook: str | None = None
    broker: str | None = None  # a Redis URL; with one, steps run on Celery workers

    @classmethod
    def from_environment(cls) -> "Deployment":
        def text(name: str) -> str | None:
            return os.environ.get(f"INDEX_PIPELINE_{name}", "").strip() or None

        def folder(name: str) -> Path | None:
            return Path(path).expanduser().absolute() if (path := text(name)) else None

        automate = (text("AUTOMATE") or "").lower() in ("1", "true", "yes")
        return cls(folder("DATA"), folder("STORE"), automate, text("WEBHOOK"), text("BROKER"))

    @property
    def data(self) -> Path:
        if not self.data_folder:
            raise PipelineError("Set INDEX_PIPELINE_DATA to the data folder.")
        return self.data_folder

    @property
    def store(self) -> Store:
        if not self.store_folder:
            raise PipelineError("Set INDEX_PIPELINE_STORE to the store's folder.")
        return Store(self.store_folder)
