"""Decides which rows of `corporate_actions` are one event, and which version of it counts."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import groupby

from index_pipeline.common.arrow import Row
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.schema.inputs import TYPE_DETAIL

CHILD = "other_security_id"

Precedence = Callable[[str], tuple[int, str]]  # of a file, by its name: see FileRanking


def earlier_versions(rows: list[Row], precedence: Precedence) -> Iterator[Row]:
    """Find the rows that a later one with the same `event_id` revises.

    One event may concern several listings, so its latest file keeps a last row for each.
    """
    by_event: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        by_event[row["event_id"].casefold()].append(row)
    for versions in by_event.values():
        versions.sort(key=lambda row: (precedence(row["source_file"]), row["source_row"]))
        latest_file = versions[-1]["source_file"]
        latest = {row["security_id"]: row for row in versions if row["source_file"] == latest_file}
        yield from (row for row in versions if row is not latest.get(row["security_id"]))


def corrected(rows: list[Row], precedence: Precedence, conflicts: list[Finding]) -> list[Row]:
    """Find the rows that another file corrects, among those of one security, day and type."""
    rows = sorted(rows, key=lambda row: precedence(row["source_file"]))
    found = []
    if rows[0]["type"] == ActionType.SPIN_OFF:
        without_id = [row for row in rows if not row.get("event_id")]
        holding = _spin_offs_that_hold(without_id, conflicts)
        found = [row for row in without_id if row not in holding]
    return found + [
        row
        for place, row in enumerate(rows)
        if any(_corrects(later, row, precedence) for later in rows[place + 1 :])
    ]


def _corrects(later: Row, earlier: Row, precedence: Precedence) -> bool:
    """Within one source, ids tell events apart, and so do names like interim and final."""
    if later["source_file"] == earlier["source_file"]:
        return False
    if later["type"] == ActionType.SPIN_OFF:
        children = later.get(CHILD), earlier.get(CHILD)
        if not (later.get("event_id") or earlier.get("event_id")) or _differ(*children):
            return False
    if precedence(later["source_file"])[0] != precedence(earlier["source_file"])[0]:
        return True
    return not any(_differ(later.get(key), earlier.get(key)) for key in ("event_id", TYPE_DETAIL))


def _differ(one: str | None, other: str | None) -> bool:
    return bool(one and other and one != other)


def _spin_offs_that_hold(spin_offs: list[Row], conflicts: list[Finding]) -> list[Row]:
    """Take a spin-off that one file gives with its child, and another without, as one."""
    by_child: dict[str | None, Row] = {}
    for _, rows_of_file in groupby(spin_offs, key=lambda row: row["source_file"]):
        later = {row.get(CHILD) or None: row for row in rows_of_file}
        if None in by_child and None not in later and later.keys() - by_child.keys():
            del by_child[None]  # the later file names its child
        elif None in later and None not in by_child:
            not_repeated = [child for child in by_child if child not in later]
            if len(not_repeated) == 1:
                del by_child[not_repeated[0]]
            elif not_repeated:
                conflicts.append(_unclear_spin_off(later[None], not_repeated))
        by_child |= later
    return list(by_child.values())


def _unclear_spin_off(row: Row, children: list[str | None]) -> Finding:
    return MarketCode.CONFLICTING_ROWS.at_row(
        row,
        f"is blank, and earlier files have spin-offs of {' and '.join(map(str, children))} on "
        "this day, so it is not clear which of them this row corrects",
        "Name the child, or give all of the day's spin-offs in this file.",
        date="ex_date",
        column=CHILD,
    )
