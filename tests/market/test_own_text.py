"""A column of the user's own reaches the rules as it is written, or as the settings scale it."""

import datetime as dt

import pytest

from index_pipeline.common.errors import DataError
from index_pipeline.engine.market.sql.staging import stage
from index_pipeline.pipeline.load_inputs import staged
from index_pipeline.store.store import Store

pytestmark = pytest.mark.parametrize("table", ["classifications", "prices"])


def seen_by_rules(tmp_path, table, kind, cells, settings=""):
    data = tmp_path / "data"
    data.mkdir()
    rows = "".join(f'2024-01-02,{id_},1,"{cell}"\n' for id_, cell in zip("ABC", cells, strict=True))
    (data / "securities.csv").write_text("id,currency\nA,USD\nB,USD\nC,USD\n")
    (data / "prices.csv").write_text("date,id,close\n2024-01-02,A,1\n")
    (data / f"{table}.csv").write_text(f"date,id,close,My Own\n{rows}")
    (data / "settings.yaml").write_text(settings)
    with staged(data, Store(tmp_path / "store"), []) as (inputs, commit):
        commit()
    connection, _ = stage(inputs.market, {"my_own": kind}, dt.date.min, dt.date.max)
    order = "security_id" if table == "prices" else "security_key"
    found = connection.sql(f"select my_own from stg_{table} order by {order}").fetchall()
    return [value for (value,) in found]


@pytest.mark.parametrize(
    "cells",
    [
        ["62.01", "19.20", "12.00"],
        ["62,01", "1.920", "1E5"],
        ["13.11.10", "10.11.12", "28.01.11"],
        ["TRUE", "False", "true"],
    ],
    ids=["numbers", "decimal commas", "dates", "flags"],
)
def test_text_is_never_respelled(tmp_path, table, cells):
    assert seen_by_rules(tmp_path, table, "text", cells) == cells


@pytest.mark.parametrize(
    ("cells", "settings", "numbers"),
    [
        (["007", "80", "N/A"], "scale: {my_own: 0.01}", [0.07, 0.8, None]),
        (["7", "80", ""], "scale: {My Own: 0.01}", [0.07, 0.8, None]),
        (
            ["$7", "none yet", "2"],
            "scale: {my_own: 10}\nreplace: {my_own: {none yet: '0'}}",
            [70, 0, 20],
        ),
        (["007", "1.234", "2,5"], "", [7, 1234, 2.5]),
    ],
)
def test_numbers_follow_the_file_and_its_settings(tmp_path, table, cells, settings, numbers):
    assert seen_by_rules(tmp_path, table, "number", cells, settings) == numbers


def test_a_cell_that_cannot_be_scaled_is_not_read_unscaled(tmp_path, table):
    with pytest.raises(DataError) as raised:
        seen_by_rules(tmp_path, table, "number", ["7", "80%", "2"], "scale: {my_own: 1000}")
    assert [(f.row, f.message) for f in raised.value.findings] == [(3, "'80%' is not a number")]
