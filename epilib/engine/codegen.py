"""The source of a model's numba kernel: some steps of a block of paths."""

import sys
from typing import Any

import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from epilib.engine.program import program
from epilib.model import Model

#: Paths in a block. Each quantity is one row of this many numbers, so that the loop vectorises.
LANES = 32
#: Smaller sizes become zero, because arithmetic on subnormal numbers is slow on many processors.
TINY = sys.float_info.min

_TEMPLATE = """\
import math

def kernel(work, noise, p, h, scale, caution, milstein, lanes, steps):
    {setup}
    for step in range(steps):
        row = step * {stride}
        trouble = False
        for lane in range(lanes):
            {body}
            work[{flags} + lane] = 0.0 if fine else 1.0
            trouble |= not fine
        if trouble:
            return step
    return steps
"""


class _Printer(PythonCodePrinter):
    def _print_Float(self, expr: sp.Float) -> str:
        return repr(float(expr))

    _print_Rational = _print_Integer = _print_Half = _print_Float

    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        # Products vectorise; a call to pow does not.
        if expr.exp.is_Integer and abs(expr.exp) <= 8:
            product = "*".join([f"({self._print(expr.base)})"] * abs(int(expr.exp)))
            return f"({product})" if expr.exp > 0 else f"(1.0/({product}))"
        return super()._print_Pow(expr, rational)

    def _print_Piecewise(self, expr: sp.Piecewise) -> str:
        # Where no branch applies the value is NaN, which the driver reports.
        branches = (f"({self._print(e)}) if ({self._print(c)}) else " for e, c in expr.args)
        return f"({''.join(branches)}math.nan)"

    def _print_Heaviside(self, expr: sp.Heaviside) -> Any:
        return self._print(expr.rewrite(sp.Piecewise))


def kernel_source(model: Model) -> str:
    """Return the source of the model's kernel, which serves all three schemes.

    The kernel advances the block in `work` and returns the index of the first step after which
    some path needs attention, or `steps`. With n compartments, `work` has n rows of the state,
    n of the state a step earlier, n of running sums, and one that flags the paths in trouble.
    """
    step, show = program(model), _Printer().doprint
    n, m = model.diffusion.shape
    setup = [f"p{i} = p[{i}]" for i in range(len(model.parameters))]
    setup += [f"{name} = {show(value)}" for name, value in step.constants]
    setup += ["limit = caution * math.sqrt(h)"]
    body = [f"x{i} = work[{i * LANES} + lane]" for i in range(n)]
    body += [f"w{j} = scale * noise[row + {j * LANES} + lane]" for j in range(m)]
    body += [f"{name} = {show(value)}" for name, value in step.shared]
    body += [" & ".join(["smooth = (milstein != 0)", *(f"(x{i} > 0.0)" for i in step.rough)])]
    body += ["fine = True", "total = 0.0"]
    for i in range(n):
        body += [f"d = {show(step.euler[i])}"]
        start = f"x{i}"
        if step.correction[i] != 0:
            body += [f"e = {show(step.correction[i])}"]
            start = f"(x{i} + _pick(smooth, e))"
        body += [f"y = {start} + d", f"y = _pick(not abs(y) < {TINY!r}, y)"]
        body += ["fine &= y >= 0.0", "total += y"]
        if step.spread[i] != 0:
            body += [f"fine &= limit * ({show(step.spread[i])}) <= x{i}"]
        body += [
            f"work[{i * LANES} + lane] = y",
            f"work[{(n + i) * LANES} + lane] = x{i}",
            f"work[{(2 * n + i) * LANES} + lane] += x{i}",
        ]
    body += ["fine &= total < math.inf"]
    return "from epilib.engine.intrinsics import pick as _pick\n" + _TEMPLATE.format(
        setup="\n    ".join(setup),
        body="\n            ".join(body),
        stride=m * LANES,
        flags=3 * n * LANES,
    )
