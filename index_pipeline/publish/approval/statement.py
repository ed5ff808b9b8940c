"""What an approver signs: the files' hashes, and all that they were shown about them."""

import datetime as dt
import json
from collections.abc import Iterator, Sequence
from typing import Any, TypedDict

from index_pipeline.common.arrow import as_rows, read_parquet
from index_pipeline.common.findings.finding import impact_in_words, printable
from index_pipeline.common.formatting import counted, text_table
from index_pipeline.pipeline.open_findings import open_findings
from index_pipeline.pipeline.prove import prove_stored
from index_pipeline.publish.judgements import Judgement
from index_pipeline.publish.register import Register, day_of, number_of, read_manifest
from index_pipeline.store.manifests import Commit
from index_pipeline.store.stored_index import StoredIndex

_LEVEL_COLUMNS = ("version", "variant", "level", "move_bp", "superseded_level")
_MOST_SHOWN = 30  # of levels and findings; every judgement is shown
_LONGEST_CLOSURE = dt.timedelta(days=21)


class IndexStatement(TypedDict):
    """The part of a statement that is about one index."""

    items: dict[str, str]  # each with its hash
    is_all: bool  # whether nothing else awaited approval
    levels: list[dict[str, Any]]  # with _LEVEL_COLUMNS
    withheld: list[str]
    proof: list[str]  # the counts, and then each failure
    findings: list[str]
    since_commit: int  # that of the last approval
    judgements: list[dict[str, Any]]  # as Judgement


class Statement(TypedDict):
    """One approval's text."""

    time: str
    commit: int  # the store's latest
    indices: dict[str, IndexStatement]


def index_statement(
    register: Register,
    items: Sequence[str],
    history: Sequence[Commit],
    since_commit: int,
    judgements: Sequence[Judgement],
    is_all: bool,
) -> IndexStatement:
    """Gather what there is to know about some items. `history` is the store's, oldest first."""
    index_id, versions = register.index_id, list(filter(day_of, items))
    for item in items:
        register.read(item)  # nobody should sign what is already damaged
    verdict = prove_stored(index_id, history)
    return {
        "items": {item: register.digest(item) for item in items},
        "is_all": is_all,
        "levels": list(_levels(register, versions, StoredIndex(history[-1], index_id))),
        "withheld": [
            f"{version}/{name}: {fault}"
            for version in versions
            for name, fault in read_manifest(register.folder / version)["withheld"].items()
        ],
        "proof": [str(verdict), *(f"{each.date}: {each.message}" for each in verdict.failures)],
        "findings": [
            f"{each.severity} {each.name}: {each.message}{impact_in_words(each)}"
            for each in open_findings(history[-1], index_id)
        ],
        "since_commit": since_commit,
        "judgements": [each._asdict() for each in judgements],
    }


def _levels(
    register: Register, versions: list[str], stored_index: StoredIndex
) -> Iterator[dict[str, Any]]:
    """The levels are read from the files themselves, since those are what is signed."""

    def levels_in(version: str) -> dict[str, float]:
        path = register.folder / version / "levels.parquet"
        rows = as_rows(read_parquet(path)) if path.exists() else []
        return {row["variant"]: row["level"] for row in rows}

    for version in versions:
        day = day_of(version) or dt.date.max
        earlier = stored_index.table("levels", day - _LONGEST_CLOSURE, day - dt.timedelta(1))
        before = {row["variant"]: row["level"] for row in as_rows(earlier)}
        superseded = levels_in(f"{day}/v{number_of(version) - 1}")
        for variant, level in levels_in(version).items():
            move = round((level / before[variant] - 1) * 1e4, 2) if before.get(variant) else None
            values = version, variant, level, move, superseded.get(variant)
            yield dict(zip(_LEVEL_COLUMNS, values, strict=True))


def as_bytes(statement: Statement) -> bytes:
    """Write the text that is signed."""
    return json.dumps(statement, indent=1).encode()


def in_words(statement: Statement) -> str:
    """Write a statement for the approver to read."""
    return "\n\n".join(
        "\n".join(map(printable, _lines(index_id, own)))
        for index_id, own in statement["indices"].items()
    )


def _lines(index_id: str, own: IndexStatement) -> Iterator[str]:
    notices = [item for item in own["items"] if not day_of(item)]
    versions = counted(len(own["items"]) - len(notices), "version")
    yield f"{index_id}: {versions} and {counted(len(notices), 'notice')}"
    levels = own["levels"]
    if len(levels) > _MOST_SHOWN:
        yield f"  The {_MOST_SHOWN} largest moves of {len(levels):,} levels:"
        levels = sorted(levels, key=lambda row: -abs(row["move_bp"] or 0))[:_MOST_SHOWN]
    is_any_superseded = any(row["superseded_level"] for row in levels)
    columns = _LEVEL_COLUMNS if is_any_superseded else _LEVEL_COLUMNS[:-1]
    table = text_table(columns, [[row[name] for name in columns] for row in levels])
    yield from (f"  {line}" for line in (table.splitlines() if levels else ()))
    yield from (f"  {notice}" for notice in notices)
    yield from (f"  Withheld: {fault}" for fault in own["withheld"])
    yield f"  Proof: {own['proof'][0]}"
    yield from (f"    {failure}" for failure in own["proof"][1 : _MOST_SHOWN + 1])
    findings = own["findings"]
    yield f"  Open findings: {len(findings) or 'none'}"
    yield from (f"    {finding}" for finding in findings[:_MOST_SHOWN])
    if len(findings) > _MOST_SHOWN:
        yield f"    and {len(findings) - _MOST_SHOWN:,} of less impact, which `findings` lists"
    yield f"  Judgements since the last approval: {len(own['judgements']) or 'none'}"
    yield from (f"    {judgement_in_words(Judgement(**each))}" for each in own["judgements"])


def judgement_in_words(judgement: Judgement) -> str:
    """Write one judgement on one line."""
    reason = f" ({judgement.reason})" if judgement.reason else ""
    approver = f", approved by {judgement.approver}" if judgement.approver else ""
    who = f"{judgement.time[:10]} {judgement.user}"
    return f"{who}, {judgement.kind}: {judgement.detail}{reason}{approver}"
