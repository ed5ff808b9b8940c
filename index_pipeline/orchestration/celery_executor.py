"""Runs the steps on Celery workers, and notices when one dies.

dagster-celery alone waits for ever for a killed worker. Here a running step keeps a key alive in
Redis; when the key lapses the step is sent again, which is safe because a day is one commit.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import dagster as dg
from celery.exceptions import TaskRevokedError, WorkerLostError  # type: ignore[import-untyped]
from dagster._core.execution.plan.objects import step_failure_event_from_exc_info
from dagster._core.execution.retries import RetryMode
from dagster_celery.core_execution_loop import core_celery_execution_loop
from dagster_celery.executor import CeleryExecutor, _submit_task

_TRIES = 2
_GRACE_SECONDS = 5  # a step's start, its heartbeat and its result are separate writes


def lost_after_seconds() -> int:
    """How long a step may go without a heartbeat before its worker counts as dead."""
    return int(os.environ.get("INDEX_PIPELINE_WORKER_TIMEOUT") or 60)


def _queue_seconds() -> int:
    return int(os.environ.get("INDEX_PIPELINE_QUEUE_TIMEOUT") or 3600)


def heartbeat_key(task_id: str) -> str:
    """Name the Redis key that a running step keeps alive."""
    return f"index-pipeline-heartbeat-{task_id}"


def on_workers(broker: str) -> dg.ExecutorDefinition:
    """Define the executor that sends each step to a Celery worker."""

    # Not as configuration, which the UI would show with the broker's password in it.
    @dg.executor(name="celery", requirements=dg.multiple_process_executor_requirements())
    def celery(_context: dg.InitExecutorContext) -> dg.Executor:
        return _Executor(RetryMode.DISABLED, broker=broker, backend=broker)

    return celery


class _Executor(CeleryExecutor):
    def execute(self, plan_context: Any, execution_plan: Any) -> Iterator[dg.DagsterEvent]:
        def submit(app: Any, context: Any, step: Any, *placing: Any) -> _WatchedStep:
            send = partial(_submit_task, app, context, step, *placing)
            return _WatchedStep(send, app.backend.client, context.for_step(step))

        return core_celery_execution_loop(plan_context, execution_plan, submit)


class _WatchedStep:
    """What dagster-celery's loop asks of a Celery result, but it always gets ready in the end."""

    def __init__(self, send: Callable[[], Any], redis: Any, context: Any) -> None:
        self._send, self._redis, self._context = send, redis, context
        self._tries, self._revoked = 0, False
        self._failure: dg.Failure | None = None
        self._try()

    def _try(self) -> None:
        self._result = self._send()
        self._sent = self._sign_of_life = time.monotonic()
        self._tries += 1

    def ready(self) -> bool:
        state, now = self._result.state, time.monotonic()
        if state in ("SUCCESS", "REVOKED"):
            return True
        if state == "FAILURE":
            if isinstance(self._result.result, WorkerLostError):
                return self._lost()
            self._failure = dg.Failure(f"The worker failed:\n{self._result.traceback}")
            return True
        if state == "PENDING" and (self._revoked or now - self._sent > _queue_seconds()):
            self._result.revoke()
            self._failure = dg.Failure(f"No worker took the step within {_queue_seconds()} s.")
            return True
        if state == "PENDING" or self._redis.exists(heartbeat_key(self._result.id)):
            self._sign_of_life = now
        return now - self._sign_of_life > _GRACE_SECONDS and self._lost()

    def _lost(self) -> bool:
        if self._tries < _TRIES and not self._revoked:
            self._context.log.warning("The step's worker has died, so the step is sent again.")
            self._try()
            return False
        self._failure = dg.Failure("The step's worker has died. What is published is whole.")
        return True

    def get(self) -> list[str]:
        if not self._failure:
            return self._result.get()
        if self._revoked:
            raise TaskRevokedError
        # As the step's own failure: an exception here would stall the run's other steps.
        try:
            raise self._failure
        except dg.Failure:
            event = step_failure_event_from_exc_info(self._context, sys.exc_info())
        return [dg.serialize_value(event)]

    def revoke(self) -> None:
        self._revoked = True
        self._result.revoke()
