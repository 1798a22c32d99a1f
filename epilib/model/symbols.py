"""Reading the user's symbols, expressions and numbers, with errors that name the mend."""

import difflib
import math
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

import numpy as np
import sympy as sp

Name = str | sp.Symbol

#: The functions that both the kernel and the browser can compute, besides powers and roots.
FUNCTIONS = (
    *(sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.atan, sp.sinh, sp.cosh, sp.tanh),
    *(sp.Abs, sp.sign, sp.Min, sp.Max, sp.Heaviside, sp.Piecewise, sp.floor, sp.Mod),
)
_SYNTAX = (
    *(sp.Symbol, sp.Number, sp.NumberSymbol, sp.Add, sp.Mul, sp.Pow, sp.Tuple),
    *(sp.core.relational.Relational, sp.And, sp.Or, sp.Not, sp.logic.boolalg.BooleanAtom),
)
_CONSTANTS = {sp.I: "the imaginary unit", sp.E: "Euler's number"}


def _not_a_constant(item: sp.Basic, what: str) -> None:
    for constant, meaning in _CONSTANTS.items():
        if item.has(constant):
            raise ValueError(
                f"{what} holds SymPy's own {constant}, which is {meaning}. "
                f"Make a symbol of that name: {constant} = sympy.Symbol('{constant}')."
            )


def name_of(item: Any, what: str) -> str:
    """Return the name of a symbol, or the string itself."""
    if isinstance(item, str | sp.Symbol):
        return item if isinstance(item, str) else item.name
    if isinstance(item, sp.Basic):
        _not_a_constant(item, what)
    raise TypeError(
        f"{what} must be one symbol or its name, not {item!r}. Make it with sympy.symbols; "
        "the S, N, beta and gamma that SymPy exports are not symbols."
    )


def _real(expr: Any) -> Any:
    """Undo SymPy's allowance for complex values, as in its ``exp(re(x))`` for ``Abs(exp(x))``."""
    if not expr.has(sp.re, sp.im):
        return expr
    return expr.replace(sp.re, lambda x: x).replace(sp.im, lambda _: sp.S.Zero)


def plain(expr: Any) -> Any:
    """Drop every symbol's assumptions, so that symbols of one name are one symbol."""
    expr = sp.sympify(expr, strict=True) if not isinstance(expr, sp.MatrixBase) else expr
    return _real(expr.xreplace({s: sp.Symbol(s.name) for s in expr.atoms(sp.Symbol)}))


def machine_numbers(expr: Any) -> Any:
    """Write as floats the integers that NumPy cannot hold, and the floats with all their digits."""
    large = (n for n in expr.atoms(sp.Rational) if max(abs(n.p), n.q) > 2**53)
    return expr.xreplace({n: sp.Float(n, 17) for n in (*large, *expr.atoms(sp.Float))})


@lru_cache(maxsize=1024)
def numeric_formulas(exprs: sp.Tuple) -> tuple[list[str], Callable[..., Any]]:
    """Return the names that some formulas need, and a NumPy function of their values."""
    exprs = without_mod(plain(exprs))
    symbols = sorted(exprs.free_symbols, key=str)
    # Positional names keep the user's own text out of the generated function.
    slots = {s: sp.Symbol(f"v{i}") for i, s in enumerate(symbols)}
    body = list(machine_numbers(exprs).xreplace(slots))
    return [s.name for s in symbols], sp.lambdify(list(slots.values()), body, ["scipy", "numpy"])


def zero_if_undefined(values: np.ndarray) -> np.ndarray:
    """Return the values with zero for those that are not finite."""
    return np.nan_to_num(values, posinf=0, neginf=0)


