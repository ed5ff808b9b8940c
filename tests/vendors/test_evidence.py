"""What a title or a further column says is heeded where it is of the closes, and only there."""

import pytest

HISTORY = "Date,Close,Volume\n2024-03-04,70,5\n2024-03-05,71,6\n"
AS_TRADED = ("--closes", "as-traded")
DAY = ("--index", "x", "--date", "2024-03-04")
NEW_YORK = "security_id,exchange,currency\nALD,XNYS,USD\n"


@pytest.mark.parametrize(
    ("title", "currency"),
    [
        ("Converted to USD", "USD"),
        ("Prices in US$", "USD"),
        ("Currency: U.S. Dollar", "USD"),
        ("Währung: USD", "USD"),
        ("Price (USD)", "USD"),
        ("Alder Dividend Fund. Currency in USD", "USD"),
        ("Reporting currency: USD", "EUR"),
        ("Dividends are paid in USD", "EUR"),
        ("Market cap in USD: 5400", "EUR"),
        ("Alder AG (ALL)", "EUR"),
    ],
)
def test_a_title_gives_the_currency_of_the_closes_and_of_nothing_else(importer, title, currency):
    importer("ALD.DE.csv", f"{title}\n{HISTORY}", *AS_TRADED)
    assert importer.table("securities")["currency"] == [currency]


def test_a_word_is_not_taken_for_a_currency(importer):
    text = "Date,Close,Session\n2024-03-04,1,ALL\n2024-03-05,2,ALL\n"
    importer("ALD.csv", text, *AS_TRADED, "--exchange", "XNYS")
    assert importer.table("securities")["currency"] == ["USD"]


def test_no_class_of_member_is_left_out_in_silence(importer):
    rows = ["A,Equity", "B,REIT", "C,Depositary Receipt", "D,Equity Index Future", "E,Property"]
    text = "Ticker,Asset Class,Shares\n" + "".join(f"{row},10\n" for row in rows)
    said = importer.said(importer("held.csv", text, *DAY))
    assert importer.table("constituents")["security_id"] == ["A", "B", "C"]
    assert "1 row(s) of the class Property are left out" in said
    assert len(importer.table("doubts")["message"]) == 1


@pytest.mark.parametrize("column", [("ISIN", "DE000ZZZ9994"), ("Country", "Germany")])
def test_closes_that_hint_at_another_country_are_doubted(importer, column):
    importer.put("securities.csv", NEW_YORK)
    importer("p.csv", "Date,Ticker,{},Close\n2024-03-05,ALD,{},90\n".format(*column), *AS_TRADED)
    assert "by the ticker alone" in importer.table("doubts")["message"][0]


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("RIC,Close\n2024-03-05,ALD,ALDG.DE,90\n", ["ALD.DE"]),
        ("Exchange,Close\n2024-03-05,ALD,XETR,90\n2024-03-06,ALD,XNYS,100\n", ["ALD", "ALD.DE"]),
    ],
)
def test_closes_of_another_country_go_to_another_security(importer, text, ids):
    importer.put("securities.csv", NEW_YORK)
    importer("p.csv", f"Date,Ticker,{text}", *AS_TRADED)
    assert sorted(importer.table("prices")["security_id"]) == ids


def test_an_id_that_the_folder_already_uses_stays(importer):
    importer.put("constituents.csv", "date,index_id,security_id,weight\n2024-03-04,x,SAP,1\n")
    importer("p.csv", "Date,Ticker,Exchange,Close\n2024-03-04,SAP,XETR,88\n", *AS_TRADED)
    assert importer.table("prices")["security_id"] == ["SAP"]
    assert importer.table("securities")["exchange"] == ["XETR"]


def test_a_half_day_does_not_excuse_a_live_last_row(importer):
    stamps = [
        "11-27 16:00:01",
        "11-29 13:00:00",
        "12-02 16:00:02",
        "12-03 15:59:59",
        "12-04 13:42:00",
    ]
    text = "Date,Close\n" + "".join(f"2024-{stamp}-05:00,100\n" for stamp in stamps)
    importer("ALD.csv", text, *AS_TRADED, "--exchange", "XNYS")
    assert str(max(importer.table("prices")["date"])) == "2024-12-03"


@pytest.mark.parametrize(
    ("sedol", "is_taken"), [("0588173", True), ("588173", True), ("5750355", False)]
)
def test_another_sedol_is_another_security(importer, sedol, is_taken):
    importer.put("securities.csv", "security_id,exchange,currency,sedol\nALD,XNYS,USD,0588173\n")
    result = importer("held.csv", f"Ticker,SEDOL,Shares\nALD,{sedol},10\n", *DAY)
    assert (result.exit_code == 0) == is_taken
    assert is_taken or "the folder's ALD has 0588173" in importer.said(result)


@pytest.mark.parametrize(
    "text",
    [
        "Date,Level\n2024-03-04,100\n2024-03-05,101\n2024-03-06 11:42:00,102\n",
        "Date,Time,Close\n2024-03-04,17:35,100\n2024-03-05,17:35,101\n2024-03-06,11:42,102\n",
        "Date,Variant,Level\n2024-03-04,price,100\n2024-03-05,price,101\n"
        "2024-03-06 11:42,price,102\n2024-03-06 11:42,gross,103\n",
    ],
)
def test_a_live_last_row_of_official_levels(importer, text):
    importer("levels.csv", text, "--index", "x", "--as", "series", "--exchange", "XETR")
    assert importer.table("series")["value"] == [100, 101]
    importer("levels.csv", text, "--index", "x", "--as", "series")  # whose hours are not known
    [doubt] = importer.table("doubts")["message"]
    assert "2024-03-06 is stamped 11:42" in doubt
