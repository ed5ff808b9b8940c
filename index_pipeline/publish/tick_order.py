"""Finds the ticks that are stamped too late, so that they cannot move the day's clock."""

import datetime as dt
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from index_pipeline.publish.ticks import Tick

# A tick that is further ahead of the others than this waits for a later one to bear it out.
LONGEST_STEP = dt.timedelta(seconds=10)


class TimedTick(NamedTuple):
    """A tick, and the moment from which it counts: its stamp, unless that proved wrong."""

    tick: Tick
    time: dt.datetime


def timed(ticks: Iterable[Tick]) -> Iterator[TimedTick]:
    """Pass ticks on as soon as their time can be trusted.

    A level that is written cannot be taken back, and a jump in time may be a pause or a wrong
    stamp. Only the ticks that follow can tell, so a tick that jumps waits for one or two of them.
    """
    clock: dt.datetime | None = None
    waiting: list[Tick] = []
    for tick in ticks:
        if clock and tick.time < clock:  # it is behind, so it says nothing about a jump
            yield TimedTick(tick, tick.time)
            continue
        waiting.append(tick)
        while waiting and (time := _time_of_first(waiting, clock)):
            yield TimedTick(waiting.pop(0), time)
            clock = max(time, clock or time)
    # The stream has ended with a jump, or with a jump and one tick that contradicts it.
    for tick in waiting:
        yield TimedTick(tick, waiting[-1].time)


def _time_of_first(waiting: list[Tick], clock: dt.datetime | None) -> dt.datetime | None:
    """Decide when the first of the waiting ticks came. None means that it is too soon to say."""
    stamp, *later = (tick.time for tick in waiting)
    if clock and stamp <= clock + LONGEST_STEP:
        return stamp
    if later and later[0] >= stamp - LONGEST_STEP:
        return stamp
    if len(later) < 2:
        return None
    # The first two contradict each other, and the third decides.
    if abs(later[1] - stamp) <= LONGEST_STEP:
        return stamp
    return later[0]
