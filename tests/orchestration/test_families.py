"""Indices that share a calendar and a time of publication go through one run."""

import datetime as dt

import dagster as dg
import pytest

from index_pipeline.orchestration import late_files_sensor
from index_pipeline.orchestration.families import families_of
from index_pipeline.orchestration.indices import discover
from index_pipeline.orchestration.server import prepare_home
from index_pipeline.pipeline.open_findings import open_findings
from tests.derived.levels_only import derived
from tests.orchestration.sites import FAMILY, NEW_YORK, Ticks, failure, schedule_tick, sessions

ASSETS = ("share_counts", "universe", "selection", "weights", "levels", "constituents", "files")
WITHOUT_FIR = ("picks:", "screens:\n  small: {require: name != 'FIR'}\npicks:")


@pytest.fixture
def site(site):
    """`trio` holds FIR, and `rest` cannot. Dagster's records are stored as `ui` stores them."""
    site.add_index("rest", *WITHOUT_FIR)
    site.write("settings.yaml", "indices: [trio, rest]\n")
    with dg.DagsterInstance.from_config(str(prepare_home(site.store))) as site.instance:
        yield site


@pytest.fixture
def evening(monkeypatch):
    """Sets the sensor's clock."""
    monkeypatch.setattr(late_files_sensor, "SETTLE_SECONDS", 0)

    def set_to(*moment):
        since = dt.datetime.now(dt.UTC) - dt.datetime(*moment, tzinfo=NEW_YORK)
        monkeypatch.setattr(late_files_sensor, "_HEAD_START", since)

    return set_to


def add_derived(site, index_id: str, publish_at: str, parent="trio") -> None:
    keys = f"of: {{{parent}.price: 200%}}, calendar: XNYS, publish_at: '{publish_at}'"
    site.write(f"rulebooks/{index_id}.yaml", derived(f"{{{keys}}}"))


def test_a_family_shares_a_calendar_and_a_time_and_a_child_goes_to_its_parents_worker(site):
    (site.data / "settings.yaml").unlink()
    site.add_index("later", "17:45", "19:00")
    add_derived(site, "double", "17:45")
    families = {family.name: family for family in families_of(discover(site.deployment)[0])}
    assert [index.id for index in families[FAMILY.replace("1745", "1900")].members] == ["later"]
    parts = [{index.id for index in families[FAMILY].part(number, 2)} for number in (0, 1)]
    assert sorted(parts, key=len) == [{"rest"}, {"trio", "double"}]


@pytest.mark.exhaustive
def test_one_run_publishes_all_as_run_does_and_shows_each_under_its_own_keys(site):
    (request,) = schedule_tick(site, "2024-03-05")
    result = site.night(request)
    steps = [event.step_key for event in result.get_step_success_events()]
    assert result.success and steps == ["load_files", "calculate", "write_files", "conclude"]
    days = sessions("2024-03-01", "2024-03-05")
    assert site.levels() == site.levels_of_run(end="2024-03-05") != site.levels(index="rest")
    for index in ("trio", "rest"):
        assert site.days_with_files(index) == list(site.levels(index=index)) == days
        assert all(site.materialized(asset, index) == days for asset in ASSETS)
        assert site.latest(index, "levels")["price_level"] == site.levels(index=index)[days[-1]]
        assert site.check(f"{index}/levels:members_priced") == "SUCCEEDED"
    assert not site.stale("2024-03-05")

    events = site.instance.event_log_storage.get_maximum_record_id()
    Ticks(site, "stored_days")()  # finds nothing to add
    assert site.instance.event_log_storage.get_maximum_record_id() == events


