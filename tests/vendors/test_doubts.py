"""`import` changes and picks no number on a guess, and names what it leaves in doubt."""

import csv
import datetime as dt
import random
from pathlib import Path

import pytest

VENDOR_FILES = Path(__file__).parents[3] / "shared" / "real" / "vendor_files"
needs_real_files = pytest.mark.skipif(not VENDOR_FILES.is_dir(), reason="no shared vendor files")
ACTIONS = "ex_date,security_id,type,ratio,amount,currency\n"


def table(header, *rows):
    """A file with a row for each day from 8 January 2024 on."""
    days = (dt.date(2024, 1, 8) + dt.timedelta(days=count) for count in range(len(rows)))
    return (
        "\n".join([header, *(f"{day},{row}" for day, row in zip(days, rows, strict=True))]) + "\n"
    )


@pytest.mark.parametrize(
    "header", ["Date,Close,Dividends", "Date,Close,Dividends,Stock Splits,Market Cap"]
)
def test_a_dividends_column_does_not_make_a_file_yfinances(importer, header):
    rest = ",0" * (header.count(",") - 2)
    result = importer("A.csv", table(header, f"100,0{rest}", f"95,5{rest}"))
    assert importer.table("prices")["close"] == [100, 95]
    assert importer.table("corporate_actions")["amount"] == [5]
    assert "warning: A: the layout does not tell" in result.output


@pytest.mark.parametrize(
    ("rows", "closes", "as_traded"),
    [
        (("25,0,0", "25,0,4"), "split-adjusted", [100, 25]),
        (("20,0,0", "20,0,1.05"), "split-adjusted", [21, 20]),
        (("95.12345678,0,0", "95,5,0"), "adjusted", [100.12345678, 95]),
    ],
    ids=["a hidden split", "a split too small to see", "calculated closes"],
)
def test_an_unknown_layout_asks_before_anything_is_undone(importer, rows, closes, as_traded):
    text = table("Date,Close,Dividend,Split", *rows)
    refused = importer("A.csv", text)
    assert (refused.exit_code, importer.data.exists()) == (1, False)
    assert "--closes" in refused.output
    importer("A.csv", text, "--closes", closes)
    assert importer.table("prices")["close"] == pytest.approx(as_traded)


def test_the_folders_split_is_not_undone_in_an_unknown_layout(importer):
    importer.put("corporate_actions.csv", ACTIONS + "2024-01-09,A,split,4,,\n")
    assert "--closes" in importer("A.csv", table("Date,Last Price", 25, 25)).output
    assert importer("A.csv", table("Date,Last Price", 100, 25)).exit_code == 0
    assert importer.table("prices")["close"] == [100, 25]


@pytest.mark.parametrize(
    "header",
    [
        "Date,Last Price,Close Price",
        "Date,Last,Closing Price",
        "Date,Close,Official Close",
        "Date,Close,Unadjusted Close",
    ],
)
def test_an_official_or_unadjusted_close_goes_first(importer, header):
    importer("A.csv", table(header, "104,100"))
    assert importer.table("prices")["close"] == [100]


@pytest.mark.parametrize("header", ["Date,Last,Price", "Date,Open,Settle"])
def test_where_the_close_is_in_doubt_the_user_chooses(importer, header):
    text = table(header, "104,100")
    assert "Pass --column" in importer.said(importer("A.csv", text))
    importer("A.csv", text, "--column", header.split(",")[-1])
    assert importer.table("prices")["close"] == [100]


def test_the_trading_day_goes_before_another_date(importer):
    importer("A.csv", "Updated,Date,Close\n2024-06-03,2024-01-12,10\n")
    assert importer.table("prices").values == [("2024-01-12", "A", 10, None)]


@pytest.mark.parametrize(
    ("header", "values", "is_named"),
    [
        ("Capital Gains", (0, 1), True),
        ("Div Amt", ("", 0.5), True),
        ("AdjFactor", (0.5, 1), True),
        ("Capital Gains", (0.0, 0.0), False),
        ("AdjFactor", (1, 1), False),
        ("Dividend Yield", (2.1, 2.2), False),
    ],
)
def test_a_column_that_looks_like_an_action_is_named(importer, header, values, is_named):
    result = importer("A.csv", table(f"Date,Close,{header}", *(f"10,{v}" for v in values)))
    assert (f"the column(s) '{header}' seem" in importer.said(result)) == is_named


