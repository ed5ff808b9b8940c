"""A check's result and a partition's state follow from the store as it is now."""

from pathlib import Path

import dagster as dg
import pytest

from index_pipeline.pipeline.accept import accept_findings
from index_pipeline.pipeline.open_findings import open_findings
from index_pipeline.pipeline.refused_load import refused_load
from index_pipeline.pipeline.restate import restate_indices
from index_pipeline.pipeline.status import index_status
from tests.orchestration.sites import Ticks, failed_checks, failure, sessions
from tests.orchestration.test_families import WITHOUT_FIR

pytestmark = pytest.mark.exhaustive
DUE = "trio/levels:no_restatement_due"
LEVEL_CHECKS = dg.AssetSelection.checks_for_assets(["trio", "levels"])
BAD_CLOSE = "date,security_id,close,volume\n2024-03-11,FIR,-4,1\n"


@pytest.fixture
def site(site):
    site.write("settings.yaml", "indices: [trio]\n")
    return site


def test_a_correction_fails_its_check_without_a_run_of_the_index(site):
    site.run(end="2024-03-08")
    tick = Ticks(site, "stored_days")
    tick()
    assert site.check(DUE) == "SUCCEEDED"
    site.drop_prices("2024-03-06", "2024-03-06", factor=1.01)
    assert failed_checks(site.materialize("2024-03-08", selection=LEVEL_CHECKS)) == {DUE}

    for factor, status in ((1, "SUCCEEDED"), (1.02, "FAILED")):
        site.drop_prices("2024-03-06", "2024-03-06", factor=factor)
        site.materialize("2024-03-08", selection="raw/prices")
        tick()
        assert site.check(DUE) == status


def test_what_could_not_be_checked_says_so(site):
    def not_checked(result) -> set[str]:
        checks = result.get_asset_check_evaluations()
        assert not any(check.passed and check.description for check in checks)
        return {c.check_name for c in checks if (c.description or "").startswith("Not checked")}

    assert len(not_checked(site.materialize("2024-03-08", selection=LEVEL_CHECKS))) == 8
    site.run(end="2024-03-08")
    site.write("rulebooks/trio.yaml", "name: [")
    result = site.materialize("2024-03-08", selection=LEVEL_CHECKS)
    assert not_checked(result) == {"no_restatement_due"}


def test_a_members_bad_row_stays_a_fault_when_another_index_loads_it(site):
    site.add_index("rest", *WITHOUT_FIR)
    site.write("settings.yaml", "indices: [trio, rest]\n")
    site.run_all(end="2024-03-08")
    site.write("prices/bad.csv", BAD_CLOSE)
    request, tick = dg.RunRequest(partition_key="2024-03-11"), Ticks(site, "stored_days")
    assert not site.launch(request, whole=True).success
    assert site.launch(request, "rest", whole=True).success
    tick()
    assert site.check("raw/prices:schema") == "FAILED" and refused_load(site.store)
    assert [f.file for f in open_findings(site.store.latest(), "trio")] == ["prices/bad.csv"]
    assert not open_findings(site.store.latest(), None)  # where it would "touch no index"

    (site.data / "prices/bad.csv").unlink()
    assert site.launch(request, whole=True).success
    assert site.check("raw/prices:schema") == "SUCCEEDED" and not refused_load(site.store)


@pytest.mark.parametrize("by", ["job", "command"])
def test_a_restated_day_shows_its_new_level(site, by):
    site.materialize("2024-03-04"), site.materialize("2024-03-05")
    old = site.latest("trio", "levels", day="2024-03-04")["price_level"]
    site.drop_prices("2024-03-04", "2024-03-04", factor=1.01)
    if by == "job":
        assert site.run_job("restate", reason="A wrong close.").success
    else:
        restate_indices(site.data, site.store, "A wrong close.", [])
        Ticks(site, "stored_days")()
    shown = site.latest("trio", "levels", day="2024-03-04")["price_level"]
    assert shown == site.levels_of_run()["2024-03-04"] != old
    assert site.latest("trio", "levels")["price_level"] == site.levels()["2024-03-05"]
    assert site.check(DUE) == "SUCCEEDED"


