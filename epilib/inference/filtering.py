"""One pass of a bootstrap particle filter through the data."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

import numpy as np

from epilib.engine.generate.cache import compiled_loop
from epilib.engine.grid import Grid
from epilib.engine.job import Job
from epilib.engine.loops.layout import STOP
from epilib.engine.schemes import new_batch
from epilib.inference import resampling
from epilib.inference.laws import Law
from epilib.inference.problem import Problem
from epilib.model.scenario import Scenario, start_of


@dataclass(frozen=True, eq=False)
class Pass:
    """What a filter found at each row of the data."""

    #: The log-likelihood of the row given those before it; -inf where every particle failed.
    conditional: np.ndarray
    effective: np.ndarray
    #: The mean of each compartment, given the rows so far.
    means: np.ndarray
    #: The shares of particles that left the domain, and for which some law was undefined.
    strayed: np.ndarray
    undefined: np.ndarray


class Swarm:
    """The particles of one filter, each with its own values of the parameters that are `varied`."""

    def __init__(
        self, problem: Problem, case: Scenario, seed: int, watch: np.ndarray, varied: Any = ()
    ) -> None:
        grid = Grid(problem.data.times[-1], problem.dt, int(problem.steps[-1]), 1)
        job = Job(case, grid, seed, problem.scheme, size=problem.size, tally=True, varied=varied)
        self.problem, self.job, self.watch = problem, job, watch
        model, system = job.scenario.model, job.system.model
        self.laws = Law.all(model)
        self.random = np.random.default_rng([job.seed, 1])
        self._resample = compiled_loop(resampling.resample, resampling.SIGNATURE)
        self._mover = job.scheme(job.system, job.grid.dt, particles=True)
        #: The states [state, particle] at the last row of the data, and at the one in hand.
        self._old, self._new = both = np.empty((2, len(system.states), problem.particles))
        batch = new_batch(job.seed, 0, self._old.T, np.zeros(2, np.int64))
        self._batch = batch._replace(values=both.T, averages=np.empty((0, 0)), watch=watch)
        # For each name, its place among the states, and how many of those make one of its units.
        self._unit = job.size or 1.0
        self._places = {name: (i, self._unit) for i, name in enumerate(model.names)}
        self._places |= {d.name: (system.index(d), 1.0) for d in system.drivers}
        for law in model.observed.values():
            for symbol, flow in law.incidences.items():
                self._places[symbol.name] = job.tallies[flow], self._unit
        self.restart({})

    def restart(self, own: Mapping[str, np.ndarray]) -> None:
        """Put the particles at the initial state, with their `own` values of some compartments."""
        self._old.T[:] = start_of(self.job.system)
        self._set(own)
        if self.job.size:
            # A count that was divided by the size and multiplied again may have lost a bit.
            people = self._old[: len(self.job.scenario.initial)]
            np.rint(people, out=people)

    def _set(self, own: Mapping[str, np.ndarray]) -> None:
        for name in own.keys() & self._places:
            column, unit = self._places[name]
            self._old[column] = own[name] * unit

    def _move(self, k: int) -> np.ndarray | None:
        """Move the particles to row k, on fresh noise. Return any that have left the domain."""
        before, after = int(self.problem.steps[k - 1]) if k else 0, self.problem.steps[k]
        self._old[slice(*self._mover.block.tallies)] = 0.0
        if after == before:
            self._new[:] = self._old
            return None
        first, faults = self._batch.first + self.problem.particles, self._batch.faults
        self._batch = self._batch._replace(first=first, offset=before)
        self._batch.saves[1] = after - before
        calm = self._mover.run(self._batch)
        if self.watch[STOP]:
            raise CancelledError
        if calm or not faults.view(np.uint64).max():
            return None
        self.job.faults.check(faults)
        outside = (faults["negative_step"] | faults["broken_step"]) > 0
        faults.view(np.uint64).fill(0)
        return outside

    def _value(self, name: str, t: float) -> Any:
        if name in self._places:
            column, unit = self._places[name]
            return self._new[column] if unit == 1 else self._new[column] / unit
        case = self.job.scenario
        # Gillespie's method has no state for a fluctuation, which must then have no spread.
        value = case.parameters.get(name, t if name in (s.name for s in case.model.clock) else 0.0)
        return value(t) if callable(value) else value

    def _weigh(self, k: int, own: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return each particle's log-density of row k, or NaN if one of its laws is undefined."""
        data = self.problem.data
        logs, t = np.zeros(self.problem.particles), data.times[k]
        for law in self.laws:
            if not math.isnan(report := data.reports[law.name][k]):
                values = {n: own[n] if n in own else self._value(n, t) for n in law.needs}
                law.weigh(logs, report, *law.arguments(values))
        return logs

    def _discard(self, logs: np.ndarray, outside: np.ndarray | None) -> tuple[float, float]:
        """Take the weight from particles that strayed or have no law. Return those two shares."""
        # A scheme that halves has only held their noise back.
        if outside is not None and not self.job.scheme.caution:
            logs[outside], self._new[:, outside] = -np.inf, 0.0
        if undefined := np.count_nonzero(lawless := np.isnan(logs)):
            logs[lawless] = -np.inf
        return 0.0 if outside is None else outside.mean(), undefined / len(logs)

    def unweighed(self) -> list[np.ndarray]:
        """Move the particles past each row, and return each law's [argument, row, particle]."""
        rows, shape = [], (self.problem.particles,)
        for k, t in enumerate(self.problem.data.times):
            if (outside := self._move(k)) is not None and not self.job.scheme.caution:
                self._new[:, outside] = np.nan
            values = {name: self._value(name, t) for law in self.laws for name in law.needs}
            rows.append([law.table(values, shape) for law in self.laws])
            self._old[:] = self._new
        return [np.stack(tables, axis=1) for tables in zip(*rows, strict=True)]

    @np.errstate(all="ignore")
    def filter(self, walk: Callable[[np.ndarray], dict[str, Any]] | None = None) -> Pass:
        """Filter the data: at each row, move the particles, weigh them and resample.

        `walk` takes the particles' parents, and returns their own parameters for the next row.
        Without it, the pass ends at a row that no particle explains.
        """
        rows, parents = len(self.problem.steps), np.arange(self.problem.particles, dtype=np.uint32)
        conditional, (effective, strayed, undefined) = np.full(rows, -np.inf), np.zeros((3, rows))
        means = np.zeros((rows, len(self.job.scenario.initial)))
        own = walk(parents) if walk else {}
        for k in range(rows):
            self._set(own)
            outside = self._move(k)
            logs = self._weigh(k, own)
            strayed[k], undefined[k] = self._discard(logs, outside)
            if (top := logs.max()) == -np.inf and not walk:
                break
            # Where all fail alike, a walk goes on with them all.
            weights = logs - top if top > -np.inf else np.zeros_like(logs)
            tables = self._new, self._old, parents, means[k]
            gain, effective[k] = self._resample(weights, self.random.random(), *tables)
            conditional[k], own = top + gain, walk(parents) if walk else {}
        return Pass(conditional, effective, means / self._unit, strayed, undefined)
