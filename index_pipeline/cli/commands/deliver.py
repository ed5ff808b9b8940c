"""`index-pipeline deliver` and `deliveries`."""

from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr, show


@main.command()
@options.data
@options.store
@options.stored_indices
@options.output_format
def deliver(data: Path, store: Path, indices: tuple[str, ...], output_format: str) -> None:
    """Send each recipient of delivery.yaml the files that it does not have yet.

    The days since the last issue are issued first. The exit code is not 0 while anything has failed
    or awaits approval; run it again, and only that is sent.
    """
    from index_pipeline.publish.delivery import send
    from index_pipeline.publish.delivery.progress import outstanding_in_words
    from index_pipeline.store.store import Store

    result = send.deliver(data, Store(store), indices)
    if result.deliveries or output_format != "table":
        columns = ["recipient", "index_id", "item", "state"]
        show(list(map(vars, result.deliveries)), output_format, columns)
    elif not result.errors:
        click.echo("Everything has been delivered.")
    if troubles := result.errors + outstanding_in_words(result.deliveries):
        raise click.ClickException("\n".join(["Not everything was delivered.", *troubles]))


@main.command()
@options.store
@click.option("--data", type=options.FOLDER, help="Go by its delivery.yaml, not the last one used.")
@click.option("--outstanding", is_flag=True, help="Leave out what has been delivered.")
@options.output_format
def deliveries(store: Path, data: Path | None, outstanding: bool, output_format: str) -> None:
    """List what each recipient has been sent, and what is outstanding."""
    from index_pipeline.publish.delivery import progress
    from index_pipeline.publish.delivery.settings import load_delivery
    from index_pipeline.store.store import Store

    target = Store(store)
    head = target.latest()
    plan = progress.plan_of(load_delivery(data, head)) if data else progress.recorded_plan(target)
    if not plan:
        echo_stderr("Nothing has been delivered from this store. See docs/delivery.md.")
    found = progress.all_deliveries(target, plan) if plan else []
    found = [
        each for each in found if not outstanding or each.state is not progress.State.DELIVERED
    ]
    show(list(map(vars, found)), output_format, progress.DELIVERY_COLUMNS)
