import datetime as dt
import json
import re
import shutil
import socket
import sys
import urllib.request
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path

import dagster as dg
import pytest
from click.testing import CliRunner

from index_pipeline.cli import main
from index_pipeline.orchestration.indices import discover
from index_pipeline.orchestration.server import prepare_home
from tests.orchestration.processes import free_port, listens, started, wait_for
from tests.orchestration.sites import Site, plans_per_day, sessions

CHAIN = ("share_counts", "market_caps", "universe", "selection", "weights", "levels", "files")
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
BACKFILL = """mutation($params: LaunchBackfillParams!) {
  launchPartitionBackfill(backfillParams: $params) {
    ... on LaunchBackfillSuccess { backfillId }
    ... on PythonError { message }
  }
}"""


def test_a_busy_port_is_a_plain_error(site):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = str(busy.getsockname()[1])
        arguments = ["ui", "--data", str(site.data), "--store", str(site.store.root)]
        result = CliRunner().invoke(main, [*arguments, "--port", port])
    assert result.exit_code == 1
    assert f"Port {port} cannot be used: address already in use" in result.output


def test_dagsters_home_has_no_telemetry_and_keeps_a_users_settings(site, monkeypatch):
    home = prepare_home(site.store)
    assert home == site.store.root / "dagster"
    with dg.DagsterInstance.from_config(str(home)) as instance:
        assert not instance.telemetry_enabled and not instance.nux_enabled
    monkeypatch.setenv("DAGSTER_HOME", str(site.root))
    (site.root / "dagster.yaml").write_text("# mine")
    assert (prepare_home(site.store) / "dagster.yaml").read_text() == "# mine"


@contextmanager
def ui(site: Site, *options: str):
    port, log = free_port(), site.root / "ui.log"
    command = [sys.executable, "-m", "index_pipeline", "ui", "--port", str(port), *options]
    command += ["--data", site.data, "--store", site.store.root]
    with started(command, log, cwd=site.root) as server:
        printed = lambda: re.search(r"Lineage: (\S+)\n", log.read_text())  # noqa: E731
        wait_for(lambda: printed() or server.poll() is not None, "the web server")
        with dg.DagsterInstance.from_config(str(site.store.root / "dagster")) as site.instance:
            yield port, printed()[1]
    assert server.returncode == 0 and not listens(port)
    assert not processes_using(site.store.root)


def processes_using(store: Path) -> list[Path]:
    found = []
    for environment in Path("/proc").glob("[0-9]*/environ"):
        with suppress(OSError):
            if f"INDEX_PIPELINE_STORE={store}".encode() in environment.read_bytes():
                found.append(environment.parent)
    return found


def backfill(site: Site, port: int, days: list[str]) -> list[dg.DagsterRun]:
    assets = [{"path": ["trio", name]} for name in CHAIN]
    variables = {"params": {"assetSelection": assets, "partitionNames": days}}
    body = json.dumps({"query": BACKFILL, "variables": variables}).encode()
    request = urllib.request.Request(
        f"http://127.0.0.1:{port}/graphql", body, {"Content-Type": "application/json"}
    )
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
        name = json.load(response)["data"]["launchPartitionBackfill"]["backfillId"]
    wait_for(lambda: site.instance.get_backfill(name).status.name != "REQUESTED", "the backfill")
    assert site.instance.get_backfill(name).status.name == "COMPLETED_SUCCESS"
    return site.instance.get_runs(dg.RunsFilter.for_backfill(name))


def left_edges(address: str, names: list[str]) -> list[float]:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=CHROMIUM_FLAGS
        )
        page = browser.new_page(viewport={"width": 2600, "height": 1600})
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
        page.set_default_timeout(90_000)
        page.goto(address)
        nodes = [page.locator("foreignObject").get_by_text(n, exact=True).first for n in names]
        for node in nodes:
            node.wait_for()
        return [node.bounding_box()["x"] for node in nodes]


@pytest.mark.browser
def test_a_second_ui_is_refused_and_a_killed_one_leaves_no_process(site):
    command = [sys.executable, "-m", "index_pipeline", "ui"]
    command += ["--data", site.data, "--store", site.store.root, "--port"]
    with started([*command, str(free_port())], site.root / "ui.log") as server:
        wait_for(lambda: len(processes_using(site.store.root)) > 1, "Dagster's processes")
        with started([*command, str(free_port())], site.root / "second.log") as second:
            assert second.wait(60) == 1
        assert "Another `index-pipeline ui`" in (site.root / "second.log").read_text()
        server.kill()
        wait_for(lambda: not processes_using(site.store.root), "their end", 30)


@pytest.mark.browser
def test_a_backfill_then_the_sensor_and_the_lineage_page_in_a_moved_store(
    tmp_path, webhook, monkeypatch
):
    assert shutil.which("chromium"), "Chromium is not on PATH."
    today = dt.date.today()
    days = sessions(today - dt.timedelta(days=170), today - dt.timedelta(days=8))
    site = Site(tmp_path, first=days[0], base=days[50], last=days[-1])
    history = days[52:]  # over weekends, and at any time of the year over a holiday
    with ui(site) as (port, _):
        (run,) = backfill(site, port, history)
        assert not plans_per_day(site.instance, run.run_id)
        assert site.materialized() == site.materialized("files") == history
        assert site.levels() == site.levels_of_run(history[0])

    site.store.root.rename(tmp_path / "moved")
    site.store.root = tmp_path / "moved"
    trio = next(index for index in discover(site.deployment)[0] if index.id == "trio")
    due = str(trio.due_day(dt.datetime.now(dt.UTC) - dt.timedelta(minutes=3)))
    monkeypatch.setenv("INDEX_PIPELINE_WEBHOOK", f"{webhook[0]}/hook")
    with ui(site, "--automate") as (_, address):
        assert site.materialized() == history
        late = dg.RunsFilter(job_name="trio_job", statuses=[dg.DagsterRunStatus.FAILURE])
        wait_for(lambda: site.instance.get_runs(late), "the run that finds no files")
        site.drop_prices(today - dt.timedelta(days=7), today)
        wait_for(lambda: due in site.materialized("files"), "the sensor's run")
        assert site.levels() == site.levels_of_run(history[0], max(site.levels()))
        wait_for(lambda: site.materialized() == list(site.levels()), "the days caught up")
        (message,) = wait_for(lambda: webhook[1], "the webhook's message")
        assert message["error"].startswith("error prices_missing")

        edges = left_edges(address, ["raw", "staging", *CHAIN])
        assert all(left < right for left, right in pairwise(edges))
