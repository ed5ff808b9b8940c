"""`fetch` when Yahoo fails for a moment, changes its mind, or gives a number that is wrong."""

import pandas as pd
import pytest

from index_pipeline.sources.vendors.online import retry

JUNE = [str(day.date()) for day in pd.bdate_range("2024-06-03", "2024-06-28")]
FLAT = dict.fromkeys(JUNE, 50.0)
COUNTS = [("2024-01-02", 5)]
LONDON = {"currency": "GBp", "exchange": "LSE", "zone": "Europe/London"}
GATEWAY = (502, "<html>Bad Gateway</html>")
SERVER = (500, {"chart": {"result": None, "error": {"description": "Internal Server Error"}}})
CRUMB = (401, {"finance": {"result": None, "error": {"description": "Invalid Crumb"}}})


@pytest.mark.parametrize("error", [GATEWAY, SERVER, CRUMB], ids=["502", "500", "401"])
@pytest.mark.parametrize("part", ["range", "period1", "timeseries"])
def test_an_error_reply_is_not_remembered(yahoo, fetch, part, error):
    symbol = f"{part[0].upper()}{error[0]}"  # new to yfinance, so that it asks for the time zone
    yahoo.list(symbol, FLAT, counts=COUNTS)
    yahoo.errors = [(part, *error)]
    outcome = fetch(symbol)
    assert (yahoo.errors, outcome.failures) == ([], [])
    assert outcome.added == {"securities": 1, "fundamentals": 1, "prices": 20}


def test_unknown_symbols_are_not_taken_for_an_outage(yahoo, fetch):
    yahoo.list("ABC", FLAT)
    outcome = fetch(*(f"GONE{number}" for number in range(6)), "ABC")
    assert ["record its exit" in failure for failure in outcome.failures] == [True] * 6
    assert outcome.added["prices"] == 20


def test_under_a_limit_the_next_fetch_takes_the_others(yahoo, fetch, fetched):
    symbols = ["LA", "LB", "LC", "LD"]
    for symbol in symbols:
        yahoo.list(symbol, FLAT, counts=COUNTS)
    fetch(*symbols, at="2024-06-27 23:00")
    yahoo.limit = 4  # prices and share counts of two securities
    for moment in ("2024-06-28 22:00", "2024-06-28 23:00"):
        yahoo.requests.clear()
        assert fetch(at=moment).added == {"prices": 2}
    assert fetched("prices", "date", "security_id")[-4:] == [[JUNE[-1], each] for each in symbols]


def test_requests_are_paced(monkeypatch):
    clock = [100.0]
    monkeypatch.setattr(retry, "PAUSE", 2)
    monkeypatch.setattr(retry.time, "monotonic", lambda: clock[-1])
    monkeypatch.setattr(retry.time, "sleep", lambda seconds: clock.append(clock[-1] + seconds))
    service = retry.RetryingService("Yahoo")
    assert [service.call(lambda: clock[-1]) for _ in range(3)] == [100, 102, 104]
    monkeypatch.undo()


def test_a_corrected_close_and_amount_are_noted_and_kept(yahoo, fetch, fetched):
    yahoo.list("ABC", FLAT | {"2024-06-27": 45.0}, dividends={"2024-06-25": 0.02}, counts=COUNTS)
    fetch("ABC", at="2024-06-27 23:00")
    yahoo.list("ABC", FLAT, dividends={"2024-06-25": 2}, counts=COUNTS)
    close, dividend = fetch().notes
    assert "50 on 2024-06-27, where the folder has 45" in close
    assert "dividend of 2 on 2024-06-25, where the folder has 0.02" in dividend
    assert fetched("corporate_actions", "amount") == [[0.02]]


