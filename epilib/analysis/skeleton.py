"""The model without its noise: solutions, the disease-free state and R0."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from epilib.model import Model, Scenario
from epilib.model.scenario import require_scenario
from epilib.model.symbols import Name, known

Field = Callable[[np.ndarray], np.ndarray]


class AnalysisError(ValueError):
    """The quantity asked for does not exist for this scenario. The message says why."""


class ByName(dict[Any, Any]):
    """Values keyed by the compartments' names, which symbols find too."""

    def __missing__(self, key: Name) -> Any:
        return self[known(key, self, "The compartment")]


def finite(values: np.ndarray) -> np.ndarray:
    """Return the values with zero for those that are not finite."""
    return np.nan_to_num(values, posinf=0, neginf=0)


def equations(model: Model, states: Iterable[sp.Symbol] | None = None) -> sp.ImmutableMatrix:
    """Return the drift beside the diffusion, with a row for each of `states`; by default all."""
    rows = slice(None) if states is None else [model.index(state) for state in states]
    return model.drift.row_join(model.diffusion)[rows, :]


def just_infected(expr: Any, empty: tuple[sp.Symbol, ...]) -> Any:
    """Set every switch in `expr` as it stands when the `empty` compartments are barely positive."""
    zero, trace = (dict.fromkeys(empty, value) for value in (sp.S.Zero, sp.Rational(1, 10**100)))

    def side(gap: sp.Expr) -> sp.Expr:
        # The trace only breaks a tie. Added to a float it would be rounded away.
        gap = sp.nsimplify(gap, rational=True)
        at, near = gap.xreplace(zero), gap.xreplace(trace)
        return (
            near if at.has(sp.nan, sp.zoo, sp.oo, -sp.oo) else 2 * sp.sign(at) + sp.sign(near - at)
        )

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
        slope = column[i].xreplace(real).diff(real[states[j]])
        # SymPy leaves the slope of (I / N)**p as p * (I / N)**p / I.
        slope = sp.powsimp(sp.expand_power_base(slope, force=True), combine="exp")
        return just_infected(
            slope.replace(sp.DiracDelta, lambda *_: sp.S.Zero).xreplace(back), empty
        )

    return sp.ImmutableMatrix(len(column), len(states), entry)


@lru_cache(maxsize=256)
def _compiled(model: Model, matrix: sp.ImmutableMatrix) -> Callable[..., Any]:
    symbols = (*model.states, *model.parameters)
    slots = {s: sp.Symbol(f"v{i}") for i, s in enumerate(symbols)}
    return sp.lambdify(list(slots.values()), matrix.xreplace(slots), "numpy")


