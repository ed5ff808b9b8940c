"""A file's settings hold for every spelling of a date."""

import datetime as dt

import pytest


def prices(*dates):
    return "date,security_id,close\n" + "".join(f"{date},A,1\n" for date in dates)


@pytest.mark.parametrize(
    "instant",
    [
        "20240114T230000Z",
        "20240114T180000-0500",
        "2024-01-14 23:00:00 Etc/UTC",
        "2024-01-14T23:00:00[UTC]",
        "2024-01-14 23:00 (GMT)",
    ],
)
def test_an_instant_in_utc_is_moved_to_the_zone_or_refused(read, instant):
    # 23:00 in UTC and one hour is midnight in Berlin.
    assert read("prices.csv", prices(instant), "timezone: Europe/Berlin")["date"] == [
        dt.date(2024, 1, 15)
    ]
    if "-0500" not in instant:
        assert read("prices.csv", prices(instant)).codes == ["ambiguous_time_zone"]


def test_a_time_without_a_zone_keeps_its_day(read):
    found = read("prices.csv", prices("20240115T230000"), "timezone: Europe/Berlin")
    assert found["date"] == [dt.date(2024, 1, 15)]


def test_the_year_may_come_before_a_months_name(read):
    text = prices("24-Mar-05", "06-Mar-2024", "Mar 07 24")
    later = [dt.date(2024, 3, 6), dt.date(2024, 3, 7)]
    assert read("prices.csv", text)["date"] == [dt.date(2005, 3, 24), *later]
    assert read("prices.csv", text, "date_order: year_first")["date"] == [
        dt.date(2024, 3, 5),
        *later,
    ]
