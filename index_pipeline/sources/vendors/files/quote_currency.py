"""Keeps a security's closes and amounts in the one currency that the securities table gives it."""

import math
import statistics

from index_pipeline.common.arrow import Row
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.reference.iso_codes import MINOR_UNITS, units_per_major
from index_pipeline.sources.vendors.data_folder.conflicts import OnConflict
from index_pipeline.sources.vendors.data_folder.recorded_actions import RecordedAction
from index_pipeline.sources.vendors.data_folder.stored_rows import StoredRows
from index_pipeline.sources.vendors.files.grid import Options
from index_pipeline.sources.vendors.files.history_remarks import is_jump_by, on_unit_jumps
from index_pipeline.sources.vendors.refusal import Refusal, either
from index_pipeline.sources.vendors.remarks import Remarks
from index_pipeline.sources.vendors.unadjust import ByDay, new_per_old

_SAME_CLOSES = 0.01


def refuse_other_currency(
    security: Row,
    prices: list[Row],
    actions: list[Row],
    recorded: list[RecordedAction],
    folder: StoredRows,
    options: Options,
) -> None:
    """Refuse a currency that would not be true of every close and amount that will be stored.

    A new one is true if the file replaces them all, or if it repeats the closes and the user says
    that the folder has labelled them wrongly. A file's word is too little: many call pence GBP.
    """
    security_id, currency = security["security_id"], security["currency"]
    theirs = folder.securities.currencies(security_id)
    if not theirs:
        return
    if not currency or currency in theirs:
        if options.on_conflict is OnConflict.REPLACE and not options.currency:
            _refuse_other_unit(security_id, currency or min(theirs), _ratio(prices, folder))
        return
    left = {row["date"] for row in folder.rows("prices") if row["security_id"] == security_id}
    left -= {row["date"] for row in prices}
    paid = {each.ex_date for each in recorded if each.amount and not each.currency}
    left |= paid - {row["ex_date"] for row in actions}
    is_repeat = math.isclose(_ratio(prices, folder) or 0, 1, rel_tol=_SAME_CLOSES)
    is_true = options.currency if is_repeat else not left
    is_dated = folder.securities.row(security_id).get("date")  # such rows are never changed
    if is_true and not is_dated and options.on_conflict is not OnConflict.KEEP:
        return
    problem = f"has closes in {currency}, and the folder's {security_id} is in {min(theirs)}"
    if is_repeat:
        raise Refusal(
            f"{problem}, with the same numbers. Say with --currency which is right.",
            [("--currency", min(theirs)), ("--currency", currency, "--replace")],
        )
    kept = f", as are its rows of {len(left):,} day(s) that the file lacks" if left else ""
    raise Refusal(f"{problem}{kept}. Convert them, or correct the securities table.")


def doubt_unit_at_joins(
    prices: list[Row], splits: ByDay, folder: StoredRows, remarks: Remarks
) -> None:
    """Warn where a file's closes go on from the folder's, or lead up to them, in another unit."""
    if not prices:
        return
    first, last = prices[0], prices[-1]
    before = folder.last_close(first["security_id"], first["date"] - ONE_DAY)
    after = folder.next_close(last["security_id"], last["date"] + ONE_DAY)
    # Each is dated on the file's own day, so that importing a corrected file settles it.
    moves = {
        own["date"]: old["close"] / new["close"] / new_per_old(splits, old["date"], new["date"])
        for own, old, new in ((last, last, after), (first, before, first))
        if old and new
    }
    on_unit_jumps(moves, remarks, "between the folder's and the file's of")


def _refuse_other_unit(security_id: str, currency: str, ratio: float | None) -> None:
    """Closes in pounds must not replace those in pence, and go on being called pence."""
    for minor, major in MINOR_UNITS.items():
        if ratio and currency in (minor, major) and is_jump_by(ratio, units_per_major(minor)):
            raise Refusal(
                f"has closes of {security_id} that are {ratio:.3g} times the folder's, which are "
                f"in {currency}. Say with --currency whether the file's are in {minor} or {major}.",
                either("--currency", (major, minor) if ratio < 1 else (minor, major)),
            )


def _ratio(prices: list[Row], folder: StoredRows) -> float | None:
    """Give the usual ratio of these closes to the folder's; None if they share no day."""
    pairs = ((row["close"], (folder.stored("prices", row) or {}).get("close")) for row in prices)
    ratios = [new / old for new, old in pairs if old]
    return statistics.median(ratios) if ratios else None
