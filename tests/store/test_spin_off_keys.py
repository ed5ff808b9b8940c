"""A spin-off's child is part of its key. An acquirer is not."""

import pytest

from tests.store.test_inputs import load, stored, write

HEADER = "ex_date,security_id,type,ratio,amount,other_security_id"


def drop(data, name, *actions):
    """Each action is a type, a size and the other security. Without one, the size is an amount."""
    rows = [
        ("2024-02-05", "A", kind, *((size, "", other) if other else (1, size, "")))
        for kind, size, other in actions
    ]
    write(data, f"corporate_actions/{name}.csv", HEADER, rows)


def held(inputs):
    rows = stored(inputs, "corporate_actions", "other_security_id", "ratio", "amount")
    assert len(rows) == len({other for other, _, _ in rows})
    return {other or "": amount or ratio for other, ratio, amount in rows}


@pytest.fixture
def data(tmp_path):
    write(tmp_path / "data", "securities.csv", "security_id,currency", [(s, "USD") for s in "ABC"])
    return tmp_path / "data"


@pytest.mark.parametrize(
    ("kind", "earlier", "later", "expected"),
    [
        ("spin_off", {"B": 1}, {"C": 2}, {"B": 1, "C": 2}),
        ("spin_off", {"B": 1, "C": 2}, {"C": 3}, {"B": 1, "C": 3}),
        ("spin_off", {"": 9}, {"B": 1}, {"B": 1}),
        ("spin_off", {"": 9}, {"B": 1, "C": 2}, {"B": 1, "C": 2}),
        ("spin_off", {"B": 1}, {"": 9}, {"": 9}),
        ("spin_off", {"B": 1}, {"B": 1, "": 9}, {"B": 1, "": 9}),
        ("spin_off", {"B": 1, "": 9}, {"B": 2}, {"B": 2, "": 9}),
        ("spin_off", {"B": 1, "": 9}, {"": 8}, {"B": 1, "": 8}),
        ("spin_off", {"B": 1, "": 9}, {"C": 2}, {"B": 1, "C": 2}),
        ("merger", {"B": 1}, {"C": 2}, {"C": 2}),
    ],
)
def test_a_later_file_adds_or_corrects_until_it_is_withdrawn(
    data, tmp_path, kind, earlier, later, expected
):
    drop(data, "1", *((kind, size, other) for other, size in earlier.items()))
    assert held(load(data, tmp_path / "store")) == earlier
    drop(data, "2", *((kind, size, other) for other, size in later.items()))
    assert held(load(data, tmp_path / "store")) == expected
    assert held(load(data, tmp_path / "at_once")) == expected
    (data / "corporate_actions/2.csv").unlink()
    assert held(load(data, tmp_path / "store")) == earlier


def test_a_childless_row_cannot_correct_one_of_two_spin_offs(data, tmp_path):
    drop(data, "1", ("spin_off", 1, "B"), ("spin_off", 2, "C"))
    drop(data, "2", ("spin_off", 9, ""))
    found = load(data, tmp_path / "store").new_findings
    [conflict] = [finding for finding in found if finding.code == "conflicting_rows"]
    assert (conflict.file, conflict.row) == ("corporate_actions/2.csv", 2)


def test_two_spin_offs_of_one_day_keep_the_level(market):
    market.stocks(A=100, Z=50)
    market.stock("B", 25, listing_date="2024-02-05")
    market.stock("C", 30, listing_date="2024-02-05")
    market.price("A", "2024-02-05", 60)
    market.action("A", "2024-02-05", "spin_off", ratio=1, other="B")
    market.action("A", "2024-02-05", "spin_off", ratio=0.5, other="C")
    assert market.run().level("2024-02-05") == pytest.approx(50 * (60 + 25 + 15) / 100 + 50)
