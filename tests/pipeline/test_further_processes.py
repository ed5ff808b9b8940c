"""When one of a command's processes dies, the others end, and the store stays sound."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest
from pytest import approx

from index_pipeline.common.second_process import further_processes
from tests.support.commands import as_json, command, fingerprint

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and process groups")

# The command line, on two cores and with a small family counted as a large one.
PROGRAM = """
import os
from index_pipeline.analysis import simulate as simulation
from index_pipeline.cli import main
from index_pipeline.cli.commands import run, simulate
os.sched_getaffinity = lambda _: {0, 1}
run._LARGE_FAMILY = simulate._MANY_VARIATIONS = 2
simulation._HEAD_START = 0
main()
"""
STEP = """
import multiprocessing, os, signal
def even(rows):
    if multiprocessing.parent_process():
        os.kill(os.getpid(), signal.SIGKILL)
    return rows.assign(one=1.0)["one"]
"""
HALF_AN_ANSWER = """
from index_pipeline.common.second_process import second_process
import os
os.sched_getaffinity = lambda _: {0, 1}
task = '''
import os
from multiprocessing.connection import Connection
Connection._send = lambda self, message: (os.write(self.fileno(), message[:10]), os._exit(1))
'''
with second_process("json", True) as other:
    other.submit(exec, task, {}).result()
"""


@contextmanager
def started(*words, program=PROGRAM):
    """Its output ends only when every process that it has started has ended too."""
    with subprocess.Popen(
        [sys.executable, "-c", program, *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def assert_tells_of_the_death(*words):
    with started(*words) as process:
        printed, said = process.communicate(timeout=60)
    assert (process.returncode, printed) == (1, "")
    assert "Error: A process that shared the work has died" in said
    assert "Traceback" not in said


@pytest.fixture
def family(market):
    """`a`, `b` and `c` at 100 on 1 February. A further process dies of the new index `fatal`."""
    market.stocks(A=100, B=50)
    market.price("A", "2024-02-02", 110)
    for index_id in "abc":
        market.rules(index=index_id)
        market.span("2024-01-29", "2024-02-01").run()
    market.rules("weighting: {python: 'steps.py:even'}", index="fatal")
    market.rules(index="d")  # as much work as `fatal`, so that each process gets one of them
    data = market.span("2024-01-29", "2024-02-02").write()
    (data / "rulebooks" / "steps.py").write_text(STEP)
    (data / "settings.yaml").write_text("indices: [a, fatal, b, c, d]")
    return "--data", data, "--store", market.store


@posix
@pytest.mark.exhaustive
def test_a_run_keeps_what_was_committed_and_the_next_does_the_rest(market, family):
    assert_tells_of_the_death("run", *family)

    command("verify", "--store", market.store)
    last = [as_json("levels", "--store", market.store, "--index", each)[-1] for each in "abc"]
    # Half of each index rose by 10%. `a` had been calculated in the process that died.
    assert [row["level"] for row in last] == approx([100, 105, 105])
    assert [row["price"] for row in as_json("run", *family)] == approx([105] * 5)
    command("verify", "--store", market.store)


@posix
@pytest.mark.exhaustive
def test_a_simulation_prints_no_half_result_and_leaves_the_store_alone(market, family):
    before = fingerprint(market.store)
    assert_tells_of_the_death(
        "simulate", *family, "--index", "fatal", "--vary", "weighting.cap=60%,70%"
    )
    assert fingerprint(market.store) == before


@posix
@pytest.mark.exhaustive
@pytest.mark.parametrize("is_ctrl_c", [False, True])
def test_an_exports_workers_end_with_it(market, family, is_ctrl_c):
    words = "--store", market.store, "--date", "2024-02-01", "--out", market.folder / "out"
    with started("export", *words, *["--index=a"] * 5000) as process:
        assert process.stdout.readline().endswith("v1\n")
        if is_ctrl_c:
            os.killpg(process.pid, signal.SIGINT)
        else:
            process.kill()
        _, said = process.communicate(timeout=20)
    assert process.returncode == (1 if is_ctrl_c else -signal.SIGKILL)
    assert "Traceback" not in said
    command("verify", "--store", market.store)


@posix
@pytest.mark.exhaustive
def test_a_death_in_the_middle_of_an_answer_is_noticed():
    with started(program=HALF_AN_ANSWER) as process:
        _, said = process.communicate(timeout=10)
    assert "PipelineError: A process that shared the work has died" in said


def test_no_process_is_started_where_one_core_may_be_used(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {3}, raising=False)
    with further_processes("json", 4) as processes:
        assert processes is None
