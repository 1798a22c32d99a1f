"""A process without randomness: its one course, and how far the reports lie from it."""

from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any

import numpy as np

from epilib.analysis import noise_free
from epilib.engine import DomainError
from epilib.engine.loops.layout import STOP
from epilib.inference.filtering import Pass, Swarm
from epilib.inference.laws import Law
from epilib.inference.problem import Problem
from epilib.model import Scenario
from epilib.model.expansion import tallied, tally_of


def _solved(scenario: Scenario, t: np.ndarray) -> dict[str, Any]:
    """Return all that a law may need at some times, from the ODE solver."""
    model, values = scenario.model, noise_free(tallied(scenario), t)
    for name, bounded in zip(model.names, model.bounded, strict=True):
        if bounded and values[name].min() < 0:
            raise DomainError(f"A flow drains {name!r} below zero. Let its rate vanish with it.")
    for law in model.observed.values():
        for symbol, flow in law.incidences.items():
            gain = np.diff(total := values[tally_of(flow).name], prepend=0)
            # A flow that has ceased may seem to run backwards within the solver's error.
            values[symbol.name] = gain * ((gain > 0) | (gain < -1e-9 * np.abs(total)))
    series = {name: each(t) for name, each in scenario.series.items()}
    return {**scenario.parameters, **series, **values} | {time.name: t for time in model.clock}


def law_arguments(problem: Problem, scenario: Scenario, watch: Any, seed: int = 0) -> list[Any]:
    """Return the arguments of each law, indexed [argument, row, path]. Any process will do."""
    if problem.dt:
        return Swarm(problem, scenario, seed, watch).unweighed()
    if watch[STOP]:
        raise CancelledError
    values, laws = _solved(scenario, problem.data.times), Law.all(scenario.model, drivers=False)
    return [law.table(values, problem.steps.shape)[..., None] for law in laws]


@np.errstate(all="ignore")
def misfit(problem: Problem, scenario: Scenario, watch: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the log-density of each report, and its deviance residual, indexed [law, row].

    Half the square of the residual is what the log-density would gain if the mean were the report.
    """
    tables = law_arguments(replace(problem, particles=1), scenario, watch)
    logs, best, sides = np.zeros((3, len(tables), len(problem.data.times)))
    for i, (law, table) in enumerate(zip(Law.all(scenario.model), tables, strict=True)):
        reports, (mean, *spread) = problem.data.reports[law.name], table[..., 0]
        law.weigh(logs[i], reports, mean, *spread)
        law.weigh(best[i], reports, reports, *spread)
        logs[i, np.isnan(reports)] = best[i, np.isnan(reports)] = 0
        sides[i] = np.where(mean < reports, -1, 1)
    return logs, sides * np.sqrt(2 * (best - logs).clip(min=0))


def solved_pass(problem: Problem, scenario: Scenario, watch: Any) -> Pass:
    """Return what a filter would find, if its particles followed the equations exactly."""
    logs = misfit(problem, scenario, watch)[0].sum(axis=0)
    values = _solved(scenario, problem.data.times)
    means, undefined = np.transpose([values[n] for n in scenario.initial]), np.isnan(logs)
    possible = np.logical_and.accumulate(logs > -np.inf)
    ess, none = 1.0 * problem.particles * possible, np.zeros(len(logs))
    return Pass(np.where(possible, logs, -np.inf), ess, means, none, 1.0 * undefined)
