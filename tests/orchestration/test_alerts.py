import dagster as dg
import pytest

from index_pipeline.common.errors import PipelineError
from index_pipeline.orchestration import webhook as posting
from tests.orchestration.sites import Ticks


@pytest.fixture(autouse=True)
def _with_webhook(site, webhook, monkeypatch):
    monkeypatch.setattr(posting, "PAUSES_SECONDS", (0, 0))
    site.defs = site.load(webhook=webhook.url)


def new_messages(site, webhook, tick: Ticks) -> dict[str, dict]:
    webhook.received.clear()
    tick()
    return {message["kind"]: message for message in webhook.received}


@pytest.mark.exhaustive
def test_a_failed_run_is_posted_until_the_webhook_takes_it(site, webhook):
    result = site.materialize("2024-04-08")
    context = dg.build_run_status_sensor_context(
        "failed_runs", result.get_run_failure_event(), site.instance, result.dagster_run
    ).for_run_failure()
    failed_runs = site.defs.resolve_sensor_def("failed_runs")
    webhook.refusals = 2
    failed_runs(context)
    [message] = webhook.received
    assert (message["job"], message["date"]) == (result.job_def.name, "2024-04-08")
    assert message["text"].startswith("A run of the assets failed for 2024-04-08: error prices_m")

    webhook.refusals = 3
    with pytest.raises(dg.Failure, match=r"did not take the message: Service Unavailable$"):
        failed_runs(context)
    tick = Ticks(site, "index_alerts")
    assert new_messages(site, webhook, tick)["failed_run"] == message
    assert not new_messages(site, webhook, tick)


@pytest.mark.parametrize("status", [301, 302, 303, 307])
def test_a_redirect_is_no_delivery(webhook, status):
    webhook.refusals, webhook.status = 3, status
    with pytest.raises(PipelineError, match=rf"it redirects \({status}\)"):
        posting.post(webhook.url, {"text": "trio is held"})


@pytest.mark.exhaustive
def test_a_held_or_overdue_index_is_told_once(site, webhook):
    site.run()
    tick = Ticks(site, "index_alerts")
    webhook.refusals = 3
    assert not new_messages(site, webhook, tick) and "secret" not in tick.skipped
    [overdue] = new_messages(site, webhook, tick).values()
    assert overdue["text"].startswith("trio is overdue: ")
    assert overdue["text"].endswith("Its last published day is 2024-04-05.")

    site.drop_prices("2024-04-08", "2024-04-08", factor=100)
    site.materialize("2024-04-08")
    [held] = new_messages(site, webhook, tick).values()
    assert held["text"].startswith("trio is held.")
    assert "hundredfold_jump:FIR:2024-04-08" in held["findings"]
    assert not new_messages(site, webhook, tick)


@pytest.mark.parametrize(("limit_bp", "is_told"), [(2000, True), (3000, False)])
def test_a_warning_is_told_if_its_impact_is_above_the_limit(site, webhook, limit_bp, is_told):
    rules = (site.data / "rulebooks/trio.yaml").read_text()
    site.write("rulebooks/trio.yaml", f"{rules}\nchecks: {{warn_only: [large_move]}}\n")
    """FIR weighs about 50 / 120, so a rise of 60% is about 2,500 bp."""
    site.drop_prices("2024-04-08", "2024-04-08", factor=1.6)
    site.run()
    site.defs = site.load(webhook=webhook.url, alert_bp=limit_bp)
    tick = Ticks(site, "index_alerts")
    assert ("warning" in new_messages(site, webhook, tick)) == is_told
    assert not new_messages(site, webhook, tick)


@pytest.mark.exhaustive
def test_a_fault_in_the_next_opening_is_told_and_the_files_follow_once_it_is_mended(site, webhook):
    def dividend(amount: float) -> None:
        header = "ex_date,security_id,type,amount\n"
        site.write("corporate_actions.csv", f"{header}2024-04-08,FIR,special_dividend,{amount}\n")

    dividend(500)  # above the price
    assert site.materialize("2024-04-05", selection="trio/files", start="2024-04-05").success
    day = site.store.root / "files/trio/2024-04-05"
    assert (day / "v1/levels.csv").exists() and not (day / "v1/opening_constituents.csv").exists()
    assert "opening_constituents" in site.latest("trio", "files")["withheld"]
    assert "next_open" in new_messages(site, webhook, Ticks(site, "index_alerts"))

    dividend(0.5)
    site.drop_prices("2024-04-08", "2024-04-08")
    assert site.materialize("2024-04-08", selection="trio/files").success
    assert (day / "v2/opening_constituents.csv").exists()
