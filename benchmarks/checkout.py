"""The processes that are timed, for today's code or for that of an earlier commit."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from benchmarks import folders, workload
from benchmarks.stopwatch import Job, once
from benchmarks.workload import WORK

_RULEBOOK = Path(__file__).with_name("top_500.yaml")
_RUN_DAILY = """\
import sys
from pathlib import Path
import index_pipeline
from benchmarks import folders, workload
market, (data, store, rulebook, runs) = workload.load(), sys.argv[1:]
for row in range(len(market.days) - 1 - int(runs), len(market.days)):
    index_pipeline.run(data, store, rulebook)
    path = Path(data, "prices", f"{market.days[row]}.parquet")
    folders.write_prices(path, market, range(row, row + 1))
"""


def erase(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)


@dataclass(frozen=True)
class Checkout:
    """A tree of the source. Its processes start in it, and so import its code."""

    folder: Path

    @classmethod
    def of_commit(cls, commit: str) -> "Checkout":
        checkout = cls(WORK / "earlier")
        erase(checkout.folder)
        archive = subprocess.check_output(["git", "archive", commit], cwd=TODAY.folder)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(checkout.folder, filter="data")
        return checkout

    @property
    def work(self) -> Path:
        return self.folder / "benchmarks" / "work"

    def prepare(self) -> None:
        """Compile the code, write the workload, and make the store that several measures read."""
        once(self.python("-m", "compileall", "-q", "index_pipeline"))
        erase(self.work / "data")
        self.work.mkdir(exist_ok=True)
        market = workload.generate(5_000)
        market.save(self.work)
        folders.write_folder(self.work / "data", market)
        once(self.plain_run())

    def python(self, *words: object, before: Callable[[], object] = int) -> Job:
        return Job([sys.executable, *words], before, self.folder)

    def command(self, *words: object, before: Callable[[], object] = int) -> Job:
        return self.python("-m", "index_pipeline", *words, before=before)

    def plain_run(self) -> Job:
        return self._fresh_run(self.work / "data", "store")

    def run_with_actions(self) -> Job:
        data = folders.write_folder_with_actions(self.work / "actions", workload.load())
        return self._fresh_run(data, "actions-store", _RULEBOOK.with_stem("top_500_total_return"))

    def tenfold_run(self) -> Job:
        return self._fresh_run(_tenfold_data(), "tenfold-store")

    def day_after(self, runs: int) -> Job:
        """One more day of a store that has had so many daily files and runs."""
        data, store, copy = (self.work / f"daily-{runs}{end}" for end in ("", "-store", "-copy"))
        for folder in (data, store):
            erase(folder)
        market = workload.load()
        folders.write_folder(data, market, len(market.days) - 1 - runs)
        once(self.python("-c", _RUN_DAILY, data, store, _RULEBOOK, runs))

        def restore() -> None:
            erase(copy)
            shutil.copytree(
                store, copy, copy_function=os.link, ignore=shutil.ignore_patterns("*.lock")
            )
            os.sync()

        return self._fresh_run(data, copy.name)._replace(before=restore)

    def one_variation(self) -> Job:
        return self._simulate("--set", "weighting.cap=5%")

    def hundred_variations(self) -> Job:
        caps = "weighting.cap=" + ",".join(f"{cap}%" for cap in range(2, 12))
        counts = "picks.largest.count=" + ",".join(map(str, range(410, 610, 20)))
        return self._simulate("--vary", caps, "--vary", counts)

    def levels(self, *options: str) -> Job:
        store = self.work / "store"
        return self.command("levels", "--store", store, "--index", "top_500", *options)

    def help(self) -> Job:
        return self.command("--help")

    def demo(self) -> Job:
        store = self.work / "demo"
        return self.command("demo", "--store", store, before=partial(erase, store))

    def _fresh_run(self, data: Path, store_name: str, rulebook: Path = _RULEBOOK) -> Job:
        store = self.work / store_name
        options = "--data", data, "--store", store, "--index", rulebook
        return self.command("run", *options, before=partial(erase, store))

    def _simulate(self, *options: str) -> Job:
        return self.command(
            "simulate", "--data", self.work / "data", "--index", _RULEBOOK, *options
        )


TODAY = Checkout(Path(__file__).parents[1])


@cache
def _tenfold_data() -> Path:
    return folders.write_folder(WORK / "tenfold", workload.generate(50_000))
