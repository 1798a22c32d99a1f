"""One stream of normal numbers for each path.

The bits come from Blackman and Vigna's xoshiro256++, seeded by SplitMix64. One 64-bit word makes
one normal number, through a ziggurat whose rectangles lie wholly under the density: the low bits
choose a rectangle and the high bits a point in it, with no test. The few words that choose no
rectangle seed a draw from the slivers that the rectangles leave.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from epilib.engine.layout import MISSED_WIDTH, STREAM_ROWS

LAYERS = 2048
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MASK = np.uint64(LAYERS - 1)


@cache
def ziggurat() -> np.ndarray:
    """Return rows of widths (zero if unused), heights and cumulative shares of the slivers.

    Rectangle i has width x[i] and stands between heights y[i-1] and y[i] = exp(-x[i]^2 / 2).
    Sliver 0 is the tail, sliver i lies beside rectangle i, and the last one is the cap.
    """
    area, table = math.sqrt(math.pi / 2) / LAYERS, np.zeros((3, LAYERS))
    x, floor, edge, left = 5.0, 0.0, math.inf, 0.0
    for i in range(LAYERS):
        for _ in range(200):
            # The widest solution of x (exp(-x^2 / 2) - floor) = area attracts this iteration.
            height = floor + area / x
            before, x = x, math.sqrt(-2 * math.log(height)) if height < 1 else 0.0
            if x in (0.0, before):
                break
        under = math.sqrt(math.pi / 2) * (math.erfc(x / 2**0.5) - math.erfc(edge / 2**0.5))
        left += under - (floor * (edge - x) if i else 0.0)
        floor, edge = math.exp(-x * x / 2), x
        table[:, i] = x, floor, left
        if x == 0:
            table[2, i:] = left
            break
    table[2] /= left
    return table


@register_jitable
def splitmix(counter: np.uint64) -> np.uint64:
    """Return SplitMix64's output for a counter that advances by `GOLDEN`."""
    z = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@register_jitable
def path_word(key: np.uint64, path: int, row: int) -> np.uint64:
    """Return the word with which one row of a path's streams starts."""
    return splitmix(key + np.uint64(STREAM_ROWS * path + row + 1) * GOLDEN)


@register_jitable
def uniform(counter: np.uint64) -> float:
    """Return a number strictly between 0 and 1, for a counter that advances by `GOLDEN`."""
    return (np.int64(splitmix(counter) >> np.uint64(12)) + 0.5) * 2.0**-52


@register_jitable(error_model="numpy", _nrt=False)
def normal(word: np.uint64, table: np.ndarray) -> float:
    """Turn a random word into a standard normal number."""
    side = np.int64(word >> np.uint64(12)) * 2.0**-51 - 1.0
    if table[0, word & _MASK] > 0:
        return side * table[0, word & _MASK]
    share, i, stride = uniform(word), 0, LAYERS // 2
    while stride:
        i += stride * (table[2, i + stride - 1] < share)
        stride //= 2
    while True:
        word += GOLDEN + GOLDEN
        u, v = uniform(word - GOLDEN), uniform(word)
        if i == 0:
            # Marsaglia's method for the tail.
            beyond = -math.log(u) / table[0, 0]
            x, inside = table[0, 0] + beyond, -2 * math.log(v) > beyond * beyond
        else:
            x = table[0, i] + u * (table[0, i - 1] - table[0, i])
            inside = table[1, i - 1] + v * (table[1, i] - table[1, i - 1]) < math.exp(-x * x / 2)
        if inside:
            return math.copysign(x, side)


