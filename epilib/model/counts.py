"""A model as a Markov chain on whole people: each flow moves one person at a time, at its rate."""

from functools import lru_cache
from typing import Any

import sympy as sp

from epilib.model.declaration import Model, derived
from epilib.model.drivers import Fluctuation, Jump, Switch
from epilib.model.expansion import driven, expanded, tallies
from epilib.model.flows import Flow
from epilib.model.messages import warn
from epilib.model.noise import Perturbation
from epilib.model.scenario import Scenario, scenario_from
from epilib.model.symbols import number, without_mod
from epilib.model.transfers import origins

SIZE = sp.Symbol("people per unit")
#: Floats hold every whole number up to this.
MOST_PEOPLE = 2.0**53
#: A sum, or zero if it is under `ROUNDING` times a second value. ``1 - S - I`` must not turn
#: negative, nor a threshold be missed, because a count was divided by the size of the population.
SNAP, ROUNDING = sp.Function("snap", real=True), 2e-15


def _compartments(model: Model) -> list[sp.Symbol]:
    return [state for state in model.states if state not in model.drivers]


def read_size(size: Any) -> float | None:
    """Check the number of people in one unit of a model, which may be None."""
    if size is not None and (size := number(size, "size")) <= 0:
        raise ValueError(f"size is the number of people in one unit, and cannot be {size:g}.")
    return size


def head_count(scenario: Scenario, size: float | None) -> dict[str, int]:
    """Return the people in each compartment at the start. Only with a `size` are they rounded."""
    counts = {}
    for name in map(str, _compartments(scenario.model)):
        value = scenario.initial[name] * (size or 1)
        if value > MOST_PEOPLE:
            raise ValueError(f"{value:.3g} people in {name!r} are too many to count one by one.")
        counts[name] = int(value + 0.5) if value < 2**52 else int(value)
        if size is None and abs(value - counts[name]) > 1e-15 * value + 1e-9 * (value > 0.5):
            raise ValueError(
                f"The initial value {name!r} is {value:.15g}, which is not a whole number of "
                "people. Round it or, if the model is in densities, give size=, the number of "
                "people in one of its units."
            )
    return counts


def _settled(scenario: Scenario, expr: Any) -> Any:
    """Return a formula with numbers for the parameters that never change."""
    moving = {*scenario.series, *map(str, driven(scenario.model))}
    fixed = {n: v for n, v in scenario.parameters.items() if n not in moving}
    return expr.xreplace({sp.Symbol(n): sp.Float(v) if v else sp.S.Zero for n, v in fixed.items()})


@lru_cache(maxsize=256)
def require_flows_alone(scenario: Scenario, who: str) -> None:
    """Refuse whatever changes a compartment by other than whole people."""
    model = scenario.model
    if signed := [state for state in model.signed if state not in model.drivers]:
        raise ValueError(
            f"{who} counts people, and cannot honour the signed state "
            f"{signed[0].name!r}. Make it a parameter that fluctuates or follows a series, or use "
            "scheme='positive'."
        )
    white = [e for e in model.noise if not isinstance(e, Fluctuation | Switch | Jump)]
    found, switches_off = [], set()
    for entry, column in zip(white, model.diffusion.T.tolist(), strict=True):
        if all(_settled(scenario, term).is_zero for term in column):
            continue
        if isinstance(entry, Perturbation):
            where, terms = [entry.parameter], [entry.intensity]
        else:
            where, terms = [s for s, g in zip(model.states, column, strict=True) if g != 0], column
        own = sp.Tuple(*terms).free_symbols - sp.Tuple(*model.drift).free_symbols
        switches_off.add(tuple(sorted(map(str, own & set(model.parameters)))))
        found += where
    if found:
        zeros = ", ".join(f"{name}=0" for name in sorted({n for s in switches_off for n in s}))
        raise ValueError(
            f"{who} cannot honour white noise, and that on "
            f"{', '.join(map(str, dict.fromkeys(found)))} has an intensity other than zero. Set it "
            f"to zero{f' with scenario.replace({zeros})' if all(switches_off) else ''}, or let a "
            "rate vary with fluctuate and scheme='binomial'."
        )
    for j in model.jumps:
        if not all(_settled(scenario, j.rate * change).is_zero for _, change in j.increments):
            raise ValueError(
                f"{who} moves people by flows alone, and cannot honour {j}. Set its "
                "rate to zero, write it as a Flow, or use scheme='positive'."
            )


