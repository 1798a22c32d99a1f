"""Maximising the likelihood from several starts, and saying whether that succeeded."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from epilib.engine import StepWarning
from epilib.engine.job import read_seed
from epilib.engine.schemes import read_scheme
from epilib.inference.bounds import latin_hypercube, read_bounds, seeds_from
from epilib.inference.data import read_data
from epilib.inference.evaluation import REPLICATES, InferenceWarning, Likelihood, evaluate
from epilib.inference.iteration import Search, cooling
from epilib.inference.problem import Problem, chosen_step
from epilib.model import Scenario, render
from epilib.model.messages import warn
from epilib.model.scenario import all_values, require_scenario
from epilib.model.symbols import whole

if TYPE_CHECKING:
    import pandas as pd

# A loss of log-likelihood that matters: about that at the end of a 95% interval.
_MATTERS = 2.0


def _short(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `fit`.

    Attributes
    ----------
    scenario : Scenario
        The best that was found.
    likelihood : Likelihood
        Its log-likelihood, from fresh filters, since the best of several estimates is too high.
    estimates : dict
        Its fitted values alone.
    starts : DataFrame
        Where each start ended, with its log-likelihood and that estimate's error.
    traces : DataFrame
        The particles' mean values after each iteration of each start. Its log-likelihood is that
        of the model with walking parameters, from one filter.
    on_bound : tuple of str
        The names that ended on a bound.
    settled : bool
        Whether the best search had stopped climbing, no lower than the scenario given, and another
        start, if any, did about as well.
    seed : int
        What repeats the fit.
    """

    scenario: Scenario
    likelihood: Likelihood
    estimates: dict[str, float]
    starts: pd.DataFrame
    traces: pd.DataFrame
    on_bound: tuple[str, ...]
    settled: bool
    seed: int
    _search: Search

    def _verdict(self) -> str:
        bounds = f", on a bound of {', '.join(self.on_bound)}" if self.on_bound else ""
        return f"{self.likelihood}, {'' if self.settled else 'not '}settled{bounds}"

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={_short(value)}" for name, value in self.estimates.items())
        return f"Fit({values}; log-likelihood {self._verdict()})"

    def _repr_markdown_(self) -> str:
        ends = self.starts.agg(["min", "max"])
        rows = [
            (render.symbol(name), _short(value), " to ".join(map(_short, ends[name])))
            for name, value in self.estimates.items()
        ]
        table = render.markdown_table(("Symbol", "Best", "All starts"), rows)
        return f"{table}\n\nLog-likelihood {render.text(self._verdict())}."


def falls_short(lower: Likelihood, higher: Likelihood, by: float) -> bool:
    """Whether one log-likelihood is below another by more than `by` and two standard errors."""
    error = math.hypot(*np.nan_to_num([lower.stderr, higher.stderr], posinf=0.0))
    return lower.value < higher.value - by - 2 * error


def shortly_before(path: np.ndarray) -> np.ndarray:
    """Return the place of a search five passes before its end."""
    return path[-6:][0]


def still_moved(earlier: Likelihood, end: Likelihood) -> bool:
    """Whether a search changed enough since `shortly_before` to doubt that it reached the top.

    On a ridge that is too narrow for its walk, chance decides whether that is a rise or a fall.
    """
    return falls_short(min(earlier, end), max(earlier, end), _MATTERS / 2)


def _objections(
    best: Likelihood, earlier: Likelihood, start: Likelihood, ends: list[Likelihood]
) -> Iterator[str]:
    if best.value == -np.inf:
        yield "it found no values that could have given the data"
    elif falls_short(best, start, _MATTERS / 2):
        yield f"its log-likelihood is {start.value - best.value:.1f} below the given scenario's"
    if still_moved(earlier, best):
        way, by = "rose" if best > earlier else "fell", abs(best.value - earlier.value)
        yield f"its log-likelihood still {way} by {by:.1f} towards the end"
    if len(ends) > 1 and falls_short(second := sorted(ends)[-2], best, _MATTERS):
        yield f"no other start came within {best.value - second.value:.1f} of its log-likelihood"


