"""Families of 20, 200 and 1,000 different indices of 150 members, on 566 securities."""

import shutil
import statistics
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import folders, workload
from benchmarks.stopwatch import Job, Timing, in_turns, once
from benchmarks.workload import Workload

SIZES = (20, 200, 1000)
# Indices take turns at merging their small parts, from the seventh evening on. Only the later
# half of these evenings is like any other, and so is measured.
EVENINGS = 16
_SECURITIES, _SCORES, _SESSIONS_A_QUARTER = 566, 10, 63
_OURS = Path(sys.executable).with_name("index-pipeline")
_RULEBOOK = """\
name: Theme {number}
currency: USD
calendar: XNYS
variants:
  price: {{base_value: 1000, base_date: 2024-01-02}}
  gross: {{base_value: 1000, base_date: 2024-01-02}}
inputs: {{score_{screened}: number, score_{ranked}: number}}
reviews:
  months: [1, 4, 7, 10]
  effective: {{day: first session}}
screens:
  theme: {{require: score_{screened} >= {least}}}
picks:
  best: {{by: score_{ranked}, count: 150}}
weighting: {{by: market_cap, cap: {cap}%}}
"""
# What a code location does before it serves anything: every job is resolved, too.
_LOAD_DEFINITIONS = """\
import os, sys
os.environ["INDEX_PIPELINE_DATA"], os.environ["INDEX_PIPELINE_STORE"] = sys.argv[1:]
from index_pipeline.definitions import defs
defs.get_repository_def().load_all_definitions()
"""


@dataclass(frozen=True)
class Family:
    """A data folder with so many rulebooks, and its store."""

    folder: Path
    size: int

    @property
    def data(self) -> Path:
        return self.folder / "data"

    @property
    def store(self) -> Path:
        return self.folder / "store"

    @property
    def run(self) -> list[object]:
        return [_OURS, "run", "--data", self.data, "--store", self.store]

    @cached_property
    def market(self) -> Workload:
        whole = workload.generate(_SECURITIES)
        of_2024 = whole.days >= np.datetime64("2024-01-01")
        return replace(whole, days=whole.days[of_2024], closes=whole.closes[of_2024])

    def write(self) -> None:
        """The data of 2024 but for its last evenings: scores, and a dividend a quarter for all."""
        shutil.rmtree(self.folder, ignore_errors=True)
        market, chance = self.market, np.random.default_rng(3)
        folders.write_folder(self.data, market, len(market.days) - EVENINGS)
        scores = {f"score_{n}": chance.uniform(0, 100, _SECURITIES) for n in range(2 * _SCORES)}
        pd.DataFrame({"security_id": market.names, "date": market.days[0], **scores}).to_csv(
            self.data / "classifications.csv", index=False
        )
        dividends = [
            (market.days[row], name, "dividend", market.closes[row - 1, stock] * 0.005)
            for stock, name in enumerate(market.names)
            for row in range(1 + stock % _SESSIONS_A_QUARTER, len(market.days), _SESSIONS_A_QUARTER)
        ]
        pd.DataFrame(dividends, columns=["ex_date", "security_id", "type", "amount"]).to_csv(
            self.data / "corporate_actions.csv", index=False
        )
        (self.data / "rulebooks").mkdir()
        for number in range(self.size):
            text = _RULEBOOK.format(
                number=number,
                screened=number % _SCORES,
                ranked=_SCORES + number // _SCORES % _SCORES,
                least=10 + 5 * (number // _SCORES**2),
                cap=4 + number % 7,
            )
            (self.data / "rulebooks" / f"theme_{number:04}.yaml").write_text(text)

    def add_day(self, evening: int) -> None:
        row = len(self.market.days) - EVENINGS + evening
        path = self.data / "prices" / f"{self.market.days[row]}.parquet"
        folders.write_prices(path, self.market, range(row, row + 1))

    def bytes_stored(self) -> int:
        return sum(path.stat().st_size for path in self.store.rglob("*") if path.is_file())


def measures(work: Path) -> Iterator[tuple[str, str, str]]:
    families = [Family(work / f"family-{size}", size) for size in SIZES]
    for family in families:
        family.write()
        once(family.run)
    yield from _evenings(families)
    ends = families[0], families[-1]
    for measure, command in (
        ("`status`", lambda family: [_OURS, "status", "--store", family.store]),
        (
            "Loading Dagster's definitions",
            lambda family: [sys.executable, "-c", _LOAD_DEFINITIONS, family.data, family.store],
        ),
    ):
        few, many = in_turns(*(Job(command(family)) for family in ends), rounds=5)
        yield (
            f"{measure}, with {SIZES[-1]:,} indices",
            f"{many.seconds:.2f} s, {many.megabytes:,.0f} MB",
            f"{many.seconds / few.seconds:.1f}× that with {SIZES[0]} ({few.seconds:.2f} s)",
        )
    for family in families:
        shutil.rmtree(family.folder)


def _evenings(families: list[Family]) -> Iterator[tuple[str, str, str]]:
    """Run the families in turns, evening after evening, and give the medians."""
    timings: list[list[Timing]] = [[] for _ in families]
    stored = [[family.bytes_stored()] for family in families]
    for evening in range(EVENINGS):
        jobs = (Job(family.run, partial(family.add_day, evening)) for family in families)
        for at, timing in enumerate(in_turns(*jobs, rounds=1)):
            timings[at].append(timing)
            stored[at].append(families[at].bytes_stored())
    timings = [own[EVENINGS // 2 :] for own in timings]
    stored = [own[EVENINGS // 2 :] for own in stored]
    seconds = [[timing.seconds for timing in own] for own in timings]
    few = statistics.median(seconds[0])
    for size, own, times in zip(SIZES[1:], timings[1:], seconds[1:], strict=True):
        usual, peak = statistics.median(times), max(timing.megabytes for timing in own)
        yield (
            f"One more day of {size:,} indices",
            f"{usual:.2f} s, {peak:,.0f} MB",
            f"{usual / few:.1f}× that of {SIZES[0]} ({few:.2f} s); the slowest evening, "
            f"{max(times):.2f} s, {max(times) / usual:.2f}× a usual one",
        )
    among_few, among_many = (np.median(np.diff(stored[at])) / SIZES[at] for at in (0, -1))
    yield (
        f"Space that an index's day adds, among {SIZES[-1]:,}",
        f"{among_many / 1000:.1f} kB",
        f"{among_many / among_few:.2f}× that among {SIZES[0]} ({among_few / 1000:.1f} kB)",
    )
