"""Times whole processes."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple


class Timing(NamedTuple):
    seconds: float
    megabytes: float
    output: str
    cpu_seconds: float


class Job(NamedTuple):
    command: Sequence[object]
    before: Callable[[], object] = int  # not timed


def once(command: Sequence[object]) -> Timing:
    # A fork inherits its parent's peak memory, so a small process in between does the measuring.
    with tempfile.NamedTemporaryFile("r") as figures:
        done = subprocess.run(
            [sys.executable, __file__, figures.name, *map(str, command)],
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise SystemExit(f"{' '.join(map(str, command))} failed:\n{done.stderr[-3000:]}")
        seconds, megabytes, cpu_seconds = map(float, figures.read().split())
    return Timing(seconds, megabytes, done.stdout, cpu_seconds)


def in_turns(*jobs: Job, rounds: int) -> list[Timing]:
    """Median times and highest peaks. Taking turns shares out the machine's slow spells."""
    timings: list[list[Timing]] = [[] for _ in jobs]
    for _ in range(rounds):
        for job, own in zip(jobs, timings, strict=True):
            job.before()
            own.append(once(job.command))
    return [
        Timing(statistics.median(seconds), max(megabytes), outputs[-1], statistics.median(cpu))
        for seconds, megabytes, outputs, cpu in (zip(*own, strict=True) for own in timings)
    ]


if __name__ == "__main__":
    began = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawn(sys.argv[2], sys.argv[2:], os.environ), 0)
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    Path(sys.argv[1]).write_text(
        f"{time.perf_counter() - began} {peak} {usage.ru_utime + usage.ru_stime}"
    )
    sys.exit(os.waitstatus_to_exitcode(status))
