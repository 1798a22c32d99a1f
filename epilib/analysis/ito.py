"""Itô's formula: dV = LV dt + (noise terms) . dB."""

from collections.abc import Iterator
from typing import Any

import sympy as sp

from epilib.model import Model
from epilib.model.drivers import Fluctuation
from epilib.model.expansion import ito_terms
from epilib.model.symbols import plain


def _function(model: Model, V: Any) -> sp.Expr:
    if not isinstance(model, Model):
        raise TypeError(f"Expected a Model, not {model!r}. For a Scenario, pass scenario.model.")
    if isinstance(V, str) or (V := plain(V)).has(sp.I):
        raise TypeError("V must be a real SymPy expression, built from sympy.symbols.")
    if any(f.has(*model.states) for f in V.atoms(sp.Abs, sp.sign, sp.Min, sp.Max, sp.Heaviside)):
        raise ValueError("Itô's formula needs a V without kinks. Treat each smooth piece in turn.")
    return V


def _wandering(f: Fluctuation) -> tuple[sp.Expr, sp.Expr]:
    """Return the drift and the noise of a parameter that fluctuates."""
    x, centre, noise = f.parameter, sp.Symbol(f"{f.parameter}_mean"), f.sd * sp.sqrt(2 / f.memory)
    if f.log:
        return x * (noise**2 / 2 - sp.log(x / centre) / f.memory), x * noise
    return (centre - x) / f.memory, noise


def _switching(model: Model, V: sp.Expr) -> Iterator[sp.Expr]:
    """Yield what each chain of regimes adds to LV, by the present values of its parameters."""
    for chain in (s for s in model.switches if V.has(*s.regime(0))):
        regimes = [chain.regime(k) for k in range(chain.rates.rows)]
        shared = {f.parameter for f in model.fluctuations} | set(model.parameters)
        if shared & set(regimes[0]) or len({tuple(r.values()) for r in regimes}) < len(regimes):
            raise ValueError(
                f"V depends on {chain}, but the present values do not tell the regime. Give each "
                "regime values of its own, and let none of them fluctuate."
            )
        gains = chain.rates * sp.Matrix([V.xreplace(regime) - V for regime in regimes])
        tests = (sp.And(*(sp.Eq(p, value) for p, value in r.items())) for r in regimes)
        yield sp.Piecewise(*zip(gains, tests, strict=True))


def noise_terms(model: Model, V: Any) -> list[sp.Expr]:
    """Return the factor of each ``dB`` in Itô's formula for V.

    Parameters
    ----------
    model : Model
        The equations.
    V : Expr
        A function of the compartments.

    Returns
    -------
    list of Expr
        One for each white noise, then one for each `fluctuate`. Jumps have no such factor.
    """
    V = _function(model, V)
    white = sp.Matrix([[V.diff(state) for state in model.states]]) * model.diffusion
    return [*white, *(V.diff(f.parameter) * _wandering(f)[1] for f in model.fluctuations)]


def generator(model: Model, V: Any) -> sp.Expr:
    """Apply the Itô generator: return LV, the factor of ``dt`` in Itô's formula for V.

    Parameters
    ----------
    model : Model
        The equations.
    V : Expr
        A function of the compartments and the time. A parameter that fluctuates or switches stands
        for its present value, in V and in the result; ``beta_mean`` is the value that ``beta``
        reverts to. Other symbols are constants.

    Returns
    -------
    Expr
        ``grad V . f + 1/2 trace(g' Hess V g)``, not simplified, in symbols without assumptions.
        It also holds the slope in time, Stratonovich's correction and the other noises' terms.
    """
    V, x = _function(model, V), model.states
    slopes = [V.diff(state) for state in x]
    terms = [slope * drift for slope, drift in zip(slopes, model.drift, strict=True)]
    for column in model.diffusion.T.tolist():
        moved = [(i, factor) for i, factor in enumerate(column) if factor != 0]
        terms += [a * b * slopes[i].diff(x[k]) / 2 for i, a in moved for k, b in moved]
    terms += [V.diff(time) for time in model.clock]
    terms += [V.diff(state) * term for state, term in ito_terms(model)]
    for jump in model.jumps:
        terms += [jump.rate * (V.xreplace({s: s + change for s, change in jump.increments}) - V)]
    for f in model.fluctuations:
        drift, noise = _wandering(f)
        terms += [drift * V.diff(f.parameter) + noise**2 * V.diff(f.parameter, 2) / 2]
    return sp.Add(*terms, *_switching(model, V))
