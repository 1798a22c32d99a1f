import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from sympy import Min, symbols

from benchmarks import outbreaks
from epilib import (
    Flow,
    InferenceWarning,
    Model,
    Scenario,
    StepWarning,
    fit,
    fluctuate,
    incidence,
    likelihood,
    normal,
    observe,
    perturb,
    poisson,
    simulate,
)

S, I, R, X, beta, gamma, rho, sigma = symbols("S I R X beta gamma rho sigma")


def test_it_finds_kalmans_maximum(linear):
    bounds = {"a": (-5, 5), "sigma": (0.05, 5), "tau": (0.05, 5), "X": (-10, 10)}
    start = linear.case.replace(a=-3, sigma=3, tau=2, X=6)
    result = fit(start, linear.data, bounds, linear.dt, 500, 1, starts=2)

    def loss(x):
        return -linear.exact(**dict(zip(bounds, x, strict=True)))

    best = minimize(loss, [1, 0.8, 0.5, -1], bounds=list(bounds.values()))
    assert loss(result.estimates.values()) < best.fun + 0.5
    assert result.likelihood.agrees(linear.exact(**result.estimates))
    assert result.scenario == linear.case.replace(result.estimates)
    assert result.settled and not result.on_bound
    assert result.traces.loc[(0, 0), list(bounds)].tolist() == pytest.approx([-3, 3, 2, 6])
    assert result.traces.shape == (2 * 51, 5) and result.starts.shape == (2, 6)


def sir(noise=()):
    flows = [Flow(S, I, beta * S * I, name="infection"), Flow(I, R, gamma * I)]
    observed = {"cases": poisson(1000 * rho * incidence("infection"))}
    return Model([S, I, R], [I], flows, noise, observed=observed)


@pytest.mark.parametrize("scheme", ["binomial", "gillespie"])
def test_it_recovers_what_made_the_reports(scheme):
    truth = Scenario(sir(), {beta: 2.5, gamma: 1, rho: 0.5}, {S: 0.98, I: 0.02, R: 0})
    options = {"scheme": scheme, "size": 1000, "dt": 0.25}
    data = observe(simulate(truth, 8, seed=1, save_every=0.5, check_step=False, **options), 1)
    bounds = {beta: (0.5, 10), rho: (0.05, 1), I: (0.0005, 0.2)}
    start = truth.replace(beta=6, rho=0.1, I=0.1234)
    result = fit(start, data, bounds, particles=200, seed=1, starts=2, iterations=30, **options)
    # Twice the gain over the truth is chi-squared with three degrees: under 21 in 9,999 of 10,000.
    gain = result.likelihood.value - likelihood(truth, data, particles=500, seed=1, **options).value
    assert -1 < gain < 10.5
    assert result.estimates["beta"] == pytest.approx(2.5, rel=0.25)
    assert result.estimates["rho"] == pytest.approx(0.5, rel=0.25)
    people = 1000 * np.append(result.traces["I"], result.scenario.initial["I"])
    assert np.allclose(people, np.rint(people), rtol=0, atol=1e-9)


def test_the_settings_of_noises_can_be_fitted():
    # Each y is normal, with the variance 1 + sigma^2, or 1 + rho^2 for so short a memory.
    y = np.random.default_rng(0).normal(0, 2, 60)
    for noise, name in ((perturb(beta, sigma), "sigma"), (fluctuate(beta, rho, 0.01), "rho")):
        flows, observed = [Flow(None, X, beta, name="in")], {"y": normal(incidence("in"), 1)}
        model = Model([X], [], flows, [noise], signed=[X], observed=observed)
        case, data = (
            Scenario(model, {beta: 1, name: 6}, {X: 0}),
            pd.DataFrame({"y": y}, range(1, 61)),
        )
        data.iloc[0] = np.nan
        result = fit(case, data, {beta: (-3, 3), name: (0, 9)}, 1, 1000, 1, starts=1)
        assert result.estimates["beta"] == pytest.approx(y[1:].mean(), abs=0.25)
        assert result.estimates[name] == pytest.approx((y[1:].var() - 1) ** 0.5, abs=0.2)


def test_a_seed_fixes_it_on_any_executor(linear):
    class Copying(ThreadPoolExecutor):
        def submit(self, *call):
            return super().submit(*pickle.loads(pickle.dumps(call)))

    def run(**options):
        return fit(
            linear.case, linear.data, {"a": (0, 3)}, 0.1, 100, 1, starts=2, iterations=12, **options
        )

    with Copying(2) as pool:
        one, two = run(threads=1), pickle.loads(pickle.dumps(run(executor=pool)))
    assert one.traces.equals(two.traces) and one.likelihood == two.likelihood


