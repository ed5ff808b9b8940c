"""Reads the daily files that `export` wrote, so that another store can take the index over.

The closing file has what made a day's close, before any rebalance. The opening file has what opens
on the next day, after that day's actions. The constituents table wants what lies between the two.
"""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

from index_pipeline.common.arrow import Row
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.reference.action_types import SPLITS, ActionType, Treatment
from index_pipeline.common.reference.terms import Moment, Variant
from index_pipeline.common.schema.daily_files import DAILY_FILES
from index_pipeline.sources.vendors.files.constituent_files import DatedHoldings, Measure
from index_pipeline.sources.vendors.files.grid import Download, Options
from index_pipeline.sources.vendors.files.series_files import level_name
from index_pipeline.sources.vendors.refusal import Refusal, either
from index_pipeline.sources.vendors.remarks import Remarks

_DESCRIBING = ("security_id", "name", "ticker", "isin", "currency")
_ROUNDING = 1e-9


class DailyFile(StrEnum):
    """The daily files that a takeover needs."""

    LEVELS = "levels"
    CLOSING = "closing_constituents"
    OPENING = "opening_constituents"
    ACTIONS = "corporate_actions"


_POSITIONS = ("index_id", "date", "variant", *_DESCRIBING, "index_shares", "price", "fx", "weight")
_NEEDED_COLUMNS: dict[str, tuple[str, ...]] = {
    DailyFile.LEVELS: ("index_id", "date", "variant", "level", "divisor"),
    DailyFile.CLOSING: (*_POSITIONS, "divisor"),
    DailyFile.OPENING: (*_POSITIONS, "divisor", "dividend_cash"),
    DailyFile.ACTIONS: (
        *("index_id", "date", "ex_date", "security_id"),
        *("type", "ratio", "other_security_id", "treatment"),
    ),
    "pro_forma": ("index_id", "date", "review", "fixing_date", "effective_date", "target_weight"),
}
_WITH_OWN_COLUMNS = (DailyFile.CLOSING, DailyFile.OPENING, "pro_forma")  # a rulebook may add any


@dataclass
class ExportedDay:
    """What an index's files of one day give to the data folder."""

    date: dt.date | None = None  # of the levels, if there are no holdings to go by
    levels: dict[str, float] = field(default_factory=dict)  # by the name of their series
    holdings: DatedHoldings | None = None
    securities: list[Row] = field(default_factory=list)
    remarks: Remarks = field(default_factory=Remarks)


def exported_days_in(folder: Path) -> list[Path]:
    """List the closing file of each day's latest version, in any folder that `export` made."""
    name = f"{DailyFile.CLOSING}.csv"
    patterns = (name, f"v*/{name}", f"????-??-??/v*/{name}", f"*/????-??-??/v*/{name}")
    latest: dict[Path, Path] = {}
    for pattern in patterns:
        paths = [path for path in folder.glob(pattern) if path.with_name("manifest.json").is_file()]
        # v10 comes after v9.
        for path in sorted(paths, key=lambda path: (len(path.parent.name), path.parent.name)):
            latest[path.parent.parent] = path
    return sorted(latest.values())


def exported_kind(download: Download) -> str | None:
    """Tell which of the daily files this is. An earlier release wrote fewer columns."""
    header = {cell for cell in download.grid[0] if cell} if download.grid else set()
    # The opening file has every column of the closing one, so it is tried first.
    for name in dict.fromkeys([DailyFile.OPENING, *DAILY_FILES]):
        declared = set(DAILY_FILES[name].by_name)
        has_no_others = header <= declared or name in _WITH_OWN_COLUMNS
        if set(_NEEDED_COLUMNS.get(name, declared)) <= header and has_no_others:
            return name
    return None


