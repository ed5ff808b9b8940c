"""Each column and title of a file is used, held against what is imported, or named."""

from pathlib import Path

import pytest

REAL = Path(__file__).parents[3] / "shared" / "real" / "provider_files"
AS_TRADED = ("--closes", "as-traded", "--exchange", "XNYS")


def table(header, *rows):
    """A file with a row for each day from Monday 4 March 2024 on."""
    return header + "\n" + "".join(f"2024-03-{4 + n:02},{row}\n" for n, row in enumerate(rows))


def actions(importer):
    return [(day[5:], *terms) for day, _, *terms in importer.table("corporate_actions").values]


# 100, 102, and then 99 on a day on which the price opened 2 lower, at 100: a return of -1%.
@pytest.mark.parametrize(
    ("header", "cells", "action"),
    [
        ("Prev Close", ("", 100, 100), "dividend"),
        ("Change", ("", 2, -1), "dividend"),
        ("Change", ("", 0.02, -0.01), "dividend"),
        ("% Change", ("", "2.00%", "-1.00%"), "special_dividend"),
        ("Daily Return", ("", 0.019803, -0.01005), "special_dividend"),  # logarithms
        ("Total Return", ("", 0.02, -0.01), "dividend"),
    ],
)
def test_an_action_shows_in_a_return_or_a_previous_close(importer, header, cells, action):
    rows = (f"{close},{cell}" for close, cell in zip((100, 102, 99), cells, strict=True))
    text = table(f"Date,Close,{header}", *rows)
    assert "dividend of 2 on 2024-03-06" in importer.said(importer("A.csv", text, *AS_TRADED))
    assert importer.table("doubts")["value_error"] == pytest.approx([100 / 102 - 1], abs=1e-5)
    importer("A.csv", text, *AS_TRADED, "--infer-actions")
    assert actions(importer) == [("03-06", action, None, 2)]
    assert "warning" not in importer("A.csv", text, *AS_TRADED).output
    assert not len(importer.table("doubts").rows)


def test_a_missing_day_is_no_dividend(importer):
    text = "Date,Close,Prev Close\n2024-03-04,100,100\n2024-03-06,97,98\n"
    result = importer("A.csv", text, *AS_TRADED, "--infer-actions")
    assert "a day's close" in importer.said(result)
    assert not (importer.data / "corporate_actions").exists()


@pytest.mark.parametrize(("day", "is_told"), [("05", True), ("06", False)])
def test_a_days_file_is_held_against_the_folders_close(importer, day, is_told):
    header = "Date,Ticker,Close,Prev Close\n"
    importer("first.csv", header + "2024-03-04,A,100,99\n", *AS_TRADED)
    result = importer("next.csv", header + f"2024-03-{day},A,51,50\n", *AS_TRADED)
    assert ("a split of 2 on 2024-03-05" in importer.said(result)) == is_told


@pytest.mark.parametrize(
    ("value", "volume", "words"),
    [
        (1000, 50, ""),
        (0.001, 50, ""),  # in millions
        (100_000, 5000, "in lots of 100"),
        (100, 5000, "in lots of 100"),  # and in thousands
        (1_000_000, 50, "1000 times close × volume"),
        (1700, 50, "does not fit the traded value"),
    ],
)
def test_a_traded_value_tells_the_unit_of_volumes(importer, value, volume, words):
    result = importer("A.csv", table("Date,Close,Volume,Turnover", f"20,50,{value}"), *AS_TRADED)
    assert importer.table("prices")["volume"] == [volume]
    assert words in importer.said(result) if words else "warning" not in result.output


def test_a_traded_value_outside_the_days_range_shows_adjusted_closes(importer):
    rows = ("18,18.1,17.9,50,1000", "20,20.1,19.9,50,1000")
    result = importer("A.csv", table("Date,Close,High,Low,Volume,Amount", *rows), *AS_TRADED)
    assert "traded value on 1 day(s): 2024-03-04" in importer.said(result)


