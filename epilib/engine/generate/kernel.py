"""The source of a model's numba kernel: some steps of a block of paths."""

from functools import partial
from typing import Any

import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from epilib.engine.generate.assembly import FUSED
from epilib.engine.generate.program import program
from epilib.engine.layout import (
    BEFORE,
    DUE,
    EVENTS,
    LANES,
    MARGIN,
    NOW,
    PLANES,
    RATES,
    SOURCE,
    STATE,
    SUM,
    THEN,
    Form,
    Steps,
)
from epilib.model import Flow, Model
from epilib.model.counts import ROUNDING, SNAP, moves

_TEMPLATE = """\
import math

def kernel({arguments}):
    {setup}
    if {single}:
        lane = 0
        {alone_before}
        for step in range(steps):
            {alone}
            if not (margin >= 0.0 and calm) or step == steps - 1:
                {alone_after}
                return steps if margin >= 0.0 and calm else step
            {alone_next}
    for step in range(steps):
        troubled = 0
        {ahead}
        for lane in range(lanes):
            {together}
            troubled += 0 if margin >= 0.0 and calm else 1
        if troubled > 0:
            return step
    return steps
"""


def _tree(pair: str, terms: list[str]) -> str:
    """Combine terms in pairs, so that no operation waits long for another."""
    half = len(terms) // 2
    return pair.format(_tree(pair, terms[:half]), _tree(pair, terms[half:])) if half else terms[0]


class _Printer(PythonCodePrinter):
    def _print_Float(self, expr: sp.Float) -> str:
        return repr(float(expr))

    _print_Rational = _print_Integer = _print_Half = _print_Float

    def _print_Add(self, expr: sp.Add, order: Any = None) -> str:
        # A single path waits on its longest chain of operations, so sums are balanced trees, and
        # shared terms (t0, t1, ...), which are ready last, are added last.
        late = [t for t in expr.args if any(s.name[0] == "t" for s in t.free_symbols)]
        early = [t for t in expr.args if t not in late]
        parts = ([*map(self._print, terms)] for terms in (early, late) if terms)
        return " + ".join(_tree("({} + {})", terms) for terms in parts)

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

    def _print_AppliedUndef(self, expr: sp.Expr) -> str:
        if expr.func != SNAP:
            return f"{expr.func}({self._print(expr.args[0])})"
        total, scale = map(self._print, expr.args)
        return f"(0.0 if abs({total}) < {ROUNDING} * abs({scale}) else {total})"

    def _print_Heaviside(self, expr: sp.Heaviside) -> Any:
        return self._print(expr.rewrite(sp.Piecewise))


def _cell(model: Model, form: Form, plane: int, row: int) -> str:
    return f"block[{(plane * (len(model.states) + len(model.jumps)) + row) * form.width} + lane]"


def _chain_cell(model: Model, start: int) -> str:
    return f"block[{len(PLANES) * (len(model.states) + len(model.jumps)) * LANES + start} + lane]"


