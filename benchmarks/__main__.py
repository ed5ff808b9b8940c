"""`python -m benchmarks [NAME ...]` prints the measures as a Markdown table."""

import csv
import json
import os
import platform
import statistics
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib.metadata import version

import numpy as np

from benchmarks import families, nights
from benchmarks.checkout import TODAY, erase
from benchmarks.stopwatch import Job, Timing, in_memory, in_turns, once

PEERS = TODAY.folder / ".venv-peers" / "bin" / "python"
PLAIN_RUN = TODAY.plain_run()

Line = tuple[str, str, str]  # measure, ours, and what it is held against


def cost(timing: Timing) -> str:
    return f"{timing.seconds:.2f} s, {timing.megabytes:,.0f} MB"


def contender(name: str, *words: str) -> Job:
    python = sys.executable if name.startswith("ours") else PEERS
    return Job([python, "-m", "benchmarks.contenders", name, *words])


def peer_process(name: str) -> Job:
    job = contender(name, "once")
    once(job)  # Numba compiles and caches on the first run
    return job


@cache
def published() -> list[float]:
    lines = once(TODAY.levels("--format", "csv")).output.splitlines()
    return [float(row["level"]) for row in csv.DictReader(lines)]


def agreeing(levels: object, name: str) -> None:
    if not np.allclose(np.asarray(levels), published(), rtol=1e-11, atol=0):
        raise SystemExit(f"The levels of {name} differ from the published ones.")


def calculation() -> Iterator[Line]:
    names = ("ours", "ours_without_universe", "numpy", "vectorbt", "beacon", "bt")
    seconds = {}
    for name, (median, levels) in zip(names, in_memory(*map(contender, names)), strict=True):
        agreeing(levels, name)
        seconds[name] = median
    for name, measure in (
        ("ours", "Selection, weights and levels"),
        ("ours_without_universe", "The same, with the SQL marts already built"),
    ):
        own = seconds[name]
        ratios = (
            f"{seconds['vectorbt'] / own:.1f}× faster than vectorbt ({seconds['vectorbt']:.2f} s), "
            f"{seconds['beacon'] / own:.0f}× than py-beacon-kit ({seconds['beacon']:.1f} s), "
            f"{seconds['bt'] / own:.0f}× than bt ({seconds['bt']:.1f} s); "
            f"{own / seconds['numpy']:.0f}× bare NumPy ({seconds['numpy']:.3f} s)"
        )
        yield measure, f"{own:.3f} s", ratios


def process() -> Iterator[Line]:
    own, peer = in_turns(PLAIN_RUN, peer_process("vectorbt"), rounds=7)
    against = f"{own.seconds / peer.seconds:.2f}× vectorbt's process ({cost(peer)})"
    yield "`run` from Parquet", cost(own), against


def actions() -> Iterator[Line]:
    own, plain = in_turns(TODAY.run_with_actions(), PLAIN_RUN, rounds=5)
    yield (
        "With 52,000 actions and three variants",
        cost(own),
        f"{own.seconds / plain.seconds:.2f}× the plain run",
    )


def tenfold() -> Iterator[Line]:
    own, plain = in_turns(TODAY.tenfold_run(), PLAIN_RUN, rounds=3)
    for name in ("tenfold", "tenfold-store"):
        erase(TODAY.work / name)
    yield (
        "50,000 stocks, 126M prices",
        cost(own),
        f"{own.seconds / plain.seconds:.1f}× the plain run",
    )


def daily() -> Iterator[Line]:
    few, many = in_turns(TODAY.day_after(20), TODAY.day_after(1000), rounds=15)
    if few.output != many.output:
        raise SystemExit("The level after 1,000 daily runs differs from that after 20.")
    yield (
        "One more day, after 1,000 daily runs",
        cost(many),
        f"{many.seconds / few.seconds:.2f}× the same day after 20 ({few.seconds:.2f} s)",
    )


def many() -> Iterator[Line]:
    return families.measures()


def proof() -> Iterator[Line]:
    """A stopwatch inside each run, since the machine drifts by more than the proof costs."""

    def timed(job: Job) -> tuple[float, float]:
        command = ["benchmarks.timed_proof" if w == "index_pipeline" else w for w in job.command]
        timing = once(job._replace(command=command))
        return float(timing.output.splitlines()[-1]), timing.seconds

    family = families.Family(TODAY, families.SIZES[-1])
    family.write()
    once(family.run())
    for measure, jobs in (
        ("`process`", [PLAIN_RUN] * 5),
        ("`actions`", [TODAY.run_with_actions()] * 5),
        ("`many`", [family.evening(number) for number in range(5)]),
    ):
        own, whole = map(statistics.median, zip(*map(timed, jobs), strict=True))
        against = f"adds {own / (whole - own):.1%} to the rest of `run` ({whole - own:.2f} s)"
        yield f"The proof, in {measure}", f"{own:.2f} s", against
    erase(family.folder)


def simulate() -> Iterator[Line]:
    one, hundred = in_turns(TODAY.one_variation(), TODAY.hundred_variations(), rounds=3)
    yield (
        "`simulate`, 100 variations",
        cost(hundred),
        f"{hundred.seconds / one.seconds:.1f}× one ({one.seconds:.2f} s)",
    )


def commands() -> Iterator[Line]:
    importing = Job([sys.executable, "-c", "import pandas, duckdb"])
    for measure, job in (("`levels`", TODAY.levels()), ("`--help`", TODAY.help())):
        own, imports = (t.seconds for t in in_turns(job, importing, rounds=9))
        yield (
            measure,
            f"{own:.2f} s",
            f"{own / imports:.2f}× importing pandas and duckdb ({imports:.2f} s)",
        )


def demo() -> Iterator[Line]:
    own, peer = in_turns(TODAY.demo(), peer_process("beacon"), rounds=5)
    yield (
        "`demo`",
        cost(own),
        f"{own.seconds / peer.seconds:.2f}× py-beacon-kit's process ({cost(peer)})",
    )


def backfill() -> Iterator[Line]:
    both = [TODAY.python("-m", "benchmarks.backfill", kind) for kind in ("ours", "empty")]
    with ThreadPoolExecutor(2) as pool:  # each keeps one core busy
        own, empty = (json.loads(timing.output) for timing in pool.map(once, both))
    agreeing(own["levels"], "the backfill")
    ratio = own["seconds"] / empty["seconds"]
    against = f"{ratio:.2f}× {empty['assets']} empty assets ({empty['seconds']:.0f} s)"
    yield "Ten years through Dagster, daily files included", f"{own['seconds']:.0f} s", against


def night() -> Iterator[Line]:
    return nights.measures()


MEASURES = {
    m.__name__: m
    for m in (
        *(calculation, process, actions, tenfold, daily, many, proof),
        *(simulate, commands, demo, backfill, night),
    )
}

if unknown := set(sys.argv[1:]) - MEASURES.keys():
    raise SystemExit(f"No measure is named {', '.join(unknown)}. They are {', '.join(MEASURES)}.")
TODAY.prepare()
libraries = ", ".join(
    f"{name} {version(name)}" for name in ("numpy", "pyarrow", "duckdb", "dagster")
)
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
print(f"{libraries}\n")
print("| Measure | index-pipeline | Comparison |\n|---|---|---|")
for chosen in sys.argv[1:] or MEASURES:
    for line in MEASURES[chosen]():
        print(f"| {' | '.join(line)} |", flush=True)
