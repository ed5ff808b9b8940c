"""Measures the proof and the laws: plants one-line bugs in a copy of the source, one at a time.

A bug for the proof is tried on random markets with the passes' own check of the level turned off,
and the proof's failures noted and not raised. So the wrong levels can be seen, beside the verdict.
A bug that names a law is tried until a market breaks that law.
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
from itertools import chain
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import yaml

import index_pipeline
from index_pipeline.common.errors import PipelineError
from index_pipeline.common.garbage import collect_seldom
from index_pipeline.proof.verdict import Verdict
from tests.laws import laws

CHECKOUT = Path(index_pipeline.__file__).parents[1]
ENOUGH_MARKETS = 4  # in which a bug changes a level


class Bug(NamedTuple):
    name: str
    file: Path  # under the checkout
    right: str
    wrong: str
    law: str | None = None
    seed: int | None = None  # of a market in which it breaks that law


def planted_bugs():
    return [
        Bug(name, Path("index_pipeline", file), *terms)
        for listing in ("planted_bugs.yaml", "planted_for_laws.yaml")
        for file, bugs in yaml.safe_load(Path(__file__).with_name(listing).read_text()).items()
        for name, terms in bugs.items()
    ]


def verdicts_of_the_proof(markets, folder):
    """Run markets, and tell for each that has a wrong level whether the proof stops it."""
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


def first_to_break(law, seeds, folder):
    """Give the first seed whose market breaks a law, and how; or None."""
    for seed in seeds:
        try:
            getattr(laws, law)(laws.Trial(seed, folder / str(seed)))
        except (AssertionError, PipelineError) as error:
            return seed, str(error)
    return None


def copy_source(folder):
    for part in ("index_pipeline", "dbt_like_sql", "tests"):
        shutil.copytree(CHECKOUT / part, folder / part)


def with_bug(bug, folder, function, *arguments):
    """Call a function of this module, in a process that imports the folder's copy of the source."""
    source, call = (folder / bug.file).read_text(), folder / "call.pickle"
    assert source.count(bug.right) == 1, f"{bug.file} must have `{bug.right}` once"
    (folder / bug.file).write_text(source.replace(bug.right, bug.wrong))
    call.write_bytes(pickle.dumps((function.__name__, arguments)))
    words = [sys.executable, "-B", "-m", "tests.laws.planted_bugs", "--call", call]
    subprocess.run(words, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)}, check=True)
    (folder / bug.file).write_text(source)
    return pickle.loads(call.read_bytes())


def _try_the_proof(bugs, seeds, folder):
    sound = {seed: laws.Trial(seed, folder / "run").sound for seed in (seeds if bugs else ())}
    markets = {seed: (market, out.levels) for seed, (market, out) in sound.items() if out.levels}
    for bug in bugs:
        is_stopped = with_bug(bug, folder, verdicts_of_the_proof, markets, folder / "run")
        missed = [seed for seed, stopped in is_stopped.items() if not stopped]
        result = "missed" if missed else "stopped" if is_stopped else "changes no level"
        yield result, f"{bug.name}; wrong in {list(is_stopped)}, missed in {missed}"


def _try_the_laws(bugs, seeds, folder):
    for bug in bugs:
        broken = with_bug(bug, folder, first_to_break, bug.law, [bug.seed, *seeds], folder / "run")
        if not broken:
            yield "missed by its law", bug.name
        elif first_to_break(bug.law, broken[:1], folder / "run"):
            yield "its law breaks without it", f"{bug.name}; in {broken[0]}"
        else:
            yield "stopped by its law", f"{bug.name}; in {broken[0]}, {broken[1]}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the bugs with one of these in their name")
    parser.add_argument("--markets", type=int, default=150, help="the most to try on each bug")
    parser.add_argument("--call", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    collect_seldom()
    if options.call:
        name, arguments = pickle.loads(options.call.read_bytes())
        options.call.write_bytes(pickle.dumps(globals()[name](*arguments)))
        return

    bugs = [bug for bug in planted_bugs() if any(w in bug.name for w in options.words or [""])]
    seeds, counts = range(options.markets), Counter()
    with tempfile.TemporaryDirectory(prefix="planted-") as name:
        copy_source(folder := Path(name))
        for result, words in chain(
            _try_the_proof([bug for bug in bugs if not bug.law], seeds, folder),
            _try_the_laws([bug for bug in bugs if bug.law], seeds, folder),
        ):
            counts[result] += 1
            print(f"{result}: {words}", flush=True)
    print(f"Of {counts.total()} bugs: {dict(counts)}")


if __name__ == "__main__":
    main()
