"""The repository's `data/` folder, cut from the fictional market.

To write it again: `python -m index_pipeline.sources.demo.sample data`.
"""

import datetime as dt
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_rows, concat, plain, rows_with
from index_pipeline.common.schema.inputs import CONSTITUENTS, CORPORATE_ACTIONS, DOUBTS, OVERRIDES
from index_pipeline.sources.demo import SEED
from index_pipeline.sources.demo.companies import listings
from index_pipeline.sources.demo.files import csv_bytes, write_if_changed
from index_pipeline.sources.demo.market import build_market
from index_pipeline.sources.demo.timeline import Timeline

_START = dt.date(2023, 10, 2)
_END = dt.date(2024, 6, 28)
# A cap of 4.5% needs 23 members. The last few roles are there to fail a screen each.
_ROLES = {
    *(f"giant-{number}" for number in range(6)),
    *(f"software-{number}" for number in (0, 1, 2, 3, 4, 5, 8, 10)),
    *(f"startup-{number}" for number in range(5)),
    *(f"hosting-{number}" for number in range(3)),
    *("store-0", "hardware-0", "hardware-1", "receipt-0"),
    *("giant-1.B", "datacenter-0", "minnow-2", "abroad-1", "abroad-13"),
}


def write_sample(folder: Path) -> None:
    """Write nine months of a few of the market's listings as CSV files."""
    ids = [listing.security_id for listing in listings(Timeline()) if listing.role in _ROLES]
    tables = build_market(_START, _END, SEED)
    actions = concat([CORPORATE_ACTIONS.no_rows, tables["corporate_actions"]])
    [close] = as_rows(rows_with(plain(tables["prices"]), "security_id", ids[0])[:1])
    override = close | {"reason": "An example: the same close as the vendor's"}
    overrides = pa.Table.from_pylist([override], OVERRIDES.arrow)
    for name, table in (tables | {"corporate_actions": actions, "overrides": overrides}).items():
        if "security_id" in table.column_names:
            table = table.filter(pc.field("security_id").isin(ids))
        elif name == "fx":
            table = table.filter(pc.field("currency").isin(["CAD", "GBP", "JPY"]))
        write_if_changed(folder / f"{name}.csv", csv_bytes(table))
    holdings = [
        {"date": _START, "index_id": "my_shadow", "security_id": security_id, "weight": 0.25}
        for security_id in ids[:4]
    ]
    constituents = pa.Table.from_pylist(holdings, CONSTITUENTS.arrow)
    write_if_changed(folder / "constituents.csv", csv_bytes(constituents))
    doubt = {"date": _START, "index_id": "my_shadow", "message": "An example: made-up weights."}
    write_if_changed(folder / "doubts.csv", csv_bytes(pa.Table.from_pylist([doubt], DOUBTS.arrow)))


if __name__ == "__main__":
    write_sample(Path(sys.argv[1]))
