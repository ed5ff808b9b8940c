"""Starts Dagster's web server and daemon on loopback, and stops them again."""

import http.client
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from index_pipeline.common.errors import PipelineError
from index_pipeline.store.store import Store

HOST = "127.0.0.1"
_MODULE = "index_pipeline.definitions"
_STOP_SECONDS = 20
# If this process is killed outright, the guard's input closes, and it takes Dagster down too.
_GUARD = "import os, sys; sys.stdin.read(); os.killpg(int(sys.argv[1]), 9)"


def serve(
    data: Path, store: Store, port: int, automate: bool, ready: Callable[[str], None]
) -> None:
    """Until Ctrl-C or SIGTERM. `ready` is told the address of the lineage graph."""
    if not data.is_dir():
        raise PipelineError(f"There is no data folder {data}. `index-pipeline init` makes one.")
    head = store.head()  # a store that cannot be read is better told here than in the browser
    _require_free(port)
    home = prepare_home(store)
    environment = os.environ | {
        "DAGSTER_HOME": str(home),
        "INDEX_PIPELINE_DATA": str(data.absolute()),
        "INDEX_PIPELINE_STORE": str(store.root),
        "INDEX_PIPELINE_AUTOMATE": str(int(automate)),
    }
    # Dagster now recommends its `dg` tool, which needs a project folder.
    environment.setdefault("PYTHONWARNINGS", "ignore:Function `dev_command`")
    command = [sys.executable, "-m", "dagster", "dev", "--module-name", _MODULE]
    command += ["--host", HOST, "--port", str(port), "--log-level", "warning"]
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and (name != "SIGHUP" or signal.getsignal(1) != signal.SIG_IGN):
            signal.signal(getattr(signal, name), signal.default_int_handler)
    try:
        with FileLock(home / "ui.lock", blocking=False):
            # In a process group of its own, so that every descendant can be stopped.
            server = subprocess.Popen(
                command, env=environment, cwd=home, stdout=sys.stderr, start_new_session=True
            )
            guard = subprocess.Popen(
                [sys.executable, "-S", "-c", _GUARD, str(server.pid)],
                stdin=subprocess.PIPE,
                start_new_session=True,
            )
            try:
                while server.poll() is None and not _answers(port):
                    time.sleep(0.3)
                if server.poll() is None:
                    ready(_lineage_address(port, head.indices if head else []))
                server.wait()
            except KeyboardInterrupt:
                return
            finally:
                _stop(server)
                guard.kill()
                guard.communicate()
    except Timeout:
        raise PipelineError(
            f"Another `index-pipeline ui` is using {home}. Two would start every run twice."
        ) from None
    raise PipelineError("Dagster has stopped, for the reason above.")


def prepare_home(store: Store) -> Path:
    """Make the folder for Dagster's own records, with a dagster.yaml in it."""
    home = Path(os.environ.get("DAGSTER_HOME") or store.root / "dagster").expanduser().absolute()
    home.mkdir(parents=True, exist_ok=True)
    if not any((home / name).exists() for name in ("dagster.yaml", "dagster.yml")):
        shutil.copyfile(Path(__file__).with_name("dagster.yaml"), home / "dagster.yaml")
    return home


def _lineage_address(port: int, published: list[str]) -> str:
    """With one index opened up; the others have the same shape."""
    groups = [index.replace("-", "_") for index in published[:1]]
    query = "".join(f"?expanded=global@global:{group}" for group in groups)
    return f"http://{HOST}:{port}/asset-groups{query}"


def _require_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        why = os.strerror(error.errno or 0).lower()
        raise PipelineError(f"Port {port} cannot be used: {why}. Choose another --port.") from None


def _answers(port: int) -> bool:
    connection = http.client.HTTPConnection(HOST, port, timeout=5)
    try:
        connection.request("GET", "/server_info")
        return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False
    finally:
        connection.close()


def _stop(server: "subprocess.Popen[bytes]") -> None:
    """Asks first, so that runs can record their end. A second Ctrl-C does not wait."""
    if sys.platform == "win32":
        server.terminate()
        return
    deadline = time.monotonic() + _STOP_SECONDS
    with suppress(ProcessLookupError, KeyboardInterrupt):
        os.killpg(server.pid, signal.SIGINT)
        while time.monotonic() < deadline:
            server.poll()
            os.killpg(server.pid, 0)
            time.sleep(0.1)
    with suppress(ProcessLookupError):
        os.killpg(server.pid, signal.SIGKILL)
    server.wait()
