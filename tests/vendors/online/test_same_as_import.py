"""One history, through `fetch` and through `import`, gives the same rows and the same doubts."""

import datetime as dt
import math

import pandas as pd
import pytest

import index_pipeline
from index_pipeline.sources.vendors.files.grid import Options
from index_pipeline.sources.vendors.files.importer import import_files
from index_pipeline.sources.vendors.online.fetch import fetch
from tests.support.data_files import read_folder

JUNE = [str(day.date()) for day in pd.bdate_range("2024-06-03", "2024-06-28")]
LONDON = {"currency": "GBp", "exchange": "LSE", "zone": "Europe/London"}
DAY = "2024-06-12"


def closes(**changes):
    """64 at first, and from each given day of June on, as in d12=60, another close."""
    since = {f"2024-06-{name[1:]}": close for name, close in changes.items()}
    return pd.Series({JUNE[0]: 64.0} | since).reindex(JUNE).ffill().to_dict()


def as_file(listing):
    """What yfinance saves of a listing with auto_adjust=False."""
    lines = ["Date,Close,Adj Close,Volume,Dividends,Stock Splits"]
    for day, close in listing.closes.items():
        later = math.prod(ratio for ex, ratio in listing.splits.items() if ex > day)
        cash = listing.dividends.get(day, 0) / later / listing.splits.get(day, 1)
        lines.append(f"{day},{close / later},,{1000 * later},{cash},{listing.splits.get(day, 0)}")
    return "\n".join(lines) + "\n"


def rows_in(data):
    prices, actions = (read_folder(data, table) for table in ("prices", "corporate_actions"))
    terms = (actions[name] for name in ("ex_date", "type", "ratio", "amount"))
    in_order = sorted(
        (str(day), kind, ratio or cash) for day, kind, ratio, cash in zip(*terms, strict=True)
    )
    return sorted(prices.values), in_order


def doubts_in(data):
    if not (data / "doubts").exists():
        return []
    doubts = read_folder(data, "doubts")
    return sorted(zip(doubts["security_id"], doubts["message"], strict=True))


@pytest.fixture
def both(tmp_path, yahoo):
    """Bring a listing in both ways, require that they agree, and give the rows and the doubts."""

    def run(prices, recorded="", **actions):
        listing = yahoo.list("SAME.L", prices, **actions, **LONDON)
        fetched, imported = tmp_path / "fetched", tmp_path / "imported"
        for data in (fetched, imported):
            data.mkdir()
            (data / "fundamentals.csv").write_text(
                "date,security_id,shares_outstanding\n2024-01-02,SAME.L,5\n"
            )
            (data / "corporate_actions.csv").write_text(
                f"security_id,ex_date,type,ratio,amount\nOTHER,2020-01-02,dividend,,1\n{recorded}"
            )
        outcome = fetch(fetched, ["SAME.L"], start=dt.date(2024, 6, 1), now=yahoo.now)
        (tmp_path / "SAME.L.csv").write_text(as_file(listing))
        [file] = import_files([tmp_path / "SAME.L.csv"], imported, Options())
        assert (outcome.failures, file.failure) == ([], None)
        assert outcome.doubts == [f"SAME.L: {n.text}" for n in file.plan.remarks if n.is_warning]
        assert outcome.notes == []
        assert doubts_in(fetched) == doubts_in(imported)
        assert rows_in(fetched) == rows_in(imported)
        stored, stored_actions = rows_in(fetched)
        assert [row[2] for row in stored] == list(prices.values())
        return stored_actions[1:], outcome.doubts  # without OTHER's

    return run


def test_a_history_without_a_fault(both):
    actions, doubts = both(closes(d12=63, d17=63 / 4), dividends={DAY: 1}, splits={"2024-06-17": 4})
    assert (actions, doubts) == ([(DAY, "dividend", 1), ("2024-06-17", "split", 4)], [])


