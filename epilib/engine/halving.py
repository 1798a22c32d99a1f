"""What the positive scheme does with a rejected step. It is compiled when first needed."""

import math
from typing import Any

import numpy as np
from numba import carray
from numba.extending import register_jitable

from epilib.engine.codegen import LANES
from epilib.engine.intrinsics import call_kernel
from epilib.engine.program import program
from epilib.engine.streams import GOLDEN, LAYERS, normal, splitmix
from epilib.model import Model

#: The positive scheme halves a step until the noise's standard deviation is at most
#: 1 / CAUTION of each compartment. Deciding only after the draw would favour upward moves, and
#: bring an extinct infection back to life where zero can be reached.
CAUTION = 2.0
#: The most halvings of one step; and the most for the sake of noise where zero can be reached,
#: since paths may then spend a fixed share of their time closer to it than any step resolves.
DEPTH, SHALLOW = 16, 4
#: Columns of the record of each path's first fault. A step of zero means that there was none.
#: DRAINED is set if the drift, and not just the noise, took an empty compartment below zero.
NEGATIVE_STEP, NEGATIVE_STATE, BROKEN_STEP, BROKEN_STATE, DRAINED = range(5)


def noise_floor(model: Model) -> int:
    """Return the most halvings that the model's noise may ask for."""
    return SHALLOW if program(model).reachable else DEPTH


@register_jitable(_nrt=False)
def note_fault(work: np.ndarray, lane: int, n: int, step: int, fault: np.ndarray) -> None:
    """Record a path's first negative and first non-finite value."""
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


def subdivide(
    kernel: int,
    p: int,
    dt: float,
    floor: int,
    counter: np.uint64,
    step: int,
    n: int,
    m: int,
    trial_at: Any,
    pending_at: Any,
    table_at: Any,
    fault_at: Any,
) -> bool:
    """Redo a rejected step in halves along its Brownian bridge; False if no halving helps.

    `trial` is a block whose first path holds the rejected step. `pending` is a stack of the pieces
    still to do: each has its increments, then its number of halvings in the last row. A piece that
    is rejected after `floor` halvings takes its drift first, then `_boundary_noise`.
    """
    trial, table = carray(trial_at, (3 * n + 1, LANES)), carray(table_at, (3, LAYERS))
    pending, fault = carray(pending_at, (DEPTH + 2, m + 1, LANES)), carray(fault_at, DRAINED + 1)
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
            note_fault(trial, 0, n, step, fault)
            if fault[BROKEN_STEP]:
                return False
            accepted = True
