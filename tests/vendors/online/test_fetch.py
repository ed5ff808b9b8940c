"""`fetch` against the stand-ins: what reaches the folder is what was traded."""

import datetime as dt
import json
import sys
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

from index_pipeline.cli import main
from index_pipeline.common.errors import PipelineError
from index_pipeline.sources.vendors.symbols import yahoo_symbol

JUNE = [str(day.date()) for day in pd.bdate_range("2024-06-03", "2024-06-28")]
FLAT = dict.fromkeys(JUNE, 50.0)
SPLIT = {day: 499.23 if day < "2024-06-17" else 125.01 for day in JUNE}
LONDON = {"currency": "GBp", "exchange": "LSE", "zone": "Europe/London"}


def command(folder, *arguments):
    return CliRunner().invoke(main, ["fetch", "--data", str(folder), *arguments])


def test_closes_volumes_and_dividends_are_stored_as_traded(yahoo, fetch, fetched):
    closes = SPLIT | {"2024-06-27": 1250.1, "2024-06-28": 1250.2}
    splits = {"2024-06-17": 4, "2024-06-27": 0.1}
    dividends = {"2024-06-05": 0.82, "2024-06-17": 0.4, "2024-06-28": 2.05}
    yahoo.list("ABC", closes, splits=splits, dividends=dividends)
    assert fetch("abc").failures == []
    assert fetched("prices", "date", "close", "volume") == [[d, closes[d], 1000] for d in JUNE]
    assert fetched("corporate_actions", "ex_date", "type", "ratio", "amount") == [
        ["2024-06-05", "dividend", "", 0.82],
        ["2024-06-17", "dividend", "", 0.4],
        ["2024-06-17", "split", 4, ""],
        ["2024-06-27", "split", 0.1, ""],
        ["2024-06-28", "dividend", "", 2.05],
    ]


def test_a_split_between_two_fetches_is_undone_once(yahoo, fetch, fetched):
    yahoo.list("ABC", SPLIT, splits={"2024-06-17": 4}, dividends={"2024-06-12": 0.82})
    fetch("ABC", at="2024-06-12 23:00")
    for moment in ("2024-06-17 15:00", "2024-06-18 23:00", "2024-06-28 23:00"):
        assert fetch(at=moment).failures == []
    assert fetched("prices", "date", "close") == [list(row) for row in SPLIT.items()]
    assert fetched("corporate_actions", "type", "amount") == [["dividend", 0.82], ["split", ""]]
    assert fetch(at="2024-06-28 23:30").added == {}


def test_a_later_fetch_asks_only_for_the_last_two_weeks(yahoo, fetch):
    listing = yahoo.list("ABC", FLAT, counts=[("2024-01-02", 5)])
    fetch("ABC", at="2024-06-26 23:00")
    yahoo.requests.clear()
    assert fetch().added == {"prices": 2}
    starts = {int(query["period1"]) for _, query in yahoo.requests if "period1" in query}
    assert starts == {listing.at("2024-06-12", "00:00")}


def test_an_earlier_start_reaches_back_and_a_later_one_leaves_no_gap(yahoo, fetch, fetched):
    yahoo.list("ABC", SPLIT, splits={"2024-06-17": 4})
    fetch("ABC", at="2024-06-12 23:00", start=dt.date(2024, 6, 10))
    fetch(at="2024-06-28 22:00", start=dt.date(2024, 6, 27))
    fetch(start=dt.date(2024, 1, 1))
    assert sorted(fetched("prices", "date", "close")) == [list(row) for row in SPLIT.items()]


@pytest.mark.parametrize(
    ("zone", "moment", "last"),
    [
        ("America/New_York", "2024-06-27 15:00", "2024-06-26"),  # 11:00 there
        ("America/New_York", "2024-06-27 20:30", "2024-06-26"),  # half an hour after the close
        ("America/New_York", "2024-06-27 21:00", "2024-06-27"),
        ("Pacific/Auckland", "2024-06-27 23:00", "2024-06-27"),  # 11:00 on the 28th there
    ],
)
def test_an_unfinished_day_is_not_stored(yahoo, fetch, fetched, zone, moment, last):
    symbol = zone[:3].upper()  # yfinance remembers each symbol's zone
    yahoo.list(symbol, FLAT, zone=zone)
    fetch(symbol, at=moment)
    assert fetched("prices", "date")[-1] == [last]


