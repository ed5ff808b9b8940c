"""One file, read by `import` and by `reconcile`, gives the same numbers."""

import datetime as dt

import pandas as pd
import pytest

from index_pipeline.analysis.official_files import read_levels, read_weights
from index_pipeline.common.errors import PipelineError

DAYS = dt.date(2024, 2, 5), dt.date(2024, 2, 6)
ROWS = "2024-02-05,{}\n2024-02-06,{}\n"


def imported_levels(importer, name, content, variant="price"):
    result = importer(name, content, "--as", "series", "--index", "x", "--variant", variant)
    assert result.exit_code == 0, result.output
    return importer.table("series")["value"]


@pytest.mark.parametrize(
    ("text", "variant"),
    [
        ("date,level\n" + ROWS.format(200, 250.5), "price"),
        ("observation_date,DJIA\n" + ROWS.format(200, 250.5) + "2024-02-07,.\n", "price"),
        ("Price,Close\nTicker,FUND\nDate,\n" + ROWS.format(200, 250.5), "price"),
        (",SPX Index\nDates,Last Price\n" + ROWS.format(200, 250.5), "price"),
        ("Date;Close\n2024-02-05;200,00\n2024-02-06;250,50\n", "price"),
        ("index,as_of,level\n\nX,20240205,200\nX,20240206,250.5\n\nSource: us\n", "price"),
        ("Session,Index Level,Divisor\n" + ROWS.format("200,9", "250.5,9"), "price"),
        ("date,price,gross\n" + ROWS.format("1,200", "2,250.5"), "gross"),
        (
            "date,variant,level\n" + ROWS.format("net,200", "net,250.5") + "2024-02-06,price,1\n",
            "net",
        ),
    ],
)
def test_levels(importer, text, variant):
    assert imported_levels(importer, "x.csv", text, variant) == [200, 250.5]
    compared = read_levels(importer.root / "x.csv", variant, None)
    assert compared == dict(zip(DAYS, [200, 250.5], strict=True))


def test_levels_that_pandas_saved_with_their_index(importer):
    frame = pd.DataFrame({"DJIA": [200, 250.5]}, pd.to_datetime(DAYS))
    assert imported_levels(importer, "x.parquet", frame.to_parquet) == [200, 250.5]
    assert list(read_levels(importer.root / "x.parquet", "price", None).values()) == [200, 250.5]


def test_only_a_comparison_takes_a_funds_adjusted_close(importer):
    text = "Date,Close,Adj Close\n" + ROWS.format("200,190", "250,250")
    assert imported_levels(importer, "x.csv", text) == [200, 250]
    assert list(read_levels(importer.root / "x.csv", "price", None).values()) == [190, 250]


@pytest.mark.parametrize(
    "text",
    [
        "date,level\n" + ROWS.format(200, "1,250"),
        "date,level\n" + ROWS.format(200, 0),
        "date,level\n" + ROWS.format(200, 250) + "2024-02-06,251\n",
        "date,level,divisor\n2024-02-05,200,9\n2024-02-06,25",
    ],
    ids=["an unquoted comma", "zero", "two for a day", "cut off"],
)
def test_levels_that_both_refuse(importer, text):
    assert importer("x.csv", text, "--as", "series", "--index", "x").exit_code == 1
    with pytest.raises(PipelineError, match=r"x\.csv"):
        read_levels(importer.root / "x.csv", "price", None)


@pytest.mark.parametrize(
    ("text", "second"),
    [
        ("security_id,weight\nA,0.75\nB,0.25\n", "B"),
        ("Fund,Ours\n\nSymbol,Weight\nA,50%\nB,25%\nA,25%\nTotal,100%\n", "B"),
        ("Emittententicker;Gewichtung (%)\nA;75,0\nB;25,0\n", "B"),
        ("Code,Percent\nA,75\nB,25\n", "B"),
        (",A,B,SUM\n2024-02-05,75,25,100\n", "B"),
        ("date,SUM,A,TOTAL\n2024-02-05,25,75,100\n", "SUM"),
        ("ticker,weight\nSUM,25\nA,75\nTotal,100\n", "SUM"),
        ("issuer,ticker,weight\nTOTAL,FP,25\nAlpha,A,75\nTotal,,100\n", "FP"),
        ("issuer,ticker,weight\nAlpha,A,75\nTotal,FP,25\nTotal,EUR,100\n", "FP"),
        ("date,ticker,weight\n2024-02-05,A,75\n2024-02-05,TOTAL,25\n", "TOTAL"),
        ("ticker,weight\nTOTAL,100\nA,75\nB,25\n", "B"),
    ],
)
def test_weights(importer, text, second):
    result = importer("x.csv", text, "--as", "constituents", "--index", "x", "--date", "2024-02-05")
    assert result.exit_code == 0, result.output
    rows = importer.table("constituents")
    expected = {"A": 75 / 100, second: 25 / 100}
    assert dict(zip(rows["security_id"], rows["weight"], strict=True)) == expected
    file = read_weights(importer.root / "x.csv", "price", None)
    assert [file.weights_on(day) for day in file.by_day] == [expected]


def test_a_weight_without_an_id_is_named(tmp_path):
    (tmp_path / "x.csv").write_text("ticker,name,weight\nA,Alpha,98\n,Cash,2\n")
    file = read_weights(tmp_path / "x.csv", "price", None)
    assert file.weights_on(None) == {"A": 98 / 100}
    assert file.notes_on(None) == ["A weight without an id is left out, in row 3."]


@pytest.mark.parametrize(
    "text",
    [
        "ticker,weight\nA,99.5%\nB,0.005\n",
        "ticker,weight\nA,99.5%\nB,0.5\n",
        "date,A,B\n2024-02-05,0.995,0.5%\n",
    ],
)
def test_a_comparison_heeds_each_percent_sign(tmp_path, text):
    (tmp_path / "x.csv").write_text(text)
    file = read_weights(tmp_path / "x.csv", "price", None)
    assert [file.weights_on(day) for day in file.by_day] == [{"A": 0.995, "B": 0.005}]


def test_one_percent_of_an_index_is_not_the_whole(tmp_path):
    (tmp_path / "x.csv").write_text("ticker,weight\nA,0.6%\nB,0.4%\n")
    with pytest.raises(PipelineError, match=r"add up to 0\.01,"):
        read_weights(tmp_path / "x.csv", "price", None).weights_on(None)


@pytest.mark.parametrize(("read", "header"), [(read_levels, "level"), (read_weights, "A")])
@pytest.mark.parametrize(
    ("before", "after", "row"),
    [(",1\n", "", 2), ("2024-13-45,1\n", "", 2), ("", ",1\n", 4), ("", "Fbe 7 2024,1\n", 4)],
)
def test_a_comparison_drops_no_row_for_its_date(tmp_path, read, header, before, after, row):
    (tmp_path / "x.csv").write_text(f"date,{header}\n{before}{ROWS.format(1, 1)}{after}")
    with pytest.raises(PipelineError, match=f"row {row} has a value, but no date"):
        read(tmp_path / "x.csv", "price", None)
