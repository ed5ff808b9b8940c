"""Which rows are kept, and what the rows of actions, decisions and holdings must have."""

import hashlib

import pandas as pd
import pytest

from index_pipeline.common.reference.action_types import AMBIGUOUS_NAMES, ActionType
from index_pipeline.ingest.layout.headers import normalise_header
from index_pipeline.ingest.settings import ReadOptions

SERIES = "Date,Symbol,Series,Close\n2024-01-02,A,EQ,1\n2024-01-02,A,N1,bad\n2024-01-02,B,,2\n"
ACTIONS = "ex_date,security_id,type,ratio,amount,other_security_id\n2024-01-02,A,"
DECISIONS = "date,index_id,security_id,action,weight\n2024-01-02,mine,A,"


@pytest.mark.parametrize(
    ("settings", "rows"),
    [
        ("keep: {SERIES: EQ}", [2]),
        ("keep: {series: [EQ, null]}\ncolumns: {Series: null}", [2, 4]),
        ("keep: {Series: [EQ, null], security_id: B}", [4]),
    ],
)
def test_keep_leaves_the_other_rows_unread(read, settings, rows):
    found = read("prices.csv", SERIES, settings)
    assert (found["source_row"], found.codes) == (rows, [])


def test_keep_compares_typed_cells_as_they_are_written(read):
    frame = pd.DataFrame({"date": "2024-01-02", "id": ["A", "B"], "close": 1, "code": [10.0, 31.0]})
    assert read("prices.parquet", frame.to_parquet, "keep: {code: [10, 11]}")["security_id"] == [
        "A"
    ]


@pytest.mark.parametrize(
    ("text", "settings", "code"),
    [
        (SERIES, "keep: {Serie: EQ}", "missing_column"),
        (SERIES, "keep: {Series: eq}", "no_rows_kept"),
        (SERIES, "keep: {Series: []}", "bad_settings"),
        (SERIES + "2024-01-02,C,D,EQ,3\n", "keep: {Series: EQ}", "ragged_row"),
    ],
)
def test_keep_loses_no_row_in_silence(read, text, settings, code):
    assert read("prices.csv", text, settings).codes == [code]


def test_settings_without_keep_have_the_digest_that_stores_hold():
    text = (
        "prices.csv\0Reading(date_order=None, decimal_mark=None, encoding=None, delimiter=None, "
        "sheet=None, header_row=None, timezone=None, final_newline=False, columns={}, "
        "constants={}, scale={}, replace={})"
    )
    released = hashlib.sha256(text.encode()).hexdigest()[:16]
    assert ReadOptions().digest("prices.csv") == released
    assert ReadOptions(keep={"a": "b"}).digest("prices.csv") != released


@pytest.mark.parametrize(
    ("row", "action_type"),
    [
        ("Return of Capital,,2,", "special_dividend"),
        ("Scrip Issue,0.1,,", "bonus"),
        ("Takeover,,50,B", "acquisition"),
        ("merger,0.5,20,B", "merger"),
    ],
)
def test_usual_names_of_actions(read, row, action_type):
    found = read("corporate_actions.csv", f"{ACTIONS}{row}\n")
    assert (found["type"], found.codes) == ([action_type], [])


@pytest.mark.parametrize(
    ("row", "code", "words"),
    [
        ("Reverse Split,10,,", "unknown_type", "0.1 for 1-for-10"),
        ("scrip,0.1,,", "unknown_type", "If holders may take cash"),
        ("retrun of capital,,2,", "unknown_type", "Did you mean 'special_dividend'?"),
        ("merger,0.5,20,", "incomplete_action", "needs the acquirer"),
        ("takeover,0.5,20,B", "incomplete_action", "its shares would be left out"),
    ],
)
def test_an_action_in_doubt_is_refused_with_advice(read, row, code, words):
    found = read("corporate_actions.csv", f"{ACTIONS}{row}\n")
    assert (found.rows, found.codes) == ([], [code])
    assert words in found.findings[0].message


def test_no_name_of_an_action_has_two_meanings():
    names = [name for each in ActionType for name in (each, *each.definition.other_names)]
    names = [normalise_header(name) for name in (*names, *AMBIGUOUS_NAMES)]
    assert len(names) == len(set(names))


def test_two_spin_offs_on_one_day_are_both_read(read):
    text = f"{ACTIONS}spin_off,0.5,,B\n2024-01-02,A,spin_off,0.25,,C\n"
    assert read("corporate_actions.csv", text)["other_security_id"] == ["B", "C"]


@pytest.mark.parametrize(
    ("row", "weights", "codes"),
    [
        ("add,2%", [0.02], []),
        ("add,", [], ["incomplete_decision"]),
        ("add,0", [], ["bad_fraction"]),
        ("add,1", [], ["bad_fraction"]),
        ("add,2", [], ["bad_fraction"]),
        ("remove,0.02", [0.02], ["unused_term"]),
    ],
)
def test_only_add_takes_a_weight(read, row, weights, codes):
    found = read("decisions.csv", f"{DECISIONS}{row}\n")
    assert (found["weight"], found.codes) == (weights, codes)


@pytest.mark.parametrize(
    ("terms", "unused"),
    [
        ("dividend,0.03,1", ["ratio"]),
        ("bonus,0.03,1", ["amount"]),
        ("delisting,0.5,", ["ratio"]),
        ("dividend,1,2", []),
        ("split,2,0", []),
    ],
)
def test_a_term_that_an_action_does_not_use_is_told_unless_it_is_a_filler(read, terms, unused):
    found = read("corporate_actions.csv", f"{ACTIONS}{terms},\n")
    assert [(f.code, f.column) for f in found.findings] == [("unused_term", c) for c in unused]


def test_an_override_holds_until_its_end_date(read):
    text = "date,id,close,reason,End Date\n2024-01-02,A,9,halt,2024-01-05\n"
    assert list(map(str, read("overrides.csv", text)["until"])) == ["2024-01-05"]


def test_a_constituent_needs_shares_or_a_weight(read):
    rows = "".join(f"2024-01-02,mine,{row}\n" for row in ("A,5,", "B,,40%", "C,,"))
    found = read("constituents.csv", f"date,index_id,security_id,index_shares,weight\n{rows}")
    assert found["security_id"] == ["A", "B"]
    assert [(f.code, f.row) for f in found.findings] == [("missing_value", 4)]


def test_a_series_may_be_negative_and_have_gaps(read):
    text = "date,name,value\n2021-01-04,estr,-0.56%\n2021-01-05,estr,.\n2021-01-06,estr,0\n"
    found = read("series.csv", text)
    assert (found["value"], found.codes) == ([-0.0056, 0], [])


def test_a_receipt_holds_some_shares(read):
    text = "date,id,shares,shares_per_receipt\n2024-01-02,A,10,0.5\n2024-01-02,B,10,0\n"
    found = read("fundamentals.csv", text)
    assert (found["shares_per_receipt"], found.codes) == ([0.5], ["bad_value"])
