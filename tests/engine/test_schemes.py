import numpy as np
import pytest
import sympy as sp

from epilib import (
    Estimate,
    replay,
    simulate,
)

S, E, I, X, Y, a, beta, sigma = sp.symbols("S E I X Y a beta sigma")
SCHEMES = ["euler", "milstein", "positive", "heun"]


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


@pytest.mark.parametrize(("scheme", "order"), list(zip(SCHEMES, [0.5, 1, 1, 1], strict=True)))
def test_strong_order(gbm, scheme, order):
    dt, found, exact = errors(gbm, scheme)
    assert slope(dt, np.abs(found - exact).mean(axis=1)) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("scheme", SCHEMES[:3])
@pytest.mark.parametrize("power", [1, 2])
def test_weak_order(gbm, scheme, power):
    dt, found, exact = errors(gbm.replace(sigma=0.5), scheme)
    assert slope(dt, (found**power - exact**power).mean(axis=1)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_limit_is_itos_not_stratonovichs(gbm, scheme):
    final = simulate(gbm.replace(a=0), 1, 0.01, 50_000, 1, 1, scheme=scheme)["X"][:, -1]
    assert Estimate.of(final).agrees(1) and Estimate.of(final).below(np.exp(0.5))


def test_a_dying_epidemic_passes_subnormal_numbers_and_reaches_zero(gbm):
    values = simulate(gbm.replace(a=-5, sigma=0.1, X=1e-300), 20, 0.01, 40, 1)["X"]
    subnormal = (values > 0) & (values < np.finfo(float).tiny)
    assert (values[:, -1] == 0).all() and not subnormal.any()
