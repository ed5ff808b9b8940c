"""`index-pipeline run`."""

import datetime as dt
import time
from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr, show_run_summary

# With fewer stored indices, a second process saves less time than it takes to start.
_LARGE_FAMILY = 100


@main.command()
@options.data
@options.store
@options.indices()
@click.option(
    "--start",
    type=options.Day(),
    help="The first day, on which every variant has its base value. By default the base date, "
    "or the first review that the data cover.",
)
@click.option("--end", type=options.Day(), help="The last day. By default the last with prices.")
@options.output_format
def run(
    data: Path,
    store: Path,
    indices: tuple[str, ...],
    start: dt.date | None,
    end: dt.date | None,
    output_format: str,
) -> None:
    """Load, check, review and calculate, and publish to the store.

    On a store with history it goes on from the last stored day. Published days never change here:
    if their inputs have, it says which are affected, and `restate` corrects them.
    """
    from index_pipeline.common.second_process import second_process
    from index_pipeline.store.store import Store

    began, target = time.monotonic(), Store(store)
    head = target.head()
    is_large = bool(head and not indices and len(head.indices) >= _LARGE_FAMILY)
    with second_process("index_pipeline.pipeline.run", is_large) as other:
        from index_pipeline.pipeline.run import run_indices

        report = run_indices(data, target, indices, start, end, echo_stderr, other)
    show_run_summary(report, store, output_format, began)
