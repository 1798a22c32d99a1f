"""A process without randomness, against SciPy's own solver, densities and optimiser."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import minimize, minimize_scalar
from sympy import Piecewise, symbols

from epilib import (
    DomainError,
    Flow,
    InferenceWarning,
    Model,
    Scenario,
    StepWarning,
    binomial,
    fit,
    incidence,
    likelihood,
    negative_binomial,
    normal,
    perturb,
    poisson,
    profile,
)

S, I, R, beta, gamma, k, sigma, t = symbols("S I R beta gamma k sigma t")
IN_BED = [1, 6, 26, 73, 222, 293, 258, 236, 191, 124, 69, 26, 11, 4]
DATA, BOUNDS = pd.DataFrame({"B": IN_BED}, range(1, 15)), {beta: (0.5, 5), gamma: (0.1, 2)}
POISSON = poisson(I)


def flu(law=POISSON, contact=beta / 763, noise=(), time=None, **values):
    flows = [Flow(S, I, contact * S * I, name="infection"), Flow(I, R, gamma * I)]
    model = Model([S, I, R], [I], flows, noise, time=time, observed={"B": law})
    return Scenario(model, {"beta": 2, "gamma": 0.5} | values, {S: 762, I: 1, R: 0})


def course(beta, gamma, times=DATA.index):
    def slope(_, x):
        return [-beta * x[0] * x[1] / 763, beta * x[0] * x[1] / 763 - gamma * x[1]]

    return solve_ivp(slope, (0, 14), [762, 1], "DOP853", times, rtol=1e-10, atol=1e-10).y


def exact(beta, gamma):
    return stats.poisson.logpmf(IN_BED, course(beta, gamma)[1]).sum()


@pytest.fixture(scope="module")
def result():
    return fit(flu(), DATA, BOUNDS, seed=1)


def test_the_likelihood_is_that_of_the_equations():
    for case in (flu(), flu(noise=[perturb(beta, sigma)], sigma=0)):
        found = likelihood(case, DATA)
        assert found.value == pytest.approx(exact(2, 0.5), abs=1e-4)
        assert (found.stderr, found.dt, len(found.replicates)) == (0, None, 10)
        assert found.to_frame()["I"].tolist() == pytest.approx(course(2, 0.5)[1])


def test_an_incidence_at_any_times_with_a_missing_report():
    times = np.array([0.9, np.sqrt(3), np.pi, 4, 6.1, 9])
    reports = pd.Series([3, 9, np.nan, 200, 380, 15], times)
    new = -np.diff(course(2, 0.5, times)[0], prepend=762)
    found = likelihood(flu(poisson(incidence("infection"))), reports)
    assert found.value == pytest.approx(np.nansum(stats.poisson.logpmf(reports, new)), abs=1e-4)


def test_the_fit_is_scipys(result):
    best = minimize(lambda x: -exact(*x), [1.7, 0.5], method="Nelder-Mead")
    assert result.settled and result.likelihood.value == pytest.approx(-best.fun, abs=1e-3)
    assert result.aic == pytest.approx(4 + 2 * best.fun, abs=2e-3)
    assert result.traces.shape == (4 * 51, 3) and result.starts.shape == (4, 4)
    assert result.traces.loc[(0, 0)].tolist() == pytest.approx([2, 0.5, exact(2, 0.5)])
    assert (result.traces.groupby("start")["log-likelihood"].diff().dropna() > -1e-6).all()


def test_a_fit_is_no_scenario_and_bounds_are_no_list(result):
    with pytest.raises(TypeError, match="Pass its .scenario"):
        likelihood(result, DATA)
    with pytest.raises(TypeError, match="bounds must be a dict"):
        fit(flu(), DATA, [(0.5, 5)])


def test_the_profile_is_scipys_however_far_out(result):
    found = profile(result, beta, values := [1.4, 1.65, 1.73, 2], seed=1)
    tops = [-minimize_scalar(lambda g, b=b: -exact(b, g), bounds=(0.1, 2)).fun for b in values]
    assert found.to_frame()["log-likelihood"].tolist() == pytest.approx(tops, abs=0.01)
    assert found.interval == pytest.approx((1.659, 1.719), abs=0.002)


@pytest.mark.parametrize(
    ("law", "density"),
    [
        (normal(I, k), lambda mean, k: stats.norm.logpdf(IN_BED, mean, k)),
        (negative_binomial(I, k), lambda m, k: stats.nbinom.logpmf(IN_BED, k, k / (k + m))),
    ],
)
def test_a_laws_spread_is_fitted_too(law, density):
    found = fit(flu(law, k=3), DATA, BOUNDS | {k: (0.5, 500)}, seed=1, starts=1)

    def loss(x):
        return -density(course(*x[:2])[1], x[2]).sum()

    best = minimize(loss, [*found.estimates.values()], method="Nelder-Mead")
    assert found.likelihood.value == pytest.approx(-best.fun, abs=0.01)


def test_a_survey_is_binomial():
    tested = pd.Series(np.arange(15) * 20 + 300, range(15))
    found = likelihood(flu(binomial(k, I / 763), k=tested), DATA)
    logs = stats.binom.logpmf(IN_BED, tested[1:], course(2, 0.5)[1] / 763)
    assert found.conditional == pytest.approx(logs, abs=1e-5)


@pytest.mark.parametrize("dt", [None, 0.002])
def test_the_day_of_a_lockdown_can_be_fitted(dt):
    case = flu(normal(I, 3), Piecewise((beta, t < k), (beta / 5, True)) / 763, time=t, k=4.3)
    data = likelihood(case, DATA).filtered["I"]
    found = fit(case.replace(k=3), pd.Series(data, DATA.index), {k: (1, 9)}, dt, seed=1, starts=1)
    assert found.estimates["k"] == pytest.approx(4.3, abs=0.02)


def test_a_given_step_stays_and_is_told_if_it_matters():
    with pytest.warns(StepWarning, match="dt=0.1 takes it away from its equations.*leave dt out"):
        assert fit(flu(), DATA, BOUNDS, 0.1, seed=1).estimates["beta"] > 1.73
    assert fit(flu(), DATA, BOUNDS, 0.1, seed=1, scheme="heun").estimates["beta"] < 1.7


def test_a_forgotten_population_size_is_solved_or_named():
    assert np.isfinite(likelihood(flu(contact=beta), DATA).value)
    with pytest.warns(StepWarning, match=r"'I' changes by 1.52e\+03 times its size.*missing /N"):
        likelihood(flu(normal(I, 500), beta), DATA[:2], particles=2, seed=1, scheme="binomial")


def test_what_cannot_be_is_told():
    with pytest.warns(InferenceWarning, match="failed at the row 5: none could have given B = 222"):
        assert likelihood(flu(binomial(100, I / 763)), DATA).value == -np.inf
    drained = Model([S], [], [Flow(S, None, 1)], observed={"B": normal(S, 1)})
    with pytest.raises(DomainError, match="drains 'S' below zero"):
        likelihood(Scenario(drained, {}, {S: 5}), DATA)


@pytest.mark.parametrize("dt", [None, 0.01])
def test_values_that_blow_up_are_left_behind_on_any_executor(dt):
    model = Model([S], [], [Flow(None, S, k * S**2)], observed={"B": normal(S, 0.1)})
    data = pd.Series(1 / (1 - 0.1 * np.arange(1, 4)), [1, 2, 3])
    with ThreadPoolExecutor(2) as pool, warnings.catch_warnings():
        # Whether a second start finds its way out is a matter of chance.
        warnings.filterwarnings("ignore", "The fit has not settled: no other start")
        found = fit(
            Scenario(model, {k: 0.5}, {S: 1}), data, {k: (0.01, 9)}, dt, executor=pool, seed=1
        )
    assert found.estimates["k"] == pytest.approx(0.1, rel=0.01)
