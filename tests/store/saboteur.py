"""A run in another process that is killed, or finds the disk full, at its nth write."""

import errno
import multiprocessing
import os
import signal
import sys

from index_pipeline.common.errors import PipelineError
from index_pipeline.pipeline.run import run_indices
from index_pipeline.store.store import Store

_CHANGES = ("os.rename", "os.remove", "os.mkdir", "shutil.rmtree")
# Forked from a server that has the imports, since a fork of a test would inherit its threads.
processes = multiprocessing.get_context("forkserver")
processes.set_forkserver_preload([__name__, "pandera.pandas"])


def _run(data, store, indices, fault, nth):
    seen = 0

    def watch(event, arguments):
        nonlocal seen
        opens = event == "open" and isinstance(arguments[0], str | os.PathLike)
        if not (opens or event in _CHANGES) or str(store) not in str(arguments[0]):
            return
        grows = event == "os.mkdir" and not os.path.isdir(arguments[0])  # noqa: PTH112
        grows |= opens and bool(arguments[2] & os.O_CREAT) and not os.path.exists(arguments[0])  # noqa: PTH110
        if fault == "kill" and not str(arguments[0]).endswith((".lock", "locks")):
            if (seen := seen + 1) == nth:
                os.kill(os.getpid(), signal.SIGKILL)
        elif fault == "full" and grows and (seen := seen + 1) >= nth:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    if fault == "limit":  # a real failure in the middle of a write, also inside Arrow and DuckDB
        import resource

        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (nth, nth))
    elif fault:
        sys.addaudithook(watch)
    try:
        report = run_indices(data, Store(store), indices)
    except (OSError, PipelineError):
        os._exit(3)
    os._exit(1 if report.errors else 0)


def start(data, store, indices=("plain",), fault=None, nth=0):
    process = processes.Process(target=_run, args=(data, store, indices, fault, nth))
    process.start()
    return process


def exit_code(process):
    process.join(120)
    return process.exitcode
