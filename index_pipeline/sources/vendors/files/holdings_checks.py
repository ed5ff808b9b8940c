"""Holds the other sizes in a list of holdings against the one that is imported."""

import math
import re
import statistics
from collections import defaultdict

from index_pipeline.common.formatting import some_of
from index_pipeline.sources.vendors.files.grid import Download, split_mapped
from index_pipeline.sources.vendors.files.members import Member
from index_pipeline.sources.vendors.files.position_tables import Position, PositionTable
from index_pipeline.sources.vendors.remarks import Remarks

_WEIGHT = re.compile("weight(?!.*factor)", re.IGNORECASE)
_TELLING_PART = 0.1  # of the largest weight. A smaller one may be mostly rounding
_TOLERANCE = 0.05


def warn_of_rival_weights(
    download: Download, table: PositionTable, rows: list[int], remarks: Remarks
) -> None:
    """Name a second column of weights, such as capped ones, unless the user has chosen."""
    taken, is_chosen = split_mapped(download.cell(table.header, table.columns["weight"]))
    harmless = (download.texts(table.columns["weight"], rows), [""] * len(rows))
    for column, name in enumerate(download.grid[table.header]):
        if not is_chosen and _WEIGHT.search(name) and download.texts(column, rows) not in harmless:
            remarks.warn(
                f"the weights are those of '{taken}', and not of '{name}'. Say which are the "
                "index's with --map HEADER=weight."
            )


def hold_shares_against_weights(
    positions: list[Position], members: dict[str, Member], remarks: Remarks
) -> None:
    """A company's own shares, unlike those that an index holds, do not give the weights."""
    least = _TELLING_PART * max(each.weight or 0.0 for each in positions)
    groups: dict[object, dict[str, float]] = defaultdict(dict)  # each is at one exchange rate
    for each in positions:
        if each.is_share and each.index_shares and each.price and (each.weight or 0) > least:
            group = groups[each.date, members[each.name].listing.currency]
            group[each.name] = each.index_shares * each.price / (each.weight or 1)
    odd: dict[str, float] = {}
    for group in groups.values():
        usual = statistics.median(group.values())
        odd |= {n: x for n, x in group.items() if not math.isclose(x, usual, rel_tol=_TOLERANCE)}
    if odd:
        remarks.warn(
            f"shares × price is not in proportion to the weight for {some_of(odd)}. The shares are "
            "taken. To take the weights, name them with --map HEADER=weight."
        )
