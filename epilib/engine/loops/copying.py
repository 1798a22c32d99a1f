"""Moving states into and out of a block.

Sizes below `TINY` become zero on the way, because arithmetic on subnormal numbers is slow on many
processors. These are written as instructions, since numba takes long to compile small loops.
"""

import math
import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from epilib.engine.layout import STATE
from epilib.engine.loops.intrinsics import intrinsic

TINY = sys.float_info.min
_REAL, _INT = ir.DoubleType(), ir.IntType(64)


def _copier(module: Any) -> Any:
    """Return the function that copies, and counts the values that are not finite.

    It takes the source with its steps from row to row and from lane to lane, the same for the
    target, and the numbers of rows and lanes. LLVM vectorises it for steps of one.
    """
    side = [_REAL.as_pointer(), _INT, _INT]
    kind = ir.FunctionType(_INT, [*side, *side, _INT, _INT])
    function = cgutils.get_or_insert_function(module, kind, "epilib_copy")
    if function.is_declaration:
        function.linkage = "internal"
        function.attributes.add("noinline")
        b, args = ir.IRBuilder(function.append_basic_block()), function.args
        broken = cgutils.alloca_once_value(b, _INT(0))
        with cgutils.for_range(b, args[6]) as row, cgutils.for_range(b, args[7]) as lane:
            source, target = (
                b.gep(start, [b.add(b.mul(row.index, down), b.mul(lane.index, across))])
                for start, down, across in (args[:3], args[3:6])
            )
            value = b.load(source)
            size = b.call(module.declare_intrinsic("llvm.fabs", [_REAL]), [value])
            b.store(b.select(b.fcmp_ordered("<", size, _REAL(TINY)), _REAL(0.0), value), target)
            infinite = b.fcmp_unordered(">=", size, _REAL(math.inf))
            b.store(b.add(b.load(broken), b.zext(infinite, _INT)), broken)
        b.ret(b.load(broken))
    return function


def _between(order: str) -> Any:
    """Build a copy between two of: "v", some paths' values at a saved time, and "b", a block."""

    def build(context: Any, b: Any, signature: Any, args: Any) -> Any:
        values, block = (context.make_array(signature.args[i])(context, b, args[i]) for i in (0, 1))
        (start, lanes, saved), rows = args[2:], b.extract_value(values.shape, 1)
        path, row, time = (b.sdiv(s, _INT(8)) for s in cgutils.unpack_tuple(b, values.strides))
        _, height, width = cgutils.unpack_tuple(b, block.shape)
        plane = b.mul(b.mul(height, width), _INT(STATE))
        sides = {
            "v": [b.gep(values.data, [b.add(b.mul(start, path), b.mul(saved, time))]), row, path],
            "b": [b.gep(block.data, [plane]), width, _INT(1)],
        }
        return b.call(_copier(b.module), [*sides[order[0]], *sides[order[1]], rows, lanes])

    @intrinsic
    def copy(typing: Any, values: Any, block: Any, start: Any, lanes: Any, saved: Any) -> Any:
        return types.int64(values, block, *[types.int64] * 3), build

    return copy


#: Each takes the paths' values, `Scratch.block`, the first path, the number of lanes and a saved
#: time, and returns how many values were not finite.
load, save, flush = map(_between, ("vb", "bv", "bb"))
