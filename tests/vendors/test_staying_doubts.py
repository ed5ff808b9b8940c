"""A doubt of an import is repeated by `check` and `run`, until it is settled or accepted."""

import json

import pytest

from tests.support.commands import command

RULEBOOK = "name: X\ncurrency: USD\ncalendar: weekdays\nvariants: {price: {base_value: 1000}}\n"
# RETX says that holders lost nothing on 5 March, when the close fell by 4%.
CRSP = "PERMNO,date,PRC,RETX\n" + "".join(
    f"{permno},2024030{day},{100 if day == 4 else 96},0\n"
    for permno in (1, 2)
    for day in (4, 5, 6, 7)
)


@pytest.fixture
def doubts(importer):
    """Run a command on an index that holds the first of two securities, and give its doubts."""
    importer.put("rulebooks/x.yaml", RULEBOOK + "holdings: given\n")
    importer.put("constituents.csv", "date,index_id,security_id,index_shares\n2024-03-04,x,1,10\n")
    importer("crsp.csv", CRSP)

    def told(name, *flags):
        words = [name, "--store", importer.root / "store", "--index", "x", *flags]
        words += [] if name == "findings" else ["--data", importer.data]
        if name == "run":
            return command(*words).stderr.count("x, doubts/crsp.csv")
        rows = json.loads(command(*words, "--format", "json").stdout)
        return [row for row in rows if row["code"] == "import_doubt" and row["index_id"]]

    return told


@pytest.mark.exhaustive
def test_a_doubt_is_repeated_until_it_is_accepted(importer, doubts):
    assert [doubts("run", "--end", f"2024-03-0{day}") for day in (4, 5, 6)] == [0, 1, 1]
    [found] = doubts("findings")
    assert (found["security_id"], found["date"]) == ("1", "2024-03-05")
    assert found["impact_bp"] == pytest.approx(400)
    assert [each["name"] for each in doubts("check")] == [found["name"]]
    command("accept", "--store", importer.root / "store", found["name"], "--reason", "A real fall")
    assert (doubts("run"), doubts("check")) == (0, [])


@pytest.mark.exhaustive
def test_an_import_that_has_no_doubt_takes_it_away(importer, doubts):
    assert doubts("run", "--end", "2024-03-05") == 1
    importer.put(
        "corporate_actions.csv",
        "ex_date,security_id,type,amount\n2024-03-05,1,special_dividend,4\n",
    )
    assert "doubts/crsp.csv: 1 there already, 1 settled" in importer("crsp.csv", CRSP).output
    command(
        "restate", "--data", importer.data, "--store", importer.root / "store", "--reason", "Found"
    )
    assert doubts("findings") == []


def test_a_download_that_moves_on_keeps_one_doubt_for_all_its_days(importer):
    for day in (4, 5, 5):
        importer("A.csv", f"Date,Close\n2024-03-0{day},1\n")
    assert [row[:3] for row in importer.table("doubts").values] == [
        ("2024-03-04", "2024-03-05", "A")
    ]
