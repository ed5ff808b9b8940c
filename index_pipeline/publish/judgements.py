"""The judgements behind an index's levels, and who made them.

They are changes of rules, decisions, overrides, accepted findings and restatements.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

from index_pipeline.common.arrow import as_rows
from index_pipeline.common.formatting import number
from index_pipeline.common.schema.inputs import DECISIONS, OVERRIDES
from index_pipeline.common.schema.table import Table
from index_pipeline.publish.rule_changes import RuleChange, commits_that_change, rule_changes
from index_pipeline.store.manifests import INPUTS, Commit, Section
from index_pipeline.store.store import Store


class Judgement(NamedTuple):
    """One judgement, with the commit that took it in."""

    commit: int
    time: str
    user: str  # who made that commit
    kind: str  # rules, decision, override, accept or restate
    index_id: str | None  # None if it holds for all
    detail: str
    reason: str | None = None
    approver: str | None = None  # as a row of decisions or overrides names one


class Judgements:
    """Reads the judgements of the commits after one number, and up to `head`."""

    def __init__(self, head: Commit, after_commit: int = 0) -> None:
        self._head, self._after, self._store = head, after_commit, Store(head.root)

    def of_index(self, index_id: str) -> list[Judgement]:
        """List those that concern an index, oldest first."""
        own = [each for each in self.rows + self._commands if each.index_id in (None, index_id)]
        own += of_rule_changes(rule_changes(self._head, index_id, self._after))
        return sorted(own, key=lambda each: each.commit)

    @cached_property
    def rows(self) -> list[Judgement]:
        """The decisions and overrides that were added, changed or withdrawn."""
        first = self._store.numbered(self._after) if self._after else None
        before = first.section(INPUTS) if first else Section()
        found: list[Judgement] = []
        for commit in commits_that_change(INPUTS, first, self._head):
            after = commit.section(INPUTS)
            for table in (DECISIONS, OVERRIDES):
                if before.tables.get(table.name) != after.tables.get(table.name):
                    found += _changed_rows(commit, table, _rows(before, table), _rows(after, table))
            before = after
        return found

    @cached_property
    def _commands(self) -> list[Judgement]:
        found = []
        for commit in map(self._store.numbered, range(self._after + 1, self._head.number + 1)):
            manifest, reason = commit.manifest, commit.manifest.get("reason")
            if manifest["action"] == "restate":
                since = manifest.get("restated_from") or "its start"
                detail = f"calculated again from {since}"
                found.append(_judgement(commit, "restate", manifest["index_id"], detail, reason))
            for name in manifest.get("findings", ()):
                # A finding on a security is accepted for every index that holds it.
                subject = name.partition(":")[2].partition(":")[0]
                owner = subject if subject in commit.indices else None
                found.append(_judgement(commit, "accept", owner, name, reason))
        return found


def of_rule_changes(changes: Iterable[RuleChange]) -> list[Judgement]:
    """List each key of a rulebook that has changed since its index's first run."""
    found = []
    for change in changes:
        for day, key, old, new in change.differences() if change.before else ():
            detail = f"{key} is {new or 'not set'} from {day}, and was {old or 'not set'}"
            found.append(_judgement(change.after.commit, "rules", change.after.id, detail))
    return found


def _judgement(commit: Commit, kind: str, *about: Any) -> Judgement:
    return Judgement(commit.number, commit.manifest["time"], commit.manifest["user"], kind, *about)


def _rows(inputs: Section, table: Table) -> dict[tuple[object, ...], dict[str, Any]]:
    """A table's rows by key, without their places in the files and without internal notes."""
    names = [name for name in table.by_name if name != "notes"]
    rows = as_rows(inputs.read(table.name, schema=table.arrow).select(names))
    return {tuple(row[name] for name in table.key): row for row in rows}


def _changed_rows(
    commit: Commit,
    table: Table,
    before: dict[tuple[object, ...], dict[str, Any]],
    after: dict[tuple[object, ...], dict[str, Any]],
) -> Iterator[Judgement]:
    kind = table.name.removesuffix("s")
    for key, row in (before | after).items():
        if before.get(key) != after.get(key):
            how = "withdrawn: " if key not in after else "changed: " if key in before else ""
            detail = how + (_decision(row) if table is DECISIONS else _override(row))
            yield _judgement(commit, kind, row["index_id"], detail, row["reason"], row["approver"])


def _decision(row: dict[str, Any]) -> str:
    newcomer = f" by {row['other_security_id']}" if row["other_security_id"] else ""
    weight = f" at a weight of {number(row['weight'])}" if row["weight"] else ""
    return f"{row['action']} {row['security_id']}{newcomer}{weight} on {row['date']}"


def _override(row: dict[str, Any]) -> str:
    until = f" until {row['until']}" if row["until"] else ""
    return f"{row['security_id']} closes at {number(row['close'])} on {row['date']}{until}"