def expression(item: Any, what: str) -> sp.Expr:
    """Check that `item` is a real expression that can be compiled, and return it plain."""
    try:
        expr = sp.sympify(item, strict=True)
    except sp.SympifyError:
        expr = None
    if not isinstance(expr, sp.Expr) or expr.is_Matrix:
        raise TypeError(
            f"{what} must be a SymPy expression or a number, not {item!r}. "
            "Build it from sympy.symbols; text and Python functions are never evaluated."
        )
    _not_a_constant(expr, what)
    if expr.has(sp.nan, sp.oo, -sp.oo, sp.zoo):
        raise ValueError(f"{what} is not finite: {expr}. Look for a division by zero.")
    # SymPy makes these of a Piecewise inside a condition.
    expr = expr.replace(sp.ITE, lambda test, yes, no: (test & yes) | (~test & no))
    for node in sp.preorder_traversal(_real(expr)):
        if isinstance(node, sp.core.function.AppliedUndef):
            raise ValueError(
                f"{what} uses {node}. A compartment is a plain symbol, and a rate cannot depend on "
                "the past: write a delay as a chain of compartments. For a parameter that changes, "
                "write a formula in the time, or give it a pandas Series."
            )
        if not isinstance(node, _SYNTAX + FUNCTIONS):
            raise ValueError(
                f"{what} uses {node.func.__name__}, which cannot be compiled. Write it with "
                f"arithmetic, powers, sqrt and {', '.join(f.__name__ for f in FUNCTIONS)}."
            )
    return plain(expr)


def known(item: Any, names: Iterable[str], what: str) -> str:
    """Return the name of `item` if it is among `names`; otherwise suggest the nearest."""
    name, choices = name_of(item, what), list(names)
    if name in choices:
        return name
    near = [c for c in choices if c.lower() == name.lower()]
    near = near or difflib.get_close_matches(name, choices, n=1, cutoff=0.5)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    listed = ", ".join(choices) or "none"
    raise ValueError(f"{what} {name!r} is unknown.{hint} The choices are: {listed}.")


def by_name(mapping: Any, names: Iterable[str], what: str) -> dict[str, Any]:
    """Key a mapping by names taken from `names`, refusing unknown and repeated ones."""
    if not isinstance(mapping, Mapping):
        raise TypeError(f"{what}: give a dict from names to values, not {mapping!r}.")
    choices, result = list(names), {}
    for key, value in mapping.items():
        name = known(key, choices, what)
        if name in result:
            raise ValueError(f"{what} {name!r} is given twice. Keep one.")
        result[name] = value
    return result


def number(value: Any, what: str) -> float:
    """Return `value` as a finite float."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    symbolic = isinstance(value, sp.Expr) and value.is_number and value.is_extended_real
    if isinstance(value, bool) or not (symbolic or isinstance(value, Real | Decimal)):
        raise TypeError(f"{what} must be a real number, not {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{what} must be a finite number, not {value}.")
    return float(value)


def whole(value: Any, what: str, least: int = 1) -> int:
    """Return `value` as an integer no smaller than `least`; 1e5 counts as one."""
    exact = isinstance(value, Integral) and not isinstance(value, bool)
    if not (exact or number(value, what).is_integer()) or value < least:
        raise ValueError(f"{what} must be a whole number, {least} or more, not {value}.")
    return int(value)


def without_mod(expr: Any) -> Any:
    """Write each remainder with `floor`, on which Python and JavaScript agree."""
    if not expr.has(sp.Mod):
        return expr
    return expr.replace(sp.Mod, lambda a, b: a - b * sp.floor(a / b))


def derivative(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Differentiate, taking every value to be real and every jump to have no slope.

    SymPy allows for complex values, and gives the slope of ``Abs(sqrt(x) - 1)`` in terms that
    nothing can compile. So each kink's slope is supplied here, by the chain rule.
    """
    if expr.is_Add:
        return sp.Add(*(derivative(term, x) for term in expr.args if term.has(x)))
    expr = without_mod(expr)
    kinks = [k for k in expr.atoms(sp.Abs, sp.sign, sp.floor) if k.has(x)]
    outer = [k for k in kinks if not any(other != k and other.has(k) for other in kinks)]
    masks = {kink: sp.Dummy(real=True) for kink in outer}
    masked = expr.xreplace(masks)
    slope = masked.diff(x)
    for kink, mask in masks.items():
        if isinstance(kink, sp.Abs):
            slope += masked.diff(mask) * sp.sign(kink.args[0]) * derivative(kink.args[0], x)
    slope = slope.xreplace({mask: kink for kink, mask in masks.items()})
    return slope.replace(sp.DiracDelta, lambda *_: sp.S.Zero)
