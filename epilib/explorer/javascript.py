"""A model as JavaScript, in which no name that the user chose appears."""

from collections.abc import Iterable
from typing import Any

import sympy as sp

from epilib.analysis.matrices import jump_sizes
from epilib.engine.generate.program import program, rough
from epilib.engine.schemes import Positive, noise_floor
from epilib.model import Model, Scenario
from epilib.model.counts import ROUNDING, SIZE, SNAP, moves, rates_of_moves
from epilib.model.symbols import FUNCTIONS, plain, without_mod

_CALLS = {f: f"Math.{f.__name__.lower()}" for f in FUNCTIONS} | {sp.besselk: "besselk"}
_JOINS = {sp.Add: "+", sp.And: "&&", sp.Or: "||"}


def _print(expr: Any) -> str:
    if expr.is_Symbol:
        return expr.name
    if expr in (sp.true, sp.false):
        return str(expr).lower()
    if expr is sp.zoo:
        return "NaN"
    if expr.is_Number or expr.is_NumberSymbol:
        return repr(float(expr)).removesuffix(".0").replace("inf", "Infinity").replace("nan", "NaN")
    if isinstance(expr, sp.Heaviside | sp.ITE):
        a, b, *c = map(_print, expr.args)
        return f"({a}?{b}:{c[0]})" if c else f"({a}===0?{b}:(1+Math.sign({a}))/2)"
    if isinstance(expr, sp.Piecewise):
        return f"({''.join(f'{_print(c)}?{_print(e)}:' for e, c in expr.args)}NaN)"
    parts = list(map(_print, expr.args))
    if expr.func == SNAP:
        return f"(Math.abs({parts[0]})<{ROUNDING}*Math.abs({parts[1]})?0:{parts[0]})"
    if expr.func in _JOINS:
        return f"({_JOINS[expr.func].join(parts)})"
    if expr.is_Relational:
        return f"({parts[0]} {expr.rel_op} {parts[1]})"
    if expr.is_Mul:
        return "*".join(parts)
    if expr.is_Pow:
        # Math.pow is many times slower than a product or a root.
        size = abs(expr.exp)
        if size is sp.S.Half or (size.is_Integer and size <= 4):
            power = "*".join([parts[0]] * int(size)) or f"Math.sqrt({parts[0]})"
            return f"({power})" if expr.exp > 0 else f"(1/({power}))"
        return f"Math.pow({','.join(parts)})"
    if isinstance(expr, sp.Not):
        return f"!{parts[0]}"
    if expr.func not in _CALLS:
        raise ValueError(
            f"The browser cannot compute {expr.func.__name__}. Write the formula with arithmetic, "
            f"powers, sqrt and {', '.join(f.__name__ for f in _CALLS)}."
        )
    return f"{_CALLS[expr.func]}({','.join(parts)})"


def _declare(assignments: Iterable[tuple[Any, Any]]) -> str:
    parts = [f"{name}={v if isinstance(v, str) else _print(v)}" for name, v in assignments]
    return f"const {','.join(parts)};" if parts else ""


def _unpack(array: str, count: int, offset: str = "") -> str:
    return _declare((f"{array}{i}", f"{array}[{offset}{i}]") for i in range(count))


def formulas(model: Model, exprs: Iterable[Any]) -> str:
    """Return the body of a function of ``(p, x, out)`` that writes those that are not zero."""
    slots = {s: sp.Symbol(f"p[{i}]") for i, s in enumerate((*model.parameters, *model.clock))}
    slots |= {s: sp.Symbol(f"x[{i}]") for i, s in enumerate(model.states)}
    wanted = {i: without_mod(plain(e)).xreplace(slots) for i, e in enumerate(exprs) if e != 0}
    shared, results = sp.cse(list(wanted.values()), sp.numbered_symbols("t"))
    lines = (f"out[{i}]={_print(e)};" for i, e in zip(wanted, results, strict=True))
    return _declare(shared) + "".join(lines)


def _step(model: Model, timed: bool, whole: bool) -> str:
    """Return the body of a function of ``(p, h, scale, caution, milstein)`` that makes a step.

    The step takes ``(x, y, z, at)``, writes the new state to y from the noise at ``z[at]``
    onwards, and says whether the positive scheme accepts it, as the kernel's margin does. If it is
    `timed`, it reads p afresh at each call.
    """
    step, (n, m) = program(model, "people" if whole else "milstein"), model.diffusion.shape
    new = [f"x{i}+{_print(change)}" for i, change in enumerate(step.increment)]
    if step.fallback:
        smooth = "&&".join(["milstein", *(f"x{i}>0" for i in rough(model))])
        new = [f"{smooth}?{new[i]}:x{i}+{_print(step.fallback[i])}" for i in range(n)]
    tests = [f"y{i}{'>=0' if model.bounded[i] else '>-Infinity'}&&y{i}<Infinity" for i in range(n)]
    tests += [f"{_print(size)}>=limit*{_print(sd)}" for sd, size in step.risk if sd != 0]
    setup = _unpack("p", len(model.parameters) + len(model.clock))
    setup += _declare([*step.constants, ("limit", "caution*Math.sqrt(h)")])
    return (
        (f"return (x,y,z,at)=>{{{setup}" if timed else f"{setup}return (x,y,z,at)=>{{")
        + f"{_unpack('x', n)}{_unpack('z', m, 'at+')}{_declare(step.shared)}"
        + _declare((f"y{i}", f"y[{i}]={value}") for i, value in enumerate(new))
        + f"return {'&&'.join(tests)}}}"
    )


def system(model: Model, timed: bool = False, whole: bool = False) -> dict[str, Any]:
    """Return an expanded model's sizes, its code and its scheme's settings, for scheme.js.

    With `whole` it is for counts.js, and has the moves of people and their rates.
    """
    chain: dict[str, Any] = {}
    if whole:
        chain = {
            "moves": [rows[:2] for _, rows in moves(model)],
            "labels": [str(flow) for flow, _ in moves(model)],
            "flows": formulas(model, rates_of_moves(model)),
        }
    return chain | {
        "n": model.diffusion.rows,
        "m": model.diffusion.cols,
        "bounded": list(map(int, model.bounded)),
        "drivers": list(map(model.index, model.drivers)),
        "caution": Positive.caution,
        "depth": Positive.depth,
        "floor": noise_floor(model),
        "step": _step(model, timed, whole),
        "rates": formulas(model, [jump.rate for jump in model.jumps]),
        "jumps": [formulas(model, column) for column in jump_sizes(model).T.tolist()],
    }


def inputs(model: Model, scenario: Scenario) -> dict[str, Any]:
    """Return where a derived model's parameters are among the scenario's, and which ones vary.

    The number of people in one unit comes after the scenario's own.
    """
    own, names = list(map(str, model.parameters)), [*scenario.parameters, SIZE.name]
    series = ((n, s) for n, s in scenario.series.items() if n in own)
    varying = [[own.index(name), s.times.tolist(), s.values.tolist()] for name, s in series]
    varying += [[len(own), [0, 1], [0, 1]]] * len(model.clock)
    return {"parameters": list(map(names.index, own)), "varying": varying}
