"""Vendors' files with the columns that users pick, and as their tools save them."""

import pytest

from index_pipeline.sources.vendors.data_folder.writer import write_rows
from index_pipeline.sources.vendors.symbols import exchange_of_yahoo_symbol


def lines(importer, name):
    return (importer.data / name).read_text().splitlines()[1:]


def test_a_split_on_a_day_without_a_price_is_kept(importer):
    rows = "1,20200806,100,\n1,20200807,,1\n1,20200810,50,\n"
    importer("crsp.csv", f"PERMNO,date,PRC,FACSHR\n{rows}")
    assert lines(importer, "corporate_actions/1.csv") == ["2020-08-07,1,split,2,"]


@pytest.mark.parametrize(("column", "old", "new"), [("FACPR", "", "0.25"), ("CFACPR", "1.25", "1")])
def test_a_spin_off_is_no_split(importer, column, old, new):
    rows = f"1,20200806,100,,{old}\n1,20200807,80,3763,{new}\n"
    result = importer("crsp.csv", f"PERMNO,date,PRC,DISTCD,{column}\n{rows}")
    assert "factor of 1.25 on 2020-08-07 is not imported" in importer.said(result)
    assert not (importer.data / "corporate_actions").exists()


@pytest.mark.parametrize(("column", "warns"), [("CFACPR", True), ("CFACSHR", False)])
def test_a_split_from_a_price_factor_is_in_doubt(importer, column, warns):
    result = importer("c.csv", f"PERMNO,date,PRC,{column}\n1,20200806,100,1.25\n1,20200807,80,1\n")
    assert ("shows spin-offs" in importer.said(result)) == warns


def test_ids_and_codes_that_pandas_made_floats(importer):
    importer("crsp.csv", "permno,date,prc,exchcd\n14593.0,2020-08-06,455.61,3.0\n")
    assert lines(importer, "securities.csv") == ["14593,XNAS,USD"]


def test_crsp_with_only_its_closing_trade(importer):
    importer("ciz.csv", "PERMNO,DlyCalDt,DlyClose,DlyVol\n1,2020-08-06,100,5\n")
    assert lines(importer, "prices/1.csv") == ["2020-08-06,1,100,5"]


COUNTS = (
    "PERMNO,date,PRC,SHROUT\n1,20200805,9,0\n1,20200806,9,20\n1,20200807,9,20\n1,20200810,9,21\n"
)


def test_share_counts_are_imported_in_shares_where_they_change(importer):
    importer("crsp.csv", COUNTS)
    assert lines(importer, "fundamentals/1.csv") == ["2020-08-06,1,20000", "2020-08-10,1,21000"]
    before = importer.files()
    assert "left out" not in importer("crsp.csv", COUNTS).output
    assert importer.files() == before
    importer("secd.csv", "gvkey,iid,datadate,prccd,cshoc\n001690,01,20200806,9,5000\n")
    assert lines(importer, "fundamentals/001690-01.csv") == ["2020-08-06,001690-01,5000"]


def test_the_users_own_share_counts_are_not_overridden(importer):
    importer.put("fundamentals.csv", "date,security_id,shares_outstanding\n2020-01-02,1,7\n")
    assert "share counts are left out" in importer.said(importer("crsp.csv", COUNTS))
    assert not (importer.data / "fundamentals").exists()


def test_a_foreign_download_says_that_it_needs_rates(importer):
    text = "Date,Open,High,Low,Close,Adjusted_close,Volume\n2024-01-12,1,1,1,70.5,9,1500\n"
    assert "no rates for GBP," in importer.said(importer("VOD.LSE.csv", text))
    importer.put("fx.csv", "date,currency,usd_per_unit\n2024-01-12,GBP,1.27\n")
    assert "no rates for EUR, so" in importer.said(importer("BMW.XETRA.csv", text))
    assert lines(importer, "securities.csv") == ["BMW.DE,XETR,EUR", "VOD.L,XLON,GBX"]


def test_two_spin_offs_of_one_day_outlive_a_rewrite(importer):
    header = "ex_date,security_id,type,ratio,other_security_id\n"
    spin_offs = ["2024-01-12,A,spin_off,0.5,B", "2024-01-12,A,spin_off,0.25,C"]
    name = "corporate_actions/A.csv"
    importer.put(name, header + "\n".join(spin_offs) + "\n")
    split = {"ex_date": "2024-02-01", "security_id": "A", "type": "split", "ratio": 2.0}
    write_rows(importer.data, "corporate_actions", name, [split])
    assert lines(importer, name) == [*spin_offs, "2024-02-01,A,split,2,"]


@pytest.mark.parametrize(
    ("suffix", "mic"), [("XD", "CEUX"), ("XC", "CHIX"), ("TI", "ETLX"), ("BM", "XBRE")]
)
def test_yahoos_smaller_european_venues(suffix, mic):
    assert exchange_of_yahoo_symbol(f"AB.{suffix}", "").mic == mic
