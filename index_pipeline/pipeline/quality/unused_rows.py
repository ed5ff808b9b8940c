"""Rows that another file's row has put aside, and that say something else than it does."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from index_pipeline.common.arrow import as_rows, concat, differs, plain, read_parquet, to_numpy
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.findings.codes.feeds import FeedCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import CASH_PAYMENTS, SPLITS
from index_pipeline.common.reference.terms import ActionStatus
from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.engine.market.close_matrix import DatedFile
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.market.vendor_columns import in_order_of_precedence
from index_pipeline.engine.passes import Calculation
from index_pipeline.ingest.parsing.declared_kinds import SEPARATOR
from index_pipeline.pipeline.quality.impact import BASIS_POINTS, Exposure, impact_bp

Row = dict[str, Any]

# Vendors round differently, so numbers that are closer than this are taken to agree.
_ROUNDING = 1e-5
_UNUSED = "unused "  # begins the name of each column of the row that is put aside
_POINT_IN_TIME = ("fundamentals", "classifications")
_UNTIL = "holds until"  # the last day of a share count or a classification
_TERMS = ("amount", "ratio", "other_security_id", "currency", "withholding_rate")
_REMEDY = (
    "Check which is right. To choose between vendors, rank their files under `sources` in "
    "settings.yaml. For a price that is set by judgement, use the overrides table."
)


def of_basket(calculation: Calculation) -> list[Finding]:
    """Warn where a row that is not used differs in a value that the index uses."""
    market, period = calculation.quotes.market, calculation.period
    if not period.days or not any(_has_rivals(market, name) for name in INPUT_TABLES):
        return []
    exposure, ids = Exposure(calculation), calculation.securities_held_or_picked()
    first, last, rulebook = period.last_close + ONE_DAY, period.last_day, calculation.rulebook

    def weight_on(row: Row, day: dt.date) -> float | None:
        name, is_new = row["security_id"], day >= first and exposure.is_running(day)
        held = exposure.of_member(name, day) if is_new else None
        return exposure.of_pick(name, day, day) if held is None else held

    def weight_at_reviews(row: Row, day: dt.date) -> float | None:
        return exposure.of_pick(row["security_id"], day, row[_UNTIL]) or weight_on(row, day)

    def weight_of_close(row: Row, day: dt.date) -> float | None:
        if (day, row["security_id"]) in market.overrides:
            return None
        name, following = row["security_id"], calculation.quotes.calendar.after(day)
        # A newcomer is bought at the close before. Any other row of that day is a correction.
        on_entry = exposure.of_member(name, following) if following <= last else None
        if day < first:
            return None if name in calculation.state_before.members else on_entry
        at_first = exposure.of_member(name, day) if day == calculation.first_day else None
        return (
            weight_on(row, day)
            or at_first
            or (on_entry if exposure.is_running(following) else None)
        )

    def weight_as_given(row: Row, day: dt.date) -> float | None:
        is_taken = row["index_id"] == rulebook.id
        return exposure.of_pick(row["security_id"], day, day) if is_taken else None

    def weight_of_rate(row: Row, day: dt.date) -> float | None:
        return exposure.of_currency(row["currency"], day)

    def found(
        table: str,
        columns: Collection[str],
        weight_of: Callable[[Row, dt.date], float | None],
        since: dt.date = first,
    ) -> Iterator[Finding]:
        for row, finding in _disagreements(market, table, columns, since, last, ids):
            assert finding.date
            if (weight := weight_of(row, finding.date)) is not None:
                yield replace(finding, impact_bp=impact_bp(weight, finding.value_error))

    findings = [
        *found("prices", ["close"], weight_of_close, since=period.last_close),
        *found("fx", ["usd_per_unit"], weight_of_rate),
        *found("constituents", ["index_shares", "weight"], weight_as_given),
    ]
    for table in _POINT_IN_TIME:
        read = [name for name in rulebook.input_columns if name in market.columns[table]]
        findings += found(table, read, weight_at_reviews)
    for row, finding in _unused_actions(calculation, ids):
        if (weight := weight_on(row, row["ex_date"])) is not None:
            findings.append(replace(finding, impact_bp=impact_bp(weight, finding.value_error)))
    return findings


def of_series(
    market: MarketData, exposures: dict[str, float], first: dt.date, last: dt.date
) -> list[Finding]:
    """Do the same for a derived index. `exposures` are to its parents, by name."""
    return [
        replace(finding, impact_bp=abs(exposure * (finding.value_error or 0)) * BASIS_POINTS)
        for row, finding in _disagreements(market, "series", ["value"], first, last)
        if (exposure := exposures.get(row["name"])) is not None
    ]


def _aside(table: str) -> str:
    return f"{table}_overridden"


def _has_rivals(market: MarketData, table: str) -> bool:
    """Whether rows were put aside, or files with different columns may overlap."""
    is_combined = table in _POINT_IN_TIME and len(market.files.get(table, ())) > 0
    return bool(market.files.get(_aside(table))) or (is_combined and len(market.layouts(table)) > 1)


def _read(files: Collection[DatedFile], date: str, first: dt.date, last: dt.date) -> pa.Table:
    """Read the rows of some days. The result has no column if no file reaches them."""
    parts = [read_parquet(each.path) for each in files if each.last >= first and each.first <= last]
    if not parts:
        return pa.table({})
    rows = concat([plain(part) for part in parts])
    return rows.filter((pc.field(date) >= first) & (pc.field(date) <= last))


def _pairs(market: MarketData, table: str, first: dt.date, last: dt.date) -> Iterator[pa.Table]:
    """Set each unused row of some days beside the rows that are used for its key."""
    spec = INPUT_TABLES[table]
    assert spec.date
    for file in market.files.get(_aside(table), ()):
        unused = _read([file], spec.date, first, last)
        days = max(first, file.first), min(last, file.last)
        if len(unused) and len(used := _read(market.files[table], spec.date, *days)):
            key = list(spec.key)
            both = concat([used, unused])  # so that they have the same columns, of the same types
            both = both.drop_columns([f.name for f in both.schema if f.type == pa.null()])
            renamed = [name if name in key else _UNUSED + name for name in both.column_names]
            unused = both[len(used) :].rename_columns(renamed)
            yield both[: len(used)].join(unused, key, join_type="inner", use_threads=False)


def _point_in_time_pairs(market: MarketData, table: str, column: str) -> Iterator[pa.Table]:
    """Do as `_pairs` for one column, which only some of the table's files may have."""
    files = [*market.files[table], *market.files.get(_aside(table), ())]
    rows = _read(files, "date", dt.date.min, dt.date.max)
    layouts = pc.unique(rows["source_columns"]).to_pylist()
    having = pa.array([each for each in layouts if column in each.split(",")], pa.string())
    rows = rows.filter(pc.is_in(rows["source_columns"], having))
    if not len(rows):
        return
    rows = in_order_of_precedence(rows, partial(market.ranking.precedence, table))
    keys, days = market.security_keys(rows), to_numpy(rows["date"])
    is_security_end = np.append(keys[1:] != keys[:-1], True)
    ends = np.flatnonzero(is_security_end | np.append(days[1:] != days[:-1], True))
    unused = np.setdiff1d(np.arange(len(rows)), ends)
    used = ends[ends.searchsorted(unused)]
    until = np.where(is_security_end, np.datetime64(dt.date.max), np.roll(days, -1) - 1)
    names = ["date", "security_id", column, "source_file", "source_row"]
    pairs = {name: rows[name].take(used) for name in names} | {_UNTIL: until[used]}
    yield pa.table(pairs | {_UNUSED + name: rows[name].take(unused) for name in names})


