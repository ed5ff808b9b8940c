"""What cannot be read rightly is refused, with its place and its cause."""

import datetime as dt
import gzip
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from index_pipeline.analysis.official_files import read_levels
from index_pipeline.common.errors import DataError, PipelineError
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.ingest import fault_log, limits
from index_pipeline.ingest.folder import scan
from index_pipeline.ingest.formats import text as text_format
from index_pipeline.ingest.reader import read_file
from index_pipeline.sources.vendors.files.grid import Options, open_sheets

PRICES = "date,security_id,close,volume\n"
ACTIONS = "ex_date,security_id,type,ratio,amount,other_security_id\n2024-01-02,A,"


def test_every_bad_row_is_reported_and_left_out(read):
    rows = ["A,0,1", "B,-1,1", "C,inf,1", "D,abc,1", "E,1,-5", "F,,1", "G,2,1", ",2,1", "H,NaN,1"]
    text = "Title\n" + PRICES + "\n" + "".join(f"2024-01-02,{row}\n" for row in rows)
    found = read("prices.csv", text + "2024-02-30,I,1,1\n2024-01-02,J,1,234,\n2024-01-02,K,5\n")
    assert found["security_id"] == ["G"]
    assert [(f.row, f.security_id, f.column, f.code) for f in found.findings] == [
        (4, "A", "close", "bad_close"),
        (5, "B", "close", "bad_close"),
        (6, "C", "close", "bad_close"),
        (7, "D", "close", "bad_number"),
        (8, "E", "volume", "bad_value"),
        (9, "F", None, "traded_without_close"),
        (11, None, "security_id", "missing_value"),
        (12, "H", "close", "bad_close"),
        (13, "I", "date", "bad_date"),
        (14, "J", None, "ragged_row"),
        (15, "K", None, "ragged_row"),
    ]
    assert str(found.findings[4]) == (
        "prices.csv, row 8, column volume, E, 2024-01-02: must not be negative, but is '-5'"
    )
    assert all(finding.remedy for finding in found.findings)
    assert [finding.row for finding in found.findings if finding.severity != "error"] == [9]


@pytest.mark.parametrize(
    ("table", "text", "code"),
    [
        ("corporate_actions", ACTIONS + "divdend,,1,", "unknown_type"),
        ("corporate_actions", ACTIONS + "split,,2,", "incomplete_action"),
        ("corporate_actions", ACTIONS + "split,2:1,,", "bad_number"),
        ("corporate_actions", ACTIONS + "dividend,,5%,", "bad_number"),
        ("corporate_actions", ACTIONS + "dividend,0.5", "incomplete_action"),
        ("corporate_actions", ACTIONS + "rights,0.5,,", "incomplete_action"),
        ("corporate_actions", ACTIONS + "buyback,1,10,", "bad_fraction"),
        ("corporate_actions", ACTIONS + "spin_off,0.5,,", "incomplete_action"),
        ("corporate_actions", ACTIONS + "merger,,,B", "incomplete_action"),
        ("corporate_actions", ACTIONS + "merger,1,,A", "bad_value"),
        ("decisions", "date,index_id,id,action\n2024-01-02,i,A,replace", "incomplete_decision"),
        ("securities", "id,currency\nA,USX", "unknown_currency"),
        ("securities", "id,exchange\nA,TSE", "unknown_exchange"),
        ("securities", "id,country_domicile\nA,Narnia", "unknown_country"),
        ("fundamentals", "date,id,free_float\n2024-01-02,A,80", "bad_fraction"),
        ("classifications", "date,id,saas\n2024-01-02,A,maybe", "bad_flag"),
        ("fx", "date,currency,usd_per_unit\n2024-01-02,GBp,1.27", "bad_rate"),
        ("fx", "date,currency,usd_per_unit\n2024-01-02,USD,1.1", "bad_rate"),
        ("withholding", "country,rate\nUS,", "bad_fraction"),
        ("holidays", "exchange,date,status\nXNYS,2024-01-02,shut", "unknown_status"),
    ],
)
def test_row_rules(read, table, text, code):
    found = read(f"{table}.csv", text + "\n")
    assert (found.rows, found.codes, found.findings[0].row) == ([], [code], 2)


