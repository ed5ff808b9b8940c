"""restate, verify, status, findings, accept and log: corrections and the audit trail."""

from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import say, say_findings, show
from index_pipeline.findings import FINDING_COLUMNS, as_row
from index_pipeline.text_tables import counted

_reason = click.option("--reason", required=True, help="Why. It is recorded with user and time.")


@main.command()
@options.data
@options.store
@_reason
@options.indices("every index in the store")
@click.option("--dry-run", is_flag=True, help="Show what would change, and write nothing.")
@click.option("--redo-reviews", is_flag=True, help="Also redo reviews that have taken effect.")
@options.output_format
def restate(
    data: Path,
    store: Path,
    reason: str,
    indices: tuple[str, ...],
    dry_run: bool,
    redo_reviews: bool,
    output_format: str,
) -> None:
    """Recalculate published days after a correction.

    Reviews that have taken effect stand, since funds traded on them. The old levels stay readable
    with `levels --as-of`.
    """
    from index_pipeline.pipeline import restating
    from index_pipeline.publish.files import reissue
    from index_pipeline.store.store import Store

    target = Store(store)
    done, errors = restating.restate(data, target, reason, indices, redo_reviews, dry_run, say)
    rows = [row | {"index_id": r.choice.id} for r in done for row in r.changed.to_pylist()]
    for row in rows:
        old, new = row["old_level"], row["new_level"]
        row["difference_bp"] = (new / old - 1) * 1e4 if old and new else None
    columns = ["date", "index_id", "variant", "old_level", "new_level", "difference_bp"]
    show(rows, output_format, columns)
    for restatement in done:
        index_id, days = restatement.choice.id, restatement.days
        what = f"{counted(len(days), 'day')} from {days[0]}" if days else "no day"
        say(f"{index_id}: {what} {'would change' if dry_run else 'changed'}.")
        if days and not dry_run and (count := reissue(target, index_id, days[0])):
            say(f"{index_id}: the files of {count} days were issued again.")
    say_findings([notice for restatement in done for notice in restatement.notices])
    if errors:
        say_findings(errors, most=50)
        raise click.ClickException("Not every index could be restated, for the errors above.")


@main.command()
@options.store
def verify(store: Path) -> None:
    """Recalculate everything published from the store's own records.

    Needs no data folder. Fails on any difference, and on any changed or missing file.
    """
    from index_pipeline.pipeline import verifying
    from index_pipeline.publish.files import damaged_files
    from index_pipeline.store.store import Store

    result = verifying.verify(Store(store), say)
    if faults := result.faults + damaged_files(store / "files"):
        raise click.ClickException("\n".join(["The store does not verify.", *faults[:50]]))
    click.echo(f"{result.files:,} files of {result.commits:,} commits are as they were written.")
    for index_id, count in result.levels.items():
        click.echo(f"{index_id}: {count:,} levels replicated.")


@main.command()
@options.store
@options.output_format
def status(store: Path, output_format: str) -> None:
    """Show each index's last day, next review and open findings."""
    from index_pipeline.pipeline import overseeing
    from index_pipeline.store.store import Store

    head = Store(store).latest()
    show(overseeing.status(head), output_format, overseeing.STATUS_COLUMNS)
    if output_format != "table":
        return
    shown = 0
    for owner in [*overseeing.index_ids(head), None]:
        found = overseeing.open_findings(head, owner)
        errors = sum(finding.severity == "error" for finding in found)
        if found:
            click.echo(f"\n{owner or 'Data'}: {len(found)} open")
        for finding in found[: min(errors, 20) + 3]:
            click.echo(f"  {finding.severity} {finding.name}: {finding.message}")
            shown += 1
    if shown:
        say("\n`findings` lists them all, and `accept` closes one with a reason.")


@main.command()
@options.store
@click.option("--index", metavar="ID", help="Only this index's.")
@options.output_format
def findings(store: Path, index: str | None, output_format: str) -> None:
    """List the errors and warnings that nobody has accepted."""
    from index_pipeline.pipeline import overseeing
    from index_pipeline.store.published import Published
    from index_pipeline.store.store import Store

    head = Store(store).latest()
    if index and index not in overseeing.index_ids(head):
        Published.latest(Store(store), index)  # raises, with a suggestion
    owners = [index] if index else [*overseeing.index_ids(head), None]
    rows = [as_row(f) for owner in owners for f in overseeing.open_findings(head, owner)]
    brief = ("severity", "index_id", "name", "message")
    show(rows, output_format, brief if output_format == "table" else FINDING_COLUMNS)


@main.command()
@click.argument("names", nargs=-1, required=True)
@options.store
@_reason
def accept(names: tuple[str, ...], store: Path, reason: str) -> None:
    """Accept findings by name, so that they no longer stop a run or show as open.

    `status` and `findings` give the names. A * in a name stands for anything.
    """
    from index_pipeline.pipeline import overseeing
    from index_pipeline.store.store import Store

    for finding in overseeing.accept(Store(store), names, reason):
        click.echo(f"Accepted {finding.name}")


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
