"""`python -m benchmarks [NAME ...]` prints the measures as a Markdown table."""

import csv
import json
import os
import platform
import shutil
import statistics
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

from benchmarks import folders, workload
from benchmarks.stopwatch import Timing, median, once
from benchmarks.workload import WORK

HERE = Path(__file__).parent
OURS = Path(sys.executable).with_name("index-pipeline")
PEERS = HERE.parent / ".venv-peers" / "bin" / "python"
RULEBOOK = HERE / "top_500.yaml"

Line = tuple[str, str, str]  # measure, ours, and what it is held against


def erase(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)


def cost(timing: Timing) -> str:
    return f"{timing.seconds:.2f} s, {timing.megabytes:,.0f} MB"


def fresh_run(data: Path, store: Path, rulebook: Path = RULEBOOK, repeats: int = 3) -> Timing:
    command = [OURS, "run", "--data", data, "--store", store, "--index", rulebook]
    return median(command, repeats, partial(erase, store))


@cache
def plain_run() -> Timing:
    return fresh_run(WORK / "data", WORK / "store", repeats=5)


@cache
def peer_process(name: str) -> Timing:
    command = [PEERS, "-m", "benchmarks.contenders", name, 1]
    once(command)  # Numba compiles and caches on the first run
    return median(command)


def agreeing(levels: object, name: str) -> None:
    command = [OURS, "levels", "--store", WORK / "store", "--index", "top_500", "--format", "csv"]
    published = [float(row["level"]) for row in csv.DictReader(once(command).output.splitlines())]
    if not np.allclose(np.asarray(levels), published, rtol=1e-11, atol=0):
        raise SystemExit(f"The levels of {name} differ from the published ones.")


def calculation() -> Iterator[Line]:
    plain_run()
    seconds = {}
    for name, repeats in {
        "ours": 12,
        "ours_with_universe": 12,
        "numpy": 12,
        "vectorbt": 6,
        "beacon": 4,
        "bt": 4,
    }.items():
        python = sys.executable if name.startswith("ours") else PEERS
        result = json.loads(once([python, "-m", "benchmarks.contenders", name, repeats]).output)
        agreeing(result["levels"], name)
        seconds[name] = statistics.median(result["seconds"][1:])  # warm
    for name, measure in (
        ("ours", "Selection, weights and levels"),
        ("ours_with_universe", "The same with the SQL models"),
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
    own, peer = plain_run(), peer_process("vectorbt")
    against = f"{own.seconds / peer.seconds:.2f}× vectorbt's process ({cost(peer)})"
    yield "`run` from Parquet", cost(own), against


def actions() -> Iterator[Line]:
    data = folders.write_folder_with_actions(WORK / "actions", workload.load())
    own = fresh_run(data, WORK / "actions-store", HERE / "top_500_total_return.yaml")
    yield (
        "With 52,000 actions and three variants",
        cost(own),
        f"{own.seconds / plain_run().seconds:.2f}× the plain run",
    )


def tenfold() -> Iterator[Line]:
    data = folders.write_folder(WORK / "tenfold", workload.generate(50_000))
    own = fresh_run(data, WORK / "tenfold-store", repeats=1)
    for folder in (data, WORK / "tenfold-store"):
        erase(folder)
    yield (
        "50,000 stocks, 126M prices",
        cost(own),
        f"{own.seconds / plain_run().seconds:.1f}× the plain run",
    )


def daily() -> Iterator[Line]:
    import index_pipeline

    market, timings = workload.load(), {}
    last = len(market.days) - 1
    for commits in (20, 1000):
        data, store, copy = (WORK / f"daily-{commits}{end}" for end in ("", "-store", "-copy"))
        for folder in (data, store):
            erase(folder)
        folders.write_folder(data, market, last - commits)
        for row in range(last - commits, last + 1):
            index_pipeline.run(data, store, RULEBOOK)
            folders.write_prices(
                data / "prices" / f"{market.days[row]}.parquet", market, range(row, row + 1)
            )

        def restore(store: Path = store, copy: Path = copy) -> None:
            erase(copy)
            shutil.copytree(
                store, copy, copy_function=os.link, ignore=shutil.ignore_patterns("*.lock")
            )
            os.sync()

        timings[commits] = partial(
            median, [OURS, "run", "--data", data, "--store", copy, "--index", RULEBOOK], 7, restore
        )
    few, many = timings[20](), timings[1000]()
    if few.output != many.output:
        raise SystemExit("The level after 1,000 daily runs differs from that after 20.")
    yield (
        "One more day, after 1,000 daily runs",
        cost(many),
        f"{many.seconds / few.seconds:.2f}× the same day after 20 ({few.seconds:.2f} s)",
    )


def simulate() -> Iterator[Line]:
    command = [OURS, "simulate", "--data", WORK / "data", "--index", RULEBOOK]
    one = median([*command, "--set", "weighting.cap=5%"])
    caps = "weighting.cap=" + ",".join(f"{cap}%" for cap in range(2, 12))
    counts = "picks.largest.count=" + ",".join(map(str, range(410, 610, 20)))
    hundred = median([*command, "--vary", caps, "--vary", counts])
    yield (
        "`simulate`, 100 variations",
        cost(hundred),
        f"{hundred.seconds / one.seconds:.1f}× one ({one.seconds:.2f} s)",
    )


def commands() -> Iterator[Line]:
    plain_run()
    imports = median([sys.executable, "-c", "import pandas, duckdb"], 9).seconds
    for words in (["levels", "--store", WORK / "store", "--index", "top_500"], ["--help"]):
        own = median([OURS, *words], 9).seconds
        yield (
            f"`{words[0]}`",
            f"{own:.2f} s",
            f"{own / imports:.2f}× importing pandas and duckdb ({imports:.2f} s)",
        )


def demo() -> Iterator[Line]:
    own = median([OURS, "demo", "--store", WORK / "demo"], before=partial(erase, WORK / "demo"))
    peer = peer_process("beacon")
    yield (
        "`demo`",
        cost(own),
        f"{own.seconds / peer.seconds:.2f}× py-beacon-kit's process ({cost(peer)})",
    )


def backfill() -> Iterator[Line]:
    plain_run()
    both = [[sys.executable, "-m", "benchmarks.backfill", kind] for kind in ("ours", "empty")]
    with ThreadPoolExecutor(2) as pool:  # each takes many minutes, and keeps one core busy
        own, empty = (json.loads(timing.output) for timing in pool.map(once, both))
    agreeing(own["levels"], "the backfill")
    ratio = own["seconds"] / empty["seconds"]
    against = f"{ratio:.2f}× {empty['assets']} empty assets ({empty['seconds']:.0f} s)"
    yield "Ten years through Dagster, daily files included", f"{own['seconds']:.0f} s", against


MEASURES = {
    m.__name__: m
    for m in (calculation, process, actions, tenfold, daily, simulate, commands, demo, backfill)
}

if unknown := set(sys.argv[1:]) - MEASURES.keys():
    raise SystemExit(f"No measure is named {', '.join(unknown)}. They are {', '.join(MEASURES)}.")
erase(WORK / "data")
WORK.mkdir(exist_ok=True)
workload.generate(5_000).save()
folders.write_folder(WORK / "data", workload.load())
libraries = ", ".join(
    f"{name} {version(name)}" for name in ("numpy", "pyarrow", "duckdb", "dagster")
)
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
print(f"{libraries}\n")
print("| Measure | index-pipeline | Comparison |\n|---|---|---|")
for chosen in sys.argv[1:] or MEASURES:
    for line in MEASURES[chosen]():
        print(f"| {' | '.join(line)} |", flush=True)
