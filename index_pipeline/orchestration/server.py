"""Starts Dagster's web server and daemon on loopback, and stops them again."""

import http.client
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from filelock import FileLock, Timeout

from index_pipeline.common.errors import PipelineError
from index_pipeline.ingest.folder import chosen_indices
from index_pipeline.orchestration import process_tree
from index_pipeline.orchestration.spans import Spans, find_spans
from index_pipeline.rulebooks.loader import available
from index_pipeline.store.manifests import INPUTS, Commit, Section
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex

HOST = "127.0.0.1"
_MODULE = "index_pipeline.definitions"
_EXAMPLE = "ise_cloud"  # of the built-in indices, the one that the manual uses
_STOP_SECONDS = 20
_BUSY = """{
  runsOrError(filter: {statuses: [QUEUED, STARTING, STARTED]}, limit: 1) {
    ... on Runs { results { id } }
  }
  backfills: partitionBackfillsOrError(status: REQUESTED, limit: 1) {
    ... on PartitionBackfills { results { id } }
  }
}"""


def serve(
    data: Path, store: Store, port: int, automate: bool, ready: Callable[[str], None]
) -> None:
    """Run Dagster until Ctrl-C or SIGTERM. `ready` is told the address of the lineage graph."""
    if not data.is_dir():
        raise PipelineError(f"There is no data folder {data}. `index-pipeline init` makes one.")
    head = store.head()  # a store that cannot be read is better told here than in the browser
    _require_free(port)
    shown = _index_to_show(data, head)
    spans = None if automate else find_spans(data, head, shown)
    bounds = _bounds(data, head, spans)
    home = prepare_home(store)
    environment = os.environ | {
        "DAGSTER_HOME": str(home),
        "INDEX_PIPELINE_DATA": str(data.absolute()),
        "INDEX_PIPELINE_STORE": str(store.root),
        "INDEX_PIPELINE_AUTOMATE": str(int(automate)),
        "INDEX_PIPELINE_SPANS": spans.as_text() if spans else "",
    }
    # Dagster recommends its `dg` tool, which needs a project folder. And it warns of an argument
    # that it passes itself, when it copies a sensor.
    ignored = "ignore:Function `dev_command`,ignore:Parameter `owners`"
    environment.setdefault("PYTHONWARNINGS", ignored)
    command = [sys.executable, "-m", "dagster", "dev", "--module-name", _MODULE]
    command += ["--host", HOST, "--port", str(port), "--log-level", "warning"]
    command += ["--code-server-log-level", "warning"]
    _stop_on_signals()
    try:
        with FileLock(home / "ui.lock", blocking=False):
            apart = process_tree.apart_from_the_terminal()
            server = subprocess.Popen(
                command, env=environment, cwd=home, stdout=sys.stderr, **apart
            )
            tree = process_tree.ProcessTree(server.pid)
            # If this process is killed outright, the guard takes Dagster down too.
            guard_command = [sys.executable, "-m", process_tree.__name__, str(server.pid)]
            guard = subprocess.Popen(guard_command, stdin=subprocess.PIPE, **apart)
            try:
                while server.poll() is None and not _answers(port):
                    time.sleep(0.3)
                if server.poll() is None:
                    ready(_lineage_address(port, shown))
                while server.poll() is None:  # on Windows, Ctrl-C cannot interrupt `wait`
                    time.sleep(2)
                    bounds = _reload_if_moved(port, data, store, spans, bounds)
            except KeyboardInterrupt:
                return
            finally:
                _stop(server, tree)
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


def _stop_on_signals() -> None:
    """Treat each request to end, of those that this system has, like Ctrl-C."""
    for name in ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP"):
        number = getattr(signal, name, None)
        is_under_nohup = name == "SIGHUP" and number and signal.getsignal(number) == signal.SIG_IGN
        if number and not is_under_nohup:
            signal.signal(number, signal.default_int_handler)


def _index_to_show(data: Path, head: Commit | None) -> str:
    built_in, every = available(), available(data)
    stored = head.indices if head else []

    def order(index_id: str) -> tuple[bool, ...]:
        is_own = every.get(index_id) != built_in.get(index_id) or index_id not in built_in
        is_derived = bool(head and index_id in stored and StoredIndex(head, index_id).is_derived)
        return is_derived, index_id not in stored, not is_own, index_id != _EXAMPLE

    return min(chosen_indices(data) or [*stored, *every], key=order)


def _lineage_address(port: int, index_id: str) -> str:
    """The graph of one index from its universe on. Any more would be too small to read."""
    group = quote(index_id.replace("-", "_"))
    shown = quote(f'key:"{index_id}/universe"+', safe="")
    return f"http://{HOST}:{port}/locations/{_MODULE}/asset-groups/{group}/lineage~{shown}/"


def _bounds(data: Path, head: Commit | None, spans: Spans | None) -> object:
    """What the first and the last partitions depend on."""
    first_days = {each: StoredIndex(head, each).first_day for each in head.indices} if head else {}
    inputs = head.section(INPUTS) if head else Section()
    return first_days, spans and spans.end_of_data(data, inputs)


def _reload_if_moved(
    port: int, data: Path, store: Store, spans: Spans | None, loaded: object
) -> object:
    """Reload the definitions when an index gets a first day, or the data get another end.

    That waits until no run or backfill counts on the old partitions. Gives what is now loaded.
    """
    with suppress(PipelineError, OSError, http.client.HTTPException, ValueError, LookupError):
        bounds = _bounds(data, store.head(), spans)
        if bounds != loaded:
            busy = _ask(port, _BUSY)
            if not busy["runsOrError"]["results"] and not busy["backfills"]["results"]:
                _ask(port, "mutation { reloadWorkspace { __typename } }")
                return bounds
    return loaded


def _ask(port: int, query: str) -> dict[str, Any]:
    with closing(http.client.HTTPConnection(HOST, port, timeout=120)) as connection:
        body = json.dumps({"query": query})
        connection.request("POST", "/graphql", body, {"Content-Type": "application/json"})
        return json.load(connection.getresponse())["data"] or {}


def _require_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        why = os.strerror(error.errno or 0).lower()
        raise PipelineError(f"Port {port} cannot be used: {why}. Choose another --port.") from None


def _answers(port: int) -> bool:
    try:
        with closing(http.client.HTTPConnection(HOST, port, timeout=5)) as connection:
            connection.request("GET", "/server_info")
            return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False


def _stop(server: "subprocess.Popen[bytes]", tree: process_tree.ProcessTree) -> None:
    """Ask first, so that runs can record their end. A second Ctrl-C does not wait."""
    with suppress(KeyboardInterrupt):
        tree.alive()
        process_tree.interrupt(server, tree)
        tree.wait(_STOP_SECONDS)
    tree.kill()
    server.wait()
