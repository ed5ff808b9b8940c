"""Decides which input row holds where several give the same key: the best source's latest."""

import datetime as dt
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import (
    Row,
    as_rows,
    day_numbers,
    differs,
    plain,
    positions_in,
    to_numpy,
)
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.reference.terms import ActionStatus
from index_pipeline.common.schema.inputs import CORPORATE_ACTIONS, PROVENANCE, TYPE_DETAIL
from index_pipeline.common.schema.table import Table
from index_pipeline.ingest.action_versions import CHILD, Precedence, corrected, earlier_versions

_MOST_CONFLICTS = 5000


@dataclass
class Resolution:
    """What becomes of some rows, by their positions. Rows in conflict are in neither list."""

    holding: np.ndarray  # in order of key
    overridden: np.ndarray
    conflicts: list[Finding] = field(default_factory=list)
    repeated: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # within one file


def days_of(rows: pa.Table, spec: Table) -> np.ndarray:
    """Give each row's day as a number. An undated row comes before all others."""
    days = rows[spec.date]
    return day_numbers(days.fill_null(dt.date.min) if days.null_count else days)


def keys_of_rows(rows: pa.Table, spec: Table) -> np.ndarray:
    """Give each row's key as one integer, which sorts by date first."""
    names = [name for name in (*spec.key, "source_columns") if name != spec.date]
    columns = [rows[name] for name in names if name in rows.column_names]
    if spec.name == CORPORATE_ACTIONS.name:
        columns.append(_what_tells_events_apart(rows))
    keys = days_of(rows, spec).astype(np.int64)
    for column in columns:
        encoded = pc.dictionary_encode(column.combine_chunks(), null_encoding="encode")
        keys *= len(encoded.dictionary)
        keys += encoded.indices.to_numpy()
    return keys


def _what_tells_events_apart(rows: pa.Table) -> pa.ChunkedArray:
    """Beside their day, security and type: an id, a name like final_dividend, or a child."""
    parts = [rows[name] for name in ("event_id", TYPE_DETAIL) if name in rows.column_names]
    if CHILD in rows.column_names:
        # A company can spin off several others on one day. It is taken over only once, so a
        # later file's acquirer is a correction.
        is_spin_off = pc.equal(rows["type"], str(ActionType.SPIN_OFF))
        parts.append(pc.if_else(is_spin_off, rows[CHILD], ""))
    texts = [part.cast(pa.string()).fill_null("") for part in parts]
    return pc.binary_join_element_wise(rows["type"], *texts, "\0")


def is_ascending(numbers: np.ndarray) -> bool:
    """Tell whether each number is greater than the one before, so that none is repeated."""
    return bool((numbers[1:] > numbers[:-1]).all())


def resolve(
    rows: pa.Table, keys: np.ndarray, positions: np.ndarray, spec: Table, precedence: Precedence
) -> Resolution:
    """Choose, among the rows at `positions`, the one that holds for each key."""
    if spec.name != CORPORATE_ACTIONS.name:
        return _latest_of_each_key(rows, keys, positions, spec, precedence)

    def listed(places: np.ndarray) -> list[Row]:
        found = as_rows(plain(rows.take(places)))
        return [row | {"position": place} for row, place in zip(found, places, strict=True)]

    revised = []
    if "event_id" in rows.column_names:
        with_id = listed(positions[to_numpy(rows["event_id"].take(positions).is_valid())])
        revised = [row["position"] for row in earlier_versions(with_id, precedence)]
    latest = _latest_of_each_key(rows, keys, np.setdiff1d(positions, revised), spec, precedence)
    # Rows that only differ in what tells events apart may still be one event.
    agreed = np.concatenate([latest.holding, latest.overridden])
    alike = keys_of_rows(rows.select(spec.key), spec)[agreed]
    groups: dict[int, list[Row]] = defaultdict(list)
    _, group_of, sizes = np.unique(alike, return_inverse=True, return_counts=True)
    is_shared = sizes[group_of] > 1
    for group, row in zip(alike[is_shared], listed(agreed[is_shared]), strict=True):
        groups[group].append(row)
    unused = [
        row for own in groups.values() for row in corrected(own, precedence, latest.conflicts)
    ]
    is_unused = np.isin(latest.holding, [row["position"] for row in unused])
    if "status" in rows.column_names:
        statuses = rows["status"].take(latest.holding).cast(pa.string()).fill_null("")
        is_unused |= to_numpy(pc.equal(statuses, str(ActionStatus.CANCELLED)))
    aside = [np.array(revised, int), latest.overridden, latest.repeated, latest.holding[is_unused]]
    return Resolution(latest.holding[~is_unused], np.concatenate(aside), latest.conflicts)


