"""Two Celery workers, with Redis and Postgres on loopback."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import dagster as dg
import pytest

from tests.orchestration.processes import free_port, listens, started, wait_for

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

    def start_worker(self, name: str) -> None:
        command = [sys.executable, "-m", "celery", "-A"]
        command += ["index_pipeline.orchestration.celery_worker", "worker", "--concurrency", "1"]
        command += ["--hostname", f"{name}@test", "--loglevel", "info"]
        log = self.site.root / f"{name}.log"
        self.workers[f"{name}@test"] = self.stack.enter_context(started(command, log))
        wait_for(lambda: "ready." in log.read_text(), f"the worker {name}")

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
    home, port = site.root / "home", free_port()
    home.mkdir()
    shutil.copy(Path(__file__).parents[2] / "deploy/dagster.yaml", home)
    with ExitStack() as stack:
        redis = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
        stack.enter_context(started(redis, site.root / "redis.log", cwd=site.root))
        wait_for(lambda: listens(port), "Redis")
        for name, value in {
            "DAGSTER_HOME": home,
            "DAGSTER_POSTGRES_URL": stack.enter_context(postgres(site.root / "postgres.log")),
            "INDEX_PIPELINE_DATA": site.data,
            "INDEX_PIPELINE_STORE": site.store.root,
            "INDEX_PIPELINE_BROKER": f"redis://127.0.0.1:{port}/0",
            "INDEX_PIPELINE_WORKER_TIMEOUT": 6,
        }.items():
            monkeypatch.setenv(name, str(value))
        site.instance = stack.enter_context(dg.DagsterInstance.get())
        yield Cluster(site, stack)


def test_workers_give_the_levels_of_a_local_run_and_their_death_is_no_hang(
    site, cluster, monkeypatch
):
    cluster.start_worker("one")
    cluster.start_worker("two")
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

    cluster.start_worker("three")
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
