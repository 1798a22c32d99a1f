"""A window of random place, length and height in random models, against matrix exponentials.

Each answer must be right, warned of or refused. With ``-s`` the shares of those are printed.
"""

import os
import warnings
from collections import Counter
from functools import cache, reduce

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm
from scipy.optimize import brentq

from epilib import (
    AnalysisError,
    Flow,
    Model,
    Scenario,
    StepError,
    invasion_rate,
    noise_free,
    outbreak_probability,
    r0,
    simulate,
)

SEEDS = range(int(os.environ.get("EPILIB_MODELS", 8)))
S, E, I, V, t = sp.symbols("S E I V t")


class Window:
    """A factor that is `height` for some time, once or in every period, and otherwise `level`."""

    def __init__(self, rng, span, level, height):
        self.level, self.height = level, height
        self.period = float(f"{span:.3g}") if rng.random() < 0.5 else None
        self.length = span * 10 ** rng.uniform(-3.3, -0.7)
        self.start = rng.uniform(0, 0.75 * span)
        now, end = sp.Mod(t, self.period) if self.period else t, self.start + self.length
        inside = [
            sp.Piecewise((1, (now >= self.start) & (now < end)), (0, True)),
            sp.Heaviside(now - self.start) - sp.Heaviside(now - end),
            sp.Piecewise((1, abs(now - (self.start + end) / 2) < self.length / 2), (0, True)),
        ][rng.integers(3)]
        self.formula = level + (height - level) * inside

    def pieces(self, t_end):
        """Return the length of each stretch up to a time, with the factor in it."""
        starts = self.start + (np.arange(0, t_end, self.period) if self.period else np.zeros(1))
        edges = np.r_[0, np.c_[starts, starts + self.length].ravel(), t_end].clip(max=t_end)
        return [(d, self.height if k % 2 else self.level) for k, d in enumerate(np.diff(edges))]

    def across(self, matrix, t_end):
        """Return the solution operator of a linear equation whose matrix holds the factor."""
        return reduce(
            lambda x, p: expm(p[0] * matrix(p[1])) @ x, self.pieces(t_end), expm(0 * matrix(0))
        )


def outcome(answer, right):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = answer()
        except (AnalysisError, StepError):
            return "refused"
    return "right" if right(found) else "warned" if caught else f"WRONG: {found}"


def campaign(rng):
    """People are vaccinated in the window, and the vaccine wanes."""
    t_end = float(rng.choice([100, 730, 7300]))
    w = Window(rng, t_end / rng.choice([1, 4]), 0, 1)
    pace, waning = 10 ** rng.uniform(-1, 0.5) / w.length, rng.uniform(0, 2) / t_end
    flows = [Flow(S, V, pace * S * w.formula, name="shots"), Flow(V, S, waning * V)]
    case = Scenario(Model([S, V], [], flows, time=t), {}, {S: 1000, V: 0})

    def matrix(on):
        return np.array([[-pace * on, waning, 0], [pace * on, -waning, 0], [pace * on, 0, 0]])

    times = np.linspace(0, t_end, 11)
    _, covered, shots = np.transpose([w.across(matrix, end)[:, 0] * 1000 for end in times])

    def near(found, exact, share):
        return (np.abs(found - exact) <= share * np.maximum(exact, 0.05 * exact.max())).all()

    scheme = rng.choice(["positive", "heun", "euler"])
    given = t_end / 10 / np.ceil(t_end / 10 / (w.length * 10 ** rng.uniform(-2, 1)))
    yield "noise_free", lambda: noise_free(case, times)["V"], lambda x: near(x, covered, 1e-5)
    for name, dt, share in (("chosen step", None, 0.025), ("given step", given, 0.125)):

        def run(dt=dt):
            return simulate(case, t_end, dt, save_every=t_end / 10, scheme=scheme)

        yield f"simulate, {name}", run, lambda r, s=share: near(r["V"][0], covered, s)
        yield (
            f"incidence, {name}",
            run,
            lambda r, s=share: near(r.incidence("shots")[0, 1:], np.diff(shots), s),
        )


def epidemic(rng):
    """Transmission changes in the window, with or without a latent stage."""
    latent, leaving, beta = rng.random() < 0.5, rng.uniform(0.5, 1.5), rng.uniform(0.7, 2.5)
    w = Window(rng, 10 ** rng.uniform(0, 1.3), 1, rng.choice([0, 0.1, 5, 30]))
    cases = [E, I] if latent else [I]
    flows = [Flow(S, cases[0], beta * w.formula * S * I), Flow(I, S, leaving * I)]
    model = Model([S, *cases], cases, flows + [Flow(E, I, 2 * E)] * latent, time=t, period=w.period)
    case = Scenario(model, {}, dict.fromkeys(cases, 0) | {S: 1 - 1e-6, I: 1e-6})

    def growth(share):
        def matrix(on):
            gain = share * beta * on
            return np.array([[-2, gain], [2, -leaving]] if latent else [[gain - leaving]])

        if not w.period:
            return np.linalg.eigvals(matrix(1)).real.max()
        return np.log(np.abs(np.linalg.eigvals(w.across(matrix, w.period))).max()) / w.period

    rate, number = growth(1), 1 / brentq(growth, 1e-3, 5)
    yield "r0", lambda: r0(case), lambda x: x == pytest.approx(number, rel=1e-5)
    yield "invasion_rate", lambda: invasion_rate(case).value, lambda x: abs(x - rate) < 1e-5
    yield (
        "invasion_rate, simulated",
        lambda: invasion_rate(case, method="simulation"),
        lambda x: abs(x.value - rate) < 4 * x.stderr + x.bias + 1e-5,
    )
    # Without deaths in the latent stage only the timing differs, which has no closed form.
    if not latent and abs(rate) > 0.05:
        # Kendall's integral of leaving * exp(-growth so far), which is exact on each stretch.
        total, log = 0.0, 0.0
        for length, on in w.pieces(2000):
            net = beta * on - leaving
            total, log = (
                total + leaving * (np.exp(-log) - np.exp(-log - net * length)) / net,
                log + net * length,
            )
            if abs(log) > 200 or rate < 0:
                break
        chance = 1 / (1 + total) if rate > 0 else 0
        yield (
            "outbreak_probability",
            lambda: outbreak_probability(case, 1e6),
            lambda x: abs(x - chance) < 1e-5,
        )


@cache
def outcomes(seed):
    rng = np.random.default_rng([21, seed])
    with np.errstate(over="ignore"):
        return {name: outcome(*test) for kind in (campaign, epidemic) for name, *test in kind(rng)}


@pytest.mark.parametrize("seed", SEEDS)
def test_no_answer_is_wrong_in_silence(seed):
    assert set(outcomes(seed).values()) <= {"right", "warned", "refused"}, outcomes(seed)


def test_refusing_is_no_mend():
    counts = Counter(pair for seed in SEEDS for pair in outcomes(seed).items())
    for name in dict.fromkeys(name for name, _ in counts):
        right, warned, refused = (counts[name, kind] for kind in ("right", "warned", "refused"))
        print(f"{name}: {right} right, {warned} warned of, {refused} refused")
        # A given step is too coarse on purpose in about half of the draws.
        assert "given" in name or right >= 4 * (warned + refused)
