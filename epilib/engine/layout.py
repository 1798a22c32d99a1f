"""How Python, the compiled loops and the generated kernels share memory. Stated here alone."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numba import from_dtype, types

#: Paths in a block. Each quantity is one row of this many numbers, so that the loop vectorises.
LANES = 32
#: Paths in a block of a particle filter, whose short runs would otherwise be mostly overhead. It is
#: no power of two, so that the rows do not compete for the same places in the cache.
WIDE = 136
#: A block is indexed [plane, compartment, lane]. Its planes hold the state, the state a step
#: earlier, the running sums and, in one row, margins that are negative or NaN for paths in trouble.
#: After the states come the rows of the events' clocks, whose margins are the events' rates.
STATE, BEFORE, SUM, MARGIN = PLANES = range(4)
#: Rows of a block's random streams: xoshiro's four words, then the seed of the Brownian bridges.
BRIDGE, STREAM_ROWS = 4, 5
#: A row of `Scratch.missed` holds a row of the noise, then a word for each of four paths.
MISSED_WIDTH = 5
#: Cells of `Batch.control`, through which Python stops a loop and watches its progress. The last
#: is 1 if the loop is sure to have recorded no fault.
STOP, DONE, CALM = range(3)
#: The most halvings of one step.
DEPTH = 16
#: Where the rows of `Scratch.chain` start. For Gillespie's method: each lane's time, its time an
#: event earlier, and that of its next save. For the binomial scheme: what `samplers.sample` takes
#: and gives, and ten rows of its own. For both, last, a row for the rate of each move.
NOW, THEN, DUE, TRIALS, LAW, COUNT, OWN = range(0, 7 * LANES, LANES)
RATES = OWN + 10 * LANES
#: Columns of `Plan.moves`.
SOURCE, TARGET, TALLY = range(3)
#: Gillespie's method draws for this many events at once: their waits, then their choices.
EVENTS = 512

#: A path's first negative and first non-finite value: the step, or 0 for none, and the compartment.
#: `drained` says that the drift, and not just the noise, took an empty compartment below zero.
#: Then the first event that overdrew a compartment, or whose rate was unusable (state -1).
#: Last, the first flow of whole people whose rate was unusable, counted from 1.
FAULT = np.dtype(
    [
        ("negative_step", "i8"),
        ("negative_state", "i8"),
        ("broken_step", "i8"),
        ("broken_state", "i8"),
        ("drained", "i8"),
        ("event_step", "i8"),
        ("event", "i8"),
        ("event_state", "i8"),
        ("flow", "i8"),
        ("flow_rate", "f8"),
        ("flow_time", "f8"),
    ]
)

_real, _int, _word = types.float64, types.int64, types.uint64
Real = Annotated[float, _real]
Int = Annotated[int, _int]
Word = Annotated[np.uint64, _word]
Pointer = Annotated[Any, types.CPointer(_real)]
Vector = Annotated[np.ndarray, _real[::1]]
Table = Annotated[np.ndarray, _real[:, ::1]]
Cube = Annotated[np.ndarray, _real[:, :, ::1]]


class Form(NamedTuple):
    """What a generated kernel serves. By default that is all three schemes for white noise."""

    #: Paths in a block. Rows for whole people always have `LANES`.
    width: int = LANES
    #: The binomial scheme: the kernel moves the drivers, and leaves the flows' rates in the chain.
    whole: bool = False
    #: Whether it keeps the running sums, which give the time averages.
    sums: bool = True
    #: Euler's scheme alone, in the fewest operations. It keeps no earlier state, may round
    #: otherwise on another processor, and leaves what is not finite to be found when it is saved.
    euler: bool = False


class Steps(NamedTuple):
    """The arguments of a generated kernel: take `steps` steps of length `h` for `lanes` paths.

    For Gillespie's method a step is one event, `h` is the horizon and `noise` is `Scratch.draws`.
    """

    block: Pointer
    #: Indexed [step, noise, lane]. `scale` turns these numbers into Brownian increments.
    noise: Pointer
    parameters: Pointer
    h: Real
    scale: Real
    #: A compartment must be this many standard deviations of its noise away from zero.
    caution: Real
    #: 1 for Milstein's step and 0 for Euler's.
    milstein: Real
    lanes: Int
    steps: Int


class Plan(NamedTuple):
    """What all the paths of a request share."""

    #: Addresses of compiled code. That of `halving.subdivide` is 0 until a path needs it.
    kernel: Int
    subdivide: Int
    #: These two are 0 for a model without events.
    event_kernel: Int
    happen: Int
    #: That of `multinomial.draw`, or 0 outside the binomial scheme.
    draw: Int
    #: For whole people, the rows that each flow changes, as `counts.moves` gives them.
    moves: Annotated[np.ndarray, _int[:, ::1]]
    parameters: Vector
    #: The parameters that follow a series: each one's place, and its first and last column of
    #: `knots`, which has a row of times and a row of values. The time itself is such a series.
    series: Annotated[np.ndarray, _int[:, ::1]]
    knots: Table
    dt: Real
    #: The number of steps that lie before this run's first.
    offset: Int
    #: The steps to keep, from 0 to the last.
    saves: Annotated[np.ndarray, _int[::1]]
    #: As in `Steps`. Any caution makes the scheme the positive one.
    caution: Real
    milstein: Real
    #: 1, or 0 to leave the noise out and set negative values to zero.
    noise: Real
    #: 1, or 0 for the binomial scheme to move the expected number of people.
    chance: Real
    #: For each compartment, whether it must not be negative.
    bounded: Annotated[np.ndarray, types.boolean[::1]]
    #: For each state, whether it is a driver, which keeps still while a step is redone.
    driver: Annotated[np.ndarray, types.boolean[::1]]
    #: For each state, whether it is the total of a flow, which returns to zero once it is saved.
    tally: Annotated[np.ndarray, types.boolean[::1]]
    #: The most halvings of a step, and the most that the noise may ask for.
    depth: Int
    floor: Int
    #: The seed as one word, and the table of `streams.ziggurat`.
    key: Word
    ziggurat: Table


class Batch(NamedTuple):
    """Some consecutive paths, numbered from `first`."""

    first: Int
    #: Brownian increments [path, step, noise] to use in place of random ones, or an empty array.
    given: Cube
    #: Indexed [path, compartment, saved time]. It arrives with the initial states.
    values: Cube
    #: An array without rows asks for none.
    averages: Table
    faults: Annotated[np.ndarray, from_dtype(FAULT)[::1]]
    control: Vector
    #: 1 if `values` is indexed the other way round, which is quicker for many short runs.
    transposed: Int = 0

    @classmethod
    def allocate(
        cls, first: int, paths: int, compartments: int, times: int, given: np.ndarray | None
    ) -> "Batch":
        """Make room for the results of some paths."""
        return cls(
            first=first,
            given=np.empty((0, 0, 0)) if given is None else given,
            values=np.empty((paths, compartments, times)),
            averages=np.empty((paths, compartments)),
            faults=np.zeros(paths, FAULT),
            # It is long so that two threads never write to one cache line.
            control=np.zeros(16),
        )

    def part(self, start: int, stop: int) -> "Batch":
        """Return a view of some of the paths, with a control of its own."""
        return Batch(
            first=self.first + start,
            given=self.given[start:stop],
            values=self.values[start:stop],
            averages=self.averages[start:stop],
            faults=self.faults[start:stop],
            control=np.zeros_like(self.control),
        )


class Scratch(NamedTuple):
    """One thread's working memory."""

    block: Cube
    #: The parameters at the present time, and each lane's stream of numbers for its clocks.
    parameters: Vector
    counters: Annotated[np.ndarray, _word[::1]]
    #: The parameters in each of the first steps, which one block finds for the others.
    followed: Table
    #: The next steps' random numbers, in rows of [step, noise] and columns of lanes.
    noise: Table
    streams: Annotated[np.ndarray, _word[:, ::1]]
    missed: Annotated[np.ndarray, _word[:, ::1]]
    #: A block whose first lane holds a rejected step while it is redone.
    trial: Cube
    #: That step's stack of pieces still to do: their increments [piece, noise, lane], and how
    #: often each has been halved. The last row of `pieces` is spare.
    pieces: Cube
    halvings: Annotated[np.ndarray, _int[::1]]
    #: Rows for whole people. They follow the block in memory, where a kernel finds them.
    chain: Vector
    #: For Gillespie's method: each lane's path and its next save; and the random numbers of the
    #: next events, indexed [step, lane] without gaps, with the counters from which they come.
    #: The binomial scheme keeps each lane's next counter in `words`.
    path: Annotated[np.ndarray, _int[::1]]
    saved: Annotated[np.ndarray, _int[::1]]
    draws: Vector
    words: Annotated[np.ndarray, _word[::1]]

    @classmethod
    def allocate(cls, plan: Plan, rows_of_block: int, noises: int, width: int) -> "Scratch":
        """Make room for a model of this size."""
        # The noise drawn at once is little enough to stay in the processor's cache.
        rows = max(1, 120 * LANES // width // max(noises, 1)) * max(noises, 1)
        cells = len(PLANES) * rows_of_block * width
        memory = _aligned(cells + RATES + len(plan.moves) * LANES)
        return cls(
            block=memory[:cells].reshape(len(PLANES), rows_of_block, width),
            parameters=plan.parameters.copy(),
            counters=np.zeros(width, np.uint64),
            followed=np.tile(plan.parameters, (256 if len(plan.series) else 1, 1)),
            noise=_aligned(rows, width),
            streams=np.zeros((STREAM_ROWS, width), np.uint64),
            missed=np.zeros((rows, MISSED_WIDTH), np.uint64),
            trial=_aligned(len(PLANES), rows_of_block, width),
            pieces=np.zeros((DEPTH + 2, noises, width)),
            halvings=np.zeros(DEPTH + 1, np.int64),
            chain=memory[cells:],
            path=np.zeros(LANES, np.int64),
            saved=np.zeros(LANES, np.int64),
            draws=_aligned(2 * EVENTS),
            words=np.zeros(EVENTS, np.uint64),
        )


def _aligned(*shape: int) -> np.ndarray:
    # Vectors that straddle two cache lines cost a tenth of the speed.
    size = math.prod(shape)
    raw = np.zeros(size + 8)
    return raw[-raw.ctypes.data % 64 // 8 :][:size].reshape(shape)


def numba_type(record: Any) -> Any:
    """Return numba's type for one of these named tuples."""
    fields = [field.__metadata__[0] for field in record.__annotations__.values()]
    return types.BaseTuple.from_types(fields, record)


class Aside(NamedTuple):
    """One path's step that needs attention: halving, or the events that fell in it."""

    plan: Annotated[Plan, numba_type(Plan)]
    scratch: Annotated[Scratch, numba_type(Scratch)]
    faults: Annotated[Any, from_dtype(FAULT)[::1]]
    path: Int
    lane: Int
    step: Int
    #: Seeds the Brownian bridge inside the step.
    counter: Word