@pytest.mark.parametrize("times", [0, 2])
def test_a_split_that_yahoo_did_not_apply_once_is_refused(yahoo, fetch, times):
    yahoo.list("ABC", SPLIT, splits={"2024-06-17": 4}, adjusts=times)
    outcome = fetch("ABC")
    assert "4-for-1 split of 2024-06-17" in outcome.failures[0]
    assert outcome.added == {}


def test_closes_adjusted_for_an_unlisted_split_are_refused(yahoo, fetch):
    yahoo.list("ABC", SPLIT, splits={"2024-06-17": 4}, lists_splits=False)
    fetch("ABC", at="2024-06-14 23:00")
    outcome = fetch()
    assert "are 0.25 times the folder's" in outcome.failures[0]
    assert outcome.added == {}


def test_a_symbol_that_passed_to_another_company_is_refused(yahoo, fetch):
    yahoo.list("ABC", FLAT)
    fetch("ABC", at="2024-06-07 23:00")
    yahoo.list("ABC", dict.fromkeys(JUNE[-3:], 50.0))
    assert "may now be another company's" in fetch().failures[0]


def test_a_ticker_starts_the_securities_table_and_brings_its_rates(yahoo, fetch, fetched):
    yahoo.list("DEF.L", FLAT, dividends={"2024-06-06": 0.02}, dividend_currency="EUR", **LONDON)
    assert fetch("DEF.L", currencies=["CAD"]).failures == []
    columns = ("security_id", "name", "exchange", "currency", "country_listing", "listing_date")
    assert fetched("securities", *columns) == [
        ["DEF.L", "Example, Inc.", "XLON", "GBX", "GB", "2024-06-03"]
    ]
    assert fetched("corporate_actions", "amount", "currency") == [[0.02, "EUR"]]
    rates = {row[1]: row[2] for row in fetched("fx", "date", "currency", "usd_per_unit")}
    assert rates == pytest.approx({"CAD": 1.25 / 1.6, "EUR": 1.25, "GBP": 1.25 / 0.8})


def test_rates_go_on_from_the_last_stored(yahoo, ecb, fetch, fetched):
    yahoo.list("DEF.L", FLAT, **LONDON)
    fetch("DEF.L", at="2024-06-25 23:00")
    assert fetch().added["fx"] == 3
    assert ecb.requests[-1] == "/EXR/D.GBP+USD.EUR.SP00.A?startPeriod=2024-06-11&format=csvdata"
    assert [day for (day,) in fetched("fx", "date") if day >= JUNE[0]] == JUNE


@pytest.mark.parametrize(
    ("statuses", "requests", "failure"),
    [([503, 500], 3, None), ([503] * 4, 4, "failed 4 times"), ([404], 1, "answered 404")],
)
def test_the_ecb_is_tried_again_and_its_failure_keeps_the_prices(
    yahoo, ecb, fetch, statuses, requests, failure
):
    yahoo.list("DEF.L", FLAT, **LONDON)
    ecb.statuses = list(statuses)
    outcome = fetch("DEF.L")
    assert (outcome.added["prices"], len(ecb.requests)) == (20, requests)
    assert [failure in text for text in outcome.failures] == ([True] if failure else [])


def test_a_currency_that_the_ecb_lacks_is_a_failure(yahoo, fetch):
    yahoo.list("1234.TW", FLAT, currency="TWD", exchange="TAI", zone="Asia/Taipei")
    assert fetch("1234.TW").failures[0].startswith("TWD: the ECB has no rate")


