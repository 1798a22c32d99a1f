"""A kernel's source, translated line by line into LLVM's instructions.

numba could read the source itself, but its type inference takes half a minute on a model with
age groups. A kernel needs none: it is loops around arithmetic on floats, integers and truths.
"""

import ast
import math
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from epilib.engine.layout import Steps, numba_type
from epilib.engine.loops.intrinsics import intrinsic
from epilib.engine.loops.quick import build_exp

#: A source that starts so lets a product and a sum be one instruction, with one rounding.
FUSED = "# fused\n"
_REAL, _INT = ir.DoubleType(), ir.IntType(64)
_OPERATIONS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div"}
_LOGIC = {ast.And: "and_", ast.BitAnd: "and_", ast.Or: "or_", ast.BitOr: "or_"}
_TESTS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_BUILT_IN = {"min": lambda a, b: min(a, b), "max": lambda a, b: max(a, b), "pow": lambda a, b: a**b}


class _Translator(ast.NodeVisitor):
    """Each ``visit`` of an expression returns its value; that of a statement returns nothing."""

    def __init__(self, context: Any, builder: Any, arguments: dict[str, Any], fused: bool) -> None:
        self.context, self.builder, self.flags = context, builder, ["contract"] * fused
        self.homes = {n: cgutils.alloca_once_value(builder, v) for n, v in arguments.items()}

    def run(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            self.visit(statement)

    def generic_visit(self, node: ast.AST) -> Any:
        raise NotImplementedError(f"A kernel cannot hold {ast.unparse(node)}.")

    def _real(self, value: Any) -> Any:
        return value if value.type == _REAL else self.builder.sitofp(value, _REAL)

    def _alike(self, *nodes: ast.expr) -> list[Any]:
        values = list(map(self.visit, nodes))
        return list(map(self._real, values)) if any(v.type == _REAL for v in values) else values

    def _address(self, node: Any, kind: Any = None) -> Any:
        if isinstance(node, ast.Subscript):
            return self.builder.gep(self.visit(node.value), [self.visit(node.slice)])
        if node.id not in self.homes:
            self.homes[node.id] = cgutils.alloca_once(self.builder, kind)
        return self.homes[node.id]

    def _call(self, name: str, *values: Any) -> Any:
        values = tuple(map(self._real, values))
        if name == "quick_exp":
            return build_exp(self.builder, *values)
        if name == "floor":
            floor = self.builder.module.declare_intrinsic("llvm.floor", [_REAL])
            return self.builder.call(floor, values)
        signature = types.float64(*[types.float64] * len(values))
        if name in _BUILT_IN:
            return self.context.compile_internal(self.builder, _BUILT_IN[name], signature, values)
        function = abs if name == "abs" else getattr(math, name)
        return self.context.get_function(function, signature)(self.builder, values)

    def visit_Constant(self, node: ast.Constant) -> Any:
        return {bool: ir.IntType(1), int: _INT, float: _REAL}[type(node.value)](node.value)

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        return _REAL(getattr(math, node.attr))

    def visit_Name(self, node: ast.expr) -> Any:
        return self.builder.load(self._address(node))

    visit_Subscript = visit_Name

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        value = self.visit(node.operand)
        negate = isinstance(node.op, ast.USub)
        return self.builder.fneg(self._real(value)) if negate else self.builder.not_(value)

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        left, right = self._alike(node.left, node.right)
        if isinstance(node.op, ast.Pow):
            return self._call("pow", left, right)
        if type(node.op) in _LOGIC:
            return getattr(self.builder, _LOGIC[type(node.op)])(left, right)
        name = _OPERATIONS[type(node.op)]
        if left.type == _INT and name != "div":
            return getattr(self.builder, name)(left, right, flags=["nsw"])
        return getattr(self.builder, f"f{name}")(
            self._real(left), self._real(right), flags=self.flags
        )

    def visit_BoolOp(self, node: ast.BoolOp) -> Any:
        return reduce(getattr(self.builder, _LOGIC[type(node.op)]), map(self.visit, node.values))

    def visit_Compare(self, node: ast.Compare) -> Any:
        (left, right), test = self._alike(node.left, *node.comparators), _TESTS[type(node.ops[0])]
        if left.type == _INT:
            return self.builder.icmp_signed(test, left, right)
        compare = self.builder.fcmp_unordered if test == "!=" else self.builder.fcmp_ordered
        return compare(test, left, right)

    def visit_IfExp(self, node: ast.IfExp) -> Any:
        return self.builder.select(self.visit(node.test), *self._alike(node.body, node.orelse))

    def visit_Call(self, node: ast.Call) -> Any:
        name, values = ast.unparse(node.func).removeprefix("math."), map(self.visit, node.args)
        if name in ("min", "max"):
            return reduce(lambda a, b: self._call(name, a, b), values)
        return self._call(name, *values)

    def visit_Assign(self, node: ast.Assign) -> None:
        value = self.visit(node.value)
        self.builder.store(value, self._address(node.targets[0], value.type))

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        self.visit(ast.Assign([node.target], ast.BinOp(node.target, node.op, node.value)))

    def visit_For(self, node: Any) -> None:
        with cgutils.for_range(self.builder, self.visit(*node.iter.args)) as loop:
            self.builder.store(loop.index, self._address(node.target, _INT))
            self.run(node.body)

    def visit_If(self, node: ast.If) -> None:
        if isinstance(node.test, ast.Constant) and not node.test.value:
            return
        with self.builder.if_then(self.visit(node.test)):
            self.run(node.body)

    def visit_Return(self, node: Any) -> None:
        self.context.call_conv.return_value(self.builder, self.visit(node.value))
        self.builder.position_at_end(self.builder.append_basic_block())


def assemble(source: str) -> Any:
    """Return the kernel in `source` as a function for compiled code to call on some `Steps`."""
    kernel: Any = ast.parse(source).body[-1]

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        arguments = dict(zip(Steps._fields, cgutils.unpack_tuple(builder, args[0]), strict=True))
        _Translator(context, builder, arguments, source.startswith(FUSED)).run(kernel.body)
        # The source has returned by now.
        return _INT(0)

    @intrinsic
    def assembled(typing: Any, steps: Any) -> Any:
        return types.int64(types.Tuple(list(numba_type(Steps)))), build

    return assembled
