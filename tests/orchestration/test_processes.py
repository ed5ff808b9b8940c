"""Stopping the server's processes, and finding runs that have lost theirs."""

import os
import signal
import subprocess
import sys
from types import SimpleNamespace
from unittest.mock import Mock

import dagster as dg
import psutil
import pytest

from index_pipeline.orchestration import process_tree, server
from tests.orchestration.processes import wait_for
from tests.orchestration.sites import Ticks

SLEEP = "import time; time.sleep(120)"
# Its child is in a session of its own, so no signal to a process group would reach it.
PARENT = (
    f"import subprocess, sys; child = subprocess.Popen([sys.executable, '-c', {SLEEP!r}], "
    f"start_new_session=True); print(child.pid, flush=True); {SLEEP}"
)


@pytest.fixture
def family():
    with subprocess.Popen([sys.executable, "-c", PARENT], stdout=subprocess.PIPE) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        yield parent, child
        parent.kill()
        if process_tree.is_running(child):
            child.kill()


def test_on_windows_the_server_is_stopped_without_process_groups_or_posix_signals(
    family, monkeypatch
):
    parent, child = family
    handled = []
    windows = SimpleNamespace(SIGINT=2, SIGTERM=15, SIGBREAK=21, CTRL_BREAK_EVENT=1)
    windows.default_int_handler = signal.default_int_handler
    windows.signal = lambda number, _: handled.append(number)
    for module in (server, process_tree):
        monkeypatch.setattr(module, "signal", windows)
    monkeypatch.setattr(process_tree, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    monkeypatch.delattr(os, "killpg")
    monkeypatch.setattr(server, "_STOP_SECONDS", 0.2)

    server._stop_on_signals()
    assert handled == [2, 15, 21]
    assert process_tree.apart_from_the_terminal() == {"creationflags": 512}
    deaf = Mock(wait=parent.wait)
    server._stop(deaf, process_tree.ProcessTree(parent.pid))
    deaf.send_signal.assert_called_once_with(windows.CTRL_BREAK_EVENT)
    assert parent.poll() is not None and not process_tree.is_running(child)


def test_the_guard_kills_the_tree_when_its_input_closes(family):
    parent, child = family
    command = [sys.executable, "-m", process_tree.__name__, str(parent.pid)]
    subprocess.run(command, input=b"", check=True)
    wait_for(
        lambda: parent.poll() is not None and not process_tree.is_running(child), "the end", 10
    )


@pytest.mark.exhaustive
def test_only_a_run_whose_process_is_gone_is_failed(site, family):
    parent, child = family
    parent.kill()
    parent.wait()
    with dg.DagsterInstance.from_config(str(server.prepare_home(site.store))) as site.instance:
        runs = []
        for pid in (parent.pid, child.pid):
            run = site.instance.add_run(dg.DagsterRun("trio_job"))
            start = dg.DagsterEvent(dg.DagsterEventType.RUN_START.value, "trio_job", pid=pid)
            site.instance.report_dagster_event(start, run.run_id)
            runs.append(run.run_id)
        Ticks(site, "orphaned_runs")()
        orphan, living = map(site.instance.get_run_by_id, runs)
        assert orphan.is_failure and orphan.tags["dagster/will_retry"] == "true"
        assert living.status == dg.DagsterRunStatus.STARTED
