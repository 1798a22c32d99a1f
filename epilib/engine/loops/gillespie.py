"""The compiled loop of Gillespie's method, which takes the place of the driver.

Each call of the kernel gives every lane some more events, each lane at its own time. A lane whose
path has ended takes the next path, so that short paths do not wait for long ones.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from epilib.engine.loops import layout, quick
from epilib.engine.loops.binomial import note_flow
from epilib.engine.loops.layout import BEFORE, DONE, LANES, MARGIN, STATE, STOP, SUM, Batch, helper
from epilib.engine.loops.streams import GOLDEN, path_word, splitmix

#: The numbers for this many events are drawn at once.
EVENTS = 512
#: Rows of `Chain.times`: each lane's time, its time an event earlier, and that of its next save.
NOW, THEN, DUE = range(3)


class Chain(NamedTuple):
    """The memory of Gillespie's method. Its first fields are as in `Block` and `Draws`."""

    planes: np.ndarray
    parameters: np.ndarray
    tallies: tuple[int, int]
    moves: np.ndarray
    times: np.ndarray
    #: Each lane's path, its next save, and the counter of its random numbers.
    path: np.ndarray
    saved: np.ndarray
    counters: np.ndarray
    #: For the next events, indexed [event, lane] without gaps: their words, their exponential
    #: waits, and the uniform numbers that pick them.
    words: np.ndarray
    waits: np.ndarray
    picks: np.ndarray


@helper
def _move(own: Chain, old: int, new: int) -> None:
    planes, times = own.planes, own.times
    own.path[new], own.saved[new] = own.path[old], own.saved[old]
    own.counters[new] = own.counters[old]
    times[NOW, new], times[DUE, new] = times[NOW, old], times[DUE, old]
    for i in range(planes.shape[1]):
        planes[STATE, i, new], planes[SUM, i, new] = planes[STATE, i, old], planes[SUM, i, old]


@helper
def _fill(own: Chain, lanes: int, events: int) -> None:
    """Draw each lane's next waits and picks."""
    words, waits, picks, counters = own.words, own.waits, own.picks, own.counters
    pair = GOLDEN + GOLDEN
    # The longer loop goes inside, where it is vectorised.
    if lanes < 8:
        for lane in range(lanes):
            for k in range(events):
                words[np.uint64(k * lanes + lane)] = counters[lane] + np.uint64(k) * pair
    else:
        for k in range(events):
            for lane in range(lanes):
                words[np.uint64(k * lanes + lane)] = counters[lane] + np.uint64(k) * pair
    for lane in range(lanes):
        counters[lane] += np.uint64(events) * pair
    for j in range(EVENTS):
        waits[j] = quick.fraction(splitmix(words[j]))
        picks[j] = quick.fraction(splitmix(words[j] + GOLDEN))
    for j in range(EVENTS):
        waits[j] = -quick.log(waits[j])


@helper
def _give_up(own: Chain, lane: int, began: float, fault: Any) -> None:
    """Record the rate that is to blame, and let nothing more happen on the path."""
    rates, blamed = own.planes[layout.RATE], 0
    for flow in range(len(own.moves)):
        source, rate = own.moves[flow, layout.SOURCE], rates[flow, lane]
        empty = source >= 0 and own.planes[BEFORE, source, lane] <= 0
        if not 0 <= rate < math.inf or (empty and rate > 0):
            blamed = flow
    note_flow(fault, blamed, rates[blamed, lane], began + own.times[THEN, lane])
    own.times[NOW, lane] = math.inf


def advance(kernel: Any, own: Chain, step: layout.Step, batch: Batch) -> bool:
    """Simulate a batch of paths, event by event. The step is only the unit of the saved times."""
    planes, times, saved, values = own.planes, own.times, own.saved, batch.values
    saves, (paths, states, _), earlier = batch.saves, values.shape, batch.watch[DONE]
    dt, horizon, lanes, begun = step.h, saves[-1] * step.h, 0, 0
    while not batch.watch[STOP]:
        # Close the gaps that ended paths leave, and fill the free lanes with new ones.
        elapsed = 0.0
        for lane in range(lanes - 1, -1, -1):
            if saved[lane] < len(saves):
                elapsed += times[NOW, lane]
            else:
                lanes -= 1
                _move(own, lanes, lane)
        batch.watch[DONE] = earlier + (begun - lanes) * float(saves[-1]) + elapsed / dt
        while lanes < LANES and begun < paths:
            own.counters[lanes] = path_word(batch.key, batch.first + begun, layout.BRIDGE)
            own.path[lanes], saved[lanes] = begun, 1
            times[NOW, lanes], times[DUE, lanes] = 0.0, saves[1] * dt
            for i in range(states):
                planes[STATE, i, lanes], planes[SUM, i, lanes] = values[begun, i, 0], 0.0
            lanes, begun = lanes + 1, begun + 1
        if lanes == 0:
            break
        first, stop = 0, EVENTS // lanes
        _fill(own, lanes, stop)
        while first < stop:
            numbers = own.waits, own.picks, own.parameters
            first = kernel(planes, times, *numbers, lanes, first, stop, horizon) + 1
            if first > stop:
                break
            # Some path has passed a saved time, or has an unusable rate.
            for lane in range(lanes):
                if (times[NOW, lane] <= times[DUE, lane]) & (planes[MARGIN, 0, lane] >= 0):
                    continue
                path, k = own.path[lane], saved[lane]
                if k == len(saves):
                    continue
                if not planes[MARGIN, 0, lane] >= 0:
                    _give_up(own, lane, batch.offset * dt, batch.faults[path])
                # The last event fell after these times, so they see the state before it.
                while k < len(saves) and times[NOW, lane] > saves[k] * dt:
                    for i in range(states):
                        values[path, i, k] = planes[BEFORE, i, lane]
                    for i in range(*own.tallies):
                        planes[STATE, i, lane] -= planes[BEFORE, i, lane]
                        planes[BEFORE, i, lane] = 0.0
                    k += 1
                saved[lane], times[DUE, lane] = k, saves[k] * dt if k < len(saves) else math.inf
                if k == len(saves) and len(batch.averages):
                    for i in range(states):
                        batch.averages[path, i] = planes[SUM, i, lane] / horizon
    return False
