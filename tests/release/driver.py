"""Runs commands and describes the public surface, in whichever index_pipeline is on the path.

The tests start this with the release's code. One process serves them all, as importing is slow.
Each line of standard input is a request, and each line of standard output its answer.
"""

import datetime as dt
import inspect
import json
import sys
from pathlib import Path

from click.testing import CliRunner

import index_pipeline
from index_pipeline.cli import main


def command(*words):
    result = CliRunner().invoke(main, words)
    return {"status": result.exit_code, "stdout": result.stdout, "stderr": result.stderr}


def write_demo_market(folder, start, end):
    from index_pipeline.sources.demo import write_market

    write_market(Path(folder), start=dt.date.fromisoformat(start), end=dt.date.fromisoformat(end))


def functions():
    """By public name, each argument's name, kind and default. None for a class."""
    found = {}
    for name in index_pipeline.__all__:
        public = getattr(index_pipeline, name)
        found[name] = None
        if inspect.isfunction(public):
            found[name] = [
                [each.name, each.kind.name, repr(each.default)]
                for each in inspect.signature(public).parameters.values()
            ]
    return found


def commands():
    """By command, whether each option is required, and the choices that it has."""
    return {
        name: {
            spelling: {
                "required": option.required,
                "choices": [str(choice) for choice in getattr(option.type, "choices", ())],
            }
            for option in each.params
            for spelling in [*option.opts, *option.secondary_opts]
        }
        for name, each in main.commands.items()
    }


def location():
    return index_pipeline.__file__


if __name__ == "__main__":
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(json.dumps(globals()[name](*arguments)), flush=True)
