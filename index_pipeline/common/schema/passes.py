"""The tables that join the three passes: selection, weights and levels."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from index_pipeline.common.arrow import as_list, differs, encoded, positions_in
from index_pipeline.common.reference.terms import Moment, ReviewKind
from index_pipeline.common.schema.table import (
    Column,
    Table,
    choice,
)

_DATE = Column("date", "date", "The calculation day.", required=True)
_MOMENT = choice("moment", "Before the open or after the close.", Moment)
_REVIEW = Column("review", "text", "The review: its month or day, and any kind.", required=True)
_SECURITY = Column("security_id", "text", "The security.", required=True)
_AFTER_CHANGES = Column(
    "after_changes",
    "integer",
    "For a rebalance before the open: how many of the day's membership changes come first. Blank "
    "for all.",
)
_PHASE = (
    Column("steps", "integer", "For a rebalance that is phased in: over how many closes."),
    Column("phased_by", "text", "What moves in equal steps then: shares or weights."),
)


class ChangeType(StrEnum):
    """How a security enters or leaves an index between two rebalances."""

    LEAVES = "leaves"  # at its last price
    LEAVES_AT_PRICE = "leaves_at_price"  # it is valued at `price` tonight, and leaves tomorrow
    IS_REPLACED = "is_replaced"  # the other security takes its value
    IS_CONVERTED = "is_converted"  # each share becomes `ratio` shares of the other security
    IS_SPUN_OFF = "is_spun_off"  # it enters as the child of the other security
    ENTERS = "enters"  # with `index_shares`
    GETS_WEIGHT = "gets_weight"  # it has `weight` from now on, member or not
    TAKES_VALUE_OF = "takes_value_of"  # it gets the value of the other security, which left today
    TAKES_WEIGHT_OF = "takes_weight_of"  # it gets the weight that the other had before its exit
    IS_RESIZED = "is_resized"  # after the day's actions: `index_shares`, or × `ratio`


# The changes that take a member out at once.
LEAVING = (ChangeType.LEAVES, ChangeType.IS_REPLACED, ChangeType.IS_CONVERTED)


class ChangeCause(StrEnum):
    """The rules that cause a change between rebalances, beside actions and decisions."""

    FLAG = "flag"
    FOLLOW = "follow"
    REFILL = "refill"
    RESIZE = "resize"
    SELECTION = "selection"  # a review that keeps the weights


class MembershipChange(NamedTuple):
    """A row of `membership_changes`."""

    date: dt.date
    change: str
    security_id: str
    cause: str
    detail: str | None = None
    other_security_id: str | None = None
    ratio: float | None = None
    price: float | None = None
    weight: float | None = None
    index_shares: float | None = None


MEMBERSHIP_CHANGES = Table(
    "membership_changes",
    "Every entry and exit between rebalances, in the order in which they are made before the open.",
    ("date", "change", "security_id"),
    (
        _DATE,
        choice("change", "What happens.", ChangeType),
        _SECURITY,
        Column("cause", "text", "The type of action or decision.", required=True),
        Column("detail", "text", "Its terms and treatment."),
        Column("other_security_id", "text", "The newcomer, acquirer, parent or leaver."),
        Column("ratio", "number", "Shares of the acquirer for each share.", bound="positive"),
        Column("price", "number", "The exit price, or a merger's cash.", bound="non_negative"),
        Column("weight", "number", "The weight that it gets.", bound="fraction"),
        Column("index_shares", "number", "The shares that it gets.", bound="positive"),
    ),
)


class EventType(StrEnum):
    """A step in the life of a review that the weights pass must act on."""

    FIXING = "fixing"  # weight the review's picks, and freeze their shares
    KEPT_FIXING = "kept_fixing"  # the same, with the shares that were published before
    GIVEN = "given"  # the same, with the shares or weights of the `constituents` table
    DROP = "drop"  # a pick is gone before the review takes effect
    TAKE_FROZEN_VALUE = "take_frozen_value"  # a newcomer gets the value of a pick that dropped out
    ENTER = "enter"  # a newcomer gets frozen shares by its own size
    REBALANCE = "rebalance"  # the frozen shares take effect
    CHANGE_OF_MEMBERS = "change_of_members"  # a review that keeps the weights takes effect


class ReviewEvent(NamedTuple):
    """A row of `review_events`."""

    date: dt.date
    moment: str
    event: str
    review: str
    kind: str
    selection_date: dt.date
    fixing_date: dt.date
    effective_date: dt.date
    classified_on: dt.date
    security_id: str | None = None
    cause: str | None = None
    detail: str | None = None
    other_security_id: str | None = None
    outcome: str | None = None
    after_changes: int | None = None
    facts: str | None = None
    steps: int | None = None
    phased_by: str | None = None
    carried: str | None = None


REVIEW_EVENTS = Table(
    "review_events",
    "Each review's fixing, the changes of its picks after that, and its rebalance, in order.",
    ("date", "moment", "event", "review", "security_id"),
    (
        _DATE,
        _MOMENT,
        choice("event", "What happens.", EventType),
        _REVIEW,
        choice("kind", "Why it is held.", ReviewKind),
        Column("selection_date", "date", "The day whose data chose the picks.", required=True),
        Column("fixing_date", "date", "The day whose prices set the shares.", required=True),
        Column("effective_date", "date", "The close after which it holds.", required=True),
        Column("classified_on", "date", "The day of the classifications.", required=True),
        Column("security_id", "text", "The security that drops out or enters."),
        Column("cause", "text", "The action, decision or rule behind that."),
        Column("detail", "text", "Its terms."),
        Column("other_security_id", "text", "The pick whose place a newcomer takes."),
        Column("outcome", "text", "As JSON: a fixing's incumbents, or all that was selected."),
        _AFTER_CHANGES,
        Column("facts", "text", "As JSON: the held weights and other indices that a fixing reads."),
        *_PHASE,
        Column("carried", "text", "As JSON: the members that keep their weight in a rebalance."),
    ),
)

PICKS = Table(
    "picks",
    "The securities that each review weights: its picks, less those gone by the fixing day.",
    ("review", "security_id"),
    (
        _REVIEW,
        _SECURITY,
        Column("pick", "text", "The rulebook's pick that took it; empty if there are none."),
    ),
)

TARGET_HOLDINGS = Table(
    "target_holdings",
    "The whole of the index's holdings from each rebalance on.",
    ("date", "moment", "review", "security_id"),
    (
        _DATE,
        _MOMENT,
        Column("cause", "text", "What brings the rebalance about.", required=True),
        Column("review", "text", "The review, if one chose the holdings."),
        _SECURITY,
        Column(
            "index_shares",
            "number",
            "Only proportions matter. Blank for a member that keeps its weight.",
            bound="positive",
        ),
        _AFTER_CHANGES,
        *_PHASE,
    ),
)

_Row = TypeVar("_Row", MembershipChange, ReviewEvent)


def table_from(spec: Table, rows: Sequence[tuple[object, ...]]) -> pa.Table:
    """Build a table from tuples that have its columns, in order."""
    if not rows:
        return spec.no_rows
    columns = [list(column) for column in zip(*rows, strict=True)]
    return pa.table(columns, schema=spec.arrow)


def rows_by_day(table: pa.Table, row_type: type[_Row]) -> dict[dt.date, list[_Row]]:
    """Read a table as rows, grouped by day. Columns that it lacks take their defaults."""
    if not len(table):
        return {}
    names = [name for name in row_type._fields if name in table.column_names]
    days: dict[dt.date, list[_Row]] = defaultdict(list)
    for values in zip(*(as_list(table[name]) for name in names), strict=True):
        row = row_type(**dict(zip(names, values, strict=True)))
        days[row.date].append(row)
    return dict(days)


def with_keys(table: pa.Table, securities: pa.Array) -> pa.Table:
    """Encode `security_id` by its place among `securities`, so that slices need no look-up.

    A table with an id that is not among them stays as it is.
    """
    keys = positions_in(table["security_id"], securities)
    if (keys < 0).any():
        return table
    position = table.schema.get_field_index("security_id")
    return table.set_column(position, "security_id", encoded(securities, keys))


def slices_by(table: pa.Table, *columns: str) -> list[pa.Table]:
    """Cut a table wherever the value of one of these columns changes."""
    if not len(table):
        return []
    changes = np.zeros(len(table) - 1, bool)
    for name in columns:
        column = table[name].combine_chunks()
        values = column.indices if pa.types.is_dictionary(column.type) else column
        changes |= differs(values[1:], values[:-1])
    edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(table)]
    return [table.slice(start, end - start) for start, end in pairwise(edges)]
