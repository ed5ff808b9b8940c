"""Times whole processes, and calculations within them."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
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
    folder: Path | None = None


def once(job: Job) -> Timing:
    job.before()
    command = list(map(str, job.command))
    # A fork inherits its parent's peak memory, so a small process in between does the measuring.
    with tempfile.NamedTemporaryFile("r") as figures:
        done = subprocess.run(
            [sys.executable, __file__, figures.name, *command],
            cwd=job.folder,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr[-3000:]}")
        seconds, megabytes, cpu_seconds = map(float, figures.read().split())
    return Timing(seconds, megabytes, done.stdout, cpu_seconds)


def median_of(timings: Sequence[Timing]) -> Timing:
    """Median times, the highest peak, and the last output."""
    seconds, megabytes, outputs, cpu = zip(*timings, strict=True)
    return Timing(statistics.median(seconds), max(megabytes), outputs[-1], statistics.median(cpu))


def in_turns(*jobs: Job, rounds: int) -> list[Timing]:
    """Taking turns shares out the machine's slow spells. So does going first every other time."""
    steps = (-1 if number % 2 else 1 for number in range(rounds))
    turns = [[once(job) for job in jobs[::step]][::step] for step in steps]
    return [median_of(own) for own in zip(*turns, strict=True)]


def in_memory(*contenders: Job) -> list[tuple[float, list[float]]]:
    """The median seconds and the levels of processes of `contenders.py`, which take five turns."""

    def turn(process: subprocess.Popen) -> dict[str, list[float]]:
        print(file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        processes = [
            stack.enter_context(subprocess.Popen(job.command, cwd=job.folder, **pipes))
            for job in contenders
        ]
        turns = [[turn(process) for process in processes] for _ in range(5)]
    return [
        (statistics.median(time for result in own for time in result["seconds"]), own[-1]["levels"])
        for own in zip(*turns, strict=True)
    ]


if __name__ == "__main__":
    began = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawn(sys.argv[2], sys.argv[2:], os.environ), 0)
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    Path(sys.argv[1]).write_text(
        f"{time.perf_counter() - began} {peak} {usage.ru_utime + usage.ru_stime}"
    )
    sys.exit(os.waitstatus_to_exitcode(status))