@pytest.mark.exhaustive
@pytest.mark.parametrize(("fault", "workers"), [("jump", 2), ("bad row", 1), ("rulebook", 1)])
def test_an_index_that_stops_holds_up_no_other_and_only_its_day_fails(site, fault, workers):
    site.run_all(end="2024-03-04")
    site.defs = site.load(workers=workers)
    if fault == "jump":
        site.drop_prices("2024-03-05", "2024-03-05", factor=100)
    elif fault == "bad row":
        site.write("prices/bad.csv", "date,security_id,close,volume\n2024-03-05,FIR,-4,1\n")
    else:
        site.write("rulebooks/trio.yaml", "name: [")
    why = failure(site.night("2024-03-05"))
    assert "Stopped: 1 of 2 indices.\ntrio: " in why and "not published" not in why
    assert (max(site.levels()), site.days_with_files("rest")[-1]) == ("2024-03-04", "2024-03-05")
    for asset in ("weights", "levels", "files"):
        assert site.state(f"trio/{asset}", "2024-03-05") == "FAILED"
        assert site.state(f"rest/{asset}", "2024-03-05") == "MATERIALIZED"
    assert site.state("trio/files", "2024-03-04") == "MATERIALIZED"
    check = "level_continuity" if fault == "jump" else "schema"
    assert site.check(f"trio/levels:{check}") == "FAILED"
    assert site.check(f"rest/levels:{check}") == "SUCCEEDED"


@pytest.mark.exhaustive
def test_a_file_that_none_can_use_fails_every_day_and_no_future_day_is_taken(site):
    site.write("prices/bad.csv", "date,security_id,volume\n2024-03-05,ASH,3\n")
    assert "prices/bad.csv" in failure(site.night("2024-03-05"))
    assert site.state("rest/levels", "2024-03-05") == "FAILED"
    assert site.check("raw/prices:schema") == "FAILED"
    future = sessions(*(dt.date.today() + dt.timedelta(days=n) for n in (2, 9)))[0]
    job = site.defs.resolve_job_def(f"{FAMILY}_job")
    result = job.execute_in_process(tags={"dagster/partition": future}, raise_on_error=False)
    assert "in the future" in failure(result)


@pytest.mark.exhaustive
def test_an_unsound_universe_stops_an_index_as_in_its_own_job(site):
    header = "date,security_id,shares_outstanding,free_float\n"
    site.write("fundamentals/huge.csv", f"{header}2024-02-01,ASH,1e308,1\n")
    (site.data / "fundamentals.csv").rename(site.data / "fundamentals/first.csv")
    assert not site.night("2024-03-04").success
    assert {f.code for f in open_findings(site.store.latest(), "trio")} == {"universe_schema"}
    assert site.check("trio/universe:schema") == "FAILED"


@pytest.mark.exhaustive
def test_members_that_have_ended_or_wait_for_a_parent_are_no_failure(site, evening):
    site.add_index("ended", "weighting:", "end_date: 2024-03-04\nweighting:")
    site.add_index("late", "17:45", "19:00")
    add_derived(site, "child", "17:45", parent="late")
    site.write("settings.yaml", "indices: [trio, ended, late, child]\n")
    assert site.night(*schedule_tick(site, "2024-03-05")).success
    assert max(site.levels(index="ended")) == "2024-03-04" and not site.levels(index="child")

    evening(2024, 3, 5, 19, 5)
    tick = Ticks(site, "late_files")
    requests = tick()
    assert len(requests) == 2 and all(site.night(request).success for request in requests)
    assert site.days_with_files("child")[-1] == "2024-03-05"
    assert not tick()


@pytest.mark.exhaustive
def test_catching_up_starts_no_run_for_a_built_in_index_that_the_data_do_not_suit(site, evening):
    (site.data / "settings.yaml").unlink()
    evening(2024, 3, 5, 23)
    tick = Ticks(site, "late_files")
    (request,) = tick()
    assert request.job_name == f"{FAMILY}_job" and site.night(request).success
    site.drop_prices("2024-04-08", "2024-04-08")
    assert not tick()


@pytest.mark.exhaustive
def test_with_only_built_in_indices_the_data_are_loaded_to_see_which_they_suit(site, evening):
    for name in ("settings.yaml", "rulebooks/trio.yaml", "rulebooks/rest.yaml"):
        (site.data / name).unlink()
    evening(2024, 3, 5, 23)
    tick = Ticks(site, "late_files")
    (request,) = tick()
    assert request.job_name == "load_data" and site.night(request).success
    assert not tick()
