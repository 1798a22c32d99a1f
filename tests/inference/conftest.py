import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar
from sympy import symbols

from epilib import Flow, Model, Scenario, incidence, normal, poisson

S, I, X, a, b, sigma, tau = symbols("S I X a b sigma tau")


class Linear:
    """dX = (a - b X) dt + sigma dB, seen with normal errors, so that Kalman's filter is exact."""

    dt = 0.1

    def __init__(self):
        flows, observed = [Flow(None, X, a), Flow(X, None, b * X)], {"y": normal(X, tau)}
        model = Model([X], [], flows, [{X: sigma}], signed=[X], observed=observed)
        self.case = Scenario(model, {a: 1, b: 0.5, sigma: 0.8, tau: 0.5}, {X: -1})
        random = np.random.default_rng(0)
        steps, x, reports = np.append(0, random.integers(1, 12, 29)), -1.0, []
        for count in steps:
            for _ in range(count):
                x += (1 - 0.5 * x) * self.dt + 0.8 * self.dt**0.5 * random.normal()
            reports.append(x + 0.5 * random.normal())
        self.data = pd.DataFrame({"y": reports}, steps.cumsum() * self.dt)
        self.data.iloc[[4, 5, 29]] = np.nan

    def kalman(self, **changes):
        """Return each row's log-likelihood and filtered mean, for Euler's steps."""
        p = {**self.case.parameters, **self.case.initial, **changes}
        mean, variance, keep, rows = p["X"], 0.0, 1 - p["b"] * self.dt, []
        for gap, y in zip(np.diff(self.data.index, prepend=0), self.data["y"], strict=True):
            for _ in range(round(gap / self.dt)):
                mean = keep * mean + p["a"] * self.dt
                variance = keep**2 * variance + p["sigma"] ** 2 * self.dt
            log, total = 0.0, variance + p["tau"] ** 2
            if not np.isnan(y):
                log = stats.norm.logpdf(y, mean, total**0.5)
                mean, variance = (
                    mean + variance / total * (y - mean),
                    variance * (1 - variance / total),
                )
            rows.append((log, mean))
        return np.array(rows).T

    def exact(self, **changes):
        return self.kalman(**changes)[0].sum()


@pytest.fixture(scope="session")
def linear():
    return Linear()


class Precise:
    """A large SIR epidemic without noise, whose Poisson reports fix its growth very closely."""

    settings = {"dt": 0.5, "scheme": "euler", "seed": 1}

    def __init__(self, people):
        flows = [Flow(S, I, a * S * I, name="infection"), Flow(I, None, b * I)]
        observed = {"cases": poisson(people * tau * incidence("infection"))}
        model = Model([S, I], [I], flows, observed=observed)
        self.case = Scenario(model, {a: 1.5, b: 0.9, tau: 0.9}, {S: 0.999, I: 0.001})
        self.people, self.bounds = people, {a: (0.05, 3), b: (0.01, 1), tau: (0, 1)}
        cases = np.random.default_rng(0).poisson(0.3 * self.infections(0.5, 0.2))
        self.data = pd.DataFrame({"cases": cases}, range(2, 61, 2))

    def infections(self, a, b):
        s, i, new = 0.999, 0.001, []
        for _ in range(120):
            new.append(a * s * i / 2)
            s, i = s - new[-1], i + new[-1] - b * i / 2
        return self.people * np.reshape(new, (30, 4)).sum(axis=1)

    def profile(self, b):
        """Return the greatest log-likelihood at b. The best share of reports is known exactly."""

        def loss(a):
            new, cases = self.infections(a, b), self.data["cases"]
            return -stats.poisson.logpmf(cases, new * cases.sum() / new.sum()).sum()

        return -minimize_scalar(loss, (b + 0.29, b + 0.31)).fun


@pytest.fixture(scope="session")
def precise():
    return Precise
