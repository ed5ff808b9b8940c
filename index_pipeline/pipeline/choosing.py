"""Which indices a command is about, and whether the data can carry each."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from index_pipeline.errors import DataError, PipelineError, RulebookError, did_you_mean
from index_pipeline.findings import Finding
from index_pipeline.market.market import Market
from index_pipeline.pipeline.loading import Inputs
from index_pipeline.quality.inputs import table_of
from index_pipeline.quality.reach import can_use
from index_pipeline.rulebooks import loading
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.manifests import Commit
from index_pipeline.store.published import Published
from index_pipeline.tables import INPUT_TABLES


@dataclass(frozen=True)
class Choice:
    id: str
    rulebook: Rulebook | RulebookError
    file: Path | None = None  # where the user named one
    optional: bool = False  # built in and not asked for, so skipped if the data do not suit it


def choose(data: Path, commit: Commit | None, wanted: Sequence[str | Path] = ()) -> list[Choice]:
    """Without `wanted`: the store's indices, the data folder's rulebooks and the built-in ones."""
    files, built_in = loading.available(data), loading.available()
    stored = commit.indices if commit else []

    def choice(index: str) -> Choice:
        published = Published.find(commit, index)
        if published and (file := published.facts["rulebook_file"]) and Path(file).is_file():
            return Choice(index, loading.load(file, data), Path(file))
        if published and (file or index not in files):
            return Choice(index, published.rulebook, file and Path(file))
        rulebook = loading.load(index, data)
        return Choice(rulebook.id, rulebook, None if index in files else Path(index).absolute())

    if wanted:
        choices = [choice(index) for index in dict.fromkeys(map(str, wanted))]
        ids = [each.id for each in choices]
        if twice := next((index for index in ids if ids.count(index) > 1), None):
            raise PipelineError(f"Two of the rulebooks have the id '{twice}'. Rename one file.")
        return choices
    choices = []
    for index in dict.fromkeys([*files, *stored]):
        try:
            optional = index not in stored and files[index] == built_in.get(index)
            choices.append(replace(choice(index), optional=optional))
        except RulebookError as error:
            choices.append(Choice(index, error))
    return choices


def rulebooks_of(choices: Iterable[Choice]) -> list[Rulebook]:
    return [each.rulebook for each in choices if isinstance(each.rulebook, Rulebook)]


def calendars_of(choices: Iterable[Choice]) -> set[str]:
    return {name for rulebook in rulebooks_of(choices) for name in rulebook.calendars}


def missing_columns(rulebook: Rulebook, market: Market) -> list[Finding]:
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
        finding = Finding("missing_column", "error", message, remedy, index_id=rulebook.id)
        findings.append(replace(finding, file=table or "classifications", column=column))
    return findings


def blocking(
    findings: Iterable[Finding], rulebooks: Sequence[Rulebook], market: Market, held: set[str]
) -> list[Finding]:
    """The errors that concern these indices. `held` are securities that they are known to use."""
    errors = [finding for finding in findings if finding.severity == "error"]
    tables: dict[str, set[str]] = defaultdict(set)
    for error in errors:
        tables[error.security_id or ""].add(table_of(error) or "")

    def matters(name: str) -> bool:
        if not name or not rulebooks or name in held or "decisions" in tables[name]:
            return True
        try:
            return any(can_use(rulebook, market, name, tables[name]) for rulebook in rulebooks)
        except DataError:
            return True

    used = {name for name in list(tables) if matters(name)}
    return [error for error in errors if (error.security_id or "") in used]


def sort_out(
    inputs: Inputs, findings: list[Finding], choices: Sequence[Choice], commit: Commit | None
) -> tuple[list[Finding], list[Finding]]:
    """The data's errors that stop these indices, and everything else as warnings."""
    errors: list[Finding] = []
    if any(finding.severity == "error" for finding in findings):
        held = {
            name
            for each in choices
            if (published := Published.find(commit, each.id))
            for name in published.state.members
        }
        usable = [
            book for book in rulebooks_of(choices) if not missing_columns(book, inputs.market)
        ]
        errors = blocking(findings, usable, inputs.market, held)
    stopping = set(errors)
    return errors, [_tolerated(finding) for finding in findings if finding not in stopping]


def _tolerated(finding: Finding) -> Finding:
    if finding.severity == "warning":
        return finding
    message = f"{finding.message} (none of the indices can use this security)"
    return replace(finding, severity="warning", message=message)
