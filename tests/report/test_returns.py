import datetime as dt

import numpy as np
import pytest

from index_pipeline.publish.report.formats import five_digits, fixed_percent
from index_pipeline.publish.report.returns import LevelSeries, YearReturn


def series(closes):
    return LevelSeries(
        "price", np.array(list(closes), "datetime64[D]"), np.array(list(closes.values()))
    )


@pytest.mark.parametrize(
    ("last", "month", "year"),
    [
        ("2024-04-30", "2024-03-31", "2023-04-30"),
        ("2024-06-28", "2024-05-31", "2023-06-30"),  # the month's last weekday
        ("2025-02-28", "2025-01-31", "2024-02-29"),
        ("2024-05-15", "2024-04-15", "2023-05-15"),
    ],
)
def test_periods_from_a_month_end_start_at_a_month_end(last, month, year):
    starts = series({last: 1.0}).starts
    assert [starts["1M"], starts["1Y"]] == [dt.date.fromisoformat(day) for day in (month, year)]


def test_long_periods_are_annualised_and_need_their_whole_history():
    periods = series({"2020-06-15": 90.0, "2021-06-15": 100.0, "2024-06-15": 133.1}).periods
    assert periods["3Y"].annual_return == pytest.approx(0.1, abs=1e-4)
    assert periods["5Y"].annual_return is None


def test_years_that_the_history_covers_in_part_are_marked():
    closes = {"2021-07-01": 100.0, "2021-12-31": 125.0, "2022-12-30": 62.5, "2023-12-29": 125.0}
    assert series(closes).years == {
        2021: YearReturn(0.25, False),
        2022: YearReturn(-0.5, True),
        2023: YearReturn(1.0, True),
    }
    assert series(closes | {"2024-01-02": 250.0}).years[2024] == YearReturn(1.0, False)


def test_numbers_as_printed():
    assert [fixed_percent(v, signed=True) for v in (0.01234, -0.5, -1e-9, None)] == [
        "+1.23%",
        "−50.00%",
        "0.00%",
        "–",
    ]
    assert [five_digits(v) for v in (499.9e6, 1.5e9, 123_456.7, 0.195)] == [
        "499.9M",
        "1.5B",
        "123,457",
        "0.195",
    ]
