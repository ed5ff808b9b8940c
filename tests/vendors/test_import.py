"""`import`, on small files in each vendor's layout."""

import datetime as dt
from pathlib import Path

import pytest

from index_pipeline.sources.vendors.symbols import symbol_in_name

VENDOR_FILES = Path(__file__).parents[3] / "shared" / "real" / "vendor_files"
YAHOO = "Date,Open,High,Low,Close,Adj Close,Volume\n"
ONE = YAHOO + "2024-01-12,1,1,1,10.5,9,100\n2024-01-15,null,null,null,null,null,null\n"
ACTIONS = "ex_date,security_id,type,ratio,amount\n"

# Each is a close of 10.5 and a volume of 1,500 on 12 January 2024.
LAYOUTS = {
    "yahoo_AB.csv": ("AB", YAHOO + "2024-01-12,1,1,1,10.5,9,1500\n"),
    "AB.csv": ("AB", 'Date, Close/Last, Volume, Open\n01/12/2024, $10.50, "1,500", $1\n'),
    "vod_uk_d.csv": ("VOD.L", "Date,Open,High,Low,Close,Volume\n2024-01-12,1,1,1,10.5,1500\n"),
    "cdr_d.csv": ("CDR", "Data,Otwarcie,Zamkniecie,Wolumen\n2024-01-12,1,10.5,1500\n"),
    "bulk.txt": (
        "AB",
        "<TICKER>,<PER>,<DATE>,<CLOSE>,<VOL>\nAB.US,D,20240112,10.5,1500\n",
    ),
    "AB Historical Data.csv": (
        "AB",
        '"Date","Price","Vol.","Change %"\n'
        '"Jan 12, 2024","10.50","1.50K","1%"\n\n"","High: 1","",""\n',
    ),
    "AB Historische Daten.csv": ("AB", 'Datum,Zuletzt,Vol.\n12 Jan. 2024,"10,50","1,50K"\n'),
    "daily_AB.csv": ("AB", "timestamp,open,high,low,close,volume\n2024-01-12,1,1,1,10.5,1500\n"),
    "flat.csv": ("AB", "Date,Close_AB,Volume_AB\n2024-01-12,10.5,1500\n"),
    "gp.csv": (
        "0700.HK",
        "Security,700 HK Equity\nStart Date,2024-01-01\n\n"
        "Date,PX_LAST,PX_VOLUME\n2024-01-12,10.5,1500\n",
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_of_one_security(importer, name):
    security, text = LAYOUTS[name]
    assert importer(name, text).exit_code == 0
    assert importer.table("prices").values == [("2024-01-12", security, 10.5, 1500)]
    before = importer.files()
    assert importer.run(str(importer.root / name)).exit_code == 0
    assert importer.files() == before


SEVERAL = [
    "Price,Close,Close,Open,Open\nTicker,A,B.L,A,B.L\nDate,,,,\n2024-01-12,1.5,2.5,9,9\n",
    "Ticker,A,A,B.L,B.L\nPrice,Open,Close,Open,Close\nDate,,,,\n2024-01-12,9,1.5,9,2.5\n",
    ",Close,Close\n,A,B.L\nDate,,\n2024-01-12,1.5,2.5\n",
    "Price,Open,,Close,\nTicker,A,B.L,A,B.L\nDate,,,,\n2024-01-12,9,9,1.5,2.5\n",  # merged cells
    "Date,A,B.L\n2024-01-12,1.5,2.5\n",
    "Date,Ticker,Name,Close,Market Value\n2024-01-12,A,a,1.5,9\n2024-01-12,B.L,b,2.5,9\n",
    "date,ticker,close\n2024-01-12,A,1.5\n2024-01-12,B.L,2.5\n",
    ",A US Equity,B LN Equity\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST\n2024-01-12,1.5,2.5\n"
    "2024-01-15,#N/A N/A,#N/A N/A\n",
    "A US Equity,,,B LN Equity,\nDate,PX_LAST,,Date,PX_LAST\n2024-01-12,1.5,,2024-01-12,2.5\n",
    "Dates,A US Equity,B LN Equity\n2024-01-12,1.5,2.5\n",
]


@pytest.mark.parametrize("text", SEVERAL, ids=range(len(SEVERAL)))
def test_layouts_of_several_securities(importer, text):
    assert importer("download.csv", text).exit_code == 0
    expected = [("2024-01-12", "A", 1.5, None), ("2024-01-12", "B.L", 2.5, None)]
    assert importer.table("prices").values == expected
    assert importer.table("securities").values[1] == ("B.L", "XLON", "GBX")


def test_bloombergs_workbook(importer, workbook):
    rows = [["Start Date", 45292], [], [None, "SAP GY Equity"], ["Dates", "Last Price"]]
    importer("x.xlsx", workbook(a=[[None, *row] for row in [*rows, [dt.date(2024, 1, 12), 1.125]]]))
    assert importer.table("prices").values == [("2024-01-12", "SAP.DE", 1.125, None)]


# As traded: 100, then 98 after a dividend of 2, then 24.5 after a 4-for-1 split. Yahoo divides
# what came before the split by 4; adjusting for the dividend multiplies the first close by 0.98.
HISTORY = "2024-01-10,{},400,0,0\n2024-01-11,{},400,{},0\n2024-01-12,24.5,400,0,4\n"


@pytest.mark.parametrize(
    "text",
    [
        "Date,Close,Volume,Dividends,Stock Splits\n" + HISTORY.format(25 * 0.98, 24.5, 0.5),
        "Date,Close,Volume,Dividends,Stock Splits,Adj Close\n"
        + HISTORY.format(25, 24.5, 0.5).replace("\n", ",24.5\n"),
        "date,close,volume,divCash,splitFactor\n"
        + HISTORY.format(100, 98, 2).replace("400", "100", 2),
    ],
    ids=["adjusted", "split-adjusted", "as traded"],
)
def test_each_adjustment_is_undone_once(importer, text):
    for _ in range(2):  # the second time, the folder knows the actions
        assert importer("A.csv", text).exit_code == 0
        prices = importer.table("prices")
        assert (prices["close"], prices["volume"]) == ([100, 98, 24.5], [100, 100, 400])
        assert importer.table("corporate_actions").values == [
            ("2024-01-11", "A", "dividend", None, 2),
            ("2024-01-12", "A", "split", 4, None),
        ]


SPLIT_ADJUSTED = YAHOO + "2024-01-11,1,1,1,25,1,400\n2024-01-12,1,1,1,26,1,400\n"


def test_a_file_of_splits_serves_a_file_of_dividends(importer):
    files = {"A (1).csv": "Dividends\n2024-01-11,0.5", "A (2).csv": "Stock Splits\n2024-01-12,4:1"}
    for name, text in files.items():
        (importer.root / name).write_text(f"Date,{text}\n")
    importer.run(*(str(importer.root / name) for name in files))
    assert importer.table("corporate_actions")["amount"] == [0.5 * 4, None]


def test_a_split_that_comes_after_the_dividends_tells_how_to_put_them_right(importer):
    dividends = "A_dividends.csv", "Date,Dividends\n2024-01-11,0.5\n"
    assert "adjust dividends for later splits" in importer.said(importer(*dividends))
    said = importer.said(importer("A.csv", SPLIT_ADJUSTED, "--split", "2024-01-12:4"))
    assert "1 dividend(s) from before the split of 2024-01-12" in said
    importer(*dividends, "--replace")
    assert importer.table("corporate_actions")["amount"] == [0.5 * 4, None]


def test_the_table_of_yahoos_page_has_its_actions_among_the_prices(importer):
    importer(
        "A.csv",
        YAHOO + '"Jan 12, 2024",4:1 Stock Splits\n"Jan 12, 2024",1,1,1,26,1,400\n'
        '"Jan 11, 2024",0.5 Dividend\n"Jan 11, 2024",1,1,1,25,1,400\n',
    )
    assert importer.table("prices")["close"] == [25 * 4, 26]
    assert importer.table("corporate_actions").values == [
        ("2024-01-11", "A", "dividend", None, 0.5 * 4),
        ("2024-01-12", "A", "split", 4, None),
    ]


def test_a_ticker_may_be_a_word_for_date(importer):
    importer("x.csv", "Price,Close,Close\nTicker,A,DAY\nDate,,\n2024-01-12,1.5,2.5\n")
    assert importer.table("prices")["security_id"] == ["A", "DAY"]


@pytest.mark.parametrize(
    ("stamp", "day"),
    [("2024-03-10 13:00", "2024-03-11"), ("2024-03-11 00:00", "2024-03-11")],
    ids=["Sydney's midnight", "UTC's midnight"],
)
def test_a_day_that_is_stamped_in_utc(importer, stamp, day):
    importer("A.AX.csv", YAHOO + f"{stamp}:00+00:00,1,1,1,10.5,9,100\n")
    assert importer.table("prices").values == [(day, "A.AX", 10.5, 100)]


def test_a_split_can_be_stated_later(importer):
    assert "adjusted for splits, and the file lists none" in importer.said(
        importer("A.csv", SPLIT_ADJUSTED)
    )
    assert importer("A.csv", SPLIT_ADJUSTED, "--split", "2024-01-12:4", "--replace").exit_code == 0
    assert importer.table("prices")["close"] == [100, 26]
    assert importer.table("corporate_actions")["ratio"] == [4]


def test_yahoos_file_of_splits_serves_its_file_of_prices(importer):
    (importer.root / "A (1).csv").write_text("Date,Stock Splits\n2024-01-12,4:1\n")
    importer("A.csv", SPLIT_ADJUSTED, str(importer.root / "A (1).csv"))
    assert importer.table("prices")["close"] == [100, 26]


@pytest.mark.parametrize("first_close", ["25", "100"], ids=["adjusted", "as traded"])
def test_the_folders_split_is_undone_only_if_the_closes_hide_it(importer, first_close):
    importer.put("corporate_actions.csv", ACTIONS + "2024-01-12,A,split,4,\n")
    importer("A.csv", SPLIT_ADJUSTED.replace("25", first_close))
    assert importer.table("prices")["close"] == [100, 26]
    assert len(importer.table("corporate_actions").rows) == 1


def test_the_folders_dividend_does_not_count_twice(importer):
    importer.put("corporate_actions.csv", ACTIONS + "2024-01-12,A,dividend,,2\n")
    importer("a_us_d.csv", "Date,Close\n2024-01-11,98\n2024-01-12,99\n")
    assert importer.table("prices")["close"] == [100, 99]


@pytest.mark.parametrize(
    ("ratio", "is_odd"),
    [(1.5, False), (1.05, False), (1 / 30, False), (1.196, True), (2.376, True)],
)
def test_a_ratio_that_no_board_would_choose_is_pointed_out(importer, ratio, is_odd):
    said = importer.said(importer("A.csv", SPLIT_ADJUSTED, "--split", f"2024-01-12:{ratio}"))
    assert ("may be a spin-off or rights issue" in said) == is_odd


def test_nothing_is_written_to_a_folder_that_the_settings_ignore(importer):
    importer.put("settings.yaml", "ignore: [prices]\n")
    result = importer("A.csv", ONE)
    assert (result.exit_code, (importer.data / "prices").exists()) == (1, False)
    assert "settings.yaml would have it ignored" in importer.said(result)


def test_the_users_rows_are_not_overridden_unasked(importer):
    importer.put("prices.csv", "date,id,close\n2024-01-11,A,30\n")
    before = importer.files()
    refused = importer("A.csv", SPLIT_ADJUSTED)
    assert refused.exit_code == 1
    assert "prices.csv: 2024-01-11, A: close is 30, and would become 25" in refused.output
    assert importer("A.csv", SPLIT_ADJUSTED, "--replace", "--dry-run").exit_code == 0
    assert importer.files() == before
    importer("A.csv", SPLIT_ADJUSTED, "--keep")
    assert importer.table("prices")["close"] == [30, 26]


def test_a_file_in_the_users_own_layout_is_left_alone(importer):
    text = "My list\nID;Ticker;Currency\nS1;A;CAD\n"
    importer.put("securities.csv", text)
    importer("A.csv", ONE)
    importer("B.csv", ONE)
    assert (importer.data / "securities.csv").read_text() == text
    assert importer.table("prices")["security_id"] == ["B", "S1"]
    assert importer.table("securities")["currency"] == ["CAD", "USD"]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("HistoricalData_17.csv", ONE, "--security"),
        ("A.csv", "Date,Close\n01/02/2024,1\n", "--date-order"),
        ("A.csv", ONE + "2024-01-16,1,1,1,0,1,1\n", "row 4, column close"),
        ("A.csv", ONE + "2024-01-16,1,1,1,1,1,1\n2024-01-17,1,1,1,1", "cut off"),
        ("A.csv", "Date,Close\n2024-01-12 09:00,1\n2024-01-12 10:00,2\n", "Only daily"),
        ("A.csv", "Date,Close\n" + "".join(f"2024-0{m}-01,1\n" for m in range(1, 7)), "monthly"),
        ("rates.csv", "Date,EUR,GBP\n2024-01-12,0.9,0.8\n", "either way round"),
        ("A.csv", "a,b\n1,2\n", "is not a price history"),
    ],
    ids=range(8),
)
def test_a_doubtful_file_is_refused_whole(importer, name, text, words):
    result = importer(name, text)
    assert (result.exit_code, importer.data.exists()) == (1, False)
    assert words in result.output


