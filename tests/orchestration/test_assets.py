import datetime as dt
from pathlib import Path

import dagster as dg

from index_pipeline.orchestration.build import build_definitions
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.pipeline.run import run_indices
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex
from tests.orchestration.sites import failed_checks, failure, plans_per_day, sessions


def latest(site, *key: str) -> dict:
    event = site.instance.get_latest_materialization_event(dg.AssetKey(key))
    return {name: entry.value for name, entry in event.asset_materialization.metadata.items()}


def test_a_range_with_its_upstream_equals_run(site):
    result = site.materialize("2024-03-27", "2024-04-02", "*trio/files")
    assert result.success and not failed_checks(result)
    levels = site.levels()
    assert levels == site.levels_of_run("2024-03-27", "2024-04-02")
    days = ["2024-03-27", "2024-03-28", "2024-04-01", "2024-04-02"]
    assert site.materialized() == site.materialized("files") == list(levels) == days
    assert sorted(path.name for path in (site.store.root / "files/trio").glob("2*")) == days

    assert not plans_per_day(site.instance, result.run_id)

    prices = 4 * len(sessions("2024-01-02", "2024-04-05"))
    assert latest(site, "raw", "prices")["dagster/row_count"] == prices
    assert latest(site, "staging", "stg_prices")["dagster/row_count"] == prices
    assert latest(site, "trio", "levels")["price_level"] == levels["2024-04-02"]
    assert "data:image/svg+xml" in latest(site, "trio", "levels")["plot"]
    review = latest(site, "trio", "weights")["latest_review"].records
    assert [record.data["security_id"] for record in review] == ["FIR", "ELM", "BAY"]


def test_the_sample_through_the_implicit_job_equals_run(tmp_path):
    data, stores = Path(__file__).parents[2] / "data", [Store(tmp_path / n) for n in "ab"]
    job = build_definitions(
        Deployment(data, stores[0].root)
    ).resolve_implicit_global_asset_job_def()
    for day in ("2024-03-15", "2024-06-28"):
        levels = [dg.AssetKey(["ise_cloud", "levels"])]
        assert job.execute_in_process(partition_key=day, asset_selection=levels).success
    run_indices(data, stores[1], ["ise_cloud"], dt.date(2024, 3, 15))
    ours, theirs = (StoredIndex.latest(store, "ise_cloud").table("levels") for store in stores)
    assert ours.to_pylist() == theirs.to_pylist()


def test_missed_days_are_caught_up_and_published_ones_left_alone(site):
    site.materialize("2024-03-05")
    assert site.materialize("2024-03-08", selection="trio/files").success
    assert site.levels() == site.levels_of_run("2024-03-05", "2024-03-08")
    assert site.materialized("files") == ["2024-03-06", "2024-03-07", "2024-03-08"]

    commit = site.store.latest().number
    assert site.materialize("2024-03-06").success
    assert "before its first day, 2024-03-05" in failure(site.materialize("2024-03-04"))
    future = sessions(*(dt.date.today() + dt.timedelta(days=n) for n in (2, 9)))[0]
    assert "in the future" in failure(site.materialize(future))
    assert site.store.latest().number == commit
    assert site.materialized() == ["2024-03-05", "2024-03-06"]


def test_a_range_from_the_base_date_begins_where_run_does(site):
    rules = (site.data / "rulebooks/trio.yaml").read_text()
    site.write("rulebooks/trio.yaml", rules.replace("2024-03-01", "2023-12-01"))
    assert site.materialize("2023-12-01", "2024-02-02").success
    assert site.levels() == site.levels_of_run(end="2024-02-02")
    assert site.materialized() == ["2024-02-01", "2024-02-02"]


def test_a_late_day_fails_and_only_the_days_before_it_are_reported(site):
    result = site.materialize("2024-04-04", "2024-04-09")
    assert "the prices end on 2024-04-05" in failure(result)
    assert failed_checks(result) == {"trio/levels:members_priced"}
    assert site.materialized() == list(site.levels()) == ["2024-04-04", "2024-04-05"]
    again = site.materialize("2024-04-04")
    assert again.success and failed_checks(again) == {"trio/levels:members_priced"}
    site.drop_prices("2024-04-08", "2024-04-09")
    assert not failed_checks(site.materialize("2024-04-09"))
    assert site.materialized()[-1] == "2024-04-09"


def test_a_schema_fault_fails_its_table_and_nothing_is_loaded(site):
    site.write("prices/bad.csv", "date,security_id,close\n2024-04-08,FIR,-3\n")
    result = site.materialize("2024-04-05", selection="*trio/levels")
    assert "prices/bad.csv, row 2" in failure(result)
    assert failed_checks(result) == {"raw/prices:schema"}
    assert not result.get_asset_materialization_events()
    assert failed_checks(site.materialize("2024-04-05")) == {"trio/levels:schema"}
    assert site.store.head() is None


def test_a_jump_blocks_while_a_large_move_and_a_correction_warn(site):
    site.run()
    site.drop_prices("2024-04-08", "2024-04-08", factor=100)
    result = site.materialize("2024-04-08")
    assert not result.success and "trio/levels:level_continuity" in failed_checks(result)
    site.drop_prices("2024-04-08", "2024-04-08", factor=1.6)
    site.drop_prices("2024-04-03", "2024-04-03", factor=1.01)
    result = site.materialize("2024-04-08")
    warned = {"trio/levels:moves_explained", "trio/levels:no_restatement_due"}
    assert result.success and failed_checks(result) == warned

    only_checks = dg.AssetSelection.checks_for_assets(["trio", "levels"])
    assert failed_checks(site.materialize("2024-04-08", selection=only_checks)) == warned


def test_caps_that_cannot_hold_block_or_warn_as_the_rulebook_says(site):
    rules = (site.data / "rulebooks/trio.yaml").read_text().replace("count: 3", "count: 10")
    for choice, check in (("fail", "weights_in_bounds"), ("relax", "caps_hold")):
        weighting = f"weighting: {{cap: 20%, if_caps_too_tight: {choice}, "
        site.write("rulebooks/trio.yaml", rules.replace("weighting: {", weighting))
        result = site.materialize("2024-03-04", selection="trio/weights")
        assert failed_checks(result) == {f"trio/weights:{check}"}
        assert result.success == (choice == "relax")
