import numpy as np
import pytest
import sympy as sp
from scipy import stats

from epilib import (
    AnalysisError,
    Flow,
    equilibria,
    invasion_rate,
    perturb,
    proportional,
    r0,
    simulate,
    stationary_density,
)
from tests.models import (
    A,
    E,
    I,
    R,
    S,
    U,
    V,
    b,
    beta,
    case,
    gamma,
    mu,
    omega,
    open_si,
    sigma,
    slope_of_the_full_model,
    tau,
    typed,
)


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


def test_logistic_hosts():
    flows = [
        Flow(None, S, b * S),
        Flow(S, None, mu * S**2),
        Flow(S, I, beta * S * I),
        Flow(I, None, gamma * I),
    ]
    hosts = case({S: 0.1, I: 0.1}, [I], flows, [proportional(S, sigma)])
    assert invasion_rate(hosts).value == pytest.approx(0.5 * (0.8 - 0.045) / 0.3 - 0.2)


def test_noise_that_is_turned_off_needs_no_slope():
    assert invasion_rate(open_si([{I: sigma * sp.sqrt(I)}], sigma=0)).value == pytest.approx(0.5)


def test_a_driver_that_goes_negative_is_honoured_or_named():
    flows, start = "S>I exp(X)*S*I/5; I>S I/4; 0>X -X/2", dict(S=0.9, I=0.1, X=0)
    signed, exact = typed(flows, start, "I", [{"X": 0.8}], signed=["X"]), np.exp(0.32) / 5 - 0.25
    assert invasion_rate(signed).value == pytest.approx(exact)
    assert invasion_rate(signed, method="simulation").agrees(exact)
    with pytest.raises(AnalysisError, match=r"'X' goes negative.*signed=\[X\]"):
        invasion_rate(typed(flows, start, "I", [{"X": 0.8}]))


def test_an_empty_state_that_a_noisy_one_feeds_is_not_dropped():
    flows, start = "S>I exp(Y)*S*I/5; I>S I/4; 0>X -X/2; 0>Y X - Y", dict(S=0.9, I=0.1, X=0, Y=0)
    rate = invasion_rate(typed(flows, start, "I", [{"X": 0.8}], signed=["X", "Y"]))
    assert rate.agrees(np.exp(0.32 / 1.5) / 5 - 0.25) and rate.above(-0.05)


@pytest.mark.parametrize(("cases", "sick"), [("S>I S*I/50", "I"), ("S>E S*I/50; E>I E", "E I")])
def test_a_noise_that_kills_the_host(cases, sick):
    start = {"S": 50} | dict.fromkeys(sick.split(), 1)
    hosts = typed(f"0>S S*(1 - S/100); {cases}; I>0 I/2", start, sick, [proportional("S", 1.6)])
    rate = invasion_rate(hosts)
    assert (rate.value, rate.note) == (pytest.approx(-0.5), "The noise kills S first.")


@pytest.mark.parametrize(("noise", "told"), [(1.3, False), (1.5, True)])
def test_a_host_that_dies_under_frequency_dependence_is_told(noise, told):
    # The hosts regrow at the rate 1 - noise^2 / 2.
    flows = "0>S S*(1 - S); S>I 1.5*S*I/(S + I); I>0 I"
    rate = invasion_rate(typed(flows, dict(S=1, I=0.01), "I", [proportional("S", noise)]))
    assert rate.value == pytest.approx(0.5) and rate.note.startswith("The noise kills S") == told


def test_a_switch_on_a_noisy_population_is_not_taken_for_a_straight_line():
    flows = "0>S 2 - S; S>I Piecewise((I, S > 1.9), (0, True)); I>0 0.9*I"
    rate = invasion_rate(typed(flows, dict(S=2, I=0.1), "I", [proportional("S", 0.5)]))
    assert rate.value == pytest.approx(stats.invgamma(9, scale=16).sf(1.9) - 0.9, abs=2e-3)
