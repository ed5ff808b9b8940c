"""A further process that loads its libraries while the first does."""

import importlib
import os
import signal
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from threading import Thread

from index_pipeline.common.garbage import collect_seldom


@contextmanager
def second_process(module: str, is_wanted: bool) -> Iterator[Executor | None]:
    """Start a process that imports a module at once. Leaving does not wait for it to end.

    Gives None if it is not wanted, or this one may use only one core.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if not is_wanted or (cores or 1) < 2:
        yield None
        return
    # Slow to import, and most runs do without.
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    # Not forked, since a fork can inherit a lock that a library's thread holds.
    process = ProcessPoolExecutor(1, get_context("spawn"))
    try:
        process.submit(_get_ready, module)
        yield process
    finally:
        process.shutdown(wait=False, cancel_futures=True)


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
