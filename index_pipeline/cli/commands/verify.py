"""`index-pipeline verify`."""

from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr
from index_pipeline.common.errors import REPAIR_ADVICE


@main.command()
@options.store
@click.option(
    "--approvers",
    type=options.FILE,
    help="Check approvals against this file of allowed signers, not the one kept with each.",
)
def verify(store: Path, approvers: Path | None) -> None:
    """Recalculate everything published from the store's own records.

    Needs no data folder. Fails on any difference, on any changed or missing file, and on any
    approval whose signature does not hold.
    """
    from index_pipeline.pipeline.verify import verify_store
    from index_pipeline.publish.approval.approvals import Approvals
    from index_pipeline.publish.register import journals_of
    from index_pipeline.store.store import Store

    result = verify_store(Store(store), echo_stderr)
    damaged = [fault for journal in journals_of(Store(store)) for fault in journal.faults()]
    approvals = Approvals(Store(store), approvers.read_bytes() if approvers else None)
    if faults := result.faults + (damaged or approvals.faults()):
        advice = [REPAIR_ADVICE] if damaged and not result.faults else []
        raise click.ClickException("\n".join(["The store does not verify.", *faults[:50], *advice]))
    click.echo(f"{result.files:,} files of {result.commits:,} commits are as they were written.")
    for index_id, count in result.levels.items():
        click.echo(f"{index_id}: {count:,} levels replicated.")
    if approvals.count:
        click.echo(f"Signatures that hold: {approvals.count:,}.")
    if result.written_off:
        click.echo("\n".join(["`repair` has recorded these as lost:", *result.written_off[:50]]))
    if result.notes:
        heading = "But for these, which an earlier release published before an upgrade mended it:"
        click.echo("\n".join([heading, *result.notes[:50]]))
