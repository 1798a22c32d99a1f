"""What every filter of one request shares: the data, counted in steps, and the scheme."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epilib.analysis.matrices import zeros
from epilib.engine.grid import common_unit, positive
from epilib.engine.job import grid_for, read_threads
from epilib.engine.memory import require_memory
from epilib.engine.progress import progress, require_executor, results
from epilib.engine.schemes import Gillespie, Scheme
from epilib.engine.step_size import TOLD, StepWarning, distorted, horizon_of
from epilib.inference.data import Data
from epilib.model import Scenario
from epilib.model.counts import counted, warn_of_surprises
from epilib.model.expansion import expand
from epilib.model.messages import collected, warn
from epilib.model.scenario import require_reach, start_of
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


def _warn_of_a_fine_step(scenario: Scenario, dt: float, steps: int) -> None:
    """Name the compartment that changes fastest, which often shows a slip in a rate."""
    model, x = scenario.model, start_of(scenario)
    paces = np.abs(scenario.evaluate(model.drift).ravel()) / np.where(x, np.abs(x), np.inf)
    warn(
        f"This will be slow: an accurate step is dt={dt:.3g}, or {steps:,} for each particle. At "
        f"the start, {model.names[paces.argmax()]!r} changes by {paces.max():.3g} times its size "
        "in a unit of time. If that is too fast, look for a missing /N; if not, give a dt.",
        StepWarning,
    )


@dataclass(frozen=True, eq=False)
class Problem:
    """A checked request. The scenario is kept apart, since a fit changes it."""

    data: Data
    #: The step, or 0 for the ODE solver; and the number of steps up to each row of the data.
    dt: float
    steps: np.ndarray
    scheme: type[Scheme]
    size: float | None
    particles: int
    #: Whether the process has any randomness, so that it needs particles.
    random: bool

    @classmethod
    def of(
        cls, scenario: Scenario, data: Data, dt: Any, particles: Any, kind: Any, fitted: Any = ()
    ) -> "Problem":
        """Check the user's arguments. `kind` is from `read_scheme`."""
        particles, t_end = whole(particles, "particles", least=2), float(data.times[-1])
        numbers = particles * (6 * len(scenario.initial) + 30)
        require_memory(numbers, f"Filtering {particles:,} particles", "Use fewer.")
        require_reach(scenario, t_end)
        (scheme, size), model = kind, expand(scenario.model)
        off = {s: zero for s, zero in zeros(scenario).items() if s.name not in fitted}
        noises = *model.diffusion, *(jump.rate for jump in model.jumps)
        random = scheme.counts or any(noise.xreplace(off) != 0 for noise in noises)
        if scheme.counts:
            counted(scenario, scheme.name, size)
            warn_of_surprises(scenario, size)
        if scheme is Gillespie:
            # It takes no steps, so any times will do: they are counted in a tiny unit.
            dt = 2.0 ** (math.frexp(t_end)[1] - 40)
            steps = np.rint(data.times / dt).astype(np.int64)
        elif dt is not None or not t_end:
            steps = _count_steps(data, dt := 1.0 if dt is None else positive(dt, "dt"))
            features = timeline(scenario).features(0, t_end) if t_end else None
            if skips := distorted(features, scheme.moment, dt, TOLD):
                warn(f"dt={dt:.6g} {skips}. Give a shorter one, or leave dt out.", StepWarning)
        elif random:
            steps = _count_steps(data, dt := chosen_step(scenario, data, scheme, size))
            if steps[-1] > 5000 * len(steps):
                _warn_of_a_fine_step(scenario, dt, steps[-1])
        else:
            dt, steps = 0.0, np.zeros(len(data.times), np.int64)
        return cls(data, dt, steps, scheme, size, particles, random)

    def run(
        self, tasks: Sequence[Callable[..., Any]], passes: int, threads: Any, executor: Any = None
    ) -> list[Any]:
        """Return the results of tasks that each pass so often through the data."""
        each = float(passes * self.particles) * self.steps[-1] or 1.0
        # Without particles the work is Python's, which threads would only slow down.
        threads = min(read_threads(threads), len(tasks) if self.random else 1)
        scale, workers = 1000 / (each * len(tasks)), require_executor(executor) or threads
        with progress(1000, "‰") as report:
            return list(results(tasks, workers, lambda done: report(done * scale), each))
