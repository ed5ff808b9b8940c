"""Works out a manifest from its commit's folder. Formats 1 and 2 keep no copy of one."""

import datetime as dt
from pathlib import Path
from typing import Any

from index_pipeline.common import atomic_files
from index_pipeline.common.errors import StoreError
from index_pipeline.store.manifests import (
    ACCEPTANCES,
    INPUTS,
    MANIFEST_COPY,
    Commit,
    Pointer,
    Section,
    index_section,
    notices_section,
)
from index_pipeline.store.metadata import CommitKind

Document = dict[str, Any]


def manifest_from_folder(
    root: Path, folder: str, parent: Pointer | None, others: list[Document]
) -> Document | None:
    """Give all of a manifest but its number. None if it is not sure what each section is of.

    `others` are the store's other manifests, oldest first.
    """
    paths = [path for path in (root / folder).glob("*.json") if path.name != MANIFEST_COPY]
    try:
        before = Commit.load(root, parent) if parent else None
        later = others[before.number if before else 0 :]
        neighbours = [*(before.sections.items() if before else ())]
        neighbours += _first_listed(later)
        sections = {}
        for path in paths:
            pointer = Pointer(f"{folder}/{path.name}", atomic_files.digest(path))
            section = Section.load(root, pointer)
            sections[_name_of(root, path.name.partition("-")[0], section, neighbours)] = section
    except (StoreError, ValueError, KeyError):
        return None
    if None in sections or len(sections) < len(paths) or not paths:
        return None
    # History is searched by time, so the files' own time counts only between the neighbours'.
    time = dt.datetime.fromtimestamp(paths[0].stat().st_mtime, dt.UTC)
    time = max(time, before.time) if before else time
    time = min(time, dt.datetime.fromisoformat(later[0]["time"])) if later else time
    return {
        "time": time.isoformat(),
        "user": "unknown",
        "action": _action_of(sections),
        "reason": "Its manifest was lost, and `repair` has worked this one out.",
        "code": {"version": "unknown", "source_sha256": ""},
        "parent": parent,
        "folder": folder,
        "sections": {name: section.pointer for name, section in sections.items()},
    } | ({"base": parent} if parent else {})


def _first_listed(manifests: list[Document]) -> list[tuple[str, Pointer]]:
    listed: dict[str, Pointer] = {}
    for manifest in reversed(manifests):
        listed |= {name: Pointer(*at) for name, at in manifest["sections"].items() if at}
    return [*listed.items()]


def _name_of(
    root: Path, title: str, section: Section, neighbours: list[tuple[str, Pointer]]
) -> str | None:
    """A section does not say whose it is, but its earlier and later versions do."""
    if title in (INPUTS, ACCEPTANCES):
        return title
    if names := {name for name, pointer in neighbours if pointer == section.pointer}:
        return names.pop()
    if title == "notices":
        names = {notices_section(each["index_id"]) for each in section.facts["findings"]}
    else:
        prefix = index_section("")
        indices = [(n, Section.load(root, at)) for n, at in neighbours if n.startswith(prefix)]
        names = {name for name, other in indices if _parts(other) & _parts(section)}
        if not names and section.facts["how"] == CommitKind.RESTATEMENT:
            rulebook = section.facts["rulebook"]
            names = {name for name, other in indices if other.facts["rulebook"] == rulebook}
    return names.pop() if len(names) == 1 else None


def _parts(section: Section) -> set[str]:
    return {part.name for parts in section.tables.values() for part in parts}


def _action_of(sections: dict[str | None, Section]) -> str:
    if INPUTS in sections or ACCEPTANCES in sections:
        return "load" if INPUTS in sections else "accept"
    restates = any(each.facts.get("how") == CommitKind.RESTATEMENT for each in sections.values())
    return "restate" if restates else "run"
