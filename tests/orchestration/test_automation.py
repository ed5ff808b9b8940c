import datetime as dt
from unittest.mock import Mock

import dagster as dg
import pytest

from index_pipeline.orchestration import attempts, late_files_sensor, mirror, stored_days_sensor
from index_pipeline.orchestration.indices import discover
from index_pipeline.pipeline.accept import accept_findings
from index_pipeline.store.store import Store
from tests.orchestration.sites import (
    FAMILY,
    NEW_YORK,
    Site,
    Ticks,
    failure,
    schedule_tick,
    sessions,
)


@pytest.mark.exhaustive
def test_the_schedule_runs_on_calculation_days_from_the_base_date(site):
    site.defs = site.load(automate=True)
    for name, status in (("trio", "STOPPED"), (FAMILY, "RUNNING")):
        schedule = site.defs.resolve_schedule_def(f"{name}_daily")
        assert schedule.cron_schedule == "45 17 * * 1,2,3,4,5"
        assert schedule.default_status.value == status
    assert not schedule_tick(site, "2024-03-29", "trio_daily")
    site.write("holidays.csv", "exchange,date,status\nXNYS,2024-04-02,closed\n")
    assert not schedule_tick(site, "2024-04-02")  # announced after the definitions were loaded

    skipped = site.launch(*schedule_tick(site, "2024-03-06", "ise_cloud_daily"), "ise_cloud")
    assert skipped.success and site.store.latest().indices == []

    (request,) = schedule_tick(site, "2024-03-06", "trio_daily")
    assert site.launch(request, whole=True).success
    assert site.levels() == site.levels_of_run(end="2024-03-06")
    assert site.materialized() == site.days_with_files() == list(site.levels())
    assert not schedule_tick(site, "2024-03-06", "ise_cloud_daily")  # the data do not suit it


def test_a_day_is_due_from_its_time_of_publication(site):
    trio = next(index for index in discover(site.deployment)[0] if index.id == "trio")
    due = [
        str(trio.due_day(dt.datetime.fromisoformat(moment).replace(tzinfo=NEW_YORK)))
        for moment in ("2024-03-28T17:44", "2024-03-28T17:45", "2024-04-01T09:00")
    ]
    assert due == ["2024-03-27", "2024-03-28", "2024-03-28"]


@pytest.mark.exhaustive
def test_the_sensor_tries_once_for_each_state_of_the_files(site, monkeypatch):
    monkeypatch.setattr(late_files_sensor, "SETTLE_SECONDS", 0)
    evening = dt.datetime(2024, 4, 8, 19, tzinfo=NEW_YORK)
    monkeypatch.setattr(late_files_sensor, "_HEAD_START", dt.datetime.now(dt.UTC) - evening)
    site.materialize("2024-04-05", selection="trio/files", start="2024-04-04")
    tick = Ticks(site, "late_files")
    (request,) = schedule_tick(site, "2024-04-08")
    assert "prices end on 2024-04-05" in failure(site.night(request))
    assert not tick()
    assert not tick() and tick.skipped == "Nothing has changed."

    site.drop_prices("2024-04-08", "2024-04-08", factor=100)
    with monkeypatch.context() as copying:
        grow = lambda _: site.drop_prices("2024-04-08", "2024-04-08", factor=100.1)  # noqa: E731
        copying.setattr(late_files_sensor.time, "sleep", grow)
        assert not tick() and tick.skipped == "Files are still being written."
    (request,) = tick()
    assert (request.job_name, request.partition_key) == (f"{FAMILY}_job", "2024-04-08")
    assert "hundredfold_jump" in failure(site.night(request))
    assert not tick()

    accept_findings(site.store, ["hundredfold_jump:*"], "It is real.")
    (request,) = tick()
    assert site.night(request).success
    site.drop_prices("2024-04-09", "2024-04-09")
    assert not tick()  # that day is not yet due


@pytest.mark.exhaustive
def test_a_run_that_broke_off_is_tried_again_and_missing_files_are_written(site, monkeypatch):
    monkeypatch.setattr(late_files_sensor, "SETTLE_SECONDS", 0)
    evening = dt.datetime(2024, 3, 5, 19, tzinfo=NEW_YORK)
    monkeypatch.setattr(late_files_sensor, "_HEAD_START", dt.datetime.now(dt.UTC) - evening)
    site.run(end="2024-03-04")
    tick = Ticks(site, "late_files")
    (request,) = tick()
    with monkeypatch.context() as full_disk:
        full_disk.setattr(Store, "commit", Mock(side_effect=OSError("No space left on device")))
        assert not site.night(request).success
    assert not tick()
    monkeypatch.setattr(attempts, "FIRST_PAUSE_SECONDS", 0)
    (request,) = tick()
    assert site.launch(request).success and not site.days_with_files()

    (request,) = tick()
    assert site.night(request).success
    assert site.days_with_files() == ["2024-03-01", "2024-03-04", "2024-03-05"]
    assert not tick()


def test_schedules_and_due_days_follow_the_rules_in_force(site):
    amendment = "amendments:\n  - {from: DAY, publish_at: '06:00'}\nweighting:"
    site.edit_rules("weighting:", amendment.replace("DAY", "2090-01-01"))
    assert site.defs.resolve_schedule_def("trio_daily").cron_schedule == "45 17 * * 1,2,3,4,5"
    trio = next(index for index in discover(site.deployment)[0] if index.id == "trio")
    assert trio.due_day(dt.datetime(2024, 3, 28, 9, tzinfo=NEW_YORK)) == dt.date(2024, 3, 27)
    site.edit_rules("2090-01-01", "2024-06-03")
    assert site.load().resolve_schedule_def("trio_daily").cron_schedule == "0 6 * * 1,2,3,4,5"


@pytest.mark.exhaustive
def test_stored_days_are_reported_in_batches_with_the_newest_first(tmp_path, monkeypatch):
    monkeypatch.setattr(mirror, "BATCH", 4)
    monkeypatch.setattr(stored_days_sensor, "TICK_SECONDS", 0)
    site = Site(tmp_path, last="2024-03-08")
    tick, days = Ticks(site, "stored_days"), sessions("2024-03-01", "2024-03-08")
    tick()
    assert tick.skipped == "The store is empty."
    site.run()
    tick()
    assert site.materialized() == site.materialized("weights") == days[-4:]
    tick()
    assert site.materialized() == site.materialized("universe") == days
    assert site.materialized("files") == []  # `run` writes none
    assert site.latest("trio", "levels")["price_level"] == site.levels()[days[-1]]
    stale = site.instance.get_latest_asset_check_evaluation_record(
        dg.AssetCheckKey(dg.AssetKey(["trio", "levels"]), "up_to_date")
    )
    assert stale.status.value == "FAILED"
    tick()
    assert tick.skipped == "Nothing has changed."