def field(scenario: Scenario, matrix: sp.ImmutableMatrix) -> Field:
    """Return a matrix as a quick function of one state."""
    function = _compiled(scenario.model, matrix)
    parameters = np.array(list(scenario.parameters.values()))

    def at(x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(function(*x, *parameters), float)

    return at


def solve(drift: Field, start: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the solution at the times t, and how many evaluations it took."""
    from scipy.integrate import solve_ivp

    calls = 0

    def slope(time: float, x: np.ndarray) -> np.ndarray:
        nonlocal calls
        calls += 1
        # The solver may probe just below zero, where a fractional power is undefined.
        for point in (x, np.maximum(x, 0)):
            if np.isfinite(value := drift(point).ravel()).all() and calls < 1_000_000:
                return value
        raise AnalysisError(
            f"The noise-free solution cannot be followed past t = {time:.6g}: it grows without "
            "bound, a rate is undefined there, or it oscillates for too long."
        )

    floor = 1e-20 * (start.max() or 1.0)
    result = solve_ivp(slope, (0, t[-1]), start, "LSODA", t, rtol=1e-10, atol=floor)
    if not result.success:
        raise AnalysisError(f"The noise-free solution failed: {result.message}")
    return result.y, calls


def noise_free(scenario: Scenario, t: ArrayLike) -> dict[str, np.ndarray]:
    """Solve the model without its noise, by SciPy's LSODA with a relative tolerance of 1e-10.

    Parameters
    ----------
    scenario : Scenario
        The model, its parameters and its state at time zero.
    t : array
        Increasing times, such as ``run.t``.

    Returns
    -------
    dict
        Each compartment's values at those times. Those below 1e-18 of the population are noise.
    """
    model, times = require_scenario(scenario).model, np.asarray(t, float)
    valid = times.ndim == 1 and len(times) and np.isfinite(times).all()
    if not (valid and times[0] >= 0 < times[-1] and (np.diff(times) > 0).all()):
        raise ValueError("t must be a list of increasing times from 0 on, such as run.t.")
    start = np.array(list(scenario.initial.values()))
    values, _ = solve(field(scenario, model.drift), start, times)
    return ByName(zip(model.names, values, strict=True))


def span(vectors: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis, as columns, of the span of the columns given."""
    basis, sizes, _ = np.linalg.svd(vectors, full_matrices=False)
    return basis[:, sizes > 1e-11 * sizes.max(initial=0)]


@lru_cache(maxsize=256)
def without_infection(model: Model) -> tuple[sp.ImmutableMatrix, sp.ImmutableMatrix]:
    """Return drift and diffusion with the infected compartments empty."""
    if not model.infected:
        raise AnalysisError("The model names no infected compartment. Give Model(infected=[...]).")
    empty = dict.fromkeys(model.infected, sp.S.Zero)
    drift, diffusion = model.drift.xreplace(empty), model.diffusion.xreplace(empty)
    if drift.has(sp.nan, sp.zoo) or diffusion.has(sp.nan, sp.zoo):
        raise AnalysisError("There is no disease-free process: a rate is undefined without cases.")
    return drift, diffusion


def homes(model: Model, state: sp.Symbol) -> list[int]:
    """Return the uninfected compartments that feed an infected one, directly or not."""
    found = [state]
    for reached in found:
        if reached in model.infected:
            sources = (f.source for f in model.flows if f.target == reached and f.source)
            found += [s for s in dict.fromkeys(sources) if s not in found]
    return [model.index(s) for s in found if s not in model.infected]


def _cured(scenario: Scenario) -> np.ndarray:
    """Return the initial state with each case handed back to the compartments it came from."""
    model, given = scenario.model, np.array(list(scenario.initial.values()))
    start = given.copy()
    for state in model.infected:
        rows = homes(model, state)
        shares = given[rows] if given[rows].any() else np.ones(len(rows))
        start[rows] += given[model.index(state)] * shares / shares.sum()
        start[model.index(state)] = 0
    return start


def disease_free(scenario: Scenario) -> dict[str, float]:
    """Find the state at which the noise-free population settles without the infection.

    The initial cases are first handed back to the susceptible compartments that feed them, so a
    closed population keeps the total of its initial state.

    Parameters
    ----------
    scenario : Scenario
        The model, its parameters and its initial state.

    Returns
    -------
    dict
        The value of each compartment.

    Raises
    ------
    AnalysisError
        If cases arise without cases, or the population does not settle.
    """
    model = require_scenario(scenario).model
    matrix, diffusion = without_infection(model)
    drift, jacobian = field(scenario, matrix), field(scenario, slopes(matrix, model.states))
    x = _cured(scenario)
    for state in model.infected:
        probes = (x, x + (x.max() or 1.0) * np.linspace(0.1, 0.2, len(x)))
        row = sp.ImmutableMatrix(matrix.row_join(diffusion)[model.index(state), :])
        if any(np.nan_to_num(field(scenario, row)(probe)).any() for probe in probes):
            raise AnalysisError(
                f"There is no disease-free process: {state} gains cases or noise even when every "
                "infected compartment is empty. Remove that inflow, or add its source to infected."
            )
    scale, pace = x.max() or 1.0, np.abs(finite(jacobian(x))).max()
    for decade in range(1, 14):
        x[np.abs(x) < 1e-15 * scale] = 0
        gross = np.abs(finite(jacobian(x))) @ np.abs(x)
        if (np.abs(drift(x).ravel()) <= 1e-9 * gross).all():
            basis = span(local := finite(jacobian(x)))
            # One Newton step, inside the directions that move, gives the last digits.
            shift = np.linalg.lstsq(basis.T @ local @ basis, basis.T @ drift(x).ravel())[0]
            x = np.where(x == 0, 0, x - basis @ shift)
            if x.min() >= 0:
                return ByName(zip(model.names, x.tolist(), strict=True))
        try:
            values, calls = solve(drift, x, np.array([10.0**decade / (pace or 1.0)]))
        except AnalysisError:
            break
        x = values[:, -1]
        if calls > 50_000 or x.max() > 1e30 * scale:
            break
    raise AnalysisError(
        "There is no disease-free equilibrium: without the infection the population grows without "
        "bound, goes negative or keeps oscillating. Check its births and deaths."
    )


def require_continuous(scenario: Scenario, x: np.ndarray) -> None:
    """Refuse a model whose rates jump when the first case joins the disease-free state x."""
    model = scenario.model
    rows = equations(model, model.infected)
    near = just_infected(rows, model.infected)
    if near != rows and finite(field(scenario, near)(x)).any():
        raise AnalysisError(
            "The model cannot be linearised at the disease-free state: a rate jumps when the first "
            "case appears. Make it continuous, for example with Min(r * I, capacity)."
        )


def _at_rest(scenario: Scenario, column: sp.ImmutableMatrix, x: np.ndarray) -> np.ndarray:
    """Return the slopes of the infected rows of `column` in the infected compartments."""
    model = scenario.model
    rows = [model.index(s) for s in model.infected]
    result = field(scenario, slopes(column[rows, :], model.infected, model.infected))(x)
    if not np.isfinite(result).all():
        raise AnalysisError(
            "The flows cannot be linearised at the disease-free state: a rate has no finite slope "
            "there, as with I**p for p < 1, or with a division by a population that has died out."
        )
    return result


def r0(scenario: Scenario) -> float:
    """Return the basic reproduction number of the noise-free model.

    It is the spectral radius of the next-generation matrix at `disease_free`. New infections are
    the flows into an infected compartment from anywhere that is not infected.

    Parameters
    ----------
    scenario : Scenario
        The model and its parameters. A closed population takes its total from the initial state.

    Returns
    -------
    float
    """
    x, model = np.array(list(disease_free(scenario).values())), scenario.model
    require_continuous(scenario, x)
    fresh = [f for f in model.flows if f.source not in model.infected]
    new = [sp.Add(*(f.rate for f in fresh if f.target == s)) for s in model.states]
    gains = _at_rest(scenario, sp.ImmutableMatrix(new), x)
    losses = -_at_rest(scenario, model.drift - sp.ImmutableMatrix(new), x)
    if gains.min() < 0 or (losses - np.diag(np.diag(losses))).max() > 0:
        raise AnalysisError(
            "R0 is not defined: a flow into an infected compartment is negative for a rare "
            "infection. Check the signs of the parameters, and give recovery a flow of its own."
        )
    if np.linalg.eigvals(losses).real.min() <= 1e-13 * np.abs(losses).max():
        raise AnalysisError(
            "R0 is not finite: some cases never leave the infected compartments. Add recovery or "
            "death, or take that compartment out of infected."
        )
    return float(np.abs(np.linalg.eigvals(gains @ np.linalg.inv(losses))).max())
