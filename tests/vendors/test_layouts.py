"""Each declared layout is recognised, and read by its vendor's conventions."""

from pathlib import Path

import pytest
import yaml

from index_pipeline.sources.vendors.files.grid import CloseBasis, Options
from index_pipeline.sources.vendors.files.known_layouts import VendorLayout, layouts
from index_pipeline.sources.vendors.files.recognition import read_content

SAMPLES = yaml.safe_load(Path(__file__).with_name("layout_samples.yaml").read_text("utf-8"))


@pytest.mark.parametrize("place", range(len(layouts())), ids=[each.vendor for each in layouts()])
def test_each_layout_has_a_sample_that_imports(importer, place):
    sample = SAMPLES[place]
    result = importer(sample["file"], sample["text"])
    assert f" from {sample['vendor']}," in result.output
    [history] = read_content(importer.root / sample["file"], Options()).histories
    assert history.layout is layouts()[place]
    if "id" in sample:
        assert importer.table("prices").values == [("2024-01-12", sample["id"], 10.5, 1500)]


def test_a_layout_with_free_columns_cannot_have_adjustments_undone():
    with pytest.raises(ValueError, match="whole header"):
        VendorLayout("Acme", CloseBasis.SPLIT_ADJUSTED, any_other_columns=True)


# As traded: 100, then 98 after a dividend of 2, then 49 after a 2-for-1 split; 100 shares a day.
AS_TRADED = ([100, 98, 49], [100, 100, 100])
ACTIONS = [("2024-01-11", "dividend", None, 2), ("2024-01-12", "split", 2, None)]


def assert_as_traded(importer, result):
    prices = importer.table("prices")
    assert (prices["close"], prices["volume"]) == AS_TRADED
    actions = importer.table("corporate_actions").values
    assert [(day, *terms) for day, _, *terms in actions] == ACTIONS
    assert "warning" not in result.output


def test_sharadars_prices_and_actions_with_a_split_after_the_last_close(importer):
    # A later split of 5 makes a share of the first two days ten of today's.
    (importer.root / "ACTIONS.csv").write_text(
        "date,action,ticker,name,value,contraticker,contraname\n"
        "2024-01-11,dividend,A,A INC,0.2,N/A,N/A\n2024-01-12,split,A,A INC,2,N/A,N/A\n"
        "2024-01-02,listed,A,A INC,,N/A,N/A\n"
    )
    result = importer(
        "SEP.csv",
        "ticker,date,open,high,low,close,volume,closeadj,closeunadj,lastupdated\n"
        "A,2024-01-10,1,1,1,10,1000,9.8,100,2024-06-03\n"
        "A,2024-01-11,1,1,1,9.8,1000,9.8,98,2024-06-03\n"
        "A,2024-01-12,1,1,1,9.8,500,9.8,49,2024-06-03\n",
        str(importer.root / "ACTIONS.csv"),
    )
    assert_as_traded(importer, result)


def test_sharadars_splits_show_between_its_two_closes(importer):
    result = importer(
        "SEP.csv",
        "ticker,date,open,high,low,close,volume,dividends,closeunadj,lastupdated\n"
        "A,2024-01-10,1,1,1,50,200,0,100,2024-06-03\nA,2024-01-11,1,1,1,49,200,1,98,2024-06-03\n"
        "A,2024-01-12,1,1,1,49,100,0,49,2024-06-03\n",
    )
    assert_as_traded(importer, result)


def test_sharadars_other_actions_are_named(importer):
    result = importer(
        "ACTIONS.csv",
        "date,action,ticker,name,value,contraticker,contraname\n"
        "2024-01-11,spinoff,A,A INC,0.2,B,B INC\n2024-01-12,delisted,A,A INC,90,N/A,N/A\n",
    )
    assert "not: spinoff on 2024-01-11, delisted on 2024-01-12" in importer.said(result)


