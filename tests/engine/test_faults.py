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
    StepWarning,
    perturb,
    simulate,
)
from tests.models import typed

S, E, I, X, Y, a, beta, sigma = sp.symbols("S E I X Y a beta sigma")
SCHEMES = ["euler", "milstein", "positive", "heun"]


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_other_schemes_say_when_and_where_they_leave(sis, scheme):
    stiff = sis.replace(beta=0, sigma=0, gamma=20)
    with pytest.warns(DomainWarning, match="compartment 'I' at t = 0.1 "):
        run = simulate(stiff, 1, 0.1, check_step=False, scheme=scheme)
    assert (run.exits[0].t, run.exits[0].compartment) == (0.1, "I") and run["I"][0, 1] < 0
    with pytest.raises(DomainError, match="compartment 'I' at t = 0.1 "):
        simulate(stiff, 1, 0.1, check_step=False, scheme=scheme, on_exit="raise")


@pytest.mark.parametrize("scheme", SCHEMES)
def test_overflow_and_nan_are_errors(gbm, sis, scheme):
    coarse = pytest.warns(StepWarning, match="too coarse")
    # Each of Heun's steps multiplies by the square of Euler's factor.
    message = f"overflowed or turned NaN in compartment 'X' at t = {18 if scheme == 'heun' else 3}"
    with coarse, pytest.raises(DomainError, match=message):
        simulate(gbm.replace(a=1e9, sigma=0), 100, 1, scheme=scheme)
    with pytest.raises(DomainError, match="NaN in compartment 'S' at t = 0.1 "):
        simulate(sis.replace(h=-0.1), 1, 0.1, scheme=scheme, check_step=False)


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


def demographic(flows, initial, fade="1", **options):
    """Give each flow the noise of its own events."""
    listed = [flow.split() for flow in flows.split("; ")]
    noise = [
        {
            ends[0]: f"-sqrt({rate})*{fade}".replace("X", ends[2]),
            ends[2]: f"sqrt({rate})*{fade}".replace("X", ends[2]),
        }
        for ends, rate in listed
    ]
    return typed(flows, initial, "I", noise, **options)


def test_the_advice_on_demographic_noise_can_be_followed():
    sir, start = "S>I S*I/2000; I>R I/4", dict(S=999, I=1, R=0)
    with pytest.warns(DomainWarning, match=r"signed=\[R\]"):
        simulate(demographic(sir, start), 1, 0.01)
    run = simulate(demographic(sir, start, signed=["R"]), 20, 0.01, 20_000, 1, 20, on_exit="raise")
    # The diffusion's chance of extinction by t is exp(-2 r I / (v (1 - exp(-r t)))).
    assert Estimate.of(run["I"][:, -1] == 0).agrees(np.exp(-2 / 3 / (1 - np.exp(-5))))

    seir, start = "S>E S*I/2000; E>I E/2; I>R I/4", dict(S=999, E=0, I=1, R=0)
    with pytest.warns(DomainWarning, match=r"fade with E.*Min\(1, X / small\)"):
        simulate(demographic(seir, start), 1, 0.01, 20, 1)
    simulate(demographic(seir, start, "Min(1, X)"), 20, 0.01, 200, 1, on_exit="raise")


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_signed_state_goes_negative_in_peace(scheme):
    case = typed(
        "0>X -1-X; Y>0 Y",
        dict(X=-3, Y=1),
        "",
        [{"X": 1}, {"Y": "4*Y" if scheme in ("positive", "heun") else 0}],
        signed=["X"],
    )
    run = simulate(case, 2, 0.02, 4000, 1, scheme=scheme, on_exit="raise", check_step=False)
    assert Estimate.of(run["X"][:, -1]).agrees(-1 - 2 * 0.98**100) and run["Y"].min() > 0
    with pytest.raises(ValueError, match="'Y' is negative.*signed"):
        case.replace(Y=-1)
