"""The compiled loop around a kernel: noise, rejected steps and saving. It knows no model."""

import math
import sys

import numpy as np
from numba import types

from epilib.engine.codegen import LANES
from epilib.engine.halving import CAUTION, DEPTH, note_fault
from epilib.engine.intrinsics import call_kernel, call_subdivide
from epilib.engine.streams import GOLDEN, fill, splitmix

SCHEMES = ("euler", "milstein", "positive")
EULER, MILSTEIN, POSITIVE = range(3)
#: Smaller sizes become zero, because arithmetic on subnormal numbers is slow on many processors.
TINY = sys.float_info.min
#: Cells of the array through which Python stops the loop and watches its progress.
STOP, DONE = range(2)


def advance(
    subdivide: int,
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
) -> bool:
    """Simulate the paths numbered from `first` into `values`, `averages` and `faults`.

    `values` arrives with the initial states. `saves` lists the steps to keep, from 0 to the last.
    `given` holds Brownian increments of shape (paths, steps, noises), or is empty. The last six
    arguments come from `scratch`. Return False if the work must be done again because it needs
    `halving.subdivide`, whose address was given as 0.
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
                return True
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
                    note_fault(work, lane, n, step, faults[start + lane])
                    continue
                for i in range(n):
                    trial[n + i, 0] = work[n + i, lane]
                for j in range(m):
                    pending[0, j, 0] = scale * noise[(step - 1 - drawn) * m + j, lane]
                pending[0, m, 0] = 0
                # The bridge has a stream of its own, so all schemes see one Brownian path.
                counter = splitmix(state[4, lane] + np.uint64(step) * GOLDEN)
                if subdivide == 0:
                    return False
                fault = faults[start + lane].ctypes.data
                places = trial.ctypes.data, pending.ctypes.data, table.ctypes.data, fault
                if not call_subdivide(
                    subdivide, (kernel, p, dt, floor, counter, step, n, m) + places
                ):
                    return True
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
    return True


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
SIGNATURE = types.boolean(
    *(_i, _i, _i, _i, _f[::1], _f, _i[::1], _u, _i, _f[:, :, ::1], _f[:, ::1]),
    *(_f[:, :, ::1], _f[:, ::1], _i[:, ::1], _i[::1]),
    *(_f[:, ::1], _f[:, ::1], _f[:, :, ::1], _f[:, ::1], _u[:, ::1], _u[:, ::1]),
)
