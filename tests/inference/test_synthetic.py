import numpy as np
import pytest
from sympy import symbols

from epilib import (
    Estimate,
    Flow,
    Model,
    Scenario,
    binomial,
    fluctuate,
    incidence,
    negative_binomial,
    normal,
    observe,
    poisson,
    simulate,
)

X, t = symbols("X t")


def run(paths, **observed):
    model = Model([X], [], [Flow(None, X, 3, name="in")], time=t, observed=observed)
    return simulate(Scenario(model, {}, {X: 1}), 4, 0.5, paths, 1, 2)


def test_reports_have_their_laws_moments():
    laws = {"a": poisson(X), "b": negative_binomial(incidence("in"), 2), "c": normal(-t, X)}
    laws["d"] = binomial(X / 2, 0.4)
    reports = observe(run(4000, **laws), seed=1, path=None).xs(4, level="t")
    for name, mean, variance in (("a", 13, 13), ("b", 6, 24), ("c", -4, 169), ("d", 2.6, 1.6)):
        assert Estimate.of(reports[name]).agrees(mean)
        assert Estimate.of((reports[name] - mean) ** 2).agrees(variance)
    assert np.abs(np.corrcoef(reports.T) - np.eye(4)).max() < 4 / 4000**0.5


def test_a_parameter_that_is_only_observed_may_fluctuate():
    rho = symbols("rho")
    model = Model([X], noise=[fluctuate(rho, 0.1, 1)], observed={"y": normal(rho * X, 1e-9)})
    paths = simulate(Scenario(model, {rho: 0.5}, {X: 100}), 20, paths=2000, seed=1, save_every=10)
    assert np.allclose(observe(paths, 1)["y"], 100 * paths["rho"][0, 1:])
    assert Estimate.of((paths["rho"][:, -1] - 0.5) ** 2).agrees(0.01)


def test_a_noise_that_is_switched_off_leaves_its_parameter_constant():
    rho, sd = symbols("rho sd")
    model = Model([X], [], [Flow(X, None, rho * X)], [fluctuate(rho, sd, 1)])
    case = Scenario(model, {rho: 0.5, sd: 0}, {X: 100})
    assert (simulate(case, 1, scheme="gillespie", seed=1)["rho"] == 0.5).all()


def test_one_path_is_a_part_of_all():
    paths = run(3, a=poisson(100 * X))
    assert observe(paths, 1, 2).equals(observe(paths, 1, None).loc[2])
    assert observe(paths, 1).index.tolist() == [2, 4]
    with pytest.raises(ValueError, match="no path 3"):
        observe(paths, 1, 3)
    with pytest.raises(ValueError, match="path 0 at t = 4, 'a' has no law"):
        observe(run(1, a=poisson(10 - X)))
    with pytest.raises(ValueError, match="observes nothing"):
        observe(run(1))
