"""The SEIQR model of Li, Meng and Wang (2018), written by hand for each peer.

Each builder takes the scenario and returns ``solve(paths, steps)``, which gives the final states
with shape (paths, 5).
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from epilib import Scenario

DT = 0.01
Solver = Callable[[int, int], np.ndarray]


def _constants(scenario: Scenario) -> tuple[tuple[float, ...], np.ndarray, np.ndarray]:
    """Return the drift's constants, already combined; the noise intensities; and the start."""
    p = scenario.parameters
    mu, shots = p["mu"], p["delta"] * p["p"]
    gains = p["Lambda"], (1 - shots) * p["beta"], p["alpha"], p["lambda"], shots, p["gamma"]
    losses = (
        shots + mu,
        p["alpha"] + mu,
        p["lambda"] + p["varepsilon1"] + p["gamma"] + mu,
        p["varphi"] + p["varepsilon2"] + mu,
        mu,
    )
    sigma = np.array([p[f"sigma{i}"] for i in range(1, 6)])
    return (*gains, p["varphi"], *losses), sigma, np.array(list(scenario.initial.values()))


def _drift(S: Any, E: Any, I: Any, Q: Any, R: Any, c: tuple[float, ...]) -> tuple[Any, ...]:
    births, contact, onset, isolation, shots, recovery, release, kS, kE, kI, kQ, kR = c
    infection = contact * S * I / (S + E + I + R)
    return (
        births - infection - kS * S,
        infection - kE * E,
        onset * E - kI * I,
        isolation * I - kQ * Q,
        shots * S + recovery * I + release * Q - kR * R,
    )


def numpy_over_paths(scenario: Scenario) -> Solver:
    """Milstein's scheme on whole arrays, in place, with the factor of X in Horner's form."""
    c, sigma, start = _constants(scenario)
    scaled, s = tuple(k * DT for k in c), sigma[:, None] * DT**0.5
    half, base = s * s / 2, 1 - s * s / 2

    def solve(paths: int, steps: int) -> np.ndarray:
        rng = np.random.default_rng(1)
        x = np.repeat(start[:, None], paths, axis=1)
        z, factor = np.empty_like(x), np.empty_like(x)
        for _ in range(steps):
            rng.standard_normal(out=z)
            np.multiply(half, z, out=factor)
            factor += s
            factor *= z
            factor += base
            moves = _drift(x[0], x[1], x[2], x[3], x[4], scaled)
            x *= factor
            for row, move in zip(x, moves, strict=True):
                row += move
        return x.T

    return solve


def numpy_heun(scenario: Scenario, t_end: float) -> Solver:
    """Milstein's step y, then y + (f(y) - f(x)) h / 2, on whole arrays and in place."""
    c, sigma, start = _constants(scenario)

    def solve(paths: int, steps: int) -> np.ndarray:
        rng, h = np.random.default_rng(1), t_end / steps
        scaled, s = tuple(k * h / 2 for k in c), sigma[:, None] * h**0.5
        x = np.repeat(start[:, None], paths, axis=1)
        z, factor = np.empty_like(x), np.empty_like(x)
        for _ in range(steps):
            rng.standard_normal(out=z)
            np.multiply(s * s / 2, z, out=factor)
            factor += s
            factor *= z
            factor += 1 - s * s / 2
            half = np.array(_drift(x[0], x[1], x[2], x[3], x[4], scaled))
            x *= factor
            x += half
            y = x + half
            for row, move in zip(x, _drift(y[0], y[1], y[2], y[3], y[4], scaled), strict=True):
                row += move
        return x.T

    return solve


def numba_loop(scenario: Scenario) -> Solver:
    """Milstein's scheme one path at a time, in scalars, with `np.random.Generator`."""
    c, sigma, start = _constants(scenario)
    drift = numba.njit(_drift, inline="always", error_model="numpy")

    @numba.njit(inline="always")
    def growth(s: float, z: float) -> float:
        return 1 + s * z + 0.5 * s * s * (z * z - 1)

    @numba.njit(error_model="numpy")
    def loop(rng: Any, c: Any, s: np.ndarray, out: np.ndarray, steps: int) -> np.ndarray:
        for path in range(len(out)):
            S, E, I, Q, R = start
            for _ in range(steps):
                dS, dE, dI, dQ, dR = drift(S, E, I, Q, R, c)
                S = S * growth(s[0], rng.standard_normal()) + dS
                E = E * growth(s[1], rng.standard_normal()) + dE
                I = I * growth(s[2], rng.standard_normal()) + dI
                Q = Q * growth(s[3], rng.standard_normal()) + dQ
                R = R * growth(s[4], rng.standard_normal()) + dR
            out[path] = S, E, I, Q, R
        return out

    scaled, s = tuple(k * DT for k in c), sigma * DT**0.5
    return lambda paths, steps: loop(
        np.random.default_rng(1), scaled, s, np.empty((paths, 5)), steps
    )


def diffrax_vmap(scenario: Scenario, heun_to: float | None = None) -> Solver:
    """Euler's scheme under jit and vmap, with diffrax's fastest noise and a diagonal operator.

    Euler's step does less work than Milstein's, so this choice favours diffrax. With `heun_to`, it
    is diffrax's Heun up to that time, with the drift that turns Stratonovich's reading into Itô's.
    """
    import jax

    jax.config.update("jax_enable_x64", True)
    import diffrax
    import lineax

    c, sigma, start = _constants(scenario)

    mend, solver = (sigma**2 / 2, diffrax.Heun()) if heun_to else (0, diffrax.Euler())

    def one(key: Any, steps: int) -> Any:
        dt = heun_to / steps if heun_to else DT
        terms: Any = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, y, _: jax.numpy.stack(_drift(*y, c)) - mend * y),  # type: ignore[call-arg]
            diffrax.ControlTerm(
                lambda t, y, _: lineax.DiagonalLinearOperator(sigma * y),
                diffrax.UnsafeBrownianPath((5,), key),
            ),
        )
        options = {"adjoint": diffrax.ForwardMode(), "max_steps": steps + 1, "throw": False}
        return diffrax.diffeqsolve(terms, solver, 0, steps * dt, dt, start, **options).ys[0]

    many = jax.jit(jax.vmap(one, (0, None)), static_argnums=1)
    return lambda paths, steps: np.asarray(many(jax.random.split(jax.random.key(1), paths), steps))
