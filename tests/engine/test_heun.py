"""Heun's scheme: its orders, and the guarantees that it shares with the positive scheme."""

import numpy as np
import pandas as pd
import pytest

from epilib import (
    Estimate,
    StepWarning,
    fluctuate,
    jump,
    long_run,
    noise_free,
    perturb,
    replay,
    simulate,
    stationary_density,
    summarize,
    switch,
)
from tests.models import SEASON, I, S, beta, sis_with, typed

SIR = typed("S>I 2*S*I; I>R I/2", dict(S=0.99, I=0.01, R=0), "I")


def order(case, scheme):
    steps = np.array([160, 320, 640])
    runs = [simulate(case, 8, 8 / n, save_every=1, scheme=scheme, check_step=False) for n in steps]
    exact = noise_free(case, runs[0].t)["I"]
    return -np.polyfit(np.log(steps), np.log([abs(r["I"] - exact).max() for r in runs]), 1)[0]


@pytest.mark.parametrize(
    "case",
    [
        SIR,
        sis_with(**SEASON),
        sis_with(values={"beta": pd.Series([1, 3, 0.5], [0, 2, 9])}),
        sis_with(contact="Piecewise((0.2, (t >= 2) & (t < 3)), (beta, True))", time="t"),
    ],
)
def test_without_noise_the_order_is_two(case):
    assert order(case, "heun") == pytest.approx(2, abs=0.1)
    assert order(case, "positive") == pytest.approx(1, abs=0.1)


def test_a_switch_inside_a_step_leaves_order_one():
    case = typed("0>X Heaviside(t - 1/3)", dict(X=0), time="t")
    for n in (64, 256):
        error = simulate(case, 1, 1 / n, scheme="heun", check_step=False)["X"][0, -1] - 2 / 3
        assert abs(error) == pytest.approx(1 / (3 * n))


def test_under_strong_noise_the_paths_tend_to_itos_solution():
    """The logistic equation has a solution in terms of its Brownian path, in either calculus."""
    case = typed("0>X X*(2 - X)", dict(X=0.5), "", [{"X": "1.5*X"}])
    fine = np.random.default_rng(1).normal(0, 2**-6, (500, 4096, 1))
    t, path = np.linspace(0, 1, 4097), np.pad(fine[..., 0].cumsum(axis=1), [(0, 0), (1, 0)])

    def exact(rate):
        growth = np.exp(rate * t + 1.5 * path)
        return growth[:, -1] / (2 + np.trapezoid(growth, t))

    ito, stratonovich = exact(2 - 1.5**2 / 2), exact(2)
    coarse = (fine.reshape(500, n, -1, 1).sum(axis=2) for n in (32, 256))
    ends = [replay(case, w, 1 / w.shape[1], 1, scheme="heun")["X"][:, -1] for w in coarse]
    rough, close = (np.abs(end - ito).mean() for end in ends)
    assert close < rough / 5 and close < np.abs(ends[1] - stratonovich).mean() / 50


def test_a_variance_has_order_one_even_where_the_mean_has_two(gbm):
    # Two-point increments with the right moments give a linear step's mean; Gauss's give all.
    z, weights = np.polynomial.hermite_e.hermegauss(3)

    def errors(h):
        x = replay(gbm.replace(sigma=0.5), z[:, None, None] * h**0.5, h, scheme="heun")["X"][:, 1]
        moments = np.array([np.average(x**k, weights=weights) for k in (1, 2)])
        return np.log(moments) / h - [1, 2.25]

    assert np.log2(errors(0.002) / errors(0.001)) == pytest.approx([2, 1], abs=0.05)


def test_sign_and_total_hold_under_every_kind_of_noise():
    noises = perturb(beta, 3), fluctuate(beta, 0.3, 1), jump({S: I / 2, I: -I / 2}, 2)
    case = sis_with(*noises, switch({beta: [0.5, 9]}, [[0, 1], [2, 0]]), values={}, **SEASON)
    options = {"check_step": False, "on_exit": "raise"}
    run, plain = (
        simulate(case, 30, 0.25, 200, 1, scheme=s, **options) for s in ("heun", "positive")
    )
    assert run.values.min() > 0 and run.values.sum(axis=1) == pytest.approx(1, rel=1e-12)
    assert np.array_equal(run["beta"], plain["beta"])


def test_a_correction_that_would_overdraw_an_empty_compartment_is_left_out():
    case = typed("0>X 1; X>0 9*Heaviside(X, 0)", dict(X=0))
    assert 0 <= simulate(case, 0.1, 0.01, scheme="heun", check_step=False)["X"].min()


def test_a_boundary_that_can_be_reached_keeps_its_mean(feller):
    final = simulate(feller, 2, 0.01, 20_000, 1, 2, scheme="heun")["X"][:, -1]
    assert final.min() >= 0 and Estimate.of(final).agrees(0.05 + 0.25 * np.exp(-2))


def test_the_step_is_chosen_and_judged_for_this_scheme():
    run = summarize(SIR, 40, paths=2, save_every=0.5, scheme="heun")
    exact = noise_free(SIR, run.t)["I"]
    assert np.abs(run.mean("I") / exact - 1)[exact > 0.01 * exact.max()].max() < 0.02
    assert run.dt >= 5 * simulate(SIR, 40, save_every=0.5).dt
    simulate(SIR, 40, 0.25, scheme="heun")
    for scheme, dt in (("positive", 0.25), ("heun", 1)):
        with pytest.warns(StepWarning):
            simulate(SIR, 40, dt, scheme=scheme)


def test_the_long_run_has_the_exact_laws_mean():
    case = sis_with(perturb(beta, 0.5), values={"beta": 2})
    found = long_run(case, 200, 0.002, seed=1, scheme="heun")
    assert found.mean(I).agrees(stationary_density(case, I).mean)
