"""Reads from the record which reviews were held, for the columns that count back through them."""

import datetime as dt

from index_pipeline.common.arrow import as_tuples, plain
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.review.index_past import IndexPast, PastClose, PastRecord, needs_record
from index_pipeline.engine.review.schedule import ReviewDates, is_scheduled
from index_pipeline.proof.record import Result
from index_pipeline.rulebooks.model import Rulebook


def past_of(rulebook: Rulebook, market: MarketData, result: Result) -> IndexPast:
    """Gather the selections that are on record. What the engine noted of them is not read."""
    if not needs_record(rulebook):
        return IndexPast(rulebook, market, None)
    columns = ["selection_date", "review"]
    held: set[tuple[dt.date, str]] = set()
    for name in ("selections", "reviews"):
        stored = result.earlier(name, dt.date.min, dt.date.max) if result.earlier else None
        for rows in filter(None, [stored, result.tables.get(name)]):
            distinct = plain(rows.select(columns)).group_by(columns).aggregate([])
            held.update(each for each in as_tuples(distinct, *columns) if is_scheduled(each[1]))
    closes = [PastClose(ReviewDates(review, day, day, day)) for day, review in sorted(held)]
    began = min([result.first_day, *(close.day for close in closes)])
    return IndexPast(rulebook, market, PastRecord(began - ONE_DAY, closes))
