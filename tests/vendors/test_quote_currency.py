"""--replace never leaves a close or an amount under a currency that is not its own."""

import pytest

from tests.vendors.conftest import commands

BOTH = "2024-03-04,{},GBP\n2024-03-05,{},GBP\n"


@pytest.fixture
def in_pence(importer):
    """Import rows of a day, a close and a currency over closes of 700 and 710 pence."""
    importer("A.L.csv", "Date,Close\n2024-03-04,700\n2024-03-05,710\n")
    return lambda rows, *flags: importer("A.L.csv", f"Date,Close,Currency\n{rows}", *flags)


def stored(importer):
    return importer.table("securities")["currency"], importer.table("prices")["close"]


@pytest.mark.parametrize(
    ("rows", "flags"),
    [
        ("2024-03-06,7.2,GBP\n", ""),
        ("2024-03-05,7.1,GBP\n", ""),
        ("2024-03-06,9.1,\n", "--currency USD"),
    ],
)
def test_the_closes_that_stay_keep_their_currency(importer, in_pence, rows, flags):
    assert commands(in_pence(rows, "--replace", *flags.split())) == []
    assert stored(importer) == (["GBX"], [700, 710])


def test_a_dividend_that_stays_keeps_its_currency(importer, in_pence):
    importer.put(
        "corporate_actions.csv", "ex_date,security_id,type,amount\n2024-01-05,A.L,dividend,9\n"
    )
    assert "1 day(s) that the file lacks" in in_pence(BOTH.format(7, 7.1), "--replace").output


def test_all_closes_may_be_replaced_by_pounds(importer, in_pence):
    in_pence(BOTH.format(7, 7.1), "--replace")
    assert stored(importer) == (["GBP"], [7, 7.1])


@pytest.mark.parametrize(("choice", "currency"), [(0, "GBX"), (1, "GBP")])
def test_only_the_user_relabels_the_same_closes(importer, in_pence, choice, currency):
    importer.run(*commands(in_pence("2024-03-05,710,GBP\n", "--replace"))[choice])
    assert stored(importer) == ([currency], [700, 710])


def test_pounds_without_a_label_do_not_take_the_place_of_pence(importer, in_pence):
    importer.run(*commands(in_pence("2024-03-04,7,\n2024-03-05,7.1,\n", "--replace"))[0])
    assert stored(importer) == (["GBP"], [7, 7.1])


@pytest.mark.parametrize("is_with_prices", [True, False])
@pytest.mark.parametrize(("stated", "recorded"), [("USD", "USD"), ("GBP", "GBP"), ("GBp", None)])
def test_a_file_of_dividends_has_their_currency(importer, is_with_prices, stated, recorded):
    prices, dividends = importer.root / "A.L.csv", importer.root / "A.L (1).csv"
    prices.write_text("Date,Close,Adj Close\n2024-03-04,700,700\n2024-03-05,691,691\n")
    dividends.write_text(f"Date,Dividends,Currency\n2024-03-05,9,{stated}\n")
    for paths in [[prices, dividends]] if is_with_prices else [[prices], [dividends]]:
        assert importer.run(*map(str, paths), "--replace").exit_code == 0
    assert stored(importer) == (["GBX"], [700, 691])
    [row] = importer.table("corporate_actions").rows
    assert (row["amount"], row.get("currency")) == (9, recorded)


def test_dollars_are_not_taken_out_of_adjusted_pence(importer):
    dividends = importer.root / "A.L (1).csv"
    dividends.write_text("Date,Dividends,Currency\n2024-03-05,9,USD\n")
    text = "Date,Close\n2024-03-04,700\n2024-03-05,710\n"
    result = importer("A.L.csv", text, str(dividends), "--closes", "adjusted")
    assert "will count twice: USD on 2024-03-05" in importer.said(result)
    assert stored(importer) == (["GBX"], [700, 710])


@pytest.mark.parametrize("day", ["2024-03-01", "2024-03-06"])
def test_pounds_without_a_label_beside_pence_are_in_doubt_until_corrected(importer, in_pence, day):
    # 700 / 7.2 is 97, and 710 / 7.2 is 99.
    said = importer.said(in_pence(f"{day},7.2,\n"))
    assert f"jumps a hundredfold between the folder's and the file's of {day}" in said
    assert any("hundredfold" in each for each in importer.table("doubts")["message"])
    in_pence(f"{day},720,\n", "--replace", "--currency", "GBX")
    assert not any("hundredfold" in each for each in importer.table("doubts")["message"])


def test_a_split_explains_a_hundredfold_jump_from_the_folders_close(importer, in_pence):
    importer.put(
        "corporate_actions.csv", "ex_date,security_id,type,ratio\n2024-03-06,A.L,split,100\n"
    )
    result = in_pence("2024-03-06,7.2,\n")  # 710 / 100 is 7.1
    assert result.exit_code == 0
    assert "hundredfold" not in result.output
