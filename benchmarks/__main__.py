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
from contextlib import ExitStack
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from subprocess import PIPE, Popen

import numpy as np

from benchmarks import families, folders, nights, workload
from benchmarks.stopwatch import Job, Timing, in_turns, once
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


def fresh_run(data: Path, store: Path, rulebook: Path = RULEBOOK) -> Job:
    command = [OURS, "run", "--data", data, "--store", store, "--index", rulebook]
    return Job(command, partial(erase, store))


PLAIN_RUN = fresh_run(WORK / "data", WORK / "store")


def contender(name: str) -> list[str]:
    python = sys.executable if name.startswith("ours") else str(PEERS)
    return [python, "-m", "benchmarks.contenders", name]


def peer_process(name: str) -> Job:
    command = [*contender(name), "once"]
    once(command)  # Numba compiles and caches on the first run
    return Job(command)


@cache
def published() -> list[float]:
    command = [OURS, "levels", "--store", WORK / "store", "--index", "top_500", "--format", "csv"]
    return [float(row["level"]) for row in csv.DictReader(once(command).output.splitlines())]


def agreeing(levels: object, name: str) -> None:
    if not np.allclose(np.asarray(levels), published(), rtol=1e-11, atol=0):
        raise SystemExit(f"The levels of {name} differ from the published ones.")


def calculation() -> Iterator[Line]:
    names = ("ours", "ours_without_universe", "numpy", "vectorbt", "beacon", "bt")
    times: dict[str, list[float]] = {name: [] for name in names}
    with ExitStack() as stack:
        processes = {
            name: stack.enter_context(Popen(contender(name), stdin=PIPE, stdout=PIPE, text=True))
            for name in names
        }
        for _ in range(5):
            for name, running in processes.items():
                print(file=running.stdin, flush=True)
                result = json.loads(running.stdout.readline())
                agreeing(result["levels"], name)
                times[name] += result["seconds"]
    seconds = {name: statistics.median(own) for name, own in times.items()}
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


def run_with_actions() -> Job:
    data = folders.write_folder_with_actions(WORK / "actions", workload.load())
    return fresh_run(data, WORK / "actions-store", HERE / "top_500_total_return.yaml")


def actions() -> Iterator[Line]:
    own, plain = in_turns(run_with_actions(), PLAIN_RUN, rounds=5)
    yield (
        "With 52,000 actions and three variants",
        cost(own),
        f"{own.seconds / plain.seconds:.2f}× the plain run",
    )


def tenfold() -> Iterator[Line]:
    data = folders.write_folder(WORK / "tenfold", workload.generate(50_000))
    own, plain = in_turns(fresh_run(data, WORK / "tenfold-store"), PLAIN_RUN, rounds=3)
    for folder in (data, WORK / "tenfold-store"):
        erase(folder)
    yield (
        "50,000 stocks, 126M prices",
        cost(own),
        f"{own.seconds / plain.seconds:.1f}× the plain run",
    )


def daily() -> Iterator[Line]:
    import index_pipeline

    market, jobs = workload.load(), []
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

        jobs.append(Job(fresh_run(data, copy).command, restore))
    few, many = in_turns(*jobs, rounds=15)
    if few.output != many.output:
        raise SystemExit("The level after 1,000 daily runs differs from that after 20.")
    yield (
        "One more day, after 1,000 daily runs",
        cost(many),
        f"{many.seconds / few.seconds:.2f}× the same day after 20 ({few.seconds:.2f} s)",
    )


def many() -> Iterator[Line]:
    return families.measures(WORK)


def proof() -> Iterator[Line]:
    """A stopwatch inside each run, since the machine drifts by more than the proof costs."""

    def timed(job: Job) -> tuple[float, float]:
        job.before()
        timing = once([sys.executable, "-m", "benchmarks.timed_proof", *job.command[1:]])
        return float(timing.output.splitlines()[-1]), timing.seconds

    family = families.Family(WORK / "family-proof", families.SIZES[-1])
    family.write()
    once(family.run)
    for measure, jobs in (
        ("`process`", [PLAIN_RUN] * 5),
        ("`actions`", [run_with_actions()] * 5),
        ("`many`", [Job(family.run, partial(family.add_day, evening)) for evening in range(5)]),
    ):
        own, whole = map(statistics.median, zip(*map(timed, jobs), strict=True))
        against = f"adds {own / (whole - own):.1%} to the rest of `run` ({whole - own:.2f} s)"
        yield f"The proof, in {measure}", f"{own:.2f} s", against
    erase(family.folder)


def simulate() -> Iterator[Line]:
    command = [OURS, "simulate", "--data", WORK / "data", "--index", RULEBOOK]
    caps = "weighting.cap=" + ",".join(f"{cap}%" for cap in range(2, 12))
    counts = "picks.largest.count=" + ",".join(map(str, range(410, 610, 20)))
    one, hundred = in_turns(
        Job([*command, "--set", "weighting.cap=5%"]),
        Job([*command, "--vary", caps, "--vary", counts]),
        rounds=3,
    )
    yield (
        "`simulate`, 100 variations",
        cost(hundred),
        f"{hundred.seconds / one.seconds:.1f}× one ({one.seconds:.2f} s)",
    )


def commands() -> Iterator[Line]:
    importing = Job([sys.executable, "-c", "import pandas, duckdb"])
    for words in (["levels", "--store", WORK / "store", "--index", "top_500"], ["--help"]):
        own, imports = (t.seconds for t in in_turns(Job([OURS, *words]), importing, rounds=9))
        yield (
            f"`{words[0]}`",
            f"{own:.2f} s",
            f"{own / imports:.2f}× importing pandas and duckdb ({imports:.2f} s)",
        )


def demo() -> Iterator[Line]:
    job = Job([OURS, "demo", "--store", WORK / "demo"], partial(erase, WORK / "demo"))
    own, peer = in_turns(job, peer_process("beacon"), rounds=5)
    yield (
        "`demo`",
        cost(own),
        f"{own.seconds / peer.seconds:.2f}× py-beacon-kit's process ({cost(peer)})",
    )


def backfill() -> Iterator[Line]:
    both = [[sys.executable, "-m", "benchmarks.backfill", kind] for kind in ("ours", "empty")]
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
erase(WORK / "data")
WORK.mkdir(exist_ok=True)
workload.generate(5_000).save()
folders.write_folder(WORK / "data", workload.load())
in_turns(PLAIN_RUN, rounds=1)  # several measures read its store
libraries = ", ".join(
    f"{name} {version(name)}" for name in ("numpy", "pyarrow", "duckdb", "dagster")
)
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
print(f"{libraries}\n")
print("| Measure | index-pipeline | Comparison |\n|---|---|---|")
for chosen in sys.argv[1:] or MEASURES:
    for line in MEASURES[chosen]():
        print(f"| {' | '.join(line)} |", flush=True)