@pytest.mark.parametrize(
    ("content", "code", "words"),
    [
        (PRICES + "01/02/2024,A,1,1\n", "ambiguous_dates", "date_order"),
        (PRICES + "24/01/02,A,1,1\n24/01/03,A,1,1\n", "ambiguous_dates", "2 January 2024"),
        (PRICES + "13/02/2024,A,1,1\n02/14/2024,A,1,1\n", "mixed_date_order", "02/14/2024"),
        (PRICES + '2024-01-02,A,"1,234",1\n', "ambiguous_decimal_mark", "1.234 or 1234"),
        ("date;id;close\n2024-01-02;A;1.234\n", "ambiguous_decimal_mark", "decimal_mark"),
        ("date,id,Adj Close\n2024-01-02,A,1\n", "missing_column", "only an adjusted close"),
        ("date,Adj Close\n2024-01-02,1\n", "missing_column", "only an adjusted close"),
        ("date,close\n2024-01-02,1\n", "missing_column", "security_id"),
        ("date,Papier,Wert\n2024-01-02,AB,1\n", "missing_column", "'Papier' holds 'AB'"),
        ("date,id,close,Close\n2024-01-02,A,1,2\n", "duplicate_column", "could both be close"),
        ("date,id,last,price\n2024-01-02,A,1,2\n", "duplicate_column", "could both be close"),
        ("date,A,B,C\n2024-01-02,1,2\n", "ragged_row", "wrong column"),
        ("2024-01-02,A,1,1\n" + PRICES, "unclear_header", "above the header"),
        (PRICES + '2024-01-02,"A,1,1\n2024-01-02,"B",1,1\n', "unreadable_file", "quotation"),
        (PRICES + '2024-01-02,A,"12"5,1\n', "unreadable_file", "quotation"),
        ("<html>Sign in</html>", "unreadable_file", "web page"),
        ("", "incomplete_file", "empty"),
        (PRICES + "2024-01-02,A,1,1\n2024-01-03,A,1", "incomplete_file", "last line is short"),
        (PRICES + "2024-01-02,A,1,1\n2024-0", "incomplete_file", "last line is short"),
        ("date,A\n" + "2024-01-02,12.25\n" * 20 + "2024-01-03,1", "incomplete_file", "decimals"),
        (PRICES + "2024-01-02,A,1,1\n\0\0\0", "incomplete_file", "zero bytes"),
        (gzip.compress(PRICES.encode())[:-6], "incomplete_file", "compressed"),
        (b"PK\3\4 the start of a workbook", "incomplete_file", "compressed"),
        (gzip.compress(PRICES.encode() + b"\n" * 2 * 10**7, 6), "over_limit", "expands"),
        ("x" * (limits.MAX_LINE_BYTES + 1), "over_limit", "bytes in a line"),
        ("date" + ",A" * limits.MAX_COLUMNS + "\n", "over_limit", "columns"),
    ],
    ids=range(26),
)
def test_faults_of_a_whole_file(read, content, code, words):
    found = read("prices.csv", content)
    (finding,) = found.findings
    assert (found.rows, finding.code, finding.security_id) == ([], code, None)
    assert words in f"{finding.message} {finding.remedy}"


@pytest.mark.parametrize(
    ("name", "text", "code"),
    [
        ("fundamentals.csv", "date,id,free_flaot\n2024-01-02,A,1\n", "misspelled_column"),
        (
            "corporate_actions.csv",
            "ex_date,id,type,amount,Event Status\n2024-01-02,A,dividend,2,cancelled\n",
            "misspelled_column",
        ),
        ("securities.csv", "id,name,currency\nA,a,USD\nB US Equity,,\n", "footer"),
        ("fundamentals.csv", "In millions\ndate,id,shares\n2024-01-02,A,5\n", "unit_in_title"),
        ("securities.csv", "id,issuer_id\nA,N/A\nB,N/A\n", "doubtful_issuer"),
        ("prices.csv", PRICES + "2024-01-02,A,£0.52,1\n", "currency_sign"),
        ("prices/A.csv", "Date,Open,High,Low,Close,Adj Close,Volume\n", "adjusted_prices"),
    ],
)
def test_doubts_are_warnings(read, name, text, code):
    assert [(f.severity, f.code) for f in read(name, text).findings] == [("warning", code)]


@pytest.mark.parametrize(
    "text",
    [PRICES + "2024-01-02,A,12,5,\n", PRICES.replace("\n", ",\n") + "2024-01-02,A,1,234.5,100\n"],
)
def test_an_unquoted_comma_does_not_shift_the_close(read, text):
    found = read("prices.csv", text)
    assert (found.rows, found.codes[-1]) == ([], "ragged_row")


@pytest.mark.parametrize("last", ["PAGE LN,GBP", "Total SE,EUR", "NOTE,USD", "SUM,"])
def test_a_last_security_is_not_taken_for_a_footer(read, last):
    found = read("securities.csv", f"id,currency\nA,USD\n{last}\n")
    assert (found["security_id"], found.codes) == (["A", last.split(",")[0]], [])


def test_two_columns_of_one_security_both_reach_the_check_of_keys(read):
    assert read("prices.csv", "date,A,A\n2024-01-02,1,2\n")["close"] == [1, 2]


def test_fractions_under_a_header_in_percent_need_a_setting(read):
    text = "date,id,Free float (%)\n2024-01-02,A,0.8\n"
    assert read("fundamentals.csv", text).codes == ["ambiguous_unit"]
    assert read("fundamentals.csv", text, "scale: {free_float: 1}")["free_float"] == [0.8]


def test_in_a_column_of_both_marks_no_doubtful_number_passes(read):
    closes = ["1.5", "2.25", "3,5", "1,234"]
    found = read("prices.csv", "date;id;close\n" + "".join(f"2024-01-02;A;{c}\n" for c in closes))
    assert (found["close"], found.codes) == ([1.5, 2.25], ["bad_number"] * 2)


