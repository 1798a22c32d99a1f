"""The schemes. An instance of one moves paths on one thread, and owns the memory for that."""

import math
from collections.abc import Callable
from functools import cache, cached_property, lru_cache
from typing import Any

import numba
import numpy as np

from epilib.engine.generate import kernel
from epilib.engine.generate.cache import compiled_kernel, compiled_loop
from epilib.engine.generate.program import reaches_zero
from epilib.engine.loops import binomial, driver, exits, gillespie, halving, layout, samplers
from epilib.engine.loops.layout import LANES, Batch, Block, Step, aligned
from epilib.engine.loops.streams import ZIGGURAT
from epilib.engine.progress import new_watch
from epilib.model import Model, Scenario
from epilib.model.counts import MOST_PEOPLE, moves, read_size
from epilib.model.expansion import tally_rows
from epilib.model.scenario import numbers
from epilib.model.symbols import known

#: Lanes for a particle filter, whose short runs would otherwise be mostly overhead. It is no power
#: of two, so that the rows do not compete for the same places in the cache.
WIDE = 136


@lru_cache(maxsize=256)
def _kernel(write: Callable[..., str], model: Model, shape: kernel.Shape, signature: Any) -> Any:
    return compiled_kernel(write(model, shape), signature, fused=write is kernel.euler_source)


@cache
def _driver() -> Any:
    return compiled_loop(driver.advance, driver.SIGNATURE)


@cache
def _attending(loop: Callable[..., bool], *kinds: Any) -> Any:
    advance = numba.types.FunctionType(driver.SIGNATURE)
    return compiled_loop(loop, (advance, *driver.SIGNATURE.args, *kinds))


def _own_loop(loop: Callable[..., bool], *given: Any) -> tuple[Any, ...]:
    kinds = *map(numba.typeof, given), *driver.SIGNATURE.args[-2:]
    return compiled_loop(loop, kinds), *given


