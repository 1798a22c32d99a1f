"""One stream of normal numbers for each path.

The bits come from Blackman and Vigna's xoshiro256++, seeded by SplitMix64. One 64-bit word makes
one normal number, through a ziggurat whose rectangles lie wholly under the density: the low bits
choose a rectangle and the high bits a point in it, with no test. The few words that choose no
rectangle seed a draw from the slivers that the rectangles leave.
"""

import math

import numpy as np

from epilib.engine.loops.layout import BRIDGE, helper
from epilib.engine.loops.quick import drawer

LAYERS = 2048
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MASK = np.uint64(LAYERS - 1)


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


@helper
def splitmix(counter: np.uint64) -> np.uint64:
    """Return SplitMix64's output for a counter that advances by `GOLDEN`."""
    z = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@helper
def path_word(key: np.uint64, path: int, row: int) -> np.uint64:
    """Return the word with which one row of a path's streams starts."""
    return splitmix(key + np.uint64((BRIDGE + 1) * path + row + 1) * GOLDEN)


@helper
def uniform(counter: np.uint64) -> float:
    """Return a number strictly between 0 and 1, for a counter that advances by `GOLDEN`."""
    return (np.int64(splitmix(counter) >> np.uint64(12)) + 0.5) * 2.0**-52


@helper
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


ZIGGURAT = ziggurat()
_USED = int(np.count_nonzero(ZIGGURAT[0]))
_draw_one, _draw_four = drawer(1, LAYERS, _USED), drawer(4, LAYERS, _USED)


@helper
def fill(
    state: np.ndarray, table: np.ndarray, out: np.ndarray, missed: np.ndarray, lanes: int, rows: int
) -> None:
    """Put each path's next `rows` normal numbers in its column of `out`.

    `missed` needs five words for each row.
    """
    for lane in range(0, lanes, 4):
        if lanes - lane == 1:
            count, width = _draw_one(state, table, out, missed, lane, rows), 1
        else:
            count, width = _draw_four(state, table, out, missed, lane, rows), 4
        for k in range(count):
            for i in range(width):
                out[missed[k, 0], lane + i] = normal(missed[k, 1 + i], table)
