"""A derived index sits downstream of its parent, and its job brings the parent up to date."""

import datetime as dt
from zoneinfo import ZoneInfo

import dagster as dg
import pytest

import index_pipeline
from index_pipeline.orchestration.indices import discover
from tests.derived.levels_only import derived
from tests.orchestration.sites import FAMILY, Site
from tests.support.tiny_market import exactly


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    site.write("rulebooks/double.yaml", derived("of: {trio.price: 200%}"))
    london = "{of: {double.gross: 50%}, timezone: Europe/London, publish_at: '17:00'}"
    site.write("rulebooks/a_half.yaml", derived(london))
    return site


def test_its_levels_depend_on_its_parents(site):
    dg.Definitions.validate_loadable(site.defs)
    graph = site.defs.resolve_asset_graph()
    own = {key.path[1] for key in graph.get_all_asset_keys() if key.path[0] == "double"}
    assert own == {"rulebook", "levels", "files"}
    for child, parent in (("double", "trio"), ("a_half", "double")):
        levels = graph.get(dg.AssetKey([child, "levels"]))
        assert dg.AssetKey([parent, "levels"]) in levels.parent_keys


@pytest.mark.parametrize("index", ["trio", "a_half"])
def test_a_daily_job_is_the_one_that_dagster_would_make_from_all_assets(site, index):
    name = f"{index}_job"
    [job] = [each.job for each in site.defs.schedules if each.job_name == name]
    plain = dg.define_asset_job(name, job.selection, description=job.description)
    by_dagster = dg.Definitions(
        site.defs.assets, jobs=[plain], resources=site.defs.resources, executor=site.defs.executor
    )
    ours, theirs = (defs.resolve_job_def(name) for defs in (site.defs, by_dagster))
    assert ours.get_job_snapshot_id() == theirs.get_job_snapshot_id()
    assert ours.asset_layer.selected_asset_keys == theirs.asset_layer.selected_asset_keys


def test_it_is_not_due_before_its_parents(site):
    indices, _ = discover(site.deployment)
    [half] = [index for index in indices if index.id == "a_half"]
    new_york = dt.datetime(2024, 3, 5, 18, tzinfo=ZoneInfo("America/New_York"))
    assert half.publication_time(new_york.date()) == new_york


@pytest.mark.parametrize(("index", "exposure"), [("double", 2), ("a_half", 1)])
@pytest.mark.exhaustive
def test_its_job_publishes_it_after_its_parents(site, index, exposure):
    job = site.defs.resolve_job_def(f"{index}_job")
    assert job.execute_in_process(partition_key="2024-03-04", instance=site.instance).success
    parent, own = (
        index_pipeline.levels(site.store.root, each)["level"] for each in ("trio", index)
    )
    assert list(own) == exactly([1000, 1000 * (1 + exposure * (parent[1] / parent[0] - 1))])
    shown = site.instance.get_materialized_partitions(dg.AssetKey([index, "levels"]))
    assert shown == {"2024-03-01", "2024-03-04"}
    assert (site.store.root / "files" / index / "2024-03-04" / "v1" / "exposures.csv").is_file()


@pytest.mark.exhaustive
def test_its_job_fails_when_its_parent_stops(site):
    site.drop_prices("2024-04-08", "2024-04-08", factor=100)
    result = site.defs.resolve_job_def("double_job").execute_in_process(
        partition_key="2024-04-08", instance=site.instance, raise_on_error=False
    )
    [failure] = result.get_step_failure_events()
    assert "its parent trio is stopped" in failure.step_failure_data.error.message


@pytest.mark.exhaustive
def test_the_sensor_shows_days_that_run_has_published(site):
    index_pipeline.run(site.data, site.store.root, "a_half", end="2024-03-05")
    context = dg.build_sensor_context(instance=site.instance, definitions=site.defs)
    site.defs.resolve_sensor_def("stored_days").evaluate_tick(context)
    assert len(site.instance.get_materialized_partitions(dg.AssetKey(["a_half", "levels"]))) == 3


@pytest.mark.exhaustive
@pytest.mark.parametrize("job", ["rest_job", f"{FAMILY}_job"])
def test_an_index_that_reads_anothers_members_selects_after_it(site, job):
    taken = "columns: {taken: {member_of: trio, pending: true}}"
    site.add_index("rest", "picks:", f"{taken}\nscreens: {{rest: {{require: not taken}}}}\npicks:")
    site.write("settings.yaml", "indices: [trio, rest]\n")
    selection = site.defs.resolve_asset_graph().get(dg.AssetKey(["rest", "selection"]))
    assert dg.AssetKey(["trio", "levels"]) in selection.parent_keys
    assert site.night(dg.RunRequest(job_name=job, partition_key="2024-04-02")).success
    reviews = index_pipeline.reviews(site.store.root, "rest")
    assert list(reviews["security_id"]) == ["ASH", "ASH"]  # the smallest of the four, both times
