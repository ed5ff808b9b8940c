"""The level pass by itself, on holdings that no review chose."""

import datetime as dt

import pyarrow as pa
import pytest

from index_pipeline.common.schema.passes import MEMBERSHIP_CHANGES, TARGET_HOLDINGS
from index_pipeline.engine.calculation.levels import run_levels
from index_pipeline.engine.calculation.state import LevelRules, LevelState
from index_pipeline.engine.market.period import period_after
from index_pipeline.engine.market.quotes import Quotes
from index_pipeline.pipeline.load_inputs import staged
from index_pipeline.rulebooks.market_settings import Prices
from index_pipeline.store.store import Store
from tests.support.tiny_market import exactly

RULES = LevelRules({"price": 1000, "gross": 1000})


def february(day):
    return dt.date(2024, 2, day)


def holdings(day, **shares):
    fixed = {"date": february(day), "moment": "close", "cause": "review"}
    return [fixed | {"security_id": key, "index_shares": value} for key, value in shares.items()]


HOLDINGS = pa.Table.from_pylist(
    holdings(1, B=20, A=10) + holdings(6, A=10, C=50), TARGET_HOLDINGS.arrow
)
CHANGES = pa.Table.from_pylist(
    [{"date": february(8), "change": "leaves", "security_id": "A", "cause": "delisting"}],
    MEMBERSHIP_CHANGES.arrow,
)


@pytest.fixture
def quotes(market):
    market.stocks(A=100, B=50, C=10)
    market.price("A", "2024-02-02", 110)
    market.action("A", "2024-02-05", "split", ratio=2)
    market.price("A", "2024-02-05", 55)
    market.action("B", "2024-02-06", "dividend", amount=5)
    market.price("B", "2024-02-06", 45)
    market.price("C", "2024-02-07", 12)
    market.price("C", "2024-02-09", 15)
    with staged(market.write(), Store(market.store), []) as (inputs, _):
        yield Quotes(inputs.market, "USD", "weekdays", Prices(), dt.date(2024, 1, 29))


def levels_of(result, variant):
    rows = result.ledger.levels().to_pylist()
    return [row["level"] for row in rows if row["variant"] == variant]


def test_levels_from_a_holdings_table_written_by_hand(quotes):
    period = period_after(dt.date(2024, 1, 31), february(9), quotes)
    result = run_levels(RULES, quotes, period, HOLDINGS, CHANGES, LevelState())

    # 10 × 100 + 20 × 50 = 2,000 is 1000. A rises to 110 and splits; B pays 5 and falls to 45.
    # After the 6th the index holds 10 × 55 + 50 × 10 = 1,050, and C rises to 12 on the 7th.
    # A leaves before the 8th, so C's rise to 15 on the 9th counts in full.
    after_rebalance = [1150 / 1050, 1150 / 1050, 1150 / 1050 * 15 / 12]
    price = [1000, 2100 / 2, 2100 / 2, 2000 / 2, *(1000 * growth for growth in after_rebalance)]
    gross = [1000, 2100 / 2, 2100 / 2, 2100 / 2, *(1050 * growth for growth in after_rebalance)]
    assert levels_of(result, "price") == exactly(price)
    assert levels_of(result, "gross") == exactly(gross)
    assert result.state.members == ["C"]


def test_it_goes_on_from_its_own_state_and_leaves_that_state_alone(quotes):
    def run(last_close, end, state):
        period = period_after(last_close, end, quotes)
        return run_levels(RULES, quotes, period, HOLDINGS, CHANGES, state)

    whole = run(dt.date(2024, 1, 31), february(9), LevelState())
    first = run(dt.date(2024, 1, 31), february(5), LevelState())
    rest, again = (run(february(5), february(9), first.state) for _ in range(2))

    assert levels_of(first, "gross") + levels_of(rest, "gross") == levels_of(whole, "gross")
    assert rest.state == again.state == whole.state
