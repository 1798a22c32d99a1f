"""The columns of a model's diffusion, one for each white noise."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import sympy as sp

from epilib.model.calculus import derivative
from epilib.model.noise import Noise, Perturbation
from epilib.model.symbols import by_name, expression, known

if TYPE_CHECKING:
    from epilib.model.declaration import Model


def column_of(model: "Model", entry: Noise) -> list[sp.Expr]:
    """Return the factor of one white noise's dB in each compartment."""
    if isinstance(entry, Mapping):
        given = by_name(entry, model.names, "In the noise, the compartment")
        return [expression(given.get(n, 0), f"The noise on {n}") for n in model.names]
    if not isinstance(entry, Perturbation):
        raise TypeError(
            f"noise holds {entry!r}. Use perturb, proportional or a dict for white noise, "
            "or else fluctuate, switch or jump."
        )
    symbol = entry.parameter
    if symbol in model.states:
        raise ValueError(f"perturb needs a parameter. For {symbol}, use proportional.")
    held = {s for flow in model.flows for s in flow.rate.free_symbols} - {
        *model.states,
        model.time,
    }
    known(symbol, sorted(map(str, held)), "perturb needs a parameter of some flow, and")
    for flow in model.flows:
        slope = derivative(flow.rate, symbol)
        jumps = any(k.has(symbol) for k in flow.rate.atoms(sp.sign, sp.Heaviside))
        if jumps or (slope.has(symbol) and sp.simplify(slope).has(symbol)):
            raise ValueError(
                f"perturb({symbol}) has no meaning: {symbol} enters the flow {flow} "
                "nonlinearly. Perturb a parameter that multiplies the rate, or give the "
                "noise as a dict from compartments to factors of dB."
            )
    return [entry.intensity * row.diff(symbol) for row in model.drift]


def commutes(model: "Model") -> bool:
    """Whether the Lie bracket of each pair of columns vanishes."""
    inside = {s: sp.Dummy(positive=True) for s in model.diffusion.free_symbols | set(model.states)}
    inside |= {s: sp.Dummy(real=True) for s in model.signed}
    g, x = model.diffusion.xreplace(inside), [inside[s] for s in model.states]
    slopes = [sp.Matrix([[derivative(e, v) for v in x] for e in g[:, j]]) for j in range(g.cols)]
    return all(
        term == 0 or sp.simplify(term) == 0
        for j in range(g.cols)
        for k in range(j)
        for term in slopes[j] * g[:, k] - slopes[k] * g[:, j]
    )
