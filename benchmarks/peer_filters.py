"""Bootstrap filters for the two outbreaks that share no code with epilib's."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from epilib import Scenario

#: Takes a number of particles and a seed, and returns one filter's log-likelihood.
Filter = Callable[[int, int], float]
State = tuple[np.ndarray, ...]


def _resample(logs: np.ndarray, random: np.random.Generator) -> tuple[float, np.ndarray]:
    """Return the log of the mean weight, and parents by systematic resampling."""
    edges, n = np.cumsum(np.exp(logs - logs.max())), len(logs)
    parents = np.searchsorted(edges, (np.arange(n) + random.random()) * (edges[-1] / n))
    return logs.max() + np.log(edges[-1] / n), parents


def numpy_consett(case: Scenario, data: pd.DataFrame) -> Filter:
    """Return a chain-binomial filter, vectorised over its particles."""
    N, beta, gamma, k, rho = map(case.parameters.__getitem__, ("N", "beta", "gamma", "k", "rho"))

    def run(particles: int, seed: int) -> float:
        random, total = np.random.default_rng(seed), 0.0
        S, I = (np.full(particles, int(case.initial[name])) for name in "SI")
        for y in data["cases"]:
            week = np.zeros(particles, int)
            for _ in range(7):
                ill = random.binomial(S, -np.expm1(-beta / N / 7 * I))
                well = random.binomial(I, -np.expm1(-gamma / 7))
                S, I, week = S - ill, I + ill - well, week + well
            p = k / (k + rho * week)
            logs = gammaln(y + k) - gammaln(k) - gammaln(y + 1) + k * np.log(p) + xlogy(y, 1 - p)
            gain, parents = _resample(logs, random)
            total, S, I = total + gain, S[parents], I[parents]
        return total

    return run


def numpy_dacca(case: Scenario, data: pd.DataFrame, tuned: bool = False) -> Filter:
    """Return a filter with Euler's scheme, vectorised over its particles.

    Its step follows the published equations or, if `tuned`, is rearranged into fewer operations.
    """
    names, dt = ("gamma", "epsilon", "delta", "m", "sigma", "tau"), 1 / 240
    gamma, epsilon, delta, m, sigma, tau = map(case.parameters.__getitem__, names)
    t = np.arange(20 * len(data)) * dt
    beta, omega, P, growth = (case.series[name](t) for name in ("beta", "omega", "P", "growth"))
    wane, stay = 3 * epsilon * dt, 1 - (3 * epsilon + delta) * dt

    def as_published(i: int, random: np.random.Generator, state: State) -> State:
        S, I, R1, R2, R3 = state
        dB = random.normal(0, dt**0.5, len(S))
        dF = (omega[i] + beta[i] * I / P[i]) * S * dt + sigma * S * I / P[i] * dB
        return (
            S + (growth[i] + delta * P[i] - delta * S + 3 * epsilon * R3) * dt - dF,
            I + dF - (gamma + delta + m) * I * dt,
            R1 + (gamma * I - (3 * epsilon + delta) * R1) * dt,
            R2 + (3 * epsilon * R1 - (3 * epsilon + delta) * R2) * dt,
            R3 + (3 * epsilon * R2 - (3 * epsilon + delta) * R3) * dt,
        )

    def rearranged(i: int, random: np.random.Generator, state: State) -> State:
        S, I, R1, R2, R3 = state
        force = random.normal(beta[i] * dt / P[i], sigma * dt**0.5 / P[i], len(S))
        new = (omega[i] * dt + force * I) * S
        return (
            (growth[i] + delta * P[i]) * dt + (1 - delta * dt) * S + wane * R3 - new,
            (1 - (gamma + delta + m) * dt) * I + new,
            stay * R1 + gamma * dt * I,
            stay * R2 + wane * R1,
            stay * R3 + wane * R2,
        )

    step = rearranged if tuned else as_published

    def run(particles: int, seed: int) -> float:
        random, total = np.random.default_rng(seed), 0.0
        state = tuple(np.full(particles, value) for value in case.initial.values())
        for month, y in enumerate(data["deaths"].iloc[1:]):
            ill = np.zeros(particles)
            for i in range(20 * month, 20 * month + 20):
                ill += state[1]
                state = step(i, random, state)
            deaths = np.maximum(m * dt * ill, 1e-9)
            logs = -0.5 * ((y / deaths - 1) / tau) ** 2 - np.log((2 * np.pi) ** 0.5 * tau * deaths)
            gain, parents = _resample(logs, random)
            total, state = total + gain, tuple(x[parents] for x in state)
        return total

    return run


def pypomp_dacca() -> Filter:
    """Return pypomp's filter on its own model of Dacca, in its default precision."""
    import jax
    import pypomp

    model = pypomp.models.dhaka()

    def run(particles: int, seed: int) -> float:
        model.pfilter(particles, key=jax.random.key(seed))
        return float(np.asarray(model.results_history[-1].logLiks).item())

    return run
