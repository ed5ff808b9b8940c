"""A refusal gives the whole command that works, and --map names any column."""

import pytest

from tests.vendors.conftest import commands

HELD = [("2024-03-04", "x", "AAA", 0.6), ("2024-03-04", "x", "BBB", 0.4)]


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("Jour;Libellé;Valeur;Poids\n2024-03-04;Alder;AAA;60,0\n2024-03-04;Birch;BBB;40,0\n", ""),
        ("Day,Stock,Part\n20240304,AAA,60%\n20240304,BBB,40%\nNotes follow\n", "--as constituents"),
        ("Date,Ticker,Anteil,Kurs\n2024-03-04,AAA,0.6,12.5\n2024-03-04,BBB,0.4,9.5\n", ""),
        (
            "日付,コード,ウエイト\n20240304,AAA,60\n20240304,BBB,40\n".encode("cp932"),
            "",
        ),
        ("Date,AAA,BBB\n2024-03-04,60,40\n", ""),
    ],
    ids=["French", "vague", "one unknown", "Japanese", "a column each"],
)
def test_the_first_command_of_a_refusal_imports_holdings(importer, text, flags):
    refused = importer("my list.csv", text, "--index", "x", *flags.split())
    assert not importer.data.exists()
    assert importer.run(*commands(refused)[0]).exit_code == 0
    assert importer.table("constituents").values == HELD


@pytest.mark.parametrize(
    "text",
    [
        "Séance,Ouverture,Fixing\n2024-03-04,9.5,10.5\n2024-03-05,9.5,11.5\n",
        "Date,Open,Settle\n2024-03-04,9.5,10.5\n2024-03-05,9.5,11.5\n",
        "date,close,Name\n2024-03-04,10.5,A\n2024-03-05,11.5,A\n2024-03-04,1,B\n2024-03-05,1,B\n",
    ],
)
def test_the_first_command_of_a_refusal_imports_prices(importer, text):
    importer.run(*commands(importer("download.csv", text))[0])
    assert [row[2] for row in importer.table("prices").values if row[1] != "B"] == [10.5, 11.5]


def test_one_command_has_all_that_is_missing_and_each_choice_has_its_own(importer):
    refused = importer("open.csv", "Stock,Part\nAAA,60\nBBB,40\n")
    found = [" ".join(each[3:]) for each in commands(refused)]
    common = "--index ID --map Stock=ticker --map Part=weight --date YYYY-MM-DD --holdings-at"
    assert found == [f"{common} open", f"{common} close"]


def test_no_command_is_given_that_would_fail_too(importer):
    assert commands(importer("x.csv", "a,b\n1,2\n", "--index", "x", "--as", "constituents")) == []


def test_a_mapped_column_goes_before_a_known_one(importer):
    text = "Date,When,Ticker,Ours,Shares,Capped\n2020-01-02,2024-03-04,A,AAA,9,60\n"
    text += "2020-01-02,2024-03-04,B,BBB,91,40\n"
    maps = [f"--map={each}" for each in ("when=date", "Ours=security_id", "Capped=weight")]
    importer("x.csv", text, "--index", "x", *maps)
    assert importer.table("constituents").values == HELD


def test_a_column_that_is_mapped_to_nothing_does_not_hide_the_layout(importer):
    text = "Date,Close,Adj Close,RSI\n2024-03-04,10,10,50\n"
    assert "prices from Yahoo" in importer("A.csv", text, "--map", "RSI=").output


@pytest.mark.parametrize(
    ("flag", "words"), [("Nope=volume", "has no column 'Nope'"), ("Close=x", "names no column")]
)
def test_a_mistyped_map_is_refused(importer, flag, words):
    assert words in importer.said(importer("A.csv", "Date,Close\n2024-03-04,1\n", "--map", flag))


def test_an_index_is_known_by_its_symbol_and_the_others_rows_are_counted(importer):
    rows = ("03-04,X,Old,A", "03-05,X,New,A", "03-05,Y,Other,B")
    text = "Date,Index_Symbol,Index_Name,Ticker,Shares\n" + "".join(f"2024-{r},1\n" for r in rows)
    assert "1 row(s) are of Y," in importer.said(importer("x.csv", text, "--index", "Old"))
    assert importer.table("constituents")["security_id"] == ["A", "A"]


