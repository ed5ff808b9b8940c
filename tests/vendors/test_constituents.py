"""`import` of holdings into `constituents`, and of levels and rates into `series`."""

import datetime as dt
import json
import random
import shutil

import pytest
from click.testing import CliRunner

from index_pipeline.cli import main

FUND = (
    'Fund Holdings as of,"Jan {}, 2024"\nInception Date,"May 15, 2000"\n\n'
    "Ticker,Name,Asset Class,Weight (%),Quantity,Exchange,Currency\n"
    'AAA,ALPHA,Equity,49.9,"{}",NASDAQ,USD\nBRKB,BERKSHIRE,Equity,49.9,"{}",NASDAQ,USD\n'
    "USD,USD CASH,Cash,0.2,-4,-,USD\n\nLegal text\n"
)


def held(importer, column="index_shares"):
    rows = importer.table("constituents")
    keys = zip(rows["date"], rows["security_id"], strict=True)
    return {
        (str(day), name): amount for (day, name), amount in zip(keys, rows[column], strict=True)
    }


def test_each_of_a_funds_files_gives_a_set_of_holdings(importer):
    importer.put("securities.csv", "security_id,currency\nBRK-B,USD\n")
    importer("first.csv", FUND.format(16, "1,000.00", "1,000.00"), "--index", "fund")
    importer("second.csv", FUND.format(18, "1,800.00", "200.00"), "--index", "fund")
    assert held(importer) == {
        ("2024-01-16", "AAA"): 1000,
        ("2024-01-16", "BRK-B"): 1000,
        ("2024-01-18", "AAA"): 1800,
        ("2024-01-18", "BRK-B"): 200,
    }
    assert importer.table("securities")["security_id"] == ["AAA", "BRK-B"]
    before = importer.files()
    assert importer.run(str(importer.root / "first.csv"), "--index", "fund").exit_code == 0
    assert importer.files() == before


def test_a_company_that_changes_its_name_keeps_its_id(importer):
    text = "date,ticker,name,weight\n2024-01-16,A,OLD,100\n2024-01-17,A,NEW,100\n"
    importer("fund.csv", text, "--index", "x")
    assert held(importer, "weight") == {("2024-01-16", "A"): 1, ("2024-01-17", "A"): 1}


def test_positions_are_not_left_out_in_silence(importer):
    result = importer("fund.csv", FUND.format(16, 1, 1))
    assert "no index follows the fund's positions" in importer.said(result)


def test_two_files_of_one_day_are_never_mixed(importer):
    flags = ("--index", "x", "--date", "2024-01-16")
    importer("a.csv", "ticker,shares\nA,1\nB,2\n", *flags)
    other = ("b.csv", "ticker,shares\nA,1\nC,3\n", *flags)
    assert "B has index_shares 2, and would get 0" in importer.said(importer(*other))
    assert "are not imported" in importer.said(importer(*other, "--keep"))
    assert held(importer) == {("2024-01-16", "A"): 1, ("2024-01-16", "B"): 2}
    importer(*other, "--replace")
    assert held(importer) == {("2024-01-16", "A"): 1, ("2024-01-16", "C"): 3}


@pytest.mark.parametrize(
    "text",
    [
        ",A,B,Cash,SUM\n2024-01-16,74.25,24.75,1,100\n2024-01-16,74.25,24.75,1,100\n",
        "date,ticker,weight\n2024-01-16,A,0.75\n2024-01-16,B,0.25\n",
        "As of 16-Jan-2024\nSymbol,Weight\nA,50%\nB,25%\nA,25%\nTotal,100%\n",
        "Date,Ticker,Shares,IWF,Weight\n2024-01-16,A,10,0.9,75\n2024-01-16,B,10,0.3,25\n",
    ],
    ids=["a column each", "a row each", "two lots", "the company's shares"],
)
def test_weights_become_fractions_of_the_shares(importer, text):
    importer("x.csv", text, "--index", "x", "--as", "constituents")
    assert held(importer, "weight") == {("2024-01-16", "A"): 0.75, ("2024-01-16", "B"): 0.25}


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("x.csv", "ticker,weight\nA,60\nB,40\n", "Pass --date"),
        ("x_20240116.csv", "ticker,weight\nA,6\nB,4\n", "add up to 10,"),
        ("x_20240116.csv", "ticker,shares\nA,6\nB,\n", "row 3: B has no index_shares"),
        ("x_20240116.csv", "ticker,shares\nA,6\nB,-1\n", "a negative"),
        ("x_open_20240116.csv", "ticker,shares\nA,6\n", "--holdings-at"),
        ("x.csv", "Effective Date,ticker,shares\n2024-01-16,A,6\n", "--holdings-at"),
        ("x.csv", "date,index,ticker,shares\n2024-01-16,p,A,6\n2024-01-16,q,A,6\n", "of p, q"),
        ("x.csv", "date,A,B\n2024-01-16,60,40\n2024-01-16,50,50\n", "row 3 has other weights"),
    ],
    ids=range(8),
)
def test_doubtful_holdings_are_refused(importer, name, text, words):
    result = importer(name, text, "--index", "x", "--as", "constituents")
    assert (result.exit_code, importer.data.exists()) == (1, False)
    assert words in importer.said(result)