@pytest.mark.parametrize(("written", "as_traded"), [(100, 100), (1000, 100)])
@pytest.mark.parametrize("value", ["", 10_000])
def test_volumes_are_divided_by_a_split_only_if_they_have_it(importer, written, as_traded, value):
    text = table("Date,Close,Volume,Amount", f"10,{written},{value}", f"10,1000,{value}")
    importer("A.csv", text, "--closes", "split-adjusted", "--split", "2024-03-05:10")
    assert importer.table("prices").values[0][2:] == (10 * 10, as_traded)


@pytest.mark.parametrize(
    ("text", "currency"),
    [
        ("Currency Conversion: USD\nDate,Close\n", "USD"),
        ("Alder. Currency in GBP\nDate,Close\n", "GBP"),
        ("Closes (in EUR)\nDate,A.L\n", "EUR"),
        ("Date,Close (USD)\n", "USD"),
        ("Currency Conversion: None\nLeaders in ALL markets\nDate,Close\n", "GBX"),
    ],
)
def test_a_title_or_a_header_names_the_currency(importer, text, currency):
    importer("A.L.csv", text + "2024-03-04,110\n")
    assert importer.table("securities")["currency"] == [currency]


def test_a_sign_that_is_not_the_currencys(importer):
    said = importer.said(importer("A.L.csv", table("Date,Close", "$110")))
    assert "the closes have $, but are taken for GBX" in said


# The local close stays at 100 while its currency rises.
CONVERTED = [f"{close},0,0,1,{close}" for close in (110, 112, 113, 115)]


@pytest.mark.parametrize(("last", "currency"), [("Turnover - USD", "USD"), ("Flow", "EUR")])
def test_returns_that_fit_on_no_day_show_converted_closes(importer, last, currency):
    text = table(f"Exchange Date,Close,Net,%Chg,Volume,{last}", *CONVERTED)
    result = importer("A.DE.csv", text, "--infer-actions")
    assert "'%Chg' does not fit the closes on 3 day(s)" in importer.said(result)
    assert importer.table("securities")["currency"] == [currency]
    assert not (importer.data / "corporate_actions").exists()


@pytest.mark.parametrize(
    ("earlier", "last", "flags", "days", "is_told"),
    [
        ("", " 11:42:07-05:00", AS_TRADED, 1, True),
        ("T14:30:00Z", "T16:42:07Z", AS_TRADED, 1, True),
        ("", " 16:00:02-05:00", AS_TRADED, 2, False),
        (" 09:30:00", " 09:30:00", AS_TRADED, 2, False),
        ("", " 11:42", (), 2, True),  # its exchange's hours are not known
    ],
)
def test_a_last_row_from_before_the_close(importer, earlier, last, flags, days, is_told):
    result = importer(
        "A.csv", f"Date,Close\n2024-03-05{last},103\n2024-03-04{earlier},100\n", *flags
    )
    assert len(importer.table("prices").rows) == days
    assert ("is stamped" in importer.said(result)) == is_told


def test_refinitivs_header_may_stand_below_long_statistics(importer):
    text = (
        "Alpha | Price History,,,\nAAA.O,,,\nPrice,Volume,%Volume,Count\n"
        + "10.00 - 11.00,3000,1,2\n" * 150
        + "Price,,,Volume\nHigh,11,05-Mar-2024,Max\n"
        + "Exchange Date,Close,Net,%Chg\n05-Mar-2024,10.6,0.1,0.0095\n04-Mar-2024,10.5,,\n"
    )
    importer("Price History.csv", text)
    assert importer.table("prices")["close"] == [10.5, 10.6]
    assert importer.table("securities").values == [("AAA", "XNAS", "USD")]


def test_what_is_passed_over_is_named_and_counted(importer):
    text = "Our download\n" + table("Date,Close,RSI", "1,50", ",50", "2,50") + "Source: us\n"
    said = importer.said(importer("A.csv", text))
    assert "passed over: RSI." in said
    assert "'Our download'" in said
    assert "2 row(s) are notes or totals, or have no value, and are left out: row 4, 6." in said