def read_exported(download: Download, open_file: Callable[[Path], Download]) -> ExportedDay:
    """Read one of the daily files together with those of the same day that lie beside it."""
    kind = exported_kind(download)
    if kind not in (DailyFile.LEVELS, DailyFile.CLOSING, DailyFile.OPENING):
        return ExportedDay()
    tables = {kind: _rows(download, kind)}
    if not tables[kind]:
        raise PipelineError("has no rows.")
    names = [download.path.name]
    if download.path.stem == kind:
        for other in [each for each in DailyFile if each != kind]:
            path = download.path.with_stem(other)
            beside = open_file(path) if path.is_file() else None
            if beside and exported_kind(beside) == other:
                tables[other] = _rows(beside, other)
                names.append(path.name)
    _refuse_mixed(tables)
    index_id = download.options.index or tables[kind][0]["index_id"]
    closing = _by_variant(tables.get(DailyFile.CLOSING, []))
    opening = _by_variant(tables.get(DailyFile.OPENING, []))
    if not closing and kind == DailyFile.LEVELS:
        opening = {}
    levels = {variant: _level(rows) for variant, rows in (closing or opening).items()}
    levels = levels or {row["variant"]: row["level"] for row in tables[DailyFile.LEVELS]}
    named = {level_name(index_id, variant): level for variant, level in levels.items()}
    day = ExportedDay(tables[kind][0]["date"], named)
    if len(names) > 1:
        day.remarks.note(f"{', '.join(sorted(names))} are read together, as one day's files.")
    if closing or opening:
        variant = _variant_to_take(closing or opening, download.options, day.remarks)
        actions = tables.get(DailyFile.ACTIONS, [])
        day.holdings = _holdings(index_id, closing.get(variant), opening.get(variant), actions, day)
        members = [*closing.get(variant, []), *opening.get(variant, [])]
        described = {row["security_id"]: row for row in members}
        day.securities = [{name: row[name] for name in _DESCRIBING} for row in described.values()]
    return day


def _rows(download: Download, kind: str) -> list[Row]:
    header = download.grid[0]
    rows = download.filled_rows(1)
    short = [row for row in rows if len(download.grid[row]) < len(header)]
    if short:
        raise PipelineError(f"{download.path.name} is cut off in row {short[0] + 1}.")
    declared = DAILY_FILES[kind].by_name
    columns = {name: download.texts(c, rows) for c, name in enumerate(header) if name in declared}
    return download.typed(DAILY_FILES[kind], columns, rows) if rows else []


def _refuse_mixed(tables: dict[str, list[Row]]) -> None:
    """Refuse files that are not one index's of one day."""
    indices = {row["index_id"] for rows in tables.values() for row in rows}
    opens = {row["date"] for row in tables.get(DailyFile.OPENING, [])}
    closes = {
        row["date"] for kind, rows in tables.items() if kind != DailyFile.OPENING for row in rows
    }
    if None in indices | opens | closes:
        raise PipelineError("has a row without an index or a date. Export it again.")
    in_order = not (opens and closes) or min(opens) > max(closes)
    if len(indices) > 1 or len(opens) > 1 or len(closes) > 1 or not in_order:
        raise PipelineError(
            "is not of one index and one day, together with the daily files beside it. Import the "
            "folder that `export` wrote."
        )


def _by_variant(rows: list[Row]) -> dict[str, list[Row]]:
    variants = defaultdict(list)
    for row in rows:
        variants[row["variant"]].append(row)
    for variant, members in variants.items():
        numbers = ("index_shares", "price", "fx", "weight", "divisor")
        is_complete = all(row[name] is not None for row in members for name in numbers)
        if not is_complete or abs(math.fsum(row["weight"] for row in members) - 1) > 1e-6:
            raise PipelineError(f"lacks rows or numbers of the {variant} variant. Export it again.")
    return dict(variants)


def _level(rows: list[Row]) -> float:
    """Work out a level from its divisor, since the published one may be rounded."""
    value = math.fsum(row["index_shares"] * row["price"] * row["fx"] for row in rows)
    return float(value / rows[0]["divisor"])