def _differing(pairs: pa.Table, column: str) -> np.ndarray:
    if column not in pairs.column_names:
        return np.zeros(len(pairs), bool)
    used, unused = pairs[column], pairs[_UNUSED + column]
    if not pa.types.is_floating(used.type):
        return differs(used, unused) & to_numpy(unused.is_valid())
    return np.abs(to_numpy(used) - to_numpy(unused)) > _ROUNDING * np.abs(to_numpy(used))


def _disagreements(
    market: MarketData,
    table: str,
    columns: Collection[str],
    first: dt.date,
    last: dt.date,
    security_ids: Collection[str] = (),
) -> Iterator[tuple[Row, Finding]]:
    for column in columns if _has_rivals(market, table) else ():
        question = f"{__name__} {table} {column} {first} {last}"
        if question not in market.shared:  # the indices of one night all ask the same
            pairs = _pairs(market, table, first, last)
            if table in _POINT_IN_TIME:
                pairs = _point_in_time_pairs(market, table, column)
            market.shared[question] = [each.filter(_differing(each, column)) for each in pairs]
        differing = market.shared[question]
        assert isinstance(differing, list)
        for rows in differing:
            if "security_id" in rows.column_names:
                wanted = pa.array(security_ids, pa.string())
                rows = rows.filter(pc.is_in(rows["security_id"], wanted))
            for row in as_rows(rows):
                used, unused = row[column], row[_UNUSED + column]
                error = used / unused - 1 if isinstance(used, float) and unused else None
                yield row, _disagreement(row, column, "date", error)


