"""Weighing and systematic resampling, compiled, since they touch every particle at every row."""

import math
from typing import Any

import numpy as np
from numba import types

from epilib.engine.loops import quick
from epilib.engine.loops.layout import Table, Vector

_VECTOR, _TABLE = types.float64[::1], types.float64[:, ::1]
SIGNATURE = types.UniTuple(types.float64, 2)(
    _VECTOR, types.float64, _TABLE, _TABLE, types.uint32[::1], _VECTOR
)


def resample(
    logs: Vector, uniform: float, source: Table, target: Table, parents: Any, means: Vector
) -> tuple[float, float]:
    """Copy particles between tables [state, particle], in proportion to ``exp(logs)``.

    Each has its expected number of children, rounded up or down. The largest of `logs` is 0, and
    they are overwritten. Fill `parents`, and the `means` of the children's first states. Return
    the logarithm of the mean weight, and the effective sample size.
    """
    weights, count, total, squares = logs, len(logs), 0.0, 0.0
    for i in range(count):
        weights[i] = quick.exp(logs[i]) if logs[i] > -700 else 0.0
        total = quick.add(total, weights[i])
        squares = quick.add(squares, weights[i] * weights[i])
        parents[i] = 0
    # Each particle marks its first child. A later mark replaces that of a childless particle.
    below, share = uniform, count / total
    for i in range(count):
        first = int(below)
        if first < count and weights[i] > 0:
            parents[np.uint64(first)] = i
        below += weights[i] * share
    parent = parents[0]
    for child in range(count):
        parents[child] = parent = max(parent, parents[child])
    for i in range(len(target)):
        for child in range(count):
            target[i, child] = source[i, parents[child]]
    for i in range(len(means)):
        mean = 0.0
        for child in range(count):
            mean = quick.add(mean, target[i, child])
        means[i] = mean / count
    return math.log(total / count), total * total / squares
