"""The calls that simulate: on fresh noise, on the caller's noise, or keeping only a summary."""

import numpy as np
from numpy.typing import ArrayLike

from epilib.engine.grid import Grid
from epilib.engine.job import Job, grid_for
from epilib.engine.memory import require_memory
from epilib.engine.results.run import Run
from epilib.engine.results.summary import PILOT, Summary
from epilib.engine.schemes import Scheme, read_scheme
from epilib.engine.step_size import Horizon, horizon_of
from epilib.model import Scenario
from epilib.model.expansion import visible_names
from epilib.model.messages import warn
from epilib.model.symbols import number, whole


def run_job(job: Job, paths: int, judged: Horizon | None, given: np.ndarray | None = None) -> Run:
    """Compute and keep all paths of a job, whose step is first checked over `judged`."""
    grid, names = job.grid, visible_names(job.scenario.model)
    require_memory(
        paths * ((len(names) + len(job.tallies)) * (grid.size + 1) + 5) + 3 * grid.size,
        f"Keeping {paths:,} paths x {grid.size:,} times x {len(names)} compartments",
        "Keep fewer times with save_every, or use summarize, which keeps no paths.",
    )
    with job.start(paths, judged) as report:
        batch = job.run(0, paths, report, given)
    job.faults.check(batch.faults)
    values, n = job.visible(batch.values), len(job.scenario.initial)
    return Run(
        scenario=job.scenario,
        t=grid.times(),
        values=values[:, :n],
        dt=grid.dt,
        scheme=job.scheme.name,
        seed=job.seed,
        exits=job.faults.exits(batch.faults),
        size=job.size,
        _averages=batch.averages / (job.size or 1),
        _driven={name: values[:, i] for i, name in enumerate(names) if i >= n},
        _incidence={name: batch.values[:, row] for name, row in job.tallies.items()},
    )


def _warn_of_equal_paths(scenario: Scenario, scheme: type[Scheme], paths: int) -> None:
    # Two are the fewest that give a variance, and equal paths still give different reports.
    if paths > 2 and not (scheme.counts or scenario.model.noise or scenario.model.observed):
        warn(
            f"The model has no noise, so all {paths:,} paths are equal. For the chance of single "
            "infections and recoveries, give scheme='binomial' or scheme='gillespie'.",
            UserWarning,
        )


def simulate(
    scenario: Scenario,
    t_end: float,
    dt: float | None = None,
    paths: int = 1,
    seed: int | None = None,
    save_every: float | None = None,
    *,
    scheme: str = "positive",
    size: float | None = None,
    threads: int | None = None,
    on_exit: str = "warn",
    check_step: bool = True,
) -> Run:
    """Simulate paths of the model.

    A seed fixes every path bit for bit, whatever `threads`, `save_every` and the number of other
    paths. For the same seed and `dt`, the four schemes for white noise follow one Brownian motion.

    Parameters
    ----------
    scenario : Scenario
        The model, its parameters and its initial state.
    t_end : float
        The horizon.
    dt : float, optional
        The step, which must divide `t_end`. By default short trial runs choose one that keeps each
        mean and incidence within about 2% while it is above 1% of its peak, and the growth rate of
        a rare infection within 0.01 or 2%. It resolves every window and season of the rates. It
        depends on neither `paths`, `seed` nor `threads`, and is recorded as ``run.dt``. Gillespie's
        method has no step, and only saves at these times: by default between 200 and 500 of them.
    paths : int
        The number of independent paths.
    seed : int, optional
        By default a fresh one, which the result records.
    save_every : float, optional
        The time between saved states, a whole number of steps; by default every step, or at most
        10,000 of a chosen step's. Times 0 and `t_end` are always saved.
    scheme : {"positive", "heun", "milstein", "euler", "gillespie", "binomial"}
        Euler's scheme has strong order 1/2. Milstein's has 1 if ``model.noise_commutes`` and 1/2
        if not. "positive" is Milstein's with any risky step halved along its Brownian bridge, so
        that no compartment goes negative. All have weak order 1 for smooth coefficients.

        "heun" is "positive" with a correction that gives the drift order 2. Where the noise is
        weak, it reaches the same accuracy in far fewer steps. The noise's error keeps order 1.

        The last two move whole people along the flows, and refuse white noise, jumps and signed
        states. Gillespie's method is exact, takes every event in turn, and needs rates that are
        constant or switch. The binomial scheme has weak order 1, costs about the same for any
        population, and also takes rates that depend on time or fluctuate.
    size : float, optional
        For whole people, the number in one unit of a model that is written in densities. The start
        is rounded to whole people, and the results stay in the model's units. Without it, the
        initial values must be whole numbers.
    threads : int, optional
        By default, one for each core.
    on_exit : {"warn", "raise", "record"}
        What to do when Euler's or Milstein's scheme goes negative, or when the positive scheme
        must hold back a noise that does not vanish with its compartment. ``run.exits`` lists
        such paths. Overflow and NaN raise an error, except in Euler's or Milstein's scheme with
        "record".
    check_step : bool
        Whether to warn of a given `dt` that is too coarse. The check changes no path.

    Returns
    -------
    Run

    Raises
    ------
    StepError
        If `dt` is left out, and the model is too stiff, or a window too short, for any step.
    DomainError
        If a path overflows or turns NaN, a flow drains an empty compartment, or a flow of whole
        people has a negative rate.
    MemoryError
        If the result would take more than half of the machine's memory.

    Warns
    -----
    StepWarning
        If a given `dt` moves one of those by more than about 10%, or skips or stretches a window.
    """
    paths, (kind, size) = whole(paths, "paths"), read_scheme(scheme, size)
    horizon = horizon_of(scenario, kind, size, t_end, save_every, flows=True)
    grid = grid_for(horizon, dt, save_every, 10_000)
    _warn_of_equal_paths(scenario, kind, paths)
    job = Job(scenario, grid, seed, kind, threads, on_exit, size, tally=True)
    return run_job(job, paths, horizon if check_step and dt is not None else None)


