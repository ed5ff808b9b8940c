"""Dates that a program has stored as something else: periods, counts of days, instants in UTC."""

import datetime as dt
import subprocess
import sys

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

WEEK = [dt.date(2024, 3, day) for day in range(18, 23)]  # Monday to Friday


def parquet(dates, **own):
    frame = pd.DataFrame({"date": dates, "security_id": "A", "close": 1.0, **own})
    return frame.to_parquet


def csv(dates):
    return "date,security_id,close\n" + "".join(f"{date},A,1\n" for date in dates)


def in_utc(days, zone, time="00:00"):
    return pd.DatetimeIndex([f"{day} {time}" for day in days], tz=zone).tz_convert("UTC")


@pytest.mark.filterwarnings("ignore:.*(Period|BDay)")
@pytest.mark.parametrize("frequency", ["D", "B", "h", "s"])
def test_a_period_within_a_day_is_that_day(read, frequency):
    found = read("prices.parquet", parquet(pd.DatetimeIndex(WEEK).to_period(frequency)))
    assert (found["date"], found.codes) == (WEEK, [])


@pytest.mark.exhaustive
def test_periods_are_known_in_a_process_that_has_not_written_any(tmp_path):
    parquet(pd.DatetimeIndex(WEEK).to_period("D"))(tmp_path / "prices.parquet")
    script = (
        "import pathlib, sys; from tests.support.data_files import read_folder;"
        "print(read_folder(pathlib.Path(sys.argv[1]))['date'][0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True)
    assert printed.strip() == "2024-03-18"


@pytest.mark.parametrize(
    "dates",
    [
        *(pd.DatetimeIndex(WEEK[:1]).to_period(frequency) for frequency in "WMQY"),
        pd.to_timedelta([45_000], unit="s"),
        [dt.time(12, 30)],
        [True],
    ],
    ids=["week", "month", "quarter", "year", "duration", "time", "flag"],
)
def test_what_is_not_a_day_is_refused(read, dates):
    found = read("prices.parquet", parquet(dates))
    assert (found.rows, found.codes) == ([], ["bad_date"])


def test_other_types_in_own_columns_do_no_harm(read):
    own = {"quarter": pd.PeriodIndex(["2024Q1"], freq="Q"), "band": pd.interval_range(0, 1)}
    found = read("prices.parquet", parquet(WEEK[:1], **own))
    assert (found["quarter"], found.codes) == (["2024Q1"], ["unread_column"])


def test_an_empty_file_of_periods_is_read(read):
    found = read("prices.parquet", parquet(pd.PeriodIndex([], freq="D")))
    assert (found.rows, found.codes) == ([], [])


@pytest.mark.parametrize("epoch", [1960, 1970])
def test_days_counted_from_another_year_are_not_taken_for_excels(read, epoch):
    counts = [(day - dt.date(epoch, 1, 1)).days for day in WEEK]
    assert read("prices.parquet", parquet(counts)).codes == ["ambiguous_dates"]
    assert read("prices.csv", csv(counts)).codes == ["ambiguous_dates"]


def test_excels_serial_numbers_may_reach_back(read):
    assert read("prices.csv", csv([25569, 45369]))["date"] == [dt.date(1970, 1, 1), WEEK[0]]


@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "Asia/Tokyo", "Asia/Kolkata", "Pacific/Auckland"]
)
@pytest.mark.parametrize(("name", "form"), [("prices.parquet", parquet), ("prices.csv", csv)])
def test_local_midnights_in_utc_need_their_zone(read, name, form, zone):
    content = form(in_utc(WEEK, zone))
    refused = read(name, content)
    assert (refused.rows, refused.codes) == ([], ["ambiguous_time_zone"])
    assert "`timezone`" in refused.findings[0].remedy
    assert read(name, content, f"timezone: {zone}")["date"] == WEEK


@pytest.mark.parametrize(
    ("zone", "severity"), [("Europe/Berlin", "error"), ("Asia/Tokyo", "warning")]
)
def test_a_single_midnight_is_in_doubt_too(read, zone, severity):
    [finding] = read("prices.parquet", parquet(in_utc(WEEK[2:3], zone))).findings
    assert (finding.code, finding.severity) == ("ambiguous_time_zone", severity)


@pytest.mark.parametrize(
    ("zone", "time"),
    [("America/New_York", "16:00"), ("America/New_York", "00:00"), ("Asia/Tokyo", "15:00")],
)
def test_instants_on_their_own_day_in_utc_need_no_setting(read, zone, time):
    found = read("prices.parquet", parquet(in_utc(WEEK, zone, time)))
    assert (found["date"], found.codes) == (WEEK, [])


def test_a_uuid_is_an_id_as_it_is_usually_written(read):
    ids = pa.array([bytes(range(16))], pa.uuid())
    rows = pa.table({"date": WEEK[:1], "security_id": ids, "close": [1.0]})
    found = read("prices.parquet", lambda path: pq.write_table(rows, path))
    assert found["security_id"] == ["00010203-0405-0607-0809-0a0b0c0d0e0f"]
