"""`index-pipeline log`."""

from pathlib import Path

from index_pipeline.cli import main, options
from index_pipeline.cli.output import show


@main.command()
@options.store
@options.output_format
def log(store: Path, output_format: str) -> None:
    """List the store's commits: when, by whom, with which code, and why."""
    from index_pipeline.store.store import Store

    rows = []
    for commit in reversed(list(Store(store).history())):
        facts = commit.manifest
        subjects = list(facts.get("files", facts.get("findings", ())))
        more = f" and {len(subjects) - 3} more" if len(subjects) > 3 else ""
        subject = facts.get("index_id") or ", ".join(subjects[:3]) + more
        code = f"{facts['code']['version']}+{facts['code']['source_sha256'][:8]}"
        rows.append(facts | {"subject": subject, "code": code})
    columns = ["number", "time", "user", "action", "subject", "first_day", "last_day"]
    show(rows, output_format, [*columns, "reason", "code"])
