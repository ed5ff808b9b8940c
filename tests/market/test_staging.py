"""The SQL models share one DuckDB per process, and nothing else."""

import datetime as dt

from index_pipeline.market.sql.staging import stage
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
