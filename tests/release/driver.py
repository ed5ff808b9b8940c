"""Runs commands and describes the public surface, in whichever index_pipeline is on the path.

The tests start this with a release's code. One process serves them all, as importing is slow.
Each line of standard input is a request, and each line of standard output its answer.
"""

import datetime as dt
import inspect
import json
import os
import runpy
import sys
import traceback
from pathlib import Path
from unittest.mock import patch

from click.testing import CliRunner

import index_pipeline
from index_pipeline.cli import main


def command(*words):
    result = CliRunner().invoke(main, words)
    return {"status": result.exit_code, "stdout": result.stdout, "stderr": result.stderr}


def write_demo_market(folder, start, end):
    if (Path(location()).parent / "demo" / "market.py").is_file():
        from index_pipeline.demo import write_market
    else:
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


def dagster_names(data, store):
    """The assets, checks, jobs, schedules and sensors that Dagster's entry point defines."""
    folders = {"INDEX_PIPELINE_DATA": str(data), "INDEX_PIPELINE_STORE": str(store)}
    with patch.dict(os.environ, folders):
        repository = runpy.run_module("index_pipeline.definitions")["defs"].get_repository_def()
    graph = repository.asset_graph
    return [
        *(f"asset {key.to_user_string()}" for key in graph.get_all_asset_keys()),
        *(f"check {key.to_user_string()}" for key in graph.asset_check_keys),
        *(f"job {name}" for name in repository.job_names),
        *(f"schedule {each.name}" for each in repository.schedule_defs),
        *(f"sensor {each.name}" for each in repository.sensor_defs),
    ]


def frame_columns(name, *arguments):
    """The columns of the DataFrame that a public function gives."""
    return list(getattr(index_pipeline, name)(*arguments).columns)


def location():
    return index_pipeline.__file__


if __name__ == "__main__":
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        try:
            answer = {"result": globals()[name](*arguments)}
        except Exception:
            answer = {"error": traceback.format_exc()}
        print(json.dumps(answer), flush=True)
