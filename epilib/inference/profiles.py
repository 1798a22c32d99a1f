"""A profile likelihood, and the interval that it gives."""

from __future__ import annotations

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epilib.engine.job import read_seed
from epilib.inference.bounds import Box, seeds_from
from epilib.inference.data import doubt
from epilib.inference.evaluation import REPLICATES, Likelihood, evaluate
from epilib.inference.fitting import Fit, falls_short, still_moved
from epilib.inference.searches import Search
from epilib.model import Scenario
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
        finite = roots[i + way] < math.inf
        return float(np.interp(drop**0.5, roots[pair], x[pair]) if finite else x[i + way])

    return end(inside[0], -1), end(inside[-1], 1)


class _Point(NamedTuple):
    """The likelihood of the best scenario at one value, and that a little earlier in its search."""

    found: Likelihood
    earlier: Likelihood
    case: Scenario


def _point(search: Search, old: _Point | None, seed: int, watch: np.ndarray) -> _Point:
    """Search from a scenario, and return the better of its start and its end."""
    problem, case, box, _ = search
    start = evaluate(problem, case, seed, watch)
    # Particles are too costly to follow a start that is no better already.
    if not box or (old and problem.random and not falls_short(old.found, start, 0)):
        return old or _Point(start, start, case)
    places, _, before, end = search.run(box.place(case), seed, watch)
    earlier = evaluate(problem, search.at(before), seed, watch)
    return _Point(max(end, start), earlier, case if start > end else search.at(places[-1]))


def _points(result: Fit, name: str, grid: Any, seed: int, *workers: Any) -> list[_Point]:
    """Search at each value from the fit, and then from each neighbour for as long as one gains."""
    box = Box({other: each for other, each in result._search.box.items() if other != name})
    (problem, _, _, passes), seeds = result._search, seeds_from(seed, len(grid))
    points, todo = dict[int, _Point](), [(i, result.scenario) for i in range(len(grid))]
    while todo:
        starts = [(i, Search(problem, c.replace({name: grid[i]}), box, passes)) for i, c in todo]
        tasks = [partial(_point, search, points.get(i), seeds[i]) for i, search in starts]
        found, todo = problem.run(tasks, passes + 3 * REPLICATES, *workers), []
        for (i, _), point in zip(starts, found, strict=True):
            if i not in points or point.found.value > points[i].found.value + 0.005:
                points[i] = point
                todo += [(j, point.case) for j in (i - 1, i + 1) if box and 0 <= j < len(grid)]
    return list(points.values())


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
        Supplies the data, the bounds and the settings. Each value is searched from its scenario,
        and again from what its neighbours found.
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
    points = _points(result, name, grid, read_seed(seed), threads, executor)
    found, earlier, cases = zip(*points, strict=True)

    curve, estimate = dict(zip(grid, found, strict=True)), result.estimates[name]
    curve[estimate] = max(result.likelihood, curve.get(estimate, result.likelihood))
    x, top = np.array(sorted(curve)), max(curve.values())
    drop = ndtri((1 + level) / 2) ** 2 / 2
    errors = [point.stderr for point in curve.values() if not falls_short(point, top, drop)]
    drop += 2**0.5 * float(np.median(errors))
    cutoff = top.value - drop
    interval = crossings(x, np.array([curve[value].value for value in x]), drop)
    if np.isinf(interval).any():
        doubt(
            f"The interval of {name} reaches past the values that were tried. Try a wider range; "
            f"if that does not close it, the data do not determine {name}."
        )
    moving = [
        f"{value:g}"
        for value, before, end in zip(grid, earlier, found, strict=True)
        # A point is harmless if it could gain twice as much again and stay outside.
        if still_moved(before, end) and end.value + 2 * abs(end.value - before.value) > cutoff
    ]
    if moving:
        doubt(
            f"The profile was still climbing at {name} = {', '.join(moving)}, so the interval may "
            "be too narrow. Profile a fit that has narrower bounds, or more iterations."
        )
    if falls_short(result.likelihood, top, 1.0):
        doubt(
            f"The profile reached a log-likelihood of {top}, above the fit's {result.likelihood}. "
            "Fit again from the best of the profile's scenarios."
        )
    return Profile(name, grid, cases, found, interval, level, cutoff, (*result.estimates,))
