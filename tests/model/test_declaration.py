import pickle

import numpy as np
import pytest
import sympy as sp

from epilib import Flow, Model, Scenario, perturb, proportional, r0, simulate

S, I, R, beta, gamma, h, sigma = sp.symbols("S I R beta gamma h sigma")
FLOWS = [Flow(S, I, beta * S * I / (1 + h * I)), Flow(I, S, gamma * I)]


def test_perturb_shares_one_noise_between_all_flows_that_hold_the_parameter():
    flows = [Flow(S, I, beta * S * I), Flow(R, I, h * beta * R * I)]
    model = Model([S, I, R], [I], flows, [perturb(beta, sigma)])
    expected = sigma * sp.Matrix([-S * I, S * I + h * R * I, -h * R * I])
    assert (model.diffusion - expected).expand().is_zero_matrix


@pytest.mark.parametrize(
    ("noise", "correlation"),
    [
        ([{S: sigma * S, I: sigma * I}], 1),
        ([proportional(S, sigma), proportional(I, sigma)], 0),
    ],
)
def test_each_entry_is_one_brownian_motion_even_with_one_intensity(noise, correlation):
    scenario = Scenario(Model([S, I], noise=noise), {sigma: 0.1}, {S: 1, I: 1})
    run = simulate(scenario, 1, 0.1, 4000, seed=1)
    found = np.corrcoef(run[S][:, -1], run[I][:, -1])[0, 1]
    assert found == pytest.approx(correlation, abs=4 * (1 - correlation) / 4000**0.5 + 1e-9)


def test_symbols_of_one_name_are_one_symbol():
    other = sp.Symbol("I", positive=True), sp.Symbol("beta", real=True)
    flows = [Flow(S, other[0], other[1] * S * other[0] / (1 + h * I)), FLOWS[1]]
    assert Model([S, I], [other[0]], flows, [perturb(beta, sigma)]) == Model(
        [S, I], [I], FLOWS, [perturb("beta", sigma)]
    )


@pytest.mark.parametrize(
    "names",
    [
        ("E", "I", "lambda", "N", "σ₁"),
        ("x1", "x0", "h", "p0", "z0"),
        ("math", "function", "self", "changes", "exp"),
        ("a b", '<b>&"', "1/0", "raise SystemExit", "t0"),
    ],
)
def test_any_name_gives_the_same_numbers(names):
    def results(names):
        s, i, b, g, n = map(sp.Symbol, names)
        model = Model([s, i], [i], [Flow(s, i, b * s * i), Flow(i, s, g * i)], [perturb(b, n)])
        scenario = Scenario(model, {b: 1, g: 1, n: 0.2}, {s: 0.9, i: 0.1}).replace(**{b.name: 2})
        return [*simulate(scenario, 1, 0.1, seed=1)[i][0], r0(scenario)]

    assert results(names) == pytest.approx(results(("S", "I", "beta", "gamma", "sigma")), rel=1e-12)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: Model([S, sp.I]), "imaginary unit.*Symbol"),
        (lambda: Model([sp.E, I]), "Euler's number"),
        (lambda: Model([sp.S, I]), "S, N, beta and gamma that SymPy exports"),
        (lambda: Flow(S, I, beta * S * sp.I), "S -> I holds SymPy's own I"),
        (lambda: Flow(S, I, beta * sp.E), "SymPy's own E"),
        (lambda: Flow(S, I, "beta*S*I"), "never evaluated"),
        (lambda: Flow(S, I, lambda x: x), "never evaluated"),
        (lambda: Flow(S, I, sp.Function("f")(I)), r"uses f\(I\). A compartment is a plain symbol"),
        (lambda: Flow(S, I, sp.zeta(I)), "uses zeta, which cannot be compiled"),
        (lambda: Flow(S, I, float("nan")), "not finite"),
        (lambda: Flow(S, S, gamma), "goes nowhere"),
        (lambda: Flow(None, None, gamma), "goes nowhere"),
        (lambda: Model([]), "at least one"),
        (lambda: Model([S, sp.Symbol("S", positive=True)]), "'S' twice"),
        (lambda: Model([S, I], [R]), "infected compartment 'R' is unknown"),
        (lambda: Model([S, I], [I], [Flow(I, R, gamma * I)]), "I -> R.*'R' is unknown"),
        (lambda: Model([S, I], [I], [(S, I, beta)]), r"Write Flow\("),
        (lambda: Model([S, I], [I], FLOWS, [perturb(h, sigma)]), "h enters.*nonlinearly"),
        (lambda: Model([S, I], [I], FLOWS, [perturb("bta", sigma)]), "Did you mean 'beta'"),
        (lambda: Model([S, I], [I], FLOWS, [perturb(S, sigma)]), "use proportional"),
        (lambda: Model([S, I], [I], FLOWS, [proportional(R, sigma)]), "'R' is unknown"),
        (lambda: Model([S, I], [I], FLOWS, {S: -sigma, I: sigma}), "shares one"),
        (lambda: Model([S, I], [I], FLOWS, [sigma]), "Use perturb, proportional or a dict"),
        (lambda: proportional([S, I], sigma), "must be one symbol"),
        (lambda: Model([S, I], meanings={"X": "what"}), "'X' is unknown"),
    ],
)
def test_a_bad_declaration_names_its_cause(declare, message):
    with pytest.raises((ValueError, TypeError), match=message):
        declare()


def test_commutation_is_detected():
    assert Model([S, I], noise=[proportional(S, h), proportional(I, h)]).noise_commutes
    assert not Model([S, I], [I], FLOWS, [perturb(beta, h), proportional(I, h)]).noise_commutes


def test_a_model_pickles_and_cannot_change(sis):
    assert pickle.loads(pickle.dumps(sis.model)) == sis.model
    with pytest.raises(AttributeError, match="cannot be changed"):
        sis.model.flows = ()
