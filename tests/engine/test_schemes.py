import numpy as np
import pytest
import sympy as sp

from epilib import (
    DomainError,
    DomainWarning,
    Estimate,
    Flow,
    Model,
    Scenario,
    perturb,
    replay,
    simulate,
)

S, E, I, X, Y, a, beta, sigma = sp.symbols("S E I X Y a beta sigma")
SCHEMES = ["euler", "milstein", "positive"]


def errors(gbm, scheme):
    """Steps, and for each the numerical and the exact X(1) on the same noise."""
    fine = np.random.default_rng(1).normal(0, 128**-0.5, (40_000, 128, 1))
    exact = np.exp(
        1 - gbm.parameters["sigma"] ** 2 / 2 + gbm.parameters["sigma"] * fine.sum((1, 2))
    )
    counts = np.array([16, 32, 64, 128])
    coarse = (fine.reshape(len(fine), n, -1, 1).sum(axis=2) for n in counts)
    runs = [replay(gbm, w, 1 / w.shape[1], 1, scheme=scheme, on_exit="record") for w in coarse]
    return 1 / counts, np.array([run["X"][:, -1] for run in runs]), exact


def slope(x, y):
    return np.polyfit(np.log(x), np.log(np.abs(y)), 1)[0]


@pytest.mark.parametrize(("scheme", "order"), list(zip(SCHEMES, [0.5, 1, 1], strict=True)))
def test_strong_order(gbm, scheme, order):
    dt, found, exact = errors(gbm, scheme)
    assert slope(dt, np.abs(found - exact).mean(axis=1)) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("power", [1, 2])
