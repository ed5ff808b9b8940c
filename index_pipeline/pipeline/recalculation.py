"""Calculates a stored index's whole history again. `run`, `restate` and `verify` share this."""

import datetime as dt

import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import concat, plain
from index_pipeline.engine.passes import Calculation
from index_pipeline.engine.start import Start, calculate_from_start
from index_pipeline.market.market_data import MarketData
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.schema.results import REVIEW_TABLES
from index_pipeline.store.stored_index import StoredIndex


def start_of(stored_index: StoredIndex) -> Start:
    """Say where a stored index began."""
    return Start(stored_index.first_day, stored_index.metadata.chosen_start)


def recalculate(
    stored_index: StoredIndex,
    rulebook: Rulebook,
    market: MarketData,
    end: dt.date,
    redo_reviews: bool,
    start: Start | None = None,
) -> Calculation:
    """Calculate the whole history again, keeping past reviews unless they are to be redone."""
    kept = None if redo_reviews else stored_index.kept_reviews()
    return calculate_from_start(rulebook, market, start or start_of(stored_index), end, kept)


def with_kept_reviews(
    stored_index: StoredIndex, tables: dict[str, pa.Table], kept_review_ids: set[str]
) -> dict[str, pa.Table]:
    """Put the stored records of the kept reviews before the recalculated tables' rows."""
    tables = dict(tables)
    if not kept_review_ids:
        return tables
    kept = pa.array(kept_review_ids, pa.string())
    for spec in REVIEW_TABLES:
        stored = stored_index.table(spec.name)
        pieces = [stored.filter(pc.is_in(stored["review"], kept))]
        if spec.name in tables:
            pieces.append(plain(tables[spec.name]))
        tables[spec.name] = concat(pieces)
    return {name: rows for name, rows in tables.items() if len(rows)}
