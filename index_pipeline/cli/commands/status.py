"""`index-pipeline status`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr, show
from index_pipeline.common.findings.codes.members import MemberCode
from index_pipeline.common.findings.display import outside_line, split_by_reach
from index_pipeline.common.findings.finding import Finding, Severity, impact_in_words, printable
from index_pipeline.common.formatting import counted

if TYPE_CHECKING:
    from index_pipeline.pipeline.refused_load import RefusedLoad
    from index_pipeline.pipeline.status import StatusRow
    from index_pipeline.store.manifests import Commit

_MOST_ERRORS = 20
_MOST_WARNINGS = 3
_CALENDAR_ENDS = (MemberCode.CALENDAR_ENDING, MemberCode.CALENDAR_ENDED)
# For a terminal: each header, and the field of StatusRow under it.
_TABLE = {
    "index_id": "index_id",
    "state": "state",
    "last_day": "last_day",
    "level": "last_level",
    "return": "last_return",
    "overdue": "overdue_days",
    "next_selection": "next_selection",
    "next_effective": "next_effective",
    "errors": "open_errors",
    "warnings": "open_warnings",
}


@main.command()
@options.store
@click.option(
    "--check",
    is_flag=True,
    help="Exit with 1 if an index is stopped or overdue, a load was refused, or a delivery is due.",
)
@options.output_format
def status(store: Path, check: bool, output_format: str) -> None:
    """Show each index's last level, overdue days, next review and open findings."""
    from index_pipeline.pipeline.refused_load import refused_load
    from index_pipeline.pipeline.status import STATUS_COLUMNS, index_statuses
    from index_pipeline.publish.delivery.progress import (
        all_deliveries,
        outstanding_in_words,
        recorded_plan,
    )
    from index_pipeline.store.store import Store

    target = Store(store)
    refusal = refused_load(target)
    head = target.head() if refusal else target.latest()  # the very first load may be the one
    rows = index_statuses(head) if head else []
    if output_format == "table":
        cells = [{name: getattr(row, field) for name, field in _TABLE.items()} for row in rows]
        show(cells, output_format, list(_TABLE))
        if refusal:
            click.echo(f"\n{_refusal_in_words(refusal)}")
            _echo_first(refusal.errors)
        if head:
            _echo_open_findings(head, rows)
    else:
        cells = [asdict(row) | {"load_refused": refusal is not None} for row in rows]
        show(cells, output_format, [*STATUS_COLUMNS, "load_refused"])
        if refusal:
            echo_stderr(_refusal_in_words(refusal))
    plan = recorded_plan(target)
    outstanding = outstanding_in_words(all_deliveries(target, plan)) if plan else []
    if outstanding:
        lines = "\n".join(["", *map(printable, outstanding), "`deliveries` lists them."])
        click.echo(lines, err=output_format != "table")
    troubles = _troubles(rows, refusal) + outstanding
    if check and troubles:
        raise click.ClickException(f"{'; '.join(troubles)}.")


def _refusal_in_words(refusal: "RefusedLoad") -> str:
    errors = counted(refusal.error_count, "error")
    return f"The last load was refused at {refusal.time:%Y-%m-%d %H:%M} UTC, for {errors}."


def _echo_open_findings(head: "Commit", rows: "list[StatusRow]") -> None:
    from index_pipeline.pipeline.open_findings import open_findings

    of_files, outside = split_by_reach(open_findings(head, None))
    with_findings = [row.index_id for row in rows if row.open_errors or row.open_warnings]
    by_owner = [(index_id, open_findings(head, index_id)) for index_id in with_findings]
    by_owner.append(("Data", of_files))
    for owner, found in by_owner:
        if found:
            click.echo(f"\n{owner}: {len(found):,} open")
            _echo_first(found)
    if outside:
        click.echo(f"\n{outside_line(outside, 'findings --all')}")
    if any(found for _, found in by_owner):
        echo_stderr("\n`findings` lists them all, and `accept` closes one with a reason.")


def _echo_first(findings: list[Finding]) -> None:
    errors = [finding for finding in findings if finding.severity == Severity.ERROR]
    warnings = [finding for finding in findings if finding.severity == Severity.WARNING]
    # A calendar's end has no impact to rank it by, and must be seen in time.
    ends = [each for each in warnings[_MOST_WARNINGS:] if each.code in _CALENDAR_ENDS]
    for finding in errors[:_MOST_ERRORS] + warnings[:_MOST_WARNINGS] + ends:
        line = f"{finding.severity} {finding.name}: {finding.message}{impact_in_words(finding)}"
        click.echo(f"  {printable(line)}")


def _troubles(rows: "list[StatusRow]", refusal: "RefusedLoad | None") -> list[str]:
    troubles = ["the last load was refused"] if refusal else []
    for row in rows:
        if row.open_errors:
            troubles.append(f"{row.index_id} is stopped")
        if row.overdue_days:
            troubles.append(f"{row.index_id} is {counted(row.overdue_days, 'day')} overdue")
    return troubles
