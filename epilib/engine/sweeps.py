"""A function of a scenario over a grid of parameter values."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from epilib.engine.progress import progress, require_executor, results
from epilib.model import Scenario
from epilib.model.scenario import require_scenario
from epilib.model.symbols import by_name, number

if TYPE_CHECKING:
    import pandas as pd


class SweepError(RuntimeError):
    """The function failed at one point of a sweep. The original error is its cause."""


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The results of `sweep`. ``np.asarray(result)`` gives them as floats.

    Attributes
    ----------
    axes : dict
        The values of each swept name, in the order of the array's axes.
    results : ndarray of object
        What the function returned at each point, untouched.
    """

    axes: dict[str, np.ndarray]
    results: np.ndarray

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        try:
            values = np.array([np.asarray(r, float) for r in self.results.flat], dtype)
        except (TypeError, ValueError) as error:
            raise TypeError("The results are not numbers. Read them from .results.") from error
        return values.reshape(self.results.shape + values.shape[1:])

    def to_frame(self) -> pd.DataFrame:
        """Return a tidy table: a column for each axis, then value, and stderr if there is one."""
        import pandas as pd

        results = list(self.results.flat)
        scalar = all(hasattr(r, "__float__") and np.ndim(r) == 0 for r in results)
        columns = {"value": [float(r) for r in results] if scalar else results}
        if scalar and all(hasattr(r, "stderr") for r in results):
            columns["stderr"] = [r.stderr for r in results]
        points = pd.DataFrame(itertools.product(*self.axes.values()), columns=list(self.axes))
        return pd.concat([points, pd.DataFrame(columns)], axis=1)

    def __repr__(self) -> str:
        return f"Sweep({' x '.join(f'{len(v)} values of {n}' for n, v in self.axes.items())})"

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(max_rows=12, index=False, float_format="{:.4g}".format)


def _at(function: Callable[[Scenario], Any], scenario: Scenario, watch: Any) -> Any:
    return function(scenario)


def sweep(
    function: Callable[[Scenario], Any],
    scenario: Scenario,
    grid: Mapping[Any, Iterable[float]],
    executor: Executor | None = None,
) -> Sweep:
    """Evaluate a function at every combination of some parameters or initial values.

    Parameters
    ----------
    function : callable
        Takes a `Scenario`. Fix its seed, as in ``partial(invasion_rate, seed=1)``, and the
        results are the same on every executor. A process pool needs one that pickles.
    scenario : Scenario
        Supplies everything that is not swept.
    grid : dict
        The values of each name. The first name is the first axis of the result.
    executor : concurrent.futures.Executor, optional
        A thread pool, a process pool, or Dask's ``client.get_executor()``. By default the points
        run in turn. Ctrl-C cancels the points that have not started.

    Returns
    -------
    Sweep

    Raises
    ------
    SweepError
        If the function fails at a point. The message gives that point's values.
    """
    names = (*require_scenario(scenario).parameters, *scenario.initial)
    axes = {}
    for name, values in by_name(grid, names, "In the grid, the name").items():
        if not np.iterable(values) or not (values := list(values)):
            raise ValueError(f"The grid needs a list of one or more values for {name!r}.")
        axes[name] = [number(value, f"In the grid, each {name!r}") for value in values]
    if not axes:
        raise ValueError("The grid is empty. Give one like {'beta': [0.1, 0.2]}.")
    points = [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]
    cases = [scenario.replace(point) for point in points]
    require_executor(executor)
    found, tasks = np.empty(len(cases), object), [partial(_at, function, case) for case in cases]
    with progress(len(cases), "point") as report:
        each = map(function, cases) if executor is None else results(tasks, executor, report, 1)
        for k, point in enumerate(points):
            try:
                found[k] = next(each)
            except Exception as error:
                where = ", ".join(f"{name}={value!r}" for name, value in point.items())
                raise SweepError(f"At {where}: {type(error).__name__}: {error}") from error
            report(k + 1)
    shape = [len(values) for values in axes.values()]
    return Sweep({name: np.array(values) for name, values in axes.items()}, found.reshape(shape))
