"""DataFrames as quants have them give the right levels, or a message that names the place."""

from decimal import Decimal

import pandas as pd
import pytest

from index_pipeline import DataError, PipelineError, backtest, check
from tests.support.tiny_market import exactly

EQUAL = [1000, 1000, 550 + 500, 550 + 520]
KEYS = ["date", "security_id"]


def sampled(shape):
    is_quick = shape in ("midnight in Tokyo", "an index without names", "categoricals", "wide")
    return shape if is_quick else pytest.param(shape, marks=pytest.mark.exhaustive)


def wide(prices):
    return prices.pivot(index="date", columns="security_id", values="close")


def dated(change):
    return lambda prices: prices.assign(date=change(prices["date"]))


def in_own_zones(days):
    zones = ["America/New_York", "Asia/Tokyo"] * 4
    return [day.tz_localize(zone) for day, zone in zip(days, zones, strict=True)]


SHAPES = {
    "nanoseconds": dated(lambda days: days.astype("datetime64[ns]")),
    "midnight in Tokyo": dated(lambda days: days.dt.tz_localize("Asia/Tokyo")),
    "midnight in UTC": dated(lambda days: days.dt.tz_localize("UTC")),
    "evening in New York": dated(
        lambda days: (days + pd.Timedelta(hours=20)).dt.tz_localize("America/New_York")
    ),
    "a zone for each row": dated(in_own_zones),
    "dates": dated(lambda days: days.dt.date),
    "periods": dated(lambda days: days.dt.to_period("D")),
    "numbers for dates": dated(lambda days: days.dt.strftime("%Y%m%d").astype(int)),
    "a number among dates": dated(lambda days: [*days.dt.date[:7], 20240306]),
    "date in the index": lambda prices: prices.set_index("date"),
    "in the index and a column": lambda prices: prices.set_index("date", drop=False),
    "both in the index": lambda prices: prices.set_index(KEYS[::-1]),
    "an index without names": lambda prices: prices.set_index(KEYS).rename_axis([None, None]),
    "a Series": lambda prices: prices.set_index(KEYS)["close"],
    "shuffled": lambda prices: prices.sample(frac=1, random_state=1),
    "categoricals": lambda prices: prices.astype("category"),
    "nullable": lambda prices: prices.assign(volume=[1, None] * 4).convert_dtypes(),
    "Arrow": lambda prices: prices.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda prices: prices.astype(object),
    "float32": lambda prices: prices.astype({"close": "float32"}),
    "decimals": lambda prices: prices.assign(close=prices["close"].map(Decimal)),
    "an empty column": lambda prices: prices.assign(volume=None),
    "usual names": lambda prices: prices.set_axis(["Date", "Ticker", "Close"], axis=1),
    "wide": wide,
    "wide without names": lambda prices: wide(prices).rename_axis(index=None, columns=None),
    "wide and sparse": lambda prices: wide(prices).astype(pd.SparseDtype(float)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [sampled(shape) for shape in SHAPES])
def test_prices_in_any_shape(rules, tables, shape):
    tables["prices"] = SHAPES[shape](tables["prices"])
    levels = backtest(rules, tables).levels
    assert levels["level"].tolist() == exactly(EQUAL)
    assert levels["date"].dt.day.tolist() == [1, 4, 5, 6]


@pytest.mark.parametrize("shape", [lambda prices: prices.astype({"security_id": float}), wide])
def test_integer_ids(rules, tables, shape):
    ids = {"ALDER": 10001, "BIRCH": 10002}
    securities, prices = (t.assign(security_id=t["security_id"].map(ids)) for t in tables.values())
    tables = {"securities": securities.set_index("security_id"), "prices": shape(prices)}
    result = backtest(rules, tables)
    assert result.levels["level"].tolist() == exactly(EQUAL)
    assert result.explain("2024-03-05", 10001).details["member"]


def test_securities_under_an_index_without_a_name(rules, tables):
    tables["securities"] = tables["securities"].set_index("security_id").rename_axis(None)
    assert backtest(rules, tables).reviews["security_id"].tolist() == ["ALDER", "BIRCH"]


def test_dates_in_an_index_without_a_name_are_not_guessed_where_they_are_optional(rules, tables):
    tables["securities"].index = pd.to_datetime(["2024-03-01", "2024-03-05"])
    with pytest.raises(PipelineError, match="securities has an index without a name"):
        backtest(rules, tables)


def test_a_column_of_records_is_left_out_with_a_warning(rules, tables):
    tables["securities"]["extra"] = [{}, {}]
    with pytest.warns(UserWarning, match="securities, column extra: holds lists or records"):
        assert backtest(rules, tables).levels["level"].tolist() == exactly(EQUAL)


def test_prices_under_a_misspelled_id_warn(rules, tables):
    tables["prices"]["security_id"] = ["ALDER", "birch"] * 4
    with pytest.warns(UserWarning, match="unknown_security"):
        backtest(rules, tables)


def test_settings_apply_to_frames(rules, tables):
    tables["prices"] = tables["prices"].rename(columns={"close": "mine"})
    with pytest.raises(DataError, match=r"data\['settings'\]"):
        backtest(rules, tables)
    tables["settings"] = {"files": {"prices": {"columns": {"mine": "close"}}}}
    assert backtest(rules, tables).levels["level"].tolist() == exactly(EQUAL)


def with_close(value):
    return lambda prices: prices.assign(close=[100, 50, 100, value, 110, 50, 110, 52])


FAULTS = {
    "prices, row 4, column close, BIRCH, 2024-03-04: 'fifty' is not a": with_close("fifty"),
    "prices, row 4, column close, BIRCH, 2024-03-04: .*-50": with_close(-50),
    "prices, row 4, column close, BIRCH, 2024-03-04: .*inf": with_close(float("inf")),
    "prices, row 8, column date, BIRCH": dated(lambda days: [*days[:7], pd.NaT]),
    "prices, row 9, .*BIRCH": lambda prices: pd.concat([prices, prices[7:].assign(close=53)]),
    "could be a local midnight": dated(
        lambda days: days.dt.tz_localize("Europe/Berlin").dt.tz_convert("UTC")
    ),
    "only an adjusted close": lambda prices: prices.rename(columns={"close": "Adj Close"}),
    "prices has 2 levels of column names": lambda prices: prices.set_index(KEYS).unstack(),
    "prices has the column 'close' twice": lambda prices: prices[[*KEYS, "close", "close"]],
    "prices has 'date' in its index and again": lambda prices: prices.set_index(
        prices["date"][::-1]
    ),
    "prices has no columns": lambda prices: pd.DataFrame(),
    "no price of any security": lambda prices: prices[:0],
    "prices must be a pandas DataFrame, but is of type dict": lambda prices: prices.to_dict(),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_name_the_table_the_row_and_the_cause(rules, tables, message):
    tables["prices"] = FAULTS[message](tables["prices"])
    with pytest.raises(PipelineError, match=message) as stop:
        backtest(rules, tables)
    assert ".parquet" not in str(stop.value)


def test_check_takes_frames_and_dicts(rules, tables):
    tables["prices"].loc[3, "close"] = -50
    errors = check(tables, rules).query("severity == 'error'")
    assert errors[["file", "row", "security_id"]].values.tolist() == [["prices", 4, "BIRCH"]]
