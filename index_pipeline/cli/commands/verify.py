"""`index-pipeline verify`."""

from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr


@main.command()
@options.store
def verify(store: Path) -> None:
    """Recalculate everything published from the store's own records.

    Needs no data folder. Fails on any difference, and on any changed or missing file.
    """
    from index_pipeline.pipeline.verify import verify_store
    from index_pipeline.publish.daily_files import damaged_files
    from index_pipeline.store.store import Store

    result = verify_store(Store(store), echo_stderr)
    if faults := result.faults + damaged_files(store / "files"):
        raise click.ClickException("\n".join(["The store does not verify.", *faults[:50]]))
    click.echo(f"{result.files:,} files of {result.commits:,} commits are as they were written.")
    for index_id, count in result.levels.items():
        click.echo(f"{index_id}: {count:,} levels replicated.")
    if result.notes:
        heading = "But for these, which an earlier release published before an upgrade mended it:"
        click.echo("\n".join([heading, *result.notes[:50]]))
