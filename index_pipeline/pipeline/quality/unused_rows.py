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

from index_pipeline.common.arrow import Row, as_rows
from index_pipeline.common.dates import ONE_DAY
from index_pipeline.common.findings.codes.feeds import FeedCode
from index_pipeline.common.findings.finding import Finding
from index_pipeline.common.reference.action_types import CASH_PAYMENTS, SPLITS, ActionType
from index_pipeline.common.reference.terms import ActionStatus, Variant
from index_pipeline.common.schema.inputs import COMBINED_TABLES, INPUT_TABLES
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.engine.passes import Calculation
from index_pipeline.ingest.parsing.declared_kinds import SEPARATOR
from index_pipeline.pipeline.quality.impact import BASIS_POINTS, Exposure, impact_bp
from index_pipeline.pipeline.quality.repeated_actions import FURTHEST_MOVE
from index_pipeline.pipeline.quality.rival_pairs import (
    ALWAYS,
    UNTIL,
    UNUSED,
    differing_in,
    event_id_of,
    has_rivals,
    pairs_of,
    point_in_time_pairs,
    put_aside,
    rows_between,
)

_SUBJECTS = ("currency", "country", "name")  # what a row without a security is about
_TERMS = ("amount", "ratio", "other_security_id", "currency", "withholding_rate")
_REMEDY = (
    "Check which is right. To choose between vendors, rank their files under `sources` in "
    "settings.yaml. For a price that is set by judgement, use the overrides table."
)


def of_basket(calculation: Calculation) -> list[Finding]:
    """Warn where a row that is not used differs in a value that the index uses."""
    market, period = calculation.quotes.market, calculation.period
    if not period.days or not any(has_rivals(market, name) for name in INPUT_TABLES):
        return []
    exposure, ids = Exposure(calculation), calculation.securities_held_or_picked()
    first, last, rulebook = period.last_close + ONE_DAY, period.last_day, calculation.rulebook

    def weight_on(row: Row, day: dt.date) -> float | None:
        name, is_new = row["security_id"], day >= first and exposure.is_running(day)
        held = exposure.of_member(name, day) if is_new else None
        return exposure.of_pick(name, day, day) if held is None else held

    def weight_at_reviews(row: Row, day: dt.date) -> float | None:
        return exposure.of_pick(row["security_id"], day, row[UNTIL]) or weight_on(row, day)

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
            if (weight := weight_of(row, finding.date or dt.date.min)) is not None:
                yield replace(finding, impact_bp=impact_bp(weight, finding.value_error))

    def on_ex_dates(doubts: Iterator[tuple[Row, Finding]]) -> Iterator[Finding]:
        for row, finding in doubts:
            if (weight := weight_on(row, row["ex_date"])) is not None:
                yield replace(finding, impact_bp=impact_bp(weight, finding.value_error))

    findings = [
        *found("prices", ["close"], weight_of_close, since=period.last_close),
        *found("fx", ["usd_per_unit"], weight_of_rate),
        *found("constituents", ["index_shares", "weight"], weight_as_given),
    ]
    for table in COMBINED_TABLES:
        read = dict.fromkeys([*rulebook.input_columns, "exchange"])  # that sets a member's days
        findings += found(table, [n for n in read if n in market.columns[table]], weight_at_reviews)
    findings += map(exposure.priced, _unused_decisions(calculation))
    findings += on_ex_dates(_unused_actions(calculation, ids))
    taxes: dict[str, Finding] = {}
    for finding in on_ex_dates(_unused_taxes(calculation)):
        taxes.setdefault(finding.name, finding)  # the first is what a run day by day would store
    return [*findings, *taxes.values()]


def of_series(
    market: MarketData, exposures: dict[str, float], first: dt.date, last: dt.date
) -> list[Finding]:
    """Do the same for a derived index. `exposures` are to its parents, by name."""
    return [
        replace(finding, impact_bp=abs(exposure * (finding.value_error or 0)) * BASIS_POINTS)
        for row, finding in _disagreements(market, "series", ["value"], first, last)
        if (exposure := exposures.get(row["name"])) is not None
    ]


def _disagreements(
    market: MarketData,
    table: str,
    columns: Collection[str],
    first: dt.date,
    last: dt.date,
    security_ids: Collection[str] | None = None,
) -> Iterator[tuple[Row, Finding]]:
    def differing(column: str) -> list[pa.Table]:
        pairs = pairs_of(market, table, first, last)
        if table in COMBINED_TABLES:
            pairs = point_in_time_pairs(market, table, column)
        return [each.filter(differing_in(each, column)) for each in pairs]

    for column in columns if has_rivals(market, table) else ():
        question = f"{__name__} {table} {column} {first} {last}"
        for rows in market.once(question, partial(differing, column)):
            if security_ids is not None and "security_id" in rows.column_names:
                wanted = pa.array(security_ids, pa.string())
                rows = rows.filter(pc.is_in(rows["security_id"], wanted))
            for row in as_rows(rows):
                used, unused = row[column], row[UNUSED + column]
                error = used / unused - 1 if isinstance(used, float) and unused else None
                yield row, _disagreement(row, column, "date", error)


def _disagreement(row: Row, column: str, date: str, error: float | None) -> Finding:
    used, unused = (_written(row[prefix + column]) for prefix in ("", UNUSED))
    place = f"{row[UNUSED + 'source_file']}, row {row[UNUSED + 'source_row']}"
    subject = None if "security_id" in row else next(filter(None, map(row.get, _SUBJECTS)))
    return FeedCode.SOURCES_DISAGREE.at_row(
        row | {date: None} if row[date] == ALWAYS else row,
        f"its {column} is {used}, and {place}, which is not used, has {unused}",
        _REMEDY,
        date,
        column=subject or column,
        fingerprint=None if subject or column == "close" else column,
        value_error=error,
    )


