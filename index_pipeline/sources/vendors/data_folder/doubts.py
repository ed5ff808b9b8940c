"""Keeps warnings about a vendor's data in the table `doubts`, for `check` and `run` to repeat."""

import datetime as dt
from collections import Counter
from collections.abc import Collection

from index_pipeline.common.arrow import Row
from index_pipeline.sources.vendors.data_folder.conflicts import OnConflict
from index_pipeline.sources.vendors.data_folder.destination import Destination, FilePlan
from index_pipeline.sources.vendors.remarks import Remark, Remarks

_MOST_ALIKE = 5  # a doubt that more securities share, and all of a file's, is the whole file's


def doubt_row(
    remark: Remark, security_id: str | None, index_id: str | None, period: Collection[dt.date]
) -> Row:
    """Make a row of the table. A doubt without days of its own is about the whole `period`."""
    days = remark.days or period
    whose = {"security_id": security_id, "index_id": index_id}
    what = {"message": remark.text, "value_error": remark.value_error}
    return {"date": min(days), "until": max(days)} | whose | what


def plan_doubts(
    name: str,
    remarks: Remarks,
    days: Collection[dt.date],
    subjects: Collection[str],
    index_id: str | None,
    destination: Destination,
) -> FilePlan:
    """Plan the folder's file `name`, which has the doubts of vendors' files of one name.

    They take the place of its earlier doubts about the same `days` and securities, or index.
    """
    plan = destination.plan("doubts", name, [])
    first, last = min(days), max(days)
    staying = [remark for remark in remarks if remark.stays]
    counts = Counter(remark.text for remark in staying)
    new: dict[tuple[str | None, str], Row] = {}
    for remark in staying:
        is_of_all = _MOST_ALIKE < counts[remark.text] == len(subjects) and not remark.days
        security_id = None if is_of_all else remark.security_id
        new[security_id, remark.text] = doubt_row(remark, security_id, index_id, (first, last))
    for old in destination.rows_in("doubts", plan.name):
        if old.get("index_id") != index_id or old.get("security_id") not in (None, *subjects):
            continue
        until = old.get("until") or old["date"]
        if again := new.get((old.get("security_id"), old["message"])):
            again |= {"date": min(again["date"], old["date"]), "until": max(again["until"], until)}
            if (again["date"], again["until"]) == (old["date"], until):
                del new[again["security_id"], again["message"]]
                plan.unchanged += 1
                continue
        is_covered = first <= old["date"] and until <= last
        # With --keep, the rows that the doubt was about may still be there.
        if again or (is_covered and destination.on_conflict is not OnConflict.KEEP):
            destination.plan_removal(plan, [old])
    plan.rows, plan.added = list(new.values()), len(new)
    return plan
