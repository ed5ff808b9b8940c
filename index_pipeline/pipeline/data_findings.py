"""Sorts the findings of the data into errors that stop a run, and warnings."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import pyarrow.compute as pc

from index_pipeline.common.arrow import as_rows, rows_with
from index_pipeline.common.errors import DataError, did_you_mean
from index_pipeline.common.findings.codes.market import MarketCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.ingest.folder import table_of
from index_pipeline.pipeline.commit_results import accepted_names
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.quality import imported_doubts
from index_pipeline.pipeline.quality.input_tables import is_file_level_error
from index_pipeline.pipeline.quality.price_moves import MEMBERS_ONLY
from index_pipeline.pipeline.quality.relevance import can_use, needs_other_rate
from index_pipeline.pipeline.requested_indices import RequestedIndex, missing_columns, rulebooks_of
from index_pipeline.rulebooks.loader import available
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.variants import VARIANTS
from index_pipeline.store.manifests import Commit
from index_pipeline.store.stored_index import StoredIndex

_NAMING_AN_INDEX = (
    ("decisions", "index_id"),
    ("overrides", "index_id"),
    ("constituents", "index_id"),
    ("series", "name"),
)


def findings_to_report(
    inputs: Inputs,
    findings: list[Finding],
    all_requested: Sequence[RequestedIndex],
    head: Commit | None,
) -> tuple[list[Finding], list[Finding]]:
    """Choose the data's errors and warnings that a command shows for these indices."""
    errors, warnings = split_blocking_findings(inputs, findings, all_requested, head)
    if any(map(is_file_level_error, errors)):
        warnings = [warning for warning in warnings if not warning.security_id]
    known = {*available(inputs.data_folder), *(each.id for each in all_requested)}
    known.update(head.indices if head else ())
    accepted = accepted_names(head)
    warnings = list(dict.fromkeys(warnings + imported_doubts.of_whole_files(inputs.market)))
    warnings += _unknown_indices(
        inputs, known, is_of_all=any(each.optional for each in all_requested)
    )
    return errors, [w for w in warnings if w.code not in MEMBERS_ONLY and w.name not in accepted]


def _unknown_indices(inputs: Inputs, known: set[str], is_of_all: bool) -> list[Finding]:
    """Warn of the rows in the files just read that are meant for an index which nobody knows.

    A run of chosen indices passes over another's holdings and levels, unless its id looks mistyped.
    """
    findings = []
    for table, column in _NAMING_AN_INDEX:
        read = [file["name"] for file in inputs.files_read if file["table"] == table]
        if not read:
            continue
        rows = inputs.market.table(table).filter(pc.field("source_file").isin(read))
        for value in pc.unique(rows[column]).to_pylist():
            index_id = _index_of_series(value) if table == "series" else value
            if index_id is None or index_id in known:
                continue
            hint = did_you_mean(index_id, known)
            if table not in ("decisions", "overrides") and not hint and not is_of_all:
                continue
            own = rows.filter(pc.field(column) == value)
            if table != "decisions":  # one mistake, however many rows share it
                own = own.slice(0, 1)
            findings += [
                MarketCode.UNKNOWN_INDEX.at_row(
                    row if table == "decisions" else row | {"security_id": None},
                    f"no index of this run, the data folder or the store is '{index_id}'",
                    f"Correct {column}, unless that index is run separately.{hint}",
                    column=column,
                )
                for row in as_rows(own)
            ]
    return findings


def misspelt_rows(rulebook: Rulebook, market: MarketData) -> list[Finding]:
    """Find rows that name an index, or a series that it reads, in other capitals."""
    series = {f"{rulebook.id}.{variant}" for variant in rulebook.variants}
    for rules in (version.rules for version in rulebook.versions):
        series.update(filter(None, [*rules.of, rules.cash.rate if rules.cash else None]))
    findings = []
    for table, column in _NAMING_AN_INDEX:
        names = series if table == "series" else {rulebook.id}
        meant = {name.lower(): name for name in names}
        for value in market.distinct(table, column) if market.files[table] else ():
            if value and value not in names and value.lower() in meant:
                [row] = as_rows(rows_with(market.table(table), column, value).slice(0, 1))
                findings.append(
                    MarketCode.MISSPELT_INDEX.at_row(
                        row | {"security_id": None},
                        f"'{value}' differs from '{meant[value.lower()]}' only in its capitals",
                        f"Write it as '{meant[value.lower()]}', in every row that has it.",
                        column=column,
                    )
                )
    return findings


