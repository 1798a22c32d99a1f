import numpy as np
import pytest
from scipy import stats
from sympy import symbols

from epilib import Model, Scenario, binomial, negative_binomial, normal, poisson
from epilib.inference.laws import Law

X, k = symbols("X k")
MEANS = np.array([0, 1e-9, 0.3, 7, 1e7])


@pytest.mark.parametrize("report", [0, 1, 12, 10**7])
@pytest.mark.parametrize(
    ("law", "spread", "exact"),
    [
        (poisson(X), 0, lambda y: stats.poisson.logpmf(y, MEANS)),
        (negative_binomial(X, k), 0.4, lambda y: stats.nbinom.logpmf(y, 0.4, 0.4 / (0.4 + MEANS))),
        (negative_binomial(X, k), 1e22, lambda y: stats.poisson.logpmf(y, MEANS)),
        (normal(X, k), 2.5, lambda y: stats.norm.logpdf(y, MEANS, 2.5)),
    ],
)
def test_densities_are_scipys(law, spread, exact, report):
    compiled = Law(Model([X], observed={"y": law}), "y")
    logs = np.ones(len(MEANS))
    with np.errstate(all="ignore"):
        compiled.weigh(logs, report, *compiled.arguments({"X": MEANS, "k": spread}))
    assert np.allclose(logs - 1, exact(report), rtol=1e-6)


@pytest.mark.parametrize(
    ("law", "signed"), [(normal(X, k), True), (negative_binomial(X, k), False)]
)
def test_only_arguments_in_range_make_a_law(law, signed):
    values = np.array([-np.inf, -1, 0, 1e-200, 1, 1e200, np.inf, np.nan])
    mean, spread = np.meshgrid(values[[0, 1, 2, 4, 6, 7]], values)
    expected = np.isfinite(mean) & np.isfinite(spread) & (spread > 0) & (signed | (mean >= 0))
    assert (Law(Model([X], observed={"y": law}), "y").defined(mean, spread) == expected).all()


@pytest.mark.parametrize("report", [0, 1, 7, 8, 9])
@pytest.mark.parametrize("p", [0, 0.3, 1])
def test_binomial_trials_that_are_not_whole_are_a_mixture(report, p):
    law, logs = Law(Model([X], observed={"y": binomial(X, k)}), "y"), np.zeros(5)
    with np.errstate(all="ignore"):
        trials = np.array([0, 7, np.nextafter(7, 0), np.nextafter(7, 8), 7.25])
        law.weigh(logs, report, *law.arguments({"X": trials, "k": p}))
    none, seven, eight = stats.binom.pmf(report, [0, 7, 8], p)
    exact = [none, seven, seven, seven, 0.75 * seven + 0.25 * eight]
    assert np.allclose(np.exp(logs), exact, rtol=1e-12, atol=0)


@pytest.mark.parametrize("p", [-0.1, 1.1])
def test_a_probability_lies_between_zero_and_one(p):
    with pytest.raises(ValueError, match="probability of 'y' is -0.1"):
        Scenario(Model([X], observed={"y": binomial(X, k)}), {k: p}, {X: 5})
