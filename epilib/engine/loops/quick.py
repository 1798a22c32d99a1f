"""All the hand-written LLVM outside the translator. Nothing here decides what a scheme does.

It buys two things. Exponentials and logarithms as plain arithmetic can be vectorised, which a call
to the system's cannot: that makes the count schemes and the filter 1.5 to 1.8 times as fast.
They can differ from the system's in the last bits. And `drawer` draws for four paths at once, which
makes an ensemble 1.25 to 1.45 times as fast.
"""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

# numba supplies an intrinsic's first argument, which a type checker cannot know.
intrinsic: Any = extending.intrinsic
_REAL, _INT = ir.DoubleType(), ir.IntType(64)
# Adding this rounds to a whole number, and leaves it in the low bits.
_MAGIC = 1.5 * 2**52


def _fused(b: Any, x: Any, y: Any, z: Any) -> Any:
    """Write x y + z as one instruction, on a processor that has it."""
    kind = ir.FunctionType(_REAL, [_REAL] * 3)
    return b.call(b.module.declare_intrinsic("llvm.fmuladd", [_REAL], kind), [x, y, z])


def _polynomial(b: Any, x: Any, coefficients: list[float]) -> Any:
    """Sum in pairs, by Estrin's scheme, so that no operation waits long for another."""
    terms = list(map(_REAL, coefficients))
    while len(terms) > 1:
        pairs = [_fused(b, terms[k + 1], x, terms[k]) for k in range(0, len(terms) - 1, 2)]
        terms, x = pairs + terms[2 * len(pairs) :], b.fmul(x, x)
    return terms[0]


def _reduce(b: Any, x: Any) -> tuple[Any, Any]:
    """Write x as r + k ln 2 with a small r. Return r, and k in the place of a float's exponent."""
    for test, end in (("<", -700.0), (">", 700.0)):
        x = b.select(b.fcmp_ordered(test, x, _REAL(end)), _REAL(end), x)
    shifted = _fused(b, x, _REAL(1 / math.log(2)), _REAL(_MAGIC))
    # ln 2 in two parts, of which the first has an exact product with k.
    for part in (0.693145751953125, 1.4286068203094173e-06):
        x = _fused(b, b.fsub(shifted, _REAL(_MAGIC)), _REAL(-part), x)
    return x, b.shl(b.bitcast(shifted, _INT), _INT(52))


def _exp(b: Any, x: Any) -> Any:
    """Write the instructions for exp(x), with x held between -700 and 700."""
    r, k = _reduce(b, x)
    near = _polynomial(b, r, [1 / math.factorial(i) for i in range(14)])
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


exp, expm1, log, log1p = map(_for_loops, (_exp, _expm1, _log, _log1p))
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


def drawer(width: int, layers: int, used: int) -> Any:
    """Build the loop of `streams.fill` for `width` neighbouring paths, held in registers.

    It fills so many rows with the ziggurat's quick draws. It lists in `missed` each row in which a
    word chose none of the `used` rectangles, followed by that row's words, and returns their count.
    LLVM does not vectorise the table look-up by itself, hence the explicit vectors.
    """
    words, reals = (ir.VectorType(t, width) if width > 1 else t for t in (_INT, _REAL))

    def every(kind: Any, value: Any) -> Any:
        return ir.Constant(kind, [value] * width if width > 1 else value)

    def build(context: Any, b: Any, signature: Any, args: Any) -> Any:
        arrays = [context.make_array(signature.args[i])(context, b, args[i]) for i in range(4)]
        (state, table, out, missed), (lane, rows) = arrays, args[4:]

        def at(array: Any, row: Any, column: Any, kind: Any) -> Any:
            offset = b.add(b.mul(row, cgutils.unpack_tuple(b, array.shape)[-1]), column)
            place = b.gep(
                array.data, [offset], source_etype=_INT if array in (state, missed) else _REAL
            )
            # Only older LLVM needs the type of what a pointer points to.
            return place if place.type.is_opaque else b.bitcast(place, ir.PointerType(kind))

        def rotate(v: Any, k: int) -> Any:
            return b.or_(b.shl(v, every(words, k)), b.lshr(v, every(words, 64 - k)))

        def convert(row: Any) -> None:
            size = every(reals, 0.0)
            for i in map(_INT, range(width)):
                # Reading the words one by one is quicker than extracting them from the vector.
                # The loads are atomic only so that LLVM does not undo this.
                place = at(out, row, b.add(lane, i), _INT)
                one = b.load_atomic(place, "monotonic", 8, typ=_INT)
                entry = b.load(at(table, _INT(0), b.and_(one, _INT(layers - 1)), _REAL), typ=_REAL)
                size = b.insert_element(size, entry, i) if width > 1 else entry
            # 52 bits under the exponent of 2.0 are uniform on [2, 4).
            word = b.load(at(out, row, lane, words), align=8, typ=words)
            bits = b.or_(b.lshr(word, every(words, 12)), every(words, 1 << 62))
            side = b.fsub(b.bitcast(bits, reals), every(reals, 3.0))
            b.store(b.fmul(side, size), at(out, row, lane, reals), align=8)

        homes = [at(state, _INT(i), lane, words) for i in range(4)]
        slots = [cgutils.alloca_once_value(b, b.load(home, align=8, typ=words)) for home in homes]
        count = cgutils.alloca_once_value(b, _INT(0))
        with cgutils.for_range(b, rows) as loop:
            s0, s1, s2, s3 = (b.load(slot) for slot in slots)
            word = b.add(rotate(b.add(s0, s3), 23), s0)
            s2, s3 = b.xor(s2, s0), b.xor(s3, s1)
            new = b.xor(s0, s3), b.xor(s1, s2), b.xor(s2, b.shl(s1, every(words, 17)))
            for slot, value in zip(slots, (*new, rotate(s3, 45)), strict=True):
                b.store(value, slot)
            b.store(word, at(out, loop.index, lane, words), align=8)
            if width == 1:
                convert(loop.index)
            layer = b.and_(word, every(words, layers - 1))
            misses = b.bitcast(b.icmp_signed(">=", layer, every(words, used)), ir.IntType(width))
            with b.if_then(b.icmp_unsigned("!=", misses, misses.type(0)), likely=False):
                b.store(loop.index, at(missed, b.load(count), _INT(0), _INT))
                b.store(word, at(missed, b.load(count), _INT(1), words), align=8)
                b.store(b.add(b.load(count), _INT(1)), count)
        for slot, home in zip(slots, homes, strict=True):
            b.store(b.load(slot), home, align=8)
        if width > 1:
            # Two short loops are quicker than one whose operations wait long for one another.
            with cgutils.for_range(b, rows) as loop:
                convert(loop.index)
        return b.load(count)

    @intrinsic
    def draw(typing: Any, state: Any, table: Any, out: Any, missed: Any, at: Any, n: Any) -> Any:
        return types.int64(state, table, out, missed, types.int64, types.int64), build

    return draw
