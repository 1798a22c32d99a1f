"""The compiled loop of Gillespie's method, which takes the place of `driver.advance`.

Each call of the kernel gives every lane some more events, each lane at its own time. A lane whose
path has ended takes the next path, so that short paths do not wait for long ones.
"""

import math

import numpy as np
from numba.extending import register_jitable

from epilib.engine.layout import (
    BEFORE,
    BRIDGE,
    DONE,
    DUE,
    EVENTS,
    LANES,
    MARGIN,
    NOW,
    RATES,
    SOURCE,
    STATE,
    STOP,
    SUM,
    THEN,
    Batch,
    Plan,
    Scratch,
    Steps,
)
from epilib.engine.loops import quick
from epilib.engine.loops.intrinsics import call_kernel
from epilib.engine.loops.multinomial import note_flow
from epilib.engine.loops.streams import GOLDEN, path_word, splitmix

_compiled = register_jitable(error_model="numpy", _nrt=False)


@_compiled
def _begin(
    plan: Plan, batch: Batch, scratch: Scratch, lane: int, path: int, start: np.ndarray
) -> None:
    scratch.path[lane], scratch.saved[lane] = path, 1
    scratch.counters[lane] = path_word(plan.key, batch.first + path, BRIDGE)
    scratch.chain[NOW + lane], scratch.chain[DUE + lane] = 0.0, plan.saves[1] * plan.dt
    for i in range(len(start)):
        scratch.block[STATE, i, lane], scratch.block[SUM, i, lane] = start[i], 0.0


@_compiled
def _move(scratch: Scratch, old: int, new: int) -> None:
    block, chain = scratch.block, scratch.chain
    scratch.path[new], scratch.saved[new] = scratch.path[old], scratch.saved[old]
    scratch.counters[new] = scratch.counters[old]
    chain[NOW + new], chain[DUE + new] = chain[NOW + old], chain[DUE + old]
    for i in range(block.shape[1]):
        block[STATE, i, new], block[SUM, i, new] = block[STATE, i, old], block[SUM, i, old]


@_compiled
def _fill(scratch: Scratch, lanes: int, steps: int) -> None:
    """Draw each lane's next waits, and the numbers that choose its events."""
    words, numbers, counters, pair = scratch.words, scratch.draws, scratch.counters, GOLDEN + GOLDEN
    if lanes < 8:
        for lane in range(lanes):
            for step in range(steps):
                words[np.uint64(step * lanes + lane)] = counters[lane] + np.uint64(step) * pair
    else:
        for step in range(steps):
            for lane in range(lanes):
                words[np.uint64(step * lanes + lane)] = counters[lane] + np.uint64(step) * pair
    for lane in range(lanes):
        counters[lane] += np.uint64(steps) * pair
    for j in range(EVENTS):
        numbers[j] = quick.fraction(splitmix(words[j]))
        numbers[EVENTS + j] = quick.fraction(splitmix(words[j] + GOLDEN))
    for j in range(EVENTS):
        numbers[j] = -quick.log(numbers[j])


@_compiled
def _give_up(plan: Plan, batch: Batch, scratch: Scratch, lane: int) -> None:
    """Record the rate that is to blame, and let nothing more happen on the path."""
    chain, blamed = scratch.chain, 0
    for flow in range(len(plan.moves)):
        source, rate = plan.moves[flow, SOURCE], chain[RATES + flow * LANES + lane]
        empty = source >= 0 and scratch.block[BEFORE, source, lane] <= 0
        if not 0 <= rate < math.inf or (empty and rate > 0):
            blamed = flow
    rate, t = chain[RATES + blamed * LANES + lane], plan.offset * plan.dt + chain[THEN + lane]
    note_flow(batch.faults[scratch.path[lane]], blamed, rate, t)
    chain[NOW + lane] = math.inf


def advance(plan: Plan, batch: Batch, scratch: Scratch) -> bool:
    """Simulate a batch of paths, event by event."""
    block, chain, saved, saves = scratch.block, scratch.chain, scratch.saved, plan.saves
    values, horizon = batch.values.T if batch.transposed else batch.values, saves[-1] * plan.dt
    lanes = begun = 0
    while not batch.control[STOP]:
        elapsed = 0.0
        for lane in range(lanes - 1, -1, -1):
            if saved[lane] < len(saves):
                elapsed += chain[NOW + lane]
            else:
                lanes -= 1
                _move(scratch, lanes, lane)
        batch.control[DONE] = (begun - lanes) * saves[-1] + elapsed / plan.dt
        while lanes < LANES and begun < len(values):
            _begin(plan, batch, scratch, lanes, begun, values[begun, :, 0])
            lanes, begun = lanes + 1, begun + 1
        if lanes == 0:
            break
        step, steps = 0, EVENTS // lanes
        _fill(scratch, lanes, steps)
        while step < steps:
            todo = Steps(
                block=block.ctypes.data,
                noise=scratch.draws.ctypes.data + np.uint64(8 * step * lanes),
                parameters=scratch.parameters.ctypes.data,
                h=horizon,
                scale=0.0,
                caution=0.0,
                milstein=0.0,
                lanes=lanes,
                steps=steps - step,
            )
            step += call_kernel(plan.kernel, todo) + 1
            for lane in range(lanes if step <= steps else 0):
                if (chain[NOW + lane] <= chain[DUE + lane]) & (block[MARGIN, 0, lane] >= 0):
                    continue
                path, k = scratch.path[lane], saved[lane]
                if k == len(saves):
                    continue
                if not block[MARGIN, 0, lane] >= 0:
                    _give_up(plan, batch, scratch, lane)
                # The last event fell after these times, so they see the state before it.
                while k < len(saves) and chain[NOW + lane] > saves[k] * plan.dt:
                    for i in range(values.shape[1]):
                        values[path, i, k] = block[BEFORE, i, lane]
                        if plan.tally[i]:
                            block[STATE, i, lane] -= block[BEFORE, i, lane]
                            block[BEFORE, i, lane] = 0.0
                    k += 1
                saved[lane] = k
                chain[DUE + lane] = saves[k] * plan.dt if k < len(saves) else math.inf
                for i in range(values.shape[1] if k == len(saves) else 0):
                    batch.averages[path, i] = block[SUM, i, lane] / horizon
    return True
