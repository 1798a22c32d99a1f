"""A checked request for paths: its step, chosen or judged, and its work dealt to threads."""

import math
import os
import secrets
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from epilib.engine.faults import FaultReport
from epilib.engine.grid import Grid, common_unit, round_step_within
from epilib.engine.loops.layout import LANES, Batch
from epilib.engine.progress import Report, event_progress, progress, results
from epilib.engine.schemes import Gillespie, Scheme, new_batch
from epilib.engine.step_size import Horizon, StepWarning, chosen_step, objection
from epilib.model import Scenario
from epilib.model.counts import counted, rounded
from epilib.model.expansion import driven, driver_of, expanded, tallied, tallies, with_varied
from epilib.model.messages import warn
from epilib.model.scenario import require_reach, require_scenario, start_of
from epilib.model.symbols import numeric_formulas, whole

# The least number of times that Gillespie's method saves, unless it is told which.
_SAVES = 200


def read_seed(seed: Any) -> int:
    """Check a seed, or draw a fresh one for None."""
    return secrets.randbits(63) if seed is None else whole(seed, "seed", least=0)


def read_threads(threads: Any) -> int:
    """Check a number of threads, or count the cores for None."""
    if threads is not None:
        return whole(threads, "threads")
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def grid_for(horizon: Horizon, dt: Any, save_every: Any, most_saved: int) -> Grid:
    """Return the user's grid; without `dt`, one with a chosen step and `most_saved` times."""
    t_end = horizon.t_end
    if dt is not None:
        return Grid.of(t_end, dt, save_every)
    unit = common_unit(t_end, None if save_every is None else float(save_every))
    if horizon.scheme is Gillespie:
        # Events keep their own times. The grid only says when to save.
        dt = round_step_within(t_end / _SAVES, unit) if save_every is None else unit
        return Grid.of(t_end, dt, save_every)
    grid = Grid.of(t_end, chosen_step(horizon, unit), save_every)
    least = math.ceil(grid.steps / most_saved)
    stride = next((k for k in range(least, 3 * least) if grid.steps % k == 0), least)
    return replace(grid, stride=stride) if save_every is None else grid


class Job:
    """A checked request, whose paths can be computed in any order and any grouping."""

    def __init__(
        self,
        scenario: Scenario,
        grid: Grid,
        seed: Any,
        scheme: type[Scheme],
        threads: Any = 1,
        on_exit: str = "record",
        size: float | None = None,
        tally: bool = False,
        varied: tuple[str, ...] = (),
    ) -> None:
        self.scenario, self.grid, self.seed = require_scenario(scenario), grid, read_seed(seed)
        self.scheme, self.size, self.threads = scheme, size, read_threads(threads)
        require_reach(scenario, grid.t_end)
        if scheme.counts:
            scenario, self.scenario = counted(scenario, scheme.name, size), rounded(scenario, size)
        #: What is simulated. Its states are the compartments, any tallies, then any drivers.
        #: The schemes that count keep the first two in people. The parameters that are `varied`
        #: from path to path are drivers too.
        self.system = with_varied(expanded(tallied(scenario) if tally else scenario), varied)
        totals = tallies(scenario.model) if tally else {}
        #: The row that adds up each named flow, if that was asked for.
        self.tallies = {name: self.system.model.index(state) for name, state in totals.items()}
        self.faults = FaultReport(self.system.model, grid, scheme, on_exit)

    def start(self, paths: int, judged: Horizon | None) -> AbstractContextManager[Report]:
        """Warn if the step is too coarse for a horizon. Return the bar for the whole request."""
        grid = self.grid
        if self.scheme is Gillespie:
            # Its bar watches the clock, which must leave out the compilation.
            _ = Gillespie(self.system, grid.dt).loop
            return event_progress(paths, grid.steps, self.threads)
        unit = math.gcd(grid.steps, grid.stride if grid.stride > 1 else 0) * grid.dt
        if judged and (message := objection(judged, grid.steps, unit)):
            warn(message, StepWarning)
        return progress(paths * grid.steps, "step")

    def visible(self, values: np.ndarray) -> np.ndarray:
        """Return the compartments in the model's units, then the parameters that are driven.

        The compartments and tallies of `values` are converted where they lie.
        """
        model, system = self.scenario.model, self.system.model
        if self.size:
            values[:, : len(model.states) + len(self.tallies)] /= self.size
        if not (formulas := driven(model)):
            return values[:, : len(model.states)]
        t = self.grid.times()
        # These come from the scenario, since the system lacks a parameter that is only observed.
        at = {n: v(t) if callable(v) else v for n, v in self.scenario.parameters.items()}
        at |= {driver.name: values[:, system.index(driver)] for driver in system.drivers}
        at |= {time.name: t for time in model.clock}
        # Gillespie's method leaves out a fluctuation that has no spread.
        at = {driver_of(f).name: 0.0 for f in model.fluctuations} | at
        needed, function = numeric_formulas(sp.Tuple(*formulas.values()))
        found = function(*(np.asarray(at[name]) for name in needed))
        shown = np.stack([np.broadcast_to(path, (len(values), len(t))) for path in found], axis=1)
        return np.concatenate([values[:, : len(model.states)], shown], axis=1)

    def run(
        self, first: int, paths: int, report: Report, given: Any = None, starts: Any = None
    ) -> Batch:
        """Compute the paths numbered from `first`.

        `given` replaces the random increments, and `starts` the scenario's initial state.
        """
        initial, steps = start_of(self.system) if starts is None else starts, self.grid.steps
        starts = np.broadcast_to(initial, (paths, initial.shape[-1]))
        batch = new_batch(self.seed, first, starts, self.grid.saves(), given)
        # Several parts for each thread even out the load.
        size = LANES * math.ceil(paths / (LANES * (8 * self.threads if self.threads > 1 else 1)))

        def fill(start: int, watch: np.ndarray) -> None:
            arrays = "given", "values", "averages", "faults"
            part = {name: getattr(batch, name)[start : start + size] for name in arrays}
            mover = self.scheme(self.system, self.grid.dt)
            mover.run(batch._replace(first=first + start, watch=watch, **part))

        def tell(done: float) -> None:
            report(first * steps + min(done, paths * steps))

        tasks = [partial(fill, start) for start in range(0, paths, size)]
        list(results(tasks, self.threads, tell, size * steps))
        return batch
