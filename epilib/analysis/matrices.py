"""A model's equations as matrices, in symbols and in numbers, and the totals that they keep."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from epilib.model import Model, Scenario
from epilib.model.scenario import numbers
from epilib.model.symbols import Name, derivative, known, numeric_formulas, zero_if_undefined


def drift_and_diffusion(model: Model, states: Any = None) -> sp.ImmutableMatrix:
    """Return the drift beside the diffusion, with a row for each of `states`; by default all."""
    rows = slice(None) if states is None else [model.index(state) for state in states]
    return model.drift.row_join(model.diffusion)[rows, :]


def jump_sizes(model: Model) -> sp.ImmutableMatrix:
    """Return what each jump adds, with a row for each state and a column for each jump."""
    sizes = [dict(jump.increments) for jump in model.jumps]
    entries = [size.get(state, 0) for state in model.states for size in sizes]
    return sp.ImmutableMatrix(len(model.states), len(sizes), entries)


def with_jumps(model: Model, states: Iterable[sp.Symbol] | None = None) -> sp.ImmutableMatrix:
    """Return `drift_and_diffusion` beside `jump_sizes`."""
    rows = slice(None) if states is None else [model.index(state) for state in states]
    return drift_and_diffusion(model).row_join(jump_sizes(model))[rows, :]


@lru_cache(maxsize=256)
def dependence(model: Model, extra: int = 1) -> sp.ImmutableMatrix:
    """Return a row for each state that holds every symbol on which it depends.

    Each jump is multiplied by its rate, plus an `extra` that keeps it even where that vanishes.
    """
    rates = sp.diag(*(extra + jump.rate for jump in model.jumps))
    return drift_and_diffusion(model).row_join(jump_sizes(model) * rates)


def barely_infected(expr: Any, empty: tuple[sp.Symbol, ...]) -> Any:
    """Set every switch in `expr` as it stands when the `empty` compartments are barely positive."""
    zero, trace = (dict.fromkeys(empty, value) for value in (sp.S.Zero, sp.Rational(1, 10**100)))

    def side(gap: sp.Expr) -> sp.Expr:
        # The trace only breaks a tie. Added to a float it would be rounded away.
        gap = sp.nsimplify(gap, rational=True)
        at, near = gap.xreplace(zero), gap.xreplace(trace)
        undefined = at.has(sp.nan, sp.zoo, sp.oo, -sp.oo)
        return near if undefined else 2 * sp.sign(at) + sp.sign(near - at)

    def settle(switch: Any) -> Any:
        if switch.is_Relational:
            return switch.func(side(switch.lhs - switch.rhs), 0)
        return switch.func(side(switch.args[0]), *switch.args[1:])

    switches = expr.atoms(sp.core.relational.Relational, sp.Heaviside, sp.sign)
    return expr.xreplace({s: settle(s) for s in switches if s.free_symbols & set(empty)})


@lru_cache(maxsize=256)
def slopes(
    column: sp.ImmutableMatrix, states: tuple[sp.Symbol, ...], empty: tuple[sp.Symbol, ...] = ()
) -> sp.ImmutableMatrix:
    """Return a Jacobian that can be evaluated at zero, from above for the `empty` compartments."""
    real = {s: sp.Dummy(real=True) for s in column.free_symbols | set(states)}
    back = {dummy: s for s, dummy in real.items()}

    def entry(i: int, j: int) -> sp.Expr:
        if not column[i].has(states[j]):
            return sp.S.Zero
        slope = derivative(column[i].xreplace(real), real[states[j]])
        # SymPy leaves the slope of (I / N)**p as p * (I / N)**p / I.
        if any(not power.exp.is_Integer for power in slope.atoms(sp.Pow)):
            slope = sp.powsimp(sp.expand_power_base(slope, force=True), combine="exp")
        return barely_infected(slope.xreplace(back), empty)

    return sp.ImmutableMatrix(len(column), len(states), entry)


def upstream(
    states: Sequence[sp.Symbol], rows: sp.MatrixBase, wanted: Iterable[sp.Symbol]
) -> tuple[sp.Symbol, ...]:
    """Return `wanted` with the states that their `rows` depend on, directly or not, in order."""
    found = set(wanted)
    for _ in states:
        found.update(*(rows[i, :].free_symbols for i, s in enumerate(states) if s in found))
    return tuple(s for s in states if s in found)


def reached_by(
    states: Sequence[sp.Symbol], rows: sp.MatrixBase, sources: Iterable[sp.Symbol]
) -> tuple[sp.Symbol, ...]:
    """Return `sources` with the states whose `rows` depend on them, directly or not, in order."""
    found = set(sources)
    for _ in states:
        found |= {s for i, s in enumerate(states) if rows[i, :].free_symbols & found}
    return tuple(s for s in states if s in found)


class ByName(dict[Any, Any]):
    """Values keyed by the compartments' names, which symbols find too."""

    def __missing__(self, key: Name) -> Any:
        return self[known(key, self, "The compartment")]


