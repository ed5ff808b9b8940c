"""Runs a command of index-pipeline, and then prints the seconds that went on the proof."""

import sys
import time

from index_pipeline.cli import main
from index_pipeline.pipeline import prove

seconds = 0.0
prove_days = prove.prove_days


def timed(*arguments: object) -> None:
    global seconds
    began = time.perf_counter()
    prove_days(*arguments)
    seconds += time.perf_counter() - began


prove.prove_days = timed
try:
    main(sys.argv[1:])
finally:
    print(seconds)