@pytest.mark.parametrize(
    "text",
    [
        "PERMNO,date,TICKER,PRIMEXCH,DISTCD,DIVAMT,FACPR,FACSHR,PRC,VOL,RET,CFACPR,CFACSHR\n"
        "1,20240109,A,Q,,,,,0,-99,-99,2,2\n1,20240110,A,Q,,,,,-100,100,C,2,2\n"
        "1,20240111,A,Q,1232,1.5,0,0,98,100,0,2,2\n1,20240111,A,Q,1262,0.5,0,0,98,100,0,2,2\n"
        "1,20240112,A,Q,5523,0,1,1,49,100,0,1,1\n",
        "permno,date,ticker,exchcd,divamt,facpr,prc,vol\n1,2024-01-10,A,3,,,100,100\n"
        "1,2024-01-11,A,3,2,0,98,100\n1,2024-01-12,A,3,0,1,49,100\n",
        "PERMNO,DlyCalDt,Ticker,PrimaryExch,DlyPrc,DlyRet,DlyOrdDivAmt,DlyNonOrdDivAmt,DlyFacPrc,"
        "DlyVol\n1,2024-01-10,A,Q,100,0,0,0,1,100\n1,2024-01-11,A,Q,98,0,2,0,1,100\n"
        "1,2024-01-12,A,Q,49,0,0,0,2,100\n",
        "gvkey,iid,datadate,tic,curcddv,div,divd,curcdd,ajexdi,cshtrd,prccd,trfd,exchg,qunit\n"
        "001004,01,20240110,A,,,,USD,2,100,100,1,14,1\n"
        "001004,01,20240111,A,USD,2,2,USD,2,100,98,1.020408,14,1\n"
        "001004,01,20240112,A,,,,USD,1,100,49,1.020408,14,1\n",
    ],
    ids=["CRSP", "CRSP without factors", "CRSP's CIZ format", "Compustat"],
)
def test_the_research_databases(importer, text):
    assert_as_traded(importer, importer("wrds.csv", text))
    securities = importer.table("securities")
    assert (securities["ticker"], securities["exchange"]) == (["A"], ["XNAS"])


def test_crsps_spin_off_is_no_dividend_and_no_split(importer):
    result = importer(
        "wrds.csv",
        "PERMNO,date,DISTCD,DIVAMT,FACPR,FACSHR,PRC,RET\n1,20240110,,,,,100,0\n"
        "1,20240111,3763,20,0.25,0,80,0\n",
    )
    assert "no cash dividends are not imported: 20 on 2024-01-11" in importer.said(result)
    assert not (importer.data / "corporate_actions").exists()


def test_compustats_dividend_keeps_its_own_currency(importer):
    importer(
        "wrds.csv",
        "gvkey,iid,datadate,curcddv,divd,curcdd,prccd\n1,01C,20240110,,,CAD,100\n"
        "1,01C,20240111,USD,1.5,CAD,98\n",
    )
    actions = importer.table("corporate_actions")
    assert (actions["amount"], actions["currency"]) == ([1.5], ["USD"])


def test_eodhds_three_files(importer):
    # Its closes are as traded, but its volumes and dividends are per share of today.
    files = {"d": "Date,Dividends\n2024-01-11,1\n", "s": "Date,Stock Splits\n2024-01-12,2.0/1.0\n"}
    for folder, text in files.items():
        (importer.root / folder).mkdir()
        (importer.root / folder / "A.US.csv").write_text(text)
    result = importer(
        "A.US.csv",
        "Date,Open,High,Low,Close,Adjusted_close,Volume\n2024-01-10,1,1,1,100,49,200\n"
        "2024-01-11,1,1,1,98,49,200\n2024-01-12,1,1,1,49,49,100\n",
        *(str(importer.root / folder) for folder in files),
    )
    assert_as_traded(importer, result)


ZIPLINE = (
    "date,open,high,low,close,volume,dividend,split\n2024-01-10,1,1,1,{},{},0,1\n"
    "2024-01-11,1,1,1,{},{},{},1\n2024-01-12,1,1,1,49,100,0,2\n"
)


def test_ziplines_bundle_as_traded(importer):
    assert_as_traded(
        importer, importer("A.csv", ZIPLINE.format(100, 100, 98, 100, 2), "--exchange", "XNYS")
    )