def state_function(
    scenario: Scenario, matrix: sp.ImmutableMatrix, more: tuple[sp.Symbol, ...] = ()
) -> Callable[[Any], np.ndarray]:
    """Return a matrix as a quick function of one state, followed by the values of any `more`.

    A scenario with a series must have a clock, as its last state.
    """
    needed, function = numeric_formulas(sp.Tuple(*matrix))
    names = [*scenario.initial, *map(str, more), *scenario.parameters]
    places, fixed, timed = list(map(names.index, needed)), numbers(scenario), bool(scenario.series)

    @np.errstate(all="ignore")
    def at(x: Any) -> np.ndarray:
        parameters = numbers(scenario, x[len(scenario.initial) - 1]) if timed else fixed
        values = np.concatenate([x, parameters])
        return np.array(function(*values[places]), float).reshape(matrix.shape)

    return at


def orthonormal_basis(vectors: np.ndarray, least: float = 1e-11) -> np.ndarray:
    """Return an orthonormal basis, as columns, of the span of the columns given."""
    basis, sizes, _ = np.linalg.svd(vectors, full_matrices=False)
    return basis[:, sizes > least * sizes.max(initial=0)]


def zeros(scenario: Scenario) -> dict[sp.Symbol, sp.Expr]:
    """Return the parameters that are zero, for substitution."""
    return {s: sp.S.Zero for s in scenario.model.parameters if scenario.parameters[s.name] == 0}


def counters(scenario: Scenario) -> tuple[sp.Symbol, ...]:
    """Return the uninfected states on which no rate depends, such as a count of all cases."""
    felt = {*scenario.model.drift.xreplace(zeros(scenario)).free_symbols, *scenario.model.infected}
    return tuple(state for state in scenario.model.states if state not in felt)


def complement(vectors: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the totals that some moves, of size near 1, keep."""
    basis, sizes, _ = np.linalg.svd(vectors)
    return basis[:, np.count_nonzero(sizes > 1e-9) :]


def moves_and_totals(
    scenario: Scenario, rows: Sequence[int], unit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the directions in which some states can move, and the totals that stay, as columns.

    Both are orthonormal when each state is measured in its `unit`.
    """
    drift, n = state_function(scenario, scenario.model.drift), len(unit)
    rng = np.random.default_rng(0)
    # Rates that switch, or saturate, show all their faces only over a wide range.
    sizes = 10 ** np.vstack([rng.uniform(-1, 0, (3 * n + 20, n)), rng.uniform(-6, 2, (40, n))])
    moves = zero_if_undefined(np.array([drift(x * unit).ravel() / unit for x in sizes]).T)[rows]
    largest = np.abs(moves).max(axis=0, initial=0)
    moves = moves / np.where(largest > 0, largest, 1)
    reach = np.abs(moves).max(axis=1, keepdims=True)
    basis = np.linalg.qr(reach * orthonormal_basis(moves / np.where(reach > 0, reach, 1)))[0]
    return basis, complement(basis)
