"""The compiled loop around a kernel: noise, rejected steps and saving. It knows no model."""

import math
import sys

import numpy as np
from numba import types
from numba.extending import register_jitable

from epilib.engine.codegen import LANES
from epilib.engine.intrinsics import call_kernel
from epilib.engine.streams import GOLDEN, fill, normal, splitmix

SCHEMES = ("euler", "milstein", "positive")
EULER, MILSTEIN, POSITIVE = range(3)
#: The positive scheme halves a step until the noise's standard deviation is at most
#: 1 / CAUTION of each compartment. Deciding only after the draw would favour upward moves, and
#: bring an extinct infection back to life where zero can be reached.
CAUTION = 2.0
#: The most halvings of one step; and the most for the sake of noise where zero can be reached,
#: since paths may then spend a fixed share of their time closer to it than any step resolves.
DEPTH, SHALLOW = 16, 4
#: Smaller sizes become zero, because arithmetic on subnormal numbers is slow on many processors.
TINY = sys.float_info.min
#: Columns of the record of each path's first fault. A step of zero means that there was none.
#: DRAINED is set if the drift, and not just the noise, took an empty compartment below zero.
NEGATIVE_STEP, NEGATIVE_STATE, BROKEN_STEP, BROKEN_STATE, DRAINED = range(5)
#: Cells of the array through which Python stops the loop and watches its progress.
STOP, DONE = range(2)


@register_jitable(_nrt=False)
def _note_fault(work: np.ndarray, lane: int, n: int, step: int, fault: np.ndarray) -> None:
    for i in range(n):
        if not math.isfinite(work[i, lane]):
            if fault[BROKEN_STEP] == 0:
                fault[BROKEN_STEP], fault[BROKEN_STATE] = step, i
        elif work[i, lane] < 0 and fault[NEGATIVE_STEP] == 0:
            fault[NEGATIVE_STEP], fault[NEGATIVE_STATE] = step, i


@register_jitable(_nrt=False)
def _undo(trial: np.ndarray, n: int) -> None:
    for i in range(n):
        trial[i, 0] = trial[n + i, 0]


@register_jitable(error_model="numpy", _nrt=False)
def _shorten(trial: np.ndarray, n: int, both_ways: bool) -> int:
    """Shorten the move in `trial` so that it, and if asked its opposite, stops short of negatives.

    All compartments move by the same share, so conserved totals stay conserved. Return the
    compartment that sets the share, or -1.
    """
    share, first = 1.0, -1
    for i in range(n):
        fall = trial[n + i, 0] - trial[i, 0]
        fall = abs(fall) if both_ways else fall
        if fall > trial[n + i, 0] and trial[n + i, 0] / fall <= share:
            share, first = trial[n + i, 0] / fall, i
    for i in range(n if first >= 0 else 0):
        old, move = trial[n + i, 0], trial[i, 0] - trial[n + i, 0]
        value = old + share * move
        # Rounding must not leave a compartment that meets zero on either side of it.
        trial[i, 0] = 0.0 if value < 0 or (i == first and move < 0) else value
    return first


@register_jitable(error_model="numpy", _nrt=False)
def _boundary_noise(
    kernel: int,
    p: int,
    trial: np.ndarray,
    pending: np.ndarray,
    top: int,
    step: int,
    fault: np.ndarray,
) -> None:
    """Apply each noise in turn, limited alike in both directions so that its mean stays zero.

    Cutting only the downward moves would add a drift that fades very slowly with the step.
    """
    n, m, single = len(trial) // 3, pending.shape[1] - 1, len(pending) - 1
    noise = pending.ctypes.data + np.uint64(single * pending.strides[0])
    move = (trial.ctypes.data, noise, p, 0.0, 1.0, 0.0, 0.0, 1, 1)
    for j in range(m):
        pending[single, j, 0] = pending[top, j, 0]
        call_kernel(kernel, move)
        first = _shorten(trial, n, True)
        if first >= 0 and trial[first, 0] == 0 and fault[NEGATIVE_STEP] == 0:
            call_kernel(kernel, move)
            if trial[first, 0] != 0:
                fault[NEGATIVE_STEP], fault[NEGATIVE_STATE] = step, first
            _undo(trial, n)
        pending[single, j, 0] = 0.0


