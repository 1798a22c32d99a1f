"""Where cases come from, however the flows were typed."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import sympy as sp

from epilib.model.declaration import Model
from epilib.model.flows import Flow


def _terms(rate: sp.Expr) -> list[sp.Expr]:
    """Multiply a rate out, leaving its denominators whole."""
    top, bottom = sp.fraction(sp.nsimplify(rate, rational=True))
    return [term / bottom for term in sp.Add.make_args(sp.expand_mul(top))]


def _losses(model: Model) -> list[tuple[sp.Symbol, sp.Expr]]:
    """Return the terms by which compartments lose people to the outside."""
    found = []
    for flow in model.flows:
        if flow.target is None:
            found += [(flow.source, term) for term in _terms(flow.rate)]
        elif flow.source is None:
            found += [(flow.target, -term) for term in _terms(flow.rate)]
    return [(state, term) for state, term in found if not term.could_extract_minus_sign()]


@lru_cache(maxsize=256)
def origins(model: Model) -> dict[Flow, tuple[sp.Symbol, ...]]:
    """Return the compartments from which each flow into an infected one takes its people.

    ``Flow(None, I, a * E)`` beside ``Flow(E, None, (a + mu) * E)`` takes them from E.
    """
    entering = [flow for flow in model.flows if flow.target in model.infected]
    losses = [] if all(flow.source for flow in entering) else _losses(model)
    result = {flow: (flow.source,) for flow in entering if flow.source}
    for flow in (flow for flow in entering if not flow.source):
        others = [(state, loss) for state, loss in losses if state != flow.target]
        terms = _terms(flow.rate)
        same = [next((state for state, loss in others if loss == term), None) for term in terms]
        # A share or a multiple of what the uninfected lose by meeting cases comes from them too.
        alike = [
            state
            for state, loss in others
            if state not in model.infected and loss.has(*model.infected)
            if any(not (term / loss).has(*model.states) for term in terms)
        ]
        result[flow] = tuple(dict.fromkeys(same if all(same) else alike))
    return result


@lru_cache(maxsize=4096)
def feeding_compartments(model: Model, state: sp.Symbol) -> list[int]:
    """Return the uninfected compartments that feed an infected one, directly or not."""
    found = [state]
    for reached in found:
        sources = (s for flow, by in origins(model).items() if flow.target == reached for s in by)
        found += [s for s in dict.fromkeys(sources) if s not in found]
    return [model.index(s) for s in found if s not in model.infected]


def handed_back(model: Model, state: Sequence[Any]) -> list[Any]:
    """Return a state, in numbers or symbols, with each case back where it came from."""
    result = list(state)
    for infected in model.infected:
        rows, cases = feeding_compartments(model, infected), state[model.index(infected)]
        total = sum(state[i] for i in rows)
        for i in rows:
            result[i] += cases * state[i] / total if total and len(rows) > 1 else cases / len(rows)
        result[model.index(infected)] = 0 * cases
    return result
