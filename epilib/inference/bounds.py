"""The bounds of a fit, and the scale on which it searches them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epilib.engine.schemes import Scheme
from epilib.model import Scenario
from epilib.model.scenario import all_values
from epilib.model.symbols import by_name, number

# A bound itself may be no valid value, as with an sd of zero. This share of the range is left out.
_RIM = 1e-9


@dataclass(frozen=True)
class Range:
    """The values of one name. A place in it goes from 0 to 1, evenly in ``asinh(value / knee)``."""

    low: float
    high: float
    #: Individuals per unit for an initial count that must be whole, and 0 for anything else.
    grain: float

    @cached_property
    def _scale(self) -> tuple[float, float, float]:
        """The knee, and the start and length of the range on its scale."""
        near, far = sorted((abs(self.low), abs(self.high)))
        # Products of rates make ridges that are straight in logarithms, so the scale is nearly
        # logarithmic for values of one sign. It is nearly linear for those of both.
        knee = far / 2 if self.low < 0 < self.high else near / 10 or far / 1000
        start = math.asinh(self.low / knee)
        return knee, start, math.asinh(self.high / knee) - start

    @property
    def pace(self) -> float:
        """A large move: a quarter of the range, or a factor of e if that is less."""
        return min(0.25, 1 / self._scale[2])

    def value(self, place: Any) -> Any:
        """Return the value at some places."""
        knee, start, length = self._scale
        # One exponential is much quicker than sinh.
        rise = np.exp(start + length * _RIM + length * (1 - 2 * _RIM) * place)
        value = knee / 2 * (rise - 1 / rise)
        return np.rint(value * self.grain) / self.grain if self.grain else value

    def place(self, value: float) -> float:
        """Return the place of a value, or of the bound that it passes."""
        knee, start, length = self._scale
        return min(max((math.asinh(value / knee) - start) / length, 0.0), 1.0)


class Box(dict[str, Range]):
    """The range of each name that is fitted."""

    def at(self, places: np.ndarray) -> dict[str, Any]:
        """Return each name's values, at some places indexed [name, ...]."""
        return {name: self[name].value(place) for name, place in zip(self, places, strict=True)}

    def place(self, scenario: Scenario) -> np.ndarray:
        """Return the place of a scenario's values."""
        return np.array([self[name].place(all_values(scenario)[name]) for name in self])


def read_bounds(scenario: Scenario, bounds: Any, scheme: type[Scheme], size: float | None) -> Box:
    """Check the user's bounds."""
    if not isinstance(bounds, Mapping):
        raise TypeError(f"bounds must be a dict such as {{'beta': (1, 30)}}, not {bounds!r}.")
    box = Box()
    for name, pair in by_name(bounds, all_values(scenario), "In the bounds, the name").items():
        if np.shape(pair) != (2,):
            raise ValueError(f"The bounds of {name!r} must be a pair (low, high), not {pair!r}.")
        if name in scenario.series:
            raise ValueError(f"{name!r} is a series. Multiply it by a parameter, and fit that.")
        low, high = (number(end, f"Each bound of {name!r}") for end in pair)
        if grain := (size or 1.0) * (name in scenario.initial and scheme.counts):
            low = math.ceil(low * grain - 1e-9) / grain
            high = math.floor(high * grain + 1e-9) / grain
        if low >= high:
            raise ValueError(
                f"The bounds of {name!r} are {pair}. Give the lower first, with room between them"
                f"{' for two whole counts' if grain else ''}; to fix a value, leave it out."
            )
        box[name] = Range(low, high, grain)
        # A scenario refuses what no particle may hold, such as a negative compartment.
        for end in (0.0, 1.0):
            scenario.replace({name: box[name].value(end)})
    if not box:
        raise ValueError("There is nothing to fit. Give bounds such as {'beta': (1, 30)}.")
    return box


def seeds_from(seed: int, count: int) -> list[int]:
    """Return seeds for independent tasks. Asking for more leaves the first ones unchanged."""
    return np.random.SeedSequence(seed).generate_state(count, np.uint64).tolist()


def latin_hypercube(rng: np.random.Generator, count: int, names: int) -> np.ndarray:
    """Draw points of the unit cube, as rows, one in each of `count` equal parts of every side."""
    parts = rng.permuted(np.indices((count, names))[0], axis=0)
    return (parts + rng.random(parts.shape)) / max(count, 1)