@register_jitable(error_model="numpy", _nrt=False)
def _subdivide(
    kernel: int,
    p: int,
    dt: float,
    floor: int,
    trial: np.ndarray,
    pending: np.ndarray,
    counter: np.uint64,
    table: np.ndarray,
    step: int,
    fault: np.ndarray,
) -> bool:
    """Redo a rejected step in halves along its Brownian bridge; False if no halving helps.

    `trial` is a block whose first path holds the rejected step. `pending` is a stack of the pieces
    still to do: each has its increments, then its number of halvings in the last row. A piece that
    is rejected after `floor` halvings takes its drift first, then `_boundary_noise`.
    """
    n, m = len(trial) // 3, pending.shape[1] - 1
    top, accepted = 0, False
    while True:
        if accepted:
            top -= 1
            if top < 0:
                return True
        else:
            depth = pending[top, m, 0] + 1
            deviation = math.sqrt(dt / (2 << int(depth)))
            for j in range(m):
                counter += GOLDEN
                half = pending[top, j, 0] / 2 + deviation * normal(splitmix(counter), table)
                pending[top + 1, j, 0] = half
                pending[top, j, 0] -= half
            pending[top, m, 0] = pending[top + 1, m, 0] = depth
            top += 1
            _undo(trial, n)
        level = int(pending[top, m, 0])
        h, noise = dt / (1 << level), pending.ctypes.data + np.uint64(top * pending.strides[0])
        accepted = (
            call_kernel(kernel, (trial.ctypes.data, noise, p, h, 1.0, CAUTION, 1.0, 1, 1)) > 0
        )
        if accepted or level < floor:
            continue
        _undo(trial, n)
        accepted = call_kernel(kernel, (trial.ctypes.data, noise, p, h, 0.0, 0.0, 0.0, 1, 1)) > 0
        if accepted or level == DEPTH:
            for i in range(n):
                if trial[i, 0] < 0 and trial[n + i, 0] == 0:
                    fault[NEGATIVE_STEP], fault[NEGATIVE_STATE], fault[DRAINED] = step, i, 1
                    return False
                if not math.isfinite(trial[i, 0]):
                    fault[BROKEN_STEP], fault[BROKEN_STATE] = step, i
                    return False
            _shorten(trial, n, False)
            _boundary_noise(kernel, p, trial, pending, top, step, fault)
            _note_fault(trial, 0, n, step, fault)
            if fault[BROKEN_STEP]:
                return False
            accepted = True


