"""Which indices a command is about, and whether the data can carry each."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from index_pipeline.common.errors import PipelineError, RulebookError, did_you_mean
from index_pipeline.common.findings.codes.files import FileCode
from index_pipeline.common.findings.finding import Finding, Severity
from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.engine.market.market_data import MarketData
from index_pipeline.ingest.folder import chosen_indices
from index_pipeline.ingest.settings import SETTINGS_FILE
from index_pipeline.rulebooks import loader
from index_pipeline.rulebooks.editions import advice_on_strictness
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.manifests import Commit
from index_pipeline.store.stored_index import StoredIndex


@dataclass(frozen=True)
class RequestedIndex:
    """An index that a command is about, with its rulebook or why that cannot be loaded."""

    id: str
    rulebook: Rulebook | RulebookError
    file: Path | None = None  # where the user named one
    optional: bool = False  # built in and not asked for, so skipped if the data do not suit it
    # `family` sets these three.
    parents: tuple[str, ...] = ()  # the ids of the indices that it is calculated from
    implied: bool = False  # not asked for, but a parent or a child of one that is
    others: tuple["RequestedIndex", ...] = ()  # whose members it reads, directly or through them

    def own_start(self, start: dt.date | None) -> dt.date | None:
        """Apply a command's `--start` only to an index that it was given for."""
        return None if self.implied else start


def requested_indices(
    data: Path, commit: Commit | None, wanted: Sequence[str | Path] = ()
) -> list[RequestedIndex]:
    """Load the `wanted` indices.

    By default they are those of the settings, or else all stored, data-folder and built-in ones.
    """
    rulebooks = loader.RulebookFiles(data)
    files, built_in = rulebooks.by_id, loader.available()
    stored = commit.indices if commit else []

    def resolve(index: str) -> RequestedIndex:
        requested = find(index)
        _refuse_change_of_kind(requested, StoredIndex.find(commit, requested.id))
        return requested

    def find(index: str) -> RequestedIndex:
        stored_index = StoredIndex.find(commit, index)
        file = stored_index.rulebook_file if stored_index else None
        if file and Path(file).is_file():
            return RequestedIndex(index, _load(file, rulebooks, stored_index), Path(file))
        if stored_index and (file or index not in files):
            return RequestedIndex(index, stored_index.rulebook, Path(file) if file else None)
        rulebook = _load(index, rulebooks, stored_index)
        return RequestedIndex(
            rulebook.id, rulebook, None if index in files else Path(index).absolute()
        )

    if wanted:
        all_requested = [resolve(index) for index in dict.fromkeys(map(str, wanted))]
        ids = [each.id for each in all_requested]
        if twice := next((index for index in ids if ids.count(index) > 1), None):
            raise PipelineError(f"Two of the rulebooks have the id '{twice}'. Rename one file.")
        return all_requested
    all_requested = []
    known, chosen = dict.fromkeys([*files, *stored]), chosen_indices(data)
    for index in chosen or known:
        try:
            if index not in known:
                raise RulebookError(
                    f"{SETTINGS_FILE}: `indices` names '{index}', which is neither built in nor in "
                    f"rulebooks/.{did_you_mean(index, known)}"
                )
            optional = not chosen and index not in stored and files[index] == built_in.get(index)
            all_requested.append(replace(resolve(index), optional=optional))
        except RulebookError as error:
            all_requested.append(RequestedIndex(index, error))
    return all_requested


def _load(
    index: str, rulebooks: loader.RulebookFiles, stored_index: StoredIndex | None
) -> Rulebook:
    """Load a rulebook. If an earlier release took it, say that the upgrade may be why it fails."""
    try:
        return rulebooks.load(index)
    except RulebookError as error:
        advice = stored_index and advice_on_strictness(stored_index.rulebook_document)
        if not advice:
            raise
        raise RulebookError(f"{error}\n{advice}") from None


def _refuse_change_of_kind(requested: RequestedIndex, stored_index: StoredIndex | None) -> None:
    rulebook = requested.rulebook
    if not stored_index or not isinstance(rulebook, Rulebook):
        return
    if rulebook.is_derived != stored_index.is_derived:
        was = "with" if stored_index.is_derived else "without"
        raise RulebookError(
            f"{requested.id}: it is published {was} 'of', and no restatement can change that. "
            "Give the new rulebook another file name, and end this index with 'end_date'."
        )


def rulebooks_of(all_requested: Iterable[RequestedIndex]) -> list[Rulebook]:
    """List the rulebooks that could be loaded."""
    return [each.rulebook for each in all_requested if isinstance(each.rulebook, Rulebook)]


def calendars_of(all_requested: Iterable[RequestedIndex]) -> set[str]:
    """Name the calendars that these indices need."""
    return {name for rulebook in rulebooks_of(all_requested) for name in rulebook.calendars}


def missing_columns(rulebook: Rulebook, market: MarketData) -> list[Finding]:
    """Report each column that the data lack, and that a rulebook reads up to their last close."""
    return _lacking(rulebook.until(market.last_priced or dt.date.max), market)


def columns_needed_later(rulebook: Rulebook, market: MarketData) -> list[Finding]:
    """Warn of each column that the data lack, and that only a later amendment reads."""
    told = {finding.column for finding in missing_columns(rulebook, market)}
    warnings = []
    for version in rulebook.versions:
        for finding in _lacking(rulebook.until(version.since), market):
            if finding.column not in told:
                told.add(finding.column)
                message = f"from the amendment of {version.since}, {finding.message}"
                warnings.append(replace(finding, severity=Severity.WARNING, message=message))
    return warnings


def _lacking(rulebook: Rulebook, market: MarketData) -> list[Finding]:
    findings = []
    for column, table in rulebook.input_columns.items():
        if column in market.columns[table] if table else market.table_having(column):
            continue
        given = market.columns[table or "classifications"]
        own = [
            name for name in given if name not in INPUT_TABLES[table or "classifications"].by_name
        ]
        lack = (
            f"the table lacks it.{did_you_mean(column, own)}" if given else "the table has no file"
        )
        message = f"the index needs this column, and {lack}"
        remedy = "Add it, or map one of yours to it in settings.yaml (see docs/data.md)."
        findings.append(
            FileCode.MISSING_COLUMN.finding(
                message,
                remedy,
                file=table or "classifications",
                column=column,
                index_id=rulebook.id,
            )
        )
    return findings
