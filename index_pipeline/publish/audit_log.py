"""The rows of `log`: the store's commits, the judgements in them, and what became of the files."""

from collections.abc import Iterator
from typing import Any

from index_pipeline.common.formatting import some_of
from index_pipeline.publish.judgements import Judgements, of_rule_changes
from index_pipeline.publish.register import Entry, Journal, files_folder, registers_of
from index_pipeline.publish.rule_changes import all_rule_changes
from index_pipeline.store.manifests import Commit
from index_pipeline.store.store import Store

LOG_COLUMNS = (
    *("number", "time", "user", "action", "subject", "first_day", "last_day", "reason", "code"),
    *("restated_from", "start", "detail", "approver"),
)


def log_rows(store: Store) -> list[dict[str, Any]]:
    """List everything in order of time. Only what a commit took in has a `number`."""
    history = list(store.history())[::-1]
    rows = [row for commit in history for row in _of_commit(commit)]
    for each in Judgements(history[-1]).rows + of_rule_changes(all_rule_changes(history)):
        about = {"number": each.commit, "action": each.kind, "subject": each.index_id}
        rows.append(each._asdict() | about)
    rows += [
        entry | {"detail": _in_words(entry)} for entry in Journal(files_folder(store)).entries()
    ]
    for register in registers_of(store):
        for entry in register.entries():
            rows.append(entry | {"subject": register.index_id, "detail": _in_words(entry)})
    return sorted(rows, key=lambda row: row["time"])


def _of_commit(commit: Commit) -> Iterator[dict[str, Any]]:
    manifest = commit.manifest
    subjects = list(manifest.get("files") or manifest.get("findings") or ())
    subjects += [each["file"] for each in manifest.get("mends", ())]
    code = f"{manifest['code']['version']}+{manifest['code']['source_sha256'][:8]}"
    row = {**manifest, "subject": manifest.get("index_id") or some_of(subjects, 3), "code": code}
    for index_id, (first, last) in manifest.get("indices", {}).items():
        yield row | {"subject": index_id, "first_day": first, "last_day": last}
    if not manifest.get("indices"):
        yield row


def _in_words(entry: Entry) -> str:
    if "recipients" in entry:
        approval = "after approval" if entry["needs_approval"] else "with no approval"
        return f"to {some_of(entry['recipients'], 3) or 'nobody'}, {approval}"
    words = entry.get("item") or some_of(entry.get("items", []), 3)
    words += f" to {entry['recipient']}" if "recipient" in entry else ""
    return str(f"{words}: {entry['error']}" if "error" in entry else words)
