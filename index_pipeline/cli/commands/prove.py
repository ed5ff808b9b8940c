"""`index-pipeline prove`."""

from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.output import echo_stderr, show

_COLUMNS = ("index_id", "date", "security_id", "statement", "message")


@main.command()
@options.store
@click.option("--index", metavar="ID", help="Prove only this index.")
@options.output_format
def prove(store: Path, index: str | None, output_format: str) -> None:
    """Check that what is published follows from its inputs and rules.

    The proof shares no code with the calculation, and needs no data folder. It lists each statement
    that does not hold, and then fails. It cannot tell whether the inputs are true.
    """
    from index_pipeline.pipeline.prove import prove_stored
    from index_pipeline.store.store import Store
    from index_pipeline.store.stored_index import StoredIndex

    target = Store(store)
    history = list(target.history())[::-1]
    index_ids = [StoredIndex.latest(target, index).id] if index else history[-1].indices
    if not index_ids:
        raise click.ClickException(f"{store} has no published day to prove.")
    rows = []
    for index_id in index_ids:
        verdict = prove_stored(index_id, history)
        rows += [{"index_id": index_id, **failure._asdict()} for failure in verdict.failures]
        # The counts are the result where people read it, and a note beside csv and json.
        (click.echo if output_format == "table" else echo_stderr)(f"{index_id}: {verdict}")
    if rows or output_format != "table":
        show(rows, output_format, _COLUMNS)
    if rows:
        raise click.ClickException(
            "The store is not proved. `index-pipeline restate --dry-run` shows what this release "
            "calculates; docs/proof.md says what to do."
        )