def test_the_folders_own_ids_and_rows_stand(tmp_path, yahoo, fetch, fetched):
    (tmp_path / "securities.csv").write_text(
        "security_id,ticker,exchange,currency\n007,ABC.B,XNYS,USD\nOLD,,XNYS,USD\nX,DEF,XLON,GBP\n"
    )
    (tmp_path / "corporate_actions.csv").write_text(
        "ex_date,security_id,type,ratio,amount\n2024-06-05,007,special_dividend,,9\n"
        "2024-06-17,007,bonus,3,\n2024-01-05,OLD,delisting,,\n"
    )
    yahoo.list("ABC-B", SPLIT, splits={"2024-06-17": 4}, dividends={"2024-06-05": 9})
    yahoo.list("DEF.L", FLAT, **LONDON)
    outcome = fetch()
    assert set(outcome.added) == {"prices", "fx"}
    assert next((tmp_path / "prices").iterdir()).read_text().count(",007,") == 20
    assert len(outcome.failures) == 1
    assert "X: Yahoo quotes it in GBX, but the securities table says GBP" in outcome.failures[0]


def test_a_ticker_and_an_exchange_may_come_from_different_files(tmp_path, yahoo, fetch, fetched):
    (tmp_path / "securities").mkdir()
    (tmp_path / "securities" / "a.csv").write_text("security_id,ticker\nX,DEF\n")
    (tmp_path / "securities" / "b.csv").write_text("security_id,exchange\nX,XLON\n")
    yahoo.list("DEF.L", FLAT, **LONDON)
    fetch()
    assert fetched("prices", "security_id") == [["X"]] * 20


def test_share_counts_in_doubt_are_left_out(yahoo, fetch, fetched):
    counts = [("2024-02-01", 100), ("2024-03-01", 100), ("2024-04-01", 101)]
    counts += [("2024-05-02", 101), ("2024-05-02", 140), ("2024-06-20", 102)]  # two; and pre-split
    yahoo.list("ABC", SPLIT, splits={"2024-06-17": 4}, counts=counts)
    fetch("ABC")
    assert fetched("fundamentals", "date", "shares_outstanding") == [
        ["2024-02-01", 100],
        ["2024-04-01", 101],
    ]


def test_a_late_count_restates_nothing_and_keeps_the_free_float(tmp_path, yahoo, fetch, fetched):
    (tmp_path / "fundamentals.csv").write_text(
        "date,security_id,shares_outstanding,free_float\n2024-01-02,ABC,100,0.6\n"
    )
    listing = yahoo.list("ABC", FLAT)
    fetch("ABC", at="2024-06-20 23:00")
    listing.counts = [("2024-06-18", 7432309760), ("2024-06-25", 7432309760)]
    fetch()
    assert fetched("fundamentals", "date", "shares_outstanding", "free_float") == [
        ["2024-06-21", 7432309760, 0.6]
    ]


def test_doubtful_splits_are_pointed_out(yahoo, fetch):
    splits = {"2024-06-10": 1.196, "2024-06-17": 1.05}
    yahoo.list("ABC", FLAT, splits=splits, dividends={"2024-06-17": 1}, counts=[("2024-01-02", 5)])
    assert fetch("ABC").doubts == [
        "ABC: the dividend of 2024-06-17 falls on a split's day, and the vendor does not tell if "
        f"it is per old or new share. It is recorded as 1 per old share, not {1 / 1.05:.6g}, since "
        "that is the vendor's usual way, and the price cannot tell. Check it against the company's "
        "announcement.",
        "ABC: the split of 2024-06-10 has the ratio 1.196, and may be a spin-off or rights issue. "
        "If so, correct its row in corporate_actions, or share counts will be off by that ratio.",
    ]


def test_failed_tickers_do_not_lose_the_others(tmp_path, yahoo, fetched):
    for symbol in ("FLAKY", "DOWN", "NOCOUNT", "GOOD"):
        yahoo.list(symbol, FLAT)
    yahoo.list("^IDX", FLAT, kind="INDEX")
    yahoo.outages = {"FLAKY": 3, "DOWN": 99, "timeseries/NOCOUNT": 99}
    result = command(tmp_path, "--start", "2024-01-01", "NOSUCH", *yahoo.listings)
    assert result.exit_code == 1
    failed = [
        line.split(":")[0].strip() for line in result.stderr.split("fetched:\n")[1].splitlines()
    ]
    assert failed == ["NOSUCH", "DOWN", "NOCOUNT", "^IDX"]
    assert "securities 3, prices 60" in result.stdout
    assert fetched("securities", "security_id") == [["FLAKY"], ["GOOD"], ["NOCOUNT"]]


