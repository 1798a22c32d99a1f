"""The samplers against SciPy's laws, through one step of the binomial scheme."""

import math

import numba
import numpy as np
import pytest
from scipy import stats

from epilib import simulate
from epilib.engine.loops import quick
from epilib.engine.loops.layout import LANES
from epilib.engine.loops.samplers import (
    _CHANCE,
    _GAP,
    _HEIGHT,
    _MEAN,
    _TRIED,
    WORK,
    _log_ratio,
    _propose,
)
from tests.models import follows, typed

DRAWS = 100_000
CASE = typed("X>Y a*X; X>Z b*X; 0>W c", dict(X=1, Y=0, Z=0, W=0), values=dict(a=1, b=0, c=0))


def step(**values):
    case = CASE.replace(values)
    run = simulate(case, 1, 1, DRAWS, 1, scheme="binomial", check_step=False)
    return {name: run[name][:, 1] for name in "XYZW"}


@pytest.mark.parametrize("n", [1, 2, 17, 93, 130, 1000, 10**5, 10**9])
def test_binomial_numbers_follow_their_law(n):
    means = np.array([0.001, 0.8, 9, 45, 63, 65, 300, 1e4])
    chances = np.concatenate([means / n, [0.3, 0.499, 0.501, 0.9], 1 - means / n])
    for p in chances[(chances > 0) & (chances < 1)]:
        assert follows(step(X=n, a=-math.log1p(-p))["Y"], stats.binom(n, p)), p


@pytest.mark.parametrize("mean", [1e-4, 0.5, 10, 63.9, 64.1, 100, 1e3, 1e6, 1e9])
def test_poisson_numbers_follow_their_law(mean):
    assert follows(step(c=mean)["W"], stats.poisson(mean))


def test_the_test_of_a_law_sees_a_small_error():
    assert not follows(step(c=100.3)["W"], stats.poisson(100))
    assert not follows(step(X=1000, a=-math.log(0.9))["Y"], stats.poisson(100))


@pytest.mark.parametrize(
    ("n", "a", "b"), [(5, 1, 2), (400, 3, 0.01), (10**9, 1e-8, 2), (60, 90, 70)]
)
def test_competing_exits_share_one_multinomial_draw(n, a, b):
    found, leave = step(X=n, a=a, b=b), -math.expm1(-a - b)
    assert (found["X"] + found["Y"] + found["Z"] == n).all()
    assert follows(found["Y"], stats.binom(n, leave * a / (a + b)))
    assert follows(found["Z"], stats.binom(n, leave * b / (a + b)))


def test_certain_and_impossible_exits():
    assert (step(X=10**9, a=1e4)["Y"] == 10**9).all()
    assert not step(X=10**9, a=0, b=1)["Y"].any()
    assert not step(X=10**9, a=1e-300)["Y"].any()
    assert not step(X=0)["Y"].any()


@pytest.mark.parametrize("n", [93, 200, 10**4, 10**9, math.inf])
def test_the_bounds_of_the_rejection_hold(n):
    # Sampling cannot see an error of a part in 10,000, so the inequalities are checked themselves.
    for mean in (m for m in (46.01, 46.5, 64.3, 99.99, 4000.7, 3e8) if m <= n / 2):
        p = mean / n
        law = stats.poisson(mean) if p == 0 else stats.binom(n, p)
        variance, mode = mean * (1 - p), math.floor(mean + p)
        b = 1.15 + 2.53 * variance**0.5
        a = 0.0248 * b + 0.01 * p - 0.0873
        u = np.linspace(-0.49, 0.49, 1001)
        edge = 0.5 - np.abs(u)
        k = np.floor((2 * a / edge + b) * u + mean + 0.5)
        edge, k = edge[(k >= 0) & (k <= n)], k[(k >= 0) & (k <= n)]
        exact = np.array([_log_ratio(x, mode, n, mean) for x in k])
        np.testing.assert_allclose(
            exact, law.logpmf(k) - law.logpmf(mode), 1e-5, 1e-9 + 1e-13 * max(mean, n * (p > 0))
        )
        accepted = np.exp(exact) * (a / edge**2 + b) / ((2.83 + 5.1 / b) * variance**0.5)
        assert accepted.max() <= 1
        assert accepted[edge >= 0.07].min() >= 0.92 - 4.2 / b
        d = np.abs(k - mode)
        error = d / variance * (((d / 3 + 0.625) * d + 1 / 6) / variance + 0.5)
        assert (np.abs(exact + d * d / (2 * variance)) <= error + 1e-11)[d < variance / 2 - 1].all()


def test_every_shortcut_of_the_rejection_gives_the_laws_own_verdict():
    @numba.njit
    def mistakes(n, mean, words, work):
        wrong, work[_MEAN : _MEAN + LANES], work[_CHANCE : _CHANCE + LANES] = 0, mean, mean / n
        for row in words:
            _propose(work, LANES, row)
            for j in range(LANES):
                k, gap = work[_TRIED + j], work[_GAP + j]
                exact = (
                    _log_ratio(k, np.floor(mean + mean / n), n, mean) if 0 <= k <= n else -np.inf
                )
                wrong += gap * (work[_HEIGHT + j] - exact) < 0
        return wrong

    words = np.random.default_rng(1).integers(2**64, size=(10_000, LANES), dtype=np.uint64)
    for n, mean in ((93.0, 46.5), (500.0, 60.1), (1e9, 3e8), (math.inf, 64.1), (math.inf, 1e4)):
        assert mistakes(n, mean, words, np.zeros(WORK)) == 0


def test_the_quick_functions_are_right_to_rounding():
    @numba.njit
    def values(x):
        return quick.exp(-x), quick.expm1(x), quick.log(x), quick.log1p(min(x, 1.0))

    x = np.concatenate([np.geomspace(1e-300, 699, 2000), np.linspace(0.01, 3, 500)])
    exact = np.exp(-x), np.expm1(x), np.log(x), np.log1p(np.minimum(x, 1))
    np.testing.assert_allclose(np.array(list(map(values, x))).T, exact, 1e-15)
