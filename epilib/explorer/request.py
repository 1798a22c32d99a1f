"""The checked arguments of `explore`, which the widgets and the page share."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from epilib.engine.grid import Grid
from epilib.engine.schemes import SCHEMES
from epilib.engine.step_size import horizon_of, objection
from epilib.model import Scenario
from epilib.model.expansion import expand
from epilib.model.render import name_unicode
from epilib.model.scenario import all_values
from epilib.model.timeline import Timeline, timeline
from epilib.review import Paper

#: The browser keeps every random number, so that the noise stays while the sliders move.
MOST_DRAWS = 20_000_000
#: The slider for the population moves by this many decades, and keeps two digits.
SIZE_STEP = 0.1


def round_step(least: float) -> float:
    """Return the smallest of 1, 2 or 5 times a power of ten that is not under `least`."""
    power = math.floor(math.log10(least))
    return next(s for k in (1, 2, 5, 10) if (s := float(f"{k}e{power}")) >= least * (1 - 1e-9))


@dataclass(frozen=True)
class Request:
    """What to explore. Without a paper, `paper` is an empty one."""

    scenario: Scenario
    grid: Grid
    ranges: Mapping[str, tuple[float, float]]
    paper: Paper
    show: str
    log: bool
    paths: int
    scheme: str = "positive"
    #: The people in one unit, for the schemes that count them; and the range of its slider.
    size: float | None = None
    sizes: tuple[float, float] | None = None

    def accurate_step(self, scenario: Scenario, size: float | None = None) -> tuple[float, str]:
        """Return a step for some values, and "refined" or "coarse" if the given one will not do."""
        grid = self.grid
        if self.scheme == "gillespie":
            return grid.dt, ""
        every = grid.stride * grid.dt
        horizon = horizon_of(scenario, SCHEMES[self.scheme], size, grid.t_end, every)
        draws, parts = self.paths * grid.steps * max(expand(scenario.model).diffusion.cols, 1), 1
        while objection(horizon, parts * grid.steps, grid.dt):
            if 4 * parts * draws > 2 * MOST_DRAWS:
                return grid.dt / parts, "coarse"
            parts *= 4
        return grid.dt / parts, "refined" * (parts > 1)

    def timelines(self) -> list[Timeline]:
        """Return those of the scenario, the presets, and each slider at its two ends."""
        ends = [self.scenario.replace({n: end}) for n, both in self.ranges.items() for end in both]
        return [*map(timeline, (self.scenario, *ends, *self.paper.scenarios.values()))]

    def label(self, name: str) -> str:
        """Return the symbol of a parameter or of an initial value."""
        return name_unicode(name) + ("(0)" if name in self.scenario.initial else "")

    def meaning(self, name: str) -> str:
        """Return the model's words for a name, if it has any."""
        return str(self.scenario.model.meanings.get(name, ""))

    def step(self, name: str) -> float:
        """Return a round step that crosses a slider in 80 to 200 moves."""
        low, high = self.ranges[name]
        return round_step((high - low) / 200)

    @property
    def rate_label(self) -> str:
        """The name of the invasion rate, which must not be mistaken for a parameter."""
        taken = "λ" in map(name_unicode, all_values(self.scenario))
        return "Invasion rate" if taken else "Invasion rate λ"