def test_weak_order(gbm, scheme, power):
    dt, found, exact = errors(gbm.replace(sigma=0.5), scheme)
    assert slope(dt, (found**power - exact**power).mean(axis=1)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_limit_is_itos_not_stratonovichs(gbm, scheme):
    final = simulate(gbm.replace(a=0), 1, 0.01, 50_000, 1, 1, scheme=scheme)["X"][:, -1]
    assert Estimate.of(final).agrees(1) and Estimate.of(final).below(np.exp(0.5))


def test_milstein_has_its_cross_terms():
    model = Model([X, Y], noise=[{X: X * Y, Y: sp.sin(X)}, {X: Y**2, Y: X / (1 + Y)}])

    def g(v):
        return np.array([[v[0] * v[1], v[1] ** 2], [np.sin(v[0]), v[0] / (1 + v[1])]])

    x, w, dt = np.array([1.3, 0.7]), np.array([0.11, -0.07]), 0.01
    along = [(g(x + 1e-6 * g(x)[:, j]) - g(x - 1e-6 * g(x)[:, j])) / 2e-6 for j in range(2)]
    term = sum(along[j] @ (w[j] * w - dt * np.eye(2)[j]) for j in range(2)) / 2
    scenario = Scenario(model, {}, {X: x[0], Y: x[1]})
    for scheme, expected in [("euler", x + g(x) @ w), ("milstein", x + g(x) @ w + term)]:
        assert replay(scenario, [[w]], dt, scheme=scheme).values[0, :, 1] == pytest.approx(
            expected, abs=1e-10
        )


def test_one_noise_on_every_death_rate_scales_all_compartments_alike():
    model = Model(
        [X, Y], flows=[Flow(X, None, a * X), Flow(Y, None, a * Y)], noise=[perturb(a, sigma)]
    )
    run = simulate(Scenario(model, {a: 1, sigma: 3}, {X: 1, Y: 2}), 1, 0.1, 40, 1)
    assert np.array_equal(run[Y], 2 * run[X]) and run[X].min() > 0


def test_every_allowed_function_compiles_to_sympys_value():
    pieces = sp.Piecewise((X, (X < a) & (Y > 0)), (a / X, (X > 2) | ~(Y > 1)), (2 * X, True))
    rates = [
        sp.exp(-X) + sp.log(X) + sp.sin(X) * sp.cos(Y) + sp.tan(X / 9) + sp.atan(X) - sp.pi / 7,
        sp.sinh(X) / sp.cosh(Y) + sp.tanh(X) + X**a + X**-3 + 1 / sp.sqrt(X) + 2**X - X**11 / 1e6,
        sp.Abs(X - 1) + sp.sign(X - 1) + sp.Min(X, a, Y) * sp.Max(X, 1) + sp.Heaviside(X - a),
        pieces + Y * pieces - (X - Y) ** 2 / (a - X * Y) ** 2 + sp.Rational(1, 3) * X,
    ]
    outs = sp.symbols("u:4")
    flows = [Flow(None, out, rate) for out, rate in zip(outs, rates, strict=True)]
    model = Model([X, Y, *outs], flows=flows, noise=[{X: sp.Min(X, 1) * sp.Abs(Y - 1) * pieces}])
    for x, y in [(0.4, 1.5), (1.7, 1.5), (2.5, 0.3)]:
        scenario = Scenario(model, {a: 0.8}, {X: x, Y: y, **dict.fromkeys(outs, 50)})
        found = replay(scenario, [[[0.1]]], 1, scheme="milstein", on_exit="record").values[0, 2:, 1]
        assert found - 50 == pytest.approx([float(r.subs({X: x, Y: y, a: 0.8})) for r in rates])


def test_positive_keeps_sign_and_total_where_euler_fails(sis):
    wild = sis.replace(beta=0.013, sigma=0.09)
    assert len(simulate(wild, 5, 0.01, 50, 1, scheme="euler", on_exit="record").exits) > 25
    run = simulate(wild, 5, 0.01, 50, 1)
    assert run.values.min() > 0 and not run.exits
    assert run.values.sum(axis=1) == pytest.approx(100, rel=1e-13)


def test_a_halved_step_keeps_its_brownian_increment(gbm):
    # Every step is halved here, yet each path must end near the exact solution on its own noise.
    noise = np.random.default_rng(2).normal(0, 1, (4000, 1, 1))
    found = np.log(replay(gbm.replace(a=0, sigma=2), noise, 1)["X"][:, -1])
    assert np.corrcoef(found, noise.ravel())[0, 1] > 0.98
    assert Estimate.of(np.exp(found) * np.exp(2 - 2 * noise.ravel())).value == pytest.approx(1, 0.1)


def test_a_stiff_drift_stays_positive(gbm):
    run = simulate(gbm.replace(a=-500, sigma=0), 0.05, 0.01)
    assert run.values.min() > 0 and run["X"][0, -1] < 1e-9


@pytest.mark.parametrize("inflow", [0, 0.05, 0.2, 1])
def test_a_boundary_that_can_be_reached_has_the_exact_moments(feller, inflow):
    final = simulate(feller.replace(a=inflow), 2, 0.01, 20_000, 1, 2)["X"][:, -1]
    decay = np.exp(-2)
    mean = inflow + (0.3 - inflow) * decay
    assert final.min() >= 0 and Estimate.of(final).agrees(mean)
    variance = 0.3 * (decay - decay**2) + inflow / 2 * (1 - decay) ** 2
    assert Estimate.of((final - mean) ** 2).agrees(variance)


def test_extinction_is_final_and_has_the_exact_probability(feller):
    values = simulate(feller.replace(a=0), 2, 0.01, 20_000, 1, 0.1)["X"]
    assert not values[:, 1:][values[:, :-1] == 0].any()
    assert Estimate.of(values[:, -1] == 0).agrees(np.exp(-0.6 / (np.exp(2) - 1)))


def test_a_dying_epidemic_passes_subnormal_numbers_and_reaches_zero(gbm):
    values = simulate(gbm.replace(a=-5, sigma=0.1, X=1e-300), 20, 0.01, 40, 1)["X"]
    subnormal = (values > 0) & (values < np.finfo(float).tiny)
    assert (values[:, -1] == 0).all() and subnormal.sum(axis=1).max() <= 120


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_other_schemes_say_when_and_where_they_leave(sis, scheme):
    stiff = sis.replace(beta=0, sigma=0, gamma=20)
    with pytest.warns(DomainWarning, match="compartment 'I' at t = 0.1 "):
        run = simulate(stiff, 1, 0.1, scheme=scheme)
    assert (run.exits[0].t, run.exits[0].compartment) == (0.1, "I") and run["I"][0, 1] < 0
    with pytest.raises(DomainError, match="compartment 'I' at t = 0.1 "):
        simulate(stiff, 1, 0.1, scheme=scheme, on_exit="raise")


@pytest.mark.parametrize("scheme", SCHEMES)
def test_overflow_and_nan_are_errors(gbm, sis, scheme):
    with pytest.raises(DomainError, match="overflowed or turned NaN in compartment 'X' at t = 3"):
        simulate(gbm.replace(a=1e9, sigma=0), 100, 1, scheme=scheme)
    with pytest.raises(DomainError, match="NaN in compartment 'S' at t = 0.1 "):
        simulate(sis.replace(h=-0.1), 1, 0.1, scheme=scheme)


def test_nan_after_a_negative_value_points_to_the_positive_scheme(feller):
    with pytest.raises(DomainError, match="went negative.*scheme='positive'"):
        simulate(feller, 2, 0.01, 50, 1, scheme="euler")


def test_a_flow_out_of_an_empty_compartment_is_the_models_fault():
    drained = Scenario(Model([X], flows=[Flow(X, None, a)]), {a: 1}, {X: 0.55})
    with pytest.raises(
        DomainError, match="model itself goes negative in compartment 'X' at t = 0.6"
    ):
        simulate(drained, 1, 0.1)


def test_noise_that_does_not_vanish_at_zero_is_reported():
    flows = [Flow(S, E, beta * S * I), Flow(E, I, a * E), Flow(I, S, a * I)]
    model = Model([S, E, I], [E, I], flows, [perturb(beta, sigma)])
    scenario = Scenario(model, {beta: 2, a: 1, sigma: 0.5}, {S: 0.9, E: 0, I: 0.1})
    with pytest.warns(DomainWarning, match="does not vanish at zero in compartment 'E'"):
        run = simulate(scenario, 5, 0.01, 40, 1)
    assert run.values.min() == 0 and run.values.sum(axis=1) == pytest.approx(1, rel=1e-13)
