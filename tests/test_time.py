"""Campaigns, lockdowns and seasons whose right answers are known, from engine to analysis."""

import multiprocessing.pool

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy.integrate import quad

from epilib import (
    AnalysisError,
    AnalysisWarning,
    Flow,
    Model,
    Scenario,
    StepError,
    StepWarning,
    counterexample,
    fluctuate,
    generator,
    invasion_rate,
    jump,
    long_run,
    outbreak_probability,
    proportional,
    r0,
    simulate,
    sweep,
    switch,
)
from tests.models import I, R, S, X, a, beta, formula, sis_with, tau, typed, window


def campaign(day, length=1):
    return typed(f"S>V 0.7*S*{window(day, day + length)}", dict(S=1000, V=0), time="t")


def sis(contact, **options):
    start = dict(S=1 - 1e-6, I=1e-6)
    return typed(f"S>I ({contact})*S*I; I>S 0.2*I", start, "I", time="t", **options)


def switching(rate, **options):
    noise = switch({beta: [0.5, 1.7]}, [[0, formula(rate)], [0.5, 0]])
    return sis_with(noise, values={}, time="t", **options)


@pytest.mark.parametrize("day", [400, 403, 411.37])
def test_a_chosen_step_resolves_a_day_in_twenty_years(day):
    assert simulate(campaign(day), 7300)["V"][0, -1] == pytest.approx(503.4, rel=0.02)


def test_a_given_step_that_skips_it_is_told_with_one_that_would_do():
    with pytest.warns(StepWarning, match="skips or stretches .* near t = 401.5") as told:
        assert simulate(campaign(401), 7300, 4)["V"][0, -1] == 0
    advised = float(str(told[0].message).split("dt=")[2].split()[0])
    assert simulate(campaign(401), 7300, advised)["V"][0, -1] == pytest.approx(503.4, rel=0.02)


def test_a_misplaced_start_is_told_though_half_the_step_misplaces_it_alike():
    late = typed(f"S>V S*{window(4263.5, 4552.8)}/1500", dict(S=1000, V=0), time="t")
    with pytest.warns(StepWarning, match="too coarse"):
        found = simulate(late, 7300, 91.25, save_every=730)["V"][0, 6]
    assert found < 0.85 * 1000 * (1 - np.exp(-(4380 - 4263.5) / 1500))


def test_a_chosen_step_serves_a_saved_time_at_the_edge_of_a_window():
    case = typed(f"S>V S*{window(71.036, 139.28)}/46", dict(S=1000, V=0), time="t")
    found = simulate(case, 730, save_every=73)["V"][0, 1]
    assert found == pytest.approx(1000 * (1 - np.exp(-(73 - 71.036) / 46)), rel=0.025)


def test_a_window_too_short_to_resolve_is_refused_with_its_place():
    with pytest.raises(StepError, match="near t = 401, which is too short"):
        simulate(campaign(401, 0.001), 73000)


def test_a_chosen_step_serves_a_named_flow():
    weekly = np.random.default_rng(0).gamma(4, 0.25, 261)
    model = Model([S, R], [], [Flow(S, R, 1e-4 * a * S, name="shots")])
    case = Scenario(model, {a: pd.Series(weekly, 7.0 * np.arange(261))}, {S: 1e6, R: 2e5})
    left = 1e6 * np.exp(-1e-4 * np.r_[0, np.cumsum(3.5 * (weekly[1:] + weekly[:-1]))])
    found = simulate(case, 1820, save_every=7).incidence("shots")[0, 1:]
    assert found == pytest.approx(-np.diff(left), rel=0.02)
    with pytest.warns(StepWarning, match="shots"):
        simulate(case, 1820, 7)


def test_a_break_typed_as_a_series_is_not_stiff():
    cut = pd.Series([0.3, 0.3, 0.1, 0.1], [0, 30, 30 + 1e-9, 100])
    flows, start = "S>I beta*S*I; I>R I/5", dict(S=0.99, I=0.01, R=0)
    series = typed(flows, start, "I", values={"beta": cut})
    piecewise = typed(flows.replace("beta", f"(0.1 + 0.2*{window(0, 30)})"), start, "I", time="t")
    exact = simulate(piecewise, 100, 0.001)["R"][0, -1]
    for dt in (None, 0.1):
        assert simulate(series, 100, dt)["R"][0, -1] == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("period", [1, None])
def test_a_long_run_averages_over_whole_periods(period):
    flows, noise = "0>X 10*(1 + 0.8*cos(2*pi*t)); X>0 10*X", [proportional(X, 0.3)]
    case = typed(flows, dict(X=1), "", noise, time="t", period=period)
    # The mean's wave has this variance, and the second moment's equation adds the noise.
    wave = 64 / (100 + 4 * np.pi**2) / 2
    found = long_run(case, 2000, seed=1)
    assert found.mean("X").value == pytest.approx(1, rel=0.02)
    assert found.variance("X").value == pytest.approx((1 + wave) / (1 - 0.0045) - 1, rel=0.03)
    with pytest.warns(AnalysisWarning, match="those of one phase"):
        long_run(case, 2000, save_every=1, seed=1)


