"""Families of 20, 200 and 1,000 different indices of 150 members, on 566 securities."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks import folders, workload
from benchmarks.checkout import TODAY, Checkout, erase
from benchmarks.stopwatch import Job, Timing, in_turns, median_of, once
from benchmarks.workload import Workload

SIZES = (20, 200, 1000)
# Indices take turns at merging their small parts, once in eight evenings. An index's first merge
# also takes in its year of history, so only the last round is like any other, and is measured.
EVENINGS, _MEASURED = 24, 8
_SECURITIES, _SCORES, _SESSIONS_A_QUARTER = 566, 10, 63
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

    checkout: Checkout
    size: int

    @property
    def folder(self) -> Path:
        return self.checkout.work / f"family-{self.size}"

    @property
    def data(self) -> Path:
        return self.folder / "data"

    @property
    def store(self) -> Path:
        return self.folder / "store"

    def run(self, *options: object) -> Job:
        return self.checkout.command("run", "--data", self.data, "--store", self.store, *options)

    def evening(self, number: int) -> Job:
        return self.run()._replace(before=partial(self.add_day, number))

    def status(self) -> Job:
        return self.checkout.command("status", "--store", self.store)

    def load_definitions(self) -> Job:
        return self.checkout.python("-c", _LOAD_DEFINITIONS, self.data, self.store)

    @cached_property
    def market(self) -> Workload:
        whole = workload.generate(_SECURITIES)
        of_2024 = whole.days >= np.datetime64("2024-01-01")
        return replace(whole, days=whole.days[of_2024], closes=whole.closes[of_2024])

    def write(self) -> None:
        """The data of 2024 but for its last evenings: scores, and a dividend a quarter for all."""
        erase(self.folder)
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


def bytes_in(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


class Evenings(NamedTuple):
    timings: list[Timing]
    bytes_added: list[int]


def run_evenings(families: list[Family]) -> list[Evenings]:
    """Calculate each family's history, and then run them in turns, evening after evening."""
    for family in families:
        family.write()
        once(family.run())
    measured = [Evenings([], []) for _ in families]
    for number in range(EVENINGS):
        for family, own in zip(families, measured, strict=True):
            if number < EVENINGS - _MEASURED:
                once(family.evening(number))
                continue
            before = bytes_in(family.store)
            own.timings.append(once(family.evening(number)))
            own.bytes_added.append(bytes_in(family.store) - before)
    return measured


def measures() -> Iterator[tuple[str, str, str]]:
    families = [Family(TODAY, size) for size in SIZES]
    evenings = run_evenings(families)
    few = median_of(evenings[0].timings).seconds
    for size, own in zip(SIZES[1:], evenings[1:], strict=True):
        usual, slowest = median_of(own.timings), max(own.timings).seconds
        yield (
            f"One more day of {size:,} indices",
            f"{usual.seconds:.2f} s, {usual.megabytes:,.0f} MB",
            f"{usual.seconds / few:.1f}× that of {SIZES[0]} ({few:.2f} s); the slowest evening, "
            f"{slowest:.2f} s, {slowest / usual.seconds:.2f}× a usual one",
        )
    among_few, among_many = (np.mean(evenings[at].bytes_added) / SIZES[at] for at in (0, -1))
    yield (
        f"Space that an index's day adds, among {SIZES[-1]:,}",
        f"{among_many / 1000:.1f} kB",
        f"{among_many / among_few:.2f}× that among {SIZES[0]} ({among_few / 1000:.1f} kB)",
    )
    for measure, job in (
        ("`status`", Family.status),
        ("Loading Dagster's definitions", Family.load_definitions),
    ):
        few, many = in_turns(job(families[0]), job(families[-1]), rounds=5)
        yield (
            f"{measure}, with {SIZES[-1]:,} indices",
            f"{many.seconds:.2f} s, {many.megabytes:,.0f} MB",
            f"{many.seconds / few.seconds:.1f}× that with {SIZES[0]} ({few.seconds:.2f} s)",
        )
    for family in families:
        erase(family.folder)