def _disagreement(row: Row, column: str, date: str, error: float | None) -> Finding:
    used, unused = (_written(row[prefix + column]) for prefix in ("", _UNUSED))
    place = f"{row[_UNUSED + 'source_file']}, row {row[_UNUSED + 'source_row']}"
    subject = None if "security_id" in row else row.get("currency") or row["name"]
    return FeedCode.SOURCES_DISAGREE.at_row(
        row,
        f"its {column} is {used}, and {place}, which is not used, has {unused}",
        _REMEDY,
        date,
        column=subject or column,
        fingerprint=None if subject or column == "close" else column,
        value_error=error,
    )


def _written(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value).partition(SEPARATOR)[0]


def _unused_actions(
    calculation: Calculation, ids: Collection[str]
) -> Iterator[tuple[Row, Finding]]:
    """A later version of an event is no disagreement. Any other row may be a second event."""
    market, period = calculation.quotes.market, calculation.period
    days = period.last_close + ONE_DAY, period.last_day
    for pairs in _pairs(market, "corporate_actions", *days):
        is_different = {column: _differing(pairs, column) for column in _TERMS}
        for place, row in enumerate(as_rows(pairs)):
            event, is_spin_off = row.get("event_id"), row["type"] == "spin_off"
            if (
                row["security_id"] not in ids
                or (event and row[_UNUSED + "event_id"])
                or row.get(_UNUSED + "status") == ActionStatus.CANCELLED
                or (is_spin_off and is_different["other_security_id"][place])
            ):
                continue
            if column := next((name for name in _TERMS if is_different[name][place]), None):
                error = _error_of_terms(calculation, row, row.get(_UNUSED + column), column)
                yield row, _disagreement(row, column, "ex_date", error)
            elif row["type"] in CASH_PAYMENTS and _is_in_one_file(row):
                yield row, _repeated_row(row, _error_of_terms(calculation, row, 0.0, "amount"))
    yield from _moved_to_another_security(market, *days)


def _is_in_one_file(row: Row) -> bool:
    return bool(row["source_file"] == row[_UNUSED + "source_file"])


def _error_of_terms(calculation: Calculation, row: Row, unused: Any, column: str) -> float | None:
    """How far a security is valued too high, if the unused term is the right one."""
    if column == "ratio" and row["type"] in SPLITS:
        kept = row["type"] == "bonus"
        return float((row["ratio"] + kept) / (unused + kept) - 1)
    if column != "amount" or row.get("currency") or row["type"] == "spin_off":
        return None
    quotes = calculation.quotes
    eve = max(quotes.calendar.before(row["ex_date"]), calculation.period.last_close)
    [price], _ = quotes.prices_on(eve, np.array([quotes.securities.key_of[row["security_id"]]]))
    return float((row["amount"] - unused) / price) if price > 0 else None


def _repeated_row(row: Row, error: float | None) -> Finding:
    return FeedCode.REPEATED_ROW.at_row(
        row,
        f"row {row[_UNUSED + 'source_row']} has the same {row['type']}, and it counts once",
        "If they are two payments, give each an `event_id`.",
        "ex_date",
        value_error=error and -error,
    )


def _moved_to_another_security(
    market: MarketData, first: dt.date, last: dt.date
) -> Iterator[tuple[Row, Finding]]:
    """An id that two securities' events share by chance would withdraw one of them."""
    unused = _read(market.files.get(_aside("corporate_actions"), ()), "ex_date", first, last)
    rows = [row for row in as_rows(unused) if row.get("event_id")]
    used: dict[str, list[Row]] = defaultdict(list)
    if rows:  # as in the merge of the files, capitals do not count in an id
        for row in as_rows(market.table("corporate_actions").filter(pc.field("event_id") != "")):
            used[row["event_id"].casefold()].append(row)
    for row in rows:
        later = used[row["event_id"].casefold()]
        is_live = row.get("status") != ActionStatus.CANCELLED
        if is_live and later and all(each["security_id"] != row["security_id"] for each in later):
            message = (
                f"its {row['type']} is not used, since {later[0]['source_file']} gives the event "
                f"{row['event_id']} to {later[0]['security_id']}"
            )
            remedy = "If these are two events, give them different ids."
            yield row, FeedCode.SOURCES_DISAGREE.at_row(row, message, remedy, "ex_date")