def test_a_chosen_step_serves_the_variances_of_a_long_run():
    case = typed("0>X 100; X>0 X", dict(X=100), "", [{"X": 1}])
    found = long_run(case, 1000, seed=1).variance("X")
    assert abs(found.value - 0.5) < 0.02 * 0.5 + 4 * found.stderr
    with pytest.warns(StepWarning, match="the variance of 'X'"):
        long_run(case, 1000, 0.5, seed=1)


def test_an_early_lockdown_lowers_the_outbreak_probability():
    def growth(s):
        def contacts(s):
            return 0.4 * (s - 600 * np.exp(-s / 3000))

        return contacts(s) - contacts(0) - 0.9 * (contacts(np.clip(s, 5, 25)) - contacts(5)) - s / 5

    kendall = quad(lambda s: 0.2 * np.exp(-growth(s)), 0, 300, points=[5, 25])[0]
    case = sis(f"0.4*(1 + 0.2*exp(-t/3000))*(1 - 0.9*{window(5, 25)})")
    assert outbreak_probability(case, 1e6) == pytest.approx(1 / (1 + kendall), rel=1e-4)


def test_numbers_that_hold_only_after_a_change_say_so():
    late = sis("0.4*(1 + 0.3*cos(2*pi*t/365))*Piecewise((0.3, t >= 3650), (1, True))", period=365)
    with pytest.warns(AnalysisWarning, match="until about t = 3650.* after that change.* at=0"):
        assert r0(late) == pytest.approx(0.6)
    with pytest.warns(AnalysisWarning, match="after that change"):
        assert invasion_rate(late).value == pytest.approx(-0.08)
    assert r0(late, at=0) == pytest.approx(2.6)
    with pytest.warns(AnalysisWarning, match="until about t = 5"):
        found = invasion_rate(switching("Piecewise((1, t < 5), (3, True))"))
    assert found.value == pytest.approx((0.5 * 0.5 + 3 * 1.7) / 3.5 - 1)


def test_a_short_yearly_peak_needs_its_period_and_then_counts():
    contact = f"0.18*(1 + 9*{window('220/365', '220/365 + 1/52', 'Mod(t, 1)')})"
    with pytest.raises(AnalysisError, match=r"give Model\(period=1\)"):
        r0(sis(contact))
    case, mean = sis(contact, period=1), 0.18 * (1 + 9 / 52)
    assert r0(case) == pytest.approx(mean / 0.2)
    found = invasion_rate(case, method="simulation")
    assert abs(found.value - (mean - 0.2)) < 4 * found.stderr + found.bias < 0.002


def test_regimes_that_follow_the_season_have_no_r0():
    with pytest.raises(AnalysisError, match="change with the season"):
        r0(switching("0.5*exp(4*cos(2*pi*t))/11.3", period=1))


def test_a_jump_at_a_rate_of_the_cases_is_not_called_an_inflow():
    with pytest.raises(AnalysisError, match="does not shrink with the cases"):
        invasion_rate(sis_with(jump({I: 0.01, S: -0.01}, 2 * I, False)))


def test_a_resident_that_noise_kills_leaves_the_disease_free_rate():
    flows = "0>S 0.3; S>0 0.3*S; S>A 1.2*S*A; A>0 0.5*A; S>B 0.9*S*B; B>0 0.5*B"
    found = invasion_rate(typed(flows, dict(S=0.5, A=0.3, B=0.01), "B", [proportional("A", 1.5)]))
    assert found.value == pytest.approx(0.9 - 0.5) and "kills A" in found.note


def test_a_claim_about_a_generator_may_use_a_fluctuation():
    case = sis_with(fluctuate(beta, 0.1, 1))
    claim = generator(case.model, beta**2) <= 0.5
    found = counterexample(case, claim, {beta: (0, 3)})
    assert case.evaluate(claim.lhs, found) > 0.5


def test_a_delay_a_pool_and_equal_paths_are_named():
    with pytest.raises(ValueError, match="write a delay as a chain of compartments"):
        Flow(S, I, sp.Function("I")(sp.Symbol("t") - tau))
    with multiprocessing.pool.ThreadPool(1) as pool, pytest.raises(TypeError, match="ProcessPool"):
        sweep(r0, sis_with(), {"beta": [1]}, pool)
    with pytest.warns(UserWarning, match="all 100 paths are equal.*binomial"):
        simulate(sis_with(), 1, paths=100)