def test_a_spare_column_that_cannot_be_read_refuses_no_file(importer):
    text = table("Date,Close,Change,High", "1,up 0.1 (9%),1 est.", "2,up 1 (100%),2 est.")
    assert "passed over: Change, High." in importer.said(importer("A.csv", text))


def test_gold_is_quoted_in_dollars(importer):
    importer("eod.csv", table("Date,XAU=,JPY=", "2000,160"))
    assert importer.table("fx")["usd_per_unit"] == [1 / 160, 2000]


SPECIAL = [("03-05", "dividend", None, 1), ("03-05", "special_dividend", None, 8)]
CRSP = "PERMNO,date,PRC,DISTCD,DIVAMT\n1,20240304,100,,\n"
COMPUSTAT = "datadate,gvkey,iid,prccd"


@pytest.mark.parametrize(
    ("text", "is_in_doubt"),
    [
        (CRSP + "1,20240305,91,1232,1\n1,20240305,91,1272,8\n", False),
        (CRSP + "1,20240305,91,1292.0,8\n1,20240305,91,1212.0,1\n", False),
        (
            table("DlyCalDt,PERMNO,DlyPrc,DlyOrdDivAmt,DlyNonOrdDivAmt", "1,100,0,0", "1,91,1,8"),
            True,
        ),
        (table(f"{COMPUSTAT},div,divd,divsp", "1,1,100,,,", "1,1,91,9,1,8"), False),
        (table(f"{COMPUSTAT},div,divsp", "1,1,100,,", "1,1,91,9,8"), False),
        (table(f"{COMPUSTAT},divd,divsp", "1,1,100,,", "1,1,91,1,8"), False),
        (table(f"{COMPUSTAT},div,divd", "1,1,100,,", "1,1,91,9,1"), True),
    ],
    ids=range(7),
)
def test_special_dividends(importer, text, is_in_doubt):
    for _ in range(2):
        assert (
            "warning: " in importer("wrds.csv", text, *AS_TRADED, "--currency", "USD").output
        ) == is_in_doubt
        assert actions(importer) == SPECIAL


@pytest.mark.parametrize(
    ("recorded", "expected"), [(1, SPECIAL), (9, [("03-05", "dividend", None, 9)])]
)
def test_a_special_dividend_that_the_folder_has_as_an_ordinary_one(importer, recorded, expected):
    importer.put(
        "corporate_actions.csv",
        f"ex_date,security_id,type,amount\n2024-03-05,1,dividend,{recorded}\n",
    )
    importer("crsp.csv", CRSP + "1,20240305,91,1232,1\n1,20240305,91,1272,8\n")
    rows = importer.table("corporate_actions")
    assert list(zip(rows["type"], rows["amount"], strict=True)) == [(e[1], e[3]) for e in expected]


@pytest.mark.parametrize(
    ("columns", "rows", "price"),
    [  # the last close is 100, on 5 March, and holders get 40% less
        ("DlyPrc,DlyDelFlg,DlyRet", ["100,N,0", "100,N,0", "0,Y,-0.4"], 60),
        ("DlyPrc,DlyPrcFlg", ["100,TR", "100,TR", "60,DP"], 60),
        ("DlyPrc,DlyRet", ["100,0", "100,0", ",-0.4"], 60),
        ("DlyPrc,DlyDelFlg,DlyRet", ["100,N,0", "100,N,0", "0,Y,-1"], 0),
        ("PRC,DLSTCD,DLRET", ["100,,", "100,574,-0.4"], 60),
        ("PRC,DLSTCD,DLRET", ["100,,", "100,,", ",233.0,-0.4"], 60),
        ("PRC,DLSTCD,DLRET,DLAMT", ["100,,,", "100,552,S,-60"], 60),
        ("PRC,DLSTCD,DLRET", ["100,,", "100,500,-55"], None),
    ],
)
def test_crsps_delistings(importer, columns, rows, price):
    text = table(f"date,PERMNO,{columns}", *(f"1,{row}" for row in rows))
    for _ in range(2):
        assert ("warning" in importer("crsp.csv", text).output) == (price is None)
        assert actions(importer) == [("03-06", "delisting", None, price)]
        assert importer.table("prices")["close"] == [100, 100]