def test_an_opening_file_is_moved_to_the_close_before_its_split(importer):
    # Monday 15 January was a holiday.
    importer.put("prices.csv", "date,security_id,close\n2024-01-12,A,40\n2024-01-16,A,10\n")
    importer.put("corporate_actions.csv", "ex_date,security_id,type,ratio\n2024-01-16,A,split,4\n")
    text = "date,ticker,index shares\n2024-01-16,A,400\n2024-01-16,B,7\n"
    importer("x.csv", text, "--index", "x", "--holdings-at", "open")
    assert held(importer) == {("2024-01-12", "A"): 400 / 4, ("2024-01-12", "B"): 7}


@pytest.mark.parametrize(
    ("text", "flags", "expected"),
    [
        ("date,level\n2024-01-16,4765.98\n", "--index x", {"x.price": 4765.98}),
        ("Date,Open,Close,Adj Close\n2024-01-16,1,2,3\n", "--index x --variant net", {"x.net": 2}),
        ("date,price,gross\n2024-01-16,1,2\n", "--index x", {"x.gross": 2, "x.price": 1}),
        ("date,variant,level,divisor\n2024-01-16,net,1,9\n", "--index x", {"x.net": 1}),
        ("date,ndxe,spx\n2024-01-16,1,2\n", "--index x --column spx", {"x.price": 2}),
        (",SPX Index\nDates,Last Price\n2024-01-16,2\n", "--index x", {"x.price": 2}),
        ("date,sofr_pct\n2024-01-16,5.31\n", "--as series", {"sofr": 0.0531}),
        ("date,rate\n2024-01-16,-0.5\n", "--as series --name estr --percent", {"estr": -0.005}),
        ("date,rate\n2024-01-16,5.31%\n", "--as series --name r", {"r": 0.0531}),
        ("observation_date,DFF\n2024-01-16,5.33\n", "--as series --name ff", {"ff": 0.0533}),
    ],
    ids=range(10),
)
def test_levels_and_rates(importer, text, flags, expected):
    importer("file.csv", text, *flags.split())
    assert importer.table("series").values == [("2024-01-16", *each) for each in expected.items()]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,a,b\n2024-01-16,1,2\n", "--column"),
        ("date,ticker,close\n2024-01-16,MSFT,1\n", "may be the prices of MSFT"),
        ("date,Total Return\n2024-01-16,1\n", "--variant"),
        ("date,level\n2024-01-16,1\n2024-01-16,2\n", "row 3 has a second value"),
    ],
)
def test_doubtful_levels_are_refused(importer, text, words):
    result = importer("file.csv", text, "--index", "x")
    assert (result.exit_code, words in importer.said(result)) == (1, True)


def test_a_rate_that_seems_to_be_in_percent_is_named(importer):
    result = importer("file.csv", "date,corra\n2024-01-16,5.02\n", "--as", "series")
    assert "corra reaches 5.02" in importer.said(result)


