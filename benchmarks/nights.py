"""A night of a family through Dagster, beside `run` and `export` on a copy of the same store.

`python -m benchmarks.nights [SIZE ...]` runs it alone, and needs none of the peers.
"""

import json
import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import index_pipeline
from benchmarks.checkout import TODAY
from benchmarks.families import EVENINGS, Family, bytes_in
from benchmarks.stopwatch import Job, Timing, once

SIZES = (100, 1000)
JOB = "family_xnys_1800_america_new_york_job"
_DAGSTER = Path(sys.executable).with_name("dagster")


def _through_dagster(family: Family, day: str) -> Timing:
    """The whole process of a run: it loads the definitions, and writes every event and check."""
    variables = {
        "DAGSTER_HOME": family.folder / "home",
        "INDEX_PIPELINE_DATA": family.data,
        "INDEX_PIPELINE_STORE": family.store,
    }
    os.environ.update({name: str(value) for name, value in variables.items()})
    tags = json.dumps({"dagster/partition": day})
    options = "-m", "index_pipeline.definitions", "-j", JOB, "--tags", tags
    return once(Job([_DAGSTER, "job", "execute", *options]))


def _export(family: Family, store: Path, day: str) -> Timing:
    out = family.folder / "out"
    return once(TODAY.command("export", "--store", store, "--date", day, "--out", out))


def _by_commands(family: Family, store: Path, day: str) -> Timing:
    run = once(TODAY.command("run", "--data", family.data, "--store", store))
    export = _export(family, store, day)
    seconds, cpu_seconds = run.seconds + export.seconds, run.cpu_seconds + export.cpu_seconds
    return Timing(seconds, max(run.megabytes, export.megabytes), "", cpu_seconds)


def _night(size: int) -> tuple[Timing, Timing, list[float]]:
    """Time a night both ways. Also gives the kB that it adds for an index, store and home."""
    family = Family(TODAY, size)
    family.write()
    first, day = map(str, family.market.days[[-EVENINGS - 1, -EVENINGS]])
    # A history of one day, since the job would first issue the files of every earlier one.
    once(family.run("--start", first))
    home, copy = family.folder / "home", family.folder / "copy"
    home.mkdir()
    shutil.copy(Path(index_pipeline.__file__).with_name("orchestration") / "dagster.yaml", home)
    _export(family, family.store, first)
    shutil.copytree(family.store, copy)
    before = [bytes_in(folder) for folder in (family.store, home)]

    family.add_day(0)
    ours, commands = _through_dagster(family, day), _by_commands(family, copy, day)
    for index_id in ("theme_0000", f"theme_{size - 1:04}"):
        levels = [index_pipeline.levels(store, index_id) for store in (family.store, copy)]
        if (
            not levels[0].equals(levels[1])
            or not (family.store / "files" / index_id / day).is_dir()
        ):
            raise SystemExit(f"The family's job has not published {index_id} as `run` has.")
    after = [bytes_in(folder) for folder in (family.store, home)]
    shutil.rmtree(family.folder)
    return (
        ours,
        commands,
        [(new - old) / size / 1e3 for old, new in zip(before, after, strict=True)],
    )


def _ratio(own: Timing, other: Timing) -> str:
    return f"{own.seconds / other.seconds:.1f}× ({own.cpu_seconds / other.cpu_seconds:.1f}× in CPU)"


def _cost(timing: Timing) -> str:
    return f"{timing.seconds:.1f} s, {timing.cpu_seconds:.1f} s of CPU, {timing.megabytes:,.0f} MB"


def measures(sizes: Sequence[int] = SIZES) -> Iterator[tuple[str, str, str]]:
    smallest = None
    for size in sizes:
        ours, commands, (stored, recorded) = _night(size)
        against = f"{_ratio(ours, commands)} `run` and `export` ({_cost(commands)})"
        if smallest:
            against += f"; {_ratio(ours, smallest)} that of {sizes[0]:,}"
        against += f"; an index adds {stored:.0f} kB to the store, {recorded:.0f} kB to the home"
        smallest = smallest or ours
        yield f"A night of {size:,} indices through the family's job", _cost(ours), against


if __name__ == "__main__":
    for line in measures([int(size) for size in sys.argv[1:]] or SIZES):
        print(f"| {' | '.join(line)} |", flush=True)