def _index_of_series(name: str) -> str | None:
    """Give the index that a series is the official level of; None for any other series."""
    index_id, _, variant = name.rpartition(".")
    return index_id if variant in VARIANTS else None


def _blocking(
    findings: Iterable[Finding], rulebooks: Sequence[Rulebook], market: MarketData, held: set[str]
) -> list[Finding]:
    """The errors that concern these indices. `held` are securities that they are known to use."""
    errors = [finding for finding in findings if finding.severity == Severity.ERROR]
    tables: dict[str, set[str]] = defaultdict(set)
    for error in errors:
        tables[error.security_id or ""].add(table_of(error) or "")

    def matters(security_id: str) -> bool:
        if (
            not security_id
            or not rulebooks
            or security_id in held
            or not tables[security_id].isdisjoint({"decisions", "overrides"})
        ):
            return True
        try:
            return any(
                can_use(rulebook, market, security_id, tables[security_id])
                for rulebook in rulebooks
            )
        except DataError:
            return True

    used = {security_id for security_id in list(tables) if matters(security_id)}
    return [
        error
        for error in errors
        if (error.security_id or "") in used or _may_be_a_holding(error, rulebooks, market)
        if not _is_unused_rate(error, rulebooks, market, held)
    ]


def _may_be_a_holding(error: Finding, rulebooks: Sequence[Rulebook], market: MarketData) -> bool:
    """A bad row of `constituents` names no index, so it is that of any with a set on its day."""
    if table_of(error) != "constituents":
        return False
    rows = market.table("constituents")
    of_day = rows.filter(pc.equal(rows["date"], error.date)) if error.date else rows
    owners = set(of_day["index_id"].to_pylist())
    return not owners or any(rulebook.id in owners for rulebook in rulebooks)


def _is_unused_rate(
    error: Finding, rulebooks: Sequence[Rulebook], market: MarketData, held: set[str]
) -> bool:
    """Tell whether an error is in a row of the fx table that none of these indices can need."""
    if not rulebooks or table_of(error) != "fx" or is_file_level_error(error):
        return False
    with_a_rate = _currencies_ruled_out(error, market)
    try:
        return not any(needs_other_rate(book, market, with_a_rate, held) for book in rulebooks)
    except DataError:
        return False


def _currencies_ruled_out(error: Finding, market: MarketData) -> set[str]:
    """Find the currencies that a faulty row of rates cannot be about; its error names none.

    These have a good rate of that day, which the row is not there to correct.
    """
    if not error.date:
        return set()
    rates = market.table("fx")
    in_file = set(rates.filter(pc.field("source_file") == error.file)["currency"].to_pylist())
    ruled_out, rank = set(), partial(market.ranking.precedence, "fx")
    for row in as_rows(rates.filter(pc.field("date") == error.date)):
        file_is_of_others = bool(in_file) and row["currency"] not in in_file
        if rank(row["source_file"]) >= rank(error.file or "") or file_is_of_others:
            ruled_out.add(row["currency"])
    return ruled_out


def split_blocking_findings(
    inputs: Inputs,
    findings: list[Finding],
    all_requested: Sequence[RequestedIndex],
    commit: Commit | None,
) -> tuple[list[Finding], list[Finding]]:
    """The data's errors that stop these indices, and everything else as warnings."""
    errors: list[Finding] = []
    if any(finding.severity == Severity.ERROR for finding in findings):
        held = {
            security_id
            for each in all_requested
            if (stored_index := StoredIndex.find(commit, each.id))
            for security_id in stored_index.stored_state().get("members", ())
        }
        usable = [
            book for book in rulebooks_of(all_requested) if not missing_columns(book, inputs.market)
        ]
        errors = _blocking(findings, usable, inputs.market, held)
    stopping = set(errors)
    return errors, [_tolerated(finding) for finding in findings if finding not in stopping]


def _tolerated(finding: Finding) -> Finding:
    if finding.severity == Severity.WARNING:
        return finding
    why = "can use this security" if finding.security_id else "lacks a rate for it"
    message = f"{finding.message} (none of the indices {why})"
    return replace(finding, severity=Severity.WARNING, message=message)