@pytest.mark.parametrize(
    ("header", "rows", "words", "action"),
    [
        ("Close,Adjusted_close", ("100,80", "80,80"), "a split of 1.25", ("split", 1.25, None)),
        ("Close,Adj Close", ("100,98", "97,97"), "a dividend of 2", ("dividend", None, 2)),
    ],
)
def test_a_step_in_the_adjusted_close_is_named_or_used(importer, header, rows, words, action):
    text = table(f"Date,{header}", *rows)
    assert f"as for {words} on 2024-01-09" in importer.said(importer("A.csv", text))
    assert not (importer.data / "corporate_actions").exists()
    importer("A.csv", text, "--infer-actions")
    assert importer.table("corporate_actions").values == [("2024-01-09", "A", *action)]
    assert "steps against" not in importer.said(importer("A.csv", text))


def test_a_step_that_is_not_the_listed_dividends_is_named(importer):
    result = importer("A.csv", table("Date,Close,Adj Close,Dividends", "100,90,0", "98,98,2"))
    assert "which no known dividend or split explains" in importer.said(result)


@pytest.mark.parametrize("decimals", [2, 4, 6])
def test_rounding_is_no_step(importer, decimals):
    generator = random.Random(1)
    closes = [round(generator.uniform(2, 3), 2) for _ in range(200)]
    rows = [f"{close},{close * 0.3137:.{decimals}f}" for close in closes]
    assert "steps" not in importer("A.csv", table("Date,Close,Adj Close", *rows)).output


YAHOO = "Date,Close,Adj Close,Dividends,Stock Splits"


@pytest.mark.parametrize(("close_after", "per_old_share"), [(19.8, 1), (19, 5)])
def test_the_price_decides_the_basis_of_a_dividend_on_a_splits_day(
    importer, close_after, per_old_share
):
    # 100 before a 5-for-1 split. Five new shares at 19.8 are 1 less, and at 19 are 5 less.
    rows = ("20,19,0,0", "20,19,0,0", f"{close_after},{close_after},1,5")
    result = importer("A.csv", table(YAHOO, *rows))
    assert importer.table("corporate_actions")["amount"] == [per_old_share, None]
    assert f"recorded as {per_old_share} per old share" in importer.said(result)


def test_a_days_noise_does_not_overrule_the_vendors_basis(importer):
    rows = ("20,,0,0", "20.4,,0,0", "20,,0,0", "20.4,,0.02,5")
    result = importer("A.csv", table(YAHOO, *rows))
    assert importer.table("corporate_actions")["amount"] == [0.02 * 5, None]
    assert "the price cannot tell" in importer.said(result)


@pytest.mark.parametrize(("last_close", "amounts"), [(98, [2]), (96, [2, 2])])
def test_a_dividend_listed_twice_counts_once_unless_the_price_fell_twice(
    importer, last_close, amounts
):
    result = importer("A.csv", table(YAHOO, "100,,0,0", "98,,2,0", f"{last_close},,2,0"))
    assert importer.table("corporate_actions")["amount"] == amounts
    assert "may be one that is listed twice" in importer.said(result)


@pytest.mark.parametrize(
    ("close_after", "listed", "size", "repaired"),
    [(98, 0.02, "small", 2), (80, 0.2, "small", 20), (99.5, 50, "large", 0.5)],
)
def test_a_dividend_in_the_wrong_unit(importer, close_after, listed, size, repaired):
    text = table(YAHOO, "100,,0,0", "100,,0,0", f"{close_after},,{listed},0")
    assert f"a hundred times too {size}" in importer.said(importer("A.csv", text))
    assert importer.table("corporate_actions")["amount"] == [listed]
    importer("A.csv", text, "--repair", "--replace")
    assert importer.table("corporate_actions")["amount"] == [repaired]


def test_a_dividend_that_is_really_tiny_is_not_doubted(importer):
    text = table(YAHOO, "900,,0,0", "918,,0,0", "900,,0,0", "890,,0.04,0")
    assert "warning" not in importer("A.csv", text).output