def replay(
    scenario: Scenario,
    increments: ArrayLike,
    dt: float,
    save_every: float | None = None,
    *,
    scheme: str = "positive",
    seed: int = 0,
    threads: int | None = None,
    on_exit: str = "warn",
) -> Run:
    """Simulate along given Brownian increments, to compare schemes or steps on one noise.

    Parameters
    ----------
    scenario : Scenario
        The model, its parameters and its initial state.
    increments : array of shape (paths, steps, noises)
        The change of each Brownian motion in each step; its variance should be `dt`. The white
        noises come first, then one for each `fluctuate`.
    dt, save_every, scheme, threads, on_exit
        As in `simulate`. The step is not judged here.
    seed : int
        Seeds the Brownian bridges inside the steps that the positive scheme halves, and the
        times of jumps and switches.

    Returns
    -------
    Run
    """
    if (kind := read_scheme(scheme, None)[0]).counts:
        raise ValueError(f"The {scheme} scheme follows no Brownian motion. Repeat it by its seed.")
    given = np.require(increments, float, ["C", "W"])
    if given.ndim != 3 or 0 in given.shape[:2] or not np.isfinite(given).all():
        raise ValueError(
            f"increments must be finite, of shape (paths, steps, noises); got {given.shape}."
        )
    grid = Grid.of(given.shape[1] * number(dt, "dt"), dt, save_every)
    job = Job(scenario, grid, seed, kind, threads, on_exit, tally=True)
    if given.shape[2] != (noises := job.system.model.diffusion.cols):
        raise ValueError(f"The model has {noises} noises, but increments has {given.shape[2]}.")
    return run_job(job, len(given), None, given)


def summarize(
    scenario: Scenario,
    t_end: float,
    dt: float | None = None,
    paths: int = 1000,
    seed: int | None = None,
    save_every: float | None = None,
    *,
    scheme: str = "positive",
    size: float | None = None,
    threads: int | None = None,
    on_exit: str = "warn",
    check_step: bool = True,
) -> Summary:
    """Summarise the paths that `simulate` would give, in memory that does not grow with them.

    It takes about 32 kB for each compartment at each saved time.

    Parameters
    ----------
    scenario, t_end, dt, paths, seed, save_every, scheme, size, threads, on_exit, check_step
        As in `simulate`. Overflow and NaN always raise an error here, and without `dt` or
        `save_every` at most 1,000 times are kept.

    Returns
    -------
    Summary
    """
    paths, (kind, size) = whole(paths, "paths"), read_scheme(scheme, size)
    horizon = horizon_of(scenario, kind, size, t_end, save_every)
    grid = grid_for(horizon, dt, save_every, 1000)
    _warn_of_equal_paths(scenario, kind, paths)
    job = Job(scenario, grid, seed, kind, threads, on_exit, size)
    width = len(visible_names(job.scenario.model)) * grid.size
    require_memory(
        4 * min(paths + 2, PILOT) * width,
        f"Summarising {grid.size:,} times",
        "Keep fewer times with save_every.",
    )
    # The grouping depends on the request alone, so rounding is the same on any thread count.
    group = PILOT * min(16, max(1, 2000 // width))
    with job.start(paths, horizon if check_step and dt is not None else None) as report:
        batch = job.run(0, min(paths, PILOT), report)
        job.faults.check(batch.faults, keeps_paths=False)
        summary = Summary(job.scenario, grid, job.seed, job.visible(batch.values), job.size)
        for first in range(PILOT, paths, group):
            # One batch goes before the next arrives.
            del batch
            batch = job.run(first, min(group, paths - first), report)
            job.faults.check(batch.faults, first, keeps_paths=False)
            summary._add(job.visible(batch.values))
    return summary