def fit(
    scenario: Scenario,
    data: pd.DataFrame,
    bounds: Mapping[Any, tuple[float, float]],
    dt: float | None = None,
    particles: int = 1000,
    seed: int | None = None,
    *,
    scheme: str = "positive",
    size: float | None = None,
    starts: int = 4,
    iterations: int = 50,
    origin: Any = None,
    unit: Any = None,
    threads: int | None = None,
    executor: Executor | None = None,
) -> Fit:
    """Find the values that make the data most likely, by iterated filtering (IF2).

    A seed fixes the result, whatever `threads` and `executor`.

    Parameters
    ----------
    scenario : Scenario
        Supplies all that is not fitted, and the first start, which is moved inside the bounds.
    data, dt, particles, seed, scheme, size, origin, unit, threads
        As in `likelihood`. Each start runs on one thread.
    bounds : dict
        The least and the greatest value of each parameter or initial value to fit. The count
        schemes round an initial value to whole individuals.
    starts : int
        The number of independent searches. All but the first are spread over the bounds.
    iterations : int
        The passes through the data in each search.
    executor : concurrent.futures.Executor, optional
        Runs the starts, as in `sweep`.

    Returns
    -------
    Fit

    Warns
    -----
    InferenceWarning
        If the fit ends on a bound or has not settled, and as in `likelihood`.
    """
    import pandas as pd

    box = read_bounds(require_scenario(scenario), bounds, *read_scheme(scheme, size))
    scenario = scenario.replace(box.at(first := box.place(scenario)))
    reports = read_data(data, scenario.model, origin, unit)
    problem = Problem.of(scenario, reports, dt, particles, scheme, size)
    starts, iterations = whole(starts, "starts"), whole(iterations, "iterations")
    seed, walks = read_seed(seed), cooling(iterations)
    spread = latin_hypercube(np.random.default_rng(seed), starts - 1, len(first))
    last, *seeds = seeds_from(seed, starts + 1)
    search = Search(problem, scenario, box, walks)
    tasks = [partial(search.run, *task) for task in zip([first, *spread], seeds, strict=True)]
    places, logs, ends = zip(
        *problem.run(tasks, iterations + REPLICATES, threads, executor), strict=True
    )

    # Fresh filters judge the best end, an earlier place on its way, the start and any near bounds.
    path = places[int(np.argmax([end.value for end in ends]))]
    trials = [path[-1], shortly_before(path), first]
    near = np.flatnonzero(np.abs(path[-1] - 0.5) > 0.45)
    trials += [np.where(np.arange(len(box)) == i, np.rint(path[-1]), path[-1]) for i in near]
    cases = [scenario.replace(box.at(place)) for place in trials]
    checks = [partial(evaluate, problem, case, last) for case in cases]
    best, earlier, given, *edges = problem.run(checks, REPLICATES, threads, executor)
    close = [not falls_short(edge, best, _MATTERS / 4) for edge in edges]
    on_bound = tuple(list(box)[i] for i in compress(near, close))
    objections = list(_objections(best, earlier, given, list(ends)))

    for doubt in best._doubts:
        warn(str(doubt), type(doubt))
    if on_bound:
        warn(
            f"The fit ended on a bound of {', '.join(on_bound)}: the data are about as likely "
            "there. Widen the bounds if the model allows it.",
            InferenceWarning,
        )
    if objections:
        warn(
            f"The fit has not settled: {', and '.join(objections)}. Look at its traces, and fit "
            "again from its scenario, with more iterations, starts or particles, or closer bounds.",
            InferenceWarning,
        )
    if dt is None and best.dt and problem.steps[-1]:
        if (
            needed := chosen_step(cases[0], problem.data, problem.scheme, problem.size)
        ) < best.dt / 5:
            warn(
                f"dt={best.dt:.10g} was chosen for the start, but the fitted values need about "
                f"{needed:.10g}. Fit again from the fit's scenario.",
                StepWarning,
            )

    index = pd.MultiIndex.from_product(
        [range(starts), range(iterations + 1)], names=["start", "iteration"]
    )
    columns = box.at(np.concatenate(places).T) | {"log-likelihood": np.concatenate(logs)}
    traces = pd.DataFrame(columns, index)
    finals = traces.xs(iterations, level="iteration").copy()
    finals[["log-likelihood", "stderr"]] = [(end.value, end.stderr) for end in ends]
    estimates = {name: all_values(cases[0])[name] for name in box}
    return Fit(cases[0], best, estimates, finals, traces, on_bound, not objections, seed, search)
