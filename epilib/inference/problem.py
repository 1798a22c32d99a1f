"""What every filter of one request shares: the data, counted in steps, and the scheme."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epilib.engine.grid import common_unit, positive
from epilib.engine.job import grid_for, read_threads
from epilib.engine.memory import require_memory
from epilib.engine.progress import progress, require_executor, results
from epilib.engine.schemes import Gillespie, Scheme, read_scheme
from epilib.engine.step_size import TOLD, StepWarning, distorted, horizon_of
from epilib.inference.data import Data
from epilib.model import Scenario
from epilib.model.counts import counted, warn_of_surprises
from epilib.model.messages import collected, warn
from epilib.model.scenario import require_reach
from epilib.model.symbols import whole
from epilib.model.timeline import timeline


def chosen_step(scenario: Scenario, data: Data, scheme: type[Scheme], size: float | None) -> float:
    """Return the step that `simulate` would choose, made to divide every time of the data."""
    first = unit = float(data.times[data.times > 0][0])
    for k in np.flatnonzero(data.times > 0).tolist():
        try:
            unit = common_unit(float(data.times[k]), unit)
        except ValueError:
            unit = 0.0
        if unit < 1e-7 * data.times[k]:
            raise ValueError(
                f"No useful step divides the time of {data.row(k)} and those before it. Round the "
                "times to a grid, such as whole days."
            )
    # Any warning about the scenario has been given already.
    with collected():
        horizon = horizon_of(scenario, scheme, size, data.times[-1], first, flows=True)
    return grid_for(horizon, None, unit, 1).dt


def _count_steps(data: Data, dt: float) -> np.ndarray:
    exact = data.times / dt
    steps = np.rint(exact)
    shared = np.diff(steps, prepend=-1) == 0
    if len(off := np.flatnonzero((np.abs(exact - steps) > 1e-6) | shared | (steps > 2**53))):
        raise ValueError(
            f"The time of {data.row(off[0])} is off the grid of steps: it is {exact[off[0]]:.10g} "
            f"steps of dt={dt:.10g}. Use a dt that divides every time, leave dt out, or round the "
            "times."
        )
    return steps.astype(np.int64)


@dataclass(frozen=True, eq=False)
class Problem:
    """A checked request. The scenario is kept apart, since a fit changes it."""

    data: Data
    dt: float
    #: The number of steps up to each row of the data.
    steps: np.ndarray
    scheme: type[Scheme]
    size: float | None
    particles: int

    @classmethod
    def of(
        cls, scenario: Scenario, data: Data, dt: Any, particles: Any, scheme: Any, size: Any
    ) -> "Problem":
        """Check the user's arguments."""
        particles, t_end = whole(particles, "particles", least=2), float(data.times[-1])
        numbers = particles * (6 * len(scenario.initial) + 30)
        require_memory(numbers, f"Filtering {particles:,} particles", "Use fewer.")
        require_reach(scenario, t_end)
        scheme, size = read_scheme(scheme, size)
        if scheme.counts:
            counted(scenario, scheme.name, size)
            warn_of_surprises(scenario, size)
        if scheme is Gillespie:
            # It takes no steps, so any times will do: they are counted in a tiny unit.
            dt = 2.0 ** (math.frexp(t_end)[1] - 40)
            steps = np.rint(data.times / dt).astype(np.int64)
        else:
            if dt is None:
                dt = chosen_step(scenario, data, scheme, size) if t_end else 1.0
            elif t_end and (
                skips := distorted(
                    timeline(scenario).features(0.0, t_end), scheme, positive(dt, "dt"), TOLD
                )
            ):
                warn(f"dt={dt:.6g} {skips}. Give a shorter one, or leave dt out.", StepWarning)
            steps = _count_steps(data, dt := positive(dt, "dt"))
        return cls(data, dt, steps, scheme, size, particles)

    def run(
        self, tasks: Sequence[Callable[..., Any]], passes: int, threads: Any, executor: Any = None
    ) -> list[Any]:
        """Return the results of tasks that each pass so often through the data."""
        each, threads = float(passes * self.particles) * self.steps[-1], read_threads(threads)
        with progress(1000, "‰") as report:
            scale = 1000 / max(each * len(tasks), 1)
            return list(
                results(
                    tasks,
                    require_executor(executor) or threads,
                    lambda done: report(done * scale),
                    each,
                )
            )
