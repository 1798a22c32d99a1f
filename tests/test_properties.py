"""Independent routes set against each other on random epidemics. The draws are seeded."""

import os
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

from epilib import (
    Estimate,
    Flow,
    Model,
    Scenario,
    disease_free,
    equilibria,
    fluctuate,
    invasion_rate,
    jump,
    noise_free,
    perturb,
    proportional,
    r0,
    simulate,
    switch,
)

SEEDS = range(int(os.environ.get("EPILIB_MODELS", 5)))
pytestmark = pytest.mark.filterwarnings("ignore::epilib.AnalysisWarning")


def random_case(seed):
    """Draw the stages, the incidence, the demography, the immunity and the noise of an epidemic."""
    rng = np.random.default_rng(seed)
    S, E, I, J, R, B, beta = sp.symbols("S E I J R B beta")

    def rate(low=0.2, high=1.5):
        return round(rng.uniform(low, high), 2)

    latent, chronic, water, waning, vaccine = rng.random(5) < 0.4
    stages = [E] * int(latent) + [I] + [J] * int(chronic)
    people = [S, *stages, R]
    force = I + rate() * (J if chronic else 0) + rate() * (B if water else 0)
    mixing = [1, sum(people), 1 + rate() * I, 1 + rate() * S][rng.integers(4)]
    flows = [Flow(S, stages[0], beta * S * force / mixing)]
    flows += [Flow(a, b, rate() * a) for a, b in zip(stages, [*stages[1:], R], strict=True)]
    flows += [Flow(None, B, rate() * I + I / 7, infection=False), Flow(B, None, rate() * B)] * int(
        water
    )
    demography, mu = rng.integers(3), rate(0.2, 0.5)
    if waning or not demography:
        flows += [Flow(R, S, rate() * R)]
    flows += [Flow(S, R, rate(0.05, 0.3) * S)] * int(vaccine)
    if demography:
        births = rate() if demography == 1 else 2 * (S + R) / (1 + S + R)
        flows += [Flow(None, S, births), *(Flow(x, None, mu * x) for x in people)]
    noisy = [x for x in (people if demography else []) if rng.random() < 0.5]
    noise = [proportional(x, rate(0.1, 0.8 if x in stages else 0.3)) for x in noisy]
    noise += [perturb(beta, rate(0.1, 0.4))] * int(stages == [I] and not water)
    states = people + [B] * int(water)
    model = Model(states, stages + [B] * int(water), flows, noise)
    return Scenario(model, {beta: rate(0.2, 3)}, {x: rate(0.1, 1) for x in states})


def rebuilt(case, order=1, split=False, people=1.0, time=1.0):
    """Return the same epidemic, typed in another way or in other units."""
    model = case.model
    shrink = {x: x / people for x in model.states}
    flows = []
    for flow in model.flows:
        rate = flow.rate.xreplace(shrink) * people * time
        ends = (
            [(flow.source, None), (None, flow.target)]
            if split and flow.source and flow.target
            else [(flow.source, flow.target)]
        )
        flows += [Flow(*pair, rate, infection=flow.infection) for pair in ends]
    columns = (model.diffusion.xreplace(shrink) * people * time**0.5).T.tolist()
    noise = [dict(zip(model.states, column, strict=True)) for column in columns]
    new = Model(model.states[::order], model.infected[::order], flows[::order], noise)
    return Scenario(new, case.parameters, {n: v * people for n, v in case.initial.items()})


def quiet(case):
    model = case.model
    return Scenario(Model(model.states, model.infected, model.flows), case.parameters, case.initial)


def with_other_noise(case, seed):
    """Add one of the noises that are not white, in turn."""
    model, (beta, t), options = case.model, sp.symbols("beta t"), {}
    flows, noise = model.flows, list(model.noise)
    if seed % 5 == 0:
        noise += [fluctuate(beta, 0.5, 1, log=True)]
    elif seed % 5 == 1:
        noise += [switch({beta: [beta, beta / 4]}, [[0, 0.5], [1, 0]])]
    elif seed % 5 == 2:
        noise += [jump({model.infected[0]: -model.infected[0] / 2}, 1)]
    elif seed % 5 == 3:
        forcing, options = (
            {beta: beta * (1 + 0.8 * sp.sin(sp.pi * t / 2))},
            {"time": t, "period": 4},
        )
        flows = [replace(flow, rate=flow.rate.xreplace(forcing)) for flow in flows]
    else:
        options = {"calculus": "stratonovich"}
    return Scenario(
        Model(model.states, model.infected, flows, noise, **options), case.parameters, case.initial
    )


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("white", [True, False])
def test_the_invasion_rate_is_the_slope_of_a_simulated_rare_infection(seed, white):
    case = random_case(seed) if white else with_other_noise(random_case(seed), seed)
    rate = invasion_rate(case, tolerance=0.005)
    # The infection must stay rare, and within the floats, to the end.
    trace = dict.fromkeys(map(str, case.model.infected), 1e-280 if rate > 2 else 1e-100)
    run = simulate(
        case.replace(disease_free(case) | trace),
        40,
        0.001,
        128 if case.model.noise else 2,
        seed,
        20,
        check_step=False,
        on_exit="raise",
    )
    size = np.log(sum(run[x] for x in case.model.infected))
    slopes = Estimate.of((size[:, 2] - size[:, 1]) / 20)
    promised = max(0.01, 0.02 * abs(rate.value))
    assert abs(slopes.value - rate.value) < promised + 4 * np.hypot(slopes.stderr, rate.stderr)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_chosen_step_follows_the_noise_free_solution_within_two_percent(seed):
    case = quiet(random_case(seed))
    case = case.replace(dict.fromkeys(case.model.infected, 1e-5))
    run = simulate(case, 40, save_every=0.5)
    for name, exact in noise_free(case, run.t).items():
        matters = exact > 0.01 * exact.max()
        assert run[name][0, matters] == pytest.approx(exact[matters], rel=0.02)


@pytest.mark.parametrize("seed", SEEDS)
def test_without_noise_r0_the_rate_and_stability_have_one_threshold(seed):
    case = quiet(random_case(seed))
    critical = case.parameters["beta"] / r0(case)
    for factor in (0.99, 1.01):
        near = case.replace(beta=factor * critical)
        assert (r0(near) > 1) == (invasion_rate(near).value > 0) == (factor > 1)
        assert equilibria(near)[0].stable == (factor < 1)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "change",
    [{"order": -1, "split": True}, {"people": 1e6, "time": 1e-6}, {"people": 1e-6, "time": 1e6}],
    ids=str,
)
def test_no_answer_depends_on_the_typing_or_the_units(seed, change):
    case = random_case(seed)
    other, people, time = rebuilt(case, **change), change.get("people", 1), change.get("time", 1)

    def same(found, expected):
        for name in case.model.names:
            assert found[name] / people == pytest.approx(expected[name], rel=1e-6, abs=1e-30)

    assert r0(other) == pytest.approx(r0(case), rel=1e-7)
    same(disease_free(other), disease_free(case))
    t = np.array([0.5, 40])
    same(noise_free(other, t / time), noise_free(case, t))
    for found, expected in zip(equilibria(other), equilibria(case), strict=True):
        same(found, expected)
        assert found.stable == expected.stable
    rate, expected = (
        invasion_rate(other, 1, tolerance=0.01 * time),
        invasion_rate(case, tolerance=0.01),
    )
    assert rate.method == expected.method
    assert abs(rate.value / time - expected.value) < 1e-6 + 4 * np.hypot(
        rate.stderr / time, expected.stderr
    )