def _written(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value).partition(SEPARATOR)[0]


def _unused_decisions(calculation: Calculation) -> Iterator[Finding]:
    """A decision may be about any security. One from before the first day may still hold."""
    market, period = calculation.quotes.market, calculation.period
    first = period.last_close + ONE_DAY if calculation.state_before.members else dt.date.min
    terms = ("action", "other_security_id", "weight")
    for row, finding in _disagreements(market, "decisions", terms, first, period.last_day):
        if row["index_id"] == calculation.rulebook.id:
            yield replace(finding, value_error=None)


def _unused_taxes(calculation: Calculation) -> Iterator[tuple[Row, Finding]]:
    """Tell of a country's rate with each dividend that pays it, as a doubt about that dividend."""
    market, period = calculation.quotes.market, calculation.period
    if Variant.NET not in calculation.rulebook.variants:
        return
    for row, finding in _disagreements(market, "withholding", ["rate"], ALWAYS, period.last_day):
        since = max(row["date"], period.last_close + ONE_DAY)
        for paid in market.actions(since, period.last_day, ActionType.DIVIDEND):
            day = np.datetime64(paid.date)
            country = market.securities.text("country_incorporation", paid.security_key, day)
            if country == row["country"] and market.withholding(country, paid.date) == row["rate"]:
                net, unused = (paid.amount * (1 - row[each + "rate"]) for each in ("", UNUSED))
                terms = {"security_id": paid.security_id, "ex_date": paid.date, "amount": net}
                terms |= {"type": paid.type, "currency": paid.currency}
                error = _error_of_terms(calculation, terms, unused, "amount")
                yield terms, replace(finding, value_error=error)


def _unused_actions(
    calculation: Calculation, ids: Collection[str]
) -> Iterator[tuple[Row, Finding]]:
    """A later version of an event is no disagreement. Any other row may be a second event."""
    market, period = calculation.quotes.market, calculation.period
    days = period.last_close + ONE_DAY, period.last_day
    for pairs in pairs_of(market, "corporate_actions", *days):
        is_different = {column: differing_in(pairs, column) for column in _TERMS}
        for place, row in enumerate(as_rows(pairs)):
            event, is_spin_off = row.get("event_id"), row["type"] == "spin_off"
            if (
                row["security_id"] not in ids
                or (event and row[UNUSED + "event_id"])
                or row.get(UNUSED + "status") == ActionStatus.CANCELLED
                or (is_spin_off and is_different["other_security_id"][place])
            ):
                continue
            if column := next((name for name in _TERMS if is_different[name][place]), None):
                error = _error_of_terms(calculation, row, row.get(UNUSED + column), column)
                yield row, _disagreement(row, column, "ex_date", error)
            elif row["type"] in CASH_PAYMENTS and _is_in_one_file(row):
                yield row, _repeated_row(row, _error_of_terms(calculation, row, 0.0, "amount"))
    yield from _lost_to_a_reused_id(calculation, ids, *days)


def _is_in_one_file(row: Row) -> bool:
    return bool(row["source_file"] == row[UNUSED + "source_file"])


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
        f"row {row[UNUSED + 'source_row']} has the same {row['type']}, and it counts once",
        "If they are two payments, give each an `event_id`.",
        "ex_date",
        value_error=error and -error,
    )


def _lost_to_a_reused_id(
    calculation: Calculation, ids: Collection[str], first: dt.date, last: dt.date
) -> Iterator[tuple[Row, Finding]]:
    """An id that two events share by chance withdraws one of them."""
    market = calculation.quotes.market
    unused = rows_between(put_aside(market, "corporate_actions"), "ex_date", first, last)
    rows = [row for row in as_rows(unused) if row.get("event_id") and row["security_id"] in ids]
    used: dict[str, list[Row]] = defaultdict(list)
    if rows:
        for row in as_rows(market.table("corporate_actions").filter(pc.field("event_id") != "")):
            used[event_id_of(row)].append(row)
    rows.sort(key=lambda row: market.ranking.precedence("corporate_actions", row["source_file"]))
    last_versions = {(event_id_of(row), row["security_id"], row["ex_date"]): row for row in rows}
    for row in last_versions.values():
        later = used[event_id_of(row)]
        if not later or row.get("status") == ActionStatus.CANCELLED:
            continue
        own = next((each for each in later if each["security_id"] == row["security_id"]), None)
        # A deal is often put off by months, and a lost change of capital shows in the price.
        is_payment = row["type"] in CASH_PAYMENTS
        if not own:
            taker, more = later[0]["security_id"], {}
        elif is_payment and abs(own["ex_date"] - row["ex_date"]) > FURTHEST_MOVE:
            taker = f"its {own['type']} of {own['ex_date']}"
            error = _error_of_terms(calculation, row | {"amount": 0.0}, row["amount"], "amount")
            more = {"value_error": error, "fingerprint": "event_id"}
        else:
            continue
        message = (
            f"its {row['type']} is not used, since {later[0]['source_file']} gives the event "
            f"{row['event_id']} to {taker}"
        )
        remedy = "If these are two events, give them different ids."
        yield row, FeedCode.SOURCES_DISAGREE.at_row(row, message, remedy, "ex_date", **more)
