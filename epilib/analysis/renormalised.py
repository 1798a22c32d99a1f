"""The growth rate of a linear system, by simulation with renormalisation."""

from functools import reduce

import numpy as np

from epilib.analysis.linearisation import growth, signed
from epilib.analysis.skeleton import AnalysisError, slopes
from epilib.engine import Estimate
from epilib.engine.job import Job
from epilib.engine.limits import Grid
from epilib.engine.progress import progress
from epilib.model import Scenario

_PATHS = 128
# Steps between renormalisations, in which sizes change by e^50 at most; and between samples.
_LEG, _STRIDE = 1024, 16
# Legs after which the estimate is returned with the error it has, and the most that are tried.
_BUDGET, _MOST = 1500, 20_000


class _Ensemble:
    """Paths that advance one leg at a time, with steps `coarse` times the finest."""

    def __init__(self, system: Scenario, dt: float, seed: int, coarse: int = 1) -> None:
        self.system, self.coarse = system, coarse
        grid = Grid(_LEG * dt, coarse * dt, _LEG // coarse, _STRIDE // coarse)
        scheme = "milstein" if signed(system.model) else "positive"
        self.job = Job(system, grid, seed, scheme, 1, "record")
        self.job.start(_PATHS)
        self.state = np.tile(list(system.initial.values()), (_PATHS, 1))
        self.legs: list[np.ndarray] = []

    def advance(self, increments: np.ndarray | None = None) -> None:
        model, k = self.system.model, len(self.system.model.infected)
        if increments is not None:
            increments = reduce(
                np.add, [increments[:, i :: self.coarse] for i in range(self.coarse)]
            )
        first = len(self.legs) * _PATHS
        values, _, faults = self.job.run(first, _PATHS, lambda _: None, increments, self.state)
        self.job.check(faults, keeps_paths=False)
        values[:, :k] /= np.abs(values[:, :k]).sum(axis=1, keepdims=True)
        self.state = values[:, :, -1]
        at = dict(zip(model.names, values[:, :, 1:].transpose(1, 0, 2), strict=True))
        self.legs.append(self.system.evaluate(growth(model), at).mean(axis=1))


def _time_scales(system: Scenario) -> tuple[float, float]:
    """Return the fastest rate in the system, and the slowest at which it forgets its start."""
    model, k = system.model, len(system.model.infected)
    columns = model.drift.row_join(model.diffusion)
    with np.errstate(all="ignore"):
        found = [system.evaluate(slopes(columns[:, j], model.states)) for j in range(columns.cols)]
    drift, *noises = (np.nan_to_num(matrix, posinf=0, neginf=0) for matrix in found)
    parts = np.s_[:k, :k], np.s_[k:, k:]
    spectra = [np.sort(np.linalg.eigvals(drift[part]).real) for part in parts]
    shaking = [
        np.abs(np.linalg.eigvals(sum((b[part].T @ b[part] for b in noises), 0 * drift[part])))
        for part in parts
    ]
    fastest = np.abs(np.concatenate([*spectra, *shaking])).max() or 1.0
    relaxing = np.concatenate([np.diff(spectra[0])[-1:], -spectra[1]])
    return fastest, relaxing[relaxing > 1e-9 * fastest].min(initial=fastest)


def simulated_rate(system: Scenario, seed: int, tolerance: float) -> tuple[Estimate, float, float]:
    """Return the growth rate, the step used, and the size of the step bias that remains.

    The rate is the time average of the drift of log(size). The martingale part averages to zero,
    so leaving it out only lowers the error. Steps of dt, 2 dt and 4 dt on shared noise measure the
    bias: its first order is subtracted, and dt is halved until the second is small.
    """
    fastest, slowest = _time_scales(system)
    rng, dt = np.random.default_rng(seed), 0.05 / fastest
    with progress(_BUDGET, "leg") as report:
        for _ in range(5):
            burn = int(np.ceil(12 / (slowest * dt * _LEG)))
            if 4 * burn > _MOST:
                raise AnalysisError(
                    f"The rates {fastest:.3g} and {slowest:.3g} lie too far apart to simulate the "
                    "linearised system. Try it without the noise on the slowest compartments."
                )
            main = _Ensemble(system, dt, seed)
            ladder = [_Ensemble(system, dt, seed, coarse) for coarse in (1, 2, 4)]
            for _ in range(2 * burn + 10):
                noise = rng.normal(0, dt**0.5, (_PATHS, _LEG, len(system.model.noise)))
                for rung in ladder:
                    rung.advance(noise)
            fine, double, fourfold = (np.mean(rung.legs[burn:], axis=0) for rung in ladder)
            correction = Estimate.of(fine - double)
            bias = abs(np.mean(2 * fine - 3 * double + fourfold)) / 3
            target = 4 * burn + 10
            while len(main.legs) < target:
                main.advance()
                report(min(len(main.legs), _BUDGET))
                if len(main.legs) == target:
                    mean = Estimate.of(np.mean(main.legs[burn:], axis=0))
                    if mean.stderr > tolerance:
                        needed = 1.1 * (target - burn) * (mean.stderr / tolerance) ** 2
                        target = max(target, int(min(burn + needed + 1, _BUDGET)))
            stderr = float(np.hypot(mean.stderr, correction.stderr))
            if bias <= stderr / 2 + 1e-12 * fastest:
                break
            dt /= 2
    early, late = (np.mean(half, axis=0) for half in np.array_split(main.legs[burn:], 2))
    trend = Estimate.of(late - early)
    if abs(trend.value) > 6 * trend.stderr + 1e-6 * fastest:
        raise AnalysisError(
            "The growth rate of a rare infection does not settle, so the disease-free process "
            "seems to have no stationary law. Check whether its noise kills the population."
        )
    stderr = stderr if bias <= stderr else float(np.hypot(stderr, bias))
    return Estimate(mean.value + correction.value, stderr), float(main.job.grid.dt), float(bias)
