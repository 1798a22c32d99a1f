import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from sympy import symbols

from epilib import Flow, Model, Scenario, noise_free, perturb, simulate
from epilib.engine.generate import cache
from tests.models import beta, sis_with

RAMP = pd.Series([1, 3, 0.5], [0, 10, 20])


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (pd.Series([1, 2, 3], [0, 20, 10]), "not sorted.*10 follows 20"),
        (pd.Series([1, 2, 3], [0, 20, 20]), "repeats one"),
        (pd.Series([1, np.nan, 3], [0, 10, 20]), "gap at t = 10"),
        (pd.Series([1, None, 3], [0, 10, 20], dtype="Int64"), "gap at t = 10"),
        (pd.Series(["1", "2"], [0, 20]), "to_numeric"),
        (pd.Series([1, 2], pd.date_range("2020", periods=2)), "indexed by dates"),
        (pd.Series([1, 2], [1, 20]), "starts at t = 1"),
        (pd.Series([1]), "two or more"),
        (pd.Series([1, 2], [0, 19]), "ends at t = 19"),
    ],
)
@pytest.mark.parametrize(
    "use", [lambda case: simulate(case, 20, 0.1), lambda case: noise_free(case, [20])]
)
def test_a_bad_series_names_its_cause(series, message, use):
    with pytest.raises((TypeError, ValueError), match=message):
        use(sis_with().replace(beta=series))


def test_a_series_is_copied_and_linear_between_its_points():
    case = sis_with().replace(beta=(given := RAMP.copy()))
    given[0] = 99
    assert case == sis_with().replace(beta=RAMP) == pickle.loads(pickle.dumps(case))
    exact = solve_ivp(
        lambda t, i: (np.interp(t, RAMP.index, RAMP) * (1 - i) - 1) * i,
        (0, 20),
        [0.1],
        rtol=1e-9,
        atol=1e-12,
        max_step=0.1,
    )
    run = simulate(case, 20, save_every=5)
    assert noise_free(case, [20])["I"][0] == pytest.approx(exact.y[0, -1], rel=1e-6)
    assert run["I"][0, -1] == pytest.approx(exact.y[0, -1], rel=0.02)
    assert run["beta"][0] == pytest.approx([1, 2, 3, 1.75, 0.5])


def test_a_series_compiles_nothing_and_a_constant_one_changes_no_path():
    case = sis_with(perturb(beta, 0.3))
    plain, before = simulate(case, 20, 0.01, 3, 1), cache.compiled_kernel.cache_info().misses
    simulate(case.replace(beta=RAMP), 20, 0.01)
    assert np.array_equal(
        simulate(case.replace(beta=0 * RAMP + 1.2), 20, 0.01, 3, 1).values, plain.values
    )
    assert cache.compiled_kernel.cache_info().misses == before


def test_every_block_of_paths_follows_a_long_series():
    x, rate = symbols("x rate")
    series = pd.Series(np.random.default_rng(0).random(601), np.arange(601.0))
    case = Scenario(Model([x], [], [Flow(None, x, rate)]), {rate: series}, {x: 0})
    with pytest.warns(UserWarning, match="paths are equal"):
        run = simulate(case, 600, 1, paths=600, threads=1, check_step=False)
    assert np.allclose(run["x"][:, 1:], series.cumsum().iloc[:-1], 1e-12, 0)
