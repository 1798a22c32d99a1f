"""One Milstein step of a model as straight-line arithmetic, for any target language."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy as sp

from epilib.model import Model
from epilib.model.counts import rates_of_moves
from epilib.model.symbols import derivative, without_mod

# Multiplying out a sum of more terms than this would cost more in algebra than it saves in steps.
_LONG = 12
Assignments = list[tuple[sp.Symbol, sp.Expr]]


@dataclass(frozen=True)
class Program:
    """A step in which no name that the user chose appears.

    Its inputs are the state ``x0..``, the parameters ``p0..`` with any time last, the step
    ``h``, and numbers ``z0..`` that ``scale`` turns into Brownian increments. ``milstein`` is 1,
    or 0 for Euler.

    Attributes
    ----------
    constants : list of (Symbol, Expr)
        Assignments that hold neither state nor noise, to run once.
    shared : list of (Symbol, Expr)
        Assignments to run at every step, in order.
    increment : list of Expr
        What the step adds to each compartment.
    risk : list of (Expr, Expr)
        For each compartment, the summed sizes of its diffusion coefficients and its own size,
        both divided by its size if the noise is proportional. A signed state has no such risk.
    fallback : list of Expr
        Euler's increments, for states in which a `rough` compartment is not positive. Empty if
        there is none.
    rates : list of Expr
        For whole people, the rate of each of `counts.moves`. The step then moves drivers alone.
    """

    constants: Assignments
    shared: Assignments
    increment: list[sp.Expr]
    risk: list[tuple[sp.Expr, sp.Expr]]
    fallback: list[sp.Expr]
    rates: list[sp.Expr]


class _Arranger:
    """Rewrites expressions with fewer operations, which a compiler must not do to floats."""

    def __init__(self, moving: set[sp.Symbol]) -> None:
        self.moving = moving
        self.constants: dict[sp.Expr, sp.Symbol] = {}

    def __call__(self, expr: sp.Expr) -> sp.Expr:
        if expr.is_Atom or isinstance(expr, sp.Piecewise):
            return expr
        if not expr.free_symbols & self.moving:
            if expr.could_extract_minus_sign():
                return -self(-expr)
            return self.constants.setdefault(expr, sp.Symbol(f"c{len(self.constants)}", real=True))
        if not (expr.is_Add or expr.is_Mul):
            return expr.func(*map(self, expr.args))
        terms: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        for term in sp.Add.make_args(expr):
            fixed = [f for f in sp.Mul.make_args(term) if not f.free_symbols & self.moving]
            terms[sp.Mul(*(f for f in sp.Mul.make_args(term) if f not in fixed))] += sp.Mul(*fixed)
        return self._horner(terms)

    def _horner(self, terms: dict[sp.Expr, sp.Expr]) -> sp.Expr:
        # Only monomials are factored: a quotient is better shared between two compartments.
        monomials = {
            rest: rest.free_symbols
            for rest in terms
            if all(b.is_Symbol and e.is_Integer and e > 0 for b, e in rest.as_powers_dict().items())
        }
        counts = Counter(s for symbols in monomials.values() for s in sorted(symbols, key=str))
        if not counts or max(counts.values()) < 2:
            products = ((fixed, *sp.Mul.make_args(rest)) for rest, fixed in terms.items())
            return sp.Add(*(sp.Mul(*map(self, factors)) for factors in products))
        common = counts.most_common(1)[0][0]
        inner = {r / common: terms.pop(r) for r, symbols in monomials.items() if common in symbols}
        return common * self._horner(inner) + self._horner(terms)


def _name_long_sums(
    x: Sequence[sp.Symbol], rows: sp.MatrixBase
) -> tuple[sp.MatrixBase, dict[sp.Symbol, list[sp.Expr]], Assignments]:
    """Put symbols in the place of long sums, such as the force of infection on an age group.

    `rows` holds the drift beside the diffusion. Return it rewritten; the diffusion of each state
    and each sum, with which the chain rule treats a sum as one more state; and the assignments.
    """
    long = {a for a in rows.atoms(sp.Add) if len(a.args) > _LONG and a.has(*x)}
    innermost = [a for a in long if not any(term.atoms(sp.Add) & long for term in a.args)]
    names = dict(zip(sp.ordered(innermost), sp.numbered_symbols("u", real=True), strict=False))
    rows = rows.xreplace(names)
    noise = dict(zip(x, rows[:, 1:].tolist(), strict=True))
    shifts: Assignments = []
    for total in (total for total, name in names.items() if rows[:, 1:].has(name)):
        slopes = {v: derivative(total, v) for v in x if total.has(v)}
        noise[names[total]] = []
        for j in range(rows.cols - 1):
            move = sp.Add(*(slope * noise[v][j] for v, slope in slopes.items()))
            shifts.append((sp.Symbol(f"w{len(shifts)}", real=True), move))
            noise[names[total]].append(shifts[-1][0] if move != 0 else move)
    return rows, noise, [*((name, total) for total, name in names.items()), *shifts]


def _exact_step(x: sp.Symbol, drift: sp.Expr, noise: sp.Expr, h: sp.Symbol) -> sp.Expr:
    """Return the exact change of an Ornstein-Uhlenbeck process, given Euler's noise term."""
    decay = -h * drift / x
    # This is (1 - exp(-2 decay)) / (2 decay), in a form that keeps its digits for a long memory.
    variance = sp.tanh(decay) * (1 + sp.exp(-2 * decay)) / (2 * decay)
    return (sp.exp(-decay) - 1) * x + sp.sqrt(variance) * noise