@pytest.mark.parametrize(("kind", "value"), [("dividends", 2), ("splits", 1.005)])
def test_a_moved_action_is_never_stored_twice(yahoo, fetch, fetched, kind, value):
    listing = yahoo.list("ABC", FLAT, counts=COUNTS, **{kind: {"2024-06-04": value}})
    fetch("ABC", at="2024-06-11 23:00")
    setattr(listing, kind, {"2024-06-12": value})
    # By the last of these fetches, the old day is no longer among those that are asked for.
    for day in (12, 21, 24):
        notes = fetch(at=f"2024-06-{day} 23:00").doubts
        assert "of 2024-06-04 under another date" in notes[-1]
    assert fetched("corporate_actions", "ex_date") == [["2024-06-04"]]


def test_weekly_dividends_are_all_stored_and_a_withdrawn_one_is_noted(yahoo, fetch, fetched):
    listing = yahoo.list("ABC", FLAT, dividends=dict.fromkeys(JUNE[1::5], 0.1), counts=COUNTS)
    notes = [fetch("ABC", at=f"2024-06-{day:02} 23:00").doubts for day in (5, 13, 21, 27)]
    # The second could be a copy of the first. The third shows that it pays every week.
    assert [len(each) for each in notes] == [0, 1, 0, 0]
    assert "Both are recorded" in notes[1][0]
    assert fetched("corporate_actions", "ex_date") == [[day] for day in JUNE[1::5]]
    del listing.dividends["2024-06-25"]
    assert "does not list the folder's dividend of 2024-06-25" in fetch().doubts[-1]


def test_a_dividend_on_a_spin_offs_day_is_left_out(tmp_path, yahoo, fetch):
    (tmp_path / "corporate_actions.csv").write_text(
        "ex_date,security_id,type,ratio,amount\n2024-06-05,ABC,spin_off,0.5,8\n"
    )
    yahoo.list("ABC", FLAT, dividends={"2024-06-05": 4}, counts=COUNTS)
    outcome = fetch("ABC")
    assert "corporate_actions" not in outcome.added
    assert "that day's spin-off" in outcome.doubts[0]


def test_a_named_symbol_with_an_exit_is_not_passed_over_in_silence(tmp_path, yahoo, fetch):
    (tmp_path / "securities.csv").write_text("security_id\nOLD\n")
    (tmp_path / "corporate_actions.csv").write_text(
        "ex_date,security_id,type\n2024-01-05,ABC,delisting\n2024-01-08,OLD,delisting\n"
    )
    outcome = fetch("ABC", "OLD")
    assert outcome.failures[0].startswith("ABC: not fetched, since corporate_actions has its exit")
    assert outcome.notes[0].startswith("OLD: not fetched")
    assert yahoo.requests == []


def test_a_series_that_has_ended_is_noted_at_once(yahoo, ecb, fetch):
    yahoo.list("ABC", FLAT, counts=COUNTS)
    ecb.ends = {"CAD": "2024-06-20"}
    [note] = fetch("ABC", currencies=["CAD", "GBP"]).notes
    assert note.startswith("CAD: the ECB has no rate after 2024-06-20")


@pytest.mark.parametrize(
    ("closes", "dividends", "words"),
    [
        ({"2024-06-12": 0.5}, {}, "jumps a hundredfold on 2024-06-12, 2024-06-13"),
        ({"2024-06-12": 0.05}, {}, "jumps a thousandfold on 2024-06-12, 2024-06-13"),
        ({}, {"2024-06-12": 0.01}, "pounds for pence. Check these in corporate_actions: 0.01 on"),
        ({}, {"2024-06-12": 30}, "too large, as when pounds and pence are mixed: 2024-06-12"),
        ({}, {"2024-06-12": 0.8, "2024-06-13": 0.95}, "may be one that is listed twice"),
        (dict.fromkeys(JUNE[7:], 21.0), {"2024-06-12": 30}, None),  # the price did fall
    ],
)
def test_what_yfinance_would_repair_is_noted_once(yahoo, fetch, closes, dividends, words):
    yahoo.list("DEF.L", FLAT | closes, dividends=dividends, counts=COUNTS, **LONDON)
    notes = fetch("DEF.L", at="2024-06-20 23:00").doubts
    assert [words in note for note in notes] == ([True] if words else [])
    assert fetch().doubts == []


