"""Itô's formula: dV = LV dt + (noise terms) . dB."""

from typing import Any

import sympy as sp

from epilib.model import Model
from epilib.model.symbols import plain


def _function(model: Model, V: Any) -> sp.Expr:
    if not isinstance(model, Model):
        raise TypeError(f"Expected a Model, not {model!r}. For a Scenario, pass scenario.model.")
    if isinstance(V, str) or (V := plain(V)).has(sp.I):
        raise TypeError("V must be a real SymPy expression, built from sympy.symbols.")
    if any(
        kink.has(*model.states) for kink in V.atoms(sp.Abs, sp.sign, sp.Min, sp.Max, sp.Heaviside)
    ):
        raise ValueError("Itô's formula needs a V without kinks. Treat each smooth piece in turn.")
    return V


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
        One for each Brownian motion.
    """
    V = _function(model, V)
    return list(sp.Matrix([[V.diff(state) for state in model.states]]) * model.diffusion)


def generator(model: Model, V: Any) -> sp.Expr:
    """Apply the Itô generator: return LV, the factor of ``dt`` in Itô's formula for V.

    Parameters
    ----------
    model : Model
        The equations.
    V : Expr
        A function of the compartments. Other symbols in it are constants.

    Returns
    -------
    Expr
        ``grad V . f + 1/2 trace(g' Hess V g)``, not simplified, in symbols without assumptions.
    """
    V, x = _function(model, V), model.states
    slopes = [V.diff(state) for state in x]
    terms = [slope * drift for slope, drift in zip(slopes, model.drift, strict=True)]
    for column in model.diffusion.T.tolist():
        moved = [(i, factor) for i, factor in enumerate(column) if factor != 0]
        terms += [a * b * slopes[i].diff(x[k]) / 2 for i, a in moved for k, b in moved]
    return sp.Add(*terms)
