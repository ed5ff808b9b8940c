"""The workload as data folders."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.workload import Workload


def write_folder(folder: Path, workload: Workload, days: int | None = None) -> Path:
    """With the prices of the first `days` sessions, or of all."""
    (folder / "prices").mkdir(parents=True, exist_ok=True)
    master = {"exchange": "XNYS", "currency": "USD", "country_incorporation": "US"}
    ids = pd.DataFrame({"security_id": workload.names})
    ids.assign(**master).to_csv(folder / "securities.csv", index=False)
    reports = ids.assign(date=str(workload.days[0]), shares_outstanding=workload.shares)
    reports.to_csv(folder / "fundamentals.csv", index=False)
    write_prices(
        folder / "prices" / "0-history.parquet", workload, range(days or len(workload.days))
    )
    return folder


def write_prices(path: Path, workload: Workload, rows: range) -> None:
    names, writer = pa.array(workload.names), None
    step = max(1, 1_000_000 // len(names))
    for start in range(rows.start, rows.stop, step):
        block = slice(start, min(start + step, rows.stop))
        days = workload.days[block]
        table = pa.table(
            {
                "date": days.repeat(len(names)),
                "security_id": pa.concat_arrays([names] * len(days)),
                "close": workload.closes[block].ravel(),
            }
        )
        writer = writer or pq.ParquetWriter(path, table.schema)
        writer.write_table(table)
    assert writer
    writer.close()


def write_folder_with_actions(folder: Path, workload: Workload) -> Path:
    """50,000 dividends and 2,000 other actions, with prices that move as they imply."""
    chance, closes, names = np.random.default_rng(11), workload.closes.copy(), workload.names
    cells = chance.choice(closes[1:].size, 52_000, replace=False)
    others = ["split", "bonus", "special_dividend", "rights", "spin_off"]
    kinds = ["dividend"] * 50_000 + others * 380 + ["delisting"] * 100
    actions = []
    for cell, kind in sorted(zip(cells.tolist(), kinds, strict=True)):
        before, stock = divmod(cell, len(names))
        price = closes[before, stock]
        ratio, amount, factor = {
            "dividend": (None, price * 0.005, 1),
            "split": (2, None, 1 / 2),
            "bonus": (0.1, None, 1 / 1.1),
            "special_dividend": (None, price * 0.05, 0.95),
            "rights": (0.25, price * 0.8, (1 + 0.25 * 0.8) / 1.25),
            "spin_off": (0.5, price * 0.2, 0.9),
            "delisting": (None, None, 1),
        }[kind]
        if factor != 1:
            closes[before + 1 :, stock] *= factor
        actions.append((workload.days[before + 1], names[stock], kind, ratio, amount))
    write_folder(folder, replace(workload, closes=closes))
    columns = ["ex_date", "security_id", "type", "ratio", "amount"]
    pd.DataFrame(actions, columns=columns).to_csv(folder / "corporate_actions.csv", index=False)
    return folder
