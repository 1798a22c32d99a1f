"""A profile likelihood, and the interval that it gives."""

from __future__ import annotations

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from epilib.engine.job import read_seed
from epilib.inference.bounds import Box, seeds_from
from epilib.inference.evaluation import REPLICATES, InferenceWarning, Likelihood, evaluate
from epilib.inference.fitting import Fit, falls_short, shortly_before, still_moved
from epilib.inference.iteration import Search
from epilib.model import Scenario
from epilib.model.messages import warn
from epilib.model.scenario import all_values
from epilib.model.symbols import Name, known, number

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """The result of `profile`.

    Attributes
    ----------
    name : str
        What was held at each of `values`.
    values : ndarray
        In increasing order.
    scenarios, likelihoods : tuple
        The best `Scenario` at each value, and its `Likelihood`.
    interval : (float, float)
        The confidence interval. An end that the values do not reach is infinite.
    level : float
        Its nominal coverage.
    cutoff : float
        The log-likelihood at its ends.
    """

    name: str
    values: np.ndarray
    scenarios: tuple[Scenario, ...]
    likelihoods: tuple[Likelihood, ...]
    interval: tuple[float, float]
    level: float
    cutoff: float
    _fitted: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each value: the fitted names, the log-likelihood and its error."""
        import pandas as pd

        rows = [
            (*map(all_values(case).get, self._fitted), found.value, found.stderr)
            for case, found in zip(self.scenarios, self.likelihoods, strict=True)
        ]
        return pd.DataFrame(rows, columns=[*self._fitted, "log-likelihood", "stderr"])

    def __repr__(self) -> str:
        low, high = self.interval
        return f"Profile({self.name}: {100 * self.level:g}% interval from {low:.3g} to {high:.3g})"


def crossings(x: np.ndarray, logs: np.ndarray, drop: float) -> tuple[float, float]:
    """Return the outermost places at which a curve is `drop` below its top. `x` increases."""
    # Near a maximum, the root of the fall is a straight line on either side.
    roots, inside = np.sqrt(logs.max() - logs), np.flatnonzero(logs >= logs.max() - drop)

    def end(i: int, way: int) -> float:
        if not 0 <= i + way < len(x):
            return way * math.inf
        pair = [i, i + way]
        return float(
            np.interp(drop**0.5, roots[pair], x[pair]) if roots[i + way] < math.inf else x[i + way]
        )

    return end(inside[0], -1), end(inside[-1], 1)


def _point(
    result: Fit, name: str, value: float, seed: int, watch: np.ndarray
) -> tuple[Scenario, Likelihood, Likelihood]:
    """Return the best scenario at one value, its likelihood, and that of a few passes earlier."""
    case, (problem, _, box, walks) = result.scenario.replace({name: value}), result._search
    if not (box := Box({other: each for other, each in box.items() if other != name})):
        found = evaluate(problem, case, seed, watch)
        return case, found, found
    places, _, found = Search(problem, case, box, walks).run(box.place(case), seed, watch)
    earlier = evaluate(problem, case.replace(box.at(shortly_before(places))), seed, watch)
    return case.replace(box.at(places[-1])), found, earlier


def profile(
    result: Fit,
    name: Name,
    values: Iterable[float],
    level: float = 0.95,
    seed: int | None = None,
    *,
    threads: int | None = None,
    executor: Executor | None = None,
) -> Profile:
    """Hold one fitted name at each of some values, and fit the others again.

    The interval holds the values whose log-likelihood is within 1.92 of the best, for 95%, by
    Wilks's approximation. That margin is widened by the Monte Carlo error of a difference.

    Parameters
    ----------
    result : Fit
        Supplies the data, the bounds and the settings. Each search starts from its scenario.
    name : Symbol or str
        A parameter or initial value that it fitted.
    values : list of float
        They should reach well past both ends of the interval.
    level : float
        The coverage of the interval.
    seed, threads, executor
        As in `fit`.

    Returns
    -------
    Profile

    Warns
    -----
    InferenceWarning
        If the values miss an end of the interval, if a search that matters to it was still
        climbing, or if one of the values clearly beats the fit.
    """
    from scipy.special import ndtri

    if not isinstance(result, Fit) or result.likelihood.value == -np.inf:
        raise TypeError(f"profile needs a result of fit with a finite likelihood, not {result!r}.")
    name = known(name, result.estimates, "Among what was fitted, the name")
    given = values if np.iterable(values) else ()
    grid = np.unique([number(value, f"Each value of {name!r}") for value in given])
    if grain := result._search.box[name].grain:
        grid = np.unique(np.rint(grid * grain) / grain)
    if len(grid) < 2 or not 0 < number(level, "level") < 1:
        raise ValueError("profile needs a list of two or more values, and a level between 0 and 1.")
    seeds = seeds_from(read_seed(seed), len(grid))
    tasks = [partial(_point, result, name, x, s) for x, s in zip(grid, seeds, strict=True)]
    passes = REPLICATES + (len(result._search.walks) + REPLICATES) * (len(result.estimates) > 1)
    cases, found, earlier = zip(
        *result._search.problem.run(tasks, passes, threads, executor), strict=True
    )

    points = dict(zip(grid, found, strict=True))
    estimate = result.estimates[name]
    points[estimate] = max(result.likelihood, points.get(estimate, result.likelihood))
    x, top = np.array(sorted(points)), max(points.values())
    drop = ndtri((1 + level) / 2) ** 2 / 2
    errors = [point.stderr for point in points.values() if not falls_short(point, top, drop)]
    drop += 2**0.5 * float(np.median(errors))
    interval = crossings(x, np.array([points[value].value for value in x]), drop)
    if np.isinf(interval).any():
        warn(
            f"The interval of {name} reaches past the values that were tried. Try a wider range; "
            f"if that does not close it, the data do not determine {name}.",
            InferenceWarning,
        )
    moving = [
        f"{value:g}"
        for value, before, end in zip(grid, earlier, found, strict=True)
        # A point is harmless if it could gain twice as much again and stay outside.
        if still_moved(before, end)
        and end.value + 2 * abs(end.value - before.value) > top.value - drop
    ]
    if moving:
        warn(
            f"The profile was still climbing at {name} = {', '.join(moving)}, so the interval may "
            "be too narrow. Profile a fit that has narrower bounds, or more iterations.",
            InferenceWarning,
        )
    if falls_short(result.likelihood, top, 1.0):
        warn(
            f"The profile reached a log-likelihood of {top}, above the fit's {result.likelihood}. "
            "Fit again from the best of the profile's scenarios.",
            InferenceWarning,
        )
    return Profile(
        name, grid, cases, found, interval, level, top.value - drop, (*result.estimates,)
    )
