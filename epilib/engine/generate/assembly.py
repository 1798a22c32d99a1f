"""A kernel's source, translated line by line into LLVM's instructions.

numba could read the source itself, but its type inference takes half a minute on a model with
age groups. A kernel needs none: it is loops around arithmetic on floats, integers and truths. Its
arrays hold floats, and the annotation of each gives its shape without the first axis.
"""

import ast
import math
import operator
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

_REAL, _INT = ir.DoubleType(), ir.IntType(64)
_OPERATIONS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div"}
_LOGIC = {ast.And: "and_", ast.BitAnd: "and_", ast.Or: "or_", ast.BitOr: "or_"}
_TESTS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}


class _Translator(ast.NodeVisitor):
    """Each ``visit`` of an expression returns its value; that of a statement returns nothing."""

    def __init__(self, context: Any, builder: Any, arguments: Any, flags: list[str]) -> None:
        self.context, self.builder, self.flags = context, builder, flags
        self.homes, self.arrays = dict[str, Any](), dict[str, Any]()
        for node, kind, value in arguments:
            if isinstance(kind, types.Array):
                data = context.make_array(kind)(context, builder, value).data
                self.arrays[node.arg] = data, ast.literal_eval(node.annotation or "()")
            else:
                self.homes[node.arg] = cgutils.alloca_once_value(builder, value)

    def run(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            self.visit(statement)

    def generic_visit(self, node: ast.AST) -> Any:
        raise NotImplementedError(f"A kernel cannot hold {ast.unparse(node)}.")

    def _real(self, value: Any) -> Any:
        convert = self.builder.sitofp if value.type == _INT else self.builder.uitofp
        return convert(value, _REAL) if value.type != _REAL else value

    def _alike(self, *nodes: ast.expr) -> list[Any]:
        values = list(map(self.visit, nodes))
        return list(map(self._real, values)) if any(v.type == _REAL for v in values) else values

    def _address(self, node: Any, kind: Any = None) -> Any:
        if isinstance(node, ast.Subscript):
            (data, shape), b = self.arrays[ast.unparse(node.value)], self.builder
            offset, *indices = map(self.visit, getattr(node.slice, "elts", [node.slice]))
            for length, index in zip(shape, indices, strict=True):
                offset = b.add(b.mul(offset, _INT(length), flags=["nsw"]), index, flags=["nsw"])
            return b.gep(data, [offset], source_etype=_REAL)
        if node.id not in self.homes:
            self.homes[node.id] = cgutils.alloca_once(self.builder, kind)
        return self.homes[node.id]

    def _call(self, name: str, *values: Any) -> Any:
        values = tuple(map(self._real, values))
        if name in ("min", "max"):
            better = self.builder.fcmp_ordered("<" if name == "min" else ">", *values[::-1])
            return self.builder.select(better, *values[::-1])
        if name == "floor":
            floor = self.builder.module.declare_intrinsic("llvm.floor", [_REAL])
            return self.builder.call(floor, values)
        signature = types.float64(*[types.float64] * len(values))
        function = {"abs": abs, "pow": operator.pow}.get(name) or getattr(math, name)
        return self.context.get_function(function, signature)(self.builder, values)

    def visit_Constant(self, node: ast.Constant) -> Any:
        return {bool: ir.IntType(1), int: _INT, float: _REAL}[type(node.value)](node.value)

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        return _REAL(getattr(math, node.attr))

    def visit_Name(self, node: ast.expr) -> Any:
        return self.builder.load(self._address(node))

    def visit_Subscript(self, node: ast.expr) -> Any:
        return self.builder.load(self._address(node), typ=_REAL)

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
        operation = getattr(self.builder, f"f{name}")
        return operation(self._real(left), self._real(right), flags=self.flags)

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
        *start, stop = map(self.visit, node.iter.args)
        with cgutils.for_range(self.builder, stop, *start) as loop:
            self.builder.store(loop.index, self._address(node.target, _INT))
            self.run(node.body)

    def visit_If(self, node: ast.If) -> None:
        with self.builder.if_then(self.visit(node.test)):
            self.run(node.body)

    def visit_Return(self, node: Any) -> None:
        self.context.call_conv.return_value(self.builder, self.visit(node.value))
        self.builder.position_at_end(self.builder.append_basic_block())


def assemble(source: str, fused: bool) -> Any:
    """Return a function for numba to compile, which does what the one in `source` does.

    If it is `fused`, a product and a sum may be one instruction, which rounds otherwise.
    """
    kernel: Any = ast.parse(source).body[-1]

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[0])
        arguments = zip(kernel.args.args, signature.args[0], values, strict=True)
        _Translator(context, builder, arguments, ["contract"] * fused).run(kernel.body)
        # The source has returned by now.
        return _INT(0)

    assembled = extending.intrinsic(lambda typing, arguments: (types.int64(arguments), build))
    names = ", ".join(argument.arg for argument in kernel.args.args)
    scope = {"assembled": assembled, "__name__": __name__}
    return eval(f"lambda {names}: assembled(({names}))", scope)
