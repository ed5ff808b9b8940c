"""`index-pipeline repair`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr, show
from index_pipeline.common.formatting import counted

if TYPE_CHECKING:
    from index_pipeline.pipeline.repair.repair_store import Repair

_MOST_NAMED = 10


@main.command()
@options.store
@click.option(
    "--data",
    type=options.FOLDER,
    envvar="INDEX_PIPELINE_DATA",
    show_envvar=True,
    help="The data folder, from which lost inputs are read again.",
)
@click.option(
    "--write-off",
    is_flag=True,
    help="Give up the records of warnings and restatements that stay lost, so that runs go on.",
)
@options.output_format
def repair(store: Path, data: Path | None, write_off: bool, output_format: str) -> None:
    """Bring back a store's lost and damaged files.

    Each is worked out again, and held against its recorded hash or the recorded levels. Nothing is
    deleted, and `log` shows the repair. Fails if a file stays lost, and says what may help.
    """
    from index_pipeline.pipeline.repair.mender import Outcome
    from index_pipeline.pipeline.repair.repair_store import repair_store
    from index_pipeline.publish.mend_register import mend_registers
    from index_pipeline.store.store import Store

    done = repair_store(Store(store), data, mend_registers, echo_stderr, write_off)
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
        raise click.ClickException(
            f"{counted(lost, 'file')} could not be brought back. {_way_on(done)}"
        )


def _way_on(done: "Repair") -> str:
    if not done.still_needed:
        return "The latest commit is whole, so runs go on."
    names = "".join(f"\n  {name}" for name in done.still_needed[:_MOST_NAMED])
    more = "\n  and more" if len(done.still_needed) > _MOST_NAMED else ""
    last_resort = (
        "no level depends on these records, so `repair --write-off` goes on without them, with "
        "the loss on record."
        if done.may_write_off
        else "this store cannot go on. Keep it, `run` the indices from their first days into a new "
        "--store, and `reconcile` the new levels with those that went out."
    )
    return (
        f"The latest commit needs {len(done.still_needed)}, so what reads those still stops:"
        f"{names}{more}\nDo as their rows say, and repair again. Failing that, {last_resort}"
    )
