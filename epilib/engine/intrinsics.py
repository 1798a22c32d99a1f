"""How the driver calls a kernel: by address, which numba's Python cannot express."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_DOUBLES = types.CPointer(types.float64)
#: The arguments of a generated kernel; see `epilib.engine.codegen`.
KERNEL = types.int64(*[_DOUBLES] * 3, *[types.float64] * 4, *[types.int64] * 2)


@intrinsic
def call_kernel(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a kernel by address, so that the driver is compiled once for all models.

    Pointers are given as integer addresses.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kinds = [context.get_value_type(kind) for kind in KERNEL.args]
        function = ir.FunctionType(ir.IntType(64), kinds)
        values = [builder.extract_value(args[1], i) for i in range(len(kinds))]
        values[:3] = [builder.inttoptr(value, kinds[0]) for value in values[:3]]
        return builder.call(builder.inttoptr(args[0], function.as_pointer()), values)

    return types.int64(types.int64, arguments), build
