"""Two Celery workers, with Redis, Postgres, the daemon and the web server on loopback."""

import datetime as dt
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from zoneinfo import ZoneInfo

import dagster as dg
import pytest

from index_pipeline.orchestration.families import families_of
from index_pipeline.orchestration.indices import discover
from index_pipeline.orchestration.server import _ask
from tests.orchestration.processes import free_port, listens, started, wait_for
from tests.orchestration.sites import STOCKS
from tests.orchestration.test_ui import ui_command

pytestmark = pytest.mark.celery
STEP = "calculate_trio"


@contextmanager
def postgres(log: Path):
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    programs, port = Path(found).resolve().parent, free_port()
    with tempfile.TemporaryDirectory() as folder:
        options = {"cwd": folder}
        if os.geteuid() == 0:  # Postgres refuses to run as root
            options["user"] = "postgres"
            shutil.chown(folder, "postgres")
        initdb = [programs / "initdb", "-D", folder, "-U", "dagster", "-A", "trust", "--no-sync"]
        subprocess.run([*initdb, "-E", "UTF8"], check=True, capture_output=True, **options)
        place = ["-h", "127.0.0.1", "-p", str(port)]
        command = [programs / "postgres", "-D", folder, "-k", folder, "-F", *place]
        with started(command, log, stop=signal.SIGINT, **options):
            ask = [programs / "pg_isready", "-q", "-U", "dagster", "-d", "postgres", *place]
            wait_for(lambda: subprocess.run(ask).returncode == 0, "Postgres")
            yield f"postgresql+psycopg2://dagster@127.0.0.1:{port}/postgres"


class Cluster:
    def __init__(self, site, stack: ExitStack) -> None:
        self.site, self.stack, self.workers = site, stack, {}
        self.redis_port = free_port()

    def start_redis(self) -> None:
        """It saves nothing, so a restart loses the queue and the results."""
        command = ["redis-server", "--bind", "127.0.0.1", "--port", str(self.redis_port)]
        log = self.site.root / "redis.log"
        self.redis = self.stack.enter_context(
            started([*command, "--save", ""], log, cwd=self.site.root)
        )
        wait_for(lambda: listens(self.redis_port), "Redis")

    def start_workers(self, *names: str) -> None:
        for log in [self._start_worker(name) for name in names]:
            wait_for(lambda log=log: "ready." in log.read_text(), f"the worker {log.stem}")

    def _start_worker(self, name: str) -> Path:
        command = [sys.executable, "-m", "celery", "-A"]
        command += ["index_pipeline.orchestration.celery_worker", "worker", "--concurrency", "1"]
        command += ["--hostname", f"{name}@test", "--loglevel", "info"]
        log = self.site.root / f"{name}.log"
        self.workers[f"{name}@test"] = self.stack.enter_context(started(command, log))
        return log

    def launch(self, selection: str, days: str) -> subprocess.Popen:
        command = [sys.executable, "-m", "dagster", "asset", "materialize", "--select", selection]
        command += ["-m", "index_pipeline.definitions", "--partition-range", days]
        runs = self.site.instance.get_runs_count()
        run = self.stack.enter_context(started(command, self.site.root / f"run-{runs}.log"))
        wait_for(lambda: self.site.instance.get_runs_count() > runs, "the run")
        return run

    def events(self, kind: str) -> list:
        (run,) = self.site.instance.get_runs(limit=1)
        entries = self.site.instance.all_logs(run.run_id, dg.DagsterEventType[kind])
        return [entry.dagster_event for entry in entries if entry.step_key == STEP]

    def kill_worker_of_try(self, number: int) -> None:
        wait_for(lambda: len(self.events("STEP_START")) == number, f"try {number}")
        notes = [event.engine_event_data.metadata for event in self.events("ENGINE_EVENT")]
        names = [note["Celery worker"].value for note in notes if "Celery worker" in note]
        os.killpg(self.workers.pop(names[-1]).pid, signal.SIGKILL)


@pytest.fixture
def cluster(site, monkeypatch):
    home = site.root / "home"
    home.mkdir()
    shutil.copy(Path(__file__).parents[2] / "deploy/dagster.yaml", home)
    with ExitStack() as stack:
        cluster = Cluster(site, stack)
        cluster.start_redis()
        for name, value in {
            "DAGSTER_HOME": home,
            "DAGSTER_POSTGRES_URL": stack.enter_context(postgres(site.root / "postgres.log")),
            "INDEX_PIPELINE_DATA": site.data,
            "INDEX_PIPELINE_STORE": site.store.root,
            "INDEX_PIPELINE_BROKER": f"redis://127.0.0.1:{cluster.redis_port}/0",
            "INDEX_PIPELINE_WORKER_TIMEOUT": 6,
        }.items():
            monkeypatch.setenv(name, str(value))
        site.instance = stack.enter_context(dg.DagsterInstance.get())
        yield cluster


