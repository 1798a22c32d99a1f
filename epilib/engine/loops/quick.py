"""Exponentials and logarithms as plain arithmetic, since a call to the system's is not vectorised.

They can differ from the system's in the last bits.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types

from epilib.engine.loops.intrinsics import intrinsic

_REAL, _INT = ir.DoubleType(), ir.IntType(64)
# Adding this rounds to a whole number, and leaves it in the low bits.
_MAGIC = 1.5 * 2**52


def _apart(b: Any, x: Any, y: Any, z: Any) -> Any:
    return b.fadd(b.fmul(x, y), z)


def _fused(b: Any, x: Any, y: Any, z: Any) -> Any:
    """Write x y + z as one instruction, on a processor that has it."""
    kind = ir.FunctionType(_REAL, [_REAL] * 3)
    return b.call(b.module.declare_intrinsic("llvm.fmuladd", [_REAL], kind), [x, y, z])


def _polynomial(b: Any, x: Any, coefficients: list[float], add: Any = _fused) -> Any:
    """Sum in pairs, by Estrin's scheme, so that no operation waits long for another."""
    terms = list(map(_REAL, coefficients))
    while len(terms) > 1:
        pairs = [add(b, high, x, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], b.fmul(x, x)
    return terms[0]


def _reduce(b: Any, x: Any, add: Any = _fused) -> tuple[Any, Any]:
    """Write x as r + k ln 2 with a small r. Return r, and k in the place of a float's exponent."""
    for test, end in (("<", -700.0), (">", 700.0)):
        x = b.select(b.fcmp_ordered(test, x, _REAL(end)), _REAL(end), x)
    shifted = add(b, x, _REAL(1 / math.log(2)), _REAL(_MAGIC))
    # ln 2 in two parts, of which the first has an exact product with k.
    for part in (0.693145751953125, 1.4286068203094173e-06):
        x = add(b, b.fsub(shifted, _REAL(_MAGIC)), _REAL(-part), x)
    return x, b.shl(b.bitcast(shifted, _INT), _INT(52))


def build_exp(b: Any, x: Any, add: Any = _apart) -> Any:
    """Write the instructions for exp(x), with x held between -700 and 700.

    By default they give the same bits on every processor. A count does not show the last bits.
    """
    r, k = _reduce(b, x, add)
    if add is _fused:
        near = _polynomial(b, r, [1 / math.factorial(i) for i in range(14)])
    else:
        # Without fusing, a quotient beats a long sum: exp(r) = 1 + 2r / (r coth(r/2) - r).
        even = [2, 1 / 6, -1 / 360, 1 / 15120, -1 / 604800, 1 / 23950080, -691 / 653837184000]
        half = _polynomial(b, b.fmul(r, r), even, add)
        near = b.fadd(_REAL(1.0), b.fdiv(b.fadd(r, r), b.fsub(half, r)))
    return b.bitcast(b.add(b.bitcast(near, _INT), k), _REAL)


def _expm1(b: Any, x: Any) -> Any:
    r, k = _reduce(b, x)
    near = b.fmul(r, _polynomial(b, r, [1 / math.factorial(i) for i in range(1, 14)]))
    power = b.bitcast(b.add(b.bitcast(_REAL(1.0), _INT), k), _REAL)
    return _fused(b, power, near, b.fsub(power, _REAL(1.0)))


def _log1p(b: Any, x: Any, terms: int = 16) -> Any:
    """Sum the series of 2 artanh(x / (2 + x)). Sixteen terms serve from x = 0 to 1."""
    z = b.fdiv(x, b.fadd(x, _REAL(2.0)))
    return b.fmul(z, _polynomial(b, b.fmul(z, z), [2 / (2 * i + 1) for i in range(terms)]))


def _log(b: Any, x: Any) -> Any:
    """Write a positive, normal x as 2^k m, with m between the roots of 1/2 and 2."""
    bits = b.bitcast(x, _INT)
    # The offset keeps k positive, since AVX2 cannot shift a signed word.
    above = b.add(b.sub(bits, b.bitcast(_REAL(0.5**0.5), _INT)), _INT(1024 << 52))
    k = b.lshr(above, _INT(52))
    m = b.bitcast(b.sub(bits, b.shl(b.sub(k, _INT(1024)), _INT(52))), _REAL)
    k = b.fsub(b.bitcast(b.add(k, b.bitcast(_REAL(_MAGIC), _INT)), _REAL), _REAL(_MAGIC + 1024))
    return _fused(b, k, _REAL(math.log(2)), _log1p(b, b.fsub(m, _REAL(1.0)), 10))


def _fraction(b: Any, word: Any) -> Any:
    """Turn a word's 52 high bits into a number strictly between 0 and 1."""
    bits = b.or_(b.lshr(word, _INT(12)), b.bitcast(_REAL(1.0), _INT))
    return b.fsub(b.bitcast(bits, _REAL), _REAL(1 - 2.0**-53))


def _for_loops(build: Callable[..., Any], kind: Any = types.float64) -> Any:
    @intrinsic
    def function(typing: Any, x: Any) -> Any:
        return types.float64(kind), lambda context, b, signature, args: build(b, args[0])

    return function


exp = _for_loops(partial(build_exp, add=_fused))
expm1, log, log1p = _for_loops(_expm1), _for_loops(_log), _for_loops(_log1p)
fraction = _for_loops(_fraction, types.uint64)


@intrinsic
def fused(typing: Any, x: Any, y: Any, z: Any) -> Any:
    """Return x y + z."""
    return types.float64(*[types.float64] * 3), lambda context, b, signature, args: _fused(b, *args)


@intrinsic
def add(typing: Any, total: Any, x: Any) -> Any:
    """Return total + x, in a loop whose terms may be added in any order."""

    def build(context: Any, b: Any, signature: Any, args: Any) -> Any:
        return b.fadd(*args, flags=["reassoc"])

    return types.float64(types.float64, types.float64), build
