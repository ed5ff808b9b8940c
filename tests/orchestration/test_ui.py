import datetime as dt
import json
import re
import shutil
import signal
import socket
import sys
from contextlib import contextmanager, suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from urllib.parse import quote, urljoin, urlsplit

import dagster as dg
import pandas as pd
import pytest
from click.testing import CliRunner

from index_pipeline.cli import main
from index_pipeline.orchestration.event_log import BatchingEventLog
from index_pipeline.orchestration.server import _ask, prepare_home
from index_pipeline.pipeline.run import run_indices
from index_pipeline.sources.demo import END, write_market
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex
from tests.orchestration.processes import free_port, listens, started, wait_for
from tests.orchestration.sites import Site, plans_per_day, sessions

CHAIN = ("universe", "selection", "weights", "levels", "constituents", "files")
STEPS = ("measure", "select", "weigh", "calculate", "write_files")
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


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


@pytest.mark.exhaustive
def test_a_home_of_the_last_release_keeps_its_history_and_stores_events_in_batches(site):
    home = site.root / "home"
    home.mkdir()
    with dg.DagsterInstance.from_config(str(home)) as site.instance:  # Dagster's own storage
        first = site.materialize("2024-03-04")
    names = "instance_class: {module: index_pipeline.orchestration.planning, class: Instance}"
    (home / "dagster.yaml").write_text(f"{names}\ntelemetry: {{enabled: false}}")
    with dg.DagsterInstance.from_config(str(home)) as site.instance:
        assert isinstance(site.instance.event_log_storage, BatchingEventLog)
        assert site.instance.run_retries_enabled
        second = site.materialize("2024-03-05", "2024-04-09")  # the last two days are late
    (home / "dagster.yaml").unlink()
    with dg.DagsterInstance.from_config(str(home)) as site.instance:
        assert site.instance.get_run_ids() == [second.run_id, first.run_id]
        assert site.materialized() == sessions("2024-03-01", "2024-04-05")
        assert site.latest("trio", "levels")["price_level"] == site.levels()["2024-04-05"]
        log, key = site.instance.event_log_storage, dg.AssetKey(["trio", "levels"])
        failed = log.get_latest_asset_partition_materialization_attempts_without_materializations(
            key
        )
        assert sorted(failed) == ["2024-04-08", "2024-04-09"]
        made = dg.DagsterEventType.ASSET_MATERIALIZATION
        versions = log.get_latest_tags_by_partition(key, made, ["dagster/data_version"])
        assert sorted(versions) == site.materialized()


def ui_command(site: Site, port: int) -> list:
    command = [sys.executable, "-m", "index_pipeline", "ui", "--port", str(port)]
    return [*command, "--data", site.data, "--store", site.store.root]


@contextmanager
def ui(site: Site, *options: str):
    port, log = free_port(), site.root / "ui.log"
    with started([*ui_command(site, port), *options], log, cwd=site.root) as server:
        printed = lambda: re.search(r"Lineage: (\S+)\n", log.read_text())  # noqa: E731
        wait_for(lambda: printed() or server.poll() is not None, "the web server")
        with dg.DagsterInstance.from_config(str(site.store.root / "dagster")) as site.instance:
            yield server, printed()[1]
    wait_for(lambda: not processes_using(site.store.root), "the end of Dagster's processes", 30)
    assert not listens(port)


def processes_using(store: Path) -> list[Path]:
    found = []
    for environment in Path("/proc").glob("[0-9]*/environ"):
        with suppress(OSError):
            if f"INDEX_PIPELINE_STORE={store}".encode() in environment.read_bytes():
                found.append(environment.parent)
    return found


@contextmanager
def browser_page(address: str):
    from playwright.sync_api import sync_playwright

    assert shutil.which("chromium"), "Chromium is not on PATH."
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=CHROMIUM_FLAGS
        )
        page = browser.new_page(viewport={"width": 1600, "height": 900})
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
        page.set_default_timeout(120_000)
        page.goto(address)
        yield page


def partitions(address: str, index_id: str) -> list[str]:
    node = f"assetNodeOrError(assetKey: {{path: {json.dumps([index_id, 'levels'])}}})"
    answer = _ask(
        urlsplit(address).port, f"{{ {node} {{ ... on AssetNode {{ partitionKeys }} }} }}"
    )
    return answer.get("assetNodeOrError", {}).get("partitionKeys", [])


def backfill_as_the_docs_say(site: Site, page) -> dg.DagsterRun:
    """The backfill itself must be green too, and Dagster fails one that leaves a day out."""
    page.get_by_role("button", name="Materialize all").click()
    confirm, every = (page.get_by_role("button", name=n, exact=True) for n in ("Confirm", "All"))
    confirm.or_(every).first.wait_for()
    if confirm.count():  # until the inputs show as materialized
        confirm.click()
    every.click()
    run = run_after(site, page.get_by_role("button", name=re.compile("^Launch")).click)
    backfill = partial(site.instance.get_backfill, run.tags["dagster/backfill"])
    wait_for(lambda: backfill().status.value != "REQUESTED", "the backfill's end")
    assert backfill().status.value == "COMPLETED_SUCCESS"
    return run


def run_after(site: Site, launch) -> dg.DagsterRun:
    before = site.instance.get_runs_count()
    launch()
    wait_for(lambda: site.instance.get_runs_count() > before, "a run")
    wait_for(lambda: site.instance.get_runs(limit=1)[0].is_finished, "the run's end", 400)
    return site.instance.get_runs(limit=1)[0]


def shows(page, address: str, text: str) -> None:
    page.goto(address)
    page.get_by_text(text).first.wait_for()


