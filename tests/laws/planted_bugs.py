"""Measures the proof: plants one-line bugs in a copy of the passes, and counts those it stops.

Each bug is tried on random markets with the passes' own check of the level turned off, and with the
proof's failures noted and not raised. So the wrong levels can be seen, beside the proof's verdict.
"""

import argparse
import math
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from unittest import mock

import yaml

import index_pipeline
from index_pipeline.proof.verdict import Verdict
from tests.laws.laws import Trial

CHECKOUT = Path(index_pipeline.__file__).parents[1]
ENOUGH_MARKETS = 4  # in which a bug changes a level


def planted_bugs():
    """List each bug's name, its file under the checkout, and the right and the wrong text."""
    files = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text())
    return [
        (name, Path("index_pipeline/engine", file), right, wrong)
        for file, bugs in files.items()
        for name, (right, wrong) in bugs.items()
    ]


def tried_on(markets, folder):
    """Run markets with the code as imported. Gives a verdict for each with a wrong level."""
    is_stopped = {}
    for seed, (market, right) in markets.items():
        with (
            mock.patch("index_pipeline.engine.calculation.basket.Basket.check_level"),
            mock.patch.object(Verdict, "fail") as failures,
        ):
            levels = market.run(folder).levels
        if any(not math.isclose(levels[key], right.get(key, 0), rel_tol=1e-9) for key in levels):
            is_stopped[seed] = failures.called
        if len(is_stopped) == ENOUGH_MARKETS:
            break
    return is_stopped


def with_bug(file, right, wrong, folder):
    """Try the pickled markets in a process that imports the folder's copy of the source."""
    source = (CHECKOUT / file).read_text()
    (folder / file).write_text(source.replace(right, wrong))
    words = [sys.executable, "-B", "-m", "tests.laws.planted_bugs", "--inside"]
    subprocess.run(words, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)}, check=True)
    (folder / file).write_text(source)
    return pickle.loads((folder / "verdicts.pickle").read_bytes())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the bugs with one of these in their name")
    parser.add_argument("--markets", type=int, default=150, help="the most to try on each bug")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.inside:
        verdicts = tried_on(pickle.loads(Path("markets.pickle").read_bytes()), Path("run"))
        Path("verdicts.pickle").write_bytes(pickle.dumps(verdicts))
        return

    counts = Counter()
    with tempfile.TemporaryDirectory(prefix="planted-") as name:
        folder = Path(name)
        for part in ("index_pipeline", "dbt_like_sql", "tests"):
            shutil.copytree(CHECKOUT / part, folder / part)
        sound = {seed: Trial(seed, folder / "run").sound for seed in range(options.markets)}
        markets = {seed: (market, outcome.levels) for seed, (market, outcome) in sound.items()}
        markets = {seed: each for seed, each in markets.items() if each[1]}
        (folder / "markets.pickle").write_bytes(pickle.dumps(markets))
        for bug, file, right, wrong in planted_bugs():
            if any(word in bug for word in options.words or [""]):
                is_stopped = with_bug(file, right, wrong, folder)
                missed = [seed for seed, stopped in is_stopped.items() if not stopped]
                result = "missed" if missed else "stopped" if is_stopped else "changes no level"
                counts[result] += 1
                print(
                    f"{result}: {bug}; wrong in {list(is_stopped)}, missed in {missed}", flush=True
                )
    print(f"Of {counts.total()} bugs: {dict(counts)}")


if __name__ == "__main__":
    main()