def test_closes_that_are_adjusted_for_a_split_only_in_part(importer):
    result = importer("A.csv", table(YAHOO, "100,,0,0", "25,,0,0", "25,,0,4"))
    assert "still jumps by about its ratio on 2024-01-09" in importer.said(result)


@pytest.mark.parametrize(("amount", "currency"), [(2, ""), (2, "GBX"), (0.02, "GBP")])
def test_a_recorded_dividend_is_undone_in_the_closes_own_currency(importer, amount, currency):
    importer.put(
        "corporate_actions.csv", ACTIONS + f"2024-01-09,A.L,dividend,,{amount},{currency}\n"
    )
    importer("a_uk_d.csv", table("Date,Close", 98, 99))
    assert importer.table("prices")["close"] == [100, 99]


def test_a_recorded_dividend_in_another_currency_is_named(importer):
    importer.put("corporate_actions.csv", ACTIONS + "2024-01-09,A.L,dividend,,0.03,USD\n")
    result = importer("a_uk_d.csv", table("Date,Close", 98, 99))
    assert "will count twice: USD on 2024-01-09" in importer.said(result)


def test_a_replaced_amount_does_not_keep_the_folders_currency(importer):
    importer.put("corporate_actions/A.L.csv", ACTIONS + "2024-01-09,A.L,dividend,,0.03,GBP\n")
    importer("A.L.csv", table(YAHOO, "100,,0,0", "98,,2,0"), "--replace")
    rows = importer.table("corporate_actions")
    assert (rows["amount"], rows["currency"]) == ([2], ["GBX"])


def test_last_weeks_dividend_does_not_keep_this_weeks_out(importer):
    importer.put("corporate_actions.csv", ACTIONS + "2024-01-02,A,dividend,,2,\n")
    result = importer("A.csv", table(YAHOO, "100,,0,0", "98,,2,0"))
    assert "is added, but may be the folder's dividend of 2024-01-02" in importer.said(result)
    assert importer.table("corporate_actions")["amount"] == [2, 2]


def real_dividends(importer, name, *flags):
    assert importer.run(str(VENDOR_FILES / name), *flags).exit_code == 0
    rows = importer.table("corporate_actions").values
    return {day: amount for day, _, kind, _, amount in rows if kind == "dividend"}


@needs_real_files
@pytest.mark.parametrize(
    ("stem", "flags"), [("4063-T", ()), ("KAP-IL", ()), ("TENT-L", ("--repair",))]
)
def test_yahoos_faulty_dividends_become_those_of_yfinances_corrected_copy(importer, stem, flags):
    with (VENDOR_FILES / f"{stem}-1d-bad-div-fixed.csv").open() as file:
        rows = list(csv.DictReader(file))
    expected = {}
    shares = 1.0
    for row in reversed(rows):
        shares *= float(row["Stock Splits"]) or 1
        if float(row["Dividends"]):
            expected[row["Datetime"][:10]] = float(row["Dividends"]) * shares
    assert real_dividends(importer, f"{stem}-1d-bad-div.csv", *flags) == pytest.approx(expected)


@needs_real_files
def test_microsofts_dividends_are_inferred_from_yahoos_adjusted_close(importer):
    # As Microsoft declared them, from February 2021 to February 2024.
    declared = [0.56] * 3 + [0.62] * 4 + [0.68] * 4 + [0.75] * 2
    assert list(real_dividends(importer, "yahoo_MSFT.csv", "--infer-actions").values()) == declared


@needs_real_files
@pytest.mark.parametrize(
    ("name", "day", "security", "close", "volume"),
    [  # each file's own line
        ("nse_ABB.csv", "2006-01-02", "ABB", 1918.25, 61639),
        ("cm05JUN2018bhav.csv", "2018-06-05", "SBIN", 263.55, 14102731),
    ],
)
def test_nses_real_files(importer, name, day, security, close, volume):
    importer.run(str(VENDOR_FILES / name))
    assert (day, security, close, volume) in importer.table("prices").values


def test_a_download_that_ends_before_the_others_is_named(importer):
    (importer.root / "B.csv").write_text(table("Date,Close,Adj Close", *["1,1"] * 20))
    short = table("Date,Close,Adj Close", "1,1", "1,1")
    said = importer.said(importer("A.csv", short, str(importer.root / "B.csv")))
    assert "warning: A: the closes end before the others', which go on to 2024-01-27" in said
