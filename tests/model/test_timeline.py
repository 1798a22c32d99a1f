"""The timeline finds a window however it is typed, and tells how the rates end."""

import numpy as np
import pandas as pd
import pytest

from epilib.model.timeline import timeline
from tests.models import sis_with, typed, window


def course(contact):
    return timeline(sis_with(contact=f"beta*({contact})", time="t"))


@pytest.mark.parametrize(
    "bump",
    [
        window(5123.4, 5124.4),
        "Heaviside(t - 5123.4) - Heaviside(t - 5124.4)",
        "Piecewise((1, Abs(t - 5123.9) < 0.5), (0, True))",
        "Piecewise((1, t**2 - 10247.8*t + 26254350.96 < 0), (0, True))",
        "Piecewise((1, Eq(floor(t - 0.4), 5123)), (0, True))",
        "Piecewise((1, (t > 5123.4) & (t < 5124.4) & (I > 5000)), (0, True))",
        "Max(0, 1 - Abs(t - 5123.9))",
        "exp(-3*(t - 5123.9)**2)",
        "tanh(9*(t - 5123.4)) - tanh(9*(t - 5124.4))",
        "1/(1 + exp(50*(51234/10 - t)))/(1 + exp(50*(t - 51244/10)))",
        f"(2 + cos(t/50))*(1 + {window(5123.4, 5124.4)})",
    ],
)
def test_a_day_in_twenty_years_is_found(bump):
    features = course(f"1 + {bump}").features(0, 7300)
    assert 0.45 < features.shortest < 1.5 and abs(features.place - 5123.9) < 0.51
    assert features.distortion(4, 0)[0] > 0.5 and features.distortion(0.005, 0)[0] < 0.02


def test_a_series_and_a_clock_made_by_hand_have_features_too():
    spike = sis_with(values={"beta": pd.Series([1, 1, 3, 1, 1], [0, 99, 100, 101, 500])})
    made = typed(f"X>0 X*{window(99.5, 100.5, 'T')}; 0>T 1", dict(X=1, T=0))
    for case in (spike, made):
        assert timeline(case).features(0, 500).place == pytest.approx(100)


def test_steps_that_fit_a_window_do_not_distort_it():
    features = course(window(400, 401)).features(0, 7300)
    assert features.breaks.tolist() == [400, 401]
    shares = [features.distortion(h, 0)[0] for h in (1, 0.25, 0.4, 2)]
    assert shares == pytest.approx([0, 0, 0.2, 1], abs=1e-9)


@pytest.mark.parametrize(
    "contact", ["beta", "Heaviside(t - 100)", "Heaviside(t)", "1 + cos(t)/9999"]
)
def test_what_lasts_no_time_or_changes_little_is_no_feature(contact):
    assert course(contact).features(0, 100).shortest == np.inf


@pytest.mark.parametrize(
    ("contact", "since", "period"),
    [
        ("2 + cos(2*pi*t/7) + cos(2*pi*t/365)", 0, 2555),
        ("Abs(sin(t))", 0, 2 * np.pi),
        (f"1 + {window(0.3, 0.3001, 'Mod(t, 1)')}", 0, 1),
        ("Piecewise((2, t - 7*floor(t/7) < 1), (1, True))", 0, 7),
        ("(2 + cos(t))*Piecewise((0.3, t >= 3650), (1, True))", 3650, 2 * np.pi),
        (f"(2 + cos(t))*(1 + {window(1e5, 1e5 + 0.1)})", 1e5 + 0.1, 2 * np.pi),
        ("Piecewise((2 + cos(t), t < 100), (1, True))", 100, 0),
        ("Piecewise((2, Eq(floor(t/7), 50)), (1, True))", 357, 0),
        ("Piecewise((2 + cos(t), I < 1e-3), (1, True))", 0, 2 * np.pi),
        ("(2 + cos(t))*sqrt(-1 - S)", 0, 2 * np.pi),
    ],
)
def test_whether_and_from_when_the_rates_repeat_or_settle(contact, since, period):
    assert course(contact).fate[:2] == pytest.approx((since, period))


@pytest.mark.parametrize(
    "contact", ["1 + t", "log(2 + t)", "2 + cos(t**2)", "2 + cos(t) + cos(sqrt(2)*t)", "floor(t)"]
)
def test_no_end_is_assumed(contact):
    assert course(contact).fate is None


def test_many_periods_are_told_by_the_first_and_a_chirp_is_unknown():
    assert course("2 + cos(2*pi*t)").features(0, 1e6).shortest == pytest.approx(0.45, rel=0.3)
    assert course("2 + cos(t**2)").features(0, 1e4).crowded
