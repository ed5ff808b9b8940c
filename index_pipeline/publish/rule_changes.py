"""Finds how an index's rulebook changed from commit to commit."""

import datetime as dt
import hashlib
import json
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

from index_pipeline.rulebooks.documents import STEP_RECORDS
from index_pipeline.store.manifests import Commit, Pointer, index_section
from index_pipeline.store.metadata import CommitKind
from index_pipeline.store.store import Store
from index_pipeline.store.stored_index import StoredIndex


class KeyChange(NamedTuple):
    """One key of a rulebook, and its values as text. A blank one is not set."""

    date: dt.date  # the first calculation day that it holds for
    key: str
    old: str | None
    new: str | None


class RuleChange(NamedTuple):
    """A commit that began an index, or took in another rulebook."""

    before: StoredIndex | None
    after: StoredIndex

    def differences(self) -> list[KeyChange]:
        """List what differs. For a new index, that is the amendments that are still to come."""
        new = _flat(self.after.rulebook_document)
        if self.before:
            old = _flat(self.before.rulebook_document)
        else:
            old = {at: value for at, value in new.items() if at[0] <= self.after.first_day}
        first_day = self._first_day()
        return [
            KeyChange(at[0] if at[0] > dt.date.min else first_day, at[1], old.get(at), new.get(at))
            for at in sorted(old.keys() | new.keys())
            if old.get(at) != new.get(at)
        ]

    def _first_day(self) -> dt.date:
        after = self.after
        if not self.before or after.metadata.kind is CommitKind.RESTATEMENT:
            return after.metadata.restated_from or after.first_day
        return after.calendars[after.rulebook.latest_rules.calendar].after(self.before.last_day)


def rule_changes(head: Commit, index_id: str, after_commit: int = 0) -> Iterator[RuleChange]:
    """Find the changes in the commits after one number and up to `head`, oldest first."""
    store = Store(head.root)
    first = store.numbered(after_commit) if after_commit else None
    before = StoredIndex.find(first, index_id)
    for commit in commits_that_change(index_section(index_id), first, head):
        after = StoredIndex(commit, index_id)
        if not before or before.rulebook_document != after.rulebook_document:
            yield RuleChange(before, after)
        before = after


def all_rule_changes(history: list[Commit]) -> Iterator[RuleChange]:
    """Find every index's changes after its first run. `history` is the store's, oldest first."""
    documents: dict[str, dict[str, Any]] = {}
    for parent, commit in pairwise(history):  # the first commit is a load
        for index_id in _may_have_new_rules(parent, commit):
            after = StoredIndex(commit, index_id)
            if documents.get(index_id, after.rulebook_document) != after.rulebook_document:
                yield RuleChange(StoredIndex(parent, index_id), after)
            documents[index_id] = after.rulebook_document


def _may_have_new_rules(parent: Commit, commit: Commit) -> list[str]:
    """A run names them. For any other commit, take each index whose section it wrote."""
    manifest: Mapping[str, Any] = commit.manifest
    if "new_rules" in manifest:
        return list(manifest["new_rules"])
    prefix = index_section("")
    return [
        name.removeprefix(prefix)
        for name in manifest["sections"]
        if name.startswith(prefix) and commit.pointer_to(name) != parent.pointer_to(name)
    ]


def commits_that_change(section: str, first: Commit | None, last: Commit) -> Iterator[Commit]:
    """Find the commits after `first` and up to `last` that wrote a section, by halving.

    Each writing has a new pointer, so commits that agree on it have none between them.
    """

    def pointer(commit: Commit | None) -> Pointer | None:
        return commit.pointer_to(section) if commit else None

    number = first.number if first else 0
    if number >= last.number or pointer(first) == pointer(last):
        return
    if number + 1 == last.number:
        yield last
        return
    middle = Store(last.root).numbered((number + last.number) // 2)
    yield from commits_that_change(section, first, middle)
    yield from commits_that_change(section, middle, last)


def _flat(document: dict[str, Any]) -> dict[tuple[dt.date, str], str]:
    """Each value of a rulebook, by the day of its amendment (the earliest for none) and its key."""
    rules = dict(document)
    # A step's code is the desk's own, so only its hash is shown.
    rules[STEP_RECORDS] = {
        name: hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()[:12]
        for name, record in rules.get(STEP_RECORDS, {}).items()
    }
    dated = [(dt.date.min, rules)]
    for amendment in map(dict, rules.pop("amendments", None) or ()):
        dated.append((dt.date.fromisoformat(amendment.pop("from")), amendment))
    return {(day, key): value for day, keys in dated for key, value in _leaves(keys, "")}


def _leaves(node: Any, key: str) -> Iterator[tuple[str, str]]:
    if not isinstance(node, dict):
        yield key, node if isinstance(node, str) else json.dumps(node, ensure_ascii=False)
        return
    if key in ("screens", "picks") and len(node) > 1:  # their order is a rule too
        yield key, ", ".join(node)
    for name, value in node.items():
        yield from _leaves(value, f"{key}.{name}" if key else name)
