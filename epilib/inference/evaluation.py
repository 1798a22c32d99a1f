"""The log-likelihood of data, with its error, from independent particle filters."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from epilib.analysis import AnalysisError
from epilib.engine import DomainError, DomainWarning, Estimate, StepWarning
from epilib.engine.job import read_seed
from epilib.engine.progress import new_watch
from epilib.engine.schemes import read_scheme
from epilib.inference.bounds import seeds_from
from epilib.inference.data import InferenceWarning, read_data
from epilib.inference.deterministic import misfit, solved_pass
from epilib.inference.filtering import Pass, Swarm
from epilib.inference.problem import Problem
from epilib.model import Scenario
from epilib.model.messages import warn
from epilib.model.scenario import require_scenario
from epilib.model.symbols import whole

if TYPE_CHECKING:
    import pandas as pd

#: Independent filters behind an estimate. Fewer would leave the error itself too uncertain.
REPLICATES = 10
# Filters whose logs spread more than this miss the rare runs that make up most of the mean.
_WIDE = 2.5
# The loss of log-likelihood to discarded particles that is worth telling.
_TOLD = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Likelihood(Estimate):
    """An `Estimate` of a log-likelihood, with what the filters found at each row of the data.

    Attributes
    ----------
    t : ndarray
        The rows' times, in order.
    conditional : ndarray
        The log-likelihood of each row, given those before it. They add up to the value.
    ess : ndarray
        The effective sample size of one filter at each row. A few means a surprising report.
    filtered : dict of ndarray
        The mean of each compartment at each row, given the reports up to it.
    replicates : ndarray
        The estimate of each filter alone.
    dt, seed
        What repeats the estimate. Gillespie's method and the ODE solver have no `dt`.
    """

    t: np.ndarray
    conditional: np.ndarray
    ess: np.ndarray
    filtered: dict[str, np.ndarray]
    replicates: np.ndarray
    dt: float | None
    seed: int
    _index: Any
    _doubts: list[Warning] = field(default_factory=list)

    def __eq__(self, other: object) -> bool:
        mine = self.value, self.stderr
        return isinstance(other, Estimate) and mine == (other.value, other.stderr)

    __hash__ = Estimate.__hash__

    def to_frame(self) -> pd.DataFrame:
        """Return a table with the data's index: conditional, ess and the filtered means."""
        import pandas as pd

        values = np.column_stack([self.conditional, self.ess, *self.filtered.values()])
        return pd.DataFrame(values, self._index, ["conditional", "ess", *self.filtered])


def log_mean_error(logs: np.ndarray) -> float:
    """Return the standard error of the logarithm of the mean of ``exp(logs)``."""
    from scipy.special import logsumexp

    if (n := len(logs)) < 2 or np.isneginf(logs).all():
        return math.nan
    left_out = np.array([logsumexp(np.delete(logs, i)) for i in range(n)])
    if not np.isfinite(left_out).all():
        return math.inf
    # The jackknife is too hopeful when the best filters happen to agree. For normal logs, no
    # average of them has a smaller error than their plain mean.
    plain = logs.std(ddof=1) / n**0.5 if np.isfinite(logs).all() else 0.0
    return float(max(left_out.std() * (n - 1) ** 0.5, plain))


def disagree(found: Likelihood) -> bool:
    """Whether the filters spread too widely for their mean, or its error, to be trusted."""
    logs = found.replicates[np.isfinite(found.replicates)]
    return bool(np.isinf(found.stderr) or (len(logs) > 1 and logs.std(ddof=1) > _WIDE))


def _bias_of_the_step(problem: Problem, scenario: Scenario) -> Any:
    """Yield a warning if a step takes a process without randomness far from its equations."""
    with suppress(AnalysisError, DomainError):
        routes = (misfit(p, scenario, new_watch()) for p in (problem, replace(problem, dt=0.0)))
        (stepped, residuals), (exact, true_residuals) = routes
        # Moves that cancel in the log-likelihood can still shift an estimate by a standard error.
        if abs(stepped.sum() - exact.sum()) > 1 or np.sum((residuals - true_residuals) ** 2) > 1:
            yield StepWarning(
                f"The process has no randomness, and dt={problem.dt:.6g} takes it away from its "
                f"equations: the log-likelihood is {stepped.sum():.1f}, and theirs is "
                f"{exact.sum():.1f}. Unless the step is meant as part of the model, leave dt out."
            )


def _doubts(problem: Problem, passes: list[Pass], found: Likelihood) -> Any:
    """Yield each reason to distrust an estimate, as a warning."""
    data, logs = problem.data, found.replicates
    strayed, undefined = np.mean([(p.strayed, p.undefined) for p in passes], axis=0)
    if found.value == -np.inf:
        k = int(np.isneginf(found.conditional).argmax())
        seen = ", ".join(f"{n} = {v[k]:g}" for n, v in data.reports.items() if not np.isnan(v[k]))
        yield InferenceWarning(
            f"All particles failed at {data.row(k)}: none could have given {seen or 'that row'}, "
            "so the log-likelihood is -inf. Check that report, or try other values, "
            f"{'more particles, ' * problem.random}or a law that allows for it, as with a small "
            "background in the mean."
        )
    elif disagree(found):
        yield InferenceWarning(
            f"The filters disagree widely, from {logs.min():.1f} to {logs.max():.1f}, so the "
            "log-likelihood is probably too low by more than its error. The effective sample size "
            f"falls to {found.ess.min():.1f} at {data.row(int(found.ess.argmin()))}. Use more "
            "particles, or a model nearer to the data."
        )
    if undefined.sum() > _TOLD:
        yield InferenceWarning(
            f"At {data.row(int(undefined.argmax()))}, {undefined.max():.2%} of the particles were "
            "discarded because an observation had no law: its mean was undefined or a negative "
            "count, or another argument was out of range. Keep them in it, for example with Max."
        )
    if strayed.sum() > _TOLD:
        yield DomainWarning(
            f"The model's own noise does not vanish at zero, and was held back, most often before "
            f"{data.row(int(strayed.argmax()))}. That can bias the likelihood; simulate says more."
            if problem.scheme.caution
            else f"Particles that the {problem.scheme.name} scheme took out of the domain were "
            f"discarded, most often before {data.row(int(strayed.argmax()))}. That may lower "
            f"the log-likelihood by {strayed.sum():.2g}. Use scheme='positive', or a finer dt."
        )


