"""Maximising the likelihood from several starts, and saying whether that succeeded."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from epilib.engine import StepWarning
from epilib.engine.job import read_seed
from epilib.engine.schemes import read_scheme
from epilib.inference.bounds import latin_hypercube, read_bounds, seeds_from
from epilib.inference.data import doubt, read_data
from epilib.inference.evaluation import REPLICATES, Likelihood, disagree, evaluate
from epilib.inference.problem import Problem, chosen_step
from epilib.inference.searches import Search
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
        The best that was found, which is never worse than the one given.
    likelihood : Likelihood
        Its log-likelihood, from fresh filters, since the best of several estimates is too high.
    estimates : dict
        Its fitted values alone.
    starts : DataFrame
        Where each start ended, with its log-likelihood and that estimate's error.
    traces : DataFrame
        The particles' mean values after each iteration of each start. Its log-likelihood is that
        of the model with walking parameters, from one filter. Without randomness they are the best
        values so far, and theirs.
    on_bound : tuple of str
        The names that ended on a bound.
    settled : bool
        Whether the best search had stopped climbing, no lower than the scenario given; another
        start, if any, did about as well; and the likelihood is precise enough to tell.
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

    @property
    def aic(self) -> float:
        """Akaike's criterion: lower is better. Its Monte Carlo error is twice the likelihood's."""
        return 2 * len(self.estimates) - 2 * self.likelihood.value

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
    """Whether one log-likelihood is below another by more than `by` and two standard errors.

    An error counts up to 1, for otherwise a wild estimate would be as good as any.
    """
    error = math.hypot(*np.nan_to_num([lower.stderr, higher.stderr]).clip(max=1))
    return lower.value < higher.value - by - 2 * error


def still_moved(earlier: Likelihood, end: Likelihood) -> bool:
    """Whether a search rose or fell enough towards its end to doubt that it reached the top."""
    return falls_short(min(earlier, end), max(earlier, end), _MATTERS / 2)


def _objections(
    found: Likelihood, earlier: Likelihood, start: Likelihood, ends: list[Likelihood]
) -> Iterator[tuple[str, str]]:
    """Yield each reason to doubt the best search, with what would mend it."""
    best = max(found, start)
    if best.value == -np.inf:
        yield "it found no values that could have given the data", "other bounds or another law"
    elif best.stderr > _MATTERS / 2 or disagree(best):
        yield f"its log-likelihood, {best}, is too noisy to compare", "many more particles"
    if falls_short(found, start, _MATTERS / 2):
        by = start.value - found.value
        yield f"its searches ended {by:.1f} below the given scenario", "more iterations"
    elif still_moved(earlier, found):
        way, by = "rose" if found > earlier else "fell", abs(found.value - earlier.value)
        yield f"its log-likelihood still {way} by {by:.1f} towards the end", "more iterations"
    if len(ends) > 1 and falls_short(second := sorted(ends)[-2], best, _MATTERS):
        by = best.value - second.value
        yield f"no other start came within {by:.1f} of its log-likelihood", "more starts"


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
    """Find the values that make the data most likely, by searches from several starts.

    A random process is searched by iterated filtering (IF2), and any other by SciPy's least
    squares. A seed fixes the result, whatever `threads` and `executor`.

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
        The passes through the data in each search. Least squares may take four steps for each.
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

    box = read_bounds(require_scenario(scenario), bounds, *(kind := read_scheme(scheme, size)))
    scenario = scenario.replace(box.at(first := box.place(scenario)))
    reports = read_data(data, scenario.model, origin, unit)
    problem = Problem.of(scenario, reports, dt, particles, kind, box)
    starts, iterations = whole(starts, "starts"), whole(iterations, "iterations")
    spread = latin_hypercube(np.random.default_rng(seed := read_seed(seed)), starts - 1, len(first))
    last, *seeds = seeds_from(seed, starts + 1)
    search = Search(problem, scenario, box, iterations)
    tasks = [partial(search.run, *task) for task in zip([first, *spread], seeds, strict=True)]
    climbs = problem.run(tasks, iterations + REPLICATES, threads, executor)
    places, logs, before, ends = zip(*climbs, strict=True)

    # Fresh filters judge the best end, an earlier place on its way, the start and any near bounds.
    top = places[winner := ends.index(max(ends))][-1]
    trials, near = [top, before[winner], first], np.flatnonzero(np.abs(top - 0.5) > 0.45)
    trials += [np.where(np.arange(len(box)) == i, np.rint(top), top) for i in near]
    checks = [partial(evaluate, problem, search.at(place), last) for place in trials]
    found, earlier, given, *edges = problem.run(checks, REPLICATES, threads, executor)
    best, fitted = (given, scenario) if given > found else (found, search.at(top))
    close = [e.value > -np.inf and not falls_short(e, best, _MATTERS / 4) for e in edges]
    on_bound = tuple(list(box)[i] for i in near[np.array(close, bool)])
    objections = dict(_objections(found, earlier, given, list(ends)))

    for each in best._doubts:
        warn(str(each), type(each))
    if on_bound:
        doubt(
            f"The fit ended on a bound of {', '.join(on_bound)}: the data are about as likely "
            "there. Widen the bounds if the model allows it."
        )
    if objections:
        doubt(
            f"The fit has not settled: {', and '.join(objections)}. Fit again from its scenario, "
            f"with {' and '.join(objections.values())}."
        )
    if dt is None and best.dt and problem.steps[-1]:
        if (needed := chosen_step(fitted, reports, *kind)) < best.dt / 5:
            warn(
                f"dt={best.dt:.10g} was chosen for the start, but the fitted values need about "
                f"{needed:.10g}. Fit again from the fit's scenario.",
                StepWarning,
            )

    index = pd.MultiIndex.from_product([range(starts), range(iterations + 1)])
    columns = box.at(np.concatenate(places).T) | {"log-likelihood": np.concatenate(logs)}
    traces = pd.DataFrame(columns, index.set_names(["start", "iteration"]))
    finals = traces.xs(iterations, level="iteration").copy()
    finals[["log-likelihood", "stderr"]] = [(end.value, end.stderr) for end in ends]
    estimates = {name: all_values(fitted)[name] for name in box}
    return Fit(fitted, best, estimates, finals, traces, on_bound, not objections, seed, search)
