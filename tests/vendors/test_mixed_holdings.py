"""The holdings of several days or indices are never added up as one set in silence."""

import pytest

from tests.vendors.conftest import commands


def held(importer, text, *flags):
    return importer("20240701.csv", text, "--index", "x", *flags)


@pytest.mark.parametrize(
    ("days", "second"),
    [("2024-03-04 2024-06-03", "A"), ("2024-03-04 2024-06-03", "C"), ("45355 45446", "A")],
    ids=["a member repeats", "none does", "a spreadsheet's days"],
)
def test_days_under_an_unknown_header(importer, days, second):
    march, june = days.split()
    text = f"Review,Ticker,Shares\n{march},A,1\n{march},B,2\n{june},{second},3\n"
    importer.run(*commands(held(importer, text))[0])
    assert sorted(importer.table("constituents").values) == [
        ("2024-03-04", "x", "A", 1),
        ("2024-03-04", "x", "B", 2),
        ("2024-06-03", "x", second, 3),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "Book,Ticker,Shares\nBig,A,1\nBig,B,2\nSmall,A,3\n",
        "Portfolio,Ticker,Shares\nBig,A,1\nBig,B,2\nSmall,C,3\n",
        "Book,Ticker,Weight\nBig,A,60\nBig,B,40\nSmall,A,100\n",
    ],
)
def test_indices_under_an_unknown_header(importer, text):
    importer.run(*commands(held(importer, text))[0])
    rows = importer.table("constituents").values
    assert [row[1:3] for row in rows] == [("Big", "A"), ("Big", "B")]


def test_a_hundred_days_of_fractions_are_not_one_day_in_percent(importer):
    rows = [f"{year}-03-04,{ticker},0.5" for year in range(1925, 2025) for ticker in "AB"]
    refused = held(importer, "\n".join(["Review,Ticker,Weight", *rows, ""]))
    assert commands(refused)[0][-1] == "Review=date"


@pytest.mark.parametrize(
    "text",
    [
        "As of 2024-03-04\nTicker,Shares\nA,1\nAs of 2024-06-03\nTicker,Shares\nB,2\n",
        "Review,Ticker,Shares\n2024-03-04,A,1\n,B,1\n2024-06-03,C,2\n",
        "Date,Review,Ticker,Shares\n2024-07-01,2024-03-04,A,1\n2024-07-01,2024-06-03,A,2\n",
    ],
    ids=["a second title", "a day in its first row alone", "beside a known date"],
)
def test_other_signs_of_several_days_refuse_the_file(importer, text):
    assert "2024-06-03" in held(importer, text).output
    assert not importer.data.exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Ticker,Shares\nA,1\nB,2\nA,1\n", "added up as lots: A."),
        ("As of 2024-07-01\nTicker,Joined,Shares\nA,2001-03-05,1\nB,2011-03-07,2\n", "'Joined'"),
        ("Index,Ticker,Shares\nx,A,1\n,B,2\ny,C,3\n", "left out: row 3."),
        ("Book,Ticker,Shares\nBig,A,1\nBig,B,2\nSmall,C,3\n", "Big, Small in 'Book'"),
        ("Ticker,Shares\nA,1\nB,2\nTicker,Shares\nC,3\n", "the header comes again in row 4"),
        ("Note,Ticker,Shares\n,A,1\nnew,B,2\n,C,3\n", None),
        ("Size,Ticker,Shares\nBig,A,1\nSmall,B,2\nBig,C,3\n", None),
        ("Industry,Ticker,Shares\nBanks,A,1\nBanks,B,2\nMines,C,3\n", None),
        ("Ticker,Shares,Weight\nA,1,25\nB,2,50\nA,1,25\n", None),
        ("Ticker,Joined,Weight\nA,2001-03-05,60\nB,2011-03-07,40\n", None),
        ("Fund,Ticker,Shares\nAlder ETF,A,1\nBirch ETF,B,2\n", None),
    ],
)
def test_what_may_be_one_set_is_in_doubt_unless_its_weights_are_whole(importer, text, words):
    assert held(importer, text).exit_code == 0
    doubts = importer.table("doubts")["message"] if (importer.data / "doubts").exists() else []
    assert [words in doubt for doubt in doubts] == ([True] if words else [])
