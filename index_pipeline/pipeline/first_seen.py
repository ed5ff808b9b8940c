"""Records when each action and decision was first seen, for `checks.notice_sessions`."""

import datetime as dt

import pyarrow as pa

from index_pipeline.common.arrow import as_tuples
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.schema.audit import FIRST_SEEN
from index_pipeline.engine.market.market_data import MarketData

# A load that brings more days than this is catching up, and cannot tell when a row came.
_DAILY_LOAD = dt.timedelta(days=5)
_LONG_NOTICE = dt.timedelta(days=90)  # more than any rulebook asks for


def first_seen_rows(old: MarketData, new: MarketData, changed: set[str]) -> pa.Table:
    """List the actions and decisions that a daily load adds. `changed` names the tables."""
    tables = sorted(changed & {"corporate_actions", "decisions"})
    rows = []
    if tables and old.last_priced and new.last_priced:
        is_daily = new.last_priced - old.last_priced <= _DAILY_LOAD
        # Of several new days, the row may have been there on the first.
        seen = min(
            new.calendars["weekdays"].on_or_after(old.last_priced + ONE_DAY), new.last_priced
        )
        for table in tables if is_daily else ():
            known = _events(old, table)
            rows += [
                {"seen": seen, "date": day, "security_id": security_id}
                | {"event": event, "index_id": index_id}
                for day, security_id, event, index_id in _events(new, table)
                if (day, security_id, event, index_id) not in known and day - seen < _LONG_NOTICE
            ]
    return pa.Table.from_pylist(rows, FIRST_SEEN.arrow)


def _events(market: MarketData, table: str) -> dict[tuple[dt.date, str, str, str | None], None]:
    """List a table's days, securities, kinds of event and indices, in order and quick to search."""
    rows = market.table(table)
    if table == "decisions":
        return dict.fromkeys(as_tuples(rows, "date", "security_id", "action", "index_id"))
    actions = as_tuples(rows, "ex_date", "security_id", "type")
    return dict.fromkeys((day, security_id, kind, None) for day, security_id, kind in actions)
