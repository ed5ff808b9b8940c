import csv
import datetime as dt
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from index_pipeline.sources.vendors.data_folder.writer import file_name_of, write_rows

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=80)

ids = st.one_of(
    st.sampled_from(["NA", "null", "TRUE", "0012", "1E5", "2020-01-01", "Total", "a,b", 'a"b']),
    st.text("ABCabc019._/é", min_size=1, max_size=6),
)
days = st.dates(dt.date(1990, 1, 1), dt.date(2040, 1, 1))
rows = st.lists(st.tuples(days, ids, st.integers(1, 10**8)), min_size=1, max_size=6)
DATE_FORMATS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%b %d, %Y", "%d-%b-%y"]


@seeded
@given(
    rows=rows,
    date_format=st.sampled_from(DATE_FORMATS),
    marks=st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")]),
    decimals=st.integers(0, 4),
    delimiter=st.sampled_from(";\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
@pytest.mark.exhaustive
def test_a_file_is_read_rightly_or_called_ambiguous(
    read, rows, date_format, marks, decimals, delimiter, encoding, quoting
):
    text, expected = io.StringIO(), []
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting)
    writer.writerow(["Date", "Symbol", "Close"])
    for day, security, units in rows:
        close = units / 10**decimals
        spelled = f"{close:,.{decimals}f}".translate({ord("."): marks[0], ord(","): marks[1]})
        writer.writerow([day.strftime(date_format), security, spelled])
        expected.append((day.isoformat(), security, close))
    found = read("prices.csv", text.getvalue().encode(encoding))
    errors = {finding.code for finding in found.findings if finding.severity == "error"}
    assert errors <= {"ambiguous_dates", "ambiguous_decimal_mark"}
    assert found.values == ([] if errors else expected)


@seeded
@given(
    name=st.sampled_from(["prices.csv", "corporate_actions.csv", "securities.xlsx", "fx.parquet"]),
    start=st.sampled_from(
        [b"", b"date,id,close,type\n", b"date,A\n", b"PAR1", b"PK\3\4", b"\x1f\x8b", b"\xff\xfe"]
    ),
    rest=st.binary(max_size=60) | st.text(',;"\n\r-.019eA%', max_size=60).map(str.encode),
)
def test_any_bytes_give_findings_and_no_exception(read, name, start, rest):
    found = read(name, start + rest)
    assert all(finding.file == name and finding.remedy for finding in found.findings)
    assert all(row["close"] > 0 for row in found.rows if name == "prices.csv")


@seeded
@given(
    security=ids | st.sampled_from(["=A1", "-x", "'@a", "../x", "CON"]), close=st.floats(1e-9, 1e9)
)
def test_what_is_written_is_read_back(read, security, close):
    row = {"date": dt.date(2024, 1, 2), "security_id": security, "close": close}
    name = f"prices/{file_name_of(security)}"
    found = read(name, lambda path: write_rows(path.parents[1], "prices", name, [row]))
    assert found.values == [("2024-01-02", security, close)]


@seeded
@given(st.sets(st.text("aA./%+~ \\", min_size=1, max_size=3), min_size=2, max_size=30))
def test_ids_get_different_plain_file_names(securities):
    names = {file_name_of(security).lower() for security in securities}
    assert len(names) == len(securities)
    assert not any(name.startswith(".") or "/" in name or "\\" in name for name in names)