@pytest.mark.parametrize(("rows", "is_told"), [(["9,100"], False), (["9,502", "9,"], True)])
def test_a_listing_that_goes_on_has_no_exit(importer, rows, is_told):
    result = importer("crsp.csv", table("date,PERMNO,PRC,DLSTCD", *(f"1,{row}" for row in rows)))
    assert ("marked as delisted" in importer.said(result)) == is_told
    assert not (importer.data / "corporate_actions").exists()


@pytest.mark.parametrize(
    ("name", "text", "is_warning"),
    [
        ("20240305.csv", "closeDay,ticker,weight\n2024-03-04,A,1\n", False),
        ("20240305.csv", "Cut-off,ticker,weight\n2024-03-04,A,1\n", True),
        ("x.csv", "As of 2024-03-05\ndate,ticker,weight\n2024-03-04,A,1\n", True),
    ],
)
def test_a_rows_own_day_goes_first(importer, name, text, is_warning):
    importer.put("securities.csv", "security_id\nA\n")
    result = importer(name, text, "--index", "x")
    assert importer.table("constituents").values == [("2024-03-04", "x", "A", 1)]
    assert ("though" in result.output, "warning" in result.output) == (True, is_warning)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Ticker,Shares,Price,Weight\nA,100,30,50\nB,300,10,50\n", ""),
        ("Ticker,Shares,Price,Weight\nA,100,10,50\nB,300,10,50\n", "not in proportion"),
        ("Ticker,Weight,Capped Weight\nA,70,50\nB,30,50\n", "and not of 'Capped Weight'"),
        ("Ticker,Name,Shares\nA,Alder,1\n,Birch,100\n", "may not be cash: Birch"),
        ("Ticker,Weight\nA,99.5\nB,0.0\n", "rounded to 0: B"),
        ("Ticker,Name,Shares,Price\nA,a,100,5\nB,b,1,300,7\n", "row 3 has more or fewer"),
        ("Ticker,Name,Shares,Price\nA,a,100,5\nB,b,13", "row 3 has more or fewer"),
    ],
    ids=range(7),
)
def test_what_a_holdings_file_says_against_itself(importer, text, words):
    importer.put("securities.csv", "security_id\nA\nB\n")
    said = importer.said(importer("20240304.csv", text, "--index", "x"))
    assert words in said if words else "warning" not in said


@pytest.mark.exhaustive
@pytest.mark.skipif(not REAL.is_dir(), reason="the shared provider files are absent")
@pytest.mark.parametrize(
    ("command", "name", "count", "first"),
    [  # each file's own lines
        ("600036.SH.csv", "prices", 699, ("2018-03-29", "600036.SS", 29.31, 679494.17 * 100)),
        ("refinitiv_ftse100_in_usd.csv --security F.L", "securities", 1, ("F.L", "XLON", "USD")),
        (
            "005930.csv --closes split-adjusted --split 2018-05-04:50",
            *("prices", 244, ("2018-01-02", "005930", 51020 * 50, 169485)),
        ),
        ("crsp_retx.csv", "doubts", 1, ("2014-12-01", "2014-12-01", "34833")),
        ("20250325_composition_data.csv --index x", "constituents", 100, ("2025-03-24", "x")),
        ("qr_P000_sdgp_20250314.csv --index x", "constituents", 100, ("2025-03-14", "x")),
        ("SDGP_Comp_10y.csv --index SDGP", "constituents", 300, ("2015-03-23", "SDGP")),
        ("000300closeweight.csv --index x", "constituents", 300, ("2014-12-01", "x", "000001.SZ")),
        ("topixweight_j.csv --index x --encoding cp932", "securities", 2146, ("1301",)),
        ("es50.txt --index x --column SX5E", "series", 39, ("1986-12-31", "x.price", 900.82)),
    ],
)
def test_real_provider_files(importer, command, name, count, first):
    file, *flags = command.split()
    assert importer.run(str(REAL / file), *flags).exit_code == 0
    values = importer.table(name).values
    assert (len(values), values[0][: len(first)]) == (count, pytest.approx(first))
