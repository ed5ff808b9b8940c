"""One table, saved in many ways, gives one result."""

import bz2
import datetime as dt
import gzip
import zipfile
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from index_pipeline.ingest.parsing.declared_kinds import typed

HEADER = "date,security_id,close,volume\n"
CLEAN = HEADER + "2024-01-02,NA,1234.5,1500000\n2024-01-15,0012,10.125,\n"
EXPECTED = [("2024-01-02", "NA", 1234.5, 1_500_000), ("2024-01-15", "0012", 10.125, None)]
DAYS = [dt.date(2024, 1, 2), dt.date(2024, 1, 15)]

TEXTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line break": CLEAN.strip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "pipes": CLEAN.replace(",", "|"),
    "padding": CLEAN.replace(",", " , "),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "german": "Datum;Ticker;Kurs;Volumen\n"
    "02.01.2024;NA;1.234,5 €;1.500.000\n15.01.2024;0012;10,125;\n",
    "french": "date;id;close;vol\n"
    "2 janv. 2024;NA;1\u202f234,5;1 500 000\n15 janv. 2024;0012;10,125;\n",
    "american": 'Date,Symbol,PX_LAST,Vol.\n1/2/24,NA,"$1,234.50",1.5M\n1/15/24,0012,$10.125,N/A\n',
    "swiss": HEADER + "20240102,NA,CHF 1'234.5,1'500'000\n20240115,0012,10.125,-\n",
    "indian": HEADER + '02-Jan-2024,NA,1234.5,"15,00,000"\n15-JAN-24,0012,10.125,\n',
    "excel's serials": HEADER + '45293,NA,1234.5,1.5E+06\n45306,"=""0012""",10.125,\n',
    "offsets": HEADER
    + "2024-01-02 00:00:00+11:00,NA,1234.5,1500000\n2024-01-15T23:30:00-05:00,0012,10.125,\n",
    "titles and footers": "Closing prices\nAs of,2024-01-15\n\n"
    + CLEAN
    + "\nTotal,,1244.625,1500000\nSource: a vendor, all rights reserved\n",
    "joined files": CLEAN.replace("2024-01-15", "\n,,,\n" + HEADER + "2024-01-15"),
    "pandas' counter": ",DATE,Security ID,Close (USD),Volume (000)\n"
    "0,2024-01-02,NA,1234.5,1500\n1,2024-01-15,0012,10.125,\n",
}


@pytest.mark.parametrize("form", TEXTS)
def test_text(read, form):
    found = read("prices.csv", TEXTS[form])
    assert (found.values, found.findings) == (EXPECTED, [])


def test_zip(read):
    def write(path):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("a.csv", CLEAN)

    assert read("prices.zip", write).values == EXPECTED


def test_workbook(read, workbook):
    rows = [["Prices"], [], [None, "Date", "Ticker", "Close", "Volume"]]
    rows += [[None, DAYS[0], "NA", "1.234,5", 1.5e6], [None, 45306, "0012", 10.125]]
    found = read("prices.xlsx", workbook(about=[["Read me"]], data=[*rows, [], ["Source: us"]]))
    assert (found.values, found["source_row"], found.findings) == (EXPECTED, [4, 5], [])


def test_of_two_fitting_sheets_one_must_be_named(read, workbook):
    header = ["country", "rate"]
    book = workbook(old=[header, ["US", 0.15]], new=[header, ["US", 0.3]])
    assert read("withholding.xlsx", book).codes == ["several_sheets"]
    assert read("withholding.xlsx", book, "sheet: new")["rate"] == [0.3]


def test_formulas_without_a_result_are_not_blanks(read, workbook):
    book = workbook(a=[["date", "id", "close"], [DAYS[0], "A", "=1+1"]])
    assert "C2 has no saved result" in read("prices.xlsx", book).findings[0].message


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"date": ["02/01/2024", "15/01/2024"]},
        {"date": [20240102, 20240115]},
        {"date": pa.array(pd.to_datetime(DAYS).tz_localize("Asia/Tokyo"))},
        {"security_id": pa.array([" NA", "0012 "], pa.large_string())},
        {"security_id": pa.array(["NA", "0012"]).dictionary_encode()},
        {"close": [Decimal("1234.500"), Decimal("10.125")]},
        {"close": ["1234.5", "10.125"]},
        {"volume": [1.5e6, float("nan")]},
    ],
)
def test_parquet(read, changes):
    columns = {"date": DAYS, "security_id": ["NA", "0012"], "close": [1234.5, 10.125]}
    table = pa.table(columns | {"volume": [1_500_000, None]} | changes)
    found = read("prices.parquet", lambda path: pq.write_table(table, path))
    assert (found.values, found["source_row"], found.findings) == (EXPECTED, [1, 2], [])


def test_parquet_partitions_and_single_precision(read):
    table = pa.table({"id": [7203], "close": pa.array([123.45], pa.float32())})
    found = read("prices/date=2024-01-02/0.parquet", lambda path: pq.write_table(table, path))
    assert found.values == [("2024-01-02", "7203", 123.45)]