def in_slots(model: Model, expr: Any, letter: str = "x") -> Any:
    """Write a formula in the names of a `Program`, with another `letter` for the compartments."""
    slots = {s: f"{'x' if s in model.drivers else letter}{i}" for i, s in enumerate(model.states)}
    slots |= {s: f"p{i}" for i, s in enumerate((*model.parameters, *model.clock))}
    return without_mod(expr).xreplace({s: sp.Symbol(name, real=True) for s, name in slots.items()})


def rough(model: Model) -> list[int]:
    """Return the compartments at whose zero Milstein's term is undefined, as under a root."""
    roots = [power.base for power in model.diffusion.atoms(sp.Pow) if not power.exp.is_Integer]
    under = sp.Tuple(*roots).free_symbols - set(model.drivers)
    return [i for i, state in enumerate(model.states) if state in under]


@lru_cache(maxsize=256)
def reaches_zero(model: Model) -> bool:
    """Whether noise may take a compartment to zero: it is rough, or does not vanish there."""
    return any(
        i in rough(model) or any(g.subs(state, 0) != 0 for g in model.diffusion[i, :])
        for i, state in enumerate(model.states)
        if model.bounded[i]
    )


@lru_cache(maxsize=256)
def program(model: Model, kind: str) -> Program:
    """Derive the step of a model that `expand` returned. Its drivers keep still during a step.

    Milstein's term is ``1/2 sum_jk (g_j . grad) g_k (dB_j dB_k - [j = k] h)``. It holds the
    cross terms but no Lévy areas, which drop out only if the noises commute. The `kind` of step is
    "milstein", "euler" to leave that term out, or "people".
    """
    n, m = model.diffusion.shape
    x, z = sp.symbols(f"x:{n}", real=True), sp.symbols(f"z:{m + 1}", real=True)[:-1]
    h, scale, milstein = sp.symbols("h scale milstein", real=True)
    rows = in_slots(model, model.drift.row_join(model.diffusion))
    drivers = [x[model.index(state)] for state in model.drivers]
    people = [v for v in x if v not in drivers and kind == "people"]
    rows = sp.ImmutableMatrix(n, m + 1, lambda i, j: 0 if x[i] in people else rows[i, j])
    rows, noise, sums = _name_long_sums(x, rows)
    f, g = rows[:, 0], rows[:, 1:].tolist()

    increment, fallback, spreads, sizes = [], [], [], []
    for i in range(n):
        terms = [h * term for term in sp.Add.make_args(f[i])]
        terms += [scale * g[i][j] * z[j] for j in range(m)]
        if x[i] in drivers and f[i] != 0:
            terms = [_exact_step(x[i], f[i], sp.Add(*terms).subs(h, 0), h)]
        fallback += [sp.Add(*terms)] if rough(model) else []
        for k in range(m * (kind != "euler")):
            for v in filter((g[i][k].free_symbols - set(drivers)).__contains__, noise):
                slope = derivative(g[i][k], v)
                for j in (j for j in range(m) if noise[v][j] != 0):
                    factor = milstein * noise[v][j] * slope / 2
                    terms += [scale**2 * factor * z[j] * z[k], -h * factor if j == k else 0]
        increment.append(sp.Add(*terms))
        size = x[i] if any((entry / x[i]).has(*noise) for entry in g[i]) else sp.S.One
        entries = (entry * size / x[i] for entry in g[i] if entry != 0 and model.bounded[i])
        spreads.append(list(entries))
        sizes.append(size)

    arrange = _Arranger({*x, *z, *dict(sums)})
    parts = [*increment, *fallback, *(entry for row in spreads for entry in row)]
    parts += [in_slots(model, rate) for rate in (rates_of_moves(model) if people else ())]
    shared, parts = sp.cse(list(map(arrange, parts)), sp.numbered_symbols("t", real=True))
    rest = iter(parts[n + len(fallback) :])
    totals = [sp.Add(*(sp.Abs(next(rest), evaluate=False) for _ in row)) for row in spreads]
    constants = [(name, value) for value, name in arrange.constants.items()]
    moving = list(sums)
    for name, value in shared:
        fixed = not value.free_symbols & {*x, *z, *(earlier for earlier, _ in moving)}
        (constants if fixed else moving).append((name, value))
    risk = list(zip(totals, sizes, strict=True))
    return Program(constants, moving, parts[:n], risk, parts[n : n + len(fallback)], list(rest))
