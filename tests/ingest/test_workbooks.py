"""Merged cells, and Excel's XML workbooks."""

from pathlib import Path

import openpyxl
import pytest

from index_pipeline.sources.vendors.files.grid import Options, open_sheets

HEADER = ["date", "security_id", "saas", "paas"]


def xlsx(rows, *merged):
    def write(path):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cells in merged:
            book.active.merge_cells(cells)
        book.save(path)

    return write


def cell(value, kind="String", attributes=""):
    return f'<ss:Cell {attributes}><ss:Data ss:Type="{kind}">{value}</ss:Data></ss:Cell>'


def sheet(name, *rows, options=""):
    table = "".join(f"<ss:Row>{''.join(row)}</ss:Row>" for row in rows)
    return f'<ss:Worksheet ss:Name="{name}"><ss:Table>{table}</ss:Table>{options}</ss:Worksheet>'


def workbook(*sheets):
    """With the flaws of real downloads: two byte-order marks, and a style's tags that differ."""
    return (
        '\ufeff\ufeff<?xml version="1.0"?>\n'
        '<ss:Workbook xmlns:ss="urn:schemas-microsoft-com:office:spreadsheet">'
        f'<ss:Styles><ss:Style ss:ID="a"></Style></ss:Styles>{"".join(sheets)}</ss:Workbook>'
    )


PRICES = sheet(
    "Closes",
    [cell("Closing prices", attributes='ss:MergeAcross="3"')],
    map(cell, ["date", "security_id", "volume", "close"]),
    [
        cell("2024-01-02T00:00:00.000", "DateTime", 'ss:MergeDown="1"'),
        cell("0012"),
        cell("1.234", "Number", 'ss:Index="4"'),
    ],
    [cell("AT&T", attributes='ss:Index="2"'), cell("--", "Number"), cell("7", "Number")],
)


def test_a_cell_merged_over_rows_counts_in_each(read):
    rows = [["Themes"], HEADER, ["2024-01-02", "A", 1, 0], [None, "B", None, 1], [None, "C", 0, 0]]
    rows += [[], ["Source: our own research"]]
    found = read("classifications.xlsx", xlsx(rows, "A1:D1", "A3:A5", "C3:C4", "A7:F9"))
    assert found.values == [
        ("2024-01-02", "A", False, True),  # in the standard order: paas, saas
        ("2024-01-02", "B", True, True),
        ("2024-01-02", "C", False, False),
    ]
    assert found.codes == []


def test_a_cell_merged_over_columns_counts_in_each_and_is_named(read):
    rows = [HEADER, ["2024-01-02", "A", 1], ["2024-01-02", "B"]]
    found = read("classifications.xlsx", xlsx(rows, "C2:D3"))
    assert (found["saas"], found["paas"]) == ([True, True], [True, True])
    assert found.codes == ["merged_cell"]
    assert "C2:D3" in found.findings[0].message


def test_a_cell_that_is_only_tall_adds_no_row(read):
    rows = [HEADER, ["2024-01-02", "A", 1, 1], [], ["2024-01-02", "B", 0, 0]]
    found = read("classifications.xlsx", xlsx(rows, "A2:A3", "B2:B3"))
    assert (found["security_id"], found.codes) == (["A", "B"], [])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_an_xml_workbook_is_read_as_any_other(read, encoding):
    hidden = PRICES.replace("Closes", "Old").replace(
        "</ss:Table>", "</ss:Table><x:Options><x:Visible>SheetHidden</x:Visible></x:Options>"
    )
    content = workbook(sheet("Disclaimer", [cell("No advice")]), hidden, PRICES)
    found = read("prices.xls", content.encode(encoding))
    assert found.values == [("2024-01-02", "0012", 1.234, None), ("2024-01-02", "AT&T", 7, None)]
    assert (found["source_row"], found.codes) == ([3, 4], [])


def test_the_text_of_an_xml_workbook_is_kept(tmp_path):
    texts = ["Belgi&euml;", "S&P &amp; &#233; &lt;", "<![CDATA[&amp;]]>", "<B>bo</B>ld", "&own;"]
    comment = "<ss:Cell><ss:Comment><ss:Data>a note</ss:Data></ss:Comment></ss:Cell>"
    path = tmp_path / "fund.xls"
    path.write_text(workbook(sheet("A", [comment, *map(cell, texts)])), encoding="utf-8")
    [download] = open_sheets(path, Options())
    assert download.grid == [["", "België", "S&P & é <", "&amp;", "bold", "&own;"]]


@pytest.mark.parametrize(
    ("content", "code"),
    [
        (workbook(PRICES)[:-20], "incomplete_file"),
        (workbook(PRICES.replace("</ss:Row>", "", 1)), "unreadable_file"),
        (workbook(PRICES.replace('Index="4"', 'Index="1"')), "unreadable_file"),
        (workbook(PRICES.replace('Index="4"', 'Index="99999999999"')), "over_limit"),
        (workbook(sheet("A", ['<ss:Cell ss:Formula="=1"/>'])), "unreadable_file"),
        ("<?xml version='1.0'?><prices/>", "unreadable_file"),
    ],
    ids=["cut off", "open tag", "overlap", "far cell", "no result", "other XML"],
)
def test_a_broken_xml_workbook_is_refused(read, content, code):
    found = read("prices.xls", content)
    assert (found.rows, found.codes) == ([], [code])


# One close, whose volume in row 2, column 4 is the constant #DIV/0!, with the code 7.
BINARY = Path(__file__).with_name("error_cell.xls").read_bytes()
CONSTANT = b"\x05\x02\x08\0\x01\0\x03\0\x11\0\x07\x01"
# The same as a formula's result. It is longer, so it takes some of the file's padding.
FORMULA = b"\x06\0\x18\0\x01\0\x03\0\x11\0\x02\0\x07\0\0\0\xff\xff" + bytes(6) + b"\x02\0\x1c\x07"
PRICE_ROWS = [["date", "security_id", "close", "volume"], ["2024-01-02", "A", 10, "#DIV/0!"]]


def with_formula():
    content = BINARY.replace(CONSTANT, FORMULA)
    return content.replace(bytes(1000 + len(FORMULA) - len(CONSTANT)), bytes(1000), 1)


@pytest.mark.parametrize(
    ("name", "content", "is_told"),
    [
        ("prices.xlsx", xlsx(PRICE_ROWS), True),
        ("prices.xls", BINARY, True),
        ("prices.xls", with_formula(), True),
        ("prices.xls", BINARY.replace(CONSTANT, CONSTANT[:-2] + b"\x2a\x01"), False),
    ],
    ids=["xlsx", "a constant", "a formula", "#N/A"],
)
def test_a_cell_that_shows_an_error_is_blank_and_told(read, name, content, is_told):
    found = read(name, content)
    assert found.codes == ["spreadsheet_error"] * is_told
    assert (found["close"], found["volume"]) == ([10], [None])
