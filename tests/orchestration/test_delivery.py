"""The step after the files, and the sensor that sends what is left over."""

import dagster as dg
import pytest

from index_pipeline.orchestration import delivery_job
from index_pipeline.publish.delivery import send
from tests.orchestration.sites import FAMILY, Ticks, failure

DAYS = ["2024-03-01", "2024-03-04"]


def deliver_to(site, folder) -> None:
    site.write("settings.yaml", "indices: [trio]\n")
    site.write("delivery.yaml", f"recipients: {{fund: {{to: {folder}}}}}\n")


def test_a_desk_that_delivers_nothing_sees_none_of_it(site):
    site.write("settings.yaml", "indices: [trio]\n")
    assert not site.defs.resolve_asset_graph().has(dg.AssetKey(["trio", "delivery"]))
    assert "deliver" not in [node.name for node in site.defs.resolve_job_def(f"{FAMILY}_job").nodes]
    assert "deliveries" not in [sensor.name for sensor in site.defs.sensors]


@pytest.mark.exhaustive
@pytest.mark.parametrize("job", ["trio_job", f"{FAMILY}_job"])
def test_a_failed_delivery_leaves_the_files_green_and_is_tried_again(site, job, monkeypatch):
    monkeypatch.setattr(send, "WAITS", ())
    fund = site.root / "fund"
    fund.write_text("A file is in the folder's way.")
    deliver_to(site, fund)
    result = site.night(dg.RunRequest(job_name=job, partition_key=DAYS[-1]))
    assert "Not all files are delivered.\nfund: " in failure(result)
    assert site.state("trio/files", DAYS[-1]) == "MATERIALIZED"
    assert site.check("trio/delivery:all_arrived") == "FAILED" and not site.materialized("delivery")

    tick = Ticks(site, "deliveries")

    def retry():
        (request,) = tick()
        return site.night(dg.RunRequest(job_name="deliver", tags=request.tags))

    assert not retry().success and not tick()
    fund.unlink()
    monkeypatch.setattr(delivery_job, "RETRY_SECONDS", 0)
    assert retry().success and not tick()
    assert (fund / "trio" / DAYS[-1] / "v1/levels.csv").is_file()
    Ticks(site, "stored_days")()
    assert site.check("trio/delivery:all_arrived") == "SUCCEEDED"
    assert site.materialized("delivery") == DAYS

    assert site.night(dg.RunRequest(job_name=job, partition_key="2024-03-05")).success
    assert site.materialized("delivery") == [*DAYS, "2024-03-05"] and not tick()
