"""Dagster's private names: each is still there, and the product works without them."""

import ast
import datetime as dt
import subprocess
import sys
from pathlib import Path

import dagster as dg
import pytest
from dagster._core.definitions import data_version
from dagster._core.storage.tags import GRPC_INFO_TAG

import index_pipeline
from index_pipeline.orchestration import event_log, internals
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.orchestration.server import prepare_home
from tests.orchestration.sites import failure, sessions


@pytest.mark.parametrize("name", [*internals.MODULE_OF, *internals.MODULE_FOR_CELERY])
def test_dagster_still_has_the_name(name):
    if name in internals.MODULE_FOR_CELERY:
        pytest.importorskip("dagster_celery")
    assert internals.has(name)


def test_dagster_still_has_the_methods_that_are_replaced_and_reads_the_tags():
    assert event_log.is_usable()
    assert hasattr(dg.DagsterRun, internals.PLANNING_METHOD)
    assert hasattr(dg.DagsterInstance, "_get_event_batch_size")
    assert internals.CODE_VERSION_TAG == data_version.CODE_VERSION_TAG
    assert internals.DATA_VERSION_TAG == data_version.DATA_VERSION_TAG
    assert internals.USER_PROVIDED_TAG == data_version.DATA_VERSION_IS_USER_PROVIDED_TAG
    assert internals.INPUT_VERSION_TAG == data_version.INPUT_DATA_VERSION_TAG_PREFIX
    assert internals.INPUT_POINTER_TAG == data_version.INPUT_EVENT_POINTER_TAG_PREFIX
    assert internals.NO_EVENT == data_version.NULL_EVENT_POINTER
    assert internals.SERVER_TAG == GRPC_INFO_TAG


def test_no_module_imports_a_private_name():
    imported = set()
    for path in (Path(index_pipeline.__file__).parent / "orchestration").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                imported.add(node.module)
            elif isinstance(node, ast.Import):
                imported.update(alias.name for alias in node.names)
    of_dagster = {name for name in imported if name.startswith("dagster")}
    assert of_dagster == {"dagster", "dagster_celery.app"}


_WITHOUT_THEM = """
import sys
from pathlib import Path
from index_pipeline.orchestration import internals
for names in (internals.MODULE_OF, internals.MODULE_FOR_CELERY):
    names.update(dict.fromkeys(names, "dagster._gone"))
internals.PLANNING_METHOD = "gone"

import dagster as dg
from index_pipeline.orchestration.celery_executor import on_workers
from tests.orchestration.sites import Site, Ticks
site = Site(Path(sys.argv[1]))
with dg.DagsterInstance.from_config(sys.argv[2]) as site.instance:
    assert type(site.instance.event_log_storage).__name__ == "SqliteEventLogStorage"
    assert site.launch(dg.RunRequest(partition_key="2024-03-04"), whole=True).success
    assert site.night("2024-03-05").success
    Ticks(site, "stored_days")()
assert on_workers("redis://127.0.0.1:1/0").name == "in_process"  # is never contacted
"""


@pytest.mark.exhaustive
def test_with_every_name_gone_the_jobs_still_publish_and_show_their_days(site):
    pytest.importorskip("dagster_celery")
    site.write("settings.yaml", "indices: [trio]\n")
    home = str(prepare_home(site.store))
    command = [sys.executable, "-c", _WITHOUT_THEM, site.root, home]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    assert site.levels() == site.levels_of_run(end="2024-03-05")
    with dg.DagsterInstance.from_config(home) as site.instance:
        days = sessions("2024-03-01", "2024-03-05")
        assert site.materialized() == site.materialized("files") == site.days_with_files() == days
        assert site.check("trio/levels:members_priced") == "SUCCEEDED"


@pytest.mark.exhaustive
def test_without_the_mark_a_step_stops_rather_than_show_a_day_that_is_not_done(site, monkeypatch):
    find, mark = internals.find, "SYSTEM_METADATA_KEY_SOURCE_ASSET_OBSERVATION"
    monkeypatch.setattr(internals, "find", lambda name: None if name == mark else find(name))
    monkeypatch.setattr(PartitionedIndex, "due_day", lambda *_: dt.date(2024, 4, 5))
    result = site.materialize("2024-04-05", "2024-04-08")  # the last has no prices, and is not due
    assert "would show trio/levels as done on 2024-04-08" in failure(result)
    assert site.materialized()[-1] == "2024-04-05"