def _loops(
    model: Model,
    form: Form,
    setup: list[str],
    body: list[str],
    load: list[str],
    store: list[str],
    carry: list[str],
) -> str:
    """Return a kernel whose `body` turns the state x into y, and sets `margin` and `calm`.

    The other lines load, store and carry from step to step anything besides the states.
    """
    cell = partial(_cell, model, form)

    def rows(line: str) -> list[str]:
        return [
            line.format(i=i, new=cell(STATE, i), old=cell(BEFORE, i), sum=cell(SUM, i))
            for i in range(len(model.states))
        ]

    def indented(lines: list[str], depth: int) -> str:
        return ("\n" + "    " * depth).join(lines)

    count = len(model.parameters) + len(model.clock)
    setup = [*(f"p{i} = parameters[{i}]" for i in range(count)), *setup]
    load = rows("x{i} = {new}" + "; s{i} = {sum}" * form.sums) + load
    kept = "; {old} = x{i}" * (not form.euler) + "; {sum} = s{i}" * form.sums
    store = [*rows("{new} = y{i}" + kept), *store, f"{cell(MARGIN, 0)} = margin"]
    # A single path is quicker with its state in registers. Both loops do the same arithmetic.
    # A large model would not fit in them, and its second loop would double the time to compile.
    single = "lanes == 1" if sum(map(len, body)) < 10_000 else "False"
    # The rest of a step would wait for a driver's exponential, so a block takes those first, and
    # keeps each in its driver's unused row of margins.
    together, ahead = indented(load + body + store, 3), []
    for i in filter(None, map(model.index, model.drivers)):
        if (call := f"quick_exp(x{i})") in together:
            together = together.replace(call, cell(MARGIN, i))
            ahead += [f"for lane in range(lanes): {cell(MARGIN, i)} = quick_exp({cell(STATE, i)})"]
    return FUSED * form.euler + _TEMPLATE.format(
        arguments=", ".join(Steps._fields),
        single=single,
        setup=indented(setup, 1),
        alone_before=indented(load, 2),
        alone=indented(body, 3),
        alone_after=indented(store, 4),
        alone_next=indented(rows("x{i} = y{i}") + carry, 3),
        ahead=indented(ahead, 2),
        together=together,
    )


def _plainly_vanishes(model: Model, flow: Flow) -> bool:
    return bool(flow.rate.is_polynomial(*model.states)) and flow.rate.subs(flow.source, 0) == 0


def gillespie_source(model: Model, form: Form) -> str:
    """Return the source of a kernel each of whose steps is one event of the chain.

    It has no branch. For each sum of rates that exceeds `pick`, a state gains that event's change
    less the next event's, and so in all the change of the first such event.
    """
    step, show, n = program(model, True), _Printer().doprint, len(model.states)
    x, flows = sp.symbols(f"x:{n}", real=True), moves(model)
    events = [
        (rate, [sp.Integer(rows[1:].count(i) - (i == rows[SOURCE])) for i in range(n)])
        for rate, (_, rows) in zip(step.rates, flows, strict=True)
    ]
    events += step.events
    body = [f"{name} = {show(value)}" for name, value in step.shared]
    body, margins = [*body, "total = 0.0"], ["1.0"]
    for k, (rate, _) in enumerate(events):
        body += [f"r{k} = {show(rate)}"]
        margins += [f"r{k}"]
        flow, rows = flows[k] if k < len(flows) else (None, ())
        if flow and flow.source and not _plainly_vanishes(model, flow):
            # A rate of 0/0 out of an empty compartment is no fault: nobody is there to move.
            body += [f"r{k} = r{k} if {x[rows[SOURCE]]} > 0.0 or abs(r{k}) > 0.0 else 0.0"]
            margins += [f"(1.0 if {x[rows[SOURCE]]} > 0.0 else -r{k})"]
        body += [f"upto{k} = total + r{k}" if k else "upto0 = r0", f"total = upto{k}"]
    body += [f"pick = noise[{EVENTS} + step * lanes + lane] * total"]
    # A single path waits for `pick`, which the last event can do without.
    body += [f"b{k} = 1.0 if pick < upto{k} else 0.0" for k in range(len(events) - 1)]
    body += [f"b{max(len(events) - 1, 0)} = 1.0 if 0.0 < total else 0.0"]
    body += ["later = now + noise[step * lanes + lane] / abs(total)", "stay = min(later, h) - now"]
    for i in range(n):
        body += [f"y{i} = x{i}", f"s{i} += x{i} * stay"]
        after = sp.S.Zero
        for k, (_, changes) in reversed(list(enumerate(events))):
            if changes[i] != after:
                body += [f"y{i} += ({show(changes[i] - after)}) * b{k}"]
            after = changes[i]
    body += [f"margin = min({', '.join(margins)}, 1.0) + 0.0 * total", "calm = later <= due"]
    cell = partial(_chain_cell, model)
    store = [f"{cell(NOW)} = later", f"{cell(THEN)} = now"]
    store += [f"{cell(RATES + k * LANES)} = r{k}" for k in range(len(flows))]
    setup = [f"{name} = {show(value)}" for name, value in step.constants]
    load = [f"now = {cell(NOW)}", f"due = {cell(DUE)}"]
    return _loops(model, form, setup, body, load, store, ["now = later"])