def test_a_bound_is_told_but_a_wide_range_is_not_one(linear):
    options = {"dt": 0.1, "particles": 200, "seed": 1, "starts": 1, "iterations": 25}
    with pytest.warns(InferenceWarning, match="ended on a bound of a"):
        result = fit(linear.case, linear.data, {"a": (2, 6)}, **options)
    assert result.on_bound == ("a",) and 2 <= result.estimates["a"] < 2.1
    assert "on a bound of a" in repr(result)
    assert not fit(linear.case, linear.data, {"sigma": (0, 1000)}, **options).on_bound


def test_a_fit_cut_short_settles_with_more_iterations(linear):
    def run(case, iterations):
        return fit(case, linear.data, {"a": (-5, 5)}, 0.1, 500, 1, starts=1, iterations=iterations)

    with pytest.warns(InferenceWarning, match="not settled: .* still rose.* with more iterations"):
        result = run(linear.case.replace(a=4), 2)
    assert not result.settled and "not settled" in result._repr_markdown_()
    assert run(result.scenario, 25).settled


def slip_to(end, monkeypatch):
    def slipping(search, start, seed, watch):
        # It finds the top, near a = 1.2, and then slides off it.
        path = [start] + [[search.box["a"].place(a)] for a in np.linspace(1.2, end, 6)]
        return np.array(path), np.zeros(len(path)), np.array(path[1])

    monkeypatch.setattr("epilib.inference.searches.Search._iterated_filtering", slipping)


def test_a_fit_that_loses_ground_at_its_end_has_not_settled(linear, monkeypatch):
    slip_to(2.2, monkeypatch)
    start = linear.case.replace(a=4)
    with pytest.warns(InferenceWarning, match="not settled: its log-likelihood still fell by"):
        fit(start, linear.data, {"a": (-5, 5)}, 0.1, 500, 1, starts=1, iterations=6)


def test_no_fit_ends_below_its_start(linear, monkeypatch):
    slip_to(3, monkeypatch)
    with pytest.warns(InferenceWarning, match="below the given scenario"):
        result = fit(linear.case, linear.data, {"a": (-5, 5)}, 0.1, 500, 1, starts=1, iterations=6)
    assert not result.settled and result.estimates["a"] == pytest.approx(1)
    assert result.likelihood.agrees(linear.exact())


def test_a_noisy_likelihood_settles_with_more_particles(linear):
    def run(case, particles):
        return fit(case, linear.data, {"a": (-5, 5)}, 0.1, particles, 1, starts=2, iterations=25)

    with pytest.warns(InferenceWarning) as told:
        result = run(linear.case.replace(tau=0.15), 3)
    assert not result.settled
    assert any(re.search("too noisy.*many more particles", str(each.message)) for each in told)
    assert run(result.scenario, 1500).settled


def test_starts_that_disagree_settle_with_more_of_them():
    # The data fit best at beta = 1. Past 4 there is a lesser peak, which draws most of the range.
    mean = Min(abs(beta - 1), 3 + abs(beta - 70) / 1000)
    case = Scenario(Model([X], observed={"y": normal(mean, 1)}), {beta: 1.5}, {X: 0})
    data, bounds = pd.DataFrame({"y": [0.0] * 3}, [1, 2, 3]), {beta: (-100, 100)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("epilib.inference.fitting.latin_hypercube", lambda *_: np.array([[0.9]]))
        with pytest.warns(InferenceWarning, match="no other start came within 13.5.* more starts"):
            result = fit(case, data, bounds, seed=1, starts=2)
    assert not result.settled and fit(result.scenario, data, bounds, seed=1, starts=100).settled


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({}, "nothing to fit"),
        ({"sigm": (0, 1)}, "Did you mean 'sigma'"),
        ({"a": (2, 1)}, "lower first"),
        ({"a": 2}, "must be a pair"),
        ({"a": (0, np.inf)}, "finite"),
        ({"tau": (-1, 1)}, "sd of 'y' is -1"),
    ],
)
def test_bad_bounds_are_refused(linear, bounds, message):
    with pytest.raises(ValueError, match=message):
        fit(linear.case, linear.data, bounds, linear.dt)


def test_it_climbs_consetts_ridge_from_a_poor_start():
    case, data = outbreaks.consett()
    start, bounds = (
        case.replace(beta=15, rho=0.5, S=35_000),
        {beta: (1, 30), rho: (0.01, 1), S: (2000, 38_000)},
    )
    result = fit(start, data, bounds, 1 / 7, seed=1, scheme="binomial", starts=1)
    assert result.likelihood.above(-104.3 - 1)


def test_a_step_chosen_for_a_tame_start_is_told():
    flows, noise = [Flow(X, None, gamma * X)], [{X: X / 100}]
    model = Model([X], [], flows, noise, observed={"y": normal(X, X / 2)})
    times = np.arange(1, 6)
    data = pd.DataFrame({"y": np.exp(-4.0 * times)}, times)
    with pytest.warns(StepWarning, match="was chosen for the start"):
        fit(Scenario(model, {gamma: 0.1}, {X: 1}), data, {gamma: (0.1, 9)}, None, 100, 1, starts=1)
