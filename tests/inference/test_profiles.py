import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import brentq, minimize_scalar
from sympy import exp, symbols

from epilib import InferenceWarning, Model, Scenario, StepWarning, fit, normal, profile
from epilib.inference.profiles import crossings


@pytest.fixture(scope="module")
def result(linear):
    bounds = {"a": (-2, 8), "b": (0.01, 4)}
    return fit(linear.case, linear.data, bounds, linear.dt, 1500, 1, starts=1, iterations=25)


def test_the_interval_is_kalmans(linear, result):
    def exact(a):
        return -minimize_scalar(lambda b: -linear.exact(a=a, b=b), bounds=(0.01, 4)).fun

    top = minimize_scalar(lambda a: -exact(a), bounds=(0, 3))
    ends = [brentq(lambda a: exact(a) + top.fun + 1.92, top.x, far) for far in (-2, 7)]
    found = profile(result, "a", np.linspace(0, 5, 6), seed=1)
    assert found.interval == pytest.approx(ends, abs=0.1 * (ends[1] - ends[0]))
    table = found.to_frame()
    assert np.allclose(table["log-likelihood"], [exact(a) for a in table["a"]], atol=0.7)
    # A slice, with b held, would fall far faster.
    assert linear.exact(a=5, b=result.estimates["b"]) < table["log-likelihood"].iloc[-1] - 5


@pytest.mark.parametrize("people", [30_000, 10**8])
def test_a_narrow_ridge_is_climbed_to_its_top(precise, people):
    sir = precise(people)
    with pytest.warns(StepWarning, match="away from its equations"):
        result = fit(sir.case, sir.data, sir.bounds, **sir.settings)
    top = minimize_scalar(lambda b: -sir.profile(b), (0.19, 0.21))
    assert result.settled and result.likelihood.value == pytest.approx(-top.fun, abs=0.01)
    ends = [brentq(lambda b: sir.profile(b) + top.fun + 1.92, top.x, far) for far in (0.1, 0.3)]
    values = top.x + np.ptp(ends) * np.array([-1, -0.4, 0.4, 1])
    found = profile(result, "b", values, seed=1)
    assert found.interval == pytest.approx(ends, abs=0.05 * np.ptp(ends))
    assert [*map(float, found.likelihoods)] == pytest.approx([*map(sir.profile, values)], abs=0.01)


@pytest.mark.parametrize("noise", [(), [{"X": 0.01}]])
def test_a_neighbours_values_rescue_a_point(noise, monkeypatch):
    # The best b follows a along a trench that is too narrow to be found from far off.
    X, a, b = symbols("X a b")
    laws = {"y": normal(10 * exp(-((b - a) ** 2) * 8) + X, 1), "z": normal(a, 3)}
    case = Scenario(Model([X], noise=noise, signed=[X], observed=laws), {a: 0, b: 0}, {X: 0})
    data = pd.DataFrame({"y": [10.0], "z": [0.0]}, [1])
    options = {"dt": 1, "particles": 20, "seed": 1, "starts": 1, "iterations": 20}

    def short_sighted(search, start, seed, watch):
        at = search.at(start)
        found = at.replace(b=at.parameters["a"]) if abs(at.evaluate(a - b)) < 0.6 else at
        places = np.array([start, *[search.box.place(found)] * search.iterations])
        return places, np.zeros(len(places)), places[-1]

    # Whether walking particles stumble on the trench is luck, so this search stands in for them.
    monkeypatch.setattr("epilib.inference.searches.Search._iterated_filtering", short_sighted)
    result = fit(case, data, {a: (-9, 9), b: (-1, 9)}, **options)
    values = np.r_[-0.5, np.arange(0.25, 7, 0.25)]
    with pytest.warns(InferenceWarning):
        found = profile(result, a, values, seed=1)
    exact = stats.norm.logpdf(0) + stats.norm.logpdf(values, 0, 3)
    assert (np.array([*map(float, found.likelihoods)]) > exact - 0.01).all()


def test_an_end_that_is_not_reached_is_infinite(result):
    with pytest.warns(InferenceWarning, match="reaches past"):
        low, high = profile(result, "a", [result.estimates["a"] - 0.05, 6], seed=1).interval
    assert low == -np.inf and high < 6
    with pytest.raises(ValueError, match="Among what was fitted, the name 'tau'"):
        profile(result, "tau", [1, 2])


def test_crossings_are_exact_for_a_parabola_and_span_every_peak():
    x = np.array([-7.0, -1, 0, 3, 9])
    assert crossings(x, -(x**2) / 2, 2) == pytest.approx((-2, 2))
    assert crossings(x, np.array([-np.inf, 0, -9, 0, -8]), 2) == pytest.approx((-7, 6))
