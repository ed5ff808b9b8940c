import datetime as dt
import importlib
from pathlib import Path

import dagster as dg
import pytest
import yaml

from index_pipeline.engine.market.sql.models import models
from index_pipeline.orchestration.build import build_definitions
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.rulebooks.loader import available
from tests.orchestration.sites import failure


def node(defs, key: str):
    return defs.resolve_asset_graph().get(dg.AssetKey.from_user_string(key))


def parents(defs, key: str) -> set[str]:
    return {parent.to_user_string() for parent in node(defs, key).parent_keys}


def test_with_nothing_set_a_checkout_uses_its_sample_data(monkeypatch):
    checkout = Path(__file__).parents[2]
    found = Deployment.from_environment()
    assert (found.data, found.store.root) == (checkout / "data", checkout / "sample-store")
    monkeypatch.setenv("INDEX_PIPELINE_DATA", "mine")  # and never the sample's store for other data
    assert Deployment.from_environment().store_folder is None

    # `dagster dev` reads this file, and without it Dagster's telemetry would be on.
    files = ("dagster.yaml", "index_pipeline/orchestration/dagster.yaml")
    of_checkout, of_ui = (yaml.safe_load((checkout / name).read_text()) for name in files)
    assert of_checkout == of_ui


def test_without_folders_the_built_in_indices_load_and_a_run_says_what_to_set():
    defs = build_definitions(Deployment())
    dg.Definitions.validate_loadable(defs)
    for index in available():
        assert parents(defs, f"{index}/files") == {f"{index}/levels", f"{index}/constituents"}
        assert f"{index}/selection" in parents(defs, f"{index}/weights")
        schedule = defs.resolve_schedule_def(f"{index}_daily")
        assert schedule.default_status == dg.DefaultScheduleStatus.STOPPED
    running = [s.name for s in defs.sensors if s.default_status == dg.DefaultSensorStatus.RUNNING]
    assert running == ["stored_days", "orphaned_runs"]

    assert {key.split("/")[1] for key in parents(defs, "ise_cloud/universe")} >= set(
        models()["universe"].refs
    )
    assert parents(defs, "ise_cloud/share_counts") >= {"staging/stg_fundamentals"}
    assert parents(defs, "staging/stg_splits") == {"raw/corporate_actions"}
    schema = node(defs, "ise_cloud/levels").metadata["dagster/column_schema"]
    assert "divisor" in [column.name for column in schema.columns]

    result = dg.materialize(list(defs.assets), selection="raw/prices", raise_on_error=False)
    assert "Set INDEX_PIPELINE_" in failure(result)


@pytest.mark.exhaustive
def test_partitions_are_the_calculation_days_up_to_tonight(site):
    site.write("holidays.csv", "exchange,date,status\nXNYS,2024-03-27,closed\nXNYS,2024-03-30,open")
    partitions = node(site.defs, "trio/levels").partitions_def
    keys = partitions.get_partition_keys(dt.datetime(2024, 4, 1, 22, tzinfo=dt.UTC))
    assert keys[0] == "2024-03-01"
    # Good Friday was the 29th.
    assert keys[-5:] == ["2024-03-25", "2024-03-26", "2024-03-28", "2024-03-30", "2024-04-01"]
    assert not site.defs.resolve_asset_graph().has(dg.AssetKey(["trio", "liquidity"]))
    assert node(site.defs, "trio/levels").description.startswith(r"Trio \<b\>\[x\](y)")


def test_a_broken_rulebook_or_holidays_file_leaves_the_other_indices(site):
    rules = (site.data / "rulebooks/trio.yaml").read_text()
    site.write("rulebooks/bad one.yaml", rules)
    site.write("rulebooks/typo.yaml", rules.replace("weighting", "wieghting"))
    site.write("rulebooks/my-trio.yaml", rules)
    site.write("rulebooks/my_trio.yaml", rules)
    site.write("holidays.csv", "exchange,date,status\nXNYS,someday,closed\n")
    dg.Definitions.validate_loadable(site.defs)
    assert node(site.defs, "my-trio/levels").partitions_def.has_partition_key("2024-03-04")
    assert site.defs.resolve_schedule_def("my_trio_daily").execution_timezone == "America/New_York"
    keys = site.defs.resolve_asset_graph().asset_keys_for_group("broken_rulebooks")
    assert len(keys) == 3
    typo = [key for key in keys if key.path[1].startswith("typo")]
    result = dg.materialize(
        list(site.defs.assets), selection=typo, resources=site.defs.resources, raise_on_error=False
    )
    assert "wieghting" in failure(result)


@pytest.mark.exhaustive
def test_a_stored_index_keeps_its_assets_without_a_sound_rulebook_file(site):
    site.run(start="2024-02-05", end="2024-03-04")
    site.write("rulebooks/trio.yaml", "name: [")
    assert node(site.defs, "trio/levels").partitions_def.get_first_partition_key() == "2024-02-05"
    assert "trio.yaml" in failure(site.materialize("2024-03-05"))
    (site.data / "rulebooks/trio.yaml").unlink()
    assert site.materialize("2024-03-05").success


def test_the_modules_that_users_files_name_still_import(monkeypatch):
    """A store's dagster.yaml names the first, and a worker's command line the second."""
    planning = importlib.import_module("index_pipeline.orchestration.planning")
    assert issubclass(planning.Instance, dg.DagsterInstance)

    pytest.importorskip("dagster_celery")
    monkeypatch.setenv("INDEX_PIPELINE_BROKER", "redis://127.0.0.1:1/0")  # is never contacted
    worker = importlib.import_module("index_pipeline.orchestration.celery_worker")
    assert "execute_plan" in worker.app.tasks


def test_partitions_span_only_the_days_that_an_index_can_have(site):
    site.run(start="2024-03-05", end="2024-03-06")
    site.edit_rules("weighting:", "end_date: 2024-03-09\nweighting:")
    keys = node(site.defs, "trio/levels").partitions_def.get_partition_keys()
    assert keys == ["2024-03-05", "2024-03-06", "2024-03-07", "2024-03-08"]
    first = node(site.defs, "ise_cloud/levels").partitions_def.get_first_partition_key()
    assert first == "2024-01-02"  # the first price, long after its base date