@pytest.mark.parametrize(
    "text",
    [
        "Date,USD,JPY,CYP,\n2024-01-12,1.25,160,N/A,\n",
        "Date, USD, JPY, \n12 January 2024, 1.25, 160, \n",
        "FREQ,CURRENCY,CURRENCY_DENOM,TIME_PERIOD,OBS_VALUE\n"
        "D,JPY,EUR,2024-01-12,160\nD,USD,EUR,2024-01-12,1.25\n",
        "DATE,TIME PERIOD,US dollar/Euro (EXR.D.USD.EUR.SP00.A),Yen (EXR.D.JPY.EUR.SP00.A)\n"
        "2024-01-12,12 Jan 2024,1.25,160\n",
    ],
    ids=["history", "daily", "sdmx", "portal"],
)
def test_the_ecbs_rates_become_dollars_per_unit(importer, text):
    importer("download.csv", text)
    expected = [("2024-01-12", "EUR", 1.25), ("2024-01-12", "JPY", 1.25 / 160)]
    assert importer.table("fx").values == expected


def test_a_currency_pair_is_a_rate(importer):
    importer("JPY=X.csv", ONE)
    assert importer.table("fx").values == [("2024-01-12", "JPY", 1 / 10.5)]


def test_ishares_holdings(importer):
    text = (
        'Fund Holdings as of,"Jan 12, 2024"\n\xa0\n'
        "Ticker,Name,Asset Class,Weight (%),Location,Exchange,Currency,Market Currency\n"
        "NA,=BANK,Equity,1.5,Canada,Toronto Stock Exchange,USD,CAD\n"
        "BP.,BP PLC,Equity,1.5,United Kingdom,London Stock Exchange,USD,GBP\n"
        "BRKB,BERKSHIRE,Equity,1.5,United States,New York Stock Exchange Inc.,USD,USD\n"
        'USD,USD CASH,Cash,0.1,United States,-,USD,USD\n\xa0\n"Legal text,\nin two lines"\n'
    )
    importer("holdings.csv", text)
    importer("BRK-B.csv", ONE)
    found = importer.table("securities")
    assert found["security_id"] == ["BP.L", "BRKB", "NA.TO"]
    assert (found["currency"], found["name"][2]) == (["GBX", "USD", "CAD"], "=BANK")
    assert "'=BANK" in (importer.data / "securities.csv").read_text()
    assert importer.table("prices")["security_id"] == ["BRKB"]