def filter_once(problem: Problem, scenario: Scenario, seed: int, watch: np.ndarray) -> Pass:
    """Run one filter, or solve the equations."""
    if not problem.dt:
        return solved_pass(problem, scenario, watch)
    return Swarm(problem, scenario, seed, watch).filter()


@np.errstate(all="ignore")
def pooled(problem: Problem, scenario: Scenario, passes: list[Pass], seed: int) -> Likelihood:
    """Combine independent filters. It is their likelihoods, not the logs, that are unbiased."""
    from scipy.special import logsumexp

    each = np.cumsum([p.conditional for p in passes], axis=1)
    total = logsumexp(each, axis=0) - math.log(len(passes))
    shares = np.exp(each - total)[:, :, None] / len(passes)
    means = (shares * [p.means for p in passes]).sum(axis=0)
    found = Likelihood(
        value=float(total[-1]),
        stderr=log_mean_error(each[:, -1]) if problem.random else 0.0,
        t=problem.data.times,
        conditional=np.diff(total, prepend=0.0),
        ess=np.mean([p.effective for p in passes], axis=0),
        filtered=dict(zip(scenario.model.names, means.T, strict=True)),
        replicates=each[:, -1].copy(),
        dt=None if problem.scheme.name == "gillespie" else problem.dt or None,
        seed=seed,
        _index=problem.data.index,
    )
    found._doubts.extend(_doubts(problem, passes, found))
    if problem.dt and problem.steps[-1] and not problem.random:
        found._doubts.extend(_bias_of_the_step(problem, scenario))
    return found


def evaluate(problem: Problem, scenario: Scenario, seed: int, watch: np.ndarray) -> Likelihood:
    """Estimate a log-likelihood on this thread, and keep its doubts for the caller to tell."""
    seeds = seeds_from(seed, REPLICATES if problem.random else 1)
    # Values at which equations blow up are merely impossible ones, for a fit to leave behind.
    zero = np.zeros((len(problem.steps), len(scenario.initial)))
    passes = [Pass(zero[:, 0] - np.inf, zero[:, 0], zero, zero[:, 0], zero[:, 0])]
    with suppress(*() if problem.random else (AnalysisError, DomainError)):
        passes = [filter_once(problem, scenario, each, watch) for each in seeds]
    return pooled(problem, scenario, passes * (REPLICATES // len(seeds)), seed)


def likelihood(
    scenario: Scenario,
    data: pd.DataFrame,
    dt: float | None = None,
    particles: int = 2000,
    seed: int | None = None,
    *,
    scheme: str = "positive",
    size: float | None = None,
    replicates: int = REPLICATES,
    origin: Any = None,
    unit: Any = None,
    threads: int | None = None,
) -> Likelihood:
    """Estimate the log-likelihood of data, by bootstrap particle filters.

    The value is the logarithm of the mean likelihood of independent filters, and the error comes
    from their spread. A seed fixes both, whatever `threads`. A process without randomness needs no
    particles, and its value has no error.

    Parameters
    ----------
    scenario : Scenario
        Its model needs `observed`. It starts at time 0.
    data : DataFrame
        Indexed by time, with a column for each observed name. Other columns are ignored, the rows
        may come in any order, and a report may be missing. An `incidence` covers the time since
        the previous row, so keep the row of a missing report.
    dt : float, optional
        The step, which must divide every time. A given step is taken to be part of the model. By
        default it is chosen as in `simulate` or, without randomness, `noise_free` takes its place.
    particles : int
        The number in each filter.
    seed, scheme, size, threads
        As in `simulate`. Each filter runs on one thread. The laws see the model's own units.
    replicates : int
        The number of filters. One alone gives no error.
    origin : date or str, optional
        For data indexed by dates, the date of time 0.
    unit : str or Timedelta, optional
        For dates or durations, the model's unit of time: "day", "week", a length such as
        "12 hours", or the calendar's "month" or "year".

    Returns
    -------
    Likelihood

    Warns
    -----
    InferenceWarning
        If all particles fail at some row, which gives -inf; if the filters disagree too widely
        for the error to be trusted; if a law is undefined for many particles; or if the table
        could be meant otherwise than it is read.
    StepWarning
        If a given step skips a change in the rates, or takes a process without randomness far from
        its equations; or if a chosen one is very fine.
    DomainWarning
        If many particles leave the domain. Euler's and Milstein's schemes discard them.
    """
    reports = read_data(data, require_scenario(scenario).model, origin, unit)
    problem = Problem.of(scenario, reports, dt, particles, read_scheme(scheme, size))
    seeds = seeds_from(seed := read_seed(seed), whole(replicates, "replicates"))
    tasks = [partial(filter_once, problem, scenario, s) for s in seeds]
    passes = problem.run(tasks if problem.random else tasks[:1], 1, threads)
    found = pooled(problem, scenario, passes * (len(tasks) // len(passes)), seed)
    for doubt in found._doubts:
        warn(str(doubt), type(doubt))
    return found
