"""Further processes, which load their libraries while the first does and end with it."""

import importlib
import os
import signal
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import AbstractContextManager, contextmanager
from threading import Thread

from index_pipeline.common.errors import PipelineError
from index_pipeline.common.garbage import collect_seldom


def second_process(module: str, is_wanted: bool) -> AbstractContextManager[Executor | None]:
    """Start one process to work beside this one, if it is wanted and has a core."""
    return further_processes(module, 1 if is_wanted else 0)


@contextmanager
def further_processes(module: str, most: int) -> Iterator[Executor | None]:
    """Start processes that import a module at once. Leaving does not wait for them to end.

    There are no more than the cores that this one may use. Gives None if that is a single core, or
    `most` is 0. If one of them dies, PipelineError is raised.
    """
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = usable or 1
    if not most or cores < 2:
        yield None
        return
    # Slow to import, and most runs do without.
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    count = min(most, cores)
    # Not forked, since a fork can inherit a lock that a library's thread holds.
    processes = ProcessPoolExecutor(count, get_context("spawn"), _get_ready, (module,))
    try:
        for _ in range(count):
            processes.submit(os.getpid)  # a process is only started for a task
        if count == 1:
            # While this process holds the pipe's writing end too, it would wait for ever for the
            # rest of a long answer whose sender has died. Only a process yet to start needs it.
            processes._result_queue._writer.close()  # type: ignore[attr-defined]
        yield processes
    except BrokenExecutor as error:
        raise PipelineError(
            "A process that shared the work has died, perhaps for want of memory. What was "
            "finished is kept. Give the command again."
        ) from error
    finally:
        processes.shutdown(wait=False, cancel_futures=True)


def _get_ready(module: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it without a traceback
    Thread(target=_end_with_the_first, daemon=True).start()
    collect_seldom()
    importlib.import_module(module)


def _end_with_the_first() -> None:
    """If the first process is killed, this one would wait for work for ever."""
    from multiprocessing import parent_process

    if first := parent_process():
        first.join()
        os._exit(1)