def test_the_last_batch_decides_for_the_first(read, monkeypatch):
    monkeypatch.setattr(text_format, "BLOCK_BYTES", 128)
    text = "date;id;close;note\n" + "01/02/2024;A;1.250;5\n" * 12 + '13/02/2024;A;2,5;"x\ny"\n'
    found = read("prices.csv", text)
    assert found.values == [("2024-02-01", "A", 1250, "5")] * 12 + [
        ("2024-02-13", "A", 2.5, "x\ny")
    ]
    assert found["source_row"] == list(range(2, 15))


def test_of_very_many_faults_each_security_keeps_one(read, monkeypatch):
    monkeypatch.setattr(fault_log, "MAX_LISTED_FAULTS", 5)
    found = read("prices.csv", PRICES + "2024-01-02,A,0,1\n" * 50 + "2024-01-02,B,0,1\n" * 50)
    assert [finding.security_id for finding in found.findings] == [*"AAAAAB", None]
    assert "94 more" in found.findings[-1].message


def test_a_far_cell_does_not_make_a_workbook_fill_the_memory(read):
    def write(path):
        import openpyxl

        book = openpyxl.Workbook()
        book.active["A1"], book.active["XFD1048576"] = "date", 1
        book.save(path)

    assert read("prices.xlsx", write).codes == ["over_limit"]


def test_parquet_that_is_cut_off_or_expands_without_end(read):
    assert read("prices.parquet", b"PAR1 the start").codes == ["incomplete_file"]
    names = pa.DictionaryArray.from_arrays(pa.array([0] * 1000, pa.int32()), ["x" * 10**6])
    table = pa.table({"security_id": names})
    assert read("securities.parquet", lambda p: pq.write_table(table, p)).codes == ["over_limit"]


def test_a_file_that_changes_after_the_scan_gives_no_rows(tmp_path):
    (tmp_path / "prices.csv").write_text(PRICES)
    folder = scan(tmp_path)
    (tmp_path / "prices.csv").write_text(PRICES + "2024-01-02,A,1,1\n")
    (batch,) = read_file(folder.files[0], folder.settings)
    assert (len(batch.rows), batch.findings[0].code) == (0, "incomplete_file")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells of other writers")
def test_a_file_that_is_open_for_writing_is_not_read(tmp_path):
    with (tmp_path / "prices.csv").open("w") as file:
        print(PRICES + "2024-01-02,A,1,1", file=file, flush=True)
        folder = scan(tmp_path)
        (batch,) = read_file(folder.files[0], folder.settings)
    assert "open for writing" in batch.findings[0].message


def test_a_loose_file_is_read_by_the_callers_headers(tmp_path):
    path = tmp_path / "official.csv"
    path.write_text("Official\nDate;Index Level\n13.01.2020;100,5\n")
    assert read_levels(path, "price", None) == {dt.date(2020, 1, 13): 100.5}
    assert open_sheets(path, Options())[0].grid[2] == ["13.01.2020", "100,5"]
    with pytest.raises(PipelineError, match="one named level"):
        read_levels(path, "price", None, column="level")
    path.write_text("Official\nDate;Index Level\n13.01.2020;-100,5\n")
    with pytest.raises(DataError) as refusal:
        read_levels(path, "price", None)
    assert [finding.row for finding in refusal.value.findings] == [3]


def test_cents_are_not_taken_for_dollars(read):
    assert read("corporate_actions.csv", ACTIONS + "dividend,,5¢,\n").codes == ["bad_number"]


def test_a_column_id_beside_a_symbol_may_be_a_row_number(read):
    text = "id,symbol,date,close\n1,A,2024-01-02,10\n"
    assert read("prices.csv", text).codes == ["duplicate_column"]
    assert read("prices.csv", text, "columns: {symbol: security_id}")["security_id"] == ["A"]


@pytest.mark.parametrize("header", ["Dividend Currency", "amount_currency"])
def test_usual_names_for_the_currency_of_an_amount(read, header):
    text = f"ex_date,security_id,type,amount,{header}\n2024-01-02,A,dividend,1.5,USD\n"
    assert read("corporate_actions.csv", text)["currency"] == ["USD"]


@pytest.mark.parametrize("action_type", ActionType)
def test_every_action_type_is_known_by_its_names_and_needs_its_terms(read, action_type):
    def read_action(name, **changed):
        terms = {"ratio": "0.5", "amount": "1"} | changed
        if action_type is ActionType.ACQUISITION:
            terms["ratio"] = ""  # with one, it would be a merger
        row = f"{name},{terms['ratio']},{terms['amount']},B\n"
        return read("corporate_actions.csv", ACTIONS + row)

    for name in (action_type, *action_type.definition.other_names):
        assert read_action(name)["type"] == [action_type]
    for term in action_type.definition.required_terms:
        found = read_action(action_type, **{term: ""})
        assert [(f.code, f.column) for f in found.findings] == [("incomplete_action", term)]


@pytest.mark.parametrize("lost", ["#REF!", "#N/A"])
def test_a_last_row_whose_first_cell_is_lost_is_no_comment(read, lost):
    text = f"ex_date,security_id,type,amount\n2024-01-02,A,dividend,1\n{lost},B,dividend,2\n"
    assert len(read("corporate_actions.csv", text).codes) == 1