@pytest.mark.parametrize(
    ("rest", "words"), [(40, "1 row(s) have no weight"), (38, "C has no weight")]
)
def test_a_row_without_a_weight_is_left_out_only_if_the_rest_is_whole(importer, rest, words):
    text = f"Ticker,Weight\nA,60\nB,{rest}\nC,\n"
    assert words in importer.said(importer("20240304.csv", text, "--index", "x"))


@pytest.mark.parametrize("header", ["date;A;B", "date;A;B;DEL"])
def test_a_delimiter_at_the_end_of_only_some_rows(importer, header):
    importer("x.csv", f"{header}\n2024-03-04;100;200\n2024-03-05;101;201;\n", "--as", "series")
    assert sorted(importer.table("series")["value"]) == [100, 101, 200, 201]


def test_a_file_of_fixed_width_is_refused_as_one(importer):
    text = "00QUOTES 20240304\n0120240304AAA 0001050\n0120240304BBB 0002050\n"
    assert "fixed width" in importer.said(importer("quotes.txt", text))


def test_levels_of_several_indices_in_one_column(importer):
    text = "Date,Index,Level\n2024-03-04,A,100\n2024-03-04,B,102\n"
    importer.run(*commands(importer("x.csv", text, "--index", "x"))[1])
    assert importer.table("series").values == [("2024-03-04", "B.price", 102)]


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("Date,Symbol,Close\n2024-03-04,^A,100\n2024-03-04,^B,102\n", "--index x"),
        ("Date,Ticker,Open,Close\n2024-03-04,A,1,100\n2024-03-04,B,1,102\n", "--index x"),
        ("Date,Which,Value\n2024-03-04,A,100\n2024-03-04,B,102\n", "--as series"),
    ],
)
def test_several_series_give_a_command_for_each(importer, text, flags):
    importer.run(*commands(importer("download.csv", text, *flags.split()))[-1])
    assert importer.table("series")["value"] == [102]


@pytest.mark.parametrize(
    "text",
    [
        "Ticker,Name,Shares (000s),Price\nAAA,Alder,1.5,30\nBBB,Birch,20,40\n",
        "Date,Ticker,Qty (k),Close\n2024-03-04,AAA,1.5,30\n2024-03-04,BBB,20,40\n",
    ],
)
def test_shares_in_thousands_are_proposed_and_multiplied(importer, text):
    importer.run(*commands(importer("20240304.csv", text, "--index", "x"))[0])
    assert importer.table("constituents")["index_shares"] == [1_500, 20_000]


def test_a_mapped_volume_is_in_its_headers_unit_and_a_ticker_is_no_unit(importer):
    importer("A.csv", "Date,Close,Traded (mn)\n2024-03-04,9,1.5\n", "--map", "Traded (mn)=volume")
    importer("B.csv", "Date,Close_K,Volume_K\n2024-03-04,9,7\n")
    assert [row[1::2] for row in importer.table("prices").values] == [("A", 1_500_000), ("K", 7)]


def test_a_flag_that_is_in_the_way_is_left_out_of_the_command(importer):
    text = "Date,Ticker,Close\n2024-03-04,A,1\n2024-03-04,B,2\n"
    [command] = commands(importer("download.csv", text, "--security", "A"))
    assert command == [str(importer.root / "download.csv"), "--data", str(importer.data)]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--split 2024-03-05:2 --split 2024-03-05:3", "2024-03-05 has two ratios"),
        ("--map Bid=close --map Bid=volume", "'Bid' is mapped to two columns"),
        ("--column Bid --map Ask=close", "'Bid' and 'Ask' are both named"),
        ("--map Bid=close --map Ask=value", "'Bid' and 'Ask' are both named"),
    ],
)
def test_of_two_flags_that_disagree_neither_is_dropped(importer, flags, words):
    result = importer("A.csv", "Date,Bid,Ask\n2024-03-04,9,10\n2024-03-05,9,10\n", *flags.split())
    assert words in importer.said(result)
    assert not importer.data.exists()