def _varying(system: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """Return a block's `varying` and `lines`. The time is a series too, after the parameters."""
    names, rows, lines = list(system.parameters), [], [np.empty(0, layout.LINE)]
    knots = {names.index(name): (s.times, s.values) for name, s in system.series.items()}
    knots |= {len(names): (np.arange(2.0), np.arange(2.0)) for _ in system.model.clock}
    for place, (t, x) in knots.items():
        rows.append((place, sum(map(len, lines))))
        ends = np.r_[-math.inf, t[1:-1], math.inf]
        columns = ends[:-1], ends[1:], t[:-1], x[:-1], np.diff(x) / np.diff(t)
        lines.append(np.column_stack(columns).view(layout.LINE).ravel())
    return np.array(rows, np.int64).reshape(-1, 2), np.concatenate(lines)


def new_batch(
    seed: int, first: int, starts: np.ndarray, saves: np.ndarray, given: Any = None, offset: int = 0
) -> Batch:
    """Make room for paths from some `starts` [path, state], on any `given` increments."""
    key = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
    given = np.empty((0, 0)) if given is None else np.reshape(given, (len(starts), -1))
    values, faults = np.empty((*starts.shape, len(saves))), np.zeros(len(starts), layout.FAULT)
    values[:, :, 0], averages = starts, np.empty(starts.shape)
    given = np.ascontiguousarray(given, float)
    return Batch(key, first, offset, saves, given, values, averages, faults, new_watch())


class Scheme:
    """Steps of length `dt` for an expanded scenario. A subclass changes what sets it apart.

    For the many short runs of `particles`, the blocks are wider and keep no time averages. The
    trials of a step override some of the class's settings with `changes`.
    """

    name: str
    #: As in `layout.Step`. The noise is multiplied by `noise`.
    caution, milstein, moment, noise = 0.0, True, 0.0, 1.0
    #: Whether it moves whole people. Such a scheme's own loop sees to everything.
    counts = False

    def __init__(
        self, system: Scenario, dt: float, particles: bool = False, **changes: Any
    ) -> None:
        vars(self).update(changes)
        self.model, self.dt, self.particles = system.model, dt, particles and not self.counts
        model, width, m = self.model, WIDE if self.particles else LANES, self.model.diffusion.cols
        ends = [ends for _, ends in moves(model)] if self.counts else []
        self.moves = np.array(ends, np.int64).reshape(-1, 3)
        height = max(len(model.states), len(model.jumps) + len(self.moves))
        self.shape = kernel.Shape(height, width, sums=not self.particles)
        # The noise drawn at once is little enough to stay in the processor's cache.
        ahead = max(1, 120 * LANES // width // max(m, 1))
        totals = tally_rows(model)
        self.block = Block(
            aligned(len(layout.PLANES), height, width),
            aligned(ahead * m, width),
            ahead,
            m,
            np.zeros((layout.WINDING + 1, width), np.uint64),
            np.zeros((ahead * m, 5), np.uint64),
            ZIGGURAT,
            np.append(numbers(system), [0.0] * len(model.clock)),
            *_varying(system),
            place=np.zeros(1, layout.PLACE),
            bounded=np.array(model.bounded),
            clocks=len(model.jumps),
            tallies=(min(totals, default=0), max(totals, default=-1) + 1),
        )

    def source(self) -> Callable[..., str]:
        """Return what writes the kernel."""
        return kernel.milstein_source

    def attention(self) -> list[tuple[Callable[..., bool], Any]]:
        """Return the loops that in turn take over from the driver, each with its last argument."""
        return [(exits.record, -math.inf if self.noise else 0.0)]

    def compiled(self, write: Callable[..., str], signature: Any = layout.STEP_KERNEL) -> Any:
        """Return one of the model's kernels."""
        return _kernel(write, self.model, self.shape, signature)

    @cached_property
    def loop(self) -> tuple[Any, ...]:
        """The compiled loop, and the arguments that this scheme gives it first."""
        return _driver(), self.compiled(self.source()), self.block

    @cached_property
    def jump(self) -> Any:
        """The kernel that lets an event happen, or None."""
        return self.compiled(kernel.jump_source, layout.JUMP_KERNEL) if self.model.jumps else None

    @cached_property
    def _attention(self) -> list[tuple[Any, ...]]:
        return [(loop, own, *map(numba.typeof, (self.jump, own))) for loop, own in self.attention()]

    def run(self, batch: Batch) -> bool:
        """Fill a batch. Return True if no step needed attention, so that no path has a fault."""
        scale = self.noise * (1.0 if len(batch.given) else math.sqrt(self.dt))
        step = Step(self.dt, scale, self.caution, self.milstein, self.moment)
        (advance, *given), self.block.place[0] = self.loop, 0
        if advance(*given, step, batch):
            return True
        for loop, own, *kinds in [] if self.counts else self._attention:
            if _attending(loop, *kinds)(advance, *given, step, batch, self.jump, own):
                break
        return False


class Milstein(Scheme):
    """Milstein's scheme, which lets a path go negative and records that."""

    name = "milstein"


class Euler(Scheme):
    """The same without Milstein's term. Only for particles does a kernel of its own pay."""

    name, milstein = "euler", False

    def source(self) -> Callable[..., str]:
        """Return what writes the kernel."""
        return kernel.euler_source if self.particles else kernel.milstein_source


class Positive(Scheme):
    """Milstein's scheme, with a step halved until the noise is at most half of each compartment.

    Deciding only after the draw would favour upward moves, and bring an extinct infection back to
    life where zero can be reached.
    """

    name, caution, depth = "positive", 2.0, halving.DEPTH

    def attention(self) -> list[tuple[Callable[..., bool], Any]]:
        """Return the halving, with room to redo one step."""
        if not self.caution:
            return super().attention()
        model, trial = self.model, np.zeros_like(self.block.planes)
        pieces = np.zeros(((self.depth + 2) * self.block.noises, self.shape.width))
        drivers = np.array([state in model.drivers for state in model.states])
        limits = self.depth, min(noise_floor(model), self.depth)
        halvings = np.zeros(self.depth + 1, np.int64)
        halves = halving.halve, halving.Halves(trial, pieces, halvings, drivers, *limits)
        # Events alone need not wait for the halving to compile.
        return [*super().attention(), halves] if model.jumps else [halves]


class Heun(Positive):
    """The positive scheme, with Heun's correction of the drift and the rates of mid-step."""

    name, moment = "heun", 0.5

    def source(self) -> Callable[..., str]:
        """Return what writes the kernel."""
        return kernel.heun_source


class Binomial(Scheme):
    """Whole people, of whom a binomial number leave each compartment in each step."""

    name, milstein, counts, chance = "binomial", False, True, True

    @cached_property
    def loop(self) -> tuple[Any, ...]:
        """The compiled loop, with room for the samplers."""
        work, words = aligned(samplers.WORK), np.zeros(LANES, np.uint64)
        own = binomial.Draws(self.moves, MOST_PEOPLE / self.dt, work, words, self.chance)
        rates = self.compiled(kernel.binomial_source)
        return _own_loop(binomial.advance, rates, self.block, self.jump, own)


class Gillespie(Scheme):
    """Whole people move event by event. The `dt` only spaces the saved times."""

    name, counts = "gillespie", True

    @cached_property
    def loop(self) -> tuple[Any, ...]:
        """The compiled loop, with each lane's path and the next random numbers."""
        shared = self.block.planes, self.block.parameters, self.block.tallies, self.moves
        lanes = aligned(3, LANES), *np.zeros((2, LANES), np.int64), np.zeros(LANES, np.uint64)
        draws = np.zeros(gillespie.EVENTS, np.uint64), *aligned(2, gillespie.EVENTS)
        events = self.compiled(kernel.gillespie_source, layout.CHAIN_KERNEL)
        return _own_loop(gillespie.advance, events, gillespie.Chain(*shared, *lanes, *draws))


SCHEMES = {scheme.name: scheme for scheme in (Euler, Milstein, Positive, Heun, Gillespie, Binomial)}


def read_scheme(name: Any, size: Any) -> tuple[type[Scheme], float | None]:
    """Check the name of a scheme, and the number of people in one unit of the model."""
    scheme = SCHEMES[known(name, SCHEMES, "The scheme")]
    if size is not None and not scheme.counts:
        raise ValueError(
            f"The {name} scheme does not count people, and cannot honour size=. Give "
            "scheme='gillespie' or scheme='binomial'."
        )
    return scheme, read_size(size)


def noise_floor(model: Model) -> int:
    """Return the most halvings that the model's noise may ask for.

    They are few where zero can be reached, since paths may then spend a fixed share of their time
    closer to it than any step resolves.
    """
    return 4 if reaches_zero(model) else halving.DEPTH