def test_an_outage_is_not_waited_out_for_every_ticker(yahoo, fetch):
    yahoo.outages = {"chart": 999}
    assert len(fetch(*(f"T{number}" for number in range(30))).failures) == 30
    assert len(yahoo.requests) == 5 * 4


def test_a_fetch_that_dies_leaves_no_prices_without_actions(
    tmp_path, monkeypatch, yahoo, fetch, fetched
):
    def disk_full(source, target):
        if target.parent.name == "corporate_actions":
            raise OSError("No space left on device")
        source.rename(target)

    yahoo.list("ABC", SPLIT, splits={"2024-06-17": 4})
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", disk_full)
        with pytest.raises(OSError, match="No space"):
            fetch("ABC", at="2024-06-28 22:00")
    assert [path.parent.name for path in tmp_path.rglob("*.*")] == ["securities"]
    assert fetch().added == {"corporate_actions": 1, "prices": 20}


def test_settings_that_would_misread_fetched_files_are_refused(tmp_path, fetch):
    (tmp_path / "settings.yaml").write_text("files:\n  prices:\n    scale: {close: 0.01}\n")
    with pytest.raises(PipelineError, match="Limit its entries to your own files"):
        fetch("ABC")


def test_an_empty_folder_asks_for_tickers(tmp_path):
    result = command(tmp_path / "new")
    assert (result.exit_code, "lists no securities" in result.stderr) == (1, True)


def test_without_yfinance_the_message_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "yfinance", None)
    result = command(tmp_path, "ABC")
    assert (result.exit_code, "index-pipeline[fetch]" in result.stderr) == (1, True)


@pytest.mark.parametrize(
    ("ticker", "mic", "symbol"),
    [
        ("BRK.B", "XNYS", "BRK-B"),
        ("SAP", "XETR", "SAP.DE"),
        ("SAP.DE", "XETR", "SAP.DE"),
        ("BT.A", "XLON", "BT-A.L"),
        ("RR.", "XLON", "RR.L"),
        ("700", "XHKG", "0700.HK"),
        ("sap.de", None, "SAP.DE"),
    ],
)
def test_tickers_are_spelled_as_yahoo_does(ticker, mic, symbol):
    assert yahoo_symbol(ticker, mic) == symbol


def test_a_fetched_folder_runs_and_a_split_leaves_the_level_alone(tmp_path, yahoo):
    data, runner = tmp_path / "data", CliRunner()
    index = ["--store", str(tmp_path / "store"), "--index", "my_index"]
    closes = {day: 400.0 if day < "2024-06-25" else 100.0 for day in JUNE}
    yahoo.list("ABC", closes, splits={"2024-06-25": 4})
    yahoo.list("DEF.L", FLAT | {"2024-06-28": 55.0}, **LONDON)
    runner.invoke(main, ["init", str(data)])
    assert command(data, "--start", "2024-06-01", "ABC", "DEF.L").exit_code == 0
    run = runner.invoke(main, ["run", "--data", str(data), *index])
    assert run.exit_code == 0, run.output
    printed = json.loads(runner.invoke(main, ["levels", *index, "--format", "json"]).stdout)
    # Equal halves from the third Friday, the 21st; one of them gains 10% on the 28th.
    levels = [row["level"] for row in printed if row["variant"] == "price"]
    assert levels == pytest.approx([1000] * 5 + [1050])


def test_the_users_own_rates_serve_where_the_ecb_has_none(tmp_path, yahoo, fetch):
    (tmp_path / "fx.csv").write_text("date,currency,usd_per_unit\n2024-06-03,TWD,0.031\n")
    yahoo.list("1234.TW", FLAT, currency="TWD", exchange="TAI", zone="Asia/Taipei")
    outcome = fetch("1234.TW")
    assert (outcome.failures, "fx" in outcome.added) == ([], False)
    assert outcome.notes[-1].startswith("TWD: the ECB has no rate")
