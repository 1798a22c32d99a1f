"""The role of each symbol in a model that is being declared."""

from typing import TYPE_CHECKING

import sympy as sp

from epilib.model.observations import observed_symbols
from epilib.model.symbols import known

if TYPE_CHECKING:
    from epilib.model.declaration import Model


def find_parameters(model: "Model") -> set[sp.Symbol]:
    """Check that each symbol has one role, and return those that need a value."""
    if model.time in model.states:
        raise ValueError(f"{model.time} is both a compartment and the time. Choose one.")
    if model.period is not None and (not model.time or model.period.has(*model.states, model.time)):
        raise ValueError("A period is a number or a parameter, and needs Model(time=...) too.")
    jumps = [e for j in model.jumps for e in (j.rate, *dict(j.increments).values())]
    for state in (state for j in model.jumps for state, _ in j.increments):
        known(state, model.names, "In a jump, the compartment")
    used = sp.Tuple(*model.diffusion, *(f.rate for f in model.flows), *jumps).free_symbols
    used |= observed_symbols(model.observed, used)
    used -= {*model.states, *model.clock}
    switched = [parameter for s in model.switches for parameter, _ in s.values]
    wandering = [f.parameter for f in model.fluctuations]
    for what, group in (("switch", switched), ("fluctuate", wandering)):
        for parameter in group:
            known(parameter, sorted(map(str, used)), f"{what} needs a parameter, and")
            if group.count(parameter) > 1:
                raise ValueError(f"{parameter} is given to {what} twice. Keep one.")
    paces = [e for f in model.fluctuations for e in (f.sd, f.memory)]
    paces += [rate for s in model.switches for rate in s.rates]
    paces += [] if model.period is None else [model.period]
    settings = [(e, {*switched, *wandering}) for e in paces]
    for s in model.switches:
        settings += [(v, {*switched, *wandering} - {p}) for p, values in s.values for v in values]
    for setting, moving in settings:
        if wrong := sorted(setting.free_symbols & {*model.states, *moving}, key=str):
            raise ValueError(
                f"A period, and the settings of fluctuate and switch, cannot depend on "
                f"{wrong[0]}, which is itself random. Use other parameters in {setting}."
            )
    return (used - set(switched)).union(*(e.free_symbols for e, _ in settings)) - {model.time}
