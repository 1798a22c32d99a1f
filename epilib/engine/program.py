"""One Milstein step of a model as straight-line arithmetic, for any target language."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from epilib.model import Model

Assignments = list[tuple[sp.Symbol, sp.Expr]]


@dataclass(frozen=True)
class Program:
    """A step in terms of ``x0..`` (state), ``p0..`` (parameters), ``w0..`` (noise) and ``h``.

    No name that the user chose appears in it.

    Attributes
    ----------
    constants : list of (Symbol, Expr)
        Assignments that hold only parameters and the step ``h``, to run once.
    shared : list of (Symbol, Expr)
        Assignments to run at every step, in order.
    euler, correction : list of Expr
        For each compartment, Euler's increment and what Milstein's scheme adds to it.
    spread : list of Expr
        For each compartment, the sum of the sizes of its diffusion coefficients.
    rough : list of int
        Compartments at whose zero the correction is undefined, as with square-root noise.
    """

    constants: Assignments
    shared: Assignments
    euler: list[sp.Expr]
    correction: list[sp.Expr]
    spread: list[sp.Expr]
    rough: list[int]


def _hoist(expr: sp.Expr, moving: set[sp.Symbol], constants: dict[sp.Expr, sp.Symbol]) -> sp.Expr:
    """Gather like terms and name their fixed factors, which a compiler may not reorder."""
    if expr.is_Atom or not isinstance(expr, sp.Expr) or isinstance(expr, sp.Piecewise):
        return expr
    if not expr.free_symbols & moving:
        if expr.could_extract_minus_sign():
            return -_hoist(-expr, moving, constants)
        return constants.setdefault(expr, sp.Symbol(f"c{len(constants)}", real=True))
    if not (expr.is_Add or expr.is_Mul):
        return expr.func(*(_hoist(arg, moving, constants) for arg in expr.args))
    groups: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for term in sp.Add.make_args(expr):
        fixed, rest = term.as_independent(*(term.free_symbols & moving), as_Add=False)
        if term.free_symbols & moving:
            groups[rest] += fixed
        else:
            groups[sp.S.One] += term
    return sp.Add(
        *(
            sp.Mul(*(_hoist(f, moving, constants) for f in (fixed, *sp.Mul.make_args(rest))))
            for rest, fixed in groups.items()
        )
    )


@lru_cache(maxsize=256)
def program(model: Model) -> Program:
    """Derive the step of a model.

    The correction is ``1/2 sum_jk (g_j . grad) g_k (dB_j dB_k - [j = k] h)``. It holds the
    cross terms but no Lévy areas, which vanish only if the noises commute.
    """
    n, m = model.diffusion.shape
    x = [sp.Symbol(f"x{i}", real=True) for i in range(n)]
    p = [sp.Symbol(f"p{i}", real=True) for i in range(len(model.parameters))]
    w = [sp.Symbol(f"w{j}", real=True) for j in range(m)]
    h = sp.Symbol("h", real=True)
    slots = dict(zip((*model.states, *model.parameters), (*x, *p), strict=True))
    f, g = model.drift.xreplace(slots), model.diffusion.xreplace(slots).tolist()

    euler, correction, spread = [], [], []
    for i in range(n):
        pairs: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        for k in range(m):
            for v in sorted(map(x.index, g[i][k].free_symbols.intersection(x))):
                slope = g[i][k].diff(x[v]).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
                for j in range(m):
                    if g[v][j] != 0:
                        pairs[w[j] * w[k] - (h if j == k else 0)] += g[v][j] * slope / 2
        drift = [h * term for term in sp.Add.make_args(f[i])]
        euler.append(sp.Add(*drift, *(g[i][j] * w[j] for j in range(m))))
        correction.append(sp.Add(*(factor * pair for pair, factor in pairs.items())))
        spread.append([entry for entry in g[i] if entry != 0])

    roots = {
        symbol
        for power in sp.Tuple(*(entry for row in g for entry in row)).atoms(sp.Pow)
        if not power.exp.is_Integer
        for symbol in power.base.free_symbols
    }
    constants: dict[sp.Expr, sp.Symbol] = {}
    parts = [*euler, *correction, *(entry for row in spread for entry in row)]
    parts = [_hoist(part, {*x, *w}, constants) for part in parts]
    shared, parts = sp.cse(parts, sp.numbered_symbols("t", real=True))
    sizes = iter(parts[2 * n :])
    return Program(
        constants=[(name, value) for value, name in constants.items()],
        shared=shared,
        euler=parts[:n],
        correction=parts[n : 2 * n],
        spread=[sp.Add(*(sp.Abs(next(sizes), evaluate=False) for _ in row)) for row in spread],
        rough=[i for i in range(n) if x[i] in roots],
    )
