"""`python -m benchmarks.against COMMIT [NAME ...]` times today's code and a commit's in turns."""

import json
import statistics
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from benchmarks import families
from benchmarks.checkout import TODAY, Checkout, erase
from benchmarks.stopwatch import Job, Timing, in_memory, in_turns, median_of, once

Sides = Sequence[Checkout]
Measure = Callable[[Sides], Iterator[str]]


def line(measure: str, now: Timing, then: Timing) -> str:
    return (
        f"| {measure} | {now.seconds:.2f} s, {now.megabytes:,.0f} MB "
        f"| {then.seconds:.2f} s, {then.megabytes:,.0f} MB | {now.seconds / then.seconds:.2f} "
        f"| {now.cpu_seconds / then.cpu_seconds:.2f} | {now.megabytes / then.megabytes:.2f} |"
    )


def figure_line(measure: str, now: float, then: float, unit: str) -> str:
    return f"| {measure} | {now:.3g} {unit} | {then:.3g} {unit} | {now / then:.2f} | | |"


def of_process(measure: str, job: Callable[[Checkout], Job], rounds: int) -> Measure:
    def lines(sides: Sides) -> Iterator[str]:
        yield line(measure, *in_turns(*map(job, sides), rounds=rounds))

    return lines


def calculation(sides: Sides) -> Iterator[str]:
    for measure, name in (("In memory", "ours"), ("With the marts built", "ours_without_universe")):
        turns = in_memory(*(side.python("-m", "benchmarks.contenders", name) for side in sides))
        yield figure_line(measure, *(seconds for seconds, _ in turns), "s")


def daily(sides: Sides) -> Iterator[str]:
    with ThreadPoolExecutor(2) as pool:  # the 1,000 runs are not timed
        jobs = list(pool.map(lambda side: side.day_after(1000), sides))
    yield line("One more day, after 1,000", *in_turns(*jobs, rounds=15))


def backfill(sides: Sides) -> Iterator[str]:
    with ThreadPoolExecutor(2) as pool:  # at once, since a turn is too long to share slow spells
        timings = pool.map(once, (s.python("-m", "benchmarks.backfill", "ours") for s in sides))
    yield line(
        "The backfill", *(t._replace(seconds=json.loads(t.output)["seconds"]) for t in timings)
    )


def many(sides: Sides) -> Iterator[str]:
    for size in families.SIZES:
        pair = [families.Family(side, size) for side in sides]
        evenings = families.run_evenings(pair)
        yield line(f"One more day of {size:,}", *(median_of(own.timings) for own in evenings))
        slowest = (max(t.seconds for t in own.timings) for own in evenings)
        yield figure_line(f"The slowest evening of {size:,}", *slowest, "s")
        space = (statistics.mean(own.bytes_added) / size / 1000 for own in evenings)
        yield figure_line(f"Space of an index's day, among {size:,}", *space, "kB")
        yield line(f"`status` of {size:,}", *in_turns(*(own.status() for own in pair), rounds=5))
        loads = in_turns(*(own.load_definitions() for own in pair), rounds=3)
        yield line(f"Dagster's definitions of {size:,}", *loads)
        for family in pair:
            erase(family.folder)


MEASURES: dict[str, Measure] = {
    "calculation": calculation,
    "process": of_process("`run` from Parquet", Checkout.plain_run, 9),
    "actions": of_process("With 52,000 actions", Checkout.run_with_actions, 7),
    "tenfold": of_process("50,000 stocks", Checkout.tenfold_run, 3),
    "daily": daily,
    "many": many,
    "simulate": of_process("`simulate`, 100 variations", Checkout.hundred_variations, 3),
    "levels": of_process("`levels`", Checkout.levels, 21),
    "help": of_process("`--help`", Checkout.help, 21),
    "demo": of_process("`demo`", Checkout.demo, 5),
    "backfill": backfill,
}

if __name__ == "__main__":
    if len(sys.argv) < 2 or set(sys.argv[2:]) - MEASURES.keys():
        raise SystemExit(f"Name a commit, and then any of {', '.join(MEASURES)}.")
    commit, *chosen = sys.argv[1:]
    TODAY.prepare()
    earlier = Checkout.of_commit(commit)
    earlier.prepare()
    print(f"| Measure | Today | {commit} | Ratio | Of CPU time | Of memory |\n{'|---' * 6}|")
    for name in chosen or MEASURES:
        for text in MEASURES[name]((TODAY, earlier)):
            print(text, flush=True)