def advance(
    kernel: int,
    scheme: int,
    floor: int,
    parameters: np.ndarray,
    dt: float,
    saves: np.ndarray,
    key: np.uint64,
    first: int,
    given: np.ndarray,
    table: np.ndarray,
    values: np.ndarray,
    averages: np.ndarray,
    faults: np.ndarray,
    control: np.ndarray,
    work: np.ndarray,
    trial: np.ndarray,
    pending: np.ndarray,
    noise: np.ndarray,
    state: np.ndarray,
    missed: np.ndarray,
) -> None:
    """Simulate the paths numbered from `first` into `values`, `averages` and `faults`.

    `values` arrives with the initial states. `saves` lists the steps to keep, from 0 to the last.
    `given` holds Brownian increments of shape (paths, steps, noises), or is empty. The last six
    arguments come from `scratch`.
    """
    paths, n, _ = values.shape
    m, steps, p = pending.shape[1] - 1, saves[-1], parameters.ctypes.data
    batch = len(noise) // m if m else len(noise)
    scale = 1.0 if len(given) else math.sqrt(dt)
    caution, higher = (CAUTION if scheme == POSITIVE else 0.0), (0.0 if scheme == EULER else 1.0)
    for start in range(0, paths, LANES):
        lanes = paths - start if paths - start < LANES else LANES
        for lane in range(lanes):
            for i in range(5):
                place = np.uint64(5 * (first + start + lane) + i + 1)
                state[i, lane] = splitmix(key + place * GOLDEN)
            for i in range(n):
                work[i, lane] = values[start + lane, i, 0]
                work[2 * n + i, lane] = 0.0
        step, saved, drawn, ready = 0, 1, 0, 0
        while step < steps:
            if control[STOP]:
                return
            if step == ready:
                drawn, ready = step, step + batch if step + batch < steps else steps
                control[DONE] += lanes * (ready - drawn)
                for i in range(n):
                    for lane in range(lanes):
                        value = work[i, lane]
                        work[i, lane] = 0.0 if abs(value) < TINY else value
                if len(given):
                    for lane in range(lanes):
                        for row in range((ready - drawn) * m):
                            noise[row, lane] = given[start + lane, drawn + row // m, row % m]
                else:
                    fill(state, table, noise, missed, lanes, (ready - drawn) * m)
            todo = (ready if ready < saves[saved] else saves[saved]) - step
            z = noise.ctypes.data + np.uint64((step - drawn) * m * noise.strides[0])
            block = (work.ctypes.data, z, p, dt, scale, caution, higher, lanes, todo)
            done = call_kernel(kernel, block)
            step += done + (done < todo)
            for lane in range(lanes if done < todo else 0):
                if work[3 * n, lane] >= 0:
                    continue
                if scheme != POSITIVE:
                    _note_fault(work, lane, n, step, faults[start + lane])
                    continue
                for i in range(n):
                    trial[n + i, 0] = work[n + i, lane]
                for j in range(m):
                    pending[0, j, 0] = scale * noise[(step - 1 - drawn) * m + j, lane]
                pending[0, m, 0] = 0
                # The bridge has a stream of its own, so all schemes see one Brownian path.
                counter = splitmix(state[4, lane] + np.uint64(step) * GOLDEN)
                fault = faults[start + lane]
                if not _subdivide(
                    kernel, p, dt, floor, trial, pending, counter, table, step, fault
                ):
                    return
                for i in range(n):
                    work[i, lane] = trial[i, 0]
            if step == saves[saved]:
                for lane in range(lanes):
                    for i in range(n):
                        values[start + lane, i, saved] = work[i, lane]
                saved += 1
        for lane in range(lanes):
            for i in range(n):
                ends = (work[i, lane] - values[start + lane, i, 0]) / 2
                averages[start + lane, i] = (work[2 * n + i, lane] + ends) / steps


def _aligned(rows: int) -> np.ndarray:
    # Vectors that straddle two cache lines cost a tenth of the speed.
    raw = np.zeros(rows * LANES + 8)
    return raw[-raw.ctypes.data % 64 // 8 :][: rows * LANES].reshape(rows, LANES)


def scratch(n: int, m: int) -> tuple[np.ndarray, ...]:
    """Allocate one thread's working arrays for n compartments and m noises."""
    # A batch of noise is small enough to stay in the processor's cache.
    rows = max(1, 120 // m) * m if m else 120
    return (
        _aligned(3 * n + 1),
        _aligned(3 * n + 1),
        np.zeros((DEPTH + 2, m + 1, LANES)),
        _aligned(rows),
        np.zeros((5, LANES), np.uint64),
        np.zeros((rows, 5), np.uint64),
    )


_f, _i, _u = types.float64, types.int64, types.uint64
SIGNATURE = types.void(
    *(_i, _i, _i, _f[::1], _f, _i[::1], _u, _i, _f[:, :, ::1], _f[:, ::1]),
    *(_f[:, :, ::1], _f[:, ::1], _i[:, ::1], _i[::1]),
    *(_f[:, ::1], _f[:, ::1], _f[:, :, ::1], _f[:, ::1], _u[:, ::1], _u[:, ::1]),
)
