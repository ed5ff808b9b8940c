"""Stops a process with all that it started, on Windows as on POSIX.

Run as `python -m` with a process id, this module is a guard: when its input closes, as it does if
the process that holds it is killed outright, it kills that tree.
"""

import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any

import psutil  # type: ignore[import-untyped]

_LOOK_EVERY_SECONDS = 0.5


class ProcessTree:
    """Remembers a process's descendants, since they cannot be found once their parent is gone."""

    def __init__(self, pid: int) -> None:
        self._known: set[psutil.Process] = set()
        with suppress(psutil.NoSuchProcess):
            self._known.add(psutil.Process(pid))

    def alive(self) -> set[psutil.Process]:
        """Look for new descendants, and give every process of the tree that still runs."""
        running = {process for process in self._known if is_running(process)}
        descendants: set[psutil.Process] = set()
        for process in sorted(running, key=lambda process: process.create_time()):
            if process not in descendants:
                with suppress(psutil.Error):
                    descendants.update(process.children(recursive=True))
        self._known = running | set(filter(is_running, descendants))
        return self._known

    def wait(self, seconds: float) -> None:
        """Wait until the whole tree has ended, or the time is over."""
        deadline = time.monotonic() + seconds
        while self.alive() and time.monotonic() < deadline:
            time.sleep(0.1)

    def kill(self) -> None:
        """End every process at once."""
        for process in self.alive():
            with suppress(psutil.Error):
                process.suspend()  # so that none starts another in the meantime
        for process in self.alive():
            with suppress(psutil.Error):
                process.kill()
        self.wait(5)


def is_running(process: psutil.Process) -> bool:
    """Whether a process still runs. One that has ended, and waits to be collected, does not."""
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def apart_from_the_terminal() -> dict[str, Any]:
    """Give the options of `subprocess.Popen` that keep the terminal's Ctrl-C from a process."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def interrupt(process: "subprocess.Popen[bytes]", tree: ProcessTree) -> None:
    """Ask a tree to stop, as Ctrl-C would. Its root, `process`, is apart from the terminal."""
    if sys.platform == "win32":
        with suppress(OSError):
            process.send_signal(signal.CTRL_BREAK_EVENT)  # reaches the root's whole group
        return
    for member in tree.alive():
        with suppress(psutil.Error):
            member.send_signal(signal.SIGINT)


def _guard(pid: int) -> None:
    tree = ProcessTree(pid)
    reader = threading.Thread(target=sys.stdin.read)
    reader.start()
    while reader.is_alive():
        tree.alive()
        reader.join(_LOOK_EVERY_SECONDS)
    tree.kill()


if __name__ == "__main__":
    _guard(int(sys.argv[1]))
