import datetime as dt
from zoneinfo import ZoneInfo

import dagster as dg
import pytest

from index_pipeline.orchestration import alerts, late_files_sensor, stored_days_sensor
from index_pipeline.orchestration.indices import discover
from index_pipeline.pipeline.accept import accept_findings
from tests.orchestration.sites import Site, failure, sessions

NEW_YORK = ZoneInfo("America/New_York")


def schedule_tick(site, day: str, name="trio_daily") -> list[dg.RunRequest]:
    moment = dt.datetime.fromisoformat(f"{day}T17:45").replace(tzinfo=NEW_YORK)
    context = dg.build_schedule_context(
        scheduled_execution_time=moment, repository_def=site.defs.get_repository_def()
    )
    return site.defs.resolve_schedule_def(name).evaluate_tick(context).run_requests


class Ticks:
    """Evaluates a sensor as the daemon does, handing on its cursor."""

    def __init__(self, site, name: str) -> None:
        self.site, self.name, self.cursor = site, name, None

    def __call__(self) -> list[dg.RunRequest]:
        defs = self.site.defs
        context = dg.build_sensor_context(self.site.instance, self.cursor, definitions=defs)
        tick = defs.resolve_sensor_def(self.name).evaluate_tick(context)
        self.cursor, self.skipped = tick.cursor, tick.skip_message
        return tick.run_requests


def test_the_schedule_runs_on_calculation_days_from_the_base_date(site):
    site.defs = site.load(automate=True)
    schedule = site.defs.resolve_schedule_def("trio_daily")
    assert schedule.cron_schedule == "45 17 * * 1,2,3,4,5"
    assert schedule.default_status == dg.DefaultScheduleStatus.RUNNING
    assert not schedule_tick(site, "2024-03-29")
    site.write("holidays.csv", "exchange,date,status\nXNYS,2024-04-02,closed\n")
    assert not schedule_tick(site, "2024-04-02")  # announced after the definitions were loaded

    skipped = site.launch(*schedule_tick(site, "2024-03-06", "ise_cloud_daily"), "ise_cloud")
    assert skipped.success and site.store.latest().indices == []

    (request,) = schedule_tick(site, "2024-03-06")
    assert site.launch(request, whole=True).success
    assert site.levels() == site.levels_of_run(end="2024-03-06")
    assert site.materialized() == ["2024-03-06"]
    assert not schedule_tick(site, "2024-03-06", "ise_cloud_daily")  # the data do not suit it


def test_a_day_is_due_from_its_time_of_publication(site):
    trio = next(index for index in discover(site.deployment)[0] if index.id == "trio")
    due = [
        str(trio.due_day(dt.datetime.fromisoformat(moment).replace(tzinfo=NEW_YORK)))
        for moment in ("2024-03-28T17:44", "2024-03-28T17:45", "2024-04-01T09:00")
    ]
    assert due == ["2024-03-27", "2024-03-28", "2024-03-28"]


def test_the_sensor_tries_once_for_each_state_of_the_files(site, monkeypatch):
    monkeypatch.setattr(late_files_sensor, "SETTLE_SECONDS", 0)
    evening = dt.datetime(2024, 4, 8, 19, tzinfo=NEW_YORK)
    monkeypatch.setattr(late_files_sensor, "_HEAD_START", dt.datetime.now(dt.UTC) - evening)
    site.run()
    tick = Ticks(site, "late_files")
    (request,) = schedule_tick(site, "2024-04-08")
    assert "prices end on 2024-04-05" in failure(site.launch(request))
    assert not tick()
    assert not tick() and tick.skipped == "Nothing has changed."

    site.drop_prices("2024-04-08", "2024-04-08", factor=100)
    with monkeypatch.context() as copying:
        grow = lambda _: site.drop_prices("2024-04-08", "2024-04-08", factor=100.1)  # noqa: E731
        copying.setattr(late_files_sensor.time, "sleep", grow)
        assert not tick() and tick.skipped == "Files are still being written."
    (request,) = tick()
    assert (request.job_name, request.partition_key) == ("trio_job", "2024-04-08")
    assert "hundredfold_jump" in failure(site.launch(request))
    assert not tick()

    accept_findings(site.store, ["hundredfold_jump:*"], "It is real.")
    (request,) = tick()
    assert site.launch(request).success
    site.drop_prices("2024-04-09", "2024-04-09")
    assert not tick()  # that day is not yet due


def test_stored_days_are_reported_in_batches_with_the_newest_levels_first(tmp_path, monkeypatch):
    monkeypatch.setattr(stored_days_sensor, "BATCH", 3)
    site = Site(tmp_path, last="2024-03-08")
    tick, days = Ticks(site, "stored_days"), sessions("2024-03-01", "2024-03-08")
    tick()
    assert tick.skipped == "The store is empty."
    site.run()
    tick()
    assert (site.materialized(), site.materialized("weights")) == (days[-4:], days[-1:])
    monkeypatch.setattr(stored_days_sensor, "BATCH", 100)
    tick()
    assert site.materialized() == site.materialized("universe") == days
    assert site.materialized("files") == []  # `run` writes none
    key = dg.AssetKey(["trio", "levels"])
    newest = site.instance.get_latest_materialization_event(key).asset_materialization
    assert newest.metadata["price_level"].value == site.levels()[days[-1]]
    stale = site.instance.get_latest_asset_check_evaluation_record(
        dg.AssetCheckKey(key, "up_to_date")
    )
    assert stale.status.value == "FAILED"
    tick()
    assert tick.skipped == "Nothing has changed."


def test_a_failed_run_is_posted_to_the_webhook(site, webhook):
    address, received = webhook
    result = site.materialize("2024-04-08")
    context = dg.build_run_status_sensor_context(
        "failed_runs", result.get_run_failure_event(), site.instance, result.dagster_run
    ).for_run_failure()
    alerts.failure_sensor(f"{address}/hook")(context)
    assert (received[0]["job"], received[0]["date"]) == (result.job_def.name, "2024-04-08")
    assert received[0]["error"].startswith("error prices_missing")
    with pytest.raises(dg.Failure, match=r"did not take the message: Not Found$"):
        alerts.failure_sensor(f"{address}/secret")(context)
