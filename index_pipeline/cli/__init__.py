"""The command line. Commands import their work when called, so that `--help` stays quick."""

import atexit
import errno
import gc
import importlib
import os
import pkgutil
from typing import Any

import click

from index_pipeline import __version__
from index_pipeline.cli import commands
from index_pipeline.cli.terminal import reader_has_left, use_utf8
from index_pipeline.common.errors import DataError, PipelineError, internal_error_message
from index_pipeline.common.garbage import collect_seldom

# As in the README.
_GROUPS = {
    "Bring data": ["init", "import", "fetch", "check"],
    "Calculate": ["run", "demo", "ui", "intraday"],
    "Read": ["levels", "reviews", "holdings", "explain", "indices", "calendar"],
    "Publish": ["export", "approve", "deliver", "deliveries", "report"],
    "Operate": ["status", "findings", "accept", "restate", "verify", "prove", "repair", "log"],
    "Analyse": ["attribution", "weights", "performance", "capacity"],
    "Compare": ["reconcile", "simulate"],
}


class _Commands(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """List the commands by group, with whole first sentences, which click would cut short."""
        grouped = {name for names in _GROUPS.values() for name in names}
        others = sorted(self.commands.keys() - grouped)
        width = max(map(len, self.commands))
        for title, names in (_GROUPS | {"Other": others}).items():
            rows = [
                (name.ljust(width), self.commands[name].get_short_help_str(200)) for name in names
            ]
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.Abort, click.exceptions.Exit, BrokenPipeError):
            raise  # click deals with these, and ends quietly when a pipe's reader has left
        except DataError as error:
            click.echo(str(error), err=True)
            raise click.ClickException("The command stopped, for the errors above.") from error
        except (PipelineError, OSError) as error:
            if reader_has_left(error):
                raise BrokenPipeError(errno.EPIPE, "The reader has left.") from error
            raise click.ClickException(str(error)) from error
        except Exception as error:
            if os.environ.get("INDEX_PIPELINE_DEBUG"):
                raise
            raise click.ClickException(internal_error_message(error)) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="index-pipeline")
def main() -> None:
    """Calculate equity indices: from vendors' files to reviewed, weighted, published levels.

    Start with `index-pipeline demo`, or with `index-pipeline init DIR` for your own data.
    """
    collect_seldom()
    atexit.register(gc.freeze)  # nothing needs collecting on the way out
    use_utf8()


# Each module of `commands` adds its command to `main`.
for _module in pkgutil.iter_modules(commands.__path__):
    importlib.import_module(f"{commands.__name__}.{_module.name}")