def test_code_pages(read):
    text = "security_id,name\nA,Société\n"
    found = read("securities.csv", text.encode("cp1252"))
    assert (found["name"], found.codes) == (["Société"], ["assumed_encoding"])
    found = read(
        "securities.csv", "security_id,name\nA,Łódź\n".encode("cp1250"), "encoding: cp1250"
    )
    assert (found["name"], found.codes) == (["Łódź"], [])


IDS = ["NA", "NULL", "TRUE", "T", "0012", "1E5", "2020-01-01", "N/A", "nan", "LOW", "DAY", "TOTAL"]


def test_ids_stay_text(read):
    assert (
        read("securities.csv", "security_id,currency\n" + "".join(f"{i},USD\n" for i in IDS))[
            "security_id"
        ]
        == IDS
    )
    long = HEADER + "".join(f"2024-01-02,{i},1,1\n" for i in IDS)
    assert read("prices.csv", long)["security_id"] == IDS
    wide = f"Date,{','.join(IDS)}\n2024-01-02{',1' * len(IDS)}\n"
    assert read("prices.csv", wide)["security_id"] == IDS


def test_one_column_per_security(read):
    found = read("prices.csv", "Date,Stock_A,b\n30/12/2019,1.5,NaN\n02/01/2020,,2.5\n")
    assert found.values == [("2019-12-30", "Stock_A", 1.5), ("2020-01-02", "b", 2.5)]
    assert found["source_row"] == [2, 3]


def test_a_pandas_frame_of_closes(read):
    frame = pd.DataFrame({"A": [1.5, None], "B": [2, 3]}, index=pd.to_datetime(DAYS))
    expected = [("2024-01-02", "A", 1.5), ("2024-01-02", "B", 2), ("2024-01-15", "B", 3)]
    assert read("prices.csv", frame.to_csv).values == expected
    assert read("prices.parquet", frame.to_parquet).values == expected


def test_one_file_per_security(read):
    found = read("prices/BRK.B.csv", "Date,Open,Close\n2024-01-02,1,2\n2024-01-03,null,null\n")
    assert (found.values, found.findings) == ([("2024-01-02", "BRK.B", 2, 1)], [])


def test_names_become_codes(read):
    text = (
        "Ticker,Type,Exchange,Currency,Country of Incorporation\n"
        "A,Common Stock,London Stock Exchange,GBp,United Kingdom\n"
        "B,ADR,NasdaqGS,usd,NA\nC,,N/A,GBP,DEU\n"
    )
    assert read("securities.csv", text).values == [
        ("A", "common", "XLON", "GBX", "GB", "A"),
        ("B", "adr", "XNAS", "USD", "NA", "B"),
        ("C", None, None, "GBP", "DE", "C"),
    ]


def test_flags_and_percentages(read):
    text = "date,id,IaaS,Revenue ex US (%)\n2024-01-02,A,Yes,7\n2024-01-02,B,,7%\n2024-01-02,C,0,\n"
    found = read("classifications.csv", text)
    assert found["iaas"] == [True, False, False]
    assert found["revenue_ex_us"] == [0.07, 0.07, None]


def test_own_columns_keep_their_text_and_their_meaning(read):
    text = (
        "date;id;ESG Score;Yield;Since;Code;Mixed;Green\n"
        "2024-01-02;A;1.234,50;12%;31.01.2020;007;1,5;TRUE\n"
        "2024-01-02;B;N/A;0,5%;01.02.2020;12;high;False\n"
    )
    found = read("classifications.csv", text)
    assert list(found.rows[0])[2:6] == ["esg_score", "yield", "since", "code"]
    stored = pa.Table.from_pylist(found.rows)
    texts = [typed(stored, name, "text")[0].as_py() for name in stored.column_names[2:8]]
    assert texts == ["1.234,50", "12%", "31.01.2020", "007", "1,5", "TRUE"]
    assert typed(stored, "esg_score", "number").to_pylist() == [1234.5, None]
    assert typed(stored, "yield", "number").to_pylist() == [0.12, 0.005]
    assert typed(stored, "since", "date").to_pylist() == [dt.date(2020, 1, 31), dt.date(2020, 2, 1)]
    assert typed(stored, "green", "flag").to_pylist() == [True, False]


def test_settings_state_what_cannot_be_detected(read):
    settings = """
    date_order: month_first
    files:
      fundamentals/v*.csv:
        date_order: day_first
        decimal_mark: ","
        columns: {Papier: security_id, Anzahl: shares_outstanding, Notiz: null}
        scale: {shares_outstanding: 1e6}
        constants: {free_float: 1}
        replace: {security_id: {alt: neu}}
    """
    text = "date;Papier;Anzahl;Notiz\n01/02/2024;alt;1,250;x\n"
    assert read("fundamentals/v1.csv", text, settings).values == [("2024-02-01", "neu", 1.25e6, 1)]


def test_a_timezone_moves_the_day_of_a_timestamp(read):
    text = HEADER + "2024-01-04T15:00:00Z,A,1,1\n"
    assert read("prices.csv", text)["date"] == [dt.date(2024, 1, 4)]
    assert read("prices.csv", text, "timezone: Asia/Tokyo")["date"] == [dt.date(2024, 1, 5)]