def _require_steady_rates(scenario: Scenario) -> None:
    """Refuse rates that change between one event and the next."""
    model = scenario.model
    found = [f"the series for {name!r}" for name in expanded(scenario).series]
    found += [
        f"fluctuate({f.parameter})"
        for f in model.fluctuations
        if not _settled(scenario, f.sd).is_zero
    ]
    if any(_settled(scenario, term).has(model.time) for term in model.timed_terms):
        found.append(f"rates that depend on the time {model.time}")
    if found:
        raise ValueError(
            "The gillespie scheme needs rates that stay constant between events, and cannot "
            f"honour {' or '.join(found)}. Use scheme='binomial'."
        )


@lru_cache(maxsize=256)
def _counted(model: Model, steady: bool = False) -> Model:
    density = {state: state / SIZE for state in _compartments(model)}
    flows = [
        Flow(f.source, f.target, SIZE * f.rate.xreplace(density), name=f.name) for f in model.flows
    ]
    noise: Any = model.switches if steady else (*model.fluctuations, *model.switches)
    return derived(model, flows=flows, noise=noise, signed=model.drivers, calculus="ito")


def counted(scenario: Scenario, scheme: str, size: float | None) -> Scenario:
    """Return the scenario in numbers of people, or say what the scheme cannot honour."""
    require_flows_alone(scenario, f"The {scheme} scheme")
    values = {SIZE.name: size or 1.0, **head_count(scenario, size)}
    result = scenario_from(_counted(scenario.model), scenario, values)
    if scheme == "gillespie":
        _require_steady_rates(result)
        result = scenario_from(_counted(scenario.model, steady=True), result)
    return result


def rounded(scenario: Scenario, size: float | None) -> Scenario:
    """Return the scenario with the start that is simulated, in its own units."""
    if size is None:
        return scenario
    return scenario.replace({n: count / size for n, count in head_count(scenario, size).items()})


def warn_of_surprises(scenario: Scenario, size: float | None) -> None:
    """Warn where the chain is probably not the one that was meant."""
    model, counts = scenario.model, head_count(scenario, size)
    sick = [state.name for state in model.infected]
    if any(scenario.initial[name] for name in sick) and not any(counts[name] for name in sick):
        warn(
            f"With size={size:g}, the initial cases round to nobody. Use a larger size, or start "
            f"with one case: {sick[0]}={1 / (size or 1):.6g}.",
            UserWarning,
        )
    for flow, sources in origins(model).items():
        if sources and flow.source is None and flow.infection is None:
            warn(
                f"The flow {flow} seems to take its people from {sources[0]}, but as it is typed "
                "their leaving and their arrival are separate events. If they are the same people, "
                f"write Flow({sources[0]}, {flow.target}, ...). If not, give the flow infection=.",
                UserWarning,
            )


@lru_cache(maxsize=256)
def moves(model: Model) -> list[tuple[Flow, tuple[int, ...]]]:
    """Return the flows of people in an expanded model, with competing exits side by side.

    With each come the rows of its source, its target and its tally, or -1 where it has none.
    """
    rows, totals = {state: i for i, state in enumerate(model.states)}, tallies(model)
    found = [
        (f, tuple(rows.get(end, -1) for end in (f.source, f.target, totals.get(f.name or ""))))
        for f in model.flows
        if f.source not in model.drivers and f.target not in totals.values()
    ]
    return sorted(found, key=lambda move: move[1][0])


def _snapped(expr: Any, x: list[sp.Symbol]) -> Any:
    if expr.is_Atom or not expr.has(*x):
        return expr
    if expr.is_Relational:
        return expr.func(_snapped(expr.lhs - expr.rhs, x), 0)
    parts = [_snapped(part, x) for part in expr.args]
    if expr.is_Add and any(term.could_extract_minus_sign() for term in expr.args):
        lost = (term for term in parts if term.could_extract_minus_sign())
        return SNAP(sp.Add(*parts), sp.Add(*lost))
    return expr.func(*parts)


def rates_of_moves(model: Model) -> list[sp.Expr]:
    """Return the rate of each of `moves`, in a form that is safe from rounding."""
    return [_snapped(without_mod(flow.rate), _compartments(model)) for flow, _ in moves(model)]
