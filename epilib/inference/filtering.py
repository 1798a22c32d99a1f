"""One pass of a bootstrap particle filter through the data."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from epilib.engine.job import Job
from epilib.engine.layout import CALM, STOP
from epilib.inference.laws import Law
from epilib.inference.problem import Problem
from epilib.inference.resampling import compiled_resample
from epilib.inference.tasks import Watch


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
    """The particles of one filter. The job's seed fixes them."""

    def __init__(self, problem: Problem, job: Job, watch: Watch) -> None:
        self.problem, self.job, self.watch = problem, job, watch
        model, system = job.scenario.model, job.system.model
        self.laws = {name: Law(model, name) for name in model.observed}
        self.random = np.random.default_rng([job.seed, 1])
        self._batch, self._move = job.relay(problem.particles)
        #: The states [state, particle] at the last row of the data, and at the one in hand.
        self._old, self._new = self._batch.values
        self._steps = [0, *problem.steps.tolist()]
        watch.interrupt = partial(self._batch.control.put, STOP, 1)
        # For each name, its place among the states, and how many of those make one of its units.
        self._unit = job.size or 1.0
        self._places = {name: (i, self._unit) for i, name in enumerate(model.names)}
        self._places |= {d.name: (system.index(d), 1.0) for d in system.drivers}
        for law in model.observed.values():
            self._places |= {
                s.name: (job.tallies[f], self._unit) for s, f in law.incidences.items()
            }
        self.restart({})

    def restart(self, own: Mapping[str, np.ndarray]) -> None:
        """Put the particles at the initial state, with their `own` values of some compartments."""
        self._old.T[:] = list(self.job.system.initial.values())
        self._set(own)
        if self.job.size:
            # A count that was divided by the size and multiplied again may have lost a bit.
            people = self._old[: len(self.job.scenario.initial)]
            np.rint(people, out=people)

    def _set(self, own: Mapping[str, np.ndarray]) -> None:
        for name in own.keys() & self._places:
            column, unit = self._places[name]
            self._old[column] = own[name] * unit

    def _advance(self, k: int) -> np.ndarray | None:
        """Move the particles to row k. Return those that left the domain, if any did."""
        job, batch, before, after = self.job, self._batch, self._steps[k], self._steps[k + 1]
        for column in job.tallies.values():
            self._old[column].fill(0.0)
        if after == before:
            self._new[:] = self._old
            return None
        self._move(before, after)
        if batch.control[CALM] or not batch.faults.view(np.uint64).max():
            return None
        for field in ("negative_step", "broken_step", "event_step"):
            batch.faults[field][batch.faults[field] > 0] += before
        job.faults.check(batch.faults)
        outside = (batch.faults["negative_step"] | batch.faults["broken_step"]) > 0
        batch.faults.view(np.uint64).fill(0)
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
        for name, law in self.laws.items():
            if not math.isnan(report := data.reports[name][k]):
                values = {n: own[n] if n in own else self._value(n, t) for n in law.needs}
                law.weigh(logs, report, *law.arguments(values))
        return logs

    @np.errstate(all="ignore")
    def filter(self, walk: Callable[[np.ndarray], dict[str, Any]] | None = None) -> Pass:
        """Filter the data. The pass ends at a row that no particle explains, unless it has a walk.

        `walk` takes the particles' parents, and returns their own parameters for the next row.
        """
        rows, count, resample = len(self.problem.steps), self.problem.particles, compiled_resample()
        conditional, effective, strayed, undefined = np.zeros((4, rows))
        means = np.zeros((rows, len(self.job.scenario.initial)))
        parents = np.arange(count, dtype=np.uint32)
        own = walk(parents) if walk else {}
        for k in range(rows):
            self.watch.tick()
            self._set(own)
            outside = self._advance(k)
            logs = self._weigh(k, own)
            if outside is not None:
                strayed[k] = outside.mean()
                # The positive scheme has only held their noise back.
                if self.job.scheme != "positive":
                    logs[outside], self._new[:, outside] = -np.inf, 0.0
            if math.isnan(top := logs.max()):
                lawless = np.isnan(logs)
                undefined[k], logs[lawless] = lawless.mean(), -np.inf
                top = logs.max()
            if top == -np.inf and not walk:
                conditional[k:] = top
                break
            if lost := top == -np.inf:
                logs[:] = top = 0.0
            gain, effective[k] = resample(
                logs, top, self.random.random(), self._new, self._old, parents, means[k]
            )
            conditional[k] = -np.inf if lost else gain
            own = walk(parents) if walk else {}
        return Pass(conditional, effective, means / self._unit, strayed, undefined)