def test_spdr_holdings(importer, workbook):
    rows = [["Ticker Symbol:", "XYZ"], [], ["Name", "Ticker", "Weight", "Local Currency"]]
    rows += [["ALPHA ADR", "A", 99.5, "USD"], ["US DOLLAR", "-", 0.5, "USD"], [], ["Legal text"]]
    importer("holdings.xlsx", workbook(holdings=rows))
    assert importer.table("securities").values == [("A", "ALPHA ADR", "adr", "USD", "A")]


@pytest.mark.parametrize(
    ("name", "symbol"),
    [
        ("yfinance_AET.L_100x_error.csv", "AET.L"),
        ("BRK-B (2).csv", "BRK-B"),
        ("7203.T.csv", "7203.T"),
        ("msft.csv", "MSFT"),
        ("Apple Stock Price History.csv", None),
        ("nasdaq_com_HistoricalQuotes_2020.csv", None),
        ("prices.csv", None),
        ("AAPL_MSFT.csv", None),
        ("Visa A Stock Price History.csv", None),
        ("T Rowe Stock Price History.csv", None),
        ("Toyota_Motor_ADR_Stock_Price_History.csv", None),
    ],
)
def test_symbols_in_file_names(name, symbol):
    assert symbol_in_name(name) == symbol


@pytest.mark.skipif(not VENDOR_FILES.is_dir(), reason="the shared vendor files are absent")
@pytest.mark.parametrize(
    ("name", "table", "rows"),
    [  # each file's lines, less its headers, footers and cash
        ("yahoo_MSFT.csv", "prices", 800),
        ("yfinance_multiheader_3888.HK.csv", "prices", 800),
        ("yfinance_history_XRO.AX.csv", "prices", 508),
        ("yfinance_AET.L_100x_error.csv", "prices", 23),
        ("nasdaq_com_MSFT.csv", "prices", 799),
        ("stooq_msft_us_d.csv", "prices", 1300),
        ("investing_com_MSFT.csv", "prices", 999),
        ("bloomberg_SPX_Index.xlsx", "prices", 1000),
        ("lse_pence_TRIG.L.csv", "prices", 254),
        ("ishares_IVV_holdings_20221230.csv", "securities", 503),
        ("spdr_DIA_holdings_20240214.xlsx", "securities", 30),
        ("ecb_eurofxref-hist.csv", "fx", 299 * 30),
    ],
)
def test_real_vendor_files(importer, name, table, rows):
    assert importer.run(str(VENDOR_FILES / name)).exit_code == 0
    assert len(importer.table(table).rows) == rows