def test_ziplines_bundle_that_is_adjusted_for_its_split(importer):
    result = importer("A.csv", ZIPLINE.format(50, 200, 49, 200, 1))
    assert importer.table("prices")["close"] == AS_TRADED[0]
    assert importer.table("corporate_actions")["amount"] == [2, None]
    assert "taken to be adjusted for splits" in importer.said(result)


POLYGON = "ticker,volume,open,close,high,low,window_start,transactions\n"
NEW_YORKS_MIDNIGHT = 1705035600 * 10**9  # 2024-01-12 05:00 UTC


def test_a_day_of_many_securities_goes_into_one_file(importer):
    volumes = {"A": 1, "NA": 1, "BRK.B": 25000, "BACpB": 1, "E": 1, "F": 1}
    rows = [f"{name},{n},1,2,1,1,{NEW_YORKS_MIDNIGHT},1\n" for name, n in volumes.items()]
    importer("2024-01-12.csv", POLYGON + "".join(rows))
    assert [path.name for path in (importer.data / "prices").iterdir()] == ["2024-01-12.csv"]
    assert importer.table("prices")["security_id"] == sorted(volumes)


def test_polygons_minutes_are_refused(importer):
    rows = [f"A,1,1,{n},1,1,{NEW_YORKS_MIDNIGHT + n * 60 * 10**9},1\n" for n in (1, 2)]
    assert "Only daily closes" in importer("2024-01-12.csv", POLYGON + "".join(rows)).output


def test_an_indian_ticker_that_the_folder_has_in_new_york_gets_its_suffix(importer):
    importer.put("securities.csv", "security_id,exchange,currency\nINFY,XNYS,USD\n")
    importer("x.csv", "Symbol,Series,Date,Prev Close,Close Price\nINFY,EQ,12-Jan-2024,1,1600\n")
    assert importer.table("prices")["security_id"] == ["INFY.NS"]


def test_freds_rates_are_quoted_both_ways(importer):
    importer(
        "fredgraph.csv",
        "observation_date,DEXUSEU,DEXJPUS,SOFR\n2024-01-12,1.25,160,5.31\n2024-01-15,.,,\n",
    )
    assert importer.table("fx").values == [
        ("2024-01-12", "EUR", 1.25),
        ("2024-01-12", "JPY", 1 / 160),
    ]
    assert importer.table("series").values == [("2024-01-12", "SOFR", 0.0531)]
    assert not (importer.data / "securities.csv").exists()


@pytest.mark.parametrize("date_header", ["DATE", "observation_date"])
def test_an_unknown_series_of_fred_is_no_share(importer, date_header):
    result = importer("T10Y2Y.csv", f"{date_header},T10Y2Y\n2024-01-12,0.5\n")
    assert (result.exit_code, importer.data.exists()) == (1, False)
    assert "--as series" in result.output


def test_the_bank_of_canadas_rates_are_crossed_into_dollars(importer):
    result = importer(
        "valet.csv",
        '"SERIES"\n"id","label"\n"FXEURCAD","EUR/CAD"\n\n"OBSERVATIONS"\n'
        '"date","FXEURCAD","FXUSDCAD","FXVNDCAD"\n"2024-01-12","1.5000","1.2500","0.000050"\n',
    )
    rates = importer.table("fx")
    assert rates["currency"] == ["CAD", "EUR", "VND"]
    assert rates["usd_per_unit"] == pytest.approx([1 / 1.25, 1.5 / 1.25, 0.00005 / 1.25])
    assert "the rates of VND have at most three digits" in importer.said(result)


@pytest.mark.parametrize(
    ("symbol", "rate"),
    [("EUR/USD", 1.25), ("C:EURUSD", 1.25), ("EUR=", 1.25), ("CHF=", 0.8), ("USDCHF.FOREX", 0.8)],
)
def test_other_spellings_of_a_currency_pair(importer, symbol, rate):
    importer("rates.csv", f"Date,{symbol}\n2024-01-12,1.25\n")
    assert importer.table("fx")["usd_per_unit"] == [rate]
