"""Runs the steps on Celery workers, and notices when one dies or Redis forgets a step.

dagster-celery alone waits for ever for a killed worker. Here a running step keeps a key alive in
Redis; when the key lapses the step is sent again, which is safe because a day is one commit.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import dagster as dg
from celery.exceptions import (  # type: ignore[import-untyped]
    BackendError,
    OperationalError,
    TaskRevokedError,
    WorkerLostError,
)
from redis import RedisError

from index_pipeline.orchestration import internals
from index_pipeline.orchestration.indices import log

_TRIES = 2
_GRACE_SECONDS = 5  # a step's start, its heartbeat and its result are separate writes
# Celery raises a RuntimeError once it has given up on listening for results.
_REDIS_IS_AWAY = (RedisError, OperationalError, BackendError, RuntimeError)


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
    if not internals.has(*internals.MODULE_FOR_CELERY):
        log.warning(
            "With Dagster %s a lost worker would not be noticed, so each run's steps run in its "
            "own process. For Celery, install the Dagster of requirements.lock.",
            dg.__version__,
        )
        return dg.in_process_executor
    unwatched: Any = internals.find("CeleryExecutor")

    class Executor(unwatched):
        def execute(self, plan_context: Any, execution_plan: Any) -> Iterator[dg.DagsterEvent]:
            loop = internals.find("core_celery_execution_loop")
            return loop(plan_context, execution_plan, _submit)

    # Not as configuration, which the UI would show with the broker's password in it.
    @dg.executor(name="celery", requirements=dg.multiple_process_executor_requirements())
    def celery(_context: dg.InitExecutorContext) -> dg.Executor:
        return Executor(internals.find("RetryMode").DISABLED, broker=broker, backend=broker)

    return celery


def _submit(app: Any, context: Any, step: Any, *placing: Any) -> "WatchedStep":
    send = partial(internals.find("_submit_task"), app, context, step, *placing)
    return WatchedStep(send, app.backend.client, context.for_step(step))


class WatchedStep:
    """What dagster-celery's loop asks of a Celery result, but it always gets ready in the end."""

    def __init__(self, send: Callable[[], Any], redis: Any, context: Any) -> None:
        self._send, self._redis, self._context = send, redis, context
        self._result: Any = None  # until Redis has taken the step
        self._deaths, self._revoked = 0, False
        self._failure: dg.Failure | None = None
        self._sent_to = self._server = ""  # Redis has a new id after each start
        self._sent = self._answered = self._patient_until = time.monotonic()
        self.ready()

    def ready(self) -> bool:
        """Whether the step has ended. Sends it, and sends it again if it is lost."""
        now = time.monotonic()
        try:
            is_ready = self._failure is not None or self._look(now)
        except _REDIS_IS_AWAY:
            self._server = ""
            if self._revoked or now - self._answered > _queue_seconds():
                return self._fail(f"Redis has not answered for {_queue_seconds()} s.")
            return False
        self._answered = now
        return is_ready

    def _look(self, now: float) -> bool:
        server = self._redis.info("server")["run_id"]
        if server != self._server:  # a living worker needs a while to be heard again
            self._server, self._patient_until = server, now + lost_after_seconds()
        if not self._result:
            if self._revoked:
                return self._fail("The run was cancelled.")
            self._result, self._sent_to = self._send(), server
            self._sent, self._patient_until = now, now + _GRACE_SECONDS
            return False

        state = self._result.state
        if state in ("SUCCESS", "REVOKED"):
            return True
        if state == "FAILURE":
            if isinstance(self._result.result, WorkerLostError):
                return self._worker_has_died()
            return self._fail(f"The worker failed:\n{self._result.traceback}")
        is_beating = self._redis.exists(heartbeat_key(self._result.id))
        is_queued = state == "PENDING" and not is_beating and server == self._sent_to
        if is_queued and (self._revoked or now - self._sent > _queue_seconds()):
            self._result.revoke()
            return self._fail(f"No worker took the step within {_queue_seconds()} s.")
        if is_queued or is_beating:
            self._patient_until = max(self._patient_until, now + _GRACE_SECONDS)
        if now <= self._patient_until:
            return False
        if server == self._sent_to:
            return self._worker_has_died()
        self._result.revoke()  # in case Redis has kept it in the queue
        return self._send_again("Redis has been restarted")

    def _worker_has_died(self) -> bool:
        self._deaths += 1
        if self._deaths < _TRIES and not self._revoked:
            return self._send_again("The step's worker has died")
        return self._fail("The step's worker has died. What is published is whole.")

    def _send_again(self, why: str) -> bool:
        self._context.log.warning(f"{why}, so the step is sent again.")
        self._result = None
        return False

    def _fail(self, why: str) -> bool:
        self._failure = dg.Failure(why)
        return True

    def get(self) -> list[str]:
        """Give the events of a step that is ready."""
        if not self._failure:
            # Celery has kept the outcome since `ready`, so this needs no Redis.
            if self._result.state == "REVOKED":
                raise TaskRevokedError
            return self._result.result
        if self._revoked:
            raise TaskRevokedError
        # As the step's own failure: an exception here would stall the run's other steps.
        try:
            raise self._failure
        except dg.Failure:
            event_from = internals.find("step_failure_event_from_exc_info")
            return [dg.serialize_value(event_from(self._context, sys.exc_info()))]

    def revoke(self) -> None:
        """Withdraw the step, since the run is cancelled."""
        self._revoked = True
        with suppress(*_REDIS_IS_AWAY):
            if self._result:
                self._result.revoke()