def test_a_dividend_that_is_left_out_as_a_copy_is_noted_each_time(yahoo, fetch, fetched):
    closes = FLAT | dict.fromkeys(JUNE[7:], 50 - 1.8)
    yahoo.list("ABC", closes, dividends={"2024-06-12": 1.8, "2024-06-13": 1.95}, counts=COUNTS)
    for day in (20, 26, 27):
        notes = fetch("ABC", at=f"2024-06-{day} 23:00").doubts
        assert "that of 2024-06-13 is left out" in notes[-1]
    assert "that of 2024-06-13 is left out" in fetch().doubts[-1]
    assert fetched("corporate_actions", "ex_date", "amount") == [["2024-06-12", 1.8]]
    kept = [message for [message] in fetched("doubts", "message")]
    assert 0 < len(set(kept)) == len(kept) < 4  # four fetches have told it


def test_a_dividend_that_the_folder_has_in_pounds_is_no_difference(tmp_path, yahoo, fetch):
    (tmp_path / "corporate_actions.csv").write_text(
        "ex_date,security_id,type,amount,currency\n2024-06-12,DEF.L,dividend,0.005,GBP\n"
    )
    yahoo.list("DEF.L", FLAT, dividends={"2024-06-12": 0.005 * 100}, counts=COUNTS, **LONDON)
    outcome = fetch("DEF.L")
    assert (outcome.notes + outcome.doubts, "corporate_actions" in outcome.added) == ([], False)


@pytest.mark.parametrize(("close_after", "amount"), [(98.5, 7.5), (92.5, 37.5)])
def test_the_price_tells_the_basis_of_a_dividend_on_a_splits_day(
    yahoo, fetch, fetched, close_after, amount
):
    # Yahoo shows 7.5. From 500, five new shares are worth 492.5 if that was per old share, and
    # 462.5 if it was per new share.
    closes = {day: 500.0 if day < "2024-06-17" else close_after for day in JUNE}
    yahoo.list("ABC", closes, splits={"2024-06-17": 5}, dividends={"2024-06-17": 37.5})
    assert f"recorded as {amount} per old share" in fetch("ABC").doubts[0]
    assert fetched("corporate_actions", "amount")[0] == [amount]


@pytest.mark.parametrize(
    ("symbol", "currency", "mic"),
    [("FFF.IL", "USD", "XLON"), ("GGG.MU", "EUR", "XMUN"), ("HHH.KW", "KWF", "XKUW")],
)
def test_a_new_listing_is_found_again_by_its_symbol(yahoo, fetch, fetched, symbol, currency, mic):
    yahoo.list(symbol, FLAT, currency=currency, exchange="ANY")
    fetch(symbol, at="2024-06-27 23:00")
    assert fetch().added["prices"] == 1
    assert fetched("securities", "exchange", "currency") == [[mic, currency]]


def test_a_foreign_dividend_on_a_splits_day_is_noted(yahoo, fetch):
    closes = FLAT | dict.fromkeys(JUNE[10:], 50 / 2)
    actions = {"splits": {"2024-06-17": 2}, "dividends": {"2024-06-17": 1}}
    yahoo.list("ABC", closes, dividend_currency="EUR", counts=COUNTS, **actions)
    [note] = fetch("ABC").doubts
    assert "falls on a split's day, and is taken as 1 per old share" in note


def test_two_closes_for_one_day_are_refused(yahoo, fetch, fetched, monkeypatch):
    def with_a_day_twice(ticker, **arguments):
        frame = history(ticker, **arguments)
        return pd.concat([frame, frame[:1] * 2])

    history = pytest.importorskip("yfinance").Ticker.history
    monkeypatch.setattr("yfinance.Ticker.history", with_a_day_twice)
    yahoo.list("TWICE", {"2024-06-26": 10, "2024-06-27": 11})
    [failure] = fetch("TWICE").failures
    assert "two different closes for one day" in failure
    assert fetched("prices", "close") == []
