"""`import` neither doubles nor loses an event in a folder that is fed with ids."""

import pytest

from index_pipeline.pipeline.load_inputs import staged
from index_pipeline.store.store import Store

FEED = "event_id,ex_date,security_id,type,amount,status\n"
YAHOO = "Date,Close,Adj Close,Dividends\n2024-01-02,100,,0\n2024-01-10,98,,2\n2024-02-29,98,,0\n"


def in_force(importer):
    """The dividends that a run applies."""
    with staged(importer.data, Store(importer.root / "store"), ()) as (inputs, _):
        rows = inputs.market.table("corporate_actions").to_pylist()
    return sorted((f"{row['ex_date']:%m-%d}", row["amount"]) for row in rows)


@pytest.mark.parametrize("flags", [(), ("--replace",)], ids=["plain", "replace"])
@pytest.mark.parametrize(
    ("name", "versions", "expected", "words"),
    [
        ("feed", ["1,01-10,2,"], [("01-10", 2)], "has it under an event's id"),
        ("A", ["1,01-10,1.5,", "2,01-10,0.5,"], [("01-10", 0.5), ("01-10", 1.5)], "has it under"),
        ("0", ["1,01-10,2,", "1,01-10,3,updated"], [("01-10", 3)], "is 3 in the folder"),
        ("0", ["1,01-10,2,", "1,01-10,,cancelled"], [], "has cancelled or moved it"),
        ("0", ["1,01-10,2,", "1,02-20,2,updated"], [("02-20", 2)], "has cancelled or moved it"),
        ("A", ["1,02-20,2,", "1,01-10,2,updated"], [("01-10", 2)], "has it under"),
        ("A", ["1,02-20,5,", "1,02-12,1,updated"], [("01-10", 2), ("02-12", 1)], "1 added"),
    ],
    ids=["same", "two parts", "revised", "cancelled", "moved away", "moved there", "another"],
)
def test_a_vendors_dividend_beside_a_feed(importer, name, versions, expected, words, flags):
    cells = [version.split(",") for version in versions]
    text = FEED + "".join("{},2024-{},A,dividend,{},{}\n".format(*each) for each in cells)
    importer.put(f"corporate_actions/{name}.csv", text)
    assert words in importer.said(importer("A.csv", YAHOO, *flags))
    assert in_force(importer) == expected
    assert (importer.data / f"corporate_actions/{name}.csv").read_text() == text


def test_a_cancelled_split_is_not_taken_out_of_the_closes(importer):
    rows = "7,2024-01-10,A,split,4,\n7,2024-01-10,A,split,,cancelled\n"
    importer.put("corporate_actions.csv", FEED.replace("amount", "ratio") + rows)
    importer("A.csv", "Date,Close,Adj Close\n2024-01-09,25,25\n2024-01-10,26,26\n")
    assert importer.table("prices")["close"] == [25, 26]