def compare(
    rows: pa.Table, keys: np.ndarray, old_count: int, holding: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Compare the rows at `holding` with the first `old_count` rows, which held before.

    Gives the positions of those that are new, changed or withdrawn, and whether all old ones stay.
    """
    if not old_count:
        return holding, True
    old = keys[:old_count].argsort(kind="stable")
    nearest = old[keys[old].searchsorted(keys[holding]).clip(max=old_count - 1)]
    has_old_row = keys[nearest] == keys[holding]
    is_withdrawn = np.ones(old_count, bool)
    is_withdrawn[nearest[has_old_row]] = False

    is_replaced = has_old_row & (nearest != holding)
    replaced, replacing = nearest[is_replaced], holding[is_replaced]
    before, after = rows.take(replaced), rows.take(replacing)
    is_revalued = _unequal(before, after, _value_columns(rows))
    is_moved = _unequal(before, after, ["source_file", "source_row"])
    # The old row goes with a changed one, since a listing date may be what changed.
    gone = np.concatenate([np.flatnonzero(is_withdrawn), replaced[is_revalued]])
    changed = np.concatenate([holding[~has_old_row], replacing[is_revalued], gone])
    return changed, not len(gone) and not is_moved.any()


def _latest_of_each_key(
    rows: pa.Table, keys: np.ndarray, positions: np.ndarray, spec: Table, precedence: Precedence
) -> Resolution:
    own_keys = keys[positions] if len(positions) < len(keys) else keys
    if is_ascending(own_keys):  # the usual case, which needs no sorting
        return Resolution(positions, positions[:0])
    positions = positions[own_keys.argsort(kind="stable")]
    same_as_next = np.diff(keys[positions]) == 0
    has_rival = np.append(same_as_next, False) | np.append(False, same_as_next)
    if not has_rival.any():
        return Resolution(positions, positions[:0])
    among_rivals = _resolve_rivals(rows, keys, positions[has_rival], spec, precedence)
    holding = np.concatenate([positions[~has_rival], among_rivals.holding])
    among_rivals.holding = holding[keys[holding].argsort(kind="stable")]
    return among_rivals


def _resolve_rivals(
    rows: pa.Table, keys: np.ndarray, positions: np.ndarray, spec: Table, precedence: Precedence
) -> Resolution:
    """Within one file, rows of one key must agree. Across files, precedence decides."""
    rivals = plain(rows.take(positions))
    file_names = pa.array(sorted(pc.unique(rivals["source_file"]).to_pylist(), key=precedence))
    files = positions_in(rivals["source_file"], file_names)
    order = np.lexsort((rivals["source_row"].to_numpy(), files, keys[positions]))
    rivals, files, positions = rivals.take(order), files[order], positions[order]

    # Each of these compares a row with the one before it.
    repeats_key = np.append(False, (np.diff(keys[positions]) == 0) & (np.diff(files) == 0))
    disagrees = np.append(False, _unequal(rivals[1:], rivals[:-1], _value_columns(rivals)))
    conflicting = np.flatnonzero(repeats_key & disagrees)
    conflicts = [_conflict(rivals, at, spec) for at in conflicting[:_MOST_CONFLICTS]]

    group = np.cumsum(~repeats_key)  # one file's rows for one key
    is_agreed = ~np.isin(group, group[conflicting])
    agreed, repeated = positions[is_agreed & ~repeats_key], positions[is_agreed & repeats_key]
    is_latest = np.diff(keys[agreed], append=np.iinfo(np.int64).max) != 0
    return Resolution(agreed[is_latest], agreed[~is_latest], conflicts, repeated)


def _value_columns(rows: pa.Table) -> list[str]:
    return [name for name in rows.column_names if name not in PROVENANCE.names]


def _unequal(left: pa.Table, right: pa.Table, columns: list[str]) -> np.ndarray:
    return np.any([differs(left[name], right[name]) for name in columns], axis=0)


def _conflict(rivals: pa.Table, at: int, spec: Table) -> Finding:
    earlier, row = rivals.slice(at - 1, 2).to_pylist()
    column = next(name for name in _value_columns(rivals) if earlier[name] != row[name])
    key = ", ".join(name for name in spec.key if row.get(name) is not None)
    other = f"row {earlier['source_row']} has {earlier[column]}"
    two_events = "If they are two events, give each an `event_id`. Else keep"
    keep = two_events if spec.name == CORPORATE_ACTIONS.name else "Keep"
    return MarketCode.CONFLICTING_ROWS.at_row(
        row,
        f"has {row[column]}, but {other} for the same {key}",
        f"{keep} one of the rows. A correction goes into a file whose name sorts later.",
        date=spec.date or "",
        column=column,
    )