def command(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def printed(*arguments):
    return json.loads(command(*arguments, "--index", "my_index", "--format", "json"))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """An index that rebalances on 15 March and 21 June, and has splits on 24 and 26 June."""
    root = tmp_path_factory.mktemp("original")
    data = root / "data"
    command("init", data)
    (data / "securities.csv").write_text("security_id,currency\nA,USD\nB,USD\nC,USD\n")
    (data / "corporate_actions.csv").write_text(
        "ex_date,security_id,type,ratio,amount\n2024-06-24,A,split,3,\n2024-06-26,B,split,3,\n"
        "2024-06-24,C,dividend,,1\n2024-06-26,C,special_dividend,,2\n"
    )
    generator = random.Random(2)
    lines = ["date,security_id,close"]
    for count in range(112):
        day = dt.date(2024, 3, 11) + dt.timedelta(days=count)
        shares = {
            "A": 3 if str(day) >= "2024-06-24" else 1,
            "B": 3 if str(day) >= "2024-06-26" else 1,
        }
        for name in "ABC" if day.weekday() < 5 else ():
            lines.append(f"{day},{name},{generator.uniform(99, 101) / shares.get(name, 1):.2f}")
    (data / "prices.csv").write_text("\n".join(lines) + "\n")
    command("run", "--data", data, "--store", root / "store", "--index", "my_index")
    return root


def exported(original, importer, day):
    shutil.copytree(original / "data", importer.data)
    out = importer.root / "out"
    command("export", "--store", original / "store", "--date", day, "--out", out)
    return out


@pytest.mark.parametrize(
    "day",
    ["2024-06-12", "2024-06-21", "2024-06-25"],
    ids=["a quiet day", "a rebalance before a split", "the eve of two actions"],
)
def test_exported_files_start_the_same_index_in_another_store(original, importer, day):
    result = importer.run(str(exported(original, importer, day)))
    assert (result.exit_code, "warning" in result.output) == (0, False)
    store = importer.root / "store"
    command("run", "--data", importer.data, "--store", store, "--index", "my_index", "--start", day)
    theirs = [row for row in printed("levels", "--store", original / "store") if row["date"] >= day]
    ours = printed("levels", "--store", store)
    assert [row["level"] for row in ours] == pytest.approx([r["level"] for r in theirs], rel=1e-13)


@pytest.mark.parametrize("name", ["closing_constituents.parquet", "opening_constituents.csv"])
def test_one_exported_file_carries_the_exact_shares_and_the_levels(original, importer, name):
    day = "2024-06-12"
    [path] = exported(original, importer, day).rglob(name)
    importer(name, path.read_bytes())
    holdings = printed("holdings", "--store", original / "store", "--date", day)
    assert held(importer) == {(day, row["security_id"]): row["index_shares"] for row in holdings}
    levels = [row for row in printed("levels", "--store", original / "store") if row["date"] == day]
    series = {(date, name): value for date, name, value in importer.table("series").values}
    assert series == pytest.approx({(day, f"my_index.{r['variant']}"): r["level"] for r in levels})


def test_exported_files_with_a_rulebooks_own_columns(original, importer):
    out = exported(original, importer, "2024-06-21")
    for path in out.rglob("*ing_constituents.csv"):
        header, *rows = path.read_text().splitlines()
        path.write_text(
            "\n".join([f"{header},sector", *(f"{row},Software" for row in rows)]) + "\n"
        )
    result = importer.run(str(out))
    assert ("with its levels" in result.output, "warning" in result.output) == (True, False)


def xml_sheet(name, *rows):
    def cell(value):
        kind = "String" if isinstance(value, str) else "Number"
        return f'<ss:Cell><ss:Data ss:Type="{kind}">{value}</ss:Data></ss:Cell>'

    lines = "".join(f"<ss:Row>{''.join(map(cell, row))}</ss:Row>" for row in rows)
    return f'<ss:Worksheet ss:Name="{name}"><ss:Table>{lines}</ss:Table></ss:Worksheet>'


def test_ishares_xml_workbook(importer):
    sheets = [
        xml_sheet("Disclaimers", ["Legal text"]),
        xml_sheet(
            "Holdings",
            ["16-Jan-2024"],
            ["Inception Date", "May 15, 2000"],
            ["Fund Holdings as of", "Jan 16, 2024"],
            ["Ticker", "Name", "Asset Class", "Weight (%)", "Quantity", "Exchange", "Currency"],
            ["T", "AT&T INC", "Equity", 99.875, 1234, "New York Stock Exchange Inc.", "USD"],
            ["USD", "USD CASH", "Cash", 0.125, 5.5, "-", "USD"],
        ),
        xml_sheet("Historical", ["As Of", "NAV per Share", "Ex-Dividends"], ["Jan 16, 2024", 9, 0]),
    ]
    text = (
        '<?xml version="1.0"?><ss:Workbook xmlns:ss="urn:schemas-microsoft-com:office:spreadsheet">'
        f"{''.join(sheets)}</ss:Workbook>"
    )
    importer("fund.xls", text, "--index", "fund")
    assert held(importer) == {("2024-01-16", "T"): 1234}
    assert importer.table("securities")["name"] == ["AT&T INC"]
