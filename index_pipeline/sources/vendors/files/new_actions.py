"""Picks the dividends and splits of a vendor that are to be recorded, and tells of the others."""

import datetime as dt
import math
from collections.abc import Sequence

from index_pipeline.common.reference.action_types import SPLITS, ActionType
from index_pipeline.sources.vendors.data_folder.import_plan import TOLERANCE
from index_pipeline.sources.vendors.data_folder.recorded_actions import (
    RecordedAction,
    VendorActions,
    Verdict,
    ex_dates,
)
from index_pipeline.sources.vendors.doubts.repeats import pays_often
from index_pipeline.sources.vendors.files.price_history import PriceHistory
from index_pipeline.sources.vendors.files.remarks import Remarks, some_of
from index_pipeline.sources.vendors.files.unadjust import ByDay


def vendor_actions(history: PriceHistory, kind: ActionType, sizes: ByDay) -> VendorActions:
    """Give a history's dividends or splits, with the days for which it lists them all."""
    is_listed = history.lists_splits if kind is ActionType.SPLIT else history.dividends is not None
    days = history.closes or sizes
    period = (min(days), max(days)) if days and is_listed else None
    return VendorActions(kind, sizes, period, history.dividend_currencies)


def moved_rows(listed: VendorActions, recorded: Sequence[RecordedAction]) -> list[RecordedAction]:
    """List the folder's actions that the vendor has on another day."""
    matches = (listed.match(day, recorded) for day in listed.sizes)
    return [match.rows[0] for match in matches if match.verdict is Verdict.MOVED]


def actions_to_record(
    listed: VendorActions, recorded: Sequence[RecordedAction], remarks: Remarks
) -> ByDay:
    """Leave out the actions that the folder has under another type or date."""
    chosen = {}
    is_frequent = pays_often([*listed.sizes, *ex_dates(recorded, listed.type)])
    for day, size in listed.sizes.items():
        verdict, rows = listed.match(day, recorded)
        action = f"the {listed.type} of {size:g} on {day}"
        if verdict is Verdict.OTHER_TYPE:
            _tell_of_other_type(action, listed, day, rows, remarks)
        elif verdict is Verdict.MOVED:
            remarks.doubt(
                f"{action} is not added, since it may be the folder's {rows[0].type} of "
                f"{rows[0].ex_date} under another date. Correct that row's ex_date, or add a row "
                "if there were two."
            )
        else:
            chosen[day] = size
        if verdict is Verdict.MAY_BE_NEW and not (is_frequent and rows[0].type is listed.type):
            remarks.doubt(
                f"{action} is added, but may be the folder's {rows[0].type} of {rows[0].ex_date} "
                "under another date. If so, remove one of them from corporate_actions.",
                day,
            )
    _tell_of_unlisted(listed, recorded, remarks)
    return chosen


def _tell_of_other_type(
    action: str,
    listed: VendorActions,
    day: dt.date,
    rows: Sequence[RecordedAction],
    remarks: Remarks,
) -> None:
    is_cash = listed.type is ActionType.DIVIDEND
    if is_cash and all(row.type is ActionType.SPIN_OFF for row in rows):
        remarks.doubt(
            f"{action} is not added, since it may be the value of that day's spin-off. If cash "
            "was paid as well, add it to corporate_actions."
        )
        return
    if is_cash:
        rows = [row for row in rows if row.type is not ActionType.SPIN_OFF]
    size = listed.size_of(rows, day)
    tolerance = TOLERANCE["amount" if is_cash else "ratio"]
    if size is None and not is_cash and listed.sizes[day] < 1:
        remarks.doubt(
            f"{action} is not added, since the folder has a {rows[0].type} on that day. That "
            "alone cannot lower the number of shares: add the reverse split to corporate_actions."
        )
    elif size is None or math.isclose(size, listed.sizes[day], rel_tol=tolerance):
        remarks.note(f"{action} is not added: corporate_actions has it under another type.")
    else:
        remarks.doubt(
            f"{action} is {size:g} in the folder, under another type. That is kept: correct it if "
            "the vendor is right."
        )


def _tell_of_unlisted(
    listed: VendorActions, recorded: Sequence[RecordedAction], remarks: Remarks
) -> None:
    types = SPLITS if listed.type is ActionType.SPLIT else (listed.type,)
    moved = moved_rows(listed, recorded)
    unlisted = [
        f"{row.type} of {row.ex_date}"
        for row in recorded
        if row.type in types and listed.passes_over(row.ex_date) and row not in moved
    ]
    if unlisted:
        remarks.doubt(
            f"the vendor does not list the folder's {some_of(unlisted)}. Check that it took place."
        )
