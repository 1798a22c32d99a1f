import numpy as np
import pytest
import sympy as sp

from epilib import (
    AnalysisError,
    Estimate,
    Flow,
    Model,
    Scenario,
    generator,
    invasion_rate,
    long_run,
    noise_free,
    noise_terms,
    proportional,
    stationary_density,
)

S, I, X, Y, a, beta, gamma, h, mu, sigma = sp.symbols("S I X Y a beta gamma h mu sigma")


def test_itos_formula(sis):
    ratio = S / (1 + h * I)
    V = sp.log(sp.Symbol("I", positive=True))
    assert (
        sp.cancel(generator(sis.model, V) - beta * ratio + mu + gamma + (sigma * ratio) ** 2 / 2)
        == 0
    )
    assert noise_terms(sis.model, V) == [sigma * ratio]
    shared, apart = Model([X, Y], noise=[{X: X, Y: Y}]), Model([X, Y], noise=[{X: X}, {Y: Y}])
    assert (generator(shared, X * Y), generator(apart, X * Y)) == (X * Y, 0)
    with pytest.raises(TypeError, match="scenario.model"):
        generator(sis, V)
    with pytest.raises(ValueError, match="kinks"):
        generator(sis.model, sp.Abs(I - 1))


def test_the_noise_free_solution_is_logistic(sis):
    t = np.linspace(0, 1, 11)
    assert noise_free(sis.replace(h=0), t)["I"] == pytest.approx(
        95 / (1 + 8.5 * np.exp(-19 * t)), 1e-8
    )
    for times in (5, [0], [2, 1], [-1, 1], [0, np.nan]):
        with pytest.raises(ValueError, match="increasing times"):
            noise_free(sis, times)


def test_blow_up_is_an_error():
    with pytest.raises(AnalysisError):
        noise_free(Scenario(Model([X], flows=[Flow(None, X, X**2)]), {}, {X: 1}), [0, 2])


@pytest.mark.parametrize("noise", [0.0005, 0.005, 0.05, 0.0616])
def test_stationary_moments_without_saturation(sis, noise):
    # For h = 0, E[L I] = E[L log I] = 0 are two linear equations for the first two moments.
    s2 = noise**2
    mean = (19 - s2 * 5000) / (0.2 - 100 * s2 + s2 * 95 / 2)
    law = stationary_density(sis.replace(h=0, sigma=noise), "I")
    assert (law.mean, law.variance) == pytest.approx((mean, 95 * mean - mean**2), rel=1e-6)


def test_tiny_noise_gives_the_linear_noise_variance(sis):
    law = stationary_density(sis.replace(sigma=1e-6), "I")
    assert law.variance == pytest.approx((1e-6 * 24 * 76 / 4.8) ** 2 / (2 * 1.2 * 76 / 4.8**2))


def test_a_total_that_only_settles_later_gives_the_same_law(sis):
    infected, healthy = stationary_density(sis, "I"), stationary_density(sis.replace(S=3), "S")
    assert (healthy.mean, healthy.skewness) == pytest.approx(
        (100 - infected.mean, -infected.skewness)
    )
    assert healthy.cdf(25) == pytest.approx(1 - infected.cdf(75))
    crowded = sis.replace(beta=0.011, sigma=0.001)
    assert stationary_density(crowded.replace(S=1e4), "I").mean == pytest.approx(
        stationary_density(crowded, "I").mean
    )
    assert healthy.support == pytest.approx((0, 100))


def test_no_stationary_law_says_why(sis, gbm):
    pair = Model([X, Y], noise=[proportional(X, 1), proportional(Y, 1)])
    walk = Model([X], flows=[Flow(None, X, 1 - X)], noise=[{X: 1}])
    for scenario, state, message in [
        (sis.replace(sigma=0.062), I, "collects at I = 0"),
        (sis.replace(I=0), I, "collects at I = 0"),
        (gbm, X, "grow without bound"),
        (Scenario(pair, {}, {X: 1, Y: 1}), X, "does not reduce to one dimension.*long_run"),
        (Scenario(walk, {}, {X: 1}), X, "paths cross X = 0"),
    ]:
        with pytest.raises(AnalysisError, match=message):
            stationary_density(scenario, state)


def test_long_run_errors_allow_for_autocorrelation(feller):
    # Samples 0.02 apart in a process with a memory of 1: a naive error is ten times too small.
    runs = [long_run(feller.replace(a=1, X=1), 40, 0.02, 40, seed) for seed in range(60)]
    scores = [(run.mean("X").value - 1) / run.mean("X").stderr for run in runs]
    assert np.std(scores) == pytest.approx(1, abs=4 / 120**0.5)
    assert runs[0].variance("X").agrees(0.5) and runs[0].trend("X").agrees(0)
    assert long_run(feller.replace(a=1, X=100), 10, 0.02, seed=1).trend("X").below(0)
    assert len(runs[0].to_frame()) == 3
    with pytest.raises(ValueError, match="burn_in"):
        long_run(feller, 10, 0.1, burn_in=10)


@pytest.fixture
def two_stages():
    flows = [Flow(None, X, beta * Y), Flow(X, Y, X), Flow(Y, None, Y)]
    model = Model([X, Y], [X, Y], flows, [proportional(X, sigma), proportional(Y, sigma)])
    return Scenario(model, {beta: 2, sigma: 1.5}, {X: 1, Y: 1})


def test_a_simulated_rate_has_an_honest_error(two_stages):
    exact = invasion_rate(two_stages)
    assert (exact.method, exact.stderr) == ("quadrature", 0)
    rates = [
        invasion_rate(two_stages, seed, tolerance=0.002, method="simulation") for seed in range(30)
    ]
    scores = np.array([(rate.value - exact.value) / rate.stderr for rate in rates])
    assert abs(scores.mean()) < 4 / 30**0.5 and scores.std() == pytest.approx(1, abs=4 / 60**0.5)
    assert all(rate.bias < rate.stderr < 0.0025 for rate in rates)


def test_a_fast_decay_does_not_underflow(two_stages):
    dying = two_stages.replace(sigma=8)
    assert invasion_rate(dying, method="simulation", tolerance=0.05).agrees(invasion_rate(dying))
    assert invasion_rate(dying).value < -20


@pytest.mark.parametrize(
    ("value", "stderr", "text"),
    [
        (0.40461, 0.00072, "0.4046 ± 0.0007"),
        (0.40461, 0.00123, "0.4046 ± 0.0012"),
        (12345.6, 230, "12300 ± 200"),
        (-0.00001, 0.003, "0.000 ± 0.003"),
        (3.21e-12, 4e-13, "(3.2 ± 0.4)e-12"),
        (17.0, 0.0, "17"),
    ],
)
def test_an_estimate_prints_meaningful_digits(value, stderr, text):
    assert str(Estimate(value, stderr)) == text


def test_comparisons_use_both_errors():
    one = Estimate(1, 0.03)
    assert one.above(0.87) and one.agrees(0.89) and one.below(1.13)
    assert 0.99 < one < 1.01 and f"{one:.2f}" == "1.00" and f"{one}" == "1.00 ± 0.03"
    assert one.agrees(Estimate(0.81, 0.04)) and not one.above(Estimate(0.81, 0.04))
