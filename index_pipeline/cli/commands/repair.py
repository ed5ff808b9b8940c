"""`index-pipeline repair`."""

from dataclasses import asdict
from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr, show
from index_pipeline.common.formatting import counted


@main.command()
@options.store
@click.option(
    "--data",
    type=options.FOLDER,
    envvar="INDEX_PIPELINE_DATA",
    show_envvar=True,
    help="The data folder, from which lost inputs are read again.",
)
@options.output_format
def repair(store: Path, data: Path | None, output_format: str) -> None:
    """Bring back a store's lost and damaged files.

    Each is worked out again, and held against its recorded hash or the recorded levels. Nothing is
    deleted, and `log` shows the repair. Fails if a file stays lost, and says what may help.
    """
    from index_pipeline.pipeline.repair.mender import Outcome
    from index_pipeline.pipeline.repair.repair_store import repair_store
    from index_pipeline.publish.mend_register import mend_registers
    from index_pipeline.store.store import Store

    done = repair_store(Store(store), data, mend_registers, echo_stderr)
    if done.mends or output_format != "table":
        show([asdict(mend) for mend in done.mends], output_format, ["file", "outcome", "detail"])
    if not done.mends:
        echo_stderr("No file is missing or damaged.")
    if done.aside:
        echo_stderr(f"The damaged files are kept in {done.aside}.")
    if done.has_reloaded:
        echo_stderr(
            "The inputs were read anew from the data folder. The next run holds every published "
            "day against them."
        )
    if done.commit:
        echo_stderr(f"The repair is on record as commit {done.commit.number}.")
    if lost := sum(mend.outcome is Outcome.LOST for mend in done.mends):
        effect = (
            f"The latest commit needs {len(done.still_needed)}, so what reads those still stops."
            if done.still_needed
            else "The latest commit is whole, so runs go on."
        )
        raise click.ClickException(f"{counted(lost, 'file')} could not be brought back. {effect}")
