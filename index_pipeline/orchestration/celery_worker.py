"""The Celery app: `celery -A index_pipeline.orchestration.celery_worker worker`."""

import threading
from contextlib import suppress
from typing import Any

from celery import signals  # type: ignore[import-untyped]
from dagster_celery.app import app
from redis import RedisError

import index_pipeline.orchestration.build  # noqa: F401  (once here, not in each step's process)
from index_pipeline.common.errors import PipelineError
from index_pipeline.orchestration.celery_executor import heartbeat_key, lost_after_seconds
from index_pipeline.orchestration.deployment import Deployment

_broker = Deployment.from_environment().broker
if not _broker:
    raise PipelineError("Set INDEX_PIPELINE_BROKER to the URL of Redis.")

app.conf.update(
    broker_url=_broker,
    result_backend=_broker,
    # Redis may be restarted. The worker waits for it, and so does a finished step's result.
    broker_connection_max_retries=None,
    broker_transport_options={},
    result_backend_always_retry=True,
    task_default_queue="dagster",
    # A process keeps the definitions that it loaded, and calendars and rulebooks change.
    worker_max_tasks_per_child=1,
    # A step that waited inside a busy worker would die with it, unnoticed.
    worker_prefetch_multiplier=1,
    worker_disable_prefetch=True,
    task_track_started=True,
)
_finished = threading.Event()


@signals.task_prerun.connect
def _start_heartbeat(task_id: str, **_: Any) -> None:
    def beat() -> None:
        while not _finished.is_set():
            with suppress(RedisError):
                app.backend.client.set(heartbeat_key(task_id), 1, ex=lost_after_seconds())
            _finished.wait(lost_after_seconds() / 6)

    _finished.clear()
    threading.Thread(target=beat, daemon=True).start()


@signals.task_postrun.connect
def _stop_heartbeat(**_: Any) -> None:
    _finished.set()
