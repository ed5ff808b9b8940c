import datetime as dt
import shutil
from pathlib import Path

import dagster as dg
import pytest

from index_pipeline.common.findings.catalogue import all_codes
from index_pipeline.orchestration.build import build_definitions
from index_pipeline.orchestration.checks import checks_failed_by
from index_pipeline.orchestration.deployment import Deployment
from index_pipeline.orchestration.indices import PartitionedIndex
from index_pipeline.pipeline.open_findings import open_findings
from index_pipeline.pipeline.run import run_indices
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex
from tests.orchestration.sites import (
    RULEBOOK,
    Ticks,
    failed_checks,
    failure,
    plans_per_day,
    sessions,
)

pytestmark = pytest.mark.exhaustive
STEPS = ("measure", "select", "weigh", "calculate", "write_files")
FUNDAMENTALS = "date,security_id,shares_outstanding,free_float\n"


def test_a_range_with_its_upstream_runs_step_by_step_from_the_base_date(site):
    result = site.materialize("2024-03-27", "2024-04-02", "*trio/files")
    assert result.success and not failed_checks(result)
    levels = site.levels()
    assert levels == site.levels_of_run(end="2024-04-02") and levels["2024-03-01"] == 100
    days = sessions("2024-03-01", "2024-04-02")
    for asset in ("share_counts", "selection", "weights", "levels", "constituents", "files"):
        assert site.materialized(asset) == days
    assert site.days_with_files() == days
    done = [event.step_key for event in result.get_step_success_events()]
    assert done[-5:] == [f"{step}_trio" for step in STEPS]
    assert not plans_per_day(site.instance, result.run_id)
    assert not (site.store.root / "unpublished/trio").exists()

    prices = 4 * len(sessions("2024-01-02", "2024-04-05"))
    assert site.latest("raw", "prices")["dagster/row_count"] == prices
    assert site.latest("staging", "stg_prices")["dagster/row_count"] == prices
    assert site.latest("trio", "levels")["price_level"] == levels["2024-04-02"]
    assert "data:image/svg+xml" in site.latest("trio", "levels")["plot"]
    assert site.latest("trio", "constituents")["members"] == 3
    assert site.latest("trio", "rulebook")["base_date"] == "2024-03-01"
    assert reviewed(site) == ["FIR", "ELM", "BAY"]


def reviewed(site) -> list[str]:
    records = site.latest("trio", "weights")["latest_review"].records
    return [record.data["security_id"] for record in records]


def test_a_review_can_be_looked_at_first_and_the_levels_redo_a_stale_one(site):
    assert site.materialize("2024-03-04", selection="trio/share_counts").success
    assert site.materialize("2024-03-04", selection="trio/weights").success
    assert reviewed(site) == ["FIR", "ELM", "BAY"]
    assert (Path(site.latest("trio", "weights")["draft"]) / "records.weights.parquet").is_file()
    assert site.store.latest().indices == site.materialized() == site.days_with_files() == []

    site.edit_rules("count: 3", "count: 2")
    assert site.materialize("2024-03-04").success
    assert site.levels() == site.levels_of_run(end="2024-03-04")
    assert reviewed(site) == ["FIR", "ELM"]


def test_a_changed_rulebook_or_input_shows_downstream_as_out_of_date(site):
    site.materialize("2024-03-04", selection="*trio/files")
    assert site.stale("2024-03-04") == set()
    Ticks(site, "stored_days")()
    site.materialize("2024-03-04", selection=["raw/prices", "trio/rulebook"])
    assert site.stale("2024-03-04") == set()
    site.drop_prices("2024-04-08", "2024-04-08")
    site.materialize("2024-03-04", selection="raw/prices")
    assert site.stale("2024-03-04") == {"market_caps", "levels"}
    site.materialize("2024-03-04", selection="*trio/files")
    assert site.stale("2024-03-04") == set()
    site.edit_rules("count: 3", "count: 2")
    Ticks(site, "stored_days")()
    assert site.stale("2024-03-04") >= {"universe", "selection", "weights", "levels"}


def test_a_runs_config_can_give_another_start_and_other_folders(site, tmp_path):
    assert "`start` must be a day" in failure(site.materialize("2024-03-08", start="March"))
    assert site.materialize("2024-03-08", selection="trio/weights*", start="2024-03-06").success
    assert site.levels() == site.levels_of_run("2024-03-06", "2024-03-08")

    other = Store(tmp_path / "elsewhere")
    folders = {"data": str(site.data), "store": str(other.root)}
    site.defs.resolve_job_def("trio_job").execute_in_process(
        {"resources": {"folders": {"config": folders}}},
        partition_key="2024-03-04",
        asset_selection=[dg.AssetKey(["trio", "levels"])],
    )
    assert list(site.levels(other)) == ["2024-03-01", "2024-03-04"]


def test_an_unsound_universe_fails_its_check_before_selection(site):
    site.write("fundamentals/huge.csv", f"{FUNDAMENTALS}2024-02-01,ASH,1e308,1\n")
    (site.data / "fundamentals.csv").rename(site.data / "fundamentals/first.csv")
    result = site.materialize("2024-03-04", selection="trio/universe*")
    assert "ASH, 2024-02-29: the universe's market_cap must be a finite number" in failure(result)
    assert failed_checks(result) == {"trio/universe:schema"}
    assert not result.get_step_success_events() and not site.levels()
    assert {f.code for f in open_findings(site.store.latest(), "trio")} == {"universe_schema"}