@pytest.mark.parametrize(
    ("recorded", "kind", "size", "words"),
    [
        ("2024-06-04,dividend,,1", "dividends", 1, "under another date"),
        ("2024-06-11,special_dividend,,1", "dividends", 1, "under another date"),
        ("2024-06-12,special_dividend,,3", "dividends", 1, "is 3 in the folder"),
        ("2024-06-12,spin_off,0.5,2", "dividends", 1, "that day's spin-off"),
        ("2024-06-12,spin_off,0.5,2", "splits", 0.5, "add the reverse split"),
        ("2024-06-04,split,2,", "splits", 2, "under another date"),
        ("2024-06-12,bonus,3,", "splits", 2, f"is {1 + 3} in the folder"),
    ],
)
def test_an_action_that_the_folder_has_in_another_form(both, recorded, kind, size, words):
    prices = closes(d12=64 / size if kind == "splits" else 64 - size)
    actions, doubts = both(prices, f"SAME.L,{recorded}\n", **{kind: {DAY: size}})
    assert [action[:2] for action in actions] == [tuple(recorded.split(",")[:2])]
    assert [words in doubt for doubt in doubts] == [True]


def test_the_copy_of_a_dividend_that_the_folder_has_as_a_special_one(both):
    recorded = f"SAME.L,{DAY},special_dividend,,1\n"
    actions, [doubt] = both(closes(d12=63), recorded, dividends={DAY: 1, "2024-06-13": 1})
    assert actions == [(DAY, "special_dividend", 1)]
    assert "that of 2024-06-13 is left out" in doubt


@pytest.mark.parametrize("recorded", ["dividend,,1", "bonus,0.05,"])
def test_a_recorded_action_that_the_vendor_lacks_is_not_taken_out_of_its_closes(both, recorded):
    _, [doubt] = both(closes(), f"SAME.L,{DAY},{recorded}\n")
    assert f"does not list the folder's {recorded.split(',')[0]} of {DAY}" in doubt


@pytest.mark.parametrize(
    ("prices", "dividends", "kept", "words"),
    [
        (closes(d12=63), {DAY: 0.01}, [0.01], "a hundred times too small"),
        (closes(), {DAY: 0.01}, [0.01], "0.016% of the price if it is in GBX"),
        (closes(), {DAY: 32}, [32], "a hundred times too large"),
        (closes(d12=52), {DAY: 32}, [32], "50.0% of the price, which did not fall by half"),
        (closes(d12=63), {DAY: 1, "2024-06-13": 1}, [1], "that of 2024-06-13 is left out"),
        (closes(d12=63, d13=62), {DAY: 1, "2024-06-13": 1}, [1, 1], "Both are recorded"),
        (closes(d12=63), {DAY: 1, "2024-06-19": 1.25}, [1, 1.25], "Both are recorded"),
        (closes(d12=6400), {}, [], "jumps a hundredfold"),
    ],
)
def test_a_doubtful_amount(both, prices, dividends, kept, words):
    actions, doubts = both(prices, dividends=dividends)
    assert [amount for *_, amount in actions] == kept
    assert [words in doubt for doubt in doubts] == [True]


@pytest.mark.parametrize(
    ("dividends", "code"),
    [
        ({DAY: 0.06}, "dividend_unit"),  # under 0.1% of 64
        ({DAY: 0.07}, None),
        ({"2024-06-04": 0.025, "2024-06-25": 2.5}, "dividend_unit"),
        ({DAY: 0.5, "2024-06-19": 0.5 * 1.3}, "repeated_dividend"),
        ({DAY: 0.5, "2024-06-19": 0.5 * 1.5}, None),
        ({DAY: 0.5, "2024-06-20": 0.5}, None),
    ],
)
def test_check_doubts_the_same_dividends(both, tmp_path, dividends, code):
    _, doubts = both(closes(), dividends=dividends)
    findings = index_pipeline.check(tmp_path / "fetched")
    found = findings[findings["code"].isin(["dividend_unit", "repeated_dividend"])]
    assert set(found["code"]) == ({code} if code else set())
    assert bool(doubts) == bool(code) == ("import_doubt" in set(findings["code"]))
    assert all(str(day)[:10] in " ".join(doubts) for day in found["date"])
