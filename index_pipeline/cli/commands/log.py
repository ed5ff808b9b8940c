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
        manifest = commit.manifest
        subjects = list(manifest.get("files") or manifest.get("findings") or ())
        more = f" and {len(subjects) - 3} more" if len(subjects) > 3 else ""
        subject = manifest.get("index_id") or ", ".join(subjects[:3]) + more
        code = f"{manifest['code']['version']}+{manifest['code']['source_sha256'][:8]}"
        row = {**manifest, "subject": subject, "code": code}
        of_indices = [
            row | {"subject": index_id, "first_day": first, "last_day": last}
            for index_id, (first, last) in manifest.get("indices", {}).items()
        ]
        rows += of_indices or [row]
    columns = ["number", "time", "user", "action", "subject", "first_day", "last_day"]
    show(rows, output_format, [*columns, "reason", "code", "restated_from", "start"])