def test_the_sample_through_the_implicit_job_equals_run(tmp_path):
    data, stores = Path(__file__).parents[2] / "data", [Store(tmp_path / n) for n in "ab"]
    job = build_definitions(
        Deployment(data, stores[0].root)
    ).resolve_implicit_global_asset_job_def()
    for day in ("2024-05-15", "2024-06-28"):  # one day is never taken for the index's start
        levels = [dg.AssetKey(["ise_cloud", "levels"])]
        assert job.execute_in_process(partition_key=day, asset_selection=levels).success
    run_indices(data, stores[1], ["ise_cloud"])
    ours, theirs = (StoredIndex.latest(store, "ise_cloud").table("levels") for store in stores)
    assert ours.to_pylist() == theirs.to_pylist()


def test_missed_days_and_files_are_caught_up_and_published_ones_left_alone(site):
    site.materialize("2024-03-05", start="2024-03-05")
    assert site.materialize("2024-03-08", selection="trio/files").success
    assert site.levels() == site.levels_of_run("2024-03-05", "2024-03-08")
    days = sessions("2024-03-05", "2024-03-08")
    assert site.materialized("files") == site.days_with_files() == days

    commit = site.store.latest().number
    shutil.rmtree(site.store.root / "files/trio/2024-03-06")
    assert site.materialize("2024-03-07", selection="trio/levels*").success
    assert site.days_with_files() == days
    assert "before its first day, 2024-03-05" in failure(site.materialize("2024-03-04"))
    future = sessions(*(dt.date.today() + dt.timedelta(days=n) for n in (2, 9)))[0]
    assert "in the future" in failure(site.materialize(future))
    assert site.store.latest().number == commit
    assert site.materialized() == days


def test_days_that_are_not_due_are_left_out_of_a_range(site, monkeypatch):
    monkeypatch.setattr(PartitionedIndex, "due_day", lambda *_: dt.date(2024, 4, 5))
    assert site.materialize("2024-04-05", "2024-04-08", "trio/weights*").success
    assert site.materialized("weights")[-1] == site.days_with_files()[-1] == "2024-04-05"


def test_a_range_from_a_base_date_before_the_data_begins_where_run_does(site):
    site.edit_rules("2024-03-01", "2023-12-01")
    assert site.materialize("2023-12-01", "2024-02-02", "trio/universe*").success
    assert site.levels() == site.levels_of_run(end="2024-02-02")
    assert site.materialized() == site.days_with_files() == ["2024-02-01", "2024-02-02"]

    # The range now begins before the first partition, as when a step loads the definitions anew.
    site.defs = site.load()
    assert site.materialize("2023-12-01", "2024-02-05", "trio/weights*").success
    assert site.materialized()[-1] == "2024-02-05"


def test_a_late_day_fails_and_only_the_days_before_it_are_reported(site):
    result = site.materialize("2024-04-04", "2024-04-09", "trio/weights*", start="2024-04-04")
    assert "the prices end on 2024-04-05" in failure(result)
    assert failed_checks(result) == {"trio/levels:members_priced"}
    assert site.materialized() == list(site.levels()) == ["2024-04-04", "2024-04-05"]
    assert site.materialized("weights") == site.days_with_files() == site.materialized()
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
    made = {event.asset_key for event in result.get_asset_materialization_events()}
    assert made <= {dg.AssetKey(["trio", "rulebook"])}
    assert failed_checks(site.materialize("2024-04-05")) == {"trio/levels:schema"}
    assert site.store.head() is None


def test_a_jump_blocks_while_a_large_move_and_a_correction_warn(site):
    rules = (site.data / "rulebooks/trio.yaml").read_text()
    site.write("rulebooks/trio.yaml", f"{rules}\nchecks: {{warn_only: [large_move]}}\n")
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


def test_every_finding_code_fails_a_check():
    unchecked = {
        name for name, code in all_codes().items() if not checks_failed_by(code.finding(""))
    }
    assert unchecked == {"future_day", "refused"}  # faults of the request, and not of the index


def test_a_members_tenfold_close_is_not_explained(site):
    site.run()
    site.drop_prices("2024-04-08", "2024-04-08", factor=10)
    assert "trio/levels:moves_explained" in failed_checks(site.materialize("2024-04-08"))


def test_an_index_of_given_holdings_goes_through_the_chain(site):
    rules = RULEBOOK.replace("BASE", "2024-03-01").partition("reviews:")[0]
    site.write("rulebooks/trio.yaml", f"{rules}holdings: given\n")
    rows = "2024-03-01,trio,ASH,0.5\n2024-03-01,trio,FIR,0.5\n"
    site.write("constituents.csv", f"date,index_id,security_id,weight\n{rows}")
    assert site.materialize("2024-03-06", selection="*trio/files").success
    assert site.levels() == site.levels_of_run(end="2024-03-06")
