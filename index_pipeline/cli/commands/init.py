"""`index-pipeline init`."""

from pathlib import Path

import click

from index_pipeline.cli import main, options
from index_pipeline.cli.terminal import quoted_for_shell


@main.command()
@click.argument("folder", metavar="DIR", type=options.FOLDER)
def init(folder: Path) -> None:
    """Start a data folder: empty tables, a settings file and a first rulebook.

    No file is overwritten, and a table that the folder already has gets no template.
    """
    from index_pipeline.sources.starter import write_starter

    written, kept = write_starter(folder)
    for name in written:
        click.echo(f"wrote {folder / name}")
    for name in kept:
        click.echo(f"kept  {folder / name}")
    data = quoted_for_shell(str(folder))
    store = quoted_for_shell(f"{folder.resolve() if folder.name in ('', '..') else folder}-store")
    click.echo(
        f"""
Next, fill in the tables securities and prices, import vendors' files, or download them:
  index-pipeline import MSFT.csv ORCL.csv --data {data}
  index-pipeline fetch --data {data} MSFT ORCL SAP.DE
Then calculate the index of rulebooks/my_index.yaml, which `index-pipeline report` can draw:
  index-pipeline run --data {data} --store {store} --index my_index
  index-pipeline levels --store {store} --index my_index"""
    )
