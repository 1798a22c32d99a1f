"""The compiled loop around a kernel: noise, time, steps that need attention, and saving."""

import math

import numpy as np
from numba import types
from numba.extending import register_jitable

from epilib.engine.layout import (
    BEFORE,
    BRIDGE,
    CALM,
    DONE,
    MARGIN,
    STATE,
    STOP,
    STREAM_ROWS,
    SUM,
    Aside,
    Batch,
    Plan,
    Scratch,
    Steps,
    numba_type,
)
from epilib.engine.loops.copying import flush, load, save
from epilib.engine.loops.halving import note_fault
from epilib.engine.loops.intrinsics import call_aside, call_kernel, hold_aside
from epilib.engine.loops.streams import GOLDEN, fill, path_word, splitmix

SIGNATURE = types.boolean(*map(numba_type, (Plan, Batch, Scratch)))


@register_jitable(error_model="numpy", _nrt=False)
def _follow(series: np.ndarray, knots: np.ndarray, k: int, t: float) -> float:
    """Return the value of series k at time t."""
    low, high = series[k, 1], series[k, 2]
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if knots[0, middle] <= t else (low, middle)
    slope = (knots[1, high] - knots[1, low]) / (knots[0, high] - knots[0, low])
    return knots[1, low] + slope * (t - knots[0, low])


def advance(plan: Plan, batch: Batch, scratch: Scratch) -> bool:
    """Simulate a batch of paths, one block at a time.

    Return False if the work must be done again because it needs `plan.subdivide`, which is 0.
    """
    block, noise, streams = scratch.block, scratch.noise, scratch.streams
    followed = scratch.followed
    values = batch.values.T if batch.transposed else batch.values
    given, saves = batch.given, plan.saves
    (paths, n, _), width = values.shape, block.shape[2]
    m, steps = scratch.pieces.shape[1], saves[-1]
    at_once = len(noise) // m if m else len(noise)
    scale = plan.noise * (1.0 if len(given) else math.sqrt(plan.dt))
    held = hold_aside(Aside(plan, scratch, batch.faults, 0, 0, 0, plan.key))
    batch.control[CALM] = plan.draw == 0
    for start in range(0, paths, width):
        lanes = paths - start if paths - start < width else width
        for i in range(STREAM_ROWS):
            for lane in range(lanes):
                streams[i, lane] = path_word(plan.key, batch.first + start + lane, i)
        load(values, block, start, lanes, 0)
        for i in range(n if len(batch.averages) else 0):
            for lane in range(width):
                block[SUM, i, lane] = 0.0
        for lane in range(lanes if plan.happen else 0):
            call_aside(plan.happen, held, start + lane, lane, 0, plan.key)
        # The noise in hand serves the steps from `drawn` up to `ready`.
        step, saved, drawn, ready = 0, 1, 0, 0
        while step < steps:
            if batch.control[STOP]:
                return True
            if step == ready:
                drawn, ready = step, step + at_once if step + at_once < steps else steps
                batch.control[DONE] += lanes * (ready - drawn)
                if step:
                    flush(values, block, start, lanes, 0)
                if len(given):
                    for lane in range(lanes):
                        for row in range((ready - drawn) * m):
                            noise[row, lane] = given[start + lane, drawn + row // m, row % m]
                elif plan.noise:
                    fill(streams, plan.ziggurat, noise, scratch.missed, lanes, (ready - drawn) * m)
            # Parameters that vary are set for each step, and the kernel is none the wiser.
            kept = np.uint64(step if step < len(followed) else len(followed) - 1)
            for k in range(len(plan.series) if start == 0 or step >= len(followed) - 1 else 0):
                now = (plan.offset + step) * plan.dt
                followed[kept, plan.series[k, 0]] = _follow(plan.series, plan.knots, k, now)
            until = ready if ready < saves[saved] else saves[saved]
            todo = Steps(
                block=block.ctypes.data,
                noise=noise.ctypes.data + np.uint64((step - drawn) * m * noise.strides[0]),
                parameters=followed.ctypes.data + kept * np.uint64(followed.strides[0]),
                h=plan.dt,
                scale=scale,
                caution=plan.caution,
                milstein=plan.milstein,
                lanes=lanes,
                steps=1 if len(plan.series) or plan.draw else until - step,
            )
            done = call_kernel(plan.kernel, todo)
            trouble = done < todo.steps
            step += done + trouble
            if plan.draw:
                call_aside(plan.draw, held, start, lanes, step, plan.key)
            if trouble:
                batch.control[CALM] = 0
                for k in range(len(plan.series)):
                    scratch.parameters[plan.series[k, 0]] = followed[kept, plan.series[k, 0]]
            for lane in range(lanes if trouble else 0):
                if block[MARGIN, 0, lane] >= 0:
                    continue
                if not plan.caution:
                    note_fault(block, lane, plan.bounded, step, batch.faults[start + lane])
                    for i in range(0 if plan.noise else n):
                        if plan.bounded[i] and block[STATE, i, lane] < 0:
                            block[STATE, i, lane] = 0.0
                    continue
                if plan.subdivide == 0:
                    return False
                for i in range(n):
                    scratch.trial[BEFORE, i, 0] = block[BEFORE, i, lane]
                for j in range(m):
                    scratch.pieces[0, j, 0] = scale * noise[(step - 1 - drawn) * m + j, lane]
                # The bridge has a stream of its own, so all schemes see one Brownian path.
                counter = splitmix(streams[BRIDGE, lane] + np.uint64(step) * GOLDEN)
                if not call_aside(plan.subdivide, held, start + lane, lane, step, counter):
                    return True
                for i in range(n):
                    if not plan.driver[i]:
                        block[STATE, i, lane] = scratch.trial[STATE, i, 0]
            for clock in range(n, block.shape[1] if trouble else 0):
                for lane in range(lanes):
                    if block[STATE, clock, lane] >= 0 and block[MARGIN, clock, lane] >= 0:
                        continue
                    if not call_aside(plan.happen, held, start + lane, lane, step, plan.key):
                        return True
            if step == saves[saved]:
                # What is not finite stays so, and a kernel may leave it to be found here.
                for lane in range(lanes if save(values, block, start, lanes, saved) else 0):
                    note_fault(block, lane, plan.bounded, step, batch.faults[start + lane])
                    batch.control[CALM] = 0
                for i in range(n):
                    for lane in range(lanes if plan.tally[i] else 0):
                        block[STATE, i, lane] = 0.0
                saved += 1
        for lane in range(lanes if len(batch.averages) else 0):
            for i in range(n):
                ends = (block[STATE, i, lane] - values[start + lane, i, 0]) / 2
                batch.averages[start + lane, i] = (block[SUM, i, lane] + ends) / steps
    return True
