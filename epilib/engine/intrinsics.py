"""Calls by address, so that the driver is compiled once for all models."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_f, _i, _u = types.float64, types.int64, types.uint64
#: The signatures of a generated kernel (see `codegen`) and of `halving.subdivide`.
KERNEL = _i(*[types.CPointer(_f)] * 3, _f, _f, _f, _f, _i, _i)
SUBDIVIDE = _i(_i, _u, _f, _i, _u, _i, _i, _i, *[types.CPointer(_f)] * 3, types.CPointer(_i))


def _caller(callee: Any) -> Any:
    """Return ``call(address, arguments)``, in which pointers are given as integers."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kinds, values = [context.get_value_type(kind) for kind in callee.args], []
        for i, kind in enumerate(kinds):
            value = builder.extract_value(args[1], i)
            values.append(builder.inttoptr(value, kind) if kind.is_pointer else value)
        function = ir.FunctionType(ir.IntType(64), kinds).as_pointer()
        return builder.call(builder.inttoptr(args[0], function), values)

    @intrinsic
    def call(typing: Any, address: Any, arguments: Any) -> Any:
        return _i(_i, arguments), build

    return call


call_kernel, call_subdivide = _caller(KERNEL), _caller(SUBDIVIDE)
