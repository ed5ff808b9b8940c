"""`index-pipeline ui`."""

from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr


@main.command()
@options.data
@options.store
@click.option(
    "--port", type=click.IntRange(1, 65535), default=3000, show_default=True, help="On 127.0.0.1."
)
@click.option(
    "--automate",
    is_flag=True,
    envvar="INDEX_PIPELINE_AUTOMATE",
    show_envvar=True,
    help="Switch on the daily schedules, and the sensor for late files.",
)
def ui(data: Path, store: Path, port: int, automate: bool) -> None:
    """Serve Dagster's UI and daemon on this machine: lineage, checks, backfills, schedules.

    Dagster keeps its records in the store's folder `dagster`, unless DAGSTER_HOME is set.
    Ctrl-C stops it.
    """
    from index_pipeline.orchestration.server import serve
    from index_pipeline.store.store import Store

    def ready(address: str) -> None:
        click.echo(f"Lineage: {address}")
        echo_stderr(
            "Schedules are on." if automate else "Schedules start with --automate, or in the UI."
        )

    echo_stderr("Starting Dagster; Ctrl-C stops it")
    serve(data, Store(store), port, automate, ready)
