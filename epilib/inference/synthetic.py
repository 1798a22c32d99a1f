"""Drawing reports from simulated paths."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from epilib.engine import Run
from epilib.engine.job import read_seed
from epilib.engine.progress import new_watch
from epilib.inference.data import observing
from epilib.inference.deterministic import law_arguments
from epilib.inference.laws import Law
from epilib.inference.problem import Problem
from epilib.model import Scenario
from epilib.model.expansion import visible_names
from epilib.model.symbols import whole

if TYPE_CHECKING:
    import pandas as pd


def _values(run: Run, law: Law, paths: slice) -> dict[str, Any]:
    """Return all that a law needs, at the saved times after 0."""
    case = run.scenario
    values = {time.name: run.t[1:] for time in case.model.clock} | dict(case.parameters)
    values |= {name: run[name][paths, 1:] for name in (*visible_names(case.model), *case.series)}
    flows = law.observation.incidences
    return values | {s.name: run.incidence(flow)[paths, 1:] for s, flow in flows.items()}


def reports_of(problem: Problem, scenario: Scenario, paths: int, seed: int) -> dict[str, Any]:
    """Draw reports [row, path] at the times of a problem's data, with NaN where there is no law."""
    tables = law_arguments(replace(problem, particles=paths), scenario, new_watch(), seed)
    random, found = np.random.default_rng([seed, 2]), {}
    for law, table in zip(Law.all(scenario.model), tables, strict=True):
        table = np.broadcast_to(table, (*table.shape[:2], paths))
        found[law.name], defined = np.full(table.shape[1:], np.nan), law.defined(*table)
        found[law.name][defined] = law.draw(random, *table[:, defined])
    return found


def observe(run: Run, seed: int | None = None, path: int | None = 0) -> pd.DataFrame:
    """Draw synthetic reports from a run, at each saved time after 0.

    Parameters
    ----------
    run : Run
        Its model needs `observed`. Its `save_every` is the time between reports.
    seed : int, optional
        By default a fresh one. The reports are independent of a run with the same seed.
    path : int or None
        The path to report on, or None for all of them.

    Returns
    -------
    DataFrame
        Indexed by time, as `likelihood` and `fit` take it; for all paths, by path and time.
    """
    import pandas as pd

    if not isinstance(run, Run):
        raise TypeError(f"observe needs the result of simulate, not {run!r}.")
    model = observing(run.scenario.model)
    if path is not None and (path := whole(path, "path", least=0)) >= run.paths:
        raise ValueError(f"The run has no path {path}. Its paths are 0 to {run.paths - 1}.")
    paths = slice(None) if path is None else slice(path, path + 1)
    numbers, seed, columns = range(run.paths)[paths], read_seed(seed), {}
    for i, name in enumerate(model.observed):
        law, shape = Law(model, name, drivers=False), (len(numbers), len(run.t) - 1)
        arguments = law.table(_values(run, law, paths), shape)
        # A normal law without spread has no density, but it can be drawn from.
        sure = not law.observation.counts and np.isfinite(arguments[0]) & (arguments[1] == 0)
        if len(bad := np.argwhere(~(law.defined(*arguments) | sure))):
            row, k = bad[0]
            raise ValueError(
                f"On path {numbers[row]} at t = {run.t[k + 1]:g}, {name!r} has no law: its "
                f"arguments are {', '.join(f'{a[row, k]:g}' for a in arguments)}. Keep them in "
                "range, for example with Max."
            )
        streams = (np.random.default_rng([seed, 2, i, number]) for number in numbers)
        columns[name] = np.concatenate(list(map(law.draw, streams, *arguments)))
    index = pd.MultiIndex.from_product([numbers, run.t[1:]], names=["path", "t"])
    return pd.DataFrame(columns, index if path is None else index.droplevel("path"))