def test_a_published_day_is_green_again_after_a_run_of_it_has_failed(site):
    site.materialize("2024-03-04", selection="trio/files")
    tick = Ticks(site, "stored_days")
    tick()
    site.write("prices/bad.csv", BAD_CLOSE)
    assert not site.materialize("2024-03-04", selection="*trio/files").success
    assert site.state("trio/levels", "2024-03-04") == "FAILED"
    (site.data / "prices/bad.csv").unlink()
    tick()
    for asset in ("universe", "levels", "files"):
        assert site.state(f"trio/{asset}", "2024-03-04") == "MATERIALIZED"
    assert site.check("trio/levels:members_priced") == "SUCCEEDED"


def test_a_range_up_to_the_present_does_as_run_and_a_reviews_days_show_that_review(site):
    site.edit_rules("2024-03-01", "2023-12-01")  # before the data
    site.write("fundamentals/more.csv", "date,security_id,shares_outstanding,free_float\n"
               "2024-03-15,ASH,9000000,1\n")  # fmt: skip
    (site.data / "fundamentals.csv").rename(site.data / "fundamentals/first.csv")
    keys = site.defs.resolve_asset_graph().get(dg.AssetKey(["trio", "levels"])).partitions_def
    last_days = keys.get_partition_keys()[-5:]  # years after the last price
    assert site.materialize(last_days[0], last_days[-1], "*trio/files").success
    assert site.levels() == site.levels_of_run()
    assert index_status(site.store.latest(), "trio").state == "ok"
    assert site.materialized() == site.days_with_files() == list(site.levels())

    for days, largest in ((("2024-02-29", "2024-03-01"), "FIR"), (("2024-04-01",), "ASH")):
        for day in days:
            shown = site.latest("trio", "weights", day=day)
            assert shown["latest_review"].records[0].data["security_id"] == largest
            assert site.latest("trio", "selection", day=day)["review"] == shown["review"]
    assert "draft" not in site.latest("trio", "weights")


def test_one_day_is_not_taken_for_a_new_indexs_start_but_a_range_names_it(site):
    site.edit_rules("2024-03-01", "2023-12-01")
    assert site.materialize("2024-03-05").success
    assert site.levels() == site.levels_of_run(end="2024-03-05")
    site.store.root.rename(site.root / "first")
    result = site.materialize("2024-03-05", "2024-03-06")
    assert result.success and list(site.levels()) == sessions("2024-03-05", "2024-03-06")
    said = " ".join(entry.user_message for entry in site.instance.all_logs(result.run_id))
    assert "trio starts on 2024-03-05, the first day of the range" in said


def test_a_draft_that_publishing_has_removed_is_named_no_more(site):
    site.materialize("2024-03-08", selection="trio/weights")
    folder = Path(site.latest("trio", "weights")["draft"])
    site.night("2024-03-04")
    Ticks(site, "stored_days")()
    assert not folder.exists()
    assert "draft" not in site.latest("trio", "weights", day="2024-03-08")


@pytest.mark.parametrize("by", ["job", "command"])
def test_an_accepted_finding_goes_at_once(site, by):
    site.write("prices/odd.csv", "date,security_id,close,volume\n2024-03-05,OAK,4,1\n")
    site.run(end="2024-03-05")
    tick = Ticks(site, "stored_days")
    tick()
    assert site.check("raw/prices:no_warnings") == "FAILED"
    if by == "job":
        assert "Name the findings" in failure(site.run_job("accept", findings=[], reason="Seen."))
        assert site.run_job("accept", findings=["*"], reason="Seen.").success
    else:
        accept_findings(site.store, ["*"], "Seen.")
        tick()
    assert site.check("raw/prices:no_warnings") == "SUCCEEDED"
