"""The general mechanism on models that are in none of the papers, against known answers."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats

from epilib import (
    AnalysisError,
    Estimate,
    Flow,
    Model,
    Scenario,
    disease_free,
    equilibria,
    invasion_rate,
    perturb,
    proportional,
    r0,
    simulate,
    stationary_density,
)

S, E, I, R, U, V = sp.symbols("S E I R U V")
A, b, beta, gamma, mu, omega, p, sigma, tau = sp.symbols("A b beta gamma mu omega p sigma tau")
VALUES = {A: 0.6, b: 0.8, beta: 0.5, gamma: 0.2, mu: 0.3, omega: 0.05, p: 2, sigma: 0.3, tau: 0.2}


def case(initial, infected, flows, noise=(), **changes):
    model = Model(list(initial), infected, flows, noise)
    return Scenario(model, {s: VALUES[s] for s in model.parameters}, initial).replace(**changes)


def open_si(noise, incidence=beta * S * I, **changes):
    flows = [Flow(None, S, A), Flow(S, I, incidence), Flow(S, None, mu * S)]
    return case({S: 1, I: 0.1}, [I], [*flows, Flow(I, None, (mu + gamma) * I)], noise, **changes)


def slope_of_the_full_model(scenario, t_end):
    """The growth of an infection too small to matter, with its start-up left out."""
    tiny = scenario.replace({s: 1e-150 for s in scenario.model.infected})
    run = simulate(tiny, t_end, 0.005, 300, 1, t_end / 4, scheme="milstein", on_exit="record")
    size = np.log(sum(np.abs(run[s]) for s in scenario.model.infected))
    return Estimate.of((size[:, -1] - size[:, 1]) / (0.75 * t_end))


def test_closed_sirs_takes_its_total_from_the_initial_state():
    flows = [Flow(S, I, beta * S * I), Flow(I, R, gamma * I), Flow(R, S, omega * R)]
    sirs = case({S: 1.4, I: 0.1, R: 0.5}, [I], flows, [perturb(beta, sigma)])
    assert r0(sirs) == pytest.approx(5)
    assert invasion_rate(sirs).value == pytest.approx(1 - 0.2 - 0.18)
    free, endemic = equilibria(sirs)
    assert (free.stable, free.endemic, endemic.stable, endemic.endemic) == (
        False,
        False,
        True,
        True,
    )
    assert endemic.state == pytest.approx({"S": 0.4, "I": 0.32, "R": 1.28})
    # Without waning, those who start immune stay so.
    assert disease_free(sirs.replace(omega=0)) == pytest.approx({"S": 1.5, "I": 0, "R": 0.5})


def test_host_and_vector():
    flows = [
        Flow(S, I, beta * S * V),
        Flow(I, S, gamma * I),
        Flow(U, V, b * U * I),
        Flow(V, U, mu * V),
    ]
    malaria = case({S: 0.9, I: 0.1, U: 1.5, V: 0.5}, [I, V], flows, [perturb(beta, sigma)])
    assert r0(malaria) == pytest.approx((0.5 * 1 * 0.8 * 2 / (0.2 * 0.3)) ** 0.5)
    rate = invasion_rate(malaria)
    assert rate.method == "simulation"
    assert rate.agrees(slope_of_the_full_model(malaria.replace(S=1, U=2), 40))
    top = np.linalg.eigvals([[-0.2, 0.5], [1.6, -0.3]]).max()
    assert invasion_rate(malaria.replace(sigma=0)).value == pytest.approx(top)


def test_two_groups():
    force = beta * I + omega * V, omega * I + b * V
    flows = [
        Flow(S, I, S * force[0]),
        Flow(U, V, U * force[1]),
        Flow(I, S, gamma * I),
        Flow(V, U, mu * V),
    ]
    noise = [proportional(I, sigma), proportional(V, tau)]
    groups = case({S: 1, I: 0, U: 0.5, V: 0}, [I, V], flows, noise)
    matrix = np.array([[0.5, 0.05], [0.025, 0.4]]) / [0.2, 0.3]
    assert r0(groups) == pytest.approx(np.linalg.eigvals(matrix).max())
    rate = invasion_rate(groups)
    assert rate.method == "quadrature" and slope_of_the_full_model(groups, 100).agrees(rate)


def test_two_strains_grow_at_the_faster_rate():
    flows = [
        Flow(S, I, beta * S * I),
        Flow(S, V, b * S * V),
        Flow(I, S, gamma * I),
        Flow(V, S, mu * V),
    ]
    strains = case({S: 1, I: 0, V: 0}, [I, V], flows, [perturb(b, sigma)])
    assert invasion_rate(strains).value == pytest.approx(0.5 - 0.045)
    assert invasion_rate(strains.replace(sigma=1)).value == pytest.approx(0.3)


def test_seirs_with_noise_in_the_disease_free_process():
    flows = [
        *(Flow(None, S, A), Flow(S, E, beta * S * I), Flow(E, I, b * E), Flow(I, R, gamma * I)),
        *(Flow(R, S, omega * R), *(Flow(x, None, mu * x) for x in (S, E, I, R))),
    ]
    seirs = case(
        {S: 2, E: 0, I: 0.1, R: 0}, [E, I], flows, [proportional(S, sigma), proportional(I, b)]
    )
    assert r0(seirs) == pytest.approx(0.5 * 2 * 0.8 / (1.1 * 0.5))
    assert invasion_rate(seirs).agrees(slope_of_the_full_model(seirs, 100))


def test_the_variance_of_the_susceptibles_enters_the_rate():
    noise = [proportional(S, sigma), perturb(beta, tau)]
    second_moment = 4 * 0.6 / (0.6 - 0.09)
    assert invasion_rate(open_si(noise)).value == pytest.approx(0.5 - 0.02 * second_moment)
    assert invasion_rate(open_si(noise, sigma=0.9)).value == -np.inf


def test_fractional_powers():
    def powered(power):
        return open_si([proportional(I, sigma)], beta * sp.sqrt(S) * I**p, p=power)

    assert (r0(powered(1.5)), invasion_rate(powered(1.5)).value) == pytest.approx((0, -0.545))
    assert r0(powered(1)) == pytest.approx(2**0.5)
    for function in (r0, invasion_rate):
        with pytest.raises(AnalysisError, match="no finite slope"):
            function(powered(0.5))
    assert simulate(powered(0.5), 20, 0.01, 50, 1).values.min() > 0


def test_backward_bifurcation_has_three_equilibria():
    flows = [Flow(S, I, beta * S * I**2), Flow(I, S, gamma * I)]
    points = equilibria(case({S: 1.5, I: 0.5}, [I], flows))
    assert [point["I"] for point in points] == pytest.approx([0, 1 - 0.6**0.5, 1 + 0.6**0.5])
    assert [point.stable for point in points] == [True, False, True]


def test_square_root_noise_has_no_invasion_rate():
    root = sigma * sp.sqrt(S * I)
    flows = [Flow(S, I, beta * S * I), Flow(I, S, gamma * I)]
    demographic = case({S: 0.9, I: 0.1}, [I], flows, [{S: -root, I: root}])
    assert r0(demographic) == pytest.approx(2.5)
    with pytest.raises(AnalysisError, match="sqrt"):
        invasion_rate(demographic)
    with pytest.raises(AnalysisError, match="collects at I = 0"):
        stationary_density(demographic, I)


def test_no_noise_at_all():
    quiet = open_si([])
    assert (invasion_rate(quiet).value, invasion_rate(quiet).stderr) == pytest.approx((0.5, 0))
    assert simulate(quiet, 200, 0.01, 2)["I"][:, -1] == pytest.approx(equilibria(quiet)[1]["I"])
    with pytest.raises(AnalysisError, match="no noise"):
        stationary_density(quiet, I)


def test_slow_demography_in_a_large_population():
    seasons = open_si([], beta * S * I / (S + I), A=4e3, mu=4e-5, S=5e7)
    assert disease_free(seasons)["S"] == pytest.approx(1e8, rel=1e-12)
    assert equilibria(seasons)[1]["I"] == pytest.approx(4e3 / (0.20004 + 4e-5 * 0.20004 / 0.29996))


def test_logistic_hosts():
    flows = [
        Flow(None, S, b * S),
        Flow(S, None, mu * S**2),
        Flow(S, I, beta * S * I),
        Flow(I, None, gamma * I),
    ]
    hosts = case({S: 0.1, I: 0.1}, [I], flows, [proportional(S, sigma)])
    assert invasion_rate(hosts).value == pytest.approx(0.5 * (0.8 - 0.045) / 0.3 - 0.2)


@pytest.mark.parametrize("function", [r0, invasion_rate])
@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (open_si([], beta * S * I + omega * S), "no disease-free process: I gains cases"),
        (open_si([{I: sigma}]), "no disease-free process"),
        (open_si([], mu=0), "grows without bound"),
        (open_si([], mu=-0.1), "grows without bound"),
        (case({S: 1}, [], [Flow(S, None, mu * S)]), "names no infected compartment"),
    ],
)
def test_refusals(function, scenario, message):
    with pytest.raises(AnalysisError, match=message):
        function(scenario)


def test_an_infection_that_never_ends_has_no_r0():
    with pytest.raises(AnalysisError, match="never leave"):
        r0(case({S: 1, I: 0.1}, [I], [Flow(S, I, beta * S * I)]))


@pytest.mark.parametrize(
    ("flows", "noise", "exact"),
    [
        (
            [Flow(None, S, A), Flow(S, None, mu * S)],
            sigma * S,
            stats.invgamma(1 + 0.6 / 0.09, scale=1.2 / 0.09),
        ),
        (
            [Flow(None, S, A), Flow(S, None, mu * S)],
            b * S,
            stats.invgamma(1 + 0.6 / 0.64, scale=1.2 / 0.64),
        ),
        (
            [Flow(None, S, omega), Flow(S, None, mu * S)],
            b * sp.sqrt(S),
            stats.gamma(0.1 / 0.64, scale=0.64 / 0.6),
        ),
        (
            [Flow(None, S, omega * S), Flow(S, None, mu * S**2)],
            sigma * S,
            stats.gamma(1 / 9, scale=0.15),
        ),
        (
            [Flow(None, S, A * (1 - S)), Flow(S, None, mu * S)],
            b * sp.sqrt(S * (1 - S)),
            stats.beta(1.875, 0.9375),
        ),
    ],
)
def test_classical_stationary_laws(flows, noise, exact):
    law = stationary_density(case({S: 0.5}, [], flows, [{S: noise}]), S)
    assert (law.mean, law.variance) == pytest.approx((exact.mean(), exact.var()), rel=1e-5)
    levels = np.array([0.01, 0.3, 0.9])
    assert law.cdf(exact.ppf(levels)) == pytest.approx(levels, rel=1e-4)
    assert law.pdf(exact.ppf(levels)) == pytest.approx(exact.pdf(exact.ppf(levels)), rel=1e-5)
    assert (law.pdf(-1), law.cdf(-1), law.cdf(np.inf)) == (0, 0, 1)


@pytest.mark.parametrize(
    ("incidence", "treatment", "removal"),
    [
        (sp.Piecewise((beta * S * I / (S + I), I > 0), (0, True)), 0, 0.2),
        (beta * S * sp.Max(I, 0), 0, 0.2),
        (beta * S * sp.Abs(I), 0, 0.2),
        (beta * S * (I / (p / 2)) ** (p - 1), 0, 0.2),
        (beta * S * I, sp.Piecewise((0, I <= 0), (b * I, I <= A), (b * A, True)), 1.0),
        (beta * S * I, b * sp.Min(I, p - 2), 0.2),
    ],
)
def test_a_kink_at_zero_takes_its_slope_from_above(incidence, treatment, removal):
    flows = [Flow(S, I, incidence), Flow(I, S, gamma * I + treatment)]
    kinked = case({S: 0.9, I: 0.1}, [I], flows, [perturb(beta, sigma)])
    assert r0(kinked) == pytest.approx(0.5 / removal)
    assert invasion_rate(kinked).value == pytest.approx(0.5 - removal - 0.045)
    assert equilibria(kinked)[0].stable == (removal > 0.5)


def test_a_jump_at_the_first_case_is_refused():
    treatment = sp.Piecewise((omega, I > 0), (0, True))
    flows = [Flow(S, I, beta * S * I), Flow(I, S, gamma * I + treatment)]
    treated = case({S: 0.9, I: 0.1}, [I], flows, omega=0.02)
    for function in (r0, invasion_rate):
        with pytest.raises(AnalysisError, match="jumps"):
            function(treated)
    assert [point.stable for point in equilibria(treated)] == [True, False, True]


def test_negative_new_infections_are_refused():
    with pytest.raises(AnalysisError, match="negative for a rare infection"):
        r0(open_si([], beta=-0.5))


def test_noise_that_is_turned_off_needs_no_slope():
    assert invasion_rate(open_si([{I: sigma * sp.sqrt(I)}], sigma=0)).value == pytest.approx(0.5)


def test_an_endemic_level_far_from_the_start():
    flows = [Flow(None, I, beta * I * (A - I)), Flow(I, None, gamma * I)]
    points = equilibria(case({I: 1}, [I], flows, A=1e7, beta=3e-8))
    assert [point["I"] for point in points] == pytest.approx([0, 1e7 / 3])


def test_the_unit_of_a_reservoir_changes_nothing():
    flows = [
        Flow(S, I, S * V / (p + V)),
        Flow(I, S, gamma * I),
        Flow(None, V, b * I),
        Flow(V, None, mu * V),
    ]
    cholera = case({S: 1e4, I: 1, V: 0}, [I, V], flows, [perturb(b, sigma * b)], p=1e5, b=1)
    rescaled = cholera.replace(p=1e13, b=1e8)
    assert equilibria(rescaled)[-1]["I"] == pytest.approx(equilibria(cholera)[-1]["I"])
    assert invasion_rate(rescaled).agrees(invasion_rate(cholera, seed=1))


def test_a_simulated_rate_with_a_heavy_tailed_or_a_slow_population():
    # I + V grows at the rate beta S - gamma, and S has mean 2.
    flows = [Flow(None, S, 2 * mu), Flow(S, None, mu * S), Flow(S, I, beta * S * (I + V))]
    flows += [Flow(I, V, b * I), Flow(I, None, gamma * I), Flow(V, None, gamma * V)]
    stages = case({S: 2, I: 0.1, V: 0}, [I, V], flows, [proportional(S, sigma)])
    assert invasion_rate(stages, tolerance=0.005).agrees(0.8)
    slow = invasion_rate(stages.replace(mu=1e-6, sigma=2e-4), tolerance=0.05)
    # The scatter of S between paths, not its drift within one, must set the error.
    assert slow.agrees(0.8) and slow.stderr == pytest.approx((0.02 / 128) ** 0.5, rel=0.3)
    with pytest.raises(AnalysisError, match="infinite variance"):
        invasion_rate(stages.replace(sigma=0.8))


def test_a_bounded_population_has_no_heavy_tail():
    flows = [
        Flow(S, V, omega * S),
        Flow(V, S, omega * V),
        Flow(S, I, beta * S * I),
        Flow(I, S, gamma * I),
    ]
    swap = sigma * S * V
    closed = case({S: 0.5, V: 0.4, I: 0.1}, [I], flows, [{S: -swap, V: swap}])
    assert invasion_rate(closed).value == pytest.approx(0.05)
    assert invasion_rate(closed, method="simulation").agrees(0.05)
