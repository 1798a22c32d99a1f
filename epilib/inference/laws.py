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

_NORMAL = types.void(*[types.float64[::1]] * 3)


def _add_normal(gap: np.ndarray, sd: np.ndarray, logs: np.ndarray) -> None:
    for i in range(len(logs)):
        z, width = gap[i] / sd[i], math.tau**0.5 * sd[i]
        defined = (sd[i] >= TINY) & (abs(gap[i]) + width < math.inf)
        logs[i] += -0.5 * z * z - quick.log(width) if defined else math.nan


def _like(logs: np.ndarray, value: Any) -> np.ndarray:
    array = np.ascontiguousarray(value, float)
    return array if len(array) == len(logs) else np.full_like(logs, array[0])


def _trials(trials: Any) -> tuple[Any, Any]:
    """Return the whole trials, and the chance of one more. Rounding errors count for nothing."""
    whole = np.rint(trials)
    return np.divmod(np.where(np.abs(trials - whole) <= 1e-13 * whole, whole, trials), 1)


class Law:
    """One of a model's observations, for many particles at once.

    With `drivers`, a parameter that fluctuates or switches is worked out from its driver.
    """

    def __init__(self, model: Model, name: str, drivers: bool = True) -> None:
        self.name, self.observation = name, model.observed[name]
        given = self.observation.arguments
        given = (given[0] * given[1], given[0]) if self.observation.law == "binomial" else given
        formulas = sp.Tuple(*given).xreplace(driven(model) if drivers else {})
        self.needs, self._formulas = numeric_formulas(formulas)

    @classmethod
    def all(cls, model: Model, drivers: bool = True) -> list["Law"]:
        """Return those of a model."""
        return [cls(model, name, drivers) for name in model.observed]

    def arguments(self, values: Mapping[str, Any]) -> list[Any]:
        """Return the mean and any size, sd or trials, given a number or array for all `needs`."""
        return self._formulas(*[np.asarray(values[name]) for name in self.needs])

    @np.errstate(all="ignore")
    def table(self, values: Mapping[str, Any], shape: tuple[int, ...]) -> np.ndarray:
        """Return the arguments as one array, in which each has a given shape."""
        return np.array([np.broadcast_to(each, shape) for each in self.arguments(values)], float)

    def weigh(self, logs: np.ndarray, report: Any, mean: Any, spread: Any = 1.0) -> None:
        """Add the log-density of a report to `logs`, or NaN where the arguments make no law."""
        if self.observation.counts:
            room = mean <= spread if self.observation.law == "binomial" else spread > 0
            defined = np.isfinite(mean + spread) & (mean >= 0) & room
            logs += np.where(defined, self._log_mass(report, mean, spread), np.nan)
        else:
            add = compiled_loop(_add_normal, _NORMAL)
            add(_like(logs, report - mean), _like(logs, spread), logs)

    @np.errstate(all="ignore")
    def defined(self, *arguments: np.ndarray) -> np.ndarray:
        """Return whether these arguments, of one shape, make a law."""
        logs = np.zeros(arguments[0].size)
        self.weigh(logs, 0.0, *(each.flatten() for each in arguments))
        return ~np.isnan(logs).reshape(arguments[0].shape)

    def _log_mass(self, report: Any, mean: Any, spread: Any) -> Any:
        from scipy.special import betaln, gammaln, xlog1py, xlogy

        if self.observation.law == "poisson":
            return np.where(report, report * np.log(mean) - gammaln(report + 1), 0) - mean
        if self.observation.law == "binomial":
            (fewer, extra), p, terms = _trials(spread), np.nan_to_num(mean / spread), []
            for n, share in ((fewer, 1 - extra), (fewer + 1, extra)):
                ways = np.log(share / (n + 1)) - betaln(report + 1, n - report + 1)
                log = ways + xlogy(report, p) + xlog1py(n - report, -p)
                terms.append(np.where(report <= n, log, -np.inf))
            return np.logaddexp(*terms)
        # A difference of log-gamma functions would lose its digits at a large size.
        none, ways = -spread * np.log1p(mean / spread), -betaln(report + 1, spread)
        some = ways - np.log(report + spread) - report * np.log1p(np.divide(spread, mean))
        return none + np.where(report, some, 0)

    def draw(self, random: np.random.Generator, mean: np.ndarray, spread: Any = None) -> Any:
        """Return one report for each mean."""
        if self.observation.law == "normal":
            return random.normal(mean, spread)
        if self.observation.law == "binomial":
            (fewer, extra), p = _trials(spread), mean / np.where(spread, spread, 1)
            return random.binomial(fewer.astype(int) + (random.random(mean.shape) < extra), p)
        if self.observation.law == "negative_binomial":
            mean = random.gamma(spread, mean / spread)
        return random.poisson(mean)
