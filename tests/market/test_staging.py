"""The staging views: what they make of the input tables, and that they share nothing."""

import datetime as dt

import pytest

from index_pipeline.common.errors import DataError
from index_pipeline.engine.market.sql.staging import stage
from index_pipeline.pipeline.load_inputs import staged
from index_pipeline.store.store import Store
from tests.support.tiny_market import Market


def test_two_markets_that_are_staged_at_once_keep_their_own_rows(tmp_path):
    connections = {}
    for name in ("A", "B"):
        (tmp_path / name).mkdir()
        market = Market(tmp_path / name)
        market.stock(name, 100)
        with staged(market.write(), Store(tmp_path / f"store-{name}"), []) as (inputs, commit):
            commit()
        connections[name], _ = stage(inputs.market, {}, dt.date.min, dt.date.max)

    for name, connection in connections.items():
        for view in ("stg_securities", "stg_prices"):
            assert connection.sql(f"select distinct security_id from {view}").fetchall() == [
                (name,)
            ]
    assert connection.cursor().sql("show tables").fetchall() == []


def connect(tmp_path, columns, **files):
    """The staging views of a data folder with the securities A, B and C, and these files."""
    data = tmp_path / "data"
    data.mkdir()
    securities = "id,exchange,currency\nA,XNYS,USD\nB,XNYS,USD\nC,XNYS,USD\n"
    prices = "date,id,close\n2024-01-02,A,1\n"
    for table, text in ({"securities": securities, "prices": prices} | files).items():
        (data / f"{table}.csv").write_text(text)
    with staged(data, Store(tmp_path / "store"), []) as (inputs, commit):
        commit()
    connection, _ = stage(inputs.market, columns, dt.date.min, dt.date.max)
    return connection


def own_column(tmp_path, table, kind, cells):
    """What the rules see of a column of the user's own, with one cell for each security."""
    rows = [f'2024-01-02,{id_},1,"{cell}"\n' for id_, cell in zip("ABC", cells, strict=True)]
    text = "date,id,close,mine\n" + "".join(rows)
    connection = connect(tmp_path, {"mine": kind}, **{table: text})
    order = "security_id" if table == "prices" else "security_key"
    found = connection.sql(f"select mine from stg_{table} order by {order}").fetchall()
    return [value for (value,) in found]


def test_only_splits_and_bonus_issues_multiply_a_share_count(tmp_path):
    actions = (
        "ex_date,id,type,ratio,amount,new_per_old\n"
        "2024-01-03,A,split,0.1,,mine\n"
        "2024-01-04,A,rights,0.5,0.2,mine\n"
        "2024-01-05,A,Stock Dividend,0.07,,mine\n"
    )
    connection = connect(tmp_path, {}, corporate_actions=actions)
    found = connection.sql("select type, factor from stg_splits order by ex_date").fetchall()
    assert found == [("split", 0.1), ("bonus", 1 + 0.07)]


@pytest.mark.parametrize("table", ["classifications", "prices"])
@pytest.mark.parametrize(
    ("kind", "cells", "expected"),
    [
        ("flag", ["Y", "n", "N/A"], [True, False, None]),
        ("flag", ["1", "0", ""], [True, False, None]),
        ("number", ["1,5", "1.234,5", "7%"], [1.5, 1234.5, 0.07]),
        ("number", ["007", "1.234", "1,234.5"], [7, 1.234, 1234.5]),
        ("date", ["9999-12-31", "15 Jan 2024", "-"], [dt.date.max, dt.date(2024, 1, 15), None]),
        ("text", ["007", "N/A", "Y"], ["007", "N/A", "Y"]),
    ],
)
def test_an_own_column_is_read_alike_in_every_table(tmp_path, table, kind, cells, expected):
    assert own_column(tmp_path, table, kind, cells) == expected


@pytest.mark.parametrize("table", ["classifications", "prices"])
@pytest.mark.parametrize(
    ("kind", "cells"),
    [
        ("flag", ["1", "2", "0"]),
        ("number", ["1", "high", "3"]),
        ("number", ["1", "1,234", "3"]),
        ("number", ["007", "inf", "3"]),
        ("date", ["2024-01-02", "01/02/2024", ""]),
    ],
)
def test_a_value_of_another_kind_or_in_doubt_is_refused(tmp_path, table, kind, cells):
    with pytest.raises(DataError) as raised:
        own_column(tmp_path, table, kind, cells)
    places = [(f.code, f.file, f.row, f.security_id) for f in raised.value.findings]
    assert places == [("bad_value", f"{table}.csv", 3, "B")]