@pytest.mark.browser
def test_the_samples_first_backfill_is_green_and_a_correction_shows_until_it_is_restated(site):
    shutil.rmtree(site.data)
    shutil.copytree(Path(__file__).parents[2] / "data", site.data)
    levels = partial(site.levels, index="ise_cloud")
    with ui(site) as (server, address), browser_page(address) as page:
        assert "/asset-groups/ise_cloud/" in address
        nodes = [page.locator("foreignObject").get_by_text(n, exact=True).first for n in CHAIN]
        for node in nodes:
            node.wait_for()
        boxes = [node.bounding_box() for node in nodes]
        assert all(left["x"] < right["x"] for left, right in pairwise(boxes))
        for box in boxes:  # on the screen, and large enough to read
            assert 0 < box["x"] < 1600 and 0 < box["y"] < 900 and box["height"] >= 10

        run = backfill_as_the_docs_say(site, page)
        assert run.is_success and not plans_per_day(site.instance, run.run_id)
        by_command = Store(site.root / "by-command")
        run_indices(site.data, by_command, ["ise_cloud"])
        assert levels() == levels(by_command)
        assert site.materialized("files", "ise_cloud") == list(levels())
        times = {each.step_key: each for each in site.instance.get_run_step_stats(run.run_id)}
        for earlier, later in pairwise(times[f"{step}_ise_cloud"] for step in STEPS):
            assert earlier.end_time <= later.start_time

        assert partitions(address, "ise_cloud") == list(levels())
        asset, day = urljoin(address, "/assets/ise_cloud/"), "2024-05-15"
        shows(page, f"{asset}levels?view=partitions", f"Materialized ({len(levels())})")
        page.get_by_text("Failed (0)").wait_for()
        shows(page, f"{asset}weights?view=partitions&partition=2024-06-21", "latest_review")

        old = levels()[day]
        correct_a_close(site, day)
        # A changed file may have later prices, so the partitions go on until it has been loaded.
        wait_for(lambda: len(partitions(address, "ise_cloud")) > len(levels()), "a reload")
        page.goto(f"{asset}levels?view=checks")
        assert run_after(site, page.get_by_role("button", name="Execute all").click).is_success
        wait_for(lambda: partitions(address, "ise_cloud") == list(levels()), "another reload")
        check = f"{asset}levels?view=checks&checkDetail=no_restatement_due"
        shows(page, check, re.compile(r"no_restatement_due\s*Failed"))

        config = "{ops: {restate_days: {config: {reason: A wrong close}}}}"
        job = urljoin(address, "/locations/index_pipeline.definitions/jobs/restate")
        page.goto(f"{job}/playground/setup?config={quote(config)}")
        assert run_after(site, page.get_by_role("button", name="Launch Run").click).is_success
        assert levels()[day] != old
        shows(page, f"{asset}levels?view=partitions&partition={day}", str(levels()[day]))
        shows(page, check, re.compile(r"no_restatement_due\s*Succeeded"))

        with started(ui_command(site, free_port()), site.root / "second.log") as second:
            assert second.wait(60) == 1
        assert "Another `index-pipeline ui`" in (site.root / "second.log").read_text()
    assert server.returncode == 0
    assert "DEBUG" not in (site.root / "ui.log").read_text()


def correct_a_close(site: Site, day: str) -> None:
    """Raise the close of one of that day's members by 1%."""
    holdings = StoredIndex.latest(site.store, "ise_cloud").holdings(dt.date.fromisoformat(day))
    prices = pd.read_csv(site.data / "prices.csv", dtype=str)
    row = (prices["date"] == day) & (prices["security_id"] == holdings["security_id"][0].as_py())
    prices.loc[row, "close"] = f"{float(prices.loc[row, 'close'].item()) * 1.01:.2f}"
    prices.to_csv(site.data / "prices.csv", index=False)


@pytest.mark.browser
def test_the_demos_first_backfill_is_green(site):
    site.data = site.store.root / "demo-data"
    write_market(site.data)
    start = END - dt.timedelta(days=30)  # the files of all its years would take minutes
    assert not run_indices(site.data, site.store, ["indxx_cloud", "ise_cloud"], start).errors
    published = site.levels(index="ise_cloud")
    with ui(site) as (_, address), browser_page(address) as page:
        assert "/asset-groups/ise_cloud/" in address
        assert backfill_as_the_docs_say(site, page).is_success
    assert site.levels(index="ise_cloud") == published


@pytest.mark.browser
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_a_restart_in_a_moved_store_fails_the_orphaned_run_and_publishes_the_day(tmp_path, stop):
    today = dt.date.today()
    days = sessions(today - dt.timedelta(days=90), today)
    site = Site(tmp_path, first=days[0], base=days[-10], last=days[-1])
    site.write("settings.yaml", "indices: [trio]\n")
    site.run(end=days[-5])
    settings = prepare_home(site.store) / "dagster.yaml"
    settings.write_text(settings.read_text().replace("concurrent_runs: 5", "concurrent_runs: 1"))

    # While the test holds the index's lock, the run cannot publish.
    with site.store.lock("index-trio"), ui(site, "--automate") as (server, _):
        (run,) = wait_for(site.instance.get_runs, "the sensor's run")
        steps = partial(site.instance.get_run_step_stats, run.run_id, ["calculate"])
        wait_for(steps, "the levels step")
        server.send_signal(stop)
        server.wait(60)
    assert max(site.levels()) == days[-5]

    site.store.root = site.store.root.rename(tmp_path / "moved")
    with ui(site, "--automate"):
        due = run.tags["dagster/partition"]
        wait_for(lambda: due in site.materialized("files"), "the day's files")
        assert site.instance.get_run_by_id(run.run_id).is_failure
        assert site.levels() == site.levels_of_run(end=max(site.levels()))
        assert site.days_with_files() == list(site.levels())