def _variant_to_take(variants: dict[str, list[Row]], options: Options, remarks: Remarks) -> str:
    """Choose whose shares to take, since the constituents table holds one set for all variants."""
    if options.variant and options.variant not in variants:
        raise Refusal(f"has no {options.variant} variant.", either("--variant", variants))
    taken = options.variant or next(each for each in (*Variant, *variants) if each in variants)
    weights = {row["security_id"]: row["weight"] for row in variants[taken]}
    others = [
        variant
        for variant, rows in variants.items()
        if any(abs(row["weight"] - weights.get(row["security_id"], 0)) > _ROUNDING for row in rows)
    ]
    if others:
        remarks.warn(
            f"the shares are the {taken} variant's. Those of {' and '.join(others)} differ, so "
            "these will not follow the original exactly until the next review."
        )
    return taken


def _holdings(
    index_id: str,
    closing: list[Row] | None,
    opening: list[Row] | None,
    actions: list[Row],
    day: ExportedDay,
) -> DatedHoldings:
    rows = closing or opening or []
    shares = {row["security_id"]: row["index_shares"] for row in rows}
    if closing and opening:
        shares = _shares_after_close(closing, opening, actions)
    elif closing:
        day.remarks.warn(
            "these holdings made the close. If the index was rebalanced or lost a member after it, "
            "they are out of date. Import the file from the folder that `export` wrote, where "
            "opening_constituents lies beside it."
        )
    moment = Moment.CLOSE if closing else Moment.OPEN
    return DatedHoldings(index_id, rows[0]["date"], Measure.INDEX_SHARES, shares, moment)


def _shares_after_close(
    closing: list[Row], opening: list[Row], actions: list[Row]
) -> dict[str, float]:
    """Take the opening shares, less what the actions at that open did to them.

    The run that takes the index over applies those actions itself. Members that leave at that
    open, and those that take their place, stay as the opening file has them.
    """
    closed = {row["security_id"]: row for row in closing}
    due = [action for action in actions if action["ex_date"] <= opening[0]["date"]]
    children = {
        action["other_security_id"] for action in due if action["type"] == ActionType.SPIN_OFF
    }
    opened = {
        row["security_id"]: row
        for row in opening
        if row["security_id"] in closed or row["security_id"] not in children
    }
    changes = defaultdict(list)
    reinvests = opening[0]["variant"] != Variant.PRICE
    for action in due:
        buys_shares = reinvests and action["treatment"] == Treatment.INTO_PAYER
        if action["type"] != ActionType.DIVIDEND or buys_shares:
            changes[action["security_id"]].append(action)
    acted_on = {
        name
        for name, row in opened.items()
        if name in changes or name in children or _is_repriced(row, closed.get(name))
    }
    is_rebalanced = any(
        name not in closed or row["index_shares"] != closed[name]["index_shares"]
        for name, row in opened.items()
        if name not in acted_on
    )
    shares = {}
    for name, row in opened.items():
        if name not in acted_on:
            shares[name] = row["index_shares"]
        elif name in closed and not is_rebalanced and len(acted_on) < len(opened):
            shares[name] = closed[name]["index_shares"]
        else:
            shares[name] = _shares_before_actions(row, closed.get(name), changes[name])
    return shares


def _is_repriced(opened: Row, closed: Row | None) -> bool:
    if closed is None:
        return False
    return not math.isclose(opened["price"], closed["price"], rel_tol=_ROUNDING)


def _shares_before_actions(opened: Row, closed: Row | None, actions: list[Row]) -> float:
    """Undo the actions at the open by their treatments, where the closing shares cannot serve."""
    shares: float = opened["index_shares"]
    treatments = {action["treatment"] for action in actions}
    keep_shares = {Treatment.KEEP_SHARES, Treatment.IGNORE, Treatment.ADD_CHILD}
    if treatments and treatments <= {*keep_shares, Treatment.ADD_UNPRICED_CHILD}:
        return shares
    if treatments and treatments <= {Treatment.KEEP_WEIGHT, Treatment.INTO_PAYER}:
        if all(action["type"] in SPLITS for action in actions):
            ratios = [ActionType(each["type"]).new_per_old(each["ratio"]) for each in actions]
            return shares / math.prod(ratios)
        if closed:
            return float(shares * opened["price"] / closed["price"])
    raise PipelineError(
        f"has a rebalance at its close and an action of {opened['security_id']} at the next open, "
        "and the shares between the two cannot be worked out. Import the next day's files."
    )
