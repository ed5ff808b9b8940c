import dagster as dg
import pytest

from index_pipeline.pipeline.restate import restate_indices
from index_pipeline.publish.daily_files import Issuer
from index_pipeline.store.stored_index import StoredIndex
from tests.orchestration.sites import failure
from tests.support.commands import csv_rows


@pytest.mark.exhaustive
def test_accept_lets_a_held_day_pass(site):
    site.run()
    site.drop_prices("2024-04-08", "2024-04-08", factor=100)
    assert not site.materialize("2024-04-08").success
    with pytest.raises(dg.DagsterInvalidConfigError, match="reason"):
        site.run_job("accept", findings=["*"])
    assert "No open finding" in failure(site.run_job("accept", findings=["typo"], reason="Real."))
    assert site.run_job("accept", findings=["hundredfold_jump:*"], reason="Real.").success
    assert site.materialize("2024-04-08").success


@pytest.mark.exhaustive
def test_restate_corrects_levels_and_files(site):
    site.materialize("2024-03-08", selection="trio/files")
    published = site.levels()
    site.drop_prices("2024-03-06", "2024-03-06", factor=1.01)
    assert site.run_job("restate", reason="A wrong close.", dry_run=True).success
    assert site.levels() == published
    assert site.run_job("restate", reason="A wrong close.", indices=["trio"]).success
    assert site.levels() == site.levels_of_run(end="2024-03-08") != published
    assert (site.store.root / "files/trio/2024-03-06/v2").is_dir()


@pytest.mark.exhaustive
def test_restate_moves_a_start_that_was_chosen_by_mistake(site):
    site.materialize("2024-03-08", start="2024-03-06")
    assert "must be a day" in failure(site.run_job("restate", reason="A slip.", start="March"))
    assert site.run_job("restate", reason="A slip.", start="2024-03-01").success
    assert site.levels() == site.levels_of_run(end="2024-03-08")


@pytest.mark.exhaustive
def test_the_next_night_renews_the_files_of_a_restatement_that_broke_off(site):
    assert site.night("2024-03-08").success
    site.drop_prices("2024-03-06", "2024-03-06", factor=1.01)
    restate_indices(site.data, site.store, "A wrong close.", ["trio"])  # and no `reissue` follows
    assert site.night("2024-03-11").success
    [issued] = csv_rows((site.store.root / "files/trio/2024-03-06/v2/levels.csv").read_text())
    assert float(issued["level"]) == site.levels_of_run(end="2024-03-06")["2024-03-06"]
    assert not Issuer(StoredIndex.latest(site.store, "trio")).days_to_issue()
