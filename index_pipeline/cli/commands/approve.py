"""`index-pipeline approve`."""

import datetime as dt
from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr


@main.command()
@options.data
@options.store
@click.option(
    "--key",
    type=options.FILE,
    envvar="INDEX_PIPELINE_KEY",
    show_envvar=True,
    help="Your SSH key, or the public half of one in ssh-agent. Without it, nothing is signed.",
)
@options.stored_indices
@click.option("--date", type=options.Day(), help="Only this day's version, and the notices.")
@click.option("--yes", is_flag=True, help="Sign without asking.")
def approve(
    data: Path,
    store: Path,
    key: Path | None,
    indices: tuple[str, ...],
    date: dt.date | None,
    yes: bool,
) -> None:
    """Show the files that await approval, and sign them off with your SSH key.

    With them come the levels and their moves, the proof, the open findings, and each judgement
    since the last approval. Whoever made one of those judgements cannot sign.
    """
    from index_pipeline.publish.approval import approvals
    from index_pipeline.publish.approval.statement import in_words
    from index_pipeline.publish.delivery.send import prepare_evening
    from index_pipeline.store.store import Store

    target = Store(store)
    evening = prepare_evening(data, target, indices)
    allowed = evening.settings.allowed_signers()
    if allowed is None:
        raise click.ClickException("delivery.yaml names no `approvers`, so nothing needs approval.")
    for error in evening.errors:
        echo_stderr(error)
    statement = approvals.statement_to_sign(target, evening.plan, allowed, evening.index_ids, date)
    if not statement["indices"]:
        click.echo("Nothing awaits approval.")
    else:
        click.echo(f"{in_words(statement)}\n")
        if not key:
            raise click.ClickException("Nothing is approved. To sign, give your key with --key.")
        if not yes:
            click.confirm("Approve all of this?", abort=True)
        click.echo(f"Approved by {approvals.approve(target, statement, key, allowed)}.")
    if evening.errors:
        raise click.ClickException("Some files could not be issued, for the errors above.")
