"""Tries the laws on any number of random markets: `python -m tests.laws 1000`."""

import argparse
import os
import shutil
import sys
import tempfile
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from index_pipeline.common.garbage import collect_seldom
from tests.laws.laws import LAWS, Trial


def try_seed(seed, names, root):
    """Give what stopped the market, its days, and the laws it breaks. Those keep its folder."""
    trial, broken = Trial(seed, root / f"seed-{seed}"), []
    for law in (law for law in LAWS if any(name in law.__name__ for name in names)):
        try:
            law(trial)
        except AssertionError as error:
            broken.append(f"{law.__name__}: {error}")
        except Exception:
            broken.append(f"{law.__name__}: {traceback.format_exc(limit=-3)}")
            return set(), 0, broken
    if broken:
        return set(), 0, broken
    stops, days = (
        {error.code for error in trial.whole.errors},
        {day for _, day, _ in trial.sound[1].levels},
    )
    shutil.rmtree(trial.folder)
    return stops, len(days), []


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, help="how many markets")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--law", action="append", help="only the laws with this in their name")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    if unknown := [
        name for name in options.law or () if not any(name in law.__name__ for law in LAWS)
    ]:
        parser.error(f"no law has '{unknown[0]}' in its name")
    os.environ["INDEX_PIPELINE_DEBUG"] = "1"
    root, seeds = (
        Path(tempfile.mkdtemp(prefix="laws-")),
        range(options.first, options.first + options.count),
    )
    stops, days, failed = Counter(), 0, 0
    with ProcessPoolExecutor(options.jobs, initializer=collect_seldom) as pool:
        results = pool.map(partial(try_seed, names=options.law or [""], root=root), seeds)
        for seed, (codes, count, broken) in zip(seeds, results, strict=True):
            stops.update(codes)
            days, failed = days + count, failed + bool(broken)
            for line in broken:
                print(
                    f"seed {seed} breaks {line}\n  Its data are in {root}/seed-{seed}", flush=True
                )
    print(f"{failed} of {len(seeds)} markets break a law. {days:,} days were published.")
    print(f"Markets that stop before their last day, by cause: {dict(stops.most_common())}")
    if not failed:
        root.rmdir()
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
