"""The `corporate_actions` table, as the actions of any range of days."""

import datetime as dt
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import as_rows, as_tuples, positions_in, to_numpy
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.schema.inputs import TYPE_DETAIL
from index_pipeline.engine.market.corporate_actions import CorporateAction
from index_pipeline.engine.market.security_master import SecurityMaster

_TYPES = list(ActionType)
_RARE_COLUMNS = {"event_id", "estimate", "withholding_rate", TYPE_DETAIL}


class ActionTable:
    """Finds the actions of known securities. Each is made when first asked for, and is then kept.

    So one more day does not pay for a long history, and a long history is paid for once.
    """

    def __init__(
        self, rows: pa.Table, supplied: Collection[str], securities: SecurityMaster
    ) -> None:
        self._rows, self._key_of = rows, securities.key_of
        self._has_rare_terms = not _RARE_COLUMNS.isdisjoint(supplied)
        days = to_numpy(rows["ex_date"])
        known = np.flatnonzero(positions_in(rows["security_id"], securities.ids) >= 0)
        self._by_day = known[days[known].argsort(kind="stable")]
        self._days = days[self._by_day]
        self._types = positions_in(rows["type"], pa.array(_TYPES))[self._by_day]
        self._made: dict[int, CorporateAction] = {}  # by row

    def between(
        self, first: dt.date, last: dt.date, types: Collection[str]
    ) -> list[CorporateAction]:
        """List those of some `types`, or all, from `first` to `last`, in the order of applying."""
        start = self._days.searchsorted(np.datetime64(first))
        days = slice(start, self._days.searchsorted(np.datetime64(last), side="right"))
        is_wanted = np.array([not types or each in types for each in _TYPES])
        rows = self._by_day[days][is_wanted[self._types[days]]].tolist()
        if new := [row for row in rows if row not in self._made]:
            self._made.update(zip(new, self._make(self._rows.take(new)), strict=True))
        return sorted(map(self._made.__getitem__, rows), key=CorporateAction.order)

    def _make(self, rows: pa.Table) -> list[CorporateAction]:
        key_of, type_of = self._key_of, {each.value: each for each in _TYPES}
        columns = ("ex_date", "security_id", "type", "ratio", "amount", "other_security_id")
        values = as_tuples(rows, *columns, "currency", "source_file", "source_row")
        found = [
            CorporateAction(
                date=day,
                security_key=key_of[security_id],
                type=type_of[type_name],
                ratio=ratio or math.nan,
                amount=amount,
                other_key=key_of.get(other_id),
                currency=currency,
                security_id=security_id,
                other_security_id=other_id,
                file=file,
                row=row,
            )
            for day, security_id, type_name, ratio, amount, other_id, currency, file, row in values
        ]
        return list(map(_with_rare_terms, found, as_rows(rows))) if self._has_rare_terms else found


def _with_rare_terms(action: CorporateAction, row: Mapping[str, Any]) -> CorporateAction:
    """Complete an action from the columns that most data lack."""
    amount, estimate, day = row["amount"], row["estimate"], row["confirmed_on"]
    if estimate is not None and (day is None or day > action.date):
        confirmation = (day, amount) if day and amount != estimate else None
        action = action._replace(amount=estimate, confirmation=confirmation)
    return action._replace(
        event_id=row["event_id"],
        detail=row.get(TYPE_DETAIL),
        withholding_rate=row["withholding_rate"],
    )
