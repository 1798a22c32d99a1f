"""The arrays that Python, the driver and the generated kernels share. Stated here alone."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numba import from_dtype, types
from numba.extending import register_jitable

#: Marks a function that compiled loops call. It allocates nothing, and 1/0 is infinite in it.
helper = register_jitable(error_model="numpy", _nrt=False, forceinline=True)

#: Paths in a block. Each quantity is one row of this many numbers, so that the loop vectorises.
LANES = 32
#: A block's planes, each indexed [row, lane]. Three have a row for each state: its value, that a
#: step earlier, and its running sum. Each kind of jump has a clock and a rate, and after those come
#: the rates of whole people's flows. One row of margins is negative or NaN for paths in trouble.
STATE, BEFORE, SUM, CLOCK, RATE, MARGIN = PLANES = range(6)
#: Rows of a block's random streams: xoshiro's four words, the seed of all draws within a step, and
#: the counter from which the clocks are wound.
BRIDGE, WINDING = 4, 5
#: Cells of a watch, through which another thread stops a loop, and sees its paths x steps.
STOP, DONE = range(2)
#: Columns of the table of `counts.moves`.
SOURCE, TARGET, TALLY = range(3)

#: A path's first negative and first non-finite value: the step, or 0 for none, and the compartment.
#: `drained` says that the drift, and not just the noise, took an empty compartment below zero.
#: Then the first event that overdrew a compartment, or whose rate was unusable (state -1).
#: Last, the first flow of whole people whose rate was unusable, counted from 1.
_DOMAIN = "negative_step", "negative_state", "broken_step", "broken_state", "drained"
_WHOLE = *_DOMAIN, "event_step", "event", "event_state", "flow"
FAULT = np.dtype([*((name, "i8") for name in _WHOLE), ("flow_rate", "f8"), ("flow_time", "f8")])
#: Where the driver stands: its block's first path and lanes, the steps taken, the times saved, and
#: the step at which the noise in hand was drawn.
PLACE = np.dtype([(name, "i8") for name in ("start", "lanes", "step", "saved", "drawn")])
#: A straight piece of a series. From `begin` to `end` it is ``value + slope * (t - time)``.
LINE = np.dtype([(name, "f8") for name in ("begin", "end", "time", "value", "slope")])

_real, _int = types.float64, types.int64
_vector, _table, _cube = _real[::1], _real[:, ::1], _real[:, :, ::1]
Real = Annotated[float, _real]
Int = Annotated[int, _int]
Vector = Annotated[np.ndarray, _vector]
Table = Annotated[np.ndarray, _table]
Cube = Annotated[np.ndarray, _cube]
Words = Annotated[np.ndarray, types.uint64[:, ::1]]


class Block(NamedTuple):
    """One thread's working memory: the paths that take their steps side by side, in lanes."""

    planes: Cube
    #: The random numbers of the next `ahead` steps: for each step, a row for each of the `noises`.
    noise: Table
    ahead: Int
    noises: Int
    #: What `streams.fill` needs to draw them.
    streams: Words
    missed: Words
    ziggurat: Table
    #: The parameters now; and for each that varies, its place among them and its present line.
    parameters: Vector
    varying: Annotated[np.ndarray, _int[:, ::1]]
    lines: Annotated[np.ndarray, from_dtype(LINE)[::1]]
    place: Annotated[np.ndarray, from_dtype(PLACE)[::1]]
    #: For each state, whether it must not be negative.
    bounded: Annotated[np.ndarray, types.boolean[::1]]
    #: The model's kinds of jump, and its range of tallies, which return to zero when saved.
    clocks: Int
    tallies: Annotated[tuple[int, int], types.UniTuple(_int, 2)]


class Step(NamedTuple):
    """How a step is taken."""

    h: Real
    #: Turns the numbers of the noise into Brownian increments.
    scale: Real
    #: A compartment must be this many standard deviations of its noise away from zero.
    caution: Real
    milstein: Annotated[bool, types.boolean]
    #: The share of the step that has passed at the time whose rates it takes.
    moment: Real


class Batch(NamedTuple):
    """Some consecutive paths, numbered from `first`, and the room for their results."""

    #: The seed, as one word.
    key: Annotated[np.uint64, types.uint64]
    first: Int
    #: The paths begin after `offset` steps, and are saved so many steps later, from 0 up.
    offset: Int
    saves: Annotated[np.ndarray, _int[::1]]
    #: A row of Brownian increments for each path, step after step. With no rows they are drawn.
    given: Table
    #: Indexed [path, state, saved time], in any order in memory. It arrives with the starts.
    values: Annotated[np.ndarray, _real[:, :, :]]
    #: The time averages [path, state]. An array without rows asks for none.
    averages: Table
    faults: Annotated[np.ndarray, from_dtype(FAULT)[::1]]
    watch: Vector


def numba_type(record: Any) -> Any:
    """Return numba's type for one of these named tuples."""
    fields = [field.__metadata__[0] for field in record.__annotations__.values()]
    return types.BaseTuple.from_types(fields, record)


def aligned(*shape: int) -> np.ndarray:
    """Return zeros that start a cache line. Vectors that straddle two cost a tenth of the speed."""
    size = math.prod(shape)
    raw = np.zeros(size + 8)
    return raw[-raw.ctypes.data % 64 // 8 :][:size].reshape(shape)


#: The signatures of the three kinds of kernel, whose arguments `generate/kernel.py` names.
STEP_KERNEL = _int(_cube, _table, _vector, _int, _int, _int, _real, _real, _real, types.boolean)
JUMP_KERNEL = _int(_cube, _vector, _int, _int)
CHAIN_KERNEL = _int(_cube, _table, _vector, _vector, _vector, _int, _int, _int, _real)
