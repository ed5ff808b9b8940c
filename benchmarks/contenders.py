"""One engine's calculation from data in memory: `python -m benchmarks.contenders NAME [once]`.

Each function puts the workload into its engine's form, which is not timed, and returns the
calculation, which is. Without `once` it takes a turn for each line of standard input. The times
and the levels go to standard output as JSON.
"""

import json
import sys
import time
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.workload import BASE_VALUE, CAP, MEMBERS, WORK, Workload, load, target_weights

Calculate = Callable[[], object]


def numpy(workload: Workload) -> Calculate:
    def calculate() -> np.ndarray:
        levels = np.full(len(workload.days), BASE_VALUE)
        rows = [*workload.review_rows, len(levels) - 1]
        for review, last in pairwise(rows):
            columns, weights = target_weights(workload, review)
            block = workload.closes[review : last + 1, columns]
            levels[review : last + 1] = block @ (levels[review] * weights / block[0])
        return levels

    return calculate


def vectorbt(workload: Workload) -> Calculate:
    """Its best case: NumPy gives it the weights, and only the stocks that are ever held."""
    import pandas as pd
    from vectorbt import Portfolio

    closes = pd.DataFrame(workload.closes, pd.DatetimeIndex(workload.days), workload.names)

    def calculate() -> object:
        targets = {row: target_weights(workload, row) for row in workload.review_rows}
        ever_held = np.unique(np.concatenate([columns for columns, _ in targets.values()]))
        orders = np.full((len(closes), len(ever_held)), np.nan)
        for row, (columns, weights) in targets.items():
            orders[row] = 0
            orders[row, ever_held.searchsorted(columns)] = weights
        return Portfolio.from_orders(
            closes.iloc[:, ever_held],
            orders,
            size_type="targetpercent",
            call_seq="auto",
            cash_sharing=True,
            group_by=True,
            init_cash=BASE_VALUE,
            freq="1D",
        ).value()

    return calculate


def beacon(workload: Workload) -> Calculate:
    """It has no rule for the largest N, so it gets one that costs next to nothing."""
    import logging

    import pandas as pd
    from beacon import data, index
    from beacon.index.methodology import EligibilityRuleBase

    logging.getLogger("beacon").setLevel(logging.ERROR)
    names, days = workload.names, pd.DatetimeIndex(workload.days).as_unit("ns")

    class AmongTheLargest(EligibilityRuleBase):
        def prepare(self, candidates: Any, current_date: Any, *_: Any, **__: Any) -> None:
            sizes = workload.closes[days.searchsorted(current_date)] * workload.shares
            self.largest = {names[column] for column in np.argpartition(sizes, -MEMBERS)[-MEMBERS:]}

        def is_eligible(self, asset: Any, *_: Any, **__: Any) -> bool:
            return asset.asset_id in self.largest

    quotes = {
        "IDENTIFIER": pd.Index(names).repeat(len(days)),
        "DATE": np.tile(days, len(names)),
        "CLOSE": workload.closes.ravel(order="F"),
        "SHARES_OUTSTANDING": workload.shares.repeat(len(days)),
    }
    master = pd.DataFrame({"IDENTIFIER": names, "NAME": names})
    fetcher = data.DataFetcher(
        data.MarketData.from_dataframe(pd.DataFrame(quotes)),
        data.ReferenceData.from_dataframe(
            master.assign(CURRENCY="USD", EXCHANGE="XNYS", DATE_FROM="2010-01-01")
        ),
    )
    first, last = (str(day.date()) for day in days[[0, -1]])

    def calculate() -> object:
        rules = [AmongTheLargest("largest")], index.MarketCapWeighted(), "QUARTERLY", "XNYS"
        definition = index.IndexDefinition(
            "TOP",
            "Top",
            first,
            BASE_VALUE,
            "USD",
            *rules,
            universe_identifiers=names,
            max_constituent_weight=CAP,
        )
        return index.IndexCalculator(definition, fetcher).run(end_date=last).index_levels

    return calculate


def bt(workload: Workload) -> Calculate:
    """NumPy gives it the weights too."""
    import pandas as pd
    from bt import Backtest, Strategy, algos

    closes = pd.DataFrame(workload.closes, pd.DatetimeIndex(workload.days), workload.names)

    def calculate() -> object:
        rows = workload.review_rows
        targets = np.full((len(rows), len(workload.names)), np.nan)
        for target, row in zip(targets, rows, strict=True):
            columns, weights = target_weights(workload, row)
            target[columns] = weights
        by_day = algos.WeighTarget(pd.DataFrame(targets, closes.index[rows], closes.columns))
        fund = Backtest(
            Strategy("top", [by_day, algos.Rebalance()]), closes, integer_positions=False
        )
        fund.run()
        values = fund.strategy.values.loc[closes.index]
        return values * BASE_VALUE / values.iloc[0]

    return calculate


def ours(workload: Workload, with_universe: bool = True) -> Calculate:
    """The engine as `run` calls it, with every record, on the inputs of a store that `run` made."""
    from index_pipeline.engine.start import Start, calculate_from_start
    from index_pipeline.rulebooks.loader import load as load_rulebook
    from index_pipeline.store.store import Store
    from index_pipeline.store.stored_index import StoredIndex

    market = StoredIndex.latest(Store(WORK / "store"), "top_500").market
    rulebook, end = (
        load_rulebook(Path(__file__).with_name("top_500.yaml")),
        workload.days[-1].item(),
    )
    calculate_from_start(rulebook, market, Start(), end)  # reads the files, and runs the SQL models

    def calculate() -> object:
        if with_universe:
            market.shared.clear()
        return calculate_from_start(rulebook, market, Start(), end).tables()["levels"]["level"]

    return calculate


def ours_without_universe(workload: Workload) -> Calculate:
    """As in `simulate`, where the variations of a rulebook share the marts."""
    return ours(workload, with_universe=False)


def take_turn(calculate: Calculate) -> None:
    """The first call only warms up: a process that has idled has given its memory back."""
    levels, seconds = np.asarray(calculate(), float), []
    while sum(seconds) < 2:
        began = time.perf_counter()
        calculate()
        seconds.append(time.perf_counter() - began)
    print(json.dumps({"seconds": seconds, "levels": levels.tolist()}), flush=True)


if __name__ == "__main__":
    calculation = globals()[sys.argv[1]](load())
    if sys.argv[2:] == ["once"]:
        calculation()
    else:
        for _ in sys.stdin:
            take_turn(calculation)