def _drawer(width: int) -> Any:
    """Build the loop that draws for `width` neighbouring paths with their state in registers.

    LLVM does not vectorise the table look-up by itself, hence the explicit vectors.
    """
    long, double = ir.IntType(64), ir.DoubleType()
    words, reals = (ir.VectorType(t, width) if width > 1 else t for t in (long, double))

    def build(context: Any, b: Any, signature: Any, args: Any) -> Any:
        state, table, out, missed = (
            context.make_array(kind)(context, b, value).data
            for kind, value in zip(signature.args[:4], args, strict=False)
        )
        lane, rows = args[4:]
        stride = b.extract_value(
            context.make_array(signature.args[2])(context, b, args[2]).shape, 1
        )

        def every(kind: Any, value: Any) -> Any:
            return ir.Constant(kind, [value] * width if width > 1 else value)

        def at(base: Any, row: Any, kind: Any) -> Any:
            offset = b.add(b.mul(row, stride), lane)
            return b.bitcast(b.gep(base, [offset]), kind.as_pointer())

        def rotate(v: Any, k: int) -> Any:
            return b.or_(b.shl(v, every(words, k)), b.lshr(v, every(words, 64 - k)))

        def convert(row: Any) -> None:
            size = every(reals, 0.0)
            for i in map(long, range(width)):
                # Reading the words one by one is quicker than extracting them from the vector.
                # The loads are atomic only so that LLVM does not undo this.
                place = b.gep(at(out, row, long), [i])
                one = b.load_atomic(place, "monotonic", 8) if width > 1 else b.load(place)
                entry = b.load(b.gep(table, [b.and_(one, long(LAYERS - 1))]))
                size = b.insert_element(size, entry, i) if width > 1 else entry
            # 52 bits under the exponent of 2.0 are uniform on [2, 4).
            word = b.load(at(out, row, words), align=8)
            bits = b.or_(b.lshr(word, every(words, 12)), every(words, 1 << 62))
            side = b.fsub(b.bitcast(bits, reals), every(reals, 3.0))
            b.store(b.fmul(side, size), at(out, row, reals), align=8)

        homes = [at(state, long(i), words) for i in range(4)]
        slots = [cgutils.alloca_once_value(b, b.load(home, align=8)) for home in homes]
        count = cgutils.alloca_once_value(b, long(0))
        with cgutils.for_range(b, rows) as loop:
            s0, s1, s2, s3 = (b.load(slot) for slot in slots)
            word = b.add(rotate(b.add(s0, s3), 23), s0)
            s2, s3 = b.xor(s2, s0), b.xor(s3, s1)
            new = b.xor(s0, s3), b.xor(s1, s2), b.xor(s2, b.shl(s1, every(words, 17)))
            for slot, value in zip(slots, (*new, rotate(s3, 45)), strict=True):
                b.store(value, slot)
            b.store(word, at(out, loop.index, words), align=8)
            if width == 1:
                convert(loop.index)
            layer = b.and_(word, every(words, LAYERS - 1))
            misses = b.bitcast(b.icmp_signed(">=", layer, every(words, used)), ir.IntType(width))
            with b.if_then(b.icmp_unsigned("!=", misses, misses.type(0)), likely=False):
                entry = b.gep(missed, [b.mul(b.load(count), long(MISSED_WIDTH))])
                b.store(loop.index, entry)
                b.store(word, b.bitcast(b.gep(entry, [long(1)]), words.as_pointer()), align=8)
                b.store(b.add(b.load(count), long(1)), count)
        for slot, home in zip(slots, homes, strict=True):
            b.store(b.load(slot), home, align=8)
        if width > 1:
            # Two short loops are quicker than one whose operations wait long for one another.
            with cgutils.for_range(b, rows) as loop:
                convert(loop.index)
        return b.load(count)

    used = int(np.count_nonzero(ziggurat()[0]))

    @intrinsic
    def draw(typing: Any, state: Any, table: Any, out: Any, missed: Any, at: Any, n: Any) -> Any:
        return types.int64(state, table, out, missed, types.int64, types.int64), build

    return draw


_draw_one, _draw_four = _drawer(1), _drawer(4)


@register_jitable(_nrt=False)
def fill(
    state: np.ndarray, table: np.ndarray, out: np.ndarray, missed: np.ndarray, lanes: int, rows: int
) -> None:
    """Put each path's next `rows` normal numbers in its column of `out`.

    `state` and `missed` are the `streams` and `missed` of a `Scratch`.
    """
    for lane in range(0, lanes, 4):
        if lanes - lane == 1:
            count, width = _draw_one(state, table, out, missed, lane, rows), 1
        else:
            count, width = _draw_four(state, table, out, missed, lane, rows), 4
        for k in range(count):
            for i in range(width):
                if table[0, missed[k, 1 + i] & _MASK] == 0:
                    out[missed[k, 0], lane + i] = normal(missed[k, 1 + i], table)
