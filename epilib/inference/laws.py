"""The laws of observations in numbers: their densities, and draws from them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
from numba import types

from epilib.engine.generate.cache import compiled_loop
from epilib.engine.loops import quick
from epilib.engine.loops.driver import TINY
from epilib.model import Model
from epilib.model.expansion import driven
from epilib.model.symbols import numeric_formulas

_NORMAL = types.void(types.float64, *[types.float64[::1]] * 3)


def _add_normal(report: float, mean: np.ndarray, sd: np.ndarray, logs: np.ndarray) -> None:
    for i in range(len(logs)):
        z, width = (report - mean[i]) / sd[i], math.tau**0.5 * sd[i]
        defined = (sd[i] >= TINY) & (abs(mean[i]) + width < math.inf)
        logs[i] += -0.5 * z * z - quick.log(width) if defined else math.nan


def _like(logs: np.ndarray, value: Any) -> np.ndarray:
    array = np.ascontiguousarray(value, float)
    return array if len(array) == len(logs) else np.full_like(logs, array[0])


class Law:
    """One of a model's observations, for many particles at once.

    With `drivers`, a parameter that fluctuates or switches is worked out from its driver.
    """

    def __init__(self, model: Model, name: str, drivers: bool = True) -> None:
        self.observation = model.observed[name]
        formulas = sp.Tuple(*self.observation.arguments).xreplace(driven(model) if drivers else {})
        self.needs, self._formulas = numeric_formulas(formulas)

    def arguments(self, values: Mapping[str, Any]) -> list[Any]:
        """Return the mean and any size or sd, given a number or an array for each of `needs`."""
        return self._formulas(*[np.asarray(values[name]) for name in self.needs])

    def weigh(self, logs: np.ndarray, report: float, mean: Any, spread: Any = 1.0) -> None:
        """Add the log-density of a report to `logs`, or NaN where the arguments make no law."""
        if self.observation.counts:
            defined = np.isfinite(mean + spread) & (mean >= 0) & (spread > 0)
            logs += np.where(defined, self._log_mass(report, mean, spread), np.nan)
        else:
            compiled_loop(_add_normal, _NORMAL)(
                report, _like(logs, mean), _like(logs, spread), logs
            )

    @np.errstate(all="ignore")
    def defined(self, *arguments: np.ndarray) -> np.ndarray:
        """Return whether these arguments, of one shape, make a law."""
        logs = np.zeros(arguments[0].size)
        self.weigh(logs, 0.0, *(each.flatten() for each in arguments))
        return ~np.isnan(logs).reshape(arguments[0].shape)

    def _log_mass(self, report: float, mean: Any, spread: Any) -> Any:
        from scipy.special import betaln

        if self.observation.law == "poisson":
            return (report * np.log(mean) - math.lgamma(report + 1) if report else 0.0) - mean
        none = -spread * np.log1p(mean / spread)
        if not report:
            return none
        # A difference of log-gamma functions would lose its digits at a large size.
        ways = -np.log(report + spread) - betaln(report + 1, spread)
        return none + ways - report * np.log1p(np.divide(spread, mean))

    def draw(self, random: np.random.Generator, mean: np.ndarray, spread: Any = None) -> Any:
        """Return one report for each mean."""
        if self.observation.law == "normal":
            return random.normal(mean, spread)
        if self.observation.law == "negative_binomial":
            mean = random.gamma(spread, mean / spread)
        return random.poisson(mean)
