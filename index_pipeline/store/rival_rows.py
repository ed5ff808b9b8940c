"""Decides which input row holds where several give the same key: the later file's."""

import datetime as dt
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_rows, day_numbers, differs, plain, positions_in
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import ActionType
from index_pipeline.common.schema.inputs import CORPORATE_ACTIONS, PROVENANCE
from index_pipeline.common.schema.table import Table

_MOST_CONFLICTS = 5000
_CHILD = "other_security_id"

Row = dict[str, Any]


@dataclass
class Resolution:
    """What becomes of some rows, by their positions. Rows in conflict are in neither list."""

    holding: np.ndarray  # in order of key
    overridden: np.ndarray
    conflicts: list[Finding] = field(default_factory=list)


def days_of(rows: pa.Table, spec: Table) -> np.ndarray:
    """Give each row's day as a number. An undated row comes before all others."""
    days = rows[spec.date]
    return day_numbers(days.fill_null(dt.date.min) if days.null_count else days)


def keys_of_rows(rows: pa.Table, spec: Table) -> np.ndarray:
    """Give each row's key as one integer, which sorts by date first."""
    names = [name for name in (*spec.key, "source_columns") if name != spec.date]
    columns = [rows[name] for name in names if name in rows.column_names]
    if _can_name_children(rows, spec):
        # A company can spin off several others on one day. It is taken over only once, so a
        # later file's acquirer is a correction.
        is_spin_off = pc.equal(rows["type"], str(ActionType.SPIN_OFF))
        columns.append(pc.if_else(is_spin_off, rows[_CHILD].fill_null(""), ""))
    keys = days_of(rows, spec).astype(np.int64)
    for column in columns:
        encoded = pc.dictionary_encode(column.combine_chunks())
        keys *= len(encoded.dictionary)
        keys += encoded.indices.to_numpy()
    return keys


def is_ascending(numbers: np.ndarray) -> bool:
    """Tell whether each number is greater than the one before, so that none is repeated."""
    return bool((numbers[1:] > numbers[:-1]).all())


def resolve(rows: pa.Table, keys: np.ndarray, positions: np.ndarray, spec: Table) -> Resolution:
    """Choose, among the rows at `positions`, the one that holds for each key."""
    resolution = _latest_of_each_key(rows, keys, positions, spec)
    if _can_name_children(rows, spec):
        _match_childless_spin_offs(rows, resolution)
    return resolution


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
    rows: pa.Table, keys: np.ndarray, positions: np.ndarray, spec: Table
) -> Resolution:
    own_keys = keys[positions] if len(positions) < len(keys) else keys
    if is_ascending(own_keys):  # the usual case, which needs no sorting
        return Resolution(positions, positions[:0])
    positions = positions[own_keys.argsort(kind="stable")]
    same_as_next = np.diff(keys[positions]) == 0
    has_rival = np.append(same_as_next, False) | np.append(False, same_as_next)
    if not has_rival.any():
        return Resolution(positions, positions[:0])
    among_rivals = _resolve_rivals(rows, keys, positions[has_rival], spec)
    holding = np.concatenate([positions[~has_rival], among_rivals.holding])
    among_rivals.holding = holding[keys[holding].argsort(kind="stable")]
    return among_rivals


def _resolve_rivals(
    rows: pa.Table, keys: np.ndarray, positions: np.ndarray, spec: Table
) -> Resolution:
    """Within one file, rows of one key must agree. Across files, the later name wins."""
    rivals = plain(rows.take(positions))
    file_names = pa.array(sorted(pc.unique(rivals["source_file"]).to_pylist()))
    files = positions_in(rivals["source_file"], file_names)
    order = np.lexsort((rivals["source_row"].to_numpy(), files, keys[positions]))
    rivals, files, positions = rivals.take(order), files[order], positions[order]

    # Each of these compares a row with the one before it.
    repeats_key = np.append(False, (np.diff(keys[positions]) == 0) & (np.diff(files) == 0))
    disagrees = np.append(False, _unequal(rivals[1:], rivals[:-1], _value_columns(rivals)))
    conflicting = np.flatnonzero(repeats_key & disagrees)
    conflicts = [_conflict(rivals, at, spec) for at in conflicting[:_MOST_CONFLICTS]]

    group = np.cumsum(~repeats_key)  # one file's rows for one key
    agreed = positions[~repeats_key & ~np.isin(group, group[conflicting])]
    is_latest = np.diff(keys[agreed], append=np.iinfo(np.int64).max) != 0
    return Resolution(agreed[is_latest], agreed[~is_latest], conflicts)


def _can_name_children(rows: pa.Table, spec: Table) -> bool:
    return spec.name == CORPORATE_ACTIONS.name and _CHILD in rows.column_names


def _match_childless_spin_offs(rows: pa.Table, resolution: Resolution) -> None:
    """Take a spin-off that one file gives with its child, and another without, as one."""
    positions = np.concatenate([resolution.holding, resolution.overridden])
    is_spin_off = pc.equal(rows["type"].take(positions), str(ActionType.SPIN_OFF))
    positions = positions[is_spin_off.to_numpy(zero_copy_only=False)]
    by_parent_and_day: dict[tuple[str, dt.date], list[Row]] = defaultdict(list)
    for position, row in zip(positions, as_rows(plain(rows.take(positions))), strict=True):
        by_parent_and_day[row["security_id"], row["ex_date"]].append(row | {"position": position})
    overridden = []
    for spin_offs in by_parent_and_day.values():
        holding = _spin_offs_that_hold(spin_offs, resolution.conflicts)
        overridden += [row["position"] for row in spin_offs if row not in holding]
    is_overridden = np.isin(resolution.holding, overridden)
    newly_overridden = resolution.holding[is_overridden]
    resolution.overridden = np.concatenate([resolution.overridden, newly_overridden])
    resolution.holding = resolution.holding[~is_overridden]


def _spin_offs_that_hold(spin_offs: list[Row], conflicts: list[Finding]) -> list[Row]:
    """Go through one parent's spin-offs of one day, file by file."""

    file_of = itemgetter("source_file")
    by_child: dict[str | None, Row] = {}
    for _, rows_of_file in groupby(sorted(spin_offs, key=file_of), key=file_of):
        later = {row[_CHILD] or None: row for row in rows_of_file}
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


def _value_columns(rows: pa.Table) -> list[str]:
    return [name for name in rows.column_names if name not in PROVENANCE.names]


def _unequal(left: pa.Table, right: pa.Table, columns: list[str]) -> np.ndarray:
    return np.any([differs(left[name], right[name]) for name in columns], axis=0)


def _conflict(rivals: pa.Table, at: int, spec: Table) -> Finding:
    earlier, row = rivals.slice(at - 1, 2).to_pylist()
    column = next(name for name in _value_columns(rivals) if earlier[name] != row[name])
    key = ", ".join(name for name in spec.key if row.get(name) is not None)
    other = f"row {earlier['source_row']} has {earlier[column]}"
    return MarketCode.CONFLICTING_ROWS.at_row(
        row,
        f"has {row[column]}, but {other} for the same {key}",
        "Keep one of the rows. A correction goes into a file whose name sorts later.",
        date=spec.date or "",
        column=column,
    )


def _unclear_spin_off(row: Row, children: list[str | None]) -> Finding:
    return MarketCode.CONFLICTING_ROWS.at_row(
        row,
        f"is blank, and earlier files have spin-offs of {' and '.join(map(str, children))} on "
        "this day, so it is not clear which of them this row corrects",
        "Name the child, or give all of the day's spin-offs in this file.",
        date="ex_date",
        column=_CHILD,
    )