def event_source(model: Model, form: Form) -> str:
    """Return the source of a kernel that lets event number `steps` happen to one path.

    It leaves the rates that hold afterwards in the clocks' rows of margins.
    """
    events, show, cell, n = (
        program(model).events,
        _Printer().doprint,
        partial(_cell, model, form),
        len(model.states),
    )
    load = [f"x{i} = {cell(STATE, i)}" for i in range(n)]
    lines = ["lane = 0", *load, *(f"{cell(BEFORE, i)} = x{i}" for i in range(n))]
    lines += [f"p{i} = parameters[{i}]" for i in range(len(model.parameters) + len(model.clock))]
    for e, (_, changes) in enumerate(events):
        lines += [f"if steps == {e}:"]
        lines += [f"    {cell(STATE, i)} = x{i} + ({show(c)})" for i, c in enumerate(changes)]
    lines += load + [f"{cell(MARGIN, n + e)} = {show(rate)}" for e, (rate, _) in enumerate(events)]
    return "\n    ".join([f"def kernel({', '.join(Steps._fields)}):", *lines, "return 0"])


def kernel_source(model: Model, form: Form) -> str:
    """Return the source of the model's kernel for a scheme with steps.

    The kernel takes the `Steps` asked of it, and returns the index of the first after which some
    path needs attention, or their number.
    """
    step, show = program(model, form.whole, form.euler), _Printer().doprint
    n, m = model.diffusion.shape
    setup = [f"{name} = {show(value)}" for name, value in step.constants]
    setup += ["limit = caution * math.sqrt(h)", "steady = 1.0"]
    body = [f"z{j} = noise[step * {m * form.width} + {j * form.width} + lane]" for j in range(m)]
    body += [f"{name} = {show(value)}" for name, value in step.shared]
    body += [" & ".join(["smooth = (milstein != 0)", *(f"(x{i} > 0.0)" for i in step.rough)])]
    margins = [f"y{i}" for i in range(n) if model.bounded[i]]
    if form.euler:
        body += [f"y{i} = {show(new)}" for i, new in enumerate(step.increment)]
        body += [f"margin = {_tree('min({}, {})', margins or ['1.0'])}"]
    else:
        for i, (spread, size) in enumerate(step.risk):
            x = sp.Symbol(f"x{i}", real=True)
            new = show(x + step.increment[i])
            if step.rough:
                new = f"({new}) if smooth else ({show(x + step.fallback[i])})"
            body += [f"y{i} = {new}"]
            room = f"{show(size)} - limit * ({show(spread)})"
            if size == 1:
                setup += [f"steady = min(steady, {room})"]
            elif model.bounded[i]:
                margins += [room]
        # The margin is negative if a value is or the noise is too large; NaN if one is not finite.
        least = _tree("min({}, {})", ["steady", *margins])
        total = _tree("({} + {})", [f"y{i}" for i in range(n)])
        body += [f"margin = {least} + 0.0 * {total}"]
    body += [f"s{i} += x{i}" for i in range(n) if form.sums]

    cell, calm = partial(_cell, model, form), ["True"]
    for e, (rate, _) in enumerate(step.events):
        clock = cell(STATE, n + e)
        body += [f"{cell(MARGIN, n + e)} = {show(rate)}"]
        body += [f"{clock} = {clock} - h * {cell(MARGIN, n + e)}"]
        calm += [f"{clock} >= 0.0 and {cell(MARGIN, n + e)} >= 0.0"]
    body += [f"calm = {' and '.join(calm)}"]
    for k, rate in enumerate(step.rates):
        body += [f"{_chain_cell(model, RATES + k * LANES)} = {show(rate)}"]
    return _loops(model, form, setup, body, [], [], [])
