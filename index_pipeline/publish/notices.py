"""The notices that tell clients of an index's launch, a change of its rules, and its end."""

from collections.abc import Iterator
from pathlib import Path

from index_pipeline.common.csv_writer import to_csv
from index_pipeline.pipeline.restatement_notices import notices_of_restatements
from index_pipeline.publish.register import NOTICES, Register, stamp
from index_pipeline.publish.rule_changes import KeyChange, RuleChange, rule_changes
from index_pipeline.rulebooks.variants import IDENTIFIERS
from index_pipeline.store.stored_index import StoredIndex

NOTICE_COLUMNS = ("index_id", "notice", "date", "key", "old", "new", "time")


def issue_due_notices(register: Register, stored_index: StoredIndex) -> None:
    """Issue the notices that the register lacks, those of restatements too."""
    if due := due_notices(register, stored_index):
        with register.locked():
            for item, content in due.items():
                if not register.mentions(item):  # another process may have been quicker
                    register.add(item, {Path(item).name: content})


def due_notices(register: Register, stored_index: StoredIndex) -> dict[str, bytes]:
    """Build the notices that the journal has no line for, by item."""
    recent = _recent_notices(register, stored_index)
    return {item: content for item, content in recent if not register.mentions(item)}


def _recent_notices(register: Register, stored_index: StoredIndex) -> Iterator[tuple[str, bytes]]:
    for path, content in notices_of_restatements(stored_index).items():
        yield f"{NOTICES}/{path.name}", content
    # Notices go before versions, so those of the commits up to the last version are out.
    for change in rule_changes(
        stored_index.commit, stored_index.id, register.head_at_last_version()
    ):
        time = change.after.commit.time
        if change.after.rulebook_document == stored_index.rulebook_document:
            change.after.rulebook = stored_index.rulebook  # which is then parsed only once
        for notice, keys in _notices_of(change).items():
            if keys:
                rows = [(stored_index.id, notice, *key, time.isoformat()) for key in keys]
                yield f"{NOTICES}/{notice}_{stamp(time)}.csv", to_csv(NOTICE_COLUMNS, rows).encode()


def _notices_of(change: RuleChange) -> dict[str, list[KeyChange]]:
    # The thresholds of the checks move no level, and are the desk's own affair.
    keys = [
        each
        for each in change.differences()
        if each.key.split(".")[0] not in ("checks", "end_date")
    ]
    old_end, new_end = (each.rulebook_document.get("end_date") if each else None for each in change)
    end = []
    if old_end != new_end:
        last_day = change.after.rulebook.latest_rules.end_date or change.after.last_day
        end = [KeyChange(last_day, "end_date", old_end, new_end)]
    return {"launch": [] if change.before else _launch(change.after), "rules": keys, "end": end}


def _launch(stored_index: StoredIndex) -> list[KeyChange]:
    rules, first_day = stored_index.rulebook.latest_rules, stored_index.first_day
    facts = {"name": rules.name, "currency": rules.currency, "calendar": rules.calendar}
    facts |= {"first_day": str(first_day)}
    for variant, base in stored_index.rulebook.bases.items():
        facts |= {f"variants.{variant}.{key}": getattr(base, key) for key in IDENTIFIERS}
        facts[f"variants.{variant}.base_value"] = f"{base.base_value:.15g}"
    live_date = rules.live_date or first_day
    return [KeyChange(live_date, key, None, value) for key, value in facts.items() if value]
