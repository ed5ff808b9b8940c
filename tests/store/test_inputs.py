"""The stored input tables follow the data folder, reading only what has changed."""

import datetime as dt
import random

import pandas as pd
import pytest

from index_pipeline.ingest import limits
from index_pipeline.pipeline import load_inputs
from index_pipeline.store import spool
from index_pipeline.store.store import Store


def load(data, store):
    with load_inputs.staged(data, Store(store), ()) as (inputs, commit):
        commit()
    return inputs


def write(data, name, header, rows):
    (data / name).parent.mkdir(parents=True, exist_ok=True)
    (data / name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")


def stored(inputs, table, *columns):
    return [tuple(row[c] for c in columns) for row in inputs.section.read(table).to_pylist()]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.exhaustive
def test_any_history_of_drops_corrections_and_withdrawals_gives_the_folders_rows(
    tmp_path, seed, monkeypatch
):
    monkeypatch.setattr(spool, "_ROWS_IN_MEMORY", 5)  # so that rows are spooled to disk too
    chance, data, files = random.Random(seed), tmp_path / "data", {}
    days = [dt.date(2023, 12, 26) + dt.timedelta(n) for n in range(12)] + [dt.date(2021, 6, 1)]
    write(data, "securities.csv", "security_id,currency", [(s, "USD") for s in "ABC"])
    before = {}
    for _ in range(30):
        for name in chance.sample([f"prices/{n}.csv" for n in range(6)], chance.choice([1, 1, 2])):
            if name in files and chance.random() < 0.3:
                del files[name]
                (data / name).unlink()
                continue
            first = chance.randrange(len(days))
            keys = [(d, s) for d in days[first : first + chance.choice([1, 2, 9])] for s in "ABC"]
            keys = chance.sample(keys, chance.randint(1, len(keys)))
            files[name] = [(*key, chance.choice([10.0, 11.0])) for key in keys]
            write(data, name, "date,security_id,close", files[name])
        inputs = load(data, tmp_path / "store")

        expected = {
            (day, security): (close, name, row)
            for name in sorted(files)
            for row, (day, security, close) in enumerate(files[name], 2)
        }
        rows = stored(inputs, "prices", "date", "security_id", "close", "source_file", "source_row")
        assert sorted(rows) == sorted((*key, *value) for key, value in expected.items())
        assert [row[0] for row in rows] == sorted(row[0] for row in rows)
        closes = {key: value[0] for key, value in expected.items()}
        changed = [
            key[0] for key in closes.keys() | before.keys() if closes.get(key) != before.get(key)
        ]
        if inputs.files_read:
            told = inputs.changes_since(inputs.version - 1, dt.date.max)
            firsts = [change["first"] for change in told if change["table"] == "prices"]
            assert min(firsts, default=None) == min(changed, default=None)
        before = closes


@pytest.mark.parametrize(
    ("late_rows", "expected_late", "codes"),
    [
        ([], [], []),
        ([("2021-06-02", "A", 10)], [(dt.date(2021, 6, 2), "A")], []),
        ([("2021-06-01", "A", 10)], [], []),
        ([("2021-06-01", "A", 11)], None, ["conflicting_rows"]),
    ],
)
def test_a_year_that_was_written_early_still_meets_its_late_rows(
    tmp_path, monkeypatch, late_rows, expected_late, codes
):
    monkeypatch.setattr(spool, "_ROWS_IN_MEMORY", 1)
    monkeypatch.setattr(limits, "BATCH_ROWS", 2)
    keys = [(dt.date(year, 6, 1), s) for year in (2021, 2022, 2023) for s in "AB"]
    rows = [(str(day), s, 10) for day, s in keys] + late_rows
    write(tmp_path / "data", "securities.csv", "security_id,currency", [(s, "USD") for s in "AB"])
    frame = pd.DataFrame(rows, columns=["date", "security_id", "close"])
    frame.to_parquet(tmp_path / "data" / "prices.parquet")

    inputs = load(tmp_path / "data", tmp_path / "store")

    expected = keys[1:] if expected_late is None else sorted(keys + expected_late)
    assert stored(inputs, "prices", "date", "security_id") == expected
    assert [finding.code for finding in inputs.new_findings] == codes
    assert [part.first.year for part in inputs.section.tables["prices"]] == [2021, 2022, 2023]
    changes = inputs.changes_since(0, dt.date.max)
    assert sum(each["rows"] for each in changes if each["table"] == "prices") == len(expected)


@pytest.mark.parametrize(("last_id", "count"), [("A", 5), ("B", 4)])
def test_a_year_is_written_early_only_with_each_key_once(tmp_path, monkeypatch, last_id, count):
    monkeypatch.setattr(spool, "_ROWS_IN_MEMORY", 1)
    days = ["2021-06-01", "2021-06-01", "2021-06-02", "2021-06-02", "2022-06-01"]
    rows = [(day, s, 10) for day, s in zip(days, ["A", "B", "B", last_id, "A"], strict=True)]
    write(tmp_path / "data", "securities.csv", "security_id,currency", [(s, "USD") for s in "AB"])
    write(tmp_path / "data", "prices.csv", "date,security_id,close", rows)
    found = stored(load(tmp_path / "data", tmp_path / "store"), "prices", "date", "security_id")
    assert len(found) == count
    assert found == sorted({(dt.date.fromisoformat(day), s) for day, s, _ in rows})


@pytest.mark.exhaustive
def test_unchanged_files_are_not_parsed_again_and_parts_stay_few(tmp_path, monkeypatch):
    data, parsed, read_file = tmp_path / "data", [], load_inputs.read_file
    monkeypatch.setattr(
        load_inputs, "read_file", lambda f, s: parsed.append(f.name) or read_file(f, s)
    )
    write(data, "securities.csv", "security_id,currency", [("A", "USD")])
    days = [dt.date(2024, 1, 1) + dt.timedelta(n) for n in range(66)]
    for day in days:
        write(data, f"prices/{day}.csv", "date,security_id,close", [(day, "A", 10)])
        inputs = load(data, tmp_path / "store")
    (data / "securities.csv").touch()  # a new time, but the same bytes
    load(data, tmp_path / "store")

    assert parsed == ["securities.csv", *(f"prices/{day}.csv" for day in days)]
    assert [part.rows for part in inputs.section.tables["prices"]] == [8 * 8, 1, 1]


def test_exact_repeats_are_one_row_and_two_values_are_a_fault(tmp_path):
    rows = [
        ("2024-01-02", "A", 10),
        ("2024-01-02", "B", 5),
        ("2024-01-02", "A", 10),
        ("2024-01-02", "B", 6),
    ]
    write(tmp_path / "data", "prices.csv", "date,security_id,close", rows)
    inputs = load(tmp_path / "data", tmp_path / "store")

    assert stored(inputs, "prices", "security_id", "close") == [("A", 10)]
    [fault] = [finding for finding in inputs.findings if finding.severity == "error"]
    assert (fault.code, fault.file, fault.row, fault.column) == (
        "conflicting_rows",
        "prices.csv",
        5,
        "close",
    )
    assert "row 3 has 5" in fault.message


def test_one_vendors_update_leaves_another_vendors_columns(tmp_path):
    data = tmp_path / "data"
    write(
        data,
        "classifications/cta.csv",
        "date,security_id,saas",
        [("2024-01-02", "A", 1), ("2024-03-01", "A", "")],
    )
    write(
        data,
        "classifications/factset.csv",
        "date,security_id,factset_industry",
        [("2024-02-01", "A", "Software"), ("2024-02-01", "B", "Banks")],
    )
    rows = load(data, tmp_path / "store").market.table("classifications").to_pylist()

    assert [
        (r["security_id"], r["date"].month, bool(r["saas"]), r["factset_industry"]) for r in rows
    ] == [
        ("A", 1, True, None),
        ("A", 2, True, "Software"),
        ("A", 3, False, "Software"),
        ("B", 2, False, "Banks"),
    ]