def test_workers_give_the_levels_of_a_local_run_and_their_death_is_no_hang(
    site, cluster, monkeypatch
):
    cluster.start_workers("one", "two")
    assert cluster.launch("*trio/files", "2024-03-04...2024-03-15").wait(240) == 0
    assert site.levels() == site.levels_of_run(end="2024-03-15")
    assert site.materialized() == site.days_with_files() == list(site.levels())

    # While the test holds the index's lock, the step cannot finish before its worker is killed.
    with site.store.lock("index-trio"):
        run = cluster.launch("trio/levels", "2024-03-18...2024-04-02")
        cluster.kill_worker_of_try(1)
    assert run.wait(240) == 0
    assert len(cluster.events("STEP_START")) == 2
    published = site.levels()
    assert published == site.levels_of_run(end="2024-04-02")

    cluster.start_workers("three")
    with site.store.lock("index-trio"):
        run = cluster.launch("trio/levels", "2024-04-03...2024-04-05")
        cluster.kill_worker_of_try(1)
        cluster.kill_worker_of_try(2)
    assert run.wait(240) != 0
    assert "worker has died" in cluster.events("STEP_FAILURE")[0].step_failure_data.error.message
    assert site.instance.get_runs(limit=1)[0].status == dg.DagsterRunStatus.FAILURE

    monkeypatch.setenv("INDEX_PIPELINE_QUEUE_TIMEOUT", "2")
    assert cluster.launch("trio/levels", "2024-04-03...2024-04-05").wait(240) != 0
    assert "No worker took" in cluster.events("STEP_FAILURE")[0].step_failure_data.error.message
    assert site.levels() == published


def test_a_schedule_publishes_and_delivers_a_family_although_redis_is_restarted(
    site, cluster, monkeypatch
):
    # So that today is a calculation day whenever the test runs, and stays today while it does.
    zone = ZoneInfo("Etc/GMT+6" if dt.datetime.now(dt.UTC).hour >= 12 else "Etc/GMT-6")
    today = dt.datetime.now(zone).date()
    days = [str(today - dt.timedelta(days=back)) for back in range(75, -1, -1)]
    rows = [
        f"{day},{name},{20 + 10 * rank + (number + rank) % 5 / 10},1000\n"
        for number, day in enumerate(days)
        for rank, name in enumerate(STOCKS)
    ]
    site.write("prices/2024-01-02.csv", "".join(["date,security_id,close,volume\n", *rows]))
    site.write("holidays.csv", "exchange,date,status\n" + "".join(f"XNYS,{d},open\n" for d in days))
    site.edit_rules("2024-03-01", days[-3])
    site.edit_rules("publish_at:", f"timezone: {zone.key}\npublish_at:")
    site.add_index("pair", "count: 3", "count: 2")
    site.add_index("solo", "count: 3", "count: 1")
    ids, fund = ("pair", "solo", "trio"), site.root / "fund"
    site.write("settings.yaml", f"indices: [{', '.join(ids)}]\n")
    site.write("delivery.yaml", f"recipients: {{fund: {{to: {fund}}}}}\n")
    monkeypatch.setenv("INDEX_PIPELINE_WORKERS", "3")  # so that one part waits in Redis
    family = schedule_for_the_next_minute(site, zone)

    def steps_started() -> list[str]:
        stats = site.instance.get_run_step_stats(run.run_id)
        return [each.step_key for each in stats if each.start_time]

    port = free_port()
    cluster.stack.enter_context(started(ui_command(site, port), site.root / "ui.log"))
    cluster.start_workers("one", "two")
    with ExitStack() as locks:  # which keep both workers in mid-step
        for index_id in ids:
            locks.enter_context(site.store.lock(f"index-{index_id}"))
        (run,) = wait_for(site.instance.get_runs, "the schedule's run")
        wait_for(lambda: len(steps_started()) == 3, "a part of the family on each worker")
        cluster.redis.kill()
        cluster.redis.wait()
        time.sleep(3)
        cluster.start_redis()
    wait_for(lambda: site.instance.get_run_by_id(run.run_id).is_finished, "the night's end", 400)

    assert site.instance.get_run_by_id(run.run_id).is_success
    assert run.tags["dagster/schedule_name"] == f"{family}_daily"
    log = site.instance.all_logs(run.run_id)
    assert any("Redis has been restarted" in entry.user_message for entry in log)
    assert site.levels() == site.levels_of_run()
    for index_id in ids:
        assert list(site.levels(index=index_id)) == days[-3:]
        assert site.materialized("delivery", index_id) == days[-3:]
        for folder in (f"{index_id}/{day}/v1" for day in days[-3:]):
            issued = (site.store.root / "files" / folder / "levels.csv").read_bytes()
            assert (fund / folder / "levels.csv").read_bytes() == issued
    query = f'{{ runOrError(runId: "{run.run_id}") {{ ... on Run {{ status }} }} }}'
    assert _ask(port, query)["runOrError"]["status"] == "SUCCESS"


def schedule_for_the_next_minute(site, zone: ZoneInfo) -> str:
    """Switch the family's schedule on. The daemon takes the tick, however late it gets going."""
    while True:
        due = (dt.datetime.now(zone) + dt.timedelta(seconds=75)).replace(second=0, microsecond=0)
        for rules in (site.data / "rulebooks").iterdir():
            rules.write_text(re.sub(r"\d\d:\d\d", f"{due:%H:%M}", rules.read_text()))
        [family] = families_of(discover(site.deployment)[0])
        command = [sys.executable, "-m", "dagster", "schedule", "start", f"{family.name}_daily"]
        subprocess.run([*command, "-m", "index_pipeline.definitions"], check=True)
        if dt.datetime.now(zone) < due:
            return family.name
